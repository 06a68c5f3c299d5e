//! The layouts of formats 1_1, 1_2 and 4_2 (TS 38.212 7.3.1.2.2, 7.3.1.2.3 and 7.3.1.5.3).

use ferrue_nr::config::{AckNackFeedbackMode, HarqAckCodebook, MulticastFeedback, PdschConfig, PucchConfig};

use super::Field::*;
use super::{Field, Format, Layout, Scope};
use crate::cell::{BWP_IDS, ServingCell};
use crate::downlink::Profile;
use crate::riv_sliv::bits_for;

/// The layout with a TCI field of three bits and for a single PDSCH, which [`adjusted`] fits to one DCI.
///
/// `pcell` has the PUCCH.
pub(super) fn layout(cell: &ServingCell, pcell: &ServingCell, format: Format) -> Layout {
    let profile = cell.dl().pdsch.profile(Scope::of_format(format));
    let bwp = cell.downlink_dedicated(cell.dl().id);
    let pdsch = bwp.and_then(|bwp| {
        if format == Format::F4_2 {
            bwp.multicast.as_ref()?.pdsch.as_ref()
        } else {
            bwp.pdsch.as_ref()
        }
    });
    let widths = Widths {
        cell,
        pcell,
        format,
        profile,
        pdsch,
    };
    let second_tb = u8::from(profile.two_codewords);
    let unicast = u8::from(format != Format::F4_2);
    let head = [
        (Identifier, unicast),
        (Carrier, widths.carrier()),
        (Bwp, unicast * bits_for(cell.downlink_bwps.len().min(4))),
        (Fdra, profile.fdra.map_or(0, |fdra| fdra.bits())),
        (Tdra, bits_for(profile.table.rows.len())),
        (VrbToPrb, u8::from(profile.interleaver.is_some())),
        (BundlingSize, u8::from(profile.dynamic_bundling)),
        (RateMatching, profile.reservations.indicator_bits),
        (ZpCsiRs, profile.reservations.trigger_bits),
        (Mcs, 5),
        (Ndi, 1),
        (Rv, profile.rv_bits),
        (Mcs2, 5 * second_tb),
        (Ndi2, second_tb),
        (Rv2, 2 * second_tb),
    ];
    match format {
        Format::F1_1 => Layout::of(head.into_iter().chain(widths.rest_of_1_1())),
        Format::F1_2 => Layout::of(head.into_iter().chain(widths.rest_of_1_2())),
        _ => Layout::of(head.into_iter().chain(widths.rest_of_4_2())),
    }
}

/// `layout` with the TCI field of one CORESET. For a TDRA row with several SLIVs, `pdschs` is the most that any row
/// has, and the NDI and RV fields have a bit for each.
pub(super) fn adjusted(layout: &Layout, tci_bits: u8, pdschs: Option<u8>) -> Layout {
    if pdschs.is_none() && layout.width(Tci) == tci_bits {
        return layout.clone();
    }
    Layout::of(layout.fields().map(|(field, width)| match field {
        Tci => (field, tci_bits),
        Ndi | Rv | Ndi2 | Rv2 => (field, pdschs.unwrap_or(width)),
        _ => (field, width),
    }))
}

/// The largest payload in any CORESET and for any row.
pub(super) fn size(cell: &ServingCell, pcell: &ServingCell, format: Format, layout: &Layout) -> usize {
    let bwp = pcell.dl();
    let profile = cell.dl().pdsch.profile(Scope::of_format(format));
    let used = bwp
        .pdcch
        .spaces
        .iter()
        .filter(|space| space.has(format))
        .map(|space| &bwp.pdcch.coresets[space.coreset]);
    let tci_bits = used.map(|coreset| coreset.tci_bits(format)).max().unwrap_or(0);
    let multi_pdsch = adjusted(layout, tci_bits, Some(profile.most_pdschs)).bits();
    let single = adjusted(layout, tci_bits, None).bits();
    match profile.size {
        Some(configured) => configured.into(),
        None if profile.most_pdschs > 1 => multi_pdsch.max(single),
        None => single,
    }
}

/// Works out the widths of the fields of one format.
struct Widths<'a> {
    cell: &'a ServingCell,
    pcell: &'a ServingCell,
    format: Format,
    profile: &'a Profile,
    pdsch: Option<&'a PdschConfig>,
}

