//! Works out from the flags, the file and the radio who the subscriber is and what IP is to carry.
//!
//! All that can be refused is refused here, before the radio starts.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use ferrue_pipeline::nas::{SessionType, Subscriber};
use ferrue_pipeline::{Ping, Settings};

use super::attachment::{Attachment, Goal};
use super::configuration::Configuration;
use super::ip_flags::{DISCARD_PORT, IpFlags};
use crate::failure::{Failure, diagnose};
use crate::host::{self, Host, Plan};
use crate::subscriber::{Names, Provision, SqnFile};

/// The interface of `--netns` and of a command, unless `--tun` names it.
const DEFAULT_INTERFACE: &str = "ue0";

/// The loopback's gateway, for a subscriber that has no IPv4.
const GATEWAY_IPV6: Ipv6Addr = Ipv6Addr::new(0xfd45, 0, 0, 0, 0, 0, 0, 1);

const DEMONSTRATION_ECHOES: u64 = 3;

/// What `ferrue run` was given.
pub(super) struct Setup<'a> {
    pub flags: &'a IpFlags,
    pub file: &'a Configuration,
    pub is_loopback: bool,
    /// Whether it was given nothing to do, and so shows what it can.
    pub is_demonstration: bool,
    pub is_json: bool,
}

fn is_test_mode(settings: &Settings) -> bool {
    settings.rnti.is_some() || !settings.rrc.is_empty()
}

