//! The control stage: it reads the PDCCH, runs the procedures and the stack, hands PDSCHs to the workers, and tells the
//! transmit stage what is due. It does all of that at the end of each downlink symbol.
//!
//! What has a large stack frame is never inlined, or that frame would be probed for each symbol.

mod actions;
mod blind_decoding;
mod decoding;
mod downlink;
mod effort;
mod serving;
mod uplink;

use std::sync::Arc;

use ferrue_fec::cpu::Aligned;
use ferrue_nr::SampleTime;
use ferrue_phy::sync::Quality;
use ferrue_phy::{Cf32, Grid};
use ferrue_radio::{Description, Pacing};
use ferrue_stack::Stack;

use self::blind_decoding::BlindDecoder;
use self::decoding::Decoding;
use self::serving::Serving;
use crate::front_end::{Demodulated, Downlink, Found};
use crate::gauges::Leg;
use crate::mapping::{Mapping, Role};
use crate::reporter::Reporter;
use crate::ring::{Receiver, Sender};
use crate::threads::{Crew, Stage, Step};
use crate::transmit::{Burst, Order};
use crate::worker::{Capacity, Queues};
use crate::{Event, Fault, Link, Settings, Summary};

/// The most orders that one symbol gives the transmit stage.
const ORDERS_PER_SYMBOL: usize = 8;

/// A run with a limit of slots searches for as long as those would last at 15 kHz, and at least for these seconds.
const LEAST_SEARCH: f64 = 4.0;

/// Below this SNR of the SS/PBCH block even the largest PDCCH fails, and the link is out of sync (TS 38.133 8.1).
const OUT_OF_SYNC_DB: f32 = -8.0;

/// The ends of the rings that the stage holds.
pub(crate) struct Ports {
    pub input: Receiver<Downlink, Aligned<Cf32>>,
    /// Absent if the UE only listens.
    pub transmit: Option<Sender<Order, Box<Burst>>>,
    pub reporter: Reporter,
}

/// What outlives a cell.
struct Ue {
    settings: Settings,
    radio: Description,
    ports: Ports,
    stack: Stack,
    pdcch: BlindDecoder,
    decoding: Decoding,
    summary: Summary,
    /// The air time of the slots that were received, in seconds.
    received_seconds: f64,
    /// The complaints that the user has had, each of which comes once.
    complaints: Vec<std::mem::Discriminant<ferrue_phy::pdsch::Error>>,
    /// The zeros that a lock-step radio has been promised reach to here.
    silent_until: Option<SampleTime>,
    /// How many more DCIs are explained, and room for one explanation.
    explained_dcis: u32,
    explanation: String,
}

/// All that the work on one symbol needs.
struct Turn<'a> {
    ue: &'a mut Ue,
    cell: &'a mut Serving,
    crew: &'a Crew,
}

pub(crate) struct Scheduler {
    ue: Ue,
    cell: Option<Serving>,
    /// The grid, while no cell has it.
    grid: Option<Grid>,
    searched_seconds: f64,
}

impl Scheduler {
    pub fn new(settings: &Settings, radio: Description, ports: Ports, stack: Stack, mapping: &Mapping) -> Self {
        let ue = Ue {
            settings: settings.clone(),
            radio,
            ports,
            stack,
            pdcch: BlindDecoder::new(),
            decoding: Decoding::new(Capacity::of(&radio), mapping, settings.lead()),
            summary: Summary::default(),
            received_seconds: 0.0,
            complaints: Vec::new(),
            silent_until: None,
            explained_dcis: settings.explained_dcis,
            explanation: String::with_capacity(1 << 14),
        };
        Self {
            ue,
            cell: None,
            grid: Some(Capacity::of(&radio).grid()),
            searched_seconds: 0.0,
        }
    }

    pub fn queues(&self) -> Arc<Queues> {
        self.ue.decoding.queues.clone()
    }

