//! The ways out of a connection and out of a cell (TS 38.331 5.3.8 and 5.3.11).

use std::sync::Arc;
use std::time::Duration;

use ferrue_nas::internal::Nas;

use super::system_information::ServingCell;
use super::{Connection, Phase, Rrc};
use crate::action::State;
use crate::boundary::Request;
use crate::rlc::bearers::Bearers;
use crate::settings::Mode;
use crate::timer::INFINITY;

/// The pause after a failed attempt to connect.
pub(super) const RETRY_MS: u32 = 100;

/// The pause after the network has released the connection, or has sent what cannot be used.
pub(super) const RECONNECT_MS: u32 = 1000;

/// TS 38.331 5.3.8.3: the time that the lower layers get to acknowledge an `RRCRelease`.
const RELEASE_DELAY_MS: u32 = 60;

impl Rrc {
    pub(super) fn begin_release(&mut self) {
        self.request(Request::BeginRelease);
        self.enter(Phase::Releasing, RELEASE_DELAY_MS);
    }

    pub(super) fn complete_release(&mut self) {
        self.go_idle("the gNB released the connection (RRCRelease)".to_owned(), RECONNECT_MS);
    }

    /// TS 38.331 5.3.11. The UE asks for a new connection after `wait_ms`.
    pub(super) fn go_idle(&mut self, reason: String, wait_ms: u32) {
        self.request(Request::ResetMac);
        // Only a UE that has made its own connection can make another.
        self.release_connection(
            reason,
            if self.mode == Mode::Standalone {
                wait_ms
            } else {
                INFINITY
            },
        );
    }

    /// A listener drops what it knew of the UE that it followed. The new one is in the midst of its random access.
    pub(super) fn follow_another_ue(&mut self) {
        let reason = "the UE that was followed fell silent, and another has connected";
        self.release_connection(reason.to_owned(), INFINITY);
        self.report(State::RandomAccess, None);
    }

    fn release_connection(&mut self, reason: String, wait_ms: u32) {
        self.end_connection(Nas::released);
        self.replace_rlc_bearers(Bearers::default());
        // What remains is the system information, which could be read before.
        if let Ok(applied) = self.in_force.release() {
            self.put_in_force(applied);
        }
        self.enter(Phase::Idle, wait_ms);
        self.report(State::Camped, Some(reason));
    }

    /// Forgets the keys and the radio bearers, and tells NAS.
    ///
    /// NAS is not told of a request that has failed. It would wait ten seconds for each (T3511), and twelve minutes after
    /// the fifth, though the core has heard nothing. RRC asks again by itself.
    fn end_connection(&mut self, tell_nas: fn(&mut Nas, Duration)) {
        let had_connection = self.has_connection();
        if let Some(subscriber) = &mut self.subscriber
            && had_connection
        {
            self.connection.drbs.release_all(&mut subscriber.ip);
            tell_nas(&mut subscriber.nas, self.now);
        }
        self.connection = Connection::default();
    }

    /// Gives the cell up, and has the physical layer search for one.
    pub(super) fn search(&mut self, reason: String) {
        self.forget_cell();
        self.request(Request::Search(reason));
    }

    pub(super) fn forget_cell(&mut self) {
        self.end_connection(Nas::link_failed);
        self.cell = ServingCell::default();
        self.configuration = Arc::default();
        self.enter(Phase::NoCell, INFINITY);
    }
}
