//! One occasion of a CSI reference signal, and what a UE measures on it.

use arrayvec::ArrayVec;

use crate::{Crb, RbSet, Slot};

/// How the ports of one CDM group share its resource elements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cdm {
    /// One port on one RE.
    #[default]
    None,
    /// Two ports on two subcarriers.
    Fd2,
    /// Four ports on two subcarriers of two symbols.
    Fd2Td2,
    /// Eight ports on two subcarriers of four symbols.
    Fd2Td4,
}

impl Cdm {
    /// The subcarriers and the symbols of a group.
    pub fn shape(self) -> (u8, u8) {
        match self {
            Self::None => (1, 1),
            Self::Fd2 => (2, 1),
            Self::Fd2Td2 => (2, 2),
            Self::Fd2Td4 => (2, 4),
        }
    }
}

/// One occasion of a non-zero-power CSI-RS (TS 38.211 7.4.1.5).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CsiRs {
    /// Its slot.
    pub slot: Slot,
    /// Where RB 0 of `rbs` lies.
    pub origin: Crb,
    /// The RBs that carry it: every second one at density 0.5.
    pub rbs: RbSet,
    /// Twice the density ρ: 1, 2 or 6.
    pub density_x2: u8,
    /// Its antenna ports.
    pub ports: u8,
    /// The shape of each CDM group.
    pub cdm: Cdm,
    /// The first subcarrier and symbol of each CDM group, in the order of j. At density 3 the three are one port's.
    pub groups: ArrayVec<(u8, u8), 16>,
    /// n_ID.
    pub scrambling_id: u16,
    /// `powerControlOffset`: the power of a PDSCH RE over that of a CSI-RS RE, in dB.
    pub pdsch_offset_db: i8,
}

/// The best wideband precoder of the type I single-panel codebook for one rank (TS 38.214 5.2.2.2.1).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Precoder {
    /// i1,1, i1,2 and i1,3. They are 0 with one or two ports.
    pub i1: [u8; 3],
    /// i2; with two ports, the codebook index.
    pub i2: u8,
    /// The mean spectral efficiency that each layer would have with it, in bits per resource element.
    pub bits_per_layer: f32,
}

/// What was measured on one CSI-RS.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CsiMeasurement {
    /// The received power of a resource element, in dB relative to full scale.
    pub rsrp_dbfs: f32,
    /// The best precoder for rank 1, 2 and so on, as far as the ports and the receive antennas go.
    pub by_rank: ArrayVec<Precoder, 4>,
}
