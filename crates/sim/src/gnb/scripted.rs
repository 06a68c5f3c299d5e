//! Turns the steps of a script into plans, and reports what came of them.

use std::collections::HashMap;
use std::sync::Arc;

use ferrue_nr::channel::{Codeword, Dmrs, DmrsType, Pdcch, Pusch, SequenceHopping, TransformPrecoding};
use ferrue_nr::{Crb, RbSet, Rnti, Slot, SymbolRange};
use ferrue_phy::Grid;
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_stack::mac::{Direction, Writer, lcid};
use rand::Rng;
use sha2::{Digest, Sha256};

use super::cell::Cell;
use super::plan::{Purpose, Sending};
use super::{Gnb, dci, mcs};
use crate::error::{Error, within};
use crate::script::{Block, Dci, Feedback, Occasion, Run, Step};
use crate::statistics::{BlockReport, FeedbackReport, OccasionReport, digits};

/// No block of FR1 is larger.
const MAX_TBS: u32 = 1_700_000;

/// What the script has under way.
#[derive(Default)]
pub(super) struct Progress {
    /// The slot from which the steps count.
    pub origin: Option<Slot>,
    /// The blocks and the soft buffers, by name.
    sent: HashMap<String, Arc<[u8]>>,
    buffers: HashMap<String, SoftBuffer>,
    /// For each report of an uplink block.
    listening: Vec<Listening>,
}

struct Listening {
    name: String,
    occasions_left: usize,
    is_bundled: bool,
    heard: Vec<(Pusch, Grid)>,
}

fn crbs(runs: &[Run<u16>]) -> RbSet {
    runs.iter().fold(RbSet::NONE, |set, &(first, count)| {
        set | RbSet::from_range(first..first.saturating_add(count))
    })
}

impl Occasion {
    fn shape(&self, symbols: &mut SymbolRange, dmrs: &mut Dmrs) -> Result<(), Error> {
        if let Some((start, length)) = self.symbols {
            within(
                "the end of an occasion's symbols",
                u16::from(start) + u16::from(length),
                1..=14,
            )?;
            *symbols = SymbolRange::new(start, length);
        }
        let ports = self.ports.as_deref().unwrap_or(&[0]);
        within("the number of an occasion's ports", ports.len(), 1..=4)?;
        dmrs.ports = ports.iter().copied().collect();
        dmrs.symbols = self
            .dmrs_symbols
            .as_ref()
            .map_or(dmrs.symbols, |symbols| symbols.iter().copied().collect());
        dmrs.kind = if self.dmrs_type2 { DmrsType::Two } else { DmrsType::One };
        dmrs.scrambling_ids = self.dmrs_id.map_or(dmrs.scrambling_ids, |id| [id; 2]);
        dmrs.double = self.dmrs_double;
        dmrs.n_scid = self.n_scid;
        dmrs.groups_without_data = self.cdm_groups.unwrap_or(dmrs.groups_without_data);
        Ok(())
    }
}

impl Block {
    /// The codeword of an occasion. Without a given size, the first occasion's `elements` set it.
    fn codeword(&self, cell: &Cell, occasion: &Occasion, elements: usize, layers: usize) -> Result<Codeword, Error> {
        let mut codeword = mcs::codeword(self.mcs_table, self.mcs)?;
        codeword.qm = self.qm.unwrap_or(codeword.qm);
        codeword.rate_x2048 = self.rate.map_or(codeword.rate_x2048, |rate| (2.0 * rate) as u16);
        within("a block's qm", codeword.qm, 1..=10)?;
        within("a block's rate", codeword.rate_x2048 / 2, 1..=1023)?;
        codeword.layers = layers as u8;
        codeword.rv = occasion.rv;
        codeword.scrambling_id = occasion.scrambling_id.unwrap_or(cell.pci);
        codeword.tbs = self
            .tbs
            .unwrap_or_else(|| mcs::block_size(elements * usize::from(self.tboms_slots.max(1)), &codeword));
        codeword.tbs_lbrm = self.tbs_lbrm;
        within("a block's tbs", codeword.tbs, 0..=MAX_TBS).map(|()| codeword)
    }
}

impl Gnb {
    /// Plans every step at once, so that the gNB's own scheduler keeps clear of them.
    pub(super) fn start_script(&mut self, origin: Slot, rnti: Rnti) -> Result<(), Error> {
        self.script.origin = Some(origin);
        self.statistics.script.origin = Some(origin.0);
        for (index, step) in self.config.script.clone().iter().enumerate() {
            let planned = self.plan_step(origin + step.slot.into(), step, rnti);
            planned.map_err(|error| Error::new(format!("step {} of the script: {error}", index + 1)))?;
        }
        Ok(())
    }

