//! Configured grants.

use super::*;

sequences! {
    /// `ConfiguredGrantConfig`.
    pub struct ConfiguredGrantConfig {
        "configuredGrantConfigIndex" => index: Option<u8>,
        "configuredGrantConfigIndexMAC" => mac_index: Option<u8>,
        "frequencyHopping" => hopping: Option<FrequencyHopping>,
        "cg-DMRS-Configuration" => dmrs: DmrsUplinkConfig,
        "mcs-Table" => mcs_table: McsTableName,
        "mcs-TableTransformPrecoder" => mcs_table_transform_precoder: McsTableName,
        "uci-OnPUSCH" => uci: Option<UciOnPusch>,
        "resourceAllocation" => resource_allocation: ResourceAllocation,
        /// Configuration 1 or 2.
        "rbg-Size" => rbg_config: u8 = 1,
        "powerControlLoopToUse" => closed_loop: u8,
        "powerControlLoopToUse2" => closed_loop2: Option<u8>,
        "p0-PUSCH-Alpha" => p0_alpha_set: u8,
        "p0-PUSCH-Alpha2" => p0_alpha_set2: Option<u8>,
        "transformPrecoder" => transform_precoder: Option<bool>,
        "nrofHARQ-Processes" => harq_processes: u8 = 1,
        "harq-ProcID-Offset" => harq_offset: Option<u8>,
        "harq-ProcID-Offset2" => harq_offset2: Option<u8>,
        "repK" => repetitions: u8 = 1,
        "repK-RV" => rv_sequence: Option<RvSequence>,
        "startingFromRV0" => starting_from_rv0: bool = true,
        "periodicity" => period_symbols: u32 = 140,
        /// In place of `period_symbols`.
        "periodicityExt" => period_slots: Option<u16>,
        /// In periods.
        "configuredGrantTimer" => timer: Option<u16>,
        /// In periods.
        "cg-RetransmissionTimer" => retransmission_timer: Option<u8>,
        "cg-minDFI-Delay" => min_dfi_delay_symbols: Option<u16>,
        "cg-nrofPUSCH-InSlot" => pusch_in_slot: Option<u8>,
        "cg-nrofSlots" => slots: Option<u16>,
        "phy-PriorityIndex" => priority: u8,
        "mappingPattern" => mapping_pattern: BeamMapping,
        "sequenceOffsetForRV" => rv_offset: u8,
        /// Present for type 1.
        "rrc-ConfiguredUplinkGrant" => grant: Option<RrcConfiguredGrant>,
    }

    /// `rrc-ConfiguredUplinkGrant`.
    pub struct RrcConfiguredGrant {
        "timeDomainOffset" => time_offset: u16,
        "timeReferenceSFN" => reference_sfn: u16,
        "timeDomainAllocation" => time_allocation: u8,
        "frequencyDomainAllocation" => frequency_allocation: Bits,
        "antennaPort" => antenna_port: u8,
        "dmrs-SeqInitialization" => dmrs_sequence_init: u8,
        "precodingAndNumberOfLayers" => precoding: u8,
        "precodingAndNumberOfLayers2" => precoding2: Option<u8>,
        "srs-ResourceIndicator" => sri: Option<u8>,
        "srs-ResourceIndicator2" => sri2: Option<u8>,
        "mcsAndTBS" => mcs: u8,
        "frequencyHoppingOffset" => hopping_offset: Option<u16>,
        "pathlossReferenceIndex" => pathloss_reference: u8,
        "pathlossReferenceIndex2" => pathloss_reference2: Option<u8>,
        "pusch-RepTypeIndicator" => repetition_type: RepetitionType,
        "frequencyHoppingPUSCH-RepTypeB" => hopping_type_b: Option<FrequencyHopping>,
    }
}

choices! {
    /// `repK-RV`.
    pub enum RvSequence {
        "s1-0231" => S0231,
        "s2-0303" => S0303,
        "s3-0000" => S0000,
    }
}
