//! Registration, security and sessions.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ferrue_pipeline::nas::{Nea, Nia, SequenceNumbers, SessionRequest, SessionType, Snssai, SuciScheme};

use super::*;

const GATEWAY_V6: Ipv6Addr = Ipv6Addr::new(0xfd45, 0, 0, 0, 0, 0, 0, 1);

/// Time enough for a registration, a session and a few echoes.
const SHORT_MS: u32 = 220;

#[test]
fn on_the_default_cell_the_ue_registers_at_once_and_carries_traffic() {
    let run = Trial::new(250, "core.mtu = 1350").on("").under_load().run();
    run.assert_flawless();
    run.assert_traffic(30);
    assert!(run.gnb["core"]["registered_at_ms"].as_f64().unwrap() < 150.0, "{run}");
    run.assert_counts(&[
        ("core/registrations", 1),
        ("core/sessions_established", 1),
        ("downlink/unanswered", 0),
        ("uplink/unanswered", 0),
    ]);
    let [session] = run.sessions()[..] else { panic!("{run}") };
    assert_eq!(session.ipv4, Some(Ipv4Addr::new(10, 45, 0, 2)));
    assert_eq!((session.mtu, session.dnn.as_deref()), (1350, Some("internet")));
    assert_eq!(session.dns, [IpAddr::from(GATEWAY)]);
    assert!(
        run.nas_events()
            .any(|event| *event == nas::Event::NetworkName("Loopback".into()))
    );
}

#[test]
fn each_pair_of_algorithms_protects_nas_rrc_and_the_drb() {
    for nea in Nea::ALL {
        for nia in Nia::ALL {
            let pair = format!("ciphering = '{nea}', integrity = '{nia}'");
            let keys = format!("core = {{ {pair} }}\nsecurity = {{ {pair}, drb_integrity = true }}");
            let run = Trial::new(SHORT_MS, &keys).run();
            run.assert_flawless();
            assert!(
                run.reports.contains(&Report::Nas(nas::Event::Secured { nea, nia })),
                "{run}"
            );
            assert!(run.reports.contains(&Report::Secured { nea, nia }), "{run}");
        }
    }
}

#[test]
fn the_network_falls_back_on_the_algorithms_that_the_ue_offers() {
    let trial = Trial::new(SHORT_MS, "").with_subscriber(|subscriber| {
        subscriber.ciphering = vec![Nea::Nea0, Nea::Nea3];
        subscriber.integrity = vec![Nia::Nia1];
    });
    let run = trial.run();
    run.assert_flawless();
    let secured = Report::Secured {
        nea: Nea::Nea3,
        nia: Nia::Nia1,
    };
    assert!(run.reports.contains(&secured), "{run}");
}

#[test]
fn the_gnb_reads_256qam_and_the_layers_of_the_radio() {
    let keys = "ue.tx_antennas = 2\ntraffic = { mcs_table = 'qam256', dl_layers = 2, ul_layers = 2, dl_mcs = 20 }";
    let trial = Trial::new(SHORT_MS, keys).on("cell = { duplex = 'fdd', bandwidth_mhz = 5, antennas = 2 }");
    let run = trial.run();
    run.assert_flawless();
    let expected = serde_json::json!({
        "has_band": true, "downlink_256qam": true, "uplink_256qam": true, "downlink_layers": 2, "uplink_layers": 2,
    });
    assert_eq!(run.gnb["capability"], expected);
}

#[test]
fn a_later_subscriber_registers_with_either_profile_of_suci() {
    // The public keys of TS 33.501 C.4.3 and C.4.4.
    let bytes = |text| hex::decode(text).unwrap();
    let schemes = [
        SuciScheme::ProfileA {
            key_id: 1,
            public_key: bytes("5a8d38864820197c3394b92613b20b91633cbd897119273bf8e4a6f4eec0a650"),
        },
        SuciScheme::ProfileB {
            key_id: 2,
            public_key: bytes("0272da71976234ce833a6907425867b82e074d44ef907dfb4b3e21c1c2256ebcd1"),
        },
    ];
    for scheme in schemes {
        let trial = Trial::new(SHORT_MS, "").with_subscriber(|subscriber| {
            subscriber.imsi = "001010000000777".into();
            subscriber.suci = scheme;
        });
        trial.run().assert_flawless();
    }
}

