//! The ZMQ radio of srsRAN and OCUDU: one socket for each antenna and direction, carrying bare cf32.
//!
//! Whoever owns the samples binds a REP socket, and answers each one-byte request with what it has. Time is the count
//! of samples so far.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use zmq::{Context, Message, Socket, SocketEvent};

use super::outbox::{MESSAGE, Outbox, Queue, Shared};
use super::{EPOCH_GAP, POLL, Watch};
use crate::format::{append_cf32, sanitise};
use crate::{Cause, Description, Error, Faults, Format, MAX_CHANNELS, Pacing, Radio, Received, Receiver, Sample, Spec};

/// srsRAN's longest reply is 4.9 MB.
const MAX_REPLY_BYTES: i64 = 64 << 20;
const MAX_REQUEST_BYTES: i64 = 1 << 10;
/// Messages that libzmq may hold for us. A peer that keeps to the protocol never has two.
const BACKLOG: i32 = 4;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Endpoints {
    pub rx: Vec<String>,
    pub tx: Vec<String>,
}

/// Completes a bare port or `host:port` to a ZMQ endpoint.
pub(crate) fn endpoint(text: &str) -> String {
    match text.parse::<u16>() {
        Ok(port) => format!("tcp://127.0.0.1:{port}"),
        Err(_) if text.contains("://") => text.replace("//localhost:", "//127.0.0.1:"),
        Err(_) => endpoint(&format!("tcp://{text}")),
    }
}

pub(crate) fn open(endpoints: &Endpoints, spec: &Spec) -> Result<Radio, Error> {
    let usual = Endpoints {
        rx: vec![endpoint("2000")],
        tx: vec![endpoint("2001")],
    };
    let Endpoints { rx, tx } = if *endpoints == Endpoints::default() {
        &usual
    } else {
        endpoints
    };
    if rx.is_empty() || tx.len() > MAX_CHANNELS {
        return Err(Error::input(
            "zmq",
            format!("give 1 to {MAX_CHANNELS} rx= sockets, and as many tx= at most"),
        ));
    }
    let no_rate = || {
        Error::input(
            "zmq",
            "the sample rate is unknown: give the gNB's srate, as in rate=23.04e6",
        )
    };
    let description = Description::new(
        spec.rate_hz.ok_or_else(no_rate)?,
        spec.frequency_hz,
        rx.len(),
        Pacing::LockStep,
    );
    let description = description.checked().map_err(|cause| Error::input("zmq", cause))?;

    let context = Context::new();
    let shared = Arc::new(Shared::default());
    let mut outbox = Outbox::new(Arc::clone(&shared));
    let receiver = Downlink {
        uplinks: tx
            .iter()
            .map(|name| Uplink::serve(&context, name, &mut outbox))
            .collect::<Result<_, _>>()?,
        inlets: rx
            .iter()
            .enumerate()
            .map(|(i, name)| Inlet::connect(&context, name, i))
            .collect::<Result<_, _>>()?,
        next: 0,
        epoch_gap: (description.rate_hz * EPOCH_GAP) as i64,
        shared,
        watch: Watch::new(),
        faults: Faults::default(),
    };
    let radio = Radio::new(description, receiver);
    Ok(if tx.is_empty() {
        radio
    } else {
        radio.with_transmitter(tx.len(), outbox)
    })
}

fn socket(context: &Context, kind: zmq::SocketType, max_bytes: i64) -> zmq::Result<Socket> {
    let socket = context.socket(kind)?;
    socket.set_linger(0)?;
    socket.set_maxmsgsize(max_bytes)?;
    socket.set_rcvhwm(BACKLOG)?;
    socket.set_rcvtimeo(POLL.as_millis() as i32)?;
    Ok(socket)
}

fn refusal(name: &str, error: zmq::Error) -> Error {
    match error {
        zmq::Error::EADDRINUSE => Error::device(
            name,
            "this address is in use: is another UE running, or are rx= and tx= swapped?",
        ),
        _ => Error::input(name, format!("{error}: a socket is named like tcp://127.0.0.1:2000")),
    }
}

