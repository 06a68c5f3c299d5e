//! The PDUs that answer a preamble: the random access response and MsgB (TS 38.321 6.1.5 and 6.1.5a).

use ferrue_nr::Rnti;

use crate::action::MsgBFeedback;
use crate::octets::{Malformed, take, take_number};

/// TS 38.321 Table 7.2-1, in milliseconds. The two reserved indices are taken as the longest.
const BACKOFF_MS: [u32; 16] = [
    5, 10, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480, 960, 1920, 1920, 1920,
];

/// A MAC RAR or a fallbackRAR.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rar {
    pub preamble: u8,
    pub timing_advance: u16,
    pub grant: u32,
    pub rnti: Rnti,
}

/// A successRAR.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SuccessRar<'a> {
    pub identity: &'a [u8],
    pub feedback: MsgBFeedback,
    pub timing_advance: u16,
    pub rnti: Rnti,
    /// A DL-SCH PDU for the same UE.
    pub sdus: &'a [u8],
}

/// One subPDU of a random access response or of a MsgB.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum RarSubPdu<'a> {
    /// A backoff indicator, in milliseconds.
    Backoff(u32),
    Grant(Rar),
    Success(SuccessRar<'a>),
}

/// The subPDUs, up to the first that is cut short.
pub(super) fn subpdus(mut pdu: &[u8], is_msg_b: bool) -> impl Iterator<Item = RarSubPdu<'_>> {
    std::iter::from_fn(move || {
        let subheader = *pdu.split_off_first()?;
        // After the E bit come T (T1 in a MsgB), which announces a RAPID, and T2, which announces a successRAR.
        let subpdu = match subheader >> 5 & 3 {
            2 | 3 => rar(subheader & 0x3f, &mut pdu).map(RarSubPdu::Grant),
            1 if is_msg_b => success(subheader & 0x10 != 0, &mut pdu).map(RarSubPdu::Success),
            _ => Ok(RarSubPdu::Backoff(BACKOFF_MS[usize::from(subheader & 15)])),
        };
        // The E bit says whether another subPDU follows.
        if subheader & 0x80 == 0 || subpdu.is_err() {
            pdu = &[];
        }
        subpdu.ok()
    })
}

/// TS 38.321 6.2.3.
fn rar(preamble: u8, pdu: &mut &[u8]) -> Result<Rar, Malformed> {
    let bits = take_number(pdu, 7)?;
    let timing_advance = (bits >> 43 & 0xfff) as u16;
    let grant = (bits >> 16 & 0x7ff_ffff) as u32;
    Ok(Rar {
        preamble,
        timing_advance,
        grant,
        rnti: Rnti(bits as u16),
    })
}

/// TS 38.321 6.2.3a. Its SDUs, if it has any, end the PDU.
fn success<'a>(has_sdus: bool, pdu: &mut &'a [u8]) -> Result<SuccessRar<'a>, Malformed> {
    let identity = take(pdu, 6)?;
    let bits = take_number(pdu, 5)?;
    let field = |shift: u32, width: u32| (bits >> shift & ((1 << width) - 1)) as u16;
    let feedback = MsgBFeedback {
        tpc: field(35, 2) as u8,
        timing: field(32, 3) as u8,
        resource: field(28, 4) as u8,
    };
    let sdus = if has_sdus { std::mem::take(pdu) } else { &[] };
    Ok(SuccessRar {
        identity,
        feedback,
        timing_advance: field(16, 12),
        rnti: Rnti(bits as u16),
        sdus,
    })
}
