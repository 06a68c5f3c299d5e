//! A connected UE.

use ferrue_nr::config::RlcConfig;
use ferrue_nr::{Rnti, RntiKind};
use ferrue_stack::mac::{self, Direction, Writer, lcid};
use ferrue_stack::rlc::Entity;
use ferrue_stack::traffic::{Load, Sink, Source};
use ferrue_stack::{Action, Headroom, Receipt, Settings, Stack, State};
use ferrue_testkit::allocations_in;
use serde_json::json;

use crate::bench::{Bench, C_RNTI, PCI, RA_RNTI, new_block, parts};
use crate::messages::{self, data_bearer, downlink_pdu, reconfiguration};

#[test]
fn data_without_a_scheduling_request_resource_starts_random_access() {
    let mut bench = Bench::set_up(false);
    assert!(
        bench
            .reason_for(State::RandomAccess)
            .contains("no scheduling request resource")
    );
    bench.stack.dci_received(true);
    let msg3 = bench.up_to_msg3();
    assert_eq!(
        (&msg3[0], msg3[1].0),
        (&(lcid::C_RNTI, vec![0x46, 0x01]), lcid::SHORT_BSR)
    );
    bench.stack.dci_received(false);
    assert_eq!(bench.stack.state(), State::RandomAccess);
    bench.exchange(1);
    assert_eq!((bench.stack.state(), bench.answers.len()), (State::Connected, 1));
}

#[test]
fn a_scheduling_request_ends_with_a_report_or_with_random_access() {
    let mut bench = Bench::set_up(true);
    bench.expect(Action::SchedulingRequest(Some(0)));
    let small = parts(&bench.transmit(new_block(12)));
    assert_eq!(
        small
            .iter()
            .map(|(lcid, bytes)| (*lcid, bytes.len()))
            .collect::<Vec<_>>(),
        [(1, 8), (lcid::SHORT_BSR, 1)]
    );
    bench.expect(Action::SchedulingRequest(None));
    let reported = bench.slot;
    bench.expect(Action::SchedulingRequest(Some(0)));
    assert!((78..=80).contains(&(bench.slot.0 - reported.0)), "retxBSR-Timer");
    (0..4).for_each(|_| bench.stack.scheduling_request_sent());
    assert_eq!(
        bench.reason_for(State::RandomAccess),
        "4 scheduling requests got no grant"
    );
    (0..4).for_each(|_| _ = bench.preamble());
    assert!(
        bench
            .reason_for(State::Searching)
            .starts_with("radio link failure: random access failed")
    );
    bench.expect(Action::Search);
}

#[test]
fn a_reconfiguration_is_put_in_force_and_answered_and_what_we_lack_is_named() {
    let mut bench = Bench::connected();
    let physical = json!({ "pdsch-HARQ-ACK-Codebook": "dynamic", "mcs-C-RNTI": 77, "tpc-SRS-RNTI": 78 });
    bench.signal(&reconfiguration(json!({ "physicalCellGroupConfig": physical })));
    assert!(bench.notice().ends_with("physicalCellGroupConfig.tpc-SRS-RNTI"));
    let configuration = bench.wait_for(|it| {
        if let Action::Configure(new) = it {
            Some(new.clone())
        } else {
            None
        }
    });
    assert!(configuration.physical.mcs_c_rnti == Some(Rnti(77)) && configuration.mac.power_headroom.is_some());
    bench.exchange(2);
    assert_eq!(
        bench.answers[0]["rrcReconfigurationComplete"]["rrc-TransactionIdentifier"],
        2
    );
}

#[test]
fn a_reconfiguration_with_sync_uses_its_preamble_and_its_identity() {
    let mut bench = Bench::connected();
    let resources =
        json!({ "ssb-ResourceList": [{ "ssb": 0, "ra-PreambleIndex": 63 }], "ra-ssb-OccasionMaskIndex": 0 });
    let access = json!({ "uplink": { "cfra": { "resources": { "ssb": resources } } } });
    let sync = json!({ "newUE-Identity": 99, "t304": "ms100", "rach-ConfigDedicated": access });
    bench.signal(&reconfiguration(
        json!({ "spCellConfig": { "reconfigurationWithSync": sync } }),
    ));
    bench.expect(Action::Watch(RntiKind::C, Some(Rnti(99))));
    assert_eq!(bench.preamble().1, 63);
    bench.receive(RntiKind::Ra, RA_RNTI, &messages::rar(63, 5));
    bench.wait_for(|it| matches!(it, Action::Msg3(grant) if grant.rnti == Rnti(99)).then_some(()));
    bench.exchange(200);
    assert_eq!((bench.stack.state(), bench.answers.len()), (State::Connected, 1));
}

