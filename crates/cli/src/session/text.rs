//! Events as lines for a person.

use ferrue_pipeline::{
    CarrierInfo, Cell, Event, Fault, Latency, LinkMeasurement, SlotTime, Summary, TransportBlock, ssb_frequency_hz,
};

use super::status::Status;
use super::{ip_text, json};

pub(super) fn at(when: SlotTime) -> String {
    format!("{:>4}.{:<2}", when.sfn, when.slot)
}

pub(super) fn tb(channel: &str, tb: &TransportBlock) -> String {
    let TransportBlock {
        rnti,
        harq,
        rv,
        mcs,
        layers,
        tbs,
        ..
    } = tb;
    let bytes = tbs / 8;
    format!(
        "{} {channel} {rnti} harq {harq:<2} rv {rv} mcs {mcs:<2} layers {layers} {bytes:>6} bytes",
        at(tb.when)
    )
}

pub(super) fn cell(cell: &Cell) -> String {
    let ssb = &cell.ssb;
    let mhz = ssb_frequency_hz(cell) / 1e6;
    let origin = if ssb.frequency_hz > 0.0 { "" } else { " from the centre" };
    format!(
        "PCI {}, SSB {} at {mhz} MHz{origin} with {} kHz",
        ssb.pci,
        ssb.index,
        ssb.case.numerology().khz()
    )
}

pub(super) fn mib(cell: &Cell) -> String {
    let mib = &cell.mib;
    let sfn = cell.sfn();
    let khz = cell.mib.scs_common.khz();
    let k_ssb = mib.k_ssb;
    let coreset = mib.coreset0;
    let space = mib.search_space0;
    format!("frame {sfn}, {khz} kHz, k_SSB {k_ssb}, CORESET 0 row {coreset}, search space 0 row {space}")
}

pub(super) fn carrier(carrier: &CarrierInfo) -> String {
    let band = carrier.band.map_or(String::new(), |band| format!("n{band}, "));
    let duplex = carrier
        .tdd_pattern
        .as_ref()
        .map_or("FDD".to_owned(), |pattern| format!("TDD {pattern}"));
    let plmns: String = carrier.plmns.iter().map(|plmn| format!(", PLMN {plmn}")).collect();
    // Without the radio's frequency there is only a small offset to tell.
    let centre = if carrier.centre_hz > 400e6 {
        format!(" around {} MHz", carrier.centre_hz / 1e6)
    } else {
        String::new()
    };
    format!(
        "{band}{} MHz ({} PRB){centre}, {duplex}{plmns}",
        carrier.channel_mhz(),
        carrier.rbs
    )
}

pub(super) fn link(
    LinkMeasurement {
        quality,
        cfo_hz,
        clock_ppm,
        advance_us,
        ..
    }: &LinkMeasurement,
) -> String {
    format!(
        "SNR {:.1} dB, level {:.1} dBFS, offset {cfo_hz:+.0} Hz, clock {clock_ppm:+.2} ppm, advance {advance_us:.2} µs",
        quality.snr_db, quality.rsrp_dbfs
    )
}

/// The line of a step in the life of a connection.
pub(super) fn milestone(event: &Event, payload: &[u8]) -> Option<String> {
    Some(match event {
        Event::Cell(found) => {
            let offset = found.cfo_hz.round() + 0.0;
            let snr = found.quality.snr_db;
            format!(
                "cell    {}, offset {offset:.0} Hz, SNR {snr:.1} dB\nMIB     {}",
                cell(found),
                mib(found)
            )
        }
        Event::Carrier(info) => format!("carrier {}", carrier(info)),
        Event::Sib1(when) => format!("{} SIB1  {}", at(*when), hex::encode(payload)),
        Event::State(state, None) => format!("state   {}", json::state(*state)),
        Event::State(state, Some(reason)) => format!("state   {}: {reason}", json::state(*state)),
        Event::Report(report) => return ip_text::step(report),
        Event::Prach(prach) => format!("{} PRACH preamble {}", at(prach.when), prach.preamble),
        Event::Unexpected(unexpected) => {
            let dci = &unexpected.dci;
            let rule = unexpected.rejection;
            let verdict = if unexpected.followed {
                "is not expected, but was followed"
            } else {
                "was rejected"
            };
            format!(
                "{} DCI   {} format {} {verdict}: {rule}",
                at(dci.when),
                dci.rnti,
                dci.format
            )
        }
        _ => return None,
    })
}

