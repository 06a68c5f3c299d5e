//! The DCIs that start and end a series (TS 38.213 10.2, TS 38.214 5.2.1.5.2).

use ferrue_nr::config::{ConfiguredGrantConfig, ResourceAllocation};

use super::harq::processes;
use super::series::{ActiveSeries, per_slot, period, report_request};
use super::{Series, configs};
use crate::dci::{Dci, DciContext, RELEASE_MCS};
use crate::trace::{Rejection, Trace, explain, require};
use crate::uplink::pusch::{GrantDelivery, PuschRequest, TdraEntry, low_bits};
use crate::uplink::{GrantSource, Uplink};

const VALIDATION: &str = "38.213 10.2";

/// A DCI that activates a configured grant, or retransmits for one, may name the second SRS resource set only if the
/// grant has power control parameters for that.
pub(in crate::uplink) fn check_srs_sets(
    config: &ConfiguredGrantConfig,
    dci: &Dci,
    trace: &mut Trace,
) -> Result<(), Rejection> {
    let fits = dci.srs_set == 0 || config.p0_alpha_set2.is_some() || config.closed_loop2.is_some();
    trace.expect(
        fits,
        "38.214 6.1.2.3",
        "the configured grant has no parameters for a second SRS resource set",
    )
}

impl Uplink {
    /// TS 38.213 10.2: the activation or the release of configured grants of type 2.
    pub(in crate::uplink) fn activate_or_release_grant(
        &mut self,
        request: PuschRequest,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let ctx = request.ctx;
        let dci = request.dci;
        let type2 = configs(ctx)
            .iter()
            .enumerate()
            .filter(|(_, config)| config.grant.is_none());
        let single = type2.clone().count() == 1;
        require(
            dci.rv == 0,
            VALIDATION,
            "an activation or a release has a redundancy version that is not 0",
        )?;
        let states = ctx
            .bwp
            .dedicated
            .map_or(&[][..], |dedicated| &dedicated.grant_deactivation_states);
        let is_release = dci.mcs == RELEASE_MCS;
        // The HARQ process number is 0 for the only grant, and is the index of one of several. In a release it may
        // instead name an entry of `configuredGrantConfigType2DeactivationStateList`.
        let is_named = |config: &ConfiguredGrantConfig| {
            single && dci.harq == 0
                || configs(ctx).len() > 1 && config.index.is_some_and(|index| u32::from(index) == dci.harq)
        };
        let in_state = |config: &ConfiguredGrantConfig| match states.get(dci.harq as usize) {
            _ if single || states.is_empty() => is_named(config),
            state => state.is_some_and(|state| config.index.is_some_and(|index| state.contains(&index))),
        };
        let mut named = type2
            .filter(
                |(_, config)| {
                    if is_release { in_state(config) } else { is_named(config) }
                },
            )
            .peekable();
        let &(position, config) = named.peek().ok_or(Rejection::new(
            VALIDATION,
            "the HARQ process number names no grant of type 2",
        ))?;
        let delivery = GrantDelivery {
            source: GrantSource::Configured(config.index),
            activates: true,
            ..request.delivery
        };
        let request = PuschRequest {
            delivery,
            configured: Some(config),
            ..request
        };
        let length = request.table().row(dci.tdra, ctx.bwp.clock).map_or(0, |row| row.len());
        require(
            length <= 1,
            VALIDATION,
            "an activation or a release points at a row of several PUSCHs",
        )?;
        if !is_release {
            return self.activate_grant(&request, position, dci_ctx, trace);
        }
        // Tables 10.2-2 and 10.2-4: the FDRA field is all ones, but all zeros for interlaces at 30 kHz. Only the bits
        // count that the field has both for the DCI format and for the configured grant.
        let all_zeros = request.is_interlaced() && ctx.bwp.clock.mu() == 1;
        let as_dynamic = PuschRequest {
            configured: None,
            ..request
        };
        let bits = request.frequency_bits().min(as_dynamic.frequency_bits());
        let valid = dci.fdra & low_bits(bits) == if all_zeros { 0 } else { low_bits(bits) };
        require(
            valid,
            VALIDATION,
            "the frequency domain field of a release is not all ones",
        )?;
        for (position, config) in named {
            explain!(
                trace,
                VALIDATION,
                "configured grant {position} is released, and ends with the confirmation"
            );
            self.configured.confirms |= 1 << (config.mac_index.unwrap_or(0) % 32);
            for active in &mut self.configured.active {
                if active.series == Series::Grant(position) {
                    active.released = true;
                }
            }
        }
        Ok(())
    }

