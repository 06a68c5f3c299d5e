//! The gNB's side of random access, in four steps or two (TS 38.321 5.1 and TS 38.213 8).

use std::ops::Range;

use ferrue_nr::channel::{Pucch, Pusch};
use ferrue_nr::{RbSet, Rnti, Slot};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::uplink::Detection;
use ferrue_stack::mac::{self, Direction, Writer, lcid};

use super::bare::Bare;
use super::cell::{Cell, riv};
use super::connection::{Connection, Upper};
use super::context::Context;
use super::dci::Grant;
use super::harq::redundancy_version;
use super::plan::{PlannedPdcch, Purpose, tb_bytes};
use super::prach::{MSG3_REPETITION_PREAMBLES, PrachOccasion, TWO_STEP_PREAMBLES, msg_b_rnti};
use super::rar::{Rar, SuccessRar};
use super::{Gnb, mcs};
use crate::config::{McsTable, consume_fault};
use crate::error::Error;

/// The RBs and the MCS of Msg3, and of the PUSCH of MsgA.
pub(super) const MSG3_CRBS: Range<u16> = 2..6;
pub(super) const MSG3_MCS: u8 = 2;

/// The size of the soft buffer for Msg3, in bits. It is more than any grant for Msg3 gives.
const MAX_MSG3_TBS: u32 = 3824;

/// How many times Msg3 is granted, and Msg4 sent, before the gNB gives up.
const MAX_TRANSMISSIONS: u8 = 4;

/// How many subframes before the one in which it ends a PRACH occasion may begin.
const MAX_PREAMBLE_SUBFRAMES: u64 = 4;

/// The largest `k2` of a time domain allocation.
const MAX_K2: u8 = 32;

/// The largest timing advance command of a RAR (TS 38.213 4.2).
const MAX_TIMING_ADVANCE: f64 = 3846.0;

/// Each `RRCSetupRequest` moves on to the next of `RNTI_COUNT` RNTIs, which begin at `FIRST_RNTI`.
const FIRST_RNTI: u16 = 0x4601;
const RNTI_COUNT: u64 = 0x1000;

/// The UE Contention Resolution Identity is the first 48 bits of the CCCH SDU.
const CONTENTION_IDENTITY_BYTES: usize = 6;

/// The subheader of a MAC SDU with a 16-bit length.
const SDU_SUBHEADER_BYTES: usize = 3;

/// The random access procedure that follows one preamble.
///
/// The gNB has one at most: [`Gnb::detect_preambles`] replaces it when a new preamble comes. In each downlink slot
/// [`Gnb::schedule_random_access`] sends the message that it is waiting to send, and [`Gnb::receive_msg3`] and
/// [`Gnb::on_resolution_ack`] move it on when the UE answers.
pub(super) struct Attempt {
    stage: Stage,
    preamble: u8,
    timing_advance: u16,
    /// The RA-RNTI or the MsgB-RNTI.
    response_rnti: Rnti,
    /// The last slot of the UE's response window.
    deadline: Slot,
    tc_rnti: Rnti,
    msg3_repetitions: u8,
    /// How many transmissions of the current message, Msg3 or Msg4, have had their outcome.
    transmissions: u8,
    buffer: SoftBuffer,
    contention_identity: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    AwaitMsgA,
    SendRar,
    SendMsgB,
    AwaitMsg3,
    /// Msg3 has failed, and a DCI is to ask for its retransmission.
    RegrantMsg3,
    SendMsg4,
    /// Msg4 or MsgB has been sent, and its HARQ-ACK is due.
    AwaitAck,
}

impl Cell {
    /// `msgA-PUSCH-TimeDomainOffset`.
    pub(super) fn msg_a_pusch_offset(&self) -> u64 {
        self.tdd_period().max(4)
    }

    /// Δ of TS 38.214 table 6.1.2.1.1-5: the slots that are added to K2 for a PUSCH that a RAR schedules.
    pub(super) fn msg3_delta(&self) -> u64 {
        2 + u64::from(self.numerology.mu())
    }

