//! Blind decoding of one PDCCH candidate, with false alarms kept out.
//!
//! A UE tries some hundred thousand candidates a second, so a 24-bit CRC alone would invent a grant every few
//! seconds. A candidate is therefore decoded only if its DM-RS is there, and a DCI is believed only if its codeword
//! explains the received REs as well as a true one would.

use std::ops::Range;

use ferrue_fec::cpu::Level;
use ferrue_fec::polar;
use ferrue_nr::channel::{Coreset, DciBits, Pdcch};
use ferrue_nr::{MAX_RBS, Prb, RbSet, Rnti, SUBCARRIERS_PER_RB, Slot};

use super::{BITS_PER_CCE, DATA, Error, MAX_BITS, PILOTS, candidate_rbs, dmrs, scrambling};
use crate::sum::sum_in_parts;
use crate::{Cf32, Grid, MAX_ANTENNAS, qpsk};

/// The CRC of a DCI (TS 38.212 7.3.2).
const CRC_BITS: usize = 24;

/// A DM-RS that has this share of its REs' power is as strong as the noise.
const PURITY_AT_0_DB: f32 = 0.5;
/// The least purity of a candidate at aggregation level 1. It falls with the square root of the level.
const MIN_PURITY: f32 = 0.25;
/// A candidate is faint below this fraction of the SSB's power on an RE: -20 dB.
const FAINT_FRACTION: f32 = 0.01;
/// A codeword must explain at least this fraction of what its DM-RS leads one to expect.
const MIN_EXPLAINED: f32 = 0.6;

/// The most RBs in a subband, which is the RBs whose channel is estimated together.
const MAX_SUBBAND_RBS: usize = 12;

/// A DCI that was found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Decoded {
    /// The RNTI on its CRC.
    pub rnti: Rnti,
    /// Its payload.
    pub bits: DciBits,
    /// The received energy that its codeword explains.
    ///
    /// Candidates of levels 8 and 16 can share their first eight CCEs, and then both decode. If level 16 was sent, its
    /// energy is twice that of level 8. Otherwise the two are the same.
    pub energy: f32,
}

/// Tries PDCCH candidates, one DCI size at a time.
///
/// The caller walks its search spaces and calls [`receive`](Self::receive) for each candidate and size. The receiver
/// keeps the DM-RS of the last CORESET occasion and the soft bits of the last candidate, so ask for the candidates of
/// one CORESET together, and for the sizes of one candidate in a row.
pub struct Receiver {
    decoder: polar::Decoder,
    /// Below this power, a DM-RS must be above the noise to count.
    faint_power: f32,
    /// The occasion to which `pilots` belong.
    occasion: Option<Occasion>,
    /// For each antenna and RB, the channel on its DM-RS, as a mean over the CORESET's symbols.
    pilots: Vec<[[Cf32; PILOTS.len()]; MAX_RBS]>,
    /// The candidate to which the next four fields belong.
    candidate: Option<Pdcch>,
    /// `None` if it has no DM-RS, and then the others are not filled.
    presence: Option<Presence>,
    /// Its descrambled soft bits.
    soft: Vec<f32>,
    /// Each data RE times the conjugate of its channel, and the power of that channel, as sums over the antennas.
    matched: Vec<Cf32>,
    gains: Vec<f32>,
    /// Room for the DM-RS of a symbol, for the channel of a subband, and for a codeword.
    sent: Vec<[Cf32; PILOTS.len()]>,
    channel: Vec<Cf32>,
    coded: Vec<u8>,
}

/// One monitoring occasion of a CORESET.
#[derive(Clone, Copy, PartialEq)]
struct Occasion {
    slot: Slot,
    first_symbol: u8,
    coreset: Coreset,
}

/// What the DM-RS and the data of a candidate show before decoding.
#[derive(Clone, Copy)]
struct Presence {
    /// The share of the DM-RS REs' power that is DM-RS.
    purity: f32,
    /// What turns soft bits back into received energy.
    scale: f32,
}

impl Default for Receiver {
    fn default() -> Self {
        Self {
            decoder: polar::Decoder::new(),
            faint_power: 0.0,
            occasion: None,
            pilots: vec![[[Cf32::ZERO; PILOTS.len()]; MAX_RBS]; MAX_ANTENNAS],
            candidate: None,
            presence: None,
            soft: vec![0.0; MAX_BITS],
            sent: vec![[Cf32::ZERO; PILOTS.len()]; MAX_RBS],
            channel: vec![Cf32::ZERO; MAX_SUBBAND_RBS * SUBCARRIERS_PER_RB],
            matched: vec![Cf32::ZERO; MAX_BITS / 2],
            gains: vec![0.0; MAX_BITS / 2],
            coded: vec![0; MAX_BITS],
        }
    }
}

impl Receiver {
    /// Forgets what it has worked out. Call it when the grid changes under the same slot number.
    pub fn reset(&mut self) {
        self.occasion = None;
        self.candidate = None;
    }

