//! The layouts that no dedicated configuration changes (TS 38.212 7.3.1.1.1, 7.3.1.2.1, 7.3.1.5.1 and 7.3.1.5.2).

use ferrue_nr::RntiKind;

use super::Field::*;
use super::Layout;
use crate::cell::ServingCell;
use crate::riv_sliv::riv_bits;

/// The width of the ChannelAccess-CPext field.
fn access_bits(cell: &ServingCell) -> u8 {
    2 * u8::from(cell.config.common.shared_spectrum || cell.config.common.shared_spectrum_fr2)
}

/// Format 1_0, 4_0 or 4_1, as `kind` says, with a FDRA field for `rbs` RBs.
pub(super) fn downlink(cell: &ServingCell, kind: RntiKind, common: bool, rbs: u16) -> Layout {
    let access = access_bits(cell);
    let fr2_2 = cell.in_fr2_2();
    let extra = if fr2_2 && common { 2 } else { access };
    let place = [(Fdra, riv_bits(rbs)), (Tdra, 4), (VrbToPrb, 1), (Mcs, 5)];
    let process = [(Ndi, 1), (Rv, 2), (Harq, 4), (Dai, 2)];
    let (before, after, tail): (&[_], &[_], &[_]) = match kind {
        RntiKind::Si => (&[], &[(Rv, 2), (SiIndicator, 1)], &[(Reserved, 15 + extra)]),
        RntiKind::P => (
            &[(ShortMessageIndicator, 2), (ShortMessage, 8)],
            &[(TbScaling, 2)],
            &[(Reserved, 6 + extra)],
        ),
        RntiKind::Ra | RntiKind::MsgB => (&[], &[(TbScaling, 2), (SfnLsbs, 2)], &[(Reserved, 14 + extra)]),
        RntiKind::Mcch | RntiKind::GBroadcast => (&[], &[(Rv, 2), (McchChange, 2)], &[(Reserved, 14)]),
        RntiKind::G | RntiKind::GCs => (&[], &process, &[(PucchResource, 3), (K1, 3), (Reserved, 3)]),
        _ => (
            &[(Identifier, 1)],
            &process,
            &[
                (Tpc, 2),
                (PucchResource, 3),
                (K1, 3),
                (ChannelAccess, access),
                (Reserved, extra - access),
            ],
        ),
    };
    Layout::of([before, &place, after, tail].into_iter().flatten().copied())
}

pub(super) fn pdcch_order(fdra_bits: u8) -> Layout {
    Layout::of([
        (Identifier, 1),
        (Fdra, fdra_bits),
        (Preamble, 6),
        (UlSul, 1),
        (SsbIndex, 6),
        (PrachMask, 4),
    ])
}

/// Format 0_0 for the `initial` or the active BWP. Its FDRA field is cut so that it fits `size`.
pub(super) fn uplink(cell: &ServingCell, initial: bool, common: bool, size: Option<usize>) -> Layout {
    let bwp = if initial { &cell.uplink_bwps[0] } else { cell.ul() };
    let interlaced = cell.uplink_config().0.interlaced || cell.uplink_config().1.is_some_and(|bwp| bwp.interlaced);
    let fdra = match interlaced {
        true => {
            6 - bwp.clock.mu().min(1)
                + if common {
                    0
                } else {
                    riv_bits(cell.ul().rb_sets.len().max(1) as u16)
                }
        }
        false => riv_bits(bwp.crbs.size),
    };
    let rest = [
        (Tdra, 4),
        (Hopping, 1),
        (Mcs, 5),
        (Ndi, 1),
        (Rv, 2),
        (Harq, 4),
        (Tpc, 2),
        (ChannelAccess, access_bits(cell)),
    ];
    let room = size.map_or(fdra, |size| size.saturating_sub(1 + Layout::of(rest).bits()) as u8);
    Layout::of([(Identifier, 1), (Fdra, fdra.min(room))].into_iter().chain(rest))
}

/// Format 0_0 in a cell with two uplinks: the last bit of its padding, if it has any, is the UL/SUL indicator.
pub(super) fn with_uplink_indicator(grant: &Layout, size: usize) -> Layout {
    let padding = size.saturating_sub(grant.bits()) as u8;
    Layout::of(
        grant
            .fields()
            .chain([(Reserved, padding.saturating_sub(1)), (UlSul, padding.min(1))]),
    )
}

/// TS 38.212 7.3.1.1.2: format 0_1 as downlink feedback for configured grants.
pub(super) fn feedback(grant: &Layout) -> Layout {
    let processes = if grant.width(Harq) == 5 { 32 } else { 16 };
    Layout::of([
        (Identifier, 1),
        (Carrier, grant.width(Carrier)),
        (Dfi, 1),
        (DfiBitmap, processes),
        (Tpc, 2),
    ])
}
