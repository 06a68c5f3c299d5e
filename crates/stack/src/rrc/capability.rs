//! UE capability transfer (TS 38.331 5.6.1).

use super::{Rrc, messages};

impl Rrc {
    /// The answer has no capability container, so the gNB assumes only what is mandatory.
    pub(super) fn capability_enquiry(&mut self, transaction: u8) {
        self.send(&messages::capability_information(transaction));
    }
}
