//! The 5G NR RRC codec (TS 38.331) and its translation into configuration.
