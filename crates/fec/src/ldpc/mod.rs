//! The LDPC codes of TS 38.212 5.3.2, one code block at a time. [`crate::transport`] builds on them.

mod decoder;
mod encoder;
mod graphs;
mod lanes;
mod layer;
mod schedule;

pub use decoder::Decoder;
pub use encoder::Encoder;

use graphs::{Entry, GRAPH_1, GRAPH_2};

use crate::cpu::Level;

/// A soft bit is ln(P(0) / P(1)) times this, rounded to an `i8`. Zero says nothing about the bit.
pub const LLR_SCALE: f32 = 4.0;

/// Soft bits from the channel are limited to this size, so that two checks can overrule one that a spur or an impulse
/// has made large and wrong.
const MAX_CHANNEL_LLR: i8 = 40;

/// The largest lifting size Z_c.
pub(crate) const MAX_LIFTING: usize = 384;
/// The longest message, in bytes.
pub(crate) const MAX_MESSAGE_BYTES: usize = 22 * MAX_LIFTING / 8;
/// The longest codeword, in bits.
pub(crate) const MAX_CODEWORD_BITS: usize = 66 * MAX_LIFTING;
/// The first 2 Z_c bits of the message are left out of the codeword (5.3.2).
const PUNCTURED_COLUMNS: usize = 2;
/// The rows that every rate needs. Each later row has a parity column of its own, which no other row checks.
const CORE_ROWS: usize = 4;
/// The core columns are those of the message and the parity columns of the core rows.
const MAX_CORE_COLUMNS: usize = 22 + CORE_ROWS;
/// Bytes in the widest vector.
const MAX_LANES: usize = 64;

/// Copies soft bits to the start of `to`, each limited to `MAX_CHANNEL_LLR`.
pub(crate) fn copy_limited(level: Level, soft: &[i8], to: &mut [i8]) {
    level.vectorise(
        #[inline(always)]
        || {
            for (to, &soft) in to[..soft.len()].iter_mut().zip(soft) {
                *to = soft.clamp(-MAX_CHANNEL_LLR, MAX_CHANNEL_LLR);
            }
        },
    );
}

/// A base graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Graph {
    /// For large TBs and high rates.
    One,
    /// For small TBs and low rates.
    Two,
}

/// A base graph with a lifting size Z_c.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code {
    graph: Graph,
    lifting: usize,
    /// i_LS: the set of Table 5.3.2-1 that holds the lifting size.
    set: usize,
}

impl Code {
    /// The code, if `lifting` is in Table 5.3.2-1.
    pub fn new(graph: Graph, lifting: usize) -> Option<Self> {
        (2..=MAX_LIFTING).contains(&lifting).then_some(())?;
        // Each set of the table is an odd number up to 15 times the powers of two, and the sets are in that order.
        let odd = lifting >> lifting.trailing_zeros();
        (odd <= 15).then_some(Self {
            graph,
            lifting,
            set: odd / 2,
        })
    }

    /// K, the bits of a message with its fillers.
    pub fn message_bits(self) -> usize {
        self.message_columns() * self.lifting
    }

    /// N, the bits of a codeword without the punctured ones.
    pub fn codeword_bits(self) -> usize {
        (self.message_columns() + self.rows().len() - PUNCTURED_COLUMNS) * self.lifting
    }

    pub(crate) fn graph(self) -> Graph {
        self.graph
    }

    pub(crate) fn lifting(self) -> usize {
        self.lifting
    }

    pub(crate) fn punctured_bits(self) -> usize {
        PUNCTURED_COLUMNS * self.lifting
    }

    fn message_columns(self) -> usize {
        match self.graph {
            Graph::One => 22,
            Graph::Two => 10,
        }
    }

    fn core_columns(self) -> usize {
        self.message_columns() + CORE_ROWS
    }

    fn rows(self) -> &'static [&'static [Entry]] {
        match self.graph {
            Graph::One => &GRAPH_1,
            Graph::Two => &GRAPH_2,
        }
    }

    /// The entries of a row in the core columns.
    fn edges(self, row: usize) -> impl Iterator<Item = Edge> {
        let edge = move |(column, shifts): &Entry| Edge {
            column: *column,
            shift: shifts[self.set] % self.lifting as u16,
        };
        self.rows()[row]
            .iter()
            .map(edge)
            .filter(move |edge| usize::from(edge.column) < self.core_columns())
    }
}

/// Check `i` of a row holds bit `(i + shift) % Z` of `column`.
#[derive(Clone, Copy, Debug)]
struct Edge {
    column: u8,
    shift: u16,
}

/// The edges of the code that was last used, row by row.
#[derive(Debug)]
struct Matrix {
    code: Option<Code>,
    edges: Vec<Edge>,
    row_starts: [usize; GRAPH_1.len() + 1],
}

impl Matrix {
    /// The entries that base graph 1 has in its core columns.
    const MAX_EDGES: usize = 274;

    fn new() -> Self {
        Self {
            code: None,
            edges: Vec::with_capacity(Self::MAX_EDGES),
            row_starts: [0; _],
        }
    }

    /// Lists the edges of `code`, unless they are those that it already holds.
    fn select(&mut self, code: Code) {
        if self.code.replace(code) != Some(code) {
            self.edges.clear();
            for row in 0..code.rows().len() {
                self.edges.extend(code.edges(row));
                self.row_starts[row + 1] = self.edges.len();
            }
        }
    }

    fn row(&self, row: usize) -> &[Edge] {
        &self.edges[self.row_starts[row]..self.row_starts[row + 1]]
    }
}
