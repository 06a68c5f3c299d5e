//! Echoes that the UE sends by itself, timed in air time.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use crate::report::Echo;

/// Tells our echoes from the host's, with the rest of the body.
const IDENTIFIER: [u8; 2] = *b"Fe";

/// The identifier, the sequence number, and the 56 bytes of data that `ping` sends.
const BODY_BYTES: usize = 60;

/// The shortest interval, and the longest interval or timeout.
const SHORTEST: Duration = Duration::from_millis(1);
const LONGEST: Duration = Duration::from_secs(86_400);

/// The ICMP echoes that the UE is to send once it has an address.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ping {
    /// Where they go. They take the first PDU session that has an address of this family.
    pub address: IpAddr,
    /// How many. If absent, they never end.
    pub count: Option<u64>,
    /// The air time between two. It is kept within a millisecond and a day.
    pub interval: Duration,
    /// The air time after which one is lost. It is kept within the same.
    pub timeout: Duration,
}

impl Ping {
    /// An echo each second without end, each of which has three seconds to return.
    pub fn new(address: IpAddr) -> Self {
        Self {
            address,
            count: None,
            interval: Duration::from_secs(1),
            timeout: Duration::from_secs(3),
        }
    }
}

struct Unanswered {
    seq: u64,
    sent: Duration,
}

/// Numbers the echoes, and matches the replies to them.
pub(super) struct Pinger {
    settings: Ping,
    /// When the next is due, once they have begun and until the last has gone.
    due: Option<Duration>,
    pub sent: u64,
    pub answered: u64,
    /// The oldest first.
    unanswered: VecDeque<Unanswered>,
}

/// The data repeats the sequence number in full, so that a reply is matched after the 16 bits have wrapped.
fn body(seq: u64) -> [u8; BODY_BYTES] {
    let mut body = std::array::from_fn(|index| index as u8);
    body[..2].copy_from_slice(&IDENTIFIER);
    body[2..4].copy_from_slice(&(seq as u16).to_be_bytes());
    body[4..12].copy_from_slice(&seq.to_be_bytes());
    body
}

impl Pinger {
    pub fn new(mut settings: Ping) -> Self {
        settings.interval = settings.interval.clamp(SHORTEST, LONGEST);
        settings.timeout = settings.timeout.clamp(SHORTEST, LONGEST);
        Self {
            settings,
            due: None,
            sent: 0,
            answered: 0,
            unanswered: VecDeque::new(),
        }
    }

    pub fn address(&self) -> IpAddr {
        self.settings.address
    }

    pub fn waits_to_begin(&self) -> bool {
        self.sent == 0 && self.due.is_none() && self.settings.count != Some(0)
    }

    pub fn begin(&mut self, now: Duration) {
        self.due = Some(now);
    }

    /// The body of the echo request that is due, if one is.
    pub fn next_request(&mut self, now: Duration) -> Option<[u8; BODY_BYTES]> {
        let due = self.due.take_if(|due| *due <= now)?;
        self.sent += 1;
        self.unanswered.push_back(Unanswered {
            seq: self.sent,
            sent: now,
        });
        if self.settings.count != Some(self.sent) {
            // After a pause the echoes go on from here, and do not make up for it.
            self.due = Some((due + self.settings.interval).max(now + SHORTEST));
        }
        Some(body(self.sent))
    }

    /// The sequence number, if this is the body of one of our echoes.
    pub fn recognise(&self, reply: &[u8]) -> Option<u64> {
        let seq = u64::from_be_bytes(*reply.get(4..)?.first_chunk()?);
        (reply == body(seq)).then_some(seq)
    }

    /// `None` if the echo was answered before, or has been given up.
    pub fn answered(&mut self, now: Duration, seq: u64) -> Option<Echo> {
        let index = self.unanswered.binary_search_by_key(&seq, |echo| echo.seq).ok()?;
        let echo = self.unanswered.remove(index)?;
        self.answered += 1;
        Some(Echo {
            seq,
            rtt: Some(now.saturating_sub(echo.sent)),
        })
    }

    fn oldest_expiry(&self) -> Option<Duration> {
        self.unanswered.front().map(|echo| echo.sent + self.settings.timeout)
    }

    /// The oldest echo, if its time is up.
    pub fn next_lost(&mut self, now: Duration) -> Option<Echo> {
        if now < self.oldest_expiry()? {
            return None;
        }
        let seq = self.unanswered.pop_front()?.seq;
        Some(Echo { seq, rtt: None })
    }

    pub fn next_timer(&self) -> Option<Duration> {
        self.due.into_iter().chain(self.oldest_expiry()).min()
    }
}
