//! Records what passes through a radio, without letting the disk hold up a clocked one.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::writer::{Header, Writer};
use super::{COMPRESSED_DATA, sibling};
use crate::{Description, Error, Faults, Pacing, Radio, Received, Receiver, Sample, Transmitter};

/// How many samples and how many blocks may wait for the disk.
const RING_SAMPLES: usize = 1 << 23;
const RING_BLOCKS: usize = 1 << 14;
/// The most samples of one channel in a block.
const BLOCK: usize = 1 << 14;
const POLL: Duration = Duration::from_millis(2);

/// The threads that write a radio's samples as SigMF.
#[must_use = "the recording is complete only after `finish`"]
pub struct Recorder {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<Result<(), Error>>>,
}

impl Recorder {
    /// Gives back the radio, which from now on records its downlink as `PATH.sigmf-data` and `PATH.sigmf-meta`, and
    /// its uplink as `PATH-ul.sigmf-data` and `PATH-ul.sigmf-meta`. A path that ends in `.sigmf-data.zst` compresses.
    ///
    /// `core:global_index` holds the radio's timestamps. If the disk is too slow for a clocked radio, the recording
    /// has gaps, each of which begins a new capture.
    pub fn start(mut radio: Radio, path: &Path) -> Result<(Radio, Self), Error> {
        let mut recorder = Self {
            stop: Arc::default(),
            threads: Vec::new(),
        };
        let Description {
            rate_hz,
            frequency_hz,
            rx_channels,
            tx_channels,
            pacing,
            ..
        } = radio.description;
        let compress = path == sibling(path, COMPRESSED_DATA);
        let downlink = Header {
            description: "5G NR downlink",
            rate_hz,
            frequency_hz,
            channels: rx_channels,
        };
        let tap = recorder.tap(Writer::create(path, compress, downlink)?, rx_channels, pacing);
        radio.receiver = Box::new(Tapped {
            half: radio.receiver,
            tap,
        });
        if let Some(half) = radio.transmitter {
            let uplink = Header {
                description: "5G NR uplink",
                rate_hz,
                frequency_hz: None,
                channels: tx_channels,
            };
            let tap = recorder.tap(
                Writer::create(&sibling(path, "-ul"), compress, uplink)?,
                tx_channels,
                pacing,
            );
            radio.transmitter = Some(Box::new(Tapped { half, tap }));
        }
        Ok((radio, recorder))
    }

    /// Writes what is still queued, and completes the metadata.
    pub fn finish(self) -> Result<(), Error> {
        self.stop.store(true, Ordering::Release);
        let join = |thread: JoinHandle<_>| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        self.threads
            .into_iter()
            .map(join)
            .collect::<Vec<_>>()
            .into_iter()
            .collect()
    }

    fn tap(&mut self, writer: Writer, channels: usize, pacing: Pacing) -> Tap {
        let (samples, queued_samples) = HeapRb::new(RING_SAMPLES).split();
        let (blocks, queued_blocks) = HeapRb::new(RING_BLOCKS).split();
        let drain = Drain {
            samples: queued_samples,
            blocks: queued_blocks,
            stop: Arc::clone(&self.stop),
        };
        self.threads.push(thread::spawn(move || drain.run(writer, channels)));
        Tap {
            samples,
            blocks,
            waits: pacing == Pacing::LockStep,
        }
    }
}

struct Tap {
    samples: HeapProd<Sample>,
    /// The timestamp of each block, and its length in one channel.
    blocks: HeapProd<(i64, usize)>,
    waits: bool,
}

impl Tap {
    fn copy(&mut self, timestamp: i64, buffers: &[impl AsRef<[Sample]>], count: usize) {
        for start in (0..count).step_by(BLOCK) {
            let length = BLOCK.min(count - start);
            while self.blocks.is_full() || self.samples.vacant_len() < length * buffers.len() {
                if !self.waits || !self.blocks.read_is_held() {
                    return;
                }
                thread::sleep(POLL);
            }
            for buffer in buffers {
                self.samples.push_slice(&buffer.as_ref()[start..start + length]);
            }
            self.blocks.try_push((timestamp + start as i64, length)).ok();
        }
    }
}

struct Drain {
    samples: HeapCons<Sample>,
    blocks: HeapCons<(i64, usize)>,
    stop: Arc<AtomicBool>,
}

impl Drain {
    fn run(mut self, mut writer: Writer, channels: usize) -> Result<(), Error> {
        let mut channel = vec![Sample::ZERO; BLOCK];
        let mut interleaved = vec![Sample::ZERO; BLOCK * channels];
        loop {
            let stopping = self.stop.load(Ordering::Acquire) || !self.blocks.write_is_held();
            while let Some((timestamp, length)) = self.blocks.try_pop() {
                for index in 0..channels {
                    self.samples.pop_slice(&mut channel[..length]);
                    let frames = interleaved.chunks_exact_mut(channels);
                    frames
                        .zip(&channel[..length])
                        .for_each(|(frame, sample)| frame[index] = *sample);
                }
                writer.write(timestamp, &interleaved[..length * channels])?;
            }
            if stopping {
                return writer.finish();
            }
            thread::sleep(POLL);
        }
    }
}

struct Tapped<Half> {
    half: Half,
    tap: Tap,
}

impl Receiver for Tapped<Box<dyn Receiver>> {
    fn change_gain(&mut self, db: f64) -> f64 {
        self.half.change_gain(db)
    }

    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        let received = self.half.read(buffers)?;
        if let Received::Samples { timestamp, count } = received {
            self.tap.copy(timestamp, buffers, count);
        }
        Ok(received)
    }

    fn faults(&self) -> Faults {
        self.half.faults()
    }
}

impl Transmitter for Tapped<Box<dyn Transmitter>> {
    fn write(&mut self, timestamp: i64, buffers: &[&[Sample]]) -> Result<(), Error> {
        self.half.write(timestamp, buffers)?;
        self.tap.copy(timestamp, buffers, buffers[0].len());
        Ok(())
    }

    fn end_burst(&mut self) -> Result<(), Error> {
        self.half.end_burst()
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Error> {
        self.half.tune(frequency_hz)
    }

    fn faults(&self) -> Faults {
        self.half.faults()
    }
}
