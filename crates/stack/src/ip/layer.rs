//! The UE's end of its PDU sessions.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use ferrue_nas::Session;

use super::counts::{IpCounts, Meter};
use super::icmp::{self, Icmp};
use super::packet::Packet;
use super::ping::Pinger;
use super::port::PacketPort;
use super::session::SessionState;
use super::test_traffic::{self, UdpSource};
use super::{IpSettings, UplinkPacket};
use crate::report::{Problem, Report};
use crate::traffic::{Counts, Load, Sink};

/// So many packets wait, for so long, while their session has no DRB. That spans a new connection.
const MAX_HELD_PACKETS: usize = 256;
const MAX_HELD_TIME: Duration = Duration::from_secs(3);

/// After the first session, the time in which one must come that can carry the echoes or the test traffic.
const ROUTE_WAIT: Duration = Duration::from_secs(3);

/// The session and the QoS flow of the test traffic.
#[derive(Clone, Copy)]
pub(crate) struct TestFlow {
    pub session: u8,
    pub qfi: u8,
    source: IpAddr,
}

/// The PDU sessions, and all that sends and receives on them.
///
/// For each indication RRC calls [`Self::set_time`], then whatever the indication brings, and last [`Self::tick`] and
/// [`Self::take_reports`]. The DRBs take packets by [`Self::offer_uplink`] and give them to [`Self::receive`].
pub(crate) struct IpLayer {
    now: Duration,
    sessions: Vec<SessionState>,
    port: Option<PacketPort>,
    pinger: Option<Pinger>,
    source: Option<UdpSource>,
    test_flow: Option<TestFlow>,
    sink: Sink,
    /// The packets that no DRB has taken yet.
    held: VecDeque<UplinkPacket>,
    counts: IpCounts,
    /// Both start with the first session.
    meter: Option<Meter>,
    route_deadline: Option<Duration>,
    reports: Vec<Report>,
}

impl IpLayer {
    pub fn new(settings: &IpSettings, load: &Load) -> Self {
        Self {
            now: Duration::ZERO,
            sessions: Vec::new(),
            port: settings.port.clone(),
            pinger: settings.ping.clone().map(Pinger::new),
            source: settings.traffic_to.map(|address| UdpSource::new(address, load)),
            test_flow: None,
            sink: Sink::default(),
            held: VecDeque::new(),
            counts: IpCounts::default(),
            meter: None,
            route_deadline: None,
            reports: Vec::new(),
        }
    }

    pub fn set_time(&mut self, now: Duration) {
        self.now = now;
    }

    fn session(&mut self, id: u8) -> Option<&mut SessionState> {
        self.sessions.iter_mut().find(|session| session.nas.id == id)
    }

    pub fn session_established(&mut self, session: Session) {
        self.session_released(session.id);
        self.sessions.push(SessionState::new(session));
        self.sink.restart();
    }

    pub fn session_modified(&mut self, modified: Session) {
        if let Some(session) = self.session(modified.id) {
            session.nas = modified;
        }
        self.route_test_traffic();
    }

    pub fn session_released(&mut self, id: u8) {
        if self.session(id).is_some_and(|session| session.is_announced()) {
            self.reports.push(Report::SessionEnded { id });
        }
        self.sessions.retain(|session| session.nas.id != id);
        self.drop_held(|packet| packet.session == id);
        self.route_test_traffic();
    }

    /// A new connection has begun, in which the network may number its test packets anew.
    pub fn restart_sink(&mut self) {
        self.sink.restart();
    }

