//! The contents of CSI reports (TS 38.214 5.2, TS 38.212 6.3.1.1.2 and 6.3.2.1.2).

use arrayvec::ArrayVec;
use ferrue_nr::channel::{CsiMeasurement, Precoder, UciBits};
use ferrue_nr::config::{CsiGranularity, CsiMeasConfig, CsiQuantity, CsiReportConfig, CsiReportType, NzpCsiRsResource};

use super::reports::{Reports, channel_setting, config, is_beam_report};
use crate::riv_sliv::bits_for;
use crate::uplink::context::UplinkContext;

/// How far from the capacity of the channel the receiver is taken to work at 10 % block errors, in dB.
const CAPACITY_GAP_DB: f32 = 3.0;

/// An RSRP or an SINR that is below all that can be reported.
const UNMEASURED: f32 = -200.0;

/// Tables 5.2.2.1-2 to 5.2.2.1-5: Q_m x R x 1024 of CQI 1 to 15.
#[rustfmt::skip]
const EFFICIENCIES: [[u16; 15]; 4] = [
    [156, 240, 386, 616, 898, 1204, 1512, 1960, 2464, 2796, 3402, 3996, 4632, 5238, 5688],
    [156, 386, 898, 1512, 1960, 2464, 2796, 3402, 3996, 4632, 5238, 5688, 6376, 7080, 7584],
    [60, 100, 156, 240, 386, 616, 898, 1204, 1512, 1960, 2464, 2796, 3402, 3996, 4632],
    [156, 386, 898, 1512, 2464, 3402, 3996, 4632, 5238, 5688, 6376, 7080, 7584, 8530, 9480],
];

/// The latest measurements.
#[derive(Clone, Debug)]
pub(in crate::uplink) struct Measurements {
    /// By `NZP-CSI-RS-ResourceId`.
    resources: Vec<Option<CsiMeasurement>>,
    pub ssb_rsrp_dbm: f32,
    /// It stands in for a CSI-RS that has not yet been measured.
    pub ssb_snr_db: f32,
}

impl Default for Measurements {
    fn default() -> Self {
        Self {
            resources: vec![None; 256],
            ssb_rsrp_dbm: -140.0,
            ssb_snr_db: 0.0,
        }
    }
}

/// The recommendation of a report on one resource.
#[derive(Clone, Copy, Default)]
struct Choice {
    cri: usize,
    rank: u8,
    precoder: Precoder,
    cqi: usize,
}

/// Appends the low `width` bits of `value`, the most significant first.
fn push(bits: &mut UciBits, value: usize, width: u8) {
    let room = bits.remaining_capacity();
    bits.extend((0..width).rev().map(|bit| (value >> bit & 1) as u8).take(room));
}

impl Measurements {
    pub(in crate::uplink) fn store(&mut self, resource: u8, measurement: &CsiMeasurement) {
        self.resources[usize::from(resource)] = Some(measurement.clone());
    }

    /// Part 1 and part 2 of these reports. A wideband report that is configured for the PUCCH is all part 1.
    pub(in crate::uplink) fn parts(&self, ctx: &UplinkContext, reports: &Reports) -> [UciBits; 2] {
        let mut parts = [UciBits::new(), UciBits::new()];
        for report in &reports.list {
            let (Some(csi), Some(config)) = (ctx.csi(), config(ctx, report.id)) else {
                continue;
            };
            match config.quantity {
                CsiQuantity::SsbIndexRsrp | CsiQuantity::SsbIndexSinr => {
                    self.write_ssb_report(ctx, config, report.set, &mut parts[0])
                }
                _ if is_beam_report(config) => {
                    self.write_csi_rs_beam_report(config, nzp_resources(csi, config, report.set), &mut parts[0])
                }
                _ => self.write_channel_state(config, nzp_resources(csi, config, report.set), &mut parts),
            }
        }
        parts
    }

    /// Only the SSB that the UE follows is measured. Any other is reported with the lowest level.
    fn write_ssb_report(&self, ctx: &UplinkContext, config: &CsiReportConfig, set: u8, bits: &mut UciBits) {
        let ssb_set = ctx.csi().and_then(|csi| {
            let setting = channel_setting(csi, config)?;
            csi.ssb_sets
                .iter()
                .find(|it| Some(&it.id) == setting.ssb_sets.get(usize::from(set)))
        });
        let own = if config.quantity == CsiQuantity::SsbIndexSinr {
            self.ssb_snr_db
        } else {
            self.ssb_rsrp_dbm
        };
        let levels = ssb_set
            .iter()
            .flat_map(|set| &set.blocks)
            .map(|&index| if index == ctx.cell.ssb.index { own } else { UNMEASURED });
        write_beams(config, levels, bits);
    }