/// One receive antenna.
struct Inlet {
    name: Arc<str>,
    /// A DEALER that speaks as a REQ would. Unlike a REQ, it can ask again when its peer has died.
    socket: Socket,
    monitor: Socket,
    connected: bool,
    reply: Message,
    /// How many bytes of the reply have been read.
    taken: usize,
}

impl Inlet {
    fn connect(context: &Context, name: &str, index: usize) -> Result<Self, Error> {
        let open = || {
            let socket = socket(context, zmq::DEALER, MAX_REPLY_BYTES)?;
            let monitor = context.socket(zmq::PAIR)?;
            let events = format!("inproc://events-{index}");
            socket.monitor(
                &events,
                SocketEvent::HANDSHAKE_SUCCEEDED as i32 | SocketEvent::DISCONNECTED as i32,
            )?;
            monitor.connect(&events)?;
            socket.connect(name)?;
            let inlet = Self {
                name: name.into(),
                socket,
                monitor,
                connected: false,
                reply: Message::new(),
                taken: 0,
            };
            inlet.request().map(|()| inlet)
        };
        open().map_err(|error| refusal(name, error))
    }

    fn request(&self) -> zmq::Result<()> {
        let delimiter = self.socket.send(&[][..], zmq::SNDMORE | zmq::DONTWAIT);
        match delimiter.and_then(|()| self.socket.send(&[0xff][..], zmq::DONTWAIT)) {
            Err(zmq::Error::EAGAIN) => Ok(()),
            result => result,
        }
    }

    fn available(&self) -> usize {
        (self.reply.len() - self.taken) / size_of::<Sample>()
    }

    /// Whether there are samples, after waiting for one reply if need be.
    fn refill(&mut self) -> Result<bool, Error> {
        while self.available() == 0 {
            self.taken = 0;
            match self.socket.recv(&mut self.reply, 0) {
                Ok(()) if self.reply.get_more() => self.taken = self.reply.len(),
                Ok(()) if !self.reply.len().is_multiple_of(size_of::<Sample>()) => {
                    let cause = format!("a reply of {} bytes is not cf32 samples", self.reply.len());
                    return Err(Error::device(&self.name, cause));
                }
                Ok(()) => {
                    self.request().map_err(|error| Error::device(&self.name, error))?;
                    break;
                }
                Err(zmq::Error::EAGAIN | zmq::Error::EINTR) => {
                    self.reply = Message::new();
                    break;
                }
                Err(error) => return Err(Error::device(&self.name, error)),
            }
        }
        Ok(self.available() > 0)
    }

    /// The next change of `connected`, if there is one.
    fn change(&mut self) -> Option<bool> {
        let mut frame = Message::new();
        while self.monitor.recv(&mut frame, zmq::DONTWAIT).is_ok() {
            // An event is a frame that begins with its number, and then a frame with the address.
            let Some(event) = frame
                .first_chunk()
                .copied()
                .map(u16::from_ne_bytes)
                .filter(|_| frame.get_more())
            else {
                continue;
            };
            let connected = event == SocketEvent::HANDSHAKE_SUCCEEDED as u16;
            if std::mem::replace(&mut self.connected, connected) != connected {
                return Some(connected);
            }
        }
        None
    }
}

/// What the receive half knows of one transmit antenna.
struct Uplink {
    name: Arc<str>,
    /// The last epoch in which the peer asked for samples.
    requested: Arc<AtomicI64>,
}

impl Uplink {
    fn serve(context: &Context, name: &str, outbox: &mut Outbox) -> Result<Self, Error> {
        let bind = |socket: Socket| socket.bind(name).map(|()| socket);
        let socket = socket(context, zmq::REP, MAX_REQUEST_BYTES)
            .and_then(bind)
            .map_err(|e| refusal(name, e))?;
        let uplink = Self {
            name: name.into(),
            requested: Arc::new(AtomicI64::new(-1)),
        };
        let requested = Arc::clone(&uplink.requested);
        outbox.serve(&uplink.name, 1, move |queue| {
            answer_requests(&socket, queue, &requested)
        });
        Ok(uplink)
    }
}

