//! Weighs the obstacles of a run: which one explains the lack of an address, and whether waiting is of any use.

use ferrue_pipeline::{Layer, Message, Problem, Report, nas};

use super::advice::{self, Obstacle, Weight};
use super::ip_status::IpStatus;
use crate::subscriber::Provision;

/// It follows each report of a UE with a subscriber.
#[derive(Default)]
pub(super) struct Prospects {
    /// Such a run does not wait for the user to change the network's settings. Any other goes on while the UE tries.
    needs_address: bool,
    /// The weightiest obstacle since the UE last got further, and the latest among equals.
    obstacle: Option<Obstacle>,
    /// The sessions that cannot be had as they are asked for.
    refused_sessions: Vec<u8>,
    last_nas_message: Option<Message>,
    pub is_hopeless: bool,
}

impl Prospects {
    pub fn new(needs_address: bool) -> Self {
        Self {
            needs_address,
            ..Self::default()
        }
    }

    /// Gives the obstacle that the report is, if it is one.
    pub fn on_report(&mut self, report: &Report, provision: &Provision, status: &IpStatus) -> Option<Obstacle> {
        match report {
            Report::Message(message) if message.layer == Layer::Nas => self.last_nas_message = Some(message.clone()),
            Report::Nas(nas::Event::Registered { .. }) if !self.is_hopeless => self.obstacle = None,
            Report::Session(session) => self.refused_sessions.retain(|&id| id != session.id),
            // Where there is no session at all, its type is not the cause.
            Report::Problem(Problem::NoRoute { .. }) if status.sessions.is_empty() => return None,
            // Nor is it where only the prefix is missing, which the user has been told.
            Report::Problem(Problem::NoRoute { address, .. })
                if address.is_ipv6() && status.sessions.iter().any(advice::lacks_prefix) =>
            {
                return None;
            }
            _ => {}
        }
        let obstacle = advice::obstacle(report, provision)?;
        // A message that anyone could have sent must not end the run of a UE that is registered.
        if self.is_hopeless || (obstacle.weight == Weight::Hearsay && status.guti.is_some()) {
            return Some(obstacle);
        }
        let known = self.obstacle.as_ref().map(|known| known.weight);
        let is_lasting = obstacle.weight == Weight::Settings;
        match obstacle.session {
            Some(id) if is_lasting || obstacle.is_final => {
                if !self.refused_sessions.contains(&id) {
                    self.refused_sessions.push(id);
                }
                self.is_hopeless =
                    self.needs_address && self.refused_sessions.len() >= provision.subscriber.sessions.len();
            }
            Some(_) => {}
            None => self.is_hopeless = obstacle.is_final || (is_lasting && self.needs_address),
        }
        if obstacle.weight == Weight::Silence {
            self.on_setback();
        }
        if known <= Some(obstacle.weight) {
            self.obstacle = Some(obstacle.clone());
        }
        Some(obstacle)
    }

    /// The connection or the attempt to register has ended. Open5GS refuses a slice without protection, which the UE
    /// may not believe, but which this bears out.
    pub fn on_setback(&mut self) {
        let is_borne_out = self
            .obstacle
            .as_ref()
            .is_some_and(|known| known.weight == Weight::Hearsay);
        self.is_hopeless |= is_borne_out && self.needs_address;
    }

    pub fn has_obstacle(&self) -> bool {
        self.obstacle.is_some()
    }

    pub fn has_begun(&self) -> bool {
        self.last_nas_message.is_some()
    }

    pub fn refused_sessions(&self) -> usize {
        self.refused_sessions.len()
    }

    /// `setback` is why the radio link last fell back.
    pub fn why_no_address(&self, setback: Option<&str>) -> String {
        match &self.obstacle {
            Some(obstacle) => obstacle.to_string(),
            None => advice::stalled(self.last_nas_message.as_ref(), setback),
        }
    }
}
