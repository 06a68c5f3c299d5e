//! One occasion of a PRACH, PUCCH, PUSCH or SRS.

use arrayvec::ArrayVec;

use super::{Codeword, Dmrs};
use crate::{Crb, Numerology, RbSet, Rnti, Slot, SymbolRange, SymbolSet};

/// Uplink control bits as 0 and 1, from a0.
pub type UciBits = ArrayVec<u8, 256>;

/// A preamble format (TS 38.211 tables 6.3.3.1-1 and 6.3.3.1-2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants are the standard's names")]
pub enum PrachFormat {
    #[default]
    Long0,
    Long1,
    Long2,
    Long3,
    A1,
    A2,
    A3,
    B1,
    B2,
    B3,
    B4,
    C0,
    C2,
}

/// `restrictedSetConfig`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RestrictedSet {
    /// Every cyclic shift.
    #[default]
    Unrestricted,
    /// Type A.
    TypeA,
    /// Type B.
    TypeB,
}

/// One random access preamble (TS 38.211 5.3.2 and 6.3.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Prach {
    /// The slot in which it starts, in the numerology of the BWP.
    pub slot: Slot,
    /// Its first symbol l, counted from the start of `slot` in the numerology `spacing`. Long formats count at 15 kHz
    /// from the start of the subframe, and `slot` is then the first of that subframe.
    pub first_symbol: u8,
    /// Its format.
    pub format: PrachFormat,
    /// The subcarrier spacing of a short format.
    pub spacing: Numerology,
    /// The lowest RB of the occasion, in the numerology of the BWP.
    pub first_crb: Crb,
    /// `prach-RootSequenceIndex`.
    pub root_index: u16,
    /// `zeroCorrelationZoneConfig`.
    pub zero_correlation_zone: u8,
    /// Which cyclic shifts are used.
    pub restricted_set: RestrictedSet,
    /// The preamble, from 0 to 63.
    pub preamble: u8,
}

/// Hopping of a low-PAPR sequence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SequenceHopping {
    /// `neither`.
    #[default]
    Neither,
    /// The group u hops (`enable`, `groupHopping`).
    Group,
    /// The number v hops (`disable`, `sequenceHopping`).
    Sequence,
}

/// One slot of a PUCCH (TS 38.211 6.3.2).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pucch {
    /// Its slot.
    pub slot: Slot,
    /// Its symbols.
    pub symbols: SymbolRange,
    /// Its format, from 0 to 4.
    pub format: u8,
    /// The lowest RB of the first hop.
    pub first_crb: Crb,
    /// The lowest RB of the second hop, with intra-slot hopping.
    pub second_hop: Option<Crb>,
    /// The RBs that it uses.
    pub rbs: u8,
    /// `pucch-GroupHopping`.
    pub hopping: SequenceHopping,
    /// `hoppingId`, or else the cell's identity.
    pub hopping_id: u16,
    /// m0 of formats 0 and 1.
    pub initial_cyclic_shift: u8,
    /// m_cs of format 0, which carries all of that format's information (TS 38.213 9.2.3 and 9.2.5).
    pub cyclic_shift: u8,
    /// `timeDomainOCC` of format 1, `occ-Index` of format 4.
    pub occ_index: u8,
    /// `occ-Length` of format 4.
    pub occ_length: u8,
    /// Formats 3 and 4 use pi/2-BPSK.
    pub half_pi_bpsk: bool,
    /// Formats 3 and 4 have `additionalDMRS`.
    pub additional_dmrs: bool,
    /// n_RNTI of the scrambling of formats 2 to 4.
    pub rnti: Rnti,
    /// n_ID of the scrambling of formats 2 to 4.
    pub scrambling_id: u16,
    /// N_ID of the DM-RS of format 2.
    pub dmrs_id: u16,
    /// The payload: HARQ-ACK, then SR, then CSI. Format 0 leaves it unread, and format 1 has one or two bits.
    pub bits: UciBits,
}

/// One kind of control information on a PUSCH.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UciField {
    /// The payload, which may be empty.
    pub bits: UciBits,
    /// Its β offset.
    pub beta: f32,
}

/// Control information on a PUSCH (TS 38.212 6.3.2.4).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PuschUci {
    /// HARQ-ACK. Its `beta` is needed even if it has no bits, since REs are then still reserved for two.
    pub harq_ack: UciField,
    /// CSI part 1.
    pub csi_part1: UciField,
    /// CSI part 2.
    pub csi_part2: UciField,
    /// α, the `scaling`.
    pub alpha: f32,
}

/// What a PUSCH with transform precoding needs for its DM-RS (TS 38.211 6.4.1.1.1.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TransformPrecoding {
    /// n_ID^RS.
    pub id: u16,
    /// Group or sequence hopping.
    pub hopping: SequenceHopping,
}

/// One occasion of a PUSCH (TS 38.211 6.3.1).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pusch {
    /// Its slot.
    pub slot: Slot,
    /// Its symbols, both hops together.
    pub symbols: SymbolRange,
    /// n_RNTI of the scrambling sequence.
    pub rnti: Rnti,
    /// The preamble, which joins the scrambling of a MsgA.
    pub msga_preamble: Option<u8>,
    /// Where RB 0 of `prbs` lies.
    pub origin: Crb,
    /// Its RBs, in the first hop if there are two.
    pub prbs: RbSet,
    /// The first symbol and the RBs of the second hop, with intra-slot hopping.
    pub second_hop: Option<(u8, RbSet)>,
    /// The reference signal, with the symbols of both hops.
    pub dmrs: Dmrs,
    /// Set if it is DFT-spread.
    pub transform_precoding: Option<TransformPrecoding>,
    /// The TPMI of a codebook transmission on two ports. Without one, each layer has its own antenna.
    pub tpmi: Option<u8>,
    /// The transport block; its `tbs` is 0 if the PUSCH carries CSI alone.
    pub codeword: Codeword,
    /// With TB processing over multiple slots, how many of the TB's slots come before this one.
    pub tboms_slot: u8,
    /// N, the slots of one TB; 0 and 1 both mean a single slot.
    pub tboms_slots: u8,
    /// With repetition type B, the symbols without DM-RS in a nominal repetition.
    pub nominal_symbols: Option<u8>,
    /// The UCI that is multiplexed on it.
    pub uci: PuschUci,
}

/// One occasion of a sounding reference signal (TS 38.211 6.4.1.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Srs {
    /// Its slot.
    pub slot: Slot,
    /// The symbols of the resource.
    pub symbols: SymbolRange,
    /// Those of them that are not sent, because another channel has them.
    pub dropped: SymbolSet,
    /// The lowest RB in each symbol of the resource, after frequency hopping.
    pub first_crbs: [Crb; 14],
    /// m_SRS,b: the RBs that each symbol sounds.
    pub rbs: u16,
    /// Its antenna ports.
    pub ports: u8,
    /// K_TC.
    pub comb: u8,
    /// `combOffset`.
    pub comb_offset: u8,
    /// `cyclicShift`.
    pub cyclic_shift: u8,
    /// `sequenceId`.
    pub sequence_id: u16,
    /// `groupOrSequenceHopping`.
    pub hopping: SequenceHopping,
}
