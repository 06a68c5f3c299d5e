//! HARQ-ACK and scheduling requests, on the PUCCH and on the PUSCH.

use ferrue_nr::Crb;

use super::*;

const MSG4: (Format, RntiKind) = (Format::F1_0, RntiKind::Tc);
const FALLBACK: (Format, RntiKind) = (Format::F1_0, RntiKind::C);

#[test]
fn the_ack_of_msg4_keeps_its_common_resource_although_dedicated_ones_arrive_first() {
    for dedicated in [&[CONNECTED][..], &[CONNECTED, SR], &[CONNECTED, SR, PERIODIC_CSI]] {
        let mut ue = Ue::new(&[]);
        let id = ue.pdsch(2, MSG4, 9, &[("pucch_resource", 5)]);
        ue.controller.acknowledge(id, [true, false]);
        ue.controller.configure(&configuration(dedicated)).unwrap();
        ue.controller.set_scheduling_requests(1);
        let (pucch, request) = ue.only_pucch(10);
        // r_PUCCH is 10: the second block from the top, and then the second from the bottom.
        assert_eq!(
            (pucch.format, pucch.first_crb, pucch.second_hop),
            (0, Crb(49), Some(Crb(1)))
        );
        assert_eq!((pucch.cyclic_shift, request), (6, None));
        let repeated = ue.pdsch(12, MSG4, 14, &[("pucch_resource", 5)]);
        ue.controller.acknowledge(repeated, [true, false]);
        assert_eq!(ue.only_pucch(15).0.first_crb, Crb(49));
    }
}

#[test]
fn a_msg4_that_is_not_ours_gets_no_answer() {
    let reports: [fn(&mut Controller, AckId); 3] = [
        |_, _| {},
        |controller, id| controller.acknowledge(id, [false; 2]),
        Controller::withhold_ack,
    ];
    for report in reports {
        let mut ue = Ue::new(&[]);
        let id = ue.pdsch(2, MSG4, 9, &[]);
        report(&mut ue.controller, id);
        assert!(ue.run_to(20).is_empty());
    }
}

#[test]
fn a_pdsch_is_awaited_until_its_pucch_starts_and_is_then_a_nack() {
    let mut ue = Ue::new(&[CONNECTED]);
    let id = ue.pdsch(2, FALLBACK, 4, &[]);
    let start = Slot(4).symbol(12);
    assert_eq!(
        [start, start + 1].map(|before| ue.controller.awaited_ack(before)),
        [None, Some(id)]
    );
    assert_eq!(ue.only_pucch(5).0.cyclic_shift, 0);
    assert_eq!(ue.controller.uplink_counters().unreported_acks, 1);
}

#[test]
fn format_0_tells_two_acks_and_a_request_by_its_cyclic_shift() {
    let shifts = [(false, false), (false, true), (true, true), (true, false)].map(|(first, second)| {
        [0, 1].map(|pending| {
            let mut ue = Ue::new(&[CONNECTED, SR]);
            ue.answered(2, 9, 0, first);
            ue.answered(3, 9, 1, second);
            ue.controller.set_scheduling_requests(pending);
            let (pucch, request) = ue.only_pucch(10);
            assert_eq!((pucch.first_crb, request.is_some()), (Crb(10), pending == 1));
            pucch.cyclic_shift
        })
    });
    assert_eq!(shifts, [[0, 1], [3, 4], [6, 7], [9, 10]]);
}

const LONG: Patch = (
    PUCCH,
    "format3.maxCodeRate = 0.08
     resourceToAddModList = [
       { pucch-ResourceId = 0, startingPRB = 10, secondHopPRB = 45, format = 1, nrofSymbols = 14 },
       { pucch-ResourceId = 1, startingPRB = 20, format = 3, nrofSymbols = 4, nrofPRBs = 8 },
       { pucch-ResourceId = 2, startingPRB = 30, format = 1, nrofSymbols = 14 },
     ]",
);

#[test]
fn format_1_tells_a_request_by_its_resource() {
    let mut ue = Ue::new(&[CONNECTED, SR, LONG]);
    ue.answered(2, 9, 0, true);
    assert_eq!(ue.only_pucch(10).0.first_crb, Crb(10));
    ue.controller.set_scheduling_requests(1);
    ue.answered(12, 19, 0, true);
    let sent = [20, 30]
        .map(|slot| ue.only_pucch(slot))
        .map(|(it, request)| (it.first_crb, digits(&it.bits), request));
    assert_eq!(sent, [(Crb(30), "1".into(), Some(0)), (Crb(30), "0".into(), Some(0))]);
}

#[test]
fn a_type_2_codebook_has_a_nack_for_each_missed_dci_and_the_request_behind_it() {
    let mut ue = Ue::new(&[CONNECTED, SR]);
    for (slot, dai) in [(1, 1), (2, 2), (5, 1), (6, 2)] {
        ue.answered(slot, 9, dai, true);
    }
    let (pucch, _) = ue.only_pucch(10);
    assert_eq!(
        (pucch.format, digits(&pucch.bits), pucch.rbs),
        (2, "01100110".into(), 1)
    );
}

#[test]
fn format_3_takes_as_few_blocks_as_its_code_rate_allows() {
    let blocks = [5, 6].map(|count| {
        let mut ue = Ue::new(&[CONNECTED, LONG]);
        for index in 0..count {
            ue.answered(1 + index, 8, index as u32 % 4, true);
        }
        ue.only_pucch(10).0.rbs
    });
    // A block has 3 x 12 x 2 coded bits, of which 5.76 may be information.
    assert_eq!(blocks, [1, 2]);
}

