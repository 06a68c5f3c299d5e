//! One data radio bearer: its queue, its PDCP entity, and the SDUs that RLC has yet to confirm.

use std::collections::VecDeque;
use std::time::Duration;

use ferrue_security::Direction;

use super::UserPlaneKeys;
use super::config::{PdcpConfig, SdapConfig};
use super::queue::FlowQueue;
use crate::boundary::ChannelRoom;
use crate::ip::UplinkPacket;
use crate::pdcp::entity::{Config, Entity};
use crate::pdcp::status::StatusReport;
use crate::sdap;
use crate::timer::INFINITY;

/// What PDCP and SDAP are taken to add to a packet in a buffer status report.
const HEADER_ESTIMATE: usize = 4;

/// A PDCP SDU of the uplink.
enum Sdu {
    Packet(UplinkPacket),
    /// An SDAP end-marker for this QoS flow.
    EndMarker(u8),
}

/// An SDU that has its COUNT.
struct Numbered {
    count: u64,
    sdu: Sdu,
}

/// An SDU in RLC's hands.
struct Submitted {
    /// How many PDUs the RLC entity was given before it.
    place: u64,
    numbered: Numbered,
}

/// The RLC entity under a DRB.
#[derive(Clone, Copy)]
pub(super) struct Channel {
    pub lcid: u8,
    pub is_acknowledged: bool,
}

/// What a DRB gives to RLC at one time.
#[derive(Default)]
pub(super) struct Served {
    pub pdus: Vec<Vec<u8>>,
    /// The IP packets among them that go for the first time.
    pub packets: u64,
    pub packet_bytes: u64,
}

/// The UE's end of a DRB.
///
/// A packet gets its COUNT only in [`Self::serve`], when RLC has room for it. So one that is discarded leaves no gap,
/// which would hold the gNB's delivery up for its `t-Reordering`.
pub(super) struct Drb {
    pub session: u8,
    pub pdcp: Entity,
    /// Absent while no RLC bearer serves it.
    pub channel: Option<Channel>,
    pub queue: FlowQueue,
    discard_after: Duration,
    status_report_required: bool,
    status_report_is_due: bool,
    end_markers: VecDeque<u8>,
    /// The SDUs that an earlier RLC entity has not delivered, which go again before any new one.
    to_repeat: VecDeque<Numbered>,
    /// In acknowledged mode, the oldest first.
    unconfirmed: VecDeque<Submitted>,
    /// The PDUs that the RLC entity has been given.
    submitted: u64,
}

impl Drb {
    pub fn new(id: u8, sdap: &SdapConfig, config: &PdcpConfig, keys: &UserPlaneKeys) -> Result<Self, String> {
        let (Some(transmit_sn_bits), Some(receive_sn_bits)) = (config.uplink_sn_bits, config.downlink_sn_bits) else {
            return Err(format!("the new DRB {id} has no pdcp-SN-Size"));
        };
        let mut pdcp = Entity::new(
            Config {
                bearer: id,
                is_signalling: false,
                transmit_sn_bits,
                receive_sn_bits,
                reordering_ms: config.reordering_ms,
                out_of_order_delivery: config.out_of_order_delivery,
                transmit_sdap_header: sdap.uplink_header,
                receive_sdap_header: sdap.downlink_header,
            },
            Direction::Uplink,
        );
        pdcp.set_integrity(config.has_integrity.then(|| keys.integrity.clone()));
        pdcp.set_transmit_cipher(config.has_ciphering.then(|| keys.cipher.clone()));
        pdcp.set_receive_cipher(config.has_ciphering.then(|| keys.cipher.clone()));
        Ok(Self {
            session: sdap.session,
            pdcp,
            channel: None,
            queue: FlowQueue::new(),
            discard_after: Duration::MAX,
            status_report_required: false,
            status_report_is_due: false,
            end_markers: VecDeque::new(),
            to_repeat: VecDeque::new(),
            unconfirmed: VecDeque::new(),
            submitted: 0,
        })
    }

    pub fn id(&self) -> u8 {
        self.pdcp.config().bearer
    }

    /// Takes the fields that may change while the bearer lives.
    pub fn reconfigure(&mut self, now: Duration, config: &PdcpConfig) {
        self.pdcp.set_reordering(now, config.reordering_ms);
        self.status_report_required = config.status_report_required;
        match config.discard_ms {
            Some(INFINITY) => self.discard_after = Duration::MAX,
            Some(ms) => self.discard_after = Duration::from_millis(ms.into()),
            None => {}
        }
    }

    /// TS 38.323 5.4.1: RRC has asked for a re-establishment or a data recovery.
    pub fn trigger_status_report(&mut self) {
        self.status_report_is_due = self.status_report_required;
    }

