//! Where everything lies in the cell: the carrier, the SSB, the control regions and the TDD pattern.

use std::ops::{Deref, Range};

use ferrue_nr::channel::{Cdm, Codeword, Coreset, CsiRs, Dmrs, Pdcch, Pdsch, Pusch, RegInterleaver, Reserved};
use ferrue_nr::{Crb, Mib, Numerology, PrachConfiguration, RbSet, Rnti, Slot, SsbCase, SymbolRange, SymbolSet};
use ferrue_phy::Grid;
use ferrue_phy::uplink::PrachCarrier;

use super::mcs;
use crate::config::{CellConfig, Duplex, McsTable};
use crate::error::{Error, within};

/// TS 38.101-1 table 5.3.2-1: the width in MHz, and its RBs at 15 and at 30 kHz. 0 marks a width that is not offered.
const BANDWIDTHS: [(u16, [u16; 2]); 12] = [
    (5, [25, 0]),
    (10, [52, 24]),
    (15, [79, 38]),
    (20, [106, 51]),
    (25, [133, 65]),
    (30, [160, 78]),
    (40, [216, 106]),
    (50, [270, 133]),
    (60, [0, 162]),
    (80, [0, 217]),
    (90, [0, 245]),
    (100, [0, 273]),
];

/// The aggregation levels of both search spaces, each with its number of candidates.
const CANDIDATES: [(u8, u8); 2] = [(4, 2), (8, 1)];

/// The aggregation level of every DCI, unless a script gives another.
pub(super) const DEFAULT_LEVEL: u8 = 4;

/// The CORESET of the UE-specific search space.
pub(super) const DEDICATED_CORESET_ID: u8 = 1;
const MAX_DEDICATED_CORESET_RBS: u16 = 96;
/// The duration of both CORESETs.
const CORESET_SYMBOLS: u8 = 2;

pub(super) const SSB_PERIOD_MS: u16 = 20;
const SSB_RBS: u16 = 20;
const SSB_SYMBOLS: u8 = 4;

/// How far the uplink carrier of band n3 lies below the downlink.
const N3_DUPLEX_SPACING_HZ: f64 = 95e6;

/// The most of the sampled band that the carrier may fill. The channel's interpolator is designed for this.
const MAX_OCCUPANCY_PERCENT: u32 = 83;

/// The symbols of every PDSCH and PUSCH that the gNB schedules by itself.
const PDSCH_SYMBOLS: SymbolRange = SymbolRange::new(2, 12);
const PUSCH_SYMBOLS: SymbolRange = SymbolRange::new(0, 14);

/// The symbol of the periodic CSI-RS, and its slot in every 20 ms.
pub(super) const CSI_RS_SYMBOL: u8 = 13;
pub(super) const CSI_RS_SLOT: u64 = 0;

/// The lowest RB of the PRACH, above those of the PUCCH.
pub(super) const PRACH_CRB: Crb = Crb(8);

/// One of the PDCCH candidates of an aggregation level.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub level: u8,
    pub index: u8,
    /// How many candidates the search space has at this level.
    pub count: u8,
}

/// What places the candidates of a UE-specific search space.
#[derive(Clone, Copy)]
pub(super) struct UeSearchSpace {
    pub rnti: Rnti,
    pub coreset_id: u8,
}

/// The cell's configuration, to which it dereferences, and all that follows from it.
///
/// It never changes after [`new`](Self::new). The rest of the gNB asks it which slots are uplink or downlink, and for
/// the channels that it then fills in. Both BWPs are the whole carrier, which starts at point A, so a PRB and its CRB
/// have the same number.
#[derive(Clone, Debug)]
pub(crate) struct Cell {
    config: CellConfig,
    pub numerology: Numerology,
    /// The width of the carrier.
    pub rbs: u16,
    pub rate_hz: f64,
    /// The CRBs of CORESET 0.
    pub coreset0: Range<u16>,
    /// `controlResourceSetZero` of the MIB.
    pub coreset0_index: u8,
    /// The CRB from which k_SSB counts.
    pub ssb_crb: u16,
    /// The centres of the two carriers.
    pub downlink_hz: f64,
    pub uplink_hz: f64,
    /// `prach-ConfigurationIndex`, and its row of the table.
    pub prach_index: u16,
    pub prach: PrachConfiguration,
}

impl Deref for Cell {
    type Target = CellConfig;
    fn deref(&self) -> &CellConfig {
        &self.config
    }
}

