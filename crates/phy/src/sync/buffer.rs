//! The samples that are still needed.

use ferrue_fec::cpu::{Aligned, Level};
use ferrue_nr::SampleTime;

use crate::Cf32;
use crate::floats::{Complexes, Floats, LANES, at_level};

/// A stretch of the radio's stream on each antenna, and the constant offset that the radio adds to it.
pub struct SampleBuffer {
    channels: Vec<Channel>,
    capacity: usize,
    /// The time of each channel's sample 0.
    base: SampleTime,
    /// The samples before this one are no longer needed.
    first: usize,
    /// Nor have those from this one on come yet.
    used: usize,
}

#[derive(Clone)]
struct Channel {
    samples: Aligned<Cf32>,
    dc: DcEstimate,
}

impl SampleBuffer {
    /// An empty buffer for `capacity` samples on each antenna.
    pub fn new(antennas: usize, capacity: usize) -> Self {
        let channel = |_| Channel {
            samples: Aligned::mapped(capacity),
            dc: DcEstimate::default(),
        };
        Self {
            channels: (0..antennas.max(1)).map(channel).collect(),
            capacity,
            base: SampleTime(0),
            first: 0,
            used: 0,
        }
    }

    /// How many antennas it has.
    pub fn antennas(&self) -> usize {
        self.channels.len()
    }

    /// The time of the oldest sample.
    pub fn start(&self) -> SampleTime {
        self.base + self.first as i64
    }

    /// The time after the newest sample.
    pub fn end(&self) -> SampleTime {
        self.base + self.used as i64
    }

    /// Appends the samples from `time` on. What it holds is dropped if they do not follow it, and its oldest part if
    /// they do not fit.
    pub fn push<'a>(&mut self, time: SampleTime, antennas: impl Iterator<Item = &'a [Cf32]> + Clone) {
        let count = antennas.clone().next().map_or(0, <[Cf32]>::len);
        let excess = count.saturating_sub(self.capacity);
        if time != self.end() || excess > 0 {
            self.base = time + excess as i64;
            self.first = 0;
            self.used = 0;
        }
        let count = count - excess;
        self.discard_before(self.end() + (count as i64 - self.capacity as i64));
        // Moving a short remainder to the front keeps the stream within the processor's cache.
        let held = self.first..self.used;
        if self.used + count > self.capacity || self.first > 4 * held.len() {
            self.channels
                .iter_mut()
                .for_each(|channel| channel.samples.copy_within(held.clone(), 0));
            self.base = self.start();
            self.first = 0;
            self.used = held.len();
        }
        for (channel, samples) in self.channels.iter_mut().zip(antennas) {
            channel
                .dc
                .learn(&samples[excess..], &mut channel.samples[self.used..][..count]);
        }
        self.used += count;
    }

    /// Lets go of the samples before `time`.
    pub fn discard_before(&mut self, time: SampleTime) {
        self.first = (time.clamp(self.start(), self.end()) - self.base) as usize;
    }

    /// `count` samples from `time` on, if it holds them all.
    pub fn get(&self, antenna: usize, time: SampleTime, count: usize) -> Option<&[Cf32]> {
        let offset = usize::try_from(time - self.start()).ok()?;
        self.held(antenna).get(offset..offset.checked_add(count)?)
    }

    /// Learns the constant offsets anew, as a change of the receiver's gain calls for.
    pub fn forget_dc(&mut self) {
        self.channels
            .iter_mut()
            .for_each(|channel| channel.dc = DcEstimate::default());
    }

    /// The constant offset of an antenna, or zero while none stands out.
    pub fn dc(&self, antenna: usize) -> Cf32 {
        self.channels[antenna].dc.value()
    }

    /// The mean power of the samples that it holds on an antenna.
    pub fn power(&self, antenna: usize) -> f64 {
        let samples = self.held(antenna);
        let energy = |chunk: &[Cf32]| f64::from(at_level!(Level::best(), energy(chunk)));
        samples.chunks(4096).map(energy).sum::<f64>() / samples.len().max(1) as f64
    }

    pub(super) fn held(&self, antenna: usize) -> &[Cf32] {
        &self.channels[antenna].samples[self.first..self.used]
    }
}

