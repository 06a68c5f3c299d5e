//! The client of OpenAirInterface's rfsimulator: one TCP connection carries timestamped blocks both ways.

mod connection;
mod uplink;
mod wire;

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

pub(crate) use wire::Dialect;

use super::outbox::{Outbox, Shared};
use super::{EPOCH_GAP, POLL, Watch};
use crate::{Cause, Description, Error, MAX_CHANNELS, Pacing, Radio, Received, Receiver, Sample, Spec};
use connection::{Connection, Setback};
use uplink::Link;
use wire::Header;

const DEFAULT_PORT: u16 = 4043;

/// How long `open` waits for the server when it needs it to learn the rate.
const PROBE_PATIENCE: Duration = Duration::from_secs(30);

/// The part that a transmit antenna gets in a receive antenna that is not its own, as in OAI's simulator.
const CROSSTALK: f32 = 0.2;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Server {
    address: String,
    pub dialect: Option<Dialect>,
    pub tx_channels: usize,
}

impl Server {
    /// From `host:port`, either alone, or nothing.
    pub fn new(text: &str) -> Self {
        let address = match text.parse::<u16>() {
            Ok(port) => format!("127.0.0.1:{port}"),
            Err(_) if text.is_empty() => format!("127.0.0.1:{DEFAULT_PORT}"),
            Err(_) if text.contains(':') && !text.ends_with(']') => text.to_owned(),
            Err(_) => format!("{text}:{DEFAULT_PORT}"),
        };
        Self {
            address,
            dialect: None,
            tx_channels: 1,
        }
    }

    fn not_rfsim(&self) -> Error {
        Error::device(
            &self.address,
            "this is not the rfsimulator protocol, or not its dialect (dialect=a, b or c)",
        )
    }

    /// The first block after the greeting, on a connection made for the purpose.
    fn probe(&self, addresses: &[SocketAddr]) -> Result<Header, Error> {
        let start = Instant::now();
        let mut connection = None;
        let mut dialect = None;
        while start.elapsed() < PROBE_PATIENCE {
            connection = connection.or_else(|| Connection::open(addresses));
            let outcome = match (&mut connection, dialect) {
                (None, _) => Err(Setback::Closed),
                (Some(open), None) => open.greet(self.dialect, 1).map(|(found, _)| dialect = Some(found)),
                (Some(open), Some(dialect)) => match open.block(dialect) {
                    Ok((header, _)) if header.samples > 1 => return Ok(header),
                    Ok((header, _)) => Ok(header),
                    Err(setback) => Err(setback),
                }
                .map(|stray| open.discard(dialect, stray)),
            };
            match outcome {
                Ok(()) | Err(Setback::Quiet) => {}
                Err(Setback::NotRfsim) => return Err(self.not_rfsim()),
                Err(Setback::Closed) => {
                    connection = None;
                    dialect = None;
                    std::thread::sleep(POLL);
                }
            }
        }
        Err(Error::device(
            &self.address,
            "no gNB answers: start it first, or give its sample rate, as in rate=61.44e6",
        ))
    }
}

pub(crate) fn open(server: &Server, spec: &Spec) -> Result<Radio, Error> {
    let resolved = server
        .address
        .to_socket_addrs()
        .map_err(|error| Error::input(&server.address, error))?;
    let addresses: Vec<_> = resolved.collect();
    let (rate_hz, antennas) = match spec.rate_hz {
        Some(rate_hz) => (rate_hz, 1),
        // The gNB writes a slot at a time. Its spacing cannot be told from that, and is taken to be 30 kHz.
        None => server
            .probe(&addresses)
            .map(|slot| (slot.samples as f64 * 2e3, slot.antennas.min(MAX_CHANNELS)))?,
    };
    let description = Description::new(
        rate_hz,
        spec.frequency_hz,
        spec.channels.unwrap_or(antennas),
        Pacing::LockStep,
    );
    // The gNB's fixed-point receiver is built for the level of its own UE.
    let description = Description {
        element_dbfs: -39.0,
        ..description
    };
    let description = description.checked().map_err(|cause| Error::input("rfsim", cause))?;

    let name: Arc<str> = server.address.as_str().into();
    let shared = Arc::new(Shared::default());
    let (links, greeted) = mpsc::channel();
    let mut outbox = Outbox::new(Arc::clone(&shared));
    let tx_channels = server.tx_channels;
    outbox.serve(&name, tx_channels, move |queue| {
        uplink::send(queue, tx_channels, &greeted)
    });
    let receiver = Downlink {
        server: server.clone(),
        name,
        addresses,
        connection: None,
        session: None,
        links,
        next: 0,
        epoch_gap: (rate_hz * EPOCH_GAP) as i64,
        shared,
        watch: Watch::new(),
    };
    Ok(Radio::new(description, receiver).with_transmitter(tx_channels, outbox))
}

