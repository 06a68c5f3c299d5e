//! The loopback radio of ferrue: a small gNB and channel models.
