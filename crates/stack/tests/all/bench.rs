//! A stack with a gNB that does only what a test tells it to.

use std::time::Duration;

use ferrue_nr::config::RlcConfig;
use ferrue_nr::{Mib, Rnti, RntiKind, Slot, SsbPlacement};
use ferrue_stack::mac::{self, Direction, lcid};
use ferrue_stack::rlc::Entity;
use ferrue_stack::{Action, Grant, Preamble, Receipt, Settings, Stack, State, pdcp};
use serde_json::Value;

use crate::messages;

pub const PCI: u16 = 7;
pub const C_RNTI: Rnti = Rnti(0x4601);
pub const RA_RNTI: Rnti = Rnti(15);

pub struct Bench {
    pub stack: Stack,
    pub slot: Slot,
    /// The actions that no test has looked for yet.
    pub actions: Vec<Action>,
    pub srb1: Entity,
    /// What the UE has sent on SRB1.
    pub answers: Vec<Value>,
    /// Every block of a C-RNTI or a TC-RNTI, in order.
    pub blocks: Vec<(Direction, Vec<u8>)>,
}

pub fn parts(block: &[u8]) -> Vec<(u8, Vec<u8>)> {
    mac::read(Direction::Uplink, block)
        .unwrap()
        .map(|part| (part.lcid, part.bytes.to_vec()))
        .collect()
}

pub fn new_block(bytes: usize) -> Grant {
    let mut grant = Grant::default();
    grant.new_data = true;
    grant.bytes = bytes;
    grant.harq = 1;
    grant
}

impl Bench {
    pub fn new(settings: Settings) -> Self {
        Self::of(Stack::new(settings).unwrap())
    }

    pub fn of(mut stack: Stack) -> Self {
        let mut ssb = SsbPlacement::default();
        ssb.pci = PCI;
        stack.ssb_found(&ssb, &Mib::default(), Mib::default().scs_common, Slot(100));
        let srb1 = Entity::new(&RlcConfig::default(), 16);
        Self {
            stack,
            slot: Slot(100),
            actions: Vec::new(),
            srb1,
            answers: Vec::new(),
            blocks: Vec::new(),
        }
    }

    pub fn camped(change: impl FnOnce(&mut Value)) -> Self {
        let mut bench = Self::new(Settings::default());
        assert_eq!(
            bench.receive(RntiKind::Si, Rnti::SI, &messages::sib1(change)),
            Receipt::NewSib1
        );
        bench
    }

    /// Up to and with Msg4.
    pub fn set_up(with_request: bool) -> Self {
        let mut bench = Self::camped(|_| {});
        let request = bench.up_to_msg3().remove(0).1;
        let msg4 = messages::downlink_pdu(&[
            (lcid::CONTENTION_RESOLUTION, &request),
            (0, &messages::setup(with_request)),
        ]);
        assert_eq!(bench.receive(RntiKind::Tc, C_RNTI, &msg4), Receipt::Accepted);
        assert_eq!(bench.reason_for(State::Connected), "");
        bench
    }

    /// With `RRCSetupComplete` received and acknowledged.
    pub fn connected() -> Self {
        let mut bench = Self::set_up(true);
        bench.exchange(12);
        assert!(bench.answers.remove(0)["rrcSetupComplete"].is_object());
        bench.actions.clear();
        bench
    }

    pub fn now(&self) -> Duration {
        Duration::from_millis(self.slot.0)
    }

    pub fn pass(&mut self, slots: u64) {
        for _ in 0..slots {
            self.slot += 1;
            self.stack.tick(self.slot);
            self.actions.extend(std::iter::from_fn(|| self.stack.next_action()));
        }
    }

    /// Lets time pass until an action is found, and forgets the actions up to it.
    pub fn wait_for<T>(&mut self, find: impl Fn(&Action) -> Option<T>) -> T {
        for _ in 0..5000 {
            if let Some((at, found)) = self
                .actions
                .iter()
                .enumerate()
                .find_map(|(at, it)| Some((at, find(it)?)))
            {
                self.actions.drain(..=at);
                return found;
            }
            self.pass(1);
        }
        panic!("the action did not come, only {:?}", self.actions);
    }

    pub fn expect(&mut self, action: Action) {
        self.wait_for(|it| (*it == action).then_some(()));
    }

    pub fn reason_for(&mut self, wanted: State) -> String {
        self.wait_for(|it| match it {
            Action::State(state, reason) if *state == wanted => Some(reason.clone().unwrap_or_default()),
            _ => None,
        })
    }

    pub fn notice(&mut self) -> String {
        self.wait_for(|it| {
            if let Action::Notice(text) = it {
                Some(text.clone())
            } else {
                None
            }
        })
    }

    pub fn receive(&mut self, kind: RntiKind, rnti: Rnti, block: &[u8]) -> Receipt {
        if matches!(kind, RntiKind::C | RntiKind::Tc) {
            self.blocks.push((Direction::Downlink, block.to_vec()));
        }
        self.stack.receive(self.slot, kind, rnti, block)
    }

    pub fn transmit(&mut self, mut grant: Grant) -> Vec<u8> {
        grant.slot = self.slot;
        let block = self.stack.transmit(&grant).expect("a block").to_vec();
        self.blocks.push((Direction::Uplink, block.clone()));
        block
    }

    /// Waits for a preamble and sends it.
    pub fn preamble(&mut self) -> (Preamble, u8) {
        let preamble = self.wait_for(|it| {
            if let Action::Preamble(preamble) = it {
                Some(*preamble)
            } else {
                None
            }
        });
        let index = preamble.index(8..40);
        self.stack.preamble_sent(self.slot, index, RA_RNTI);
        (preamble, index)
    }

    pub fn msg3(&mut self, new_data: bool) -> Vec<(u8, Vec<u8>)> {
        let mut grant = new_block(11);
        grant.random_access = true;
        grant.new_data = new_data;
        grant.harq = 0;
        parts(&self.transmit(grant))
    }

    pub fn up_to_msg3(&mut self) -> Vec<(u8, Vec<u8>)> {
        let (_, index) = self.preamble();
        self.receive(RntiKind::Ra, RA_RNTI, &messages::rar(index, C_RNTI.0));
        self.expect(Action::SetTimingAdvance(5));
        self.expect(Action::Watch(RntiKind::Tc, Some(C_RNTI)));
        self.wait_for(|it| matches!(it, Action::Msg3(grant) if grant.bits == 0x1234).then_some(()));
        self.msg3(true)
    }

    /// Sends a message on SRB1.
    pub fn signal(&mut self, message: &[u8]) {
        assert!(self.srb1.send(&pdcp::wrap(0, message)));
        self.downlink();
    }

    pub fn downlink(&mut self) {
        let mut pdu = [0; 1000];
        while let length @ 1.. = self.srb1.pull(self.now(), &mut pdu) {
            self.receive(RntiKind::C, C_RNTI, &messages::downlink_pdu(&[(1, &pdu[..length])]));
        }
    }

    /// Serves SRB1 in both directions for some slots.
    pub fn exchange(&mut self, slots: u64) {
        for _ in 0..slots {
            self.pass(1);
            let now = self.now();
            let block = self.transmit(new_block(100));
            for (_, pdu) in parts(&block).iter().filter(|(lcid, _)| *lcid == 1) {
                let decode = |sdu: &[u8]| ferrue_rrc::decode("UL-DCCH-Message", pdcp::unwrap(sdu).unwrap()).unwrap();
                self.srb1
                    .receive(now, pdu, |sdu| self.answers.push(decode(sdu)["message"]["c1"].take()))
                    .unwrap();
            }
            self.downlink();
        }
    }
}
