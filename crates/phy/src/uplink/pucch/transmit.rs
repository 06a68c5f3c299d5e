//! From control bits to resource elements.

use ferrue_fec::uci;
use ferrue_nr::channel::Pucch;

use super::{Layout, MAX_WIDTH, single_symbol};
use crate::uplink::{Error, Transmitter, scramble};
use crate::{Cf32, Grid, modulation};

impl Transmitter {
    /// Adds a PUCCH to the first antenna of `grid`.
    pub fn pucch(&mut self, pucch: &Pucch, amplitude: f32, grid: &mut Grid) -> Result<(), Error> {
        self.pucch_with(pucch, &pucch.bits, amplitude, grid)
    }

    pub(in crate::uplink) fn pucch_with(
        &mut self,
        pucch: &Pucch,
        payload: &[u8],
        amplitude: f32,
        grid: &mut Grid,
    ) -> Result<(), Error> {
        let layout = Layout::new(pucch, grid.numerology())?;
        let qm = usize::from(layout.qm());
        let per_row = layout.data_per_row();
        let data = &mut self.elements[..layout.data_symbols()];
        if pucch.format >= 2 {
            let bits = &mut self.bits[..data.len() * qm];
            uci::encode(payload, layout.qm(), bits)?;
            scramble(layout.scrambler(), bits);
            modulation::map(bits, layout.qm(), data);
        }
        let mut data_rows = data.chunks_exact(per_row);
        let elements = &mut [Cf32::ZERO; MAX_WIDTH][..layout.width()];
        for row in layout.rows() {
            if pucch.format < 2 || row.is_dmrs {
                layout.sequence(row, if pucch.format == 0 { pucch.cyclic_shift } else { 0 }, elements);
                let symbol = if pucch.format == 1 && !row.is_dmrs {
                    single_symbol(payload)?
                } else {
                    Cf32::ONE
                };
                elements.iter_mut().for_each(|element| *element *= symbol);
            } else if let Some(data) = data_rows.next() {
                if pucch.format == 2 {
                    let pilots = &mut [Cf32::ZERO; MAX_WIDTH / 3][..per_row / 2];
                    layout.comb_dmrs(row, pilots);
                    let triples = data
                        .chunks_exact(2)
                        .zip(&*pilots)
                        .map(|(pair, &pilot)| [pair[0], pilot, pair[1]]);
                    elements
                        .as_chunks_mut()
                        .0
                        .iter_mut()
                        .zip(triples)
                        .for_each(|(out, triple)| *out = triple);
                } else {
                    elements
                        .iter_mut()
                        .enumerate()
                        .for_each(|(k, out)| *out = data[k % per_row] * layout.block_cover(k));
                    self.dft.run(elements)?;
                }
            }
            let out = grid
                .rbs_mut(0, row.symbol, row.first_crb, layout.rbs)
                .ok_or(Error::OutsideGrid)?;
            out.iter_mut()
                .zip(&*elements)
                .for_each(|(out, element)| *out += element * amplitude);
        }
        Ok(())
    }
}
