//! What Wireshark reads in every kind of message that the UE sends. `FERRUE_TSHARK` is its command.

use std::process::Command;

use ferrue_nas::{Nea, SequenceNumbers, SessionType, Snssai, SuciScheme};
use ferrue_security::Secret;
use ferrue_security::suci::Profile;
use ferrue_testkit::needs;

use crate::bench::*;
use crate::sessions::request;

/// The dissection of each message, which must have no fault and no byte left over.
fn dissect(messages: &[Vec<u8>]) -> Vec<String> {
    const USER_0: u32 = 147;
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let mut capture = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, USER_0]);
    for message in messages {
        capture.extend(words(&[0, 0, message.len() as u32, message.len() as u32]));
        capture.extend(message);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();
    let output = Command::new(std::env::var("FERRUE_TSHARK").unwrap())
        .args([
            "-V",
            "-o",
            r#"uat:user_dlts:"User 0 (DLT=147)","nas-5gs","0","","0","""#,
        ])
        .args(["-o", "nas-5gs.null_decipher:TRUE", "-r"])
        .arg(file.path())
        .output();
    let text = String::from_utf8(output.unwrap().stdout).unwrap();
    let frames: Vec<String> = text.split("\nFrame ").map(str::to_owned).collect();
    assert_eq!(frames.len(), messages.len(), "{text}");
    for frame in &frames {
        for mark in ["Malformed", "Expert Info", "Extraneous"] {
            assert!(!frame.contains(mark), "{frame}");
        }
    }
    frames
}

/// Checks that the messages have these lines, each message its own.
fn assert_dissections(messages: &[Vec<u8>], expected: &[&[&str]]) {
    let frames = dissect(messages);
    assert_eq!(frames.len(), expected.len());
    for (frame, lines) in frames.iter().zip(expected) {
        assert_says(frame, lines);
    }
}

#[needs(FERRUE_TSHARK)]
fn a_whole_life_is_dissected() {
    let mut bench = Bench::new(subscriber_with(|subscriber| {
        subscriber.imeisv = Some("3534900698733191".into());
        subscriber.routing_indicator = Some("12".into());
        subscriber.sessions = vec![request("lab.example", 1, SessionType::Ipv4v6)];
        subscriber.sessions[0].snssai = Some(Snssai {
            sst: 1,
            sd: Some(66051),
        });
    }));
    // Wireshark reads a container only if it is not ciphered.
    bench.security.nea = Nea::Nea0;
    bench.connect();
    bench.forget();
    bench.authenticate();
    bench.secure();
    bench.say(REGISTRATION_ACCEPT);
    bench.accept_session(1);
    for message in ["7e0054 d1", "7e005b 03", "7e00ff"] {
        bench.say(message);
    }
    for message in ["2e0100cb", "2e0100cb 7a0004 01000140", "2e0500cb"] {
        bench.say(&transport(message));
    }
    bench.release();
    bench.connect();
    bench.say("7e004e");
    bench.release();
    bench.camp("001/01", 9);
    bench.connect();
    bench.say("7e0042 0101");
    bench.nas.release_session(bench.now, 1);
    bench.say(&transport("2e0101d3 24"));
    bench.release();
    bench.pass(seconds(3600));
    bench.connect();
    bench.say("7e0042 0101");
    bench.nas.deregister(bench.now, false);
    bench.say("7e0047 01");
    assert_dissections(
        &bench.history,
        &[
            &[
                "Registration request (0x41)",
                "initial registration (1)",
                "Follow-on request pending",
                "NAS key set identifier: 7",
                "Routing indicator: 12",
                "NULL scheme",
                "MSIN: 0000000001",
                "5G-IA0: Not supported",
                "128-5G-IA3: Supported",
                "5G-EA0: Supported",
            ],
            &["Authentication response (0x57)", "RES: "],
            &[
                "Security mode complete (0x5e)",
                "IMEISV: 3534900698733191",
                "Registration request (0x41)",
                "5GMM capability",
                "Requested NSSAI",
                "(SD): 66051",
            ],
            &["Registration complete (0x43)"],
            &[
                "PDU session establishment request (0xc1)",
                "for uplink: Full data rate",
                "for downlink: Full data rate",
                "Ipv4v6 (3)",
                "SSC mode 1",
                "DNS Server IPv4 Address Request",
                "DNS Server IPv6 Address Request",
                "IPv4 Link MTU Request",
                "Initial request (1)",
                "(SD): 66051",
                "DNN: lab.example",
            ],
            &["Configuration update complete (0x55)"],
            &["Identity response (0x5c)", "IMEI: 353490069873310"],
            &["5GMM status (0x64)", "(97)"],
            &["PDU session modification complete (0xcc)"],
            &["PDU session modification command reject (0xcd)", "(83)"],
            &["5GSM status (0xd6)", "Invalid PDU session identity (43)"],
            &[
                "Service request (0x4c)",
                "Data (1)",
                "AMF Set ID: 1",
                "0xc0000068",
                "Uplink data status",
            ],
            &[
                "mobility registration updating (2)",
                "AMF Region ID: 2",
                "TAC: 7",
                "PDU session status",
            ],
            &["PDU session release request (0xd1)", "Regular deactivation (36)"],
            &["PDU session release complete (0xd4)"],
            &[
                "periodic registration updating (3)",
                "No follow-on request pending",
                "TAC: 9",
            ],
            &[
                "Deregistration request (UE originating) (0x45)",
                "Normal de-registration",
                "3GPP access (1)",
            ],
            &["Deregistration accept (UE terminated) (0x48)"],
        ],
    );
}

#[needs(FERRUE_TSHARK)]
fn a_concealed_suci_and_the_failures_are_dissected() {
    let public_key = Profile::B.public_key(&Secret::new([7; 32])).unwrap();
    let mut bench = Bench::connecting(subscriber_with(|subscriber| {
        subscriber.suci = SuciScheme::ProfileB { key_id: 2, public_key };
        subscriber.sqn = SequenceNumbers::from_array([1000; 32]);
    }));
    let vector = bench.vector();
    bench.say_plain(&vector.request);
    bench.say_plain("7e005d 00 00 02f070");
    assert_dissections(
        &bench.history,
        &[
            &["ECIES scheme profile B (2)", "public key identifier: 2", "MAC tag"],
            &["Authentication failure (0x59)", "Synch failure (21)", "MAC-S"],
            &["Security mode reject (0x5f)", "(24)"],
        ],
    );
}
