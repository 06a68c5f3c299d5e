//! What SNOW 3G and ZUC share: a register of sixteen stages, which gives a word of keystream at each clock.

use zeroize::Zeroize;

/// The stages of the LFSR.
pub(super) const STAGES: usize = 16;

/// The bytes of keystream that one turn of the register gives.
pub(super) const TURN_BYTES: usize = 4 * STAGES;

/// A linear feedback shift register whose words stay in place.
///
/// At clock `t`, stage `i` is in cell `(t + i) % 16`. The generators run whole turns of sixteen clocks, so every index
/// is known at compile time.
pub(super) struct Lfsr(pub(super) [u32; STAGES]);

impl Lfsr {
    #[inline(always)]
    pub(super) fn stage(&self, clock: usize, stage: usize) -> u32 {
        self.0[(clock + stage) % STAGES]
    }

    /// Drops stage 0, and makes `word` stage 15 of the next clock.
    #[inline(always)]
    pub(super) fn shift_in(&mut self, clock: usize, word: u32) {
        self.0[clock % STAGES] = word;
    }

    /// Makes clock 1 the start of a turn.
    pub(super) fn restart_after_one_clock(&mut self) {
        self.0.rotate_left(1);
    }
}

impl Drop for Lfsr {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

/// Makes the array of what `$body` gives at each clock of a turn. The compiler does not unroll so long a loop itself.
macro_rules! each_clock {
    ($clock:ident => $body:expr) => {
        each_clock!($clock => $body; 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($clock:ident => $body:expr; $($value:literal)*) => {
        [$({
            let $clock = $value;
            $body
        }),*]
    };
}

pub(super) use each_clock;

/// Adds keystream to `data`, the most significant byte of each word first.
pub(super) fn add(data: &mut [u8], mut next_turn: impl FnMut() -> [u32; STAGES]) {
    for chunk in data.chunks_mut(TURN_BYTES) {
        let keystream = next_turn().map(u32::to_be_bytes);
        for (byte, key) in chunk.iter_mut().zip(keystream.as_flattened()) {
            *byte ^= key;
        }
    }
}

/// Up to [`TURN_BYTES`] of a message, filled up with zeros.
#[inline(always)]
pub(super) fn padded(chunk: &[u8]) -> [u8; TURN_BYTES] {
    if let Ok(whole) = chunk.try_into() {
        return whole;
    }
    let mut bytes = [0; TURN_BYTES];
    bytes[..chunk.len()].copy_from_slice(chunk);
    bytes
}
