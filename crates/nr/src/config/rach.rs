//! Random access, in four steps and in two.

use serde_json::Value;

use super::reader::{Field, Reader};
use super::*;
use crate::Numerology;

sequences! {
    /// `RACH-ConfigCommon` with its `RACH-ConfigGeneric`.
    pub struct RachConfigCommon inline ["rach-ConfigGeneric"] {
        "prach-ConfigurationIndex" => configuration_index: u16 = 159,
        "msg1-FDM" => fdm: u8 = 1,
        "msg1-FrequencyStart" => frequency_start: u16,
        "zeroCorrelationZoneConfig" => zero_correlation_zone: u8,
        "preambleReceivedTargetPower" => target_power_dbm: i16 = -100,
        "preambleTransMax" => max_transmissions: u8 = 10,
        "powerRampingStep" => ramping_step_db: u8 = 2,
        "ra-ResponseWindow" => response_window_slots: u16 = 20,
        "totalNumberOfRA-Preambles" => total_preambles: u8 = 64,
        "ssb-perRACH-OccasionAndCB-PreamblesPerSSB" => ssb_mapping: SsbPerOccasion,
        "groupBconfigured" => group_b: Option<PreambleGroupB>,
        "ra-ContentionResolutionTimer" => contention_resolution_ms: u32 = 64,
        "rsrp-ThresholdSSB" => rsrp_threshold_ssb: Option<u8>,
        "prach-RootSequenceIndex" => root_sequence: RootSequence,
        "msg1-SubcarrierSpacing" => numerology: Option<Numerology>,
        "restrictedSetConfig" => restricted_set: RestrictedSetConfig,
        "msg3-transformPrecoder" => msg3_transform_precoder: bool,
        "featureCombinationPreamblesList" => partitions: Vec<FeaturePreambles>,
    }

    /// `groupBconfigured` and `GroupB-ConfiguredTwoStepRA`.
    pub struct PreambleGroupB {
        "ra-Msg3SizeGroupA" | "ra-MsgA-SizeGroupA" | "ra-SizeGroupA" => group_a_bits: u16 = 56,
        "messagePowerOffsetGroupB" => power_offset_db: f32,
        "numberOfRA-PreamblesGroupA" => group_a_preambles: u8 = 64,
    }

    /// `FeatureCombinationPreambles`.
    pub struct FeaturePreambles inline ["featureCombination"] {
        "redCap" => red_cap: bool,
        "smallData" => small_data: bool,
        "nsag" => slice_groups: Vec<Bits>,
        "msg3-Repetitions" => msg3_repetitions: bool,
        "startPreambleForThisPartition" => first_preamble: u8,
        "numberOfPreamblesPerSSB-ForThisPartition" => preambles_per_ssb: u8 = 1,
        "rsrp-ThresholdSSB" => rsrp_threshold_ssb: Option<u8>,
        "deltaPreamble" => delta_preamble: Option<i8>,
    }

    /// `CFRA`, on the occasions of contention-based access.
    pub struct Cfra inline ["resources", "ssb"] {
        "ssb-ResourceList" => preambles: Vec<CfraSsbResource>,
        "ra-ssb-OccasionMaskIndex" => occasion_mask: u8,
    }

    /// `CFRA-SSB-Resource`.
    pub struct CfraSsbResource {
        "ssb" => ssb: u8,
        "ra-PreambleIndex" => preamble: u8,
    }

    /// `MsgA-ConfigCommon`. A field that is absent has the value of four-step random access, whose PRACH occasions are
    /// then shared.
    pub struct MsgAConfigCommon inline [
        "rach-ConfigCommonTwoStepRA", "rach-ConfigGenericTwoStepRA", "msgA-PUSCH-Config",
    ] {
        "msgA-PRACH-ConfigurationIndex" => configuration_index: Option<u16>,
        "msgA-RO-FDM" => fdm: Option<u8>,
        "msgA-RO-FrequencyStart" => frequency_start: Option<u16>,
        "msgA-ZeroCorrelationZoneConfig" => zero_correlation_zone: Option<u8>,
        "msgA-PreamblePowerRampingStep" => ramping_step_db: Option<u8>,
        "msgA-PreambleReceivedTargetPower" => target_power_dbm: Option<i16>,
        "msgB-ResponseWindow" => response_window_slots: u16 = 20,
        "preambleTransMax" => max_transmissions: Option<u8>,
        "msgA-TotalNumberOfRA-Preambles" => total_preambles: Option<u8>,
        "msgA-SSB-PerRACH-OccasionAndCB-PreamblesPerSSB" => ssb_mapping: Option<SsbPerOccasion>,
        "msgA-CB-PreamblesPerSSB-PerSharedRO" => shared_preambles_per_ssb: Option<u8>,
        "groupB-ConfiguredTwoStepRA" => group_b: Option<PreambleGroupB>,
        "msgA-PRACH-RootSequenceIndex" => root_sequence: Option<RootSequence>,
        /// After this many transmissions of MsgA, the UE turns to four-step random access.
        "msgA-TransMax" => max_msg_a_transmissions: Option<u8>,
        "msgA-RSRP-Threshold" => rsrp_threshold: Option<u8>,
        "msgA-RSRP-ThresholdSSB" => rsrp_threshold_ssb: Option<u8>,
        "msgA-SubcarrierSpacing" => numerology: Option<Numerology>,
        "msgA-RestrictedSetConfig" => restricted_set: Option<RestrictedSetConfig>,
        "ra-ContentionResolutionTimer" => contention_resolution_ms: Option<u32>,
        "msgA-PUSCH-ResourceGroupA" => pusch_group_a: Option<MsgAPuschResource>,
        "msgA-PUSCH-ResourceGroupB" => pusch_group_b: Option<MsgAPuschResource>,
        "msgA-TransformPrecoder" => transform_precoder: Option<bool>,
        "msgA-DataScramblingIndex" => scrambling_id: Option<u16>,
        "msgA-DeltaPreamble" => delta_preamble: Option<i8>,
    }

    /// `MsgA-PUSCH-Resource`.
    pub struct MsgAPuschResource inline ["msgA-DMRS-Config"] {
        "msgA-MCS" => mcs: u8,
        "nrofSlotsMsgA-PUSCH" => slots: u8 = 1,
        "nrofMsgA-PO-PerSlot" => occasions_per_slot: u8 = 1,
        "msgA-PUSCH-TimeDomainOffset" => time_offset: u8 = 1,
        /// A row, counted from 1.
        "msgA-PUSCH-TimeDomainAllocation" => time_allocation: Option<u8>,
        "startSymbolAndLengthMsgA-PO" => sliv: Option<u8>,
        "mappingTypeMsgA-PUSCH" => mapping: MappingType,
        "guardPeriodMsgA-PUSCH" => guard_symbols: u8,
        "guardBandMsgA-PUSCH" => guard_prbs: u8,
        "frequencyStartMsgA-PUSCH" => frequency_start: u16,
        "nrofPRBs-PerMsgA-PO" => prbs: u8 = 1,
        "nrofMsgA-PO-FDM" => fdm: u8 = 1,
        "msgA-IntraSlotFrequencyHopping" => intra_slot_hopping: bool,
        "msgA-HoppingBits" => hopping_bits: Bits,
        "msgA-DMRS-AdditionalPosition" => dmrs_additional_position: u8 = 2,
        "msgA-MaxLength" => dmrs_max_length: u8 = 1,
        /// If absent, both.
        "msgA-PUSCH-DMRS-CDM-Group" => cdm_group: Option<u8>,
        /// 0 is one port of each group, 1 is two, and absence is all.
        "msgA-PUSCH-NrofPorts" => ports: Option<u8>,
        "msgA-ScramblingID0" => dmrs_scrambling_id0: Option<u16>,
        "msgA-ScramblingID1" => dmrs_scrambling_id1: Option<u16>,
        "nrofDMRS-Sequences" => dmrs_sequences: u8 = 1,
        "msgA-Alpha" => alpha: Option<f32>,
    }
}