    /// See [`polar::Decoder::set_thorough`].
    pub fn set_thorough(&mut self, is_thorough: bool) {
        self.decoder.set_thorough(is_thorough);
    }

    /// Sets the power that the cell's SSB has on an RE of the grid. A candidate that is 20 dB below that, and below the
    /// noise too, is then passed over: in a strong cell it is noise that resembles a DM-RS.
    pub fn set_cell_power(&mut self, power: f32) {
        self.faint_power = FAINT_FRACTION * power;
    }

    /// Looks for a DCI of `size` bits whose RNTI is `wanted`.
    pub fn receive(
        &mut self,
        grid: &Grid,
        pdcch: &Pdcch,
        size: usize,
        wanted: impl Fn(Rnti) -> bool,
    ) -> Result<Option<Decoded>, Error> {
        if self.candidate.as_ref() != Some(pdcch) {
            let rbs = candidate_rbs(grid, pdcch)?;
            self.presence = Level::best().vectorise(
                #[inline(always)]
                || {
                    self.read_pilots(grid, pdcch);
                    self.demodulate(grid, pdcch, rbs)
                },
            );
            self.candidate = Some(*pdcch);
        }
        Ok(self
            .presence
            .and_then(|presence| self.decode(pdcch, size, wanted, presence)))
    }

    /// Fills `pilots` for the whole CORESET, unless they are already those of this occasion.
    #[inline(always)]
    fn read_pilots(&mut self, grid: &Grid, pdcch: &Pdcch) {
        let coreset = &pdcch.coreset;
        let occasion = Some(Occasion {
            slot: pdcch.slot,
            first_symbol: pdcch.first_symbol,
            coreset: *coreset,
        });
        if std::mem::replace(&mut self.occasion, occasion) == occasion {
            return;
        }
        let share = f32::from(coreset.duration).recip();
        let sent = &mut self.sent;
        let antennas = grid.antennas();
        for subband in coreset.rbs.ranges() {
            let crb = coreset.origin + Prb(subband.start);
            let place = usize::from(subband.start)..usize::from(subband.end);
            self.pilots
                .iter_mut()
                .take(antennas)
                .for_each(|pilots| pilots[place.clone()].fill([Cf32::ZERO; PILOTS.len()]));
            for symbol in pdcch.first_symbol..pdcch.first_symbol + coreset.duration {
                dmrs(grid.numerology(), pdcch, symbol, crb).fill_qpsk(sent[place.clone()].as_flattened_mut());
                for (antenna, pilots) in self.pilots.iter_mut().enumerate() {
                    let Some(res) = grid.rbs(antenna, symbol, crb, place.len()) else {
                        break;
                    };
                    let received = res.as_chunks::<4>().0.iter().zip(sent[place.clone()].as_flattened());
                    for (pilot, (received, sent)) in pilots[place.clone()].as_flattened_mut().iter_mut().zip(received) {
                        *pilot += received[PILOTS[0]] * sent.conj() * share;
                    }
                }
            }
        }
    }

    /// Estimates the candidate's channel and fills `soft`, `matched` and `gains`, unless its DM-RS is missing.
    #[inline(always)]
    fn demodulate(&mut self, grid: &Grid, pdcch: &Pdcch, rbs: RbSet) -> Option<Presence> {
        let coreset = &pdcch.coreset;
        let antennas = grid.antennas().min(MAX_ANTENNAS);
        let (purity, power) = self.purity(coreset, rbs, antennas);
        // At the weakest signal that each level can decode, the purity is more than twice this.
        let has_dmrs = purity > MIN_PURITY / f32::from(pdcch.level).sqrt();
        // See `set_cell_power`.
        let is_plausible = purity > PURITY_AT_0_DB || power > self.faint_power;
        if !(has_dmrs && is_plausible) {
            return None;
        }

        let count = usize::from(pdcch.level) * BITS_PER_CCE / 2;
        let matched = &mut self.matched[..count];
        let gains = &mut self.gains[..count];
        matched.fill(Cf32::ZERO);
        gains.fill(0.0);
        // Below 0 dB, noise harms the estimate more than the channel's change across frequency does, so it averages
        // over more.
        let reach = qpsk::reach(grid.numerology()) * if purity < PURITY_AT_0_DB { 2 } else { 1 };
        let mut first = 0;
        let scale = power.sqrt().recip();
        for subband in subbands(coreset, rbs) {
            let channel = &mut self.channel[..subband.len() * SUBCARRIERS_PER_RB];
            for antenna in 0..antennas {
                let pilots = self.pilots[antenna][subband.clone()].as_flattened().iter().enumerate();
                qpsk::estimate(reach, pilots.map(|(n, pilot)| (4 * n + 1, pilot * scale)), channel);
                for l in 0..coreset.duration {
                    let crb = coreset.origin + Prb(subband.start as u16);
                    let res = grid.rbs(antenna, pdcch.first_symbol + l, crb, subband.len())?;
                    let start = (usize::from(l) * rbs.len() + first) * DATA.len();
                    let by_rb = [res, &*channel].map(|row| row.as_chunks::<SUBCARRIERS_PER_RB>().0);
                    let sums = matched[start..]
                        .chunks_exact_mut(DATA.len())
                        .zip(gains[start..].chunks_exact_mut(DATA.len()));
                    for ((res, channel), (matched, gains)) in by_rb[0].iter().zip(by_rb[1]).zip(sums) {
                        for (n, k) in DATA.into_iter().enumerate() {
                            matched[n] += res[k] * channel[k].conj() * scale;
                            gains[n] += channel[k].norm_sqr();
                        }
                    }
                }
            }
            first += subband.len();
        }
        self.soft
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(&*matched)
            .for_each(|(soft, value)| *soft = [value.re, value.im]);
        scrambling(pdcch).descramble(&mut self.soft[..2 * count]);
        Some(Presence { purity, scale: power })
    }