    /// TS 38.323 5.5: the RLC entity is a new one, so what the old one has not delivered goes again.
    pub fn recover(&mut self) {
        for submitted in self.unconfirmed.drain(..).rev() {
            self.to_repeat.push_front(submitted.numbered);
        }
        self.submitted = 0;
    }

    /// TS 38.323 5.4.2.
    pub fn status_report_received(&mut self, report: &StatusReport) {
        self.to_repeat.retain(|numbered| !report.confirms(numbered.count));
        self.unconfirmed
            .retain(|submitted| !report.confirms(submitted.numbered.count));
    }

    /// TS 37.324 5.3.1: a QoS flow has left this DRB. Without an SDAP header there is no way to say so.
    pub fn mark_end_of(&mut self, qfi: u8) {
        if self.pdcp.config().transmit_sdap_header && !self.end_markers.contains(&qfi) {
            self.end_markers.push_back(qfi);
        }
    }

    /// The packets that were given to RLC and are not known to have arrived, the oldest first.
    pub fn take_undelivered(&mut self) -> impl Iterator<Item = UplinkPacket> {
        self.recover();
        self.to_repeat.drain(..).filter_map(|numbered| match numbered.sdu {
            Sdu::Packet(packet) => Some(packet),
            Sdu::EndMarker(_) => None,
        })
    }

    /// TS 38.323 5.6: the data volume.
    pub fn waiting_bytes(&self) -> usize {
        let to_repeat = self.to_repeat.iter().map(|numbered| match &numbered.sdu {
            Sdu::Packet(packet) => packet.bytes.len() + HEADER_ESTIMATE,
            Sdu::EndMarker(_) => HEADER_ESTIMATE,
        });
        let control_pdus = self.end_markers.len() + usize::from(self.status_report_is_due);
        self.queue.bytes() + to_repeat.sum::<usize>() + control_pdus * HEADER_ESTIMATE
    }

    /// The PDUs that RLC has room for. `fill` gives further packets once the queue is empty.
    pub fn serve(
        &mut self,
        now: Duration,
        room: &ChannelRoom,
        mut fill: impl FnMut() -> Option<UplinkPacket>,
    ) -> Served {
        while self
            .unconfirmed
            .front()
            .is_some_and(|oldest| oldest.place < room.confirmed)
        {
            self.unconfirmed.pop_front();
        }
        let mut served = Served::default();
        let mut bytes = 0;
        while served.pdus.len() < usize::from(room.sdus)
            && bytes < room.bytes as usize
            && let Some(pdu) = self.next_pdu(now, &mut fill, &mut served)
        {
            self.submitted += 1;
            bytes += pdu.len();
            served.pdus.push(pdu);
        }
        served
    }

    fn next_pdu(
        &mut self,
        now: Duration,
        fill: &mut impl FnMut() -> Option<UplinkPacket>,
        served: &mut Served,
    ) -> Option<Vec<u8>> {
        if std::mem::take(&mut self.status_report_is_due) {
            return Some(self.pdcp.status_report());
        }
        let numbered = match self.to_repeat.pop_front() {
            Some(numbered) => numbered,
            None => {
                let numbered = self.number_next_sdu(now, fill)?;
                if let Sdu::Packet(packet) = &numbered.sdu {
                    served.packets += 1;
                    served.packet_bytes += packet.bytes.len() as u64;
                }
                numbered
            }
        };
        let pdu = self.protect(&numbered);
        if self.channel.is_some_and(|channel| channel.is_acknowledged) {
            self.unconfirmed.push_back(Submitted {
                place: self.submitted,
                numbered,
            });
        }
        Some(pdu)
    }

    fn number_next_sdu(&mut self, now: Duration, fill: &mut impl FnMut() -> Option<UplinkPacket>) -> Option<Numbered> {
        // TS 38.323 5.2.1, note 1: with more than a window under way, the gNB could mistake the HFN.
        if let Some(oldest) = self.unconfirmed.front()
            && self.pdcp.tx_next() - oldest.numbered.count >= self.pdcp.transmit_window()
        {
            return None;
        }
        let sdu = match self.end_markers.pop_front() {
            Some(qfi) => Sdu::EndMarker(qfi),
            None => Sdu::Packet(self.queue.pop(now, self.discard_after).or_else(fill)?),
        };
        Some(Numbered {
            count: self.pdcp.take_count(),
            sdu,
        })
    }

    fn protect(&self, numbered: &Numbered) -> Vec<u8> {
        match &numbered.sdu {
            Sdu::EndMarker(qfi) => self.pdcp.protect_as(numbered.count, &[sdap::end_marker(*qfi)]),
            Sdu::Packet(packet) if self.pdcp.config().transmit_sdap_header => {
                let sdu = [&[sdap::uplink_header(packet.qfi)], &packet.bytes[..]].concat();
                self.pdcp.protect_as(numbered.count, &sdu)
            }
            Sdu::Packet(packet) => self.pdcp.protect_as(numbered.count, &packet.bytes),
        }
    }
}
