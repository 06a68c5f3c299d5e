//! Weighs the obstacles of a run: which one explains the lack of an address, and whether waiting is of any use.

use ferrue_pipeline::{Layer, Message, Report, nas};

use super::advice::{self, Obstacle, Weight};
use crate::subscriber::Provision;

/// It follows each report of a UE with a subscriber.
#[derive(Default)]
pub(super) struct Prospects {
    /// The weightiest obstacle since the UE last got further, and the latest among equals.
    obstacle: Option<Obstacle>,
    /// The sessions that cannot be had as they are asked for.
    refused_sessions: Vec<u8>,
    last_nas_message: Option<Message>,
    pub is_hopeless: bool,
}

impl Prospects {
    /// Gives the obstacle that the report is, if it is one. A run that `needs_address` does not wait for the user to
    /// change the network's settings, while any other goes on for as long as the UE tries.
    pub fn on_report(&mut self, report: &Report, provision: &Provision, needs_address: bool) -> Option<Obstacle> {
        match report {
            Report::Message(message) if message.layer == Layer::Nas => self.last_nas_message = Some(message.clone()),
            Report::Nas(nas::Event::Registered { .. }) if !self.is_hopeless => self.obstacle = None,
            Report::Session(session) => self.refused_sessions.retain(|&id| id != session.id),
            _ => {}
        }
        let obstacle = advice::obstacle(report, provision)?;
        if self.is_hopeless {
            return Some(obstacle);
        }
        let known = self.obstacle.as_ref().map(|known| known.weight);
        // Open5GS refuses a slice without protection. The UE may not believe that, but the attempt has then failed too.
        let is_confirmed = known == Some(Weight::Hearsay) && obstacle.weight == Weight::Silence;
        let is_lasting = obstacle.weight == Weight::Settings || is_confirmed;
        match obstacle.session {
            Some(id) if is_lasting || obstacle.is_final => {
                if !self.refused_sessions.contains(&id) {
                    self.refused_sessions.push(id);
                }
                self.is_hopeless = needs_address && self.refused_sessions.len() >= provision.subscriber.sessions.len();
            }
            Some(_) => {}
            None => self.is_hopeless = obstacle.is_final || (is_lasting && needs_address),
        }
        if known <= Some(obstacle.weight) {
            self.obstacle = Some(obstacle.clone());
        }
        Some(obstacle)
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
