//! Tests of the whole UE against a radio.