choices! {
    /// `restrictedSetConfig`.
    pub enum RestrictedSetConfig {
        "unrestrictedSet" => Unrestricted,
        "restrictedSetTypeA" => TypeA,
        "restrictedSetTypeB" => TypeB,
    }
}

/// `ssb-perRACH-OccasionAndCB-PreamblesPerSSB`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SsbPerOccasion {
    /// SSBs for each occasion, from 1/8 to 16.
    pub blocks: f32,
    /// Contention-based preambles for each SSB.
    pub preambles: u8,
}

impl Default for SsbPerOccasion {
    fn default() -> Self {
        Self {
            blocks: 1.0,
            preambles: 64,
        }
    }
}

impl Field for SsbPerOccasion {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        let (ssbs, preambles) = values::numbered_choice(value, reader);
        *self = Self {
            blocks: ssbs,
            preambles,
        };
    }
}

/// `prach-RootSequenceIndex`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RootSequence {
    /// 139, 571, 839 or 1151.
    pub length: u16,
    /// The first logical root.
    pub index: u16,
}

impl Default for RootSequence {
    fn default() -> Self {
        Self { length: 139, index: 0 }
    }
}

impl Field for RootSequence {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        let (length, index) = values::numbered_choice(value, reader);
        *self = Self { length, index };
    }
}
