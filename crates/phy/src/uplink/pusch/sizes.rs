//! How many resource elements each kind of control information takes on a PUSCH (TS 38.212 6.3.2.4).

use ferrue_fec::transport::Segmentation;
use ferrue_fec::uci::crc_bits;
use ferrue_nr::channel::Pusch;

use super::Layout;
use crate::uplink::{Error, require};

/// Q' of each kind, and the elements that are reserved for up to two HARQ-ACK bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::uplink) struct Sizes {
    pub(in crate::uplink) ack: usize,
    pub(in crate::uplink) reserved: usize,
    pub(in crate::uplink) csi1: usize,
    pub(in crate::uplink) csi2: usize,
    /// HARQ-ACK overwrites other bits in the reserved elements, and has none of its own.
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
        let all = width * layout.plain_symbols().len();
        let nominal = pusch
            .nominal_symbols
            .map_or(all, |symbols| width * usize::from(symbols));
        let (elements, bits) = elements_per_bit(pusch, nominal)?;
        let wanted = |payload: usize, beta: f32| {
            let eighths = (beta * 8.0).round().clamp(0.0, 1024.0) as usize;
            ((payload + crc_bits(payload)) * eighths * elements).div_ceil(8 * bits)
        };
        let share = |elements: usize| {
            ((uci.alpha * 100.0).round().clamp(0.0, 100.0) as usize * elements)
                .div_ceil(100)
                .min(all)
        };
        let late = layout
            .plain_symbols()
            .iter()
            .filter(|&symbol| symbol >= layout.after_dmrs(pusch.symbols))
            .count();
        let ack_limit = share(if pusch.nominal_symbols.is_some() {
            nominal
        } else {
            width * late
        });

        let punctures = ack_bits <= 2;
        let ack = wanted(ack_bits, uci.harq_ack.beta).min(ack_limit);
        let reserved = if punctures {
            wanted(2, uci.harq_ack.beta).min(ack_limit)
        } else {
            0
        };
        let limit = if has_data { share(nominal) } else { all };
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

/// The resource elements that one bit of data costs, as a fraction.
fn elements_per_bit(pusch: &Pusch, elements: usize) -> Result<(usize, usize), Error> {
    let codeword = &pusch.codeword;
    if codeword.tbs == 0 {
        require(codeword.rate_x2048 > 0, "a PUSCH without data has no code rate")?;
        return Ok((2048, usize::from(codeword.rate_x2048) * usize::from(codeword.qm)));
    }
    let segmentation = Segmentation::new(codeword.tbs, codeword.rate_x2048)?;
    Ok((
        elements * usize::from(pusch.tboms_slots.max(1)),
        segmentation.blocks() * segmentation.code().message_bits(),
    ))
}
