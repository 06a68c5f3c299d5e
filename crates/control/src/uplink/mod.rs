//! The uplink procedures of TS 38.213 and TS 38.214.
