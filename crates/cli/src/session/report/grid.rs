//! The report's resource grid: the first DCIs after each change of state, what they scheduled, and why.

use std::collections::BTreeMap;

use ferrue_nr::{FRAMES, Rnti, SymbolSet};
use ferrue_pipeline::{CarrierInfo, Dci, Event, SlotTime, TransportBlock};

use crate::drawing::svg::escaped;
use crate::drawing::{Background, Mark, MarkKind, Picture, slots};
use crate::session::text;

pub(in crate::session) const EXPLAINED_DCIS: u32 = 40;
const MOST_DCIS: usize = 400;

/// No DCI schedules more occasions than this, but an SPS activation's TBs would go on for ever.
const MOST_TBS: usize = 32;

/// A TB belongs to no DCI that is this many slots older.
const MOST_SLOTS_AHEAD: u64 = 64;

/// A TB that a DCI has scheduled, with its line of text.
struct ScheduledTb {
    slot: u64,
    tb: TransportBlock,
    kind: MarkKind,
    line: String,
}

/// A DCI and what came of it.
struct Entry {
    dci: Dci,
    slot: u64,
    heading: String,
    steps: String,
    rejection: Option<String>,
    tbs: Vec<ScheduledTb>,
    /// A later DCI has taken its HARQ process.
    is_closed: bool,
}

#[derive(Default)]
pub(super) struct Grid {
    entries: Vec<Entry>,
    slots_per_frame: u64,
    /// The frame of the last event, counted on through each wrap, and from one cell to the next.
    frame: u64,
}

/// The formats 0_0, 0_1 and 0_2 schedule the uplink.
fn is_uplink_grant(dci: &Dci) -> bool {
    dci.format.starts_with('0')
}

impl Entry {
    fn schedules(&self, is_uplink: bool, rnti: Rnti, harq: u8) -> bool {
        !self.is_closed && is_uplink_grant(&self.dci) == is_uplink && self.dci.rnti == rnti && self.dci.harq == harq
    }
}

impl Grid {
    /// The slot on one axis for the whole run. An SFN is taken for the nearest frame that has it, earlier or later.
    fn slot(&mut self, when: SlotTime) -> u64 {
        let ahead = (u64::from(when.sfn) + FRAMES - self.frame % FRAMES) % FRAMES;
        self.frame = if ahead < FRAMES / 2 {
            self.frame + ahead
        } else {
            self.frame + ahead - FRAMES
        };
        self.frame * self.slots_per_frame + u64::from(when.slot)
    }

    pub fn on_event(&mut self, event: &Event, payload: &[u8]) {
        let line = || text::detail(event, payload).unwrap_or_default();
        match event {
            Event::Cell(cell) => {
                self.slots_per_frame = self.slots_per_frame.max(cell.mib.scs_common.slots_per_frame());
                self.frame = (self.frame / FRAMES + 2) * FRAMES + u64::from(cell.sfn());
            }
            Event::Dci(dci) => {
                let slot = self.slot(dci.when);
                let earlier = self.entries.iter_mut().rev().take(2 * EXPLAINED_DCIS as usize);
                let same = earlier.filter(|entry| entry.schedules(is_uplink_grant(dci), dci.rnti, dci.harq));
                // A result comes after later DCIs, so an entry stays open until it has one.
                for entry in same {
                    entry.is_closed = !entry.tbs.is_empty() || entry.rejection.is_some();
                }
                if !payload.is_empty() && self.entries.len() < MOST_DCIS {
                    let heading = line();
                    let steps = String::from_utf8_lossy(payload).into_owned();
                    self.entries.push(Entry {
                        dci: *dci,
                        slot,
                        heading,
                        steps,
                        rejection: None,
                        tbs: Vec::new(),
                        is_closed: false,
                    });
                }
            }
            Event::Unexpected(unexpected) => {
                if let Some(entry) = self.entries.last_mut().filter(|entry| entry.dci == unexpected.dci) {
                    entry.rejection = text::milestone(event, payload);
                }
            }
            Event::Pdsch(tb) | Event::Pusch(tb) => {
                let slot = self.slot(tb.when);
                let is_uplink = matches!(event, Event::Pusch(_));
                let kind = if is_uplink {
                    MarkKind::Pusch
                } else if payload.is_empty() {
                    MarkKind::Rejected
                } else {
                    MarkKind::Pdsch
                };
                let mut earlier = self.entries.iter_mut().rev().take(2 * EXPLAINED_DCIS as usize);
                let entry = earlier.find(|entry| entry.slot <= slot && entry.schedules(is_uplink, tb.rnti, tb.harq));
                if let Some(entry) =
                    entry.filter(|entry| entry.tbs.len() < MOST_TBS && slot < entry.slot + MOST_SLOTS_AHEAD)
                {
                    entry.tbs.push(ScheduledTb {
                        slot,
                        tb: *tb,
                        kind,
                        line: line(),
                    });
                }
            }
            _ => {}
        }
    }

