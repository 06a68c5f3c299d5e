//! Requests that the network rejects (5.5.1.2.5, 5.5.1.3.5, 5.6.1.5) or leaves unanswered (5.5.1.2.7, 5.5.1.3.7,
//! 5.6.1.7), and the causes of its own deregistration (5.5.2.3.2).

use std::time::Duration;

use super::connection::Network;
use super::timers::Timer;
use super::{Nas, Procedure};
use crate::codec::elements::TimerValue;
use crate::codec::mm_downlink::Reject;
use crate::codec::mm_uplink::RegistrationType;
use crate::{MmCause, Plmn, Refusal};

pub(super) const MAX_ATTEMPTS: u8 = 5;

/// The registration attempt counter and the service request attempt counter.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Attempts {
    pub registrations: u8,
    pub services: u8,
}

/// Where the UE does not try again. It keeps to this for as long as it runs, even if the reject was unprotected, for
/// which 5.3.20.2 would have it try again after 30 to 60 minutes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Barred {
    Everywhere,
    Plmn(Plmn),
    TrackingArea { plmn: Plmn, tac: Option<u32> },
}

impl Barred {
    pub fn by(refusal: &Refusal) -> Self {
        match *refusal {
            Refusal::Plmn { serving, .. } => Self::Plmn(serving),
            Refusal::TrackingArea { plmn, tac, .. } => Self::TrackingArea { plmn, tac },
            _ => Self::Everywhere,
        }
    }

    pub fn covers(&self, network: &Network) -> bool {
        match *self {
            Self::Everywhere => true,
            Self::Plmn(plmn) => plmn == network.plmn,
            Self::TrackingArea { plmn, tac } => plmn == network.plmn && tac == network.tac,
        }
    }
}

/// Whether the UE must not try again after this cause.
fn is_final(cause: MmCause) -> bool {
    matches!(
        cause,
        MmCause::ILLEGAL_UE
            | MmCause::ILLEGAL_ME
            | MmCause::SERVICES_NOT_ALLOWED
            | MmCause::PLMN_NOT_ALLOWED
            | MmCause::AREA_NOT_ALLOWED
            | MmCause::ROAMING_NOT_ALLOWED
            | MmCause::NO_SUITABLE_CELLS
            | MmCause::N1_MODE_NOT_ALLOWED
            | MmCause::NO_SLICES
            | MmCause::NETWORK_NOT_AUTHORIZED
    )
}

/// Whether the network could not read the request, so that the same one is of no use soon.
fn is_protocol_error(cause: MmCause) -> bool {
    matches!(
        cause,
        MmCause::SEMANTICALLY_INCORRECT
            | MmCause::INVALID_MANDATORY_INFORMATION
            | MmCause::UNKNOWN_MESSAGE_TYPE
            | MmCause::UNKNOWN_ELEMENT
            | MmCause::PROTOCOL_ERROR
    )
}

impl Nas {
    /// A Registration Reject, a Service Reject, or with no procedure a Deregistration Request that wants no return.
    pub(super) fn on_reject(&mut self, procedure: Option<Procedure>, reject: &Reject) {
        let is_initial = procedure == Some(Procedure::Registration(RegistrationType::Initial));
        let is_protected = self.is_secure();
        self.end_procedure();
        self.await_release();
        if is_protected && reject.t3502.is_some() {
            self.registration.set_t3502(reject.t3502);
        }
        if let Some(sessions) = reject.sessions.filter(|_| is_protected) {
            self.sessions.synchronise(sessions);
        }
        let t3346 = reject.t3346.and_then(TimerValue::positive);
        let retry_in = match (reject.cause, t3346) {
            (Some(cause), _) if is_final(cause) => {
                self.enter_deregistered(true);
                self.forget_identity();
                None
            }
            (Some(MmCause::CONGESTION), Some(value)) => Some(self.start_t3346(is_protected.then_some(value))),
            // The network has lost the UE, as a core does when it restarts. That calls for a new registration only.
            (Some(cause @ (MmCause::IDENTITY_NOT_DERIVED | MmCause::IMPLICITLY_DEREGISTERED)), _)
                if procedure.is_some() && !is_initial =>
            {
                self.enter_deregistered(true);
                if cause == MmCause::IDENTITY_NOT_DERIVED {
                    self.forget_identity();
                }
                return;
            }
            _ if procedure == Some(Procedure::Service) => Some(self.count_service_failure()),
            (cause, _) => {
                if procedure.is_none() || cause.is_some_and(is_protocol_error) {
                    self.attempts.registrations = MAX_ATTEMPTS;
                }
                if cause == Some(MmCause::IDENTITY_NOT_DERIVED) {
                    self.forget_identity();
                }
                Some(self.count_registration_failure())
            }
        };
        self.refuse(self.meaning_of_reject(procedure, reject.cause, retry_in));
    }

