//! What only ferrue's own crates need. It may change in any release.

pub use crate::controller::Prepared;
use crate::{Candidate, Controller};

/// The list that the last call of [`Controller::candidates`] gave, without listing again. It is empty before the first.
pub fn listed_candidates(controller: &Controller) -> &[Candidate] {
    controller.monitor.listed()
}
