//! CSI reference signals and the sets that they form.

use super::*;

sequences! {
    /// `CSI-MeasConfig`.
    pub struct CsiMeasConfig {
        "nzp-CSI-RS-ResourceToAddModList" => nzp_resources: Vec<NzpCsiRsResource>,
        "nzp-CSI-RS-ResourceSetToAddModList" => nzp_sets: Vec<NzpCsiRsResourceSet>,
        "csi-IM-ResourceToAddModList" => im_resources: Vec<CsiImResource>,
        "csi-IM-ResourceSetToAddModList" => im_sets: Vec<CsiImResourceSet>,
        "csi-SSB-ResourceSetToAddModList" => ssb_sets: Vec<CsiSsbResourceSet>,
        "csi-ResourceConfigToAddModList" => resource_configs: Vec<CsiResourceConfig>,
        "csi-ReportConfigToAddModList" => reports: Vec<CsiReportConfig>,
        "reportTriggerSize" => trigger_bits: u8,
        "reportTriggerSizeDCI-0-2" => trigger_bits_0_2: u8,
        "aperiodicTriggerStateList" => aperiodic_triggers: Vec<CsiAperiodicTriggerState>,
        "semiPersistentOnPUSCH-TriggerStateList" => semi_persistent_triggers: Vec<CsiSemiPersistentTriggerState>,
    }

    /// `CSI-RS-ResourceMapping`.
    pub struct CsiRsResourceMapping inline ["freqBand", "density"] {
        /// 4 bits for row 1, 12 for row 2, 3 for row 4 and 6 for the others.
        "frequencyDomainAllocation" => frequency_allocation: Bits = Bits::of("000000000001"),
        "nrofPorts" => ports: u8 = 1,
        "firstOFDMSymbolInTimeDomain" => first_symbol: u8 = 4,
        "firstOFDMSymbolInTimeDomain2" => first_symbol2: Option<u8>,
        "cdm-Type" => cdm: CdmType,
        /// Present if the density is one half.
        "dot5" => half_density: Option<RbParity>,
        "one" => density_one: bool,
        "three" => density_three: bool,
        "startingRB" => starting_rb: u16,
        "nrofRBs" => rbs: u16 = 276,
    }

    /// `NZP-CSI-RS-Resource`.
    pub struct NzpCsiRsResource {
        "nzp-CSI-RS-ResourceId" => id: u8,
        "resourceMapping" => mapping: CsiRsResourceMapping,
        "powerControlOffset" => pdsch_offset_db: i8,
        "powerControlOffsetSS" => ssb_offset_db: i8,
        "scramblingID" => scrambling_id: u16,
        "periodicityAndOffset" => periodicity: Option<Periodicity>,
        "qcl-InfoPeriodicCSI-RS" => tci_state: Option<u8>,
    }

    /// `NZP-CSI-RS-ResourceSet`.
    pub struct NzpCsiRsResourceSet {
        "nzp-CSI-ResourceSetId" => id: u8,
        "nzp-CSI-RS-Resources" => resources: Vec<u8>,
        "repetition" => repetition: Option<bool>,
        /// A codepoint: 5 is 16 slots, and 6 is 24.
        "aperiodicTriggeringOffset" => triggering_offset_code: u8,
        /// In place of the codepoint.
        "aperiodicTriggeringOffset-r16" | "aperiodicTriggeringOffset-r17" => triggering_offset_slots: Option<u8>,
        "trs-Info" => trs: bool,
    }

    /// `ZP-CSI-RS-Resource`.
    pub struct ZpCsiRsResource {
        "zp-CSI-RS-ResourceId" => id: u8,
        "resourceMapping" => mapping: CsiRsResourceMapping,
        "periodicityAndOffset" => periodicity: Option<Periodicity>,
    }

    /// `ZP-CSI-RS-ResourceSet`.
    pub struct ZpCsiRsResourceSet {
        "zp-CSI-RS-ResourceSetId" => id: u8,
        "zp-CSI-RS-ResourceIdList" => resources: Vec<u8>,
    }

    /// `CSI-IM-Resource`.
    pub struct CsiImResource inline ["csi-IM-ResourceElementPattern", "pattern0", "pattern1", "freqBand"] {
        "csi-IM-ResourceId" => id: u8,
        /// Set for four subcarriers in one symbol. Pattern 0 has two subcarriers in each of two symbols.
        "pattern1" => pattern1: bool,
        "subcarrierLocation-p0" | "subcarrierLocation-p1" => subcarrier: u8,
        "symbolLocation-p0" | "symbolLocation-p1" => symbol: u8,
        "startingRB" => starting_rb: u16,
        "nrofRBs" => rbs: u16 = 276,
        "periodicityAndOffset" => periodicity: Option<Periodicity>,
    }

    /// `CSI-IM-ResourceSet`.
    pub struct CsiImResourceSet {
        "csi-IM-ResourceSetId" => id: u8,
        "csi-IM-Resources" => resources: Vec<u8>,
    }

    /// `CSI-SSB-ResourceSet`.
    pub struct CsiSsbResourceSet {
        "csi-SSB-ResourceSetId" => id: u8,
        "csi-SSB-ResourceList" => blocks: Vec<u8>,
    }

    /// `CSI-ResourceConfig`.
    pub struct CsiResourceConfig inline ["csi-RS-ResourceSetList", "nzp-CSI-RS-SSB"] {
        "csi-ResourceConfigId" => id: u8,
        "nzp-CSI-RS-ResourceSetList" => nzp_sets: Vec<u8>,
        "csi-SSB-ResourceSetList" => ssb_sets: Vec<u8>,
        "csi-IM-ResourceSetList" => im_sets: Vec<u8>,
        "bwp-Id" => bwp: u8,
        "resourceType" => resource_type: ResourceType,
    }
}

choices! {
    /// `cdm-Type`.
    pub enum CdmType {
        "noCDM" => None,
        "fd-CDM2" => Fd2,
        "cdm4-FD2-TD2" => Fd2Td2,
        "cdm8-FD2-TD4" => Fd2Td4,
    }

    /// The resource blocks that a density of one half uses.
    pub enum RbParity {
        "evenPRBs" => Even,
        "oddPRBs" => Odd,
    }

    /// The behaviour in time of CSI-RS and SRS resources.
    pub enum ResourceType {
        "aperiodic" => Aperiodic,
        "semiPersistent" | "semi-persistent" => SemiPersistent,
        "periodic" => Periodic,
    }
}

impl NzpCsiRsResourceSet {
    /// The slots from the triggering DCI to the set.
    pub fn triggering_offset(&self) -> u8 {
        self.triggering_offset_slots
            .unwrap_or(match self.triggering_offset_code {
                5 => 16,
                6 => 24,
                slots => slots,
            })
    }
}
