//! From control bits to resource elements.

use ferrue_fec::uci;
use ferrue_nr::channel::Pucch;

use super::{Layout, MAX_WIDTH, format_1_symbol};
use crate::uplink::{Error, Transmitter, scramble};
use crate::{Cf32, Grid, modulation};

impl Transmitter {
    /// Adds a PUCCH to the first antenna of `grid`.
    pub fn pucch(&mut self, pucch: &Pucch, amplitude: f32, grid: &mut Grid) -> Result<(), Error> {
        self.pucch_with(pucch, &pucch.bits, amplitude, grid)
    }

    /// As [`pucch`](Self::pucch), with a payload that may be longer than `pucch.bits` can hold.
    pub(in crate::uplink) fn pucch_with(
        &mut self,
        pucch: &Pucch,
        payload: &[u8],
        amplitude: f32,
        grid: &mut Grid,
    ) -> Result<(), Error> {
        let layout = Layout::new(pucch, grid.numerology())?;
        let qm = usize::from(layout.qm());
        let per_symbol = layout.data_per_symbol();
        let data = &mut self.res[..layout.data_symbols()];
        if pucch.format >= 2 {
            let bits = &mut self.bits[..data.len() * qm];
            uci::encode(payload, layout.qm(), bits)?;
            scramble(layout.scrambler(), bits);
            modulation::map(bits, layout.qm(), data);
        }
        let mut data_by_symbol = data.chunks_exact(per_symbol);
        let res = &mut [Cf32::ZERO; MAX_WIDTH][..layout.width()];
        for symbol in layout.symbols() {
            if pucch.format < 2 || symbol.is_dmrs {
                // Format 0 has its information in the cyclic shift, and format 1 in a factor on the symbols that are
                // not DM-RS.
                layout.sequence(symbol, if pucch.format == 0 { pucch.cyclic_shift } else { 0 }, res);
                let factor = if pucch.format == 1 && !symbol.is_dmrs {
                    format_1_symbol(payload)?
                } else {
                    Cf32::ONE
                };
                for re in res.iter_mut() {
                    *re *= factor;
                }
            } else if let Some(data) = data_by_symbol.next() {
                if pucch.format == 2 {
                    // The DM-RS lies between each two data REs (6.4.1.3.2.2).
                    let pilots = &mut [Cf32::ZERO; MAX_WIDTH / 3][..per_symbol / 2];
                    layout.comb_dmrs(symbol, pilots);
                    let triples = data
                        .chunks_exact(2)
                        .zip(&*pilots)
                        .map(|(pair, &pilot)| [pair[0], pilot, pair[1]]);
                    for (out, triple) in res.as_chunks_mut().0.iter_mut().zip(triples) {
                        *out = triple;
                    }
                } else {
                    // Formats 3 and 4 are spread (6.3.2.6.3) and transform precoded (6.3.2.6.4).
                    for (k, out) in res.iter_mut().enumerate() {
                        *out = data[k % per_symbol] * layout.spreading_cover(k);
                    }
                    self.dft.run(res)?;
                }
            }
            let out = grid
                .rbs_mut(0, symbol.number, symbol.first_crb, layout.rbs)
                .ok_or(Error::OutsideGrid)?;
            for (out, re) in out.iter_mut().zip(&*res) {
                *out += re * amplitude;
            }
        }
        Ok(())
    }
}
