//! A UE and the least of a core. Messages are written in hex, so that nothing here shares the UE's codec.

use std::collections::VecDeque;
use std::time::Duration;

use ferrue_nas::internal::{InitialMessage, Nas, Output};
use ferrue_nas::{Discard, Event, Key128, Nea, Nia, OperatorKey, Plmn, Refusal, Session, Subscriber};
use ferrue_security::kdf::{self, Purpose};
use ferrue_security::milenage::Milenage;
use ferrue_security::{Cipher, Direction, Input, Integrity, Key256};

pub const IMSI: &str = "001010000000001";
pub const K: &str = "00112233445566778899aabbccddeeff";
pub const OPC: &str = "0f1e2d3c4b5a69788796a5b4c3d2e1f0";
pub const SUCI: &str = "000d 01 00f110 f0ff 00 00 0000000010";
pub const GUTI: &str = "000b f2 00f110 020040 c0000068";
/// With that 5G-GUTI, TACs 7 and 8, SST 1, and an hour for T3512.
pub const REGISTRATION_ACCEPT: &str =
    "7e0042 0101 77000bf200f110020040c0000068 540a0100f110000007000008 15020101 5e0106";
/// Rule 1 is the default, matches all, has precedence 255 and leads to QFI 1.
pub const DEFAULT_RULE: &str = "01 0006 31 31 01 01 ff 01";

pub fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

pub fn key(text: &str) -> Key128 {
    Key128::from_hex(text).unwrap()
}

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// From a text such as `001/01`.
pub fn plmn(text: &str) -> Plmn {
    let digits = |text: &str| text.bytes().map(|byte| byte - b'0').collect::<Vec<_>>();
    Plmn::new(&digits(&text[..3]), &digits(&text[4..])).unwrap()
}

pub fn subscriber() -> Subscriber {
    Subscriber::new(IMSI, key(K), OperatorKey::Opc(key(OPC))).unwrap()
}

pub fn subscriber_with(change: impl FnOnce(&mut Subscriber)) -> Subscriber {
    let mut subscriber = subscriber();
    change(&mut subscriber);
    subscriber
}

/// A value after its length in two octets.
pub fn lv_e(value: &str) -> String {
    format!("{:04x} {value}", bytes(value).len())
}

/// The DL NAS Transport of a 5GSM message.
pub fn transport(message: &str) -> String {
    format!(
        "7e0068 01 {} 12 {:02x}",
        lv_e(message),
        bytes(message).get(1).unwrap_or(&0)
    )
}

/// A PDU Session Establishment Accept with these rules and optional elements.
pub fn session_accept(id: u8, rules: &str, optional: &str) -> String {
    transport(&format!(
        "2e {id:02x} {id:02x} c2 11 {} 06 03f424 03f424 {optional}",
        lv_e(rules)
    ))
}

/// The keys and algorithms of the core's side.
#[derive(Clone)]
pub struct Security {
    pub k_amf: Key256,
    pub nea: Nea,
    pub nia: Nia,
}

impl Security {
    fn input(count: u32, direction: Direction) -> Input {
        Input {
            count,
            bearer: 1,
            direction,
        }
    }

    pub fn cipher(&self, count: u32, direction: Direction, text: &[u8]) -> Vec<u8> {
        let key = kdf::algorithm_key(&self.k_amf, Purpose::NasEncryption, self.nea.identity());
        let mut text = text.to_vec();
        Cipher::new(self.nea, &key).apply(Self::input(count, direction), &mut text);
        text
    }

    pub fn protect(&self, header: u8, count: u32, direction: Direction, plain: &[u8]) -> Vec<u8> {
        let mut covered = vec![count as u8];
        covered.extend(match header {
            2 | 4 => self.cipher(count, direction, plain),
            _ => plain.to_vec(),
        });
        let key = kdf::algorithm_key(&self.k_amf, Purpose::NasIntegrity, self.nia.identity());
        let mac = Integrity::new(self.nia, &key).mac(Self::input(count, direction), &covered);
        [&[0x7e, header][..], &mac, &covered].concat()
    }
}

/// What the core makes for one authentication.
pub struct Vector {
    pub request: String,
    pub response: String,
    pub rand: [u8; 16],
    pub k_amf: Key256,
}

/// A message of the UE's, deciphered.
#[derive(Clone, Debug)]
pub struct Sent {
    pub header: u8,
    pub count: u32,
    pub plain: Vec<u8>,
}

#[derive(Clone)]
pub struct Bench {
    pub nas: Nas,
    pub now: Duration,
    pub milenage: Milenage,
    pub serving_network_name: &'static str,
    pub amf: [u8; 2],
    pub sqn: u64,
    pub ksi: u8,
    pub security: Security,
    pub downlink_count: u32,
    pub uplink_count: u32,
    /// What the test has not yet looked at.
    pub sent: VecDeque<Sent>,
    pub events: Vec<Event>,
    pub local_releases: Vec<String>,
    /// Every message that the UE logged, by name.
    pub names: Vec<&'static str>,
    /// Every plain message that the UE sent.
    pub history: Vec<Vec<u8>>,
    challenges: u8,
}

