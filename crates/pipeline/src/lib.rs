//! The real-time pipeline of ferrue: stages, pinned threads and rings.
