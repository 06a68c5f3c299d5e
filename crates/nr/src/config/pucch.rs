//! The PUCCH and scheduling request resources.

use super::*;

sequences! {
    /// `PUCCH-ConfigCommon`.
    pub struct PucchConfigCommon {
        "pucch-ResourceCommon" => resource_common: Option<u8>,
        "pucch-GroupHopping" => group_hopping: GroupOrSequenceHopping,
        "hoppingId" => hopping_id: Option<u16>,
        "p0-nominal" => p0_nominal_dbm: i16,
    }

    /// `PUCCH-Config`.
    pub struct PucchConfig inline ["subslotLengthForPUCCH"] {
        "resourceSetToAddModList" => resource_sets: Vec<PucchResourceSet>,
        "resourceToAddModList" => resources: Vec<PucchResource>,
        "format0" => format0: PucchFormatConfig,
        "format1" => format1: PucchFormatConfig,
        "format2" => format2: PucchFormatConfig,
        "format3" => format3: PucchFormatConfig,
        "format4" => format4: PucchFormatConfig,
        "schedulingRequestResourceToAddModList" => sr_resources: Vec<SchedulingRequestResource>,
        "multi-CSI-PUCCH-ResourceList" => multi_csi_resources: Vec<u8>,
        /// -1 is the inapplicable value.
        "dl-DataToUL-ACK" => k1: Vec<i8>,
        "dl-DataToUL-ACK-DCI-1-2" => k1_1_2: Vec<i8>,
        "dl-DataToUL-ACK-MulticastDCI-Format4-1" => k1_4_1: Vec<i8>,
        "numberOfBitsForPUCCH-ResourceIndicatorDCI-1-2" => resource_indicator_bits_1_2: u8,
        "spatialRelationInfoToAddModList" => spatial_relations: Vec<PucchSpatialRelation>,
        "pucch-PowerControl" => power_control: PucchPowerControl,
        "ul-AccessConfigListDCI-1-1" => access_configs_1_1: Vec<u8>,
        "ul-AccessConfigListDCI-1-2" => access_configs_1_2: Vec<u8>,
        /// The alternatives of `subslotLengthForPUCCH`.
        "normalCP" | "extendedCP" => subslot_symbols: Option<u8>,
        "dmrs-UplinkTransformPrecodingPUCCH" => pi2_bpsk_dmrs: bool,
        "sps-PUCCH-AN-List" => sps_resources: Vec<SpsPucchResource>,
        "mappingPattern" => mapping_pattern: BeamMapping,
        "secondTPCFieldDCI-1-1" => second_tpc_1_1: bool,
        "secondTPCFieldDCI-1-2" => second_tpc_1_2: bool,
        "dmrs-BundlingPUCCH-Config" => bundling: DmrsBundling,
    }

    /// `PUCCH-ResourceSet`.
    pub struct PucchResourceSet {
        "pucch-ResourceSetId" => id: u8,
        "resourceList" => resources: Vec<u8>,
        "maxPayloadSize" => max_payload: Option<u16>,
    }

    /// `PUCCH-Resource` with its extension.
    pub struct PucchResource inline [
        "format", "format0", "format1", "format2", "format3", "format4", "format-v1610", "format-v1700",
    ] {
        "pucch-ResourceId" => id: u8,
        "startingPRB" => starting_prb: u16,
        "intraSlotFrequencyHopping" => intra_slot_hopping: bool,
        "secondHopPRB" => second_hop_prb: Option<u16>,
        /// 0 to 4.
        "format" => format: u8,
        "startingSymbolIndex" => first_symbol: u8,
        "nrofSymbols" => symbols: u8 = 1,
        "nrofPRBs" => prbs: u8 = 1,
        "initialCyclicShift" => initial_cyclic_shift: u8,
        "timeDomainOCC" => time_domain_occ: u8,
        "occ-Length" => occ_length: u8 = 1,
        "occ-Index" => occ_index: u8,
        "pucch-RepetitionNrofSlots" => repetition_slots: Option<u8>,
        "interlaceAllocation" => interlaced: bool,
    }

    /// `PUCCH-FormatConfig`.
    pub struct PucchFormatConfig {
        "interslotFrequencyHopping" => inter_slot_hopping: bool,
        "additionalDMRS" => additional_dmrs: bool,
        "maxCodeRate" => max_code_rate: Option<f32>,
        "nrofSlots" => slots: u8 = 1,
        "pi2BPSK" => pi2_bpsk: bool,
        "simultaneousHARQ-ACK-CSI" => simultaneous_ack_csi: bool,
    }

    /// `SchedulingRequestResourceConfig` with its extensions.
    pub struct SchedulingRequestResource {
        "schedulingRequestResourceId" => id: u8 = 1,
        "schedulingRequestID" => request: u8,
        "periodicityAndOffset" => periodicity: Option<Periodicity>,
        "resource" => resource: Option<u8>,
        "phy-PriorityIndex" => priority: u8,
    }

    /// `SPS-PUCCH-AN`.
    pub struct SpsPucchResource {
        "sps-PUCCH-AN-ResourceID" => resource: u8,
        "maxPayloadSize" => max_payload: Option<u16>,
    }

    /// `PUCCH-SpatialRelationInfo`.
    pub struct PucchSpatialRelation {
        "pucch-SpatialRelationInfoId" => id: u8 = 1,
        "servingCellId" => cell: Option<u8>,
        "referenceSignal" => signal: SpatialReference,
        "pucch-PathlossReferenceRS-Id" => pathloss_reference: u8,
        "p0-PUCCH-Id" => p0: u8 = 1,
        "closedLoopIndex" => closed_loop: u8,
    }

    /// `PUCCH-PowerControl`.
    pub struct PucchPowerControl {
        "deltaF-PUCCH-f0" => delta_f0_db: i8,
        "deltaF-PUCCH-f1" => delta_f1_db: i8,
        "deltaF-PUCCH-f2" => delta_f2_db: i8,
        "deltaF-PUCCH-f3" => delta_f3_db: i8,
        "deltaF-PUCCH-f4" => delta_f4_db: i8,
        "p0-Set" => p0_set: Vec<P0Pucch>,
        "pathlossReferenceRSs" => pathloss_references: Vec<PathlossReference>,
        "twoPUCCH-PC-AdjustmentStates" => two_loops: bool,
    }

    /// `P0-PUCCH`.
    pub struct P0Pucch {
        "p0-PUCCH-Id" => id: u8 = 1,
        "p0-PUCCH-Value" => p0_db: i8,
    }
}

choices! {
    /// `pucch-GroupHopping`, and `groupOrSequenceHopping` of an SRS.
    pub enum GroupOrSequenceHopping {
        "neither" => Neither,
        "enable" | "groupHopping" => Group,
        "disable" | "sequenceHopping" => Sequence,
    }
}