impl Bench {
    /// A UE that has camped in TAC 7 of 001/01.
    pub fn new(subscriber: Subscriber) -> Self {
        let mut bench = Self {
            nas: Nas::new(subscriber).unwrap(),
            now: seconds(1),
            milenage: Milenage::with_opc(&key(K), &key(OPC)),
            serving_network_name: "5G:mnc001.mcc001.3gppnetwork.org",
            amf: [0x80, 0],
            sqn: 32,
            ksi: 0,
            security: Security {
                k_amf: Key256::new([0; 32]),
                nea: Nea::Nea2,
                nia: Nia::Nia2,
            },
            downlink_count: 0,
            uplink_count: 0,
            sent: VecDeque::new(),
            events: Vec::new(),
            local_releases: Vec::new(),
            names: Vec::new(),
            history: Vec::new(),
            challenges: 0,
        };
        bench.camp("001/01", 7);
        bench
    }

    /// The Registration Request has gone out.
    pub fn connecting(subscriber: Subscriber) -> Self {
        let mut bench = Self::new(subscriber);
        bench.connect();
        bench.forget();
        bench
    }

    /// The Security Mode Complete has gone out.
    pub fn secured(subscriber: Subscriber) -> Self {
        let mut bench = Self::connecting(subscriber);
        bench.authenticate();
        bench.secure();
        bench.forget();
        bench
    }

    /// The request for the first session, if there is one, is in `sent`.
    pub fn registered(subscriber: Subscriber) -> Self {
        let mut bench = Self::secured(subscriber);
        bench.say(REGISTRATION_ACCEPT);
        bench.expect("7e0043");
        bench.events.clear();
        bench
    }

    pub fn with_session() -> Self {
        let mut bench = Self::registered(subscriber());
        bench.accept_session(1);
        bench.forget();
        bench
    }

    pub fn forget(&mut self) {
        self.sent.clear();
        self.events.clear();
    }

    pub fn camp(&mut self, network: &str, tac: u32) {
        self.nas.select_network(self.now, &[(plmn(network), Some(tac))]);
    }

    /// Takes the UE's outputs. Each protected message must have the right MAC for the next COUNT.
    pub fn collect(&mut self) {
        while let Some(output) = self.nas.next_output() {
            match output {
                Output::Send(pdu) => self.take_uplink(&pdu),
                Output::ReleaseLocally(why) => {
                    self.local_releases.push(why);
                    self.nas.released(self.now);
                }
                Output::Event(event) => self.events.push(event),
                Output::Message { name, .. } => self.names.push(name),
            }
        }
    }

    fn take_uplink(&mut self, pdu: &[u8]) {
        let header = pdu[1];
        let count = self.uplink_count;
        let plain = match header {
            0 => pdu.to_vec(),
            1 => pdu[7..].to_vec(),
            _ => self.security.cipher(count, Direction::Uplink, &pdu[7..]),
        };
        if header != 0 {
            assert_eq!(self.security.protect(header, count, Direction::Uplink, &plain), pdu);
            self.uplink_count += 1;
        }
        self.history.push(plain.clone());
        self.sent.push_back(Sent { header, count, plain });
    }

    pub fn connect(&mut self) -> InitialMessage {
        assert!(self.wants_connection());
        let initial = self.nas.connected(self.now).unwrap();
        self.take_uplink(&initial.pdu);
        self.collect();
        initial
    }

    pub fn wants_connection(&self) -> bool {
        self.nas.wants_connection(self.now).is_some()
    }

    pub fn release(&mut self) {
        self.nas.released(self.now);
        self.collect();
    }

    pub fn lose_cell(&mut self) {
        self.nas.link_failed(self.now);
        self.collect();
    }

    /// Lets time pass, with a tick only where the UE asks for one.
    pub fn pass(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(next) = self.nas.next_timer().filter(|&next| next <= end) {
            assert!(next > self.now);
            self.now = next;
            self.nas.tick(next);
            self.collect();
        }
        self.now = end;
    }

    /// Checks that the UE wants a connection after exactly this time.
    #[track_caller]
    pub fn expect_wait(&mut self, time: Duration) {
        let moment = Duration::from_millis(1);
        self.pass(time - moment);
        assert!(!self.wants_connection(), "too early");
        self.pass(moment);
        assert!(self.wants_connection(), "too late");
    }

    pub fn deliver(&mut self, pdu: &[u8]) {
        self.nas.receive(self.now, pdu);
        self.collect();
    }

    pub fn say_plain(&mut self, message: &str) {
        self.deliver(&bytes(message));
    }

