//! From the MIB to a cell that the UE camps on (TS 38.331 5.2.2).

use std::collections::VecDeque;

use ferrue_nr::Mib;
use ferrue_rrc::{Applied, Cause};

use super::Phase;
use crate::action::{Action, State};
use crate::downlink::Receipt;
use crate::stack::Stack;

const CHANNEL: &str = "BCCH-DL-SCH-Message";

/// A dozen of SIB1's longest periods.
const SIB1_WAIT_MS: u32 = 2000;

/// TS 38.331 5.2.2.4.2: in a satellite cell this field of SIB1 takes the place of the MIB's cellBarred.
const SATELLITE: &str = "/nonCriticalExtension/nonCriticalExtension/nonCriticalExtension/cellBarredNTN-r17";

/// The uplink takes a new common advance at the start of a slot.
const ADVANCE_SETTLING_MS: u32 = 2;

/// How many other messages are remembered, so that their repetitions are not decoded again.
const REMEMBERED: usize = 32;

#[derive(Default)]
pub(crate) struct SystemInformation {
    pub pci: Option<u16>,
    is_barred: bool,
    has_coreset0: bool,
    /// SIB1 says that this is a satellite cell, whose uplink timing is in SIB19.
    awaits_sib19: bool,
    sib1: Vec<u8>,
    others: VecDeque<Vec<u8>>,
}

impl Stack {
    pub(crate) fn acquire(&mut self, mib: &Mib) {
        self.system.is_barred = mib.barred;
        self.system.has_coreset0 = mib.has_coreset0();
        self.in_force = self.given.in_force.clone();
        self.enter(Phase::Acquiring, SIB1_WAIT_MS);
        if let Some(applied) = self.given.whole().cloned() {
            self.camp(applied);
        }
    }

    pub(super) fn sib1_overdue(&mut self) {
        let advice = match self.system.has_coreset0 {
            true => "the radio may not cover CORESET 0, or the cell may be in a test mode that needs --rnti and --rrc",
            false => "the MIB says that the cell has none, so its configuration must be given with --rrc",
        };
        let reason = format!("the cell has a MIB, but no SIB1 came in {SIB1_WAIT_MS} ms: {advice}");
        if self.listens {
            self.context.notice(reason)
        } else {
            self.search(reason)
        }
    }

    pub(crate) fn system_information(&mut self, block: &[u8]) -> Receipt {
        if self.phase == Phase::NoCell
            || self.system.sib1 == block
            || self.system.others.iter().any(|seen| seen == block)
        {
            return Receipt::Accepted;
        }
        let outcome = ferrue_rrc::decode(CHANNEL, block).and_then(|message| {
            let sib1 = message.pointer("/message/c1/systemInformationBlockType1");
            if let Some(sib1) = sib1.filter(|_| self.phase == Phase::Acquiring) {
                let satellite = sib1.pointer(SATELLITE).map(|barring| barring == "barred");
                self.system.is_barred = satellite.unwrap_or(self.system.is_barred);
                self.system.awaits_sib19 = satellite == Some(false) && !self.listens && !self.is_given();
            }
            Ok((sib1.is_some(), self.in_force.apply_decoded(CHANNEL, &message)?))
        });
        if !matches!(outcome, Ok((true, _))) {
            self.system.others.truncate(REMEMBERED - 1);
            self.system.others.push_front(block.to_vec());
        }
        match outcome {
            Ok((true, applied)) => {
                self.system.sib1 = block.to_vec();
                if self.phase == Phase::Acquiring {
                    self.camp(applied)
                } else {
                    self.put_in_force(applied)
                }
                return Receipt::NewSib1;
            }
            Ok((false, applied)) if self.phase != Phase::Acquiring => {
                self.put_in_force(applied);
                if self.system.awaits_sib19 && self.configuration.common.koffset.is_some() {
                    self.system.awaits_sib19 = false;
                    self.enter(Phase::Idle, ADVANCE_SETTLING_MS);
                }
            }
            Err(error) if error.cause() != &Cause::NoConfiguration => {
                self.context
                    .notice(format!("system information cannot be used: {error}"));
                return Receipt::Dropped;
            }
            _ => {}
        }
        Receipt::Accepted
    }

    fn camp(&mut self, applied: Applied) {
        self.put_in_force(applied);
        let pause_ms = if self.system.awaits_sib19 {
            ADVANCE_SETTLING_MS
        } else {
            0
        };
        self.system.awaits_sib19 &= self.configuration.common.koffset.is_none();
        let may_access = !self.listens && !self.system.is_barred && !self.system.awaits_sib19;
        self.enter(Phase::Idle, if may_access { pause_ms } else { u32::MAX });
        self.report(State::Camped, None);
        if self.listens && !self.given.has_cell_group() {
            self.context.push(Action::WatchAnyResponse(true));
        }
        if let Some(rnti) = self.given.c_rnti {
            self.take_identity(rnti);
            self.align(Action::SetTimingAdvance(0));
            self.become_connected();
        } else if self.system.awaits_sib19 {
            self.context
                .notice("this is a satellite cell: access waits for its SIB19");
        } else if self.system.is_barred && !self.listens {
            self.context
                .notice("the cell says cellBarred, so the UE will not ask for access");
        }
    }
}
