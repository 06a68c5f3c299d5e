//! One TCP connection to an rfsimulator server, read block by block.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};

use super::wire::{Dialect, Header, MAX_BLOCK_BYTES};
use crate::net::POLL;

/// How many reads in a row must come back empty before a greeting is taken to be complete.
const PAUSE_POLLS: u32 = 4;

/// Why there is no block.
#[derive(Debug)]
pub(super) enum Setback {
    /// None yet: ask again.
    Quiet,
    Closed,
    NotRfsim,
}

pub(super) fn is_timeout(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
    )
}

pub(super) struct Connection {
    stream: TcpStream,
    /// Begins with the current block.
    bytes: Vec<u8>,
    filled: usize,
    empty_polls: u32,
}

impl Connection {
    pub fn open(addresses: &[SocketAddr]) -> Option<Self> {
        let stream = addresses
            .iter()
            .find_map(|address| TcpStream::connect_timeout(address, POLL).ok())?;
        stream.set_nodelay(true).ok()?;
        stream.set_read_timeout(Some(POLL)).ok()?;
        stream.set_write_timeout(Some(POLL)).ok()?;
        Some(Self {
            stream,
            bytes: vec![0; MAX_BLOCK_BYTES],
            filled: 0,
            empty_polls: 0,
        })
    }

    pub fn writer(&self) -> Result<TcpStream, Setback> {
        self.stream.try_clone().map_err(|_| Setback::Closed)
    }

    fn fill(&mut self, wanted: usize) -> Result<(), Setback> {
        while self.filled < wanted {
            // Reading one header ahead saves a call for each block, and leaves little to move.
            match self.stream.read(&mut self.bytes[self.filled..wanted + Header::BYTES]) {
                Ok(count @ 1..) => {
                    self.filled += count;
                    self.empty_polls = 0;
                }
                Err(error) if is_timeout(&error) => {
                    self.empty_polls = self.empty_polls.saturating_add(1);
                    return Err(Setback::Quiet);
                }
                _ => return Err(Setback::Closed),
            }
        }
        Ok(())
    }

    fn header(&mut self) -> Result<Header, Setback> {
        self.fill(Header::BYTES)?;
        Header::parse(&self.bytes).ok_or(Setback::NotRfsim)
    }

    /// Reads the block of one sample with which the server tells the time, and answers with the same.
    ///
    /// The answer lets a server go on that waits for its client's first word, and is the block that dialect B drops.
    pub fn greet(&mut self, dialect: Option<Dialect>, tx_antennas: usize) -> Result<(Dialect, Header), Setback> {
        let greeting = self.header()?;
        let dialect = match dialect {
            Some(dialect) => dialect,
            None => self.detect(greeting)?,
        };
        self.block(dialect)?;
        self.discard(dialect, greeting);
        let mut answer = Vec::new();
        dialect.begin(
            Header {
                samples: 1,
                antennas: tx_antennas,
                ..greeting
            },
            &mut answer,
        );
        self.stream.write_all(&answer).map_err(|_| Setback::Closed)?;
        Ok((dialect, greeting))
    }

    fn detect(&mut self, greeting: Header) -> Result<Dialect, Setback> {
        let longest = Dialect::B.block_bytes(greeting).max(Dialect::C.block_bytes(greeting));
        let outcome = self.fill(longest + Header::BYTES);
        let detected = Dialect::detect(greeting, &self.bytes[..self.filled], self.empty_polls >= PAUSE_POLLS);
        detected.ok_or(outcome.err().unwrap_or(Setback::NotRfsim))
    }

    /// The current block, once all of it has come.
    pub fn block(&mut self, dialect: Dialect) -> Result<(Header, &[u8]), Setback> {
        let header = self.header()?;
        self.fill(dialect.block_bytes(header))?;
        Ok((header, &self.bytes[..self.filled]))
    }

    /// Goes on to the next block.
    pub fn discard(&mut self, dialect: Dialect, header: Header) {
        let length = dialect.block_bytes(header);
        self.bytes.copy_within(length..self.filled, 0);
        self.filled -= length;
    }
}

impl Drop for Connection {
    /// The uplink's thread holds the socket too, and a client that stays connected but silent freezes the cell.
    fn drop(&mut self) {
        self.stream.shutdown(Shutdown::Both).ok();
    }
}
