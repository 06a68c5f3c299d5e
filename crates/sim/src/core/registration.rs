//! Registration, with identification, authentication and security mode control (TS 24.501 5.4.1 to 5.4.3, 5.5.1).

use std::time::Duration;

use ferrue_security::equal;

use super::downlink::{self, cause};
use super::protection::{Algorithms, SecurityContext, header};
use super::subscribers::Challenge;
use super::uplink::{Identity, Message, Request};
use super::{Core, KnownUe, Order};

const NETWORK_NAME: &str = "Loopback";

/// The values of an ngKSI that name a key. The next one, 7, says that there is none.
const NG_KSI_COUNT: u8 = 7;

/// The bits that Open5GS sets in each 5G-TMSI.
const TMSI_PREFIX: u32 = 0xc000_0000;

/// The 5GMM procedure that waits for the UE's answer.
#[derive(Default)]
pub(super) enum Stage {
    #[default]
    Idle,
    Identifying(Request),
    Authenticating {
        attempt: Attempt,
        ng_ksi: u8,
        challenge: Challenge,
    },
    Securing {
        attempt: Attempt,
        security: Box<SecurityContext>,
    },
    Accepting,
    UpdatingGuti {
        tmsi: u32,
    },
    Deregistering,
}

/// The registration of a subscriber who is still to be authenticated.
pub(super) struct Attempt {
    request: Request,
    imsi: String,
    has_resynchronised: bool,
}

impl Core {
    pub(super) fn on_registration_request(&mut self, request: Request, has_mac: bool) {
        if !has_mac && !request.is_cleartext {
            return self.refuse(downlink::registration_reject(cause::SEMANTICALLY_INCORRECT));
        }
        if let Some(cause) = self.registration_rejects.pop_front() {
            return self.refuse(downlink::registration_reject(cause));
        }
        if self.signalling.is_secure {
            return match self.whole_request(request) {
                Some(request) => self.accept_registration(&request),
                None => self.refuse(downlink::registration_reject(cause::SEMANTICALLY_INCORRECT)),
            };
        }
        match (&request.identity, &self.ue) {
            (Identity::Suci(_), _) => self.identify(&request.identity.clone(), request),
            (&Identity::Temporary { tmsi }, Some(ue)) if ue.tmsi == Some(tmsi) => {
                self.begin_attempt(ue.imsi.clone(), request);
            }
            _ => {
                self.send(downlink::identity_request());
                self.signalling.stage = Stage::Identifying(request);
            }
        }
    }

    /// The request in the NAS message container of a verified one, or that one itself if it has no container.
    pub(super) fn whole_request(&self, request: Request) -> Option<Request> {
        let Some(container) = &request.container else {
            return Some(request);
        };
        match Message::read(&self.ue.as_ref()?.security.decipher(container))? {
            Message::RegistrationRequest(whole) | Message::ServiceRequest(whole) => Some(whole),
            _ => None,
        }
    }

    pub(super) fn on_identity_response(&mut self, identity: &Identity) {
        match self.take_stage() {
            Stage::Identifying(request) => {
                self.counts.identifications += 1;
                self.identify(identity, request);
            }
            other => self.unexpected(other),
        }
    }

    fn identify(&mut self, identity: &Identity, request: Request) {
        let Identity::Suci(suci) = identity else {
            return self.refuse(downlink::registration_reject(cause::IDENTITY_NOT_DERIVED));
        };
        match self.subscribers.identify(suci) {
            Some(imsi) => self.begin_attempt(imsi, request),
            None => self.refuse(downlink::registration_reject(cause::SERVICES_NOT_ALLOWED)),
        }
    }

    fn begin_attempt(&mut self, imsi: String, request: Request) {
        self.authenticate(Attempt {
            request,
            imsi,
            has_resynchronised: false,
        });
    }

    fn authenticate(&mut self, attempt: Attempt) {
        // 5.4.1.3.2: the new ngKSI differs from the one that the UE has named.
        let ng_ksi = (self.next_ng_ksi + u8::from(self.next_ng_ksi == attempt.request.ng_ksi)) % NG_KSI_COUNT;
        self.next_ng_ksi = (ng_ksi + 1) % NG_KSI_COUNT;
        let mut rand = [0; 16];
        self.random.fill_bytes(&mut rand);
        let serving = self.signalling.location.plmn;
        let challenge = self.subscribers.challenge(&attempt.imsi, serving, rand);
        self.send(downlink::authentication_request(ng_ksi, &challenge));
        self.signalling.stage = Stage::Authenticating {
            attempt,
            ng_ksi,
            challenge,
        };
    }

