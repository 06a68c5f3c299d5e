//! The fields that the configuration leaves out because this UE behaves the same with and without them.

/// Identities and placeholders.
const NAMES: &[&str] = &["cellGroupId", "servCellIndex", "tag-Id", "dummy", "dummy1", "dummy2"];

/// Paging, other system information, reselection and emission limits: for an idle UE, or for its radio.
const IDLE: &[&str] = &[
    "bcch-Config",
    "pcch-Config",
    "pei-Config",
    "pei-ConfigBWP",
    "firstPDCCH-MonitoringOccasionOfPO",
    "nr-NS-PmaxList",
    "additionalSpectrumEmission",
    "cellReservedForOperatorUse",
    "ranac",
    "gNB-ID-Length",
    "smtc",
    "servingCellMO",
];

/// What a UE may use and need not: it stays awake, monitors the link on the SSB, and has one transmitter.
const OPTIONAL: &[&str] = &[
    "txDirectCurrentLocation",
    "reportUplinkTxDirectCurrent",
    "radioLinkMonitoringConfig",
    "rlmInSyncOutOfSyncThreshold",
    "highSpeedConfig",
    "p-UE-FR1",
    "multiplePHR",
    "phr-Type2OtherCell",
    "phr-ModeOtherCG",
    "bitRateQueryProhibitTimer",
    "allowedServingCells",
    "csi-Mask",
    "featurePriorities",
    "ptrs-PortIndex",
];

/// Shared spectrum and satellites: all timing is taken as given, and channel access as granted.
const ASSUMED: &[&str] = &[
    "discoveryBurstWindowLength",
    "ssb-PositionQCL",
    "epochTime",
    "ephemerisInfo",
    "ntn-UlSyncValidityDuration",
    "ntn-PolarizationDL",
    "ntn-PolarizationUL",
];

/// Whether a field, named without the suffix of its release, may be passed over without being reported as unknown.
pub(super) fn is_harmless(name: &str) -> bool {
    [NAMES, IDLE, OPTIONAL, ASSUMED]
        .iter()
        .any(|names| names.contains(&name))
}
