//! What the radio and the settings allow the UE, for the capabilities that it tells the gNB.

use ferrue_radio::Description;
use ferrue_stack::internal::RadioLimits;

use crate::Settings;
use crate::downlink::capacity::Capacity;
use crate::rates::USABLE;

/// The limits of a UE whose receiver was made with this capacity.
pub(crate) fn of(settings: &Settings, radio: &Description, capacity: Capacity) -> RadioLimits {
    let capabilities = &settings.capabilities;
    let mut limits = RadioLimits::default();
    limits.receive_antennas = capacity.antennas;
    limits.transmit_antennas = radio.tx_channels;
    limits.usable_width_hz = USABLE * radio.rate_hz;
    limits.pdschs_per_slot = capabilities.pdsch_per_slot;
    limits.max_bundling_slots = capabilities.max_bundling_slots;
    limits.bundles_across_gaps = capabilities.bundling_with_gaps;
    limits.is_half_duplex = capabilities.half_duplex;
    limits
}
