//! From a transport block and control bits to resource elements.

use std::f32::consts::FRAC_1_SQRT_2;

use ferrue_fec::cpu::Level;
use ferrue_fec::uci;
use ferrue_nr::SUBCARRIERS_PER_RB;
use ferrue_nr::channel::{Pusch, UciBits};

use super::{Layout, Sizes, Stream};
use crate::dmrs;
use crate::uplink::{Error, MAX_LAYERS, Transmitter, scramble};
use crate::{ALL_SUBCARRIERS, Cf32, Grid, modulation};

/// The factor from each layer to each antenna.
type Precoder = [[Cf32; MAX_LAYERS]; 2];

impl Transmitter {
    /// Adds a PUSCH that carries the transport block `tb`, which is empty if it has only control information.
    pub fn pusch(&mut self, pusch: &Pusch, tb: &[u8], amplitude: f32, grid: &mut Grid) -> Result<(), Error> {
        let layout = Layout::new(pusch)?;
        let precoder = precoder(pusch)?.map(|row| row.map(|factor| factor * amplitude));
        scramble(layout.scrambler(), self.codeword(layout, tb, &layout.payloads())?);
        let qm = usize::from(pusch.codeword.qm);
        let layers = usize::from(pusch.codeword.layers);
        for symbol in pusch.symbols.iter() {
            let range = layout.data_res_of(symbol);
            let res = &mut self.res[..range.len() * layers];
            modulation::map(&self.bits[range.start * layers * qm..], pusch.codeword.qm, res);
            if pusch.transform_precoding.is_some() && !res.is_empty() {
                self.dft.run(res)?;
            }
            for (layer, antenna, factor) in paths(&precoder, layers).filter(|_| !range.is_empty()) {
                let subcarriers = layout.data_subcarriers(symbol);
                let scaled = |value: &Cf32| value * factor;
                // A single layer has its own call, so that its loop has no stride and vectorises.
                match layers {
                    1 => add(grid, antenna, layout, symbol, subcarriers, res.iter(), scaled),
                    _ => add(
                        grid,
                        antenna,
                        layout,
                        symbol,
                        subcarriers,
                        res[layer..].iter().step_by(layers),
                        scaled,
                    ),
                }?;
            }
        }
        for hop in layout.hops() {
            let pattern = layout.pattern(hop)?;
            for (index, &symbol) in pattern.symbols.iter().enumerate() {
                for (layer, antenna, factor) in paths(&precoder, layers) {
                    let port = pattern.ports[layer];
                    let factor = factor * pattern.amplitude;
                    let pilots = layout.pilots(grid.numerology(), symbol, port.group, &mut self.res);
                    let values = pilots
                        .iter()
                        .enumerate()
                        .map(|(m, r)| r * factor * port.sign(m, pattern.is_second(index)));
                    let comb = (0..dmrs::pilots_per_rb(pattern.kind))
                        .map(|m| 1 << dmrs::subcarrier(pattern.kind, port.group, m));
                    add(grid, antenna, layout, symbol, comb.sum(), values, |value| value)?;
                }
            }
        }
        Ok(())
    }

