//! Following another UE's random access from the downlink alone.

use std::time::Duration;

use ferrue_nr::{RntiKind, Slot};

use super::Phase;
use crate::action::{Action, Msg3Grant, State};
use crate::mac::access::Progress;
use crate::mac::response::{Answer, answers};
use crate::stack::Stack;

/// A connection that has been silent for this long gives way to a new one.
const SILENCE: Duration = Duration::from_millis(200);

impl Stack {
    /// Each response replaces the one before, so an attempt that fails hides no later one.
    pub(crate) fn overhear_response<'a>(&mut self, slot: Slot, kind: RntiKind, block: &'a [u8]) -> Progress<'a> {
        let is_busy = self.phase == Phase::Connected && self.context.now < self.connection.last_heard + SILENCE;
        let is_wanted = |rnti| self.given.c_rnti.map_or(!is_busy, |given| given == rnti);
        let answer = answers(block, kind == RntiKind::MsgB).find(|answer| match answer {
            Answer::Backoff(_) => false,
            Answer::Grant(rar) => is_wanted(rar.rnti),
            Answer::Success(success) => is_wanted(success.rnti),
        });
        match answer {
            Some(Answer::Grant(rar)) => {
                self.context.push(Action::SetTimingAdvance(rar.timing_advance));
                self.context.push(Action::Watch(RntiKind::Tc, Some(rar.rnti)));
                self.context.push(Action::Msg3(Msg3Grant {
                    slot,
                    bits: rar.grant,
                    rnti: rar.rnti,
                    repetition: false,
                }));
                if self.state == State::Camped {
                    self.report(State::RandomAccess, None);
                }
                Progress::None
            }
            Some(Answer::Success(success)) => Progress::Complete(success.rnti, success.sdus),
            _ => Progress::None,
        }
    }

    /// Whether the C-RNTI was given, and its random access may still be to come.
    pub(crate) fn awaits_given_setup(&self) -> bool {
        self.listens && self.is_given() && self.configuration.dedicated.is_none()
    }

    /// The UE that has just won its contention is the one to follow.
    pub(crate) fn follow(&mut self) {
        if self.connection.c_rnti.is_some() && !self.is_given() {
            self.go_idle(
                "the UE that was followed fell silent, and another has connected".to_owned(),
                u32::MAX,
            );
            self.report(State::RandomAccess, None);
        }
        self.context.push(Action::Watch(RntiKind::Tc, None));
    }
}
