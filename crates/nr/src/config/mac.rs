//! The MAC entity, with the defaults of TS 38.331 9.2.2.

use crate::Rnti;

sequences! {
    /// `MAC-CellGroupConfig`.
    pub struct MacCellGroupConfig inline ["schedulingRequestConfig", "bsr-Config", "tag-Config"] {
        "schedulingRequestToAddModList" => scheduling_requests: Vec<SchedulingRequest>,
        "periodicBSR-Timer" => periodic_bsr_ms: u32 = 10,
        "retxBSR-Timer" => retransmission_bsr_ms: u32 = 80,
        "logicalChannelSR-DelayTimer" => sr_delay_ms: Option<u32>,
        "tag-ToAddModList" => timing_advance_groups: Vec<TimingAdvanceGroup>,
        "phr-Config" => power_headroom: Option<PhrConfig>,
        "skipUplinkTxDynamic" => skip_dynamic_grants: bool,
        "enhancedSkipUplinkTxDynamic" => enhanced_skip_dynamic: bool,
        "enhancedSkipUplinkTxConfigured" => enhanced_skip_configured: bool,
        "lch-BasedPrioritization" => lch_based_prioritization: bool,
        "dataInactivityTimer" => data_inactivity_s: Option<u32>,
        "g-RNTI-ConfigToAddModList" => g_rntis: Vec<MbsRntiConfig>,
        "g-CS-RNTI-ConfigToAddModList" => g_cs_rntis: Vec<MbsRntiConfig>,
    }

    /// `SchedulingRequestToAddMod`.
    pub struct SchedulingRequest {
        "schedulingRequestId" => id: u8,
        "sr-ProhibitTimer" => prohibit_ms: u32,
        "sr-TransMax" => max_transmissions: u8 = 64,
    }

    /// `TAG`.
    pub struct TimingAdvanceGroup {
        "tag-Id" => id: u8,
        "timeAlignmentTimer" => time_alignment_timer_ms: u32 = u32::MAX,
    }

    /// `PHR-Config`.
    pub struct PhrConfig {
        "phr-PeriodicTimer" => periodic_ms: u32 = 10,
        "phr-ProhibitTimer" => prohibit_ms: u32 = 10,
        "phr-Tx-PowerFactorChange" => pathloss_change_db: f32 = 1.0,
    }

    /// `MBS-RNTI-SpecificConfig`.
    pub struct MbsRntiConfig inline ["groupCommon-RNTI"] {
        "mbs-RNTI-SpecificConfigId" => id: u8,
        "g-RNTI" | "g-CS-RNTI" => rnti: Rnti,
        /// If absent, there is no feedback.
        "harq-FeedbackEnablerMulticast" => feedback: Option<MulticastFeedback>,
        "harq-FeedbackOptionMulticast" => feedback_option: MulticastFeedbackOption,
        "pdsch-AggregationFactor" => aggregation_factor: Option<u8>,
    }
}

choices! {
    /// `harq-FeedbackEnablerMulticast`.
    pub enum MulticastFeedback {
        "enabled" => Enabled,
        "dci-enabler" => ByDci,
    }

    /// `harq-FeedbackOptionMulticast`.
    pub enum MulticastFeedbackOption {
        "ack-nack" => AckNack,
        "nack-only" => NackOnly,
    }
}
