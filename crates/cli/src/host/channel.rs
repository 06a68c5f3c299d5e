//! The socket pair between ferrue and its keeper. Each datagram is a message in JSON, and may carry descriptors.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketFlags, SocketType,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Lease, Plan};

const MAX_MESSAGE_BYTES: usize = 1 << 16;

/// A UE has at most 15 PDU sessions (TS 24.007 11.2.3.1b), and so as many interfaces.
const MAX_DESCRIPTORS: usize = 15;

/// What ferrue tells the keeper.
#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    /// The first order. It comes with ferrue's standard input, for the command.
    Open(Plan),
    /// Gives a session's interface its addresses, or takes them away.
    Configure {
        session: u8,
        lease: Option<Lease>,
    },
    StartCommand,
    StopCommand {
        signal: i32,
    },
}

pub(super) struct Received<M> {
    pub message: M,
    pub descriptors: Vec<OwnedFd>,
}

/// One end.
pub(super) struct Channel(pub OwnedFd);

impl Channel {
    pub fn pair() -> io::Result<[Self; 2]> {
        let (one, other) = net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)?;
        Ok([Self(one), Self(other)])
    }

    pub fn send(&self, message: &impl Serialize, descriptors: &[BorrowedFd]) -> io::Result<()> {
        let bytes = serde_json::to_vec(message)?;
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_DESCRIPTORS))];
        let mut ancillary = SendAncillaryBuffer::new(&mut space);
        if !descriptors.is_empty() && !ancillary.push(SendAncillaryMessage::ScmRights(descriptors)) {
            return Err(io::Error::other("too many descriptors for one message"));
        }
        retry_on_intr(|| net::sendmsg(&self.0, &[IoSlice::new(&bytes)], &mut ancillary, SendFlags::NOSIGNAL))?;
        Ok(())
    }

    /// Whether a message, or the end of the channel, has come within `patience`.
    pub fn is_ready(&self, patience: Duration) -> bool {
        let timeout = Timespec::try_from(patience).ok();
        let ready = rustix::event::poll(&mut [PollFd::new(&self.0, PollFlags::IN)], timeout.as_ref());
        !matches!(ready, Ok(0) | Err(Errno::INTR))
    }

    /// Waits for a message. It is an error if the other end has gone.
    pub fn receive<M: DeserializeOwned>(&self) -> io::Result<Received<M>> {
        let mut bytes = vec![0; MAX_MESSAGE_BYTES];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_DESCRIPTORS))];
        let mut ancillary = RecvAncillaryBuffer::new(&mut space);
        let buffers = &mut [IoSliceMut::new(&mut bytes)];
        let length = retry_on_intr(|| net::recvmsg(&self.0, buffers, &mut ancillary, RecvFlags::CMSG_CLOEXEC))?.bytes;
        if length == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut descriptors = Vec::new();
        for part in ancillary.drain() {
            if let RecvAncillaryMessage::ScmRights(rights) = part {
                descriptors.extend(rights);
            }
        }
        Ok(Received {
            message: serde_json::from_slice(&bytes[..length])?,
            descriptors,
        })
    }

    /// Shows the other end that no more will come.
    pub fn close(&self) {
        // It fails only if the other end has gone already.
        let _ = net::shutdown(&self.0, net::Shutdown::Write);
    }
}
