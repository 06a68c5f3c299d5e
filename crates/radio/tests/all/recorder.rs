//! What is recorded reads back.

use ferrue_radio::{Description, Error, Pacing, Radio, Received, Receiver, Recorder, Sample, Spec, Transmitter};
use tempfile::TempDir;

use crate::common::{marker, read_to_end};

/// A receiver that gives 1000 markers at each of these timestamps.
struct MarkerReads(std::vec::IntoIter<i64>);

impl Receiver for MarkerReads {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        let Some(timestamp) = self.0.next() else {
            return Ok(Received::End);
        };
        for (antenna, buffer) in buffers.iter_mut().enumerate() {
            buffer
                .iter_mut()
                .zip(timestamp..)
                .for_each(|(sample, time)| *sample = marker(time, antenna));
        }
        Ok(Received::Samples { timestamp, count: 1000 })
    }
}

struct Sink;

impl Transmitter for Sink {
    fn write(&mut self, _: i64, _: &[&[Sample]]) -> Result<(), Error> {
        Ok(())
    }
}

fn radio() -> Radio {
    let description = Description::new(23.04e6, Some(3489.42e6), 2, Pacing::LockStep);
    Radio::new(description, MarkerReads(vec![0, 1000, 5000].into_iter())).with_transmitter(1, Sink)
}

#[test]
fn both_directions_read_back_with_their_gaps() {
    for name in ["run", "run.sigmf-meta", "run.sigmf-data.zst"] {
        let folder = TempDir::new().unwrap();
        let (mut radio, recorder) = Recorder::start(radio(), &folder.path().join(name)).unwrap();
        let received = read_to_end(&mut radio).unwrap();
        let burst: Vec<_> = (0..40_000).map(|time| marker(time, 0)).collect();
        radio.transmitter.as_mut().unwrap().write(70, &[&burst]).unwrap();
        recorder.finish().unwrap();

        let mut downlink = Spec::file(folder.path().join(name)).open().unwrap();
        assert_eq!(downlink.description.frequency_hz, Some(3489.42e6));
        assert_eq!(read_to_end(&mut downlink).unwrap(), received);
        let uplink = read_to_end(&mut Spec::file(folder.path().join("run-ul.sigmf-meta")).open().unwrap()).unwrap();
        assert!(uplink.iter().map(|(_, samples)| samples[0]).eq(burst));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_named_and_does_not_stop_the_radio() {
    let folder = TempDir::new().unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("run.sigmf-data")).unwrap();
    let (mut radio, recorder) = Recorder::start(radio(), &folder.path().join("run")).unwrap();
    assert_eq!(read_to_end(&mut radio).unwrap().len(), 3000);
    assert!(
        recorder
            .finish()
            .unwrap_err()
            .to_string()
            .contains("run.sigmf-data: No space left")
    );
}
