//! One transmission of a TB on the PUSCH, as a list of occasions.

use std::fmt;
use std::ops::RangeInclusive;

use arrayvec::ArrayVec;
use ferrue_nr::channel::{Codeword, Dmrs, Pusch, TransformPrecoding};
use ferrue_nr::{Crb, RbSet, Rnti, RntiKind, Slot, Symbol, SymbolRange};

use super::beam::UplinkBeam;
use super::bundling::{Bundling, Window};
use super::dmrs::{DmrsPositions, first_hop_length};
use crate::dci::Format;
use crate::uplink::feedback::UciOnPusch;
use crate::uplink::power::PuschPower;

/// Sixteen nominal repetitions of type B, each cut into eight.
pub(super) const MAX_OCCASIONS: usize = 128;

/// What granted a PUSCH.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GrantSource {
    /// A DCI of this format.
    Dci(Format),
    /// A random access response or a fallback one.
    #[default]
    Rar,
    /// Two-step random access.
    MsgA,
    /// The configured grant with this `configuredGrantConfigIndex`, if it has one.
    Configured(Option<u8>),
    /// A semi-persistent CSI report.
    SemiPersistentCsi,
}

/// Why an occasion is counted but not sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Omission {
    /// It meets a downlink symbol.
    Downlink,
    /// It meets an SSB.
    Ssb,
    /// It is an actual repetition of a single symbol.
    SingleSymbol,
    /// A configured grant may not start on it.
    BeforeStart,
    /// Another PUSCH, a PUCCH or a PRACH takes precedence.
    Overlap,
    /// A dynamic grant or a CG-DFI has ended the repetitions.
    Terminated,
    /// A DCI has scheduled a reception on its symbols.
    Reception,
    /// A PUSCH of CSI alone has nothing to carry on it.
    NothingToSend,
    /// It is only a part of a nominal repetition of semi-persistent CSI.
    Cut,
    /// Its time had passed.
    Late,
}

impl Omission {
    /// Where the standard says so.
    pub fn clause(self) -> &'static str {
        match self {
            Self::Downlink | Self::Ssb | Self::Reception => "38.213 11.1, 17.2",
            Self::SingleSymbol | Self::NothingToSend | Self::Cut => "38.214 6.1.2.1",
            Self::BeforeStart | Self::Terminated => "38.214 6.1.2.3",
            Self::Overlap => "38.213 9, 38.321 5.4.1",
            Self::Late => "38.214 6.4",
        }
    }
}

impl fmt::Display for Omission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Downlink => "it meets a downlink symbol",
            Self::Ssb => "it meets an SSB",
            Self::SingleSymbol => "it has a single symbol",
            Self::BeforeStart => "the configured grant may not start on it",
            Self::Overlap => "another uplink channel takes precedence",
            Self::Terminated => "the repetitions were terminated",
            Self::Reception => "a DCI scheduled a reception on its symbols",
            Self::NothingToSend => "the CSI goes on the first occasion only",
            Self::Cut => "it is not a whole nominal repetition",
            Self::Late => "its time had passed",
        })
    }
}

/// One slot of a repetition of type A or of TB processing over multiple slots, or one actual repetition of type B.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PuschOccasion {
    /// Its slot.
    pub slot: Slot,
    /// Its symbols, both hops together.
    pub symbols: SymbolRange,
    /// Once it has been sent under the unified framework: the indicated `TCI-StateId` or `TCI-UL-StateId`, if any.
    pub tci: Option<u8>,
    /// Set if it is counted but not sent.
    pub omitted: Option<Omission>,
    /// The redundancy version.
    pub rv: u8,
    /// 1 or 2, when there are two SRS resource sets.
    pub srs_set: Option<u8>,
    /// The slot among those of the transmission, or the nominal repetition.
    pub(crate) number: u8,
    /// All of it lies on the RBs of the second hop.
    pub(crate) hopped: bool,
    /// The transmission may begin here.
    pub(crate) may_start: bool,
    /// It carries the CSI reports of the allocation.
    pub csi: bool,
    pub(crate) window: Window,
}

