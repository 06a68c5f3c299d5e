//! The non-access stratum of a 5G UE.
