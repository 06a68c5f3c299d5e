//! The contents of CSI reports (TS 38.214 5.2, TS 38.212 6.3.1.1.2 and 6.3.2.1.2).

use arrayvec::ArrayVec;
use ferrue_nr::channel::{CsiMeasurement, Precoder, UciBits};
use ferrue_nr::config::{
    CsiAssociatedReport, CsiGranularity, CsiMeasConfig, CsiQuantity, CsiReportConfig, CsiReportType, NzpCsiRsResource,
};

use crate::riv_sliv::bits_for;
use crate::uplink::context::UplinkContext;

/// How far from the capacity of the channel the receiver is taken to work at 10 % block errors, in dB.
const CAPACITY_GAP_DB: f32 = 3.0;

/// Tables 5.2.2.1-2 to 5.2.2.1-5: Q_m x R x 1024 of CQI 1 to 15.
#[rustfmt::skip]
const EFFICIENCIES: [[u16; 15]; 4] = [
    [156, 240, 386, 616, 898, 1204, 1512, 1960, 2464, 2796, 3402, 3996, 4632, 5238, 5688],
    [156, 386, 898, 1512, 1960, 2464, 2796, 3402, 3996, 4632, 5238, 5688, 6376, 7080, 7584],
    [60, 100, 156, 240, 386, 616, 898, 1204, 1512, 1960, 2464, 2796, 3402, 3996, 4632],
    [156, 386, 898, 1512, 2464, 3402, 3996, 4632, 5238, 5688, 6376, 7080, 7584, 8530, 9480],
];

/// A report, and the entry of its resource setting that it is about, counted from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::uplink) struct Report {
    pub id: u8,
    set: u8,
}

/// Reports in the order of their priority.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::uplink) struct Reports(pub ArrayVec<Report, 16>);

fn config<'a>(ctx: &UplinkContext<'a>, id: u8) -> Option<&'a CsiReportConfig> {
    ctx.csi()?.reports.iter().find(|report| report.id == id)
}

fn priority(ctx: &UplinkContext, report: &Report) -> Option<(bool, u8)> {
    config(ctx, report.id).map(|config| (!is_beam_report(config), config.id))
}

fn is_beam_report(config: &CsiReportConfig) -> bool {
    use CsiQuantity::{CriRsrp, CriSinr, SsbIndexRsrp, SsbIndexSinr};
    matches!(config.quantity, CriRsrp | CriSinr | SsbIndexRsrp | SsbIndexSinr)
}

impl Reports {
    /// Those of a trigger state that report anything.
    pub(in crate::uplink) fn triggered(ctx: &UplinkContext, associated: &[CsiAssociatedReport]) -> Self {
        let mut reports = Self::default();
        for it in associated {
            reports.add(
                ctx,
                Report {
                    id: it.report,
                    set: it.nzp_set.or(it.ssb_set).unwrap_or(1).saturating_sub(1),
                },
            );
        }
        reports
    }

    /// TS 38.214 5.2.1.5.1: drops those that are about a BWP which is not active.
    pub(in crate::uplink) fn keep_active(&mut self, ctx: &UplinkContext) {
        let is_active = |id| {
            let config = config(ctx, id)?;
            let (csi, active) = match config.carrier.filter(|&index| index != ctx.cell.index) {
                None => (ctx.csi()?, ctx.cell.dl().id),
                Some(index) => {
                    let cell = ctx
                        .config
                        .secondary_cells
                        .iter()
                        .find(|cell| cell.index == index)?
                        .dedicated
                        .as_ref()?;
                    (cell.csi.as_ref()?, cell.first_active_bwp.unwrap_or(0))
                }
            };
            Some(
                csi.resource_configs
                    .iter()
                    .find(|setting| setting.id == config.channel_resources)?
                    .bwp
                    == active,
            )
        };
        self.0.retain(|report| is_active(report.id) != Some(false));
    }

    pub(in crate::uplink) fn single(ctx: &UplinkContext, id: u8) -> Self {
        let mut reports = Self::default();
        reports.add(ctx, Report { id, set: 0 });
        reports
    }

    /// Puts a report in its place by TS 38.214 5.2.5.
    fn add(&mut self, ctx: &UplinkContext, report: Report) {
        if !self.0.is_full() && config(ctx, report.id).is_some_and(|config| config.quantity != CsiQuantity::None) {
            self.0.insert(
                self.0
                    .partition_point(|other| priority(ctx, other) <= priority(ctx, &report)),
                report,
            );
        }
    }

    pub(in crate::uplink) fn merge(&mut self, ctx: &UplinkContext, others: &Self) {
        others.0.iter().for_each(|&report| self.add(ctx, report));
    }

    /// That of the first report. A lower value comes first.
    pub(super) fn priority(&self, ctx: &UplinkContext) -> Option<(bool, u8)> {
        priority(ctx, self.0.first()?)
    }

