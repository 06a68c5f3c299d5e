//! The ZMQ radio of srsRAN and OCUDU: one socket for each antenna and direction, carrying bare cf32.
//!
//! The side that has the samples binds a REP socket, and answers each one-byte request with what it has. Messages carry
//! no timestamps: time is the count of samples so far.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use zmq::{Context, Message, Socket, SocketEvent};

use super::outbox::{MESSAGE_SAMPLES, Outbox, Queue, Shared};
use super::{EPOCH_GAP_SECONDS, POLL_INTERVAL, SilenceWatch};
use crate::format::{append_cf32, sanitise};
use crate::{Cause, Description, Error, Faults, Format, MAX_CHANNELS, Pacing, Radio, Received, Receiver, Sample, Spec};

/// srsRAN's longest reply is 4.9 MB.
const MAX_REPLY_BYTES: i64 = 64 << 20;
const MAX_REQUEST_BYTES: i64 = 1 << 10;
/// Messages that libzmq may hold for us. A peer that keeps to the protocol never has two.
const MAX_QUEUED_MESSAGES: i32 = 4;

/// The addresses of the sockets, one for each antenna.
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
    let default_endpoints = Endpoints {
        rx: vec![endpoint("2000")],
        tx: vec![endpoint("2001")],
    };
    let Endpoints { rx, tx } = if *endpoints == Endpoints::default() {
        &default_endpoints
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
    let receiver = ZmqReceiver {
        uplinks: tx
            .iter()
            .map(|name| UplinkSocket::serve(&context, name, &mut outbox))
            .collect::<Result<_, _>>()?,
        downlinks: rx
            .iter()
            .enumerate()
            .map(|(i, name)| DownlinkSocket::connect(&context, name, i))
            .collect::<Result<_, _>>()?,
        next: 0,
        epoch_gap: (description.rate_hz * EPOCH_GAP_SECONDS) as i64,
        shared,
        watch: SilenceWatch::new(),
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
    socket.set_rcvhwm(MAX_QUEUED_MESSAGES)?;
    socket.set_rcvtimeo(POLL_INTERVAL.as_millis() as i32)?;
    Ok(socket)
}

/// Puts a failure to bind or connect into the user's terms.
fn open_error(name: &str, error: zmq::Error) -> Error {
    match error {
        zmq::Error::EADDRINUSE => Error::device(
            name,
            "this address is in use: is another UE running, or are rx= and tx= swapped?",
        ),
        _ => Error::input(name, format!("{error}: a socket is named like tcp://127.0.0.1:2000")),
    }
}

/// The socket of one receive antenna. It always has one request under way.
struct DownlinkSocket {
    name: Arc<str>,
    /// A DEALER that speaks as a REQ would. Unlike a REQ, it can ask again when its peer has died.
    socket: Socket,
    /// Gives the events of `socket` connecting and disconnecting.
    monitor: Socket,
    connected: bool,
    reply: Message,
    /// How many bytes of the reply have been read.
    taken: usize,
}

impl DownlinkSocket {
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
            let downlink = Self {
                name: name.into(),
                socket,
                monitor,
                connected: false,
                reply: Message::new(),
                taken: 0,
            };
            downlink.request().map(|()| downlink)
        };
        open().map_err(|error| open_error(name, error))
    }

    /// Asks for more samples, with the empty delimiter frame that a REQ would send first.
    fn request(&self) -> zmq::Result<()> {
        let delimiter = self.socket.send(&[][..], zmq::SNDMORE | zmq::DONTWAIT);
        match delimiter.and_then(|()| self.socket.send(&[0xff][..], zmq::DONTWAIT)) {
            Err(zmq::Error::EAGAIN) => Ok(()),
            result => result,
        }
    }

    /// How many samples of the last reply have not been read.
    fn available(&self) -> usize {
        (self.reply.len() - self.taken) / size_of::<Sample>()
    }

    /// Returns whether there are samples, after waiting for one reply if there were none.
    fn refill(&mut self) -> Result<bool, Error> {
        while self.available() == 0 {
            self.taken = 0;
            match self.socket.recv(&mut self.reply, 0) {
                // The delimiter frame before a reply is skipped.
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

    /// Reads the monitor's events until `connected` changes, and returns its new value.
    fn next_connection_change(&mut self) -> Option<bool> {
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

/// What the receive half knows of the socket of one transmit antenna. The socket itself belongs to its thread.
struct UplinkSocket {
    name: Arc<str>,
    /// The last epoch in which the peer asked for samples, or -1 if it never has.
    requested: Arc<AtomicI64>,
}

impl UplinkSocket {
    fn serve(context: &Context, name: &str, outbox: &mut Outbox) -> Result<Self, Error> {
        let bind = |socket: Socket| socket.bind(name).map(|()| socket);
        let socket = socket(context, zmq::REP, MAX_REQUEST_BYTES)
            .and_then(bind)
            .map_err(|e| open_error(name, e))?;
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

/// Answers each request with the queued uplink, until the transmit half is dropped.
fn answer_requests(socket: &Socket, mut queue: Queue, requested: &AtomicI64) {
    let mut request = Message::new();
    let mut samples = vec![Sample::ZERO; MESSAGE_SAMPLES];
    let mut reply = Vec::with_capacity(size_of_val(samples.as_slice()));
    while !queue.shared.is_closed() {
        // Samples that were written for a peer that has gone are dropped without a request, so that the ring does not
        // fill.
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
        // If the epoch ends while a request waits, the reply is empty, so that the next peer loses no sample.
        while reply.is_empty() && queue.shared.epoch() == epoch && !queue.shared.is_closed() {
            match queue.ready_from(epoch) {
                0 => queue.wait(),
                count => queue.take(&mut samples[..count], |_, samples| append_cf32(samples, &mut reply)),
            }
        }
        socket.send(reply.as_slice(), 0).ok();
    }
}

/// The receive half. A read gives as many samples as every antenna has, or else finds out why there are none.
struct ZmqReceiver {
    downlinks: Vec<DownlinkSocket>,
    uplinks: Vec<UplinkSocket>,
    /// The timestamp of the next sample.
    next: i64,
    epoch_gap: i64,
    shared: Arc<Shared>,
    watch: SilenceWatch,
    faults: Faults,
}

impl ZmqReceiver {
    /// Finds out why the antenna with the index `silent` has no samples.
    fn diagnose(&mut self, silent: usize) -> Result<Received, Error> {
        while let Some(connected) = self.downlinks[silent].next_connection_change() {
            if !connected {
                return self.restart(silent);
            }
            self.watch.on_connected();
        }
        let downlink = &self.downlinks[silent];
        let unrequested = self
            .uplinks
            .iter()
            .find(|uplink| uplink.requested.load(Ordering::Relaxed) < self.shared.epoch());
        Ok(match (downlink.connected, unrequested) {
            (false, _) => self.watch.on_timeout(Cause::NoPeer, &downlink.name),
            // The gNB stops its downlink while it has no uplink, so this is the likelier cause.
            (true, Some(uplink)) => self.watch.on_timeout(Cause::UplinkNotRequested, &uplink.name),
            (true, None) => self.watch.on_timeout(Cause::Stalled, &downlink.name),
        })
    }

    /// Begins a new epoch and empties every socket, so that the next peer's sample 0 is the same instant on all of
    /// them.
    fn restart(&mut self, silent: usize) -> Result<Received, Error> {
        self.next += self.epoch_gap;
        self.shared.begin_epoch(self.next);
        for downlink in &mut self.downlinks {
            while downlink.next_connection_change().is_some() {}
            while downlink.socket.recv(&mut downlink.reply, zmq::DONTWAIT).is_ok() {}
            downlink.reply = Message::new();
            downlink.taken = 0;
            downlink
                .request()
                .map_err(|error| Error::device(&downlink.name, error))?;
        }
        Ok(self.watch.on_timeout(Cause::Vanished, &self.downlinks[silent].name))
    }
}

impl Receiver for ZmqReceiver {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        for index in 0..self.downlinks.len() {
            if !self.downlinks[index].refill()? {
                return self.diagnose(index);
            }
        }
        let count = self
            .downlinks
            .iter()
            .map(DownlinkSocket::available)
            .fold(buffers[0].len(), usize::min);
        for (downlink, buffer) in self.downlinks.iter_mut().zip(buffers) {
            Format::CF32.decode(&downlink.reply[downlink.taken..], 1, &mut buffer[..count]);
            self.faults.not_finite += sanitise(&mut buffer[..count], 1.0);
            downlink.taken += count * size_of::<Sample>();
        }
        self.next += count as i64;
        Ok(self.watch.on_samples(self.next - count as i64, count))
    }

    fn faults(&self) -> Faults {
        self.faults
    }
}
