//! A gNB's reading of a PUSCH.

use std::f32::consts::{SQRT_2, TAU};

use ferrue_fec::transport::{SoftBits, SoftBuffer};
use ferrue_fec::uci;
use ferrue_nr::channel::{Pusch, UciBits};
use ferrue_nr::{MAX_RBS, SUBCARRIERS_PER_RB, SymbolRange};

use super::{Layout, Part, Sizes};
use crate::dmrs::{self, Pattern};
use crate::equaliser::Layer;
use crate::uplink::dft::Dft;
use crate::uplink::{Error, MAX_WIDTH, Receiver, half_pi_axis, require};
use crate::{Cf32, Grid};

/// What came of one occasion of a PUSCH. A transport block that has passed is in its soft buffer.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PuschReading {
    /// HARQ-ACK, CSI part 1 and CSI part 2, unless their CRC failed.
    pub uci: [Option<UciBits>; 3],
    /// The power of all layers over that of the noise, on a data element of the average antenna.
    pub snr_db: f32,
    /// How late it came, in seconds.
    pub delay: f32,
}

impl Receiver {
    /// Adds an occasion to `buffer` and decodes it. Its UCI has as many bits as the fields of `pusch.uci`.
    ///
    /// The channel is estimated jointly with `bundled`: other slots with the same blocks, symbols, phase and power.
    pub fn pusch(
        &mut self,
        pusch: &Pusch,
        grid: &Grid,
        bundled: &[(&Pusch, &Grid)],
        buffer: &mut SoftBuffer,
    ) -> Result<PuschReading, Error> {
        let layout = Layout::new(pusch)?;
        if grid.antennas() > self.antennas || grid.antennas() < pusch.codeword.layers.into() {
            return Err(Error::OutsideGrid);
        }
        // Two symbols of pi/2-BPSK go through the demapper as one of QPSK.
        let qm = pusch.codeword.qm.max(2);
        let total = layout.data_elements() * layout.bits_per_element();
        require(
            pusch.codeword.qm > 1 || pusch.transform_precoding.is_some(),
            "pi/2-BPSK needs transform precoding",
        )?;
        self.demapper.start(qm, total / usize::from(qm), layout.scrambler());
        let mut reading = PuschReading::default();
        for hop in layout.hops() {
            let pattern = layout.pattern(hop)?;
            self.estimate(layout, &pattern, grid, bundled)?;
            self.demodulate_hop(layout, hop, grid, 1.0 / (1 + bundled.len()) as f32)?;
            reading.snr_db = 10.0 * (self.estimator.snr() / (1 + bundled.len()) as f32).max(1e-3).log10();
            reading.delay = self.delay(layout, &pattern, grid);
        }
        let planes = self.demapper.planes();
        let symbols = total / usize::from(qm);
        let mut codeword = vec![0; total];
        for (bit, plane) in planes.chunks(symbols.max(1)).enumerate() {
            codeword[bit..]
                .iter_mut()
                .step_by(qm.into())
                .zip(plane)
                .for_each(|(out, &soft)| *out = soft);
        }
        reading.uci = self.decode(layout, &mut codeword, buffer)?;
        Ok(reading)
    }

    /// Takes the parts in the reverse of the order in which they overwrite each other.
    fn decode(
        &mut self,
        layout: Layout,
        codeword: &mut [i8],
        buffer: &mut SoftBuffer,
    ) -> Result<[Option<UciBits>; 3], Error> {
        let payloads = layout.payloads();
        let per_element = layout.bits_per_element();
        self.multiplex
            .plan(layout, Sizes::new(layout, payloads.each_ref().map(UciBits::len))?)?;
        let mut parts = [Part::Ack, Part::Csi1, Part::Csi2].into_iter();
        let uci = payloads.map(|mut payload| {
            self.soft.clear();
            let runs = self.multiplex.runs(parts.next()?, per_element);
            runs.for_each(|run| {
                self.soft
                    .extend(codeword[run].iter_mut().map(|soft| f32::from(std::mem::take(soft))))
            });
            uci::decode(&mut self.polar, &self.soft, layout.pusch.codeword.qm, &mut payload).then_some(payload)
        });
        let mut data = Vec::with_capacity(codeword.len());
        self.multiplex
            .runs(Part::Data, per_element)
            .for_each(|run| data.extend_from_slice(&codeword[run]));
        if layout.pusch.codeword.tbs > 0 && !data.is_empty() {
            self.decoder
                .decode(&layout.coding(), SoftBits::Codeword(&data), buffer)?;
        }
        Ok(uci)
    }

    fn estimate(
        &mut self,
        layout: Layout,
        pattern: &Pattern,
        grid: &Grid,
        bundled: &[(&Pusch, &Grid)],
    ) -> Result<(), Error> {
        self.footprint.clear();
        for (first, count) in layout.stretches(pattern.symbols[0]) {
            self.footprint
                .push(grid.span(first, count).ok_or(Error::OutsideGrid)?, true);
        }
        let averaged = (!bundled.is_empty())
            .then(|| self.average_pilots(layout, pattern, grid, bundled))
            .transpose()?;
        self.estimator.estimate(
            averaged.as_ref().unwrap_or(grid),
            &self.footprint,
            pattern,
            |symbol, group, out| {
                layout.pilots(grid.numerology(), symbol, group, out);
            },
        );
        Ok(())
    }