    /// The counts of this stage, and the air time of the slots that it received.
    pub fn outcome(self) -> (Summary, f64) {
        let Ue {
            summary,
            stack,
            ports,
            received_seconds,
            ..
        } = self.ue;
        let mut statistics = stack.statistics();
        statistics.dropped += summary.stack.dropped;
        (
            Summary {
                stack: statistics,
                dropped_events: ports.reporter.dropped,
                ..summary
            },
            received_seconds,
        )
    }

    fn turn<'a>(&'a mut self, crew: &'a Crew) -> Option<Turn<'a>> {
        Some(Turn {
            ue: &mut self.ue,
            cell: self.cell.as_mut()?,
            crew,
        })
    }

    fn take(&mut self, message: Downlink, crew: &Crew) {
        match message {
            Downlink::Waiting(samples) => {
                self.searched_seconds += (samples.end - samples.start) as f64 / self.ue.radio.rate_hz;
                self.ue.keep_silent(samples);
                self.cell.iter_mut().for_each(|cell| cell.horizon = None);
                if self
                    .ue
                    .settings
                    .slots
                    .is_some_and(|slots| self.searched_seconds > LEAST_SEARCH.max(slots as f64 * 1e-3))
                {
                    self.end(crew);
                }
            }
            Downlink::NoCell { power_dbfs } => self.ue.report(Event::NoCell(power_dbfs), crew),
            Downlink::Clue(clue) => self.ue.report(Event::Clue(clue), crew),
            Downlink::Found(found) => self.camp(&found, crew),
            Downlink::Unsuited(cell, error) => {
                self.ue.report(
                    Event::Notice(format!(
                        "the cell with PCI {} cannot be received: {error}",
                        cell.ssb.pci
                    )),
                    crew,
                );
            }
            Downlink::Symbol(mut symbol) => {
                self.symbol(&mut symbol, crew);
                self.ue.ports.input.give_back(symbol.rows);
            }
            Downlink::Measured(quality) => self.turn(crew).iter_mut().for_each(|turn| turn.measured(quality)),
            Downlink::Lost(reason) => {
                self.leave(crew);
                self.ue.stack.cell_lost(reason);
            }
            Downlink::Silent(silence) => self.ue.report(Event::Notice(silence.to_string()), crew),
            Downlink::End => self.end(crew),
        }
        match self.turn(crew) {
            Some(mut turn) => turn.act(),
            None => self.ue.act_without_cell(crew),
        }
    }

    #[inline(never)]
    fn camp(&mut self, found: &Found, crew: &Crew) {
        self.leave(crew);
        let Some(grid) = self.grid.take() else { return };
        self.ue.report(Event::Cell(found.cell), crew);
        crew.set_uplink_slots(0);
        let cell = self.cell.insert(Serving::new(found, grid));
        self.ue.decoding.restart(&cell.grid, crew);
        self.ue.pdcch.reset();
        self.ue
            .stack
            .ssb_found(&found.cell.ssb, &found.cell.mib, found.numerology, found.first.slot());
        Turn {
            ue: &mut self.ue,
            cell,
            crew,
        }
        .start();
    }

    fn symbol(&mut self, symbol: &mut Demodulated, crew: &Crew) {
        let is_enough = self
            .ue
            .settings
            .slots
            .is_some_and(|slots| self.ue.summary.slots >= slots);
        let Some(mut turn) = self.turn(crew) else { return };
        let start = crew.gauges.start(symbol.arrived);
        if turn.cell.slot != Some(symbol.symbol.slot()) {
            if is_enough {
                return self.end(crew);
            }
            turn.begin_slot(symbol.symbol.slot());
        }
        turn.receive(symbol);
        turn.transmit();
        crew.gauges.done(Leg::Control, start, None);
    }

