//! ferrue's end of the host's side: the orders to the keeper, and the packets of the interfaces.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::process::Child;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use ferrue_pipeline::PacketPort;

use super::channel::{Channel, Order};
use super::{KEEPER, Lease, News, Plan, helper};
use crate::failure::Failure;

const MAX_PACKET_BYTES: usize = 65_535;

/// The keeper process, which has made the interfaces by the time that [`Self::open`] returns.
///
/// Give [`Self::port`] to the pipeline, call [`Self::configure`] as sessions come and go, and look at
/// [`Self::next_news`] now and then. Dropping it ends the command and restores the host, and waits for both.
pub(crate) struct Host {
    keeper: Keeper,
    port: PacketPort,
    news: VecDeque<News>,
    /// Why an interface can no longer be read.
    read_failures: Receiver<String>,
}

struct Keeper {
    process: Child,
    channel: Channel,
}

impl Keeper {
    fn start(command: &[OsString]) -> io::Result<Self> {
        let [ours, theirs] = Channel::pair()?;
        Ok(Self {
            process: helper(KEEPER).args(command).stdin(theirs.0).spawn()?,
            channel: ours,
        })
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.channel.close();
        let _ = self.process.wait();
    }
}

fn keeper_failed(error: io::Error) -> String {
    format!("the process that keeps the UE's interfaces has failed: {error}")
}

/// Passes the host's packets to the UE, until the interface is gone.
fn forward(mut device: &File, session: u8, port: &PacketPort) -> io::Error {
    let mut packet = vec![0; MAX_PACKET_BYTES];
    loop {
        match device.read(&mut packet) {
            // The UE counts a packet that it has no room for.
            Ok(length) => drop(port.send(session, &packet[..length])),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return error,
        }
    }
}

impl Host {
    pub fn open(plan: &Plan, command: &[OsString]) -> Result<Self, Failure> {
        let failed = |error| Failure::job(keeper_failed(error));
        let keeper = Keeper::start(command).map_err(failed)?;
        let order = Order::Open(plan.clone());
        keeper.channel.send(&order, &[io::stdin().as_fd()]).map_err(failed)?;
        let answer = keeper.channel.receive().map_err(failed)?;
        if let News::Failed(words) = answer.message {
            return Err(Failure::job(words));
        }
        let devices: Arc<[File]> = answer.descriptors.into_iter().map(File::from).collect();
        let downlink = devices.clone();
        let port = PacketPort::new(move |session, packet| {
            if let Some(mut device) = downlink.get(usize::from(session).wrapping_sub(1)) {
                // The write never blocks. The kernel counts what it refuses, in the interface's statistics.
                let _ = device.write(packet);
            }
        });
        let (failures, read_failures) = mpsc::channel();
        for (index, name) in plan.interfaces.iter().cloned().enumerate().take(devices.len()) {
            let devices = devices.clone();
            let port = port.clone();
            let failures = failures.clone();
            let work = move || {
                let error = forward(&devices[index], index as u8 + 1, &port);
                let _ = failures.send(format!("the interface {name} is gone: {error}"));
            };
            std::thread::Builder::new()
                .name("tun".into())
                .spawn(work)
                .map_err(|error| Failure::job(format!("cannot start a thread: {error}")))?;
        }
        Ok(Self {
            keeper,
            port,
            news: VecDeque::new(),
            read_failures,
        })
    }

    pub fn port(&self) -> PacketPort {
        self.port.clone()
    }

    /// Returns when the interface has the lease, so that a script may use it as soon as it is told of the session.
    pub fn configure(&mut self, session: u8, lease: Option<Lease>) {
        self.order(&Order::Configure { session, lease });
    }

    pub fn start_command(&mut self) {
        self.order(&Order::StartCommand);
    }

    /// Passes a signal on to the command, and kills it if that does not end it soon.
    pub fn stop_command(&mut self, signal: i32) {
        self.order(&Order::StopCommand { signal });
    }

    fn order(&mut self, order: &Order) {
        if let Err(error) = self.exchange(order) {
            self.news.push_back(News::Failed(keeper_failed(error)));
        }
    }

    fn exchange(&mut self, order: &Order) -> io::Result<()> {
        self.keeper.channel.send(order, &[])?;
        loop {
            match self.keeper.channel.receive()?.message {
                News::Done => return Ok(()),
                news => self.news.push_back(news),
            }
        }
    }

    /// It never waits. After [`News::Failed`] there is nothing more to ask for.
    pub fn next_news(&mut self) -> Option<News> {
        if let Some(news) = self.news.pop_front() {
            return Some(news);
        }
        if self.keeper.channel.is_ready(Duration::ZERO) {
            return Some(match self.keeper.channel.receive() {
                Ok(received) => received.message,
                Err(error) => News::Failed(keeper_failed(error)),
            });
        }
        self.read_failures.try_recv().ok().map(News::Failed)
    }
}