#[test]
fn a_reconfiguration_with_sync_is_carried_out_only_on_the_cell_that_it_names() {
    for (pci, state) in [(PCI, State::RandomAccess), (8, State::Camped)] {
        let mut bench = Bench::connected();
        let common = json!({ "physCellId": pci, "dmrs-TypeA-Position": "pos2", "ss-PBCH-BlockPower": 0 });
        let sync = json!({ "spCellConfigCommon": common, "newUE-Identity": 99, "t304": "ms100" });
        bench.signal(&reconfiguration(
            json!({ "spCellConfig": { "reconfigurationWithSync": sync } }),
        ));
        bench.pass(1);
        assert_eq!(bench.stack.state(), state);
        assert_eq!(
            bench.actions.contains(&Action::Watch(RntiKind::C, Some(Rnti(99)))),
            pci == PCI
        );
        assert_eq!(bench.reason_for(state).contains("a handover to PCI 8"), pci == 8);
    }
}

#[test]
fn a_release_is_acknowledged_and_the_ue_connects_again() {
    let mut bench = Bench::connected();
    bench.signal(&messages::in_transaction("DL-DCCH-Message", "rrcRelease", json!({})));
    assert_eq!(parts(&bench.transmit(new_block(20)))[0], (1, vec![0x00, 0x01, 0x00]));
    bench.expect(Action::Watch(RntiKind::C, None));
    bench.wait_for(|it| matches!(it, Action::Configure(new) if new.dedicated.is_none()).then_some(()));
    assert!(bench.reason_for(State::Camped).contains("RRCRelease"));
    assert_eq!(bench.up_to_msg3()[0].0, lcid::CCCH_48);
}

#[test]
fn what_needs_keys_or_a_nas_is_refused_in_words() {
    let mut bench = Bench::connected();
    let transfer = json!({ "dedicatedNAS-Message": "7e005600" });
    bench.signal(&messages::in_transaction(
        "DL-DCCH-Message",
        "dlInformationTransfer",
        transfer,
    ));
    assert!(bench.notice().contains("Authentication Request"));
    let security = json!({ "securityConfigSMC": { "securityAlgorithmConfig": { "cipheringAlgorithm": "nea2" } } });
    bench.signal(&messages::in_transaction(
        "DL-DCCH-Message",
        "securityModeCommand",
        security,
    ));
    bench.signal(&messages::in_transaction(
        "DL-DCCH-Message",
        "ueCapabilityEnquiry",
        json!({
            "ue-CapabilityRAT-RequestList": [{ "rat-Type": "nr" }],
        }),
    ));
    bench.exchange(2);
    assert!(
        bench.answers[0]["securityModeFailure"].is_object() && bench.answers[1]["ueCapabilityInformation"].is_object()
    );
}

#[test]
fn an_srb1_that_is_never_acknowledged_is_a_radio_link_failure() {
    let mut bench = Bench::set_up(true);
    let mut transmissions = 0;
    while bench.stack.state() == State::Connected {
        transmissions += usize::from(parts(&bench.transmit(new_block(100)))[0].0 == 1);
        bench.pass(1);
    }
    assert_eq!(transmissions, 9);
    assert!(bench.reason_for(State::Searching).contains("logical channel 1"));
}

#[test]
fn t310_runs_while_the_link_is_out_of_sync() {
    let mut bench = Bench::connected();
    for in_sync in [false, true, false] {
        bench.stack.link_quality(in_sync, None);
        bench.pass(if in_sync { 100 } else { 990 });
        assert_eq!(bench.stack.state(), State::Connected);
    }
    bench.pass(10);
    assert_eq!(bench.stack.state(), State::Searching);
    assert!(bench.reason_for(State::Searching).contains("T310"));
}

#[test]
fn timing_advance_commands_keep_the_uplink_alive() {
    let mut bench = Bench::connected();
    bench.pass(2000);
    let commanded = bench.slot;
    bench.receive(
        RntiKind::C,
        C_RNTI,
        &downlink_pdu(&[(lcid::TIMING_ADVANCE, &[33]), (52, &[0, 0x85])]),
    );
    bench.expect(Action::AdjustTimingAdvance(commanded, 33));
    bench.wait_for(|it| {
        matches!(it, Action::ControlElement(it) if it.lcid == 52 && it.bytes[..] == [0, 0x85]).then_some(())
    });
    bench.expect(Action::StopUplink);
    assert_eq!(
        (bench.slot, bench.stack.transmit(&new_block(20))),
        (commanded + 2560, None)
    );
    bench.stack.access_ordered(61, 0);
    assert_eq!(bench.preamble().1, 61);
    bench.receive(RntiKind::Ra, RA_RNTI, &messages::rar(61, 5));
    assert!(bench.stack.transmit(&new_block(20)).is_some());
}

#[test]
fn power_headroom_is_reported_by_period_and_on_a_change_of_path_loss() {
    let mut bench = Bench::connected();
    let reports = (0..150).filter(|&slot| {
        let mut grant = new_block(30);
        let mut power = Headroom::default();
        power.path_loss_db = if slot < 5 { 80.0 } else { 84.0 };
        grant.power = Some(power);
        bench.pass(1);
        parts(&bench.transmit(grant))
            .iter()
            .any(|(lcid, _)| *lcid == lcid::POWER_HEADROOM)
    });
    assert_eq!(reports.collect::<Vec<_>>(), [0, 10, 110]);
}

