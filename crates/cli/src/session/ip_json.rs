//! The registration, the sessions and IP as JSON. The names here are a promise to users' scripts.

use std::time::Duration;

use ferrue_pipeline::{Layer, Report, Summary, nas};
use serde_json::{Value, json};

use super::advice::Obstacle;
use super::ip_text::milliseconds;
use super::json::{joined, rounded};
use super::status::Status;

fn rtt_ms(rtt: Option<Duration>) -> Option<f64> {
    rtt.map(|rtt| rounded(milliseconds(rtt), 3))
}

fn secured(layer: &str, nea: nas::Nea, nia: nas::Nia) -> Value {
    json!({ "event": "secured", "layer": layer, "ciphering": nea.to_string(), "integrity": nia.to_string() })
}

fn nas_event(event: &nas::Event) -> Option<Value> {
    Some(match event {
        nas::Event::Secured { nea, nia, .. } => secured("nas", *nea, *nia),
        nas::Event::Resynchronised => json!({ "event": "resynchronised" }),
        nas::Event::Registered { guti, .. } => json!({ "event": "registered", "guti": guti }),
        nas::Event::Deregistered { by_network, .. } => json!({ "event": "deregistered", "by_network": by_network }),
        nas::Event::NetworkName(name) => json!({ "event": "network", "name": name }),
        // A session is told when it can carry packets, and a refusal or a discard together with its advice.
        _ => return None,
    })
}

pub(super) fn event(report: &Report) -> Option<Value> {
    Some(match report {
        Report::Message(message) => json!({
            "event": "message", "direction": if message.is_uplink { "ul" } else { "dl" },
            "layer": if message.layer == Layer::Rrc { "rrc" } else { "nas" }, "name": message.name,
        }),
        Report::Nas(event) => nas_event(event)?,
        Report::Secured { nea, nia, .. } => secured("rrc", *nea, *nia),
        Report::Session(session) => json!({
            "event": "session", "id": session.id, "dnn": session.dnn, "ipv4": session.ipv4, "ipv6": session.ipv6,
            "mtu": session.mtu, "dns": session.dns,
        }),
        Report::SessionEnded { id, .. } => json!({ "event": "session_ended", "id": id }),
        Report::Ping(echo) => {
            json!({ "event": "ping", "seq": echo.seq, "ok": echo.rtt.is_some(), "rtt_ms": rtt_ms(echo.rtt) })
        }
        Report::Throughput(rates) => json!({
            "event": "throughput", "dl_mbps": rounded(rates.downlink_bps / 1e6, 6),
            "ul_mbps": rounded(rates.uplink_bps / 1e6, 6),
        }),
        _ => return None,
    })
}

pub(super) fn refusal(obstacle: &Obstacle) -> Value {
    let fields = json!({
        "cause": obstacle.cause, "session": obstacle.session, "text": obstacle.text, "advice": obstacle.advice,
        "final": obstacle.is_final, "retry_seconds": obstacle.retry_in.map(|wait| wait.as_secs_f64()),
    });
    joined(json!({ "event": "refused" }), fields)
}

pub(super) fn discard(text: &str, untold: u64) -> Value {
    json!({ "event": "discarded", "text": text, "untold": untold })
}

/// The fields that a UE with an address adds to the summary.
pub(super) fn totals(summary: &Summary, status: &Status) -> Value {
    let echoes = &status.ip.echoes;
    let ping = json!({
        "answered": echoes.answered, "lost": echoes.lost, "min_rtt_ms": rtt_ms(echoes.least),
        "mean_rtt_ms": rtt_ms(echoes.mean()), "max_rtt_ms": rtt_ms(echoes.longest),
    });
    let rates = status.ip.rates(summary, status.time).map(|rates| {
        json!({
            "seconds": rounded(rates.seconds, 6), "dl_mbps": rounded(rates.downlink_mbps, 6),
            "ul_mbps": rounded(rates.uplink_mbps, 6),
        })
    });
    json!({ "ip": rates, "ping": (echoes.count() > 0).then_some(ping) })
}
