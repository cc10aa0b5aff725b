//! A long operation: its progress on a terminal, and its cancellation by a signal.

use std::fmt::Display;
use std::sync::LazyLock;

use bytesize::ByteSize;
use indicatif::ProgressBar;
use koda_kernel::{Progress, Task};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::console;
use crate::failure::{Failure, Result};
use crate::units::parse_size;

/// The task that a signal cancels. It is global because an S3 vault must be cancelled too, and is
/// opened before its job starts.
pub static INTERRUPTION: LazyLock<Task> = LazyLock::new(Task::new);

#[derive(clap::Args)]
pub struct Pace {
    /// The most to read each second, with a unit, such as 50MiB
    #[arg(long, value_name = "SIZE", value_parser = parse_rate)]
    rate_limit: Option<u64>,
    /// Work all of the time. Without this, it works a sixth of the time while transactions commit
    #[arg(long)]
    full_speed: bool,
}

pub struct Job {
    pub task: Task,
    bar: ProgressBar,
}

impl Job {
    /// From now on the first SIGINT or SIGTERM cancels the task, and a second ends the process.
    pub fn start() -> Result<Self> {
        let task = INTERRUPTION.clone();
        cancel_on_signal(task.clone())
            .map_err(|cause| Failure::Failed(format!("cannot listen for signals: {cause}")))?;
        let bar = console::progress_line("{msg}");
        let shown = bar.clone();
        Ok(Self { task: task.on_progress(move |now| shown.set_message(describe(now))), bar })
    }

    /// Like [`Job::start`], at the pace that the user has chosen.
    pub fn paced(pace: &Pace) -> Result<Self> {
        let Self { task, bar } = Self::start()?;
        let task = pace
            .rate_limit
            .into_iter()
            .fold(task.give_way(!pace.full_speed), Task::bytes_per_second);
        Ok(Self { task, bar })
    }

    /// Runs `print` with the progress line out of its way.
    pub fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.set_message("");
        self.bar.suspend(print)
    }

    pub fn warn(&self, message: impl Display) {
        self.aside(|| console::warn(message));
    }
}

fn cancel_on_signal(task: Task) -> std::io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let listen = move || {
        for signal in signals.forever() {
            if task.is_cancelled() {
                let _ = signal_hook::low_level::emulate_default_handler(signal);
            }
            task.cancel();
        }
    };
    std::thread::Builder::new().spawn(listen).map(drop)
}

fn describe(now: &Progress) -> String {
    let doing = &now.doing;
    let done = ByteSize(now.done_bytes);
    match now.total_bytes {
        Some(total) => format!("{doing}: {done} of {}", ByteSize(total.max(now.done_bytes))),
        None if now.done_bytes > 0 => format!("{doing}: {done}"),
        None => doing.clone(),
    }
}

fn parse_rate(text: &str) -> std::result::Result<u64, &'static str> {
    match parse_size(text.strip_suffix("/s").unwrap_or(text))?.as_u64() {
        0 => Err("give a rate above 0"),
        rate => Ok(rate),
    }
}