/// The line of a DCI or a TB.
pub(super) fn detail(event: &Event, payload: &[u8]) -> Option<String> {
    Some(match event {
        Event::Dci(dci) => {
            format!(
                "{} DCI   {} format {} level {} CCE {}",
                at(dci.when),
                dci.rnti,
                dci.format,
                dci.level,
                dci.cce
            )
        }
        Event::Pdsch(received) => {
            let snr = received
                .snr_db
                .map_or(String::new(), |snr| format!(", SNR {snr:.1} dB"));
            format!(
                "{} {}{snr}",
                tb("PDSCH", received),
                if payload.is_empty() { "FAILED" } else { "ok" }
            )
        }
        Event::Pusch(sent) => tb("PUSCH", sent) + if payload.is_empty() { " would be sent" } else { " sent" },
        _ => return None,
    })
}

/// The traffic of the last period, down and up.
pub(super) fn flows(Status { period, .. }: &Status) -> [String; 2] {
    [(&period.down, "failed"), (&period.up, "repeated")].map(|(flow, error)| {
        let rate = period.megabits_per_second(flow);
        format!(
            "{rate:6.2} Mb/s, MCS {:2}, {} blocks, {} {error}",
            flow.mcs, flow.tbs, flow.errors
        )
    })
}

pub(super) fn traffic(status: &Status) -> String {
    let [down, up] = flows(status);
    let snr_db = status.link.map_or(0.0, |link| link.quality.snr_db);
    format!(
        "{:>5.2} s SNR {snr_db:4.1} dB | down {down} | up {up}",
        status.period.seconds()
    )
}

pub(super) fn totals(summary: &Summary) -> String {
    let Summary {
        slots,
        dl_ok,
        dl_failed,
        ul_sent,
        faults,
        air_seconds,
        cpu_seconds,
        load,
        ..
    } = summary;
    let named = Fault::ALL.iter().filter(|&&fault| faults[fault] > 0);
    let faults: String = named
        .map(|&fault| format!("; {} {}", faults[fault], fault.name()))
        .collect();
    format!(
        "{slots} slots; blocks: {dl_ok} received, {dl_failed} failed, {ul_sent} sent; {air_seconds:.3} s of air in \
         {cpu_seconds:.3} s of CPU, load {load:.2}{faults}"
    )
}

/// A heading, and a row for each stage that has worked.
pub(super) fn latencies(stages: &[Latency], rrc: &Latency) -> Vec<[String; 7]> {
    let heading = [
        "stage, µs",
        "median",
        "99 %",
        "99.9 %",
        "longest",
        "least slack",
        "missed",
    ]
    .map(str::to_owned);
    let rows = stages.iter().chain([rrc]).filter(|stage| stage.count > 0).map(|stage| {
        let times = [
            stage.p50_us,
            stage.p99_us,
            stage.p999_us,
            stage.max_us,
            stage.least_slack_us,
        ];
        let [a, b, c, d, e] = times.map(|time| format!("{time:.0}"));
        [stage.stage.replace('_', " "), a, b, c, d, e, stage.missed.to_string()]
    });
    std::iter::once(heading).chain(rows).collect()
}

pub(super) fn latency_lines(stages: &[Latency], rrc: &Latency) -> Vec<String> {
    let line = |[name, a, b, c, d, e, f]: [String; 7]| format!("{name:<10}{a:>7}{b:>7}{c:>8}{d:>9}{e:>13}{f:>8}");
    latencies(stages, rrc).into_iter().map(line).collect()
}
