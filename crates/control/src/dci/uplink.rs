//! The fields of DCI formats 0_1 and 0_2 (TS 38.212 7.3.1.1.2 and 7.3.1.1.3).

use ferrue_nr::config::{HarqAckCodebook, ResourceAllocation};

use super::Field::{self, *};
use super::{Dci, Format, Layout};
use crate::cell::ServingCell;
use crate::riv_sliv::bits_for;
use crate::uplink::{PuschRequest, UplinkContext, has_multicast_codebook, has_second_sub_codebook};

/// The layout of a format when it schedules one PUSCH.
pub(super) fn layout(cell: &ServingCell, format: Format) -> Layout {
    PuschRequest::of_format(&UplinkContext::new(cell), &Dci::new(format)).layout(None)
}

/// The layout of format 0_1 for TDRA row `tdra`, if that row has several PUSCHs.
pub(super) fn multi_pusch_layout(cell: &ServingCell, tdra: u32) -> Option<Layout> {
    let ctx = UplinkContext::new(cell);
    let dci = Dci::new(Format::F0_1);
    let request = PuschRequest::of_format(&ctx, &dci);
    let multi_pusch = request.table().row(tdra, ctx.bwp.clock)?.len() > 1;
    multi_pusch.then(|| request.layout(Some(request.table().longest_row() as u8)))
}

/// The size of a format, which is that of the longer of its two layouts.
pub(super) fn layout_bits(cell: &ServingCell, format: Format) -> usize {
    let ctx = UplinkContext::new(cell);
    let dci = Dci::new(format);
    let request = PuschRequest::of_format(&ctx, &dci);
    let most = Some(request.table().longest_row() as u8).filter(|&most| most > 1);
    request.layout(None).bits().max(request.layout(most).bits())
}

