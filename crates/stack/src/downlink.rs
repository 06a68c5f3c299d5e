//! Takes downlink transport blocks apart (TS 38.321 5.3.3).

use ferrue_nr::{Rnti, RntiKind, Slot};

use crate::action::{Action, ControlElement};
use crate::mac::access::Progress;
use crate::mac::{self, Direction, SubPdu, lcid};
use crate::stack::Stack;

/// The eLCID of the absolute timing advance command.
const ABSOLUTE_TIMING_ADVANCE: u8 = 252;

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
        let receipt = match kind {
            RntiKind::Si => self.system_information(block),
            RntiKind::Ra | RntiKind::MsgB => self.response(slot, kind, block),
            RntiKind::Tc if self.connection.c_rnti != Some(rnti) || self.awaits_given_setup() => {
                self.msg4(slot, rnti, block)
            }
            RntiKind::Tc | RntiKind::C | RntiKind::McsC | RntiKind::Cs | RntiKind::G | RntiKind::GCs => {
                self.demultiplex(slot, block)
            }
            _ => Receipt::Accepted,
        };
        self.statistics.dropped += u64::from(receipt == Receipt::Dropped);
        receipt
    }

    fn response(&mut self, slot: Slot, kind: RntiKind, block: &[u8]) -> Receipt {
        let progress = match &mut self.access {
            Some(access) => access.response(&mut self.context, slot, kind, block),
            None if self.listens => self.overhear_response(slot, kind, block),
            None => Progress::None,
        };
        match progress {
            Progress::None => {}
            Progress::Granted => self.harq.flush(0),
            Progress::Complete(rnti, sdus) => return self.resolved(slot, rnti, sdus),
        }
        Receipt::Accepted
    }

    /// TS 38.321 5.1.5.
    fn msg4(&mut self, slot: Slot, rnti: Rnti, block: &[u8]) -> Receipt {
        let mut parts = mac::read(Direction::Downlink, block).into_iter().flatten();
        let identity = parts
            .find(|part| part.lcid == lcid::CONTENTION_RESOLUTION)
            .map(|part| part.bytes);
        let is_ours = |identity| match &mut self.access {
            Some(access) => access.resolves(&self.context, identity),
            None => self.listens,
        };
        if identity.is_some_and(is_ours) {
            self.resolved(slot, rnti, block)
        } else {
            Receipt::Foreign
        }
    }

    fn resolved(&mut self, slot: Slot, rnti: Rnti, block: &[u8]) -> Receipt {
        if self.listens {
            self.follow();
        }
        self.access_completed();
        self.take_identity(rnti);
        self.demultiplex(slot, block)
    }

    fn demultiplex(&mut self, slot: Slot, block: &[u8]) -> Receipt {
        if self.connection.c_rnti.is_none() {
            return Receipt::Foreign;
        }
        self.connection.last_heard = self.context.now;
        let Ok(parts) = mac::read(Direction::Downlink, block) else {
            return Receipt::Dropped;
        };
        for part in parts {
            match (part.lcid, part.elcid, part.bytes) {
                (lcid::CCCH, _, message) => self.common_message(message),
                (1..=32, ..) => self.logical_channel(part),
                (lcid::CONTENTION_RESOLUTION, ..) => {}
                (lcid::TIMING_ADVANCE, _, &[command]) => self.align(Action::AdjustTimingAdvance(slot, command & 0x3f)),
                (_, Some(ABSOLUTE_TIMING_ADVANCE), &[high, low]) => {
                    self.align(Action::SetTimingAdvance(u16::from_be_bytes([high, low]) & 0xfff));
                }
                (lcid, elcid, bytes) => match bytes.try_into() {
                    Ok(bytes) => self.context.push(Action::ControlElement(ControlElement {
                        slot,
                        lcid,
                        elcid,
                        bytes,
                    })),
                    Err(_) => self.statistics.dropped += 1,
                },
            }
        }
        Receipt::Accepted
    }

    fn logical_channel(&mut self, part: SubPdu) {
        let Some(bearer) = self.bearers.find(|config| config.lcid == part.lcid) else {
            return self.statistics.dropped += 1;
        };
        let mut messages = Vec::new();
        let result = bearer
            .rlc
            .receive(self.context.now, part.bytes, |sdu| match &mut self.handler {
                _ if bearer.config.srb.is_some() => messages.push(sdu.to_vec()),
                Some(handler) => handler(part.lcid, sdu),
                None => self.sink.receive(sdu),
            });
        // A listener's status reports speak of what another UE has sent.
        self.statistics.dropped += u64::from(result.is_err() && !self.listens);
        messages.iter().for_each(|pdu| self.dedicated_message(pdu));
    }
}
