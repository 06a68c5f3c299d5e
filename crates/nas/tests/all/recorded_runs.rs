//! The UE, driven by what Open5GS sent to other UEs.
//!
//! Those UEs offered NIA0, so each Security Mode Command is made anew with our capabilities under the recorded keys.
//! Every other downlink message goes in as it was recorded.

use ferrue_nas::{Event, Refusal, SequenceNumbers, SessionType, Snssai, Subscriber};
use ferrue_security::Key256;
use ferrue_testkit::{json_lines, needs};
use serde_json::Value;

use crate::bench::*;
use crate::recorded_keys::{RUNS, number, security, text};
use crate::sessions::request;

/// The settings that the recorded UE had.
fn subscriber_of(run: &Value) -> Subscriber {
    let mut subscriber = subscriber();
    subscriber.imsi = text(&run["supi"])[5..].into();
    subscriber.k = key(text(run.get("k_in_ue").unwrap_or(&run["k"])));
    subscriber.routing_indicator = (run["ue"] == "UERANSIM").then(|| "0000".into());
    match text(&run["name"]) {
        "unknown_dnn" => subscriber.sessions = vec![request("nowhere", 1, SessionType::Ipv4)],
        "unknown_slice" => subscriber.slices = vec![Snssai { sst: 2, sd: None }],
        "session_on_unknown_slice" => subscriber.sessions = vec![request("internet", 2, SessionType::Ipv4)],
        "ipv4v6" => subscriber.sessions[0].kind = SessionType::Ipv4v6,
        "suci_profile_b" | "unknown_guti" => subscriber.sessions.clear(),
        // A fresh USIM would accept the number. This one has accepted 0.
        "sqn_out_of_range" => {
            subscriber.sqn = SequenceNumbers::from_array(std::array::from_fn(|ind| (ind == 0).into()))
        }
        _ => {}
    }
    subscriber
}

fn downlink(bench: &mut Bench, step: &Value, k_amf: &mut Option<Key256>) {
    if let Some(aka) = step.get("aka") {
        *k_amf = Some(Key256::from_hex(text(&aka["k_amf"])).unwrap());
    }
    let Some(context) = step.get("context") else {
        return bench.say_plain(text(&step["pdu"]));
    };
    bench.security = security(context, k_amf.take().unwrap());
    bench.use_key(bench.security.k_amf.clone());
    // As it was recorded, its MAC passes and its capabilities do not.
    let mut unchanged = bench.clone();
    unchanged.forget();
    unchanged.say_plain(text(&step["pdu"]));
    unchanged.expect("7e005f 17");

    let plain = bytes(text(&step["plain"]));
    let rest = &plain[6 + usize::from(plain[5])..];
    let command = bench.protect(3, &[&plain[..5], &bytes("02f070"), rest].concat());
    bench.deliver(&command);
}

fn uplink(bench: &mut Bench, run: &Value, step: &Value) {
    let name = text(step.get("carries").unwrap_or(&step["message"]));
    let recorded = text(step.get("plain").unwrap_or(&step["pdu"]));
    match name {
        // The recorded UE registered again after it had left, which takes a new one of ours.
        "Registration Request" => {
            bench.nas = ferrue_nas::internal::Nas::new(subscriber_of(run)).unwrap();
            bench.camp("001/01", 7);
            bench.connect();
        }
        "Service Request" => drop(bench.connect()),
        "PDU Session Release Request" => bench.nas.release_session(bench.now, 1),
        "Deregistration Request" => bench.nas.deregister(bench.now, bytes(recorded)[3] & 8 != 0),
        _ => {}
    }
    bench.collect();
    let sent = bench.sent.pop_front().unwrap_or_else(|| panic!("no {name}"));
    assert_eq!(sent.plain[..3], bytes(recorded)[..3], "{name}");
    // These have optional elements of the UE's choice. All others must be the recorded ones, byte for byte.
    let may_differ = [
        "Registration Request",
        "Service Request",
        "Security Mode Complete",
        "PDU Session Establishment Request",
    ];
    if !may_differ.contains(&name) {
        assert_eq!(hex::encode(&sent.plain), recorded);
    }
    if let Some(header) = step.get("header_type") {
        assert_eq!(u32::from(sent.header), number(header));
    }
}

