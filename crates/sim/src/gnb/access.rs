//! The gNB's side of random access, in four steps or two (TS 38.321 5.1 and TS 38.213 8).

use std::ops::Range;

use ferrue_nr::channel::{Prach, Pusch};
use ferrue_nr::{RbSet, Rnti, Slot};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::uplink::Detection;
use ferrue_stack::mac::{self, Direction, Writer, lcid};

use super::cell::{Cell, PRACH_CRB, riv};
use super::connection::Connection;
use super::dci::Grant;
use super::plan::{Purpose, bytes_of};
use super::{Gnb, REDUNDANCY_VERSIONS, mcs};
use crate::config::McsTable;
use crate::error::Error;

/// What each preamble asks for.
pub(super) const FOUR_STEP: Range<u8> = 0..32;
pub(super) const TWO_STEP: Range<u8> = 32..48;
pub(super) const REPEATING: Range<u8> = 48..64;

/// Where Msg3 and the PUSCH of MsgA lie.
pub(super) const MSG3_CRBS: Range<u16> = 2..6;
pub(super) const MSG3_MCS: u8 = 2;

/// How often Msg3 and Msg4 are tried.
const MAX_TRIES: u8 = 4;

/// The procedure that follows one preamble.
pub(super) struct Attempt {
    stage: Stage,
    preamble: u8,
    advance: u16,
    /// The RA-RNTI or MsgB-RNTI, and the last slot in which the UE listens to it.
    response_rnti: Rnti,
    deadline: Slot,
    /// The temporary C-RNTI.
    rnti: Rnti,
    repetitions: u8,
    tries: u8,
    buffer: SoftBuffer,
    identity: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    ListenToMsgA,
    SendResponse,
    SendMsgB,
    ListenToMsg3,
    RegrantMsg3,
    SendMsg4,
    ListenToAck,
}

impl Cell {
    /// TS 38.211 6.3.3.2: the occasions of one subframe, each with its RA-RNTI (TS 38.321 5.1.3).
    fn prach_occasions(&self, subframe: u64) -> Vec<(Prach, Rnti)> {
        let row = self.prach;
        let per_subframe = self.numerology.slots_per_subframe();
        if subframe / 10 % u64::from(row.period) != u64::from(row.frame) || row.subframes >> (subframe % 10) & 1 == 0 {
            return Vec::new();
        }
        let slots = if row.is_long() {
            0..1
        } else if row.both_slots {
            0..per_subframe
        } else {
            per_subframe - 1..per_subframe
        };
        let occasion = |(within, index): (u64, u8)| {
            let mut prach = Prach::default();
            prach.slot = Slot(subframe * per_subframe + within);
            prach.first_symbol = row.first_symbol + index * row.duration();
            prach.format = row.format(index);
            prach.spacing = self.numerology;
            prach.first_crb = PRACH_CRB;
            prach.root_index = self.root_index();
            prach.zero_correlation_zone = self.zero_correlation_zone;
            let t_id = if row.is_long() {
                (subframe % 10) as u16
            } else {
                prach.slot.in_frame(self.numerology)
            };
            (prach, Rnti(1 + u16::from(prach.first_symbol) + 14 * t_id))
        };
        slots
            .flat_map(|within| (0..row.occasions_per_slot).map(move |index| (within, index)))
            .map(occasion)
            .collect()
    }

    /// `msgA-PUSCH-TimeDomainOffset`.
    pub(super) fn msg_a_offset(&self) -> u64 {
        self.period().max(4)
    }

    /// Δ of TS 38.214 table 6.1.2.1.1-5.
    pub(super) fn extra_delay(&self) -> u64 {
        2 + u64::from(self.numerology.mu())
    }

    fn msg3(&self, slot: Slot, rnti: Rnti) -> Result<Pusch, Error> {
        let mut pusch = self.pusch(slot, rnti, 1, true);
        let elements = mcs::elements(MSG3_CRBS.len(), pusch.symbols, &pusch.dmrs);
        (pusch.prbs, pusch.codeword) = (
            RbSet::from_range(MSG3_CRBS),
            self.codeword(McsTable::Qam64, MSG3_MCS, 1, elements)?,
        );
        Ok(pusch)
    }
}

