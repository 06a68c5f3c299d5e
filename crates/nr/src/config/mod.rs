//! The RRC configuration that the UE acts on, under the names of TS 38.331.
