//! The encoder. Each bit has a byte lane to itself, so that a cyclic shift is an offset and a sum is a vector XOR.

use super::{CORE_ROWS, Code, Edge, MAX_CODEWORD_BITS, MAX_CORE_COLUMNS, MAX_LANES, MAX_LIFTING, Matrix};
use crate::cpu::Level;

/// A core column is held twice in a row, which makes each of its shifts a slice.
type Doubled = [u8; 2 * MAX_LIFTING + MAX_LANES];

/// Encodes code blocks of any code without allocating.
///
/// Keep one and call [`encode`](Self::encode) for each code block. It works out only as many parity columns as are
/// asked for, and is quickest when the code stays the same from one call to the next.
#[derive(Debug)]
pub struct Encoder {
    level: Level,
    matrix: Matrix,
    core: Vec<Doubled>,
    /// Every column, the punctured ones too.
    bits: Vec<u8>,
}

impl Encoder {
    /// An encoder that uses the instructions of `level`.
    pub fn new(level: Level) -> Self {
        let bits = vec![0; MAX_CODEWORD_BITS + 2 * MAX_LIFTING + MAX_LANES];
        Self {
            level,
            matrix: Matrix::new(),
            core: vec![[0; _]; MAX_CORE_COLUMNS],
            bits,
        }
    }

    /// The first `length` bits of the codeword, or all if it has fewer, one in each byte.
    ///
    /// `message` is packed with its first bit in the top of its first byte. The bits that it lacks are fillers.
    pub fn encode(&mut self, code: Code, message: &[u8], length: usize) -> &[u8] {
        let end = code.punctured_bits() + length.min(code.codeword_bits());
        self.matrix.select(code);
        self.level.vectorise(
            #[inline(always)]
            || {
                self.unpack(code, message);
                self.solve_core(code);
                for column in code.core_columns()..end.div_ceil(code.lifting) {
                    let edges = self.matrix.row(column - code.message_columns());
                    sum(
                        &self.core,
                        edges.iter(),
                        code.lifting,
                        &mut self.bits[column * code.lifting..],
                    );
                }
            },
        );
        &self.bits[code.punctured_bits()..end]
    }

    /// Spreads the message to one bit in each byte, with zeros for the fillers.
    #[inline(always)]
    fn unpack(&mut self, code: Code, message: &[u8]) {
        let bits = &mut self.bits[..code.message_bits().next_multiple_of(8)];
        bits.fill(0);
        for (eight, &byte) in bits.as_chunks_mut::<8>().0.iter_mut().zip(message) {
            // The product holds eight copies of the byte, nine bits apart, so each byte gets the next lower bit at its
            // top.
            *eight = (u64::from(byte).wrapping_mul(0x8040_2010_0804_0201) >> 7 & 0x0101_0101_0101_0101).to_le_bytes();
        }
        (0..code.message_columns()).for_each(|column| self.double(code, column));
    }

    /// Works out the four parity columns of the core rows.
    ///
    /// In the sum of those rows, all parity cancels except one shifted copy of the first parity column, so that sum
    /// gives this column. Rows 0 to 2 then give one more column each.
    #[inline(always)]
    fn solve_core(&mut self, code: Code) {
        let first = code.message_columns();
        let z = code.lifting;
        let edges = &self.matrix.edges[..self.matrix.row_starts[CORE_ROWS]];
        // Two of the column's three shifts are equal and cancel, both in the sum and in this XOR.
        let shift = edges
            .iter()
            .filter(|edge| usize::from(edge.column) == first)
            .fold(0, |odd, edge| odd ^ edge.shift);
        sum(
            &self.core,
            edges.iter().filter(|edge| usize::from(edge.column) < first),
            z,
            &mut self.bits[first * z..],
        );
        self.bits[first * z..][..z].rotate_right(shift.into());
        self.double(code, first);
        for column in first + 1..code.core_columns() {
            let known = self
                .matrix
                .row(column - first - 1)
                .iter()
                .filter(|edge| usize::from(edge.column) < column);
            sum(&self.core, known, z, &mut self.bits[column * z..]);
            self.double(code, column);
        }
    }

    /// Copies a finished column into `core`, twice in a row.
    fn double(&mut self, code: Code, column: usize) {
        let bits = &self.bits[column * code.lifting..][..code.lifting];
        self.core[column]
            .chunks_exact_mut(code.lifting)
            .take(2)
            .for_each(|half| half.copy_from_slice(bits));
    }
}

/// Writes the sum of the shifted columns to the first `z` bytes of `out`, and spoils up to a vector after them.
#[inline(always)]
fn sum<'a>(core: &[Doubled], edges: impl Iterator<Item = &'a Edge> + Clone, z: usize, out: &mut [u8]) {
    for start in (0..z).step_by(MAX_LANES) {
        let mut total = [0; MAX_LANES];
        for edge in edges.clone() {
            let bits = &core[usize::from(edge.column)][usize::from(edge.shift) + start..][..MAX_LANES];
            for lane in 0..MAX_LANES {
                total[lane] ^= bits[lane];
            }
        }
        out[start..][..MAX_LANES].copy_from_slice(&total);
    }
}