    pub fn draw(&self, carrier: Option<&CarrierInfo>) -> String {
        if self.entries.is_empty() {
            return "<p>No DCI was received.</p>\n".into();
        }
        let mut marks = BTreeMap::<u64, Vec<Mark>>::new();
        for (number, entry) in self.entries.iter().enumerate() {
            let mut mark = |slot, kind, symbols, prbs, label: &str| {
                let label = format!("{label}\n{}", entry.steps.replace('\t', ": "));
                marks.entry(slot).or_default().push(Mark {
                    kind,
                    symbols,
                    prbs,
                    label,
                    link: Some(number),
                });
            };
            let kind = if entry.rejection.is_some() {
                MarkKind::Rejected
            } else {
                MarkKind::Pdcch
            };
            mark(entry.slot, kind, entry.dci.symbols.set(), Vec::new(), &entry.heading);
            for ScheduledTb { slot, tb, kind, line } in &entry.tbs {
                let runs = tb.crbs.ranges().map(|run| (run.start.into(), u64::from(run.end) - 1));
                mark(*slot, *kind, tb.symbols.set(), runs.collect(), line);
            }
        }
        let pattern = carrier
            .and_then(|carrier| carrier.tdd_pattern.as_deref())
            .filter(|text| !text.is_empty());
        let background = |slot: u64| {
            let letter = pattern.map_or(b'D', |pattern| pattern.as_bytes()[slot as usize % pattern.len()]);
            let all_if = |wanted| {
                if letter == wanted {
                    SymbolSet::ALL
                } else {
                    SymbolSet::NONE
                }
            };
            let rbs = carrier.map_or(0, |carrier| carrier.rbs);
            Background {
                downlink: all_if(b'D'),
                uplink: all_if(b'U'),
                ssb: SymbolSet::NONE,
                rbs,
            }
        };
        let picture = Picture {
            slots: marks,
            background: Box::new(background),
            slots_per_frame: Some(self.slots_per_frame),
        };
        let entries: String = self
            .entries
            .iter()
            .enumerate()
            .map(|(number, entry)| explained(number, entry))
            .collect();
        format!(
            "<p>The first {EXPLAINED_DCIS} DCIs after each change of state. A failed PDSCH is red. Click an allocation \
             for its explanation.</p>\n{}{entries}",
            slots::draw(&picture)
        )
    }
}

fn explained(number: usize, entry: &Entry) -> String {
    let steps = entry.steps.lines().filter_map(|line| line.split_once('\t'));
    let steps = super::table(
        "steps",
        steps.map(|(clause, step)| [format!("TS {clause}"), step.to_owned()]),
    );
    let results = entry.rejection.iter().chain(entry.tbs.iter().map(|tb| &tb.line));
    let results: String = results.map(|line| format!("<p>{}</p>", escaped(line))).collect();
    format!(
        "<details><summary>{}</summary><div id=\"n{number}\">{steps}{results}</div></details>\n",
        escaped(&entry.heading)
    )
}
