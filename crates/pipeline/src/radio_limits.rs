//! What the UE may declare on this radio.

use ferrue_radio::Description;
use ferrue_stack::internal::RadioLimits;

use crate::Settings;
use crate::downlink::capacity::Capacity;

pub(crate) fn of(_settings: &Settings, _radio: &Description, _capacity: Capacity) -> RadioLimits {
    RadioLimits::default()
}