impl Cell {
    /// Lays out a cell in band n3 at 15 kHz for FDD, or in band n78 at 30 kHz for TDD.
    pub fn new(config: CellConfig) -> Result<Self, Error> {
        let is_tdd = config.duplex == Duplex::Tdd;
        let (numerology, ssb_hz) = if is_tdd {
            (Numerology::KHZ_30, 3489.6e6)
        } else {
            (Numerology::KHZ_15, 1842.15e6)
        };
        let bandwidths = BANDWIDTHS
            .iter()
            .map(|&(mhz, rbs)| (mhz, rbs[usize::from(is_tdd)]))
            .filter(|&(_, rbs)| rbs > 0);
        let (_, rbs) = bandwidths
            .clone()
            .find(|&(mhz, _)| mhz == config.bandwidth_mhz)
            .ok_or_else(|| {
                Error::new(format!(
                    "cell.bandwidth_mhz must be one of {:?}",
                    bandwidths.map(|(mhz, _)| mhz).collect::<Vec<_>>()
                ))
            })?;
        // TS 38.213 tables 13-1 and 13-4: the RBs of CORESET 0, the RBs from its start to the SSB, and the index of a
        // row with two symbols.
        let (size, offset, coreset0_index) = if rbs < 48 {
            (24, 2, if is_tdd { 2 } else { 1 })
        } else {
            (48, 12, if is_tdd { 13 } else { 8 })
        };
        // CORESET 0 lies in the middle of the carrier. The SSB's frequency is fixed, so the carrier is placed around
        // it: the SSB's centre is 120 subcarriers above its start.
        let first = (rbs - size) / 2;
        let below_centre = f64::from(6 * rbs) - f64::from(12 * (first + offset) + 120);
        let downlink_hz = ssb_hz + below_centre * numerology.hz() - f64::from(config.k_ssb) * 15e3;
        let fft_size = [384u16, 512, 768, 1024, 1536, 2048, 3072]
            .into_iter()
            .find(|&size| 12 * u32::from(rbs) * 100 <= MAX_OCCUPANCY_PERCENT * u32::from(size));
        let prach_index = config.prach_index.unwrap_or(if is_tdd { 159 } else { 16 });
        let prach = PrachConfiguration::new(prach_index, is_tdd)
            .ok_or_else(|| Error::new(format!("cell.prach_index {prach_index} is not in the table")))?;
        let cell = Self {
            prach_index,
            prach,
            config,
            numerology,
            rbs,
            rate_hz: f64::from(fft_size.unwrap_or(4096)) * numerology.hz(),
            coreset0: first..first + size,
            coreset0_index,
            ssb_crb: first + offset,
            downlink_hz,
            uplink_hz: if is_tdd {
                downlink_hz
            } else {
                downlink_hz - N3_DUPLEX_SPACING_HZ
            },
        };
        cell.check().map(|()| cell)
    }

    /// Refuses the combinations of settings that the gNB cannot serve.
    fn check(&self) -> Result<(), Error> {
        within("cell.k_ssb", self.k_ssb, 0..=if self.is_tdd() { 22 } else { 11 })?;
        if self.is_tdd() {
            within("cell.downlink_slots", self.downlink_slots, 3..=18)?;
            within("cell.uplink_slots", self.uplink_slots, 1..=16)?;
            if ![5, 10, 20].contains(&self.tdd_period()) || self.k_ssb % 2 == 1 {
                return Err(Error::new(
                    "a TDD cell has an even k_ssb, and 5, 10 or 20 slots with the special one",
                ));
            }
        }
        if self.koffset > 0 && (self.is_tdd() || self.two_step || self.sib1_period_ms < 40) {
            return Err(Error::new(
                "cell.koffset needs FDD, four-step access, and a sib1_period_ms that leaves room for SIB19",
            ));
        }
        let reaches_uplink = |slot| self.has_pdcch(slot) && self.is_uplink(slot + u64::from(self.gap_slots));
        if !(0..self.tdd_period()).map(Slot).any(reaches_uplink) {
            return Err(Error::new("with this cell.gap_slots no grant falls on an uplink slot"));
        }
        let last_ssb = if self.is_tdd() {
            (self.downlink_slots - 2).min(7)
        } else {
            3
        };
        within("cell.ssb_index", self.ssb_index, 0..=last_ssb)?;
        if self.sr_period_slots > 0 && !u64::from(self.sr_period_slots).is_multiple_of(self.tdd_period()) {
            return Err(Error::new("cell.sr_period_slots must be a multiple of the TDD period"));
        }
        Ok(())
    }

    /// The uplink slot that a K1 or K2 points at, with the K_offset of a satellite cell (TS 38.213 4.2).
    pub fn uplink_slot_after(&self, slot: Slot, slots: u8) -> Slot {
        slot + u64::from(slots) + u64::from(self.koffset)
    }

