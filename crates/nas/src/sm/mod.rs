//! 5GS session management (clause 6): keeps the sessions that the subscriber wants.

mod back_off;
mod receive;

use std::collections::VecDeque;
use std::time::Duration;

use crate::codec::elements::SessionSet;
use crate::codec::sm_downlink::Header;
use crate::codec::{Uplink, mm_uplink, sm_uplink};
use crate::{Event, Session, SessionCause, SessionRequest, SmCause, Snssai};
use back_off::BackOff;

/// T3580 and T3582 (table 10.3.1).
const REQUEST_TIMEOUT: Duration = Duration::from_secs(16);
/// A request is repeated four times (6.4.1.6, 6.4.3.5).
const MAX_TRANSMISSIONS: u8 = 5;

/// What 5GSM asks of 5GMM.
#[derive(Clone, Debug)]
pub(crate) enum Action {
    /// An UL NAS Transport, and the name of the message inside.
    Send {
        transport: Uplink,
        carries: &'static str,
    },
    /// A message with this name was taken.
    Received(&'static str),
    Event(Event),
}

/// A request of the UE's that awaits its answer.
#[derive(Clone, Copy, Debug, Default)]
struct Transaction {
    transmissions: u8,
    /// When it is sent, or sent again, or given up.
    due: Duration,
}

/// The states of 6.1.3.2.
#[derive(Clone, Debug)]
enum State {
    Inactive,
    ActivePending(Transaction),
    Active(Session),
    InactivePending {
        transaction: Transaction,
        cause: SmCause,
        /// Whether the user knows of the session, and is to be told of its end.
        was_active: bool,
    },
}

/// One of the subscriber's requests, and what became of it.
#[derive(Clone, Debug)]
struct Entry {
    id: u8,
    request: SessionRequest,
    state: State,
    back_off: BackOff,
}

impl Entry {
    /// A session has one transaction at a time, so its identity serves as the PTI.
    fn header(&self) -> Header {
        Header {
            session: self.id,
            pti: self.id,
        }
    }

    fn transaction(&mut self) -> Option<&mut Transaction> {
        match &mut self.state {
            State::ActivePending(transaction) | State::InactivePending { transaction, .. } => Some(transaction),
            State::Inactive | State::Active(_) => None,
        }
    }
}

/// The 5GSM entity. 5GMM passes it what arrives, calls [`Sessions::transmit`] whenever it can carry a message, and
/// takes its actions.
///
/// Sessions are asked for one after the other. A gNB then never has two set-ups at once, and a 5GMM Status, which names
/// no session, can mean only one.
#[derive(Clone, Debug)]
pub(crate) struct Sessions {
    entries: Vec<Entry>,
    /// The allowed NSSAI of the registration.
    pub allowed: Vec<Snssai>,
    pub actions: VecDeque<Action>,
}

impl Sessions {
    pub fn new(requests: &[SessionRequest]) -> Self {
        let entry = |(id, request): (u8, &SessionRequest)| Entry {
            id,
            request: request.clone(),
            state: State::Inactive,
            back_off: BackOff::default(),
        };
        Self {
            entries: (1..).zip(requests).map(entry).collect(),
            allowed: Vec::new(),
            actions: VecDeque::new(),
        }
    }

    pub fn active(&self) -> SessionSet {
        let is_active = |entry: &&Entry| matches!(entry.state, State::Active(_));
        SessionSet::of(self.entries.iter().filter(is_active).map(|entry| entry.id))
    }

    fn index_of(&self, id: u8) -> Option<usize> {
        self.entries.iter().position(|entry| entry.id == id)
    }

    /// The entry whose establishment is under way.
    fn establishing(&self) -> Option<usize> {
        self.entries
            .iter()
            .position(|entry| matches!(entry.state, State::ActivePending(_)))
    }

    /// When an entry has something to send.
    fn due(&self, entry: &Entry) -> Option<Duration> {
        match entry.state {
            State::Inactive => entry.back_off.end().filter(|_| self.establishing().is_none()),
            State::ActivePending(transaction) | State::InactivePending { transaction, .. } => Some(transaction.due),
            State::Active(_) => None,
        }
    }

