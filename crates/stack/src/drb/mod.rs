//! The data radio bearers of a connection: SDAP and PDCP between IP packets and RLC.

mod bearer;
pub(crate) mod config;
mod queue;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use ferrue_nr::config::RlcBearerConfig;
use ferrue_security::{Cipher, Integrity};

use self::bearer::{Channel, Drb};
use self::config::{DrbToAddMod, SdapConfig};
use crate::boundary::{MAX_DRBS, Request, UplinkRoom};
use crate::ip::{IpLayer, UplinkPacket};
use crate::pdcp::entity::Dropped;
use crate::sdap::{DownlinkPdu, Mapping};

/// The algorithms of the user plane, with K_UPenc and K_UPint.
pub(crate) struct UserPlaneKeys {
    pub cipher: Cipher,
    pub integrity: Integrity,
}

/// A downlink PDU that PDCP has discarded.
pub(crate) struct DiscardedPdu {
    pub drb: u8,
    pub cause: Dropped,
}

/// All DRBs, and the SDAP entity of each PDU session that has any.
///
/// RRC changes them with [`Self::release`], [`Self::add_or_modify`] and then [`Self::attach`]. The packets come from the
/// [`IpLayer`] in [`Self::take_uplink`], and go to it as they are received.
#[derive(Default)]
pub(crate) struct DataBearers {
    drbs: Vec<Drb>,
    /// By PDU session.
    mappings: BTreeMap<u8, Mapping>,
    /// The data volume of each logical channel, as the lower half knows it.
    told_volumes: BTreeMap<u8, usize>,
}

impl DataBearers {
    fn find(&mut self, id: u8) -> Option<&mut Drb> {
        self.drbs.iter_mut().find(|drb| drb.id() == id)
    }

    pub fn identities(&self) -> Vec<u8> {
        self.drbs.iter().map(Drb::id).collect()
    }

    /// TS 38.331 5.3.5.6.4.
    ///
    /// The standard discards what RLC has not confirmed. Here it goes back to `ip`, to take another DRB of its session:
    /// IP bears a packet twice better than it bears none.
    pub fn release(&mut self, id: u8, ip: &mut IpLayer) {
        let Some(index) = self.drbs.iter().position(|drb| drb.id() == id) else {
            return;
        };
        let mut drb = self.drbs.remove(index);
        let mut packets: Vec<_> = drb.take_undelivered().collect();
        packets.extend(drb.queue.drain());
        ip.take_back(packets);
        flush(&mut drb, ip);
        if let Some(mapping) = self.mappings.get_mut(&drb.session) {
            mapping.release(id);
        }
    }

    /// The connection has ended. The packets that were never sent wait in `ip` for the next.
    pub fn release_all(&mut self, ip: &mut IpLayer) {
        for mut drb in std::mem::take(self).drbs {
            ip.take_back(drb.queue.drain());
            flush(&mut drb, ip);
        }
    }

    /// TS 38.331 5.3.5.6.5. The error says what is wrong with the configuration.
    pub fn add_or_modify(&mut self, now: Duration, config: &DrbToAddMod, keys: &UserPlaneKeys) -> Result<(), String> {
        let id = config.id;
        if let Some(field) = config.pdcp.as_ref().and_then(|pdcp| pdcp.compression) {
            return Err(format!("DRB {id} has {field}, which ferrue does not support"));
        }
        let is_full = self.drbs.len() == MAX_DRBS;
        if let Some(drb) = self.find(id) {
            // In unacknowledged mode a re-establishment starts the COUNT anew, which is sound only with a new key.
            if config.reestablish && !drb.channel.is_some_and(|channel| channel.is_acknowledged) {
                return Err(format!("DRB {id} has reestablishPDCP without a change of keys"));
            }
        } else if is_full {
            return Err(format!("DRB {id} would be one more than the {MAX_DRBS} that a UE has"));
        } else if let (Some(sdap), Some(pdcp)) = (&config.sdap, &config.pdcp) {
            self.drbs.push(Drb::new(id, sdap, pdcp, keys)?);
        } else {
            return Err(format!("the new DRB {id} lacks its sdap-Config or its pdcp-Config"));
        }
        if let Some(drb) = self.find(id) {
            if let Some(pdcp) = &config.pdcp {
                drb.reconfigure(now, pdcp);
            }
            if config.reestablish || config.recover {
                drb.trigger_status_report();
            }
        }
        if let Some(sdap) = &config.sdap {
            self.map_flows(id, sdap);
        }
        Ok(())
    }