    /// Resynchronises once in a registration. Any other failure ends it.
    pub(super) fn on_authentication_failure(&mut self, cause: u8, auts: Option<[u8; 14]>) {
        let (mut attempt, challenge) = match self.take_stage() {
            Stage::Authenticating { attempt, challenge, .. } => (attempt, challenge),
            other => return self.unexpected(other),
        };
        if let Some(auts) = auts.filter(|_| cause == cause::SYNCH_FAILURE && !attempt.has_resynchronised)
            && self.subscribers.resynchronise(&attempt.imsi, &challenge.rand, &auts)
        {
            self.counts.resynchronisations += 1;
            attempt.has_resynchronised = true;
            return self.authenticate(attempt);
        }
        self.counts.refusals_by_ue += 1;
        self.refuse(downlink::authentication_reject());
    }

    pub(super) fn on_authentication_response(&mut self, res_star: &[u8]) {
        let (attempt, ng_ksi, challenge) = match self.take_stage() {
            Stage::Authenticating {
                attempt,
                ng_ksi,
                challenge,
            } => (attempt, ng_ksi, challenge),
            other => return self.unexpected(other),
        };
        if !equal(res_star, &challenge.xres_star) {
            return self.refuse(downlink::authentication_reject());
        }
        self.counts.authentications += 1;
        let preferred = Algorithms {
            nea: self.config.ciphering,
            nia: self.config.integrity,
        };
        let capability = attempt.request.capability.as_deref().unwrap_or_default();
        let Some(algorithms) = preferred.among(capability) else {
            return self.refuse(downlink::registration_reject(cause::SECURITY_CAPABILITIES_MISMATCH));
        };
        let mut security = Box::new(SecurityContext::new(ng_ksi, challenge.k_amf, algorithms));
        let command = downlink::security_mode_command(&security, capability);
        let command = security.protect(header::INTEGRITY_NEW_CONTEXT, &command);
        self.order(Order::Transfer(command));
        self.signalling.stage = Stage::Securing { attempt, security };
    }

    /// The command has asked for the IMEISV and for the whole Registration Request.
    pub(super) fn on_security_mode_complete(&mut self, has_imeisv: bool, container: Option<&[u8]>) {
        let (attempt, security) = match self.take_stage() {
            Stage::Securing { attempt, security } => (attempt, security),
            other => return self.unexpected(other),
        };
        if self.ue.as_ref().is_none_or(|ue| ue.imsi != attempt.imsi) {
            self.gateway.sessions.clear();
        }
        self.ue = Some(KnownUe {
            imsi: attempt.imsi,
            tmsi: None,
            is_registered: false,
            capability: attempt.request.capability.unwrap_or_default(),
            security: *security,
            allowed: Vec::new(),
        });
        match container.and_then(Message::read) {
            Some(Message::RegistrationRequest(request)) if has_imeisv => self.accept_registration(&request),
            _ => self.refuse(downlink::registration_reject(cause::SEMANTICALLY_INCORRECT)),
        }
    }

    pub(super) fn new_tmsi(&mut self) -> u32 {
        TMSI_PREFIX | self.random.next_u32()
    }

    fn accept_registration(&mut self, request: &Request) {
        let mut allowed = request.slices.clone();
        allowed.retain(|slice| self.config.slices.contains(slice));
        if request.slices.is_empty() {
            allowed.clone_from(&self.config.slices);
        }
        if allowed.is_empty() {
            // Open5GS sends this one unprotected, although the UE must then discard it.
            self.signalling.is_secure = false;
            return self.refuse(downlink::registration_reject(cause::NO_SLICES_AVAILABLE));
        }
        if request.is_initial_registration {
            self.gateway.sessions.clear();
        }
        let tmsi = self.new_tmsi();
        let location = self.signalling.location;
        self.accept(request, |report| {
            downlink::registration_accept(location, tmsi, &allowed, report)
        });
        if let Some(ue) = &mut self.ue {
            ue.tmsi = Some(tmsi);
            ue.is_registered = true;
            ue.allowed = allowed;
        }
        self.signalling.stage = Stage::Accepting;
    }

    pub(super) fn on_registration_complete(&mut self, now: Duration) {
        match self.take_stage() {
            Stage::Accepting => {
                self.counts.registrations += 1;
                self.counts.registered_at_ms = Some(now.as_secs_f64() * 1e3);
                self.send(downlink::name_update(NETWORK_NAME));
            }
            other => self.unexpected(other),
        }
    }
}
