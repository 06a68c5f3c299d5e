//! Radio network temporary identifiers (TS 38.321 7.1).

use std::fmt;

/// The identifier that masks the CRC of a DCI and scrambles what it schedules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rnti(pub u16);

impl Rnti {
    /// System information.
    pub const SI: Self = Self(0xffff);
    /// Paging.
    pub const P: Self = Self(0xfffe);
    /// The control channel of broadcast services.
    pub const MCCH: Self = Self(0xfffd);
}

impl fmt::Display for Rnti {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#06x}", self.0)
    }
}

/// What an RNTI is used for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RntiKind {
    /// A connected UE.
    #[default]
    C,
    /// A connected UE, with the low spectral efficiency MCS table.
    McsC,
    /// Semi-persistent scheduling and configured grants.
    Cs,
    /// A UE between its random access response and contention resolution.
    Tc,
    /// System information.
    Si,
    /// Paging.
    P,
    /// A random access response.
    Ra,
    /// The response in two-step random access.
    MsgB,
    /// Semi-persistent CSI on PUSCH.
    SpCsi,
    /// A multicast group.
    G,
    /// Semi-persistent scheduling of a multicast group.
    GCs,
    /// A broadcast traffic channel.
    GBroadcast,
    /// The control channel of broadcast services.
    Mcch,
}
