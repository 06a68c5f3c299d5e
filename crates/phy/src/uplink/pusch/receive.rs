//! A gNB's reading of a PUSCH.

use std::f32::consts::{SQRT_2, TAU};

use ferrue_fec::transport::{SoftBits, SoftBuffer};
use ferrue_fec::uci;
use ferrue_nr::channel::{Pusch, UciBits};
use ferrue_nr::{MAX_RBS, SUBCARRIERS_PER_RB, SymbolRange};

use super::{Layout, Sizes, Stream};
use crate::dmrs::{self, Pattern};
use crate::equaliser::Layer;
use crate::estimation::MIN_REPORTED_SNR;
use crate::uplink::dft::Dft;
use crate::uplink::{Error, MAX_WIDTH, Receiver, half_pi_axis, require};
use crate::{Cf32, Grid};

/// Where `pair_up` leaves the symbols of an RB.
const FIRST_SIX_SUBCARRIERS: u16 = 0x03f;

/// What came of one occasion of a PUSCH. A transport block that has passed is in its soft buffer.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PuschReading {
    /// HARQ-ACK, CSI part 1 and CSI part 2, unless their CRC failed.
    pub uci: [Option<UciBits>; 3],
    /// The power of all layers over that of the noise, on a data RE of the average antenna.
    pub snr_db: f32,
    /// How late it came, in seconds.
    pub delay: f32,
}

