//! `ferrue run` and `ferrue decode`: one pass of the pipeline over a radio.

mod configuration;
mod json;
mod pcap;
mod text;

use std::ops::ControlFlow;
use std::path::PathBuf;

use clap::Args;
use ferrue_nr::Rnti;
use ferrue_pipeline::{Event, MAX_THREADS, Observer, Settings, State, Summary};
use ferrue_radio::{Format, Radio, Recorder, Spec, parse_hz};
use signal_hook::consts::{SIGINT, SIGTERM};

use self::configuration::Configuration;
use self::pcap::Pcap;
use self::text::Text;
use crate::failure::{Failure, diagnose};
use crate::input::message_bytes;
use crate::output::Output;

/// How long `ferrue run` shows the loopback's traffic when it is given nothing at all.
const DEMONSTRATION_SLOTS: u64 = 6000;

/// Be the UE: find the cell, connect, and exchange data
#[derive(Args)]
#[command(after_help = "Examples:
  ferrue run
  ferrue run config/srsran-zmq.toml --pcap ue.pcap
  ferrue run --radio rfsim:127.0.0.1:4043,rate=30.72e6 --slots 5000 --json")]
pub(crate) struct Run {
    /// A TOML file; flags overrule it
    #[arg(value_name = "CONFIG")]
    configuration: Option<PathBuf>,
    /// loopback, file:PATH, zmq:rx=ADDRESS,tx=ADDRESS,rate=HZ, rfsim:HOST:PORT,rate=HZ or soapy:driver=NAME
    #[arg(long, value_name = "SPEC")]
    radio: Option<Spec>,
    /// Write both directions as SigMF: PATH and PATH-ul
    #[arg(long, value_name = "PATH")]
    record: Option<PathBuf>,
    /// Let a real radio transmit. That needs a licence, a cable or a shielded box
    #[arg(long)]
    transmit: bool,
    #[command(flatten)]
    flags: Flags,
}

/// Replay a recording through the receiver
#[derive(Args)]
#[command(after_help = "Examples:
  ferrue decode cell.sigmf-meta --pcap cell.pcap
  ferrue decode cell.cf32 --rate 23.04e6 --freq 3489.42MHz
  ferrue decode cell.sigmf-meta --rnti 0x4601 --rrc CellGroupConfig:@group.hex --json")]
pub(crate) struct Decode {
    /// Either file of a SigMF recording, a raw file, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    flags: Flags,
}

/// What describes samples that do not describe themselves.
#[derive(Args)]
pub(crate) struct SampleFlags {
    /// The sample rate
    #[arg(long, value_name = "HZ", value_parser = parse_hz)]
    rate: Option<f64>,
    /// The centre frequency
    #[arg(long, value_name = "HZ", value_parser = parse_hz)]
    freq: Option<f64>,
    /// The encoding of a raw file: cf32, ci16, ci8 or cu8
    #[arg(long)]
    format: Option<Format>,
    /// Receive antennas, interleaved sample by sample in a raw file
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=4))]
    channels: Option<u8>,
}

impl SampleFlags {
    pub(crate) fn apply(&self, mut spec: Spec) -> Spec {
        (spec.rate_hz, spec.frequency_hz) = (self.rate.or(spec.rate_hz), self.freq.or(spec.frequency_hz));
        (spec.format, spec.channels) = (self.format.or(spec.format), self.channels.map(usize::from).or(spec.channels));
        spec
    }
}

#[derive(Args)]
struct Flags {
    #[command(flatten)]
    samples: SampleFlags,
    /// Our C-RNTI, to start connected without random access
    #[arg(long, value_parser = parse_rnti)]
    rnti: Option<Rnti>,
    /// Configuration given out of band, as CellGroupConfig or RRCReconfiguration; @PATH for HEX reads a file
    #[arg(long, value_name = "TYPE:HEX")]
    rrc: Vec<String>,
    /// How many threads the pipeline may use [default: the cores, up to 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=MAX_THREADS as i64))]
    threads: Option<u8>,
    /// Stop after this many slots of the cell
    #[arg(long, value_name = "N")]
    slots: Option<u64>,
    /// Write the MAC PDUs for Wireshark
    #[arg(long, value_name = "PATH")]
    pcap: Option<PathBuf>,
}

