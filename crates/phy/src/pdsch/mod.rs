//! The physical downlink shared channel (TS 38.211 7.3.1).
