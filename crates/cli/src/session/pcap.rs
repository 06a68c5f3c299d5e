//! MAC PDUs for Wireshark, as "exported PDUs" that hold MAC-NR in UDP.
//!
//! Every Wireshark since 3.0 has that heuristic dissector, `mac_nr_udp`, whereas the direct one needs 4.4.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use ferrue_nr::RntiKind;
use ferrue_pipeline::{Block, Event};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use crate::failure::Failure;

/// Tag 12 names the dissector, and an empty tag ends the list.
const TO_UDP: &[u8] = b"\0\x0c\0\x04udp\0\0\0\0\0";

/// Wireshark's limit on a packet, which the largest transport block is well within.
const SNAP_LENGTH: u32 = 262_144;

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
        let (block, is_downlink) = match event {
            Event::Pdsch(block) if !payload.is_empty() => (block, true),
            Event::Pusch(block) if !payload.is_empty() && block.new_data => (block, false),
            Event::Cell(_) => {
                self.start = self.latest;
                return Ok(());
            }
            _ => return Ok(()),
        };
        let record = record(block, is_downlink, payload);
        self.latest = self.start + Duration::from_micros(block.when.microseconds);
        let written = self
            .writer
            .write_packet(&PcapPacket::new(self.latest, record.len() as u32, &record));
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

fn record(block: &Block, is_downlink: bool, payload: &[u8]) -> Vec<u8> {
    let rnti_type = match block.kind {
        RntiKind::P => 1,
        RntiKind::Ra => 2,
        RntiKind::Si => 4,
        _ => 3,
    };
    let [rnti, sfn, slot] = [block.rnti.0, block.when.sfn, block.when.slot].map(u16::to_be_bytes);
    let duplex = 1 + u8::from(block.tdd);
    // After the three fixed bytes come tags: 2 the RNTI, 3 the UE, 6 the HARQ process, 7 the time, and 1 the PDU.
    let context = [
        duplex,
        is_downlink.into(),
        rnti_type,
        2,
        rnti[0],
        rnti[1],
        3,
        0,
        1,
        6,
        block.harq,
        7,
        sfn[0],
        sfn[1],
        slot[0],
        slot[1],
        1,
    ];
    // A block too long for UDP's length field gets 0 there, as a jumbogram does.
    let length = u16::try_from(8 + 6 + context.len() + payload.len()).unwrap_or(0);
    let udp = [0xbeef, 0xdead, length, 0].map(u16::to_be_bytes);
    [TO_UDP, udp.as_flattened(), b"mac-nr", &context, payload].concat()
}
