//! Transform precoding (TS 38.211 6.3.1.4 and 6.3.2.6.4).

use ferrue_nr::{MAX_RBS, SUBCARRIERS_PER_RB};
use rustfft::FftDirection;

use super::Error;
use crate::Cf32;
use crate::ofdm::Transform;

/// A unitary transform for each width that the standard allows, which is 2^a 3^b 5^c RBs. All are planned at the start,
/// so that a transmission does not allocate.
pub(super) struct Dft(Vec<Transform>);

impl Dft {
    pub(super) fn new(direction: FftDirection) -> Self {
        // 2^8 3^5 5^3 has the highest power of each prime that fits the widest carrier, so the allowed widths divide
        // it.
        let allowed = (1..=MAX_RBS).filter(|&rbs| (256 * 243 * 125usize).is_multiple_of(rbs));
        Self(
            allowed
                .map(|rbs| Transform::new(rbs * SUBCARRIERS_PER_RB, direction))
                .collect(),
        )
    }

    /// Transforms the REs of one symbol in place.
    pub(super) fn run(&mut self, res: &mut [Cf32]) -> Result<(), Error> {
        let transform = self.0.iter_mut().find(|transform| transform.buffer.len() == res.len());
        let transform = transform.ok_or(Error::Invalid("a DFT-spread width is not a product of 2, 3 and 5"))?;
        transform.buffer.copy_from_slice(res);
        transform.run();
        let scale = (res.len() as f32).sqrt().recip();
        res.iter_mut()
            .zip(&*transform.buffer)
            .for_each(|(out, value)| *out = value * scale);
        Ok(())
    }
}
