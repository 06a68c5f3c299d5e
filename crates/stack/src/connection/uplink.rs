//! Getting and keeping the uplink: random access, time alignment and scheduling requests.

use rand::Rng;

use super::{Phase, RETRY_MS, messages};
use crate::action::{Action, State};
use crate::mac::access::{Access, Dedicated};
use crate::mac::multiplexer::Identity;
use crate::stack::Stack;

impl Stack {
    /// TS 38.331 5.3.3.2.
    pub(super) fn request_connection(&mut self) {
        let identity = Identity::Ccch(messages::setup_request(self.random.random()));
        self.start_access(identity, None);
        self.enter(Phase::Requesting, self.configuration.timers.t300_ms);
        self.report(State::RandomAccess, None);
    }

    fn start_access(&mut self, identity: Identity, dedicated: Option<Dedicated>) {
        let access = Access::new(
            self.configuration.clone(),
            identity,
            self.monitor.rsrp_dbm,
            self.random.random(),
        );
        if let Some(earlier) = self.access.replace(access.without_contention(dedicated)) {
            earlier.stop_watching(&mut self.context);
        }
    }

    /// Random access by a UE that has a C-RNTI.
    pub(crate) fn access_again(&mut self, reason: &str, dedicated: Option<Dedicated>) {
        let Some(rnti) = self.connection.c_rnti.filter(|_| !self.listens) else {
            return;
        };
        self.requests.cancel(&mut self.context);
        self.start_access(Identity::CRnti(rnti), dedicated);
        self.report(State::RandomAccess, Some(reason.to_owned()));
    }

    pub(crate) fn tick_access(&mut self) {
        let Some(access) = &mut self.access else { return };
        if access.tick(&mut self.context) {
            return;
        }
        let reason = format!("random access failed after {}", access.evidence());
        match self.phase {
            Phase::Requesting => self.go_idle(reason, RETRY_MS),
            _ => self.search(format!("radio link failure: {reason}")),
        }
    }

    pub(crate) fn access_completed(&mut self) {
        if let Some(access) = self.access.take() {
            access.stop_watching(&mut self.context);
        }
        self.harq.flush(0);
        self.connection.is_ordered = false;
        self.restart_time_alignment();
        if self.phase == Phase::Connected {
            self.enter(Phase::Connected, u32::MAX);
            self.report(State::Connected, None);
        }
    }

    /// TS 38.321 5.2.
    pub(crate) fn align(&mut self, command: Action) {
        self.context.push(command);
        self.restart_time_alignment();
    }

    pub(super) fn restart_time_alignment(&mut self) {
        let dedicated = self
            .configuration
            .mac
            .timing_advance_groups
            .first()
            .map(|tag| tag.time_alignment_timer_ms);
        let timer_ms = dedicated.unwrap_or(self.configuration.common.uplink.time_alignment_timer_ms);
        let never_expires = self.listens || self.is_given();
        self.connection
            .time_alignment
            .start(self.context.now, if never_expires { u32::MAX } else { timer_ms });
    }

    pub(super) fn tick_uplink(&mut self) {
        let now = self.context.now;
        if self.connection.time_alignment.expires(now) && self.access.is_none() {
            self.harq.flush_all();
            self.requests.cancel(&mut self.context);
            self.context.push(Action::StopUplink);
            self.context
                .notice("timeAlignmentTimer expired without a timing advance command, so the uplink stops");
        }
        if let Some((_, message)) = self.connection.held.take_if(|(timer, _)| timer.expires(now)) {
            self.send(&message);
        }
        if let Some(bearer) = self.bearers.0.iter().find(|bearer| bearer.rlc.has_failed()) {
            let lcid = bearer.config.lcid;
            let count = bearer.config.rlc.uplink.max_retransmissions;
            self.search(format!(
                "radio link failure: RLC sent an SDU of logical channel {lcid} again {count} times without an acknowledgement"
            ));
        }
    }

    /// TS 38.321 5.4.4.
    pub(crate) fn ask_for_grant(&mut self) {
        if self.access.is_some() {
            return;
        }
        if !self.connection.is_aligned() {
            if self.bearers.with_data().next().is_some() {
                self.access_again("there is uplink data and timeAlignmentTimer has expired", None);
            }
        } else if let Err(cause) =
            self.requests
                .update(&mut self.context, &self.configuration, self.multiplexer.wants_grant())
            && !self.is_given()
        {
            self.access_again(&cause.to_string(), None);
        }
    }
}
