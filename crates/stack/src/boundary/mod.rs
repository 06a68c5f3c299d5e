//! The messages between the two halves of the stack.
//!
//! The lower half, MAC and RLC, has a deadline in every slot. The upper half, from PDCP up to NAS and IP, decodes
//! messages, builds configurations and ciphers packets, which takes longer than a slot can spare. So they share no data: the lower half sends an
//! [`Indication`], and RRC gives exactly one [`Reply`] to each, in order. An [`RrcLink`] carries both, either by a plain
//! call or to another thread.

mod data;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use ferrue_nr::config::Configuration;
use ferrue_nr::{Mib, Numerology, Rnti, Slot, SsbPlacement};

pub(crate) use self::data::{ChannelRoom, MAX_DRBS, UplinkRoom, data_pdus, data_record_bytes, push_data_pdu};
use crate::action::State;
use crate::ip::IpCounts;
use crate::mac::multiplexer::CcchSdu;
use crate::mac::random_access::{AccessEvidence, DedicatedPreamble};
use crate::report::Report;
use crate::rlc::bearers::Bearers;
use crate::rrc::Rrc;
use crate::traffic::Counts;

/// While RRC owes this many replies, further PDUs are dropped and counted, so that a flood cannot hold up MAC.
const MAX_UNANSWERED: usize = 32;

/// The PDUs of DRBs wait in the lower half while RRC owes this many, which leaves room for signalling.
const MAX_UNANSWERED_FOR_DATA: usize = 16;

/// The most bytes that travel beside an indication.
pub const MAX_PDU_BYTES: usize = 1 << 16;

/// The cell that the physical layer has found.
#[derive(Clone, Copy, Debug)]
pub struct FoundCell {
    /// Its SSB, if the owner has named it.
    pub ssb: Option<SsbPlacement>,
    /// Its MIB.
    pub mib: Mib,
    /// The numerology in which its slots count.
    pub numerology: Numerology,
}

/// What the lower half tells RRC. It holds nothing on the heap: a PDU travels beside it.
#[derive(Clone, Copy, Debug)]
pub struct Indication {
    /// The air time at which it happened.
    pub(crate) now: Duration,
    pub(crate) kind: IndicationKind,
}

impl Indication {
    /// The cell, if this is the news that one was found.
    pub fn found_cell(&self) -> Option<&FoundCell> {
        match &self.kind {
            IndicationKind::CellFound(cell) => Some(cell),
            _ => None,
        }
    }

    /// Whether it concerns the packets of DRBs alone.
    pub fn is_user_plane(&self) -> bool {
        matches!(self.kind, IndicationKind::Data | IndicationKind::UplinkRoom(_))
    }
}

#[derive(Clone, Copy, Debug)]
#[allow(clippy::large_enum_variant, reason = "the lower half may not allocate a box")]
pub(crate) enum IndicationKind {
    CellFound(FoundCell),
    CellLost,
    /// The time that RRC has asked to be woken at has come.
    Timer {
        /// How far random access has come, if it is under way.
        random_access: Option<AccessEvidence>,
        /// The UE's next random number, for the identity in an `RRCSetupRequest`.
        random_value: u64,
    },
    /// The PDU is a TB of this slot with system information that has not been seen before.
    Bcch(Slot),
    /// The PDU is an SDU of the CCCH.
    Ccch,
    /// The PDU is a PDCP PDU of this signalling radio bearer.
    Dcch(u8),
    /// The PDU is a run of PDCP PDUs of data radio bearers, which [`data_pdus`] parts.
    Data,
    /// RLC can take uplink PDUs, or has had some confirmed. The reply has a [`Request::UplinkServed`].
    UplinkRoom(UplinkRoom),
    /// The user wants the UE to leave the network.
    Deregister,
    /// A UE that was connected has completed random access.
    RandomAccessCompleted,
    /// TS 38.321 5.1.4 and 5.1.5: `preambleTransMax` attempts have failed.
    RandomAccessProblem(AccessEvidence),
    /// TS 38.331 5.3.10.3: T310, of this length, has expired.
    T310Expired {
        t310_ms: u32,
    },
    /// TS 38.322 5.3.2: an SDU has been retransmitted `maxRetxThreshold` times.
    MaxRetransmissions {
        lcid: u8,
        count: u8,
    },
    /// A UE that only listens has left the connection that it followed for a newer one. MAC has reset itself.
    FollowsAnotherUe,
}

/// What the upper half has counted since the start.
#[derive(Clone, Copy, Default)]
pub(crate) struct UpperCounts {
    pub registrations: u64,
    pub security_drops: u64,
    pub ip: IpCounts,
    pub test_packets_sent: u64,
    pub test_packets_received: Counts,
}

