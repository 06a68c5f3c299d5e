//! What holds for any DCIs under any configuration.

use ferrue_control::{PreambleRequest, RarGrant};
use ferrue_nr::channel::DciBits;
use ferrue_nr::{RbSet, Symbol, SymbolRange};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;

const SLOTS: u64 = 150;

fn any<'a>(rng: &mut SmallRng, choices: &[&'a str]) -> &'a str {
    choices.choose(rng).unwrap()
}

/// A list of rows for repetition type B, for several PUSCHs, or for repetition type A and TBoMS.
fn time_domain(rng: &mut SmallRng) -> String {
    let kind = rng.random_range(0..3);
    let allocation = |rng: &mut SmallRng| {
        let mapping = any(rng, &["A", "B", "B"]);
        let sliv = rng.random_range(0..105);
        let count = 1 << rng.random_range(0..4);
        let sliv = format!(
            "mappingType = 'type{mapping}', startSymbolAndLength = {}",
            if mapping == "A" { 27 } else { sliv }
        );
        match kind {
            0 => format!(
                "{{ startSymbol = {}, length = {}, numberOfRepetitions = {count} }}",
                rng.random_range(0..14),
                rng.random_range(1..15)
            ),
            1 => format!("{{ {sliv} }}"),
            _ => format!(
                "{{ {sliv}, numberOfRepetitions = {count}, numberOfSlotsTBoMS = {} }}",
                any(rng, &["1", "1", "2", "4"])
            ),
        }
    };
    let rows = [(); 4].map(|()| {
        let allocations: Vec<_> = (0..if kind == 1 { rng.random_range(1..6) } else { 1 })
            .map(|_| allocation(rng))
            .collect();
        format!(
            "{{ k2 = {}, puschAllocationList = [{}] }}",
            rng.random_range(0..6),
            allocations.join(", ")
        )
    });
    let name = [
        "pusch-RepTypeIndicatorDCI-0-1 = 'pusch-RepTypeB'\npusch-TimeDomainAllocationListDCI-0-1",
        "pusch-TimeDomainAllocationListForMultiPUSCH",
        "pusch-TimeDomainAllocationListDCI-0-1",
    ];
    format!("{} = [{}]", name[kind], rows.join(", "))
}

fn pusch(rng: &mut SmallRng) -> String {
    let choices: [&[&str]; 9] = [
        &["", "frequencyHopping = 'intraSlot'", "frequencyHopping = 'interSlot'"],
        &[
            "",
            "frequencyHoppingDCI-0-1 = 'interRepetition'",
            "frequencyHoppingDCI-0-1 = 'interSlot'",
        ],
        &[
            "frequencyHoppingOffsetLists = [5, 17]",
            "frequencyHoppingOffsetLists = [1, 9, 20, 274]",
        ],
        &[
            "",
            "resourceAllocation = 'dynamicSwitch'",
            "resourceAllocation = 'resourceAllocationType0'",
            "transformPrecoder = true",
        ],
        &["", "availableSlotCounting = true", "pusch-AggregationFactor = 4"],
        &[
            "",
            "invalidSymbolPattern.symbols = '01010101010101'",
            "numberOfInvalidSymbolsForDL-UL-Switching = 3",
        ],
        &["", "dmrs-BundlingPUSCH-Config.pusch-DMRS-Bundling = true"],
        &[
            "",
            "txConfig = 'codebook'\nmaxRank = 2",
            "priorityIndicatorDCI-0-1 = true",
        ],
        &[
            "",
            "dmrs-UplinkForPUSCH-MappingTypeB = { dmrs-Type = 2, maxLength = 2, dmrs-AdditionalPosition = 1 }",
        ],
    ];
    choices.map(|choices| any(rng, choices)).join("\n") + "\n" + &time_domain(rng)
}

