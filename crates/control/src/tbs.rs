//! The size of a TB (TS 38.214 5.1.3.2 and 6.1.4.2).

/// Table 5.1.3.2-1.
const SMALL_SIZES: [u16; 93] = [
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208, 224, 240,
    256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640, 672, 704, 736, 768,
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672,
    1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104,
    3240, 3368, 3496, 3624, 3752, 3824,
];

/// N_info is held exactly, with this many bits behind the point: eleven for the rate and two for the scaling.
const FRACTION: u32 = 13;

/// The size of a TB and the code rate that chose its LDPC base graph. A HARQ process keeps both for retransmissions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TbSize {
    pub tbs: u32,
    pub rate_x2048: u16,
}

/// Step 1: N_RE of `prbs` RBs in `symbols` symbols, when DM-RS and overhead take `unusable` elements of each.
pub(crate) fn elements(prbs: usize, symbols: u8, unusable: u32) -> u32 {
    (12 * u32::from(symbols)).saturating_sub(unusable).min(156) * prbs as u32
}

/// Steps 2 to 4: the TBS for N_RE `elements` that carry Q_m x layers `bits_per_element`.
///
/// `scaling` is the DCI's TB scaling field, from 0 to 2.
///
/// ```
/// assert_eq!(ferrue_control::transport_block_size(156 * 273, 8 * 4, 1896, 0), 1_277_992);
/// ```
pub fn transport_block_size(elements: u32, bits_per_element: u8, rate_x2048: u16, scaling: u8) -> u32 {
    let n_info = (u64::from(elements) * u64::from(bits_per_element) * u64::from(rate_x2048)) << (2 - scaling.min(2));
    if n_info <= 3824 << FRACTION {
        // Step 3: N_info is rounded down to a multiple of 2^n, and then up to the next size of the table.
        let whole = n_info >> FRACTION;
        let n = whole.max(1).ilog2().saturating_sub(6).max(3);
        let quantised = whole >> n << n;
        return SMALL_SIZES[SMALL_SIZES.partition_point(|&size| u64::from(size) < quantised)].into();
    }
    // Step 4: N_info - 24 is rounded to the nearest multiple of 2^n, and then up to whole bytes in each code block.
    let payload = n_info - (24 << FRACTION);
    let n = payload.ilog2() - 5;
    let with_crc = ((payload + (1 << (n - 1))) >> n << (n - FRACTION)).max(3840) + 24;
    let code_blocks = match with_crc - 24 {
        // R <= 1/4.
        _ if rate_x2048 <= 512 => with_crc.div_ceil(3816),
        8425.. => with_crc.div_ceil(8424),
        _ => 1,
    };
    u32::try_from(with_crc.next_multiple_of(8 * code_blocks) - 24).unwrap_or(u32::MAX)
}

/// TS 38.212 5.4.2.1: TBS_LBRM, when the widest BWP has `prbs` RBs.
pub(crate) fn limited_buffer_size(prbs: u16, max_qm: u8, max_layers: u8) -> u32 {
    let prbs = [32, 66, 107, 135, 162, 217]
        .into_iter()
        .find(|&limit| prbs <= limit)
        .unwrap_or(273);
    transport_block_size(156 * u32::from(prbs), max_qm * max_layers, 2 * 948, 0)
}
