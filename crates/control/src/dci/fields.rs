//! The fields of all DCI formats.

use super::Format;

macro_rules! fields {
    ($($(#[$doc:meta])* $name:ident: $variant:ident,)*) => {
        /// A DCI as raw codepoints. A field that its format or the configuration leaves out is 0.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Dci {
            /// Its format.
            pub format: Format,
            $($(#[$doc])* pub $name: u32,)*
        }

        /// A place in a [`Layout`](super::Layout).
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Field {
            /// The identifier for DCI formats: 1 for the downlink.
            Identifier,
            /// Reserved bits, padding, and fields that no procedure here reads.
            Reserved,
            $($variant,)*
        }

        impl Field {
            pub(crate) const NAMED: &[(&str, Self)] = &[$((stringify!($name), Self::$variant),)*];
        }

        impl Dci {
            pub(crate) fn get(&self, field: Field) -> u32 {
                match field {
                    Field::Identifier => u32::from(!self.format.is_uplink()),
                    Field::Reserved => 0,
                    $(Field::$variant => self.$name,)*
                }
            }

            pub(crate) fn set(&mut self, field: Field, value: u32) {
                match field {
                    Field::Identifier | Field::Reserved => {}
                    $(Field::$variant => self.$name = value,)*
                }
            }
        }
    };
}

fields! {
    /// Carrier indicator.
    carrier: Carrier,
    /// UL/SUL indicator.
    ul_sul: UlSul,
    /// DFI flag.
    dfi: Dfi,
    /// HARQ-ACK bitmap of a CG-DFI, with process 0 on top.
    dfi_bitmap: DfiBitmap,
    /// Bandwidth part indicator.
    bwp: Bwp,
    /// Frequency domain resource assignment, with its type, hopping or interlace bits on top.
    fdra: Fdra,
    /// Time domain resource assignment.
    tdra: Tdra,
    /// VRB-to-PRB mapping.
    vrb_to_prb: VrbToPrb,
    /// PRB bundling size indicator.
    bundling_size: BundlingSize,
    /// Rate matching indicator.
    rate_matching: RateMatching,
    /// ZP CSI-RS trigger.
    zp_csi_rs: ZpCsiRs,
    /// Frequency hopping flag.
    hopping: Hopping,
    /// Modulation and coding scheme of TB 1.
    mcs: Mcs,
    /// New data indicator of TB 1; with several SLIVs in the row, one bit for each.
    ndi: Ndi,
    /// Redundancy version of TB 1; with several SLIVs in the row, one bit for each.
    rv: Rv,
    /// Modulation and coding scheme of TB 2.
    mcs2: Mcs2,
    /// New data indicator of TB 2.
    ndi2: Ndi2,
    /// Redundancy version of TB 2.
    rv2: Rv2,
    /// HARQ process number.
    harq: Harq,
    /// The counter DAI, or the first DAI of an uplink format.
    dai: Dai,
    /// The total DAI, or the second DAI of an uplink format.
    dai2: Dai2,
    /// The DAI of the other PDSCH group, or the third DAI of an uplink format.
    dai3: Dai3,
    /// TPC command for the scheduled PUCCH or PUSCH.
    tpc: Tpc,
    /// Second TPC command.
    tpc2: Tpc2,
    /// PUCCH resource indicator.
    pucch_resource: PucchResource,
    /// PDSCH-to-HARQ feedback timing indicator.
    k1: K1,
    /// One-shot HARQ-ACK request.
    one_shot: OneShot,
    /// Enhanced type 3 codebook indicator.
    type3_codebook: Type3Codebook,
    /// PDSCH group index.
    pdsch_group: PdschGroup,
    /// New feedback indicator.
    new_feedback: NewFeedback,
    /// Number of requested PDSCH groups.
    requested_groups: RequestedGroups,
    /// HARQ-ACK retransmission indicator.
    harq_ack_retransmission: HarqAckRetransmission,
    /// Enabling or disabling of multicast HARQ-ACK feedback.
    feedback_enabled: FeedbackEnabled,
    /// SRS resource set indicator.
    srs_set: SrsSet,
    /// SRS resource indicator.
    sri: Sri,
    /// Second SRS resource indicator.
    sri2: Sri2,
    /// Precoding information and number of layers.
    precoding: Precoding,
    /// Second precoding information.
    precoding2: Precoding2,
    /// Antenna ports.
    antenna_ports: AntennaPorts,
    /// Transmission configuration indication.
    tci: Tci,
    /// SRS request.
    srs_request: SrsRequest,
    /// SRS offset indicator.
    srs_offset: SrsOffset,
    /// CSI request.
    csi_request: CsiRequest,
    /// CBG transmission information.
    cbg: Cbg,
    /// CBG flushing out information.
    cbg_flush: CbgFlush,
    /// PTRS-DMRS association.
    ptrs: Ptrs,
    /// Second PTRS-DMRS association.
    ptrs2: Ptrs2,
    /// Beta offset indicator.
    beta_offset: BetaOffset,
    /// DM-RS sequence initialisation.
    dmrs_init: DmrsInit,
    /// UL-SCH indicator.
    ul_sch: UlSch,
    /// ChannelAccess-CPext.
    channel_access: ChannelAccess,
    /// Open-loop power control parameter set indication.
    open_loop: OpenLoop,
    /// Priority indicator.
    priority: Priority,
    /// Invalid symbol pattern indicator.
    invalid_symbol_pattern: InvalidSymbolPattern,
    /// Minimum applicable scheduling offset indicator.
    minimum_offset: MinimumOffset,
    /// SCell dormancy indication.
    dormancy: Dormancy,
    /// PDCCH monitoring adaptation indication.
    monitoring_adaptation: MonitoringAdaptation,
    /// PUCCH cell indicator.
    pucch_cell: PucchCell,
    /// TB scaling.
    tb_scaling: TbScaling,
    /// System information indicator.
    si_indicator: SiIndicator,
    /// Short messages indicator.
    short_message_indicator: ShortMessageIndicator,
    /// Short messages.
    short_message: ShortMessage,
    /// LSBs of the system frame number.
    sfn_lsbs: SfnLsbs,
    /// MCCH change notification.
    mcch_change: McchChange,
    /// Random access preamble index of a PDCCH order.
    preamble: Preamble,
    /// SS/PBCH index of a PDCCH order.
    ssb_index: SsbIndex,
    /// PRACH mask index of a PDCCH order.
    prach_mask: PrachMask,
}

impl Dci {
    /// A DCI of this format whose fields are all 0.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            ..Self::default()
        }
    }

    /// The name and the value of every field.
    pub fn fields(&self) -> impl Iterator<Item = (&'static str, u32)> {
        Field::NAMED.iter().map(|&(name, field)| (name, self.get(field)))
    }

    /// Sets the field with this name, and says whether there is one.
    pub fn set_named(&mut self, name: &str, value: u32) -> bool {
        let Some(&(_, field)) = Field::NAMED.iter().find(|(known, _)| *known == name) else {
            return false;
        };
        self.set(field, value);
        true
    }
}