    pub fn band(&self) -> u16 {
        if self.is_tdd() { 78 } else { 3 }
    }

    pub fn is_tdd(&self) -> bool {
        self.duplex == Duplex::Tdd
    }

    /// The slots of the TDD pattern: the downlink slots, one special slot and the uplink slots. It is 1 in FDD.
    pub fn tdd_period(&self) -> u64 {
        if self.is_tdd() {
            u64::from(self.downlink_slots) + 1 + u64::from(self.uplink_slots)
        } else {
            1
        }
    }

    /// The slots in 20 ms, which is the period of the SSB, the CSI-RS and the CSI report.
    pub fn ssb_period(&self) -> u64 {
        2 * self.numerology.slots_per_frame()
    }

    /// Whether a DCI can be sent in `slot`. The special slot has a PDCCH but no PDSCH.
    pub fn has_pdcch(&self, slot: Slot) -> bool {
        !self.is_tdd() || !self.is_uplink(slot)
    }

    pub fn is_downlink(&self, slot: Slot) -> bool {
        slot.0 % self.tdd_period() < self.downlink_slots.into() || !self.is_tdd()
    }

    pub fn is_uplink(&self, slot: Slot) -> bool {
        slot.0 % self.tdd_period() > self.downlink_slots.into() || !self.is_tdd()
    }

    pub fn grid(&self, antennas: u8) -> Grid {
        Grid::new(self.numerology, antennas.into(), 12 * usize::from(self.rbs))
    }

    pub fn prach_carrier(&self) -> PrachCarrier {
        let point_a_hz = self.uplink_hz - f64::from(6 * self.rbs) * self.numerology.hz();
        PrachCarrier {
            numerology: self.numerology,
            point_a_hz,
        }
    }

    /// `prach-RootSequenceIndex`. It stays below 138, so that it is valid for short preambles too.
    pub fn root_index(&self) -> u16 {
        self.pci % 138
    }

    /// TS 38.213 4.2: the unit of timing advance, in seconds.
    pub fn ta_step_seconds(&self) -> f64 {
        16.0 / (2048.0 * self.numerology.hz())
    }

    /// The codeword of an MCS, with the TB size for `n_re` REs.
    pub fn codeword(&self, table: McsTable, index: u8, layers: u8, n_re: usize) -> Result<Codeword, Error> {
        let mut codeword = mcs::codeword(table, index)?;
        codeword.layers = layers;
        codeword.scrambling_id = self.pci;
        codeword.tbs = mcs::tbs(n_re, &codeword);
        Ok(codeword)
    }

    pub fn mib(&self) -> Mib {
        let mut mib = Mib::default();
        mib.scs_common = self.numerology;
        mib.k_ssb = self.k_ssb;
        mib.coreset0 = self.coreset0_index;
        mib.dmrs_type_a_position = 2;
        mib.reselection_allowed = true;
        mib
    }

    /// The RBs and symbols that the SSB occupies in `slot`, if it is sent there.
    pub fn ssb(&self, slot: Slot) -> Option<Reserved> {
        let first = SsbCase::C.first_symbol(self.ssb_index);
        (slot.0 % self.ssb_period() == first / 14).then(|| Reserved {
            // An SSB that is not aligned with the CRBs overlaps one more of them.
            prbs: RbSet::from_range(self.ssb_crb..self.ssb_crb + SSB_RBS + u16::from(self.k_ssb > 0)),
            symbols: SymbolRange::new((first % 14) as u8, SSB_SYMBOLS).set(),
            subcarriers: 0xfff,
        })
    }

    /// A CSI-RS over the whole carrier with a port for each antenna: row 2, 3 or 4 of TS 38.211 table 7.4.1.5.3-1, from
    /// subcarrier 0.
    pub fn csi_rs(&self, slot: Slot, symbol: u8) -> CsiRs {
        let mut csi_rs = CsiRs::default();
        csi_rs.slot = slot;
        csi_rs.rbs = RbSet::from_range(0..self.rbs);
        csi_rs.density_x2 = 2;
        csi_rs.ports = self.antennas;
        csi_rs.scrambling_id = self.pci;
        csi_rs.cdm = if self.antennas > 1 { Cdm::Fd2 } else { Cdm::None };
        csi_rs.groups = (0..self.antennas).step_by(2).map(|k| (k, symbol)).collect();
        csi_rs
    }

    /// CORESET 0, whose interleaving TS 38.211 7.3.2.2 fixes.
    pub fn common_coreset(&self) -> Coreset {
        let mut coreset = self.coreset(self.coreset0.start, self.coreset0.len() as u16, CORESET_SYMBOLS);
        coreset.interleaver = Some(RegInterleaver {
            bundle_size: 6,
            rows: 2,
            shift: self.pci,
        });
        coreset.dmrs_origin = coreset.origin;
        coreset
    }

