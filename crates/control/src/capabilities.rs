//! The limits of the UE (TS 38.306). Beyond these it has every capability that its configuration needs.

/// What the procedures need to know of the UE itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Capabilities {
    /// A half-duplex RedCap UE in paired spectrum.
    pub half_duplex: bool,
    /// Unicast PDSCHs that it can receive in a slot.
    pub pdsch_per_slot: u8,
    /// `timeDurationForQCL` in symbols; 0 if not applicable.
    pub time_duration_for_qcl: u16,
    /// `beamSwitchTiming` in symbols; 0 if not applicable.
    pub beam_switch_timing: u16,
    /// `maxDurationDMRS-Bundling` in slots.
    pub max_bundling_slots: u16,
    /// `dmrs-BundlingNonBackToBackTX`.
    pub bundling_with_gaps: bool,
    /// `simultaneousRxTxInterBandCA`.
    pub simultaneous_rx_tx: bool,
    /// `SRS-SwitchingTimeNR` in microseconds: the retuning before and after an SRS on a carrier without a PUSCH.
    pub srs_switching_us: u16,
}

impl Default for Capabilities {
    fn default() -> Self {
        Self {
            half_duplex: false,
            pdsch_per_slot: 7,
            time_duration_for_qcl: 0,
            beam_switch_timing: 0,
            max_bundling_slots: 32,
            bundling_with_gaps: false,
            simultaneous_rx_tx: true,
            srs_switching_us: 0,
        }
    }
}
