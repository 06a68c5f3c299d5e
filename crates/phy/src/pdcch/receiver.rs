//! Blind decoding of one PDCCH candidate, with false alarms kept out.
//!
//! A UE tries some hundred thousand candidates a second, so a 24-bit CRC alone would invent a grant every few
//! seconds. A candidate is therefore decoded only if its DM-RS is there, and a DCI is believed only if its codeword
//! explains the received elements as well as a true one would.

use std::ops::Range;

use ferrue_fec::cpu::Level;
use ferrue_fec::polar;
use ferrue_nr::channel::{Coreset, DciBits, Pdcch};
use ferrue_nr::{MAX_RBS, Prb, RbSet, Rnti, SUBCARRIERS_PER_RB, Slot};

use super::{BITS_PER_CCE, DATA, Error, MAX_BITS, PILOTS, dmrs, resource_blocks, scrambling};
use crate::sum::sum_in_parts;
use crate::{Cf32, Grid, MAX_ANTENNAS, qpsk};

const CRC_BITS: usize = 24;

/// The most resource blocks that are estimated together.
const MAX_STRETCH: usize = 12;

/// A DCI that was found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Decoded {
    /// The RNTI on its CRC.
    pub rnti: Rnti,
    /// Its payload.
    pub bits: DciBits,
    /// The received energy that its codeword explains. Levels 8 and 16 can share their first half and then both
    /// decode: this is twice as high for level 16 if that was sent, and the same if it was not.
    pub energy: f32,
}

/// Tries candidates. What it works out for a CORESET and for a candidate serves the calls that follow, so ask for those
/// of one CORESET together, and for the sizes of one candidate in a row.
pub struct Receiver {
    decoder: polar::Decoder,
    /// Below this power, a DM-RS must be above the noise to count.
    faint: f32,
    /// The occasion of `pilots`: for each antenna, the channel on the DM-RS of each block, as a mean over the symbols.
    occasion: Option<(Slot, u8, Coreset)>,
    pilots: Vec<[[Cf32; PILOTS.len()]; MAX_RBS]>,
    /// The candidate of `presence`, of its descrambled `soft` bits, and of its elements and their gains.
    candidate: Option<Pdcch>,
    presence: Option<Presence>,
    soft: Vec<f32>,
    matched: Vec<Cf32>,
    gains: Vec<f32>,
    /// Room for the DM-RS of a symbol, for the channel of a stretch, and for a codeword.
    sent: Vec<[Cf32; PILOTS.len()]>,
    channel: Vec<Cf32>,
    coded: Vec<u8>,
}

/// What the DM-RS and the data of a candidate show before decoding.
#[derive(Clone, Copy)]
struct Presence {
    /// The share of the DM-RS elements' power that is DM-RS.
    purity: f32,
    /// What turns soft bits back into received energy.
    scale: f32,
}

