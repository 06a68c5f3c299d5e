//! Sample sources and sinks for ferrue: recordings, ZMQ and rfsimulator.
