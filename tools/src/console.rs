//! Standard output for results, and standard error for all else. `println!` is never used,
//! because it panics on a closed pipe.

use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use koda_kernel::{RecoveryPhase, RecoveryProgress};
use serde::Serialize;

use crate::failure::{Failure, Result};
use crate::json;

pub struct Output {
    writer: BufWriter<StdoutLock<'static>>,
    is_blank: bool,
}

impl Output {
    pub fn new() -> Self {
        Self { writer: BufWriter::with_capacity(64 << 10, io::stdout().lock()), is_blank: true }
    }

    pub fn is_terminal(&self) -> bool {
        self.writer.get_ref().is_terminal()
    }

    /// Whether nothing has been written, so that the command could still start afresh.
    pub fn is_blank(&self) -> bool {
        self.is_blank
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result {
        self.is_blank = false;
        self.writer.write_all(bytes).map_err(write_failure)
    }

    /// What `write!` calls.
    pub fn write_fmt(&mut self, text: fmt::Arguments<'_>) -> Result {
        self.is_blank = false;
        self.writer.write_fmt(text).map_err(write_failure)
    }

    pub fn write_json(&mut self, value: &impl Serialize) -> Result {
        self.is_blank = false;
        json::write(&mut self.writer, value).map_err(write_failure)
    }

    pub fn write_json_line(&mut self, value: &impl Serialize) -> Result {
        self.write_json(value).and_then(|()| self.write(b"\n"))
    }

    pub fn flush(&mut self) -> Result {
        self.writer.flush().map_err(write_failure)
    }

    /// Flushes, and makes the output durable if it goes to a file.
    pub fn sync(&mut self) -> Result {
        self.flush()?;
        let synced = self.writer.get_ref().as_fd().try_clone_to_owned().and_then(|descriptor| {
            let file = File::from(descriptor);
            if file.metadata()?.is_file() { file.sync_data() } else { Ok(()) }
        });
        synced.map_err(write_failure)
    }
}

fn write_failure(cause: io::Error) -> Failure {
    match cause.kind() {
        io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Failure::Failed(format!("cannot write to standard output: {cause}")),
    }
}

/// A line for the user that is not a result.
pub fn say(message: impl Display) {
    // If standard error fails, there is nowhere left to say so.
    let _ = writeln!(io::stderr(), "{message}");
}

/// A message of the command's own. It replaces any deferred line whose cause it gives.
pub fn complain(message: impl Display) {
    let message = message.to_string();
    let earlier = deferred().as_mut().map(std::mem::take).unwrap_or_default();
    earlier.iter().filter(|own| !message.contains(&own.cause)).for_each(|own| log(&own.line));
    log(message);
}

/// Prints a line after the command's name, in one write so that processes can share a log file.
pub fn log(line: impl Display) {
    let _ = io::stderr().write_all(format!("koda: {line}\n").as_bytes());
}

/// A library's error that the command may be about to report itself.
#[derive(PartialEq)]
struct Deferred {
    line: String,
    cause: String,
}

/// `None` once lines are no longer deferred.
fn deferred() -> MutexGuard<'static, Option<Vec<Deferred>>> {
    static DEFERRED: Mutex<Option<Vec<Deferred>>> = Mutex::new(Some(Vec::new()));
    DEFERRED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps `line` until the command's next message or its end, so that `cause` is told only once.
pub fn defer(line: String, cause: String) {
    let new = Deferred { line, cause };
    match &mut *deferred() {
        // A command may open its database more than once.
        Some(earlier) if earlier.contains(&new) => {}
        Some(earlier) => earlier.push(new),
        None => log(new.line),
    }
}

/// Drops any deferred line with this cause, which the command has put right.
pub fn withdraw(cause: &str) {
    deferred().iter_mut().for_each(|earlier| earlier.retain(|own| own.cause != cause));
}

/// Prints the deferred lines, and later ones at once. For the end of a command, and for the start
/// of one that runs until it is stopped.
pub fn stop_deferring() {
    deferred().take().into_iter().flatten().for_each(|own| log(own.line));
}

pub fn warn(message: impl Display) {
    complain(format_args!("warning: {message}"));
}

impl Failure {
    /// Prints it, and returns its exit status.
    pub fn report(self) -> ExitCode {
        let (status, message) = match self {
            Self::ClosedPipe => return ExitCode::SUCCESS,
            Self::Failed(message) | Self::OwnerGone(message) | Self::NotLeading(message) => {
                (1, message)
            }
            Self::Usage(message) => (2, message),
            Self::Damage(message) => (3, message),
        };
        complain(message);
        ExitCode::from(status)
    }
}

/// It shows only if standard error is a terminal, and until it is dropped.
pub fn progress_line(template: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is a valid constant");
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Shows each phase of a recovery.
pub fn recovery_progress() -> impl Fn(RecoveryProgress) + Send + Sync {
    let bar = progress_line("recovering: {msg}");
    move |now| {
        let doing = match now.phase {
            RecoveryPhase::Redo => "redoing",
            RecoveryPhase::Undo => "undoing",
            _ => "reading the journal",
        };
        let total = now.total_bytes.map(|total| format!(" of {}", ByteSize(total)));
        bar.set_message(format!(
            "{doing}, {}{}",
            ByteSize(now.done_bytes),
            total.unwrap_or_default()
        ));
    }
}

/// A running count of records, shown only if standard error is a terminal.
pub struct Progress {
    bar: ProgressBar,
    records: u64,
}

impl Progress {
    /// Reading the clock for every record would show in a load's time.
    const STEP_RECORDS: u64 = 256;

    pub fn new(doing: &'static str) -> Self {
        let bar = progress_line("{msg}: {human_pos} records, {elapsed}").with_message(doing);
        if !bar.is_hidden() {
            // The clock must run even while the count stands still, as it does during a sort.
            bar.enable_steady_tick(Duration::from_millis(250));
        }
        Self { bar, records: 0 }
    }

    pub fn hidden() -> Self {
        Self { bar: ProgressBar::hidden(), records: 0 }
    }

    pub fn add_record(&mut self) {
        self.records += 1;
        if self.records.is_multiple_of(Self::STEP_RECORDS) {
            self.bar.set_position(self.records);
        }
    }

    pub fn records(&self) -> u64 {
        self.records
    }

    pub fn warn(&self, message: impl Display) {
        self.bar.suspend(|| warn(message));
    }
}
