//! Where the SDUs of data radio bearers come from and go to.

use std::time::Duration;

use crate::rlc::bearers::Bearers;
use crate::traffic::{Counts, Load, Sink, Source};

/// Takes an SDU with its logical channel.
pub(crate) type SduHandler = Box<dyn FnMut(u8, &[u8]) + Send>;

/// The user of the data radio bearers: the test traffic, until the owner sets a handler of its own.
pub(crate) struct UserPlane {
    source: Source,
    sink: Sink,
    handler: Option<SduHandler>,
}

impl UserPlane {
    pub fn new(load: &Load) -> Self {
        Self {
            source: Source::new(load),
            sink: Sink::default(),
            handler: None,
        }
    }

    pub fn set_handler(&mut self, handler: SduHandler) {
        self.handler = Some(handler);
    }

    /// A new connection has begun, in which the gNB numbers its test packets anew.
    pub fn restart(&mut self) {
        self.sink.restart();
    }

    /// Queues the test packets that are due on the first data radio bearer.
    pub fn feed(&mut self, now: Duration, bearers: &mut Bearers) {
        if self.handler.is_none()
            && let Some(bearer) = bearers.find(|config| config.drb.is_some())
        {
            self.source.feed(now, &mut bearer.rlc);
        }
    }

    pub fn receive(&mut self, lcid: u8, sdu: &[u8]) {
        match &mut self.handler {
            Some(handler) => handler(lcid, sdu),
            None => self.sink.receive(sdu),
        }
    }

    pub fn packets_sent(&self) -> u64 {
        self.source.sent()
    }

    pub fn packets_received(&self) -> Counts {
        self.sink.counts()
    }
}
