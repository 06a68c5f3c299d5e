//! A SoapySDR device with no hardware: a real module that libSoapySDR loads into `ferrue`, and behind it, in the
//! test's process, a hardware clock, packets, a timed transmitter, a crystal error and faults.
//!
//! Its clock runs on when the host asks for a packet, and never faster than [`Model::slowdown`] allows. A UE on one
//! thread is thus never late unless a fault makes it so, however busy the machine is.

mod air;
mod converter;
mod hardware;
mod transmit_queue;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use tempfile::TempDir;

pub use air::Antenna;
use hardware::Hardware;

/// Whose driver the device behaves like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    /// A B210 under SoapyUHD: it reports overflows, and transmits in bursts that must be ended.
    Uhd,
    /// A LimeSDR under SoapyLMS7: an overflow is only a gap, and it transmits in whole packets.
    Lime,
}

impl Manner {
    fn packet_samples(self) -> usize {
        if self == Self::Uhd { 2040 } else { 1020 }
    }

    fn full_scale(self) -> f32 {
        if self == Self::Uhd { 32_768.0 } else { 2048.0 }
    }

    /// The names of its antenna ports, for transmitting and for receiving.
    fn antennas(self) -> [&'static str; 2] {
        if self == Self::Uhd {
            ["TX/RX", "TX/RX RX2"]
        } else {
            ["BAND1 BAND2", "LNAH LNAL LNAW"]
        }
    }
}

/// What kind of device it is. At 35 dB, the middle of their range, its gains leave the gNB's levels as they are.
#[derive(Clone, Copy, Debug)]
pub struct Model {
    /// Whose driver it behaves like.
    pub manner: Manner,
    /// The error of the crystal that drives its mixers and its converters.
    pub crystal_ppm: f64,
    /// The constant offset of its receive converters, in full scales.
    pub dc: f32,
    /// How many samples after its timestamp a sample leaves.
    pub tx_delay: usize,
    /// The least time that a second of samples takes on the wall clock, in seconds.
    pub slowdown: f64,
    /// How fast its timestamps run against its samples: 1 unless the driver is faulty.
    pub timestamp_speed: f64,
    /// Whether it lacks a transmitter.
    pub receive_only: bool,
}

impl Model {
    /// A flawless device that is as fast as its host.
    pub fn new(manner: Manner) -> Self {
        Self {
            manner,
            crystal_ppm: 0.0,
            dc: 0.0,
            tx_delay: 0,
            slowdown: 0.0,
            timestamp_speed: 1.0,
            receive_only: false,
        }
    }
}

/// What can befall the device.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The host does not run for a while: no sample is lost, and what it then transmits is late.
    Stall {
        /// For how long.
        ms: f64,
    },
    /// The host does not run for a while, and the samples of that time are lost.
    Overflow {
        /// For how long.
        ms: f64,
    },
    /// It stops answering, and comes back at the third attempt to open it.
    Unplug,
}

/// A virtual device that waits for `ferrue` to open it.
///
/// A test makes one with [`new`](Self::new) and runs the command that [`ferrue`](Self::ferrue) gives. It may
/// [`inject`](Self::inject) faults meanwhile, and checks [`violations`](Self::violations) at the end.
pub struct VirtualDevice {
    folder: TempDir,
    hardware: Arc<Mutex<Hardware>>,
}

impl VirtualDevice {
    /// Switches it on.
    pub fn new(model: Model, antenna: Antenna) -> Self {
        let device = Self {
            folder: TempDir::new().expect("a folder"),
            hardware: Arc::new(Hardware::new(model, antenna).into()),
        };
        let listener = UnixListener::bind(device.socket()).expect("a socket");
        let hardware = Arc::downgrade(&device.hardware);
        std::thread::spawn(move || {
            for (link, hardware) in listener
                .incoming()
                .flatten()
                .map_while(|link| Some((link, hardware.upgrade()?)))
            {
                std::thread::spawn(move || serve(&link, &hardware));
            }
        });
        device
    }

    fn socket(&self) -> PathBuf {
        self.folder.path().join("device")
    }

    fn hardware(&self) -> MutexGuard<'_, Hardware> {
        self.hardware.lock().expect("the device has not failed")
    }

    /// `ferrue ARGUMENTS --radio soapy:...,SETTINGS` with this device, and no other driver to be found.
    pub fn ferrue(&self, arguments: &[&str], settings: &str) -> Command {
        let mut command = crate::ferrue(arguments);
        command.arg("--radio").arg(format!(
            "soapy:driver=virtual,socket={},{settings}",
            self.socket().display()
        ));
        command
            .env("SOAPY_SDR_PLUGIN_PATH", module_folder())
            .env("SOAPY_SDR_ROOT", self.folder.path());
        command
    }

    /// Makes a fault happen now.
    pub fn inject(&self, fault: Fault) {
        self.hardware().inject(fault);
    }

    /// The calls so far that a real device would have refused or mishandled.
    pub fn violations(&self) -> Vec<String> {
        self.hardware().violations.clone()
    }

    /// How many samples it has put on the air.
    pub fn samples_sent(&self) -> u64 {
        self.hardware().queue.samples_sent
    }

    /// Whether its transmit stream runs.
    pub fn is_transmitting(&self) -> bool {
        self.hardware().is_transmitting()
    }
}

/// The length to which the line of an answer is padded. The module expects the same.
const ANSWER_BYTES: usize = 128;

/// Answers the calls on one connection from the module, until it closes.
fn serve(mut link: &UnixStream, hardware: &Mutex<Hardware>) -> io::Result<()> {
    let hardware = || hardware.lock().expect("the device has not failed");
    let mut calls = BufReader::new(link);
    let mut line = String::new();
    while calls.read_line(&mut line)? > 0 {
        let call: Vec<_> = line.split_whitespace().collect();
        let mut payload = vec![0; hardware().payload_bytes(&call)];
        calls.read_exact(&mut payload)?;
        let answer = hardware().answer(&call, &payload);
        std::thread::sleep(answer.duration);
        link.write_all(&[format!("{:ANSWER_BYTES$}", answer.line).as_bytes(), &answer.samples].concat())?;
        line.clear();
    }
    Ok(())
}

/// Compiles the module into a folder beside the test's binary, unless it is there already.
fn module_folder() -> &'static PathBuf {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    FOLDER.get_or_init(|| {
        const SOURCE: &str = include_str!("module.cpp");
        let folder = std::env::current_exe()
            .expect("the test's path")
            .with_file_name("virtual-device");
        let source = folder.join("module.cpp");
        let built = folder.join("built.cpp");
        if std::fs::read_to_string(&built).is_ok_and(|last| last == SOURCE) {
            return folder;
        }
        std::fs::create_dir_all(&folder)
            .and_then(|()| std::fs::write(&source, SOURCE))
            .expect("a writable folder");
        let mut compiler = Command::new("c++");
        compiler.args([
            "-std=c++17",
            "-shared",
            "-fPIC",
            "module.cpp",
            "-lSoapySDR",
            "-o",
            "libvirtualSupport.so",
        ]);
        assert!(
            compiler
                .current_dir(&folder)
                .status()
                .expect("a C++ compiler")
                .success(),
            "libsoapysdr-dev is needed"
        );
        std::fs::rename(source, built).expect("a writable folder");
        folder
    })
}
