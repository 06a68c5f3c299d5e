//! The PUSCH, its reference signals and its power control.

use super::*;

sequences! {
    /// `PUSCH-ConfigCommon`.
    pub struct PuschConfigCommon {
        "groupHoppingEnabledTransformPrecoding" => group_hopping: bool,
        "pusch-TimeDomainAllocationList" => time_domain: Vec<PuschTimeDomain>,
        /// In steps of 2 dB.
        "msg3-DeltaPreamble" => msg3_delta_preamble: i8,
        "p0-NominalWithGrant" => p0_nominal_dbm: Option<i16>,
    }

    /// `PUSCH-Config`.
    pub struct PuschConfig inline ["frequencyHoppingDCI-0-2"] {
        "dataScramblingIdentityPUSCH" => scrambling_id: Option<u16>,
        "txConfig" => tx_config: Option<TxConfig>,
        "dmrs-UplinkForPUSCH-MappingTypeA" => dmrs_a: Option<DmrsUplinkConfig>,
        "dmrs-UplinkForPUSCH-MappingTypeB" => dmrs_b: Option<DmrsUplinkConfig>,
        "pusch-PowerControl" => power_control: PuschPowerControl,
        "frequencyHopping" => hopping: Option<FrequencyHopping>,
        "frequencyHoppingOffsetLists" => hopping_offsets: Vec<u16>,
        "resourceAllocation" => resource_allocation: ResourceAllocation,
        "pusch-TimeDomainAllocationList" => time_domain: Vec<PuschTimeDomain>,
        "pusch-TimeDomainAllocationListForMultiPUSCH" => multi_time_domain: Vec<PuschTimeDomain>,
        "pusch-AggregationFactor" => aggregation_factor: Option<u8>,
        "mcs-Table" => mcs_table: McsTableName,
        "mcs-TableTransformPrecoder" => mcs_table_transform_precoder: McsTableName,
        "transformPrecoder" => transform_precoder: Option<bool>,
        "codebookSubset" => codebook_subset: CodebookSubset,
        "maxRank" => max_rank: u8 = 1,
        /// Configuration 1 or 2.
        "rbg-Size" => rbg_config: u8 = 1,
        /// One, or one for each priority.
        "uci-OnPUSCH" | "uci-OnPUSCH-ListDCI-0-1" => uci: Vec<UciOnPusch>,
        "tp-pi2BPSK" => pi2_bpsk: bool,
        "minimumSchedulingOffsetK2" => minimum_k2: Vec<u8>,
        "invalidSymbolPattern" => invalid_symbols: Option<InvalidSymbolPattern>,
        "numberOfInvalidSymbolsForDL-UL-Switching" => switching_symbols: u8,
        "ul-FullPowerTransmission" => full_power: Option<FullPower>,
        "mappingPattern" => mapping_pattern: BeamMapping,
        "sequenceOffsetForRV" => rv_offset: u8,
        "availableSlotCounting" => available_slot_counting: bool,
        "dmrs-BundlingPUSCH-Config" => bundling: DmrsBundling,
        "ul-AccessConfigListDCI-0-1" => access_configs_0_1: Vec<u8>,
        "pusch-TimeDomainAllocationListDCI-0-1" => time_domain_0_1: Vec<PuschTimeDomain>,
        "invalidSymbolPatternIndicatorDCI-0-1" => invalid_symbol_indicator_0_1: bool,
        "priorityIndicatorDCI-0-1" => priority_indicator_0_1: bool,
        "pusch-RepTypeIndicatorDCI-0-1" => repetition_type_0_1: RepetitionType,
        /// For repetition type B.
        "frequencyHoppingDCI-0-1" => hopping_0_1: Option<FrequencyHopping>,
        "secondTPCFieldDCI-0-1" => second_tpc_0_1: bool,
        "harq-ProcessNumberSizeDCI-0-1" => harq_bits_0_1: u8 = 4,
        "harq-ProcessNumberSizeDCI-0-2" => harq_bits_0_2: u8,
        "dmrs-SequenceInitializationDCI-0-2" => dmrs_sequence_init_0_2: bool,
        "numberOfBitsForRV-DCI-0-2" => rv_bits_0_2: u8,
        "antennaPortsFieldPresenceDCI-0-2" => antenna_ports_0_2: bool,
        "dmrs-UplinkForPUSCH-MappingTypeA-DCI-0-2" => dmrs_a_0_2: Option<DmrsUplinkConfig>,
        "dmrs-UplinkForPUSCH-MappingTypeB-DCI-0-2" => dmrs_b_0_2: Option<DmrsUplinkConfig>,
        /// The alternatives of `frequencyHoppingDCI-0-2`.
        "pusch-RepTypeA" | "pusch-RepTypeB" => hopping_0_2: Option<FrequencyHopping>,
        "frequencyHoppingOffsetListsDCI-0-2" => hopping_offsets_0_2: Vec<u16>,
        "codebookSubsetDCI-0-2" => codebook_subset_0_2: CodebookSubset,
        "invalidSymbolPatternIndicatorDCI-0-2" => invalid_symbol_indicator_0_2: bool,
        "maxRankDCI-0-2" => max_rank_0_2: u8 = 1,
        "mcs-TableDCI-0-2" => mcs_table_0_2: McsTableName,
        "mcs-TableTransformPrecoderDCI-0-2" => mcs_table_transform_precoder_0_2: McsTableName,
        "priorityIndicatorDCI-0-2" => priority_indicator_0_2: bool,
        "pusch-RepTypeIndicatorDCI-0-2" => repetition_type_0_2: RepetitionType,
        "resourceAllocationDCI-0-2" => resource_allocation_0_2: ResourceAllocation,
        "resourceAllocationType1GranularityDCI-0-2" => granularity_0_2: u8 = 1,
        "uci-OnPUSCH-ListDCI-0-2" => uci_0_2: Vec<UciOnPusch>,
        "pusch-TimeDomainAllocationListDCI-0-2" => time_domain_0_2: Vec<PuschTimeDomain>,
        "ul-AccessConfigListDCI-0-2" => access_configs_0_2: Vec<u8>,
        "secondTPCFieldDCI-0-2" => second_tpc_0_2: bool,
    }

    /// `PUSCH-ServingCellConfig`.
    pub struct PuschServingCellConfig inline ["codeBlockGroupTransmission"] {
        "maxCodeBlockGroupsPerTransportBlock" => code_block_groups: Option<u8>,
        "rateMatching" => limited_buffer: bool,
        "xOverhead" => overhead: u8,
        "maxMIMO-Layers" => max_layers: Option<u8>,
        "maxMIMO-LayersDCI-0-2" => max_layers_0_2: Option<u8>,
        "nrofHARQ-ProcessesForPUSCH" => harq_processes: u8 = 16,
        /// Bit `i` is set for mode A and clear for mode B. Empty if not configured.
        "uplinkHARQ-mode" => harq_mode: Bits,
        "processingType2Enabled" => capability_2: bool,
    }

    /// `PUSCH-TimeDomainResourceAllocation`, of any release.
    pub struct PuschTimeDomain {
        /// If absent, it follows from the subcarrier spacing.
        "k2" => k2: Option<u8>,
        /// For a row of release 15.
        "mappingType" => mapping: MappingType,
        /// For a row of release 15.
        "startSymbolAndLength" => sliv: u8 = 27,
        /// Empty in a row of release 15.
        "puschAllocationList" => allocations: Vec<PuschAllocation>,
    }

    /// `PUSCH-Allocation`.
    pub struct PuschAllocation {
        "mappingType" => mapping: MappingType,
        /// Absent with repetition type B.
        "startSymbolAndLength" => sliv: Option<u8>,
        "startSymbol" => start: u8,
        "length" => length: u8 = 14,
        "numberOfRepetitions" | "numberOfRepetitionsExt" => repetitions: Option<u8>,
        "numberOfSlotsTBoMS" => tboms_slots: Option<u8>,
        "extendedK2" => extended_k2: Option<u8>,
    }

    /// `DMRS-UplinkConfig`.
    pub struct DmrsUplinkConfig inline [
        "transformPrecodingDisabled", "transformPrecodingEnabled", "dmrs-UplinkTransformPrecoding",
    ] {
        /// 1 or 2.
        "dmrs-Type" => dmrs_type: u8 = 1,
        "dmrs-AdditionalPosition" => additional_position: u8 = 2,
        "maxLength" => max_length: u8 = 1,
        "phaseTrackingRS" => phase_tracking: bool,
        "scramblingID0" => scrambling_id0: Option<u16>,
        "scramblingID1" => scrambling_id1: Option<u16>,
        "dmrs-Uplink" => low_papr: bool,
        "nPUSCH-Identity" => pusch_identity: Option<u16>,
        /// If absent, that of Msg3.
        "sequenceGroupHopping" => group_hopping: Option<bool>,
        "sequenceHopping" => sequence_hopping: bool,
        "dmrs-UplinkTransformPrecoding" => pi2_bpsk_sequence: bool,
        "pi2BPSK-ScramblingID0" => pi2_bpsk_scrambling_id0: Option<u16>,
        "pi2BPSK-ScramblingID1" => pi2_bpsk_scrambling_id1: Option<u16>,
    }

    /// `DMRS-BundlingPUSCH-Config` and `DMRS-BundlingPUCCH-Config`.
    pub struct DmrsBundling {
        "pusch-DMRS-Bundling" | "pucch-DMRS-Bundling" => enabled: bool,
        "pusch-TimeDomainWindowLength" | "pucch-TimeDomainWindowLength" => window_slots: Option<u8>,
        "pusch-WindowRestart" | "pucch-WindowRestart" => window_restart: bool,
        "pusch-FrequencyHoppingInterval" | "pucch-FrequencyHoppingInterval" => hopping_interval: Option<u8>,
    }

    /// `InvalidSymbolPattern`.
    pub struct InvalidSymbolPattern {
        /// For one slot or two.
        "symbols" => symbols: Bits,
        /// A bit for each such unit of slots.
        "periodicityAndPattern" => pattern: Bits = Bits::of("1"),
    }

    /// `UCI-OnPUSCH`, `UCI-OnPUSCH-DCI-0-2` and `CG-UCI-OnPUSCH`.
    pub struct UciOnPusch inline ["betaOffsets", "betaOffsetsDCI-0-2", "dynamicDCI-0-2"] {
        /// Empty if the offsets are semi-static.
        "dynamic" | "oneBit" | "twoBits" => dynamic: Vec<BetaOffsets>,
        "semiStatic" | "semiStaticDCI-0-2" => semi_static: BetaOffsets,
        "scaling" | "scalingDCI-0-2" => scaling: f32 = 1.0,
    }

    /// `BetaOffsets`: indices into the tables of TS 38.213 9.3.
    pub struct BetaOffsets {
        "betaOffsetACK-Index1" => ack1: u8 = 11,
        "betaOffsetACK-Index2" => ack2: u8 = 11,
        "betaOffsetACK-Index3" => ack3: u8 = 11,
        "betaOffsetCSI-Part1-Index1" => csi_part1_1: u8 = 13,
        "betaOffsetCSI-Part1-Index2" => csi_part1_2: u8 = 13,
        "betaOffsetCSI-Part2-Index1" => csi_part2_1: u8 = 13,
        "betaOffsetCSI-Part2-Index2" => csi_part2_2: u8 = 13,
    }

    /// `PUSCH-PowerControl`.
    pub struct PuschPowerControl inline ["olpc-ParameterSet"] {
        "tpc-Accumulation" => accumulation: bool = true,
        "msg3-Alpha" => msg3_alpha: f32 = 1.0,
        "p0-NominalWithoutGrant" => p0_nominal_without_grant_dbm: Option<i16>,
        "p0-AlphaSets" => p0_alpha_sets: Vec<P0AlphaSet>,
        "pathlossReferenceRSToAddModList" => pathloss_references: Vec<PathlossReference>,
        "twoPUSCH-PC-AdjustmentStates" => two_loops: bool,
        "deltaMCS" => delta_mcs: bool,
        "sri-PUSCH-MappingToAddModList" => sri_mappings: Vec<SriPowerControl>,
        "sri-PUSCH-MappingToAddModList2" => sri_mappings2: Vec<SriPowerControl>,
        "p0-PUSCH-SetList" => p0_sets: Vec<P0PuschSet>,
        "olpc-ParameterSetDCI-0-1" => open_loop_bits_0_1: Option<u8>,
        "olpc-ParameterSetDCI-0-2" => open_loop_bits_0_2: Option<u8>,
    }

    /// `P0-PUSCH-AlphaSet`.
    pub struct P0AlphaSet {
        "p0-PUSCH-AlphaSetId" => id: u8,
        "p0" => p0_db: i8,
        "alpha" => alpha: f32 = 1.0,
    }

    /// `P0-PUSCH-Set`.
    pub struct P0PuschSet {
        "p0-PUSCH-SetId" => id: u8,
        "p0-List" => p0_db: Vec<i8>,
    }

    /// `PUSCH-PathlossReferenceRS` and `PUCCH-PathlossReferenceRS`.
    pub struct PathlossReference {
        "pusch-PathlossReferenceRS-Id" | "pucch-PathlossReferenceRS-Id" => id: u8,
        "referenceSignal" => signal: ReferenceSignal,
    }

    /// `SRI-PUSCH-PowerControl`.
    pub struct SriPowerControl {
        "sri-PUSCH-PowerControlId" => id: u8,
        "sri-PUSCH-PathlossReferenceRS-Id" => pathloss_reference: u8,
        "sri-P0-PUSCH-AlphaSetId" => p0_alpha_set: u8,
        "sri-PUSCH-ClosedLoopIndex" => closed_loop: u8,
    }
}

choices! {
    /// `txConfig`.
    pub enum TxConfig {
        "codebook" => Codebook,
        "nonCodebook" => NonCodebook,
    }

    /// `codebookSubset`.
    pub enum CodebookSubset {
        "nonCoherent" => NonCoherent,
        "partialAndNonCoherent" => PartialAndNonCoherent,
        "fullyAndPartialAndNonCoherent" => FullyAndPartialAndNonCoherent,
    }

    /// `ul-FullPowerTransmission`.
    pub enum FullPower {
        "fullpower" => Mode0,
        "fullpowerMode1" => Mode1,
        "fullpowerMode2" => Mode2,
    }

    /// The kinds of PUSCH frequency hopping.
    pub enum FrequencyHopping {
        "intraSlot" => IntraSlot,
        "interSlot" => InterSlot,
        "interRepetition" => InterRepetition,
    }

    /// `pusch-RepTypeIndicator`.
    pub enum RepetitionType {
        "pusch-RepTypeA" => A,
        "pusch-RepTypeB" => B,
    }
}
