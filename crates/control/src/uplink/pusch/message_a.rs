//! The PUSCH occasions of two-step random access (TS 38.213 8.1A).

use ferrue_nr::channel::DmrsType;
use ferrue_nr::config::{MappingType, MsgAConfigCommon, MsgAPuschResource};
use ferrue_nr::{RbSet, Rnti, RntiKind, Slot, SymbolRange};

use super::allocation::{GrantSource, PuschAllocation, PuschOccasion};
use super::dmrs::{DmrsPositions, Ports};
use super::frequency::{is_dft_size, msg3_hop_offset};
use super::request::{dmrs, low_papr_sequence};
use super::time::{TdraEntry, TdraTable};
use crate::mcs::McsTable;
use crate::riv_sliv::sliv_symbols;
use crate::tbs::transport_block_size;
use crate::uplink::context::UplinkContext;

/// One PUSCH occasion with one of its DM-RS resources.
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) struct MsgAResource {
    pub slot: Slot,
    pub symbols: SymbolRange,
    pub first_prb: u16,
    pub prbs: u16,
    port: u8,
    sequence: u8,
}

/// The MsgA PUSCH configuration of preamble group A.
#[derive(Clone, Copy)]
pub(in crate::uplink) struct MsgAPusch<'a> {
    ctx: &'a UplinkContext<'a>,
    common: &'a MsgAConfigCommon,
    config: &'a MsgAPuschResource,
    entry: TdraEntry,
}

impl<'a> MsgAPusch<'a> {
    pub(in crate::uplink) fn new(ctx: &'a UplinkContext<'a>) -> Option<Self> {
        let common = ctx.bwp.common.msg_a.as_ref()?;
        let of_initial = || ctx.initial.common.msg_a.as_ref()?.pusch_group_a.as_ref();
        let config = common.pusch_group_a.as_ref().or_else(of_initial)?;
        // The SLIV is used, except in an initial BWP that has a TDRA row configured.
        let sliv = config
            .sliv
            .filter(|_| ctx.bwp.id != 0 || config.time_allocation.is_none());
        let entry = match (sliv, config.time_allocation) {
            (Some(sliv), _) => TdraEntry::plain(0, config.mapping == MappingType::B, sliv_symbols(sliv)?),
            (None, row) => {
                TdraTable::common(&ctx.bwp.common.pusch.time_domain).row(row?.checked_sub(1)?.into(), ctx.bwp.clock)?[0]
            }
        };
        entry.is_valid(false, ctx.bwp.clock).then_some(Self {
            ctx,
            common,
            config,
            entry,
        })
    }

    /// The DM-RS ports of a PUSCH occasion, in ascending order. Port p is in CDM group p / 2 mod 2.
    fn ports(self) -> impl Iterator<Item = u8> + Clone {
        let per_group = self
            .config
            .ports
            .map_or(4, |ports| 1 + ports.min(1))
            .min(2 * self.config.dmrs_max_length.clamp(1, 2));
        let in_group = move |port: &u8| self.config.cdm_group.is_none_or(|group| group == port / 2 % 2);
        (0..8)
            .filter(move |port| port % 2 + port / 4 * 2 < per_group)
            .filter(in_group)
    }

    /// The resources that belong to the PRACH slot which begins in `slot`, valid or not, in the order of their mapping.
    pub(in crate::uplink) fn resources(self, slot: Slot) -> impl Iterator<Item = MsgAResource> {
        let config = self.config;
        let SymbolRange { start, length } = self.entry.symbols;
        let slots = (0..config.slots.min(4)).map(move |later| slot + u64::from(config.time_offset) + u64::from(later));
        let starts = (start..=self.ctx.bwp.clock.symbols_per_slot() - length)
            .step_by(usize::from(length) + usize::from(config.guard_symbols));
        let times = slots.flat_map(move |slot| {
            starts
                .clone()
                .take(config.occasions_per_slot.into())
                .map(move |start| (slot, start))
        });
        let sequences = (0..config.dmrs_sequences.clamp(1, 2))
            .flat_map(move |sequence| self.ports().map(move |port| (port, sequence)));
        let prbs = u16::from(config.prbs);
        let firsts = (0..u16::from(config.fdm.min(8)))
            .map(move |n| config.frequency_start.min(275) + n * (prbs + u16::from(config.guard_prbs)));
        // The order is frequency first, then DM-RS port and sequence, and then time.
        times.flat_map(move |(slot, start)| {
            let symbols = SymbolRange::new(start, length);
            let firsts = firsts.clone();
            sequences.clone().flat_map(move |(port, sequence)| {
                firsts.clone().map(move |first_prb| MsgAResource {
                    slot,
                    symbols,
                    first_prb,
                    prbs,
                    port,
                    sequence,
                })
            })
        })
    }

