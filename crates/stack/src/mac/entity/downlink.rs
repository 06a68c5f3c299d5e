//! Whom a downlink TB is for, and the MAC CEs in it.

use ferrue_nr::{Rnti, RntiKind, Slot};

use super::Mac;
use crate::action::{Action, ControlElement};
use crate::context::Context;
use crate::mac::harq::MSG3_PROCESS;
use crate::mac::random_access::Progress;
use crate::mac::{self, Direction, SubPdu, lcid};
use crate::settings::Mode;

/// TS 38.321 Table 6.2.1-1b: the eLCID of the Absolute Timing Advance Command.
const ABSOLUTE_TIMING_ADVANCE: u8 = 252;

/// Whom a TB is for.
pub(crate) enum Addressee<'a> {
    /// It holds this DL-SCH PDU for our connection.
    Us(&'a [u8]),
    AnotherUe,
    /// It holds nothing for the layers above: it is a random access response, or is for a service that we lack.
    Nobody,
}

impl Mac {
    /// Takes a TB that is not system information, and plays its part in random access.
    pub fn receive<'a>(
        &mut self,
        context: &mut Context,
        slot: Slot,
        kind: RntiKind,
        rnti: Rnti,
        tb: &'a [u8],
    ) -> Addressee<'a> {
        match kind {
            RntiKind::Ra | RntiKind::MsgB => self.response(context, slot, kind, tb),
            // A Msg4 that is repeated after our TC-RNTI has become the C-RNTI is an ordinary TB.
            RntiKind::Tc if self.c_rnti != Some(rnti) || self.awaits_setup_of_given_ue() => {
                self.msg4(context, rnti, tb)
            }
            RntiKind::Tc | RntiKind::C | RntiKind::McsC | RntiKind::Cs | RntiKind::G | RntiKind::GCs => {
                self.for_connection(context, tb)
            }
            _ => Addressee::Nobody,
        }
    }

    /// Whether a listener was given the C-RNTI of a UE whose random access may still be to come.
    fn awaits_setup_of_given_ue(&self) -> bool {
        matches!(self.mode, Mode::ListeningTo(_)) && self.configuration.dedicated.is_none()
    }

    /// TS 38.321 5.1.4 and 5.1.4a.
    fn response<'a>(&mut self, context: &mut Context, slot: Slot, kind: RntiKind, tb: &'a [u8]) -> Addressee<'a> {
        let progress = match &mut self.random_access {
            Some(random_access) => random_access.response(context, slot, kind, tb),
            None if !self.mode.transmits() => self.overhear_response(context, slot, kind, tb),
            None => Progress::None,
        };
        match progress {
            Progress::None => Addressee::Nobody,
            Progress::Granted => {
                // The grant is for a new Msg3, whatever an earlier attempt has left in the buffer.
                self.harq.flush(MSG3_PROCESS);
                Addressee::Nobody
            }
            Progress::Complete(c_rnti, pdu) => self.contention_resolved(context, c_rnti, pdu),
        }
    }

    /// TS 38.321 5.1.5.
    fn msg4<'a>(&mut self, context: &mut Context, tc_rnti: Rnti, tb: &'a [u8]) -> Addressee<'a> {
        let mut subpdus = mac::read(Direction::Downlink, tb).into_iter().flatten();
        let Some(identity) = subpdus.find(|subpdu| subpdu.lcid == lcid::CONTENTION_RESOLUTION) else {
            return Addressee::AnotherUe;
        };
        let is_ours = match &mut self.random_access {
            Some(random_access) => random_access.resolves(context, identity.bytes),
            // A listener has sent no identity, and follows whichever UE has won.
            None => !self.mode.transmits(),
        };
        if is_ours {
            self.contention_resolved(context, tc_rnti, tb)
        } else {
            Addressee::AnotherUe
        }
    }

    fn contention_resolved<'a>(&mut self, context: &mut Context, c_rnti: Rnti, pdu: &'a [u8]) -> Addressee<'a> {
        if !self.mode.transmits() {
            self.follow_winner(context);
        }
        self.complete_random_access(context);
        self.set_c_rnti(context, c_rnti);
        self.for_connection(context, pdu)
    }

    fn for_connection<'a>(&mut self, context: &Context, pdu: &'a [u8]) -> Addressee<'a> {
        if self.c_rnti.is_none() {
            // The connection has ended while the TB was being decoded.
            return Addressee::AnotherUe;
        }
        self.last_addressed = context.now;
        Addressee::Us(pdu)
    }

    /// Obeys a MAC CE that came in `slot`, or passes it to the physical layer. `false` means that it is too long for any.
    pub fn control_element(&mut self, context: &mut Context, slot: Slot, element: SubPdu) -> bool {
        match (element.lcid, element.elcid, element.bytes) {
            // It has done its work in `msg4`.
            (lcid::CONTENTION_RESOLUTION, ..) => {}
            // TS 38.321 6.1.3.4: the two high bits name the TAG, and the UE has only one.
            (lcid::TIMING_ADVANCE, _, &[command]) => {
                self.apply_timing_advance(context, Action::AdjustTimingAdvance(slot, command & 0x3f));
            }
            // TS 38.321 6.1.3.4a.
            (_, Some(ABSOLUTE_TIMING_ADVANCE), &[high, low]) => {
                let command = u16::from_be_bytes([high, low]) & 0xfff;
                self.apply_timing_advance(context, Action::SetTimingAdvance(command));
            }
            (lcid, elcid, bytes) => {
                let Ok(bytes) = bytes.try_into() else { return false };
                context.push(Action::ControlElement(ControlElement {
                    slot,
                    lcid,
                    elcid,
                    bytes,
                }));
            }
        }
        true
    }
}
