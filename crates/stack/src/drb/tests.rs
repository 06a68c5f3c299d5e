use ferrue_security::{Direction, Key128, Nea, Nia};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::config::PdcpConfig;
use super::*;
use crate::boundary::ChannelRoom;
use crate::ip::IpSettings;
use crate::pdcp::entity::{Config, Entity};
use crate::traffic::Load;

const NOW: Duration = Duration::ZERO;
const SESSION: u8 = 1;

/// DRBs of 12 bits with SDAP headers and without security, each on the logical channel of its own identity.
struct Bench {
    drbs: DataBearers,
    ip: IpLayer,
}

impl Bench {
    fn new() -> Self {
        let mut bench = Self {
            drbs: DataBearers::default(),
            ip: IpLayer::new(&IpSettings::default(), &Load::default()),
        };
        bench.add(1, &[]);
        bench
    }

    fn configure(&mut self, config: &DrbToAddMod, has_new_rlc: bool) -> Result<(), String> {
        let key = Key128::new([0; 16]);
        let keys = UserPlaneKeys {
            cipher: Cipher::new(Nea::Nea2, &key),
            integrity: Integrity::new(Nia::Nia2, &key),
        };
        self.drbs.add_or_modify(NOW, config, &keys)?;
        let rlc_bearer = |id| {
            let mut bearer = RlcBearerConfig::default();
            bearer.lcid = id;
            bearer.drb = Some(id);
            bearer
        };
        let rlc_bearers: Vec<_> = self.drbs.identities().into_iter().map(rlc_bearer).collect();
        self.drbs
            .attach(&rlc_bearers, |bearer| has_new_rlc && bearer.lcid == config.id);
        Ok(())
    }

    fn add(&mut self, id: u8, flows: &[u8]) {
        self.configure(&drb(id, flows), true).unwrap();
    }

    /// Queues a packet of one octet.
    fn queue(&mut self, qfi: u8, octet: u8) {
        let id = self.drbs.drb_for(SESSION, qfi).unwrap();
        self.drbs.find(id).unwrap().queue.push(UplinkPacket {
            session: SESSION,
            qfi,
            flow_hash: qfi.into(),
            queued: NOW,
            bytes: vec![octet],
        });
    }

    fn serve(&mut self, id: u8, confirmed: u64) -> Vec<Vec<u8>> {
        let room = ChannelRoom {
            lcid: id,
            sdus: u16::MAX,
            bytes: u32::MAX,
            confirmed,
        };
        self.drbs.find(id).unwrap().serve(NOW, &room, || None).pdus
    }
}

fn drb(id: u8, flows: &[u8]) -> DrbToAddMod {
    DrbToAddMod {
        id,
        sdap: Some(SdapConfig {
            session: SESSION,
            downlink_header: true,
            uplink_header: true,
            is_default: id == 1,
            flows_to_add: flows.to_vec(),
            flows_to_release: Vec::new(),
        }),
        pdcp: Some(PdcpConfig {
            uplink_sn_bits: Some(12),
            downlink_sn_bits: Some(12),
            reordering_ms: 10,
            status_report_required: true,
            ..PdcpConfig::default()
        }),
        ..DrbToAddMod::default()
    }
}

#[test]
fn a_flow_that_moves_leaves_an_end_marker_and_takes_its_packets_along() {
    let mut bench = Bench::new();
    bench.queue(1, 0xaa);
    bench.queue(5, 0xbb);
    bench.add(2, &[5]);
    assert_eq!(bench.serve(1, 0), [vec![0x80, 0, 0x05], vec![0x80, 1, 0x81, 0xaa]]);
    assert_eq!(bench.serve(2, 0), [[0x80, 0, 0x85, 0xbb]]);
}

#[test]
fn the_rdi_bit_maps_a_flow_to_the_drb_that_it_came_on() {
    let mut bench = Bench::new();
    bench.add(2, &[]);
    let mut gnb = Entity::new(
        Config {
            is_signalling: false,
            ..Config::signalling(2)
        },
        Direction::Downlink,
    );
    for (header, expected) in [(0x07, 1), (0x87, 2)] {
        assert!(
            bench
                .drbs
                .receive(NOW, 2, &gnb.protect(&[header, 0]), &mut bench.ip)
                .is_ok()
        );
        assert_eq!(bench.drbs.drb_for(SESSION, 7), Some(expected));
    }
    assert_eq!(bench.serve(1, 0), [[0x80, 0, 0x07]]);
}

#[test]
fn a_data_recovery_sends_a_status_report_and_then_what_nobody_has_confirmed() {
    let mut bench = Bench::new();
    for octet in 0..4 {
        bench.queue(1, octet);
    }
    let first = bench.serve(1, 0);
    assert_eq!(bench.serve(1, 1), [[0; 0]; 0]);
    let recovery = DrbToAddMod {
        id: 1,
        recover: true,
        ..DrbToAddMod::default()
    };
    bench.configure(&recovery, true).unwrap();
    // The gNB lacks COUNT 1, and has COUNT 2.
    assert!(
        bench
            .drbs
            .receive(NOW, 1, &[0, 0, 0, 0, 1, 0x80], &mut bench.ip)
            .is_ok()
    );
    assert_eq!(bench.serve(1, 0), [vec![0; 5], first[1].clone(), first[3].clone()]);
}

#[test]
fn no_more_than_half_of_the_numbers_are_ever_unconfirmed() {
    let mut bench = Bench::new();
    let mut sent = 0;
    for _ in 0..3 {
        for _ in 0..1000 {
            bench.queue(1, 0);
        }
        sent += bench.serve(1, 0).len();
    }
    assert_eq!(sent, 2048);
    assert_eq!(bench.serve(1, 10).len(), 10);
}

#[test]
fn what_the_ue_cannot_do_is_refused_in_words() {
    let mut bench = Bench::new();
    let mut compressed = drb(2, &[]);
    compressed.pdcp.as_mut().unwrap().compression = Some("rohc");
    assert!(bench.configure(&compressed, true).unwrap_err().contains("rohc"));
    let bare = DrbToAddMod {
        sdap: None,
        ..drb(2, &[])
    };
    assert!(bench.configure(&bare, true).unwrap_err().contains("sdap-Config"));
    for id in 2..=16 {
        bench.add(id, &[]);
    }
    assert!(bench.configure(&drb(17, &[]), true).unwrap_err().contains("16"));
}

#[test]
fn no_downlink_pdu_makes_sdap_panic_or_a_flow_lose_its_drb() {
    let mut rng = SmallRng::seed_from_u64(2);
    let mut bench = Bench::new();
    bench.add(2, &[]);
    for ms in 0..ferrue_testkit::rounds(5000) {
        let now = Duration::from_millis(ms.into());
        let pdu: Vec<u8> = (0..rng.random_range(0..50)).map(|_| rng.random()).collect();
        let _ = bench.drbs.receive(now, rng.random_range(1..4), &pdu, &mut bench.ip);
        bench.drbs.tick(now, &mut bench.ip);
        assert!(bench.drbs.drb_for(SESSION, rng.random_range(0..64)).is_some());
    }
    assert!(bench.ip.counts().dl_dropped > 0);
}