/// The mean of the stream. It is taken over stretches of a fixed length, so that it does not depend on how the radio
/// cuts the stream, and their scatter tells an offset from the signal on the subcarrier at 0 Hz.
#[derive(Clone, Copy, Default)]
struct DcEstimate {
    partial: Cf32,
    filled: usize,
    stretches: f32,
    mean: Cf32,
    scatter: f32,
}

impl DcEstimate {
    const STRETCH: usize = 4096;
    const MEMORY: f32 = 1024.0;

    /// It copies the samples on its way through them.
    fn learn(&mut self, mut samples: &[Cf32], mut to: &mut [Cf32]) {
        while !samples.is_empty() {
            let (now, later) = samples.split_at(samples.len().min(Self::STRETCH - self.filled));
            self.partial += at_level!(Level::best(), copy_and_sum(now, to));
            self.filled += now.len();
            samples = later;
            to = &mut to[now.len()..];
            if self.filled < Self::STRETCH {
                return;
            }
            let deviation = std::mem::take(&mut self.partial) / Self::STRETCH as f32 - self.mean;
            self.filled = 0;
            if deviation.norm_sqr().is_finite() {
                self.stretches = (self.stretches + 1.0).min(Self::MEMORY);
                self.mean += deviation / self.stretches;
                self.scatter += (deviation.norm_sqr() - self.scatter) / self.stretches;
            }
        }
    }

    fn value(&self) -> Cf32 {
        if self.mean.norm_sqr() * self.stretches > 9.0 * self.scatter {
            self.mean
        } else {
            Cf32::ZERO
        }
    }
}

#[inline(always)]
fn copy_and_sum<V: Floats>(samples: &[Cf32], to: &mut [Cf32]) -> Cf32 {
    let (chunks, rest) = samples.as_chunks::<LANES>();
    let (to_chunks, to_rest) = to[..samples.len()].as_chunks_mut();
    let mut sum = Complexes::<V>::splat(Cf32::ZERO);
    for (chunk, to) in chunks.iter().zip(to_chunks) {
        *to = *chunk;
        sum = sum + Complexes::load(chunk);
    }
    to_rest.copy_from_slice(rest);
    sum.sum() + rest.iter().sum::<Cf32>()
}

#[inline(always)]
fn energy<V: Floats>(samples: &[Cf32]) -> f32 {
    let (chunks, rest) = samples.as_chunks::<LANES>();
    let mut sum = V::splat(0.0);
    for chunk in chunks {
        sum = sum + Complexes::<V>::load(chunk).norm_sqr();
    }
    sum.sum() + rest.iter().map(Cf32::norm_sqr).sum::<f32>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_the_newest_samples_and_starts_again_after_a_gap() {
        let ramp: Vec<_> = (0..30).map(|n| Cf32::from(n as f32)).collect();
        let mut buffer = SampleBuffer::new(1, 16);
        for start in [0, 10, 20] {
            buffer.push(SampleTime(100 + start as i64), [&ramp[start..][..10]].into_iter());
        }
        assert_eq!(buffer.get(0, SampleTime(114), 16), Some(&ramp[14..]));
        assert_eq!(buffer.get(0, SampleTime(113), 2), None);
        buffer.push(SampleTime(131), [&ramp[..4]].into_iter());
        assert_eq!((buffer.start(), buffer.end()), (SampleTime(131), SampleTime(135)));
        buffer.push(SampleTime(135), [&ramp[..]].into_iter());
        assert_eq!((buffer.start(), buffer.held(0)), (SampleTime(149), &ramp[14..]));
    }
}
