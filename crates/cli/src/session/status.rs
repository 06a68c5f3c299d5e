//! What is known of the cell and its traffic so far.

use ferrue_pipeline::{Block, Cell, Event, Glimpse, Layout, Link, State};

const PERIOD_US: u64 = 250_000;

/// The blocks of one direction in a period.
#[derive(Clone, Copy, Default)]
pub(super) struct Flow {
    pub blocks: u64,
    /// Downlink blocks that failed, or uplink blocks that were asked for again.
    pub errors: u64,
    bits: u64,
    pub mcs: u8,
}

impl Flow {
    fn add(&mut self, block: &Block, is_error: bool) {
        self.blocks += 1;
        self.errors += u64::from(is_error);
        self.mcs = block.mcs;
        self.bits += if is_error { 0 } else { block.tbs.into() };
    }

    pub fn error_percent(&self) -> f64 {
        100.0 * self.errors as f64 / self.blocks.max(1) as f64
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
                blocks: sum.blocks + more.blocks,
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
            Event::Pdsch(block) => {
                self.open.down.add(block, payload.is_empty());
                block.when
            }
            Event::Pusch(block) => {
                self.open.up.add(block, !block.new_data);
                block.when
            }
            Event::Measured(link) => link.when,
            Event::Dci(dci) => dci.when,
            Event::Prach(prach) => prach.when,
            _ => return None,
        };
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

#[derive(Clone)]
pub(super) struct Status {
    pub state: State,
    pub cell: Option<Cell>,
    pub layout: Option<Layout>,
    pub link: Option<Link>,
    pub traffic: Traffic,
    /// The last whole period.
    pub period: Period,
    pub glimpse: Glimpse,
}

impl Status {
    pub fn new() -> Self {
        let (cell, layout, link, period, glimpse) = Default::default();
        Self {
            state: State::Searching,
            cell,
            layout,
            link,
            traffic: Traffic::new(PERIOD_US),
            period,
            glimpse,
        }
    }

    /// Tells whether a period has ended.
    pub fn on_event(&mut self, event: &Event, payload: &[u8]) -> bool {
        match event {
            Event::Cell(cell) => {
                self.cell = Some(*cell);
                self.layout = None;
                self.link = None;
            }
            Event::Carrier(layout) => self.layout = Some(layout.clone()),
            Event::Measured(link) => self.link = Some(*link),
            Event::State(state, _) => self.state = *state,
            _ => {}
        }
        self.traffic
            .on_event(event, payload)
            .map(|period| self.period = period)
            .is_some()
    }

    /// Each bin's offset from the centre in MHz, and its level.
    pub fn spectrum(&self) -> Vec<(f64, f64)> {
        let Glimpse {
            spectrum_dbfs, rate_hz, ..
        } = &self.glimpse;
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
            .glimpse
            .elements
            .iter()
            .map(|(point, _)| (f64::from(point.re), f64::from(point.im)));
        points.filter(|point| point.0.abs().max(point.1.abs()) <= 1.5).collect()
    }
}
