//! Deregistration, by the UE (5.5.2.2) and by the network (5.5.2.3).

use std::time::Duration;

use super::timers::Timer;
use super::{Nas, Procedure};
use crate::codec::mm_downlink::DeregistrationRequest;
use crate::codec::{Uplink, mm_uplink};

/// A request is repeated four times (5.5.2.2.6).
const MAX_TRANSMISSIONS: u8 = 5;
/// How long a UE that is switched off tries to send its request (5.5.2.2.1).
const SWITCH_OFF_TIME: Duration = Duration::from_secs(5);

/// The user's wish to deregister.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leaving {
    pub is_done: bool,
    switch_off: bool,
    transmissions: u8,
}

impl Nas {
    /// Ends the registration for good. It always leads to one `Event::Deregistered`, which comes at once if there is
    /// nothing to send. With `switch_off` the UE awaits no answer.
    pub fn deregister(&mut self, now: Duration, switch_off: bool) {
        self.now = now;
        if let Some(leaving) = &mut self.leaving {
            if leaving.is_done {
                self.enter_deregistered(false);
            }
            return;
        }
        self.leaving = Some(Leaving {
            is_done: false,
            switch_off,
            transmissions: 0,
        });
        self.end_procedure();
        // A network that has secured the connection may hold the UE to be registered already.
        let is_known = self.registration.is_registered || self.is_secure();
        if !is_known || self.context.is_none() || self.network.is_none() {
            self.finish_deregistration();
        } else if self.connection.is_some() {
            self.timers.stop(Timer::T3540);
            self.send_deregistration_request();
        } else if switch_off {
            self.timers.start_with(Timer::T3521, now, SWITCH_OFF_TIME);
        } else {
            self.timers.start(Timer::T3521, now);
        }
    }

    pub(super) fn deregistration_request(&mut self) -> Option<Uplink> {
        let identity = self.identity()?;
        Some(mm_uplink::deregistration_request(
            self.ksi(),
            self.leaving?.switch_off,
            &identity,
        ))
    }

    fn send_deregistration_request(&mut self) {
        let Some(request) = self.deregistration_request() else {
            return self.finish_deregistration();
        };
        self.procedure = Some(Procedure::Deregistration);
        self.start_guard();
        self.send(request);
        self.deregistration_sent();
    }

    pub(super) fn deregistration_sent(&mut self) {
        if let Some(leaving) = &mut self.leaving {
            leaving.transmissions += 1;
            if leaving.switch_off {
                self.finish_deregistration();
            }
        }
    }

    pub(super) fn on_t3521(&mut self) {
        if self.connection.is_some()
            && self
                .leaving
                .is_some_and(|leaving| leaving.transmissions < MAX_TRANSMISSIONS)
        {
            self.send_deregistration_request();
        } else {
            self.finish_deregistration();
        }
    }

    /// Ends the user's deregistration, whether the network has accepted it or not.
    pub(super) fn finish_deregistration(&mut self) {
        let Some(leaving) = self.leaving.as_mut().filter(|leaving| !leaving.is_done) else {
            return;
        };
        leaving.is_done = true;
        self.end_procedure();
        self.timers.stop(Timer::T3521);
        self.enter_deregistered(false);
        self.await_release();
    }

    /// 5.5.2.3.2. If re-registration is required, it follows the release of this connection.
    pub(super) fn on_deregistration_request(&mut self, request: &DeregistrationRequest) {
        self.send(mm_uplink::deregistration_accept());
        if self.leaving.is_some() {
            return self.finish_deregistration();
        }
        self.end_procedure();
        self.enter_deregistered(true);
        if request.wants_registration {
            self.timers.stop(Timer::T3346);
            self.await_release();
        } else {
            self.on_reject(None, &request.reject);
        }
    }
}
