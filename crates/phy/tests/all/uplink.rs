use ferrue_nr::channel::{Prach, PrachFormat, Pucch, Pusch, RestrictedSet, SequenceHopping, Srs, TransformPrecoding};
use ferrue_nr::{Crb, Numerology, RbSet, Rnti, SampleTime, Slot, SymbolRange, SymbolSet};
use ferrue_phy::ofdm::{Tc, Tuning};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::uplink::{PrachCarrier, PrachDetector, PrachTransmitter, Receiver, Transmitter};
use ferrue_phy::{Cf32, Grid};
use ferrue_testkit::allocations_in;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::sync::noise;

fn empty(antennas: usize) -> Grid {
    Grid::new(Numerology::KHZ_30, antennas, 12 * 24)
}

fn add_noise(grid: &mut Grid, power_db: f32, random: &mut SmallRng) {
    for (antenna, symbol) in (0..grid.antennas()).flat_map(|antenna| (0..14).map(move |symbol| (antenna, symbol))) {
        for re in grid.row_mut(antenna, symbol).iter_mut() {
            *re += noise(random, power_db);
        }
    }
}

fn random_bits<T: FromIterator<u8>>(count: usize, random: &mut SmallRng) -> T {
    (0..count).map(|_| random.random_range(0..2)).collect()
}

/// Eight RBs at a code rate of about a half.
fn pusch(qm: u8, layers: u8) -> Pusch {
    let mut pusch = Pusch::default();
    pusch.slot = Slot(7);
    pusch.symbols = SymbolRange::new(0, 14);
    pusch.rnti = Rnti(0x4601);
    pusch.prbs = RbSet::from_range(2..10);
    pusch.dmrs.symbols = SymbolSet::from_iter([2, 7, 11]);
    pusch.dmrs.ports = (0..layers).collect();
    pusch.dmrs.groups_without_data = 2;
    pusch.codeword.qm = qm;
    pusch.codeword.layers = layers;
    pusch.codeword.rate_x2048 = 1024;
    pusch.codeword.tbs = (456 * u32::from(qm * layers)).min(3824);
    let uci = &mut pusch.uci;
    uci.alpha = 1.0;
    uci.harq_ack.beta = 6.25;
    uci.csi_part1.beta = 2.5;
    uci.csi_part2.beta = 2.0;
    pusch
}

#[test]
fn data_and_every_amount_of_uci_come_back_at_every_modulation() {
    let mut random = SmallRng::seed_from_u64(1);
    let mut transmitter = Transmitter::new();
    let mut receiver = Receiver::new(2);
    for (qm, layers, is_spread) in [
        (1, 1, true),
        (2, 1, false),
        (4, 1, true),
        (4, 2, false),
        (6, 2, false),
        (8, 1, false),
    ] {
        for (case, ack) in [0, 1, 2, 3, 14].repeat(4).into_iter().enumerate() {
            let mut pusch = pusch(qm, layers);
            let hopping = [SequenceHopping::Group, SequenceHopping::Sequence][case % 2];
            pusch.transform_precoding = is_spread.then_some(TransformPrecoding { id: 77, hopping });
            pusch.second_hop = (case % 2 == 1).then_some((7, RbSet::from_range(15..23)));
            pusch.tpmi = (case % 3 > 0).then_some(case as u8 % 3);
            let lengths = [ack, [0, 7, 20, 20][case / 5], [0, 0, 5, 30][case / 5]];
            [
                pusch.uci.harq_ack.bits,
                pusch.uci.csi_part1.bits,
                pusch.uci.csi_part2.bits,
            ] = lengths.map(|count| random_bits(count, &mut random));
            pusch.codeword.tbs *= u32::from(case < 15);
            let tb: Vec<u8> = (0..pusch.codeword.tbs / 8).map(|_| random.random()).collect();
            let mut grid = empty(2);
            let mut buffer = SoftBuffer::new(3824);
            assert_eq!(
                allocations_in(|| transmitter.pusch(&pusch, &tb, 1.0, &mut grid).unwrap()),
                0
            );
            add_noise(&mut grid, -6.0 - 3.0 * f32::from(qm), &mut random);

            let sent = [
                &mut pusch.uci.harq_ack,
                &mut pusch.uci.csi_part1,
                &mut pusch.uci.csi_part2,
            ]
            .map(|field| Some(field.bits.iter_mut().map(std::mem::take).collect()));
            assert_eq!(
                receiver.pusch(&pusch, &grid, &[], &mut buffer).unwrap().uci,
                sent,
                "Qm {qm}, case {case}"
            );
            assert_eq!(buffer.block().unwrap_or_default(), tb, "Qm {qm}, case {case}");
        }
    }
}

