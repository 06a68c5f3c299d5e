//! The ZMQ radio, against a mock that keeps srsRAN's lock step.

use std::thread;

use ferrue_radio::{Cause, Radio, Received, Sample};
use ferrue_testkit::allocations_in;

use crate::common::{assert_markers, exchange, free_port, marker, next_silence, open, read, refusal};

const SLOT: i64 = 5760;

#[derive(Clone)]
struct Ports {
    downlink: Vec<String>,
    uplink: Vec<String>,
}

impl Ports {
    fn new(downlink: usize, uplink: usize) -> Self {
        let names = |count| (0..count).map(|_| format!("tcp://127.0.0.1:{}", free_port())).collect();
        Self {
            downlink: names(downlink),
            uplink: names(uplink),
        }
    }

    fn spec(&self) -> String {
        format!(
            "zmq:rate=11.52e6,rx={},tx={}",
            self.downlink.join(",rx="),
            self.uplink.join(",tx=")
        )
    }
}

struct Gnb {
    downlink: Vec<zmq::Socket>,
    uplink: Vec<zmq::Socket>,
    sent: i64,
    received: Vec<Vec<Sample>>,
}

impl Gnb {
    fn new(ports: &Ports) -> Self {
        let context = zmq::Context::new();
        let sockets = |names: &[String], kind, attach: fn(&zmq::Socket, &str) -> zmq::Result<()>| {
            let socket = |name: &String| {
                let socket = context.socket(kind).unwrap();
                socket
                    .set_rcvtimeo(30_000)
                    .and(socket.set_linger(1000))
                    .and(attach(&socket, name))
                    .unwrap();
                socket
            };
            names.iter().map(socket).collect()
        };
        Self {
            downlink: sockets(&ports.downlink, zmq::REP, zmq::Socket::bind),
            uplink: sockets(&ports.uplink, zmq::REQ, zmq::Socket::connect),
            sent: 0,
            received: vec![Vec::new(); ports.uplink.len()],
        }
    }

    /// Sends a slot, cut into replies differently on each antenna.
    fn send_slot(&mut self) {
        for part in 0..2 {
            for (antenna, socket) in self.downlink.iter().enumerate() {
                let cuts = [self.sent, self.sent + 300 + 1000 * antenna as i64, self.sent + SLOT];
                let samples = (cuts[part]..cuts[part + 1]).map(|time| marker(time, antenna));
                let reply: Vec<u8> = samples.flat_map(|s| [s.re, s.im]).flat_map(f32::to_le_bytes).collect();
                assert_eq!(socket.recv_bytes(0).unwrap().len(), 1);
                socket.send(reply, 0).unwrap();
            }
        }
        self.sent += SLOT;
    }

    /// Sends no slot before it has the whole uplink of the last.
    fn run(mut self, slots: usize) -> Self {
        for _ in 0..slots {
            self.send_slot();
            for (socket, received) in self.uplink.iter().zip(&mut self.received) {
                while (received.len() as i64) < self.sent {
                    socket.send(&[0][..], 0).unwrap();
                    let reply = socket.recv_bytes(0).unwrap();
                    let pairs = reply.as_chunks::<4>().0.as_chunks::<2>().0.iter();
                    received
                        .extend(pairs.map(|[re, im]| Sample::new(f32::from_le_bytes(*re), f32::from_le_bytes(*im))));
                }
            }
        }
        self
    }
}

/// Runs a gNB from its start to its death, checks both directions, and gives our timestamp of its first sample.
fn serve_one_gnb(radio: &mut Radio, ports: &Ports) -> i64 {
    let gnb = Gnb::new(ports);
    let gnb = thread::spawn(move || gnb.run(8).received);
    let (stream, silence) = exchange(radio);
    assert_eq!(
        (silence.cause, &*silence.socket),
        (Cause::Vanished, ports.downlink[0].as_str())
    );
    assert_eq!(stream.len() as i64, 8 * SLOT);
    assert_markers(&stream);
    for (antenna, received) in gnb.join().unwrap().iter().enumerate() {
        assert!(
            received
                .iter()
                .copied()
                .eq(stream.iter().map(|(time, _)| marker(*time, antenna)))
        );
    }
    stream[0].0
}

#[test]
fn one_thread_serves_several_antennas_and_then_a_restarted_gnb() {
    let ports = Ports::new(3, 2);
    let mut radio = open(&ports.spec());
    assert_eq!(serve_one_gnb(&mut radio, &ports), 0);
    assert!(serve_one_gnb(&mut radio, &ports) > 9 * SLOT);
}

#[test]
fn the_ue_may_start_first() {
    let ports = Ports::new(1, 1);
    let mut radio = open(&ports.spec());
    let silence = next_silence(&mut radio);
    assert_eq!(silence.cause, Cause::NoPeer);
    assert!(silence.to_string().contains(&ports.downlink[0]));
    assert_eq!(read(&mut radio).unwrap().0, Received::Idle);
    assert_eq!(serve_one_gnb(&mut radio, &ports), 0);
}

