//! Primary authentication by 5G-AKA (5.4.1.3), and identification (5.4.3).

use ferrue_security::Secret;

use super::Nas;
use super::timers::Timer;
use crate::codec::mm_downlink::Challenge;
use crate::codec::mm_uplink;
use crate::context::KeySet;
use crate::identity::{digits, equipment_identity, kind};
use crate::usim::{self, Verdict};
use crate::{Event, MmCause, Refusal};

/// After so many failures in a row the UE takes the network to be false (5.4.1.3.7).
const MAX_FAILURES: u8 = 3;
const DEFAULT_IMEISV: &str = "0000000000000001";
/// The type allocation code and the serial number, which an IMEI shares with the IMEISV.
const IMEI_DIGITS: usize = 14;

/// The last challenge that the USIM accepted, and its answer.
#[derive(Clone, Debug)]
pub(super) struct Answer {
    rand: [u8; 16],
    res_star: Secret<16>,
}

/// The challenges that have failed in a row on a connection.
#[derive(Clone, Debug, Default)]
pub(super) struct Failures {
    count: u8,
    /// The last of them.
    challenge: Option<Challenge>,
    /// What the user is told if the authentication ends here.
    refusal: Option<Refusal>,
}

impl Nas {
    /// 5.4.1.3.3.
    pub(super) fn on_challenge(&mut self, challenge: Challenge) {
        let (Some(network), Some(connection)) = (self.network, &self.connection) else {
            return;
        };
        // The core's timers follow the wall clock, which may outrun the air, so it repeats what is still under way.
        // The USIM would take a second look as a replay.
        if let Some(answer) = self.answer.as_ref().filter(|answer| answer.rand == challenge.rand) {
            return self.send(mm_uplink::authentication_response(answer.res_star.expose()));
        }
        // RLC delivers our failure. A second AUTS would meet the core's next RAND, and be taken as false.
        if connection.failures.challenge.as_ref() == Some(&challenge) {
            return;
        }
        if challenge.ksi == self.ksi() {
            return self.fail_challenge(challenge, MmCause::KSI_IN_USE, None, None);
        }
        // A network that knows the UE only by its 5G-GUTI may have mistaken it for another, and then asks for the SUCI.
        let is_identified = connection.has_sent_suci;
        match usim::authenticate(&mut self.subscriber, network.plmn, &challenge) {
            Verdict::Accepted { res_star, k_amf } => {
                let ksi = challenge.ksi;
                self.new_keys = Some(KeySet { ksi, k_amf });
                self.emit(Event::SqnChanged(self.subscriber.sqn.clone()));
                self.send(mm_uplink::authentication_response(res_star.expose()));
                let rand = challenge.rand;
                self.answer = Some(Answer { rand, res_star });
                self.timers.start(Timer::T3516, self.now);
                self.network_is_genuine();
            }
            Verdict::MacFailure(refusal) => {
                if is_identified {
                    self.refuse(refusal.clone());
                }
                self.fail_challenge(challenge, MmCause::MAC_FAILURE, None, Some(refusal));
            }
            Verdict::NotFor5g => {
                self.refuse(Refusal::SeparationBit);
                self.fail_challenge(challenge, MmCause::NON_5G_AUTHENTICATION, None, None);
            }
            Verdict::SynchFailure { auts } => {
                self.emit(Event::Resynchronised);
                self.fail_challenge(
                    challenge,
                    MmCause::SYNCH_FAILURE,
                    Some(&auts),
                    Some(Refusal::SequenceNumber),
                );
            }
        }
    }

    /// 5.4.1.3.7: T3520 takes the place of the running procedure's timer.
    fn fail_challenge(&mut self, challenge: Challenge, cause: MmCause, auts: Option<&[u8]>, refusal: Option<Refusal>) {
        self.send(mm_uplink::authentication_failure(cause, auts));
        self.answer = None;
        for timer in [Timer::T3510, Timer::T3516, Timer::T3517, Timer::T3521] {
            self.timers.stop(timer);
        }
        self.timers.start(Timer::T3520, self.now);
        let Some(connection) = &mut self.connection else { return };
        let count = connection.failures.count + 1;
        connection.failures = Failures {
            count,
            challenge: Some(challenge),
            refusal: refusal.clone(),
        };
        if count == MAX_FAILURES {
            if let Some(refusal) = refusal {
                self.refuse(refusal);
            }
            self.release_locally("the network failed three authentications in a row".into());
        }
    }

    /// A challenge or a Security Mode Command has passed, so the procedure that failures held up goes on.
    pub(super) fn network_is_genuine(&mut self) {
        let Some(connection) = &mut self.connection else { return };
        connection.is_authenticated = true;
        if std::mem::take(&mut connection.failures).count > 0 {
            connection.is_failure_explained = false;
            self.barred = None;
            self.timers.stop(Timer::T3520);
            self.start_guard();
        }
    }

    /// What an Authentication Reject stands for: the failure that it answers, if there was one.
    pub(super) fn meaning_of_authentication_reject(&self) -> Refusal {
        let failure = self
            .connection
            .as_ref()
            .and_then(|connection| connection.failures.refusal.clone());
        failure.unwrap_or(Refusal::AuthenticationRejected)
    }

    /// 5.4.1.3.5: the USIM counts as invalid from now on.
    pub(super) fn end_authentication(&mut self, refusal: Refusal) {
        self.refuse(refusal);
        self.finish_deregistration();
        self.end_procedure();
        self.enter_deregistered(true);
        self.forget_identity();
        self.await_release();
        if let Some(connection) = &mut self.connection {
            connection.failures = Failures::default();
        }
    }

    fn imeisv_digits(&self) -> Vec<u8> {
        digits(self.subscriber.imeisv.as_deref().unwrap_or(DEFAULT_IMEISV))
    }

    pub(super) fn imeisv(&self) -> Vec<u8> {
        equipment_identity(kind::IMEISV, &self.imeisv_digits())
    }

    /// 5.4.3.3. For an identity that it lacks, the UE says so (5.4.3.5).
    pub(super) fn on_identity_request(&mut self, wanted: u8) {
        let identity = match wanted {
            kind::SUCI => self.suci(),
            kind::GUTI => self.registration.guti.map(|guti| guti.identity()),
            kind::S_TMSI => self.registration.guti.map(|guti| guti.s_tmsi_identity()),
            // A spare zero is sent in place of the check digit (TS 23.003 6.2.1).
            kind::IMEI => Some(equipment_identity(
                kind::IMEI,
                &[&self.imeisv_digits()[..IMEI_DIGITS], &[0]].concat(),
            )),
            kind::IMEISV => Some(self.imeisv()),
            _ => None,
        };
        self.send(mm_uplink::identity_response(
            identity.as_deref().unwrap_or(&[kind::NONE]),
        ));
    }
}
