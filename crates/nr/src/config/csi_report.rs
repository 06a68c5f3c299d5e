//! CSI reports and their triggers.

use super::*;

sequences! {
    /// `CSI-ReportConfig`.
    pub struct CsiReportConfig inline [
        "reportConfigType", "periodic", "semiPersistentOnPUCCH", "semiPersistentOnPUSCH", "aperiodic",
        "reportFreqConfiguration", "groupBasedBeamReporting", "disabled",
    ] {
        "reportConfigId" => id: u8,
        "carrier" => carrier: Option<u8>,
        "resourcesForChannelMeasurement" => channel_resources: u8,
        "csi-IM-ResourcesForInterference" => im_resources: Option<u8>,
        "nzp-CSI-RS-ResourcesForInterference" => nzp_interference_resources: Option<u8>,
        "reportConfigType" => report_type: CsiReportType,
        "reportSlotConfig" => periodicity: Periodicity,
        "pucch-CSI-ResourceList" => pucch_resources: Vec<PucchCsiResource>,
        "reportSlotOffsetList" => slot_offsets: Vec<u8>,
        "reportSlotOffsetListDCI-0-1" => slot_offsets_0_1: Vec<u8>,
        "reportSlotOffsetListDCI-0-2" => slot_offsets_0_2: Vec<u8>,
        "p0alpha" => p0_alpha_set: u8,
        "reportQuantity" => quantity: CsiQuantity,
        "cqi-FormatIndicator" => cqi_format: CsiGranularity,
        "pmi-FormatIndicator" => pmi_format: CsiGranularity,
        "csi-ReportingBand" => subbands: Bits,
        "timeRestrictionForChannelMeasurements" => channel_time_restriction: bool,
        "timeRestrictionForInterferenceMeasurements" => interference_time_restriction: bool,
        "codebookConfig" => codebook: Option<CodebookConfig>,
        /// That of `groupBasedBeamReporting`.
        "enabled" => group_based: bool,
        "nrofReportedRS" => reported_signals: u8 = 1,
        /// 1 to 4.
        "cqi-Table" => cqi_table: u8 = 1,
        /// Value 1 or 2.
        "subbandSize" => subband_size: u8 = 1,
        "non-PMI-PortIndication" => port_indication: Vec<PortIndexFor8Ranks>,
    }

    /// `PortIndexFor8Ranks`: the ports of each rank that may be reported.
    pub struct PortIndexFor8Ranks inline ["portIndex8", "portIndex4", "portIndex2"] {
        "portIndex1" => single_port: bool,
        "rank1-8" | "rank1-4" | "rank1-2" => rank1: Vec<u8>,
        "rank2-8" | "rank2-4" | "rank2-2" => rank2: Vec<u8>,
        "rank3-8" | "rank3-4" => rank3: Vec<u8>,
        "rank4-8" | "rank4-4" => rank4: Vec<u8>,
    }

    /// `PUCCH-CSI-Resource`.
    pub struct PucchCsiResource {
        "uplinkBandwidthPartId" => bwp: u8,
        "pucch-Resource" => resource: u8,
    }

    /// `CodebookConfig`, for the single-panel codebook of type I.
    pub struct CodebookConfig inline [
        "codebookType", "type1", "subType", "typeI-SinglePanel", "nrOfAntennaPorts", "two", "moreThanTwo",
    ] {
        /// Absent with two ports.
        "n1-n2" => panel: Option<Panel>,
        "n1-n2" | "twoTX-CodebookSubsetRestriction" => subset_restriction: Bits,
        "typeI-SinglePanel-codebookSubsetRestriction-i2" => i2_restriction: Bits,
        /// The rightmost bit allows rank 1.
        "typeI-SinglePanel-ri-Restriction" => ri_restriction: Bits = Bits::of("11111111"),
        "codebookMode" => mode: u8 = 1,
    }

    /// `CSI-AperiodicTriggerState`.
    pub struct CsiAperiodicTriggerState {
        "associatedReportConfigInfoList" => reports: Vec<CsiAssociatedReport>,
        "ap-CSI-MultiplexingMode" => multiplex_on_both_sets: bool,
    }

    /// `CSI-AssociatedReportConfigInfo`. Its sets are entries of the report's `CSI-ResourceConfig`, counted from 1.
    pub struct CsiAssociatedReport inline ["resourcesForChannel", "nzp-CSI-RS"] {
        "reportConfigId" => report: u8,
        "resourceSet" => nzp_set: Option<u8>,
        "qcl-info" => tci_states: Vec<u8>,
        "csi-SSB-ResourceSet" => ssb_set: Option<u8>,
        "csi-IM-ResourcesForInterference" => im_set: Option<u8>,
        "nzp-CSI-RS-ResourcesForInterference" => nzp_interference_set: Option<u8>,
    }

    /// `CSI-SemiPersistentOnPUSCH-TriggerState`.
    pub struct CsiSemiPersistentTriggerState {
        "associatedReportConfigInfo" => report: u8,
        "sp-CSI-MultiplexingMode" => multiplex_on_both_sets: bool,
    }
}

choices! {
    /// `reportConfigType`.
    pub enum CsiReportType {
        "aperiodic" => Aperiodic,
        "periodic" => Periodic,
        "semiPersistentOnPUCCH" => SemiPersistentOnPucch,
        "semiPersistentOnPUSCH" => SemiPersistentOnPusch,
    }

    /// `reportQuantity`.
    pub enum CsiQuantity {
        "cri-RI-PMI-CQI" => CriRiPmiCqi,
        "none" => None,
        "cri-RI-i1" => CriRiI1,
        "cri-RI-i1-CQI" => CriRiI1Cqi,
        "cri-RI-CQI" => CriRiCqi,
        "cri-RSRP" => CriRsrp,
        "ssb-Index-RSRP" => SsbIndexRsrp,
        "cri-RI-LI-PMI-CQI" => CriRiLiPmiCqi,
        "cri-SINR" => CriSinr,
        "ssb-Index-SINR" => SsbIndexSinr,
    }

    /// `cqi-FormatIndicator` and `pmi-FormatIndicator`.
    pub enum CsiGranularity {
        "widebandCQI" | "widebandPMI" => Wideband,
        "subbandCQI" | "subbandPMI" => Subband,
    }

    /// `n1-n2`: the antenna columns and rows.
    pub enum Panel {
        "two-one-TypeI-SinglePanel-Restriction" => TwoOne,
        "two-two-TypeI-SinglePanel-Restriction" => TwoTwo,
        "four-one-TypeI-SinglePanel-Restriction" => FourOne,
        "three-two-TypeI-SinglePanel-Restriction" => ThreeTwo,
        "six-one-TypeI-SinglePanel-Restriction" => SixOne,
        "four-two-TypeI-SinglePanel-Restriction" => FourTwo,
        "eight-one-TypeI-SinglePanel-Restriction" => EightOne,
        "four-three-TypeI-SinglePanel-Restriction" => FourThree,
        "six-two-TypeI-SinglePanel-Restriction" => SixTwo,
        "twelve-one-TypeI-SinglePanel-Restriction" => TwelveOne,
        "four-four-TypeI-SinglePanel-Restriction" => FourFour,
        "eight-two-TypeI-SinglePanel-Restriction" => EightTwo,
        "sixteen-one-TypeI-SinglePanel-Restriction" => SixteenOne,
    }
}