impl Widths<'_> {
    fn of_pdsch<T: Into<u8>>(&self, width: impl Fn(&PdschConfig) -> T) -> u8 {
        self.pdsch.map_or(0, |pdsch| width(pdsch).into())
    }

    /// The larger of the widths that the `PUCCH-Config`s of the two priorities give.
    fn of_pucch<T: Into<u8>>(&self, width: impl Fn(&PucchConfig) -> T) -> u8 {
        [false, true]
            .into_iter()
            .filter_map(|high| self.pcell.pucch(high))
            .map(|pucch| width(pucch).into())
            .max()
            .unwrap_or(0)
    }

    fn carrier(&self) -> u8 {
        let config = self
            .pcell
            .config
            .dedicated
            .as_ref()
            .and_then(|cell| cell.cross_carrier.as_ref());
        config
            .filter(|config| config.cif_presence)
            .map_or(0, |config| match self.format {
                Format::F1_1 => 3,
                Format::F1_2 => config.indicator_bits_1_2,
                _ => 0,
            })
    }

    fn k1(&self) -> u8 {
        bits_for(
            self.pcell
                .k1_values(self.format, false)
                .len()
                .max(self.pcell.k1_values(self.format, true).len()),
        )
    }

    fn ports(&self) -> u8 {
        self.profile.dmrs[0].port_bits().max(self.profile.dmrs[1].port_bits())
    }

    fn srs_offset(&self) -> u8 {
        let bwps = BWP_IDS.filter_map(|id| self.cell.uplink_dedicated(id)?.srs.as_ref());
        bits_for(
            bwps.flat_map(|srs| &srs.sets)
                .map(|set| set.available_slot_offsets.len())
                .max()
                .unwrap_or(1),
        )
    }

    fn has_codebook(&self, wanted: impl Fn(HarqAckCodebook) -> bool) -> bool {
        let physical = &self.pcell.config.physical;
        if physical.codebook_list.is_empty() {
            wanted(physical.codebook)
        } else {
            physical.codebook_list.iter().copied().any(wanted)
        }
    }

    fn counter_dai(&self) -> u8 {
        2 * u8::from(self.has_codebook(|codebook| codebook != HarqAckCodebook::SemiStatic))
    }

    fn channel_access(&self, entries: u8) -> u8 {
        let common = &self.cell.config.common;
        if common.shared_spectrum || common.shared_spectrum_fr2 {
            entries
        } else {
            0
        }
    }

    fn rest_of_1_1(&self) -> [(Field, u8); 23] {
        let config = &self.pcell.config;
        let physical = &self.pcell.config.physical;
        let joint = self.cell.dl().pdcch.two_pools && physical.feedback_mode == Some(AckNackFeedbackMode::Joint);
        let enhanced = u8::from(self.has_codebook(|codebook| codebook == HarqAckCodebook::EnhancedDynamic));
        let other_group = enhanced * u8::from(physical.nfi_total_dai_included);
        let serving = self.cell.config.dedicated.as_ref().map(|cell| &cell.pdsch);
        let groups =
            serving.and_then(|pdsch| pdsch.code_block_groups).unwrap_or(0) << u8::from(self.profile.two_codewords);
        [
            (Harq, self.pdsch.map_or(4, |pdsch| pdsch.harq_bits_1_1)),
            (Dai, self.counter_dai()),
            (
                Dai2,
                self.counter_dai() * u8::from(joint || !config.secondary_cells.is_empty()),
            ),
            (Dai3, 2 * other_group),
            (Tpc, 2),
            (Tpc2, 2 * self.of_pucch(|pucch| pucch.second_tpc_1_1)),
            (PucchResource, 3),
            (K1, self.k1()),
            (OneShot, physical.one_shot_feedback.into()),
            (PdschGroup, enhanced),
            (NewFeedback, enhanced + other_group),
            (RequestedGroups, enhanced),
            (HarqAckRetransmission, physical.harq_ack_retransmission.into()),
            (AntennaPorts, self.ports()),
            (Tci, 3),
            (SrsRequest, 2),
            (SrsOffset, self.srs_offset()),
            (Cbg, groups),
            (
                CbgFlush,
                serving.is_some_and(|pdsch| pdsch.code_block_group_flush).into(),
            ),
            (DmrsInit, 1),
            (Priority, self.of_pdsch(|pdsch| pdsch.priority_indicator_1_1)),
            (
                ChannelAccess,
                self.channel_access(self.of_pucch(|pucch| bits_for(pucch.access_configs_1_1.len()))),
            ),
            (MinimumOffset, self.of_pdsch(|pdsch| !pdsch.minimum_k0.is_empty())),
        ]
    }

    fn rest_of_1_2(&self) -> [(Field, u8); 16] {
        let dai = self.pcell.config.physical.dai_bits_1_2.min(4);
        let srs = self.cell.active_uplink_dedicated().and_then(|bwp| bwp.srs.as_ref());
        [
            (Harq, self.of_pdsch(|pdsch| pdsch.harq_bits_1_2)),
            (Dai, dai.min(2)),
            (Dai2, dai.saturating_sub(2)),
            (Tpc, 2),
            (Tpc2, 2 * self.of_pucch(|pucch| pucch.second_tpc_1_2)),
            (
                PucchResource,
                self.of_pucch(|pucch| pucch.resource_indicator_bits_1_2.min(3)),
            ),
            (K1, self.k1()),
            (OneShot, self.of_pdsch(|pdsch| pdsch.one_shot_feedback_1_2)),
            (
                HarqAckRetransmission,
                self.of_pdsch(|pdsch| pdsch.harq_ack_retransmission_1_2),
            ),
            (
                AntennaPorts,
                self.ports() * self.of_pdsch(|pdsch| pdsch.antenna_ports_1_2),
            ),
            (Tci, 3),
            (SrsRequest, srs.map_or(0, |srs| srs.request_bits_1_2.min(2))),
            (SrsOffset, self.srs_offset()),
            (DmrsInit, self.of_pdsch(|pdsch| pdsch.dmrs_sequence_init_1_2)),
            (Priority, self.of_pdsch(|pdsch| pdsch.priority_indicator_1_2)),
            (
                ChannelAccess,
                self.channel_access(self.of_pucch(|pucch| bits_for(pucch.access_configs_1_2.len()))),
            ),
        ]
    }

    fn rest_of_4_2(&self) -> [(Field, u8); 9] {
        let mut groups = self
            .pcell
            .config
            .mac
            .g_rntis
            .iter()
            .chain(&self.pcell.config.mac.g_cs_rntis);
        [
            (Harq, 4),
            (Dai, self.counter_dai()),
            (PucchResource, 3),
            (K1, self.k1()),
            (AntennaPorts, self.ports()),
            (Tci, 3),
            (DmrsInit, 1),
            (Priority, self.of_pdsch(|pdsch| pdsch.priority_indicator_4_2)),
            (
                FeedbackEnabled,
                groups
                    .any(|group| group.feedback == Some(MulticastFeedback::ByDci))
                    .into(),
            ),
        ]
    }
}
