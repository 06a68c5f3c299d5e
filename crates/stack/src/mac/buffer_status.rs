//! Buffer status reporting (TS 38.321 5.4.5 and 6.1.3.1).

use std::time::Duration;

use arrayvec::ArrayVec;
use ferrue_nr::config::MacCellGroupConfig;

use super::buffer_levels::{LONG, SHORT};
use super::{Writer, lcid};
use crate::rlc::bearers::{Bearer, Bearers};
use crate::timer::Timer;

const GROUPS: usize = 8;
const SHORT_BYTES: usize = 2;
/// The subheader and the bitmap of groups.
const LONG_HEAD_BYTES: usize = 3;

/// A regular report, which asks for a grant.
#[derive(Clone, Copy)]
pub(super) struct RegularBsr {
    /// The `schedulingRequestID` of the channel that triggered it.
    pub request: Option<u8>,
}

/// The buffer status reports that have been triggered, and their timers. The multiplexer calls [`Self::tick`] in each
/// slot, and for each new TB [`Self::reserved_bytes`] before the data and [`Self::write`] after it.
#[derive(Default)]
pub(super) struct BufferStatus {
    regular: Option<RegularBsr>,
    periodic: bool,
    /// `periodicBSR-Timer`.
    periodic_timer: Timer,
    /// `retxBSR-Timer`.
    retransmission_timer: Timer,
    /// `logicalChannelSR-DelayTimer`.
    sr_delay: Timer,
}

/// The groups that have data, most urgent first, with the bytes of each.
fn groups(bearers: &Bearers) -> ArrayVec<(u8, usize), GROUPS> {
    let mut groups = ArrayVec::<(u8, usize), GROUPS>::new();
    for bearer in bearers.with_data() {
        let group = bearer.config.group % GROUPS as u8;
        let bytes = bearer.data_volume();
        match groups.iter_mut().find(|(other, _)| *other == group) {
            Some((_, sum)) => *sum += bytes,
            None => groups.push((group, bytes)),
        }
    }
    groups
}

/// The index of the lowest level that is not below `bytes`.
fn level(levels: &[u32], bytes: usize) -> u8 {
    levels.partition_point(|&level| (level as usize) < bytes) as u8
}

impl BufferStatus {
    /// A regular report is triggered by data on a channel that is more urgent than all that had some, or by
    /// `retxBSR-Timer`.
    pub fn tick(&mut self, now: Duration, config: &MacCellGroupConfig, bearers: &mut Bearers) {
        self.sr_delay.expires(now);
        self.periodic |= self.periodic_timer.expires(now);
        let is_overdue = self.retransmission_timer.expires(now);
        let waiting = bearers
            .with_data()
            .find(|bearer| bearer.had_data)
            .map(|bearer| bearer.config.priority);
        let is_news = |bearer: &&Bearer| is_overdue || waiting.is_none_or(|priority| bearer.config.priority < priority);
        if let Some(bearer) = bearers.with_data().next().filter(is_news) {
            self.regular = Some(RegularBsr {
                request: bearer.config.scheduling_request,
            });
            match config.sr_delay_ms.filter(|_| bearer.config.sr_delay) {
                Some(delay) => self.sr_delay.start(now, delay),
                None => self.sr_delay.stop(),
            }
        }
        note_data(bearers);
    }

    pub fn wants_grant(&self) -> Option<RegularBsr> {
        self.regular.filter(|_| !self.sr_delay.is_running())
    }

    /// The room to keep for a report that has been triggered.
    pub fn reserved_bytes(&self, bearers: &Bearers) -> usize {
        match groups(bearers).len() {
            _ if self.regular.is_none() && !self.periodic => 0,
            0 | 1 => SHORT_BYTES,
            count => LONG_HEAD_BYTES + count,
        }
    }

    /// Writes the report that is due, or else one in place of padding.
    pub fn write(&mut self, now: Duration, config: &MacCellGroupConfig, bearers: &mut Bearers, pdu: &mut Writer) {
        let groups = groups(bearers);
        let (first, bytes) = groups.first().copied().unwrap_or_default();
        let is_whole = if groups.len() <= 1 {
            pdu.push(lcid::SHORT_BSR, None, &[first << 5 | level(&SHORT, bytes)])
        } else if pdu.room() < LONG_HEAD_BYTES {
            pdu.push(lcid::SHORT_TRUNCATED_BSR, None, &[first << 5 | level(&SHORT, bytes)]);
            false
        } else {
            write_long(groups, pdu)
        };
        // A truncated report cancels nothing.
        if is_whole {
            self.regular = None;
            self.periodic = false;
            self.periodic_timer.start(now, config.periodic_bsr_ms);
        }
        self.retransmission_timer.start(now, config.retransmission_bsr_ms);
        note_data(bearers);
    }
}

/// Remembers which channels have data, so that the next look can tell what is new.
fn note_data(bearers: &mut Bearers) {
    for bearer in bearers.iter_mut() {
        bearer.had_data = bearer.data_volume() > 0;
    }
}

/// Says whether every group found room.
fn write_long(mut groups: ArrayVec<(u8, usize), GROUPS>, pdu: &mut Writer) -> bool {
    let mut report = ArrayVec::<u8, { 1 + GROUPS }>::new();
    report.push(groups.iter().fold(0, |bitmap, (group, _)| bitmap | 1 << group));
    let is_whole = pdu.room() >= LONG_HEAD_BYTES + groups.len();
    // The most urgent groups are kept, and are then written in the order of their numbers.
    groups.truncate(pdu.room() - LONG_HEAD_BYTES);
    groups.sort_unstable();
    report.extend(groups.iter().map(|&(_, bytes)| level(&LONG, bytes)));
    let lcid = if is_whole {
        lcid::LONG_BSR
    } else {
        lcid::LONG_TRUNCATED_BSR
    };
    pdu.push(lcid, None, &report) && is_whole
}
