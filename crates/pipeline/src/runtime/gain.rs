//! Automatic gain control. It moves the gain seldom and in large steps, since each step may cost a few slots.

use std::sync::atomic::Ordering;

use ferrue_nr::SampleTime;
use ferrue_phy::Cf32;
use ferrue_radio::Receiver;

use super::source::SampleBlock;
use super::threads::Threads;
use crate::Fault;

/// Levels of the strongest symbol, in dBFS. Above the highest, the peaks of OFDM begin to clip.
const HIGHEST: f32 = -10.0;
const TARGET: f32 = -20.0;
const LOWEST: f32 = -32.0;

/// Here a converter of 12 bits no longer carries 256QAM.
const TOO_LOW: f32 = -50.0;

/// A silent band says nothing of how strong a cell will be.
const LARGEST_RISE_DB: f32 = 20.0;

/// In seconds: how long a level must stay low before the gain rises. Each spans two SSB periods: the 20 ms that a search
/// assumes, and the longest that a cell may have.
const WINDOW_WHILE_SEARCHING: f64 = 0.045;
const WINDOW_IN_A_CELL: f64 = 0.34;

/// In seconds: how long the samples may still be from before a step.
const SETTLING: f64 = 3e-3;

/// Fewer samples than this do not show a level.
pub(crate) const LEAST_SAMPLES: usize = 128;

/// The power of the samples without their mean, which is the converter's own and does not follow the gain.
pub(crate) fn power(samples: &[Cf32]) -> f32 {
    let squares = mean(samples, |x| Cf32::new(x.re * x.re, x.im * x.im));
    (squares.re + squares.im - mean(samples, |x| x).norm_sqr()).max(0.0)
}

/// Eight running sums, so that the compiler can use vectors.
fn mean(samples: &[Cf32], of: impl Fn(Cf32) -> Cf32) -> Cf32 {
    let chunks = samples.as_chunks::<8>().0;
    let add = |sum: [Cf32; 8], chunk: &[Cf32; 8]| std::array::from_fn(|n| sum[n] + of(chunk[n]));
    chunks.iter().fold([Cf32::ZERO; 8], add).iter().sum::<Cf32>() / (8 * chunks.len()).max(1) as f32
}

/// The change of gain that a strongest symbol of this power calls for.
pub(crate) fn correction_db(power: f32) -> Option<f64> {
    let dbfs = 10.0 * power.log10();
    (!(LOWEST..=HIGHEST).contains(&dbfs)).then(|| (TARGET - dbfs).min(LARGEST_RISE_DB).into())
}

/// Keeps the converter in its range, and undoes its own steps in the samples: later stages see one level throughout.
pub(crate) struct GainControl {
    rate_hz: f64,
    changed_db: f64,
    scale: f32,
    /// The power of the strongest block of samples from the time `since` on.
    strongest: f32,
    since: Option<SampleTime>,
    is_settling: bool,
}

impl GainControl {
    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz,
            changed_db: 0.0,
            scale: 1.0,
            strongest: 0.0,
            since: None,
            is_settling: false,
        }
    }

    pub fn follow(&mut self, block: &mut SampleBlock, radio: &mut dyn Receiver, threads: &Threads) {
        let count = block.count;
        let scale = self.scale;
        // This is negative while the samples may still be from before the last step.
        let watched = (block.time - *self.since.get_or_insert(block.time)) as f64 / self.rate_hz;
        block.has_new_gain = watched >= 0.0 && std::mem::take(&mut self.is_settling);
        // In TDD the receiver hears our own transmitter.
        if watched >= 0.0 && count >= LEAST_SAMPLES && block.time > threads.carrier.sending_until() {
            let powers = block.antennas.iter().map(|samples| power(&samples[..count]));
            self.strongest = powers.fold(self.strongest, f32::max);
        }
        if scale != 1.0 {
            for samples in &mut block.antennas {
                for sample in &mut samples[..count] {
                    *sample *= scale;
                }
            }
        }
        let window = if threads.carrier.is_cell_known() {
            WINDOW_IN_A_CELL
        } else {
            WINDOW_WHILE_SEARCHING
        };
        // A level that is too high is acted on at once, since it clips.
        if watched > window || 10.0 * self.strongest.log10() > HIGHEST {
            self.step(block.time, radio, threads);
        }
    }

    fn step(&mut self, now: SampleTime, radio: &mut dyn Receiver, threads: &Threads) {
        let strongest = std::mem::take(&mut self.strongest);
        self.since = Some(now + (SETTLING * self.rate_hz) as i64);
        let Some(wanted_db) = correction_db(strongest) else {
            return;
        };
        let changed_db = radio.change_gain(wanted_db);
        // The gain is at its limit. A level that is only somewhat low is no fault.
        if changed_db == 0.0 && (wanted_db < 0.0 || 10.0 * strongest.log10() < TOO_LOW) {
            threads.metrics.count(
                if wanted_db < 0.0 {
                    Fault::Clipping
                } else {
                    Fault::LowLevel
                },
                1,
            );
        }
        self.changed_db += changed_db;
        self.is_settling |= changed_db != 0.0;
        self.scale = 10f64.powf(-self.changed_db / 20.0) as f32;
        threads
            .metrics
            .gain
            .store((self.changed_db * 100.0).round() as i64, Ordering::Relaxed);
    }
}
