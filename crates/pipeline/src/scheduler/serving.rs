//! What the control stage knows of the cell that it is on.

use std::time::Instant;

use arrayvec::ArrayVec;
use ferrue_control::{Controller, Reception};
use ferrue_nr::{Slot, Symbol, SymbolSet};
use ferrue_phy::Grid;
use ferrue_phy::ofdm::{Tc, Tuning};
use ferrue_phy::sync::Quality;

use crate::front_end::Found;
use crate::transmit::Carrier;
use crate::{Layout, When};

/// The path loss that is assumed while the receiver is not calibrated.
pub(super) const NOMINAL_PATH_LOSS_DB: f32 = 60.0;

pub(super) struct Serving {
    pub found: Found,
    /// Absent while the cell's grid is unknown, and once the stack has given the cell up.
    pub controller: Option<Box<Controller>>,
    pub is_tdd: bool,
    /// Whether configured grants have a `configuredGrantConfigIndexMAC`.
    pub numbers_configured_grants: bool,
    pub ssb_period_ms: u16,
    pub nominal_rsrp_dbm: f32,
    pub quality: Quality,
    pub missed_frames: u16,

    pub slot: Option<Slot>,
    /// The newest symbol, its tuning, and when its last sample came from the radio.
    pub now: Symbol,
    pub tuning: Tuning,
    pub arrived: Instant,
    pub grid: Grid,
    /// The symbols of the slot that are in the grid, and those after which the PDCCH has been searched.
    pub received: SymbolSet,
    pub searched: SymbolSet,
    /// The occasions of the slot whose last symbol is still to come.
    pub waiting: ArrayVec<Reception, 16>,
    /// The slot of the HARQ-ACK of the block that the stack was last given.
    pub ack_slot: Option<Slot>,
    /// What the user has been told of the configuration.
    pub warnings: Vec<String>,
    pub layout: Option<Layout>,

    /// Absent until the cell has described its uplink.
    pub carrier: Option<Carrier>,
    /// The transmit stage has been told of the symbols before this one.
    pub horizon: Option<Symbol>,
    /// The slot in which the uplink started, and the controller's count of what it has dropped as late.
    pub started: Slot,
    pub late: u64,
    /// N_TA,offset with a satellite cell's common advance, and N_TA.
    pub advance_offset: Tc,
    pub advance: Tc,
    /// Changes to N_TA, and the slots from which they hold.
    pub adjustments: ArrayVec<(Slot, Tc), 8>,
}

impl Serving {
    pub fn new(found: &Found, mut grid: Grid) -> Self {
        grid.reshape(found.numerology, found.width);
        Self {
            found: *found,
            controller: None,
            is_tdd: false,
            numbers_configured_grants: false,
            ssb_period_ms: 160,
            nominal_rsrp_dbm: -NOMINAL_PATH_LOSS_DB,
            quality: found.cell.quality,
            missed_frames: 0,
            slot: None,
            now: found.first,
            tuning: found.cell.tuning,
            arrived: Instant::now(),
            grid,
            received: SymbolSet::NONE,
            searched: SymbolSet::NONE,
            waiting: ArrayVec::new(),
            ack_slot: None,
            warnings: Vec::new(),
            layout: None,
            carrier: None,
            horizon: None,
            started: found.first.slot(),
            late: 0,
            advance_offset: Tc(0),
            advance: Tc(0),
            adjustments: ArrayVec::new(),
        }
    }

    pub fn when(&self, slot: Slot) -> When {
        When::new(self.found.numerology, slot, self.found.first.slot())
    }

    /// The downlink's point A on the scale of the tuning.
    pub fn point_a_hz(&self) -> Option<f64> {
        Some(self.found.cell.centre_hz + self.controller.as_ref()?.point_a_hz())
    }

    /// Puts point A where the controller has it.
    pub fn align_grid(&mut self) {
        let Some(point_a_hz) = self.point_a_hz() else { return };
        let from_centre = ((point_a_hz - self.found.centre_hz) / self.found.numerology.hz()).round() as isize;
        let point_a = (self.found.width / 2) as isize + from_centre;
        if point_a != self.grid.point_a() {
            self.grid.set_point_a(point_a);
            self.waiting.clear();
        }
    }
}
