//! The MAC entity: its state, and what RRC does to it.

mod access;
mod downlink;
mod listening;
mod uplink;

use std::sync::Arc;
use std::time::Duration;

use ferrue_nr::config::Configuration;
use ferrue_nr::{Rnti, RntiKind};
use rand::SeedableRng;
use rand::rngs::SmallRng;

pub(crate) use self::downlink::Addressee;
use super::harq::UplinkHarq;
use super::multiplexer::Multiplexer;
use super::random_access::{DedicatedPreamble, RandomAccess};
use super::scheduling_request::SchedulingRequests;
use crate::action::Action;
use crate::context::Context;
use crate::settings::Mode;
use crate::timer::Timer;

/// The MAC entity of TS 38.321 for one UE.
///
/// It owns the C-RNTI, random access, time alignment, scheduling requests and the uplink HARQ buffers.
/// [`Stack`](crate::Stack) calls it for each slot, DCI, TB and grant, and lends it the logical channels. It speaks to the
/// physical layer by actions and to RRC by indications, both through the [`Context`]. It allocates only for the reason
/// that goes with a change of state.
pub(crate) struct Mac {
    mode: Mode,
    configuration: Arc<Configuration>,
    /// The one source of the UE's random choices, so that a seed repeats a run.
    random: SmallRng,
    /// The SSB's latest RSRP, if the radio is calibrated.
    rsrp_dbm: Option<f32>,
    c_rnti: Option<Rnti>,
    /// Whether RRC is in RRC_CONNECTED, and has not begun to release the connection.
    is_connected: bool,
    /// When the network last addressed the C-RNTI.
    last_addressed: Duration,
    random_access: Option<RandomAccess>,
    /// Whether that procedure was started by a PDCCH order.
    is_pdcch_ordered: bool,
    time_alignment_timer: Timer,
    scheduling_requests: SchedulingRequests,
    multiplexer: Multiplexer,
    harq: UplinkHarq,
}

impl Mac {
    pub fn new(mode: Mode, seed: u64) -> Self {
        Self {
            mode,
            configuration: Arc::default(),
            random: SmallRng::seed_from_u64(seed),
            rsrp_dbm: None,
            c_rnti: None,
            is_connected: false,
            last_addressed: Duration::ZERO,
            random_access: None,
            is_pdcch_ordered: false,
            time_alignment_timer: Timer::default(),
            scheduling_requests: SchedulingRequests::default(),
            multiplexer: Multiplexer::default(),
            harq: UplinkHarq::new(),
        }
    }

    pub fn configuration(&self) -> &Configuration {
        &self.configuration
    }

    /// Puts `configuration` in force, and leaves the earlier one in its place.
    pub fn swap_configuration(&mut self, configuration: &mut Arc<Configuration>) {
        if configuration.mac.power_headroom != self.configuration.mac.power_headroom {
            self.multiplexer.restart_power_headroom();
        }
        std::mem::swap(&mut self.configuration, configuration);
    }

    pub fn set_rsrp(&mut self, rsrp_dbm: f32) {
        self.rsrp_dbm = Some(rsrp_dbm);
    }

    pub fn is_connected(&self) -> bool {
        self.is_connected
    }

    /// Takes a C-RNTI that was given out of band. Without random access there is no timing advance to go with it.
    pub fn assume_connection(&mut self, context: &mut Context, c_rnti: Rnti) {
        self.set_c_rnti(context, c_rnti);
        self.apply_timing_advance(context, Action::SetTimingAdvance(0));
    }

    pub fn enter_connected(&mut self, context: &Context) {
        self.is_connected = true;
        // The dedicated configuration has brought its own timeAlignmentTimer.
        self.restart_time_alignment_timer(context);
    }

    /// TS 38.331 5.3.5.5.2, within the cell: the uplink stops until random access has aligned it again.
    pub fn synchronise(&mut self, context: &mut Context, c_rnti: Option<Rnti>, preamble: Option<DedicatedPreamble>) {
        if let Some(c_rnti) = c_rnti {
            self.set_c_rnti(context, c_rnti);
        }
        if self.mode.transmits() {
            self.harq.flush_all();
            self.time_alignment_timer.stop();
            context.push(Action::StopUplink);
            self.access_with_c_rnti(context, "the gNB sent reconfigurationWithSync", preamble);
        }
    }

    pub fn begin_release(&mut self) {
        self.is_connected = false;
    }

    /// TS 38.321 5.12. The C-RNTI goes too, since every reset here ends the connection.
    pub fn reset(&mut self, context: &mut Context) {
        self.stop_random_access(context);
        self.scheduling_requests.cancel(context);
        if self.c_rnti.take().is_some() {
            context.push(Action::Watch(RntiKind::C, None));
            context.push(Action::StopUplink);
        }
        self.is_connected = false;
        self.last_addressed = Duration::ZERO;
        self.is_pdcch_ordered = false;
        self.time_alignment_timer.stop();
        self.multiplexer = Multiplexer::default();
        self.harq.flush_all();
    }

    /// Resets, and forgets what was known of the cell.
    pub fn leave_cell(&mut self, context: &mut Context) {
        self.reset(context);
        self.configuration = Arc::default();
        self.rsrp_dbm = None;
    }

    fn set_c_rnti(&mut self, context: &mut Context, c_rnti: Rnti) {
        if self.c_rnti != Some(c_rnti) {
            self.c_rnti = Some(c_rnti);
            context.push(Action::Watch(RntiKind::C, Some(c_rnti)));
        }
    }
}
