//! From a place where a PSS may be to a cell: fine time and frequency, the SSS, the DM-RS and the PBCH.

use std::f32::consts::{PI, TAU};

use ferrue_nr::{FRAMES, Numerology, SsbCase, SsbPlacement, Symbol, band};

use super::measure::{BlockReader, Correlation, Place};
use super::raster::{self, Observed};
use super::scanner::Candidate;
use super::{Cell, SampleBuffer};
use crate::ofdm::{Tc, Tuning};
use crate::ssb::sequences::{SYNC_LENGTH, SYNC_START, pss, sss};
use crate::ssb::{self, Block};
use crate::{Cf32, qpsk};

/// The SSS metric is exponential with mean 1 on noise, where the best of 336 reaches about 6. The CRC has the last word.
const SSS_THRESHOLD: f32 = 10.0;

/// The name that the block's first symbol has until the PBCH gives the true one. No block has a long prefix inside.
const UNNAMED: Symbol = Symbol(2);

#[derive(Clone, Copy)]
pub(super) struct Radio {
    pub sample_rate: f64,
    pub frequency_hz: Option<f64>,
}

pub(super) fn read(
    reader: &mut BlockReader,
    samples: &SampleBuffer,
    radio: Radio,
    candidate: &Candidate,
) -> Option<Cell> {
    let numerology = reader.numerology;
    let anchor = Tc::of_body(numerology, UNNAMED);
    let mut tuning = Tuning::new(radio.sample_rate, 0.0, anchor, candidate.body);
    let mut place = Place {
        first: UNNAMED,
        centre_hz: candidate.offset_hz,
    };
    for _ in 0..3 {
        align(reader, samples, &mut tuning, &mut place, candidate.sector)?;
    }
    reader.read(samples, &tuning, place, 4)?;
    let (pci, dmrs_index, turn) = identify(numerology, &reader.blocks, candidate.sector)?;

    // What is left from symbol to symbol is the phase term of the radio's oscillator.
    let offset_hz = place.centre_hz;
    let lo_hz = -f64::from(turn / TAU) / reader.symbol_seconds();
    tuning.steer(anchor, lo_hz, 0.0);
    reader.read(
        samples,
        &tuning,
        Place {
            centre_hz: lo_hz + offset_hz,
            ..place
        },
        4,
    )?;
    let (index, broadcast) = ssb::receive(numerology, &reader.blocks, pci, dmrs_index)?;
    let measurement = reader.measure(&ssb::reference(pci, dmrs_index));

    let observed = Observed {
        offset_hz,
        lo_hz: lo_hz - measurement.frequency_hz,
        lo_period_hz: reader.symbol_seconds().recip(),
        error_hz: numerology.hz() * (0.005 + 0.06 / measurement.quality.snr().sqrt()),
    };
    let named = raster::name(&observed, radio.frequency_hz);
    tuning.delay(measurement.delay);
    // A radio's sample clock and oscillator nearly always share a crystal. The tracker finds out if they do not.
    tuning.steer(
        anchor,
        named.lo_hz,
        radio
            .frequency_hz
            .map_or(0.0, |hz| (-named.cfo_hz / hz).clamp(-3e-5, 3e-5)),
    );

    let mut ssb = SsbPlacement::default();
    ssb.pci = pci;
    ssb.index = index;
    ssb.frequency_hz = named.nominal_hz.unwrap_or(0.0);
    ssb.case = match numerology {
        Numerology::KHZ_15 => SsbCase::A,
        _ if band::uses_case_b(ssb.frequency_hz) => SsbCase::B,
        _ => SsbCase::C,
    };
    // Counting from the second cycle of frames leaves room for the samples before the block.
    ssb.half_frame = 2 * (FRAMES + u64::from(broadcast.sfn)) + u64::from(broadcast.second_half_frame);
    tuning.rename(anchor, Tc::of_body(numerology, ssb.first_symbol()));
    let mib = broadcast.mib;
    let quality = measurement.quality;
    Some(Cell {
        ssb,
        mib,
        quality,
        tuning,
        centre_hz: named.centre_hz,
        cfo_hz: named.cfo_hz,
        dmrs_index,
    })
}

