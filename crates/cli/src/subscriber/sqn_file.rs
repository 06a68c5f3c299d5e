//! The sequence numbers that the USIM has accepted (TS 33.102 annex C.2), kept from one run to the next.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use ferrue_pipeline::nas::SequenceNumbers;
use serde::{Deserialize, Serialize};

const VERSION: u64 = 1;
const MAX_FILE_BYTES: u64 = 4096;

/// An SQN has 48 bits.
const SQN_LIMIT: u64 = 1 << 48;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    version: u64,
    imsi: String,
    sqn: [u64; 32],
}

/// The file of one subscriber. It holds no key, and is replaced as a whole, so a crash leaves the old one or the new.
pub(crate) struct SqnFile {
    path: PathBuf,
    imsi: String,
}

/// The folder that the XDG Base Directory Specification gives for state, which takes no relative path.
fn state_folder(variable: impl Fn(&str) -> Option<OsString>) -> Option<PathBuf> {
    let absolute = |name| variable(name).map(PathBuf::from).filter(|path| path.is_absolute());
    absolute("XDG_STATE_HOME").or_else(|| Some(absolute("HOME")?.join(".local/state")))
}

impl SqnFile {
    pub fn at(path: PathBuf, imsi: &str) -> Self {
        Self {
            path,
            imsi: imsi.to_owned(),
        }
    }

    /// There is none for a user without a home.
    pub fn by_default(imsi: &str) -> Option<Self> {
        let folder = state_folder(|name| std::env::var_os(name))?;
        Some(Self::at(folder.join(format!("ferrue/sqn-{imsi}.json")), imsi))
    }

    /// A file that is not there yet gives a new USIM's numbers.
    pub fn read(&self) -> Result<SequenceNumbers, String> {
        let path = self.path.display();
        let mut bytes = Vec::new();
        // Anything but a plain file would be replaced by one, or would never end.
        if fs::metadata(&self.path).is_ok_and(|metadata| !metadata.is_file()) {
            return Err(format!("{path} is not a plain file, and so cannot keep the SQN"));
        }
        match File::open(&self.path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)) {
            Ok(_) => {}
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                return Ok(SequenceNumbers::default());
            }
            Err(error) => return Err(format!("cannot read the SQN file {path}: {error}")),
        }
        let damaged = || {
            format!(
                "{path} is damaged, or is no SQN file. Name another with --sqn-file, or delete it: the UE then takes \
                 the core's next SQN"
            )
        };
        let value: serde_json::Value = serde_json::from_slice(&bytes).map_err(|_| damaged())?;
        if let Some(version) = value["version"].as_u64().filter(|&version| version != VERSION) {
            return Err(format!(
                "the SQN file {path} has version {version}, and this ferrue reads version {VERSION}"
            ));
        }
        let contents = Contents::deserialize(value).map_err(|_| damaged())?;
        if contents.sqn.iter().any(|&sqn| sqn >= SQN_LIMIT) {
            return Err(damaged());
        }
        if contents.imsi != self.imsi {
            return Err(format!(
                "the SQN file {path} is another subscriber's: give each its own with --sqn-file"
            ));
        }
        Ok(SequenceNumbers::from_array(contents.sqn))
    }

    pub fn write(&self, numbers: &SequenceNumbers) -> Result<(), String> {
        self.replace(numbers).map_err(|error| {
            format!(
                "cannot keep the SQN in {}: {}. Name another file with --sqn-file",
                self.path.display(),
                error.kind()
            )
        })
    }

    fn replace(&self, numbers: &SequenceNumbers) -> io::Result<()> {
        let contents = Contents {
            version: VERSION,
            imsi: self.imsi.clone(),
            sqn: numbers.to_array(),
        };
        // A symbolic link stays one.
        let path = fs::canonicalize(&self.path).or_else(|_| std::path::absolute(&self.path))?;
        let folder = path.parent().unwrap_or(Path::new("/"));
        fs::create_dir_all(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(file, "{}", serde_json::to_string(&contents)?)?;
        file.as_file().sync_all()?;
        file.persist(&path)?;
        File::open(folder)?.sync_all()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const IMSI: &str = "001010000000001";

    fn numbers() -> SequenceNumbers {
        SequenceNumbers::from_array(std::array::from_fn(|index| 1000 + index as u64))
    }

    #[test]
    fn the_numbers_come_back_and_no_other_file_is_left() {
        let folder = tempfile::tempdir().unwrap();
        let file = SqnFile::at(folder.path().join("new/sqn.json"), IMSI);
        assert_eq!(file.read().unwrap().to_array(), SequenceNumbers::default().to_array());
        file.write(&SequenceNumbers::default()).unwrap();
        file.write(&numbers()).unwrap();
        assert_eq!(file.read().unwrap().to_array(), numbers().to_array());
        assert_eq!(fs::read_dir(folder.path().join("new")).unwrap().count(), 1);
    }

    #[test]
    fn a_file_that_cannot_serve_is_named_with_the_reason() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("sqn.json");
        let file = SqnFile::at(path.clone(), IMSI);
        file.write(&numbers()).unwrap();
        let good = fs::read_to_string(&path).unwrap();
        for (text, words) in [
            (String::new(), "is damaged"),
            (good[..good.len() / 2].to_owned(), "is damaged"),
            (good.replace("[1000,", "["), "is damaged"),
            (good.replace("[1000,", "[281474976710656,"), "is damaged"),
            (good.replace("\"version\":1", "\"version\":2"), "has version 2"),
            (good.replace(IMSI, "001010000000002"), "another subscriber's"),
        ] {
            fs::write(&path, text).unwrap();
            let error = file.read().unwrap_err();
            assert!(error.contains(words) && error.contains("sqn.json"), "{error}");
        }
        let error = SqnFile::at(folder.path().into(), IMSI).read().unwrap_err();
        assert!(error.contains("not a plain file"), "{error}");
        let error = SqnFile::at(path.join("below"), IMSI).write(&numbers()).unwrap_err();
        assert!(error.contains("cannot keep the SQN"), "{error}");
    }

    #[test]
    fn the_default_folder_follows_xdg() {
        let folder =
            |state: &str| state_folder(|name| Some(if name == "HOME" { "/home/a" } else { state }.into())).unwrap();
        assert_eq!(folder("/state"), Path::new("/state"));
        assert_eq!(folder(""), Path::new("/home/a/.local/state"));
        assert_eq!(state_folder(|_| None), None);
    }
}