#[test]
fn a_type_1_codebook_has_a_bit_for_each_timing_whose_slot_can_have_a_pdsch() {
    let one_row = (
        "spCellConfigDedicated.initialDownlinkBWP",
        "pdsch-Config.pdsch-TimeDomainAllocationList.k0 = 0",
    );
    let common_row = (
        COMMON,
        "downlinkConfigCommon.initialDownlinkBWP.pdsch-TimeDomainAllocationList.k0 = 0",
    );
    let semi_static = (TOP, "physicalCellGroupConfig.pdsch-HARQ-ACK-Codebook = 'semiStatic'");
    let mut ue = Ue::new(&[TDD, CONNECTED, one_row, common_row, semi_static]);
    ue.answered(2, 9, 0, true);
    ue.answered(6, 9, 0, true);
    // Slots 1, 2, 5, 6 and 7.
    assert_eq!(digits(&ue.only_pucch(10).0.bits), "01010");
    let id = ue.pdsch(12, FALLBACK, 14, &[]);
    ue.controller.acknowledge(id, [true, false]);
    assert_eq!(digits(&ue.only_pucch(15).0.bits), "1");
}

#[test]
fn acks_move_to_a_pusch_with_the_offset_for_their_number_and_as_many_as_its_dai_says() {
    let offsets = (
        PUSCH,
        "uci-OnPUSCH = { scaling = 0.8, semiStatic = { betaOffsetACK-Index1 = 9, betaOffsetACK-Index2 = 5 } }",
    );
    for (received, dai, bits, beta) in [
        (0, 3, "", 12.625),
        (1, 0, "1", 12.625),
        (1, 1, "10", 12.625),
        (2, 3, "1100", 5.0),
        (0, 2, "000", 5.0),
    ] {
        let mut ue = Ue::new(&[CONNECTED, SR, offsets]);
        ue.controller.set_scheduling_requests(1);
        for index in 0..received {
            ue.answered(2 + index, 9, index as u32, true);
        }
        ue.grant(8, &[("dai", dai)]);
        let uci = ue.only_pusch(10).uci;
        assert_eq!(
            (digits(&uci.harq_ack.bits), uci.harq_ack.beta, uci.alpha),
            (bits.into(), beta, 0.8)
        );
    }
}

#[test]
fn a_pucch_beside_a_pusch_stays_a_pucch() {
    let mut ue = Ue::new(&[CONNECTED]);
    ue.answered(2, 9, 0, true);
    ue.grant(8, &[("tdra", 1), ("dai", 0)]);
    let [first, second] = ue.run_to(10) else { panic!() };
    assert!(matches!(&first.channel, UplinkChannel::Pusch(pusch, _) if pusch.uci.harq_ack.bits.is_empty()));
    assert!(matches!(&second.channel, UplinkChannel::Pucch(pucch, _) if pucch.cyclic_shift == 6));
}

#[test]
fn a_repeated_pucch_hops_takes_uplink_slots_alone_and_displaces_a_pusch() {
    let repeated = (PUCCH, "format1 = { nrofSlots = 4, interslotFrequencyHopping = true }");
    let mut ue = Ue::new(&[TDD, CONNECTED, LONG, repeated]);
    ue.answered(1, 3, 0, true);
    ue.grant(8, &[]);
    let sent = ue.run_to(40).iter().map(|sent| match &sent.channel {
        UplinkChannel::Pucch(pucch, _) => (pucch.slot.0, pucch.first_crb.0),
        other => panic!("{other:?}"),
    });
    assert_eq!(sent.collect::<Vec<_>>(), [(4, 45), (9, 10), (14, 45), (19, 10)]);
}

#[test]
fn a_bundled_pucch_hops_by_intervals_and_keeps_its_phase_within_them() {
    let bundled = "format1 = { nrofSlots = 8, interslotFrequencyHopping = true }
        dmrs-BundlingPUCCH-Config = { pucch-DMRS-Bundling = true, pucch-TimeDomainWindowLength = 3, pucch-FrequencyHoppingInterval = 4 }";
    let mut ue = Ue::new(&[CONNECTED, LONG, (PUCCH, bundled)]);
    ue.answered(1, 3, 0, true);
    let continued = ue.run_to(40).iter().map(|sent| u8::from(sent.continues_window));
    assert_eq!(digits(&continued.collect::<Vec<_>>()), "01100101");
}

#[test]
fn a_bundled_pucch_keeps_its_phase_only_on_one_of_two_spatial_relations_or_power_control_sets() {
    let continued = |mapping: &str, elements: &[(u8, &[u8])]| {
        let bundled = format!(
            "format1.nrofSlots = 8\nmappingPattern = '{mapping}'\ndmrs-BundlingPUCCH-Config.pucch-DMRS-Bundling = true"
        );
        let mut ue = Ue::new(&[CONNECTED, LONG, (PUCCH, &bundled)]);
        for (elcid, bytes) in elements {
            ue.controller
                .mac_ce(Slot(0), (34, *elcid), bytes, &mut Trace::default())
                .unwrap();
        }
        ue.answered(8, 10, 0, true);
        digits(
            &ue.run_to(30)
                .iter()
                .map(|sent| u8::from(sent.continues_window))
                .collect::<Vec<_>>(),
        )
    };
    let relations: (u8, &[u8]) = (235, &[0, 0x80, 0, 1]);
    assert_eq!(continued("sequentialMapping", &[relations]), "01010101");
    assert_eq!(continued("cyclicMapping", &[(234, &[0, 0x80, 0x01])]), "00000000");
    assert_eq!(continued("cyclicMapping", &[relations, (249, &[0, 0, 1])]), "01111111");
    assert_eq!(continued("cyclicMapping", &[(235, &[0, 0x81, 0, 1])]), "01111111");
}
