//! The uplink channels and signals (TS 38.211 clause 6).
