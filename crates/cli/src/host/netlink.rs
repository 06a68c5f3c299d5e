//! The requests to the kernel's routing that `ip link`, `ip address`, `ip route` and `ip rule` would make.

use std::io;
use std::net::IpAddr;
use std::os::fd::OwnedFd;

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::route::{RouteAttribute, RouteMessage, RouteProtocol, RouteScope, RouteType};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use rustix::io::retry_on_intr;
use rustix::net::{self, RecvFlags, SendFlags, SocketFlags, SocketType};

const LOOPBACK_INDEX: u32 = 1;
pub(super) const MAIN_TABLE: u32 = 254;

/// Ahead of the rule for the main table, which has 32766.
const RULE_PRIORITY: u32 = 32_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Change {
    Add,
    Remove,
}

/// A route straight into an interface.
pub(super) struct Route {
    pub destination: IpAddr,
    pub prefix_length: u8,
    pub table: u32,
    pub metric: u32,
}

/// A socket to the network namespace in which it was opened.
pub(super) struct Netlink(OwnedFd);

fn family(address: IpAddr) -> AddressFamily {
    match address {
        IpAddr::V4(_) => AddressFamily::Inet,
        IpAddr::V6(_) => AddressFamily::Inet6,
    }
}

fn bits(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}

fn link(index: u32) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.header.index = index;
    message
}

fn raised(index: u32) -> LinkMessage {
    let mut message = link(index);
    message.header.flags = LinkFlags::Up;
    message.header.change_mask = LinkFlags::Up;
    message
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let socket = net::socket_with(net::AddressFamily::NETLINK, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
        Ok(Self(socket))
    }

    /// Sends a request, and waits for the kernel's verdict.
    fn request(&self, request: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
        let mut message = NetlinkMessage::from(request);
        message.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
        message.finalize();
        let mut bytes = vec![0; message.buffer_len()];
        message.serialize(&mut bytes);
        retry_on_intr(|| net::send(&self.0, &bytes, SendFlags::empty()))?;
        let mut answer = [0; 4096];
        let (length, _) = retry_on_intr(|| net::recv(&self.0, &mut answer, RecvFlags::empty()))?;
        let answer = NetlinkMessage::<RouteNetlinkMessage>::deserialize(&answer[..length]).map_err(io::Error::other)?;
        match answer.payload {
            NetlinkPayload::Error(error) if error.code.is_some() => Err(error.to_io()),
            _ => Ok(()),
        }
    }

    pub fn raise_loopback(&self) -> io::Result<()> {
        self.request(RouteNetlinkMessage::SetLink(raised(LOOPBACK_INDEX)), 0)
    }

    /// Unlike the ioctl for the queue's length, this is allowed in a user namespace.
    pub fn raise(&self, index: u32, mtu: u16, queue_packets: u32) -> io::Result<()> {
        let mut message = raised(index);
        message.attributes = vec![LinkAttribute::Mtu(mtu.into()), LinkAttribute::TxQueueLen(queue_packets)];
        self.request(RouteNetlinkMessage::SetLink(message), 0)
    }

    /// Its addresses and routes go with it.
    pub fn remove_link(&self, index: u32) -> io::Result<()> {
        self.request(RouteNetlinkMessage::DelLink(link(index)), 0)
    }

    /// An address without a subnet, which therefore brings no route.
    pub fn address(&self, change: Change, index: u32, address: IpAddr) -> io::Result<()> {
        let mut message = AddressMessage::default();
        message.header.family = family(address);
        message.header.prefix_len = bits(address);
        message.header.index = index;
        // The prefix is the UE's alone, so there is no duplicate to detect (TS 23.501 5.8.2.2.3).
        message.header.flags = AddressHeaderFlags::Nodad;
        message.attributes.push(AddressAttribute::Local(address));
        match change {
            Change::Add => self.request(RouteNetlinkMessage::NewAddress(message), NLM_F_CREATE),
            Change::Remove => self.request(RouteNetlinkMessage::DelAddress(message), 0),
        }
    }

    pub fn route(&self, change: Change, index: u32, route: &Route) -> io::Result<()> {
        let mut message = RouteMessage::default();
        message.header.address_family = family(route.destination);
        message.header.destination_prefix_length = route.prefix_length;
        message.header.protocol = RouteProtocol::Static;
        message.header.scope = RouteScope::Link;
        message.header.kind = RouteType::Unicast;
        message.attributes = vec![
            RouteAttribute::Destination(route.destination.into()),
            RouteAttribute::Oif(index),
            RouteAttribute::Table(route.table),
            RouteAttribute::Priority(route.metric),
        ];
        match change {
            Change::Add => self.request(RouteNetlinkMessage::NewRoute(message), NLM_F_CREATE),
            Change::Remove => self.request(RouteNetlinkMessage::DelRoute(message), 0),
        }
    }

    /// The rules by which `table` routes the sockets that are bound to `address`, and those bound to the interface.
    pub fn rules(&self, change: Change, address: IpAddr, interface: &str, table: u32) -> io::Result<()> {
        let by_address = self.rule(change, address, RuleAttribute::Source(address), table);
        let by_interface = self.rule(change, address, RuleAttribute::Oifname(interface.to_owned()), table);
        by_address.and(by_interface)
    }

    fn rule(&self, change: Change, address: IpAddr, selector: RuleAttribute, table: u32) -> io::Result<()> {
        let mut message = RuleMessage::default();
        message.header.family = family(address);
        message.header.action = RuleAction::ToTable;
        if matches!(selector, RuleAttribute::Source(_)) {
            message.header.src_len = bits(address);
        }
        message.attributes = vec![
            selector,
            RuleAttribute::Table(table),
            RuleAttribute::Priority(RULE_PRIORITY),
        ];
        match change {
            Change::Add => self.request(RouteNetlinkMessage::NewRule(message), NLM_F_CREATE),
            Change::Remove => self.request(RouteNetlinkMessage::DelRule(message), 0),
        }
    }
}