/// What the greeting told.
#[derive(Clone, Copy)]
struct Session {
    dialect: Dialect,
    /// The server's timestamps less ours.
    offset: i64,
}

struct Downlink {
    server: Server,
    name: Arc<str>,
    addresses: Vec<SocketAddr>,
    connection: Option<Connection>,
    session: Option<Session>,
    links: mpsc::Sender<Link>,
    next: i64,
    epoch_gap: i64,
    shared: Arc<Shared>,
    watch: Watch,
}

impl Downlink {
    fn greet(&mut self, connection: &mut Connection) -> Result<Session, Setback> {
        let (dialect, greeting) = connection.greet(self.server.dialect, self.server.tx_channels)?;
        let offset = greeting.timestamp - self.next;
        self.links
            .send(Link {
                stream: connection.writer()?,
                dialect,
                epoch: self.next,
                offset,
            })
            .ok();
        Ok(*self.session.insert(Session { dialect, offset }))
    }

    fn take(&mut self, connection: &mut Connection, buffers: &mut [&mut [Sample]]) -> Result<usize, Setback> {
        let Session { dialect, offset } = self.session.map_or_else(|| self.greet(connection), Ok)?;
        let now = self.next + offset;
        let (header, block) = connection.block(dialect)?;
        if header.end() <= now {
            connection.discard(dialect, header);
            return Ok(0);
        }
        // A gap is silence, but a leap of seconds is a misread header.
        if header.timestamp - now > self.epoch_gap * 50 {
            return Err(Setback::NotRfsim);
        }
        let until = if header.timestamp > now {
            header.timestamp
        } else {
            header.end()
        };
        let count = buffers[0].len().min((until - now) as usize);
        let channels = buffers.len();
        for (channel, buffer) in buffers.iter_mut().enumerate() {
            match usize::try_from(now - header.timestamp) {
                Ok(first) => mix(
                    dialect,
                    (header, block),
                    (channel, channels),
                    first,
                    &mut buffer[..count],
                ),
                Err(_) => buffer[..count].fill(Sample::ZERO),
            }
        }
        if now + count as i64 == header.end() {
            connection.discard(dialect, header);
        }
        Ok(count)
    }

    fn forget_peer(&mut self) -> Received {
        if self.session.take().is_none() {
            std::thread::sleep(POLL);
            return self.watch.nothing(Cause::NoPeer, &self.name);
        }
        self.next += self.epoch_gap;
        self.shared.begin_epoch(self.next);
        self.watch.nothing(Cause::Vanished, &self.name)
    }
}

/// Fills a receive antenna's samples from its own transmit antenna, and from its share of those that have none.
fn mix(dialect: Dialect, block: (Header, &[u8]), (channel, channels): (usize, usize), first: usize, to: &mut [Sample]) {
    let mut scratch = [Sample::ZERO; 256];
    dialect.decode(block, channel % block.0.antennas, first, to);
    for antenna in (channel + channels..block.0.antennas).step_by(channels) {
        for (chunk, start) in to.chunks_mut(scratch.len()).zip((first..).step_by(scratch.len())) {
            dialect.decode(block, antenna, start, &mut scratch[..chunk.len()]);
            chunk
                .iter_mut()
                .zip(&scratch)
                .for_each(|(sum, sample)| *sum += sample * CROSSTALK);
        }
    }
}

impl Receiver for Downlink {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        let connect = || Connection::open(&self.addresses).inspect(|_| self.watch.connected());
        let Some(mut connection) = self.connection.take().or_else(connect) else {
            return Ok(self.forget_peer());
        };
        let received = match self.take(&mut connection, buffers) {
            Ok(0) | Err(Setback::Quiet) => self.watch.nothing(Cause::Stalled, &self.name),
            Ok(count) => {
                self.next += count as i64;
                self.watch.samples(self.next - count as i64, count)
            }
            Err(Setback::Closed) => return Ok(self.forget_peer()),
            Err(Setback::NotRfsim) => return Err(self.server.not_rfsim()),
        };
        self.connection = Some(connection);
        Ok(received)
    }
}
