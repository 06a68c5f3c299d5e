//! Transmission configuration indication states.

sequences! {
    /// `TCI-State`.
    pub struct TciState {
        "tci-StateId" => id: u8,
        "qcl-Type1" => qcl1: QclInfo,
        "qcl-Type2" => qcl2: Option<QclInfo>,
        "additionalPCI" => additional_pci: Option<u8>,
    }

    /// `TCI-UL-State`.
    pub struct TciUplinkState inline ["referenceSignal"] {
        "tci-UL-StateId" => id: u8,
        "servingCellId" => cell: Option<u8>,
        "bwp-Id" => bwp: Option<u8>,
        "ssb-Index" => ssb: Option<u8>,
        "csi-RS-Index" => csi_rs: Option<u8>,
        "srs" => srs: Option<u8>,
        "additionalPCI" => additional_pci: Option<u8>,
    }

    /// `ServingCellAndBWP-Id`.
    pub struct CellAndBwp {
        "servingcell" => cell: u8,
        "bwp" => bwp: u8,
    }

    /// `QCL-Info`.
    pub struct QclInfo {
        "cell" => cell: Option<u8>,
        "bwp-Id" => bwp: Option<u8>,
        "referenceSignal" => signal: ReferenceSignal,
        "qcl-Type" => kind: QclType,
    }

    /// An SRS resource, as `SRS-SpatialRelationInfo` and `PUCCH-SpatialRelationInfo` refer to one.
    pub struct SrsReference {
        "resource" | "resourceId" => resource: u8,
        "uplinkBWP" => bwp: u8,
    }

    /// The `referenceSignal` of a spatial relation: one of its members is present.
    pub struct SpatialReference {
        "ssb-Index" => ssb: Option<u8>,
        "csi-RS-Index" => csi_rs: Option<u8>,
        "srs" => srs: Option<SrsReference>,
    }
}

choices! {
    /// A downlink reference signal: an SSB index or an `NZP-CSI-RS-ResourceId`.
    pub enum ReferenceSignal {
        "ssb" | "ssb-Index" => Ssb(u8),
        "csi-rs" | "csi-RS-Index" => CsiRs(u8),
    }

    /// `qcl-Type`.
    pub enum QclType {
        "typeA" => A,
        "typeB" => B,
        "typeC" => C,
        "typeD" => D,
    }

    /// `unifiedTCI-StateType`.
    pub enum UnifiedTciType {
        "joint" => Joint,
        "separate" => Separate,
    }

    /// The scheme of a single frequency network.
    pub enum SfnScheme {
        "sfnSchemeA" => A,
        "sfnSchemeB" => B,
    }

    /// How two TCI states or SRS resource sets share repetitions.
    pub enum BeamMapping {
        "cyclicMapping" => Cyclic,
        "sequentialMapping" => Sequential,
    }
}
