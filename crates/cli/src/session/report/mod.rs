//! `--report`: one HTML page that needs nothing else. What it keeps is bounded, however long the run.

mod grid;

use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use ferrue_nr::RntiKind;
use ferrue_pipeline::{Event, Report as UeReport, Snapshot, Summary};

pub(super) use self::grid::EXPLAINED_DCIS;
use self::grid::Grid;
use super::status::{Flow, Period, Status, Traffic};
use super::{ip_text, text};
use crate::drawing::chart::Chart;
use crate::drawing::svg::escaped;
use crate::failure::Failure;

/// The timeline keeps so many lines from the start, and as many from the end.
const LINES: usize = 150;

/// With this many periods, each two become one.
const PERIODS: usize = 200;

/// Gathers the events and snapshots of a run, and writes the page at its end. The file is made at the start, so that a
/// wrong path fails before the run.
pub(super) struct Report {
    path: PathBuf,
    file: File,
    title: String,
    timeline: VecDeque<(f64, String)>,
    left_out: u64,
    traffic: Traffic,
    periods: Vec<Period>,
    grid: Grid,
    /// The last snapshot with as many elements as any before it, or nearly.
    clearest: Snapshot,
}

fn table<const N: usize>(class: &str, rows: impl IntoIterator<Item = [String; N]>) -> String {
    let row = |cells: [String; N]| {
        format!(
            "<tr>{}</tr>\n",
            cells.map(|cell| format!("<td>{}</td>", escaped(&cell))).concat()
        )
    };
    format!(
        "<table class=\"{class}\">\n{}</table>\n",
        rows.into_iter().map(row).collect::<String>()
    )
}

impl Report {
    pub fn create(path: PathBuf, title: String) -> Result<Self, Failure> {
        let file =
            File::create(&path).map_err(|error| Failure::input(format!("cannot write {}: {error}", path.display())))?;
        Ok(Self {
            path,
            file,
            title,
            timeline: VecDeque::new(),
            left_out: 0,
            traffic: Traffic::new(10_000),
            periods: Vec::new(),
            grid: Grid::default(),
            clearest: Snapshot::default(),
        })
    }

    pub fn on_event(&mut self, event: &Event, payload: &[u8]) {
        self.periods.extend(self.traffic.on_event(event, payload));
        if self.periods.len() == PERIODS {
            let merged = |&[mut first, second]: &[Period; 2]| {
                first.merge(&second);
                first
            };
            self.periods = self.periods.as_chunks().0.iter().map(merged).collect();
            self.traffic.length_us *= 2;
        }
        self.grid.on_event(event, payload);
        // The TBs of random access are steps of the connection, and so belong in its timeline.
        let access = match event {
            Event::Pdsch(tb) | Event::Pusch(tb) => {
                matches!(tb.kind, RntiKind::Ra | RntiKind::MsgB | RntiKind::Tc)
            }
            _ => false,
        };
        let line = match event {
            _ if access => text::detail(event, payload),
            Event::Report(report) => match &**report {
                UeReport::Message(message) => Some(ip_text::message(message)),
                // The facts sum them up, and they would crowd out the steps.
                UeReport::Ping(_) => None,
                other => ip_text::step(other),
            },
            _ => text::milestone(event, payload),
        };
        if let Some(line) = line {
            self.add_line(line);
        }
    }

    pub fn add_line(&mut self, line: String) {
        self.timeline.push_back((self.traffic.open.seconds(), line));
        if self.timeline.len() > 2 * LINES {
            self.timeline.remove(LINES);
            self.left_out += 1;
        }
    }

    pub fn on_snapshot(&mut self, snapshot: &Snapshot) {
        if 2 * snapshot.elements.len() >= self.clearest.elements.len() {
            self.clearest.clone_from(snapshot);
        }
    }

