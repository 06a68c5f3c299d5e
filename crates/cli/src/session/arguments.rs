//! The arguments of `ferrue run` and `ferrue decode`.

use std::path::PathBuf;

use clap::Args;
use ferrue_nr::Rnti;
use ferrue_nr::band::Band;
use ferrue_pipeline::{MAX_THREADS, Settings};
use ferrue_radio::{Format, Spec, parse_frequency, parse_hz};

use super::configuration::Configuration;
use super::ip_flags::IpFlags;
use crate::failure::Failure;
use crate::input::message_bytes;

/// Be the UE: find the cell, connect, register, and carry IP
#[derive(Args)]
#[command(after_help = "Examples:
  ferrue run
  ferrue run config/srsran-zmq.toml --pcap ue.pcap
  ferrue run --gnb-config gnb.yml --report ue.html
  ferrue run --gnb-config gnb.yml --ue-config ue.conf --ping 10.45.0.1 --count 5
  ferrue run --gnb-config gnb.yml --ue-config ue.conf -- iperf3 -c 10.45.0.1
  sudo ferrue run --gnb-config gnb.yml --ue-config ue.conf --tun ue0 --netns ue1
  ferrue run --radio soapy:driver=uhd --band n78
  ferrue run --radio rfsim:127.0.0.1:4043,rate=30.72e6 --slots 5000 --json")]
pub(crate) struct Run {
    /// A TOML file; flags overrule it
    #[arg(value_name = "CONFIG")]
    pub(super) configuration: Option<PathBuf>,
    /// loopback, file:PATH, zmq:rx=ADDRESS,tx=ADDRESS,rate=HZ, rfsim:HOST:PORT,rate=HZ or soapy:driver=NAME
    #[arg(long, value_name = "SPEC")]
    pub(super) radio: Option<Spec>,
    /// Take the radio, its rate and its frequency from the gNB's own srsRAN YAML or OAI .conf
    #[arg(long, value_name = "PATH")]
    pub(super) gnb_config: Option<PathBuf>,
    /// With a real radio: scan this band, such as n78, and take its best cell
    #[arg(long)]
    pub(super) band: Option<Band>,
    /// Where the SSB is thought to be, in Hz or as an ARFCN. A real radio looks there first
    #[arg(long, value_name = "HZ", value_parser = parse_frequency)]
    pub(super) ssb: Option<f64>,
    /// Print plain lines in a terminal too, in place of the live view
    #[arg(long)]
    pub(super) plain: bool,
    /// Write both directions as SigMF: PATH and PATH-ul
    #[arg(long, value_name = "PATH")]
    pub(super) record: Option<PathBuf>,
    /// Let a real radio transmit. That needs a licence, a cable or a shielded box
    #[arg(long)]
    pub(super) transmit: bool,
    /// Add the deciphered RRC and NAS messages to the capture of --pcap
    #[arg(long)]
    pub(super) pcap_deciphered: bool,
    #[command(flatten)]
    pub(super) flags: Flags,
    #[command(flatten)]
    pub(super) ip: IpFlags,
}

/// Replay a recording through the receiver
#[derive(Args)]
#[command(after_help = "Examples:
  ferrue decode cell.sigmf-meta --pcap cell.pcap --report cell.html
  ferrue decode cell.cf32 --rate 23.04e6 --freq 3489.42MHz
  ferrue decode cell.sigmf-meta --rnti 0x4601 --rrc CellGroupConfig:@group.hex --json")]
pub(crate) struct Decode {
    /// Either file of a SigMF recording, a raw file, or - for standard input
    pub(super) file: PathBuf,
    #[command(flatten)]
    pub(super) flags: Flags,
}

/// What describes samples that do not describe themselves.
#[derive(Args)]
pub(crate) struct SampleFlags {
    /// The sample rate
    #[arg(long, value_name = "HZ", value_parser = parse_hz)]
    rate: Option<f64>,
    /// The centre frequency, in Hz or as an ARFCN
    #[arg(long, value_name = "HZ", value_parser = parse_frequency)]
    freq: Option<f64>,
    /// The encoding of a raw file: cf32, ci16, ci8 or cu8
    #[arg(long)]
    format: Option<Format>,
    /// Receive antennas, interleaved sample by sample in a raw file
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=4))]
    channels: Option<u8>,
}

impl SampleFlags {
    pub(crate) fn apply(&self, mut spec: Spec) -> Spec {
        spec.rate_hz = self.rate.or(spec.rate_hz);
        spec.frequency_hz = self.freq.or(spec.frequency_hz);
        spec.format = self.format.or(spec.format);
        spec.channels = self.channels.map(usize::from).or(spec.channels);
        spec
    }
}

#[derive(Args)]
pub(super) struct Flags {
    #[command(flatten)]
    pub samples: SampleFlags,
    /// Take no other cell than one with this identity
    #[arg(long, value_parser = clap::value_parser!(u16).range(..1008))]
    pci: Option<u16>,
    /// Our C-RNTI, to start connected without random access
    #[arg(long, value_parser = parse_rnti)]
    rnti: Option<Rnti>,
    /// Configuration given out of band, as CellGroupConfig or RRCReconfiguration; @PATH for HEX reads a file
    #[arg(long, value_name = "TYPE:HEX")]
    rrc: Vec<String>,
    /// How many threads the pipeline may use [default: the cores, up to 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=MAX_THREADS as i64))]
    threads: Option<u8>,
    /// Stop after this many slots of the cell
    #[arg(long, value_name = "N")]
    slots: Option<u64>,
    /// Write the MAC PDUs for Wireshark
    #[arg(long, value_name = "PATH")]
    pub pcap: Option<PathBuf>,
    /// Write what happened as one HTML page
    #[arg(long, value_name = "PATH")]
    pub report: Option<PathBuf>,
}

pub(super) fn parse_rnti(text: &str) -> Result<Rnti, String> {
    let text = text.trim().to_ascii_lowercase();
    let value = text
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u16::from_str_radix(digits, 16));
    let valid = value.ok().filter(|value| (1..=0xfff2).contains(value));
    valid
        .map(Rnti)
        .ok_or_else(|| "a C-RNTI is a number from 1 to 0xfff2, such as 0x4601".to_owned())
}

fn parse_message(argument: &str) -> Result<(String, Vec<u8>), Failure> {
    let (name, bytes) = argument.split_once(':').ok_or_else(|| {
        Failure::input("--rrc takes TYPE:HEX or TYPE:@PATH, where TYPE is CellGroupConfig or RRCReconfiguration")
    })?;
    Ok((name.trim().to_owned(), message_bytes(name.trim(), bytes)?))
}

impl Flags {
    /// The file's settings, overruled by the flags.
    pub fn settings(&self, file: &Configuration) -> Result<Settings, Failure> {
        let mut settings = file.settings();
        settings.pci = self.pci.or(settings.pci);
        settings.rnti = self.rnti.or(settings.rnti);
        settings.threads = self.threads.map(usize::from).or(settings.threads);
        settings.slots = self.slots.or(settings.slots);
        let messages = if self.rrc.is_empty() { &file.rrc } else { &self.rrc };
        settings.rrc = messages
            .iter()
            .map(|argument| parse_message(argument))
            .collect::<Result<_, _>>()?;
        Ok(settings)
    }
}
