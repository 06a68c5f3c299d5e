//! What a `RadioBearerConfig` asks of the data radio bearers (TS 38.331 5.3.5.6).

/// A `DRB-ToAddMod`.
#[derive(Clone, Debug, Default)]
pub(crate) struct DrbToAddMod {
    pub id: u8,
    pub sdap: Option<SdapConfig>,
    pub pdcp: Option<PdcpConfig>,
    /// `reestablishPDCP`.
    pub reestablish: bool,
    /// `recoverPDCP`.
    pub recover: bool,
}

/// An `SDAP-Config`.
#[derive(Clone, Debug, Default)]
pub(crate) struct SdapConfig {
    pub session: u8,
    pub downlink_header: bool,
    pub uplink_header: bool,
    pub is_default: bool,
    pub flows_to_add: Vec<u8>,
    pub flows_to_release: Vec<u8>,
}

/// The `PDCP-Config` of a DRB. A field that is absent keeps its value.
#[derive(Clone, Debug, Default)]
pub(crate) struct PdcpConfig {
    pub discard_ms: Option<u32>,
    pub uplink_sn_bits: Option<u8>,
    pub downlink_sn_bits: Option<u8>,
    pub reordering_ms: u32,
    pub has_integrity: bool,
    pub has_ciphering: bool,
    pub status_report_required: bool,
    pub out_of_order_delivery: bool,
    /// The field that asks for a compression of headers or data, which the UE has not offered.
    pub compression: Option<&'static str>,
}
