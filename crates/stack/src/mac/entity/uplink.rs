//! Keeping and using the uplink: time alignment, scheduling requests, and the TBs for grants (TS 38.321 5.2 and 5.4).

use super::Mac;
use crate::action::Action;
use crate::context::Context;
use crate::mac::multiplexer::Grant;
use crate::rlc::bearers::Bearers;
use crate::settings::Mode;
use crate::timer::INFINITY;

impl Mac {
    /// TS 38.321 5.2: passes a timing advance command to the physical layer.
    pub(super) fn apply_timing_advance(&mut self, context: &mut Context, command: Action) {
        context.push(command);
        self.restart_time_alignment_timer(context);
    }

    pub(super) fn restart_time_alignment_timer(&mut self, context: &Context) {
        let timer_ms = match (self.mode, self.configuration.mac.timing_advance_groups.first()) {
            (Mode::Standalone, Some(tag)) => tag.time_alignment_timer_ms,
            (Mode::Standalone, None) => self.configuration.common.uplink.time_alignment_timer_ms,
            // These cannot regain the alignment by random access, and so never give it up.
            (Mode::Preconfigured(_) | Mode::Listening | Mode::ListeningTo(_), _) => INFINITY,
        };
        self.time_alignment_timer.start(context.now, timer_ms);
    }

    /// TS 38.321 5.2: the uplink stops when `timeAlignmentTimer` expires, unless random access is renewing the advance.
    pub fn tick_time_alignment(&mut self, context: &mut Context) {
        if self.time_alignment_timer.expires(context.now) && self.random_access.is_none() {
            self.harq.flush_all();
            self.scheduling_requests.cancel(context);
            context.push(Action::StopUplink);
            context.notice("timeAlignmentTimer expired without a timing advance command, so the uplink stops");
        }
    }

    /// Whether anything but random access may be sent.
    pub fn may_transmit(&self) -> bool {
        self.mode.transmits() && self.time_alignment_timer.is_running()
    }

    /// Whether new data leads to buffer status reports and scheduling requests.
    pub fn asks_for_grants(&self) -> bool {
        self.mode.transmits() && self.is_connected
    }

    /// TS 38.321 5.4.4 and 5.4.5: looks at the buffers, and asks for a grant by SR or else by random access.
    pub fn ask_for_grant(&mut self, context: &mut Context, bearers: &mut Bearers) {
        self.multiplexer.tick(context.now, &self.configuration.mac, bearers);
        if self.random_access.is_some() {
            // The procedure will bring a grant.
            return;
        }
        if !self.time_alignment_timer.is_running() {
            if bearers.with_data().next().is_some() {
                self.access_with_c_rnti(context, "there is uplink data and timeAlignmentTimer has expired", None);
            }
            return;
        }
        let regular_bsr = self.multiplexer.wants_grant();
        let outcome = self
            .scheduling_requests
            .update(context, &self.configuration, regular_bsr);
        // A gNB in test mode grants without being asked, and does not answer random access.
        if let Err(cause) = outcome
            && self.mode == Mode::Standalone
        {
            self.access_with_c_rnti(context, &cause.to_string(), None);
        }
    }

    pub fn scheduling_request_sent(&mut self, context: &mut Context) {
        self.scheduling_requests.sent(context, &self.configuration);
    }

    pub fn confirm_configured_grant(&mut self, index: Option<u8>) {
        self.multiplexer.confirm(index);
    }

    pub fn has_uplink_data(&self, bearers: &Bearers) -> bool {
        self.may_transmit() && self.multiplexer.has_data(bearers)
    }

    /// The TB of Msg3 or of MsgA.
    pub fn transmit_msg3(&mut self, context: &Context, bearers: &mut Bearers, grant: &Grant) -> Option<&[u8]> {
        let random_access = self.random_access.as_mut()?;
        let identity = random_access.identity();
        let config = &self.configuration.mac;
        let tb = self.harq.tb_for(grant, |pdu| {
            self.multiplexer.build_msg3(context.now, config, identity, bearers, pdu)
        })?;
        random_access.msg3_sent(context, grant.slot);
        Some(tb)
    }

    /// The TB for any other grant, unless that is skipped.
    pub fn transmit(&mut self, context: &mut Context, bearers: &mut Bearers, grant: &Grant) -> Option<&[u8]> {
        let config = &self.configuration.mac;
        let tb = self.harq.tb_for(grant, |pdu| {
            self.multiplexer.build(context.now, config, grant, bearers, pdu)
        });
        // TS 38.321 5.4.4: a PDU with the buffer status report cancels the SR that asked for it.
        if self.multiplexer.wants_grant().is_none() {
            self.scheduling_requests.cancel(context);
        }
        tb
    }
}
