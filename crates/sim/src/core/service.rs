//! The 5GMM procedures of a registered UE: service request, configuration update and deregistration (TS 24.501 5.6.1,
//! 5.4.4 and 5.5.2).

use super::downlink::{self, SessionReport, cause};
use super::registration::Stage;
use super::uplink::Request;
use super::wire::SessionSet;
use super::{Core, Order};

impl Core {
    pub(super) fn on_service_request(&mut self, request: Request, has_mac: bool) {
        if !has_mac && !request.is_cleartext {
            return self.refuse(downlink::service_reject(cause::SEMANTICALLY_INCORRECT));
        }
        let Some(ue) = self.ue.as_ref().filter(|_| self.signalling.is_secure) else {
            return self.refuse(downlink::service_reject(cause::IDENTITY_NOT_DERIVED));
        };
        if !ue.is_registered {
            return self.refuse(downlink::service_reject(cause::IMPLICITLY_DEREGISTERED));
        }
        let Some(request) = self.whole_request(request) else {
            return self.refuse(downlink::service_reject(cause::SEMANTICALLY_INCORRECT));
        };
        self.counts.service_requests += 1;
        self.accept(&request, downlink::service_accept);
    }

    /// Has the gNB set up security and the DRBs that a request asks for, and sends the Accept that `write` makes.
    pub(super) fn accept(&mut self, request: &Request, write: impl FnOnce(&SessionReport) -> Vec<u8>) {
        if let Some(ue) = self.ue.as_ref().filter(|_| !self.signalling.has_as_security) {
            self.order(Order::SetUpContext {
                k_gnb: ue.security.k_gnb(),
                capability: ue.capability.clone(),
            });
            self.signalling.has_as_security = true;
        }
        let sessions = &mut self.gateway.sessions;
        if let Some(kept_by_ue) = request.sessions {
            sessions.retain(|&id, _| kept_by_ue.contains(id));
        }
        let established = SessionSet::of(sessions.keys().copied());
        let wanted = request.uplink_data.unwrap_or_default();
        let mut flows = self.gateway.flows();
        flows.retain(|flow| wanted.contains(flow.session));
        let nas = self.seal(write(&SessionReport {
            established: request.sessions.map(|_| established),
            not_reactivated: request.uplink_data.map(|wanted| wanted.without(established)),
        }));
        self.order(if flows.is_empty() {
            Order::Transfer(nas)
        } else {
            Order::AddFlows { flows, nas }
        });
    }

    pub(super) fn update_guti(&mut self) {
        let tmsi = self.new_tmsi();
        self.send(downlink::guti_update(self.signalling.location, tmsi));
        self.signalling.stage = Stage::UpdatingGuti { tmsi };
    }

    pub(super) fn on_configuration_update_complete(&mut self) {
        match (self.take_stage(), &mut self.ue) {
            (Stage::UpdatingGuti { tmsi }, Some(ue)) => {
                ue.tmsi = Some(tmsi);
                self.counts.configuration_updates += 1;
            }
            (other, _) => self.unexpected(other),
        }
    }

    pub(super) fn on_deregistration_request(&mut self, is_switch_off: bool) {
        self.forget_registration();
        if !is_switch_off {
            self.send(downlink::deregistration_accept());
        }
        self.counts.deregistrations += 1;
        self.release();
    }

    pub(super) fn deregister(&mut self, requires_reregistration: bool) {
        self.forget_registration();
        self.send(downlink::deregistration_request(requires_reregistration));
        self.signalling.stage = Stage::Deregistering;
    }

    pub(super) fn on_deregistration_accept(&mut self) {
        match self.take_stage() {
            Stage::Deregistering => {
                self.counts.deregistrations += 1;
                self.release();
            }
            other => self.unexpected(other),
        }
    }

    /// The 5G-GUTI and the security context stay, as the UE may register with them again.
    fn forget_registration(&mut self) {
        self.gateway.sessions.clear();
        if let Some(ue) = &mut self.ue {
            ue.is_registered = false;
        }
    }
}
