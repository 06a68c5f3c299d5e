//! MAC, RLC and the RRC state machine of a 5G NR UE.