impl PuschOccasion {
    pub(crate) fn start(&self) -> Symbol {
        self.slot.symbol(self.symbols.start)
    }

    pub(crate) fn end(&self) -> Symbol {
        self.slot.symbol(self.symbols.end())
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.start() < other.end() && other.start() < self.end()
    }
}

/// What the occasions of an allocation have in common, beside the codeword.
#[derive(Clone, Debug, Default)]
pub(in crate::uplink) struct PuschShape {
    pub(super) origin: Crb,
    pub(super) prbs: RbSet,
    pub(super) hop_prbs: RbSet,
    /// The DM-RS without its symbols.
    pub(super) dmrs: Dmrs,
    pub(super) positions: DmrsPositions,
    /// How many symbols of a nominal occasion have DM-RS.
    pub(super) dmrs_symbols: u8,
    pub(super) transform_precoding: Option<TransformPrecoding>,
    /// For each SRS resource set.
    pub(super) tpmi: [Option<u8>; 2],
    /// For each SRS resource set, a bit for each of its resources that the PUSCH follows.
    pub(super) srs_resources: [u8; 2],
    pub(super) tboms_slots: u8,
    /// With repetition type B, the symbols of a nominal repetition that have no DM-RS.
    pub(super) nominal: Option<u8>,
    pub(super) msga_preamble: Option<u8>,
}

/// One transmission of a TB, or of CSI alone, with all its repetitions.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PuschAllocation {
    /// What granted it.
    pub source: GrantSource,
    /// The `sCellIndex` of its cell, or 0 for the PCell.
    pub serving_cell: u8,
    /// It is on the supplementary uplink.
    pub supplementary: bool,
    /// The RNTI that scrambles it.
    pub rnti: Rnti,
    /// What that RNTI is for.
    pub kind: RntiKind,
    /// The HARQ process.
    pub harq: u8,
    /// The NDI bit, with the C-RNTI and the MCS-C-RNTI.
    pub ndi: Option<bool>,
    /// Whether the TB is a new one.
    pub new_data: bool,
    /// I_MCS.
    pub mcs: u8,
    /// R x 2048 of that MCS. A reserved one has none.
    pub rate_x2048: Option<u16>,
    /// The TB. Its `tbs` is 0 with CSI alone, and each occasion has its own `rv`.
    pub codeword: Codeword,
    /// The `reportConfigId` of each aperiodic or semi-persistent CSI report, in ascending order.
    pub csi_reports: ArrayVec<u8, 16>,
    /// Whose spatial filter it takes.
    pub beam: UplinkBeam,
    /// In time order.
    pub occasions: ArrayVec<PuschOccasion, MAX_OCCASIONS>,
    /// The priority index is 1.
    pub(crate) high_priority: bool,
    pub(in crate::uplink) shape: PuschShape,
    pub(in crate::uplink) bundling: Option<Bundling>,
    pub(in crate::uplink) uci: UciOnPusch,
    pub(in crate::uplink) power: PuschPower,
}

impl PuschAllocation {
    /// The PRBs of an occasion, from the start of the BWP; with two hops, those of the first.
    pub(crate) fn prbs(&self, occasion: &PuschOccasion) -> RbSet {
        if occasion.hopped {
            self.shape.hop_prbs
        } else {
            self.shape.prbs
        }
    }

    /// With intra-slot hopping, the first symbol and the RBs of the second hop.
    fn second_hop(&self, occasion: &PuschOccasion) -> Option<(u8, RbSet)> {
        let start = occasion.symbols.start + first_hop_length(occasion.symbols);
        self.shape
            .positions
            .intra_slot_hopping
            .then_some((start, self.shape.hop_prbs))
    }

    /// The SRS resources whose antenna ports an occasion takes, by their places in the resource set.
    pub fn srs_resources(&self, occasion: &PuschOccasion) -> impl Iterator<Item = u8> + use<> {
        let set = self.shape.srs_resources[usize::from(occasion.srs_set == Some(2))];
        (0..4).filter(move |place| set >> place & 1 == 1)
    }

