//! White Gaussian noise at a fraction of the cost of drawing each sample.

use ferrue_phy::Cf32;
use rand::Rng;
use rand::rngs::SmallRng;
use rand_distr::StandardNormal;

const POOL_SAMPLES: usize = 1 << 15;
const RUN_SAMPLES: usize = 128;

/// A source of noise. It draws a pool of Gaussian samples once. Each run of noise is then the sum of two runs from the
/// pool, taken at random places and with random signs.
pub(super) struct Noise {
    pool: Vec<Cf32>,
    random: SmallRng,
}

impl Noise {
    pub(super) fn new(rms: f32, mut random: SmallRng) -> Self {
        let mut draw = || random.sample::<f32, _>(StandardNormal);
        let mut pool: Vec<_> = (0..POOL_SAMPLES + RUN_SAMPLES)
            .map(|_| Cf32::new(draw(), draw()))
            .collect();
        let power = pool.iter().map(Cf32::norm_sqr).sum::<f32>() / pool.len() as f32;
        // Two runs are added, so each gets half the power.
        pool.iter_mut().for_each(|value| *value *= rms / (2.0 * power).sqrt());
        Self { pool, random }
    }

    pub(super) fn add_to(&mut self, samples: &mut [Cf32]) {
        for run in samples.chunks_mut(RUN_SAMPLES) {
            let mut draw = || {
                let start = self.random.random_range(0..POOL_SAMPLES);
                let sign = if self.random.random() { 1.0 } else { -1.0 };
                (&self.pool[start..], sign)
            };
            let (first, a) = draw();
            let (second, b) = draw();
            run.iter_mut()
                .zip(first)
                .zip(second)
                .for_each(|((sample, first), second)| *sample += first * a + second * b);
        }
    }
}
