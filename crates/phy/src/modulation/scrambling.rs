//! The scrambling sequence of a codeword, as a word for each modulation symbol.

use ferrue_fec::cpu::Aligned;

use crate::Gold;

/// Symbols whose bits are worked out together, and so the most that are known before they are asked for.
const BATCH: usize = 32;

/// The scrambling bits of each modulation symbol, worked out as far as they have been asked for.
///
/// A UE's sequence is the same in every slot, so the words are kept until the sequence or the modulation changes.
#[derive(Debug)]
pub(super) struct Scrambling {
    /// The sequence at its start, and after the `known` symbols.
    start: Gold,
    next: Gold,
    qm: usize,
    known: usize,
    words: Aligned<u16>,
}

impl Scrambling {
    /// For codewords of up to `symbols` modulation symbols.
    pub fn new(symbols: usize) -> Self {
        Self {
            start: Gold::new(0),
            next: Gold::new(0),
            qm: 0,
            known: 0,
            words: Aligned::mapped(symbols + 2 * BATCH),
        }
    }

    /// Chooses the sequence and the modulation of the next codeword.
    pub fn select(&mut self, sequence: Gold, qm: usize) {
        if (&self.start, self.qm) != (&sequence, qm) {
            self.start = sequence.clone();
            self.next = sequence;
            self.qm = qm;
            self.known = 0;
        }
    }

    /// The words of at least the first `count` symbols. Each starts with its symbol's `QM` bits.
    #[inline(always)]
    pub fn words<const QM: usize>(&mut self, count: usize) -> &[u16] {
        // The generator gives up to 64 bits at a time, and a power of two of symbols divides the batch.
        let at_once = 1 << (64 / QM).ilog2();
        let end = count.next_multiple_of(BATCH).max(self.known);
        for words in self.words[self.known..end].chunks_exact_mut(at_once) {
            let bits = self.next.take(at_once * QM);
            for (n, four) in words.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                *four = [0, 1, 2, 3].map(|symbol| (bits >> ((4 * n + symbol) * QM)) as u16);
            }
        }
        self.known = end;
        &self.words
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check<const QM: usize>(scrambling: &mut Scrambling, c_init: u32, count: usize) {
        let mut sequence = Gold::new(c_init);
        scrambling.select(sequence.clone(), QM);
        let words = &scrambling.words::<QM>(count)[..count];
        assert!(
            words
                .iter()
                .all(|&word| u64::from(word) % (1 << QM) == sequence.take(QM)),
            "{c_init} {count}"
        );
    }

    #[test]
    fn kept_words_grow_and_give_way_to_another_sequence_or_modulation() {
        let mut scrambling = Scrambling::new(300);
        for count in [45, 300, 7].into_iter() {
            check::<6>(&mut scrambling, 1, count);
        }
        check::<6>(&mut scrambling, 2, 100);
        check::<10>(&mut scrambling, 2, 100);
        check::<2>(&mut scrambling, 2, 299);
    }
}
