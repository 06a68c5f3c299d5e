//! The gNB's own arithmetic for modulation, code rate and TB size (TS 38.214 5.1.3).
//!
//! The UE's procedures have theirs. The two are written apart so that a mistake in one fails a test.

use ferrue_nr::SymbolRange;
use ferrue_nr::channel::{Codeword, Dmrs};

use crate::config::McsTable;
use crate::error::Error;

/// Tables 5.1.3.1-1 and 5.1.3.1-2: R x 2048 for each modulation order in turn, from QPSK up.
const RATES: [&[&[u16]]; 2] = [
    &[
        &[240, 314, 386, 502, 616, 758, 898, 1052, 1204, 1358],
        &[680, 756, 868, 980, 1106, 1232, 1316],
        &[876, 932, 1034, 1134, 1232, 1332, 1438, 1544, 1644, 1746, 1820, 1896],
    ],
    &[
        &[240, 386, 616, 898, 1204],
        &[756, 868, 980, 1106, 1232, 1316],
        &[932, 1034, 1134, 1232, 1332, 1438, 1544, 1644, 1746],
        &[1365, 1422, 1508, 1594, 1682, 1770, 1833, 1896],
    ],
];

/// Table 5.1.3.2-1 in bytes. The table also has every size from 3 to 24 bytes, which this list leaves out.
const SMALL_TB_BYTES: [u16; 71] = [
    26, 28, 30, 32, 34, 36, 38, 40, 42, 44, 46, 48, 51, 54, 57, 60, 63, 66, 69, 72, 76, 80, 84, 88, 92, 96, 101, 106,
    111, 116, 123, 129, 133, 141, 145, 149, 153, 157, 161, 165, 169, 177, 185, 193, 201, 209, 217, 225, 233, 241, 253,
    261, 269, 277, 285, 301, 309, 317, 325, 333, 341, 349, 357, 372, 388, 405, 421, 437, 453, 469, 478,
];

/// The most REs of one PRB that count towards the size of a TB.
const MAX_RES_PER_PRB: usize = 156;

/// A codeword of one layer, with the modulation order and code rate of an MCS. Its TB size is still to be set.
pub(super) fn codeword(table: McsTable, mcs: u8) -> Result<Codeword, Error> {
    let orders = RATES[usize::from(table == McsTable::Qam256)].iter().zip([2, 4, 6, 8]);
    let row = orders
        .flat_map(|(rates, qm)| rates.iter().map(move |&rate| (qm, rate)))
        .nth(mcs.into());
    let (qm, rate_x2048) = row.ok_or_else(|| Error::new(format!("MCS {mcs} has no code rate")))?;
    let mut codeword = Codeword::default();
    codeword.qm = qm;
    codeword.rate_x2048 = rate_x2048;
    codeword.layers = 1;
    Ok(codeword)
}

/// N_RE of 5.1.3.2: the REs of an allocation that count towards the size of its TB.
pub(super) fn data_res(rbs: usize, symbols: SymbolRange, dmrs: &Dmrs) -> usize {
    let dmrs_res = dmrs.symbols.len() * dmrs.kind.subcarriers(dmrs.groups_without_data).count_ones() as usize;
    rbs * (12 * usize::from(symbols.length))
        .saturating_sub(dmrs_res)
        .min(MAX_RES_PER_PRB)
}

/// The size of a TB in bits (5.1.3.2).
pub(super) fn tbs(n_re: usize, codeword: &Codeword) -> u32 {
    let n_info =
        n_re as f64 * f64::from(codeword.rate_x2048) / 2048.0 * f64::from(codeword.qm) * f64::from(codeword.layers);
    // A small TB is quantised and then looked up in the table.
    if n_info <= 3824.0 {
        let step = (n_info.log2().floor() - 6.0).max(3.0).exp2();
        let bytes = ((n_info / step).floor() * step / 8.0) as u16;
        return 8 * u32::from(
            (3..=24)
                .chain(SMALL_TB_BYTES)
                .find(|&size| size >= bytes)
                .unwrap_or(478),
        );
    }
    // A large TB and its 24-bit CRC are rounded up to whole bytes in each code block.
    let step = ((n_info - 24.0).log2().floor() - 5.0).exp2();
    let with_crc = (((n_info - 24.0) / step).round() * step).max(3840.0) as u32 + 24;
    let code_blocks = match codeword.rate_x2048 {
        // A code rate of 1/4 or less.
        ..=512 => with_crc.div_ceil(3816),
        _ if with_crc > 8448 => with_crc.div_ceil(8424),
        _ => 1,
    };
    with_crc.next_multiple_of(8 * code_blocks) - 24
}

/// TBS_LBRM of TS 38.212 5.4.2.1, which sizes the buffer for limited-buffer rate matching.
pub(super) fn tbs_lbrm(rbs: u16, qm: u8, layers: u8) -> u32 {
    let mut largest = Codeword::default();
    largest.qm = qm;
    largest.layers = layers;
    largest.rate_x2048 = 2 * 948;
    let n_prb_lbrm = [32, 66, 107, 135, 162, 217]
        .into_iter()
        .find(|&limit| usize::from(rbs) <= limit)
        .unwrap_or(273);
    tbs(MAX_RES_PER_PRB * n_prb_lbrm, &largest)
}

#[cfg(test)]
mod tests {
    use ferrue_testkit::{csv_rows, needs};

    use super::*;

    #[needs(FERRUE_TESTDATA)]
    fn the_tables_are_those_of_the_standard() {
        for row in csv_rows("tables/mcs.csv") {
            let Some(table) = [("5.1.3.1-1", McsTable::Qam64), ("5.1.3.1-2", McsTable::Qam256)]
                .iter()
                .find(|known| known.0 == row[0])
            else {
                continue;
            };
            let ours = codeword(table.1, row[1].parse().unwrap()).unwrap();
            assert_eq!(
                [ours.qm.to_string(), (f32::from(ours.rate_x2048) / 2.0).to_string()],
                row[2..]
            );
        }
    }
}