#[test]
fn a_tb_over_four_slots_is_one_codeword_and_needs_them_all() {
    let mut random = SmallRng::seed_from_u64(2);
    let mut transmitter = Transmitter::new();
    let mut receiver = Receiver::new(1);
    let mut pusch = pusch(2, 1);
    pusch.codeword.tbs = 6528;
    pusch.codeword.rate_x2048 = 1600;
    pusch.tboms_slots = 4;
    let tb: Vec<u8> = (0..6528 / 8).map(|_| random.random()).collect();
    let mut buffer = SoftBuffer::new(6528);
    for slot in 0..4 {
        assert_eq!(buffer.block(), None);
        let mut grid = empty(1);
        pusch.slot = Slot(slot.into());
        pusch.tboms_slot = slot;
        pusch.uci.harq_ack.bits = random_bits(if slot == 1 { 4 } else { 0 }, &mut random);
        transmitter.pusch(&pusch, &tb, 1.0, &mut grid).unwrap();
        add_noise(&mut grid, -10.0, &mut random);
        receiver.pusch(&pusch, &grid, &[], &mut buffer).unwrap();
    }
    assert_eq!(buffer.block(), Some(&tb[..]));
}

#[test]
fn format_1_is_read_through_its_cover_and_no_other() {
    let mut random = SmallRng::seed_from_u64(3);
    let mut transmitter = Transmitter::new();
    let mut receiver = Receiver::new(1);
    for (length, second_hop) in (4..=14)
        .flat_map(|length| [(length, None), (length + 4, Some(Crb(20)))])
        .filter(|case| case.0 <= 14)
    {
        let mut pucch = Pucch::default();
        let mut grid = empty(1);
        pucch.format = 1;
        pucch.symbols = SymbolRange::new(0, length);
        pucch.second_hop = second_hop;
        pucch.occ_index = 1;
        pucch.bits = random_bits(usize::from(1 + length % 2), &mut random);
        assert_eq!(allocations_in(|| transmitter.pucch(&pucch, 1.0, &mut grid).unwrap()), 0);
        add_noise(&mut grid, 0.0, &mut random);
        assert_eq!(receiver.pucch(&pucch, &grid, 1.0).unwrap().unwrap().bits, pucch.bits);
        pucch.occ_index = 0;
        assert_eq!(receiver.pucch(&pucch, &grid, 1.0).unwrap(), None, "{length} symbols");
    }
}

#[test]
fn the_ports_of_an_srs_are_orthogonal_and_keep_to_their_comb() {
    let mut srs = Srs::default();
    let mut grid = empty(2);
    srs.symbols = SymbolRange::new(12, 2);
    srs.dropped = SymbolSet(1 << 12);
    srs.first_crbs = [Crb(4); 14];
    srs.rbs = 16;
    srs.ports = 2;
    srs.comb = 4;
    srs.comb_offset = 3;
    srs.sequence_id = 500;
    Transmitter::new().srs(&srs, 2.0, &mut grid).unwrap();
    let used = |symbol| {
        (0..288)
            .filter(|&k| grid.row(1, symbol)[k] != Cf32::ZERO)
            .collect::<Vec<_>>()
    };
    assert_eq!((used(12), used(13)), (vec![], (51..240).step_by(4).collect()));
    let product = |other| {
        grid.row(0, 13)
            .iter()
            .zip(grid.row(other, 13))
            .map(|(a, b)| a * b.conj())
            .sum::<Cf32>()
    };
    assert!((product(0) - 96.0).norm() < 1e-2 && product(1).norm() < 1e-2);
}

