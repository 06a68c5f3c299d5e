//! The layouts that no dedicated configuration changes (TS 38.212 7.3.1.1.1, 7.3.1.2.1, 7.3.1.5.1 and 7.3.1.5.2).

use ferrue_nr::RntiKind;

use super::Field::*;
use super::{Dci, DciContext, Format, Layout};
use crate::cell::ServingCell;
use crate::riv_sliv::riv_bits;

/// The width of the ChannelAccess-CPext field.
fn access_bits(cell: &ServingCell) -> u8 {
    2 * u8::from(cell.config.common.shared_spectrum || cell.config.common.shared_spectrum_fr2)
}

/// Format 1_0, 4_0 or 4_1, as `kind` says, with an FDRA field for `rbs` RBs.
pub(super) fn downlink(cell: &ServingCell, kind: RntiKind, common: bool, rbs: u16) -> Layout {
    let access = access_bits(cell);
    let fr2_2 = cell.in_fr2_2();
    // The two bits of ChannelAccess-CPext are reserved where a format lacks the field, and in every CSS of FR2-2.
    let extra = if fr2_2 && common { 2 } else { access };
    let allocation = [(Fdra, riv_bits(rbs)), (Tdra, 4), (VrbToPrb, 1), (Mcs, 5)];
    let harq = [(Ndi, 1), (Rv, 2), (Harq, 4), (Dai, 2)];
    let (head, middle, tail): (&[_], &[_], &[_]) = match kind {
        RntiKind::Si => (&[], &[(Rv, 2), (SiIndicator, 1)], &[(Reserved, 15 + extra)]),
        RntiKind::P => (
            &[(ShortMessageIndicator, 2), (ShortMessage, 8)],
            &[(TbScaling, 2)],
            &[(Reserved, 6 + extra)],
        ),
        RntiKind::Ra | RntiKind::MsgB => (&[], &[(TbScaling, 2), (SfnLsbs, 2)], &[(Reserved, 14 + extra)]),
        RntiKind::Mcch | RntiKind::GBroadcast => (&[], &[(Rv, 2), (McchChange, 2)], &[(Reserved, 14)]),
        RntiKind::G | RntiKind::GCs => (&[], &harq, &[(PucchResource, 3), (K1, 3), (Reserved, 3)]),
        _ => (
            &[(Identifier, 1)],
            &harq,
            &[
                (Tpc, 2),
                (PucchResource, 3),
                (K1, 3),
                (ChannelAccess, access),
                (Reserved, extra - access),
            ],
        ),
    };
    Layout::of([head, &allocation, middle, tail].into_iter().flatten().copied())
}

/// N_RB: how many RBs the FDRA field of format 1_0 is sized for.
pub(super) fn downlink_rbs(cell: &ServingCell, dci_ctx: &DciContext) -> u16 {
    if dci_ctx.initial_size {
        cell.initial_size
    } else {
        cell.dl().crbs.size
    }
}

/// TS 38.212 7.3.1.2.1: format 1_0 with the C-RNTI orders random access if its FDRA field is all ones.
pub(crate) fn is_pdcch_order(cell: &ServingCell, dci_ctx: &DciContext, dci: &Dci) -> bool {
    dci.format == Format::F1_0 && dci_ctx.kind == RntiKind::C && is_all_ones(cell, dci_ctx, dci.fdra)
}

/// Whether the FDRA field of a downlink fallback format is all ones.
pub(super) fn is_all_ones(cell: &ServingCell, dci_ctx: &DciContext, fdra: u32) -> bool {
    fdra == (1 << riv_bits(downlink_rbs(cell, dci_ctx))) - 1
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
    let (common_config, dedicated) = cell.uplink_config();
    let interlaced = common_config.interlaced || dedicated.is_some_and(|bwp| bwp.interlaced);
    let fdra = if interlaced {
        // Six bits name the interlaces at 15 kHz, and five at 30 kHz. Outside a CSS, a RIV of RB sets follows.
        let rb_set_bits = if common {
            0
        } else {
            riv_bits(cell.ul().rb_sets.len().max(1) as u16)
        };
        6 - bwp.clock.mu().min(1) + rb_set_bits
    } else {
        riv_bits(bwp.crbs.size)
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
pub(super) fn cg_dfi(grant: &Layout) -> Layout {
    let processes = if grant.width(Harq) == 5 { 32 } else { 16 };
    Layout::of([
        (Identifier, 1),
        (Carrier, grant.width(Carrier)),
        (Dfi, 1),
        (DfiBitmap, processes),
        (Tpc, 2),
    ])
}