    /// Runs the timers, and takes the host's packets. `has_drb` says whether a session has one.
    pub fn tick(&mut self, has_drb: impl Fn(u8) -> bool) {
        for index in 0..self.sessions.len() {
            let session = &mut self.sessions[index];
            let id = session.nas.id;
            session.has_drb = has_drb(id);
            if let Some(solicitation) = session.next_solicitation(self.now) {
                self.send(id, solicitation);
            }
            if let Some(announcement) = self.sessions[index].announcement() {
                self.reports.push(Report::Session(announcement));
                self.route_test_traffic();
                if self.meter.is_none() {
                    self.meter = Some(Meter::new(self.now, self.counts));
                    self.route_deadline = Some(self.now + ROUTE_WAIT);
                }
            }
        }
        if self.route_deadline.take_if(|deadline| *deadline <= self.now).is_some() {
            self.report_missing_routes();
        }
        self.ping();
        if let Some(port) = self.port.clone() {
            self.counts.ul_dropped += port.take_dropped();
            for packet in port.take_waiting() {
                self.send(packet.session, packet.bytes);
            }
        }
        if let Some(throughput) = self.meter.as_mut().and_then(|meter| meter.read(self.now, self.counts)) {
            self.reports.push(Report::Throughput(throughput));
        }
    }

    pub fn next_timer(&self) -> Option<Duration> {
        let source = self.source.as_ref().filter(|_| self.test_flow.is_some());
        let timers = [
            self.route_deadline,
            self.pinger.as_ref().and_then(Pinger::next_timer),
            self.meter.as_ref().map(Meter::next_timer),
            source.and_then(|source| source.next_timer(self.now)),
        ];
        let solicitations = self.sessions.iter().map(SessionState::next_timer);
        timers.into_iter().chain(solicitations).flatten().min()
    }

    /// The first session that can send to `destination`, with its address.
    fn route_to(&self, destination: IpAddr) -> Option<(&SessionState, IpAddr)> {
        self.sessions
            .iter()
            .find_map(|session| Some((session, session.source_for(destination)?)))
    }

    fn report_missing_routes(&mut self) {
        let ping = self.pinger.as_ref().map(Pinger::address);
        let test_traffic = self.source.as_ref().map(|source| source.destination.ip());
        for address in ping.into_iter().chain(test_traffic) {
            if self.route_to(address).is_none() {
                self.reports.push(Report::Problem(Problem::NoRoute { address }));
            }
        }
        // The echoes then count as lost, so that a run which waits for them ends.
        if let Some(pinger) = self.pinger.as_mut().filter(|pinger| pinger.waits_to_begin()) {
            pinger.begin(self.now);
        }
    }

    fn ping(&mut self) {
        let Some(mut pinger) = self.pinger.take() else { return };
        let route = self.route_to(pinger.address());
        let route = route.map(|(session, source)| (session.nas.id, source));
        if route.is_some() && pinger.waits_to_begin() {
            pinger.begin(self.now);
        }
        if let Some(body) = pinger.next_request(self.now)
            && let Some((session, source)) = route
        {
            self.send(session, icmp::echo_request(source, pinger.address(), &body));
        }
        self.reports.extend(pinger.next_lost(self.now).map(Report::Ping));
        self.pinger = Some(pinger);
    }

    /// TS 24.501 6.2.5.1.3: gives a packet its QoS flow. One that matches no QoS rule is discarded.
    fn send(&mut self, session: u8, bytes: Vec<u8>) {
        let qfi = self.session(session).and_then(|state| state.nas.rules.qfi_of(&bytes));
        let (Some(qfi), Some(packet)) = (qfi, Packet::read(&bytes)) else {
            return self.count_uplink_drops(1);
        };
        self.held.push_back(UplinkPacket {
            session,
            qfi,
            flow_hash: packet.flow_hash(),
            queued: self.now,
            bytes,
        });
    }

    /// Takes back the packets of a DRB that has ended. They go before newer ones, and by the QoS rules of today.
    pub fn take_back(&mut self, packets: Vec<UplinkPacket>) {
        let newer = std::mem::take(&mut self.held);
        for packet in packets {
            self.send(packet.session, packet.bytes);
        }
        self.held.extend(newer);
    }

    /// Offers each packet that waits to `take`, which gives back those that have no DRB.
    pub fn offer_uplink(&mut self, take: impl FnMut(UplinkPacket) -> Option<UplinkPacket>) {
        let now = self.now;
        self.drop_held(|packet| now.saturating_sub(packet.queued) > MAX_HELD_TIME);
        self.held = self.held.drain(..).filter_map(take).collect();
        self.count_uplink_drops(self.held.len().saturating_sub(MAX_HELD_PACKETS) as u64);
        self.held.truncate(MAX_HELD_PACKETS);
    }

