//! What the stages of one carrier tell each other outside their rings.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};

use ferrue_nr::{SampleTime, Symbol};

use crate::uplink_slots::UplinkSlots;

/// Facts that one stage sets and others read. Each is a single atomic, since a reader needs only its latest value.
pub(crate) struct CarrierState {
    is_cell_known: AtomicBool,
    abandoned_at: AtomicU64,
    uplink_slots: AtomicU64,
    radio_time: AtomicI64,
    sending_until: AtomicI64,
}

impl CarrierState {
    pub fn new() -> Self {
        Self {
            is_cell_known: AtomicBool::new(false),
            abandoned_at: AtomicU64::new(u64::MAX),
            uplink_slots: AtomicU64::new(UplinkSlots::NONE.0),
            radio_time: AtomicI64::new(i64::MIN),
            sending_until: AtomicI64::new(i64::MIN),
        }
    }

    /// The front end has found a cell, or lost it. Nothing that was said of the cell before holds any longer.
    pub fn set_cell_known(&self, is_known: bool) {
        self.is_cell_known.store(is_known, Ordering::Relaxed);
        self.abandoned_at.store(u64::MAX, Ordering::Relaxed);
        self.set_uplink_slots(UplinkSlots::NONE);
    }

    pub fn is_cell_known(&self) -> bool {
        self.is_cell_known.load(Ordering::Relaxed)
    }

    /// The control stage gives up the cell at the end of `symbol`.
    pub fn abandon_cell(&self, symbol: Symbol) {
        self.abandoned_at.store(symbol.0, Ordering::Release);
    }

    /// That symbol, or the last of all while the cell is wanted.
    pub fn abandoned_at(&self) -> Symbol {
        Symbol(self.abandoned_at.load(Ordering::Acquire))
    }

    pub fn set_uplink_slots(&self, slots: UplinkSlots) {
        self.uplink_slots.store(slots.0, Ordering::Relaxed);
    }

    pub fn uplink_slots(&self) -> UplinkSlots {
        UplinkSlots(self.uplink_slots.load(Ordering::Relaxed))
    }

    pub fn set_radio_time(&self, time: SampleTime) {
        self.radio_time.store(time.0, Ordering::Relaxed);
    }

    /// The end of the newest samples from the radio.
    pub fn radio_time(&self) -> SampleTime {
        SampleTime(self.radio_time.load(Ordering::Relaxed))
    }

    pub fn set_sending_until(&self, time: SampleTime) {
        self.sending_until.store(time.0, Ordering::Relaxed);
    }

    /// The end of the last burst on the receiver's own frequency.
    pub fn sending_until(&self) -> SampleTime {
        SampleTime(self.sending_until.load(Ordering::Relaxed))
    }
}
