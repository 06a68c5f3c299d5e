//! Control information on a PUSCH (TS 38.213 9.3).

use ferrue_nr::channel::{PuschUci, UciBits, UciField};
use ferrue_nr::config::BetaOffsets;

use super::codebook::UplinkDai;
use super::reports::Reports;
use crate::uplink::GrantSource;
use crate::uplink::pusch::PuschRequest;

/// Table 9.3-1.
#[rustfmt::skip]
const ACK_OFFSETS: [f32; 21] = [
    1.0, 2.0, 2.5, 3.125, 4.0, 5.0, 6.25, 8.0, 10.0, 12.625, 15.875, 20.0, 31.0, 50.0, 80.0, 126.0,
    0.6, 0.4, 0.2, 0.1, 0.05,
];

/// Table 9.3-2.
#[rustfmt::skip]
const CSI_OFFSETS: [f32; 19] = [
    1.125, 1.25, 1.375, 1.625, 1.75, 2.0, 2.25, 2.5, 2.875, 3.125, 3.5, 4.0, 5.0, 6.25, 8.0, 10.0, 12.625, 15.875, 20.0,
];

/// What a grant says of the control information that may be multiplexed on it.
#[derive(Clone, Debug)]
pub(in crate::uplink) struct UciOnPusch {
    offsets: BetaOffsets,
    alpha: f32,
    /// The first and the second DAI, if its DCI has any.
    pub dai: Option<UplinkDai>,
    /// The aperiodic or semi-persistent reports.
    pub reports: Reports,
}

impl Default for UciOnPusch {
    fn default() -> Self {
        Self {
            offsets: BetaOffsets::default(),
            alpha: 1.0,
            dai: None,
            reports: Reports::default(),
        }
    }
}

impl PuschRequest<'_> {
    pub(in crate::uplink) fn uci(&self, high_priority: bool) -> UciOnPusch {
        let configs = self.by_format(&self.config().uci, &self.config().uci_0_2);
        let dedicated = if high_priority { configs.last() } else { configs.first() };
        let (config, indicator) = match self.recurring().and_then(|grant| grant.uci.as_ref()) {
            Some(config) => (Some(config), 0),
            None => (dedicated, self.dci.beta_offset as usize),
        };
        let offsets = config.map(|config| config.dynamic.get(indicator).unwrap_or(&config.semi_static));
        let has_dai = self.dai_bits() > 0 && matches!(self.delivery.source, GrantSource::Dci(_));
        // An enhanced dynamic codebook may have four bits, of which the top two are for the first group.
        let of_first_group = |dai: u32| (dai >> self.dai_bits().saturating_sub(2)) as u8 % 4;
        UciOnPusch {
            offsets: offsets.cloned().unwrap_or_default(),
            alpha: dedicated.map_or(1.0, |config| config.scaling),
            dai: has_dai.then(|| UplinkDai {
                first: of_first_group(self.dci.dai),
                second: of_first_group(self.dci.dai2),
            }),
            reports: Reports::default(),
        }
    }
}

impl UciOnPusch {
    /// The three fields, each with the offset for its size.
    pub(in crate::uplink) fn fields(&self, ack: UciBits, [part1, part2]: [UciBits; 2]) -> PuschUci {
        let offsets = &self.offsets;
        let field = |bits: UciBits, table: &[f32], indices: [u8; 3]| {
            // The offsets are for up to 2 bits, for up to 11, and for more.
            let index = indices[usize::from(bits.len() > 2) + usize::from(bits.len() > 11)];
            UciField {
                beta: table[usize::from(index).min(table.len() - 1)],
                bits,
            }
        };
        let mut uci = PuschUci::default();
        uci.harq_ack = field(ack, &ACK_OFFSETS, [offsets.ack1, offsets.ack2, offsets.ack3]);
        uci.csi_part1 = field(
            part1,
            &CSI_OFFSETS,
            [offsets.csi_part1_1, offsets.csi_part1_1, offsets.csi_part1_2],
        );
        uci.csi_part2 = field(
            part2,
            &CSI_OFFSETS,
            [offsets.csi_part2_1, offsets.csi_part2_1, offsets.csi_part2_2],
        );
        uci.alpha = self.alpha;
        uci
    }
}
