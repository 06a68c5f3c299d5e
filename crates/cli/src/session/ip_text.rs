//! The registration, the sessions and IP as lines for a person.

use std::net::IpAddr;
use std::time::Duration;

use ferrue_pipeline::{IpSession, Layer, Message, Report, Summary, Throughput, nas};

use super::ip_status::{Echoes, IpStatus};
use super::status::Status;

/// Text from the network, which must not steer the terminal.
pub(super) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

pub(super) fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

fn listed(addresses: impl IntoIterator<Item = IpAddr>) -> String {
    let addresses: Vec<_> = addresses.into_iter().map(|address| address.to_string()).collect();
    addresses.join(" and ")
}

fn addresses(session: &IpSession) -> String {
    let ipv6 = session.ipv6.or(session.ipv6_link_local);
    listed(session.ipv4.map(IpAddr::from).into_iter().chain(ipv6.map(IpAddr::from)))
}

fn session(session: &IpSession) -> String {
    let dnn = session
        .dnn
        .as_deref()
        .map_or(String::new(), |dnn| format!(" to {}", printable(dnn)));
    let mut line = format!(
        "{}{dnn}: address {}, MTU {}",
        session.id,
        addresses(session),
        session.mtu
    );
    if !session.dns.is_empty() {
        line += &format!(", DNS {}", listed(session.dns.iter().copied()));
    }
    line
}

pub(super) fn sessions(sessions: &[IpSession]) -> Option<String> {
    sessions
        .iter()
        .map(session)
        .reduce(|all, next| format!("{all}; {next}"))
}

pub(super) fn message(message: &Message) -> String {
    let layer = if message.layer == Layer::Rrc { "RRC" } else { "NAS" };
    let verb = if message.is_uplink { "sent" } else { "received" };
    format!("{layer}     {verb} {}", message.name)
}

fn nas_step(event: &nas::Event) -> Option<String> {
    Some(match event {
        nas::Event::Resynchronised => "SQN     out of step with the core's, so the two resynchronise".into(),
        nas::Event::Secured { nea, nia, .. } => format!("secured NAS with {nea} and {nia}"),
        nas::Event::Registered { guti, .. } => format!("core    registered as {guti}"),
        nas::Event::SessionReleased {
            id, cause: Some(cause), ..
        } => format!("core    released session {id} ({cause})"),
        nas::Event::NetworkName(name) => format!("network {}", printable(name)),
        nas::Event::Deregistered { by_network: true, .. } => "core    deregistered by the network".into(),
        nas::Event::Deregistered { .. } => "core    deregistered".into(),
        _ => return None,
    })
}

/// The line of a step on the way to an address, or of an echo.
pub(super) fn step(report: &Report) -> Option<String> {
    Some(match report {
        Report::Nas(event) => nas_step(event)?,
        Report::Secured { nea, nia, .. } => format!("secured RRC with {nea} and {nia}"),
        Report::Session(new) => format!("session {}", session(new)),
        Report::SessionEnded { id, .. } => format!("session {id} has ended"),
        Report::Ping(echo) => match echo.rtt {
            Some(rtt) => format!("ping    echo {} returned in {:.1} ms", echo.seq, milliseconds(rtt)),
            None => format!("ping    echo {} is lost", echo.seq),
        },
        _ => return None,
    })
}

pub(super) fn throughput(throughput: &Throughput) -> String {
    format!(
        "down {:.2} Mb/s, up {:.2} Mb/s",
        throughput.downlink_bps / 1e6,
        throughput.uplink_bps / 1e6
    )
}

pub(super) fn echoes(echoes: &Echoes) -> Option<String> {
    let counts = format!("{} of {} echoes returned", echoes.answered, echoes.count());
    let [Some(least), Some(mean), Some(longest)] =
        [echoes.least, echoes.mean(), echoes.longest].map(|time| time.map(milliseconds))
    else {
        return (echoes.lost > 0).then_some(counts);
    };
    Some(format!("{counts}, in {least:.1} to {longest:.1} ms, mean {mean:.1} ms"))
}

/// One line for the live view.
pub(super) fn brief(status: &IpStatus) -> String {
    let mut parts: Vec<_> = status.sessions.iter().map(addresses).collect();
    if parts.is_empty() {
        parts.push("no address".into());
    }
    parts.extend(status.throughput.as_ref().map(throughput));
    if status.echoes.count() > 0 {
        parts.push(format!(
            "{} of {} echoes",
            status.echoes.answered,
            status.echoes.count()
        ));
    }
    parts.join(", ")
}

pub(super) fn totals(summary: &Summary, status: &Status) -> Option<String> {
    let rates = status.ip.rates(summary, status.time)?;
    let counts = summary.stack.ip;
    let flow = |packets: u64, mbps: f64, dropped: u64| match dropped {
        0 => format!("{packets} packets at {mbps:.2} Mb/s"),
        _ => format!("{packets} packets at {mbps:.2} Mb/s, {dropped} dropped"),
    };
    Some(format!(
        "in {:.2} s: down {}; up {}",
        rates.seconds,
        flow(counts.dl_packets, rates.downlink_mbps, counts.dl_dropped),
        flow(counts.ul_packets, rates.uplink_mbps, counts.ul_dropped)
    ))
}

pub(super) fn security_drops(summary: &Summary) -> Option<String> {
    let drops = summary.stack.security_drops;
    (drops > 0).then(|| format!("{drops} that failed integrity, were replayed or came unprotected"))
}
