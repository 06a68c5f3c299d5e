//! The core alone, without a gNB or a UE.

mod gateway;
mod recorded;
mod refusals;

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngCore;

use super::{Core, Location, Order, Plmn};
use crate::Config;

/// Gives the core the RANDs and 5G-TMSIs of a recording.
struct Recorded(VecDeque<u8>);

impl RngCore for Recorded {
    fn next_u32(&mut self) -> u32 {
        let mut bytes = [0; 4];
        self.fill_bytes(&mut bytes);
        u32::from_be_bytes(bytes)
    }

    fn next_u64(&mut self) -> u64 {
        unreachable!("the core draws no such number")
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        bytes.fill_with(|| self.0.pop_front().expect("the core draws no more than Open5GS did"));
    }
}

fn config(keys: &str) -> Config {
    let config: Config = toml::from_str(keys).unwrap();
    config.check().unwrap();
    config
}

fn connect(core: &mut Core) {
    core.connect(Location {
        plmn: Plmn::new(&[0, 0, 1], &[0, 1]),
        tac: 7,
    });
}

fn connected_core(keys: &str) -> Core {
    let mut core = Core::new(&config(keys));
    connect(&mut core);
    core
}

/// What the core has ordered since it was last asked: each NAS message and K_gNB in hex, and "release".
fn orders(core: &mut Core) -> Vec<String> {
    let text = |order| match order {
        Order::Transfer(nas) | Order::AddFlows { nas, .. } => Some(hex::encode(nas)),
        Order::ReleaseSession { nas, .. } => nas.map(hex::encode),
        Order::SetUpContext { k_gnb, .. } => Some(hex::encode(k_gnb.expose())),
        Order::RemoveFlow(_) => None,
        Order::Release => Some("release".to_owned()),
    };
    std::iter::from_fn(|| core.next_order()).filter_map(text).collect()
}

fn exchange(core: &mut Core, pdu: &str) -> Vec<String> {
    core.receive(Duration::ZERO, &hex::decode(pdu).unwrap());
    orders(core)
}