    /// The purity of the candidate's DM-RS, and its mean power. Neighbouring pilots have nearly the same channel and
    /// independent noise, so their correlation is the power of the DM-RS alone.
    #[inline(always)]
    fn purity(&self, coreset: &Coreset, rbs: RbSet, antennas: usize) -> (f32, f32) {
        let mut alike = 0.0;
        let mut pairs = 0;
        let mut energy = 0.0;
        let mut count = 0;
        for subband in subbands(coreset, rbs) {
            for pilots in self.pilots[..antennas]
                .iter()
                .map(|pilots| pilots[subband.clone()].as_flattened())
            {
                for distance in [1, 2] {
                    alike += pilots[distance..]
                        .iter()
                        .zip(pilots)
                        .map(|(a, b)| (a * b.conj()).re)
                        .sum::<f32>();
                    pairs += pilots.len() - distance;
                }
                energy += pilots.iter().map(Cf32::norm_sqr).sum::<f32>();
                count += pilots.len();
            }
        }
        let power = energy / count as f32;
        (alike / pairs as f32 / power, power)
    }

    /// Decodes the candidate's soft bits as a DCI of `size` bits, and checks its codeword against the received REs.
    fn decode(
        &mut self,
        pdcch: &Pdcch,
        size: usize,
        wanted: impl Fn(Rnti) -> bool,
        presence: Presence,
    ) -> Option<Decoded> {
        let soft = &self.soft[..usize::from(pdcch.level) * BITS_PER_CCE];
        let mut payload = [0; DciBits::MAX];
        let payload = payload.get_mut(..size)?;
        let rnti = Rnti(self.decoder.decode_dci(soft, |rnti| wanted(Rnti(rnti)), payload)?);
        let bits = payload.iter().copied().collect();

        // The DCI is encoded again. The agreement is the sum of the soft bits, each negated where the codeword has a 1.
        let coded = &mut self.coded[..soft.len()];
        self.decoder.encode_dci(payload, rnti.0, coded).ok()?;
        let agreement: f32 = sum_in_parts::<_, _, 12>(coded, soft, |bit, soft| {
            f32::from_bits(soft.to_bits() ^ u32::from(bit) << 31)
        });
        // `perfect` is the agreement that there would be if every RE held its part of the codeword and no noise.
        let gains = &self.gains[..soft.len() / 2];
        let received: f32 =
            sum_in_parts::<_, _, 6>(&self.matched, gains, |value, gain| value.norm_sqr() / (gain + 1e-6));
        let perfect = (2.0 * sum_in_parts::<_, _, 6>(gains, gains, |gain, _| gain) * received).sqrt();
        // The share of the received energy that the codeword explains must pass two tests. At the rate R, some codeword
        // explains 1 - 2^(-2R) of any input, and a true one is received above that Shannon limit. A true one also
        // explains about the purity that the DM-RS has in a single symbol, times as much again for the errors of the
        // channel estimate.
        let explained = (agreement / perfect).max(0.0).powi(2);
        let by_chance = 1.0 - (-2.0 * (size + CRC_BITS) as f32 / soft.len() as f32).exp2();
        let purity = presence.purity.min(1.0);
        let symbols = f32::from(pdcch.coreset.duration);
        let expected = purity / (purity + symbols * (1.0 - purity));
        (explained > by_chance.max(MIN_EXPLAINED * expected * expected)).then_some(Decoded {
            rnti,
            bits,
            energy: agreement * presence.scale,
        })
    }
}

/// The subbands of a candidate, each of which has one precoder: its REG bundles, or runs of adjacent RBs if the CORESET
/// is wideband.
fn subbands(coreset: &Coreset, rbs: RbSet) -> impl Iterator<Item = Range<usize>> {
    let bundle = usize::from(coreset.bundle_size() / u16::from(coreset.duration)).clamp(1, MAX_SUBBAND_RBS);
    let length = if coreset.wideband { MAX_SUBBAND_RBS } else { bundle };
    rbs.ranges().flat_map(move |run| {
        let end = usize::from(run.end);
        (usize::from(run.start)..end)
            .step_by(length)
            .map(move |start| start..(start + length).min(end))
    })
}
