//! How long the property tests run. `FERRUE_FUZZ=N` makes a fuzzer of them: N times the cases, from the seed N.

use proptest::test_runner::{Config, RngSeed};

fn factor() -> u32 {
    std::env::var("FERRUE_FUZZ").map_or(1, |text| text.parse().expect("FERRUE_FUZZ is a number"))
}

/// The settings of a property test that usually has so many cases.
pub fn seeded(cases: u32) -> Config {
    Config {
        rng_seed: RngSeed::Fixed(factor().into()),
        failure_persistence: None,
        ..Config::with_cases(rounds(cases))
    }
}

/// The rounds of a test with a generator of its own.
pub fn rounds(usual: u32) -> u32 {
    usual.saturating_mul(factor())
}