    /// A copy of `grid` whose pilots have the mean channel and noise of the whole bundle.
    fn average_pilots(
        &self,
        layout: Layout,
        pattern: &Pattern,
        grid: &Grid,
        bundled: &[(&Pusch, &Grid)],
    ) -> Result<Grid, Error> {
        let mut mean = grid.clone();
        let mut ours = [Cf32::ZERO; MAX_WIDTH / 2];
        let mut theirs = [Cf32::ZERO; MAX_WIDTH / 2];
        for (&(pusch, other), count) in bundled.iter().zip(2u16..) {
            let place = |pusch: &Pusch| (pusch.origin, pusch.prbs, pusch.second_hop, pusch.dmrs.symbols);
            let shape = |grid: &Grid| (grid.antennas(), grid.width(), grid.point_a());
            require(
                place(pusch) == place(layout.pusch) && shape(other) == shape(grid),
                "the slots of a bundle differ",
            )?;
            for group in (0..3).filter(|&group| pattern.ports.iter().any(|port| port.group == group)) {
                for &symbol in &pattern.symbols {
                    let ours = layout.pilots(grid.numerology(), symbol, group, &mut ours);
                    let theirs = Layout::new(pusch)?.pilots(grid.numerology(), symbol, group, &mut theirs);
                    for antenna in 0..grid.antennas() {
                        let mean = mean.row_mut(antenna, symbol);
                        let other = other.row(antenna, symbol);
                        for ((k, ours), theirs) in self.pilot_places(pattern, group).zip(ours).zip(theirs) {
                            mean[k] = mean[k] + (other[k] * theirs.conj() * ours - mean[k]) / f32::from(count);
                        }
                    }
                }
            }
        }
        Ok(mean)
    }

    fn pilot_places(&self, pattern: &Pattern, group: u8) -> impl Iterator<Item = usize> {
        let kind = pattern.kind;
        self.footprint.runs().iter().flat_map(move |run| {
            (0..run.len() / SUBCARRIERS_PER_RB * dmrs::pilots_per_rb(kind))
                .map(move |m| run.start + dmrs::subcarrier(kind, group, m))
        })
    }

    /// From the turn between pilots that are two apart, which have the same cover code.
    fn delay(&self, layout: Layout, pattern: &Pattern, grid: &Grid) -> f32 {
        let symbol = pattern.symbols[0];
        let group = pattern.ports[0].group;
        let mut pilots = [Cf32::ZERO; MAX_WIDTH / 2];
        layout.pilots(grid.numerology(), symbol, group, &mut pilots);
        let channel: Vec<_> = self
            .pilot_places(pattern, group)
            .zip(pilots)
            .map(|(k, r)| grid.row(0, symbol)[k] * r.conj())
            .collect();
        let turn: Cf32 = channel.windows(3).map(|three| three[0] * three[2].conj()).sum();
        turn.arg() / (TAU * dmrs::subcarrier(pattern.kind, 0, 2) as f32 * grid.numerology().hz() as f32)
    }

    /// `confidence` makes up for pilots that have less noise than the data.
    fn demodulate_hop(&mut self, layout: Layout, hop: SymbolRange, grid: &Grid, confidence: f32) -> Result<(), Error> {
        for symbol in hop.iter().filter(|&symbol| layout.data_subcarriers(symbol) != 0) {
            let mut masks = [layout.data_subcarriers(symbol); MAX_RBS];
            let equalised = self.equaliser.equalise(grid, &self.footprint, &self.estimator, symbol);
            let layers = &mut self.layers[..equalised.len()];
            for (layer, equalised) in layers.iter_mut().zip(equalised) {
                for (out, values) in
                    parts(layer)
                        .into_iter()
                        .zip([&equalised.weighted.re, &equalised.weighted.im, &equalised.sinr])
                {
                    out[..layout.width()]
                        .iter_mut()
                        .zip(values.iter())
                        .for_each(|(out, value)| *out = value * confidence);
                }
            }
            if layout.pusch.transform_precoding.is_some() {
                despread(&mut self.idft, &mut layers[0], layout.width())?;
            }
            if layout.pusch.codeword.qm == 1 {
                pair_up(&mut layers[0], layout.width());
                masks.fill(0x03f);
            }
            self.demapper.push(layers, &masks[..layout.rbs]);
        }
        Ok(())
    }
}

fn parts(layer: &mut Layer) -> [&mut [f32]; 3] {
    [&mut layer.weighted.re, &mut layer.weighted.im, &mut layer.sinr]
}

/// Undoes transform precoding after MMSE scaling, which leaves every symbol with the same SINR.
fn despread(idft: &mut Dft, layer: &mut Layer, width: usize) -> Result<(), Error> {
    let [re, im, sinr] = parts(layer);
    let mut elements: Vec<_> = (0..width).map(|k| Cf32::new(re[k], im[k]) / (1.0 + sinr[k])).collect();
    let error = sinr[..width].iter().map(|sinr| 1.0 / (1.0 + sinr)).sum::<f32>() / width as f32;
    idft.run(&mut elements)?;
    for (k, element) in elements.iter().enumerate() {
        re[k] = element.re / error;
        im[k] = element.im / error;
        sinr[k] = 1.0 / error - 1.0;
    }
    Ok(())
}

/// Turns each block of pi/2-BPSK into QPSK on its first six subcarriers.
fn pair_up(layer: &mut Layer, width: usize) {
    let [re, im, sinr] = parts(layer);
    for k in (0..width).step_by(2) {
        let [first, second] = [k, k + 1].map(|k| SQRT_2 * (Cf32::new(re[k], im[k]) * half_pi_axis(k).conj()).re);
        let place = k - k % SUBCARRIERS_PER_RB / 2;
        re[place] = first;
        im[place] = second;
        sinr[place] = 2.0 * sinr[k];
    }
}