    /// The strongest resource is taken to have the power of the SSB plus its `powerControlOffsetSS`.
    fn write_csi_rs_beam_report<'a>(
        &self,
        config: &CsiReportConfig,
        resources: impl Iterator<Item = &'a NzpCsiRsResource> + Clone,
        bits: &mut UciBits,
    ) {
        let measured = |resource: &NzpCsiRsResource| self.resources[usize::from(resource.id)].as_ref();
        let strongest = resources
            .clone()
            .filter_map(measured)
            .map(|it| it.rsrp_dbfs)
            .fold(f32::MIN, f32::max);
        let levels = resources.map(|resource| match (measured(resource), config.quantity) {
            (Some(it), CsiQuantity::CriSinr) => it
                .by_rank
                .first()
                .map_or(UNMEASURED, |best| snr_db(best.bits_per_layer)),
            (None, CsiQuantity::CriSinr) => self.ssb_snr_db,
            (it, _) => {
                self.ssb_rsrp_dbm + f32::from(resource.ssb_offset_db) + it.map_or(0.0, |it| it.rsrp_dbfs - strongest)
            }
        });
        write_beams(config, levels, bits);
    }

    /// The resource and the rank that would carry the most.
    fn choose<'a>(
        &self,
        config: &CsiReportConfig,
        resources: impl Iterator<Item = &'a NzpCsiRsResource>,
        ranks: u8,
    ) -> Choice {
        let table = &EFFICIENCIES[usize::from(config.cqi_table.clamp(1, 4) - 1)];
        let cqi = |snr_db: f32| {
            let efficiency = 1024.0 * (1.0 + 10f32.powf((snr_db - CAPACITY_GAP_DB) / 10.0)).log2();
            table.partition_point(|&needed| f32::from(needed) <= efficiency)
        };
        let measured = resources
            .enumerate()
            .filter_map(|(cri, it)| Some((cri, self.resources[usize::from(it.id)].as_ref()?)));
        let choices = measured.flat_map(|(cri, it)| {
            let allowed = it
                .by_rank
                .iter()
                .zip(1u8..)
                .filter(|(_, rank)| ranks >> (rank - 1) & 1 == 1);
            allowed.map(move |(&precoder, rank)| Choice {
                cri,
                rank,
                precoder,
                cqi: cqi(snr_db(precoder.bits_per_layer)),
            })
        });
        let throughput = |choice: &Choice| {
            choice
                .cqi
                .checked_sub(1)
                .map_or(0, |row| u32::from(table[row]) * u32::from(choice.rank))
        };
        let unmeasured = || Choice {
            rank: 1 + ranks.trailing_zeros() as u8,
            cqi: cqi(self.ssb_snr_db).max(1),
            ..Choice::default()
        };
        choices
            .reduce(|best, next| {
                if throughput(&next) > throughput(&best) {
                    next
                } else {
                    best
                }
            })
            .unwrap_or_else(unmeasured)
    }

    /// Tables 6.3.1.1.2-7 to -11 and 6.3.2.1.2-3 to -5. Each subband repeats the wideband values.
    fn write_channel_state<'a>(
        &self,
        config: &CsiReportConfig,
        resources: impl Iterator<Item = &'a NzpCsiRsResource> + Clone,
        [part1, part2]: &mut [UciBits; 2],
    ) {
        let layout = PmiLayout::new(
            config,
            resources.clone().next().map_or(1, |resource| resource.mapping.ports),
        );
        let choice = self.choose(config, resources.clone(), layout.ranks);
        let subbands = |format| {
            if format == CsiGranularity::Subband {
                config.subbands.ones().count()
            } else {
                0
            }
        };
        let cqi_subbands = subbands(config.cqi_format);
        let pmi_subbands = subbands(config.pmi_format);
        let on_pucch = matches!(
            config.report_type,
            CsiReportType::Periodic | CsiReportType::SemiPersistentOnPucch
        );
        let cqi_bits = if config.quantity == CsiQuantity::CriRiI1 { 0 } else { 4 };
        push(part1, choice.cri, bits_for(resources.count()));
        // The RI counts among the ranks that are allowed.
        push(
            part1,
            (layout.ranks % (1 << (choice.rank - 1))).count_ones() as usize,
            layout.rank_bits,
        );
        let [li, i11, i13, i2] = layout.widths(choice.rank);
        let [first_index, second_index] = layout.indices(&choice);
        let wideband = [(first_index, i11), (choice.precoder.i1[2].into(), i13)];
        // A wideband report on the PUCCH has a single part, padded to the same length for every rank.
        if on_pucch && cqi_subbands + pmi_subbands == 0 {
            push(part1, 0, li + layout.padding(choice.rank));
            for (value, width) in wideband {
                push(part1, value, width);
            }
            push(part1, second_index, i2);
            return push(part1, choice.cqi, cqi_bits);
        }
        push(part1, choice.cqi, cqi_bits);
        // The differential CQI of each subband is 0.
        for _ in 0..cqi_subbands {
            push(part1, 0, 2);
        }
        push(part2, 0, li);
        for (value, width) in wideband {
            push(part2, value, width);
        }
        for _ in 0..pmi_subbands.max(1) {
            push(part2, second_index, i2);
        }
    }
}

