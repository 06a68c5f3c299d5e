//! Long work: its progress bar, and Ctrl-C.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::failure::Failure;

/// A bar on standard error, if that is a terminal. It is gone when it is dropped.
pub(crate) fn bar(work: &'static str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3} %, {eta} left");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(steps)
        .with_style(style)
        .with_message(work)
        .with_finish(ProgressFinish::AndClear)
}

/// Shows the steps of a scan on a bar, which appears with the first of them, and ends the scan on Ctrl-C.
pub(crate) fn of_scan(interrupt: &AtomicBool) -> impl FnMut(usize, usize) -> ControlFlow<()> {
    let mut shown = None;
    move |done, steps| {
        let bar = shown.get_or_insert_with(|| bar("scanning", 1));
        bar.set_length(steps as u64);
        bar.set_position(done as u64);
        if interrupt.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

/// Holds the number of the last signal that has asked for the end, and 0 before.
pub(crate) fn last_signal() -> Result<Arc<AtomicUsize>, Failure> {
    let number = Arc::<AtomicUsize>::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_usize(signal, number.clone(), signal as usize).map_err(cannot_catch)?;
    }
    Ok(number)
}

fn cannot_catch(error: std::io::Error) -> Failure {
    Failure::job(format!("cannot catch Ctrl-C: {error}"))
}

/// A flag that the first signal sets, so that the work ends in good order. A second does not wait for that.
pub(crate) fn interrupt() -> Result<Arc<AtomicBool>, Failure> {
    let flag = Arc::<AtomicBool>::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, flag.clone())
            .and_then(|_| signal_hook::flag::register(signal, flag.clone()))
            .map_err(cannot_catch)?;
    }
    Ok(flag)
}
