//! PDCP, SDAP and the DRBs under load, and the time that an echo takes.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use ferrue_pipeline::{Command, PacketPort};

use super::*;

const DDDSU: &str = "cell = { bandwidth_mhz = 10, downlink_slots = 3, uplink_slots = 1, sr_period_slots = 5 }";

#[test]
fn every_format_of_a_drb_carries_traffic() {
    for keys in [
        "bearers = { pdcp_sn_bits = 12, rlc_sn_bits = 12, sdap_headers = true }\nsecurity.drb_integrity = true",
        "bearers = { pdcp_sn_bits = 12, rlc_sn_bits = 18, discard_ms = 1500 }",
        "bearers = { pdcp_sn_bits = 18, rlc_sn_bits = 12, sdap_headers = true, reordering_ms = 0 }",
        "bearers.pdcp_sn_bits = 12\ntraffic.acknowledged = false",
    ] {
        let run = Trial::new(260, keys).under_load().run();
        run.assert_flawless();
        run.assert_traffic(30);
        run.assert_counts(&[("drbs/1/wrong_qfis", 0), ("pdcp/discarded", 0)]);
    }
}

#[test]
fn the_downlink_test_packets_fill_every_tb() {
    let run = Trial::new(500, "").under_load().run();
    let carried = run.summary.stack.received.bytes as f64 / run.count("downlink/bytes") as f64;
    assert!(carried > 0.95, "{carried}: {run}");
}

#[test]
fn a_bearer_is_added_and_removed_under_load_and_no_packet_is_lost() {
    for has_headers in [false, true] {
        let events = "[{ at_ms = 220, action = 'add_flow' }, { at_ms = 350, action = 'remove_flow' }]";
        let keys = format!("core.events = {events}\nbearers.sdap_headers = {has_headers}");
        let run = Trial::new(650, &keys).under_load().run();
        run.assert_flawless();
        run.assert_traffic(150);
        run.assert_counts(&[
            ("core/sessions_modified", 2),
            ("messages/rrcReconfigurationComplete", 3),
            ("drbs/1/wrong_qfis", 0),
            ("drbs/2/wrong_qfis", 0),
            // The second DRB has had only test packets, and the first all the echoes.
            ("drbs/2/uplink_packets", run.count("drbs/2/uplink_matches")),
            (
                "drbs/1/uplink_packets",
                run.count("drbs/1/uplink_matches") + run.count("gateway/echoes"),
            ),
        ]);
        assert!(
            run.count("drbs/2/uplink_packets") > 30 && run.count("drbs/2/downlink_packets") > 30,
            "{run}"
        );
    }
}

#[test]
fn recover_pdcp_brings_a_status_report_only_if_one_is_required() {
    for is_required in [false, true] {
        let keys = format!(
            "core.events = [{{ at_ms = 220, action = 'recover_pdcp' }}]\nbearers.status_report = {is_required}"
        );
        let run = Trial::new(350, &keys).under_load().run();
        run.assert_flawless();
        run.assert_traffic(50);
        run.assert_counts(&[
            ("pdcp/status_reports", is_required.into()),
            ("messages/rrcReconfigurationComplete", 2),
        ]);
    }
}

#[test]
fn an_echo_takes_10_ms_when_idle_and_under_60_ms_beside_a_full_link() {
    let mut idle = Trial::new(450, "").on(DDDSU);
    // With this interval the echoes meet every slot of the pattern.
    idle.settings.ip.ping.as_mut().unwrap().interval = Duration::from_micros(13_100);
    let loaded = Trial::new(450, "").on(DDDSU).under_load();
    for (trial, limit_ms) in [(idle, 10), (loaded, 59)] {
        let run = trial.run();
        run.assert_flawless();
        let times = run.round_trips();
        assert!(times.len() > 15, "{run}");
        assert!(
            times.iter().all(|&time| time <= Duration::from_millis(limit_ms)),
            "{times:?}: {run}"
        );
    }
}

#[test]
fn echoes_cross_with_the_fallback_formats_when_traffic_is_off() {
    Trial::new(300, "traffic.enabled = false").run().assert_flawless();
}

/// A packet of the experimental protocol 253 from 10.45.0.2 to the gateway, or its mirror image.
fn numbered_packet(number: u32, is_mirrored: bool) -> Vec<u8> {
    let mut packet = hex::decode("450000900000400040fd2515").unwrap();
    let hosts = if is_mirrored { [1, 2] } else { [2, 1] };
    packet.extend(hosts.into_iter().flat_map(|host| [10, 45, 0, host]));
    packet.extend(number.to_be_bytes().repeat(31));
    packet
}

#[test]
fn a_window_of_packets_crosses_the_mirror_in_order_through_fading_while_12_bit_numbers_wrap() {
    const PACKETS: u32 = 9000;
    const WINDOW: u32 = 200;
    let channel = "{ fading = 'TDLB100-100', snr_db = 17 }";
    let keys = format!("bearers = {{ pdcp_sn_bits = 12, rlc_sn_bits = 12 }}\ndownlink = {channel}\nuplink = {channel}");
    let returned = Arc::new(AtomicU32::new(0));
    let ends = Arc::new(OnceLock::<(PacketPort, Remote)>::new());
    // Each packet that returns in its turn lets another go, as with TCP. So a single loss stops the run short.
    let port = PacketPort::new({
        let returned = returned.clone();
        let ends = Arc::downgrade(&ends);
        move |session, packet| {
            let number = returned.load(Ordering::Relaxed);
            if let Some((port, remote)) = ends.upgrade().as_deref().and_then(OnceLock::get)
                && packet == numbered_packet(number, true)
            {
                returned.store(number + 1, Ordering::Relaxed);
                port.send(session, &numbered_packet(number + WINDOW, false));
                if number + 1 == PACKETS {
                    let _ = remote.command(Command::Stop);
                }
            }
        }
    });
    let mut trial = Trial::new(20_000, &keys);
    trial.settings.ip.ping = None;
    trial.settings.ip.port = Some(port.clone());
    let run = trial.run_with(|report, remote| {
        if let Report::Session(session) = report {
            ends.get_or_init(|| (port.clone(), remote.clone()));
            for number in 0..WINDOW {
                assert!(port.send(session.id, &numbered_packet(number, false)));
            }
        }
    });
    assert!(returned.load(Ordering::Relaxed) >= PACKETS, "{returned:?}: {run}");
    assert!(
        run.count("drbs/1/uplink_count").min(run.count("drbs/1/downlink_count")) > 2 * 4096,
        "{run}"
    );
    assert!(
        run.count("downlink/failed") > 0 && run.count("uplink/failed") > 0,
        "{run}"
    );
}
