//! What the lower half says of the DRBs: the room that RLC has in the uplink, and the PDUs of the downlink.

/// TS 38.306 8: the DRBs that a UE has.
pub(crate) const MAX_DRBS: usize = 16;

/// What the RLC entity of one DRB can take.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ChannelRoom {
    pub lcid: u8,
    /// The most PDUs.
    pub sdus: u16,
    /// The last PDU must begin within so many bytes, and may end beyond them.
    pub bytes: u32,
    /// So many of the PDUs that the entity was ever given, the oldest, have been acknowledged.
    pub confirmed: u64,
}

/// The room of each DRB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct UplinkRoom {
    /// That of the set of RLC bearers which it describes. RRC may have made others since.
    pub generation: u32,
    channels: [ChannelRoom; MAX_DRBS],
    count: usize,
}

impl UplinkRoom {
    pub fn new(generation: u32) -> Self {
        Self {
            generation,
            channels: Default::default(),
            count: 0,
        }
    }

    pub fn push(&mut self, channel: ChannelRoom) {
        if let Some(place) = self.channels.get_mut(self.count) {
            *place = channel;
            self.count += 1;
        }
    }

    pub fn channels(&self) -> &[ChannelRoom] {
        &self.channels[..self.count]
    }
}

/// Each PDU of an indication of data follows its LCID and its length.
const DATA_RECORD_HEAD_BYTES: usize = 3;

pub(crate) fn data_record_bytes(pdu: &[u8]) -> usize {
    DATA_RECORD_HEAD_BYTES + pdu.len()
}

pub(crate) fn push_data_pdu(records: &mut Vec<u8>, lcid: u8, pdu: &[u8]) {
    records.push(lcid);
    records.extend_from_slice(&(pdu.len() as u16).to_be_bytes());
    records.extend_from_slice(pdu);
}

/// Each PDU with its LCID.
pub(crate) fn data_pdus(mut records: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[lcid, high, low], rest) = records.split_first_chunk::<DATA_RECORD_HEAD_BYTES>()?;
        let (pdu, rest) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
        records = rest;
        Some((lcid, pdu))
    })
}
