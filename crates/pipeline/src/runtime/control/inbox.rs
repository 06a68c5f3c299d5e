//! Takes what a [`Remote`](crate::Remote) has left for the UE.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::ControlStage;
use crate::runtime::remote::{Inbox, Sdu, UeCommand, has_bearer};
use crate::ue::Ue;

/// The control stage's end of the inbox.
pub(in crate::runtime) struct InboxReader {
    inbox: Arc<Inbox>,
    /// An SDU that RLC had no room for. It goes first in the next slot, so that the order is kept.
    refused: Option<Sdu>,
    dropped_sdus: u64,
}

impl InboxReader {
    pub fn new(inbox: Arc<Inbox>) -> Self {
        Self {
            inbox,
            refused: None,
            dropped_sdus: 0,
        }
    }

    fn next_command(&self) -> Option<UeCommand> {
        // The check spares each symbol the fence of a `pop` that finds nothing.
        if self.inbox.commands.is_empty() {
            None
        } else {
            self.inbox.commands.pop()
        }
    }

    /// Gives RLC the SDUs that it has room for, and tells the remotes which bearers there are.
    pub fn pass_sdus(&mut self, ue: &mut Ue) {
        let Some(queues) = &self.inbox.sdus else { return };
        let data_bearers = ue.data_bearers();
        queues.data_bearers.store(data_bearers, Ordering::Relaxed);
        while let Some(sdu) = self.refused.take().or_else(|| queues.waiting.pop()) {
            if !has_bearer(data_bearers, sdu.lcid) {
                // The bearer was released after the remote had looked.
                self.dropped_sdus += 1;
            } else if !ue.send_sdu(sdu.lcid, &sdu.bytes) {
                self.refused = Some(sdu);
                return;
            }
            let _ = queues.spare.push(sdu.bytes);
        }
    }

    /// Without a cell no slot begins, in which the remotes would learn that the bearers have gone.
    pub fn leave_cell(&mut self) {
        if let Some(queues) = &self.inbox.sdus {
            queues.data_bearers.store(0, Ordering::Relaxed);
        }
    }

    /// Those that lost their bearer, and those that still wait.
    pub fn dropped_sdus(&self) -> u64 {
        let waiting = self.inbox.sdus.as_ref().map_or(0, |queues| queues.waiting.len());
        self.dropped_sdus + waiting as u64 + u64::from(self.refused.is_some())
    }
}

impl ControlStage {
    pub(super) fn obey_commands(&mut self) {
        while let Some(command) = self.ports.inbox.next_command() {
            match command {
                UeCommand::ExplainDcis(count) => self.ue.explain_dcis(count),
                UeCommand::Deregister => self.ue.deregister(),
                UeCommand::Search => {
                    // Without a cell the UE is searching already.
                    if let Some(carrier) = &self.carrier {
                        self.threads.carrier.abandon_cell(carrier.now);
                        self.ue.leave_cell();
                        self.ue.cell_lost("a new search was asked for");
                    }
                }
            }
        }
    }
}
