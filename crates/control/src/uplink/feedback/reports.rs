//! Which CSI reports are sent together, and in which order (TS 38.214 5.2.5).

use arrayvec::ArrayVec;
use ferrue_nr::config::{CsiAssociatedReport, CsiMeasConfig, CsiQuantity, CsiReportConfig, CsiResourceConfig};

use crate::uplink::UplinkContext;

/// A report, and the entry of its resource setting that it is about, counted from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::uplink) struct Report {
    pub id: u8,
    pub set: u8,
}

/// Reports in the order of their priority.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::uplink) struct Reports {
    pub list: ArrayVec<Report, 16>,
}

pub(super) fn config<'a>(ctx: &UplinkContext<'a>, id: u8) -> Option<&'a CsiReportConfig> {
    ctx.csi()?.reports.iter().find(|report| report.id == id)
}

/// TS 38.214 5.2.5, where a lower value comes first: beam reports before the others, and then by `reportConfigId`.
fn priority(ctx: &UplinkContext, report: &Report) -> Option<(bool, u8)> {
    config(ctx, report.id).map(|config| (!is_beam_report(config), config.id))
}

pub(super) fn is_beam_report(config: &CsiReportConfig) -> bool {
    use CsiQuantity::{CriRsrp, CriSinr, SsbIndexRsrp, SsbIndexSinr};
    matches!(config.quantity, CriRsrp | CriSinr | SsbIndexRsrp | SsbIndexSinr)
}

impl Reports {
    /// The reports of a trigger state, except those whose `reportQuantity` is `none`.
    pub(in crate::uplink) fn triggered(ctx: &UplinkContext, associated: &[CsiAssociatedReport]) -> Self {
        let mut reports = Self::default();
        for it in associated {
            reports.add(
                ctx,
                Report {
                    id: it.report,
                    set: it.nzp_set.or(it.ssb_set).unwrap_or(1).saturating_sub(1),
                },
            );
        }
        reports
    }

    /// TS 38.214 5.2.1.5.1: drops those that are about a BWP which is not active.
    pub(in crate::uplink) fn keep_active(&mut self, ctx: &UplinkContext) {
        let is_active = |id| {
            let config = config(ctx, id)?;
            let (csi, active) = match config.carrier.filter(|&index| index != ctx.cell.index) {
                None => (ctx.csi()?, ctx.cell.dl().id),
                Some(index) => {
                    let cell = ctx
                        .config
                        .secondary_cells
                        .iter()
                        .find(|cell| cell.index == index)?
                        .dedicated
                        .as_ref()?;
                    (cell.csi.as_ref()?, cell.first_active_bwp.unwrap_or(0))
                }
            };
            Some(channel_setting(csi, config)?.bwp == active)
        };
        self.list.retain(|report| is_active(report.id) != Some(false));
    }

    pub(in crate::uplink) fn single(ctx: &UplinkContext, id: u8) -> Self {
        let mut reports = Self::default();
        reports.add(ctx, Report { id, set: 0 });
        reports
    }

    /// Puts a report in its place by TS 38.214 5.2.5.
    fn add(&mut self, ctx: &UplinkContext, report: Report) {
        if !self.list.is_full() && config(ctx, report.id).is_some_and(|config| config.quantity != CsiQuantity::None) {
            let position = self
                .list
                .partition_point(|other| priority(ctx, other) <= priority(ctx, &report));
            self.list.insert(position, report);
        }
    }

    pub(in crate::uplink) fn merge(&mut self, ctx: &UplinkContext, others: &Self) {
        for &report in &others.list {
            self.add(ctx, report);
        }
    }

    /// The priority of the first report. A lower value comes first.
    pub(super) fn priority(&self, ctx: &UplinkContext) -> Option<(bool, u8)> {
        priority(ctx, self.list.first()?)
    }

    pub(in crate::uplink) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(in crate::uplink) fn configs<'a>(&self, ctx: &UplinkContext<'a>) -> impl Iterator<Item = &'a CsiReportConfig> {
        self.list.iter().filter_map(|report| config(ctx, report.id))
    }
}

/// The resource setting that a report has for channel measurement.
pub(super) fn channel_setting<'a>(csi: &'a CsiMeasConfig, config: &CsiReportConfig) -> Option<&'a CsiResourceConfig> {
    csi.resource_configs
        .iter()
        .find(|setting| setting.id == config.channel_resources)
}
