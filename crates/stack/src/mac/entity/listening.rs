//! Following another UE's random access from the downlink alone.

use std::time::Duration;

use ferrue_nr::{Rnti, RntiKind, Slot};

use super::Mac;
use crate::action::{Action, Msg3Grant, State};
use crate::boundary::IndicationKind;
use crate::context::Context;
use crate::mac::random_access::Progress;
use crate::mac::response::{RarSubPdu, subpdus};
use crate::settings::Mode;

/// A connection that the gNB has not addressed for this long gives way to a new one.
const SILENCE: Duration = Duration::from_millis(200);

impl Mac {
    /// Takes a random access response as if it answered us. Each replaces the one before, so an attempt that fails hides
    /// no later one.
    pub(super) fn overhear_response<'a>(
        &mut self,
        context: &mut Context,
        slot: Slot,
        kind: RntiKind,
        tb: &'a [u8],
    ) -> Progress<'a> {
        for subpdu in subpdus(tb, kind == RntiKind::MsgB) {
            match subpdu {
                RarSubPdu::Grant(rar) if self.wants_to_follow(context, rar.rnti) => {
                    context.push(Action::SetTimingAdvance(rar.timing_advance));
                    context.push(Action::Watch(RntiKind::Tc, Some(rar.rnti)));
                    context.push(Action::Msg3(Msg3Grant {
                        slot,
                        bits: rar.grant,
                        rnti: rar.rnti,
                        repetition: false,
                    }));
                    // The UE that is followed remains so until the newcomer has won its contention.
                    if context.state() == State::Camped {
                        context.report(State::RandomAccess, None);
                    }
                    return Progress::None;
                }
                RarSubPdu::Success(success) if self.wants_to_follow(context, success.rnti) => {
                    return Progress::Complete(success.rnti, success.sdus);
                }
                RarSubPdu::Backoff(_) | RarSubPdu::Grant(_) | RarSubPdu::Success(_) => {}
            }
        }
        Progress::None
    }

    fn wants_to_follow(&self, context: &Context, rnti: Rnti) -> bool {
        match self.mode.given_c_rnti() {
            Some(given) => given == rnti,
            None => !self.is_connected || context.now >= self.last_addressed + SILENCE,
        }
    }

    /// The UE that has just won its contention is the one to follow.
    pub(super) fn follow_winner(&mut self, context: &mut Context) {
        if self.mode == Mode::Listening && self.c_rnti.is_some() {
            // MAC resets itself, because a reset from RRC could come after the new C-RNTI and would wipe it.
            self.reset(context);
            context.indicate(IndicationKind::FollowsAnotherUe);
        }
        context.push(Action::Watch(RntiKind::Tc, None));
    }
}