/// One step towards the strongest path of the PSS, in time and then in frequency.
fn align(
    reader: &mut BlockReader,
    samples: &SampleBuffer,
    tuning: &mut Tuning,
    place: &mut Place,
    sector: u16,
) -> Option<()> {
    let sequence = pss(sector);
    let spacing = reader.numerology.hz();
    let channel =
        |block: &Block| -> [Cf32; SYNC_LENGTH] { std::array::from_fn(|n| block[0][SYNC_START + n] * sequence[n]) };
    reader.read(samples, tuning, *place, 1)?;
    let coarse = reader.strongest_path(&[(0, sequence)]).0;
    // Between the taps of the profile, the delay shows as a turn from the lower half of the PSS to the upper.
    let mut halves = Correlation::default();
    for channel in reader.blocks.iter().map(channel) {
        let turned = |n: usize| channel[n] * Cf32::cis(TAU * (coarse * spacing) as f32 * n as f32);
        halves.add(&[(64..SYNC_LENGTH).map(turned).sum()], &[(0..63).map(turned).sum()]);
    }
    tuning.delay(coarse - halves.cycles() / (64.0 * spacing));

    // The correlation is a sinc of the frequency error, so its heights half a subcarrier to each side give that error.
    let mut height = |side: f64| {
        reader.read(
            samples,
            tuning,
            Place {
                centre_hz: place.centre_hz + side * spacing,
                ..*place
            },
            1,
        )?;
        Some(
            reader
                .blocks
                .iter()
                .map(|block| channel(block).iter().sum::<Cf32>().norm_sqr())
                .sum::<f32>()
                .sqrt(),
        )
    };
    let below = height(-0.5)?;
    let above = height(0.5)?;
    place.centre_hz += f64::from((above - below) / (above + below)) * 0.5 * spacing;
    place.centre_hz.is_finite().then_some(())
}

/// The cell's identity, the DM-RS index, and the angle by which each symbol is turned from the one before.
fn identify(numerology: Numerology, blocks: &[Block], sector: u16) -> Option<(u16, u8, f32)> {
    // The later symbols against the channel of the PSS, where the two overlap.
    let mut matched = [[Cf32::ZERO; SYNC_LENGTH]; 4];
    let scale = blocks
        .iter()
        .flat_map(|block| &block[0])
        .map(Cf32::norm_sqr)
        .sum::<f32>()
        .recip();
    for block in blocks {
        let mut channel = [Cf32::ZERO; SYNC_LENGTH];
        let pilots = block[0][SYNC_START..]
            .iter()
            .zip(pss(sector))
            .map(|(value, sign)| value * sign * scale);
        qpsk::estimate(qpsk::reach(numerology), pilots.enumerate(), &mut channel);
        for (matched, row) in matched.iter_mut().zip(block) {
            (0..SYNC_LENGTH).for_each(|n| matched[n] += row[SYNC_START + n] * channel[n].conj());
        }
    }

    let correlate = |pci| {
        (
            pci,
            matched[2]
                .iter()
                .zip(sss(pci))
                .map(|(value, sign)| value * sign)
                .sum::<Cf32>(),
        )
    };
    let (pci, peak) = (sector..1008)
        .step_by(3)
        .map(correlate)
        .max_by(|a, b| a.1.norm_sqr().total_cmp(&b.1.norm_sqr()))?;
    (peak.norm_sqr() > SSS_THRESHOLD * matched[2].iter().map(Cf32::norm_sqr).sum::<f32>()).then_some(())?;

    // The SSS gives twice the angle. The DM-RS, an odd number of symbols away, says which half is meant.
    let turn = peak.arg() / 2.0;
    let correlate = |index| {
        let reference = ssb::reference(pci, index);
        let in_symbol = |l: usize| {
            let sum: Cf32 = matched[l]
                .iter()
                .zip(&reference[l][SYNC_START..])
                .map(|(a, b)| a * b.conj())
                .sum();
            (sum * Cf32::cis(-turn * l as f32)).re
        };
        (index, in_symbol(1) + in_symbol(3))
    };
    let (index, peak) = (0..8).map(correlate).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
    Some((pci, index, if peak < 0.0 { turn + PI } else { turn }))
}
