//! The names and numbers of the algorithms (TS 33.501 5.11.1).

use std::fmt;

/// A ciphering algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Nea {
    /// No ciphering.
    Nea0 = 0,
    /// 128-NEA1, on SNOW 3G.
    Nea1 = 1,
    /// 128-NEA2, AES in counter mode.
    Nea2 = 2,
    /// 128-NEA3, on ZUC.
    Nea3 = 3,
}

impl Nea {
    /// Every algorithm, in the order of their identities.
    pub const ALL: [Self; 4] = [Self::Nea0, Self::Nea1, Self::Nea2, Self::Nea3];

    /// The number by which NAS, RRC and the derivation of keys name the algorithm.
    pub const fn identity(self) -> u8 {
        self as u8
    }

    /// The algorithm with this number, if there is one.
    pub fn from_identity(identity: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.identity() == identity)
    }
}

impl fmt::Display for Nea {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "NEA{}", self.identity())
    }
}

/// An integrity algorithm.
///
/// NIA0, which protects nothing, is not among them: it is allowed only for unauthenticated emergency sessions (D.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Nia {
    /// 128-NIA1, on SNOW 3G.
    Nia1 = 1,
    /// 128-NIA2, the CMAC of AES.
    Nia2 = 2,
    /// 128-NIA3, on ZUC.
    Nia3 = 3,
}

impl Nia {
    /// Every algorithm, in the order of their identities.
    pub const ALL: [Self; 3] = [Self::Nia1, Self::Nia2, Self::Nia3];

    /// The number by which NAS, RRC and the derivation of keys name the algorithm.
    pub const fn identity(self) -> u8 {
        self as u8
    }

    /// The algorithm with this number, if there is one. NIA0 gives `None`.
    pub fn from_identity(identity: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.identity() == identity)
    }
}

impl fmt::Display for Nia {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "NIA{}", self.identity())
    }
}