    /// The multiplexed codeword g of TS 38.212 6.2.7, before scrambling.
    pub(in crate::uplink) fn codeword(
        &mut self,
        layout: Layout,
        tb: &[u8],
        payloads: &[UciBits; 3],
    ) -> Result<&mut [u8], Error> {
        let codeword = &layout.pusch.codeword;
        let per_re = layout.bits_per_re();
        let bits = &mut self.bits[..layout.data_res() * per_re];
        if payloads.iter().all(UciBits::is_empty) {
            self.encoder.encode(&layout.coding(), tb, bits)?;
            return Ok(bits);
        }
        self.multiplex
            .plan(layout, Sizes::new(layout, payloads.each_ref().map(UciBits::len))?)?;
        let [ack, csi1, csi2] = payloads;
        // HARQ-ACK comes last, since it may overwrite data and CSI part 2.
        for (stream, payload) in [
            (Stream::Data, tb),
            (Stream::Csi1, csi1),
            (Stream::Csi2, csi2),
            (Stream::Ack, ack),
        ] {
            let coded = &mut self.stream[..self.multiplex.count(stream) * per_re];
            match stream {
                Stream::Data if codeword.tbs == 0 || coded.is_empty() => coded.fill(0),
                Stream::Data => self.encoder.encode(&layout.coding(), payload, coded)?,
                _ => uci::encode(payload, codeword.qm, coded)?,
            }
            let mut rest = &*coded;
            for run in self.multiplex.runs(stream, per_re) {
                let (now, later) = rest.split_at(run.len());
                bits[run].copy_from_slice(now);
                rest = later;
            }
        }
        Ok(bits)
    }
}

/// The matrix W of the PUSCH's TPMI (TS 38.211 tables 6.3.1.5-1 and 6.3.1.5-4), or the identity if it has none.
fn precoder(pusch: &Pusch) -> Result<Precoder, Error> {
    let zero = Cf32::ZERO;
    let one = Cf32::ONE;
    let j = Cf32::I;
    let (matrix, scale) = match (pusch.codeword.layers, pusch.tpmi.map(usize::from)) {
        (_, None) => ([[one, zero], [zero, one]], 1.0),
        (1, Some(1)) => ([[zero; 2], [one, zero]], FRAC_1_SQRT_2),
        (1, Some(tpmi @ 0..6)) => (
            [[one, zero], [[zero, zero, one, -one, j, -j][tpmi], zero]],
            FRAC_1_SQRT_2,
        ),
        (2, Some(0)) => ([[one, zero], [zero, one]], FRAC_1_SQRT_2),
        (2, Some(1)) => ([[one, one], [one, -one]], 0.5),
        (2, Some(2)) => ([[one, one], [j, -j]], 0.5),
        _ => return Err(Error::Invalid("two antenna ports have no such TPMI")),
    };
    Ok(matrix.map(|row| row.map(|factor| factor * scale)))
}

/// Each layer and antenna that the precoder joins, with its factor.
fn paths(precoder: &Precoder, layers: usize) -> impl Iterator<Item = (usize, usize, Cf32)> {
    let all = (0..layers).flat_map(|layer| {
        precoder
            .iter()
            .enumerate()
            .map(move |(antenna, row)| (layer, antenna, row[layer]))
    });
    all.filter(|&(.., factor)| factor != Cf32::ZERO)
}

/// Adds `value_of` each of `values` to the REs of `symbol`. `subcarriers` has a bit for each subcarrier of an RB that
/// takes one.
fn add<T>(
    grid: &mut Grid,
    antenna: usize,
    layout: Layout,
    symbol: u8,
    subcarriers: u16,
    mut values: impl Iterator<Item = T> + Clone,
    value_of: impl Fn(T) -> Cf32,
) -> Result<(), Error> {
    for (first, count) in layout.rb_runs(symbol) {
        let row = grid.rbs_mut(antenna, symbol, first, count).ok_or(Error::OutsideGrid)?;
        if subcarriers == ALL_SUBCARRIERS {
            // A borrowed iterator would keep this loop from being vectorised.
            Level::best().vectorise(
                #[inline(always)]
                || {
                    row.iter_mut()
                        .zip(values.clone())
                        .for_each(|(out, value)| *out += value_of(value))
                },
            );
            values.nth(row.len().saturating_sub(1));
            continue;
        }
        for rb in row.chunks_exact_mut(SUBCARRIERS_PER_RB) {
            let chosen = rb.iter_mut().enumerate().filter(|(k, _)| subcarriers >> k & 1 == 1);
            chosen
                .zip(&mut values)
                .for_each(|((_, out), value)| *out += value_of(value));
        }
    }
    Ok(())
}
