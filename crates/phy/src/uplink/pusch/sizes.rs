//! How many resource elements each kind of control information takes on a PUSCH (TS 38.212 6.3.2.4).

use ferrue_fec::transport::Segmentation;
use ferrue_fec::uci::crc_bits;
use ferrue_nr::channel::Pusch;

use super::Layout;
use crate::uplink::{Error, require};

/// Q' of each kind of UCI, which is its REs on each layer, and the REs that are reserved for up to two HARQ-ACK bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::uplink) struct Sizes {
    pub(in crate::uplink) ack: usize,
    pub(in crate::uplink) reserved: usize,
    pub(in crate::uplink) csi1: usize,
    pub(in crate::uplink) csi2: usize,
    /// Set for up to two bits of HARQ-ACK, which overwrite other bits in the reserved REs instead of having REs of
    /// their own.
    pub(in crate::uplink) punctures: bool,
}

impl Sizes {
    /// For `lengths` bits of HARQ-ACK, CSI part 1 and CSI part 2.
    pub(in crate::uplink) fn new(layout: Layout, lengths: [usize; 3]) -> Result<Self, Error> {
        let pusch = layout.pusch;
        let [ack_bits, csi1_bits, csi2_bits] = lengths;
        let uci = &pusch.uci;
        let width = layout.width();
        let has_data = pusch.codeword.tbs > 0;
        let uci_res = width * layout.symbols_without_dmrs().len();
        // With repetition type B the formulas count the REs of a nominal repetition, of which this may be only a part.
        let nominal = pusch
            .nominal_symbols
            .map_or(uci_res, |symbols| width * usize::from(symbols));
        let (res, bits) = res_per_bit(pusch, nominal)?;
        // A bit of UCI gets β times the REs of a bit of data. β is taken in eighths and α in hundredths, so that the
        // rounding up is exact.
        let wanted = |payload: usize, beta: f32| {
            let eighths = (beta * 8.0).round().clamp(0.0, 1024.0) as usize;
            ((payload + crc_bits(payload)) * eighths * res).div_ceil(8 * bits)
        };
        let scaled_by_alpha = |res: usize| {
            ((uci.alpha * 100.0).round().clamp(0.0, 100.0) as usize * res)
                .div_ceil(100)
                .min(uci_res)
        };
        let symbols_after_dmrs = layout
            .symbols_without_dmrs()
            .iter()
            .filter(|&symbol| symbol >= layout.after_dmrs(pusch.symbols))
            .count();
        let ack_limit = scaled_by_alpha(if pusch.nominal_symbols.is_some() {
            nominal
        } else {
            width * symbols_after_dmrs
        });

        // HARQ-ACK comes first (6.3.2.4.1.1).
        let punctures = ack_bits <= 2;
        let ack = wanted(ack_bits, uci.harq_ack.beta).min(ack_limit);
        let reserved = if punctures {
            wanted(2, uci.harq_ack.beta).min(ack_limit)
        } else {
            0
        };
        // CSI part 1 (6.3.2.4.1.2) and part 2 (6.3.2.4.1.3) follow. Without UL-SCH, the last of them takes all that is
        // left.
        let limit = if has_data { scaled_by_alpha(nominal) } else { uci_res };
        let room = limit.saturating_sub(ack.max(reserved));
        let csi1 = if has_data || csi1_bits == 0 || csi2_bits > 0 {
            wanted(csi1_bits, uci.csi_part1.beta).min(room)
        } else {
            room
        };
        let room = limit.saturating_sub(csi1 + if punctures { 0 } else { ack });
        let csi2 = if has_data || csi2_bits == 0 {
            wanted(csi2_bits, uci.csi_part2.beta).min(room)
        } else {
            room
        };
        Ok(Self {
            ack,
            reserved,
            csi1,
            csi2,
            punctures,
        })
    }
}

/// The REs that one bit of data costs, as a numerator and a denominator. Without UL-SCH it follows from the MCS alone.
fn res_per_bit(pusch: &Pusch, res: usize) -> Result<(usize, usize), Error> {
    let codeword = &pusch.codeword;
    if codeword.tbs == 0 {
        require(codeword.rate_x2048 > 0, "a PUSCH without data has no code rate")?;
        return Ok((2048, usize::from(codeword.rate_x2048) * usize::from(codeword.qm)));
    }
    let segmentation = Segmentation::new(codeword.tbs, codeword.rate_x2048)?;
    Ok((
        res * usize::from(pusch.tboms_slots.max(1)),
        segmentation.blocks() * segmentation.code().message_bits(),
    ))
}
