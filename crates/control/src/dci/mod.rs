//! Downlink control information (TS 38.212 7.3.1).

mod downlink;
mod fallback;
mod fields;
mod formats;
mod layout;
mod scope;
mod uplink;

use std::fmt;

pub(crate) use fallback::is_pdcch_order;
use ferrue_nr::{Crb, Rnti, RntiKind, Slot, SymbolRange};
pub use fields::Dci;
pub(crate) use fields::Field;
pub(crate) use formats::Formats;
pub(crate) use layout::Layout;
pub(crate) use scope::Scope;

use crate::clock::{Clock, Span};

/// TS 38.213 10.2: the MCS field of a DCI that releases SPS or a configured grant is all ones.
pub(crate) const RELEASE_MCS: u32 = 31;

/// A DCI format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "the variants are the standard's names")]
#[non_exhaustive]
pub enum Format {
    F0_0,
    F0_1,
    F0_2,
    #[default]
    F1_0,
    F1_1,
    F1_2,
    F4_0,
    F4_1,
    F4_2,
}

impl Format {
    const ALL: [Self; 9] = [
        Self::F0_0,
        Self::F0_1,
        Self::F0_2,
        Self::F1_0,
        Self::F1_1,
        Self::F1_2,
        Self::F4_0,
        Self::F4_1,
        Self::F4_2,
    ];

    /// The format with a name such as `1_1`.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|format| format.name() == name)
    }

    /// Its name, such as `1_1`.
    pub fn name(self) -> &'static str {
        ["0_0", "0_1", "0_2", "1_0", "1_1", "1_2", "4_0", "4_1", "4_2"][self as usize]
    }

    /// Whether it schedules a PUSCH.
    pub fn is_uplink(self) -> bool {
        matches!(self, Self::F0_0 | Self::F0_1 | Self::F0_2)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Where and for whom a DCI was found: all that its meaning depends on, beside its fields and the configuration.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DciContext {
    /// The slot of the PDCCH, in the numerology of the downlink.
    pub slot: Slot,
    /// Its symbols. Of two linked candidates, those of the one that ends later.
    pub symbols: SymbolRange,
    pub rnti: Rnti,
    pub kind: RntiKind,
    pub search_space: u8,
    /// The search space is a common one.
    pub common: bool,
    pub coreset: u8,
    /// `coresetPoolIndex`.
    pub pool: u8,
    /// The first CCE.
    pub cce: u16,
    /// The CCEs of the CORESET.
    pub cces: u16,
    /// A fallback format is sized for CORESET 0 or the initial BWPs here, and not for the active ones. That is so in a
    /// CSS, and after step 4A of TS 38.212 7.3.1.0.
    pub initial_size: bool,
    /// The clock of the BWP that has the PDCCH.
    pub clock: Clock,
    /// The search space is the Type0-PDCCH CSS, which is for SIB1.
    pub type0: bool,
    /// It is the Type0A-PDCCH CSS, which is for other system information.
    pub type0a: bool,
    /// The lowest RB of the CORESET. Of two linked ones, `coreset` is that with the lower identity.
    pub coreset_start: Crb,
    /// The width of the TCI field.
    pub tci_bits: u8,
    /// The PDCCH and the one that is linked to it, where their CCEs are known.
    pub cce_ranges: [Option<CceRange>; 2],
    /// It schedules another serving cell.
    pub cross_carrier: bool,
    /// Set if it changes the BWP.
    pub switch: Option<BwpSwitch>,
}

/// What still applies from the old BWP to a DCI that switches the BWP. Slots are counted in the new one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BwpSwitch {
    /// The slots that the change takes.
    pub delay: u16,
    /// K_0min or K_2min.
    pub minimum_offset: u16,
    /// The DCI has no second TB.
    pub one_codeword: bool,
}

/// The CCEs of one PDCCH.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CceRange {
    pub coreset: u8,
    pub first_symbol: u8,
    pub cce: u16,
    pub level: u8,
}

impl DciContext {
    pub(crate) fn span(&self) -> Span {
        self.clock.span(self.slot, self.symbols)
    }

    /// It is in a common search space of CORESET 0.
    pub(crate) fn in_coreset0(&self) -> bool {
        self.common && self.coreset == 0
    }
}
