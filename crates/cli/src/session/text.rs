//! Events as lines for a person: every block of a recording, and the traffic of a live UE four times a second.

use ferrue_pipeline::{Block, Event, Summary, When};

use super::{json, ssb_frequency_hz};
use crate::failure::Failure;
use crate::output::Output;

const TRAFFIC_PERIOD_US: u64 = 250_000;

pub(super) struct Text {
    /// What has passed since the last line of traffic, if blocks are not listed one by one.
    traffic: Option<Traffic>,
    snr_db: f32,
    rules_seen: Vec<&'static str>,
}

#[derive(Default)]
struct Traffic {
    since_us: u64,
    dl_ok: u64,
    dl_failed: u64,
    dl_bits: u64,
    dl_mcs: u8,
    ul_new: u64,
    ul_repeated: u64,
    ul_bits: u64,
    ul_mcs: u8,
}

fn at(when: When) -> String {
    format!("{:>4}.{:<2}", when.sfn, when.slot)
}

fn described(channel: &str, block: &Block) -> String {
    let Block { rnti, harq, rv, mcs, layers, tbs, .. } = block;
    format!(
        "{} {channel} {rnti} harq {harq:<2} rv {rv} mcs {mcs:<2} layers {layers} {:>6} bytes",
        at(block.when),
        tbs / 8
    )
}

impl Text {
    pub fn new(is_live: bool) -> Self {
        Self { traffic: is_live.then(Traffic::default), snr_db: 0.0, rules_seen: Vec::new() }
    }

    pub fn write(&mut self, output: &mut Output, event: &Event, payload: &[u8]) -> Result<(), Failure> {
        self.line(event, payload).map_or(Ok(()), |line| output.line(line))
    }

    fn line(&mut self, event: &Event, payload: &[u8]) -> Option<String> {
        Some(match (event, &mut self.traffic) {
            (Event::Cell(cell), traffic) => {
                traffic.iter_mut().for_each(|traffic| *traffic = Traffic::default());
                let (ssb, mib) = (&cell.ssb, &cell.mib);
                format!(
                    "cell    PCI {}, SSB at {} MHz with {} kHz, offset {:.0} Hz, SNR {:.1} dB\n\
                     MIB     frame {}, SSB {}, {} kHz, k_SSB {}, CORESET 0 row {}, search space 0 row {}",
                    ssb.pci,
                    ssb_frequency_hz(cell) as f64 / 1e6,
                    ssb.case.numerology().khz(),
                    cell.cfo_hz.round() + 0.0,
                    cell.quality.snr_db,
                    cell.sfn(),
                    ssb.index,
                    mib.scs_common.khz(),
                    mib.k_ssb,
                    mib.coreset0,
                    mib.search_space0,
                )
            }
            (Event::Measured(quality), _) => {
                self.snr_db = quality.snr_db;
                return None;
            }
            (Event::Sib1(when), _) => format!("{} SIB1  {}", at(*when), hex::encode(payload)),
            (Event::State(state, None), _) => format!("state   {}", json::state(*state)),
            (Event::State(state, Some(reason)), _) => format!("state   {}: {reason}", json::state(*state)),
            (Event::Prach(prach), _) => format!("{} PRACH preamble {}", at(prach.when), prach.preamble),
            (Event::Unexpected(unexpected), traffic) => {
                let (dci, rule) = (&unexpected.dci, unexpected.rejection);
                if traffic.is_some() {
                    (!self.rules_seen.contains(&rule.reason)).then(|| self.rules_seen.push(rule.reason))?;
                }
                let verdict = if unexpected.followed { "is not expected, but was followed" } else { "was rejected" };
                format!("{} DCI   {} format {} {verdict}: {rule}", at(dci.when), dci.rnti, dci.format)
            }
            (Event::Dci(dci), None) => {
                format!("{} DCI   {} format {} level {} CCE {}", at(dci.when), dci.rnti, dci.format, dci.level, dci.cce)
            }
            (Event::Pdsch(block), None) => {
                let snr = block.snr_db.map_or(String::new(), |snr| format!(", SNR {snr:.1} dB"));
                format!("{} {}{snr}", described("PDSCH", block), if payload.is_empty() { "FAILED" } else { "ok" })
            }
            (Event::Pusch(block), None) => format!("{} would be sent", described("PUSCH", block)),
            (Event::Pdsch(block), Some(traffic)) => {
                *if payload.is_empty() { &mut traffic.dl_failed } else { &mut traffic.dl_ok } += 1;
                (traffic.dl_bits, traffic.dl_mcs) = (traffic.dl_bits + 8 * payload.len() as u64, block.mcs);
                traffic.line(block.when, self.snr_db)?
            }
            (Event::Pusch(block), Some(traffic)) => {
                *if block.new_data { &mut traffic.ul_new } else { &mut traffic.ul_repeated } += 1;
                traffic.ul_bits += if block.new_data { u64::from(block.tbs) } else { 0 };
                traffic.ul_mcs = block.mcs;
                traffic.line(block.when, self.snr_db)?
            }
            _ => return None,
        })
    }
}

impl Traffic {
    fn line(&mut self, when: When, snr_db: f32) -> Option<String> {
        let elapsed = when.microseconds.checked_sub(self.since_us).filter(|&elapsed| elapsed >= TRAFFIC_PERIOD_US)?;
        let past = std::mem::replace(self, Self { since_us: when.microseconds, ..Self::default() });
        Some(format!(
            "{:>5.2} s SNR {snr_db:4.1} dB | down {:6.2} Mb/s, MCS {:2}, {} ok, {} failed | up {:6.2} Mb/s, MCS {:2}, {} new, {} repeated",
            when.microseconds as f64 / 1e6,
            past.dl_bits as f64 / elapsed as f64,
            past.dl_mcs,
            past.dl_ok,
            past.dl_failed,
            past.ul_bits as f64 / elapsed as f64,
            past.ul_mcs,
            past.ul_new,
            past.ul_repeated,
        ))
    }
}

pub(super) fn summary(output: &mut Output, summary: &Summary) -> Result<(), Failure> {
    let Summary { slots, dl_ok, dl_failed, ul_sent, late, overflows, air_seconds, cpu_seconds, load, .. } = summary;
    output.line(format_args!(
        "summary {slots} slots; blocks: {dl_ok} received, {dl_failed} failed, {ul_sent} sent; {late} late, {overflows} \
         overflows; {air_seconds:.3} s of air in {cpu_seconds:.3} s of CPU, load {load:.2}"
    ))
}
