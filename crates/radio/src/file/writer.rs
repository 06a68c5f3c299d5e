//! Writes a SigMF recording.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{COMPRESSED_DATA, DATA, META, sibling};
use crate::format::append_cf32;
use crate::{Error, Sample};

/// The fastest of zstd's ordinary levels, since the writer has to keep up with a radio.
const ZSTD_LEVEL: i32 = 1;

/// What the metadata says of a whole recording.
pub(super) struct Header {
    pub description: &'static str,
    pub rate_hz: f64,
    pub frequency_hz: Option<f64>,
    pub channels: usize,
}

enum Data {
    Plain(File),
    Compressed(zstd::Encoder<'static, File>),
}

/// Where a stretch of samples without a gap begins.
#[derive(Clone, Copy, Default)]
struct Capture {
    /// The index of its first sample in the file.
    start: i64,
    timestamp: i64,
}

/// The two files of one recording. The metadata lists the captures only after [`finish`](Self::finish).
pub(super) struct Writer {
    header: Header,
    path: PathBuf,
    data: Data,
    bytes: Vec<u8>,
    captures: Vec<Capture>,
    /// The samples of each channel so far.
    written: i64,
}

impl Writer {
    /// Creates both files at once, so that the recording can be read whatever happens next.
    pub fn create(path: &Path, compress: bool, header: Header) -> Result<Self, Error> {
        let path = sibling(path, if compress { COMPRESSED_DATA } else { DATA });
        let file = File::create(&path).map_err(|error| Error::input(path.display(), error))?;
        let data = if compress {
            Data::Compressed(
                zstd::Encoder::new(file, ZSTD_LEVEL).map_err(|error| Error::device(path.display(), error))?,
            )
        } else {
            Data::Plain(file)
        };
        let writer = Self {
            header,
            path,
            data,
            bytes: Vec::new(),
            captures: Vec::new(),
            written: 0,
        };
        writer.write_metadata()?;
        Ok(writer)
    }

    /// Appends samples whose channels are interleaved.
    pub fn write(&mut self, timestamp: i64, samples: &[Sample]) -> Result<(), Error> {
        let expected = self
            .captures
            .last()
            .map(|last| last.timestamp + (self.written - last.start));
        if expected != Some(timestamp) {
            self.captures.push(Capture {
                start: self.written,
                timestamp,
            });
        }
        self.written += (samples.len() / self.header.channels) as i64;
        self.bytes.clear();
        append_cf32(samples, &mut self.bytes);
        let result = match &mut self.data {
            Data::Plain(file) => file.write_all(&self.bytes),
            Data::Compressed(encoder) => encoder.write_all(&self.bytes),
        };
        result.map_err(|error| Error::device(self.path.display(), error))
    }

    pub fn finish(mut self) -> Result<(), Error> {
        if let Data::Compressed(encoder) = &mut self.data {
            encoder
                .do_finish()
                .map_err(|error| Error::device(self.path.display(), error))?;
        }
        self.write_metadata()
    }

    fn describe(&self, Capture { start, timestamp }: Capture) -> Value {
        let mut capture = json!({ "core:sample_start": start, "core:global_index": timestamp.max(0) });
        if let Some(hertz) = self.header.frequency_hz {
            capture["core:frequency"] = hertz.into();
        }
        capture
    }

    /// Replaces the metadata in one step, so that a full disk leaves the last version whole.
    fn write_metadata(&self) -> Result<(), Error> {
        let captures = if self.captures.is_empty() {
            &[Capture::default()]
        } else {
            self.captures.as_slice()
        };
        let metadata = json!({
            "global": {
                "core:version": "1.2.0",
                "core:datatype": "cf32_le",
                "core:sample_rate": self.header.rate_hz,
                "core:num_channels": self.header.channels,
                "core:description": self.header.description,
                "core:recorder": concat!("ferrue ", env!("CARGO_PKG_VERSION")),
            },
            "captures": captures.iter().map(|capture| self.describe(*capture)).collect::<Vec<_>>(),
            "annotations": [],
        });
        let draft = sibling(&self.path, ".sigmf-meta.new");
        let path = sibling(&self.path, META);
        let result = std::fs::write(&draft, format!("{metadata:#}\n")).and_then(|()| std::fs::rename(&draft, &path));
        result.map_err(|error| {
            std::fs::remove_file(&draft).ok();
            Error::device(path.display(), error)
        })
    }
}