fn others(rng: &mut SmallRng) -> String {
    format!(
        "configuredGrantConfigToAddModList = [
           {{ configuredGrantConfigIndex = 0, periodicity = '{}', repK = {}, repK-RV = '{}', nrofHARQ-Processes = 3, \
              rrc-ConfiguredUplinkGrant = {{ timeDomainOffset = {}, timeDomainAllocation = {}, frequencyDomainAllocation = '1100101' }} }},
           {{ configuredGrantConfigIndex = 1, periodicity = 'sym4x14', repK = 2, harq-ProcID-Offset2 = 4, phy-PriorityIndex = 1 }},
         ]
         pucch-Config.format0.nrofSlots = {}
         srs-Config.srs-ResourceSetToAddModList = [{{ srs-ResourceIdList = [0], resourceType = 'periodic' }}, {{ srs-ResourceSetId = 1, srs-ResourceIdList = [0] }}]
         srs-Config.srs-ResourceToAddModList = {{ nrofSRS-Ports = 2, startPosition = {}, nrofSymbols = 4, c-SRS = {}, b-SRS = 1, periodicityAndOffset-p.sl4 = 1 }}",
        any(rng, &["sym2", "sym7", "sym8x14", "sym20x14"]),
        any(rng, &["1", "4", "8"]),
        any(rng, &["s1-0231", "s2-0303", "s3-0000"]),
        rng.random_range(0..9),
        rng.random_range(0..16),
        any(rng, &["1", "1", "4"]),
        rng.random_range(3..14),
        rng.random_range(0..16),
    )
}

/// A UE in a cell of a random width and direction, with SSBs in flexible symbols, and the size of its BWP.
fn any_ue(rng: &mut SmallRng) -> (Controller, u16, bool) {
    let size = rng.random_range(48..=138u16);
    let unpaired = rng.random_bool(0.7);
    let pattern = format!(
        "tdd-UL-DL-ConfigurationCommon.pattern1 = {{ nrofDownlinkSlots = {}, nrofDownlinkSymbols = {}, nrofUplinkSlots = {} }}",
        rng.random_range(0..6),
        rng.random_range(0..14),
        rng.random_range(1..4)
    );
    let cell = format!(
        "ssb-PositionsInBurst = '10110011'\nssb-PeriodicityServingCell = 10\n{}",
        if unpaired { &pattern } else { "" }
    );
    let width = format!("genericParameters.locationAndBandwidth = {}", 275 * (size - 1));
    let top = format!(
        "[physicalCellGroupConfig]\ncs-RNTI = 0x5000\n{}",
        any(
            rng,
            &["", "prioLowDG-HighCG = true", "pdsch-HARQ-ACK-Codebook = 'semiStatic'"]
        )
    );
    let mut capabilities = Capabilities::default();
    capabilities.half_duplex = !unpaired && rng.random();
    capabilities.bundling_with_gaps = rng.random();
    let patches = [
        CONNECTED,
        SR,
        PERIODIC_CSI,
        (COMMON, &cell),
        (BWP_COMMON, &width),
        (TOP, &top),
        (PUSCH, &pusch(rng)),
        (BWP, &others(rng)),
    ];
    (
        Ue::able(capabilities, &patches).controller,
        size,
        unpaired || capabilities.half_duplex,
    )
}

fn any_dci(controller: &mut Controller, rng: &mut SmallRng) {
    let format = *[
        Format::F0_0,
        Format::F0_1,
        Format::F0_1,
        Format::F0_1,
        Format::F0_2,
        Format::F1_1,
    ]
    .choose(rng)
    .unwrap();
    let kind = *[RntiKind::C, RntiKind::C, RntiKind::C, RntiKind::Cs]
        .choose(rng)
        .unwrap();
    let occasion = MonitoringOccasion::new(if format == Format::F0_0 { 1 } else { 2 }, 0, kind);
    let size = controller
        .bits(&controller.detect(&occasion, &Dci::new(format)).unwrap())
        .len();
    let ones = rng.random_range(0.05..0.5);
    let bits: DciBits = (0..size)
        .map(|index| {
            u8::from(if index == 0 {
                !format.is_uplink()
            } else {
                rng.random_bool(ones)
            })
        })
        .collect();
    let mut trace = if rng.random() {
        Trace::default()
    } else {
        Trace::default().lenient()
    };
    let _ = controller
        .detect_bits(&occasion, &bits)
        .and_then(|detection| controller.obey(&detection, &mut trace));
}

