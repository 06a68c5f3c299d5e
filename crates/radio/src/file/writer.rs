//! Writes a SigMF recording.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{COMPRESSED_DATA, DATA, META, sibling};
use crate::format::append_cf32;
use crate::{Error, Sample};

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

pub(super) struct Writer {
    header: Header,
    path: PathBuf,
    data: Data,
    bytes: Vec<u8>,
    /// The index in the file and the timestamp at which each stretch without a gap begins.
    captures: Vec<(i64, i64)>,
    written: i64,
}

impl Writer {
    /// Creates both files at once, so that the recording can be read whatever happens next.
    pub fn create(path: &Path, compress: bool, header: Header) -> Result<Self, Error> {
        let path = sibling(path, if compress { COMPRESSED_DATA } else { DATA });
        let file = File::create(&path).map_err(|error| Error::input(path.display(), error))?;
        let data = match compress {
            true => {
                Data::Compressed(zstd::Encoder::new(file, 1).map_err(|error| Error::device(path.display(), error))?)
            }
            false => Data::Plain(file),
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
        if self
            .captures
            .last()
            .is_none_or(|(start, time)| time + (self.written - start) != timestamp)
        {
            self.captures.push((self.written, timestamp));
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

    fn capture(&self, (start, timestamp): (i64, i64)) -> Value {
        let mut capture = json!({ "core:sample_start": start, "core:global_index": timestamp.max(0) });
        if let Some(hertz) = self.header.frequency_hz {
            capture["core:frequency"] = hertz.into();
        }
        capture
    }

    /// Replaces the metadata in one step, so that a full disk leaves the last version whole.
    fn write_metadata(&self) -> Result<(), Error> {
        let captures = if self.captures.is_empty() {
            &[(0, 0)]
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
            "captures": captures.iter().map(|capture| self.capture(*capture)).collect::<Vec<_>>(),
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
