//! The RRC procedures that carry out the core's orders and the configuration's events.

use std::time::Duration;

use ferrue_security::{Key256, Nea};

use super::bearers::{Drb, DrbState, Keys, Srb};
use super::content::{self, Reconfiguration, SRB2};
use super::{Context, Procedure, Surroundings};
use crate::config::{Action, Layer, consume_fault};
use crate::core::{Algorithms, Flow, Order};
use crate::error::Error;
use crate::gnb::connection::Phase;
use crate::gnb::network::Happening;

/// The DRB with the highest logical channel, 32. That is enough for 15 sessions and a second flow.
const LAST_DRB: u8 = 29;

const INFORMATION_TRANSFER: &str = "dlInformationTransfer";

impl Context {
    /// Does all that can be done until a procedure waits for the UE: the core's orders, the release of a DRB that has
    /// drained, and then the next event.
    pub(super) fn begin_next(&mut self, around: &mut Surroundings) -> Result<(), Error> {
        while self.procedure == Procedure::None {
            let Some(order) = self.waiting.take().or_else(|| around.network.core.next_order()) else {
                break;
            };
            // SRB1 has priority over SRB2. A NAS message on it must not overtake an earlier one, which would then count
            // as replayed, and neither may a release.
            let is_on_srb1 = !matches!(order, Order::Transfer(_) | Order::RemoveFlow(_));
            if is_on_srb1 && !self.srb2.iter().all(|srb2| srb2.channel.has_delivered(around.now)) {
                self.waiting = Some(order);
                return Ok(());
            }
            self.carry_out(order, around)?;
        }
        if self.procedure != Procedure::None {
            return Ok(());
        }
        let now = around.now;
        let is_draining = |drb: &Drb| drb.state == DrbState::Draining;
        if self.drbs.iter().any(is_draining) {
            return self.release_drbs(|drb| is_draining(drb) && drb.channel.is_quiet(now), None, now);
        }
        if *around.phase == Phase::Ready
            && let Some(happening) = around.network.due(now)
            && around.network.core.is_at_rest()
            && self.stage(happening, around)?
        {
            around.network.advance();
        }
        Ok(())
    }

    fn carry_out(&mut self, order: Order, around: &mut Surroundings) -> Result<(), Error> {
        let now = around.now;
        match order {
            Order::Transfer(nas) => self.transfer(&nas, now),
            Order::SetUpContext { k_gnb, capability } => self.command_security(k_gnb, &capability, around),
            Order::AddFlows { flows, nas } => self.add_drbs(&flows, &nas, around),
            Order::RemoveFlow(flow) => {
                for drb in self.drbs.iter_mut().filter(|drb| drb.flow == flow) {
                    drb.state = DrbState::Draining;
                }
                Ok(())
            }
            Order::ReleaseSession { session, nas } => {
                self.release_drbs(|drb| drb.flow.session == session, nas.as_deref(), now)
            }
            Order::Release => self.release(now),
        }
    }

    /// TS 38.331 5.7.1: on SRB2 once there is one.
    fn transfer(&mut self, nas: &[u8], now: Duration) -> Result<(), Error> {
        let message = self.encode(INFORMATION_TRANSFER, content::information_transfer(Some(nas)), now)?;
        self.srb2.as_mut().unwrap_or(&mut self.srb1).send(&message);
        Ok(())
    }

    /// TS 38.331 5.3.4.
    fn command_security(&mut self, k_gnb: Key256, capability: &[u8], around: &mut Surroundings) -> Result<(), Error> {
        let preferred = Algorithms {
            nea: around.config.security.ciphering.unwrap_or(Nea::Nea2),
            nia: around.config.security.integrity,
        };
        let Some(algorithms) = preferred.among(capability) else {
            return self.release(around.now);
        };
        self.srb1.protect_downlink(self.keys.insert(Keys { k_gnb, algorithms }));
        let content = content::security_mode_command(algorithms);
        let message = self.open(Procedure::SecurityMode, "securityModeCommand", content, around.now)?;
        if consume_fault(&mut around.network.forged_security_modes) {
            self.srb1.send_damaged(&message);
        } else {
            self.srb1.send(&message);
        }
        Ok(())
    }

