//! A stack whose RRC answers some slots late, as it does on a thread of its own with a real radio.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use ferrue_nr::{Mib, Rnti, RntiKind};
use ferrue_stack::internal::{Indication, Reply, Rrc, RrcLink, split};
use ferrue_stack::mac::lcid;
use ferrue_stack::{Action, Receipt, Settings, State};
use ferrue_testkit::allocations_in;
use serde_json::json;

use crate::bench::{Bench, C_RNTI};
use crate::messages::{self, data_bearer, downlink_pdu, reconfiguration};

struct Mailbox {
    indications: VecDeque<(Indication, Vec<u8>)>,
    replies: VecDeque<Reply>,
    recycled: Vec<Reply>,
}

#[derive(Clone)]
struct Link(Arc<Mutex<Mailbox>>);

impl RrcLink for Link {
    fn indicate(&mut self, indication: Indication, pdu: &[u8]) {
        self.0.lock().unwrap().indications.push_back((indication, pdu.to_vec()));
    }

    fn reply(&mut self) -> Option<Reply> {
        self.0.lock().unwrap().replies.pop_front()
    }

    fn recycle(&mut self, reply: Reply) {
        self.0.lock().unwrap().recycled.push(reply);
    }
}

/// A bench whose RRC works only when the test says so.
struct Halves {
    bench: Bench,
    rrc: Rrc,
    link: Link,
}

impl Halves {
    fn new() -> Self {
        let mailbox = Mailbox {
            indications: VecDeque::new(),
            replies: VecDeque::new(),
            recycled: Vec::with_capacity(999),
        };
        let link = Link(Arc::new(Mutex::new(mailbox)));
        let (stack, rrc) = split(&Settings::default(), Box::new(link.clone())).unwrap();
        Self {
            bench: Bench::of(stack),
            rrc,
            link,
        }
    }

    fn run_rrc(&mut self) {
        let mut mailbox = self.link.0.lock().unwrap();
        while let Some((indication, pdu)) = mailbox.indications.pop_front() {
            mailbox.replies.push_back(self.rrc.handle(&indication, &pdu));
        }
    }

    /// Lets RRC answer after three slots, so many times.
    fn catch_up(&mut self, times: usize) {
        for _ in 0..times {
            self.bench.pass(3);
            self.run_rrc();
            self.bench.pass(1);
        }
    }

    fn connected() -> Self {
        let mut halves = Self::new();
        halves.bench.receive(RntiKind::Si, Rnti::SI, &messages::sib1(|_| {}));
        halves.catch_up(2);
        let request = halves.bench.up_to_msg3().remove(0).1;
        let msg4 = downlink_pdu(&[(lcid::CONTENTION_RESOLUTION, &request), (0, &messages::setup(true))]);
        // MAC alone decides that Msg4 is acknowledged.
        assert_eq!(halves.bench.receive(RntiKind::Tc, C_RNTI, &msg4), Receipt::Accepted);
        assert_eq!(halves.bench.stack.state(), State::RandomAccess);
        halves.catch_up(4);
        halves.bench.exchange(3);
        assert!(halves.bench.answers.remove(0)["rrcSetupComplete"].is_object());
        assert_eq!(halves.bench.stack.state(), State::Connected);
        halves.bench.actions.clear();
        halves
    }
}

#[test]
fn the_lower_half_puts_a_reconfiguration_in_force_without_allocating() {
    let mut halves = Halves::connected();
    let bearer = data_bearer(4, 9, "infinity");
    halves
        .bench
        .signal(&reconfiguration(json!({ "rlc-BearerToAddModList": [bearer] })));
    halves.bench.pass(2);
    assert!(!halves.bench.stack.send_sdu(4, b"too early"));
    halves.run_rrc();
    let stack = &mut halves.bench.stack;
    let mut action = None;
    assert_eq!(allocations_in(|| action = stack.next_action()), 0);
    assert!(matches!(action, Some(Action::Configure(_))) && stack.send_sdu(4, b"in time"));
    halves.bench.exchange(3);
    assert!(halves.bench.answers[0]["rrcReconfigurationComplete"].is_object());
}

#[test]
fn a_reply_about_a_cell_that_was_left_is_dropped() {
    let mut halves = Halves::new();
    halves.bench.receive(RntiKind::Si, Rnti::SI, &messages::sib1(|_| {}));
    halves.bench.stack.cell_found(&Mib::default(), halves.bench.slot);
    halves.catch_up(3);
    assert_eq!(halves.bench.stack.state(), State::Searching);
    assert!(
        !halves
            .bench
            .actions
            .iter()
            .any(|action| matches!(action, Action::Configure(_)))
    );
    // The same SIB1 is news in the new cell.
    halves.bench.receive(RntiKind::Si, Rnti::SI, &messages::sib1(|_| {}));
    halves.catch_up(1);
    assert_eq!(halves.bench.stack.state(), State::Camped);
}

#[test]
fn no_preamble_follows_the_last_while_rrc_is_deciding() {
    let mut halves = Halves::new();
    halves.bench.receive(RntiKind::Si, Rnti::SI, &messages::sib1(|_| {}));
    halves.catch_up(2);
    for _ in 0..4 {
        halves.bench.preamble();
    }
    halves.bench.pass(100);
    assert!(
        !halves
            .bench
            .actions
            .iter()
            .any(|action| matches!(action, Action::Preamble(_)))
    );
    halves.catch_up(1);
    assert!(halves.bench.reason_for(State::Camped).contains("4 attempt(s)"));
}

#[test]
fn messages_that_rrc_has_no_room_for_are_counted() {
    let mut halves = Halves::connected();
    for _ in 0..40 {
        halves
            .bench
            .receive(RntiKind::C, C_RNTI, &downlink_pdu(&[(0, &messages::setup(true))]));
    }
    assert_eq!(halves.bench.stack.statistics().dropped, 8);
    halves.catch_up(1);
    assert_eq!(halves.bench.stack.state(), State::Connected);
}
