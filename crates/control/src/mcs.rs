//! The modulation and coding scheme tables (TS 38.214 5.1.3.1 and 6.1.4.1).

use std::fmt;

/// A table of modulation and coding schemes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum McsTable {
    /// Table 5.1.3.1-1.
    #[default]
    Qam64,
    /// Table 5.1.3.1-2.
    Qam256,
    /// Table 5.1.3.1-3.
    Qam64LowSe,
    /// Table 5.1.3.1-4.
    Qam1024,
    /// Table 6.1.4.1-1, for transform precoding.
    Precoded {
        /// `tp-pi2BPSK`: q is 1.
        half_pi_bpsk: bool,
    },
    /// Table 6.1.4.1-2, for transform precoding.
    PrecodedLowSe {
        /// `tp-pi2BPSK`: q is 1.
        half_pi_bpsk: bool,
    },
}

/// One row of an [`McsTable`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mcs {
    /// The modulation order.
    pub qm: u8,
    /// R x 2048. A reserved row, which is for retransmissions, has none.
    pub rate_x2048: Option<u16>,
}

impl McsTable {
    /// The row of an MCS index, of which the low five bits count.
    ///
    /// ```
    /// let mcs = ferrue_control::McsTable::Qam256.row(20);
    /// assert_eq!((mcs.qm, mcs.rate_x2048), (8, Some(1365)));
    /// ```
    pub fn row(self, index: u32) -> Mcs {
        let (rows, q) = match self {
            Self::Qam64 => (QAM64, 0),
            Self::Qam256 => (QAM256, 0),
            Self::Qam64LowSe => (QAM64_LOW_SE, 0),
            Self::Qam1024 => (QAM1024, 0),
            Self::Precoded { half_pi_bpsk } => (PRECODED, 2 - u8::from(half_pi_bpsk)),
            Self::PrecodedLowSe { half_pi_bpsk } => (PRECODED_LOW_SE, 2 - u8::from(half_pi_bpsk)),
        };
        let index = index as usize % 32;
        match rows.get(index) {
            // The tables for transform precoding give these rows as order q and rate R / q.
            Some(&(1, rate)) => Mcs {
                qm: q,
                rate_x2048: Some(rate / u16::from(q)),
            },
            Some(&(qm, rate)) => Mcs {
                qm,
                rate_x2048: Some(rate),
            },
            None => {
                // The reserved rows have the orders 2, 4, 6 and so on. With transform precoding, q comes before them.
                let reserved = (index - rows.len()) as u8 + u8::from(q == 0);
                Mcs {
                    qm: if reserved == 0 { q } else { 2 * reserved },
                    rate_x2048: None,
                }
            }
        }
    }
}

impl fmt::Display for McsTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Qam64 => "table 5.1.3.1-1 (64QAM)",
            Self::Qam256 => "table 5.1.3.1-2 (256QAM)",
            Self::Qam64LowSe => "table 5.1.3.1-3 (low spectral efficiency)",
            Self::Qam1024 => "table 5.1.3.1-4 (1024QAM)",
            Self::Precoded { .. } => "table 6.1.4.1-1 (transform precoding)",
            Self::PrecodedLowSe { .. } => "table 6.1.4.1-2 (transform precoding, low spectral efficiency)",
        })
    }
}

// The modulation order and R x 2048 of the rows that are not reserved. An order of 1 stands for q.
#[rustfmt::skip]
const QAM64: &[(u8, u16)] = &[
    (2, 240), (2, 314), (2, 386), (2, 502), (2, 616), (2, 758), (2, 898), (2, 1052), (2, 1204), (2, 1358),
    (4, 680), (4, 756), (4, 868), (4, 980), (4, 1106), (4, 1232), (4, 1316), (6, 876), (6, 932), (6, 1034),
    (6, 1134), (6, 1232), (6, 1332), (6, 1438), (6, 1544), (6, 1644), (6, 1746), (6, 1820), (6, 1896),
];
#[rustfmt::skip]
const QAM256: &[(u8, u16)] = &[
    (2, 240), (2, 386), (2, 616), (2, 898), (2, 1204), (4, 756), (4, 868), (4, 980), (4, 1106), (4, 1232),
    (4, 1316), (6, 932), (6, 1034), (6, 1134), (6, 1232), (6, 1332), (6, 1438), (6, 1544), (6, 1644), (6, 1746),
    (8, 1365), (8, 1422), (8, 1508), (8, 1594), (8, 1682), (8, 1770), (8, 1833), (8, 1896),
];
#[rustfmt::skip]
const QAM64_LOW_SE: &[(u8, u16)] = &[
    (2, 60), (2, 80), (2, 100), (2, 128), (2, 156), (2, 198), (2, 240), (2, 314), (2, 386), (2, 502),
    (2, 616), (2, 758), (2, 898), (2, 1052), (2, 1204), (4, 680), (4, 756), (4, 868), (4, 980), (4, 1106),
    (4, 1232), (6, 876), (6, 932), (6, 1034), (6, 1134), (6, 1232), (6, 1332), (6, 1438), (6, 1544),
];
#[rustfmt::skip]
const QAM1024: &[(u8, u16)] = &[
    (2, 240), (2, 386), (2, 898), (4, 756), (4, 980), (4, 1232), (6, 932), (6, 1034), (6, 1134), (6, 1232),
    (6, 1332), (6, 1438), (6, 1544), (6, 1644), (6, 1746), (8, 1365), (8, 1422), (8, 1508), (8, 1594), (8, 1682),
    (8, 1770), (8, 1833), (8, 1896), (10, 1611), (10, 1706), (10, 1801), (10, 1896),
];
#[rustfmt::skip]
const PRECODED: &[(u8, u16)] = &[
    (1, 480), (1, 628), (2, 386), (2, 502), (2, 616), (2, 758), (2, 898), (2, 1052), (2, 1204), (2, 1358),
    (4, 680), (4, 756), (4, 868), (4, 980), (4, 1106), (4, 1232), (4, 1316), (6, 932), (6, 1034), (6, 1134),
    (6, 1232), (6, 1332), (6, 1438), (6, 1544), (6, 1644), (6, 1746), (6, 1820), (6, 1896),
];
#[rustfmt::skip]
const PRECODED_LOW_SE: &[(u8, u16)] = &[
    (1, 120), (1, 160), (1, 200), (1, 256), (1, 312), (1, 396), (2, 240), (2, 314), (2, 386), (2, 502),
    (2, 616), (2, 758), (2, 898), (2, 1052), (2, 1204), (2, 1358), (4, 756), (4, 868), (4, 980), (4, 1106),
    (4, 1232), (4, 1316), (4, 1398), (4, 1544), (6, 1134), (6, 1232), (6, 1332), (6, 1544),
];
