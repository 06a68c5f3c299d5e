//! Reads and writes as the pipeline does.

use std::net::TcpListener;
use std::sync::atomic::{AtomicU32, Ordering};

use ferrue_radio::{Error, Radio, Received, Sample, Silence, Spec};

/// A sample that tells its own time and antenna, and survives 16 bits.
pub fn marker(time: i64, antenna: usize) -> Sample {
    Sample::new((time % 9973) as f32, antenna as f32 + 1.0) / 32_768.0
}

pub fn open(spec: &str) -> Radio {
    spec.parse::<Spec>().and_then(|spec| spec.open()).unwrap()
}

pub fn refusal(spec: &str) -> String {
    let result = spec
        .parse::<Spec>()
        .and_then(|spec| spec.open())
        .and_then(|mut radio| read_to_end(&mut radio));
    result.expect_err(spec).to_string()
}

/// Each comes once, from below the range in which an outgoing connection could take it before it is bound.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || 20_000 + ((std::process::id() % 100 * 120 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 12_000) as u16;
    std::iter::repeat_with(next)
        .take(1000)
        .find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .unwrap()
}

/// One read, and what it gave on each antenna.
pub fn read(radio: &mut Radio) -> Result<(Received, Vec<Vec<Sample>>), Error> {
    let mut channels = vec![vec![Sample::ZERO; 3001]; radio.description.rx_channels];
    let received = radio
        .receiver
        .read(&mut channels.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>())?;
    let count = if let Received::Samples { count, .. } = received {
        count
    } else {
        0
    };
    for channel in &mut channels {
        channel.truncate(count);
    }
    Ok((received, channels))
}

/// Each instant's timestamp and its sample of every antenna.
pub type Stream = Vec<(i64, Vec<Sample>)>;

fn append(stream: &mut Stream, timestamp: i64, channels: &[Vec<Sample>]) {
    let instant = |index: usize| {
        (
            timestamp + index as i64,
            channels.iter().map(|channel| channel[index]).collect(),
        )
    };
    stream.extend((0..channels[0].len()).map(instant));
}

pub fn read_to_end(radio: &mut Radio) -> Result<Stream, Error> {
    let mut stream = Stream::new();
    loop {
        match read(radio)? {
            (Received::Samples { timestamp, .. }, channels) => append(&mut stream, timestamp, &channels),
            (Received::End, _) => return Ok(stream),
            _ => {}
        }
    }
}

/// Answers each read with markers for the same instants, from one thread, until a peer that has sent falls silent.
pub fn exchange(radio: &mut Radio) -> (Stream, Silence) {
    let mut stream = Stream::new();
    loop {
        match read(radio).unwrap() {
            (Received::Samples { timestamp, count }, channels) => {
                append(&mut stream, timestamp, &channels);
                let markers = |antenna| (timestamp..).take(count).map(|time| marker(time, antenna)).collect();
                let uplink: Vec<Vec<_>> = (0..radio.description.tx_channels).map(markers).collect();
                let buffers: Vec<_> = uplink.iter().map(Vec::as_slice).collect();
                radio.transmitter.as_mut().unwrap().write(timestamp, &buffers).unwrap();
            }
            (Received::Silent(silence), _) if !stream.is_empty() => return (stream, silence),
            _ => {}
        }
    }
}

/// Reads, and writes nothing, until the radio reports. That must take less than two seconds of its 100 ms polls.
pub fn next_silence(radio: &mut Radio) -> Silence {
    let mut idle = 0;
    loop {
        match read(radio).unwrap().0 {
            Received::Silent(silence) => return silence,
            Received::Idle => idle += 1,
            _ => idle = 0,
        }
        assert!(idle < 20, "no report");
    }
}

/// Checks that the stream has no gap, and holds the markers of a clock that began with it.
pub fn assert_markers(stream: &Stream) {
    for (index, (time, samples)) in stream.iter().enumerate() {
        assert_eq!(*time, stream[0].0 + index as i64);
        for (antenna, sample) in samples.iter().enumerate() {
            assert_eq!(
                *sample,
                marker(index as i64, antenna),
                "sample {index} of antenna {antenna}"
            );
        }
    }
}