fn any_events(controller: &mut Controller, slot: Slot, rng: &mut SmallRng) {
    controller.begin_slot(slot);
    for _ in 0..rng.random_range(0..3) {
        any_dci(controller, rng);
    }
    while let Some(reception) = controller.next_pdsch(&mut Trace::default()) {
        if let Some(id) = reception.ack {
            controller.acknowledge(id, rng.random());
        }
    }
    controller.set_scheduling_requests(rng.random_range(0..2));
    if rng.random_bool(0.02) {
        controller.send_preamble(&PreambleRequest::default());
        let mut grant = RarGrant::from_bits(rng.random::<u32>() & rng.random::<u32>());
        grant.repetition = rng.random();
        let _ = controller.obey_response(&grant, slot, Rnti(1), &mut Trace::default());
    }
}

/// The RBs of a transmission, in all its hops.
#[deny(clippy::wildcard_enum_match_arm)]
fn rbs_of(channel: &UplinkChannel) -> RbSet {
    let run = |first: ferrue_nr::Crb, count: u16| RbSet::from_range(first.0..first.0 + count);
    match channel {
        UplinkChannel::Pusch(pusch, _) => {
            assert!(
                !pusch.dmrs.symbols.is_empty() && pusch.dmrs.symbols.is_disjoint(!pusch.symbols.set()),
                "{pusch:?}"
            );
            pusch.prbs | pusch.second_hop.unwrap_or_default().1
        }
        UplinkChannel::Pucch(pucch, _) => run(pucch.first_crb, pucch.rbs.into()),
        UplinkChannel::Srs(srs) => srs
            .first_crbs
            .iter()
            .fold(RbSet::NONE, |set, &first| set | run(first, srs.rbs)),
        UplinkChannel::Prach(prach, _) => run(prach.first_crb, 12),
        _ => unreachable!(),
    }
}

#[test]
fn the_ue_sends_one_channel_at_a_time_within_its_bwp_off_downlink_and_ssb_symbols_and_allocates_nothing() {
    let mut puschs = 0;
    for seed in 0..ferrue_testkit::rounds(150).into() {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let (mut controller, size, one_direction) = any_ue(rng);
        let mut free = Symbol(0);
        let allocations = ferrue_testkit::allocations_in(|| {
            for slot in (0..SLOTS).map(Slot) {
                any_events(&mut controller, slot, rng);
                let before = slot.symbol(rng.random_range(2..30));
                while let Some(sent) = controller.take_transmission(before) {
                    assert!(free <= sent.start && sent.start < before, "seed {seed}: {sent:?}");
                    assert!(
                        rbs_of(&sent.channel).last().is_some_and(|last| last < size),
                        "seed {seed}: {sent:?}"
                    );
                    let slot = sent.start.slot();
                    let is_preamble = matches!(sent.channel, UplinkChannel::Prach(..));
                    let symbols = SymbolRange::new(sent.start.in_slot(), (sent.end.0 - sent.start.0) as u8).set();
                    let receiving = controller.directions(slot).0 | controller.ssb_symbols(slot);
                    assert!(
                        !one_direction || is_preamble || symbols.is_disjoint(receiving),
                        "seed {seed}: {sent:?}"
                    );
                    free = sent.end;
                    puschs += u64::from(matches!(sent.channel, UplinkChannel::Pusch(..)));
                }
            }
        });
        assert_eq!(allocations, 0, "seed {seed}");
    }
    assert!(puschs > 2000, "{puschs}");
}
