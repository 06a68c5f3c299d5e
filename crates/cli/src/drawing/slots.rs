//! Draws rows of ten slots, with time across and PRBs upwards.

use ferrue_nr::{SYMBOLS_PER_SLOT, SymbolSet};

use super::svg::{rectangle, start, text};
use super::{Mark, MarkKind, Picture};

const SLOTS_PER_ROW: u64 = 10;
const MAX_ROWS: usize = 200;
const SYMBOL_WIDTH: f64 = 8.0;
const SLOT_WIDTH: f64 = SYMBOLS_PER_SLOT as f64 * SYMBOL_WIDTH;
const GRID_HEIGHT: f64 = 120.0;
const ROW_HEIGHT: f64 = GRID_HEIGHT + 32.0;
const MARGIN: f64 = 44.0;
const LEGEND_ENTRY_WIDTH: f64 = 90.0;

/// The name and the colour of each kind of background.
const BACKGROUNDS: [(&str, &str); 3] = [("downlink", "#e9f0fc"), ("uplink", "#e3f5ec"), ("SSB", "#fbeecb")];

/// The picture as SVG. Rows in which no slot has a mark are left out.
pub(crate) fn draw(picture: &Picture) -> String {
    let mut rows: Vec<_> = picture.slots.keys().map(|slot| slot / SLOTS_PER_ROW).collect();
    rows.dedup();
    let hidden = rows.split_off(rows.len().min(MAX_ROWS));
    let width = 2.0 * MARGIN + SLOTS_PER_ROW as f64 * SLOT_WIDTH;
    let height = 1.5 * MARGIN + rows.len() as f64 * ROW_HEIGHT;
    let mut svg = start(width, height);
    let legend = MarkKind::ALL.map(|kind| (kind.name(), kind.colour()));
    for (x, (name, colour)) in (0..)
        .map(|n| MARGIN + LEGEND_ENTRY_WIDTH * f64::from(n))
        .zip(legend.into_iter().chain(BACKGROUNDS))
    {
        svg += &rectangle([x, 14.0, 12.0, 12.0], &format!("fill=\"{colour}\""), "");
        svg += &text(x + 17.0, 24.0, name);
    }
    // All slots are drawn to one scale, which fits the widest BWP and the highest PRB.
    let marks = picture
        .slots
        .iter()
        .flat_map(|(&slot, marks)| marks.iter().map(move |mark| (slot, mark)));
    let tops = marks.flat_map(|(slot, mark)| {
        mark.prbs
            .iter()
            .map(|run| run.1 + 1)
            .chain([picture.background(slot).rbs.into()])
    });
    let rbs = tops.max().unwrap_or(1).max(1);
    for (top, row) in (0..).map(|n| MARGIN + ROW_HEIGHT * f64::from(n)).zip(rows) {
        svg += &(text(16.0, top + 9.0, &(rbs - 1).to_string()) + &text(4.0, top + GRID_HEIGHT, "PRB 0"));
        for column in 0..SLOTS_PER_ROW {
            let left = MARGIN + column as f64 * SLOT_WIDTH;
            let slot_box = SlotBox { left, top, rbs };
            svg += &slot_box.draw(picture, row * SLOTS_PER_ROW + column);
        }
    }
    if let Some(row) = hidden.first() {
        svg += &text(
            MARGIN,
            height - 10.0,
            &format!("Slots from {} on are not drawn.", row * SLOTS_PER_ROW),
        );
    }
    svg + "</svg>\n"
}

/// Where one slot is drawn, and how many PRBs its height stands for.
struct SlotBox {
    left: f64,
    top: f64,
    rbs: u64,
}

impl SlotBox {
    fn draw(&self, picture: &Picture, slot: u64) -> String {
        let background = picture.background(slot);
        let whole = [(0, self.rbs - 1)];
        let mut svg = String::new();
        for (symbols, (_, colour)) in [background.downlink, background.uplink, background.ssb]
            .into_iter()
            .zip(BACKGROUNDS)
        {
            svg += &self.fill(symbols, &whole, &format!("fill=\"{colour}\""), "");
        }
        let mut marks: Vec<&Mark> = picture.slots.get(&slot).into_iter().flatten().collect();
        marks.sort_by_key(|mark| mark.kind);
        for mark in marks {
            let style = format!(
                "fill=\"{}\" fill-opacity=\"0.85\" stroke=\"white\" stroke-width=\"0.5\"",
                mark.kind.colour()
            );
            let prbs = if mark.prbs.is_empty() { &whole[..] } else { &mark.prbs };
            let shapes = self.fill(mark.symbols, prbs, &style, &mark.label);
            svg += &match mark.link {
                Some(number) => format!("<a href=\"#n{number}\">{shapes}</a>"),
                None => shapes,
            };
        }
        svg += &self.fill(SymbolSet::ALL, &whole, "fill=\"none\" stroke=\"#69707a\"", "");
        let name = match picture.slots_per_frame {
            Some(slots) => format!("{}.{}", slot / slots % ferrue_nr::FRAMES, slot % slots),
            None => format!("slot {slot}"),
        };
        svg + &text(self.left + 2.0, self.top + GRID_HEIGHT + 14.0, &name)
    }

    /// A rectangle for each run of symbols and each run of PRBs.
    fn fill(&self, symbols: SymbolSet, prbs: &[(u64, u64)], style: &str, title: &str) -> String {
        let symbols = symbols.iter().collect::<Vec<_>>();
        let scale = GRID_HEIGHT / self.rbs as f64;
        let mut svg = String::new();
        for run in symbols.chunk_by(|a, b| a + 1 == *b) {
            let x = self.left + f64::from(run[0]) * SYMBOL_WIDTH;
            let width = run.len() as f64 * SYMBOL_WIDTH;
            for &(first, last) in prbs {
                let y = self.top + GRID_HEIGHT - (last + 1) as f64 * scale;
                let height = (last + 1 - first) as f64 * scale;
                svg += &rectangle([x, y, width, height], style, title);
            }
        }
        svg
    }
}
