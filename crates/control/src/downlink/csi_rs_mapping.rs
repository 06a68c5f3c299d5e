//! The REs of a CSI-RS, whether it has power or not (TS 38.211 7.4.1.5.3).

use arrayvec::ArrayVec;
use ferrue_nr::channel::{Cdm, CsiRs};
use ferrue_nr::config::{CdmType, CsiRsResourceMapping, RbParity};
use ferrue_nr::{Crb, RbSet, SymbolSet};

use crate::cell::CrbRange;

/// The REs of a CSI-RS: the same subcarriers in each of its RBs and symbols.
#[derive(Clone, Copy, Debug)]
pub(super) struct Footprint {
    pub origin: Crb,
    pub rbs: RbSet,
    pub symbols: SymbolSet,
    pub subcarriers: u16,
}

impl Footprint {
    pub(super) fn new(mapping: &CsiRsResourceMapping, bwp: CrbRange) -> Self {
        let signal = lay_out(mapping, bwp);
        let (width, length) = signal.cdm.shape();
        let subcarriers = signal
            .groups
            .iter()
            .fold(0, |set, &(k, _)| set | ((1 << width) - 1) << k);
        let symbols = signal.groups.iter().flat_map(|&(_, l)| l..l + length).collect();
        Self {
            origin: signal.origin,
            rbs: signal.rbs,
            symbols,
            subcarriers,
        }
    }
}

/// Table 7.4.1.5.3-1. In every row the CDM groups take all the subcarriers in one symbol, and then those in the next.
pub(super) fn lay_out(mapping: &CsiRsResourceMapping, bwp: CrbRange) -> CsiRs {
    let mut signal = CsiRs::default();
    signal.cdm = match mapping.cdm {
        CdmType::Fd2 => Cdm::Fd2,
        CdmType::Fd2Td2 => Cdm::Fd2Td2,
        CdmType::Fd2Td4 => Cdm::Fd2Td4,
        _ => Cdm::None,
    };
    let (width, length) = signal.cdm.shape();
    let bitmap = &mapping.frequency_allocation;
    let ones = bitmap.ones().rev().map(|index| (bitmap.len() - 1 - index) as u8);
    let first = ones.clone().next().unwrap_or(0);
    // The length of the bitmap tells the row of the table: 4 bits are row 1, 12 are row 2, 3 are row 4, and 6 any
    // other.
    let (subcarriers, groups): (ArrayVec<u8, 12>, _) = match bitmap.len() {
        4 => ([first, first + 4, first + 8].into_iter().collect(), 3),
        3 => ([4 * first, 4 * first + 2].into_iter().collect(), 2),
        12 => ([first].into_iter().collect(), 1),
        _ => (
            ones.map(|bit| 2 * bit).collect(),
            usize::from(mapping.ports / (width * length)),
        ),
    };
    let l0 = mapping.first_symbol;
    let l1 = mapping.first_symbol2.unwrap_or(14);
    let symbols = if length == 1 {
        &[l0, l0 + 1, l1, l1 + 1][..]
    } else {
        &[l0, l1][..]
    };
    let all = symbols
        .iter()
        .flat_map(|&l| subcarriers.iter().map(move |&k| (k, l)))
        .take(groups.min(16));
    signal.groups = all.filter(|&(k, l)| k + width <= 12 && l + length <= 14).collect();
    signal.ports = mapping.ports;
    signal.density_x2 = if bitmap.len() == 4 {
        6
    } else {
        2 - u8::from(mapping.half_density.is_some())
    };
    let start = mapping.starting_rb.max(bwp.start.0);
    let crbs = (start..(start + mapping.rbs).min(bwp.end())).filter(|crb| {
        mapping
            .half_density
            .is_none_or(|parity| (crb % 2 == 1) == (parity == RbParity::Odd))
    });
    signal.origin = bwp.start;
    signal.rbs = crbs.map(|crb| crb - bwp.start.0).collect();
    signal
}

#[cfg(test)]
mod tests {
    use super::*;

    fn groups(bitmap: &str, ports: u8, cdm: &str) -> Vec<(u8, u8)> {
        let text = format!(
            "frequencyDomainAllocation = '{bitmap}'\nnrofPorts = {ports}\ncdm-Type = '{cdm}'
             firstOFDMSymbolInTimeDomain = 3\nfirstOFDMSymbolInTimeDomain2 = 9"
        );
        lay_out(
            &toml::from_str(&text).unwrap(),
            CrbRange {
                start: Crb(0),
                size: 52,
            },
        )
        .groups
        .to_vec()
    }

    #[test]
    fn the_groups_lie_as_in_the_rows_of_the_table() {
        assert_eq!(groups("0010", 1, "noCDM"), [(1, 3), (5, 3), (9, 3)]);
        assert_eq!(groups("100000000000", 1, "noCDM"), [(11, 3)]);
        assert_eq!(groups("000100", 2, "fd-CDM2"), [(4, 3)]);
        assert_eq!(groups("010", 4, "fd-CDM2"), [(4, 3), (6, 3)]);
        assert_eq!(groups("000010", 4, "fd-CDM2"), [(2, 3), (2, 4)]);
        assert_eq!(groups("100001", 8, "fd-CDM2"), [(0, 3), (10, 3), (0, 4), (10, 4)]);
        assert_eq!(groups("001110", 12, "cdm4-FD2-TD2"), [(2, 3), (4, 3), (6, 3)]);
        assert_eq!(
            groups("000111", 24, "cdm4-FD2-TD2"),
            [(0, 3), (2, 3), (4, 3), (0, 9), (2, 9), (4, 9)]
        );
        assert_eq!(groups("001111", 32, "fd-CDM2")[7..9], [(6, 4), (0, 9)]);
        assert_eq!(groups("011110", 32, "cdm8-FD2-TD4"), [(2, 3), (4, 3), (6, 3), (8, 3)]);
    }
}