#[test]
fn every_preamble_format_is_detected_below_the_noise_with_its_delay() {
    use PrachFormat::*;
    let rate = 7.68e6;
    let mut random = SmallRng::seed_from_u64(4);
    let mut transmitter = PrachTransmitter::new(rate);
    let mut detector = PrachDetector::new(rate);
    let carrier = PrachCarrier {
        numerology: Numerology::KHZ_15,
        point_a_hz: 2e9 - 2.25e6,
    };
    for format in [Long0, Long1, Long2, Long3, A1, A2, A3, B1, B2, B3, B4, C0, C2] {
        let mut prach = Prach::default();
        prach.slot = Slot(9);
        prach.format = format;
        prach.first_crb = Crb(1);
        prach.root_index = 130;
        prach.zero_correlation_zone = 10;
        prach.preamble = random.random_range(0..64);
        prach.restricted_set = match format {
            Long1 => RestrictedSet::TypeA,
            Long3 => RestrictedSet::TypeB,
            _ => RestrictedSet::Unrestricted,
        };
        let mut tuning = Tuning::new(rate, 2e9, Tc(0), SampleTime(0));
        let window = PrachDetector::window(&prach, carrier, &tuning).unwrap();
        let mut samples = vec![Cf32::ZERO; (window.end - window.start) as usize];
        tuning.delay(5e-6);
        let allocations = allocations_in(|| {
            transmitter.prepare(&prach, carrier, &tuning, 1.0).unwrap();
            for (piece, n) in samples.chunks_mut(999).zip((0..).step_by(999)) {
                transmitter.write(window.start + n, piece);
            }
        });
        let power = samples.iter().map(Cf32::norm_sqr).sum::<f32>() / samples.len() as f32;
        assert!(allocations == 0 && (power - 1.0).abs() < 0.01, "{format:?}");
        for sample in &mut samples {
            *sample += noise(&mut random, 6.0);
        }
        let found = detector.detect(&prach, carrier, &tuning, &samples).unwrap().unwrap();
        assert!(
            found.preamble == prach.preamble && (found.delay - 5e-6).abs() < 0.3e-6,
            "{format:?}: {found:?}"
        );
        samples.fill_with(|| noise(&mut random, 6.0));
        assert_eq!(detector.detect(&prach, carrier, &tuning, &samples), Ok(None));
    }
}

#[test]
fn no_description_panics_and_some_are_refused() {
    let mut random = SmallRng::seed_from_u64(5);
    let mut transmitter = Transmitter::new();
    let mut grid = empty(2);
    let mut refused = 0;
    for _ in 0..3000 {
        // Mostly the usual value, so that the odd one gets past the other checks.
        let mut odd = |usual: u8| {
            *[[usual; 30].as_slice(), &[0, 1, 2, 3, 4, 7, 13, 14, 255]]
                .concat()
                .choose(&mut random)
                .unwrap()
        };
        let mut pusch = pusch(odd(2).min(9), odd(1).min(4));
        let mut pucch = Pucch::default();
        let mut srs = Srs::default();
        pusch.symbols = SymbolRange::new(odd(0), odd(12));
        pusch.origin = Crb(u16::from(odd(0)) * 257);
        pusch.dmrs.groups_without_data = odd(2);
        pusch.dmrs.double = odd(0) == 1;
        pusch.tboms_slot = odd(0);
        pusch.second_hop = Some((odd(7), RbSet::from_range(odd(4).into()..12)));
        pusch.transform_precoding = (odd(0) > 1).then(TransformPrecoding::default);
        pusch.tpmi = Some(odd(0));
        pusch.nominal_symbols = Some(odd(12));
        pusch.codeword.tbs = 8 * u32::from(odd(50));
        pusch.uci.harq_ack.beta = f32::from(odd(4));
        pusch.uci.alpha = 1.0 / f32::from(odd(1));
        for field in [
            &mut pusch.uci.harq_ack,
            &mut pusch.uci.csi_part1,
            &mut pusch.uci.csi_part2,
        ] {
            field.bits = (0..odd(2)).map(|n| n % 2).collect();
        }
        pucch.format = odd(3);
        pucch.symbols = SymbolRange::new(odd(0), odd(4));
        pucch.rbs = odd(1);
        pucch.occ_index = odd(0);
        pucch.occ_length = odd(2);
        pucch.first_crb = pusch.origin;
        pucch.bits = pusch.uci.harq_ack.bits.clone();
        srs.symbols = pucch.symbols;
        srs.rbs = odd(4).into();
        srs.ports = odd(1);
        srs.comb = odd(2);
        srs.comb_offset = odd(0);
        let tb = vec![0; pusch.codeword.tbs as usize / 8];
        let sent = [
            transmitter.pusch(&pusch, &tb, 1.0, &mut grid),
            transmitter.pucch(&pucch, 1.0, &mut grid),
            transmitter.srs(&srs, 1.0, &mut grid),
        ];
        refused += sent.iter().filter(|sent| sent.is_err()).count();
    }
    assert!((1000..8000).contains(&refused), "{refused}");
}
