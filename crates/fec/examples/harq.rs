//! Sends one transport block through noise until its redundancy versions together pass the CRC.

use ferrue_fec::cpu::Level;
use ferrue_fec::transport::{Coding, Decoder, Encoder, Error, SoftBits, SoftBuffer};

fn main() -> Result<(), Error> {
    let tb: Vec<u8> = (0..=255).cycle().take(1057).collect();
    let mut coding = Coding::default();
    coding.tbs = 8 * tb.len() as u32;
    coding.rate_x2048 = 1600;
    coding.qm = 2;
    coding.layers = 1;
    let mut encoder = Encoder::new(Level::best());
    let mut decoder = Decoder::new(Level::best());
    let mut bits = vec![0; 10_800];
    let mut buffer = SoftBuffer::new(coding.tbs);
    for rv in [0, 2, 3, 1] {
        coding.rv = rv;
        encoder.encode(&coding, &tb, &mut bits)?;
        // A soft bit is positive for a zero. This channel turns every thirteenth one over.
        let soft = bits
            .iter()
            .enumerate()
            .map(|(n, &bit)| if (bit == 0) != (n % 13 == 0) { 10 } else { -10 });
        let outcome = decoder.decode(&coding, SoftBits::Codeword(&soft.collect::<Vec<i8>>()), &mut buffer)?;
        println!("RV {rv}: {outcome:?}");
        if buffer.block() == Some(&tb) {
            break;
        }
    }
    Ok(())
}
