//! A gNB's reading of a PUCCH. The channel is taken as constant over each resource block of each hop.

use ferrue_fec::uci;
use ferrue_nr::SUBCARRIERS_PER_RB;
use ferrue_nr::channel::{Pucch, UciBits};

use super::{Layout, MAX_PUCCH_RBS, MAX_WIDTH, PucchSymbol, format_1_symbol};
use crate::uplink::{Error, Receiver, half_pi_axis};
use crate::{Cf32, Grid, MAX_ANTENNAS};

/// What a PUCCH said.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PucchReading {
    /// m_cs of format 0.
    pub cyclic_shift: u8,
    /// The payload of the other formats.
    pub bits: UciBits,
}

/// The received REs times the conjugates of known ones, summed by hop, antenna and RB.
#[derive(Default)]
struct Correlation {
    sums: [[[Cf32; MAX_PUCCH_RBS]; MAX_ANTENNAS]; 2],
    /// The REs in each sum of a hop.
    counts: [usize; 2],
    /// The energy of all those REs.
    total: f32,
}

impl Correlation {
    /// Correlates the REs that are known. In formats 2 to 4 those are the DM-RS. In formats 0 and 1 they are all the
    /// REs, given a guess at the cyclic shift `m_cs` of the one or at the modulation symbol `value` of the other.
    fn new(layout: Layout, grid: &Grid, m_cs: u8, value: Cf32) -> Result<Self, Error> {
        let mut correlation = Self::default();
        let format = layout.pucch.format;
        let mut known = [Cf32::ZERO; MAX_WIDTH];
        let (first, step) = if format == 2 { (1, 3) } else { (0, 1) };
        let known = &mut known[..layout.width() / step];
        let per_rb = SUBCARRIERS_PER_RB / step;
        for symbol in layout.symbols().filter(|symbol| format <= 2 || symbol.is_dmrs) {
            if format == 2 {
                layout.comb_dmrs(symbol, known)
            } else {
                layout.sequence(symbol, m_cs, known)
            }
            let value = if symbol.is_dmrs { Cf32::ONE } else { value };
            correlation.counts[symbol.hop] += per_rb;
            for (antenna, sums) in correlation.sums[symbol.hop]
                .iter_mut()
                .enumerate()
                .take(grid.antennas())
            {
                let received = received_res(layout, grid, antenna, symbol)?[first..]
                    .iter()
                    .step_by(step);
                for (index, (received, known)) in received.zip(&*known).enumerate() {
                    sums[index / per_rb] += received * (known * value).conj();
                    correlation.total += received.norm_sqr();
                }
            }
        }
        Ok(correlation)
    }

    fn channel(&self, hop: usize, antenna: usize, rb: usize) -> Cf32 {
        self.sums[hop][antenna][rb] / self.counts[hop] as f32
    }

    /// The energy that a constant channel explains.
    fn coherent(&self) -> f32 {
        let hops = self.sums.iter().zip(self.counts);
        hops.map(|(sums, count)| sums.iter().flatten().map(Cf32::norm_sqr).sum::<f32>() / count.max(1) as f32)
            .sum()
    }

    /// Whether a PUCCH was sent. The coherent energy must be well above what noise alone gives, and at least half of
    /// all the energy that is not noise, or else it belongs to some other signal.
    fn is_present(&self, layout: Layout, grid: &Grid, noise: f32) -> bool {
        let per_hop = (layout.rbs * grid.antennas()) as f32;
        let sums = per_hop * self.counts.iter().filter(|&&count| count > 0).count() as f32;
        let signal = self.total - noise * per_hop * self.counts.iter().sum::<usize>() as f32;
        self.coherent() > (noise * (sums + 5.0 * sums.sqrt() + 9.0)).max(0.5 * signal)
    }
}

fn received_res<'a>(layout: Layout, grid: &'a Grid, antenna: usize, symbol: PucchSymbol) -> Result<&'a [Cf32], Error> {
    grid.rbs(antenna, symbol.number, symbol.first_crb, layout.rbs)
        .ok_or(Error::OutsideGrid)
}

impl Receiver {
    /// Reads a PUCCH with as many bits as `pucch.bits` has, where the noise has the power `noise` in each RE.
    ///
    /// There is no reading if nothing was sent or the CRC fails.
    pub fn pucch(&mut self, pucch: &Pucch, grid: &Grid, noise: f32) -> Result<Option<PucchReading>, Error> {
        let layout = Layout::new(pucch, grid.numerology())?;
        // Formats 0 and 1 are decoded by trying each cyclic shift or each payload.
        let guesses = match pucch.format {
            0 => SUBCARRIERS_PER_RB as u8,
            1 => 1 << pucch.bits.len().min(2),
            _ => 1,
        };
        let mut best = Correlation::default();
        let mut reading = PucchReading::default();
        for guess in 0..guesses {
            let bits: UciBits = (0..pucch.bits.len()).map(|n| guess >> n.min(7) & 1).collect();
            let value = if pucch.format == 1 {
                format_1_symbol(&bits)?
            } else {
                Cf32::ONE
            };
            let cyclic_shift = if pucch.format == 0 { guess } else { 0 };
            let correlation = Correlation::new(layout, grid, cyclic_shift, value)?;
            if correlation.coherent() > best.coherent() {
                best = correlation;
                reading = PucchReading { cyclic_shift, bits };
            }
        }
        if !best.is_present(layout, grid, noise) {
            return Ok(None);
        }
        if pucch.format < 2 {
            return Ok(Some(reading));
        }
        self.demodulate_pucch(layout, grid, &best, noise)?;
        layout.scrambler().descramble(&mut self.soft);
        Ok(uci::decode(&mut self.polar, &self.soft, layout.qm(), &mut reading.bits).then_some(reading))
    }

    /// Leaves the soft bits of formats 2 to 4 in `soft`.
    fn demodulate_pucch(&mut self, layout: Layout, grid: &Grid, pilots: &Correlation, noise: f32) -> Result<(), Error> {
        self.soft.clear();
        for symbol in layout.symbols().filter(|symbol| !symbol.is_dmrs) {
            let mut combined = [Cf32::ZERO; MAX_WIDTH];
            let mut gains = [noise; MAX_WIDTH];
            let combined = &mut combined[..layout.width()];
            for antenna in 0..grid.antennas().min(MAX_ANTENNAS) {
                for (k, received) in received_res(layout, grid, antenna, symbol)?.iter().enumerate() {
                    let channel = pilots.channel(symbol.hop, antenna, k / SUBCARRIERS_PER_RB);
                    combined[k] += received * channel.conj();
                    gains[k] += channel.norm_sqr();
                }
            }
            if layout.pucch.format == 2 {
                self.soft.extend(
                    combined
                        .chunks_exact(3)
                        .flat_map(|three| [three[0].re, three[0].im, three[2].re, three[2].im]),
                );
                continue;
            }
            // Formats 3 and 4 are equalised, before the transform precoding and the spreading are undone.
            for (value, gain) in combined.iter_mut().zip(gains) {
                *value /= gain.max(f32::MIN_POSITIVE);
            }
            self.idft.run(combined)?;
            for first in 0..layout.data_per_symbol() {
                let copies = (first..layout.width()).step_by(layout.data_per_symbol());
                let value: Cf32 = copies.map(|k| combined[k] * layout.spreading_cover(k).conj()).sum();
                match layout.qm() {
                    1 => self.soft.push((value * half_pi_axis(self.soft.len()).conj()).re),
                    _ => self.soft.extend([value.re, value.im]),
                }
            }
        }
        Ok(())
    }
}