    /// The K2 of Msg3, if `gap_slots` leads from no RAR to an uplink slot, as with DDDSU and a gap of 2. It is then in a
    /// second row of the common time domain allocation list.
    pub(super) fn own_msg3_k2(&self) -> Option<u8> {
        let reaches_uplink = |k2: u8| {
            let mut slots = (0..self.tdd_period()).map(Slot);
            slots.any(|slot| self.is_downlink(slot) && self.is_uplink(slot + u64::from(k2) + self.msg3_delta()))
        };
        (self.gap_slots..=MAX_K2)
            .find(|&k2| reaches_uplink(k2))
            .filter(|&k2| k2 != self.gap_slots)
    }

    /// The PUSCH of Msg3 or of MsgA.
    fn msg3(&self, slot: Slot, rnti: Rnti) -> Result<Pusch, Error> {
        let mut pusch = self.pusch(slot, rnti, 1, true);
        let n_re = mcs::data_res(MSG3_CRBS.len(), pusch.symbols, &pusch.dmrs);
        pusch.prbs = RbSet::from_range(MSG3_CRBS);
        pusch.codeword = self.codeword(McsTable::Qam64, MSG3_MCS, 1, n_re)?;
        Ok(pusch)
    }
}

impl Gnb {
    /// Searches the PRACH occasions that end in `slot`.
    pub(super) fn detect_preambles(&mut self, slot: Slot) -> Result<(), Error> {
        let last_subframe = slot.0 / self.cell.numerology.slots_per_subframe();
        for subframe in last_subframe.saturating_sub(MAX_PREAMBLE_SUBFRAMES)..=last_subframe {
            for occasion in self.cell.prach_occasions(subframe) {
                if let Some(detection) = self.receiver.detect_preamble(&self.cell, &occasion.prach, slot) {
                    self.statistics.preambles += 1;
                    if !consume_fault(&mut self.config.faults.ignored_preambles) {
                        self.begin_attempt(detection, &occasion, slot)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Starts the procedure for a preamble that has ended in `last_slot`.
    fn begin_attempt(&mut self, detection: Detection, occasion: &PrachOccasion, last_slot: Slot) -> Result<(), Error> {
        // SIB1 gives both response windows the length of a frame.
        let window_slots = self.cell.numerology.slots_per_frame();
        let preamble = detection.preamble;
        let timing_advance = (detection.delay / self.cell.ta_step_seconds())
            .round()
            .clamp(0.0, MAX_TIMING_ADVANCE) as u16;
        self.statistics.preamble = Some(preamble);
        self.statistics.timing_advance = Some(timing_advance);
        let wants_repetition = MSG3_REPETITION_PREAMBLES.contains(&preamble);
        let mut attempt = Attempt {
            stage: Stage::SendRar,
            preamble,
            timing_advance,
            response_rnti: occasion.ra_rnti,
            deadline: last_slot + window_slots,
            tc_rnti: Rnti(FIRST_RNTI + (self.statistics.setup_requests % RNTI_COUNT) as u16),
            msg3_repetitions: if wants_repetition {
                self.cell.msg3_repetitions
            } else {
                1
            },
            transmissions: 0,
            buffer: SoftBuffer::new(MAX_MSG3_TBS),
            contention_identity: Vec::new(),
        };
        // The UE has given up any earlier attempt, and will not send its Msg3.
        for plan in self.plans.values_mut() {
            plan.pusch
                .retain(|(_, purpose)| !matches!(purpose, Purpose::Msg3 { .. }));
        }
        if self.cell.two_step && TWO_STEP_PREAMBLES.contains(&preamble) {
            let mut pusch = self
                .cell
                .msg3(occasion.prach.slot + self.cell.msg_a_pusch_offset(), occasion.ra_rnti)?;
            pusch.msga_preamble = Some(preamble);
            attempt.stage = Stage::AwaitMsgA;
            attempt.response_rnti = msg_b_rnti(occasion.ra_rnti);
            attempt.deadline = pusch.slot + window_slots;
            self.plan(pusch.slot)
                .pusch
                .push((pusch, Purpose::Msg3 { is_last: true }));
        }
        self.attempt = Some(attempt);
        Ok(())
    }

    /// Sends the message that the attempt is waiting to send. If `slot` has no room for it, the next slot tries again.
    pub(super) fn schedule_random_access(&mut self, slot: Slot) -> Result<(), Error> {
        let Some(mut attempt) = self.attempt.take() else {
            return Ok(());
        };
        match attempt.stage {
            // The UE's response window has closed, so the attempt is dropped.
            Stage::SendRar | Stage::SendMsgB if slot > attempt.deadline => return Ok(()),
            Stage::SendRar => {
                if let Some(first) = self.send_rar(slot, &attempt) {
                    self.expect_msg3(first, &mut attempt)?;
                }
            }
            Stage::RegrantMsg3 => {
                if let Some(first) = self.regrant_msg3(slot, &attempt) {
                    self.expect_msg3(first, &mut attempt)?;
                }
            }
            Stage::SendMsgB => {
                if let Some(ack) = self.send_msg_b(slot, &attempt) {
                    self.expect_ack(ack, &mut attempt);
                }
            }
            Stage::SendMsg4 => {
                if let Some(ack) = self.send_msg4(slot, &attempt) {
                    self.expect_ack(ack, &mut attempt);
                }
            }
            Stage::AwaitMsgA | Stage::AwaitMsg3 | Stage::AwaitAck => {}
        }
        self.attempt = Some(attempt);
        Ok(())
    }

    /// Sends a RAR, or the fallbackRAR of MsgB, which has the same form. Returns the first slot of Msg3.
    fn send_rar(&mut self, slot: Slot, attempt: &Attempt) -> Option<Slot> {
        let own_k2 = self.cell.own_msg3_k2();
        let k2 = own_k2.unwrap_or(self.cell.gap_slots);
        let first = self.cell.uplink_slot_after(slot, k2) + self.cell.msg3_delta();
        if !self.cell.is_uplink(first) {
            return None;
        }
        let (placement, grant) = self.place_fallback(slot, attempt.response_rnti, Rar::MAX_PDU_BYTES)?;
        let rar = Rar {
            preamble: attempt.preamble,
            timing_advance: attempt.timing_advance,
            riv: riv(&MSG3_CRBS, self.cell.rbs),
            time_row: own_k2.is_some().into(),
            // TS 38.213 8.3: the top two of the four MCS bits give the number of repetitions.
            mcs: (attempt.msg3_repetitions - 1) << 2 | MSG3_MCS,
            tc_rnti: attempt.tc_rnti,
        };
        self.assign(
            placement,
            grant.format_1_0_ra(&self.cell),
            &rar.pdu(self.config.faults.backoff),
        );
        self.statistics.responses += 1;
        Some(first)
    }

    /// Asks for a retransmission of Msg3 with DCI format 0_0. Returns its first slot.
    fn regrant_msg3(&mut self, slot: Slot, attempt: &Attempt) -> Option<Slot> {
        let first = self.cell.uplink_slot_after(slot, self.cell.gap_slots);
        if !self.cell.is_uplink(first) {
            return None;
        }
        let pdcch = self.free_pdcch(slot, None)?;
        let grant = Grant {
            crbs: MSG3_CRBS,
            // TS 38.213 8.3: the top two of the five MCS bits give the number of repetitions.
            mcs: (attempt.msg3_repetitions - 1) << 3 | MSG3_MCS,
            rv: redundancy_version(attempt.transmissions.into()),
            ..Grant::default()
        };
        let dci = grant.format_0_0(&self.cell);
        let rnti = attempt.tc_rnti;
        self.plan(slot).pdcch.push(PlannedPdcch { pdcch, rnti, dci });
        Some(first)
    }

    /// Plans to receive each repetition of Msg3, in the uplink slots from `first` on.
    fn expect_msg3(&mut self, first: Slot, attempt: &mut Attempt) -> Result<(), Error> {
        let uplink_slots = (first.0..).map(Slot).filter(|&slot| self.cell.is_uplink(slot));
        let repetitions: Vec<_> = uplink_slots.zip(0..attempt.msg3_repetitions).collect();
        for (slot, index) in repetitions {
            let mut pusch = self.cell.msg3(slot, attempt.tc_rnti)?;
            pusch.codeword.rv = redundancy_version((attempt.transmissions + index).into());
            let is_last = index + 1 == attempt.msg3_repetitions;
            self.plan(slot).pusch.push((pusch, Purpose::Msg3 { is_last }));
        }
        attempt.stage = Stage::AwaitMsg3;
        Ok(())
    }

    /// Combines one repetition of Msg3, or the PUSCH of MsgA, and acts on the outcome after the last.
    pub(super) fn receive_msg3(&mut self, pusch: &Pusch, is_last: bool) -> Result<(), Error> {
        let Some(mut attempt) = self.attempt.take() else {
            return Ok(());
        };
        self.receiver.read_pusch(pusch, None, &[], &mut attempt.buffer)?;
        self.statistics.msg3_occasions += u64::from(self.receiver.pusch_power(pusch).is_above_noise);
        if !is_last {
            self.attempt = Some(attempt);
            return Ok(());
        }
        let is_msg_a = attempt.stage == Stage::AwaitMsgA;
        if attempt.buffer.block().is_none() || consume_fault(&mut self.config.faults.ignored_msg3) {
            self.statistics.msg3_failed += 1;
            attempt.buffer.reset();
            if is_msg_a {
                // The preamble came without its PUSCH, so the procedure falls back to four steps.
                attempt.stage = Stage::SendRar;
                attempt.transmissions = 0;
            } else {
                attempt.stage = Stage::RegrantMsg3;
                attempt.transmissions += 1;
            }
        } else if self.read_msg3(&mut attempt) {
            attempt.stage = if is_msg_a { Stage::SendMsgB } else { Stage::SendMsg4 };
            attempt.transmissions = 0;
        } else {
            // There is no `RRCSetup` to send, so the attempt is over.
            return Ok(());
        }
        if attempt.transmissions < MAX_TRANSMISSIONS {
            self.attempt = Some(attempt);
        }
        Ok(())
    }

    /// Acts on a decoded Msg3, and returns whether it asks for a new RRC connection.
    fn read_msg3(&mut self, attempt: &mut Attempt) -> bool {
        let tb = attempt.buffer.block().unwrap_or_default();
        let find = |lcids: &[u8]| {
            mac::read(Direction::Uplink, tb)
                .ok()?
                .find(|sub_pdu| lcids.contains(&sub_pdu.lcid))
        };
        if let Some((ue, c_rnti)) = self.ue.as_mut().zip(find(&[lcid::C_RNTI])) {
            // For a connected UE, an uplink grant to its C-RNTI resolves the contention (TS 38.321 5.1.5).
            self.statistics.connected_accesses += 1;
            ue.wants_grant |= c_rnti.bytes == ue.rnti.0.to_be_bytes();
            ue.receive(tb, self.now, &mut self.statistics);
            return false;
        }
        let Some(request) = find(&[lcid::CCCH_48, lcid::CCCH]) else {
            return false;
        };
        attempt.contention_identity = request.bytes[..CONTENTION_IDENTITY_BYTES].into();
        if consume_fault(&mut self.config.faults.lost_contentions) {
            // With one bit changed, Msg4 names another UE.
            attempt.contention_identity[CONTENTION_IDENTITY_BYTES - 1] ^= 1;
        }
        self.statistics.setup_requests += 1;
        // The new connection replaces the old one, whose HARQ processes these plans refer to.
        for plan in self.plans.values_mut() {
            plan.acks.clear();
            plan.pusch.retain(|(_, purpose)| !matches!(purpose, Purpose::Harq(_)));
        }
        self.sink.restart();
        let upper = if self.network.is_some() {
            Upper::WithCore(Box::new(Context::new()))
        } else {
            Upper::Bare(Box::new(Bare::new(&self.config, self.messages.reconfiguration.clone())))
        };
        self.ue = Some(Connection::new(attempt.tc_rnti, upper));
        true
    }

    /// Sends the contention resolution identity and `RRCSetup`. Returns the PUCCH of its HARQ-ACK.
    fn send_msg4(&mut self, slot: Slot, attempt: &Attempt) -> Option<Pucch> {
        let k1 = self.choose_k1(slot, None)?;
        let bytes = 1 + CONTENTION_IDENTITY_BYTES + SDU_SUBHEADER_BYTES + self.messages.setup.len();
        let (placement, grant) = self.place_fallback(slot, attempt.tc_rnti, bytes)?;
        let mut tb = vec![0; tb_bytes(&placement.pdsch)];
        let mut writer = Writer::new(Direction::Downlink, &mut tb);
        writer.push(lcid::CONTENTION_RESOLUTION, None, &attempt.contention_identity);
        writer.push(lcid::CCCH, None, &self.messages.setup);
        writer.finish();
        // TS 38.213 9.2.1, with a PUCCH resource indicator of 0.
        let r_pucch = 2 * placement.pdcch.cce / placement.pdcch.coreset.cces();
        let grant = Grant { k1, acks: 1, ..grant };
        self.assign(placement, grant.format_1_0(&self.cell), &tb);
        Some(self.cell.common_pucch(self.cell.uplink_slot_after(slot, k1), r_pucch))
    }

    /// Sends a successRAR and `RRCSetup`. Returns the PUCCH of its HARQ-ACK.
    fn send_msg_b(&mut self, slot: Slot, attempt: &Attempt) -> Option<Pucch> {
        // TS 38.213 8.2A: the HARQ-ACK comes k + Δ slots after MsgB, where k is from 1 to 8.
        let delta = self.cell.msg3_delta();
        let k = (1..=8).find(|k| self.is_usable_uplink(slot + (k + delta), None))?;
        let bytes = SuccessRar::BYTES + SDU_SUBHEADER_BYTES + self.messages.setup.len();
        let (placement, grant) = self.place_fallback(slot, attempt.response_rnti, bytes)?;
        let success = SuccessRar {
            contention_identity: &attempt.contention_identity,
            feedback_slots: k,
            timing_advance: attempt.timing_advance,
            c_rnti: attempt.tc_rnti,
        };
        let mut tb = success.sub_pdu();
        tb.resize(tb_bytes(&placement.pdsch), 0);
        let mut writer = Writer::new(Direction::Downlink, &mut tb[SuccessRar::BYTES..]);
        writer.push(lcid::CCCH, None, &self.messages.setup);
        writer.finish();
        self.assign(placement, grant.format_1_0_ra(&self.cell), &tb);
        self.statistics.msg_b_sent += 1;
        Some(self.cell.common_pucch(slot + (k + delta), 0))
    }

    /// Plans to receive the HARQ-ACK of Msg4 or MsgB.
    fn expect_ack(&mut self, pucch: Pucch, attempt: &mut Attempt) {
        self.statistics.setups_sent += 1;
        let slot = pucch.slot;
        self.plan(slot).resolution_ack = Some(pucch);
        attempt.stage = Stage::AwaitAck;
    }

    /// Ends the attempt if Msg4 or MsgB was acknowledged, and otherwise sends `RRCSetup` again as Msg4.
    pub(super) fn on_resolution_ack(&mut self, is_acknowledged: bool) {
        let Some(attempt) = &mut self.attempt else { return };
        if attempt.stage != Stage::AwaitAck {
            // The PUCCH was planned for an attempt that a new preamble has replaced.
            return;
        }
        attempt.stage = Stage::SendMsg4;
        attempt.transmissions += 1;
        self.statistics.setups_acknowledged += u64::from(is_acknowledged);
        let is_done = is_acknowledged && !consume_fault(&mut self.config.faults.ignored_msg4_acks);
        if is_done || attempt.transmissions == MAX_TRANSMISSIONS {
            self.attempt = None;
        }
    }
}
