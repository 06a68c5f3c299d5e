//! The fields of DCI formats 0_1 and 0_2 (TS 38.212 7.3.1.1.2 and 7.3.1.1.3).

use ferrue_nr::config::{HarqAckCodebook, ResourceAllocation};

use super::link::Link;
use super::pusch::Request;
use crate::cell::Cell;
use crate::dci::Field::{self, *};
use crate::dci::{Dci, Format, Layout};
use crate::indicator::bits_for;

/// A format when it schedules one PUSCH.
pub(crate) fn layout(cell: &Cell, format: Format) -> Layout {
    Request::of_format(&Link::new(cell), &Dci::new(format)).layout(None)
}

/// Format 0_1 when this row has several PUSCHs.
pub(crate) fn multiple_layout(cell: &Cell, tdra: u32) -> Option<Layout> {
    let link = Link::new(cell);
    let dci = Dci::new(Format::F0_1);
    let request = Request::of_format(&link, &dci);
    let several = request.table().row(tdra, link.part.clock)?.len() > 1;
    several.then(|| request.layout(Some(request.table().longest_row() as u8)))
}

/// The size of a format, which is that of the longer of its two layouts.
pub(crate) fn layout_bits(cell: &Cell, format: Format) -> usize {
    let link = Link::new(cell);
    let dci = Dci::new(format);
    let request = Request::of_format(&link, &dci);
    let most = Some(request.table().longest_row() as u8).filter(|&most| most > 1);
    request.layout(None).bits().max(request.layout(most).bits())
}

