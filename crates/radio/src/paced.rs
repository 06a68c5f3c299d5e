//! Holds a simulated radio to the wall clock.

use std::time::{Duration, Instant};

use crate::{Error, Faults, Pacing, Radio, Received, Receiver, Sample};

struct Paced {
    receiver: Box<dyn Receiver>,
    rate_hz: f64,
    /// When the first samples were read, and their timestamp.
    start: Option<(Instant, i64)>,
}

impl Radio {
    /// Makes each read wait until the wall clock has reached its last sample, as on a clocked radio.
    #[must_use]
    pub fn paced(mut self) -> Self {
        self.description.pacing = Pacing::Clocked;
        self.receiver = Box::new(Paced {
            receiver: self.receiver,
            rate_hz: self.description.rate_hz,
            start: None,
        });
        self
    }
}

impl Receiver for Paced {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        let received = self.receiver.read(buffers)?;
        if let Received::Samples { timestamp, count } = received {
            let (start, first) = *self.start.get_or_insert_with(|| (Instant::now(), timestamp));
            let due = Duration::try_from_secs_f64((timestamp + count as i64 - first) as f64 / self.rate_hz);
            std::thread::sleep(due.unwrap_or_default().saturating_sub(start.elapsed()));
        }
        Ok(received)
    }

    fn faults(&self) -> Faults {
        self.receiver.faults()
    }
}