    fn activate_grant(
        &mut self,
        request: &PuschRequest,
        position: usize,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let ctx = request.ctx;
        let config = &configs(request.ctx)[position];
        check_srs_sets(config, request.dci, trace)?;
        explain!(
            trace,
            VALIDATION,
            "configured grant {position} is activated, every {} symbols",
            period(ctx, config)
        );
        let entry = request.row(trace)?[0];
        self.activate(
            request,
            Series::Grant(position),
            period(ctx, config),
            entry,
            dci_ctx,
            trace,
        )?;
        self.configured.confirms |= 1 << (config.mac_index.unwrap_or(0) % 32);
        for harq in processes(config) {
            self.processes.get_mut(harq).stop_timers();
        }
        Ok(())
    }

    /// Starts a series whose first PUSCH the DCI schedules, in place of the same series if that is active.
    fn activate(
        &mut self,
        request: &PuschRequest,
        series: Series,
        period: u64,
        entry: TdraEntry,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let ctx = request.ctx;
        let start = request.slot(dci_ctx, entry, trace)?.0 * per_slot(ctx) + u64::from(entry.symbols.start);
        let mut active = ActiveSeries::new(request, series, entry, start, period);
        active.unexplained = false;
        let first = active.allocate(ctx, trace)?;
        let in_time = first.span().is_none_or(|span| ctx.after(dci_ctx) <= span.start);
        require(in_time, "38.214 6.4", "the PUSCH starts before its PDCCH has ended")?;
        if matches!(series, Series::Report(_)) {
            request.check_csi(&entry, &first, trace)?;
        }
        self.follow_bwp(ctx, trace);
        self.stop_series(|other| other == series);
        let full = Rejection::new("38.214 5.2.1.5.2", "too many reports are active");
        self.configured.active.try_push(active).map_err(|_| full)?;
        // The TPC command of the activating DCI counts once, here, and not with each period.
        let delivery = GrantDelivery {
            source: GrantSource::Dci(request.dci.format),
            ..request.delivery
        };
        self.power
            .command_pusch(ctx, &PuschRequest { delivery, ..*request }.power());
        Ok(())
    }

    /// TS 38.214 5.2.1.5.2: the activation or the deactivation of a semi-persistent report on the PUSCH.
    pub(in crate::uplink) fn activate_or_deactivate_report(
        &mut self,
        request: PuschRequest,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        const CLAUSE: &str = "38.214 5.2.1.5.2";
        let ctx = request.ctx;
        let dci = request.dci;
        let state = request.dci.csi_request as usize;
        require(
            dci.harq == 0 && dci.rv == 0,
            CLAUSE,
            "the HARQ process number or the redundancy version is not 0",
        )?;
        let csi = report_request(ctx, state).ok_or(Rejection::new(CLAUSE, "there is no such trigger state"))?;
        // Table 5.2.1.5.2-2: a deactivation has an FDRA field of all zeros for type 0, and of all ones for type 1.
        let ones = low_bits(request.frequency_bits());
        let type_bit = low_bits(request.frequency_bits().saturating_sub(1)) + 1;
        let is_type0 = match request.allocation_type() {
            ResourceAllocation::Dynamic => dci.fdra & type_bit == 0,
            other => other == ResourceAllocation::Type0,
        };
        if dci.mcs == RELEASE_MCS && dci.fdra == if is_type0 { 0 } else { ones } {
            explain!(
                trace,
                CLAUSE,
                "the semi-persistent report of trigger state {state} is deactivated"
            );
            self.stop_series(|series| series == Series::Report(state));
            return Ok(());
        }
        let request = PuschRequest {
            delivery: GrantDelivery {
                source: GrantSource::SemiPersistentCsi,
                ..request.delivery
            },
            ..request
        };
        let slots = csi
            .reports
            .configs(ctx)
            .next()
            .ok_or(Rejection::new(CLAUSE, "the trigger state has no report"))?
            .periodicity
            .slots;
        explain!(
            trace,
            CLAUSE,
            "the semi-persistent report of trigger state {state} is activated, every {slots} slots"
        );
        let entry = TdraEntry {
            k2: request.report_offset(&csi.reports, trace)?,
            ..request.row(trace)?[0]
        };
        self.activate(
            &request,
            Series::Report(state),
            u64::from(slots.max(1)) * per_slot(ctx),
            entry,
            dci_ctx,
            trace,
        )
    }
}
