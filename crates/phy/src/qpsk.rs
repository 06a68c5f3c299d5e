//! What the PBCH and the PDCCH share: QPSK, and a channel estimate that is good enough for it.

use arrayvec::ArrayVec;
use ferrue_nr::Numerology;

use crate::Cf32;

/// The most subcarriers that are estimated at once: an SS/PBCH block.
const MAX_WIDTH: usize = 240;

/// Those that are worked on side by side.
const LANES: usize = 12;

/// The subcarriers in 420 kHz, over which a delay spread of 300 ns leaves the channel nearly the same.
pub(crate) fn reach(numerology: Numerology) -> usize {
    (28 >> numerology.mu()).max(5)
}

/// Fills `channel` from `pilots`, each a subcarrier and what was received there divided by what was sent. The weights
/// form a triangle of `reach` subcarriers to each side.
pub(crate) fn estimate(reach: usize, pilots: impl Iterator<Item = (usize, Cf32)>, channel: &mut [Cf32]) {
    let mut sums = ArrayVec::<[[f32; LANES]; 3], { MAX_WIDTH / LANES }>::new();
    sums.extend(channel.chunks(LANES).map(|_| [[0.0; LANES]; 3]));
    for (subcarrier, pilot) in pilots {
        let groups = sums.iter_mut().enumerate().take((subcarrier + reach).div_ceil(LANES));
        for (group, [re, im, weights]) in groups.skip(subcarrier.saturating_sub(reach) / LANES) {
            let distance = (group * LANES) as i32 - subcarrier as i32;
            for lane in 0..LANES {
                let weight = reach as f32 - (distance as f32 + lane as f32).abs();
                let weight = if weight > 0.0 { weight } else { 0.0 };
                re[lane] += pilot.re * weight;
                im[lane] += pilot.im * weight;
                weights[lane] += weight;
            }
        }
    }
    for (channel, [re, im, weights]) in channel.chunks_mut(LANES).zip(&sums) {
        let shares = weights.map(|weight| weight.max(1.0).recip());
        channel.iter_mut().enumerate().for_each(|(lane, value)| *value = Cf32::new(re[lane], im[lane]) * shares[lane]);
    }
}

/// The QPSK symbol of two bits (TS 38.211 5.1.3).
pub(crate) fn symbol(&[first, second]: &[u8; 2]) -> Cf32 {
    Cf32::new(1.0 - 2.0 * f32::from(first), 1.0 - 2.0 * f32::from(second)) * std::f32::consts::FRAC_1_SQRT_2
}
