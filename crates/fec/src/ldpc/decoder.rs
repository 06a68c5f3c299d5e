//! The decoder: its iterations, and the decision after each.

#[cfg(target_arch = "x86_64")]
use super::lanes::{Avx2, Avx512};
use super::lanes::{Lanes, Portable};
use super::layer::{Beliefs, Layer};
use super::{CORE_ROWS, Code, MAX_CODEWORD_BITS, MAX_LANES, MAX_LIFTING, MAX_MESSAGE_BYTES, Matrix};
use crate::cpu::Level;
#[cfg(target_arch = "x86_64")]
use crate::cpu::Simd;

/// A layered min-sum decoder on 8-bit soft bits, for any code. It does not allocate, and every level gives the same
/// result.
///
/// ```
/// use ferrue_fec::cpu::Level;
/// use ferrue_fec::ldpc::{Code, Decoder, Encoder, Graph};
///
/// let code = Code::new(Graph::Two, 8).unwrap();
/// let mut encoder = Encoder::new(Level::best());
/// let soft: Vec<i8> = encoder.encode(code, b"ten bytes!", 200).iter().map(|&bit| 20 - 40 * bit as i8).collect();
///
/// let mut decoder = Decoder::new(Level::best());
/// decoder.start(code, &soft, code.message_bits());
/// (0..3).for_each(|_| decoder.iterate());
/// assert_eq!(decoder.decide(), Some(&b"ten bytes!"[..]));
/// ```
#[derive(Debug)]
pub struct Decoder {
    level: Level,
    matrix: Matrix,
    beliefs: Beliefs,
    /// The input in every column, the punctured ones too. Once loaded, the message columns serve the decision.
    soft: Vec<i8>,
    /// Bit `n` says that row `n` takes part: a row whose own parity was not received has nothing to tell.
    rows: u64,
    fresh: bool,
    used_bits: usize,
    message: Vec<u8>,
}

/// Calls a method with the vector type of the decoder's level.
macro_rules! at_level {
    ($this:ident.$method:ident($($argument:expr),*)) => {
        match $this.level.simd() {
            #[cfg(target_arch = "x86_64")]
            Simd::Avx512 => $this.level.vectorise(#[inline(always)] || $this.$method::<Avx512>($($argument),*)),
            #[cfg(target_arch = "x86_64")]
            Simd::Avx2 => $this.level.vectorise(#[inline(always)] || $this.$method::<Avx2>($($argument),*)),
            _ => $this.$method::<Portable>($($argument),*),
        }
    };
}

impl Decoder {
    /// A decoder that uses the instructions of `level`.
    pub fn new(level: Level) -> Self {
        Self {
            level,
            matrix: Matrix::new(),
            beliefs: Beliefs::new(),
            soft: vec![0; MAX_CODEWORD_BITS + 2 * MAX_LIFTING + MAX_LANES],
            rows: 0,
            fresh: true,
            used_bits: 0,
            message: vec![0; MAX_MESSAGE_BYTES + 8],
        }
    }

    /// Takes the soft bits of the start of a codeword, whose message has `used_bits` bits before its fillers.
    pub fn start(&mut self, code: Code, soft: &[i8], used_bits: usize) {
        let (z, punctured) = (code.lifting, code.punctured_bits());
        let soft = &soft[..soft.len().min(code.codeword_bits())];
        let columns = (punctured + soft.len()).div_ceil(z).max(code.core_columns());
        self.used_bits = used_bits.min(code.message_bits());
        self.soft[..punctured].fill(0);
        self.soft[punctured..][..soft.len()].copy_from_slice(soft);
        self.soft[punctured + soft.len()..columns * z].fill(0);
        self.soft[self.used_bits..code.message_bits()].fill(i8::MAX);

        let received = |column: &usize| self.soft[column * z..][..z].iter().any(|&soft| soft != 0);
        let extension = (code.core_columns()..columns).filter(received).map(|column| column - code.message_columns());
        self.rows = (0..CORE_ROWS).chain(extension).fold(0, |rows, row| rows | 1 << row);
        self.fresh = true;
        self.matrix.select(code);
        at_level!(self.load(code));
    }

    /// Runs one iteration.
    pub fn iterate(&mut self) {
        if let Some(code) = self.matrix.code {
            at_level!(self.sweep(code));
            self.fresh = false;
        }
    }

    /// The likeliest message without its fillers, packed, unless nothing is known about one of its bits.
    pub fn decide(&mut self) -> Option<&[u8]> {
        let code = self.matrix.code?;
        at_level!(self.pack(code)).then(|| &self.message[..self.used_bits.div_ceil(8)])
    }

    #[inline(always)]
    fn load<V: Lanes>(&mut self, code: Code) {
        self.beliefs.load::<V>(&self.soft, code.core_columns(), code.lifting);
    }

    #[inline(always)]
    fn sweep<V: Lanes>(&mut self, code: Code) {
        let mut rows = self.rows;
        while rows != 0 {
            let row = rows.trailing_zeros() as usize;
            rows &= rows - 1;
            self.beliefs.update::<V>(&Layer {
                edges: self.matrix.row(row),
                first_edge: self.matrix.row_starts[row],
                parity: (row >= CORE_ROWS).then(|| &self.soft[(code.message_columns() + row) * code.lifting..]),
                fresh: self.fresh,
            });
        }
    }

    /// Packs the signs of the beliefs into `message`, and says whether none of them is zero.
    #[inline(always)]
    fn pack<V: Lanes>(&mut self, code: Code) -> bool {
        // The columns of a small code are shorter than a vector, whose overhang must spare the parity after them.
        let after = code.core_columns() * code.lifting;
        let spared = V::read(&self.soft[after..]);
        self.beliefs.unload::<V>(code.message_columns(), &mut self.soft);
        V::splat(1).write(&mut self.soft[self.used_bits..]);
        let mut weakest = V::splat(1);
        for start in (0..self.used_bits).step_by(V::WIDTH) {
            let beliefs = V::read(&self.soft[start..]);
            weakest = weakest.min(beliefs);
            self.message[start / 8..][..8].copy_from_slice(&beliefs.signs().to_le_bytes());
        }
        spared.write(&mut self.soft[after..]);
        weakest.sub(V::splat(1)).signs() == 0
    }
}
