//! Initial AS security activation (TS 38.331 5.3.4), which a UE without keys can only refuse.

use super::{Rrc, messages};

/// The ciphering algorithm that leaves the messages as they are.
const NULL_CIPHER: &str = "nea0";

impl Rrc {
    /// TS 38.331 5.3.4.3: a command whose integrity cannot be checked is answered with `SecurityModeFailure`.
    pub(super) fn security_mode_command(&mut self, transaction: u8, cipher: &str) {
        if self.mode.transmits() {
            self.notice("the gNB sent SecurityModeCommand, and ferrue, which has no keys, refused it");
            self.send(&messages::security_mode_failure(transaction));
        } else if cipher != NULL_CIPHER {
            // The UE that a listener follows has keys, and will accept.
            self.notice(format!(
                "the connection is now ciphered with {cipher}: later reconfigurations cannot be followed"
            ));
            self.connection.is_ciphered = true;
        }
    }
}
