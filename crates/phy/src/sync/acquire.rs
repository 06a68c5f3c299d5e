//! From a place where a PSS may be to a cell: fine time and frequency, the SSS, the DM-RS and the PBCH.

use std::f32::consts::{PI, TAU};

use ferrue_nr::{FRAMES, Numerology, SsbCase, SsbPlacement, Symbol, band};

use super::measure::{Correlation, SsbPosition, SsbReader};
use super::raster::{self, Observed};
use super::scanner::Candidate;
use super::{Cell, SampleBuffer};
use crate::ofdm::{Tc, Tuning};
use crate::ssb::sequences::{PCIS, SYNC_LENGTH, SYNC_START, pss, sss};
use crate::ssb::{self, Block, PSS_SYMBOL, SSS_SYMBOL};
use crate::{Cf32, qpsk};

/// On noise, the SSS metric is exponential with mean 1, and the best of the 336 sequences reaches about 6. What passes
/// by chance is refused by the CRC of the PBCH.
const SSS_THRESHOLD: f32 = 10.0;

/// The number that the SSB's first symbol has until the PBCH gives the true one. Any will do that puts no long cyclic
/// prefix inside the SSB, since a real one has none either.
const PROVISIONAL_SYMBOL: Symbol = Symbol(2);

/// The steps towards the PSS in time and frequency, before the rest of the SSB is read.
const ALIGNMENT_STEPS: usize = 3;

/// The limit on the clock error that is inferred from the oscillator's: 30 ppm.
const MAX_FIRST_CLOCK_ERROR: f64 = 3e-5;

/// The nominal settings of the radio. Its frequency may not be known, as with a bare recording.
#[derive(Clone, Copy)]
pub(super) struct Radio {
    pub sample_rate: f64,
    pub frequency_hz: Option<f64>,
}

/// Reads the SSB that `candidate` points to. `None` if there is none, or its PBCH fails.
pub(super) fn read(
    reader: &mut SsbReader,
    samples: &SampleBuffer,
    radio: Radio,
    candidate: &Candidate,
) -> Option<Cell> {
    let numerology = reader.numerology;
    let anchor = Tc::of_body(numerology, PROVISIONAL_SYMBOL);
    let mut tuning = Tuning::new(radio.sample_rate, 0.0, anchor, candidate.body);
    let mut position = SsbPosition {
        first: PROVISIONAL_SYMBOL,
        centre_hz: candidate.offset_hz,
    };
    for _ in 0..ALIGNMENT_STEPS {
        align(reader, samples, &mut tuning, &mut position, candidate.n_id2)?;
    }
    reader.read(samples, &tuning, position, ssb::SYMBOLS)?;
    let Identity { pci, dmrs_index, turn } = identify(numerology, &reader.ssbs, candidate.n_id2)?;

    // With the frequency offset gone, the turn that is left from symbol to symbol is the phase term of TS 38.211 5.4.
    // It gives the oscillator's frequency modulo the symbol rate, and must be undone before the PBCH can be read.
    let offset_hz = position.centre_hz;
    let lo_hz = -f64::from(turn / TAU) / reader.symbol_seconds();
    tuning.steer(anchor, lo_hz, 0.0);
    reader.read(
        samples,
        &tuning,
        SsbPosition {
            centre_hz: lo_hz + offset_hz,
            ..position
        },
        ssb::SYMBOLS,
    )?;
    let (index, broadcast) = ssb::receive(numerology, &reader.ssbs, pci, dmrs_index)?;
    let measurement = reader.measure(&ssb::reference(pci, dmrs_index));

    let observed = Observed {
        offset_hz,
        lo_hz: lo_hz - measurement.frequency_hz,
        lo_period_hz: reader.symbol_seconds().recip(),
        error_hz: numerology.hz() * (0.005 + 0.06 / measurement.quality.snr().sqrt()),
    };
    let resolved = raster::resolve(&observed, radio.frequency_hz);
    tuning.delay(measurement.delay);
    // A radio's sample clock and oscillator nearly always share a crystal. The tracker finds out if they do not.
    tuning.steer(
        anchor,
        resolved.lo_hz,
        radio.frequency_hz.map_or(0.0, |hz| {
            (-resolved.cfo_hz / hz).clamp(-MAX_FIRST_CLOCK_ERROR, MAX_FIRST_CLOCK_ERROR)
        }),
    );

    let mut ssb = SsbPlacement::default();
    ssb.pci = pci;
    ssb.index = index;
    ssb.frequency_hz = resolved.nominal_hz.unwrap_or(0.0);
    // One SSB does not show whether it is of case B or C. The band decides here, and `settle_case` may overrule it.
    ssb.case = match numerology {
        Numerology::KHZ_15 => SsbCase::A,
        _ if band::uses_case_b(ssb.frequency_hz) => SsbCase::B,
        _ => SsbCase::C,
    };
    // Frames are counted from the second cycle of the SFN, so that the samples before the SSB have a positive time too.
    ssb.half_frame = 2 * (FRAMES + u64::from(broadcast.sfn)) + u64::from(broadcast.second_half_frame);
    tuning.relabel(anchor, Tc::of_body(numerology, ssb.first_symbol()));
    let mib = broadcast.mib;
    let quality = measurement.quality;
    Some(Cell {
        ssb,
        mib,
        quality,
        tuning,
        centre_hz: resolved.centre_hz,
        cfo_hz: resolved.cfo_hz,
        dmrs_index,
    })
}