/// What RRC asks of the lower half.
pub(crate) enum Request {
    /// Tell the owner of a state, with the reason if it is a step back.
    Report(State, Option<String>),
    Notice(String),
    /// Pass this on to the owner. The lower half takes it out.
    Tell(Option<Box<Report>>),
    /// The TB of this slot is a SIB1.
    NewSib1(Slot, Vec<u8>),
    /// The PDU was malformed.
    CountDropped,
    Configure(Arc<Configuration>),
    /// Have these bearers from now on. Those that keep no RLC entity come with a new one.
    SetUpBearers(Bearers),
    /// Listen for every random access response of the cell.
    WatchAnyResponse,
    /// Start random access with this `RRCSetupRequest` as Msg3.
    StartAccess(CcchSdu),
    /// Take this C-RNTI and a timing advance of zero, without random access.
    AssumeConnection(Rnti),
    EnterConnected,
    /// TS 38.331 5.3.5.5.2: take the new C-RNTI, and make random access.
    Synchronise {
        c_rnti: Option<Rnti>,
        preamble: Option<DedicatedPreamble>,
    },
    /// Queue this PDCP PDU on the SRB with this identity.
    SendOnSrb(u8, Vec<u8>),
    /// Queue this PDCP PDU on this logical channel, which has said that it has room.
    SendOnDrb(u8, Vec<u8>),
    /// The room of an [`IndicationKind::UplinkRoom`] has been used, as far as it will be.
    UplinkServed,
    /// TS 38.323 5.6: so many bytes wait in PDCP for this logical channel.
    DataVolume(u8, usize),
    /// The connection is about to end: use the grants that come, and ask for no more.
    BeginRelease,
    /// TS 38.321 5.12.
    ResetMac,
    /// Give the cell up for this reason, and search for one.
    Search(String),
}

/// All that RRC has to say to one indication. The lower half carries it out at once, so that it never works with half of
/// a reconfiguration, and leaves in it whatever that has replaced.
#[derive(Default)]
pub struct Reply {
    pub(crate) requests: Vec<Request>,
    /// When RRC's next timer expires. RRC is not told of the slots in between.
    pub(crate) wake_at: Option<Duration>,
    pub(crate) counts: UpperCounts,
    /// It is about a cell that the UE has since left, so only what it tells the user still holds.
    pub(crate) is_stale: bool,
}

impl Reply {
    /// The configurations that it puts in force. Each will come to the owner as an
    /// [`Action::Configure`](crate::Action::Configure), unless the cell is lost first.
    pub fn configurations(&self) -> impl Iterator<Item = &Arc<Configuration>> {
        self.requests.iter().filter_map(|request| match request {
            Request::Configure(configuration) => Some(configuration),
            _ => None,
        })
    }
}

/// The way from the lower half to an [`Rrc`], and back.
pub trait RrcLink: Send {
    /// Has RRC handle an indication, now or later. None may be lost.
    fn indicate(&mut self, indication: Indication, pdu: &[u8]);

    /// The oldest reply, if it is ready. This is called only while one is owed, so a link may wait for it.
    fn reply(&mut self) -> Option<Reply>;

    /// Takes back a reply that has been carried out, to free it where there is time for that.
    fn recycle(&mut self, reply: Reply);
}

/// The link of a stack that works alone in one thread: RRC answers within the call.
pub(crate) struct DirectLink {
    rrc: Rrc,
    replies: VecDeque<Reply>,
}

impl DirectLink {
    pub fn new(rrc: Rrc) -> Self {
        Self {
            rrc,
            replies: VecDeque::with_capacity(MAX_UNANSWERED),
        }
    }
}

impl RrcLink for DirectLink {
    fn indicate(&mut self, indication: Indication, pdu: &[u8]) {
        self.replies.push_back(self.rrc.handle(&indication, pdu));
    }

    fn reply(&mut self) -> Option<Reply> {
        self.replies.pop_front()
    }

    fn recycle(&mut self, _reply: Reply) {}
}

/// The lower half's end of the link. It counts the replies that are owed, and marks those that have become stale.
pub(crate) struct RrcPort {
    link: Box<dyn RrcLink>,
    unanswered: usize,
    /// So many of the unanswered indications, the oldest, are about a cell that the UE has since left.
    stale: usize,
}

impl RrcPort {
    pub fn new(link: Box<dyn RrcLink>) -> Self {
        Self {
            link,
            unanswered: 0,
            stale: 0,
        }
    }

    pub fn indicate(&mut self, now: Duration, kind: IndicationKind) {
        self.link.indicate(Indication { now, kind }, &[]);
        self.unanswered += 1;
    }

    /// Hands RRC a PDU. `false` means that RRC is too far behind, and has not taken it.
    #[must_use]
    pub fn deliver(&mut self, now: Duration, kind: IndicationKind, pdu: &[u8]) -> bool {
        let limit = if matches!(kind, IndicationKind::Data) {
            MAX_UNANSWERED_FOR_DATA
        } else {
            MAX_UNANSWERED
        };
        if self.unanswered >= limit {
            return false;
        }
        self.link.indicate(Indication { now, kind }, pdu);
        self.unanswered += 1;
        true
    }

    /// The UE has left its cell, so the replies that are still owed no longer apply.
    pub fn disown_replies(&mut self) {
        self.stale = self.unanswered;
    }

    /// The next reply to carry out. It goes back by [`Self::recycle`].
    pub fn next_reply(&mut self) -> Option<Reply> {
        if self.unanswered == 0 {
            return None;
        }
        let mut reply = self.link.reply()?;
        reply.is_stale = self.stale > 0;
        self.unanswered -= 1;
        self.stale = self.stale.saturating_sub(1);
        Some(reply)
    }

    pub fn recycle(&mut self, reply: Reply) {
        self.link.recycle(reply);
    }
}
