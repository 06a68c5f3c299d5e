//! The modulation, the code rate and the size of a TB (TS 38.214 6.1.4).

use ferrue_nr::RntiKind;
use ferrue_nr::config::McsTableName;

use super::allocation::{GrantSource, PuschAllocation};
use super::request::{Placement, PuschRequest};
use crate::dci::Format;
use crate::mcs::McsTable;
use crate::tbs::{TbSize, elements, limited_buffer_size, transport_block_size};
use crate::trace::{Rejection, Trace, explain, require};

/// What the MCS field holds with Msg3 repetition.
pub(super) struct Msg3Codepoints {
    /// An entry of `numberOfMsg3-RepetitionsList`.
    pub repetitions: usize,
    /// An entry of `mcs-Msg3-Repetitions`.
    mcs: usize,
}

impl PuschRequest<'_> {
    /// TS 38.214 6.1.4.1: the table, and why.
    fn mcs_table(&self) -> (McsTable, &'static str) {
        use McsTableName::{Qam64, Qam64LowSe, Qam256};
        let config = self.config();
        let precoded = self.transform_precoding();
        let dedicated = if precoded {
            self.by_format(
                config.mcs_table_transform_precoder,
                config.mcs_table_transform_precoder_0_2,
            )
        } else {
            self.by_format(config.mcs_table, config.mcs_table_0_2)
        };
        let configured = self.configured.map(|grant| {
            if precoded {
                grant.mcs_table_transform_precoder
            } else {
                grant.mcs_table
            }
        });
        let low_se_allowed = self.ctx.config.physical.mcs_c_rnti.is_none() && !self.delivery.common_search_space;
        let (name, why) = match (self.delivery.kind, dedicated) {
            _ if self.is_msg3() => (Qam64, "it is for random access"),
            (RntiKind::McsC, _) => (Qam64LowSe, "the DCI has the MCS-C-RNTI"),
            (RntiKind::Cs, _) => (configured.unwrap_or(Qam64), "the configured grant selects it"),
            (_, Qam256) if !self.is_fallback() => (Qam256, "pusch-Config selects it for this format"),
            (_, Qam64LowSe) if low_se_allowed => (Qam64LowSe, "pusch-Config selects it, and there is no MCS-C-RNTI"),
            _ => (Qam64, "no other table applies to this format and search space"),
        };
        let half_pi_bpsk = config.pi2_bpsk && !self.is_msg3();
        let table = match (name, precoded) {
            (Qam256, _) => McsTable::Qam256,
            (Qam64LowSe, false) => McsTable::Qam64LowSe,
            (Qam64LowSe, true) => McsTable::PrecodedLowSe { half_pi_bpsk },
            (_, false) => McsTable::Qam64,
            (_, true) => McsTable::Precoded { half_pi_bpsk },
        };
        (table, why)
    }

    /// The two codepoints of the MCS field, if this is a Msg3 and the UE has asked for its repetition.
    pub(super) fn msg3_codepoints(&self) -> Option<Msg3Codepoints> {
        // The field has four bits in a RAR and five in a DCI. The top two are for the repetitions.
        let mcs_bits = if self.delivery.source == GrantSource::Rar { 2 } else { 3 };
        let field = self.dci.mcs as usize;
        (self.is_msg3() && self.delivery.msg3_repetition).then(|| Msg3Codepoints {
            repetitions: field >> mcs_bits & 3,
            mcs: field % (1 << mcs_bits),
        })
    }

    /// Sets the MCS and the codeword of an allocation whose PRBs and DM-RS are known.
    pub(super) fn set_codeword(
        &self,
        placement: Placement,
        layers: u8,
        allocation: &mut PuschAllocation,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let (table, why) = self.mcs_table();
        let index = match self.msg3_codepoints() {
            Some(codepoints) => {
                let missing = Rejection::new("38.214 6.1.4.1", "mcs-Msg3-Repetitions has no such entry");
                *self
                    .ctx
                    .bwp
                    .common
                    .msg3_repetition_mcs
                    .get(codepoints.mcs)
                    .ok_or(missing)?
            }
            None => self.dci.mcs as u8,
        };
        allocation.mcs = index % 32;
        let mcs = table.row(allocation.mcs.into());
        explain!(
            trace,
            "38.214 6.1.4.1",
            "MCS {} of {table}, since {why}: Qm = {}",
            allocation.mcs,
            mcs.qm
        );
        let overhead = if self.is_msg3() {
            0
        } else {
            self.ctx.pusch_serving_cell().overhead
        };
        let tb = match mcs.rate_x2048 {
            Some(rate_x2048) if placement.csi_alone => TbSize { tbs: 0, rate_x2048 },
            Some(rate_x2048) => {
                let elements = allocation.elements(placement.entry.symbols.length, overhead);
                let tbs = transport_block_size(elements, mcs.qm * layers, rate_x2048, 0);
                let rate = f32::from(rate_x2048) / 2.0;
                explain!(
                    trace,
                    "38.214 6.1.4.2",
                    "{elements} elements at R = {rate}/1024 on {layers} layer(s): {tbs} bits"
                );
                trace.expect(
                    elements > 0,
                    "38.214 6.1.4.2",
                    "the DM-RS and the overhead leave no element for data",
                )?;
                // TS 38.212 6.2.2: a retransmission keeps the rate of the first, which has chosen the LDPC base graph.
                placement
                    .earlier
                    .filter(|earlier| earlier.tbs == tbs)
                    .unwrap_or(TbSize { tbs, rate_x2048 })
            }
            None => {
                let unknown = Rejection::new(
                    "38.214 6.1.4.2",
                    "a reserved MCS needs an earlier transmission of the block",
                );
                let earlier = placement.earlier.filter(|_| !placement.csi_alone).ok_or(unknown)?;
                explain!(
                    trace,
                    "38.214 6.1.4.2",
                    "the MCS is reserved: the block keeps its {} bits",
                    earlier.tbs
                );
                earlier
            }
        };
        // A rate of 1/4 or less takes LDPC base graph 2, whose code blocks are smaller.
        let one_code_block = tb.tbs <= if tb.rate_x2048 <= 512 { 3824 } else { 8424 };
        let fits = allocation.shape.tboms_slots <= 1 || one_code_block;
        require(
            fits,
            "38.212 6.2.3",
            "a block over multiple slots must be a single code block",
        )?;
        allocation.rate_x2048 = mcs.rate_x2048;
        allocation.new_data = placement.earlier != Some(tb);
        let codeword = &mut allocation.codeword;
        codeword.tbs = tb.tbs;
        codeword.rate_x2048 = tb.rate_x2048;
        codeword.qm = mcs.qm;
        codeword.layers = layers;
        codeword.tbs_lbrm = self.limited_buffer();
        codeword.scrambling_id = self.scrambling_id();
        Ok(())
    }

    /// TS 38.211 6.3.1.1: n_ID. Msg3 and format 0_0 in a CSS take the PCI, whatever is configured.
    fn scrambling_id(&self) -> u16 {
        let common = self.is_msg3() || self.dci.format == Format::F0_0 && self.delivery.common_search_space;
        self.config()
            .scrambling_id
            .filter(|_| !common)
            .unwrap_or(self.ctx.pci())
    }

    /// TS 38.212 5.4.2.1 and 6.2.5: TBS_LBRM, if `rateMatching` asks for it. It takes the maxima over all BWPs.
    fn limited_buffer(&self) -> Option<u32> {
        let serving = self.ctx.pusch_serving_cell();
        if !serving.limited_buffer || self.is_msg3() {
            return None;
        }
        let mut size = 0;
        let mut rank = 1;
        let mut qam256 = false;
        for bwp in self.ctx.bwps() {
            let dedicated = bwp.dedicated.into_iter();
            let grants = dedicated.clone().flat_map(|dedicated| &dedicated.configured_grants);
            let pusch = dedicated.filter_map(|dedicated| dedicated.pusch.as_ref());
            let of_grants = grants.flat_map(|grant| [grant.mcs_table, grant.mcs_table_transform_precoder]);
            let tables = pusch
                .clone()
                .flat_map(|pusch| [pusch.mcs_table, pusch.mcs_table_transform_precoder]);
            qam256 |= tables.chain(of_grants).any(|table| table == McsTableName::Qam256);
            size = size.max(bwp.size);
            rank = pusch.fold(rank, |rank, pusch| pusch.max_rank.max(rank));
        }
        Some(limited_buffer_size(
            size,
            if qam256 { 8 } else { 6 },
            serving.max_layers.unwrap_or(rank).min(4),
        ))
    }
}

impl PuschAllocation {
    pub(in crate::uplink) fn tb_size(&self) -> TbSize {
        TbSize {
            tbs: self.codeword.tbs,
            rate_x2048: self.codeword.rate_x2048,
        }
    }

    /// TS 38.214 6.1.4.2: N_RE, when a nominal occasion has `length` symbols.
    pub(in crate::uplink) fn elements(&self, length: u8, overhead: u8) -> u32 {
        let shape = &self.shape;
        let per_symbol = shape.dmrs.kind.subcarriers(shape.dmrs.groups_without_data).count_ones();
        let unusable = per_symbol * u32::from(shape.dmrs_symbols) + u32::from(overhead);
        elements(shape.prbs.len(), length, unusable) * u32::from(shape.tboms_slots.max(1))
    }
}
