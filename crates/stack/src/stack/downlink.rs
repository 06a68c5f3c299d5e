//! Takes each downlink TB to its layer: demultiplexing (TS 38.321 5.3.3), RLC, and then RRC or the user.

use ferrue_nr::{Rnti, RntiKind, Slot};

use super::Stack;
use crate::boundary::IndicationKind;
use crate::mac::entity::Addressee;
use crate::mac::{self, Direction, SubPdu, lcid};

/// TS 38.321 Table 6.2.1-1: the LCIDs of logical channels.
const LOGICAL_CHANNELS: std::ops::RangeInclusive<u8> = 1..=32;

/// What became of a downlink transport block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Receipt {
    /// It was used, or was a repetition.
    Accepted,
    /// It is the cell's first SIB1, or one that differs from the last.
    NewSib1,
    /// It is not for us, as another UE's Msg4, and must not be acknowledged.
    Foreign,
    /// It is malformed, and was counted. HARQ acknowledges it all the same.
    Dropped,
}

impl Stack {
    /// A transport block whose CRC has passed. `slot` is that of its last occasion.
    pub fn receive(&mut self, slot: Slot, kind: RntiKind, rnti: Rnti, block: &[u8]) -> Receipt {
        if kind == RntiKind::Si {
            return self.system_information(slot, block);
        }
        let addressee = self.mac.receive(&mut self.context, slot, kind, rnti, block);
        self.obey_rrc();
        match addressee {
            Addressee::Us(pdu) => self.demultiplex(slot, pdu),
            Addressee::AnotherUe => Receipt::Foreign,
            Addressee::Nobody => Receipt::Accepted,
        }
    }

    fn system_information(&mut self, slot: Slot, tb: &[u8]) -> Receipt {
        if !self.has_cell || self.seen.contains(tb) {
            return Receipt::Accepted;
        }
        if !self
            .context
            .rrc
            .deliver(self.context.now, IndicationKind::Bcch(slot), tb)
        {
            // It is not marked as seen, so its next repetition is taken.
            self.statistics.dropped += 1;
            return Receipt::Dropped;
        }
        self.seen.insert(tb);
        self.obey_rrc()
    }

    fn demultiplex(&mut self, slot: Slot, pdu: &[u8]) -> Receipt {
        let Ok(subpdus) = mac::read(Direction::Downlink, pdu) else {
            self.statistics.dropped += 1;
            return Receipt::Dropped;
        };
        for subpdu in subpdus {
            let is_used = match subpdu.lcid {
                lcid::CCCH => self.common_channel(subpdu.bytes),
                lcid if LOGICAL_CHANNELS.contains(&lcid) => self.dedicated_channel(subpdu),
                _ => self.mac.control_element(&mut self.context, slot, subpdu),
            };
            self.statistics.dropped += u64::from(!is_used);
            // An RRC message may set up the bearer that the next subPDU is for.
            self.obey_rrc();
        }
        self.pass_data_up();
        Receipt::Accepted
    }

    /// Hands the upper half the PDUs of DRBs, as far as it keeps up.
    pub(super) fn pass_data_up(&mut self) {
        while self
            .relay
            .as_mut()
            .is_some_and(|relay| relay.pass_downlink(&mut self.context))
        {
            self.obey_rrc();
        }
    }

    fn common_channel(&mut self, sdu: &[u8]) -> bool {
        // Until the contention is resolved, a message on the CCCH is the answer to another UE's request.
        self.mac.is_in_random_access() || self.context.rrc.deliver(self.context.now, IndicationKind::Ccch, sdu)
    }

    fn dedicated_channel(&mut self, subpdu: SubPdu) -> bool {
        let Some(bearer) = self.bearers.find(|config| config.lcid == subpdu.lcid) else {
            return false;
        };
        let now = self.context.now;
        let srb = bearer.config.srb;
        let outcome = bearer.rlc.receive(now, subpdu.bytes, |sdu| {
            let is_taken = match (srb, &mut self.relay) {
                (Some(srb), _) => self.context.rrc.deliver(now, IndicationKind::Dcch(srb), sdu),
                (None, Some(relay)) => relay.receive(subpdu.lcid, sdu),
                (None, None) => {
                    self.user_plane.receive(subpdu.lcid, sdu);
                    true
                }
            };
            self.statistics.dropped += u64::from(!is_taken);
        });
        // To a listener every status report looks wrong, since it speaks of what another UE has sent.
        outcome.is_ok() || !self.mode.transmits()
    }
}
