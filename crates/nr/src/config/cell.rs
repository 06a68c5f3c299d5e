//! A serving cell: what is common to its UEs, and what is dedicated to one.

use serde_json::Value;

use super::reader::{Field, Reader};
use super::*;
use crate::Numerology;

sequences! {
    /// `ServingCellConfigCommon` and `ServingCellConfigCommonSIB`.
    pub struct ServingCellConfigCommon inline ["ntn-Config", "ta-Info", "channelAccessMode", "dynamic", "semiStatic"] {
        /// Not in SIB1.
        "physCellId" => pci: Option<u16>,
        "downlinkConfigCommon" => downlink: DownlinkConfigCommon,
        "uplinkConfigCommon" => uplink: UplinkConfigCommon,
        "supplementaryUplinkConfig" | "supplementaryUplink" => supplementary_uplink: Option<UplinkConfigCommon>,
        /// In Tc. If absent, TS 38.133 7.1.2 gives it.
        "n-TimingAdvanceOffset" => timing_advance_offset: Option<u32>,
        "ssb-PositionsInBurst" => ssb_positions: SsbPositions,
        "ssb-periodicityServingCell" | "ssb-PeriodicityServingCell" => ssb_period_ms: u16 = 5,
        /// Not in SIB1.
        "ssbSubcarrierSpacing" => ssb_numerology: Option<Numerology>,
        /// 2 or 3. Not in SIB1: the MIB has it.
        "dmrs-TypeA-Position" => dmrs_type_a_position: Option<u8>,
        "rateMatchPatternToAddModList" => rate_match_patterns: Vec<RateMatchPattern>,
        "tdd-UL-DL-ConfigurationCommon" => tdd: Option<TddConfigCommon>,
        "ss-PBCH-BlockPower" => ssb_power_dbm: i8,
        /// Whether the cell is in shared spectrum.
        "channelAccessMode" => shared_spectrum: bool,
        /// That of semi-static channel occupancy.
        "period" => occupancy_period_ms: Option<f32>,
        "channelAccessMode2" => shared_spectrum_fr2: bool,
        /// In slots of 15 kHz.
        "cellSpecificKoffset" => koffset: Option<u16>,
        /// In slots of 15 kHz.
        "kmac" => kmac: u16,
        /// The part of the timing advance that all UEs of a satellite cell share, in units of 4.072 ns.
        "ta-Common" => common_advance: u32,
    }

    /// `DownlinkConfigCommon` and `DownlinkConfigCommonSIB`.
    pub struct DownlinkConfigCommon inline ["frequencyInfoDL"] {
        "frequencyBandList" => bands: Vec<BandNumber>,
        /// An ARFCN. Not in SIB1.
        "absoluteFrequencySSB" => ssb_arfcn: Option<u32>,
        /// An ARFCN. Not in SIB1.
        "absoluteFrequencyPointA" => point_a_arfcn: Option<u32>,
        /// In resource blocks of 15 kHz, or of 60 kHz in FR2. Only in SIB1.
        "offsetToPointA" => offset_to_point_a: Option<u16>,
        "scs-SpecificCarrierList" => carriers: Vec<Carrier> = vec![Carrier::default()],
        "initialDownlinkBWP" => initial_bwp: BwpDownlinkCommon,
    }

    /// `UplinkConfigCommon` and `UplinkConfigCommonSIB`.
    pub struct UplinkConfigCommon inline ["frequencyInfoUL"] {
        "frequencyBandList" => bands: Vec<BandNumber>,
        /// An ARFCN. Absent in unpaired spectrum.
        "absoluteFrequencyPointA" => point_a_arfcn: Option<u32>,
        "scs-SpecificCarrierList" => carriers: Vec<Carrier> = vec![Carrier::default()],
        "p-Max" => p_max_dbm: Option<i8>,
        "frequencyShift7p5khz" => shift_7p5_khz: bool,
        "initialUplinkBWP" => initial_bwp: BwpUplinkCommon,
        "timeAlignmentTimerCommon" => time_alignment_timer_ms: u32 = u32::MAX,
    }

    /// `SCS-SpecificCarrier`.
    pub struct Carrier {
        "offsetToCarrier" => offset: u16,
        "subcarrierSpacing" => numerology: Numerology = Numerology::KHZ_30,
        "carrierBandwidth" => rbs: u16 = 51,
    }

    /// `ServingCellConfig`.
    pub struct ServingCellConfig inline ["tdd-UL-DL-ConfigurationDedicated", "mimoParam", "pdcch-ServingCellConfig"] {
        "slotSpecificConfigurationsToAddModList" => tdd_slots: Vec<TddSlotConfig>,
        "initialDownlinkBWP" => initial_bwp: Option<BwpDownlinkDedicated>,
        "downlinkBWP-ToAddModList" => bwps: Vec<BwpDownlink>,
        "firstActiveDownlinkBWP-Id" => first_active_bwp: Option<u8>,
        "bwp-InactivityTimer" => bwp_inactivity_timer_ms: Option<u32>,
        "defaultDownlinkBWP-Id" => default_bwp: u8,
        "uplinkConfig" => uplink: UplinkConfig,
        "supplementaryUplink" => supplementary_uplink: Option<UplinkConfig>,
        "pdsch-ServingCellConfig" => pdsch: PdschServingCellConfig,
        "csi-MeasConfig" => csi: Option<CsiMeasConfig>,
        "crossCarrierSchedulingConfig" => cross_carrier: Option<CrossCarrierSchedulingConfig>,
        "rateMatchPatternToAddModList" => rate_match_patterns: Vec<RateMatchPattern>,
        "downlinkChannelBW-PerSCS-List" => carriers: Vec<Carrier>,
        "ca-SlotOffset" => ca_slot_offset: Option<CaSlotOffset>,
        "directionalCollisionHandling" => directional_collision_handling: bool,
        "intraCellGuardBandsDL-List" => downlink_guard_bands: Vec<GuardBands>,
        "intraCellGuardBandsUL-List" => uplink_guard_bands: Vec<GuardBands>,
        "enableTwoDefaultTCI-States" => two_default_tci_states: bool,
        "enableDefaultTCI-StatePerCoresetPoolIndex" => default_tci_state_per_pool: bool,
        "enableBeamSwitchTiming" => beam_switch_timing: bool,
        "unifiedTCI-StateType" => unified_tci: Option<UnifiedTciType>,
        "sfnSchemePDCCH" => sfn_scheme_pdcch: Option<SfnScheme>,
        "sfnSchemePDSCH" => sfn_scheme_pdsch: Option<SfnScheme>,
        "timeDomainHARQ-BundlingType1" => time_domain_harq_bundling: bool,
        "nrofHARQ-BundlingGroups" => harq_bundling_groups: Option<u8>,
        "semiStaticChannelAccessConfigUE" => own_occupancy: Option<UeOccupancy>,
    }

    /// `SemiStaticChannelAccessConfigUE`.
    pub struct UeOccupancy {
        "periodUE" => period_ms: f32 = 1.0,
        /// In symbols of the cell's smallest spacing, from the start of an even frame.
        "offsetUE" => offset: u16,
    }

    /// `UplinkConfig`.
    pub struct UplinkConfig {
        "initialUplinkBWP" => initial_bwp: Option<BwpUplinkDedicated>,
        "uplinkBWP-ToAddModList" => bwps: Vec<BwpUplink>,
        "firstActiveUplinkBWP-Id" => first_active_bwp: Option<u8>,
        "pusch-ServingCellConfig" => pusch: PuschServingCellConfig,
        "uplinkChannelBW-PerSCS-List" => carriers: Vec<Carrier>,
        "powerBoostPi2BPSK" => power_boost_pi2_bpsk: bool,
        "enableDefaultBeamPL-ForPUSCH0-0" => default_beam_for_pusch_0_0: bool,
        "enableDefaultBeamPL-ForPUCCH" => default_beam_for_pucch: bool,
        "enableDefaultBeamPL-ForSRS" => default_beam_for_srs: bool,
    }

    /// `CrossCarrierSchedulingConfig`.
    pub struct CrossCarrierSchedulingConfig inline ["schedulingCellInfo", "own", "other", "carrierIndicatorSize"] {
        "cif-Presence" => cif_presence: bool,
        /// Absent if the cell schedules itself.
        "schedulingCellId" => scheduling_cell: Option<u8>,
        "cif-InSchedulingCell" => cif: u8,
        "carrierIndicatorSizeDCI-1-2" => indicator_bits_1_2: u8,
        "carrierIndicatorSizeDCI-0-2" => indicator_bits_0_2: u8,
        "enableDefaultBeamForCCS" => default_beam: bool,
    }

    /// `IntraCellGuardBandsPerSCS`.
    pub struct GuardBands {
        "guardBandSCS" => numerology: Numerology = Numerology::KHZ_30,
        "intraCellGuardBands" => bands: Vec<GuardBand>,
    }

    /// `GuardBand`.
    pub struct GuardBand {
        /// From the start of the carrier.
        "startCRB" => start: u16,
        "nrofCRBs" => rbs: u16,
    }
}

/// `FreqBandIndicatorNR`, alone or within an `NR-MultiBandInfo`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BandNumber(pub u16);

impl Field for BandNumber {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        let number = if value.is_object() {
            value.get("freqBandIndicatorNR")
        } else {
            Some(value)
        };
        if let Some(number) = number {
            self.0.read(number, reader);
        }
    }
}

/// `ca-SlotOffset`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CaSlotOffset {
    /// The numerology in which it counts.
    pub numerology: Numerology,
    /// The offset.
    pub slots: i8,
}

impl Field for CaSlotOffset {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        let (numerology, slots) = values::numbered_choice(value, reader);
        *self = Self { numerology, slots };
    }
}
