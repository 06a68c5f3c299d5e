//! The thread that sends the uplink to an rfsimulator server.

use std::io::Write;
use std::net::TcpStream;
use std::sync::mpsc;

use super::connection::is_timeout;
use super::wire::{Dialect, Header};
use crate::Sample;
use crate::net::outbox::{MESSAGE_SAMPLES, Queue};

/// A connection that the receive half has made and greeted.
pub(super) struct Link {
    pub stream: TcpStream,
    pub dialect: Dialect,
    /// Our timestamp of the greeting.
    pub epoch: i64,
    /// The server's timestamps minus ours.
    pub offset: i64,
}

/// Sends the queued samples on the newest connection from `links`, until the transmit half is dropped.
pub(super) fn send(mut queue: Queue, antennas: usize, links: &mpsc::Receiver<Link>) {
    let mut samples = vec![Sample::ZERO; MESSAGE_SAMPLES];
    let mut message = Vec::with_capacity((MESSAGE_SAMPLES + Header::BYTES) * antennas * 4);
    let mut current: Option<Link> = None;
    while !queue.shared.is_closed() {
        current = links.try_iter().last().or(current);
        let epoch = queue.shared.epoch();
        // A connection from before the current epoch has been lost.
        current = current.filter(|link| link.epoch >= epoch);
        // The first sample of an epoch went with the answer to the greeting.
        let count = queue.ready_from(epoch + 1);
        let Some(link) = current.as_mut().filter(|_| count > 0) else {
            queue.wait();
            continue;
        };
        let header = Header {
            samples: count,
            antennas,
            timestamp: queue.position + link.offset,
        };
        link.dialect.begin(header, &mut message);
        queue.take(&mut samples[..count], |antenna, samples| {
            link.dialect.encode(header, &mut message, antenna, samples);
        });
        let mut rest = message.as_slice();
        while !rest.is_empty() && !queue.shared.is_closed() {
            match link.stream.write(rest) {
                Ok(written @ 1..) => rest = &rest[written..],
                Err(error) if is_timeout(&error) => {}
                // The connection is lost. The receive half will find that too, and report it.
                _ => break,
            }
        }
    }
}