/// Whether a fault that happens `left` more times happens now.
pub(super) fn strikes(left: &mut u32) -> bool {
    std::mem::replace(left, left.saturating_sub(1)) > 0
}

impl Gnb {
    /// Looks at the occasions that end in `slot`.
    pub(super) fn hear_preambles(&mut self, slot: Slot) -> Result<(), Error> {
        let subframe = slot.0 / self.cell.numerology.slots_per_subframe();
        let occasions: Vec<_> = (subframe.saturating_sub(4)..=subframe)
            .flat_map(|subframe| self.cell.prach_occasions(subframe))
            .collect();
        for (occasion, ra_rnti) in occasions {
            if let Some(detection) = self.ear.preamble(&self.cell, &occasion, slot) {
                self.statistics.preambles += 1;
                if !strikes(&mut self.config.faults.ignored_preambles) {
                    self.begin_attempt(detection, ra_rnti, [occasion.slot, slot])?;
                }
            }
        }
        Ok(())
    }

    fn begin_attempt(&mut self, detection: Detection, ra_rnti: Rnti, [first, last]: [Slot; 2]) -> Result<(), Error> {
        let numerology = self.cell.numerology;
        let preamble = detection.preamble;
        let advance = (detection.delay / self.cell.advance_step()).round().clamp(0.0, 3846.0) as u16;
        self.statistics.preamble = Some(preamble);
        self.statistics.timing_advance = Some(advance);
        let mut attempt = Attempt {
            stage: Stage::SendResponse,
            preamble,
            advance,
            response_rnti: ra_rnti,
            deadline: last + numerology.slots_per_frame(),
            rnti: Rnti(0x4601 + (self.statistics.setup_requests % 0x1000) as u16),
            repetitions: if REPEATING.contains(&preamble) {
                self.cell.msg3_repetitions
            } else {
                1
            },
            tries: 0,
            buffer: SoftBuffer::new(3824),
            identity: Vec::new(),
        };
        self.plans.values_mut().for_each(|plan| {
            plan.pusch
                .retain(|(_, purpose)| !matches!(purpose, Purpose::Access { .. }))
        });
        if self.cell.two_step && TWO_STEP.contains(&preamble) {
            let mut pusch = self.cell.msg3(first + self.cell.msg_a_offset(), ra_rnti)?;
            pusch.msga_preamble = Some(preamble);
            attempt.stage = Stage::ListenToMsgA;
            attempt.response_rnti = Rnti(ra_rnti.0 + 14 * 80 * 8 * 2);
            attempt.deadline = pusch.slot + numerology.slots_per_frame();
            self.plan(pusch.slot)
                .pusch
                .push((pusch, Purpose::Access { is_last: true }));
        }
        self.attempt = Some(attempt);
        Ok(())
    }

    /// Sends what the attempt is waiting to send, if `slot` suits it.
    pub(super) fn serve_access(&mut self, slot: Slot) -> Result<(), Error> {
        let Some(mut attempt) = self.attempt.take() else {
            return Ok(());
        };
        let next = match attempt.stage {
            Stage::SendResponse | Stage::SendMsgB if slot > attempt.deadline => return Ok(()),
            Stage::SendResponse => self
                .respond(slot, &attempt)
                .map(|first| self.expect_msg3(first, &attempt)),
            Stage::RegrantMsg3 => self
                .regrant(slot, &attempt)
                .map(|first| self.expect_msg3(first, &attempt)),
            Stage::SendMsgB => self.send_msg_b(slot, &attempt).map(Ok),
            Stage::SendMsg4 => self.send_msg4(slot, &attempt).map(Ok),
            _ => None,
        };
        attempt.stage = next.transpose()?.unwrap_or(attempt.stage);
        self.attempt = Some(attempt);
        Ok(())
    }

