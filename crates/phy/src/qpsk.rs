//! What the PBCH and the PDCCH share: QPSK, and a channel estimate that is good enough for it.

use ferrue_nr::Numerology;

use crate::Cf32;

/// The most subcarriers that are estimated at once: an SS/PBCH block.
const MAX_WIDTH: usize = 240;

/// The subcarriers in 420 kHz, over which a delay spread of 300 ns leaves the channel nearly the same.
pub(crate) fn reach(numerology: Numerology) -> usize {
    (28 >> numerology.mu()).max(5)
}

/// Fills `channel` from `pilots`, each a subcarrier and what was received there divided by what was sent. The weights
/// form a triangle of `reach` subcarriers to each side.
pub(crate) fn estimate(reach: usize, pilots: impl Iterator<Item = (usize, Cf32)>, channel: &mut [Cf32]) {
    let weights = &mut [0.0; MAX_WIDTH][..channel.len()];
    channel.fill(Cf32::ZERO);
    for (subcarrier, pilot) in pilots {
        for k in subcarrier.saturating_sub(reach - 1)..(subcarrier + reach).min(channel.len()) {
            let weight = (reach - k.abs_diff(subcarrier)) as f32;
            channel[k] += pilot * weight;
            weights[k] += weight;
        }
    }
    channel.iter_mut().zip(weights).for_each(|(sum, weight)| *sum /= weight.max(1.0));
}

/// The QPSK symbol of two bits (TS 38.211 5.1.3).
pub(crate) fn symbol(&[first, second]: &[u8; 2]) -> Cf32 {
    Cf32::new(1.0 - 2.0 * f32::from(first), 1.0 - 2.0 * f32::from(second)) * std::f32::consts::FRAC_1_SQRT_2
}
