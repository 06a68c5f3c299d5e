//! The tests of the `ferrue` command.

mod cases;
mod recorded_dcis;
mod subscriber;
