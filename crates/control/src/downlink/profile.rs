//! Which parameters hold for which DCI (TS 38.214 5.1.2.1.1, 5.1.3.1 and 5.1.6.2, TS 38.212 5.4.2.1).

use ferrue_nr::channel::DmrsType;
use ferrue_nr::config::*;
use ferrue_nr::{RntiKind, SsbCase};

use super::dmrs::DmrsSetup;
use super::frequency::{Bundle, Fdra, Types};
use super::repetition::{Schemes, Spread};
use super::reserved::Reservations;
use super::sps::SpsSetup;
use super::tables::{Entry, Row, Table};
use crate::cell::{Cell, Multiplexing, Part, Region};
use crate::dci::{Dci, Format, Origin};
use crate::indicator::{Groups, sliv_symbols};
use crate::mcs::McsTable;
use crate::tbs::limited_buffer_size;

/// The DCIs that share their parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    Sib1,
    /// Other system information, and paging.
    Idle,
    /// Random access.
    Access,
    /// Format 1_0 for a connected UE, in a common search space of CORESET 0 and anywhere else.
    InCoreset0,
    F1_0,
    F1_1,
    F1_2,
    F4_1,
    F4_2,
    Mcch,
    Mtch,
}

impl Scope {
    pub(crate) fn of_format(format: Format) -> Self {
        match format {
            Format::F1_1 => Self::F1_1,
            Format::F1_2 => Self::F1_2,
            Format::F4_0 => Self::Mtch,
            Format::F4_1 => Self::F4_1,
            Format::F4_2 => Self::F4_2,
            _ => Self::F1_0,
        }
    }

    /// Where one search space is both Type0 and Type0A, the system information indicator tells them apart.
    pub(super) fn of(dci: &Dci, origin: &Origin) -> Self {
        match (origin.kind, origin.type0) {
            (RntiKind::Si, (true, false)) => Self::Sib1,
            (RntiKind::Si, (sib1, other)) if sib1 == other && dci.si_indicator == 0 => Self::Sib1,
            (RntiKind::Si | RntiKind::P, _) => Self::Idle,
            (RntiKind::Ra | RntiKind::MsgB | RntiKind::Tc, _) => Self::Access,
            (RntiKind::Mcch, _) => Self::Mcch,
            _ if dci.format == Format::F1_0 && origin.in_coreset0() => Self::InCoreset0,
            _ => Self::of_format(dci.format),
        }
    }
}

/// The parameters of one [`Scope`].
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub table: Table,
    pub most_pdschs: u8,
    /// `referenceOfSLIVDCI-1-2`.
    pub from_pdcch: bool,
    /// The bandwidth part, or the common frequency resource.
    pub region: Region,
    /// None for the fallback formats.
    pub fdra: Option<Fdra>,
    /// The size of the bundles, if the mapping can be interleaved.
    pub interleaver: Option<u16>,
    /// By the PRB bundling size indicator.
    pub bundles: [Bundle; 2],
    pub dynamic_bundling: bool,
    /// For mapping types A and B.
    pub dmrs: [DmrsSetup; 2],
    pub mcs_table: McsTable,
    pub rv_bits: u8,
    pub two_codewords: bool,
    pub aggregation: Option<u8>,
    pub overhead: u8,
    pub tbs_lbrm: u32,
    /// By CORESET pool.
    pub scrambling_ids: [u16; 2],
    pub reservations: Reservations,
    /// `sizeDCI-4-2`.
    pub size: Option<u8>,
}