impl PuschRequest<'_> {
    /// `multi_pusch` is the most PUSCHs of any row, if this DCI's row has more than one.
    fn layout(&self, multi_pusch: Option<u8>) -> Layout {
        let fields = self
            .resource_fields(multi_pusch)
            .into_iter()
            .chain(self.feedback_fields());
        Layout::of(
            fields
                .chain(self.antenna_fields())
                .chain(self.last_fields(multi_pusch.is_none())),
        )
    }

    fn resource_fields(&self, multi_pusch: Option<u8>) -> [(Field, u8); 12] {
        let ctx = self.ctx;
        let config = self.config();
        let carrier = ctx.dedicated.and_then(|cell| cell.cross_carrier.as_ref());
        let carrier = carrier.filter(|carrier| carrier.cif_presence || carrier.scheduling_cell.is_some());
        let mut grants = ctx
            .bwp
            .dedicated
            .iter()
            .flat_map(|dedicated| &dedicated.configured_grants);
        let dfi = grants.any(|grant| grant.retransmission_timer.is_some());
        let hops = self.hopping_mode().is_some()
            && self.by_format(
                self.allocation_type() != ResourceAllocation::Type0 && !self.is_interlaced(),
                true,
            );
        [
            (Identifier, 1),
            (
                Carrier,
                carrier.map_or(0, |carrier| self.by_format(3, carrier.indicator_bits_0_2.min(3))),
            ),
            (Dfi, self.by_format(dfi.into(), 0)),
            (UlSul, ctx.cell.two_puschs.into()),
            (Bwp, bits_for(ctx.bwps().count().min(4))),
            (Fdra, self.frequency_bits()),
            (Tdra, bits_for(self.table().len())),
            (Hopping, hops.into()),
            (Mcs, 5),
            (Ndi, multi_pusch.unwrap_or(1)),
            (Rv, multi_pusch.unwrap_or(self.by_format(2, config.rv_bits_0_2.min(2)))),
            (Harq, self.by_format(config.harq_bits_0_1, config.harq_bits_0_2).min(5)),
        ]
    }

    /// The width of the first DAI.
    pub(crate) fn dai_bits(&self) -> u8 {
        let physical = &self.ctx.config.physical;
        let width = |codebook: &HarqAckCodebook| match codebook {
            HarqAckCodebook::SemiStatic => 1,
            HarqAckCodebook::EnhancedDynamic if physical.ul_total_dai_included => self.by_format(4, 2),
            _ => 2,
        };
        let widest = physical
            .codebook_list
            .iter()
            .map(width)
            .max()
            .unwrap_or(width(&physical.codebook));
        if self.is_fallback() || self.by_format(false, !physical.dai_0_2) {
            0
        } else {
            widest
        }
    }

    fn feedback_fields(&self) -> [(Field, u8); 5] {
        let ctx = self.ctx;
        let config = self.config();
        let dai = self.dai_bits();
        let cbgs = ctx.dedicated.is_some_and(|cell| cell.pdsch.code_block_groups.is_some());
        let has_second = dai > 1 && (cbgs || has_second_sub_codebook(ctx));
        let multicast = dai > 0 && has_multicast_codebook(ctx);
        [
            (Dai, dai),
            (Dai2, dai * u8::from(has_second)),
            (Dai3, 2 * u8::from(multicast)),
            (Tpc, 2),
            (
                Tpc2,
                2 * u8::from(self.by_format(config.second_tpc_0_1, config.second_tpc_0_2)),
            ),
        ]
    }

    fn antenna_fields(&self) -> [(Field, u8); 6] {
        let precoding = self.precoding();
        let two_sets = u8::from(self.srs_sets().nth(1).is_some());
        let [sri, sri2] = precoding.sri_bits();
        let [first, second] = precoding.precoding_bits();
        let ports = [false, true].map(|type_b| self.port_table(self.dmrs_config(type_b)).bits());
        [
            (SrsSet, 2 * two_sets),
            (Sri, sri),
            (Sri2, sri2 * two_sets),
            (Precoding, first),
            (Precoding2, second * two_sets),
            (
                AntennaPorts,
                ports[0].max(ports[1]) * u8::from(self.by_format(true, self.config().antenna_ports_0_2)),
            ),
        ]
    }

    fn last_fields(&self, single: bool) -> [(Field, u8); 14] {
        let ctx = self.ctx;
        let config = self.config();
        let precoding = self.precoding();
        let srs_sets = ctx
            .bwps()
            .filter_map(|bwp| bwp.dedicated?.srs.as_ref())
            .flat_map(|srs| &srs.sets);
        let has_ptrs = [false, true]
            .into_iter()
            .filter_map(|type_b| self.dmrs_config(type_b))
            .any(|dmrs| dmrs.phase_tracking);
        let ptrs = has_ptrs && !self.transform_precoding() && precoding.max_rank() > 1;
        let betas = self
            .by_format(&config.uci, &config.uci_0_2)
            .iter()
            .map(|uci| bits_for(uci.dynamic.len()))
            .max();
        let cbgs = ctx
            .pusch_serving_cell()
            .code_block_groups
            .filter(|_| single)
            .unwrap_or(0)
            .min(8);
        let shared = ctx.common.shared_spectrum || ctx.common.shared_spectrum_fr2;
        let listed = self
            .by_format(&config.access_configs_0_1, &config.access_configs_0_2)
            .len();
        // Semi-static channel occupancy has the four rows of table 7.3.1.1.1-4A.
        let accesses = if ctx.common.occupancy_period_ms.is_some() {
            4
        } else {
            listed
        };
        let control = &config.power_control;
        let open_loop = match self.by_format(control.open_loop_bits_0_1, control.open_loop_bits_0_2) {
            _ if control.p0_sets.is_empty() => 0,
            Some(bits) if precoding.sri_bits()[0] == 0 => bits.min(2),
            _ => 1,
        };
        [
            (
                SrsRequest,
                self.by_format(2, ctx.srs().map_or(0, |srs| srs.request_bits_0_2.min(2))),
            ),
            (
                SrsOffset,
                bits_for(srs_sets.map(|set| set.available_slot_offsets.len()).max().unwrap_or(1)),
            ),
            (
                CsiRequest,
                ctx.csi()
                    .map_or(0, |csi| self.by_format(csi.trigger_bits, csi.trigger_bits_0_2)),
            ),
            (Cbg, self.by_format(cbgs, 0)),
            (Ptrs, 2 * u8::from(ptrs)),
            (
                Ptrs2,
                2 * u8::from(ptrs && precoding.max_rank() > 2 && self.srs_sets().nth(1).is_some()),
            ),
            (BetaOffset, betas.unwrap_or(0)),
            (
                DmrsInit,
                (!self.transform_precoding() && self.by_format(true, config.dmrs_sequence_init_0_2)).into(),
            ),
            (UlSch, single.into()),
            (ChannelAccess, u8::from(shared) * bits_for(accesses)),
            (OpenLoop, open_loop),
            (
                Priority,
                self.by_format(config.priority_indicator_0_1, config.priority_indicator_0_2)
                    .into(),
            ),
            (
                InvalidSymbolPattern,
                self.by_format(config.invalid_symbol_indicator_0_1, config.invalid_symbol_indicator_0_2)
                    .into(),
            ),
            (
                MinimumOffset,
                self.by_format(!config.minimum_k2.is_empty(), false).into(),
            ),
        ]
    }
}
