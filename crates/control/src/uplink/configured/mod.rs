//! PUSCHs that recur without a DCI: configured grants of both types, and semi-persistent CSI
//! (TS 38.214 6.1.2.3 and 5.2.1.5.2, TS 38.213 10.2 and 10.5, TS 38.321 5.4.1 and 5.8.2).
//!
//! Each that is active is a series. Its periods become ordinary grants shortly before their slots are planned.

mod activation;
mod harq;
mod series;

pub(super) use activation::check_srs_sets;
use arrayvec::ArrayVec;
use ferrue_nr::Symbol;
use ferrue_nr::config::ConfiguredGrantConfig;
pub(super) use harq::{of_process, start_timers};
use series::{ActiveSeries, start_type1};

use super::context::{UplinkBwp, UplinkContext};
use super::grants::Grant;
use super::{MAX_GRANTS, Uplink};
use crate::trace::{Trace, explain};

/// `maxNrofConfiguredGrantConfig`.
const MAX_CONFIGURED_GRANTS: usize = 12;

/// The configured grants, and eight semi-persistent reports.
const MAX_SERIES: usize = MAX_CONFIGURED_GRANTS + 8;

/// Series fill the timeline only this far, which leaves room for DCIs.
const MAX_GRANTS_FOR_SERIES: usize = MAX_GRANTS * 2 / 3;

/// Which PUSCHs recur together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Series {
    /// The configured grant at this position of the list.
    Grant(usize),
    /// The semi-persistent report with this trigger state.
    Report(usize),
}

/// The series of the active BWP.
#[derive(Clone, Debug, Default)]
pub(super) struct ConfiguredGrants {
    /// The configured grants of each BWP, to tell a change.
    configs: Vec<Vec<ConfiguredGrantConfig>>,
    /// The BWP for which type 1 has been started.
    bwp: Option<u8>,
    active: ArrayVec<ActiveSeries, MAX_SERIES>,
    /// The activations and releases that the next new TB confirms.
    pub confirms: u32,
}

impl ConfiguredGrants {
    /// With the configured grants of every BWP, none of which is active yet.
    pub(super) fn new(ctx: &UplinkContext) -> Self {
        let of_bwp = |bwp: UplinkBwp| bwp.dedicated.map(|it| it.configured_grants.clone()).unwrap_or_default();
        Self {
            configs: ctx.bwps().map(of_bwp).collect(),
            ..Self::default()
        }
    }
}

/// The configured grants of the active BWP.
fn configs<'a>(ctx: &UplinkContext<'a>) -> &'a [ConfiguredGrantConfig] {
    ctx.bwp.dedicated.map_or(&[], |dedicated| {
        &dedicated.configured_grants[..dedicated.configured_grants.len().min(MAX_CONFIGURED_GRANTS)]
    })
}

impl Uplink {
    /// The series carry on unless the configured grants have changed.
    pub(super) fn take_configured_grants(&mut self, prepared: &mut ConfiguredGrants) {
        if prepared.configs != self.configured.configs {
            self.reset_series();
            std::mem::swap(&mut self.configured.configs, &mut prepared.configs);
        }
    }

    /// Ends series, and takes back their periods that have not begun.
    pub(super) fn stop_series(&mut self, which: impl Fn(Series) -> bool) {
        self.planned = None;
        self.configured.active.retain(|active| !which(active.series));
        self.grants
            .retain(|grant| grant.started || !grant.series.is_some_and(&which));
    }

    /// No further period begins. One that is under way may still start late.
    pub(crate) fn end_series(&mut self) {
        let cursor = self.cursor.unwrap_or_default();
        self.planned = None;
        self.configured.active.clear();
        self.grants.retain(|grant| {
            grant.series.is_none()
                || grant
                    .allocation
                    .occasions
                    .first()
                    .is_some_and(|first| first.start() < cursor)
        });
    }

    /// After the MAC has been reset only type 1 comes back.
    pub(super) fn reset_series(&mut self) {
        self.stop_series(|_| true);
        self.configured.bwp = None;
        self.configured.confirms = 0;
    }

    /// TS 38.321 5.15.1: a new BWP ends every series, and starts its own of type 1.
    fn follow_bwp(&mut self, ctx: &UplinkContext, trace: &mut Trace) {
        if self.configured.bwp.replace(ctx.bwp.id) != Some(ctx.bwp.id) {
            self.stop_series(|_| true);
            let now = self.cursor.unwrap_or_default().slot();
            self.configured
                .active
                .extend((0..configs(ctx).len()).filter_map(|position| start_type1(ctx, position, now, trace)));
        }
    }

    /// Puts every period that starts before `until` on the timeline.
    pub(super) fn expand_series(&mut self, ctx: &UplinkContext, until: Symbol, trace: &mut Trace) {
        self.follow_bwp(ctx, trace);
        for index in 0..self.configured.active.len() {
            self.configured.active[index].skip_to(ctx, self.cursor.unwrap_or_default().slot());
            while let active = &mut self.configured.active[index]
                && active.next_start(ctx) < until
                && self.grants.len() < MAX_GRANTS_FOR_SERIES
            {
                let allocation = if std::mem::take(&mut active.unexplained) {
                    active
                        .allocate(ctx, trace)
                        .inspect_err(|reason| explain!(trace, reason.clause, "no PUSCH: {reason}"))
                } else {
                    active.allocate(ctx, &mut Trace::default())
                };
                let series = Some(active.series);
                let start = active.start;
                let config = active.config(ctx);
                active.advance(
                    ctx,
                    allocation.as_ref().map_or(1, |allocation| allocation.occasions.len()),
                );
                if let Ok(mut allocation) = allocation
                    && config.is_none_or(|config| self.choose_process(ctx, config, start, &mut allocation))
                {
                    self.planned = None;
                    self.grants.push(Grant {
                        series,
                        ..Grant::new(allocation)
                    });
                }
            }
        }
    }

    /// The confirmations that a new TB carries. The grants whose release it confirms end with it.
    pub(super) fn confirm(&mut self) -> u32 {
        let confirms = std::mem::take(&mut self.configured.confirms);
        if confirms != 0 {
            let released = self.configured.active.iter().filter(|active| active.released);
            let released: ArrayVec<_, MAX_SERIES> = released.map(|active| active.series).collect();
            self.stop_series(|series| released.contains(&series));
        }
        confirms
    }
}
