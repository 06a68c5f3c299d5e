//! What real-time work asks of the operating system, and how well it answers.

use std::io;
use std::time::{Duration, Instant};

use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

/// Just below the kernel's interrupt threads, which bring the samples.
const PRIORITY: u8 = 49;

/// Lets the calling thread run before every ordinary one. A thread that it starts inherits this.
pub fn prioritise_this_thread() -> io::Result<()> {
    let priority = ThreadPriority::Crossplatform(PRIORITY.try_into().map_err(io::Error::other)?);
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    let outcome =
        thread_priority::set_thread_priority_and_policy(thread_priority::thread_native_id(), priority, policy);
    if let Err(thread_priority::Error::OS(code)) = outcome {
        return Err(io::Error::from_raw_os_error(code));
    }
    outcome.map_err(io::Error::other)
}

/// Keeps what the process has allocated so far in memory, so that no page fault delays a thread.
pub fn lock_memory() -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return Ok(rustix::mm::mlockall(rustix::mm::MlockAllFlags::CURRENT)?);
    #[cfg(not(target_os = "linux"))]
    Err(io::ErrorKind::Unsupported.into())
}

/// How late the calling thread wakes from each of `count` sleeps of half a millisecond, the least first.
pub fn wake_up_delays(count: usize) -> Vec<Duration> {
    const SLEEP: Duration = Duration::from_micros(500);
    let delay = |_| {
        let start = Instant::now();
        std::thread::sleep(SLEEP);
        start.elapsed().saturating_sub(SLEEP)
    };
    let mut delays: Vec<_> = (0..count).map(delay).collect();
    delays.sort();
    delays
}
