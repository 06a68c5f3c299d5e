//! What is known of the cell and its traffic so far.

use ferrue_nr::RntiKind;
use ferrue_pipeline::{CarrierInfo, Cell, Event, LinkMeasurement, Snapshot, State, TransportBlock};

use super::ip_status::IpStatus;

const PERIOD_US: u64 = 250_000;

/// The TBs of one direction in a period.
#[derive(Clone, Copy, Default)]
pub(super) struct Flow {
    pub tbs: u64,
    /// Downlink TBs that failed, or uplink TBs that were asked for again.
    pub errors: u64,
    bits: u64,
    /// That of the last TB that was for the UE alone.
    pub mcs: u8,
}

impl Flow {
    fn add(&mut self, tb: &TransportBlock, is_error: bool) {
        self.tbs += 1;
        self.errors += u64::from(is_error);
        // SIB1 keeps coming at its own low MCS, which says nothing of the link.
        if tb.kind != RntiKind::Si {
            self.mcs = tb.mcs;
        }
        self.bits += if is_error { 0 } else { tb.tbs.into() };
    }

    pub fn error_percent(&self) -> f64 {
        100.0 * self.errors as f64 / self.tbs.max(1) as f64
    }
}

/// A stretch of air time, which counts on from one cell to the next.
#[derive(Clone, Copy, Default)]
pub(super) struct Period {
    start_us: u64,
    end_us: u64,
    pub down: Flow,
    pub up: Flow,
}

impl Period {
    pub fn seconds(&self) -> f64 {
        self.end_us as f64 / 1e6
    }

    pub fn megabits_per_second(&self, flow: &Flow) -> f64 {
        flow.bits as f64 / (self.end_us - self.start_us).max(1) as f64
    }

    /// Takes in the period that follows it.
    pub fn merge(&mut self, next: &Self) {
        self.end_us = next.end_us;
        for (sum, more) in [(&mut self.down, next.down), (&mut self.up, next.up)] {
            *sum = Flow {
                tbs: sum.tbs + more.tbs,
                errors: sum.errors + more.errors,
                bits: sum.bits + more.bits,
                ..more
            };
        }
    }
}

/// Cuts the traffic into periods.
#[derive(Clone)]
pub(super) struct Traffic {
    pub length_us: u64,
    pub open: Period,
    /// When the current cell was found.
    origin_us: u64,
}

impl Traffic {
    pub fn new(length_us: u64) -> Self {
        Self {
            length_us,
            open: Period::default(),
            origin_us: 0,
        }
    }

    /// Gives the period that ends with the event, if one does.
    pub fn on_event(&mut self, event: &Event, payload: &[u8]) -> Option<Period> {
        let when = match event {
            Event::Cell(_) => {
                self.origin_us = self.open.end_us;
                return None;
            }
            Event::Pdsch(tb) => {
                self.open.down.add(tb, payload.is_empty());
                tb.when
            }
            Event::Pusch(tb) => {
                self.open.up.add(tb, !tb.new_data);
                tb.when
            }
            Event::Measured(link) => link.when,
            Event::Dci(dci) => dci.when,
            Event::Prach(prach) => prach.when,
            _ => return None,
        };
        // A PDSCH's result comes after later DCIs, and must not turn the time back.
        let now_us = self.open.end_us.max(self.origin_us + when.microseconds);
        self.open.end_us = now_us;
        let next = Period {
            start_us: now_us,
            end_us: now_us,
            ..Period::default()
        };
        (now_us - self.open.start_us >= self.length_us).then(|| std::mem::replace(&mut self.open, next))
    }
}

/// The latest of everything that the live view, the lines of traffic and the report show.
#[derive(Clone)]
pub(super) struct Status {
    /// The seconds of air from the start to the latest event.
    pub time: f64,
    pub state: State,
    pub ip: IpStatus,
    pub cell: Option<Cell>,
    pub carrier: Option<CarrierInfo>,
    pub link: Option<LinkMeasurement>,
    pub traffic: Traffic,
    /// The last whole period.
    pub period: Period,
    pub snapshot: Snapshot,
}

impl Status {
    pub fn new() -> Self {
        Self {
            time: 0.0,
            state: State::Searching,
            ip: IpStatus::default(),
            cell: None,
            carrier: None,
            link: None,
            traffic: Traffic::new(PERIOD_US),
            period: Period::default(),
            snapshot: Snapshot::default(),
        }
    }

    /// Tells whether a period has ended.
    pub fn on_event(&mut self, event: &Event, payload: &[u8]) -> bool {
        match event {
            Event::Cell(cell) => {
                self.cell = Some(*cell);
                self.carrier = None;
                self.link = None;
            }
            Event::Carrier(carrier) => self.carrier = Some(carrier.clone()),
            Event::Measured(link) => self.link = Some(*link),
            Event::State(state, _) => self.state = *state,
            Event::Report(report) => self.ip.on_report(report, self.time),
            _ => {}
        }
        let Some(period) = self.traffic.on_event(event, payload) else {
            return false;
        };
        self.period = period;
        true
    }

    /// Each bin's offset from the centre in MHz, and its level.
    pub fn spectrum(&self) -> Vec<(f64, f64)> {
        let Snapshot {
            spectrum_dbfs, rate_hz, ..
        } = &self.snapshot;
        let floor = spectrum_dbfs.iter().copied().fold(f32::MIN, f32::max) - 80.0;
        let offset = |bin: usize| (bin as f64 / spectrum_dbfs.len() as f64 - 0.5) * rate_hz / 1e6;
        spectrum_dbfs
            .iter()
            .enumerate()
            .map(|(bin, level)| (offset(bin), level.max(floor).into()))
            .collect()
    }

    /// The points within 1.5 of both axes.
    pub fn constellation(&self) -> Vec<(f64, f64)> {
        let points = self
            .snapshot
            .elements
            .iter()
            .map(|(point, _)| (f64::from(point.re), f64::from(point.im)));
        points.filter(|point| point.0.abs().max(point.1.abs()) <= 1.5).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mcs_of_a_period_is_not_that_of_sib1() {
        let mut flow = Flow::default();
        for (kind, mcs) in [(RntiKind::C, 20), (RntiKind::Si, 0)] {
            let mut tb = TransportBlock::default();
            tb.kind = kind;
            tb.mcs = mcs;
            flow.add(&tb, false);
        }
        assert_eq!(flow.mcs, 20);
    }
}
