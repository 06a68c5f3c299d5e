//! What the benchmarks of ferrue share: PDSCHs, the way from a gNB to a grid, a whole connection, and a clock.

mod link;
mod replay;
mod setup;

use std::time::Duration;

use ferrue_fec::ldpc::LLR_SCALE;
pub use link::{Link, Receiving};
use rand::Rng;
use rand::rngs::SmallRng;
use rand_distr::StandardNormal;
pub use replay::{downlink, follow};
use rustix::time::{ClockId, clock_gettime};
pub use setup::Setup;

/// The CPU time of this thread so far. Unlike a wall clock, it stands still while others have the core.
pub fn cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime)
        .try_into()
        .expect("CPU time is not negative")
}

/// Random bytes.
pub fn random_bytes(count: usize, rng: &mut SmallRng) -> Vec<u8> {
    let mut bytes = vec![0; count];
    rng.fill(&mut bytes[..]);
    bytes
}

/// The soft bits of QPSK in white noise.
pub fn soft_qpsk(bits: &[u8], snr_db: f32, rng: &mut SmallRng) -> Vec<i8> {
    let snr = 10_f32.powf(snr_db / 10.0);
    let soft = |sign: f32, noise: f32| (2.0 * LLR_SCALE * (snr * sign + snr.sqrt() * noise)).round() as i8;
    bits.iter()
        .map(|&bit| soft(if bit == 0 { 1.0 } else { -1.0 }, rng.sample(StandardNormal)))
        .collect()
}

/// Prints the loss at SNRs that rise from `first` in steps of `step`, until it is below `enough`.
pub fn sweep(name: &str, (first, step): (f64, f64), enough: f64, mut loss_at: impl FnMut(f64) -> f64) {
    for snr_db in (0..30).map(|n| first + step * f64::from(n)) {
        let loss = loss_at(snr_db);
        println!("{name},{snr_db:.2},{loss:.4}");
        if loss < enough {
            return;
        }
    }
}