    pub(in crate::uplink) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(in crate::uplink) fn configs<'a>(&self, ctx: &UplinkContext<'a>) -> impl Iterator<Item = &'a CsiReportConfig> {
        self.0.iter().filter_map(|report| config(ctx, report.id))
    }
}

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
        for report in &reports.0 {
            let (Some(csi), Some(config)) = (ctx.csi(), config(ctx, report.id)) else {
                continue;
            };
            match config.quantity {
                CsiQuantity::SsbIndexRsrp | CsiQuantity::SsbIndexSinr => {
                    self.ssbs(ctx, config, report.set, &mut parts[0])
                }
                _ if is_beam_report(config) => {
                    self.beams(config, nzp_resources(csi, config, report.set), &mut parts[0])
                }
                _ => self.channel_state(config, nzp_resources(csi, config, report.set), &mut parts),
            }
        }
        parts
    }

    /// Only the SSB that the UE follows is measured: any other is reported as the weakest that can be.
    fn ssbs(&self, ctx: &UplinkContext, config: &CsiReportConfig, set: u8, bits: &mut UciBits) {
        let ssbs = ctx.csi().and_then(|csi| {
            let setting = csi
                .resource_configs
                .iter()
                .find(|setting| setting.id == config.channel_resources)?;
            csi.ssb_sets
                .iter()
                .find(|it| Some(&it.id) == setting.ssb_sets.get(usize::from(set)))
        });
        let own = if config.quantity == CsiQuantity::SsbIndexSinr {
            self.ssb_snr_db
        } else {
            self.ssb_rsrp_dbm
        };
        let levels = ssbs
            .iter()
            .flat_map(|set| &set.blocks)
            .map(|&index| if index == ctx.cell.ssb.index { own } else { -200.0 });
        write_beams(config, levels, bits);
    }

    /// The strongest resource is taken to have the power of the SSB plus its `powerControlOffsetSS`.
    fn beams<'a>(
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
            (Some(it), CsiQuantity::CriSinr) => it.by_rank.first().map_or(-200.0, |best| snr_db(best.bits_per_layer)),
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
        let carried = |choice: &Choice| {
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
            .reduce(|best, next| if carried(&next) > carried(&best) { next } else { best })
            .unwrap_or_else(unmeasured)
    }

    /// Tables 6.3.1.1.2-7 to -11 and 6.3.2.1.2-3 to -5. Each subband repeats the wideband values.
    fn channel_state<'a>(
        &self,
        config: &CsiReportConfig,
        resources: impl Iterator<Item = &'a NzpCsiRsResource> + Clone,
        [first, second]: &mut [UciBits; 2],
    ) {
        let layout = Layout::new(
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
        push(first, choice.cri, bits_for(resources.count()));
        push(
            first,
            (layout.ranks % (1 << (choice.rank - 1))).count_ones() as usize,
            layout.rank_bits,
        );
        let [li, i11, i13, i2] = layout.widths(choice.rank);
        let [first_index, second_index] = layout.indices(&choice);
        let wideband = [(first_index, i11), (choice.precoder.i1[2].into(), i13)];
        if on_pucch && cqi_subbands + pmi_subbands == 0 {
            push(first, 0, li + layout.padding(choice.rank));
            wideband
                .into_iter()
                .chain([(second_index, i2)])
                .for_each(|(value, width)| push(first, value, width));
            return push(first, choice.cqi, cqi_bits);
        }
        push(first, choice.cqi, cqi_bits);
        (0..cqi_subbands).for_each(|_| push(first, 0, 2));
        let fields = [(0, li)]
            .into_iter()
            .chain(wideband)
            .chain(std::iter::repeat_n((second_index, i2), pmi_subbands.max(1)));
        fields.for_each(|(value, width)| push(second, value, width));
    }
}

/// The widths of a report on the type I single-panel codebook, for one, two or four ports.
struct Layout {
    quantity: CsiQuantity,
    ports: u8,
    mode2: bool,
    /// Bit `r` allows rank `r + 1`.
    ranks: u8,
    rank_bits: u8,
}

impl Layout {
    fn new(config: &CsiReportConfig, ports: u8) -> Self {
        let restriction = config
            .codebook
            .as_ref()
            .filter(|_| config.quantity != CsiQuantity::CriRiCqi);
        let allowed = restriction.map_or(0xff, |codebook| codebook.ri_restriction.value() as u8);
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
    let setting = csi
        .resource_configs
        .iter()
        .find(|setting| setting.id == config.channel_resources);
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
    ranked.sort_unstable_by(|one, other| other.1.total_cmp(&one.1).then(one.0.cmp(&other.0)));
    let width = bits_for(ranked.len());
    ranked.truncate(if config.group_based {
        2
    } else {
        config.reported_signals.into()
    });
    ranked.iter().for_each(|&(index, _)| push(bits, index, width));
    let Some(&(_, best)) = ranked.first() else { return };
    let (code, step_db) = match config.quantity {
        CsiQuantity::CriSinr | CsiQuantity::SsbIndexSinr => ((2.0 * best + 47.0).clamp(0.0, 127.0), 1.0),
        _ => ((best + 157.0).clamp(16.0, 113.0), 2.0),
    };
    push(bits, code as usize, 7);
    ranked[1..]
        .iter()
        .for_each(|&(_, level)| push(bits, ((best - level) / step_db).min(15.0) as usize, 4));
}
