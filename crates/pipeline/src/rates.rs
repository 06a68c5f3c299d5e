//! The sample rates that suit NR.

use ferrue_nr::Numerology;
use ferrue_phy::ofdm::fft_size;
use ferrue_radio::{Pacing, Radio};

/// The usual ones, each of which has quick transforms at both spacings.
pub(crate) const RATES_HZ: [f64; 10] = [
    3.84e6, 7.68e6, 11.52e6, 15.36e6, 23.04e6, 30.72e6, 46.08e6, 61.44e6, 92.16e6, 122.88e6,
];

/// The part of its rate that a radio's filters leave flat.
pub(crate) const USABLE: f64 = 0.83;

/// The lowest usual rate that carries this bandwidth.
pub(crate) fn rate_for(width_hz: f64) -> f64 {
    RATES_HZ
        .into_iter()
        .find(|rate| rate * USABLE >= width_hz)
        .unwrap_or(RATES_HZ[RATES_HZ.len() - 1])
}

/// Resamples a radio whose rate gives no whole FFT size, unless a lock-step gNB waits for its uplink.
pub(crate) fn suited(radio: Radio) -> Radio {
    let rate_hz = radio.description.rate_hz;
    let pacing = radio.description.pacing;
    if fft_size(Numerology::KHZ_30, rate_hz).is_ok() || (pacing == Pacing::LockStep && radio.transmitter.is_some()) {
        return radio;
    }
    let usual = RATES_HZ.into_iter().find(|&usual| usual > rate_hz);
    radio.resampled(usual.unwrap_or((rate_hz / 30.72e6).ceil() * 30.72e6))
}
