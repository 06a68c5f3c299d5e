//! The PDCP status report (TS 38.323 5.4 and 6.2.3.1).

/// The D/C bit and the PDU type, which are all zero in a status report.
const TYPE_MASK: u8 = 0xf0;

/// The first octet, and the FMC.
const HEAD_BYTES: usize = 5;

/// TS 38.323 4.3.1: the largest control PDU.
const MAX_BYTES: usize = 9000;

/// What the peer has received.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StatusReport {
    /// The FMC: the COUNT of the first SDU that is missing.
    pub first_missing: u32,
    /// A bit for each COUNT after that one, which is set if its SDU has come.
    bitmap: Vec<u8>,
}

impl StatusReport {
    /// `received` are the COUNTs above `first_missing` whose SDUs have come, in ascending order.
    pub(super) fn new(first_missing: u64, received: impl Iterator<Item = u64>) -> Self {
        let mut bitmap = Vec::new();
        for count in received {
            let position = (count - first_missing - 1) as usize;
            if HEAD_BYTES + position / 8 >= MAX_BYTES {
                break;
            }
            bitmap.resize(position / 8 + 1, 0);
            bitmap[position / 8] |= 0x80 >> (position % 8);
        }
        Self {
            first_missing: first_missing as u32,
            bitmap,
        }
    }

    /// `None` if this is another control PDU, or too short.
    pub(super) fn read(pdu: &[u8]) -> Option<Self> {
        let (&[first, ref fmc @ ..], bitmap) = pdu.split_first_chunk::<HEAD_BYTES>()?;
        (first & TYPE_MASK == 0).then(|| Self {
            first_missing: u32::from_be_bytes(*fmc),
            bitmap: bitmap.to_vec(),
        })
    }

    pub(super) fn write(&self) -> Vec<u8> {
        [&[0][..], &self.first_missing.to_be_bytes(), &self.bitmap].concat()
    }

    /// TS 38.323 5.4.2: whether the SDU with this COUNT has been delivered.
    pub fn confirms(&self, count: u64) -> bool {
        let first_missing = u64::from(self.first_missing);
        if count <= first_missing {
            return count < first_missing;
        }
        let position = (count - first_missing - 1) as usize;
        let octet = self.bitmap.get(position / 8).copied().unwrap_or(0);
        octet & 0x80 >> (position % 8) != 0
    }
}