    /// TS 38.214 6.1.2.1: if other UCI is multiplexed on occasion `from`, the CSI is not repeated for the second SRS
    /// resource set.
    pub(in crate::uplink) fn send_csi_once(&mut self, from: usize) {
        let again = self
            .occasions
            .iter_mut()
            .enumerate()
            .filter(|(_, occasion)| occasion.csi)
            .skip(1);
        for (index, occasion) in again.filter(|&(index, _)| index >= from) {
            occasion.csi = false;
            if self.codeword.tbs == 0 && index > from {
                occasion.omitted.get_or_insert(Omission::NothingToSend);
            }
        }
    }

    /// Whether this occasion would only repeat the CSI of an earlier one.
    pub(in crate::uplink) fn only_repeats_csi(&self, occasion: &PuschOccasion) -> bool {
        self.codeword.tbs == 0
            && self
                .usable()
                .any(|earlier| earlier.csi && earlier.start() < occasion.start())
    }

    /// The nominal windows of DM-RS bundling, as their first and last slots.
    pub fn nominal_windows(&self) -> impl Iterator<Item = RangeInclusive<Slot>> {
        self.bundling
            .into_iter()
            .flat_map(|bundling| bundling.nominal_windows(&self.occasions))
    }

    /// The actual windows of DM-RS bundling among the occasions that have been sent.
    pub fn actual_windows(&self) -> impl Iterator<Item = RangeInclusive<Slot>> {
        let starts = self
            .occasions
            .iter()
            .enumerate()
            .filter(|(_, occasion)| occasion.window == Window::Starts);
        starts.map(|(index, first)| {
            let rest = self.occasions[index + 1..]
                .iter()
                .filter(|occasion| occasion.omitted.is_none());
            let last = rest.take_while(|occasion| occasion.window == Window::Continues).last();
            first.slot..=last.unwrap_or(first).slot
        })
    }

    /// Whether it belongs to random access: a Msg3, its retransmission, or a MsgA.
    pub(crate) fn is_random_access(&self) -> bool {
        matches!(self.source, GrantSource::Rar | GrantSource::MsgA) || self.kind == RntiKind::Tc
    }

    /// Whether it recurs without a DCI.
    pub(crate) fn is_configured(&self) -> bool {
        matches!(self.source, GrantSource::Configured(_) | GrantSource::SemiPersistentCsi)
    }

    /// The occasions that are not omitted.
    pub(crate) fn usable(&self) -> impl DoubleEndedIterator<Item = &PuschOccasion> + Clone {
        self.occasions.iter().filter(|occasion| occasion.omitted.is_none())
    }

    /// From the start of the first usable occasion to the end of the last.
    pub(crate) fn span(&self) -> Option<std::ops::Range<Symbol>> {
        Some(self.usable().next()?.start()..self.usable().next_back()?.end())
    }

    /// An occasion as the physical layer takes it, still without control information.
    pub fn channel(&self, occasion: &PuschOccasion) -> Pusch {
        let shape = &self.shape;
        let mut pusch = Pusch::default();
        pusch.slot = occasion.slot;
        pusch.symbols = occasion.symbols;
        pusch.rnti = self.rnti;
        pusch.origin = shape.origin;
        pusch.prbs = self.prbs(occasion);
        pusch.second_hop = self.second_hop(occasion);
        pusch.dmrs = shape.dmrs.clone();
        // An actual repetition may be too short for a pair of DM-RS symbols.
        let single = DmrsPositions {
            double: false,
            ..shape.positions
        };
        let pairs = shape.positions.of(occasion.symbols);
        pusch.dmrs.double &= pairs.is_some();
        pusch.dmrs.symbols = pairs.or_else(|| single.of(occasion.symbols)).unwrap_or_default();
        pusch.transform_precoding = shape.transform_precoding;
        pusch.tpmi = shape.tpmi[usize::from(occasion.srs_set == Some(2))];
        pusch.codeword = self.codeword;
        pusch.codeword.rv = occasion.rv;
        pusch.tboms_slot = occasion.number % shape.tboms_slots.max(1);
        pusch.tboms_slots = shape.tboms_slots;
        pusch.nominal_symbols = shape.nominal;
        pusch.msga_preamble = shape.msga_preamble;
        pusch
    }
}