    /// TS 37.324 5.3.1.
    fn map_flows(&mut self, id: u8, config: &SdapConfig) {
        let mapping = self.mappings.entry(config.session).or_default();
        mapping.set_default(id, config.is_default);
        for &qfi in &config.flows_to_release {
            mapping.unmap(qfi, id);
        }
        for &qfi in &config.flows_to_add {
            self.map_flow(config.session, qfi, id);
        }
    }

    fn map_flow(&mut self, session: u8, qfi: u8, id: u8) {
        let left = self.mappings.entry(session).or_default().map(qfi, id);
        let Some(drb) = left.and_then(|left| self.find(left)) else {
            return;
        };
        drb.mark_end_of(qfi);
        // No packet of the flow may follow its end-marker, so those that wait there move with it.
        for packet in drb.queue.drain() {
            let target = self.drb_for(packet.session, packet.qfi).or(left);
            if let Some(drb) = target.and_then(|target| self.find(target)) {
                drb.queue.push(packet);
            }
        }
    }

    /// Puts each DRB on the RLC bearer that serves it. `is_new` says whether that has a new RLC entity.
    pub fn attach(&mut self, rlc_bearers: &[RlcBearerConfig], is_new: impl Fn(&RlcBearerConfig) -> bool) {
        // The lower half starts each set of bearers with no volume.
        self.told_volumes.clear();
        for drb in &mut self.drbs {
            let rlc_bearer = rlc_bearers.iter().find(|bearer| bearer.drb == Some(drb.id()));
            if rlc_bearer.is_none_or(&is_new) {
                drb.recover();
            }
            drb.channel = rlc_bearer.map(|bearer| Channel {
                lcid: bearer.lcid,
                is_acknowledged: !bearer.rlc.unacknowledged,
            });
        }
    }

    pub fn serves(&self, session: u8) -> bool {
        self.drbs
            .iter()
            .any(|drb| drb.session == session && drb.channel.is_some())
    }

    fn drb_for(&self, session: u8, qfi: u8) -> Option<u8> {
        self.mappings.get(&session)?.drb_for(qfi)
    }

    /// Queues the packets of `ip` that have a DRB.
    pub fn take_uplink(&mut self, ip: &mut IpLayer) {
        ip.offer_uplink(|packet: UplinkPacket| {
            match self.drb_for(packet.session, packet.qfi).and_then(|id| self.find(id)) {
                Some(drb) => drb.queue.push(packet),
                None => return Some(packet),
            }
            None
        });
        for drb in &mut self.drbs {
            ip.count_uplink_drops(drb.queue.take_dropped());
        }
    }

    /// The DRB that the test traffic takes.
    fn test_drb(&self, ip: &IpLayer) -> Option<u8> {
        let flow = ip.test_flow()?;
        self.drb_for(flow.session, flow.qfi)
    }

    /// Gives each RLC entity the PDUs that it has room for.
    pub fn serve(&mut self, now: Duration, room: &UplinkRoom, ip: &mut IpLayer, requests: &mut Vec<Request>) {
        let test_drb = self.test_drb(ip);
        for room in room.channels() {
            let Some(drb) = on_channel(&mut self.drbs, room.lcid) else {
                continue;
            };
            let has_test_traffic = test_drb == Some(drb.id());
            let served = drb.serve(now, room, || has_test_traffic.then(|| ip.test_packet()).flatten());
            ip.count_sent(served.packets, served.packet_bytes);
            requests.extend(served.pdus.into_iter().map(|pdu| Request::SendOnDrb(room.lcid, pdu)));
        }
    }