    fn plan_step(&mut self, slot: Slot, step: &Step, c_rnti: Rnti) -> Result<(), Error> {
        if let Some(given) = &step.dci {
            let pdcch = self.scripted_pdcch(slot, given, c_rnti)?;
            let rnti = given.rnti.map_or(c_rnti, Rnti);
            self.plan(slot)
                .pdcch
                .push((pdcch, rnti, dci::pack(&given.fields, given.size.into())));
        }
        step.pdsch
            .iter()
            .try_for_each(|block| self.plan_pdsch(slot, block, c_rnti))?;
        step.pusch
            .iter()
            .try_for_each(|block| self.plan_pusch(slot, block, c_rnti))?;
        for &feedback in &step.pucch {
            let slot = slot + feedback.slot.into();
            let reports = &mut self.statistics.script.pucch;
            reports.push(FeedbackReport {
                slot: slot.0,
                ..FeedbackReport::default()
            });
            let report = reports.len() - 1;
            self.plan(slot).scripted_feedback.push((report, feedback));
        }
        for signal in &step.csi_rs {
            within("a CSI-RS's symbol", signal.symbol, 0..=13)?;
            let csi_rs = self.cell.csi_rs(slot + signal.slot.into(), signal.symbol);
            self.plan(csi_rs.slot).aperiodic_csi_rs.push(csi_rs);
        }
        Ok(())
    }

    fn scripted_pdcch(&self, slot: Slot, dci: &Dci, c_rnti: Rnti) -> Result<Pdcch, Error> {
        let (coreset, id) = match dci.coreset {
            Some(given) => {
                within("the start of a CORESET", given.crbs.0, 0..=self.cell.rbs)?;
                (self.cell.coreset(given.crbs.0, given.crbs.1, given.duration), given.id)
            }
            None if dci.common => (self.cell.common_coreset(), 0),
            None => (self.cell.dedicated_coreset(), 1),
        };
        let level = dci.level.unwrap_or(4);
        let choice = [level, dci.candidate, dci.candidates.unwrap_or(Cell::candidates(level))];
        let mut pdcch = self
            .cell
            .candidate(slot, coreset, (!dci.common).then_some((c_rnti, id)), choice);
        pdcch.first_symbol = dci.symbol;
        Ok(pdcch)
    }

    fn plan_pdsch(&mut self, slot: Slot, block: &Block, c_rnti: Rnti) -> Result<(), Error> {
        let mut first_elements = None;
        let mut bytes = block.name.as_ref().and_then(|name| self.script.sent.get(name)).cloned();
        for occasion in &block.occasions {
            let mut pdsch = self
                .cell
                .pdsch(slot + occasion.slot.into(), block.rnti.map_or(c_rnti, Rnti), 1, false);
            occasion.shape(&mut pdsch.symbols, &mut pdsch.dmrs)?;
            pdsch.vrbs = crbs(&occasion.crbs);
            pdsch.second_beam = crbs(&occasion.second_beam);
            let elements = *first_elements.get_or_insert(mcs::elements(pdsch.vrbs.len(), pdsch.symbols, &pdsch.dmrs));
            let mut codeword = block.codeword(&self.cell, occasion, elements, pdsch.dmrs.ports.len())?;
            let top_qm = block.mcs_table.top_qm().max(codeword.qm);
            codeword
                .tbs_lbrm
                .get_or_insert(mcs::limited_buffer(self.cell.rbs, top_qm, self.cell.antennas));
            pdsch.codewords.push(codeword);
            let block = bytes.take().map_or_else(|| self.fill_block(block, codeword.tbs), Ok)?;
            bytes = Some(block.clone());
            self.plan(pdsch.slot).pdsch.push(Sending {
                pdsch,
                block,
                gain_db: occasion.gain_db,
            });
        }
        let bytes = bytes.ok_or_else(|| Error::new("a PDSCH has no occasions"))?;
        let tbs = 8 * bytes.len() as u32;
        let sha256 = Some(hex::encode(Sha256::digest(&bytes)));
        self.statistics.script.pdsch.push(BlockReport {
            name: block.name.clone(),
            slot: slot.0,
            tbs,
            sha256,
            ..BlockReport::default()
        });
        self.script.sent.extend(block.name.clone().map(|name| (name, bytes)));
        Ok(())
    }

    /// The control elements, then padding of random bytes.
    fn fill_block(&mut self, block: &Block, tbs: u32) -> Result<Arc<[u8]>, Error> {
        let mut bytes: Vec<u8> = (0..tbs / 8).map(|_| self.random.random()).collect();
        let mut writer = Writer::new(Direction::Downlink, &mut bytes);
        if let Some(element) = block
            .mac_ces
            .iter()
            .find(|element| !writer.push(element.lcid, element.elcid, &element.hex))
        {
            return Err(Error::new(format!(
                "the control element with LCID {} has the wrong size",
                element.lcid
            )));
        }
        let room = writer.room();
        bytes
            .iter_mut()
            .rev()
            .take(room)
            .next_back()
            .into_iter()
            .for_each(|subheader| *subheader = lcid::PADDING);
        Ok(bytes.into())
    }