fn replay(run: &Value) -> Vec<Event> {
    let mut bench = Bench::new(subscriber_of(run));
    let mut k_amf = None;
    let mut has_released = false;
    for step in run["steps"].as_array().unwrap() {
        has_released |= step["carries"] == "PDU Session Release Request";
        has_released &= step["message"] != "Registration Request";
        // Our UE does not ask again for a session that its user has released.
        if has_released
            && step["carries"]
                .as_str()
                .is_some_and(|name| name.contains("Establishment"))
        {
            continue;
        }
        match text(step.get("event").unwrap_or(&step["direction"])) {
            "dl" => downlink(&mut bench, step, &mut k_amf),
            "ul" => uplink(&mut bench, run, step),
            "release" => bench.release(),
            "as_security" => assert_eq!(hex::encode(bench.nas.k_gnb().unwrap().expose()), text(&step["k_gnb"])),
            other => assert_eq!(other, "paging"),
        }
    }
    assert!(bench.sent.is_empty());
    bench.events
}

fn summary(event: &Event) -> Option<String> {
    Some(match event {
        Event::Secured { nea, nia } => format!("{nea} {nia}"),
        Event::Resynchronised => "resynchronised".into(),
        Event::Registered { .. } => "registered".into(),
        Event::Deregistered { by_network: false } => "left".into(),
        Event::NetworkName(name) => name.clone(),
        Event::SessionEstablished(session) => {
            assert_eq!(session.dnn.as_deref(), Some("internet"));
            assert_eq!(session.snssai, Some(Snssai { sst: 1, sd: None }));
            assert_eq!((session.mtu, session.rules.qfi_of(&[0x45])), (1400, Some(1)));
            let ipv6 = session
                .ipv6_interface_id
                .map(|id| hex::encode(id) + " ")
                .unwrap_or_default();
            format!("{} {ipv6}{:?}", session.ipv4.unwrap(), session.dns)
        }
        Event::SessionReleased { .. } => "released".into(),
        Event::Refused(Refusal::WrongKey) => "wrong key".into(),
        Event::Refused(Refusal::UnknownSubscriber { imsi, .. }) => format!("unknown {imsi}"),
        Event::Refused(Refusal::Dnn(session)) => format!("no DNN: {}", session.request),
        Event::Refused(Refusal::SessionSlice(session)) => format!("no slice: {}", session.request),
        Event::Discarded(discard) => format!("{:?} {:?}", discard.reason, discard.refusal()),
        Event::SqnChanged(_) => return None,
        other => panic!("{other:?}"),
    })
}

#[needs(FERRUE_TESTDATA)]
fn every_run_leads_to_its_outcome() {
    const REGISTERED: &str = "NEA2 NIA2; registered; Test network";
    const SESSION: &str = "10.45.0.2 [10.45.0.1]; released; left";
    for run in json_lines(RUNS) {
        let name = text(&run["name"]);
        let expected = match name {
            "nea0_nia2" | "nea1_nia1" | "nea2_nia2" | "nea3_nia3" => {
                let registered = format!("{}; registered; Test network", name.to_uppercase().replace('_', " "));
                format!("{registered}; {SESSION}; {registered}; 10.45.0.4 [10.45.0.1]; released; left")
            }
            "suci_profile_a" => format!("{REGISTERED}; {SESSION}"),
            "sqn_out_of_range" => format!("resynchronised; {REGISTERED}; {SESSION}"),
            "unknown_subscriber" => "unknown 001010000000099".into(),
            "wrong_key" => "wrong key".into(),
            "unknown_dnn" => format!("{REGISTERED}; no DNN: IPv4, DNN \"nowhere\", SST 1 with no SD"),
            "unknown_slice" => "NEA2 NIA2; Unprotected Some(Slice { requested: [Snssai { sst: 2, sd: None }] })".into(),
            "session_on_unknown_slice" => format!("{REGISTERED}; no slice: IPv4, DNN \"internet\", SST 2 with no SD"),
            "suci_profile_b" | "unknown_guti" => REGISTERED.into(),
            "ipv4v6" => format!("{REGISTERED}; 10.45.0.2 0000000000000002 [10.45.0.1, fd45::1]"),
            other => panic!("no outcome is known for {other}"),
        };
        let outcome: Vec<String> = replay(&run).iter().filter_map(summary).collect();
        assert_eq!(outcome.join("; "), expected, "{name}");
    }
}
