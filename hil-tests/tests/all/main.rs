//! The whole UE against a radio.

mod bad_input;
mod recordings;
