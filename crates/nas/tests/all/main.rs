//! The NAS against a scripted core, Open5GS's recorded messages and Wireshark.

mod authentication;
mod bench;
mod deregistration;
mod noise;
mod protection;
mod qos;
mod recorded_keys;
mod recorded_runs;
mod registration;
mod service;
mod sessions;
mod subscriber;
mod wireshark;