/// One step towards the strongest path of the PSS, in time and then in frequency.
fn align(
    reader: &mut SsbReader,
    samples: &SampleBuffer,
    tuning: &mut Tuning,
    position: &mut SsbPosition,
    n_id2: u16,
) -> Option<()> {
    let sequence = pss(n_id2);
    let spacing = reader.numerology.hz();
    let channel = |ssb_res: &Block| -> [Cf32; SYNC_LENGTH] {
        std::array::from_fn(|n| ssb_res[PSS_SYMBOL][SYNC_START + n] * sequence[n])
    };
    reader.read(samples, tuning, *position, 1)?;
    let coarse = reader.strongest_path(&[(PSS_SYMBOL, sequence)]).0;
    // Between the taps of the profile, the delay shows as a turn from the lower half of the PSS to the upper.
    let mut halves = Correlation::default();
    for channel in reader.ssbs.iter().map(channel) {
        let turned = |n: usize| channel[n] * Cf32::cis(TAU * (coarse * spacing) as f32 * n as f32);
        halves.add(&[(64..SYNC_LENGTH).map(turned).sum()], &[(0..63).map(turned).sum()]);
    }
    tuning.delay(coarse - halves.cycles() / (64.0 * spacing));

    // The correlation is a sinc of the frequency error, so its heights half a subcarrier to each side give that error.
    let mut height = |side: f64| {
        reader.read(
            samples,
            tuning,
            SsbPosition {
                centre_hz: position.centre_hz + side * spacing,
                ..*position
            },
            1,
        )?;
        Some(
            reader
                .ssbs
                .iter()
                .map(|ssb_res| channel(ssb_res).iter().sum::<Cf32>().norm_sqr())
                .sum::<f32>()
                .sqrt(),
        )
    };
    let below = height(-0.5)?;
    let above = height(0.5)?;
    position.centre_hz += f64::from((above - below) / (above + below)) * 0.5 * spacing;
    position.centre_hz.is_finite().then_some(())
}

/// What the reference signals of an SSB say.
struct Identity {
    pci: u16,
    /// ī_SSB, which chooses the DM-RS.
    dmrs_index: u8,
    /// The radians by which each symbol is turned from the one before.
    turn: f32,
}

/// Finds the SSS and the DM-RS of an SSB whose PSS is known.
fn identify(numerology: Numerology, ssbs: &[Block], n_id2: u16) -> Option<Identity> {
    // Each symbol is matched with the channel of the PSS, on the subcarriers that the PSS has.
    let mut matched = [[Cf32::ZERO; SYNC_LENGTH]; ssb::SYMBOLS];
    let scale = ssbs
        .iter()
        .flat_map(|ssb_res| &ssb_res[PSS_SYMBOL])
        .map(Cf32::norm_sqr)
        .sum::<f32>()
        .recip();
    for ssb_res in ssbs {
        let mut channel = [Cf32::ZERO; SYNC_LENGTH];
        let pilots = ssb_res[PSS_SYMBOL][SYNC_START..]
            .iter()
            .zip(pss(n_id2))
            .map(|(value, sign)| value * sign * scale);
        qpsk::estimate(qpsk::reach(numerology), pilots.enumerate(), &mut channel);
        for (matched, row) in matched.iter_mut().zip(ssb_res) {
            (0..SYNC_LENGTH).for_each(|n| matched[n] += row[SYNC_START + n] * channel[n].conj());
        }
    }

    let correlate = |pci| {
        (
            pci,
            matched[SSS_SYMBOL]
                .iter()
                .zip(sss(pci))
                .map(|(value, sign)| value * sign)
                .sum::<Cf32>(),
        )
    };
    let (pci, peak) = (n_id2..PCIS)
        .step_by(3)
        .map(correlate)
        .max_by(|a, b| a.1.norm_sqr().total_cmp(&b.1.norm_sqr()))?;
    let energy: f32 = matched[SSS_SYMBOL].iter().map(Cf32::norm_sqr).sum();
    let has_sss = peak.norm_sqr() > SSS_THRESHOLD * energy;
    if !has_sss {
        return None;
    }

    // The SSS is two symbols after the PSS, so it gives the angle only up to half a turn. The DM-RS is an odd number of
    // symbols away, and its sign settles that.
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
    Some(Identity {
        pci,
        dmrs_index: index,
        turn: if peak < 0.0 { turn + PI } else { turn },
    })
}