    fn add_drbs(&mut self, flows: &[Flow], nas: &[u8], around: &mut Surroundings) -> Result<(), Error> {
        let Some(keys) = &self.keys else {
            return self.release(around.now);
        };
        let mut reconfiguration = None;
        for &flow in flows {
            // The identities are taken in turn, so that a late PDU of a DRB that was released finds no new one.
            let mut ids = (0..LAST_DRB).map(|step| (self.last_drb + step) % LAST_DRB + 1);
            let id = ids.find(|&id| self.drbs.iter().all(|drb| drb.id != id));
            let Some(id) = id.filter(|_| self.drbs.iter().all(|drb| drb.flow != flow)) else {
                continue;
            };
            let drb = Drb::new(id, flow, around.config, keys);
            if self.srb2.is_none() {
                self.srb2 = Some(Srb::secured(SRB2, keys));
                *around.phase = Phase::Reconfiguring { since: around.now };
                reconfiguration = Some(Reconfiguration::first(&around.messages.cell_group, &drb, around.config));
            } else {
                let reconfiguration = reconfiguration.get_or_insert_with(Reconfiguration::new);
                reconfiguration.add(&drb, around.config);
            }
            self.last_drb = id;
            self.drbs.push(drb);
        }
        self.reconfigure(reconfiguration, Some(nas), around.now)
    }

    fn release_drbs(
        &mut self,
        is_meant: impl Fn(&Drb) -> bool,
        nas: Option<&[u8]>,
        now: Duration,
    ) -> Result<(), Error> {
        let mut reconfiguration = None;
        for drb in self.drbs.extract_if(.., |drb| is_meant(drb)) {
            reconfiguration.get_or_insert_with(Reconfiguration::new).release(&drb);
        }
        self.reconfigure(reconfiguration, nas, now)
    }

    /// TS 38.331 5.3.5. If no bearer changes, the NAS message goes alone.
    fn reconfigure(&mut self, change: Option<Reconfiguration>, nas: Option<&[u8]>, now: Duration) -> Result<(), Error> {
        match (change, nas) {
            (Some(change), _) => self.begin(
                Procedure::Reconfiguration,
                "rrcReconfiguration",
                change.with_nas(nas),
                now,
            ),
            (None, Some(nas)) => self.transfer(nas, now),
            (None, None) => Ok(()),
        }
    }

    /// Begins an event or a forgery. Returns `false` if it must wait for a session.
    fn stage(&mut self, happening: Happening, around: &mut Surroundings) -> Result<bool, Error> {
        let now = around.now;
        match happening {
            Happening::Event(Action::RecoverPdcp) if !self.drbs.is_empty() => {
                let mut change = Reconfiguration::new();
                for drb in &self.drbs {
                    change.recover(drb);
                }
                self.begin(Procedure::Recovery, "rrcReconfiguration", change.with_nas(None), now)?;
            }
            Happening::Event(action) => return Ok(around.network.core.begin(action)),
            Happening::Forgery(Layer::Nas, flaw) => around.network.core.forge(flaw),
            Happening::Forgery(Layer::Srb, flaw) => {
                let message = self.encode(INFORMATION_TRANSFER, content::information_transfer(None), now)?;
                self.srb1.send_with_forgery(&message, flaw);
            }
            Happening::Forgery(Layer::Drb, flaw) => {
                let first = self.drbs.iter_mut().min_by_key(|drb| drb.id);
                let Some(first) = first.filter(|drb| drb.forgery.is_none()) else {
                    return Ok(false);
                };
                first.forgery = Some(flaw);
            }
        }
        Ok(true)
    }
}
