//! The synchronisation signals (TS 38.211 7.4.2).

/// The length of the PSS and the SSS.
pub(crate) const SYNC_LENGTH: usize = 127;

/// Their first subcarrier in an SSB.
pub(crate) const SYNC_START: usize = 56;

/// The number of physical cell identities (7.4.2.1).
pub(crate) const PCIS: u16 = 1008;

/// 1 - 2 x(n), where x(n + 7) = x(n + `tap`) + x(n) and bit n of `first` is x(n).
const fn m_sequence(mut first: u8, tap: u8) -> [f32; SYNC_LENGTH] {
    let mut sequence = [0.0; SYNC_LENGTH];
    let mut n = 0;
    while n < SYNC_LENGTH {
        sequence[n] = if first & 1 == 0 { 1.0 } else { -1.0 };
        first = first >> 1 | ((first >> tap ^ first) & 1) << 6;
        n += 1;
    }
    sequence
}

/// The PSS of N_ID^(2), which is the physical cell identity modulo 3 (7.4.2.2.1).
pub(crate) fn pss(n_id2: u16) -> [f32; SYNC_LENGTH] {
    let mut sequence = const { m_sequence(0b111_0110, 4) };
    sequence.rotate_left(43 * usize::from(n_id2));
    sequence
}

/// The SSS of a cell (7.4.2.3.1).
pub(crate) fn sss(pci: u16) -> [f32; SYNC_LENGTH] {
    let n_id1 = usize::from(pci / 3);
    let n_id2 = usize::from(pci % 3);
    let (mut x0, mut x1) = const { (m_sequence(1, 4), m_sequence(1, 1)) };
    x0.rotate_left((15 * (n_id1 / 112) + 5 * n_id2) % SYNC_LENGTH);
    x1.rotate_left(n_id1 % 112);
    std::array::from_fn(|n| x0[n] * x1[n])
}
