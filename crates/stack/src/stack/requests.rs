//! Carries out in the lower half what RRC asks for.

use std::mem::take;

use super::{Receipt, Stack};
use crate::action::Action;
use crate::boundary::{IndicationKind, Request};

impl Stack {
    /// Tells RRC of something, and carries out its reply if that is ready.
    pub(super) fn tell_rrc(&mut self, kind: IndicationKind) {
        self.context.indicate(kind);
        self.obey_rrc();
    }

    /// Carries out the replies that are ready, and gives what they say of the PDU that RRC was last given.
    pub(super) fn obey_rrc(&mut self) -> Receipt {
        let mut receipt = Receipt::Accepted;
        while let Some(mut reply) = self.context.rrc.next_reply() {
            self.upper_counts = reply.counts;
            if !reply.is_stale {
                self.wake_rrc_at = reply.wake_at;
            }
            for request in &mut reply.requests {
                if reply.is_stale && !matches!(request, Request::Tell(_)) {
                    continue;
                }
                if let Request::NewSib1(..) = request {
                    receipt = Receipt::NewSib1;
                } else if let Request::CountDropped = request {
                    receipt = Receipt::Dropped;
                }
                self.carry_out(request);
            }
            self.context.rrc.recycle(reply);
        }
        receipt
    }

    /// What a request replaces is left in it, so that RRC's thread frees it.
    fn carry_out(&mut self, request: &mut Request) {
        let context = &mut self.context;
        match request {
            Request::Report(state, reason) => context.report(*state, reason.take()),
            Request::Notice(text) => context.notice(take(text)),
            Request::Tell(report) => {
                if let Some(report) = report.take() {
                    context.push_report(report);
                }
            }
            Request::NewSib1(slot, tb) => {
                self.seen.mark_as_sib1(tb);
                context.push_sib1(*slot, take(tb));
            }
            Request::CountDropped => self.statistics.dropped += 1,
            Request::Configure(configuration) => {
                context.push(Action::Configure(configuration.clone()));
                self.mac.swap_configuration(configuration);
            }
            Request::SetUpBearers(bearers) => self.bearers.replace(bearers),
            Request::WatchAnyResponse => context.push(Action::WatchAnyResponse(true)),
            Request::StartAccess(setup_request) => self.mac.request_connection(*setup_request),
            Request::AssumeConnection(c_rnti) => self.mac.assume_connection(context, *c_rnti),
            Request::EnterConnected => {
                // A listener that was given the C-RNTI may hear the RRCSetup of the connection that it has assumed.
                self.statistics.connections += u64::from(!self.mac.is_connected());
                self.mac.enter_connected(context);
                self.user_plane.restart();
            }
            Request::Synchronise { c_rnti, preamble } => self.mac.synchronise(context, *c_rnti, *preamble),
            Request::SendOnSrb(srb, pdu) => {
                let bearer = self.bearers.find(|config| config.srb == Some(*srb));
                if !bearer.is_some_and(|bearer| bearer.rlc.send(pdu)) {
                    context.notice(format!(
                        "an RRC message could not be sent, as SRB{srb} has no room for it"
                    ));
                }
            }
            Request::SendOnDrb(lcid, pdu) => {
                let bearer = self.bearers.find(|config| config.lcid == *lcid);
                self.statistics.dropped += u64::from(!bearer.is_some_and(|bearer| bearer.rlc.send(pdu)));
            }
            Request::UplinkServed => {
                if let Some(relay) = &mut self.relay {
                    relay.answered();
                }
            }
            Request::DataVolume(lcid, bytes) => {
                if let Some(bearer) = self.bearers.find(|config| config.lcid == *lcid) {
                    bearer.bytes_in_pdcp = *bytes;
                }
            }
            Request::BeginRelease => self.mac.begin_release(),
            Request::ResetMac => self.mac.reset(context),
            Request::Search(reason) => {
                self.leave_cell(take(reason));
                self.context.push(Action::Search);
            }
        }
    }
}
