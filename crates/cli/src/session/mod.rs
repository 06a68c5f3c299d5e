//! `ferrue run` and `ferrue decode`: the pipeline on a radio, and all that the user sees of it.

mod arguments;
mod configuration;
pub(crate) mod diagnosis;
mod gnb_config;
pub(crate) mod json;
mod live;
mod observer;
mod pcap;
mod report;
mod status;
mod text;

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use ferrue_pipeline::Summary;
use ferrue_pipeline::internal::{Tuner, TuningStep};
use ferrue_radio::{Radio, Recorder, Spec};

pub(crate) use self::arguments::{Decode, Run, SampleFlags};
use self::configuration::Configuration;
use self::observer::{Session, Sinks};
use crate::failure::Failure;
use crate::output::Output;
use crate::progress;

/// How long `ferrue run` shows the loopback's traffic when it is given nothing at all.
const DEMONSTRATION_SLOTS: u64 = 6000;

pub(crate) fn decode(Decode { file, flags }: Decode, output: &mut Output) -> Result<(), Failure> {
    let settings = flags.settings(&Configuration::default())?;
    let title = format!("ferrue decode {}", file.display());
    let radio = flags.samples.apply(Spec::file(file)).open()?;
    let sinks = Sinks {
        title,
        pcap: flags.pcap,
        report: flags.report,
        is_live: false,
    };
    let mut session = Session::new(output, sinks, settings)?;
    let summary = session.follow(radio, None)?;
    session.end(&summary, None)
}

pub(crate) fn run(arguments: Run, output: &mut Output) -> Result<(), Failure> {
    let file = arguments
        .configuration
        .as_deref()
        .map(Configuration::read)
        .transpose()?
        .unwrap_or_default();
    let flags = arguments.flags;
    let named = arguments.radio.or(file.radio.clone());
    let mut settings = flags.settings(&file)?;
    let mut spec = flags.samples.apply(match &arguments.gnb_config {
        Some(path) => gnb_config::radio(path, named)?,
        None => named.map_or_else(|| "loopback".parse(), Ok)?,
    });
    spec.transmit |= arguments.transmit || file.transmit.enabled;
    if spec.is_loopback() && arguments.configuration.is_none() {
        settings.slots.get_or_insert(DEMONSTRATION_SLOTS);
    }
    let is_live = !arguments.plain && !output.is_json() && std::io::stdout().is_terminal();
    let sinks = Sinks {
        title: "ferrue run".into(),
        pcap: flags.pcap.or(file.pcap),
        report: flags.report.or(file.report),
        is_live,
    };
    let mut tuner = Tuner::new(
        spec,
        arguments.band.or(file.band),
        arguments.ssb.or(file.ssb),
        &settings,
    );
    let mut session = Session::new(output, sinks, settings)?;
    let record = arguments.record.or(file.record);
    let interrupt = session.interrupt();
    let mut gnb = None;
    let mut open = |spec: &Spec| {
        if !spec.is_loopback() {
            return spec.open().map_err(Failure::from);
        }
        let (radio, monitor) = ferrue_sim::open(&file.loopback).map_err(Failure::input)?;
        gnb = Some(monitor);
        Ok(radio)
    };
    let mut summary = Summary::default();
    let mut passes = 0;
    while !session.is_over() {
        // The scan's progress bar is gone when this statement ends.
        let step = tuner.next(&mut open, &mut progress::of_scan(&interrupt))?;
        match step {
            TuningStep::Note(note) => session.note(note.to_string()),
            TuningStep::ScanFailed(band, failure) => session.scan_failed(diagnosis::failed_scan(band, failure)),
            TuningStep::Receive(radio) => {
                passes += 1;
                let recording = record.as_deref().map(|path| numbered(path, passes));
                let before = summary;
                summary = follow_and_record(&mut session, radio, &mut tuner, recording.as_deref())?;
                summary.continue_from(&before);
            }
            TuningStep::Done => break,
        }
    }
    session.end(&summary, gnb)
}

fn follow_and_record(
    session: &mut Session,
    radio: Radio,
    tuner: &mut Tuner,
    recording: Option<&Path>,
) -> Result<Summary, Failure> {
    let Some(path) = recording else {
        return session.follow(radio, Some(tuner));
    };
    let (radio, recorder) = Recorder::start(radio, path)?;
    let followed = session.follow(radio, Some(tuner));
    // The recording is closed whole even if the run has failed.
    session.fail_on(recorder.finish().map_err(Failure::from));
    followed
}

/// A radio that is opened again may have another rate and frequency, so each pass has its own recording.
fn numbered(path: &Path, pass: u32) -> PathBuf {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (stem, ending) = name.split_at(name.find(".sigmf").unwrap_or(name.len()));
    if pass == 1 {
        path.to_owned()
    } else {
        path.with_file_name(format!("{stem}-{pass}{ending}"))
    }
}
