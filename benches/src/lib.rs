//! Benchmarks of ferrue.
