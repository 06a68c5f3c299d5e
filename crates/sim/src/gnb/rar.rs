//! The bytes of a random access response, and of the successRAR of MsgB.

use ferrue_nr::Rnti;

/// A MAC RAR (TS 38.321 6.2.3), with the fields of its uplink grant that are not fixed.
pub(super) struct Rar {
    pub preamble: u8,
    pub timing_advance: u16,
    pub riv: u64,
    /// The row of the time domain allocation list, from 0.
    pub time_row: u8,
    pub mcs: u8,
    pub tc_rnti: Rnti,
}

impl Rar {
    /// A backoff indicator, a subheader and the seven bytes of the RAR.
    pub const MAX_PDU_BYTES: usize = 9;

    /// The MAC PDU of TS 38.321 6.1.5: the backoff indicator if there is one, and then this RAR.
    pub fn pdu(&self, backoff: Option<u8>) -> Vec<u8> {
        /// The E bit of a subheader: another subPDU follows.
        const MORE_FOLLOWS: u8 = 0x80;
        /// The T bit of a subheader: it holds a RAPID.
        const HAS_RAPID: u8 = 0x40;
        /// TS 38.213 table 8.2-2.
        const TPC_0_DB: u64 = 3;
        // TS 38.213 table 8.2-1: hopping 1 bit, frequency allocation 14, time allocation 4, MCS 4, TPC 3, CSI request
        // 1.
        let uplink_grant = self.riv << 12 | u64::from(self.time_row) << 8 | u64::from(self.mcs) << 4 | TPC_0_DB << 1;
        // The subheader has 8 bits, and the RAR a reserved bit, timing advance 12, uplink grant 27 and TC-RNTI 16.
        let sub_pdu = u64::from(HAS_RAPID | self.preamble) << 56
            | u64::from(self.timing_advance) << 43
            | uplink_grant << 16
            | u64::from(self.tc_rnti.0);
        let backoff = backoff.map(|index| MORE_FOLLOWS | index);
        backoff.into_iter().chain(sub_pdu.to_be_bytes()).collect()
    }
}

/// A successRAR (TS 38.321 6.2.3a) that points at PUCCH resource 0.
pub(super) struct SuccessRar<'a> {
    pub contention_identity: &'a [u8],
    /// k of TS 38.213 8.2A, from 1 to 8.
    pub feedback_slots: u64,
    pub timing_advance: u16,
    pub c_rnti: Rnti,
}

impl SuccessRar<'_> {
    /// The size of [`sub_pdu`](Self::sub_pdu).
    pub const BYTES: usize = 12;

    /// The successRAR behind a subheader which says that MAC SDUs follow (TS 38.321 6.1.5a).
    pub fn sub_pdu(&self) -> Vec<u8> {
        /// The T2 and S bits.
        const SUBHEADER: u8 = 0x30;
        const TPC_0_DB: u64 = 1;
        // Five bytes: 3 reserved bits, TPC 2, feedback timing 3, PUCCH resource 4, timing advance 12 and C-RNTI 16.
        let fields = TPC_0_DB << 35
            | (self.feedback_slots - 1) << 32
            | u64::from(self.timing_advance) << 16
            | u64::from(self.c_rnti.0);
        [&[SUBHEADER], self.contention_identity, &fields.to_be_bytes()[3..]].concat()
    }
}