    fn drop_held(&mut self, is_dropped: impl Fn(&UplinkPacket) -> bool) {
        let before = self.held.len();
        self.held.retain(|packet| !is_dropped(packet));
        self.count_uplink_drops((before - self.held.len()) as u64);
    }

    fn route_test_traffic(&mut self) {
        self.test_flow = self.source.as_ref().and_then(|udp| {
            let (session, source) = self.route_to(udp.destination.ip())?;
            Some(TestFlow {
                session: session.nas.id,
                qfi: session.nas.rules.qfi_of(&udp.sample(source))?,
                source,
            })
        });
    }

    pub fn test_flow(&self) -> Option<TestFlow> {
        self.test_flow
    }

    /// The bytes of test traffic that are due. They are made only when RLC has room, so none is ever dropped.
    pub fn test_backlog(&self) -> usize {
        self.source.as_ref().map_or(0, |source| source.backlog_bytes(self.now))
    }

    pub fn test_packet(&mut self) -> Option<UplinkPacket> {
        let flow = self.test_flow?;
        Some(UplinkPacket {
            session: flow.session,
            qfi: flow.qfi,
            flow_hash: 0,
            queued: self.now,
            bytes: self.source.as_mut()?.next_packet(self.now, flow.source)?,
        })
    }

    /// Takes a downlink packet.
    pub fn receive(&mut self, session: u8, bytes: &[u8]) {
        let Some(packet) = Packet::read(bytes).filter(|_| self.session(session).is_some()) else {
            return self.count_downlink_drop();
        };
        self.counts.dl_packets += 1;
        self.counts.dl_bytes += bytes.len() as u64;
        if Icmp::read(&packet).is_some_and(|message| self.consume(session, &packet, message)) {
            return;
        }
        if let Some(port) = &self.port {
            port.deliver(session, bytes);
        } else if let Some(payload) = test_traffic::test_payload(&packet) {
            self.sink.receive_within(payload, bytes.len());
        }
    }

    /// Acts on an ICMP message, and says whether it was for the UE itself rather than for the host.
    fn consume(&mut self, session: u8, packet: &Packet, message: Icmp) -> bool {
        match message {
            // The host is given its address, and would only make a second one from the prefix.
            Icmp::RouterAdvertisement(prefix) => {
                if let (Some(session), Some(prefix)) = (self.session(session), prefix) {
                    session.set_prefix(prefix);
                }
                true
            }
            Icmp::EchoRequest(body) => {
                let own_address = self.session(session).and_then(|state| state.source_for(packet.source));
                let is_ours = self.port.is_none() && own_address == Some(packet.destination);
                if is_ours {
                    self.send(session, icmp::echo_reply(packet, body));
                }
                is_ours
            }
            Icmp::EchoReply(body) => {
                let Some(pinger) = &mut self.pinger else { return false };
                let Some(seq) = pinger.recognise(body) else {
                    return false;
                };
                self.reports.extend(pinger.answered(self.now, seq).map(Report::Ping));
                true
            }
        }
    }

    pub fn count_sent(&mut self, packets: u64, bytes: u64) {
        self.counts.ul_packets += packets;
        self.counts.ul_bytes += bytes;
    }

    pub fn count_uplink_drops(&mut self, packets: u64) {
        self.counts.ul_dropped += packets;
    }

    pub fn count_downlink_drop(&mut self) {
        self.counts.dl_dropped += 1;
    }

    pub fn counts(&self) -> IpCounts {
        IpCounts {
            pings_sent: self.pinger.as_ref().map_or(0, |pinger| pinger.sent),
            pings_answered: self.pinger.as_ref().map_or(0, |pinger| pinger.answered),
            ..self.counts
        }
    }

    pub fn test_packets_sent(&self) -> u64 {
        self.source.as_ref().map_or(0, |source| source.sent)
    }

    pub fn test_packets_received(&self) -> Counts {
        self.sink.counts()
    }

    pub fn take_reports(&mut self) -> Vec<Report> {
        std::mem::take(&mut self.reports)
    }
}
