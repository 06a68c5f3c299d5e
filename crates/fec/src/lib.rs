//! 5G NR channel coding (TS 38.212): CRC, LDPC, polar and short block codes.

mod aligned;
pub mod cpu;
pub mod crc;
pub mod ldpc;
pub mod polar;
mod short_block;
pub mod transport;
pub mod uci;
