//! Lists the SS/PBCH blocks in a short file of complex floats: `find_cells FILE RATE`.

use ferrue_nr::SampleTime;
use ferrue_phy::Cf32;
use ferrue_phy::sync::{SampleBuffer, Search};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, path, rate] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: find_cells FILE RATE".into());
    };
    let floats: Vec<_> = std::fs::read(path)?
        .as_chunks()
        .0
        .iter()
        .copied()
        .map(f32::from_le_bytes)
        .collect();
    let samples: Vec<_> = floats.as_chunks().0.iter().map(|&[re, im]| Cf32::new(re, im)).collect();
    let mut buffer = SampleBuffer::new(1, samples.len());
    buffer.push(SampleTime(0), [samples.as_slice()].into_iter());
    for cell in Search::new(rate.parse()?, None)?.blocks(&buffer) {
        println!(
            "PCI {}, SSB {} in frame {}, SNR {:.1} dB",
            cell.ssb.pci,
            cell.ssb.index,
            cell.sfn(),
            cell.quality.snr_db
        );
    }
    Ok(())
}