#[test]
fn a_retransmission_has_the_same_bytes_and_an_empty_configured_grant_is_skipped() {
    let mut bench = Bench::set_up(true);
    bench.pass(10);
    let mut grant = new_block(100);
    let mut configured = new_block(100);
    let first = bench.transmit(grant);
    grant.new_data = false;
    configured.configured = true;
    configured.harq = 2;
    assert_eq!(bench.stack.transmit(&configured), None);
    assert!(!bench.stack.has_uplink_data());
    bench.stack.confirm_configured_grant(None);
    assert!(bench.stack.has_uplink_data());
    assert_eq!(parts(&bench.transmit(configured))[0].0, lcid::GRANT_CONFIRMATION);
    assert_eq!(bench.transmit(grant), first);
}

#[test]
fn a_channel_of_low_priority_gets_its_prioritised_rate_and_no_more() {
    let mut bench = Bench::connected();
    bench.stack.on_sdu(|_, _| {});
    let bearers = json!([data_bearer(4, 5, "kBps0"), data_bearer(5, 9, "kBps64")]);
    bench.signal(&reconfiguration(json!({ "rlc-BearerToAddModList": bearers })));
    assert!((0..200).all(|_| bench.stack.send_sdu(4, &[4; 1000]) && bench.stack.send_sdu(5, &[5; 1000])));
    bench.blocks.clear();
    bench.exchange(1000);
    let sent = bench
        .blocks
        .iter()
        .filter(|(direction, _)| *direction == Direction::Uplink)
        .flat_map(|(_, it)| parts(it));
    let low: usize = sent.filter(|(lcid, _)| *lcid == 5).map(|(_, bytes)| bytes.len()).sum();
    assert!((63_000..65_000).contains(&low), "{low}");
}

fn given_out_of_band() -> Settings {
    let mut settings = Settings::default();
    settings.rrc = vec![(
        "CellGroupConfig".into(),
        ferrue_rrc::encode("CellGroupConfig", &messages::cell_group(false)).unwrap(),
    )];
    assert!(
        Stack::new(settings.clone())
            .err()
            .unwrap()
            .to_string()
            .contains("--rnti")
    );
    settings.c_rnti = Some(C_RNTI);
    settings
}

#[test]
fn a_connected_start_fills_its_grants_and_outlasts_a_gnb_that_says_nothing_sensible() {
    let mut bench = Bench::new(given_out_of_band());
    bench.receive(RntiKind::Si, Rnti::SI, &messages::sib1(|_| {}));
    bench.expect(Action::Watch(RntiKind::C, Some(C_RNTI)));
    assert_eq!(bench.receive(RntiKind::C, C_RNTI, &[0; 500]), Receipt::Dropped);
    bench.receive(RntiKind::C, C_RNTI, &downlink_pdu(&[(0, &messages::setup(true))]));
    bench.pass(4000);
    assert!(
        !bench
            .actions
            .iter()
            .any(|it| matches!(it, Action::Configure(_) | Action::Preamble(_)))
    );
    let data = parts(&bench.transmit(new_block(5000)))
        .into_iter()
        .filter(|(lcid, _)| *lcid == 4);
    assert!(data.map(|(_, bytes)| bytes.len()).sum::<usize>() > 4980);
    assert_eq!(
        (bench.stack.state(), bench.stack.statistics().dropped),
        (State::Connected, 1)
    );
}

#[test]
fn traffic_flows_both_ways_through_losses_without_an_allocation() {
    let mut bench = Bench::connected();
    bench.signal(&reconfiguration(
        json!({ "rlc-BearerToAddModList": [data_bearer(4, 5, "kBps8")] }),
    ));
    bench.exchange(2);
    let mut peer = Entity::new(&RlcConfig::default(), 512);
    let mut source = Source::new(&Load::default());
    let mut sink = Sink::default();
    let mut block = vec![0; 3000];
    let sib1 = messages::sib1(|_| {});
    let allocations = allocations_in(|| {
        for round in 0..6000 {
            bench.slot += 1;
            let now = bench.now();
            let stack = &mut bench.stack;
            stack.tick(bench.slot);
            stack.receive(bench.slot, RntiKind::Si, Rnti::SI, &sib1);
            peer.tick(now);
            source.feed(now, &mut peer);
            let mut writer = Writer::new(Direction::Downlink, &mut block);
            writer.push(lcid::TIMING_ADVANCE, None, &[31]);
            while writer.push_with(4, 0, |room| peer.pull(now, room)) > 0 {}
            writer.finish();
            if round % 11 != 0 {
                stack.receive(bench.slot, RntiKind::C, C_RNTI, &block);
            }
            let sent = mac::read(Direction::Uplink, stack.transmit(&new_block(2000)).unwrap()).unwrap();
            for part in sent.filter(|part| part.lcid == 4 && round % 13 != 0) {
                peer.receive(now, part.bytes, |sdu| sink.receive(sdu)).unwrap();
            }
            while stack.next_action().is_some() {}
        }
    });
    assert_eq!(allocations, 0);
    for counts in [bench.stack.statistics().received, sink.counts()] {
        assert!(counts.packets > 6000, "{counts:?}");
        assert_eq!(
            [counts.lost, counts.out_of_order, counts.duplicates, counts.corrupt],
            [0; 4]
        );
    }
}
