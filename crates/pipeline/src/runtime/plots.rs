//! Pictures of the signal for people. The stages drop a few samples and REs into queues that never make them wait, and the slow
//! side does the rest.

use std::f32::consts::PI;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrayvec::ArrayVec;
use crossbeam::queue::ArrayQueue;
use ferrue_phy::Cf32;
use rustfft::{Fft, FftPlanner};

use crate::Snapshot;

/// The samples of one snippet, and so the bins of the spectrum.
const BINS: usize = 128;

/// The most REs in a constellation.
const POINTS: usize = 1024;

/// Equalised REs, each with its SINR.
type Constellation = ArrayVec<(Cf32, f32), POINTS>;

/// The stages' half: what they have offered, until the [`PlotBuilder`] takes it. What finds a queue full is left out.
pub(crate) struct PlotQueues {
    is_on: AtomicBool,
    snippets: ArrayQueue<[Cf32; BINS]>,
    /// The slow side asks for one constellation at a time, so that the workers seldom pay for one.
    wants_constellation: AtomicBool,
    constellations: ArrayQueue<Constellation>,
}

impl PlotQueues {
    pub fn new(is_on: bool) -> Self {
        Self {
            is_on: is_on.into(),
            snippets: ArrayQueue::new(256),
            wants_constellation: is_on.into(),
            constellations: ArrayQueue::new(2),
        }
    }

    pub fn is_on(&self) -> bool {
        self.is_on.load(Ordering::Relaxed)
    }

    pub fn switch(&self, is_on: bool) {
        self.is_on.store(is_on, Ordering::Relaxed);
    }

    pub fn offer_snippet(&self, samples: &[Cf32; BINS]) {
        let _ = self.snippets.push(*samples);
    }

    /// Takes an even choice of about `count` REs, if the slow side has asked.
    pub fn offer_constellation<I: Iterator<Item = (Cf32, f32)>>(&self, count: usize, res: impl FnOnce() -> I) {
        // The load spares most calls the swap, which would take the cache line from the other workers.
        if self.wants_constellation.load(Ordering::Relaxed) && self.wants_constellation.swap(false, Ordering::Relaxed) {
            let finite = res()
                .step_by(count.div_ceil(POINTS).max(1))
                .filter(|(value, _)| value.is_finite());
            let _ = self.constellations.push(finite.take(POINTS).collect());
        }
    }
}

/// The slow side's half. It calls [`Self::gather`] often, and [`Self::draw`] for each snapshot.
pub(super) struct PlotBuilder {
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<Cf32>,
    /// The sum over so many snippets.
    energy: [f32; BINS],
    snippets: u32,
    /// The largest since the last snapshot.
    constellation: Constellation,
}

impl PlotBuilder {
    pub fn new() -> Self {
        let fft = FftPlanner::new().plan_fft_forward(BINS);
        let scratch = vec![Cf32::ZERO; fft.get_inplace_scratch_len()];
        Self {
            fft,
            scratch,
            energy: [0.0; BINS],
            snippets: 0,
            constellation: Constellation::new(),
        }
    }

    pub fn gather(&mut self, queues: &PlotQueues) {
        while let Some(snippet) = queues.snippets.pop() {
            let hann = |n: usize| (PI * n as f32 / BINS as f32).sin().powi(2);
            let mut bins: [Cf32; BINS] = std::array::from_fn(|n| snippet[n] * hann(n));
            self.fft.process_with_scratch(&mut bins, &mut self.scratch);
            bins.rotate_left(BINS / 2);
            for (sum, bin) in self.energy.iter_mut().zip(bins) {
                *sum += bin.norm_sqr();
            }
            self.snippets += 1;
        }
        if let Some(constellation) = queues.constellations.pop()
            && constellation.len() >= self.constellation.len()
        {
            self.constellation = constellation;
        }
        queues.wants_constellation.store(queues.is_on(), Ordering::Relaxed);
    }

    /// Moves what has been gathered into `snapshot`, which keeps a picture of which there is no newer one.
    pub fn draw(&mut self, snapshot: &mut Snapshot) {
        if self.snippets > 0 {
            // A Hann window passes three eighths of the power.
            let scale = 8.0 / 3.0 / (BINS as f32 * self.snippets as f32);
            let dbfs = |energy: &f32| (10.0 * (energy * scale).log10()).clamp(-200.0, 200.0);
            snapshot.spectrum_dbfs = self.energy.iter().map(dbfs).collect();
            self.energy = [0.0; BINS];
            self.snippets = 0;
        }
        if !self.constellation.is_empty() {
            snapshot.elements = self.constellation.take().to_vec();
        }
    }
}
