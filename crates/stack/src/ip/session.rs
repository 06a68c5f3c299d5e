//! The addresses of one PDU session.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use ferrue_nas::Session;

use super::icmp;
use crate::report::IpSession;

const LINK_LOCAL_PREFIX: [u8; 8] = [0xfe, 0x80, 0, 0, 0, 0, 0, 0];

/// The pause after the first Router Solicitation. It doubles with each, as RFC 7559 has it.
const FIRST_SOLICITATION_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_SOLICITATION_PAUSE: Duration = Duration::from_secs(64);

/// A session is announced without its IPv6 prefix when it sends this many solicitations, after 1.75 s.
const SOLICITATIONS_TO_WAIT_FOR: u32 = 4;

/// A PDU session that NAS has established.
///
/// For IPv6, NAS gives only an interface identifier, and the prefix comes in a Router Advertisement (TS 23.501
/// 5.8.2.2.3). The user is told of the session when it has a DRB and that prefix.
pub(super) struct SessionState {
    pub nas: Session,
    pub has_drb: bool,
    prefix: Option<[u8; 8]>,
    solicitations: u32,
    next_solicitation: Duration,
    /// What the user was last told.
    announced: Option<IpSession>,
}

impl SessionState {
    pub fn new(nas: Session) -> Self {
        Self {
            nas,
            has_drb: false,
            prefix: None,
            solicitations: 0,
            next_solicitation: Duration::ZERO,
            announced: None,
        }
    }

    pub fn is_announced(&self) -> bool {
        self.announced.is_some()
    }

    fn ipv6_with(&self, prefix: [u8; 8]) -> Option<Ipv6Addr> {
        let interface = u64::from_be_bytes(self.nas.ipv6_interface_id?);
        Some(Ipv6Addr::from(
            u128::from(u64::from_be_bytes(prefix)) << 64 | u128::from(interface),
        ))
    }

    fn ipv6(&self) -> Option<Ipv6Addr> {
        self.ipv6_with(self.prefix?)
    }

    /// Our address for packets to `destination`, once the user knows of the session.
    pub fn source_for(&self, destination: IpAddr) -> Option<IpAddr> {
        let announced = self.announced.as_ref()?;
        match destination {
            IpAddr::V4(_) => announced.ipv4.map(IpAddr::V4),
            IpAddr::V6(_) => announced.ipv6.map(IpAddr::V6),
        }
    }

    pub fn set_prefix(&mut self, prefix: [u8; 8]) {
        self.prefix = Some(prefix);
    }

    fn lacks_prefix(&self) -> bool {
        self.nas.ipv6_interface_id.is_some() && self.prefix.is_none()
    }

    /// When the next Router Solicitation is due.
    pub fn next_timer(&self) -> Option<Duration> {
        (self.has_drb && self.lacks_prefix()).then_some(self.next_solicitation)
    }

    pub fn next_solicitation(&mut self, now: Duration) -> Option<Vec<u8>> {
        if now < self.next_timer()? {
            return None;
        }
        let pause = FIRST_SOLICITATION_PAUSE.saturating_mul(2u32.saturating_pow(self.solicitations));
        self.next_solicitation = now + pause.min(LONGEST_SOLICITATION_PAUSE);
        self.solicitations += 1;
        self.ipv6_with(LINK_LOCAL_PREFIX).map(icmp::router_solicitation)
    }

    /// What the user is to be told, if that has changed.
    pub fn announcement(&mut self) -> Option<IpSession> {
        let waits_for_prefix = self.lacks_prefix() && self.solicitations < SOLICITATIONS_TO_WAIT_FOR;
        if !self.has_drb || waits_for_prefix {
            return None;
        }
        // Of an established session only these can change, and this runs for every packet.
        let is_known = self
            .announced
            .as_ref()
            .is_some_and(|known| known.ipv6 == self.ipv6() && known.mtu == self.nas.mtu && known.dns == self.nas.dns);
        if is_known {
            return None;
        }
        self.announced = Some(IpSession {
            id: self.nas.id,
            dnn: self.nas.dnn.clone(),
            ipv4: self.nas.ipv4,
            ipv6: self.ipv6(),
            ipv6_link_local: self.ipv6_with(LINK_LOCAL_PREFIX),
            mtu: self.nas.mtu,
            dns: self.nas.dns.clone(),
        });
        self.announced.clone()
    }
}
