//! The TUN interface of one PDU session, with its addresses and routes.

use std::fs::{self, File};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, BorrowedFd};

use tun_rs::{DeviceBuilder, SyncDevice};

use super::Lease;
use super::netlink::{Change, MAIN_TABLE, Netlink, Route};

const CLONE_DEVICE: &str = "/dev/net/tun";

/// The packets that can wait in the kernel for ferrue to read them. Linux's 500 would be seconds of a slow uplink.
const QUEUE_PACKETS: u32 = 128;

/// An interface's own routing table has this number plus the interface's index, which no other interface has.
const FIRST_TABLE: u32 = 38_000_000;

/// Which of the host's packets go through the UE.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Routing {
    /// Those of sockets that are bound to its address or to its interface.
    BoundOnly,
    /// Also those that have no other route.
    Default,
    /// Also those that would take the host's default route, which itself stays as it is.
    OverDefault,
}

/// It is down and has no address until [`Self::configure`] gives it a lease. Dropping it leaves nothing behind.
pub(super) struct Interface {
    name: String,
    index: u32,
    /// Its place among the UE's interfaces. The first one that has an address is the default route.
    rank: u32,
    routing: Routing,
    lease: Lease,
    device: SyncDevice,
    netlink: Netlink,
}

fn check_clone_device() -> Result<(), String> {
    let Err(error) = File::options().read(true).write(true).open(CLONE_DEVICE) else {
        return Ok(());
    };
    let advice = match error.kind() {
        io::ErrorKind::PermissionDenied => "Let every user open it, as is usual: `sudo chmod 666 /dev/net/tun`",
        _ => "Load the driver with `sudo modprobe tun`, or start the container with `--device /dev/net/tun`",
    };
    Err(format!(
        "cannot open {CLONE_DEVICE}: {error}. {advice}. --ping needs no TUN device"
    ))
}

fn cannot_create(name: &str, error: io::Error) -> String {
    if error.kind() == io::ErrorKind::PermissionDenied {
        format!(
            "no right to make the TUN interface {name}: that takes CAP_NET_ADMIN. Run ferrue as root, or once do \
             `sudo setcap cap_net_admin+ep` on its file. A command after -- and --ping need no privilege"
        )
    } else {
        format!("cannot make the TUN interface {name}: {error}")
    }
}

/// Another interface whose subnet holds `address`.
fn neighbour_of(address: Ipv4Addr, own: &str) -> Option<String> {
    nix::ifaddrs::getifaddrs().ok()?.find_map(|other| {
        let theirs = other.address?.as_sockaddr_in()?.ip();
        let mask = other.netmask?.as_sockaddr_in()?.ip();
        let is_neighbour = other.interface_name != own && theirs & mask == address & mask;
        is_neighbour.then(|| format!("{} has {theirs}", other.interface_name))
    })
}

impl Interface {
    pub fn create(name: &str, rank: u32, routing: Routing) -> Result<Self, String> {
        check_clone_device()?;
        if nix::net::if_::if_nametoindex(name).is_ok() {
            return Err(format!(
                "there is an interface {name} already: give another name with --tun"
            ));
        }
        let create = || {
            let device = DeviceBuilder::new().name(name).enable(false).build_sync()?;
            Ok(Self {
                name: name.to_owned(),
                index: device.if_index()?,
                rank,
                routing,
                lease: Lease::default(),
                device,
                netlink: Netlink::open()?,
            })
        };
        let interface = create().map_err(|error| cannot_create(name, error))?;
        // The core gives the link-local address, and the UE solicits the router. Where these files cannot be written
        // the kernel adds an address of its own, which does no harm.
        for (setting, value) in [("addr_gen_mode", "1"), ("accept_ra", "0"), ("disable_ipv6", "0")] {
            let _ = fs::write(format!("/proc/sys/net/ipv6/conf/{name}/{setting}"), value);
        }
        Ok(interface)
    }

    pub fn device(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }

    pub fn lease(&self) -> &Lease {
        &self.lease
    }

