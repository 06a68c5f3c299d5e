//! Splits where a block appears into where it truly is and the radio's error.
//!
//! At 20 ppm the error spans several points of the channel raster, so the nearest one will not do. But the phase term
//! of TS 38.211 5.4 shows the oscillator's true frequency modulo the symbol rate, and few points agree with that.

use ferrue_nr::band::{arfcn_to_hz, gscn, nearest_arfcn};

/// The largest error of a radio's oscillator that is considered, and a usual one.
const MAX_ERROR: f64 = 25e-6;
const USUAL_ERROR: f64 = 10e-6;

/// What it costs a point not to be on the synchronisation raster, in the unit of squared standard deviations.
const OFF_RASTER: f64 = 6.0;

pub(super) struct Observed {
    /// Where the block is in the samples.
    pub offset_hz: f64,
    /// The oscillator's frequency, but for a multiple of `lo_period_hz`.
    pub lo_hz: f64,
    pub lo_period_hz: f64,
    /// The standard deviation of `offset_hz`, which is far less exact than `lo_hz`.
    pub error_hz: f64,
}

pub(super) struct Named {
    /// The block's point on the raster, if the radio's frequency is known.
    pub nominal_hz: Option<f64>,
    pub lo_hz: f64,
    pub centre_hz: f64,
    pub cfo_hz: f64,
}

impl Observed {
    /// The oscillator's frequency if the block is at `nominal_hz`, and the standard deviations by which that misses.
    fn fit(&self, nominal_hz: f64) -> (f64, f64) {
        let implied = nominal_hz - self.offset_hz;
        let lo_hz = self.lo_hz + ((implied - self.lo_hz) / self.lo_period_hz).round() * self.lo_period_hz;
        (lo_hz, (implied - lo_hz).abs() / self.error_hz)
    }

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

pub(super) fn name(observed: &Observed, radio_hz: Option<f64>) -> Named {
    let Some(radio_hz) = radio_hz else {
        // Phases repeat every 1.92 MHz, so any such stretch of each raster stands in for all of it.
        let stand_in = observed.likeliest((360_000..361_920).chain(640_000..640_384), |_| 0.0);
        let lo_hz = observed.fit(stand_in).0;
        let cfo_hz = observed.offset_hz - (observed.offset_hz / 5e3).round() * 5e3;
        return Named {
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
    let centre_hz = if miss < 3.0 {
        nominal_hz
    } else {
        lo_hz + observed.offset_hz
    };
    Named {
        nominal_hz: Some(nominal_hz),
        lo_hz,
        centre_hz,
        cfo_hz: radio_hz + (centre_hz - lo_hz) - nominal_hz,
    }
}
