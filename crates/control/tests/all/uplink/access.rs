//! PRACH occasions, Msg3 and MsgA.

use ferrue_control::{GrantSource, PreambleOccasion, PreambleRequest, RarGrant};
use ferrue_nr::channel::PrachFormat;
use ferrue_nr::{AccessKind, Crb, Mib, Numerology, PrachConfiguration, SsbCase, SsbPlacement, Symbol};

use super::*;

fn send(controller: &mut Controller, kind: AccessKind, preamble: u8, from: Symbol) -> Option<PreambleOccasion> {
    let mut request = PreambleRequest::default();
    request.kind = kind;
    request.preamble = preamble;
    request.not_before = from;
    request.target_power_dbm = -96.0;
    controller.send_preamble(&request)
}

fn first_occasion(patches: &[Patch]) -> Option<(u64, u8, u16)> {
    let occasion = send(&mut Ue::new(patches).controller, AccessKind::FourStep, 0, Symbol(0))?;
    Some((
        occasion.symbols.start.slot().0,
        occasion.symbols.start.in_slot(),
        occasion.rnti.0,
    ))
}

#[test]
fn every_configuration_index_gives_a_preamble_in_its_frame_and_subframe() {
    let all_uplink = (COMMON, "tdd-UL-DL-ConfigurationCommon.pattern1.nrofUplinkSlots = 10");
    for (duplex, unpaired, count) in [((TOP, ""), false, 256), (all_uplink, true, 263)] {
        for index in 0..count {
            let mut ue = Ue::new(&[duplex, (RACH, &format!("prach-ConfigurationIndex = {index}"))]);
            let occasion = send(&mut ue.controller, AccessKind::FourStep, 5, Slot(1000).symbol(3)).unwrap();
            let row = PrachConfiguration::new(index, unpaired).unwrap();
            let slot = occasion.symbols.start.slot();
            assert!((1000..1322).contains(&slot.0), "{index}");
            assert_eq!(
                (
                    slot.0 / 20 % u64::from(row.period),
                    row.subframes >> (slot.0 % 20 / 2) & 1
                ),
                (row.frame.into(), 1)
            );
            let sent = ue.only(1400);
            assert_eq!(sent.start..sent.end, occasion.symbols);
            assert!(
                matches!(sent.channel, UplinkChannel::Prach(prach, rnti) if (prach.preamble, rnti) == (5, occasion.rnti))
            );
        }
    }
}

#[test]
fn the_ra_rnti_counts_slots_of_a_short_format_and_subframes_of_a_long_one() {
    assert_eq!(
        first_occasion(&[TDD, (RACH, "prach-ConfigurationIndex = 159")]),
        Some((19, 0, 1 + 14 * 19))
    );
    assert_eq!(
        first_occasion(&[(RACH, "prach-ConfigurationIndex = 17")]),
        Some((8, 0, 1 + 14 * 4))
    );
}

#[test]
fn an_occasion_keeps_two_symbols_from_the_downlink() {
    // Format A2 in symbols 0, 4 and 8 of slots 18 and 19, of which the first is the special slot.
    assert_eq!(
        first_occasion(&[TDD, (RACH, "prach-ConfigurationIndex = 87")]),
        Some((38, 8, 1 + 8 + 14 * 18))
    );
    let longer = (COMMON, "tdd-UL-DL-ConfigurationCommon.pattern1.nrofDownlinkSymbols = 7");
    assert_eq!(
        first_occasion(&[TDD, longer, (RACH, "prach-ConfigurationIndex = 87")]),
        Some((39, 0, 1 + 14 * 19))
    );
    // Format 0 needs both slots of subframe 9.
    assert_eq!(first_occasion(&[TDD, (RACH, "prach-ConfigurationIndex = 7")]), None);
}