    /// Tells the lower half of each data volume that has changed.
    pub fn tell_volumes(&mut self, ip: &IpLayer, requests: &mut Vec<Request>) {
        let test_drb = self.test_drb(ip);
        for drb in &self.drbs {
            let Some(channel) = drb.channel else { continue };
            let mut bytes = drb.waiting_bytes();
            if test_drb == Some(drb.id()) {
                bytes += ip.test_backlog();
            }
            if self.told_volumes.insert(channel.lcid, bytes).unwrap_or(0) != bytes {
                requests.push(Request::DataVolume(channel.lcid, bytes));
            }
        }
    }

    /// Takes a PDCP PDU from RLC.
    pub fn receive(&mut self, now: Duration, lcid: u8, pdu: &[u8], ip: &mut IpLayer) -> Result<(), DiscardedPdu> {
        let Some(drb) = on_channel(&mut self.drbs, lcid) else {
            // The DRB was released while the PDU was on its way up.
            ip.count_downlink_drop();
            return Ok(());
        };
        let id = drb.id();
        let mut receiver = SdapReceiver::of(drb, ip);
        let outcome = drb.pdcp.receive(now, pdu, |sdu| receiver.receive(sdu));
        if let Ok(Some(report)) = &outcome {
            drb.status_report_received(report);
        }
        for qfi in receiver.reflected_flows {
            self.map_flow(receiver.session, qfi, id);
        }
        outcome.map(drop).map_err(|cause| DiscardedPdu { drb: id, cause })
    }

    /// Lets each `t-Reordering` run.
    pub fn tick(&mut self, now: Duration, ip: &mut IpLayer) {
        for index in 0..self.drbs.len() {
            let drb = &mut self.drbs[index];
            let id = drb.id();
            let mut receiver = SdapReceiver::of(drb, ip);
            drb.pdcp.tick(now, |sdu| receiver.receive(sdu));
            for qfi in receiver.reflected_flows {
                self.map_flow(receiver.session, qfi, id);
            }
        }
    }

    pub fn next_timer(&self) -> Option<Duration> {
        self.drbs.iter().filter_map(|drb| drb.pdcp.expiry()).min()
    }

    pub fn needs_new_keys(&self) -> bool {
        self.drbs.iter().any(|drb| drb.pdcp.needs_new_keys())
    }
}

fn on_channel(drbs: &mut [Drb], lcid: u8) -> Option<&mut Drb> {
    drbs.iter_mut()
        .find(|drb| drb.channel.is_some_and(|channel| channel.lcid == lcid))
}

/// TS 38.323 5.1.3: a DRB that ends delivers what it holds.
fn flush(drb: &mut Drb, ip: &mut IpLayer) {
    ip.count_uplink_drops(drb.queue.take_dropped());
    let mut receiver = SdapReceiver::of(drb, ip);
    drb.pdcp.flush(|sdu| receiver.receive(sdu));
}

/// TS 37.324 5.2.2: takes the SDUs that one PDCP entity delivers up to IP.
struct SdapReceiver<'a> {
    ip: &'a mut IpLayer,
    session: u8,
    has_header: bool,
    /// The QoS flows that the gNB has asked to be mapped to this DRB.
    reflected_flows: Vec<u8>,
}

impl<'a> SdapReceiver<'a> {
    fn of(drb: &Drb, ip: &'a mut IpLayer) -> Self {
        Self {
            ip,
            session: drb.session,
            has_header: drb.pdcp.config().receive_sdap_header,
            reflected_flows: Vec::new(),
        }
    }

    fn receive(&mut self, pdu: &[u8]) {
        let Some(pdu) = DownlinkPdu::read(pdu, self.has_header) else {
            return self.ip.count_downlink_drop();
        };
        self.reflected_flows.extend(pdu.reflected_qfi);
        self.ip.receive(self.session, pdu.sdu);
    }
}