    /// TS 38.321 6.2.3 and TS 38.213 table 8.2-1. Gives the slot of Msg3.
    fn respond(&mut self, slot: Slot, attempt: &Attempt) -> Option<Slot> {
        let first = Some(self.cell.after(slot, self.cell.gap_slots) + self.cell.extra_delay())
            .filter(|&first| self.cell.is_uplink(first))?;
        let (pdcch, pdsch, grant) = self.fallback(slot, attempt.response_rnti, 9)?;
        let mcs = u64::from((attempt.repetitions - 1) << 2 | MSG3_MCS);
        let keep_power = 3;
        let uplink_grant = riv(&MSG3_CRBS, self.cell.rbs) << 12 | mcs << 4 | keep_power << 1;
        let response = u64::from(0x40 | attempt.preamble) << 56
            | u64::from(attempt.advance) << 43
            | uplink_grant << 16
            | u64::from(attempt.rnti.0);
        let block: Vec<_> = self
            .config
            .faults
            .backoff
            .map(|index| 0x80 | index)
            .into_iter()
            .chain(response.to_be_bytes())
            .collect();
        self.assign(pdcch, grant.response(&self.cell), pdsch, &block);
        self.statistics.responses += 1;
        Some(first)
    }

    fn regrant(&mut self, slot: Slot, attempt: &Attempt) -> Option<Slot> {
        let first = Some(self.cell.after(slot, self.cell.gap_slots)).filter(|&first| self.cell.is_uplink(first))?;
        let mcs = (attempt.repetitions - 1) << 3 | MSG3_MCS;
        let rv = REDUNDANCY_VERSIONS[usize::from(attempt.tries) % 4];
        let pdcch = self.free_pdcch(slot, None)?;
        let dci = Grant {
            crbs: MSG3_CRBS,
            mcs,
            rv,
            ..Grant::default()
        }
        .format_0_0(&self.cell);
        self.plan(slot).pdcch.push((pdcch, attempt.rnti, dci));
        Some(first)
    }

    fn expect_msg3(&mut self, first: Slot, attempt: &Attempt) -> Result<Stage, Error> {
        let slots = (first.0..).map(Slot).filter(|&slot| self.cell.is_uplink(slot));
        for (slot, index) in slots.zip(0..attempt.repetitions).collect::<Vec<_>>() {
            let mut pusch = self.cell.msg3(slot, attempt.rnti)?;
            pusch.codeword.rv = REDUNDANCY_VERSIONS[usize::from(attempt.tries + index) % 4];
            self.plan(slot).pusch.push((
                pusch,
                Purpose::Access {
                    is_last: index + 1 == attempt.repetitions,
                },
            ));
        }
        Ok(Stage::ListenToMsg3)
    }

    pub(super) fn hear_msg3(&mut self, pusch: &Pusch, is_last: bool) -> Result<(), Error> {
        let Some(mut attempt) = self.attempt.take() else {
            return Ok(());
        };
        self.ear.pusch(pusch, None, &[], &mut attempt.buffer)?;
        self.statistics.msg3_occasions += u64::from(self.ear.power(pusch).1);
        let is_msg_a = attempt.stage == Stage::ListenToMsgA;
        if !is_last {
        } else if attempt.buffer.block().is_none() || strikes(&mut self.config.faults.ignored_msg3) {
            self.statistics.msg3_failed += 1;
            attempt.buffer.reset();
            (attempt.stage, attempt.tries) = if is_msg_a {
                (Stage::SendResponse, 0)
            } else {
                (Stage::RegrantMsg3, attempt.tries + 1)
            };
        } else if self.read_msg3(&mut attempt) {
            attempt.stage = if is_msg_a { Stage::SendMsgB } else { Stage::SendMsg4 };
            attempt.tries = 0;
        } else {
            return Ok(());
        }
        self.attempt = Some(attempt).filter(|attempt| attempt.tries < MAX_TRIES);
        Ok(())
    }