    /// Changes only what differs from the last lease, so that connections last. May give a note for the user.
    pub fn configure(&mut self, lease: Lease) -> Result<Option<String>, String> {
        let old = std::mem::replace(&mut self.lease, lease);
        self.replace(&old).map_err(|error| {
            format!(
                "cannot give the interface {} its address and routes: {error}",
                self.name
            )
        })?;
        let new_address = self.lease.ipv4.filter(|_| self.lease.ipv4 != old.ipv4);
        let neighbour = new_address.and_then(|address| neighbour_of(address, &self.name));
        Ok(neighbour.map(|neighbour| {
            format!(
                "{neighbour}, in the subnet of the UE's address. If that is the UPF, packets between the two will not \
                 cross the radio: put the UE into a namespace of its own with --netns"
            )
        }))
    }

    fn replace(&self, old: &Lease) -> io::Result<()> {
        if self.lease.mtu > 0 {
            self.netlink.raise(self.index, self.lease.mtu, QUEUE_PACKETS)?;
        }
        for (old, new) in addresses(old).into_iter().zip(addresses(&self.lease)) {
            if old == new {
                continue;
            }
            if let Some(address) = old {
                self.withdraw(address);
            }
            if let Some(address) = new {
                self.assign(address)?;
            }
        }
        Ok(())
    }

    fn assign(&self, address: IpAddr) -> io::Result<()> {
        self.netlink.address(Change::Add, self.index, address)?;
        if is_link_local(address) {
            return Ok(());
        }
        for route in self.routes(address) {
            self.netlink.route(Change::Add, self.index, &route)?;
        }
        match self.netlink.rules(Change::Add, address, &self.name, self.table()) {
            // A kernel without policy routing still has the default route.
            Err(error) if error.kind() == io::ErrorKind::Unsupported && self.routing != Routing::BoundOnly => Ok(()),
            result => result,
        }
    }

    /// What cannot be removed is gone already.
    fn withdraw(&self, address: IpAddr) {
        if !is_link_local(address) {
            let _ = self.netlink.rules(Change::Remove, address, &self.name, self.table());
            for route in self.routes(address) {
                let _ = self.netlink.route(Change::Remove, self.index, &route);
            }
        }
        let _ = self.netlink.address(Change::Remove, self.index, address);
    }

    fn table(&self) -> u32 {
        FIRST_TABLE.saturating_add(self.index)
    }

    fn routes(&self, address: IpAddr) -> Vec<Route> {
        let [lower_half, upper_half]: [IpAddr; 2] = match address {
            IpAddr::V4(_) => [0, 1 << 31].map(|bits| Ipv4Addr::from_bits(bits).into()),
            IpAddr::V6(_) => [0, 1 << 127].map(|bits| Ipv6Addr::from_bits(bits).into()),
        };
        let route = |destination, prefix_length, table| Route {
            destination,
            prefix_length,
            table,
            // IPv6 reads a metric of 0 as 1024.
            metric: self.rank + u32::from(address.is_ipv6()),
        };
        let mut routes = vec![route(lower_half, 0, self.table())];
        match self.routing {
            Routing::BoundOnly => {}
            Routing::Default => routes.push(route(lower_half, 0, MAIN_TABLE)),
            // Two halves are more specific than any default route.
            Routing::OverDefault => routes.extend([route(lower_half, 1, MAIN_TABLE), route(upper_half, 1, MAIN_TABLE)]),
        }
        routes
    }
}

fn addresses(lease: &Lease) -> [Option<IpAddr>; 3] {
    [
        lease.ipv4.map(IpAddr::from),
        lease.ipv6_link_local.map(IpAddr::from),
        lease.ipv6.map(IpAddr::from),
    ]
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

impl Drop for Interface {
    fn drop(&mut self) {
        // Unlike addresses and routes, rules would outlast the interface.
        for address in addresses(&self.lease).into_iter().flatten() {
            self.withdraw(address);
        }
        let _ = self.netlink.remove_link(self.index);
    }
}