    /// The PUSCH that follows `preamble` on a resource. A guard period between two hops is not supported.
    pub(in crate::uplink) fn allocate(
        self,
        resource: MsgAResource,
        ra_rnti: Rnti,
        preamble: u8,
    ) -> Option<PuschAllocation> {
        let ctx = self.ctx;
        let config = self.config;
        let size = self.ctx.bwp.size;
        let precoded = self
            .common
            .transform_precoder
            .or(ctx.rach().map(|rach| rach.msg3_transform_precoder))
            == Some(true);
        let mut allocation = PuschAllocation {
            source: GrantSource::MsgA,
            rnti: ra_rnti,
            kind: RntiKind::Ra,
            ..Default::default()
        };
        let rbs = |first: u16| (first + resource.prbs <= size).then(|| RbSet::from_range(first..first + resource.prbs));
        let shape = &mut allocation.shape;
        shape.origin = ctx.bwp.start;
        shape.prbs = rbs(resource.first_prb)?;
        shape.msga_preamble = Some(preamble);
        if config.intra_slot_hopping {
            let offset =
                msg3_hop_offset(size, config.hopping_bits.value() as u32).filter(|_| config.guard_symbols == 0)?;
            shape.hop_prbs = rbs((resource.first_prb + offset) % size)?;
        }
        let groups_without_data = if resource.symbols.length <= 2 && !precoded && config.cdm_group == Some(0) {
            1
        } else {
            2
        };
        let double = config.dmrs_max_length == 2;
        shape.dmrs = dmrs(
            DmrsType::One,
            Ports {
                groups_without_data,
                set: 1 << resource.port,
                double,
            },
        );
        shape.dmrs.scrambling_ids =
            [config.dmrs_scrambling_id0, config.dmrs_scrambling_id1].map(|id| id.unwrap_or(ctx.pci()));
        shape.dmrs.n_scid = resource.sequence == 1;
        shape.positions = DmrsPositions {
            type_a: (!self.entry.type_b).then(|| ctx.dmrs_type_a_position()),
            additional: config.dmrs_additional_position,
            double,
            intra_slot_hopping: config.intra_slot_hopping,
        };
        shape.dmrs_symbols = shape.positions.of(resource.symbols)?.len() as u8;
        shape.transform_precoding = precoded.then(|| low_papr_sequence(ctx, None));
        let table = if precoded {
            McsTable::Precoded { half_pi_bpsk: false }
        } else {
            McsTable::Qam64
        };
        let mcs = table.row(config.mcs.into());
        let tbs = transport_block_size(
            allocation.elements(resource.symbols.length, 0),
            mcs.qm,
            mcs.rate_x2048?,
            0,
        );
        allocation.mcs = config.mcs;
        allocation.rate_x2048 = mcs.rate_x2048;
        allocation.new_data = true;
        let codeword = &mut allocation.codeword;
        codeword.tbs = tbs;
        codeword.qm = mcs.qm;
        codeword.rate_x2048 = mcs.rate_x2048?;
        codeword.layers = 1;
        codeword.scrambling_id = self.common.scrambling_id.unwrap_or(ctx.pci());
        let slot = resource.slot;
        let symbols = resource.symbols;
        allocation.occasions.push(PuschOccasion {
            slot,
            symbols,
            may_start: true,
            ..PuschOccasion::default()
        });
        (resource.prbs > 0 && (!precoded || is_dft_size(resource.prbs.into()))).then_some(allocation)
    }

    /// `msgA-Alpha`, and the power above that of the preamble in dB.
    pub(in crate::uplink) fn power(self) -> (Option<f32>, f32) {
        let delta = self
            .common
            .delta_preamble
            .unwrap_or(self.ctx.bwp.common.pusch.msg3_delta_preamble);
        (self.config.alpha, 2.0 * f32::from(delta))
    }
}