/// The PDSCH of a bandwidth part.
#[derive(Clone, Debug)]
pub(crate) struct PdschSetup {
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
    pub(crate) fn new(cell: &Cell, part: &Part, all: &[Part]) -> Self {
        let common = cell
            .config
            .downlink_bwp(part.id)
            .map_or(&[][..], |(common, _)| &common.pdsch_time_domain);
        let bwp = cell.downlink_dedicated(part.id);
        let unconfigured = PdschConfig::default();
        let pdsch = bwp.and_then(|bwp| bwp.pdsch.as_ref()).unwrap_or(&unconfigured);
        let builder = Builder {
            cell,
            part,
            all,
            common,
        };
        let [sib1, idle, access, in_coreset0, f1_0, f1_1, f1_2] = builder.unicast(pdsch);
        let [f4_1, f4_2] = builder.multicast(bwp.and_then(|bwp| bwp.multicast.as_ref()));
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
            sps: bwp.map_or(Vec::new(), |bwp| sps(bwp, part)),
            sps_release_states: bwp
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
            RepetitionScheme::FdmA => Spread::FdmA,
            RepetitionScheme::FdmB => Spread::FdmB,
            _ => Spread::TdmA {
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

fn sps(bwp: &BwpDownlinkDedicated, part: &Part) -> Vec<SpsSetup> {
    let multicast = bwp
        .multicast
        .iter()
        .flat_map(|cfr| &cfr.sps)
        .map(|config| (config, true));
    let mut configs: Vec<_> = bwp.sps.iter().map(|config| (config, false)).chain(multicast).collect();
    configs.sort_by_key(|(config, _)| config.index);
    let setup = |(position, (config, multicast)): (u8, (&SpsConfig, bool))| SpsSetup {
        position,
        index: config.index,
        period: config
            .period_slots
            .map_or(u32::from(config.period_ms) << part.clock.mu(), u32::from),
        processes: config.harq_processes,
        first_process: config.harq_offset,
        low_se: config.mcs_table.is_some(),
        aggregation: config.aggregation_factor,
        multicast,
    };
    (0..).zip(configs).map(setup).collect()
}

struct Builder<'a> {
    cell: &'a Cell,
    part: &'a Part,
    all: &'a [Part],
    /// The list of `PDSCH-ConfigCommon`.
    common: &'a [PdschTimeDomain],
}

impl Builder<'_> {
    fn default_table(&self, multiplexing: Multiplexing) -> Table {
        let l0 = self.cell.dmrs_type_a_position;
        match multiplexing {
            Multiplexing::Pattern1 if self.part.clock.extended => Table::default_a_extended(l0),
            Multiplexing::Pattern1 => Table::default_a(l0, self.cell.shared_spectrum),
            Multiplexing::Pattern2 => Table::default_b(l0),
            Multiplexing::Pattern3 => Table::default_c(l0, matches!(self.cell.ssb.case, SsbCase::F | SsbCase::G)),
        }
    }

    fn common_table(&self, multiplexing: Multiplexing) -> Table {
        listed("the list of PDSCH-ConfigCommon", self.common).unwrap_or(self.default_table(multiplexing))
    }

    /// For a fallback format with no dedicated parameter.
    fn basic(&self, table: Table) -> Profile {
        let pci = self.cell.ssb.pci;
        let serving = self.cell.config.dedicated.as_ref().map(|cell| &cell.pdsch);
        let configs = self
            .all
            .iter()
            .filter_map(|part| self.cell.downlink_dedicated(part.id)?.pdsch.as_ref());
        let qm = configs
            .flat_map(|pdsch| [pdsch.mcs_table, pdsch.mcs_table_1_2])
            .map(highest_order)
            .max()
            .unwrap_or(6);
        let widest = self.all.iter().map(|part| part.region.size).max().unwrap_or(0);
        Profile {
            most_pdschs: 1,
            table,
            from_pdcch: false,
            region: self.part.region,
            fdra: None,
            interleaver: Some(2),
            bundles: [Bundle::Of(2); 2],
            dynamic_bundling: false,
            dmrs: [DmrsSetup::basic([pci; 2]); 2],
            mcs_table: McsTable::Qam64,
            rv_bits: 2,
            two_codewords: false,
            aggregation: None,
            overhead: serving.map_or(0, |pdsch| pdsch.overhead),
            tbs_lbrm: limited_buffer_size(
                widest,
                qm,
                serving.and_then(|pdsch| pdsch.max_layers).unwrap_or(4).min(4),
            ),
            scrambling_ids: [pci; 2],
            reservations: Reservations::default(),
            size: None,
        }
    }

    /// For format 1_0 or 4_1 under `pdsch`.
    fn fallback(&self, pdsch: &PdschConfig, table: Table) -> Profile {
        let basic = self.basic(table);
        let ids = self.dmrs([&pdsch.dmrs_a, &pdsch.dmrs_b])[0].scrambling_ids;
        let first = pdsch.scrambling_id.unwrap_or(self.cell.ssb.pci);
        Profile {
            interleaver: pdsch.interleaver_bundle.map(u16::from).or(basic.interleaver),
            dmrs: [DmrsSetup::basic(ids); 2],
            mcs_table: mcs_table(pdsch.mcs_table),
            scrambling_ids: [first, pdsch.scrambling_id2.unwrap_or(first)],
            reservations: Reservations::new(self.cell, self.part, pdsch, None),
            ..basic
        }
    }

    /// For format 1_1 or 4_2 under `pdsch`.
    fn full(&self, pdsch: &PdschConfig, fallback: &Profile) -> Profile {
        let groups = (
            &pdsch.rate_match_group1[..],
            &pdsch.rate_match_group2[..],
            &pdsch.aperiodic_zp_sets[..],
        );
        Profile {
            fdra: Some(fdra(pdsch.resource_allocation, fallback.region, pdsch.rbg_config, 1)),
            interleaver: pdsch
                .interleaver_bundle
                .filter(|_| pdsch.resource_allocation != ResourceAllocation::Type0)
                .map(u16::from),
            bundles: bundles(&pdsch.prb_bundling),
            dynamic_bundling: pdsch.prb_bundling.dynamic,
            dmrs: self.dmrs([&pdsch.dmrs_a, &pdsch.dmrs_b]),
            two_codewords: pdsch.max_codewords == 2,
            aggregation: pdsch.aggregation_factor,
            reservations: Reservations::new(self.cell, self.part, pdsch, Some(groups)),
            ..fallback.clone()
        }
    }

    fn unicast(&self, pdsch: &PdschConfig) -> [Profile; 7] {
        let multiplexing = self
            .cell
            .location
            .coreset0
            .map_or(Multiplexing::Pattern1, |placed| placed.row.multiplexing);
        let common = self.common_table(Multiplexing::Pattern1);
        let f1_0 = self.fallback(
            pdsch,
            listed("the list of PDSCH-Config", &pdsch.time_domain).unwrap_or(common.clone()),
        );
        let mut f1_1 = self.full(pdsch, &f1_0);
        let f1_2 = self.format_1_2(pdsch, f1_1.clone());
        if !pdsch.multi_time_domain.is_empty() {
            let rows = pdsch
                .multi_time_domain
                .iter()
                .map(|row| self::row(&row.allocations))
                .collect();
            f1_1.table = Table {
                name: "the list for multiple PDSCHs",
                rows,
            };
            f1_1.most_pdschs = f1_1.table.most_pdschs();
            f1_1.aggregation = f1_1.aggregation.filter(|_| f1_1.most_pdschs == 1);
        }
        let sib1 = self.basic(self.default_table(multiplexing));
        let idle = self.basic(self.common_table(multiplexing));
        [
            sib1,
            idle,
            self.basic(common.clone()),
            Profile {
                table: common,
                ..f1_0.clone()
            },
            f1_0,
            f1_1,
            f1_2,
        ]
    }

    fn format_1_2(&self, pdsch: &PdschConfig, f1_1: Profile) -> Profile {
        let groups = (
            &pdsch.rate_match_group1_1_2[..],
            &pdsch.rate_match_group2_1_2[..],
            &pdsch.aperiodic_zp_sets_1_2[..],
        );
        Profile {
            table: listed("the list for format 1_2", &pdsch.time_domain_1_2).unwrap_or(f1_1.table.clone()),
            from_pdcch: pdsch.sliv_from_pdcch_1_2,
            fdra: Some(fdra(
                pdsch.resource_allocation_1_2,
                f1_1.region,
                pdsch.rbg_config,
                pdsch.granularity_1_2,
            )),
            interleaver: pdsch.interleaver_bundle_1_2.map(u16::from),
            bundles: bundles(&pdsch.prb_bundling_1_2),
            dynamic_bundling: pdsch.prb_bundling_1_2.dynamic,
            dmrs: self.dmrs([&pdsch.dmrs_a_1_2, &pdsch.dmrs_b_1_2]),
            mcs_table: mcs_table(pdsch.mcs_table_1_2),
            rv_bits: pdsch.rv_bits_1_2,
            two_codewords: false,
            reservations: Reservations::new(self.cell, self.part, pdsch, Some(groups)),
            ..f1_1
        }
    }

    fn multicast(&self, cfr: Option<&CfrConfigMulticast>) -> [Profile; 2] {
        let unconfigured = PdschConfig::default();
        let pdsch = cfr.and_then(|cfr| cfr.pdsch.as_ref()).unwrap_or(&unconfigured);
        let table = listed("the list of pdsch-ConfigMulticast", &pdsch.time_domain)
            .unwrap_or(self.common_table(Multiplexing::Pattern1));
        let region = self
            .within_part(cfr.and_then(|cfr| cfr.location_and_bandwidth))
            .unwrap_or(self.part.region);
        let tbs_lbrm = limited_buffer_size(
            region.size,
            highest_order(pdsch.mcs_table).min(8),
            pdsch.max_layers.unwrap_or(1).min(4),
        );
        let f4_1 = Profile {
            region,
            overhead: pdsch.overhead_multicast,
            tbs_lbrm,
            ..self.fallback(pdsch, table)
        };
        let f4_2 = Profile {
            size: pdsch.size_4_2,
            aggregation: None,
            ..self.full(pdsch, &f4_1)
        };
        [f4_1, f4_2]
    }

    fn within_part(&self, location_and_bandwidth: Option<u16>) -> Option<Region> {
        let region = Region::located(location_and_bandwidth?, &self.part.carrier);
        self.part
            .region
            .contains(region.start.0..region.end())
            .then_some(region)
    }

    /// TS 38.213 18: without a frequency resource of its own, a broadcast uses that of CORESET 0.
    fn broadcast(&self, idle: &Profile) -> [Profile; 2] {
        let cfr = self.cell.config.broadcast.as_ref();
        let unconfigured = PdschConfigBroadcast::default();
        let coreset0 = self.cell.location.coreset0.map(|placed| Region {
            start: placed.start,
            size: placed.row.rbs,
        });
        let implied = coreset0
            .filter(|_| !cfr.is_some_and(|cfr| cfr.same_as_initial_bwp))
            .unwrap_or(self.all[0].region);
        let implied = Some(implied).filter(|region| self.part.region.contains(region.start.0..region.end()));
        let region = self
            .within_part(cfr.and_then(|cfr| cfr.location_and_bandwidth))
            .or(implied)
            .unwrap_or(self.part.region);
        let mcch = cfr.and_then(|cfr| cfr.pdsch_mcch.as_ref()).unwrap_or(&unconfigured);
        let mtch = cfr.and_then(|cfr| cfr.pdsch_mtch.as_ref()).unwrap_or(mcch);
        let profile = |config: &PdschConfigBroadcast| {
            let group = config.groups.first().cloned().unwrap_or_default();
            let pci = self.cell.ssb.pci;
            let list = if config.time_domain.is_empty() {
                &mcch.time_domain
            } else {
                &config.time_domain
            };
            Profile {
                table: listed("the list of the broadcast configuration", list).unwrap_or(idle.table.clone()),
                region,
                dmrs: [DmrsSetup::basic([group.dmrs_scrambling_id.unwrap_or(pci); 2]); 2],
                mcs_table: mcs_table(config.mcs_table),
                aggregation: group.aggregation_factor,
                overhead: config.overhead,
                tbs_lbrm: limited_buffer_size(region.size, highest_order(config.mcs_table).min(8), 1),
                scrambling_ids: [group.scrambling_id.unwrap_or(pci); 2],
                reservations: Reservations::of_broadcast(self.part, &config.rate_match_patterns),
                ..idle.clone()
            }
        };
        [
            Profile {
                aggregation: None,
                ..profile(mcch)
            },
            profile(mtch),
        ]
    }

    /// The scrambling identities are the same for both mapping types.
    fn dmrs(&self, configs: [&Option<DmrsDownlinkConfig>; 2]) -> [DmrsSetup; 2] {
        let any = configs.into_iter().flatten().next();
        let ids = any.map_or([None; 2], |config| [config.scrambling_id0, config.scrambling_id1]);
        let basic = DmrsSetup::basic(ids.map(|id| id.unwrap_or(self.cell.ssb.pci)));
        configs.map(|config| {
            config.as_ref().map_or(basic, |config| DmrsSetup {
                kind: if config.dmrs_type == 2 {
                    DmrsType::Two
                } else {
                    DmrsType::One
                },
                additional: config.additional_position,
                len2: config.max_length == 2,
                sequence_per_group: config.low_papr,
                ..basic
            })
        })
    }
}

fn listed(name: &'static str, list: &[PdschTimeDomain]) -> Option<Table> {
    (!list.is_empty()).then(|| Table {
        name,
        rows: list.chunks(1).map(row).collect(),
    })
}

fn row(allocations: &[PdschTimeDomain]) -> Row {
    let entry = |allocation: &PdschTimeDomain| Entry {
        k0: allocation.k0,
        type_b: allocation.mapping == MappingType::B,
        symbols: sliv_symbols(allocation.sliv).unwrap_or_default(),
    };
    Row {
        entries: allocations.iter().map(entry).collect(),
        repetitions: if let [only] = allocations {
            only.repetitions
        } else {
            None
        },
    }
}

fn fdra(allocation: ResourceAllocation, region: Region, rbg_config: u8, step: u8) -> Fdra {
    Fdra {
        types: match allocation {
            ResourceAllocation::Type0 => Types::Type0,
            ResourceAllocation::Dynamic => Types::Both,
            _ => Types::Type1,
        },
        groups: Groups::nominal(region.start, region.size, rbg_config == 2),
        steps: Groups::new(region.start, region.size, step.into()),
    }
}

fn bundles(config: &PrbBundling) -> [Bundle; 2] {
    [config.size, if config.dynamic { config.size_set1 } else { config.size }].map(|size| match size {
        BundleSize::Four => Bundle::Of(4),
        BundleSize::Wideband => Bundle::Wideband,
        BundleSize::TwoOrWideband => Bundle::OfOrWideband(2),
        BundleSize::FourOrWideband => Bundle::OfOrWideband(4),
        _ => Bundle::Of(2),
    })
}

fn mcs_table(name: McsTableName) -> McsTable {
    match name {
        McsTableName::Qam256 => McsTable::Qam256,
        McsTableName::Qam64LowSe => McsTable::Qam64LowSe,
        McsTableName::Qam1024 => McsTable::Qam1024,
        _ => McsTable::Qam64,
    }
}

fn highest_order(name: McsTableName) -> u8 {
    mcs_table(name).row(31).qm
}