/// A UE on the last of three blocks, in a cell with two occasions side by side in slot 19 of every frame.
fn on_third_block(mapping: &str) -> Controller {
    let mut ssb = SsbPlacement::default();
    let mut mib = Mib::default();
    ssb.case = SsbCase::C;
    ssb.index = 5;
    mib.scs_common = Numerology::KHZ_30;
    mib.k_ssb = 31;
    let rach = format!("msg1-FDM = 2\nmsg1-FrequencyStart = 3\nssb-perRACH-OccasionAndCB-PreamblesPerSSB.{mapping}");
    let mut controller = Controller::new(&ssb, &mib, Capabilities::default()).unwrap();
    controller
        .configure(&configuration(&[
            TDD,
            (COMMON, "ssb-PositionsInBurst = '10100100'"),
            (RACH, &rach),
        ]))
        .unwrap();
    controller
}

#[test]
fn blocks_take_the_occasions_in_frequency_and_then_in_time() {
    let occasions = |mapping, frames: [u64; 2]| {
        frames.map(|frame| {
            let occasion = send(
                &mut on_third_block(mapping),
                AccessKind::FourStep,
                0,
                Slot(20 * frame).symbol(0),
            )
            .unwrap();
            (occasion.symbols.start.slot().0 / 20, (occasion.rnti.0 - 1) / 1120)
        })
    };
    assert_eq!(occasions("one = 64", [0, 2]), [(1, 0), (3, 0)]);
    // A cycle takes three frames, and the fourth of the association period is left over.
    assert_eq!(occasions("oneHalf = 64", [0, 3]), [(2, 0), (6, 0)]);
    assert_eq!(occasions("two = 20", [0, 1]), [(0, 1), (1, 1)]);
    assert_eq!(
        on_third_block("four = 12").preambles(AccessKind::FourStep),
        Some(32..44)
    );
    let mut controller = on_third_block("two = 20");
    send(&mut controller, AccessKind::FourStep, 0, Symbol(0));
    let sent = controller.take_transmission(Slot(20).symbol(0)).unwrap();
    assert!(
        matches!(sent.channel, UplinkChannel::Prach(it, _) if (it.first_crb, it.format) == (Crb(15), PrachFormat::B4))
    );
}

#[test]
fn msg3_carries_on_from_the_power_of_the_preamble() {
    let mut ue = Ue::new(&[TDD]);
    ue.controller.measure_ssb(-80.0, 20.0);
    send(&mut ue.controller, AccessKind::FourStep, 0, Symbol(0));
    // The target, 3 dB for format B4 at 30 kHz, and the path loss.
    assert_near(ue.only(20).power_dbm, -96.0 + 3.0 + 80.0);
    let grant = RarGrant::from_bits((4 * 51) << 12 | 2 << 4 | 5 << 1);
    ue.controller
        .obey_response(&grant, Slot(20), Rnti(0x4700), &mut Trace::default())
        .unwrap();
    let sent = ue.only(30);
    // P0, five blocks at 30 kHz, the path loss, the ramping and the TPC command.
    assert_near(sent.power_dbm, -98.0 + 10.0 + 80.0 + 4.0 + 4.0);
    let UplinkChannel::Pusch(pusch, block) = sent.channel else {
        panic!()
    };
    assert_eq!(
        (pusch.slot, pusch.rnti, block.random_access, block.new_data),
        (Slot(24), Rnti(0x4700), true, true)
    );
    assert_near(block.headroom_db, 23.0);
    ue.obey(
        33,
        (Format::F0_0, RntiKind::Tc),
        &[("fdra", 4 * 51), ("mcs", 29), ("rv", 2)],
    )
    .unwrap();
    let UplinkChannel::Pusch(again, block) = ue.only(40).channel else {
        panic!()
    };
    assert_eq!(
        (again.codeword.tbs, again.codeword.rv, block.new_data),
        (pusch.codeword.tbs, 2, false)
    );
}

const GROUP_A: &str =
    "servingCellConfigCommon.uplinkConfigCommon.initialUplinkBWP.msgA-ConfigCommon.msgA-PUSCH-ResourceGroupA";

