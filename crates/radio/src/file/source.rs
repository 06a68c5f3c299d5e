//! From the name that a user gives to the bytes of a recording and its metadata.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use super::metadata::Metadata;
use super::{DATA, META, sibling, sniff, stem};
use crate::Error;

/// How much is read ahead to judge what a file holds.
const HEAD_BYTES: u64 = 256 << 10;

/// A stream of bytes, decompressed if need be, whose beginning can be looked at.
pub(super) struct Bytes {
    pub name: String,
    /// The first [`HEAD_BYTES`].
    pub head: Vec<u8>,
    rest: Box<dyn Read + Send>,
    /// The length of the whole, if it is known.
    pub length: Option<u64>,
}

impl Bytes {
    fn new(name: String, mut rest: impl Read + Send + 'static, length: Option<u64>) -> Result<Self, Error> {
        let mut head = Vec::new();
        rest.by_ref()
            .take(HEAD_BYTES)
            .read_to_end(&mut head)
            .map_err(|error| Error::input(&name, error))?;
        Ok(Self {
            name,
            head,
            rest: Box::new(rest),
            length,
        })
    }

    fn open(path: &Path) -> Result<Self, Error> {
        if path == Path::new("-") {
            return Self::new("standard input".into(), io::stdin(), None)?.decompressed();
        }
        let file = File::open(path).map_err(|error| Error::input(path.display(), error))?;
        let length = file
            .metadata()
            .ok()
            .filter(|about| about.is_file())
            .map(|about| about.len());
        let bytes = Self::new(path.display().to_string(), file, length)?;
        if path.extension().is_some_and(|extension| extension == "zst") && !sniff::is_zstd(&bytes.head) {
            let content = sniff::other_content(&bytes.head).unwrap_or("something else");
            return Err(Error::input(
                path.display(),
                format!("it is named .zst, but is {content}"),
            ));
        }
        bytes.decompressed()
    }

    /// Puts a decompressor in front of a stream that begins as zstd does, whatever its name.
    fn decompressed(self) -> Result<Self, Error> {
        if !sniff::is_zstd(&self.head) {
            return Ok(self);
        }
        let name = self.name.clone();
        let length = zstd::zstd_safe::get_frame_content_size(&self.head).ok().flatten();
        let decoder = zstd::Decoder::new(self.into_reader()).map_err(|error| Error::input(&name, error))?;
        Self::new(name, Decompressor(decoder), length)
    }

    pub fn into_reader(self) -> impl Read + Send {
        Cursor::new(self.head).chain(self.rest)
    }
}

/// Puts the errors of zstd in a user's words.
struct Decompressor<R>(R);

impl<R: Read> Read for Decompressor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => error,
            io::ErrorKind::UnexpectedEof => io::Error::other("the zstd data is truncated: copy the file again"),
            _ => io::Error::other(format!("the zstd data is corrupt ({error})")),
        })
    }
}

/// Opens raw samples, either file of a SigMF pair, their common stem, or a SigMF archive.
pub(super) fn open(path: &Path) -> Result<(Bytes, Option<Metadata>), Error> {
    if path.is_dir() {
        return Err(Error::input(
            path.display(),
            "this is a folder: name the recording in it",
        ));
    }
    let meta = sibling(path, META);
    let is_meta = path == meta;
    let is_data = stem(path) != path && !is_meta;
    if is_meta || ((is_data || !path.exists()) && meta.exists()) {
        let file = File::open(&meta).map_err(|error| Error::input(meta.display(), error))?;
        let metadata = Metadata::read(file).map_err(|cause| Error::input(meta.display(), cause))?;
        let data = if is_data && path.exists() {
            path.to_owned()
        } else {
            data_beside(&meta, &metadata)?
        };
        return Ok((Bytes::open(&data)?, Some(metadata)));
    }
    let bytes = Bytes::open(path)?;
    if sniff::is_tar(&bytes.head) && path.is_file() {
        return open_archive(path, bytes);
    }
    Ok((bytes, None))
}

/// The data file that belongs to a metadata file, plain or compressed.
fn data_beside(meta: &Path, metadata: &Metadata) -> Result<PathBuf, Error> {
    // SigMF allows only a name in the folder of the metadata.
    let named = metadata.dataset.as_ref().and_then(|name| Path::new(name).file_name());
    let plain = named.map_or_else(|| sibling(meta, DATA), |name| meta.with_file_name(name));
    let mut compressed = plain.clone().into_os_string();
    compressed.push(".zst");
    let missing = Error::input(
        meta.display(),
        format!("its samples, {} or .zst, are missing", plain.display()),
    );
    [plain, compressed.into()]
        .into_iter()
        .find(|path| path.exists())
        .ok_or(missing)
}

/// Opens the recording in a tar archive. The archive is read twice, since its metadata may follow its samples.
fn open_archive(path: &Path, archive: Bytes) -> Result<(Bytes, Option<Metadata>), Error> {
    let ArchivedRecording {
        metadata,
        offset,
        length,
    } = find_recording(archive.into_reader()).map_err(|error| Error::input(path.display(), error))?;
    let mut data = Bytes::open(path)?.into_reader();
    io::copy(&mut data.by_ref().take(offset), &mut io::sink()).map_err(|error| Error::input(path.display(), error))?;
    Ok((
        Bytes::new(path.display().to_string(), data.take(length), Some(length))?.decompressed()?,
        Some(metadata),
    ))
}

struct ArchivedRecording {
    metadata: Metadata,
    /// Where its samples lie in the archive, in bytes.
    offset: u64,
    length: u64,
}

/// Finds the only recording in a tar archive.
fn find_recording(archive: impl Read) -> io::Result<ArchivedRecording> {
    let mut metadata = None;
    let mut data = None;
    for entry in tar::Archive::new(archive).entries()? {
        let entry = entry?;
        let name = entry.path()?.into_owned();
        // The tar of macOS adds a file `._NAME` beside each file.
        let is_resource_fork = name
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        if stem(&name) == name || is_resource_fork {
            continue;
        }
        let repeated = if name == sibling(&name, META) {
            metadata
                .replace(Metadata::read(entry).map_err(io::Error::other)?)
                .is_some()
        } else {
            data.replace((entry.raw_file_position(), entry.size())).is_some()
        };
        if repeated {
            return Err(io::Error::other(
                "this archive holds several recordings: unpack it and name one",
            ));
        }
    }
    let (metadata, (offset, length)) = metadata.zip(data).ok_or(io::Error::other(
        "this is a tar archive with no SigMF recording, not IQ samples",
    ))?;
    Ok(ArchivedRecording {
        metadata,
        offset,
        length,
    })
}
