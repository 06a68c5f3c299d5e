//! The gateway. The packets in hex were written by Scapy.

use std::net::IpAddr;

use super::*;
use crate::GATEWAY;
use crate::core::gateway::{DEFAULT_QFI, Flow, Gateway, SECOND_QFI};
use crate::core::ip::{Packet, UDP};
use crate::core::queue::CAPACITY;
use crate::core::session_messages::IPV4V6;

const DEFAULT_FLOW: Flow = Flow {
    session: 1,
    qfi: DEFAULT_QFI,
};
const SECOND_FLOW: Flow = Flow {
    session: 1,
    qfi: SECOND_QFI,
};

/// Each is a packet of the UE, and its answer.
const ECHO: [&str; 2] = [
    "4500001f00010000400166810a2d00020a2d000108002493000700016f6464",
    "4500001f00004000ff0167810a2d00010a2d000200002c93000700016f6464",
];
const ECHO_V6: [&str; 2] = [
    "60000000000b3a40fd450000000000020000000000000002fd4500000000000000000000000000018000b1bc000700016f6464",
    "60000000000b3afffd450000000000000000000000000001fd4500000000000200000000000000028100b0bc000700016f6464",
];
const SOLICITATION: [&str; 2] = [
    "6000000000083afffe800000000000000000000000000002ff02000000000000000000000000000285007d3500000000",
    "6000000000383afffe800000000000000000000000000001fe8000000000000000000000000000028600f1824000ffff00000000\
     0000000003044040ffffffffffffffff00000000fd4500000000000200000000000000000501000000000578",
];
const TCP: [&str; 2] = [
    "4500002800010000400666730a2d00020a2d00019c401451000000000000000050022000caf40000",
    "4500002800010000400666730a2d00010a2d00029c401451000000000000000050022000caf40000",
];
const TCP_V6: [&str; 2] = [
    "6000000000140640fd450000000000020000000000000002fd4500000000000000000000000000019c4014510000000000000000\
     50022000e4c00000",
    "6000000000140640fd450000000000000000000000000001fd4500000000000200000000000000029c4014510000000000000000\
     50022000e4c00000",
];

fn gateway(config: &Config) -> Gateway {
    let mut gateway = Gateway::new(config);
    gateway.open(1, IPV4V6);
    gateway
}

fn answer(gateway: &mut Gateway, packet: &[u8]) -> Option<String> {
    gateway.receive(1, packet);
    gateway.next_packet(Duration::ZERO, DEFAULT_FLOW).map(hex::encode)
}

fn datagram(source: [u8; 4], port: u16, bytes: usize) -> Vec<u8> {
    let mut payload = [port, port, bytes as u16, 0].map(u16::to_be_bytes).concat();
    payload.resize(bytes, 0);
    let packet = Packet {
        source: IpAddr::from(source),
        destination: GATEWAY.into(),
        protocol: Some(UDP),
        payload: &payload,
    };
    packet.write()
}

#[test]
fn echoes_and_solicitations_are_answered_and_the_rest_is_mirrored() {
    let mut gateway = gateway(&Config::default());
    for [packet, expected] in [ECHO, ECHO_V6, SOLICITATION, TCP, TCP_V6] {
        let answer = answer(&mut gateway, &hex::decode(packet).unwrap());
        assert_eq!(answer.as_deref(), Some(expected));
    }
    let counts = gateway.counts;
    assert_eq!((counts.echoes, counts.router_solicitations, counts.mirrored), (2, 1, 2));
}

#[test]
fn a_packet_that_is_cut_damaged_or_from_another_address_gets_no_answer() {
    let mut gateway = gateway(&Config::default());
    let mut sent = 0;
    for [packet, _] in [ECHO, ECHO_V6, SOLICITATION] {
        let mut packet = hex::decode(packet).unwrap();
        *packet.last_mut().unwrap() ^= 1;
        for length in 0..=packet.len() {
            assert_eq!(answer(&mut gateway, &packet[..length]), None);
            sent += 1;
        }
    }
    assert_eq!(answer(&mut gateway, &datagram([10, 45, 0, 3], 5001, 20)), None);
    assert_eq!((gateway.counts.malformed, gateway.counts.unroutable), (sent, 1));
}

#[test]
fn the_queue_is_bounded_and_an_echo_overtakes_it() {
    let mut gateway = gateway(&Config::default());
    for _ in 0..CAPACITY + 5 {
        gateway.receive(1, &datagram([10, 45, 0, 2], 5001, 1000));
    }
    assert_eq!(
        answer(&mut gateway, &hex::decode(ECHO[0]).unwrap()).as_deref(),
        Some(ECHO[1])
    );
    let left = std::iter::from_fn(|| gateway.next_packet(Duration::ZERO, DEFAULT_FLOW)).count();
    assert_eq!((left, gateway.counts.overflows), (CAPACITY, 5));
}

#[test]
fn the_second_flow_takes_its_port_and_loses_nothing_when_it_ends() {
    let mut gateway = gateway(&config("core.flow_port = 5001"));
    gateway.sessions.get_mut(&1).unwrap().set_second_flow(true);
    assert!(answer(&mut gateway, &datagram([10, 45, 0, 2], 5002, 20)).is_some());
    for _ in 0..2 {
        assert_eq!(answer(&mut gateway, &datagram([10, 45, 0, 2], 5001, 20)), None);
    }
    assert!(gateway.next_packet(Duration::ZERO, SECOND_FLOW).is_some());
    gateway.sessions.get_mut(&1).unwrap().set_second_flow(false);
    assert!(gateway.next_packet(Duration::ZERO, DEFAULT_FLOW).is_some());
}

#[test]
fn test_packets_come_at_their_rate_and_only_when_asked_for() {
    let packets_in_a_second = |config: Config| {
        let mut gateway = gateway(&config);
        for ms in 0..1000 {
            while let Some(packet) = gateway.next_packet(Duration::from_millis(ms), DEFAULT_FLOW) {
                assert!(packet.len() == 1400 && Packet::read(&packet).unwrap().has_sound_payload());
            }
        }
        gateway.counts.test_packets
    };
    let paced = config("traffic.bits_per_second = 1_120_000");
    assert_eq!(packets_in_a_second(paced.clone().with_core(true)), 100);
    assert_eq!(packets_in_a_second(paced.with_core(false)), 0);
    assert_eq!(
        packets_in_a_second(config("traffic.enabled = false").with_core(true)),
        0
    );
}
