//! Sounding reference signals.

use super::*;

sequences! {
    /// `SRS-Config`.
    pub struct SrsConfig {
        "srs-ResourceSetToAddModList" => sets: Vec<SrsResourceSet>,
        "srs-ResourceSetToAddModListDCI-0-2" => sets_0_2: Vec<SrsResourceSet>,
        "srs-ResourceToAddModList" => resources: Vec<SrsResource>,
        "tpc-Accumulation" => accumulation: bool = true,
        "srs-RequestDCI-1-2" => request_bits_1_2: u8,
        "srs-RequestDCI-0-2" => request_bits_0_2: u8,
    }

    /// `SRS-ResourceSet`.
    pub struct SrsResourceSet inline ["resourceType", "aperiodic", "semi-persistent", "periodic"] {
        "srs-ResourceSetId" => id: u8,
        "srs-ResourceIdList" => resources: Vec<u8>,
        "resourceType" => resource_type: ResourceType,
        "aperiodicSRS-ResourceTrigger" => trigger: u8 = 1,
        "aperiodicSRS-ResourceTriggerList" => more_triggers: Vec<u8>,
        "slotOffset" => slot_offset: u8,
        "availableSlotOffsetList" => available_slot_offsets: Vec<u8>,
        "csi-RS" | "associatedCSI-RS" => csi_rs: Option<u8>,
        "usage" => usage: SrsUsage,
        "alpha" => alpha: f32 = 1.0,
        "p0" => p0_dbm: i16 = -80,
        "pathlossReferenceRS" => pathloss_reference: Option<ReferenceSignal>,
        "srs-PowerControlAdjustmentStates" => closed_loop: Option<SrsClosedLoop>,
        "followUnifiedTCI-StateSRS" => follow_unified_tci: bool,
    }

    /// `SRS-Resource`.
    pub struct SrsResource inline [
        "transmissionComb", "n2", "n4", "resourceMapping", "freqHopping",
        "resourceType", "aperiodic", "semi-persistent", "periodic",
    ] {
        "srs-ResourceId" => id: u8,
        "nrofSRS-Ports" => ports: u8 = 1,
        /// 2 or 4.
        "transmissionComb" => comb: u8 = 2,
        "combOffset-n2" | "combOffset-n4" => comb_offset: u8,
        "cyclicShift-n2" | "cyclicShift-n4" => cyclic_shift: u8,
        /// Counted back from the last symbol of the slot.
        "startPosition" => start_position: u8,
        "nrofSymbols" => symbols: u8 = 1,
        "repetitionFactor" => repetition: u8 = 1,
        "freqDomainPosition" => frequency_position: u8,
        "freqDomainShift" => frequency_shift: u16,
        "c-SRS" => c_srs: u8,
        "b-SRS" => b_srs: u8,
        "b-hop" => b_hop: u8,
        "groupOrSequenceHopping" => sequence_hopping: GroupOrSequenceHopping,
        "resourceType" => resource_type: ResourceType,
        "periodicityAndOffset-p" | "periodicityAndOffset-sp" => periodicity: Option<Periodicity>,
        "sequenceId" => sequence_id: u16,
        "spatialRelationInfo" => spatial_relation: Option<SrsSpatialRelation>,
    }

    /// `SRS-SpatialRelationInfo`.
    pub struct SrsSpatialRelation {
        "servingCellId" => cell: Option<u8>,
        "referenceSignal" => signal: SpatialReference,
    }
}

choices! {
    /// `usage`.
    pub enum SrsUsage {
        "codebook" => Codebook,
        "nonCodebook" => NonCodebook,
        "beamManagement" => BeamManagement,
        "antennaSwitching" => AntennaSwitching,
    }

    /// `srs-PowerControlAdjustmentStates`. Its absence means the first loop of the PUSCH.
    pub enum SrsClosedLoop {
        "sameAsFci2" => SecondPuschLoop,
        "separateClosedLoop" => Separate,
    }
}