impl Setup<'_> {
    fn has_loopback_core(&self, settings: &Settings) -> bool {
        self.is_loopback && self.file.loopback.allows_core() && !is_test_mode(settings)
    }

    pub fn has_test_traffic(&self) -> bool {
        self.is_loopback && self.flags.ping.is_none() && !self.flags.uses_host()
    }

    pub fn loopback(&self, settings: &Settings) -> ferrue_sim::Config {
        let mut config = self.file.loopback.clone();
        if self.has_loopback_core(settings) {
            config = config.with_core(self.has_test_traffic());
        }
        if self.flags.uses_host() {
            config = config.in_wall_time();
        }
        config
    }

    /// Puts the subscriber and the IP into `settings`. Without a subscriber the UE stops at RRC, and there is no attachment.
    pub fn attach(&self, settings: &mut Settings) -> Result<Option<Attachment>, Failure> {
        let Some(mut provision) = self.provision(settings)? else {
            return Ok(None);
        };
        let subscriber = &mut provision.subscriber;
        self.check_sessions(&provision.dialect.names(), subscriber)?;
        let sqn_file = self.sqn_file(subscriber)?;
        let host = self.host(subscriber.sessions.len())?;
        settings.ip.port = host.as_ref().map(Host::port);
        settings.ip.ping = self.ping(subscriber);
        let gateway = gateway(subscriber).filter(|_| self.has_test_traffic());
        settings.ip.traffic_to = self
            .flags
            .send
            .or(gateway.map(|gateway| SocketAddr::new(gateway, DISCARD_PORT)));
        settings.subscriber = Some(subscriber.clone());
        let goal = Goal {
            needs_address: self.flags.needing_address(),
            must_register: self.is_named(),
            judges_echoes: self.flags.ping.is_some(),
            echoes: self.flags.count,
            has_command: !self.flags.command.is_empty(),
        };
        Ok(Some(Attachment::new(goal, provision, sqn_file, host)))
    }

    /// Whether the user has said who the subscriber is.
    fn is_named(&self) -> bool {
        self.flags.ue_config.is_some() || self.file.usim.names_subscriber()
    }

    fn provision(&self, settings: &Settings) -> Result<Option<Provision>, Failure> {
        let file = self.file;
        let wanting = self.flags.needing_address();
        if let Some(wanting) = wanting.or(self.is_named().then_some("a subscriber")) {
            if is_test_mode(settings) {
                return Err(Failure::input(format!(
                    "{wanting} needs a registration, which a UE that starts connected by --rnti or --rrc does not make"
                )));
            }
            if self.is_loopback && !self.has_loopback_core(settings) {
                return Err(Failure::input(format!(
                    "{wanting} needs a core, and the loopback has none with a script or with core.enabled = false"
                )));
            }
        }
        if let Some(path) = &self.flags.ue_config {
            let provision = Provision::read(path)?;
            let program = provision.dialect.names().program;
            diagnose(format_args!(
                "note: {} is {program}'s, with {provision}",
                path.display()
            ));
            if !provision.defaulted.is_empty() {
                let left_out = provision.defaulted.join(", ");
                diagnose(format_args!("note: {program}'s default stands for {left_out}"));
            }
            if file.usim.names_subscriber() || file.sessions.is_some() {
                diagnose("note: --ue-config overrules [usim] and [[sessions]]");
            }
            return Ok(Some(provision));
        }
        if self.is_named() || self.has_loopback_core(settings) {
            let provision = file.usim.provision(file.sessions.as_deref(), self.is_loopback);
            return provision.map(Some).map_err(|cause| file.refuse(cause));
        }
        let has_sessions = file.sessions.is_some() && !self.is_loopback;
        match wanting.or(has_sessions.then_some("[[sessions]]")) {
            Some(wanting) => Err(Failure::input(format!(
                "{wanting} needs a subscriber that the core knows: give --ue-config with the file of srsUE, OAI or \
                 UERANSIM, or put imsi, k and opc under [usim] in the configuration"
            ))),
            None => Ok(None),
        }
    }

    fn check_sessions(&self, names: &Names, subscriber: &Subscriber) -> Result<(), Failure> {
        if let Some(wanting) = self.flags.needing_address()
            && subscriber.sessions.is_empty()
        {
            return Err(Failure::input(format!(
                "{wanting} needs a PDU session, and the subscriber's file lists none: add one, with {}",
                names.session_type
            )));
        }
        let send = self.flags.send.map(|destination| destination.ip());
        for address in self.flags.ping.into_iter().chain(send) {
            let other_version = if address.is_ipv4() {
                SessionType::Ipv6
            } else {
                SessionType::Ipv4
            };
            if subscriber.sessions.iter().all(|session| session.kind == other_version) {
                return Err(Failure::input(format!(
                    "no session has the IP version of {address}: set {} to IPv4v6",
                    names.session_type
                )));
            }
        }
        Ok(())
    }

    /// Gives the subscriber its stored SQN. The loopback has no default file, so that its runs repeat.
    fn sqn_file(&self, subscriber: &mut Subscriber) -> Result<Option<SqnFile>, Failure> {
        const WITHOUT: &str = "The UE goes on, and will not notice a challenge that is replayed from an earlier run";
        let named = self.flags.sqn_file.as_ref().or(self.file.usim.sqn_file.as_ref());
        let file = match named {
            Some(path) => Some(SqnFile::at(path.clone(), &subscriber.imsi)),
            None if self.is_loopback => return Ok(None),
            None => SqnFile::by_default(&subscriber.imsi),
        };
        let Some(file) = file else {
            diagnose(format_args!(
                "warning: with neither HOME nor XDG_STATE_HOME, the SQN is kept only if --sqn-file is given. {WITHOUT}"
            ));
            return Ok(None);
        };
        subscriber.sqn = file.read().map_err(Failure::input)?;
        match file.write(&subscriber.sqn) {
            Ok(()) => Ok(Some(file)),
            Err(words) if named.is_some() => Err(Failure::input(words)),
            Err(words) => {
                diagnose(format_args!("warning: {words}. {WITHOUT}"));
                Ok(None)
            }
        }
    }

    fn host(&self, sessions: usize) -> Result<Option<Host>, Failure> {
        let flags = self.flags;
        if !flags.uses_host() {
            return Ok(None);
        }
        let name = flags.tun.as_deref().unwrap_or(DEFAULT_INTERFACE);
        let plan = Plan {
            interfaces: host::interface_names(name, sessions).map_err(Failure::input)?,
            namespace: flags.netns.clone(),
            takes_default_route: flags.default_route,
            has_command: !flags.command.is_empty(),
            diverts_output: self.is_json,
        };
        Host::open(&plan, &flags.command).map(Some)
    }

    fn ping(&self, subscriber: &Subscriber) -> Option<Ping> {
        let Some(address) = self.flags.ping else {
            let mut ping = Ping::new(gateway(subscriber).filter(|_| self.is_demonstration)?);
            ping.count = Some(DEMONSTRATION_ECHOES);
            return Some(ping);
        };
        let mut ping = Ping::new(address);
        ping.count = self.flags.count;
        ping.interval = self.flags.interval.unwrap_or(Duration::from_secs(1));
        Some(ping)
    }
}

/// The loopback's gateway, in an IP version that the subscriber asks for.
fn gateway(subscriber: &Subscriber) -> Option<IpAddr> {
    let sessions = &subscriber.sessions;
    if sessions.iter().any(|session| session.kind != SessionType::Ipv6) {
        return Some(ferrue_sim::GATEWAY.into());
    }
    sessions.first().map(|_| GATEWAY_IPV6.into())
}
