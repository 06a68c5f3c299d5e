//! What Wireshark reads in our PDUs. `FERRUE_TSHARK` is its command.

use std::process::Command;
use std::time::Duration;

use ferrue_stack::Headroom;
use ferrue_stack::mac::Direction;
use ferrue_stack::rlc::Entity;
use ferrue_testkit::needs;
use serde_json::json;

use crate::bench::{Bench, new_block};
use crate::messages::{data_bearer, reconfiguration};
use crate::rlc;

/// The whole dissection of UDP payloads, which must have no error in it.
fn dissect(payloads: &[Vec<u8>]) -> String {
    const RAW_IP: u32 = 101;
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let mut capture = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, RAW_IP]);
    for payload in payloads {
        let length = 28 + payload.len() as u32;
        capture.extend(words(&[
            0,
            0,
            length,
            length,
            0x4500_0000 | length,
            0,
            0x4011_0000,
            0x7f00_0001,
            0x7f00_0001,
        ]));
        capture.extend(words(&[0x270f_270f, (length - 20) << 16]));
        capture.extend(payload);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();
    let mut tshark = Command::new(std::env::var("FERRUE_TSHARK").unwrap());
    tshark
        .args([
            "-V",
            "--enable-heuristic",
            "mac_nr_udp",
            "--enable-heuristic",
            "rlc_nr_udp",
            "-r",
        ])
        .arg(file.path());
    let text = String::from_utf8(tshark.output().unwrap().stdout).unwrap();
    assert!(!text.contains("Malformed") && !text.contains("(Error/"), "{text}");
    text
}

fn assert_has(text: &str, lines: &[&str]) {
    lines
        .iter()
        .for_each(|line| assert!(text.contains(line), "no `{line}` in\n{text}"));
}

#[needs(FERRUE_TSHARK)]
fn a_whole_connection_is_dissected_down_to_the_registration_request() {
    let mut bench = Bench::connected();
    bench.stack.on_sdu(|_, _| {});
    bench.signal(&reconfiguration(
        json!({ "rlc-BearerToAddModList": [data_bearer(4, 5, "kBps0"), data_bearer(6, 9, "kBps0")] }),
    ));
    bench.exchange(2);
    assert!(bench.stack.send_sdu(4, &[0x80; 1000]) && bench.stack.send_sdu(6, &[0x80; 5000]));
    bench.pass(1);
    let mut grant = new_block(400);
    let mut power = Headroom::default();
    power.headroom_db = 25.0;
    power.max_power_dbm = 23.0;
    grant.power = Some(power);
    bench.transmit(grant);
    let frame = |(direction, block): &(Direction, Vec<u8>)| {
        [
            b"mac-nr",
            &[1, u8::from(*direction == Direction::Downlink), 3, 2, 0x46, 0x01, 1][..],
            block,
        ]
        .concat()
    };
    let text = dissect(&bench.blocks.iter().map(frame).collect::<Vec<_>>());
    assert_has(
        &text,
        &[
            "mo-Signalling",
            "rrcSetupComplete",
            "Registration request",
            "(999)",
            "MSIN: 0000000001",
        ],
    );
    assert_has(
        &text,
        &[
            "rrcReconfigurationComplete",
            "24 dB <= PH < 26 dB",
            "23 dBm <= Pcmax,f,c < 24 dBm",
        ],
    );
    assert_has(&text, &["LCG4: 597 < BS <= 635", "LCG6: 4751 < BS <= 5059"]);
}

#[needs(FERRUE_TSHARK)]
fn segments_and_negative_acknowledgements_of_every_format_are_dissected() {
    let mut payloads = Vec::new();
    for (bearer, (unacknowledged, sn_bits)) in (1..).zip([(true, 6), (true, 12), (false, 12), (false, 18)]) {
        let [mut near, mut far] = [(); 2].map(|()| Entity::new(&rlc::config(unacknowledged, sn_bits), 64));
        let mut frame = |direction: u8, pdu: &[u8]| {
            let context = [
                if unacknowledged { 2 } else { 4 },
                sn_bits,
                2,
                direction,
                4,
                5,
                5,
                bearer,
                1,
            ];
            payloads.push([b"rlc-nr", &context[..], pdu].concat());
        };
        assert!((0..7).all(|_| near.send(&[0x80; 30])));
        let mut pdu = [0; 40];
        for (index, room) in [40, 15, 15, 40, 40, 40, 40, 40, 40].into_iter().enumerate() {
            let length = near.pull(Duration::ZERO, &mut pdu[..room]);
            frame(0, &pdu[..length]);
            if ![2, 4, 5, 6].contains(&index) {
                far.receive(Duration::ZERO, &pdu[..length], |_| {}).unwrap();
            }
        }
        [100, 200]
            .into_iter()
            .for_each(|ms| far.tick(Duration::from_millis(ms)));
        if let length @ 1.. = far.pull(Duration::from_secs(1), &mut pdu) {
            frame(1, &pdu[..length]);
        }
    }
    let text = dissect(&payloads);
    assert_has(
        &text,
        &[
            "Segment Offset: 14",
            "SO start: 13",
            "SO end: 23",
            "SO start: 12",
            "SO end: 21",
        ],
    );
    for line in [
        "ACK Sequence Number: 7",
        "NACK Sequence Number: 1",
        "NACK Sequence Number: 2",
        "NACK range: 3",
    ] {
        assert_eq!(text.matches(line).count(), 2, "{line} in\n{text}");
    }
}
