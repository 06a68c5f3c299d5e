//! Measurements of a radio itself: whether it keeps time, its level, and the delay of its transmitter.

use std::f32::consts::PI;
use std::time::Instant;

use crate::{Error, MAX_CHANNELS, Pacing, Radio, Received, Sample};

/// The most samples of each antenna in one read.
const READ_SAMPLES: usize = 4096;

/// A sample counts as clipped if its I or Q is above this share of full scale.
const CLIPPING_LEVEL: f32 = 0.98;

/// The share of the received energy that a pattern must account for to count as found.
const MIN_PATTERN_SHARE: f32 = 0.1;

/// What a radio delivered when it was read for a while.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Survey {
    /// Samples of each antenna.
    pub samples: u64,
    /// Samples that the timestamps skipped.
    pub lost: u64,
    /// The time that this took on the host's clock.
    pub seconds: f64,
    /// The mean power on the first antenna, where full scale is 1.
    pub power: f64,
    /// Samples of the first antenna that reached full scale.
    pub clipped: u64,
}

/// Reads a radio that is only being measured. It writes silence to a lock-step peer, which would otherwise stop.
struct SampleReader<'a> {
    radio: &'a mut Radio,
    scratch: [Vec<Sample>; MAX_CHANNELS],
}

impl<'a> SampleReader<'a> {
    fn new(radio: &'a mut Radio) -> Self {
        Self {
            radio,
            scratch: std::array::from_fn(|_| vec![Sample::ZERO; READ_SAMPLES]),
        }
    }

    /// Up to `max_count` samples of the first antenna with their timestamp, or `None` at the end of the stream.
    fn next(&mut self, max_count: usize) -> Result<Option<(i64, &[Sample])>, Error> {
        let description = self.radio.description;
        loop {
            let mut buffers = self
                .scratch
                .each_mut()
                .map(|scratch| &mut scratch[..max_count.min(READ_SAMPLES)]);
            match self.radio.receiver.read(&mut buffers[..description.rx_channels])? {
                Received::Samples { timestamp, count } => {
                    if let (Pacing::LockStep, Some(transmitter)) = (description.pacing, &mut self.radio.transmitter) {
                        // An empty write fills the uplink with silence up to its timestamp.
                        transmitter.write(
                            timestamp + count as i64,
                            &[&[][..]; MAX_CHANNELS][..description.tx_channels],
                        )?;
                    }
                    return Ok(Some((timestamp, &self.scratch[0][..count])));
                }
                Received::Idle => {}
                Received::Silent(silence) => return Err(Error::Device(silence.to_string())),
                Received::End => return Ok(None),
            }
        }
    }
}

impl Radio {
    /// Reads this many seconds of samples, or to the end of a recording.
    pub fn survey(&mut self, air_seconds: f64) -> Result<Survey, Error> {
        let wanted = (air_seconds * self.description.rate_hz) as u64;
        let mut reader = SampleReader::new(self);
        let mut survey = Survey::default();
        let mut next = None;
        let mut start = None;
        while survey.samples < wanted
            && let Some((timestamp, samples)) = reader.next(READ_SAMPLES)?
        {
            survey.seconds = start.get_or_insert_with(Instant::now).elapsed().as_secs_f64();
            survey.lost += (timestamp - next.unwrap_or(timestamp)) as u64;
            next = Some(timestamp + samples.len() as i64);
            survey.samples += samples.len() as u64;
            survey.power += f64::from(samples.iter().map(Sample::norm_sqr).sum::<f32>());
            survey.clipped += samples
                .iter()
                .filter(|sample| sample.re.abs().max(sample.im.abs()) > CLIPPING_LEVEL)
                .count() as u64;
        }
        survey.power /= survey.samples.max(1) as f64;
        Ok(survey)
    }

    /// Appends the next `count` samples of the first antenna, or as many as a recording still has. Samples that are
    /// lost among them are zeros.
    pub fn capture(&mut self, count: usize, samples: &mut Vec<Sample>) -> Result<(), Error> {
        let mut reader = SampleReader::new(self);
        let end = samples.len() + count;
        let mut next = None;
        while samples.len() < end
            && let Some((timestamp, read)) = reader.next(end - samples.len())?
        {
            let lost = timestamp - next.replace(timestamp + read.len() as i64).unwrap_or(timestamp);
            samples.resize(end.min(samples.len() + lost as usize), Sample::ZERO);
            samples.extend(&read[..read.len().min(end - samples.len())]);
        }
        Ok(())
    }

    /// Transmits a chirp, and tells how many samples after its timestamp it came back: `None` if it did not. This
    /// needs a cable and an attenuator from the transmit port to the receive port.
    pub fn echo_delay(&mut self) -> Result<Option<i64>, Error> {
        const CHIRP_SAMPLES: usize = 1024;
        /// The largest delay that is looked for, either way.
        const MAX_DELAY_SAMPLES: usize = 2048;
        /// How far ahead of the receiver the chirp is written, so that it is not late.
        const LEAD_SECONDS: f64 = 0.02;
        // It sweeps the middle 80 % of the sampled band.
        let chirp: Vec<_> = (0..CHIRP_SAMPLES)
            .map(|n| Sample::cis(0.8 * PI * (n * n) as f32 / CHIRP_SAMPLES as f32 - 0.8 * PI * n as f32) * 0.3)
            .collect();
        let description = self.description;
        let mut reader = SampleReader::new(self);
        let Some((now, _)) = reader.next(READ_SAMPLES)? else {
            return Ok(None);
        };
        // Only a real radio has a path from its transmitter back to its receiver.
        if description.pacing != Pacing::Clocked {
            return Ok(None);
        }
        let Some(transmitter) = &mut reader.radio.transmitter else {
            return Ok(None);
        };
        let sent = now + (LEAD_SECONDS * description.rate_hz) as i64;
        transmitter.write(sent, &[chirp.as_slice(); MAX_CHANNELS][..description.tx_channels])?;
        transmitter.end_burst()?;

        let mut received = vec![Sample::ZERO; CHIRP_SAMPLES + 2 * MAX_DELAY_SAMPLES];
        while let Some((timestamp, samples)) = reader.next(READ_SAMPLES)?
            && timestamp < sent + (CHIRP_SAMPLES + MAX_DELAY_SAMPLES) as i64
        {
            for (place, sample) in (timestamp - sent + MAX_DELAY_SAMPLES as i64..).zip(samples) {
                if let Some(to) = usize::try_from(place).ok().and_then(|place| received.get_mut(place)) {
                    *to = *sample;
                }
            }
        }
        Ok(locate(&chirp, &received).map(|place| place as i64 - MAX_DELAY_SAMPLES as i64))
    }
}

/// Where `pattern` begins in `samples`, if it accounts for [`MIN_PATTERN_SHARE`] of the energy there.
fn locate(pattern: &[Sample], samples: &[Sample]) -> Option<usize> {
    let energy = |samples: &[Sample]| samples.iter().map(Sample::norm_sqr).sum::<f32>();
    let correlation = |window: &[Sample]| {
        window
            .iter()
            .zip(pattern)
            .map(|(a, b)| a * b.conj())
            .sum::<Sample>()
            .norm_sqr()
    };
    let (place, peak) = samples
        .windows(pattern.len())
        .map(correlation)
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(&b.1))?;
    (peak > MIN_PATTERN_SHARE * energy(pattern) * energy(&samples[place..place + pattern.len()])).then_some(place)
}
