//! Which parameters hold for which DCI (TS 38.214 5.1.2.1.1, 5.1.3.1 and 5.1.6.2, TS 38.212 5.4.2.1).

use ferrue_nr::config::*;

use super::dmrs::DmrsSetup;
use super::frequency::{Fdra, PrgSize};
use super::profile_builder::Builder;
use super::repetition::{PdschOccasions, Schemes};
use super::reserved::Reservations;
use super::sps::SpsSetup;
use super::tables::TdraTable;
use crate::cell::{BwpLayout, CrbRange, ServingCell};
use crate::dci::Scope;
use crate::mcs::McsTable;

/// The PDSCH parameters for the DCIs of one [`Scope`] in one BWP.
///
/// The standard says for each parameter which formats, RNTIs and search spaces it applies to. Those choices are made
/// once, when the BWP is configured, so that reading a DCI is a look-up.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub table: TdraTable,
    /// The most SLIVs of any row of the table.
    pub most_pdschs: u8,
    /// `referenceOfSLIVDCI-1-2`.
    pub from_pdcch: bool,
    /// The BWP, or the common frequency resource.
    pub crbs: CrbRange,
    /// None for the fallback formats.
    pub fdra: Option<Fdra>,
    /// The size of the bundles, if the mapping can be interleaved.
    pub interleaver: Option<u16>,
    /// By the PRB bundling size indicator.
    pub prg_sizes: [PrgSize; 2],
    pub dynamic_bundling: bool,
    /// For mapping types A and B.
    pub dmrs: [DmrsSetup; 2],
    pub mcs_table: McsTable,
    pub rv_bits: u8,
    pub two_codewords: bool,
    pub aggregation: Option<u8>,
    /// `xOverhead`.
    pub overhead: u8,
    pub tbs_lbrm: u32,
    /// By CORESET pool.
    pub scrambling_ids: [u16; 2],
    pub reservations: Reservations,
    /// `sizeDCI-4-2`.
    pub size: Option<u8>,
}

/// The PDSCH of a BWP.
#[derive(Clone, Debug)]
pub(crate) struct PdschSetup {
    /// In the order of the variants of [`Scope`].
    profiles: [Profile; 11],
    /// `PDSCH-ConfigCommon` has a time domain list.
    pub common_list: bool,
    pub schemes: Schemes,
    pub sps: Vec<SpsSetup>,
    /// The indices that each entry of `sps-ConfigDeactivationStateList` releases, as bits.
    pub sps_release_states: Vec<u8>,
    /// K_0min for each value of the indicator.
    pub minimum_k0: [u8; 2],
}

impl PdschSetup {
    pub(crate) fn new(cell: &ServingCell, bwp: &BwpLayout, all: &[BwpLayout]) -> Self {
        let common = cell
            .config
            .downlink_bwp(bwp.id)
            .map_or(&[][..], |(common, _)| &common.pdsch_time_domain);
        let dedicated = cell.downlink_dedicated(bwp.id);
        let unconfigured = PdschConfig::default();
        let pdsch = dedicated.and_then(|bwp| bwp.pdsch.as_ref()).unwrap_or(&unconfigured);
        let builder = Builder { cell, bwp, all, common };
        let [sib1, idle, access, in_coreset0, f1_0, f1_1, f1_2] = builder.unicast(pdsch);
        let [f4_1, f4_2] = builder.multicast(dedicated.and_then(|bwp| bwp.multicast.as_ref()));
        let [mcch, mtch] = builder.broadcast(&idle);
        let released = |indices: &Vec<u8>| indices.iter().fold(0, |set, index| set | 1 << index);
        Self {
            profiles: [
                sib1,
                idle,
                access,
                in_coreset0,
                f1_0,
                f1_1,
                f1_2,
                f4_1,
                f4_2,
                mcch,
                mtch,
            ],
            common_list: !common.is_empty(),
            schemes: schemes(pdsch),
            sps: dedicated.map_or(Vec::new(), |dedicated| sps(dedicated, bwp)),
            sps_release_states: dedicated
                .iter()
                .flat_map(|bwp| &bwp.sps_deactivation_states)
                .map(released)
                .collect(),
            minimum_k0: [0, 1].map(|index| pdsch.minimum_k0.get(index).copied().unwrap_or(0)),
        }
    }

    pub(crate) fn profile(&self, scope: Scope) -> &Profile {
        &self.profiles[scope as usize]
    }
}

fn schemes(pdsch: &PdschConfig) -> Schemes {
    Schemes {
        within_slot: pdsch.fdm_tdm.as_ref().map(|config| match config.scheme {
            RepetitionScheme::FdmA => PdschOccasions::FdmA,
            RepetitionScheme::FdmB => PdschOccasions::FdmB,
            _ => PdschOccasions::TdmA {
                gap: config.symbol_offset,
            },
        }),
        sequential: pdsch
            .slot_based
            .as_ref()
            .is_some_and(|config| config.mapping == BeamMapping::Sequential),
        rv_offset: pdsch.slot_based.as_ref().map_or(0, |config| config.rv_offset),
    }
}

fn sps(dedicated: &BwpDownlinkDedicated, bwp: &BwpLayout) -> Vec<SpsSetup> {
    let multicast = dedicated
        .multicast
        .iter()
        .flat_map(|cfr| &cfr.sps)
        .map(|config| (config, true));
    let mut configs: Vec<_> = dedicated
        .sps
        .iter()
        .map(|config| (config, false))
        .chain(multicast)
        .collect();
    configs.sort_by_key(|(config, _)| config.index);
    let setup = |(position, (config, multicast)): (u8, (&SpsConfig, bool))| SpsSetup {
        position,
        index: config.index,
        period: config
            .period_slots
            .map_or(u32::from(config.period_ms) << bwp.clock.mu(), u32::from),
        processes: config.harq_processes,
        first_process: config.harq_offset,
        low_se: config.mcs_table.is_some(),
        aggregation: config.aggregation_factor,
        multicast,
    };
    (0..).zip(configs).map(setup).collect()
}