    fn plan_pusch(&mut self, slot: Slot, block: &Block, c_rnti: Rnti) -> Result<(), Error> {
        let mut first_elements = None;
        let mut tbs = 0;
        let report = self.script.listening.len();
        for occasion in &block.occasions {
            let mut pusch = self
                .cell
                .pusch(slot + occasion.slot.into(), block.rnti.map_or(c_rnti, Rnti), 1, false);
            occasion.shape(&mut pusch.symbols, &mut pusch.dmrs)?;
            pusch.prbs = crbs(&occasion.crbs);
            pusch.second_hop = occasion.second_hop.as_ref().map(|hop| (hop.symbol, crbs(&hop.crbs)));
            let elements = *first_elements.get_or_insert(mcs::elements(pusch.prbs.len(), pusch.symbols, &pusch.dmrs));
            pusch.codeword = block.codeword(&self.cell, occasion, elements, pusch.dmrs.ports.len())?;
            let precoding = TransformPrecoding {
                id: pusch.dmrs.scrambling_ids[0],
                hopping: SequenceHopping::Neither,
            };
            pusch.transform_precoding = block.transform_precoding.then_some(precoding);
            pusch.tboms_slots = block.tboms_slots;
            pusch.tboms_slot = occasion.tboms_slot;
            pusch.nominal_symbols = block.nominal_symbols;
            for (index, field) in [
                &mut pusch.uci.harq_ack,
                &mut pusch.uci.csi_part1,
                &mut pusch.uci.csi_part2,
            ]
            .into_iter()
            .enumerate()
            {
                field.bits = std::iter::repeat_n(0, occasion.uci[index].into()).collect();
                field.beta = occasion.betas.map_or(field.beta, |betas| betas[index]);
            }
            tbs = pusch.codeword.tbs;
            self.plan(pusch.slot).pusch.push((pusch, Purpose::Script { report }));
        }
        let name = block.name.clone().unwrap_or_else(|| format!("\0{report}"));
        self.script.listening.push(Listening {
            name,
            occasions_left: block.occasions.len(),
            is_bundled: block.bundled,
            heard: Vec::new(),
        });
        self.statistics.script.pusch.push(BlockReport {
            name: block.name.clone(),
            slot: slot.0,
            tbs,
            ..BlockReport::default()
        });
        Ok(())
    }

    /// Decodes an occasion at once, or those of a bundled block when the last has come.
    pub(super) fn hear_scripted_pusch(&mut self, pusch: &Pusch, report: usize) -> Result<(), Error> {
        let listening = &mut self.script.listening[report];
        let report = &mut self.statistics.script.pusch[report];
        let (power_db, heard) = self.ear.power(pusch);
        report.occasions.push(OccasionReport {
            slot: pusch.slot.0,
            power_db,
            heard,
            ..OccasionReport::default()
        });
        listening.heard.push((pusch.clone(), self.ear.grid.clone()));
        listening.occasions_left -= 1;
        if listening.is_bundled && listening.occasions_left > 0 {
            return Ok(());
        }
        let buffer = self
            .script
            .buffers
            .entry(listening.name.clone())
            .or_insert_with(|| SoftBuffer::new(pusch.codeword.tbs));
        let was_decoded = buffer.block().is_some();
        let all = std::mem::take(&mut listening.heard);
        let first = report.occasions.len() - all.len();
        for ((pusch, grid), occasion) in all.iter().zip(&mut report.occasions[first..]) {
            let is_alike =
                |other: &Pusch| other.slot != pusch.slot && (other.prbs, other.symbols) == (pusch.prbs, pusch.symbols);
            let bundled: Vec<_> = all
                .iter()
                .filter(|(other, _)| is_alike(other))
                .map(|(other, grid)| (other, grid))
                .collect();
            let reading = self.ear.pusch(pusch, Some(grid), &bundled, buffer)?;
            occasion.snr_db = reading.snr_db;
            occasion.decoded = buffer.block().is_some();
            occasion.uci = reading.uci.map(|bits| bits.map(|bits| digits(&bits)));
        }
        report.sha256 = buffer.block().map(|block| hex::encode(Sha256::digest(block)));
        if let Some((ue, block)) = self.ue.as_mut().zip(buffer.block()).filter(|_| !was_decoded) {
            ue.receive(block, self.now, &mut self.sink, &mut self.statistics);
        }
        Ok(())
    }

    pub(super) fn hear_scripted_pucch(&mut self, slot: Slot, feedback: Feedback, report: usize) {
        let rnti = self.ue.as_ref().map_or(Rnti(0), |ue| ue.rnti);
        let uci = self.cell.read_uci(slot, rnti, feedback.ack.into(), |mut pucch| {
            pucch.first_crb = feedback.crb.map_or(pucch.first_crb, Crb);
            self.ear.pucch(&pucch)
        });
        let (ack, request, csi) = uci.map_or((None, false, None), |uci| {
            (Some(digits(&uci.acks)), uci.request, Some(digits(&uci.csi)))
        });
        self.statistics.script.pucch[report] = FeedbackReport {
            slot: slot.0,
            ack,
            request,
            csi,
        };
    }
}