    /// Says whether a new UE asks for a connection. One that names its C-RNTI only needs a grant.
    fn read_msg3(&mut self, attempt: &mut Attempt) -> bool {
        let block = attempt.buffer.block().unwrap_or_default();
        let find = |wanted: &[u8]| {
            mac::read(Direction::Uplink, block)
                .ok()?
                .find(|part| wanted.contains(&part.lcid))
        };
        if let Some((ue, part)) = self.ue.as_mut().zip(find(&[lcid::C_RNTI])) {
            self.statistics.connected_accesses += 1;
            ue.wants_grant |= part.bytes == ue.rnti.0.to_be_bytes();
            ue.receive(block, self.now, &mut self.sink, &mut self.statistics);
            return false;
        }
        let Some(request) = find(&[lcid::CCCH_48, lcid::CCCH]) else {
            return false;
        };
        attempt.identity = request.bytes[..6].into();
        attempt.identity[5] ^= u8::from(strikes(&mut self.config.faults.lost_contentions));
        self.statistics.setup_requests += 1;
        self.plans.values_mut().for_each(|plan| plan.acks.clear());
        self.plans
            .values_mut()
            .for_each(|plan| plan.pusch.retain(|(_, purpose)| !matches!(purpose, Purpose::Harq(_))));
        self.sink.restart();
        self.ue = Some(Connection::new(
            attempt.rnti,
            &self.config.traffic,
            self.messages.reconfiguration.clone(),
        ));
        true
    }

    fn send_msg4(&mut self, slot: Slot, attempt: &Attempt) -> Option<Stage> {
        let k1 = self.feedback_delay(slot, None)?;
        let (pdcch, pdsch, grant) = self.fallback(slot, attempt.rnti, 10 + self.messages.setup.len())?;
        let mut block = vec![0; bytes_of(&pdsch)];
        let mut writer = Writer::new(Direction::Downlink, &mut block);
        writer.push(lcid::CONTENTION_RESOLUTION, None, &attempt.identity);
        writer.push(lcid::CCCH, None, &self.messages.setup);
        writer.finish();
        self.assign(
            pdcch,
            Grant { k1, acks: 1, ..grant }.format_1_0(&self.cell),
            pdsch,
            &block,
        );
        self.expect_ack(self.cell.after(slot, k1), 2 * pdcch.cce / pdcch.coreset.cces())
    }

    /// TS 38.321 6.2.3a and TS 38.213 8.2A: a successRAR with RRCSetup behind it.
    fn send_msg_b(&mut self, slot: Slot, attempt: &Attempt) -> Option<Stage> {
        let k = (1..=8).find(|k| self.is_usable(slot + (k + self.cell.extra_delay()), None))?;
        let (pdcch, pdsch, grant) = self.fallback(slot, attempt.response_rnti, 15 + self.messages.setup.len())?;
        let fields = 1 << 35 | (k - 1) << 32 | u64::from(attempt.advance) << 16 | u64::from(attempt.rnti.0);
        let mut block = [&[0x30], &attempt.identity[..], &fields.to_be_bytes()[3..]].concat();
        let header = block.len();
        block.resize(bytes_of(&pdsch), 0);
        let mut writer = Writer::new(Direction::Downlink, &mut block[header..]);
        writer.push(lcid::CCCH, None, &self.messages.setup);
        writer.finish();
        self.assign(pdcch, grant.response(&self.cell), pdsch, &block);
        self.statistics.msg_b_sent += 1;
        self.expect_ack(slot + (k + self.cell.extra_delay()), 0)
    }

    fn expect_ack(&mut self, slot: Slot, resource: u16) -> Option<Stage> {
        self.statistics.setups_sent += 1;
        self.plan(slot).resolution_ack = Some(self.cell.common_pucch(slot, resource));
        Some(Stage::ListenToAck)
    }

    pub(super) fn hear_resolution(&mut self, is_acknowledged: bool) {
        let Some(attempt) = self
            .attempt
            .as_mut()
            .filter(|attempt| attempt.stage == Stage::ListenToAck)
        else {
            return;
        };
        attempt.stage = Stage::SendMsg4;
        attempt.tries += 1;
        self.statistics.setups_acknowledged += u64::from(is_acknowledged);
        if is_acknowledged && !strikes(&mut self.config.faults.ignored_msg4_acks) || attempt.tries == MAX_TRIES {
            self.attempt = None;
        }
    }
}