    /// When there is next something to send, which may be in the past.
    pub fn next_due(&self) -> Option<Duration> {
        self.entries.iter().filter_map(|entry| self.due(entry)).min()
    }

    pub fn has_signalling(&self, now: Duration) -> bool {
        self.next_due().is_some_and(|due| due <= now)
    }

    /// Sends the requests that are due, and gives up those that were sent often enough.
    pub fn transmit(&mut self, now: Duration) {
        let is_due =
            |sessions: &Self, index: usize| sessions.due(&sessions.entries[index]).is_some_and(|due| due <= now);
        while let Some(index) = (0..self.entries.len()).find(|&index| is_due(self, index)) {
            let entry = &mut self.entries[index];
            let Some(transaction) = entry.transaction() else {
                entry.state = State::ActivePending(Transaction::default());
                continue;
            };
            let is_exhausted = transaction.transmissions == MAX_TRANSMISSIONS;
            transaction.transmissions += 1;
            transaction.due = now + REQUEST_TIMEOUT;
            let header = entry.header();
            match entry.state {
                State::InactivePending { .. } if is_exhausted => self.end(index, None),
                State::InactivePending { cause, .. } => self.send(header, sm_uplink::release_request(header, cause)),
                _ if is_exhausted => self.refuse(now, index, SessionCause::NoAnswer, None),
                _ => self.request_establishment(index),
            }
        }
    }

    /// 6.4.1.2. A slice outside the allowed NSSAI is asked for all the same: cores differ in what they list there, and
    /// a refusal costs one message.
    fn request_establishment(&mut self, index: usize) {
        let entry = &self.entries[index];
        let message = sm_uplink::establishment_request(entry.header(), entry.request.kind);
        self.actions.push_back(Action::Send {
            transport: mm_uplink::transport(entry.id, &message, Some(&entry.request)),
            carries: message.name,
        });
    }

    fn send(&mut self, header: Header, message: Uplink) {
        self.actions.push_back(Action::Send {
            transport: mm_uplink::transport(header.session, &message, None),
            carries: message.name,
        });
    }

    /// Makes a session inactive, and tells the user if it was known.
    fn end(&mut self, index: usize, cause: Option<SmCause>) {
        let entry = &mut self.entries[index];
        let old = std::mem::replace(&mut entry.state, State::Inactive);
        if let State::Active(_) | State::InactivePending { was_active: true, .. } = old {
            let event = Event::SessionReleased { id: entry.id, cause };
            self.actions.push_back(Action::Event(event));
        }
    }

    /// Releases a session for good (6.4.3). One that is being established is released when its Accept has come.
    pub fn release(&mut self, id: u8) {
        let Some(index) = self.index_of(id) else { return };
        let entry = &mut self.entries[index];
        entry.back_off.give_up();
        if let State::Active(_) = entry.state {
            entry.state = State::InactivePending {
                transaction: Transaction::default(),
                cause: SmCause::REGULAR_DEACTIVATION,
                was_active: true,
            };
        }
    }

    /// No answer can come any more, so each request goes out again on the next connection.
    pub fn connection_ended(&mut self) {
        for transaction in self.entries.iter_mut().filter_map(Entry::transaction) {
            transaction.due = Duration::ZERO;
        }
    }

    /// Releases locally what the network's PDU session status lacks (5.6.1.4.1).
    pub fn synchronise(&mut self, of_network: SessionSet) {
        for index in 0..self.entries.len() {
            let entry = &self.entries[index];
            if !of_network.contains(entry.id) && !matches!(entry.state, State::ActivePending(_)) {
                self.end(index, None);
            }
        }
    }

    /// The registration has ended, and all sessions with it. They are asked for again after the next one.
    pub fn end_all(&mut self) {
        for index in 0..self.entries.len() {
            self.end(index, None);
            self.entries[index].back_off.reset();
        }
    }
}