/// srsRAN_Project#1081: the samples stop, and the UE says nothing.
#[test]
fn a_stall_names_its_socket() {
    let ports = Ports::new(1, 1);
    let mut radio = open(&ports.spec());
    let gnb = Gnb::new(&ports);
    let gnb = thread::spawn(move || gnb.run(2));
    let (_, silence) = exchange(&mut radio);
    assert_eq!(
        (silence.cause, &*silence.socket),
        (Cause::Stalled, ports.downlink[0].as_str())
    );
    gnb.join().unwrap();
}

/// srsRAN_4G#892: the gNB still waits for the reply that the last UE owed it.
#[test]
fn a_restarted_ue_advises_restarting_the_gnb() {
    let ports = Ports::new(1, 1);
    let mut radio = open(&ports.spec());
    let mut gnb = Gnb::new(&ports);
    gnb.send_slot_while(&mut radio);
    let silence = next_silence(&mut radio);
    assert_eq!(
        (silence.cause, &*silence.socket),
        (Cause::UplinkNotRequested, ports.uplink[0].as_str())
    );
    assert!(silence.to_string().contains("restart it"));
}

impl Gnb {
    fn send_slot_while(&mut self, radio: &mut Radio) {
        thread::scope(|scope| {
            let sender = scope.spawn(|| self.send_slot());
            while !sender.is_finished() {
                read(radio).unwrap();
            }
        });
    }
}

#[test]
fn a_gap_is_silence_an_overlap_is_dropped_and_nothing_allocates() {
    let ports = Ports::new(1, 1);
    let mut radio = open(&ports.spec());
    let gnb = Gnb::new(&ports);
    let gnb = thread::spawn(move || gnb.run(1).received.remove(0));
    let one = Sample::new(1.0, 0.0);
    let mut buffer = vec![Sample::ZERO; 999];
    let ones = vec![one; 100];
    let twos = vec![one * 2.0; SLOT as usize - 100];
    let allocations = allocations_in(|| {
        let transmitter = radio.transmitter.as_mut().unwrap();
        transmitter
            .write(50, &[&ones])
            .and(transmitter.write(100, &[&twos]))
            .unwrap();
        while !gnb.is_finished() {
            radio.receiver.read(&mut [&mut buffer]).unwrap();
        }
    });
    let received = gnb.join().unwrap();
    assert_eq!([49, 50, 149, 150].map(|time| received[time].re), [0.0, 1.0, 1.0, 2.0]);
    assert_eq!((received.len() as i64, allocations), (SLOT, 0));
}

#[test]
fn mistakes_are_named() {
    let ports = Ports::new(1, 1);
    let gnb = Gnb::new(&ports);
    let swapped = Ports {
        downlink: ports.uplink.clone(),
        uplink: ports.downlink.clone(),
    };
    assert!(refusal(&swapped.spec()).contains("swapped"));
    assert!(refusal(&ports.spec().replace("rate=11.52e6,", "")).contains("srate"));
    let gnb = thread::spawn(move || {
        gnb.downlink[0]
            .recv_bytes(0)
            .and_then(|_| gnb.downlink[0].send("not samples", 0))
            .unwrap();
        gnb
    });
    assert!(refusal(&ports.spec()).contains("11 bytes is not cf32"));
    gnb.join().unwrap();
}

proptest::proptest! {
    #![proptest_config(ferrue_testkit::seeded(32))]

    #[test]
    fn any_reply_gives_finite_samples_or_an_error(
        replies in proptest::collection::vec((0..5usize, 0..9usize, 1..3usize, proptest::num::u8::ANY), 1..5),
    ) {
        let ports = Ports::new(1, 0);
        let gnb = Gnb::new(&ports);
        let mut radio = open(&format!("zmq:rate=11.52e6,rx={}", ports.downlink[0]));
        for (samples, spare, frames, byte) in replies {
            gnb.downlink[0].recv_bytes(0).unwrap();
            let frame = vec![byte; 8 + 8 * samples + spare / 8 * 3];
            gnb.downlink[0].send_multipart(vec![frame; frames], 0).unwrap();
            let mut buffer = [Sample::ZERO; 64];
            let count = loop {
                match radio.receiver.read(&mut [&mut buffer]) {
                    Ok(Received::Samples { count, .. }) => break count,
                    Ok(_) => {}
                    Err(error) => {
                        assert!(spare == 8, "{error}");
                        return Ok(());
                    }
                }
            };
            proptest::prop_assert!(count == 1 + samples && buffer.iter().all(|sample| sample.is_finite()));
        }
    }
}
