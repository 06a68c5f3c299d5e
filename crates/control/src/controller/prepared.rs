//! A change of configuration in two steps: a slow one that any thread can take, and a quick one that puts it in force.

use std::mem::swap;

use ferrue_nr::config::Configuration;
use ferrue_nr::{Mib, SsbPlacement};

use super::Controller;
use crate::Capabilities;
use crate::cell::{ConfigError, DetectedSsb, ServingCell};
use crate::dci::Formats;

/// All that follows from a configuration alone, ready to be put in force.
///
/// A thread without a deadline calls [`Self::new`] and sends the value to the thread that owns the [`Controller`]. That
/// one calls [`Self::swap_into`] once, and sends the value back to be dropped.
pub struct Prepared {
    /// Before the swap, a controller that has only been given the configuration. After it, what was replaced.
    controller: Controller,
}

impl Prepared {
    /// Works out `config` for a controller that [`Controller::new`] made from the same first three arguments.
    pub fn new(
        ssb: &SsbPlacement,
        mib: &Mib,
        capabilities: Capabilities,
        config: &Configuration,
    ) -> Result<Self, ConfigError> {
        let detected = DetectedSsb {
            ssb: *ssb,
            mib: Some(*mib),
        };
        Self::of(detected, config, capabilities)
    }

    pub(super) fn of(
        detected: DetectedSsb,
        config: &Configuration,
        capabilities: Capabilities,
    ) -> Result<Self, ConfigError> {
        Controller::of(detected, config, capabilities).map(|controller| Self { controller })
    }

    /// A controller that has just been given the configuration, and is on its first active BWPs.
    ///
    /// Its answers mean nothing after [`Self::swap_into`].
    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    /// Puts the configuration in force in `controller`, as [`Controller::configure`] does.
    ///
    /// It neither allocates nor frees: what is replaced stays in `self`, which is then good only for dropping.
    pub fn swap_into(&mut self, controller: &mut Controller) {
        let new = &mut self.controller;

        // The DCI formats depend on the active BWPs, which may carry over and so differ from the first active ones.
        let active_bwps = |cell: &ServingCell| (cell.active, cell.supplementary.as_ref().map(|sul| sul.active));
        let prepared_for = active_bwps(&new.cell);
        new.cell.carry_over(&controller.cell);
        if active_bwps(&new.cell) != prepared_for {
            new.formats = Formats::new(&new.cell, &new.cell);
        }

        for scell in &mut new.scells {
            let mut earlier = controller.scells.iter_mut();
            if let Some(earlier) = earlier.find(|earlier| earlier.cell.index == scell.cell.index) {
                scell.carry_over(earlier);
            }
        }
        swap(&mut controller.scells, &mut new.scells);

        match (&mut controller.sul, &mut new.sul, &new.cell.supplementary) {
            (Some(uplink), Some(prepared), Some(carrier)) => uplink.take_configuration(prepared, carrier),
            // The supplementary uplink is added, removed or absent, so it has no state to keep.
            (uplink, prepared, _) => swap(uplink, prepared),
        }

        controller.downlink.carry_over(&new.cell, &controller.cell);
        controller.uplink.take_configuration(&mut new.uplink, &new.cell);
        swap(&mut controller.cell, &mut new.cell);
        swap(&mut controller.formats, &mut new.formats);
        controller.last_activity = None;
    }
}
