//! 5G NR DCI formats and the procedures of TS 38.213 and TS 38.214.
