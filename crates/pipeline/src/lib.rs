//! The real-time pipeline of ferrue: stages, pinned threads and rings.
//!
//! ```text
//! source -> front end -> control -+-> workers -+
//!                           ^     |            |
//!                           +-----|------------+
//!                                 +-> transmit
//! ```
//!
//! [`run`] is the whole UE on one radio. The calling thread is the slow side: it hands [`Event`]s to an [`Observer`].
//! [`scan()`] lists the cells that a radio can hear.

mod clue;
mod event;
mod front_end;
mod gain;
mod gauges;
mod glimpse;
mod handover;
pub mod host;
mod layout;
mod mapping;
mod rates;
mod reporter;
mod ring;
mod scan;
mod scheduler;
mod settings;
mod slow_side;
mod source;
mod threads;
mod transmit;
mod worker;

use std::time::Duration;

use ferrue_nr::band::arfcn_to_hz;
use ferrue_nr::config::Configuration;
use ferrue_phy::ofdm::RateError;
pub use ferrue_phy::sync::{Cell, Quality};
use ferrue_radio::{Pacing, Radio};
use ferrue_stack::Stack;
pub use ferrue_stack::State;

pub use self::clue::Clue;
pub use self::event::{Block, Dci, Event, Link, Prach, Pucch, Summary, Unexpected, When};
use self::front_end::{Alignment, FrontEnd};
use self::gauges::Gauges;
pub use self::gauges::{Fault, Faults, Latency};
pub use self::glimpse::Glimpse;
use self::glimpse::Pieces;
pub use self::layout::{Layout, ssb_frequency_hz};
pub use self::mapping::MAX_THREADS;
use self::mapping::{Mapping, Role};
pub use self::scan::{Listing, Scan, scan};
use self::scheduler::{Ports, Scheduler};
pub use self::settings::Settings;
pub use self::slow_side::Observer;
use self::slow_side::SlowSide;
use self::source::Source;
use self::threads::{Crew, Stage};
use self::transmit::Transmit;
use self::worker::{Capacity, Worker};

/// Why a pipeline cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The radio's rate suits no subcarrier spacing.
    #[error("{0}: use a rate such as 11.52, 15.36, 23.04 or 30.72 Msps")]
    Rate(#[from] RateError),
    /// The configuration that was given out of band.
    #[error(transparent)]
    Stack(#[from] ferrue_stack::Error),
    /// The radio failed during a scan.
    #[error(transparent)]
    Radio(#[from] ferrue_radio::Error),
    /// The variable `FERRUE_SIMD`.
    #[error(transparent)]
    Simd(#[from] ferrue_fec::cpu::UnknownLevel),
}

/// How a run ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// What it did.
    pub summary: Summary,
    /// The radio's failure, if that ended it.
    pub failure: Option<ferrue_radio::Error>,
}

/// Is the UE on `radio`, until its stream ends, the settings' slots have passed, or the observer says so.
///
/// On a radio that cannot transmit, the UE listens: it follows the random access and the connection that it hears.
pub fn run(radio: Radio, settings: &Settings, observer: &mut dyn Observer) -> Result<Outcome, Error> {
    ferrue_fec::cpu::Level::from_env()?;
    let radio = rates::suited(radio);
    let description = radio.description;
    let started = threads::process_cpu_seconds();
    let is_clocked = description.pacing == Pacing::Clocked;
    let has_transmitter = radio.transmitter.is_some();
    let stack = Stack::new(settings.for_stack(!has_transmitter))?;
    let mapping = Mapping::new(settings.threads(), is_clocked);

    let (mut source, samples) = Source::new(radio.receiver, &description, &mapping);
    let alignment = stack.given_cell().and_then(alignment);
    let (mut front_end, input) = FrontEnd::new(samples, &description, alignment, settings, &mapping)?;
    let (mut transmit, orders) = radio
        .transmitter
        .map(|radio| Transmit::new(radio, &description))
        .unzip();
    let (reporter, listener) = reporter::channel(!is_clocked);
    let ports = Ports {
        input,
        transmit: orders,
        reporter,
    };
    let mut scheduler = Scheduler::new(settings, description, ports, stack, &mapping);
    let workers = 0..mapping.count(Role::Worker);
    let mut workers: Vec<_> = workers
        .map(|_| Worker::new(Capacity::of(&description), scheduler.queues()))
        .collect();

    let mut stages: Vec<(Role, &mut dyn Stage)> = vec![
        (Role::Source, &mut source),
        (Role::FrontEnd, &mut front_end),
        (Role::Control, &mut scheduler),
    ];
    stages.extend(transmit.as_mut().map(|stage| (Role::Transmit, stage as &mut dyn Stage)));
    stages.extend(workers.iter_mut().map(|stage| (Role::Worker, stage as &mut dyn Stage)));
    let mut crew = Crew::new(
        &mapping.threads,
        Gauges::new(is_clocked, settings.lead()),
        Pieces::new(settings.pictures),
    );
    if !is_clocked && !has_transmitter {
        // A recording never keeps the UE waiting, so the next work comes sooner than a thread would wake.
        crew.vigil = Duration::from_micros(500);
    }
    let mut slow_side = SlowSide::new(listener, observer, description.rate_hz);
    radio
        .notes
        .into_iter()
        .for_each(|note| slow_side.tell(&Event::Notice(note)));
    let is_real_time = settings.real_time.unwrap_or(is_clocked);
    crew.run(stages, &settings.cores, is_real_time, |notices| {
        slow_side.attend(&crew, settings, notices)
    });

    let (mut summary, received_seconds) = scheduler.outcome();
    let (complaint, failure) = transmit.map(Transmit::outcome).unwrap_or_default();
    let last = slow_side.finish(&crew);
    summary.faults = last.faults;
    summary.stages = last.stages;
    summary.air_seconds = last.air_seconds;
    let not_finite = source.receiver.faults().not_finite;
    let zeroed = (not_finite > 0).then(|| format!("{not_finite} samples were not finite, and were read as zero"));
    complaint
        .into_iter()
        .chain(zeroed)
        .for_each(|text| slow_side.tell(&Event::Notice(text)));
    summary.cpu_seconds = threads::process_cpu_seconds() - started;
    summary.load = if received_seconds > 0.0 {
        crew.working_seconds() / received_seconds
    } else {
        0.0
    };
    Ok(Outcome {
        summary,
        failure: source.failure.or(failure),
    })
}

/// Where the grid of a cell lies that was described out of band. Its MIB need not say.
fn alignment(configuration: &Configuration) -> Option<Alignment> {
    let downlink = &configuration.common.downlink;
    let offset_hz = arfcn_to_hz(downlink.point_a_arfcn?) - arfcn_to_hz(downlink.ssb_arfcn?);
    Some(Alignment {
        numerology: downlink.carriers.first()?.numerology,
        offset_hz,
    })
}
