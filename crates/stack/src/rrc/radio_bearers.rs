//! Radio bearer configuration (TS 38.331 5.3.5.6), and the packets of the DRBs.

use ferrue_nr::config::RlcBearerConfig;

use super::messages::Reconfiguration;
use super::release::RETRY_MS;
use super::signalling::Srbs;
use super::{Phase, Rrc};
use crate::boundary::{self, Request, UplinkRoom};
use crate::drb::DiscardedPdu;
use crate::pdcp::entity::Dropped;
use crate::report::{Problem, RadioBearer, Report};
use crate::rlc::bearers::{Bearers, has_new_entity};

impl Rrc {
    /// Carries out the `RadioBearerConfig`, and gives the DRBs that are new. The error says why the UE cannot comply.
    pub(super) fn configure_radio_bearers(&mut self, message: &Reconfiguration) -> Result<Vec<u8>, String> {
        let Some(security) = &self.connection.security else {
            // Without a subscriber the DRBs have no PDCP. With one, a message that has any was refused before this.
            return Ok(Vec::new());
        };
        if message.updates_keys {
            return Err("it changes the keys (masterKeyUpdate), which ferrue does not support".to_owned());
        }
        let config = &message.radio_bearers;
        let security = self
            .context_with(security, config.algorithms.as_ref())
            .map_err(|problem| problem.to_string())?;
        for srb in &config.srbs {
            match srb.id {
                2 if self.connection.srbs.srb2.is_none() => {
                    security.protect_srb(self.connection.srbs.srb2.insert(Srbs::entity(2)));
                }
                // A re-establishment starts the COUNT anew, which is sound only with a new key.
                1 | 2 if srb.reestablish => {
                    return Err(format!("SRB{} has reestablishPDCP without a change of keys", srb.id));
                }
                1 | 2 => {}
                id => return Err(format!("it adds SRB{id}, which ferrue does not support")),
            }
        }

        let Some(subscriber) = &mut self.subscriber else {
            return Ok(Vec::new());
        };
        let drbs = &mut self.connection.drbs;
        // TS 38.331 5.3.5.11: a full configuration keeps no DRB.
        let released = if message.is_full {
            drbs.identities()
        } else {
            config.drbs_to_release.clone()
        };
        for id in released {
            drbs.release(id, &mut subscriber.ip);
        }
        let kept = drbs.identities();
        let keys = security.user_plane_keys();
        for drb in &config.drbs {
            drbs.add_or_modify(self.now, drb, &keys)?;
        }
        let mut added = drbs.identities();
        added.retain(|id| !kept.contains(id));
        Ok(added)
    }

    /// Gives the lower half the RLC bearers that are in force. Those of `new_drbs` start anew even if they look as before.
    pub(super) fn set_up_rlc_bearers(&mut self, new_drbs: &[u8]) {
        let mut configured = self.configuration.bearers.clone();
        for bearer in &mut configured {
            bearer.reestablish |= bearer.drb.is_some_and(|id| new_drbs.contains(&id));
        }
        let established = std::mem::take(&mut self.connection.rlc_bearers);
        let needs_data_bearer = self.mode.given_c_rnti().is_some();
        let bearers = Bearers::new(&configured, needs_data_bearer, &established);
        self.connection.rlc_bearers = bearers.iter().map(|bearer| bearer.config.clone()).collect();
        let is_new = |bearer: &RlcBearerConfig| has_new_entity(bearer, &established);
        self.connection.drbs.attach(&self.connection.rlc_bearers, is_new);
        self.replace_rlc_bearers(bearers);
    }

    pub(super) fn replace_rlc_bearers(&mut self, bearers: Bearers) {
        self.bearer_generation = self.bearer_generation.wrapping_add(1);
        self.request(Request::SetUpBearers(bearers.with_generation(self.bearer_generation)));
    }

    /// Takes a run of PDCP PDUs of the DRBs.
    pub(super) fn drb_pdus(&mut self, records: &[u8]) {
        for (lcid, pdu) in boundary::data_pdus(records) {
            let Some(subscriber) = &mut self.subscriber else { return };
            if let Err(discarded) = self.connection.drbs.receive(self.now, lcid, pdu, &mut subscriber.ip) {
                self.drb_pdu_dropped(&discarded);
            }
        }
    }

    fn drb_pdu_dropped(&mut self, discarded: &DiscardedPdu) {
        let bearer = RadioBearer::Drb(discarded.drb);
        let (count, problem) = match discarded.cause {
            Dropped::Malformed => return self.request(Request::CountDropped),
            Dropped::Integrity(_) => (
                &mut self.connection.drb_integrity_failures,
                Problem::IntegrityFailure { bearer, message: None },
            ),
            Dropped::Replayed(_) => (
                &mut self.connection.drb_replays,
                Problem::Replayed { bearer, message: None },
            ),
        };
        *count += 1;
        let is_power_of_ten = 10u64.pow(count.ilog10()) == *count;
        self.counts.security_drops += 1;
        if is_power_of_ten {
            self.tell(Report::Problem(problem));
        }
    }

    /// Moves the packets that wait towards RLC. `room` is what RLC can take, if it has just said so.
    pub(super) fn run_user_plane(&mut self, room: Option<&UplinkRoom>) {
        if self.connection.drbs.needs_new_keys() {
            self.go_idle(
                "a DRB has used up its COUNT, and a new connection brings new keys".to_owned(),
                RETRY_MS,
            );
        }
        let Some(subscriber) = &mut self.subscriber else { return };
        let ip = &mut subscriber.ip;
        let drbs = &mut self.connection.drbs;
        drbs.tick(self.now, ip);
        ip.tick(|session| drbs.serves(session));
        // After RRCRelease no grant is asked for, so new packets wait for the next connection.
        if self.phase == Phase::Connected {
            drbs.take_uplink(ip);
            // The room may be that of RLC entities which a reconfiguration on its way down will replace.
            if let Some(room) = room.filter(|room| room.generation == self.bearer_generation) {
                drbs.serve(self.now, room, ip, &mut self.requests);
            }
            drbs.tell_volumes(ip, &mut self.requests);
        } else {
            ip.offer_uplink(Some);
        }
        for report in ip.take_reports() {
            self.tell(report);
        }
    }
}