    /// The value of an unprotected reject is not trusted, and one from 15 to 30 minutes is taken (5.5.1.2.5). The IMSI
    /// chooses it, which spreads UEs as a random number would and lets a run be repeated.
    fn start_t3346(&mut self, value: Option<Duration>) -> Duration {
        let least = Timer::T3346.default_value();
        let spread = self.subscriber.imsi.parse::<u64>().unwrap_or(0) % least.as_secs();
        let value = value.unwrap_or(least + Duration::from_secs(spread));
        self.attempts.registrations = 0;
        self.timers.start_with(Timer::T3346, self.now, value);
        value
    }

    /// Gives the wait until the next attempt.
    fn count_registration_failure(&mut self) -> Duration {
        self.attempts.registrations = MAX_ATTEMPTS.min(self.attempts.registrations + 1);
        if self.attempts.registrations < MAX_ATTEMPTS {
            self.timers.start(Timer::T3511, self.now);
            return Timer::T3511.default_value();
        }
        if !self.registration.is_registered {
            self.forget_identity();
        }
        self.timers.start_with(Timer::T3502, self.now, self.registration.t3502);
        self.registration.t3502
    }

    /// Gives the wait until the next attempt.
    fn count_service_failure(&mut self) -> Duration {
        self.attempts.services = MAX_ATTEMPTS.min(self.attempts.services + 1);
        if self.attempts.services < MAX_ATTEMPTS {
            return Duration::ZERO;
        }
        self.timers.start(Timer::T3525, self.now);
        Timer::T3525.default_value()
    }

    /// A procedure's timer has expired, or its connection has ended.
    pub(super) fn fail_unanswered(&mut self, procedure: Option<Procedure>) {
        let refusal = match procedure {
            None => return,
            Some(Procedure::Deregistration) => return self.finish_deregistration(),
            Some(Procedure::Service) => Refusal::NoAnswer {
                to: "ServiceRequest",
                retry_in: Some(self.count_service_failure()),
            },
            Some(Procedure::Registration(_)) => {
                let retry_in = Some(self.count_registration_failure());
                let as_visitor = self.refusal_as_visitor(None, retry_in);
                as_visitor.unwrap_or(Refusal::NoAnswer {
                    to: "RegistrationRequest",
                    retry_in,
                })
            }
        };
        if !self
            .connection
            .as_ref()
            .is_some_and(|connection| connection.is_failure_explained)
        {
            self.refuse(refusal);
        }
    }

    /// A visited network that fails before it has authenticated the UE most likely has no way to the home network.
    fn refusal_as_visitor(&self, cause: Option<MmCause>, retry_in: Option<Duration>) -> Option<Refusal> {
        let network = self.network?;
        let connection = self.connection.as_ref()?;
        let is_known = connection.is_authenticated || connection.is_secure || self.registration.is_registered;
        (network.plmn != network.home && !is_known).then_some(Refusal::Plmn {
            home: network.home,
            serving: network.plmn,
            cause,
            retry_in,
        })
    }

    /// The refusal that the cause of a reject stands for.
    pub(super) fn meaning_of_reject(
        &self,
        procedure: Option<Procedure>,
        cause: Option<MmCause>,
        retry_in: Option<Duration>,
    ) -> Refusal {
        let (Some(network), Some(cause)) = (self.network, cause) else {
            return Refusal::Registration { cause, retry_in };
        };
        let at_home = match cause {
            MmCause::CONGESTION => return Refusal::Congestion { retry_in },
            MmCause::CAPABILITIES_MISMATCH => return Refusal::NoCommonAlgorithm { retry_in },
            MmCause::ILLEGAL_UE | MmCause::ILLEGAL_ME | MmCause::SERVICES_NOT_ALLOWED => Refusal::UnknownSubscriber {
                imsi: self.subscriber.imsi.clone(),
                cause,
            },
            MmCause::PLMN_NOT_ALLOWED | MmCause::NETWORK_NOT_AUTHORIZED => Refusal::Plmn {
                home: network.home,
                serving: network.plmn,
                cause: Some(cause),
                retry_in,
            },
            MmCause::AREA_NOT_ALLOWED | MmCause::ROAMING_NOT_ALLOWED | MmCause::NO_SUITABLE_CELLS => {
                Refusal::TrackingArea {
                    plmn: network.plmn,
                    tac: network.tac,
                    cause,
                }
            }
            MmCause::NO_SLICES => Refusal::Slice {
                requested: self.subscriber.requested_nssai(),
            },
            _ if procedure == Some(Procedure::Service) => Refusal::Service { cause, retry_in },
            _ => Refusal::Registration {
                cause: Some(cause),
                retry_in,
            },
        };
        self.refusal_as_visitor(Some(cause), retry_in).unwrap_or(at_home)
    }
}
