//! MAC PDUs for Wireshark, as "exported PDUs" that hold MAC-NR in UDP.
//!
//! Every Wireshark since 3.0 has that heuristic dissector, `mac_nr_udp`, whereas the direct one needs 4.4. RRC and NAS
//! messages, where the UE was told to reveal them, go straight to their own dissectors.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use ferrue_nr::RntiKind;
use ferrue_pipeline::{Event, Message, Report, TransportBlock};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use crate::failure::Failure;

/// The tag of an exported PDU that names its dissector.
const DISSECTOR_TAG: u16 = 12;

/// Wireshark's limit on a packet, which the largest transport block is well within.
const SNAP_LENGTH: u32 = 262_144;

const UDP_HEADER_BYTES: usize = 8;

// The codes of Wireshark's MAC-NR framing: the radio type, the RNTI type, and the tags that follow them.
const FDD: u8 = 1;
const TDD: u8 = 2;
const P_RNTI: u8 = 1;
const RA_RNTI: u8 = 2;
const C_RNTI: u8 = 3;
const SI_RNTI: u8 = 4;
const PAYLOAD_TAG: u8 = 1;
const RNTI_TAG: u8 = 2;
const UE_ID_TAG: u8 = 3;
const HARQ_TAG: u8 = 6;
const FRAME_SLOT_TAG: u8 = 7;

/// Writes a packet for each downlink TB that has passed and each new uplink TB. Its time is the air time, counted from
/// the wall clock at the start.
pub(super) struct Pcap {
    path: PathBuf,
    writer: PcapWriter<BufWriter<File>>,
    /// When the current cell's first slot was, and when the last packet was.
    start: Duration,
    latest: Duration,
}

impl Pcap {
    pub fn create(path: PathBuf) -> Result<Self, Failure> {
        let cannot = |cause: &dyn Display| Failure::input(format!("cannot write {}: {cause}", path.display()));
        let file = BufWriter::new(File::create(&path).map_err(|error| cannot(&error))?);
        let header = PcapHeader {
            datalink: DataLink::WIRESHARK_UPPER_PDU,
            snaplen: SNAP_LENGTH,
            ..PcapHeader::default()
        };
        let writer = PcapWriter::with_header(file, header).map_err(|error| cannot(&error))?;
        let start = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Ok(Self {
            path,
            writer,
            start,
            latest: start,
        })
    }

    pub fn write(&mut self, event: &Event, payload: &[u8]) -> Result<(), Failure> {
        let (tb, is_downlink) = match event {
            Event::Pdsch(tb) if !payload.is_empty() => (tb, true),
            Event::Pusch(tb) if !payload.is_empty() && tb.new_data => (tb, false),
            Event::Report(report) => {
                return match &**report {
                    Report::Message(message) if !message.bytes.is_empty() => self.write_record(&revealed(message)),
                    _ => Ok(()),
                };
            }
            Event::Cell(_) => {
                self.start = self.latest;
                return Ok(());
            }
            _ => return Ok(()),
        };
        self.latest = self.start + Duration::from_micros(tb.when.microseconds);
        self.write_record(&record(tb, is_downlink, payload))
    }

    fn write_record(&mut self, record: &[u8]) -> Result<(), Failure> {
        let written = self
            .writer
            .write_packet(&PcapPacket::new(self.latest, record.len() as u32, record));
        written.map(drop).map_err(|error| match error {
            pcap_file::PcapError::IoError(cause) => cannot_write(&self.path, cause),
            other => cannot_write(&self.path, other),
        })
    }

    pub fn finish(self) -> Result<(), Failure> {
        self.writer
            .into_writer()
            .flush()
            .map_err(|error| cannot_write(&self.path, error))
    }
}

fn cannot_write(path: &std::path::Path, cause: impl Display) -> Failure {
    Failure::job(format!("cannot write {}: {cause}", path.display()))
}

/// The tags of an exported PDU: the dissector's name, padded to whole words, and an empty tag that ends the list.
fn tags_for(dissector: &str) -> Vec<u8> {
    let length = (dissector.len() + 1).next_multiple_of(4);
    let mut tags = [DISSECTOR_TAG, length as u16].map(u16::to_be_bytes).concat();
    tags.extend(dissector.bytes());
    tags.resize(4 + length + 4, 0);
    tags
}

fn revealed(message: &Message) -> Vec<u8> {
    // Wireshark calls a `DL-DCCH-Message` nr-rrc.dl.dcch.
    let dissector = match message.channel.strip_suffix("-Message") {
        Some(channel) => format!("nr-rrc.{}", channel.to_ascii_lowercase().replace('-', ".")),
        None => "nas-5gs".to_owned(),
    };
    [&tags_for(&dissector)[..], &message.bytes].concat()
}

fn record(tb: &TransportBlock, is_downlink: bool, payload: &[u8]) -> Vec<u8> {
    let radio_type = if tb.tdd { TDD } else { FDD };
    let rnti_type = match tb.kind {
        RntiKind::P => P_RNTI,
        RntiKind::Ra => RA_RNTI,
        RntiKind::Si => SI_RNTI,
        _ => C_RNTI,
    };
    let mut datagram = b"mac-nr".to_vec();
    datagram.extend([radio_type, is_downlink.into(), rnti_type]);
    datagram.push(RNTI_TAG);
    datagram.extend(tb.rnti.0.to_be_bytes());
    datagram.push(UE_ID_TAG);
    datagram.extend(1u16.to_be_bytes());
    datagram.extend([HARQ_TAG, tb.harq]);
    datagram.push(FRAME_SLOT_TAG);
    datagram.extend(tb.when.sfn.to_be_bytes());
    datagram.extend(tb.when.slot.to_be_bytes());
    datagram.push(PAYLOAD_TAG);
    // A TB too long for UDP's length field gets 0 there, as a jumbogram does.
    let length = u16::try_from(UDP_HEADER_BYTES + datagram.len() + payload.len()).unwrap_or(0);
    // The dissector goes by the first bytes and not by the ports, and a checksum of 0 means none.
    let udp_header = [0xbeef, 0xdead, length, 0].map(u16::to_be_bytes);
    [&tags_for("udp")[..], udp_header.as_flattened(), &datagram, payload].concat()
}