    /// CORESET 1, which is made of whole groups of six RBs from CRB 0.
    pub fn dedicated_coreset(&self) -> Coreset {
        self.coreset(0, (self.rbs / 6 * 6).min(MAX_DEDICATED_CORESET_RBS), CORESET_SYMBOLS)
    }

    /// A CORESET that is not interleaved, on `rbs` RBs from CRB `first`.
    pub fn coreset(&self, first: u16, rbs: u16, duration: u8) -> Coreset {
        let mut coreset = Coreset::default();
        coreset.origin = Crb(first);
        coreset.rbs = RbSet::from_range(0..rbs);
        coreset.duration = duration;
        coreset.dmrs_id = self.pci;
        coreset
    }

    /// How many candidates an aggregation level has in the search spaces that the gNB configures.
    pub fn candidates(level: u8) -> u8 {
        CANDIDATES
            .iter()
            .find(|known| known.0 == level)
            .map_or(0, |known| known.1)
    }

    /// The PDCCH of a candidate (TS 38.213 10.1). Without `ue_space` it is in a common search space.
    pub(super) fn pdcch(
        &self,
        slot: Slot,
        coreset: Coreset,
        ue_space: Option<UeSearchSpace>,
        Candidate { level, index, count }: Candidate,
    ) -> Pdcch {
        /// A_p and D of the hashing function.
        const A: [u64; 3] = [39827, 39829, 39839];
        const D: u64 = 65537;
        let y = ue_space.map_or(0, |space| {
            let a = A[usize::from(space.coreset_id % 3)];
            (0..=slot.in_frame(self.numerology)).fold(u64::from(space.rnti.0), |y, _| y * a % D)
        });
        let cces = u64::from(coreset.cces());
        // A script may give any level and count, so every divisor is kept above zero.
        let width = u64::from(level.max(1));
        let position = (y + u64::from(index) * cces / (width * u64::from(count.max(1)))) % (cces / width).max(1);
        let mut pdcch = Pdcch::default();
        pdcch.slot = slot;
        pdcch.coreset = coreset;
        pdcch.scrambling_id = self.pci;
        pdcch.cce = (width * position) as u16;
        pdcch.level = level;
        pdcch
    }

    /// The DM-RS of a PDSCH or PUSCH. `dmrs-AdditionalPosition` is `pos2` with a fallback DCI, and otherwise the `pos1`
    /// of the dedicated configuration.
    fn dmrs(&self, layers: u8, is_fallback: bool) -> Dmrs {
        let mut dmrs = Dmrs::default();
        dmrs.symbols = if is_fallback {
            SymbolSet::from_iter([2, 7, 11])
        } else {
            SymbolSet::from_iter([2, 11])
        };
        dmrs.ports = (0..layers).collect();
        dmrs.groups_without_data = 2;
        dmrs.scrambling_ids = [self.pci; 2];
        dmrs
    }

    /// A PDSCH whose RBs and codeword are still to be set.
    pub fn pdsch(&self, slot: Slot, rnti: Rnti, layers: u8, is_fallback: bool) -> Pdsch {
        let mut pdsch = Pdsch::default();
        pdsch.slot = slot;
        pdsch.symbols = PDSCH_SYMBOLS;
        pdsch.rnti = rnti;
        pdsch.dmrs = self.dmrs(layers, is_fallback);
        pdsch
    }

    /// A PUSCH whose RBs and codeword are still to be set. It has the β offsets of a UE that has none configured.
    pub fn pusch(&self, slot: Slot, rnti: Rnti, layers: u8, is_fallback: bool) -> Pusch {
        let mut pusch = Pusch::default();
        pusch.slot = slot;
        pusch.symbols = PUSCH_SYMBOLS;
        pusch.rnti = rnti;
        pusch.dmrs = self.dmrs(layers, is_fallback);
        let uci = &mut pusch.uci;
        uci.alpha = 1.0;
        uci.harq_ack.beta = 20.0;
        uci.csi_part1.beta = 6.25;
        uci.csi_part2.beta = 6.25;
        pusch
    }
}

/// The resource indication value of `rbs` in a BWP of `size` RBs (TS 38.214 5.1.2.2.2).
pub(super) fn riv(rbs: &Range<u16>, size: u16) -> u64 {
    let first = u64::from(rbs.start);
    let extra = rbs.len() as u64 - 1;
    let size = u64::from(size);
    if extra <= size / 2 {
        size * extra + first
    } else {
        size * (size - extra) + size - 1 - first
    }
}
