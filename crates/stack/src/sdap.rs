//! The service data adaptation protocol (TS 37.324): its headers, and the mapping of QoS flows to DRBs.

use std::collections::BTreeMap;

const QFI_MASK: u8 = 0x3f;

/// The D/C bit of the uplink.
const DATA_PDU: u8 = 0x80;

/// The RDI bit of the downlink.
const REFLECTIVE_MAPPING: u8 = 0x80;

/// TS 37.324 6.2.2.3.
pub(crate) fn uplink_header(qfi: u8) -> u8 {
    DATA_PDU | qfi & QFI_MASK
}

/// TS 37.324 6.2.3.
pub(crate) fn end_marker(qfi: u8) -> u8 {
    qfi & QFI_MASK
}

/// A downlink data PDU.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct DownlinkPdu<'a> {
    /// The QoS flow whose uplink is to follow it onto its DRB, if its RDI bit is set.
    pub reflected_qfi: Option<u8>,
    pub sdu: &'a [u8],
}

impl<'a> DownlinkPdu<'a> {
    /// TS 37.324 6.2.2.1 and 6.2.2.2. The RQI bit is not read, since the UE does not offer NAS reflective QoS.
    pub fn read(pdu: &'a [u8], has_header: bool) -> Option<Self> {
        if !has_header {
            return Some(Self {
                reflected_qfi: None,
                sdu: pdu,
            });
        }
        let (header, sdu) = pdu.split_first()?;
        Some(Self {
            reflected_qfi: (header & REFLECTIVE_MAPPING != 0).then_some(header & QFI_MASK),
            sdu,
        })
    }
}

/// The SDAP entity of one PDU session: which DRB each of its uplink QoS flows takes.
#[derive(Default)]
pub(crate) struct Mapping {
    default_drb: Option<u8>,
    drb_by_qfi: BTreeMap<u8, u8>,
}

impl Mapping {
    /// TS 37.324 5.2.1.
    pub fn drb_for(&self, qfi: u8) -> Option<u8> {
        self.drb_by_qfi.get(&qfi).copied().or(self.default_drb)
    }

    pub fn set_default(&mut self, drb: u8, is_default: bool) {
        if is_default {
            self.default_drb = Some(drb);
        } else if self.default_drb == Some(drb) {
            self.default_drb = None;
        }
    }

    /// TS 37.324 5.3.1 and 5.3.2. Gives the DRB that the flow leaves, which is then due an end-marker.
    pub fn map(&mut self, qfi: u8, drb: u8) -> Option<u8> {
        let before = self.drb_for(qfi);
        self.drb_by_qfi.insert(qfi, drb);
        before.filter(|&before| before != drb)
    }

    /// The flow may have been given to another DRB earlier in the same message, and then stays there.
    pub fn unmap(&mut self, qfi: u8, drb: u8) {
        if self.drb_by_qfi.get(&qfi) == Some(&drb) {
            self.drb_by_qfi.remove(&qfi);
        }
    }

    /// TS 37.324 5.3.3.
    pub fn release(&mut self, drb: u8) {
        self.set_default(drb, false);
        self.drb_by_qfi.retain(|_, mapped| *mapped != drb);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flow_takes_the_default_drb_unless_it_has_its_own() {
        let mut mapping = Mapping::default();
        assert_eq!(mapping.drb_for(1), None);
        mapping.set_default(1, true);
        assert_eq!(mapping.map(1, 1), None);
        assert_eq!(mapping.map(2, 5), Some(1));
        assert_eq!([1, 2, 3].map(|qfi| mapping.drb_for(qfi)), [Some(1), Some(5), Some(1)]);
        mapping.unmap(2, 1);
        assert_eq!(mapping.drb_for(2), Some(5));
        mapping.release(5);
        assert_eq!(mapping.drb_for(2), Some(1));
    }

    #[test]
    fn every_downlink_header_is_read() {
        assert_eq!(DownlinkPdu::read(&[], true), None);
        for header in 0..=u8::MAX {
            let pdu = [header, 0x45];
            let read = DownlinkPdu::read(&pdu, true).unwrap();
            assert_eq!(read.reflected_qfi, (header >= 128).then_some(header % 64));
            assert_eq!(read.sdu, [0x45]);
            assert_eq!(DownlinkPdu::read(&pdu, false).unwrap().sdu, pdu);
        }
    }
}
