//! Scheduling requests (TS 38.321 5.4.4).

use ferrue_nr::config::Configuration;

use super::buffer_status::RegularBsr;
use crate::action::Action;
use crate::context::Context;
use crate::timer::Timer;

/// How long the last request may wait for its grant.
const LAST_WAIT_MS: u32 = 20;

/// Why only random access can get a grant.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum NeedsAccess {
    #[error("there is uplink data and no scheduling request resource")]
    NoResource,
    #[error("{0} scheduling requests got no grant")]
    Unanswered(u8),
}

/// The one scheduling request that can be pending. The physical layer sends it on each occasion until it is told to stop,
/// and reports each by [`Self::sent`].
#[derive(Default)]
pub(super) struct SchedulingRequests {
    /// What the physical layer was last told.
    signalled: Option<u8>,
    /// `SR_COUNTER`.
    count: u8,
    /// `sr-ProhibitTimer`.
    prohibit: Timer,
}

/// The `schedulingRequestID` to use: the channel's own if that has a resource, or else any that has.
fn usable(configuration: &Configuration, wanted: Option<u8>) -> Option<u8> {
    let active = configuration.dedicated.as_ref()?.uplink.first_active_bwp.unwrap_or(0);
    let resources = configuration
        .uplink_bwp(active)?
        .1?
        .pucch
        .iter()
        .flat_map(|pucch| &pucch.sr_resources);
    let ids = resources
        .filter(|it| it.periodicity.is_some() && it.resource.is_some())
        .map(|it| it.request);
    ids.min_by_key(|&id| Some(id) != wanted)
}

/// `sr-TransMax` and `sr-ProhibitTimer`.
fn limits(configuration: &Configuration, id: u8) -> (u8, u32) {
    let config = configuration
        .mac
        .scheduling_requests
        .iter()
        .find(|config| config.id == id)
        .cloned()
        .unwrap_or_default();
    (config.max_transmissions, config.prohibit_ms)
}

impl SchedulingRequests {
    /// Starts or stops the request in each slot, as a regular BSR is `pending` or not.
    pub fn update(
        &mut self,
        context: &mut Context,
        configuration: &Configuration,
        pending: Option<RegularBsr>,
    ) -> Result<(), NeedsAccess> {
        self.prohibit.expires(context.now);
        let Some(pending) = pending else {
            self.cancel(context);
            return Ok(());
        };
        if self.prohibit.is_running() {
            return Ok(());
        }
        let id = usable(configuration, pending.request).ok_or(NeedsAccess::NoResource)?;
        if self.count >= limits(configuration, id).0 {
            return Err(NeedsAccess::Unanswered(std::mem::take(&mut self.count)));
        }
        self.signal(context, Some(id));
        Ok(())
    }

    pub fn sent(&mut self, context: &mut Context, configuration: &Configuration) {
        let Some((most, prohibit_ms)) = self.signalled.map(|id| limits(configuration, id)) else {
            return;
        };
        self.count = self.count.saturating_add(1);
        let wait_ms = if self.count >= most {
            prohibit_ms.max(LAST_WAIT_MS)
        } else {
            prohibit_ms
        };
        if wait_ms > 0 {
            self.prohibit.start(context.now, wait_ms);
            self.signal(context, None);
        }
    }

    pub fn cancel(&mut self, context: &mut Context) {
        self.signal(context, None);
        *self = Self::default();
    }

    fn signal(&mut self, context: &mut Context, request: Option<u8>) {
        if std::mem::replace(&mut self.signalled, request) != request {
            context.push(Action::SchedulingRequest(request));
        }
    }
}
