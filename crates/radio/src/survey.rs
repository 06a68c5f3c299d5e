//! Measurements of a radio itself: whether it keeps time, its level, and the delay of its transmitter.

use std::f32::consts::PI;
use std::time::Instant;

use crate::{Error, MAX_CHANNELS, Pacing, Radio, Received, Sample};

const BLOCK: usize = 4096;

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

/// Reads block by block, and keeps a lock-step peer going with silence.
struct Listener<'a> {
    radio: &'a mut Radio,
    blocks: [Vec<Sample>; MAX_CHANNELS],
}

impl<'a> Listener<'a> {
    fn new(radio: &'a mut Radio) -> Self {
        Self {
            radio,
            blocks: std::array::from_fn(|_| vec![Sample::ZERO; BLOCK]),
        }
    }

    /// The next samples of the first antenna with their timestamp, or `None` at the end.
    fn next(&mut self, most: usize) -> Result<Option<(i64, &[Sample])>, Error> {
        let description = self.radio.description;
        loop {
            let mut buffers = self.blocks.each_mut().map(|block| &mut block[..most.min(BLOCK)]);
            match self.radio.receiver.read(&mut buffers[..description.rx_channels])? {
                Received::Samples { timestamp, count } => {
                    if let (Pacing::LockStep, Some(transmitter)) = (description.pacing, &mut self.radio.transmitter) {
                        transmitter.write(
                            timestamp + count as i64,
                            &[&[][..]; MAX_CHANNELS][..description.tx_channels],
                        )?;
                    }
                    return Ok(Some((timestamp, &self.blocks[0][..count])));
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
        let mut listener = Listener::new(self);
        let mut survey = Survey::default();
        let mut next = None;
        let mut start = None;
        while survey.samples < wanted
            && let Some((timestamp, samples)) = listener.next(BLOCK)?
        {
            survey.seconds = start.get_or_insert_with(Instant::now).elapsed().as_secs_f64();
            survey.lost += (timestamp - next.unwrap_or(timestamp)) as u64;
            next = Some(timestamp + samples.len() as i64);
            survey.samples += samples.len() as u64;
            survey.power += f64::from(samples.iter().map(Sample::norm_sqr).sum::<f32>());
            survey.clipped += samples
                .iter()
                .filter(|sample| sample.re.abs().max(sample.im.abs()) > 0.98)
                .count() as u64;
        }
        survey.power /= survey.samples.max(1) as f64;
        Ok(survey)
    }

    /// Appends the next `count` samples of the first antenna, or as many as a recording still has. Samples that are
    /// lost among them are zeros.
    pub fn capture(&mut self, count: usize, samples: &mut Vec<Sample>) -> Result<(), Error> {
        let mut listener = Listener::new(self);
        let end = samples.len() + count;
        let mut next = None;
        while samples.len() < end
            && let Some((timestamp, block)) = listener.next(end - samples.len())?
        {
            let lost = timestamp - next.replace(timestamp + block.len() as i64).unwrap_or(timestamp);
            samples.resize(end.min(samples.len() + lost as usize), Sample::ZERO);
            samples.extend(&block[..block.len().min(end - samples.len())]);
        }
        Ok(())
    }

    /// Transmits a chirp, and tells how many samples after its timestamp it came back: `None` if it did not. This
    /// needs a cable and an attenuator from the transmit port to the receive port.
    pub fn echo_delay(&mut self) -> Result<Option<i64>, Error> {
        const LENGTH: usize = 1024;
        /// The largest delay that is looked for, either way.
        const REACH: usize = 2048;
        /// In seconds: how far ahead the chirp is written.
        const NOTICE: f64 = 0.02;
        let chirp: Vec<_> = (0..LENGTH)
            .map(|n| Sample::cis(0.8 * PI * (n * n) as f32 / LENGTH as f32 - 0.8 * PI * n as f32) * 0.3)
            .collect();
        let description = self.description;
        let mut listener = Listener::new(self);
        let (Some((now, _)), true) = (listener.next(BLOCK)?, description.pacing == Pacing::Clocked) else {
            return Ok(None);
        };
        let Some(transmitter) = &mut listener.radio.transmitter else {
            return Ok(None);
        };
        let sent = now + (NOTICE * description.rate_hz) as i64;
        transmitter.write(sent, &[chirp.as_slice(); MAX_CHANNELS][..description.tx_channels])?;
        transmitter.end_burst()?;

        let mut heard = vec![Sample::ZERO; LENGTH + 2 * REACH];
        while let Some((timestamp, samples)) = listener.next(BLOCK)?
            && timestamp < sent + (LENGTH + REACH) as i64
        {
            for (place, sample) in (timestamp - sent + REACH as i64..).zip(samples) {
                usize::try_from(place)
                    .ok()
                    .and_then(|place| heard.get_mut(place))
                    .into_iter()
                    .for_each(|to| *to = *sample);
            }
        }
        Ok(locate(&chirp, &heard).map(|place| place as i64 - REACH as i64))
    }
}

/// Where `pattern` begins in `samples`, if it makes up a good part of the power there.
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
    (peak > 0.1 * energy(pattern) * energy(&samples[place..place + pattern.len()])).then_some(place)
}
