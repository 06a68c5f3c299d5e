//! Streams the samples of a recording in constant memory.

use std::io::{self, Read};
use std::ops::Range;

use super::metadata::{Capture, Metadata};
use super::sniff::Magnitudes;
use super::source::Bytes;
use crate::format::sanitise;
use crate::{Error, Faults, Format, Received, Receiver, Sample};

/// Small enough to stay in the second-level cache between the decompressor and the conversion.
const BUFFER_BYTES: usize = 128 << 10;

/// The receive half of a recording.
///
/// A read never crosses from one capture into the next, so that the samples which the recorder lost show as a gap in
/// the timestamps.
pub(super) struct Reader {
    name: String,
    source: io::Take<Box<dyn Read + Send>>,
    buffer: Vec<u8>,
    /// The bytes of `buffer` that have not been converted yet.
    unread: Range<usize>,
    format: Format,
    channels: usize,
    /// The factor that brings floats to a usual level. The first samples that are not zero decide it.
    scale: Option<f32>,
    frequency_hz: Option<f64>,
    /// The captures that have not begun, in reverse order.
    captures: Vec<Capture>,
    /// The index in the file of the next sample.
    position: u64,
    /// How many samples the recorder lost before that one.
    lost: u64,
    /// The global index of the file's first sample.
    origin: Option<i64>,
    faults: Faults,
}

impl Reader {
    pub fn new(bytes: Bytes, metadata: Metadata, format: Format, channels: usize) -> Self {
        let limit = bytes.length.filter(|_| metadata.trailing_bytes > 0);
        let limit = limit.map_or(u64::MAX, |length| length.saturating_sub(metadata.trailing_bytes));
        Self {
            name: bytes.name.clone(),
            source: (Box::new(bytes.into_reader()) as Box<dyn Read + Send>).take(limit),
            buffer: vec![0; BUFFER_BYTES],
            unread: 0..0,
            format,
            channels,
            scale: None,
            frequency_hz: metadata.frequency_hz(),
            captures: metadata.captures.into_iter().rev().collect(),
            position: 0,
            lost: 0,
            origin: None,
            faults: Faults::default(),
        }
    }

    /// Reads until `wanted` bytes are buffered. Returns `false` if the file ends first.
    fn fill(&mut self, wanted: usize) -> Result<bool, Error> {
        while self.unread.len() < wanted {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            match self.source.read(&mut self.buffer[self.unread.end..]) {
                Ok(0) => return Ok(false),
                Ok(count) => self.unread.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::input(&self.name, error)),
            }
        }
        Ok(true)
    }

    /// Skips the header of a capture, and works out how many samples were lost before it.
    fn begin_capture(&mut self, capture: Capture) -> Result<(), Error> {
        if let Some(hertz) = capture.frequency_hz.filter(|hertz| Some(*hertz) != self.frequency_hz) {
            let cause = format!(
                "it retunes to {hertz} Hz at sample {}: split it there to read on",
                capture.start
            );
            return Err(Error::input(&self.name, cause));
        }
        let mut header = capture.header_bytes;
        while header > 0 && self.fill(1)? {
            let skipped = header.min(self.unread.len() as u64);
            self.unread.start += skipped as usize;
            header -= skipped;
        }
        // Without a global index, SigMF takes it to equal the index in the file.
        let ahead = capture
            .global_index
            .map_or(0, |index| index as i64 - capture.start as i64);
        let origin = *self.origin.get_or_insert(ahead);
        // Timestamps must not run backwards, even if the global indices do.
        self.lost = self.lost.max((ahead - origin).max(0) as u64);
        Ok(())
    }
}

impl Receiver for Reader {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        while let Some(capture) = self.captures.pop_if(|capture| capture.start <= self.position) {
            self.begin_capture(capture)?;
        }
        let size = self.format.size();
        if !self.fill(size * self.channels)? {
            return Ok(Received::End);
        }
        let in_capture = self.captures.last().map_or(u64::MAX, |next| next.start - self.position);
        let count = (self.unread.len() / (size * self.channels)).min(buffers[0].len());
        let count = in_capture.min(count as u64) as usize;
        let bytes = &self.buffer[self.unread.clone()];
        if self.format.is_float() && self.scale.is_none() {
            self.scale = Magnitudes::of(bytes, self.format).scale();
        }
        for (channel, buffer) in buffers.iter_mut().enumerate().take(self.channels) {
            self.format
                .decode(&bytes[channel * size..], self.channels, &mut buffer[..count]);
            if self.format.is_float() {
                self.faults.not_finite += sanitise(&mut buffer[..count], self.scale.unwrap_or(1.0));
            }
        }
        let timestamp = (self.position + self.lost) as i64;
        self.unread.start += count * size * self.channels;
        self.position += count as u64;
        Ok(Received::Samples { timestamp, count })
    }

    fn faults(&self) -> Faults {
        self.faults
    }
}