impl Receiver {
    /// Adds an occasion to `buffer` and decodes it. Its UCI has as many bits as the fields of `pusch.uci`.
    ///
    /// The channel is estimated jointly with `bundled`: other slots with the same RBs, symbols, phase and power.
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
        let total = layout.data_res() * layout.bits_per_re();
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
            reading.snr_db = 10.0
                * (self.estimator.snr() / (1 + bundled.len()) as f32)
                    .max(MIN_REPORTED_SNR)
                    .log10();
            reading.delay = self.delay(layout, &pattern, grid);
        }
        // The multiplexing goes by the order of the codeword, so the demapper's planes are interleaved again.
        let planes = self.demapper.planes();
        let symbols = total / usize::from(qm);
        let mut codeword = vec![0; total];
        for (bit, plane) in planes.chunks(symbols.max(1)).enumerate() {
            for (out, &soft) in codeword[bit..].iter_mut().step_by(qm.into()).zip(plane) {
                *out = soft;
            }
        }
        reading.uci = self.decode(layout, &mut codeword, buffer)?;
        Ok(reading)
    }

    /// Decodes the UCI, and adds the data to `buffer`.
    ///
    /// HARQ-ACK is taken out first and leaves zeros, so that the bits which it has overwritten count as erased.
    fn decode(
        &mut self,
        layout: Layout,
        codeword: &mut [i8],
        buffer: &mut SoftBuffer,
    ) -> Result<[Option<UciBits>; 3], Error> {
        let payloads = layout.payloads();
        let per_re = layout.bits_per_re();
        self.multiplex
            .plan(layout, Sizes::new(layout, payloads.each_ref().map(UciBits::len))?)?;
        let mut streams = [Stream::Ack, Stream::Csi1, Stream::Csi2].into_iter();
        let uci = payloads.map(|mut payload| {
            self.soft.clear();
            let runs = self.multiplex.runs(streams.next()?, per_re);
            for run in runs {
                self.soft
                    .extend(codeword[run].iter_mut().map(|soft| f32::from(std::mem::take(soft))));
            }
            uci::decode(&mut self.polar, &self.soft, layout.pusch.codeword.qm, &mut payload).then_some(payload)
        });
        let mut data = Vec::with_capacity(codeword.len());
        for run in self.multiplex.runs(Stream::Data, per_re) {
            data.extend_from_slice(&codeword[run]);
        }
        if layout.pusch.codeword.tbs > 0 && !data.is_empty() {
            self.decoder
                .decode(&layout.coding(), SoftBits::Codeword(&data), buffer)?;
        }
        Ok(uci)
    }

    /// Estimates the channel of the hop that has the DM-RS `pattern`.
    fn estimate(
        &mut self,
        layout: Layout,
        pattern: &Pattern,
        grid: &Grid,
        bundled: &[(&Pusch, &Grid)],
    ) -> Result<(), Error> {
        self.footprint.clear();
        for (first, count) in layout.rb_runs(pattern.symbols[0]) {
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
            for group in
                (0..dmrs::MAX_GROUPS as u8).filter(|&group| pattern.ports.iter().any(|port| port.group == group))
            {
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

    /// Where the pilots of a CDM group lie in a row.
    fn pilot_places(&self, pattern: &Pattern, group: u8) -> impl Iterator<Item = usize> {
        let kind = pattern.kind;
        self.footprint.runs().iter().flat_map(move |run| {
            (0..run.len() / SUBCARRIERS_PER_RB * dmrs::pilots_per_rb(kind))
                .map(move |m| run.start + dmrs::subcarrier(kind, group, m))
        })
    }

    /// The PUSCH's delay in seconds, from the turn between pilots that are two apart and so have the same cover code.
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

    /// Equalises a hop and hands it to the demapper. Bundled pilots have less noise than the data, so the estimate
    /// overrates the SINR, and `confidence` scales it back.
    fn demodulate_hop(&mut self, layout: Layout, hop: SymbolRange, grid: &Grid, confidence: f32) -> Result<(), Error> {
        for symbol in hop.iter().filter(|&symbol| layout.data_subcarriers(symbol) != 0) {
            let mut masks = [layout.data_subcarriers(symbol); MAX_RBS];
            let equalised = self.equaliser.equalise(grid, &self.footprint, &self.estimator, symbol);
            let layers = &mut self.layers[..equalised.len()];
            for (layer, equalised) in layers.iter_mut().zip(equalised) {
                for (out, values) in
                    arrays_of(layer)
                        .into_iter()
                        .zip([&equalised.weighted.re, &equalised.weighted.im, &equalised.sinr])
                {
                    for (out, value) in out[..layout.width()].iter_mut().zip(values.iter()) {
                        *out = value * confidence;
                    }
                }
            }
            if layout.pusch.transform_precoding.is_some() {
                despread(&mut self.idft, &mut layers[0], layout.width())?;
            }
            if layout.pusch.codeword.qm == 1 {
                pair_up(&mut layers[0], layout.width());
                masks.fill(FIRST_SIX_SUBCARRIERS);
            }
            self.demapper.push(layers, &masks[..layout.rbs]);
        }
        Ok(())
    }
}

/// The real parts, the imaginary parts and the SINRs of a layer.
fn arrays_of(layer: &mut Layer) -> [&mut [f32]; 3] {
    [&mut layer.weighted.re, &mut layer.weighted.im, &mut layer.sinr]
}

/// Undoes transform precoding after MMSE scaling, which leaves every symbol with the same SINR.
fn despread(idft: &mut Dft, layer: &mut Layer, width: usize) -> Result<(), Error> {
    let [re, im, sinr] = arrays_of(layer);
    let mut res: Vec<_> = (0..width).map(|k| Cf32::new(re[k], im[k]) / (1.0 + sinr[k])).collect();
    let error = sinr[..width].iter().map(|sinr| 1.0 / (1.0 + sinr)).sum::<f32>() / width as f32;
    idft.run(&mut res)?;
    for (k, value) in res.iter().enumerate() {
        re[k] = value.re / error;
        im[k] = value.im / error;
        sinr[k] = 1.0 / error - 1.0;
    }
    Ok(())
}

/// Turns each RB of pi/2-BPSK into QPSK on its first six subcarriers.
fn pair_up(layer: &mut Layer, width: usize) {
    let [re, im, sinr] = arrays_of(layer);
    for k in (0..width).step_by(2) {
        let [first, second] = [k, k + 1].map(|k| SQRT_2 * (Cf32::new(re[k], im[k]) * half_pi_axis(k).conj()).re);
        let place = k - k % SUBCARRIERS_PER_RB / 2;
        re[place] = first;
        im[place] = second;
        sinr[place] = 2.0 * sinr[k];
    }
}