fn parse_rnti(text: &str) -> Result<Rnti, String> {
    let text = text.trim().to_ascii_lowercase();
    let value = text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u16::from_str_radix(digits, 16));
    let valid = value.ok().filter(|value| (1..=0xfff2).contains(value));
    valid.map(Rnti).ok_or_else(|| "a C-RNTI is a number from 1 to 0xfff2, such as 0x4601".to_owned())
}

fn parse_message(argument: &str) -> Result<(String, Vec<u8>), Failure> {
    let (name, bytes) = argument.split_once(':').ok_or_else(|| {
        Failure::input("--rrc takes TYPE:HEX or TYPE:@PATH, where TYPE is CellGroupConfig or RRCReconfiguration")
    })?;
    Ok((name.trim().to_owned(), message_bytes(bytes)?))
}

impl Flags {
    /// The file's settings, overruled by the flags.
    fn settings(&self, file: &Configuration) -> Result<Settings, Failure> {
        let mut settings = file.settings();
        settings.rnti = self.rnti.or(settings.rnti);
        settings.threads = self.threads.map(usize::from).or(settings.threads);
        settings.slots = self.slots.or(settings.slots);
        let messages = if self.rrc.is_empty() { &file.rrc } else { &self.rrc };
        settings.rrc = messages.iter().map(|argument| parse_message(argument)).collect::<Result<_, _>>()?;
        Ok(settings)
    }
}

pub(crate) fn decode(arguments: Decode, output: &mut Output) -> Result<(), Failure> {
    let settings = arguments.flags.settings(&Configuration::default())?;
    let radio = arguments.flags.samples.apply(Spec::file(arguments.file)).open()?;
    let mut session = Session::new(output, arguments.flags.pcap, false)?;
    let summary = session.follow(radio, settings)?;
    session.end(&summary)
}

pub(crate) fn run(arguments: Run, output: &mut Output) -> Result<(), Failure> {
    let file = arguments.configuration.as_deref().map(Configuration::read).transpose()?.unwrap_or_default();
    let mut settings = arguments.flags.settings(&file)?;
    let mut spec = arguments.flags.samples.apply(arguments.radio.map_or_else(|| file.radio(), Ok)?);
    spec.transmit |= arguments.transmit || file.transmit.enabled;
    if spec.is_loopback() && arguments.configuration.is_none() {
        settings.slots.get_or_insert(DEMONSTRATION_SLOTS);
    }
    let (radio, gnb) = if spec.is_loopback() {
        ferrue_sim::open(&file.loopback).map(|(radio, gnb)| (radio, Some(gnb))).map_err(Failure::input)?
    } else {
        (spec.open()?, None)
    };
    let mut session = Session::new(output, arguments.flags.pcap.or(file.pcap), radio.transmitter.is_some())?;
    let (radio, recorder) = match arguments.record.or(file.record) {
        Some(path) => Recorder::start(radio, &path).map(|(radio, recorder)| (radio, Some(recorder)))?,
        None => (radio, None),
    };
    let summary = session.follow(radio, settings);
    let recorded = recorder.map_or(Ok(()), Recorder::finish);
    let judged = gnb.filter(|_| session.output.is_json()).map_or(Ok(()), |gnb| json::gnb(session.output, &gnb));
    session.end(&summary?).and(judged)?;
    Ok(recorded?)
}

/// Takes the pipeline's events to where the user wants them, and judges the run by them.
struct Session<'a> {
    output: &'a mut Output,
    text: Text,
    pcap: Option<Pcap>,
    transmits: bool,
    failure: Option<Failure>,
    searches: u64,
    power_dbfs: Option<f64>,
    has_cell: bool,
    furthest: State,
    last_reason: Option<String>,
}

impl<'a> Session<'a> {
    fn new(output: &'a mut Output, pcap: Option<PathBuf>, transmits: bool) -> Result<Self, Failure> {
        Ok(Self {
            output,
            text: Text::new(transmits),
            pcap: pcap.map(Pcap::create).transpose()?,
            transmits,
            failure: None,
            searches: 0,
            power_dbfs: None,
            has_cell: false,
            furthest: State::Searching,
            last_reason: None,
        })
    }