/// Preambles 40 to 55, with their PUSCH occasions five slots later from block 20.
const TWO_STEP: Patch = (
    BWP_COMMON,
    "rach-ConfigCommon.ssb-perRACH-OccasionAndCB-PreamblesPerSSB.one = 40
     msgA-ConfigCommon.msgA-CB-PreamblesPerSSB-PerSharedRO = 16
     msgA-ConfigCommon.msgA-PUSCH-ResourceGroupA = { msgA-PUSCH-TimeDomainOffset = 5, frequencyStartMsgA-PUSCH = 20 }",
);

#[test]
fn preambles_map_to_the_pusch_occasions_of_a_msg_a_by_frequency_and_then_by_port() {
    let two_step = "msgA-PUSCH-TimeDomainAllocation = 1
        nrofPRBs-PerMsgA-PO = 4
        guardBandMsgA-PUSCH = 1
        nrofMsgA-PO-FDM = 2
        msgA-PUSCH-NrofPorts = 0";
    for (preamble, first_prb, port) in [(40, 20, 0), (44, 25, 0), (48, 20, 2), (55, 25, 2)] {
        let mut ue = Ue::new(&[TDD, TWO_STEP, (GROUP_A, two_step)]);
        assert_eq!(ue.controller.preambles(AccessKind::TwoStep), Some(40..56));
        let occasion = send(&mut ue.controller, AccessKind::TwoStep, preamble, Symbol(0)).unwrap();
        assert_eq!(
            (occasion.rnti, occasion.symbols.end),
            (Rnti(267 + 17920), Slot(25).symbol(0))
        );
        let [
            _,
            Transmission {
                channel: UplinkChannel::Pusch(pusch, block),
                ..
            },
        ] = ue.run_to(30)
        else {
            panic!()
        };
        assert_eq!(
            (pusch.prbs.first(), pusch.dmrs.ports[0], pusch.msga_preamble),
            (Some(first_prb), port, Some(preamble))
        );
        assert_eq!(
            (pusch.slot, pusch.rnti, block.source),
            (Slot(24), Rnti(267), GrantSource::MsgA)
        );
        ue.sent.clear();
        ue.controller.acknowledge_success_response(Slot(30), 0, 9);
        let (pucch, _) = ue.only_pucch(40);
        assert_eq!(
            (
                pucch.slot,
                pucch.first_crb,
                pucch.initial_cyclic_shift,
                pucch.cyclic_shift
            ),
            (Slot(34), Crb(50), 3, 6)
        );
    }
}

/// Six blocks with one DM-RS symbol in symbols 2 to 9 have 504 elements, and MCS 5 makes 373 bits of them.
#[test]
fn a_msg_a_takes_its_row_from_the_common_list_and_hops_as_msg3_does() {
    let two_step = "msgA-PUSCH-TimeDomainAllocation = 2
        msgA-MCS = 5
        msgA-DMRS-AdditionalPosition = 0
        nrofPRBs-PerMsgA-PO = 6";
    let rows = "pusch-ConfigCommon.pusch-TimeDomainAllocationList = [{}, { mappingType = 'typeB', startSymbolAndLength = 100 }]";
    let hopping = format!("{two_step}\nmsgA-IntraSlotFrequencyHopping = true\nmsgA-HoppingBits = '01'");
    // Each hop has a DM-RS symbol, which leaves 432 elements and 319 bits.
    for (patch, tbs, second_hop) in [(two_step, 368, None), (&hopping, 320, Some((6, Some(32))))] {
        let mut ue = Ue::new(&[TDD, TWO_STEP, (BWP_COMMON, rows), (GROUP_A, patch)]);
        send(&mut ue.controller, AccessKind::TwoStep, 40, Symbol(0)).unwrap();
        let [
            _,
            Transmission {
                channel: UplinkChannel::Pusch(pusch, _),
                ..
            },
        ] = ue.run_to(30)
        else {
            panic!()
        };
        assert_eq!(
            (pusch.symbols.start, pusch.symbols.length, pusch.codeword.tbs),
            (2, 8, tbs)
        );
        assert_eq!(pusch.second_hop.map(|(start, prbs)| (start, prbs.first())), second_hop);
    }
}