#[test]
fn a_core_whose_sqn_is_behind_is_resynchronised_once() {
    let ahead = SequenceNumbers::from_array([1000; 32]);
    let run = Trial::new(SHORT_MS, "")
        .with_subscriber(|subscriber| subscriber.sqn = ahead)
        .run();
    run.assert_flawless();
    run.assert_counts(&[("core/resynchronisations", 1), ("core/registrations", 1)]);
    assert!(
        run.nas_events().any(|event| *event == nas::Event::Resynchronised),
        "{run}"
    );
}

#[test]
fn the_core_serves_the_plmn_that_a_patch_puts_in_sib1() {
    let keys = "rrc.sib1.plmn-IdentityList = [{ mcc = [3, 1, 0], mnc = [4, 1, 0] }]";
    Trial::new(SHORT_MS, keys).run().assert_flawless();
}

#[test]
fn a_patch_of_the_reconfiguration_reaches_the_ue() {
    // The scheduler knows nothing of the patch, so the UE misreads the DCIs of its PDSCHs.
    let run = Trial::new(
        SHORT_MS,
        "rrc.reconfiguration.pdsch-Config.resourceAllocation = 'dynamicSwitch'",
    )
    .under_load();
    let run = run.run();
    assert_eq!(run.sessions().len(), 1, "{run}");
    assert!(
        run.round_trips().is_empty() && run.count("downlink/failed") > 10,
        "{run}"
    );
}

#[test]
fn an_ipv6_session_gets_its_prefix_and_carries_echoes_and_traffic() {
    for kind in [SessionType::Ipv6, SessionType::Ipv4v6] {
        let trial = Trial::new(300, "").with_subscriber(|subscriber| subscriber.sessions[0].kind = kind);
        let mut trial = trial.under_load();
        trial.settings.ip.ping.as_mut().unwrap().address = GATEWAY_V6.into();
        trial.settings.ip.traffic_to = Some((GATEWAY_V6, 9).into());
        let run = trial.run();
        run.assert_flawless();
        run.assert_traffic(20);
        let session = run.sessions().pop().unwrap();
        assert_eq!(session.ipv6, "fd45:0:0:2::2".parse().ok(), "{run}");
        assert_eq!(session.ipv4.is_some(), kind == SessionType::Ipv4v6, "{run}");
        assert!(session.dns.contains(&GATEWAY_V6.into()), "{run}");
    }
}

#[test]
fn two_sessions_have_a_drb_each_and_a_full_one_starves_no_other() {
    let keys = "core = { dnns = ['internet', 'ims'], slices = [{ sst = 1 }, { sst = 2, sd = 7 }] }";
    let mut second = SessionRequest::default();
    second.dnn = Some("ims".into());
    second.snssai = Some(Snssai { sst: 2, sd: Some(7) });
    second.kind = SessionType::Ipv6;
    let trial = Trial::new(400, keys).with_subscriber(|subscriber| subscriber.sessions.push(second));
    let mut trial = trial.under_load();
    trial.settings.ip.ping.as_mut().unwrap().address = GATEWAY_V6.into();
    let run = trial.run();
    run.assert_flawless();
    run.assert_traffic(50);
    assert_eq!(run.sessions().pop().unwrap().dnn.as_deref(), Some("ims"), "{run}");
    assert_eq!(
        run.count("drbs/1/uplink_packets"),
        run.count("packets/packets"),
        "{run}"
    );
    let on_second = run.count("gateway/echoes") + run.count("gateway/router_solicitations");
    assert_eq!(run.count("drbs/2/uplink_packets"), on_second, "{run}");
}