    pub fn protect(&mut self, header: u8, plain: &[u8]) -> Vec<u8> {
        self.downlink_count += 1;
        self.security
            .protect(header, self.downlink_count - 1, Direction::Downlink, plain)
    }

    /// Sends a message with integrity and ciphering.
    pub fn say(&mut self, message: &str) {
        let pdu = self.protect(2, &bytes(message));
        self.deliver(&pdu);
    }

    #[track_caller]
    pub fn expect(&mut self, message: &str) -> Sent {
        let sent = self.sent.pop_front().expect("the UE has sent a message");
        assert_eq!(hex::encode(&sent.plain), message.replace(' ', ""));
        sent
    }

    /// The next message must be an UL NAS Transport of this 5GSM message, for a session that exists.
    #[track_caller]
    pub fn expect_sm(&mut self, message: &str) {
        self.expect(&format!("7e0067 01 {} 12 {:02x}", lv_e(message), bytes(message)[1]));
    }

    /// The next message must be an initial one whose container deciphers to `whole`.
    #[track_caller]
    pub fn expect_initial(&mut self, cleartext: &str, whole: &str) {
        let ciphered = self
            .security
            .cipher(self.sent[0].count, Direction::Uplink, &bytes(whole));
        let sent = self.expect(&format!("{cleartext} 71 {}", lv_e(&hex::encode(ciphered))));
        assert_eq!(sent.header, 1);
        self.history.push(bytes(whole));
    }

    /// The next vector, after which SQN steps as in Open5GS.
    pub fn vector(&mut self) -> Vector {
        self.challenges += 1;
        let rand = [self.challenges; 16];
        let [_, _, sqn @ ..] = self.sqn.to_be_bytes();
        self.sqn += 32;
        let outputs = self.milenage.f2345(&rand);
        let concealed: [u8; 6] = std::array::from_fn(|index| sqn[index] ^ outputs.ak[index]);
        let autn = hex::encode([&concealed[..], &self.amf, &self.milenage.f1(&rand, &sqn, &self.amf)].concat());
        let name = self.serving_network_name;
        let k_seaf = kdf::k_seaf(&kdf::k_ausf(&outputs.ck, &outputs.ik, name, &concealed), name);
        let res_star = kdf::res_star(&outputs.ck, &outputs.ik, name, &rand, &outputs.res);
        Vector {
            request: format!("7e0056 {:02x} 020000 21{} 2010{autn}", self.ksi, hex::encode(rand)),
            response: format!("7e0057 2d10{}", hex::encode(res_star)),
            rand,
            k_amf: kdf::k_amf(&k_seaf, IMSI, &[0, 0]),
        }
    }

    #[track_caller]
    pub fn authenticate(&mut self) {
        let vector = self.vector();
        self.say_plain(&vector.request);
        self.expect(&vector.response);
        self.use_key(vector.k_amf);
    }

    pub fn use_key(&mut self, k_amf: Key256) {
        self.security.k_amf = k_amf;
        self.downlink_count = 0;
        self.uplink_count = 0;
    }

    /// A Security Mode Command with the bench's algorithms and ngKSI, and then `rest`.
    pub fn command(&mut self, rest: &str) -> Vec<u8> {
        let Security { nea, nia, .. } = self.security;
        let plain = format!("7e005d {}{} {:02x} {rest}", nea.identity(), nia.identity(), self.ksi);
        self.protect(3, &bytes(&plain))
    }

    /// Asks for the IMEISV and the initial message, as Open5GS does.
    pub fn secure(&mut self) {
        let command = self.command("02f070 e1 360102");
        self.deliver(&command);
    }

    pub fn accept_session(&mut self, id: u8) -> Session {
        self.say(&session_accept(
            id,
            DEFAULT_RULE,
            &format!("2905 01 0a2d00{:02x}", id + 1),
        ));
        self.session()
    }

    /// The session of the last event.
    #[track_caller]
    pub fn session(&mut self) -> Session {
        match self.events.pop() {
            Some(Event::SessionEstablished(session) | Event::SessionModified(session)) => session,
            other => panic!("{other:?}"),
        }
    }

    /// Takes the events, and gives their refusals.
    pub fn refusals(&mut self) -> Vec<Refusal> {
        let refusal = |event| match event {
            Event::Refused(refusal) => Some(refusal),
            _ => None,
        };
        self.events.drain(..).filter_map(refusal).collect()
    }

    #[track_caller]
    pub fn refusal(&mut self) -> Refusal {
        let mut refusals = self.refusals();
        assert_eq!(refusals.len(), 1, "{refusals:?}");
        refusals.remove(0)
    }

    /// The only event must be a discard.
    #[track_caller]
    pub fn discard(&mut self) -> Discard {
        match &std::mem::take(&mut self.events)[..] {
            [Event::Discarded(discard)] => discard.clone(),
            other => panic!("{other:?}"),
        }
    }
}

#[track_caller]
pub fn assert_says(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "no `{part}` in\n{text}");
    }
}
