//! Which set of PDSCH parameters applies to a DCI (TS 38.214 5.1.2.1.1).

use ferrue_nr::RntiKind;

use super::{Dci, DciContext, Format};

/// A group of DCIs whose PDSCHs share their parameters. Each downlink BWP has a `Profile` for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    Sib1,
    /// Other system information, and paging.
    Idle,
    /// Random access.
    Access,
    /// Format 1_0 for a connected UE, in a CSS of CORESET 0.
    InCoreset0,
    /// The same anywhere else.
    F1_0,
    F1_1,
    F1_2,
    F4_1,
    F4_2,
    Mcch,
    Mtch,
}

impl Scope {
    pub(crate) fn of_format(format: Format) -> Self {
        match format {
            Format::F1_1 => Self::F1_1,
            Format::F1_2 => Self::F1_2,
            Format::F4_0 => Self::Mtch,
            Format::F4_1 => Self::F4_1,
            Format::F4_2 => Self::F4_2,
            _ => Self::F1_0,
        }
    }

    /// Where one search space is both Type0 and Type0A, the system information indicator tells them apart.
    pub(crate) fn of(dci: &Dci, dci_ctx: &DciContext) -> Self {
        let is_sib1 = if dci_ctx.type0 == dci_ctx.type0a {
            dci.si_indicator == 0
        } else {
            dci_ctx.type0
        };
        match dci_ctx.kind {
            RntiKind::Si if is_sib1 => Self::Sib1,
            RntiKind::Si | RntiKind::P => Self::Idle,
            RntiKind::Ra | RntiKind::MsgB | RntiKind::Tc => Self::Access,
            RntiKind::Mcch => Self::Mcch,
            _ if dci.format == Format::F1_0 && dci_ctx.in_coreset0() => Self::InCoreset0,
            _ => Self::of_format(dci.format),
        }
    }
}