    /// Takes the results that are still out, and lets go of the cell.
    fn leave(&mut self, crew: &Crew) {
        if let Some(mut turn) = self.turn(crew) {
            turn.take_results(usize::MAX, true);
        }
        self.grid = self.cell.take().map(|cell| cell.grid).or(self.grid.take());
    }

    fn end(&mut self, crew: &Crew) {
        self.leave(crew);
        crew.stop();
    }
}

impl Stage for Scheduler {
    fn step(&mut self, crew: &Crew) -> Step {
        let mut step = Step::Idle;
        while !crew.has_stopped()
            && self
                .ue
                .ports
                .transmit
                .as_mut()
                .is_none_or(|orders| orders.has_room(ORDERS_PER_SYMBOL))
            && let Some(message) = self.ue.ports.input.receive()
        {
            self.take(message, crew);
            step = Step::Worked;
        }
        if step == Step::Worked {
            crew.wake(Role::FrontEnd);
            if self.ue.ports.transmit.is_some() {
                crew.wake(Role::Transmit);
            }
            return step;
        }
        let is_clocked = !self.ue.is_lock_step();
        let decoding = &mut self.ue.decoding;
        if decoding.decodes_here() || is_clocked && decoding.is_neglected() {
            decoding.help(crew)
        } else {
            step
        }
    }

    fn finish(&mut self, crew: &Crew) {
        self.leave(crew);
    }
}

impl Ue {
    fn report(&mut self, event: Event, crew: &Crew) {
        self.ports.reporter.report(event, &[], crew);
    }

    fn is_lock_step(&self) -> bool {
        self.radio.pacing == Pacing::LockStep
    }

    fn order(&mut self, order: Order) {
        if let Some(orders) = &mut self.ports.transmit {
            orders.send(order);
        }
    }

    fn keep_silent(&mut self, samples: std::ops::Range<SampleTime>) {
        self.silent_until = Some(samples.end);
        self.order(Order::Silence(samples));
    }
}

impl Turn<'_> {
    fn report(&mut self, event: Event) {
        self.ue.report(event, self.crew);
    }

    fn count_late(&self, is_late: bool) {
        self.crew.gauges.count(Fault::Late, is_late.into());
    }

    /// The tracker looks for the block in every frame, so only a whole period without it counts against the link.
    fn measured(&mut self, quality: Option<Quality>) {
        let Some(quality) = quality else {
            self.cell.missed_frames += 1;
            if 10 * self.cell.missed_frames >= self.cell.ssb_period_ms {
                self.cell.missed_frames = 0;
                self.ue.stack.link_quality(false, None);
            }
            return;
        };
        self.cell.missed_frames = 0;
        self.cell.quality = quality;
        let rsrp_dbm = self
            .ue
            .settings
            .receive_full_scale_dbm
            .map(|full_scale| full_scale + quality.rsrp_dbfs);
        self.ue.stack.link_quality(quality.snr_db > OUT_OF_SYNC_DB, rsrp_dbm);
        self.tell_of_block();
        let cell = &self.cell.found.cell;
        let tuning = &self.cell.tuning;
        self.report(Event::Measured(Link {
            when: self.cell.when(self.cell.now.slot()),
            quality,
            cfo_hz: cell.cfo_hz + cell.tuning.lo_hz() - tuning.lo_hz(),
            clock_ppm: tuning.clock_error() * 1e6,
            advance_us: self.cell.advance.seconds() * 1e6,
        }));
    }

    fn tell_of_block(&mut self) {
        // Without a calibration the reports name a good signal, as neither cell choice nor power depends on them then.
        let Quality { rsrp_dbfs, snr_db, .. } = self.cell.quality;
        let rsrp_dbm = self
            .ue
            .settings
            .receive_full_scale_dbm
            .map_or(self.cell.nominal_rsrp_dbm, |full_scale| full_scale + rsrp_dbfs);
        self.cell
            .controller
            .iter_mut()
            .for_each(|controller| controller.measure_ssb(rsrp_dbm, snr_db));
    }
}
