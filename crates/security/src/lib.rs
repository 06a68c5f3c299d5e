//! The authentication, key derivation and ciphers of 5G.
