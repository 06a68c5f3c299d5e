//! The tapped delay lines of TS 38.101-4 annex B.

use std::f64::consts::TAU;
use std::str::FromStr;

use ferrue_phy::Cf32;
use num_complex::Complex64;
use rand::Rng;
use rand::rngs::SmallRng;
use serde::Deserialize;

use super::{Ends, Impairments, amplitude};
use crate::error::{Error, within};

/// Tables B.2.1.1-2 to B.2.1.1-4: the delay of each tap in ns, and its power in dB.
#[rustfmt::skip]
const PROFILES: [(&str, [u16; 12], [f32; 12]); 3] = [
    ("TDLA30", [0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290],
        [-15.5, 0.0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11.0, -16.2, -16.6, -26.2]),
    ("TDLB100", [0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480],
        [0.0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1]),
    ("TDLC300", [0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595],
        [-6.9, 0.0, -7.7, -2.5, -2.4, -9.9, -8.0, -6.6, -7.1, -13.0, -14.2, -16.0]),
];

/// The rays that make up one Rayleigh tap.
const RAYS: usize = 24;

/// How far the fastest ray rotates in one step.
const STEP_RADIANS: f64 = 0.02;

/// A delay profile and a maximum Doppler shift in Hz, named as in the standard: `TDLA30-10`, `TDLB100-400`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Fading {
    profile: usize,
    doppler_hz: f64,
}

impl FromStr for Fading {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let parsed = name.split_once('-').and_then(|(profile, doppler)| {
            let profile = PROFILES
                .iter()
                .position(|known| known.0.eq_ignore_ascii_case(profile))?;
            Some(Self {
                profile,
                doppler_hz: doppler.parse().ok()?,
            })
        });
        let hint = "give TDLA30, TDLB100 or TDLC300 and the Doppler shift in Hz, as in TDLA30-10";
        let fading = parsed.ok_or_else(|| Error::new(format!("{name:?} is no fading profile: {hint}")))?;
        within("the Doppler shift", fading.doppler_hz, 0.0..=5000.0).map(|()| fading)
    }
}

impl TryFrom<String> for Fading {
    type Error = Error;

    fn try_from(name: String) -> Result<Self, Error> {
        name.parse()
    }
}

/// One ray of a tap: its present value, and the rotation that its Doppler shift gives it in one step.
struct Ray {
    value: Complex64,
    rotation: Complex64,
}

/// The taps between every pair of antennas. The filter calls [`step`](Self::step) as time passes, and then reads the
/// new [`gains`](Self::gains).
pub(super) struct Taps {
    /// The delay of each tap, in samples.
    pub(super) delays: Vec<f64>,
    /// The samples between two calls of `step`. It is infinite without a Doppler shift.
    pub(super) step_samples: f64,
    inputs: usize,
    /// By receive antenna, transmit antenna and tap.
    rays: Vec<Vec<Ray>>,
}

impl Taps {
    pub(super) fn new(impairments: &Impairments, ends: Ends, random: &mut SmallRng) -> Self {
        // Each tap's delay in seconds and its amplitude. The powers of a fading profile add up to 1.
        let mut profile: Vec<(f64, f32)> = impairments.fading.map_or(vec![(0.0, 1.0)], |fading| {
            let (_, delays, powers) = PROFILES[fading.profile];
            let total = powers
                .iter()
                .map(|&db| amplitude(db.into()).powi(2))
                .sum::<f32>()
                .sqrt();
            delays
                .iter()
                .zip(powers)
                .map(|(&ns, db)| (f64::from(ns) * 1e-9, amplitude(db.into()) / total))
                .collect()
        });
        let fading_taps = if impairments.fading.is_some() { profile.len() } else { 0 };
        if let Some(echo) = impairments.echo {
            profile.push((echo.delay_us * 1e-6, amplitude(echo.gain_db)));
        }
        let mut rays = Vec::new();
        for (output, input) in (0..ends.outputs).flat_map(|output| (0..ends.inputs).map(move |input| (output, input))) {
            // B.1: orthogonal columns, which are [1, 1] and [j, -j] with two antennas at each end.
            let cycles = input as f64 * (0.25 + output as f64 / ends.inputs.max(ends.outputs) as f64);
            let steady = |gain: f32| {
                vec![Ray {
                    value: Complex64::from_polar(gain.into(), TAU * cycles),
                    rotation: Complex64::ONE,
                }]
            };
            let taps = profile.iter().enumerate();
            rays.extend(taps.map(|(tap, &(_, gain))| {
                if tap < fading_taps {
                    rayleigh(gain, random)
                } else {
                    steady(gain)
                }
            }));
        }
        let doppler_hz = impairments.fading.map_or(0.0, |fading| fading.doppler_hz);
        let delays = profile.iter().map(|(seconds, _)| seconds * ends.rate_hz).collect();
        Self {
            delays,
            step_samples: STEP_RADIANS / (TAU * doppler_hz) * ends.rate_hz,
            inputs: ends.inputs,
            rays,
        }
    }

    pub(super) fn step(&mut self) {
        for ray in self.rays.iter_mut().flatten() {
            ray.value *= ray.rotation;
        }
    }

    /// The present gain of each tap between two antennas.
    pub(super) fn gains(&self, output: usize, input: usize) -> impl Iterator<Item = Cf32> {
        let taps = self
            .rays
            .chunks(self.delays.len())
            .nth(output * self.inputs + input)
            .unwrap_or_default();
        taps.iter().map(|rays| {
            rays.iter()
                .map(|ray| Cf32::new(ray.value.re as f32, ray.value.im as f32))
                .sum()
        })
    }
}

/// A Rayleigh tap as rays with random phases from all directions, which give the classical Doppler spectrum.
fn rayleigh(gain: f32, random: &mut SmallRng) -> Vec<Ray> {
    let ray = |index: usize| Ray {
        value: Complex64::from_polar(f64::from(gain) / (RAYS as f64).sqrt(), TAU * random.random::<f64>()),
        rotation: Complex64::cis(
            STEP_RADIANS * (TAU / 2.0 * (index as f64 + random.random::<f64>()) / RAYS as f64).cos(),
        ),
    };
    (0..RAYS).map(ray).collect()
}
