//! The `ferrue` command.

fn main() {}
