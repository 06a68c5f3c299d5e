//! A new configuration in two steps: the slow one on RRC's thread, and the swap between two symbols.

use std::mem::take;
use std::sync::Arc;

use ferrue_control::internal::Prepared;
use ferrue_control::{Capabilities, Controller};
use ferrue_nr::config::Configuration;
use ferrue_nr::{Mib, Numerology, SsbPlacement, SymbolSet};

use super::Ue;
use crate::event::EventSink;
use crate::uplink_slots::UplinkSlots;
use crate::{CarrierInfo, Event};

/// TS 38.331 `maxNrofBWPs`: the highest `BWP-Id`.
const MAX_BWP_ID: u8 = 4;

/// All that follows from a configuration, worked out ahead so that [`Ue::configure`] has only to move it into place.
pub(crate) struct PreparedConfiguration {
    pub configuration: Arc<Configuration>,
    pub uplink_slots: UplinkSlots,
    /// Absent if the configuration cannot be used.
    procedures: Option<Prepared>,
    /// What the user is to be told of it.
    notices: Vec<String>,
    carrier_info: Option<CarrierInfo>,
}

/// Prepares the configurations of one cell. It belongs to RRC's thread, and is made anew when a cell is found.
pub(crate) struct Preparer {
    ssb: SsbPlacement,
    mib: Mib,
    /// The numerology that the front end demodulates.
    numerology: Numerology,
    capabilities: Capabilities,
    /// Those of the configuration before, which the user has been told of.
    warnings: Vec<String>,
}

impl Preparer {
    pub fn new(ssb: SsbPlacement, mib: Mib, numerology: Numerology, capabilities: Capabilities) -> Self {
        Self {
            ssb,
            mib,
            numerology,
            capabilities,
            warnings: Vec::new(),
        }
    }

    pub fn prepare(&mut self, configuration: &Arc<Configuration>) -> PreparedConfiguration {
        let mut prepared = PreparedConfiguration {
            configuration: configuration.clone(),
            uplink_slots: UplinkSlots::NONE,
            procedures: None,
            notices: Vec::new(),
            carrier_info: None,
        };
        match Prepared::new(&self.ssb, &self.mib, self.capabilities, configuration) {
            Ok(procedures) => {
                let controller = procedures.controller();
                // In paired spectrum every slot has an uplink, and a downlink too.
                if configuration.common.tdd.is_some() {
                    prepared.uplink_slots =
                        UplinkSlots::from_fn(|slot| controller.directions(slot).1 == SymbolSet::ALL);
                }
                prepared.notices = self.notices(controller);
                prepared.carrier_info = CarrierInfo::relative_to_ssb(controller, configuration);
                prepared.procedures = Some(procedures);
            }
            Err(error) => prepared
                .notices
                .push(format!("the cell's configuration cannot be used: {error}")),
        }
        prepared
    }

    fn notices(&mut self, controller: &Controller) -> Vec<String> {
        let mut notices = Vec::new();
        let configured = [controller.numerology(), controller.uplink_numerology()];
        if let Some(other) = configured.into_iter().find(|&other| other != self.numerology) {
            notices.push(format!(
                "a bandwidth part has {} kHz where the cell's common spacing is {} kHz: mixed spacings are not supported",
                other.khz(),
                self.numerology.khz()
            ));
        }
        let warnings = controller.warnings();
        for warning in warnings.iter().filter(|warning| !self.warnings.contains(warning)) {
            notices.push(format!("the configuration is not expected: {warning}"));
        }
        self.warnings = warnings;
        notices
    }
}

impl Ue {
    /// Puts a configuration in force, and leaves in `prepared` what that has replaced. `false` means that nothing has
    /// changed, because it cannot be used.
    pub fn configure(&mut self, prepared: &mut PreparedConfiguration, events: &mut impl EventSink) -> bool {
        let Some(controller) = &mut self.controller else {
            return false;
        };
        for notice in &mut prepared.notices {
            events.report(Event::Notice(take(notice)));
        }
        let Some(procedures) = &mut prepared.procedures else {
            return false;
        };
        procedures.swap_into(controller);

        let cell = &mut self.cell;
        if let Some(info) = &mut prepared.carrier_info {
            info.centre_hz += cell.ssb_frequency_hz;
            // SIB1 describes the carrier, and a reconfiguration leaves it as it is.
            if cell.carrier_info.as_ref() != Some(info) {
                events.report(Event::Carrier(info.clone()));
                std::mem::swap(&mut cell.carrier_info, &mut prepared.carrier_info);
            }
        }
        let configuration = &prepared.configuration;
        cell.is_tdd = configuration.common.tdd.is_some();
        cell.numbers_configured_grants = numbers_configured_grants(configuration);
        cell.link.configure(&configuration.common);
        cell.timing_advance.configure(&configuration.common);
        self.relist_candidates();
        self.give_ssb_to_controller();
        true
    }
}

fn numbers_configured_grants(configuration: &Configuration) -> bool {
    let dedicated_bwps = (0..=MAX_BWP_ID).filter_map(|id| configuration.uplink_bwp(id)?.1);
    dedicated_bwps
        .flat_map(|bwp| &bwp.configured_grants)
        .any(|grant| grant.mac_index.is_some())
}
