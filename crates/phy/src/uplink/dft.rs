//! Transform precoding (TS 38.211 6.3.1.4 and 6.3.2.6.4).

use ferrue_nr::{MAX_RBS, SUBCARRIERS_PER_RB};
use rustfft::FftDirection;

use super::Error;
use crate::Cf32;
use crate::ofdm::Transform;

/// A unitary transform for each width that the standard allows.
pub(super) struct Dft(Vec<Transform>);

impl Dft {
    pub(super) fn new(direction: FftDirection) -> Self {
        // 2^8 3^5 5^3 is a multiple of every product of those primes up to the widest carrier.
        let allowed = (1..=MAX_RBS).filter(|&rbs| (256 * 243 * 125usize).is_multiple_of(rbs));
        Self(
            allowed
                .map(|rbs| Transform::new(rbs * SUBCARRIERS_PER_RB, direction))
                .collect(),
        )
    }

    pub(super) fn run(&mut self, elements: &mut [Cf32]) -> Result<(), Error> {
        let transform = self
            .0
            .iter_mut()
            .find(|transform| transform.buffer.len() == elements.len());
        let transform = transform.ok_or(Error::Invalid("a DFT-spread width is not a product of 2, 3 and 5"))?;
        transform.buffer.copy_from_slice(elements);
        transform.run();
        let scale = (elements.len() as f32).sqrt().recip();
        elements
            .iter_mut()
            .zip(&*transform.buffer)
            .for_each(|(out, value)| *out = value * scale);
        Ok(())
    }
}