/// The widths of a report on the type I single-panel codebook, for one, two or four ports.
struct PmiLayout {
    quantity: CsiQuantity,
    ports: u8,
    mode2: bool,
    /// Bit `r` allows rank `r + 1`.
    ranks: u8,
    rank_bits: u8,
}

impl PmiLayout {
    fn new(config: &CsiReportConfig, ports: u8) -> Self {
        let restriction = config
            .codebook
            .as_ref()
            .filter(|_| config.quantity != CsiQuantity::CriRiCqi);
        let allowed = restriction.map_or(0xff, |codebook| codebook.ri_restriction.value() as u8);
        // A rank above the number of ports is never reported.
        let ranks = (allowed & ((1 << ports.min(4)) - 1)).max(1);
        let rank_bits = bits_for(allowed.count_ones() as usize).min(bits_for(ports.into()));
        Self {
            quantity: config.quantity,
            ports,
            mode2: restriction.is_some_and(|it| it.mode == 2),
            ranks,
            rank_bits,
        }
    }

    /// Tables 6.3.1.1.2-1 and -3: the bits of LI, i1,1, i1,3 and i2.
    fn widths(&self, rank: u8) -> [u8; 4] {
        let [i11, i13, i2] = match (self.ports, rank, self.mode2) {
            (..2, ..) => [0; 3],
            (2, ..) => [0, 0, 3 - rank],
            (_, 1, false) => [3, 0, 2],
            (_, 1, true) => [2, 0, 4],
            (_, 2, false) => [3, 1, 1],
            (_, 2, true) => [2, 1, 3],
            _ => [3, 0, 1],
        };
        match self.quantity {
            CsiQuantity::CriRiCqi => [0; 4],
            CsiQuantity::CriRiI1 | CsiQuantity::CriRiI1Cqi => [0, i11, i13, 0],
            CsiQuantity::CriRiLiPmiCqi => [bits_for(rank.into()), i11, i13, i2],
            _ => [0, i11, i13, i2],
        }
    }

    /// The zeros that make the report as long at this rank as at any.
    fn padding(&self, rank: u8) -> u8 {
        let total = |rank| self.widths(rank).iter().sum::<u8>();
        (1..=4)
            .filter(|rank| self.ranks >> (rank - 1) & 1 == 1)
            .map(total)
            .max()
            .unwrap_or(0)
            - total(rank)
    }

    /// i1,1 and i2. In codebook mode 2, the first names a pair of beams and the second chooses among them.
    fn indices(&self, choice: &Choice) -> [usize; 2] {
        let beam = usize::from(choice.precoder.i1[0]);
        let phase = usize::from(choice.precoder.i2);
        match (self.mode2 && self.ports > 2, choice.rank) {
            (true, 1) => [beam / 2, beam % 2 * 4 + phase],
            (true, 2) => [beam / 2, beam % 2 * 2 + phase],
            _ => [beam, phase],
        }
    }
}

fn snr_db(bits: f32) -> f32 {
    10.0 * (bits.exp2() - 1.0).max(1e-6).log10()
}

fn nzp_resources<'a>(
    csi: &'a CsiMeasConfig,
    config: &CsiReportConfig,
    set: u8,
) -> impl Iterator<Item = &'a NzpCsiRsResource> + Clone + use<'a> {
    let setting = channel_setting(csi, config);
    let id = setting.and_then(|setting| setting.nzp_sets.get(usize::from(set)));
    let ids = csi
        .nzp_sets
        .iter()
        .find(|set| Some(&set.id) == id)
        .into_iter()
        .flat_map(|set| &set.resources);
    ids.filter_map(|&id| csi.nzp_resources.iter().find(|resource| resource.id == id))
}

/// Table 6.3.1.1.2-8, with the steps of TS 38.133 10.1.6 and 10.1.16: the best beams, the first level, the differences.
fn write_beams(config: &CsiReportConfig, levels: impl Iterator<Item = f32>, bits: &mut UciBits) {
    let mut ranked: ArrayVec<(usize, f32), 64> = levels.enumerate().take(64).collect();
    ranked.sort_unstable_by(|(index, level), (other_index, other_level)| {
        other_level.total_cmp(level).then(index.cmp(other_index))
    });
    let width = bits_for(ranked.len());
    ranked.truncate(if config.group_based {
        2
    } else {
        config.reported_signals.into()
    });
    for &(index, _) in &ranked {
        push(bits, index, width);
    }
    let Some(&(_, best)) = ranked.first() else { return };
    let (code, step_db) = match config.quantity {
        CsiQuantity::CriSinr | CsiQuantity::SsbIndexSinr => ((2.0 * best + 47.0).clamp(0.0, 127.0), 1.0),
        _ => ((best + 157.0).clamp(16.0, 113.0), 2.0),
    };
    push(bits, code as usize, 7);
    for &(_, level) in &ranked[1..] {
        push(bits, ((best - level) / step_db).min(15.0) as usize, 4);
    }
}
