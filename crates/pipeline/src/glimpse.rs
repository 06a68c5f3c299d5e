//! Pictures of the signal for people. The stages drop small pieces into queues that never make them wait, and the slow
//! side does the rest.

use std::f32::consts::PI;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrayvec::ArrayVec;
use crossbeam::queue::ArrayQueue;
use ferrue_phy::Cf32;
use rustfft::{Fft, FftPlanner};

use crate::{Faults, Latency};

/// The samples of one snippet, and so the bins of the spectrum.
pub(crate) const BINS: usize = 128;

const POINTS: usize = 1024;

/// How the UE is doing. An [`Observer`](crate::Observer) gets one ten times a second, and one at the end.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Glimpse {
    /// The length of all that the radio has given.
    pub air_seconds: f64,
    /// The sample rate, which the spectrum spans.
    pub rate_hz: f64,
    /// How far gain control has moved the receive gain.
    pub gain_db: f64,
    /// The faults so far.
    pub faults: Faults,
    /// The stages' latencies so far.
    pub stages: [Latency; 4],
    /// With [`Settings::pictures`](crate::Settings::pictures): the mean power on the first antenna from the lowest
    /// frequency to the highest, as the dBFS that a band full of it would have.
    pub spectrum_dbfs: Vec<f32>,
    /// With the same: equalised values of the largest PDSCH that was looked at, and the SINR of each. They are of one
    /// symbol and layer, from the lowest subcarrier up.
    pub elements: Vec<(Cf32, f32)>,
}

type Elements = ArrayVec<(Cf32, f32), POINTS>;

pub(crate) struct Pieces {
    pub is_on: bool,
    pub snippets: ArrayQueue<[Cf32; BINS]>,
    wants_elements: AtomicBool,
    elements: ArrayQueue<Elements>,
}

impl Pieces {
    pub fn new(is_on: bool) -> Self {
        Self {
            is_on,
            snippets: ArrayQueue::new(256),
            wants_elements: is_on.into(),
            elements: ArrayQueue::new(2),
        }
    }

    /// Takes some of about `count` elements, if the slow side has asked.
    pub fn offer<I: Iterator<Item = (Cf32, f32)>>(&self, count: usize, elements: impl FnOnce() -> I) {
        if self.wants_elements.load(Ordering::Relaxed) && self.wants_elements.swap(false, Ordering::Relaxed) {
            let finite = elements()
                .step_by(count.div_ceil(POINTS).max(1))
                .filter(|(value, _)| value.is_finite());
            let _ = self.elements.push(finite.take(POINTS).collect());
        }
    }
}

/// The slow side's half.
pub(crate) struct Painter {
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<Cf32>,
    energy: [f32; BINS],
    snippets: u32,
    elements: Elements,
}

impl Painter {
    pub fn new() -> Self {
        let fft = FftPlanner::new().plan_fft_forward(BINS);
        let scratch = vec![Cf32::ZERO; fft.get_inplace_scratch_len()];
        Self {
            fft,
            scratch,
            energy: [0.0; BINS],
            snippets: 0,
            elements: Elements::new(),
        }
    }

    pub fn gather(&mut self, pieces: &Pieces) {
        while let Some(snippet) = pieces.snippets.pop() {
            let hann = |n: usize| (PI * n as f32 / BINS as f32).sin().powi(2);
            let mut bins: [Cf32; BINS] = std::array::from_fn(|n| snippet[n] * hann(n));
            self.fft.process_with_scratch(&mut bins, &mut self.scratch);
            bins.rotate_left(BINS / 2);
            self.energy
                .iter_mut()
                .zip(bins)
                .for_each(|(sum, bin)| *sum += bin.norm_sqr());
            self.snippets += 1;
        }
        if let Some(elements) = pieces
            .elements
            .pop()
            .filter(|elements| elements.len() >= self.elements.len())
        {
            self.elements = elements;
        }
        pieces.wants_elements.store(pieces.is_on, Ordering::Relaxed);
    }

    /// Moves what has been gathered into `glimpse`, which keeps a picture of which there is no newer one.
    pub fn paint(&mut self, glimpse: &mut Glimpse) {
        if self.snippets > 0 {
            // A Hann window passes three eighths of the power.
            let scale = 8.0 / 3.0 / (BINS as f32 * std::mem::take(&mut self.snippets) as f32);
            let dbfs = |energy: &mut f32| (10.0 * (std::mem::take(energy) * scale).log10()).clamp(-200.0, 200.0);
            glimpse.spectrum_dbfs = self.energy.iter_mut().map(dbfs).collect();
        }
        if !self.elements.is_empty() {
            glimpse.elements = self.elements.take().to_vec();
        }
    }
}