impl Request<'_> {
    /// `several` is the most PUSCHs of any row, if this DCI's row has more than one.
    fn layout(&self, several: Option<u8>) -> Layout {
        let fields = self.resource_fields(several).into_iter().chain(self.feedback_fields());
        Layout::of(
            fields
                .chain(self.antenna_fields())
                .chain(self.last_fields(several.is_none())),
        )
    }

    fn resource_fields(&self, several: Option<u8>) -> [(Field, u8); 12] {
        let link = self.link;
        let config = self.config();
        let carrier = link.dedicated.and_then(|cell| cell.cross_carrier.as_ref());
        let carrier = carrier.filter(|carrier| carrier.cif_presence || carrier.scheduling_cell.is_some());
        let mut grants = link
            .part
            .dedicated
            .iter()
            .flat_map(|dedicated| &dedicated.configured_grants);
        let dfi = grants.any(|grant| grant.retransmission_timer.is_some());
        let hops = self.hopping_mode().is_some()
            && self.pick(
                self.allocation_type() != ResourceAllocation::Type0 && !self.is_interlaced(),
                true,
            );
        [
            (Identifier, 1),
            (
                Carrier,
                carrier.map_or(0, |carrier| self.pick(3, carrier.indicator_bits_0_2.min(3))),
            ),
            (Dfi, self.pick(dfi.into(), 0)),
            (UlSul, link.cell.two_puschs.into()),
            (Bwp, bits_for(link.parts().count().min(4))),
            (Fdra, self.frequency_bits()),
            (Tdra, bits_for(self.table().len())),
            (Hopping, hops.into()),
            (Mcs, 5),
            (Ndi, several.unwrap_or(1)),
            (Rv, several.unwrap_or(self.pick(2, config.rv_bits_0_2.min(2)))),
            (Harq, self.pick(config.harq_bits_0_1, config.harq_bits_0_2).min(5)),
        ]
    }

    /// The width of the first DAI.
    pub(super) fn dai_bits(&self) -> u8 {
        let physical = &self.link.config.physical;
        let width = |codebook: &HarqAckCodebook| match codebook {
            HarqAckCodebook::SemiStatic => 1,
            HarqAckCodebook::EnhancedDynamic if physical.ul_total_dai_included => self.pick(4, 2),
            _ => 2,
        };
        let widest = physical
            .codebook_list
            .iter()
            .map(width)
            .max()
            .unwrap_or(width(&physical.codebook));
        if self.is_fallback() || self.pick(false, !physical.dai_0_2) {
            0
        } else {
            widest
        }
    }

    fn feedback_fields(&self) -> [(Field, u8); 5] {
        let link = self.link;
        let config = self.config();
        let dai = self.dai_bits();
        let groups = link
            .dedicated
            .is_some_and(|cell| cell.pdsch.code_block_groups.is_some());
        let second = dai > 1 && (groups || super::feedback::has_second_sub_codebook(link));
        let multicast = dai > 0 && super::feedback::has_multicast_codebook(link);
        [
            (Dai, dai),
            (Dai2, dai * u8::from(second)),
            (Dai3, 2 * u8::from(multicast)),
            (Tpc, 2),
            (
                Tpc2,
                2 * u8::from(self.pick(config.second_tpc_0_1, config.second_tpc_0_2)),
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
                ports[0].max(ports[1]) * u8::from(self.pick(true, self.config().antenna_ports_0_2)),
            ),
        ]
    }

    fn last_fields(&self, single: bool) -> [(Field, u8); 14] {
        let link = self.link;
        let config = self.config();
        let precoding = self.precoding();
        let srs_sets = link
            .parts()
            .filter_map(|part| part.dedicated?.srs.as_ref())
            .flat_map(|srs| &srs.sets);
        let tracks = [false, true]
            .into_iter()
            .filter_map(|type_b| self.dmrs_config(type_b))
            .any(|dmrs| dmrs.phase_tracking);
        let ptrs = tracks && !self.transform_precoding() && precoding.max_rank() > 1;
        let betas = self
            .pick(&config.uci, &config.uci_0_2)
            .iter()
            .map(|uci| bits_for(uci.dynamic.len()))
            .max();
        let groups = link
            .pusch_serving_cell()
            .code_block_groups
            .filter(|_| single)
            .unwrap_or(0)
            .min(8);
        let shared = link.common.shared_spectrum || link.common.shared_spectrum_fr2;
        let listed = self.pick(&config.access_configs_0_1, &config.access_configs_0_2).len();
        // Semi-static channel occupancy has the four rows of table 7.3.1.1.1-4A.
        let accesses = if link.common.occupancy_period_ms.is_some() {
            4
        } else {
            listed
        };
        let control = &config.power_control;
        let open_loop = match self.pick(control.open_loop_bits_0_1, control.open_loop_bits_0_2) {
            _ if control.p0_sets.is_empty() => 0,
            Some(bits) if precoding.sri_bits()[0] == 0 => bits.min(2),
            _ => 1,
        };
        [
            (
                SrsRequest,
                self.pick(2, link.srs().map_or(0, |srs| srs.request_bits_0_2.min(2))),
            ),
            (
                SrsOffset,
                bits_for(srs_sets.map(|set| set.available_slot_offsets.len()).max().unwrap_or(1)),
            ),
            (
                CsiRequest,
                link.csi()
                    .map_or(0, |csi| self.pick(csi.trigger_bits, csi.trigger_bits_0_2)),
            ),
            (Cbg, self.pick(groups, 0)),
            (Ptrs, 2 * u8::from(ptrs)),
            (
                Ptrs2,
                2 * u8::from(ptrs && precoding.max_rank() > 2 && self.srs_sets().nth(1).is_some()),
            ),
            (BetaOffset, betas.unwrap_or(0)),
            (
                DmrsInit,
                (!self.transform_precoding() && self.pick(true, config.dmrs_sequence_init_0_2)).into(),
            ),
            (UlSch, single.into()),
            (ChannelAccess, u8::from(shared) * bits_for(accesses)),
            (OpenLoop, open_loop),
            (
                Priority,
                self.pick(config.priority_indicator_0_1, config.priority_indicator_0_2)
                    .into(),
            ),
            (
                InvalidSymbolPattern,
                self.pick(config.invalid_symbol_indicator_0_1, config.invalid_symbol_indicator_0_2)
                    .into(),
            ),
            (MinimumOffset, self.pick(!config.minimum_k2.is_empty(), false).into()),
        ]
    }
}
