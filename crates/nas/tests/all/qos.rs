//! QoS rules, their packet filters, and the modification of a session.

use ferrue_nas::QosRules;

use crate::bench::*;

/// UDP from 10.45.0.2:1000 to 192.168.1.7:5001, with DSCP 46.
pub const UDP_4: &str = "45b8001c 00004000 4011 0000 0a2d0002 c0a80107 03e8 1389 00080000";
/// TCP from [fd45::2]:1000 to [2001:db8::7]:5001, with DSCP 46 and flow label 0x12345, behind destination options.
pub const TCP_6: &str = "6b812345 000c 3c 40 fd450000000000000000000000000002 20010db8000000000000000000000007 \
                         06 00 010400000000 03e8 1389";
const ESP_4: &str = "46000020 00000000 4032 0000 0a2d0002 c0a80107 01010101 03e81389 00000001";
const AH_4: &str = "45000020 00000000 4033 0000 0a2d0002 c0a80107 11010000 03e81389";
const LATER_FRAGMENT_4: &str = "45b8001c 00000001 4011 0000 0a2d0002 c0a80107 03e8 1389 00080000";
const LATER_FRAGMENT_6: &str = "60000000 000c 2c 40 fd450000000000000000000000000002 \
                                20010db8000000000000000000000007 06 00 0008 00000001 03e8 1389";

/// A filter for both directions.
fn filter(id: u8, components: &str) -> String {
    format!("3{id:x} {:02x} {components}", bytes(components).len())
}

fn rule(id: u8, operation: &str) -> String {
    format!("{id:02x} {}", lv_e(operation))
}

fn command(rules: &str) -> String {
    transport(&format!("2e0100cb 2a06 03f424 03f424 7a {}", lv_e(rules)))
}

#[track_caller]
fn modify(bench: &mut Bench, rules: &str) -> QosRules {
    bench.say(&command(rules));
    bench.expect_sm("2e0100cc");
    bench.session().rules
}

fn flows(rules: &QosRules) -> [Option<u8>; 2] {
    [UDP_4, TCP_6].map(|packet| rules.qfi_of(&bytes(packet)))
}

#[test]
fn each_component_matches_what_it_names_and_nothing_else() {
    let packets = [UDP_4, TCP_6, ESP_4, AH_4, LATER_FRAGMENT_4, LATER_FRAGMENT_6, "45b8"];
    let cases = [
        ("01", "xxxxxxx"),
        ("", "xxxxxxx"),
        ("10 c0a80100 ffffff00", "x.xxx.."),
        ("10 c0a80100 ffffffff", "......."),
        ("11 0a2d0002 ffffffff", "x.xxx.."),
        ("11 c0a80107 ffffffff", "......."),
        ("21 20010db8000000000000000000000000 7d", ".x...x."),
        ("21 20010db8000000000000000000000000 7e", "......."),
        ("21 00000000000000000000000000000000 00", ".x...x."),
        (
            "20 20010db8000000000000000000000000 ffffffff000000000000000000000000",
            ".x...x.",
        ),
        ("23 fd450000000000000000000000000002 80", ".x...x."),
        ("30 11", "x...x.."),
        ("30 06", ".x...x."),
        ("40 03e8", "xx....."),
        ("40 1389", "......."),
        ("41 03e8 03e9", "xx....."),
        ("41 03e9 ffff", "......."),
        ("50 1389", "xx....."),
        ("51 1000 1389", "xx....."),
        ("51 0000 1388", "......."),
        ("60 03e81389", "..xx..."),
        ("70 bb fc", "xx..x.."),
        ("70 bb ff", "......."),
        ("80 f12345", ".x....."),
        ("30 11 50 1389", "x......"),
    ];
    let mut bench = Bench::with_session();
    for (components, expected) in cases {
        let rules = modify(&mut bench, &rule(2, &format!("21 {} 0a 05", filter(1, components))));
        let mark = |packet| match rules.qfi_of(&bytes(packet)) {
            Some(5) => 'x',
            Some(1) => '.',
            other => panic!("{other:?}"),
        };
        assert_eq!(String::from_iter(packets.map(mark)), expected, "{components}");
    }
}

/// The NAS's part of the field report "A second QoS flow ends the connection".
#[test]
fn a_rule_is_added_changed_in_each_way_and_removed() {
    let mut bench = Bench::with_session();
    let udp = filter(1, "3011");
    let tcp = filter(2, "3006");
    let steps = [
        (rule(2, &format!("21 {udp} 14 02")), [2, 1]),
        (rule(2, &format!("61 {tcp}")), [2, 2]),
        // A lower value of precedence wins, and a filter for the downlink counts for nothing.
        (rule(3, &format!("22 {tcp} 11023011 0a 03")), [2, 3]),
        (rule(3, "c0 1e 04"), [2, 2]),
        (rule(2, "a1 02"), [2, 4]),
        (rule(2, &format!("81 {tcp}")), [1, 2]),
        (rule(2, "40") + &rule(3, "40") + &rule(9, "40"), [1, 1]),
    ];
    for (rules, expected) in steps {
        assert_eq!(flows(&modify(&mut bench, &rules)), expected.map(Some), "{rules}");
    }
    let rules = modify(&mut bench, &rule(1, &format!("91 {udp}")));
    assert_eq!(flows(&rules), [Some(1), None]);
}

#[test]
fn a_command_with_a_faulty_rule_is_rejected_and_changes_nothing() {
    let mut bench = Bench::with_session();
    let good = rule(2, &format!("21 {} 14 02", filter(1, "01")));
    let cases = [
        (rule(1, "40"), "53"),
        (rule(3, "31 310101 14 03"), "53"),
        (rule(7, "c0 14 03"), "53"),
        (rule(3, "e0"), "54"),
        (rule(3, "22 310101"), "54"),
        (rule(3, "21 310101"), "54"),
        (rule(0, "21 310101 14 03"), "54"),
        ("03 00ff 21".into(), "54"),
        (rule(3, &format!("21 {} 14 03", filter(1, "87 0800"))), "2d"),
        (rule(3, &format!("21 {} 14 03", filter(1, "10 0a00"))), "2d"),
    ];
    for (faulty, cause) in cases {
        bench.say(&command(&format!("{good} {faulty}")));
        bench.expect_sm(&format!("2e0100cd {cause}"));
    }
    assert_eq!(bench.events, []);
    bench.say(&transport("2e0100cb 7b000d 80 0010020514 000d0401010101"));
    let session = bench.session();
    assert_eq!((session.mtu, session.dns.len()), (1300, 1));
    assert_eq!(flows(&session.rules), [Some(1); 2]);
}
