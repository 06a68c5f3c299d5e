//! The whole configuration: what SIB1 and the cell group say together.

use serde_json::Value;

use super::*;
use crate::Rnti;

sequences! {
    /// The whole RRC configuration that is in force.
    ///
    /// SIB1 fills the common fields and the `CellGroupConfig` the others. A `CellGroupConfig` with
    /// `reconfigurationWithSync` has both, and so can be read as a whole configuration. Use [`Self::from_value`] for
    /// what came over the air, where an unknown field must not stop the UE, and `serde` for a file, where it is an
    /// error.
    pub struct Configuration inline [
        "spCellConfig", "reconfigurationWithSync", "rach-ConfigDedicated", "uplink", "cellAccessRelatedInfo",
    ] {
        "servingCellConfigCommon" | "spCellConfigCommon" => common: ServingCellConfigCommon,
        /// Absent until the UE is connected.
        "spCellConfigDedicated" => dedicated: Option<ServingCellConfig>,
        "physicalCellGroupConfig" => physical: PhysicalCellGroupConfig,
        "mac-CellGroupConfig" => mac: MacCellGroupConfig,
        "rlc-BearerToAddModList" => bearers: Vec<RlcBearerConfig>,
        "sCellToAddModList" => secondary_cells: Vec<SCellConfig>,
        "simultaneousTCI-UpdateList1" => tci_cells1: Vec<u8>,
        "simultaneousTCI-UpdateList2" => tci_cells2: Vec<u8>,
        "simultaneousU-TCI-UpdateList1" => unified_tci_cells1: Vec<u8>,
        "simultaneousU-TCI-UpdateList2" => unified_tci_cells2: Vec<u8>,
        "simultaneousU-TCI-UpdateList3" => unified_tci_cells3: Vec<u8>,
        "simultaneousU-TCI-UpdateList4" => unified_tci_cells4: Vec<u8>,
        "newUE-Identity" => c_rnti: Option<Rnti>,
        "cfra" => contention_free_access: Option<Cfra>,
        "t304" => t304_ms: u32 = 1000,
        "ue-TimersAndConstants" => timers: Timers,
        /// In place of the same members of `timers`.
        "rlf-TimersAndConstants" => rlf_timers: Option<Timers>,
        "plmn-IdentityInfoList" => networks: Vec<PlmnIdentityInfo>,
        /// From SIB20.
        "cfr-ConfigMCCH-MTCH" => broadcast: Option<CfrConfigBroadcast>,
    }

    /// `SCellConfig`.
    pub struct SCellConfig {
        "sCellIndex" => index: u8 = 1,
        "sCellConfigCommon" => common: ServingCellConfigCommon,
        "sCellConfigDedicated" => dedicated: Option<ServingCellConfig>,
    }

    /// `UE-TimersAndConstants` and `RLF-TimersAndConstants`, with the defaults of TS 38.331 9.2.3.
    pub struct Timers {
        "t300" => t300_ms: u32 = 1000,
        "t301" => t301_ms: u32 = 1000,
        "t310" => t310_ms: u32 = 1000,
        "n310" => n310: u8 = 1,
        "t311" => t311_ms: u32 = 30_000,
        "n311" => n311: u8 = 1,
        "t319" => t319_ms: u32 = 1000,
    }

    /// `PLMN-IdentityInfo`.
    pub struct PlmnIdentityInfo {
        "plmn-IdentityList" => plmns: Vec<PlmnIdentity>,
        "trackingAreaCode" => tracking_area_code: Bits,
        "cellIdentity" => cell_identity: Bits,
    }

    /// `PLMN-Identity`, digit by digit.
    pub struct PlmnIdentity {
        /// Empty if it is that of the identity before.
        "mcc" => mcc: Vec<u8>,
        "mnc" => mnc: Vec<u8>,
    }

    /// `PhysicalCellGroupConfig`.
    pub struct PhysicalCellGroupConfig {
        "harq-ACK-SpatialBundlingPUCCH" => spatial_bundling_pucch: bool,
        "harq-ACK-SpatialBundlingPUSCH" => spatial_bundling_pusch: bool,
        "p-NR-FR1" => p_nr_fr1_dbm: Option<i8>,
        "pdsch-HARQ-ACK-Codebook" => codebook: HarqAckCodebook,
        "pdsch-HARQ-ACK-CodebookList" => codebook_list: Vec<HarqAckCodebook>,
        "sp-CSI-RNTI" => sp_csi_rnti: Option<Rnti>,
        "cs-RNTI" => cs_rnti: Option<Rnti>,
        "mcs-C-RNTI" => mcs_c_rnti: Option<Rnti>,
        "nfi-TotalDAI-Included" => nfi_total_dai_included: bool,
        "ul-TotalDAI-Included" => ul_total_dai_included: bool,
        "pdsch-HARQ-ACK-OneShotFeedback" => one_shot_feedback: bool,
        "pdsch-HARQ-ACK-Retx" => harq_ack_retransmission: bool,
        "downlinkAssignmentIndexDCI-0-2" => dai_0_2: bool,
        "downlinkAssignmentIndexDCI-1-2" => dai_bits_1_2: u8,
        "ackNackFeedbackMode" => feedback_mode: Option<AckNackFeedbackMode>,
        "uci-MuxWithDiffPrio" => uci_mux_with_different_priority: bool,
        "prioLowDG-HighCG" => prio_low_dg_high_cg: bool,
        "prioHighDG-LowCG" => prio_high_dg_low_cg: bool,
    }
}

choices! {
    /// The HARQ-ACK codebook.
    pub enum HarqAckCodebook {
        "dynamic" => Dynamic,
        "semiStatic" => SemiStatic,
        "enhancedDynamic" => EnhancedDynamic,
    }

    /// Whether two CORESET pools share their feedback.
    pub enum AckNackFeedbackMode {
        "joint" => Joint,
        "separate" => Separate,
    }
}

impl Configuration {
    /// Reads a tree of named values, and lists what it holds that these types do not.
    pub fn from_value(value: &Value) -> Result<(Self, Vec<Unknown>), Error> {
        reader::leniently(value)
    }

    /// The common configuration of a downlink BWP, and its dedicated one if it has any. The initial BWP has the `id` 0.
    pub fn downlink_bwp(&self, id: u8) -> Option<(&BwpDownlinkCommon, Option<&BwpDownlinkDedicated>)> {
        let dedicated = self.dedicated.as_ref();
        if id == 0 {
            return Some((
                &self.common.downlink.initial_bwp,
                dedicated.and_then(|cell| cell.initial_bwp.as_ref()),
            ));
        }
        let bwp = dedicated?.bwps.iter().find(|bwp| bwp.id == id)?;
        Some((&bwp.common, bwp.dedicated.as_ref()))
    }

    /// The same for an uplink BWP.
    pub fn uplink_bwp(&self, id: u8) -> Option<(&BwpUplinkCommon, Option<&BwpUplinkDedicated>)> {
        let dedicated = self.dedicated.as_ref().map(|cell| &cell.uplink);
        if id == 0 {
            return Some((
                &self.common.uplink.initial_bwp,
                dedicated.and_then(|cell| cell.initial_bwp.as_ref()),
            ));
        }
        let bwp = dedicated?.bwps.iter().find(|bwp| bwp.id == id)?;
        Some((&bwp.common, bwp.dedicated.as_ref()))
    }
}
