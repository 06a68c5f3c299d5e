//! The order of the rows in an iteration, and the address of every vector that they read and write.
//!
//! A column stays in the rotation of the row that wrote it last. A row therefore reads at an offset but writes whole
//! aligned vectors, into the other of the column's two places. The head of a column is repeated after its end, so
//! that a vector which wraps around is one load.

use super::{CORE_ROWS, Code, Edge, MAX_CORE_COLUMNS, MAX_LANES, MAX_LIFTING, Matrix, PUNCTURED_COLUMNS};

/// Bytes in a place: a column, and a vector that starts at its end.
const PLACE: usize = MAX_LIFTING + MAX_LANES;
/// Bytes in all places.
pub(super) const PLACES: usize = 2 * MAX_CORE_COLUMNS * PLACE;

/// Where a column is: its byte `i` holds bit `(i + rotation) % Z`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Column {
    place: usize,
    rotation: usize,
}

impl Column {
    /// Where the columns are before the first iteration.
    pub fn first() -> [Self; MAX_CORE_COLUMNS] {
        std::array::from_fn(|column| Self {
            place: 2 * column,
            rotation: 0,
        })
    }

    /// The address of a bit, which is taken modulo `z` if it is below `2 * z`.
    #[inline(always)]
    pub fn address(self, bit: usize, z: usize) -> usize {
        // Below `z` the difference wraps around to a huge number, so this is a remainder without a division.
        let wrap = |index: usize| index.min(index.wrapping_sub(z));
        self.place * PLACE + wrap(wrap(bit) + z - self.rotation)
    }
}

/// The addresses of one iteration. The kernel relies on their bounds: a vector from any read address lies within one
/// place, and so do a column and one more vector from any write address.
#[derive(Debug)]
pub(super) struct Pass {
    /// By row, vector and edge.
    pub reads: Vec<u16>,
    /// By row and edge.
    pub writes: Vec<u16>,
    /// Where it leaves the columns.
    pub columns: [Column; MAX_CORE_COLUMNS],
}

/// The start of the first iteration, up to the row after which something is known of every punctured bit.
#[derive(Debug)]
pub(super) struct Opening {
    pub rows: usize,
    /// Where those rows leave the columns.
    pub columns: [Column; MAX_CORE_COLUMNS],
}

/// The plan for a code and a choice of its rows.
///
/// The decoder calls `select` for each code block and `advance` for each iteration. The code blocks of a TB mostly
/// share one plan, so it is kept until the code or the rows change.
#[derive(Debug)]
pub(super) struct Schedule {
    pub matrix: Matrix,
    /// The rows that take part, in their order and as a set.
    pub rows: Vec<usize>,
    chosen: u64,
    /// The first iteration, and the two that take turns after it. They are planned when first needed.
    pub passes: [Pass; 3],
    pub opening: Opening,
    /// How many of `passes` have been planned.
    planned: usize,
    /// The bytes in a vector.
    width: usize,
}

impl Schedule {
    /// For vectors of `width` bytes.
    pub fn new(width: usize) -> Self {
        let pass = |_| Pass {
            reads: Vec::with_capacity(Matrix::MAX_EDGES * MAX_LIFTING / width),
            writes: Vec::with_capacity(Matrix::MAX_EDGES),
            columns: Column::first(),
        };
        Self {
            matrix: Matrix::new(),
            rows: Vec::with_capacity(64),
            chosen: 0,
            passes: [0, 1, 2].map(pass),
            opening: Opening {
                rows: 0,
                columns: Column::first(),
            },
            planned: 0,
            width,
        }
    }

    /// Bit `n` of `chosen` says that row `n` takes part.
    pub fn select(&mut self, code: Code, chosen: u64) {
        if (self.matrix.code, self.chosen) == (Some(code), chosen) {
            return;
        }
        self.matrix.select(code);
        self.chosen = chosen;
        self.planned = 0;
        self.rows.clear();
        self.rows
            .extend((0..code.rows().len()).filter(|row| chosen >> row & 1 == 1));
        // Rows with few edges, and few to punctured bits, have the most to tell. Asking them first saves iterations.
        let cost = |edge: &Edge| {
            if usize::from(edge.column) < PUNCTURED_COLUMNS {
                5
            } else {
                1
            }
        };
        self.rows
            .sort_unstable_by_key(|&row| (self.matrix.row(row).iter().map(cost).sum::<u32>(), row));
    }

    /// The pass that follows `last`, or the first.
    pub fn advance(&mut self, last: Option<usize>, z: usize) -> usize {
        let next = last.map_or(0, |last| last % 2 + 1);
        if next == self.planned {
            self.plan(last.map_or_else(Column::first, |last| self.passes[last].columns), z);
        }
        next
    }

    /// Plans the next pass, which finds the columns at `columns`. The first pass also sets `opening`.
    fn plan(&mut self, mut columns: [Column; MAX_CORE_COLUMNS], z: usize) {
        let pass = &mut self.passes[self.planned];
        pass.reads.clear();
        pass.writes.clear();
        // This has a bit for each punctured column of which nothing is known yet.
        let mut unknown: u32 = if self.planned == 0 {
            (1 << PUNCTURED_COLUMNS) - 1
        } else {
            0
        };
        for (done, &row) in (1..).zip(&self.rows) {
            let edges = self.matrix.row(row);
            for start in (0..z).step_by(self.width) {
                let read = |edge: &Edge| columns[usize::from(edge.column)].address(usize::from(edge.shift) + start, z);
                pass.reads.extend(edges.iter().map(|edge| read(edge) as u16));
            }
            for edge in edges {
                let column = &mut columns[usize::from(edge.column)];
                *column = Column {
                    place: column.place ^ 1,
                    rotation: edge.shift.into(),
                };
                pass.writes.push((column.place * PLACE) as u16);
            }
            if unknown != 0 {
                // The parity of the last row may have been received only in part.
                let is_whole = row < CORE_ROWS || self.chosen >> row > 1;
                // A row reveals a punctured column only if that is the only unknown one among its edges.
                let unknown_in_row = edges.iter().fold(0, |columns, edge| columns | 1 << edge.column) & unknown;
                unknown ^= if is_whole && unknown_in_row.is_power_of_two() {
                    unknown_in_row
                } else {
                    0
                };
                self.opening = Opening { rows: done, columns };
            }
        }
        pass.columns = columns;
        self.planned += 1;
    }
}
