//! The report's resource grid: the first DCIs after each change of state, what they scheduled, and why.

use std::collections::BTreeMap;

use ferrue_nr::{FRAMES, SymbolSet};
use ferrue_pipeline::{Block, Dci, Event, Layout, When};

use crate::drawing::svg::escaped;
use crate::drawing::{Background, Mark, MarkKind, Picture, slots};
use crate::session::text;

pub(in crate::session) const EXPLAINED_DCIS: u32 = 40;
const MOST_DCIS: usize = 400;

/// No DCI schedules more occasions than this, but an SPS activation's blocks would go on for ever.
const MOST_BLOCKS: usize = 32;

/// A DCI and what came of it.
struct Entry {
    dci: Dci,
    slot: u64,
    heading: String,
    steps: String,
    rejection: Option<String>,
    blocks: Vec<(u64, Block, MarkKind, String)>,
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

impl Entry {
    fn schedules(&self, is_uplink: bool, block: (ferrue_nr::Rnti, u8)) -> bool {
        !self.is_closed && self.dci.format.starts_with('0') == is_uplink && (self.dci.rnti, self.dci.harq) == block
    }
}

impl Grid {
    fn slot(&mut self, when: When) -> u64 {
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
                let same = earlier.filter(|entry| entry.schedules(dci.format.starts_with('0'), (dci.rnti, dci.harq)));
                // A result comes after later DCIs, so an entry stays open until it has one.
                same.for_each(|entry| entry.is_closed = !entry.blocks.is_empty() || entry.rejection.is_some());
                if !payload.is_empty() && self.entries.len() < MOST_DCIS {
                    let heading = line();
                    let steps = String::from_utf8_lossy(payload).into_owned();
                    let rejection = None;
                    let blocks = Vec::new();
                    self.entries.push(Entry {
                        dci: *dci,
                        slot,
                        heading,
                        steps,
                        rejection,
                        blocks,
                        is_closed: false,
                    });
                }
            }
            Event::Unexpected(unexpected) => {
                if let Some(entry) = self.entries.last_mut().filter(|entry| entry.dci == unexpected.dci) {
                    entry.rejection = text::milestone(event, payload);
                }
            }
            Event::Pdsch(block) | Event::Pusch(block) => {
                let slot = self.slot(block.when);
                let is_uplink = matches!(event, Event::Pusch(_));
                let kind = if is_uplink {
                    MarkKind::Pusch
                } else if payload.is_empty() {
                    MarkKind::Rejected
                } else {
                    MarkKind::Pdsch
                };
                let mut earlier = self.entries.iter_mut().rev().take(2 * EXPLAINED_DCIS as usize);
                let entry =
                    earlier.find(|entry| entry.slot <= slot && entry.schedules(is_uplink, (block.rnti, block.harq)));
                if let Some(entry) = entry.filter(|entry| entry.blocks.len() < MOST_BLOCKS && slot < entry.slot + 64) {
                    entry.blocks.push((slot, *block, kind, line()));
                }
            }
            _ => {}
        }
    }

    pub fn draw(&self, layout: Option<&Layout>) -> String {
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
            for (slot, block, kind, line) in &entry.blocks {
                let runs = block
                    .crbs
                    .ranges()
                    .map(|run| (run.start.into(), u64::from(run.end) - 1));
                mark(*slot, *kind, block.symbols.set(), runs.collect(), line);
            }
        }
        let pattern = layout
            .and_then(|layout| layout.tdd_pattern.as_deref())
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
            let rbs = layout.map_or(0, |layout| layout.rbs);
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
    let results = entry.rejection.iter().chain(entry.blocks.iter().map(|block| &block.3));
    let results: String = results.map(|line| format!("<p>{}</p>", escaped(line))).collect();
    format!(
        "<details><summary>{}</summary><div id=\"n{number}\">{steps}{results}</div></details>\n",
        escaped(&entry.heading)
    )
}