    pub fn finish(mut self, status: &Status, summary: &Summary, trouble: Option<&str>) -> Result<(), Failure> {
        let status = Status {
            snapshot: std::mem::take(&mut self.clearest),
            ..status.clone()
        };
        let facts = [
            ("Cell", status.cell.as_ref().map(text::cell)),
            ("MIB", status.cell.as_ref().map(text::mib)),
            ("Carrier", status.carrier.as_ref().map(text::carrier)),
            ("Link", status.link.as_ref().map(text::link)),
            ("Sessions", ip_text::sessions(&status.ip.all_sessions)),
            ("Ping", ip_text::echoes(&status.ip.echoes)),
            ("IP", ip_text::totals(summary, &status)),
            ("Discarded", ip_text::security_drops(summary)),
            ("Run", Some(text::totals(summary))),
        ];
        let facts = table(
            "facts",
            facts
                .into_iter()
                .filter_map(|(name, fact)| Some([name.to_owned(), fact?])),
        );
        let sections = [
            ("Connection", self.timeline()),
            ("Signal", signal(&status)),
            ("Traffic and errors", self.traffic()),
            (
                "Latency",
                table("numbers", text::latencies(&summary.stages, &summary.rrc)),
            ),
            ("Resource grid", self.grid.draw(status.carrier.as_ref())),
        ];
        let sections = sections
            .map(|(heading, body)| format!("<h2>{heading}</h2>\n{body}"))
            .concat();
        let trouble = trouble.map_or(String::new(), |words| {
            format!("<p class=\"trouble\">{}</p>\n", escaped(words))
        });
        let title = escaped(&self.title);
        let style = include_str!("style.css");
        let page = format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n<style>\n{style}</style>\n\
             <h1>{title}</h1>\n{trouble}{facts}{sections}</html>\n"
        );
        let written = self.file.write_all(page.as_bytes());
        written.map_err(|error| Failure::job(format!("cannot write {}: {error}", self.path.display())))
    }

    fn timeline(&self) -> String {
        let mut rows: Vec<_> = self
            .timeline
            .iter()
            .map(|(at, line)| [format!("{:.1} ms", at * 1e3), line.clone()])
            .collect();
        if self.left_out > 0 {
            rows.insert(LINES, [String::new(), format!("{} lines are left out", self.left_out)]);
        }
        table("timeline", rows)
    }

    fn traffic(&self) -> String {
        // The last period is cut short, and says little unless it is the only one.
        let periods = if self.periods.is_empty() {
            &[self.traffic.open][..]
        } else {
            &self.periods
        };
        let chart = |label, value: fn(&Period, &Flow) -> f64| {
            let series =
                |flow: fn(&Period) -> &Flow| periods.iter().map(|at| (at.seconds(), value(at, flow(at)))).collect();
            let series = vec![("downlink", series(|at| &at.down)), ("uplink", series(|at| &at.up))];
            Chart {
                labels: [label, "seconds"],
                series,
                least: [[0.0; 2], [0.0, 1.0]],
                is_scatter: false,
            }
            .draw()
        };
        chart("Throughput, Mb/s", Period::megabits_per_second)
            + &chart("Block errors, %", |_, flow| flow.error_percent())
    }
}

fn signal(status: &Status) -> String {
    let elements = &status.snapshot.elements;
    let place = |index: usize| 100.0 * index as f64 / elements.len() as f64;
    let response = elements
        .iter()
        .enumerate()
        .map(|(index, element)| (place(index), f64::from(10.0 * element.1.log10())));
    let constellation = Chart {
        labels: ["PDSCH constellation, Q", "I"],
        series: vec![("", status.constellation())],
        least: [[-1.5, 1.5]; 2],
        is_scatter: true,
    };
    let response = Chart {
        labels: ["Channel response, as SINR in dB", "% of the allocation"],
        series: vec![("", response.collect())],
        least: [[0.0, 100.0], [0.0, 10.0]],
        is_scatter: false,
    };
    let spectrum = Chart {
        labels: ["Spectrum, dBFS", "MHz from the centre"],
        series: vec![("", status.spectrum())],
        least: [[0.0; 2], [f64::NAN; 2]],
        is_scatter: false,
    };
    let charts = [constellation, response, spectrum].into_iter();
    let with_points = charts.filter(|chart| chart.series.iter().any(|(_, points)| !points.is_empty()));
    with_points.map(|chart| chart.draw()).collect()
}
