//! Works out an SSB's true frequency and the error of the radio's oscillator, from where the SSB appears.
//!
//! At 20 ppm the error spans several points of the channel raster, so the nearest one will not do. But the phase term
//! of TS 38.211 5.4 shows the oscillator's true frequency modulo the symbol rate, and few points agree with that.

use std::ops::Range;

use ferrue_nr::band::{arfcn_to_hz, gscn, nearest_arfcn};

/// The largest error of a radio's oscillator that is considered, and a usual one.
const MAX_ERROR: f64 = 25e-6;
const USUAL_ERROR: f64 = 10e-6;

/// The cost of an NR-ARFCN that is not on the synchronisation raster, in squared standard deviations.
const OFF_RASTER: f64 = 6.0;

/// The ranges of NR-ARFCNs that are tried if the radio's frequency is not known: one with steps of 5 kHz, one of 15
/// kHz.
const STAND_INS: [Range<u32>; 2] = [360_000..361_920, 640_000..640_384];

/// What the samples show of an SSB's frequency.
pub(super) struct Observed {
    /// Where the SSB is in the samples.
    pub offset_hz: f64,
    /// The oscillator's frequency, but for a multiple of `lo_period_hz`.
    pub lo_hz: f64,
    pub lo_period_hz: f64,
    /// The standard deviation of `offset_hz`, which is far less exact than `lo_hz`.
    pub error_hz: f64,
}

/// The likeliest explanation of what was observed.
pub(super) struct Resolved {
    /// The SSB's point on the raster, if the radio's frequency is known.
    pub nominal_hz: Option<f64>,
    /// The oscillator's true frequency, and the SSB's on the same scale.
    pub lo_hz: f64,
    pub centre_hz: f64,
    /// How much higher the SSB appears than the radio's nominal frequency says.
    pub cfo_hz: f64,
}

impl Observed {
    /// The oscillator's frequency if the SSB is at `nominal_hz`, and the standard deviations by which that misses.
    fn fit(&self, nominal_hz: f64) -> (f64, f64) {
        let implied = nominal_hz - self.offset_hz;
        let lo_hz = self.lo_hz + ((implied - self.lo_hz) / self.lo_period_hz).round() * self.lo_period_hz;
        (lo_hz, (implied - lo_hz).abs() / self.error_hz)
    }

    /// The frequency of the likeliest of `arfcns`. `prior` gives the cost of a frequency in squared standard
    /// deviations.
    fn likeliest(&self, arfcns: impl Iterator<Item = u32>, prior: impl Fn(f64) -> f64) -> f64 {
        let cost = |&arfcn: &u32| {
            let hz = arfcn_to_hz(arfcn);
            self.fit(hz).1.powi(2) + prior(hz) + if gscn(arfcn).is_some() { 0.0 } else { OFF_RASTER }
        };
        arfcns
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .map_or(0.0, arfcn_to_hz)
    }
}

/// Explains what was observed by a radio whose nominal frequency is `radio_hz`, if that is known.
pub(super) fn resolve(observed: &Observed, radio_hz: Option<f64>) -> Resolved {
    let Some(radio_hz) = radio_hz else {
        // Phases repeat every 1.92 MHz, so a short range of each raster stands in for all of it.
        let stand_in = observed.likeliest(STAND_INS.into_iter().flatten(), |_| 0.0);
        let lo_hz = observed.fit(stand_in).0;
        let cfo_hz = observed.offset_hz - (observed.offset_hz / 5e3).round() * 5e3;
        return Resolved {
            nominal_hz: None,
            lo_hz,
            centre_hz: lo_hz + observed.offset_hz,
            cfo_hz,
        };
    };
    // Echoes bend the estimate of the offset by more than the noise does.
    let observed = Observed {
        error_hz: observed.error_hz.max(0.02 * observed.lo_period_hz),
        ..*observed
    };
    let seen = radio_hz + observed.offset_hz;
    let reach = MAX_ERROR * radio_hz + 3.0 * observed.error_hz;
    let prior = |hz: f64| ((hz - seen) / (USUAL_ERROR * radio_hz + observed.error_hz)).powi(2);
    let nominal_hz = observed.likeliest(nearest_arfcn(seen - reach)..=nearest_arfcn(seen + reach), prior);
    let (lo_hz, miss) = observed.fit(nominal_hz);
    // If even the best point misses by three standard deviations, the SSB is left where it was seen.
    let centre_hz = if miss < 3.0 {
        nominal_hz
    } else {
        lo_hz + observed.offset_hz
    };
    Resolved {
        nominal_hz: Some(nominal_hz),
        lo_hz,
        centre_hz,
        cfo_hz: radio_hz + (centre_hz - lo_hz) - nominal_hz,
    }
}