    fn follow(&mut self, radio: Radio, settings: Settings) -> Result<Summary, Failure> {
        radio.notes.iter().for_each(|note| diagnose(format_args!("note: {note}")));
        for signal in [SIGINT, SIGTERM] {
            // The first signal ends the run in good order; a second does not wait for that.
            signal_hook::flag::register_conditional_default(signal, settings.interrupt.clone())
                .and_then(|_| signal_hook::flag::register(signal, settings.interrupt.clone()))
                .map_err(|error| Failure::job(format!("cannot catch Ctrl-C: {error}")))?;
        }
        let outcome = ferrue_pipeline::run(radio, &settings, self).map_err(Failure::input)?;
        self.failure = self.failure.take().or(outcome.failure.map(Failure::from));
        Ok(outcome.summary)
    }

    fn take(&mut self, event: &Event, payload: &[u8]) -> Result<(), Failure> {
        match event {
            Event::NoCell(power_dbfs) => {
                self.searches += 1;
                self.power_dbfs = Some(self.power_dbfs.map_or(*power_dbfs, |highest| highest.max(*power_dbfs)));
                // Say so every two seconds of air, but not of a cell that is only between its bursts.
                if self.searches % 100 == 10 {
                    diagnose(format_args!("still searching: {}", no_cell(self.power_dbfs.replace(*power_dbfs))));
                }
            }
            Event::Cell(_) => (self.has_cell, self.searches) = (true, 0),
            Event::State(state, reason) => {
                self.furthest = self.furthest.max(*state);
                self.last_reason = reason.clone().or(self.last_reason.take());
            }
            Event::Notice(text) => diagnose(format_args!("note: {text}")),
            _ => {}
        }
        if let Some(pcap) = &mut self.pcap {
            pcap.write(event, payload)?;
        }
        if self.output.is_json() {
            json::write(self.output, event, payload)
        } else {
            self.text.write(self.output, event, payload)
        }
    }

    fn end(mut self, summary: &Summary) -> Result<(), Failure> {
        let closed = self.pcap.take().map_or(Ok(()), Pcap::finish);
        let printed = if self.output.is_json() {
            json::summary(self.output, summary)
        } else {
            text::summary(self.output, summary)
        };
        let flushed = self.output.flush();
        self.failure.map_or(Ok(()), Err).and(closed).and(printed).and(flushed)?;
        if !self.has_cell {
            return Err(Failure::job(no_cell(self.power_dbfs)));
        }
        if self.transmits && self.furthest < State::Connected {
            let reason =
                self.last_reason.unwrap_or_else(|| format!("it ended in the state {}", json::state(self.furthest)));
            return Err(Failure::job(format!("no connection: {reason}")));
        }
        Ok(())
    }

    fn go_on(&mut self, result: Result<(), Failure>) -> ControlFlow<()> {
        self.failure = self.failure.take().or(result.err());
        if self.failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Observer for Session<'_> {
    fn event(&mut self, event: &Event, payload: &[u8]) -> ControlFlow<()> {
        let result = self.take(event, payload);
        self.go_on(result)
    }

    fn idle(&mut self) -> ControlFlow<()> {
        let result = self.output.flush();
        self.go_on(result)
    }
}

pub(crate) fn no_cell(power_dbfs: Option<f64>) -> String {
    match power_dbfs {
        None => "no cell: no samples came".to_owned(),
        Some(power) if power < -300.0 => "no cell: the power is -inf dBFS, as every sample is zero".to_owned(),
        Some(power) => format!(
            "no cell: no SSB in samples with a power of {power:.1} dBFS. Check the sample rate, the frequency and the gain"
        ),
    }
}

/// The SSB's frequency, or its distance from the centre of the samples if their frequency is not known.
fn ssb_frequency_hz(cell: &ferrue_pipeline::Cell) -> i64 {
    let offset_hz = cell.centre_hz - cell.tuning.lo_hz() - cell.cfo_hz;
    if cell.ssb.frequency_hz > 0.0 { cell.ssb.frequency_hz } else { offset_hz }.round() as i64
}
