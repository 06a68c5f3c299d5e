//! Samples in memory as a radio.

use std::sync::Arc;

use crate::{Description, Error, Pacing, Radio, Received, Receiver, Sample};

struct Memory {
    antennas: Arc<[Vec<Sample>]>,
    /// The index of the next sample to be read.
    next: usize,
}

impl Radio {
    /// A radio that gives the samples of each antenna from timestamp 0 on, and ends with the shortest.
    pub fn from_samples(rate_hz: f64, frequency_hz: Option<f64>, antennas: Arc<[Vec<Sample>]>) -> Self {
        let mut description = Description::new(rate_hz, frequency_hz, antennas.len(), Pacing::LockStep);
        description.length = antennas.iter().map(|samples| samples.len() as u64).min();
        Self::new(description, Memory { antennas, next: 0 })
    }
}

impl Receiver for Memory {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        let left = self
            .antennas
            .iter()
            .map(|samples| samples.len() - self.next)
            .min()
            .unwrap_or(0);
        let first = self.next;
        let count = left.min(buffers[0].len());
        for (buffer, samples) in buffers.iter_mut().zip(self.antennas.iter()) {
            buffer[..count].copy_from_slice(&samples[first..first + count]);
        }
        self.next += count;
        Ok(if count == 0 {
            Received::End
        } else {
            Received::Samples {
                timestamp: first as i64,
                count,
            }
        })
    }
}