fn answer_requests(socket: &Socket, mut queue: Queue, requested: &AtomicI64) {
    let mut request = Message::new();
    let mut samples = vec![Sample::ZERO; MESSAGE];
    let mut reply = Vec::with_capacity(size_of_val(samples.as_slice()));
    while !queue.shared.is_closed() {
        // With no peer, what was written for the last one must still make room.
        if queue.position < queue.shared.epoch() && queue.ready_from(queue.shared.epoch()) == 0 {
            queue.wait();
            continue;
        }
        if socket.recv(&mut request, 0).is_err() || request.get_more() {
            continue;
        }
        let epoch = queue.shared.epoch();
        requested.store(epoch, Ordering::Relaxed);
        reply.clear();
        // A request from an earlier epoch gets an empty reply, which costs the next peer no sample.
        while reply.is_empty() && queue.shared.epoch() == epoch && !queue.shared.is_closed() {
            match queue.ready_from(epoch) {
                0 => queue.wait(),
                count => queue.take(&mut samples[..count], |_, samples| append_cf32(samples, &mut reply)),
            }
        }
        socket.send(reply.as_slice(), 0).ok();
    }
}

struct Downlink {
    inlets: Vec<Inlet>,
    uplinks: Vec<Uplink>,
    next: i64,
    epoch_gap: i64,
    shared: Arc<Shared>,
    watch: Watch,
    faults: Faults,
}

impl Downlink {
    /// Finds out why an antenna is silent.
    fn diagnose(&mut self, silent: usize) -> Result<Received, Error> {
        while let Some(connected) = self.inlets[silent].change() {
            if !connected {
                return self.restart(silent);
            }
            self.watch.connected();
        }
        let inlet = &self.inlets[silent];
        let ignored = self
            .uplinks
            .iter()
            .find(|uplink| uplink.requested.load(Ordering::Relaxed) < self.shared.epoch());
        Ok(match (inlet.connected, ignored) {
            (false, _) => self.watch.nothing(Cause::NoPeer, &inlet.name),
            (true, Some(uplink)) => self.watch.nothing(Cause::UplinkNotRequested, &uplink.name),
            (true, None) => self.watch.nothing(Cause::Stalled, &inlet.name),
        })
    }

    /// Forgets the peer, so that the next one's sample 0 is the same instant on every socket.
    fn restart(&mut self, silent: usize) -> Result<Received, Error> {
        self.next += self.epoch_gap;
        self.shared.begin_epoch(self.next);
        for inlet in &mut self.inlets {
            while inlet.change().is_some() {}
            while inlet.socket.recv(&mut inlet.reply, zmq::DONTWAIT).is_ok() {}
            inlet.reply = Message::new();
            inlet.taken = 0;
            inlet.request().map_err(|error| Error::device(&inlet.name, error))?;
        }
        Ok(self.watch.nothing(Cause::Vanished, &self.inlets[silent].name))
    }
}

impl Receiver for Downlink {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        for index in 0..self.inlets.len() {
            if !self.inlets[index].refill()? {
                return self.diagnose(index);
            }
        }
        let count = self
            .inlets
            .iter()
            .map(Inlet::available)
            .fold(buffers[0].len(), usize::min);
        for (inlet, buffer) in self.inlets.iter_mut().zip(buffers) {
            Format::CF32.decode(&inlet.reply[inlet.taken..], 1, &mut buffer[..count]);
            self.faults.not_finite += sanitise(&mut buffer[..count], 1.0);
            inlet.taken += count * size_of::<Sample>();
        }
        self.next += count as i64;
        Ok(self.watch.samples(self.next - count as i64, count))
    }

    fn faults(&self) -> Faults {
        self.faults
    }
}
