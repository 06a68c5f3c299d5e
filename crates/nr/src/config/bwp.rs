//! Bandwidth parts.

use super::*;
use crate::{MAX_RBS, Numerology};

sequences! {
    /// `BWP`.
    pub struct Bwp {
        /// A resource indication value over 275 RBs, from the start of the carrier.
        "locationAndBandwidth" => location_and_bandwidth: u16 = 13750,
        "subcarrierSpacing" => numerology: Numerology = Numerology::KHZ_30,
        "cyclicPrefix" => extended_prefix: bool,
    }

    /// `BWP-Downlink`.
    pub struct BwpDownlink {
        "bwp-Id" => id: u8 = 1,
        "bwp-Common" => common: BwpDownlinkCommon,
        "bwp-Dedicated" => dedicated: Option<BwpDownlinkDedicated>,
    }

    /// `BWP-DownlinkCommon`.
    pub struct BwpDownlinkCommon inline ["pdsch-ConfigCommon"] {
        "genericParameters" => generic: Bwp,
        "pdcch-ConfigCommon" => pdcch: Option<PdcchConfigCommon>,
        /// That of `pdsch-ConfigCommon`.
        "pdsch-TimeDomainAllocationList" => pdsch_time_domain: Vec<PdschTimeDomain>,
    }

    /// `BWP-DownlinkDedicated`.
    pub struct BwpDownlinkDedicated {
        "pdcch-Config" => pdcch: Option<PdcchConfig>,
        "pdsch-Config" => pdsch: Option<PdschConfig>,
        "sps-Config" | "sps-ConfigToAddModList" => sps: Vec<SpsConfig>,
        "sps-ConfigDeactivationStateList" => sps_deactivation_states: Vec<Vec<u8>>,
        "harq-FeedbackEnablingforSPSactive" => feedback_for_sps_activation: bool,
        "cfr-ConfigMulticast" => multicast: Option<CfrConfigMulticast>,
    }

    /// `CFR-ConfigMulticast`.
    pub struct CfrConfigMulticast {
        /// If absent, that of the BWP.
        "locationAndBandwidthMulticast" => location_and_bandwidth: Option<u16>,
        "pdcch-ConfigMulticast" => pdcch: Option<PdcchConfig>,
        "pdsch-ConfigMulticast" => pdsch: Option<PdschConfig>,
        "sps-ConfigMulticastToAddModList" => sps: Vec<SpsConfig>,
    }

    /// `CFR-ConfigMCCH-MTCH`.
    pub struct CfrConfigBroadcast inline ["locationAndBandwidthBroadcast"] {
        /// With neither this nor the next, the resource is CORESET 0.
        "locationAndBandwidth" => location_and_bandwidth: Option<u16>,
        "sameAsSib1ConfiguredLocationAndBW" => same_as_initial_bwp: bool,
        "pdsch-ConfigMCCH" => pdsch_mcch: Option<PdschConfigBroadcast>,
        /// From the `MBSBroadcastConfiguration`.
        "pdsch-ConfigMTCH" => pdsch_mtch: Option<PdschConfigBroadcast>,
        "commonControlResourceSetExt" => coreset: Option<ControlResourceSet>,
    }

    /// `BWP-Uplink`.
    pub struct BwpUplink {
        "bwp-Id" => id: u8 = 1,
        "bwp-Common" => common: BwpUplinkCommon,
        "bwp-Dedicated" => dedicated: Option<BwpUplinkDedicated>,
    }

    /// `BWP-UplinkCommon`.
    pub struct BwpUplinkCommon {
        "genericParameters" => generic: Bwp,
        "rach-ConfigCommon" => rach: Option<RachConfigCommon>,
        "pusch-ConfigCommon" => pusch: PuschConfigCommon,
        "pucch-ConfigCommon" => pucch: PucchConfigCommon,
        "msgA-ConfigCommon" => msg_a: Option<MsgAConfigCommon>,
        "useInterlacePUCCH-PUSCH" => interlaced: bool,
        "rsrp-ThresholdMsg3" => rsrp_threshold_msg3: Option<u8>,
        "numberOfMsg3-RepetitionsList" => msg3_repetitions: Vec<u8> = vec![1, 2, 3, 4],
        "mcs-Msg3-Repetitions" => msg3_repetition_mcs: Vec<u8> = (0..8).collect(),
    }

    /// `BWP-UplinkDedicated`.
    pub struct BwpUplinkDedicated inline ["ul-TCI-StateList", "explicitlist"] {
        /// One, or one for each priority.
        "pucch-Config" | "pucch-ConfigurationList" => pucch: Vec<PucchConfig>,
        "pusch-Config" => pusch: Option<PuschConfig>,
        "configuredGrantConfig" | "configuredGrantConfigToAddModList" => configured_grants: Vec<ConfiguredGrantConfig>,
        "configuredGrantConfigType2DeactivationStateList" => grant_deactivation_states: Vec<Vec<u8>>,
        "srs-Config" => srs: Option<SrsConfig>,
        "ul-TCI-ToAddModList" => tci_states: Vec<TciUplinkState>,
        "unifiedTCI-StateRef" => tci_reference: Option<CellAndBwp>,
        "useInterlacePUCCH-PUSCH" => interlaced: bool,
    }
}

impl Bwp {
    /// TS 38.214 5.1.2.2.2: the resource blocks, counted from the start of the carrier.
    pub fn rbs(&self) -> std::ops::Range<u16> {
        const SIZE: u16 = MAX_RBS as u16;
        let length = self.location_and_bandwidth / SIZE + 1;
        let start = self.location_and_bandwidth % SIZE;
        if start + length <= SIZE {
            start..start + length
        } else {
            // The RIV of a long allocation holds SIZE - L + 1 in place of L - 1, and SIZE - 1 - start in place of the
            // start.
            let first = SIZE - 1 - start;
            first..first + SIZE + 2 - length
        }
    }
}