impl Default for Receiver {
    fn default() -> Self {
        Self {
            decoder: polar::Decoder::new(),
            faint: 0.0,
            occasion: None,
            pilots: vec![[[Cf32::ZERO; PILOTS.len()]; MAX_RBS]; MAX_ANTENNAS],
            candidate: None,
            presence: None,
            soft: vec![0.0; MAX_BITS],
            sent: vec![[Cf32::ZERO; PILOTS.len()]; MAX_RBS],
            channel: vec![Cf32::ZERO; MAX_STRETCH * SUBCARRIERS_PER_RB],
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

    /// Says what power the cell's SS/PBCH block has on an element of the grid. A candidate that is 20 dB below that, and
    /// below the noise too, is then passed over: in a strong cell it is noise that resembles a DM-RS.
    pub fn set_cell_power(&mut self, power: f32) {
        self.faint = 0.01 * power;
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
            let rbs = resource_blocks(grid, pdcch)?;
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

    #[inline(always)]
    fn read_pilots(&mut self, grid: &Grid, pdcch: &Pdcch) {
        let coreset = &pdcch.coreset;
        let occasion = Some((pdcch.slot, pdcch.first_symbol, *coreset));
        if std::mem::replace(&mut self.occasion, occasion) == occasion {
            return;
        }
        let share = f32::from(coreset.duration).recip();
        let sent = &mut self.sent;
        let antennas = grid.antennas();
        for stretch in coreset.rbs.ranges() {
            let crb = coreset.origin + Prb(stretch.start);
            let place = usize::from(stretch.start)..usize::from(stretch.end);
            self.pilots
                .iter_mut()
                .take(antennas)
                .for_each(|pilots| pilots[place.clone()].fill([Cf32::ZERO; PILOTS.len()]));
            for symbol in pdcch.first_symbol..pdcch.first_symbol + coreset.duration {
                dmrs(grid.numerology(), pdcch, symbol, crb).fill_qpsk(sent[place.clone()].as_flattened_mut());
                for (antenna, pilots) in self.pilots.iter_mut().enumerate() {
                    let Some(elements) = grid.rbs(antenna, symbol, crb, place.len()) else {
                        break;
                    };
                    let received = elements
                        .as_chunks::<4>()
                        .0
                        .iter()
                        .zip(sent[place.clone()].as_flattened());
                    for (pilot, (received, sent)) in pilots[place.clone()].as_flattened_mut().iter_mut().zip(received) {
                        *pilot += received[PILOTS[0]] * sent.conj() * share;
                    }
                }
            }
        }
    }

    /// Fills `soft`, unless the DM-RS is missing.
    #[inline(always)]
    fn demodulate(&mut self, grid: &Grid, pdcch: &Pdcch, rbs: RbSet) -> Option<Presence> {
        let coreset = &pdcch.coreset;
        let antennas = grid.antennas().min(MAX_ANTENNAS);
        let (purity, power) = self.purity(coreset, rbs, antennas);
        // At the weakest signal that each level can decode, the purity is more than twice this.
        (purity > 0.25 / f32::from(pdcch.level).sqrt()).then_some(())?;
        (purity > 0.5 || power > self.faint).then_some(())?;

        let count = usize::from(pdcch.level) * BITS_PER_CCE / 2;
        let matched = &mut self.matched[..count];
        let gains = &mut self.gains[..count];
        matched.fill(Cf32::ZERO);
        gains.fill(0.0);
        // Below 0 dB, noise harms the estimate more than a channel that bends does.
        let reach = qpsk::reach(grid.numerology()) * if purity < 0.5 { 2 } else { 1 };
        let mut first = 0;
        let scale = power.sqrt().recip();
        for stretch in stretches(coreset, rbs) {
            let channel = &mut self.channel[..stretch.len() * SUBCARRIERS_PER_RB];
            for antenna in 0..antennas {
                let pilots = self.pilots[antenna][stretch.clone()].as_flattened().iter().enumerate();
                qpsk::estimate(reach, pilots.map(|(n, pilot)| (4 * n + 1, pilot * scale)), channel);
                for l in 0..coreset.duration {
                    let crb = coreset.origin + Prb(stretch.start as u16);
                    let elements = grid.rbs(antenna, pdcch.first_symbol + l, crb, stretch.len())?;
                    let start = (usize::from(l) * rbs.len() + first) * DATA.len();
                    let blocks = [elements, &*channel].map(|row| row.as_chunks::<SUBCARRIERS_PER_RB>().0);
                    let sums = matched[start..]
                        .chunks_exact_mut(DATA.len())
                        .zip(gains[start..].chunks_exact_mut(DATA.len()));
                    for ((elements, channel), (matched, gains)) in blocks[0].iter().zip(blocks[1]).zip(sums) {
                        for (n, k) in DATA.into_iter().enumerate() {
                            matched[n] += elements[k] * channel[k].conj() * scale;
                            gains[n] += channel[k].norm_sqr();
                        }
                    }
                }
            }
            first += stretch.len();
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

    /// How alike neighbouring pilots are, and their mean power.
    #[inline(always)]
    fn purity(&self, coreset: &Coreset, rbs: RbSet, antennas: usize) -> (f32, f32) {
        let mut alike = 0.0;
        let mut pairs = 0;
        let mut energy = 0.0;
        let mut count = 0;
        for stretch in stretches(coreset, rbs) {
            for pilots in self.pilots[..antennas]
                .iter()
                .map(|pilots| pilots[stretch.clone()].as_flattened())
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

        let coded = &mut self.coded[..soft.len()];
        self.decoder.encode_dci(payload, rnti.0, coded).ok()?;
        let agreement: f32 = sum_in_parts::<_, _, 12>(coded, soft, |bit, soft| {
            f32::from_bits(soft.to_bits() ^ u32::from(bit) << 31)
        });
        // The agreement if every element were its codeword's and nothing else.
        let gains = &self.gains[..soft.len() / 2];
        let received: f32 =
            sum_in_parts::<_, _, 6>(&self.matched, gains, |value, gain| value.norm_sqr() / (gain + 1e-6));
        let perfect = (2.0 * sum_in_parts::<_, _, 6>(gains, gains, |gain, _| gain) * received).sqrt();
        // Some codeword explains the share 1 - 2^(-2R) of anything: a true one is received above the Shannon limit.
        // It also explains about as much as the DM-RS of one symbol does, times as much again for the channel estimate.
        let explained = (agreement / perfect).max(0.0).powi(2);
        let by_chance = 1.0 - (-2.0 * (size + CRC_BITS) as f32 / soft.len() as f32).exp2();
        let purity = presence.purity.min(1.0);
        let symbols = f32::from(pdcch.coreset.duration);
        let expected = purity / (purity + symbols * (1.0 - purity));
        (explained > by_chance.max(0.6 * expected * expected)).then_some(Decoded {
            rnti,
            bits,
            energy: agreement * presence.scale,
        })
    }
}

/// The runs of a candidate's blocks that share a precoder: REG bundles, or neighbouring ones if the CORESET is wideband.
fn stretches(coreset: &Coreset, rbs: RbSet) -> impl Iterator<Item = Range<usize>> {
    let bundle = usize::from(coreset.bundle_size() / u16::from(coreset.duration)).clamp(1, MAX_STRETCH);
    let length = if coreset.wideband { MAX_STRETCH } else { bundle };
    rbs.ranges().flat_map(move |run| {
        let end = usize::from(run.end);
        (usize::from(run.start)..end)
            .step_by(length)
            .map(move |start| start..(start + length).min(end))
    })
}
