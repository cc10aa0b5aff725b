//! Watching, slowing and cancelling a long operation.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorKind, Result};
use crate::store::Store;

const REPORT_EVERY_BYTES: u64 = 1 << 20;
const PAGES_PER_CHECKPOINT: usize = 1024;
/// A task that is resting looks this often at whether it has been cancelled.
const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// Beside commits, a task rests this many times as long as it has worked, up to a limit. That is
/// more than its own time would call for: the pages that it changes are written by others.
const RESTS_PER_WORK: u32 = 5;
const MAX_REST: Duration = Duration::from_secs(2);

/// How far an operation has got with one of its phases.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The phase, in a few words for people, such as "copying pages".
    pub doing: String,
    /// How much of that it has done.
    pub done_bytes: u64,
    /// About how much there is, if that is known.
    pub total_bytes: Option<u64>,
    /// The operation is of a kind that gives way, and transactions have committed since it last
    /// reported.
    pub(crate) competes: bool,
}
wire_struct!(Progress { doing, done_bytes, total_bytes, competes });

/// Watches an operation, limits its rate, and can cancel it. Clones are cancelled together.
#[derive(Clone, Default)]
#[must_use]
pub struct Task {
    cancelled: Arc<AtomicBool>,
    watcher: Option<Arc<Watcher>>,
    bytes_per_second: Option<u64>,
    insists: bool,
}

type Watcher = dyn Fn(&Progress) + Send + Sync;

impl Task {
    /// One that is unwatched, and has no limit on its rate.
    pub fn new() -> Self {
        Self::default()
    }

    /// Has `watcher` called as each phase begins, and for about each mebibyte of it.
    pub fn on_progress(mut self, watcher: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        self.watcher = Some(Arc::new(watcher));
        self
    }

    /// Holds each phase to this rate, on average.
    pub fn bytes_per_second(mut self, rate: u64) -> Self {
        self.bytes_per_second = Some(rate.max(1));
        self
    }

    /// Whether to work only a sixth of the time while transactions are committing, so that they
    /// keep most of their rate. The default is to do so. Restores and repairs never give way.
    pub fn give_way(mut self, give_way: bool) -> Self {
        self.insists = !give_way;
        self
    }

    /// Makes the operation fail soon with [`ErrorKind::Cancelled`]. That harms nothing.
    pub fn cancel(&self) {
        self.cancelled.store(true, SeqCst);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(SeqCst)
    }

    /// What one operation reports to.
    pub(crate) fn listener(&self) -> impl Fn(&Progress) -> Result<()> {
        let phase_began = Cell::new(Instant::now());
        let resumed = phase_began.clone();
        move |progress| {
            let worked = if progress.competes && !self.insists {
                resumed.get().elapsed()
            } else {
                Duration::ZERO
            };
            self.watcher.iter().for_each(|watcher| watcher(progress));
            if progress.done_bytes == 0 {
                phase_began.set(Instant::now());
            }
            let seconds = |rate| progress.done_bytes as f64 / rate as f64;
            let due = self.bytes_per_second.map(seconds).map(Duration::from_secs_f64);
            let early = due.unwrap_or_default().saturating_sub(phase_began.get().elapsed());
            self.rest(early.max(MAX_REST.min(worked * RESTS_PER_WORK)))?;
            resumed.set(Instant::now());
            Ok(())
        }
    }

    /// Sleeps, and fails as soon as the task is cancelled. It suits a pause between operations.
    pub fn rest(&self, time: Duration) -> Result<()> {
        let began = Instant::now();
        while !self.is_cancelled() {
            match time.saturating_sub(began.elapsed()) {
                Duration::ZERO => return Ok(()),
                left => std::thread::sleep(left.min(POLL_INTERVAL)),
            }
        }
        Err(cancelled())
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").field("cancelled", &self.is_cancelled()).finish_non_exhaustive()
    }
}

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "cancelled")
}

/// Hears of progress, and fails if the operation is to stop. It may take any time, so call it with
/// no latch or lock held.
pub(crate) type Listener<'a> = &'a dyn Fn(&Progress) -> Result<()>;

/// Counts the work of one phase.
pub(crate) struct Phase<'a> {
    listener: Listener<'a>,
    progress: Progress,
    dirtied: usize,
}

impl<'a> Phase<'a> {
    pub fn begin(listener: Listener<'a>, doing: &str, total_bytes: Option<u64>) -> Result<Self> {
        let progress =
            Progress { doing: doing.to_owned(), done_bytes: 0, total_bytes, competes: false };
        listener(&progress).map(|()| Self { listener, progress, dirtied: 0 })
    }

    /// Counts pages that have been changed. After each so many, it lets a checkpoint that is
    /// pressed finish, so that the work neither makes transactions wait for one nor is kept out by
    /// them.
    pub fn dirty(&mut self, store: &Store, pages: usize) -> Result<()> {
        self.dirtied += pages;
        if self.dirtied < PAGES_PER_CHECKPOINT {
            return Ok(());
        }
        self.dirtied = 0;
        let finished = store.checkpoints.finished();
        // This ends once that checkpoint has finished or failed, or the operation is cancelled.
        while store.checkpoints.finished() == finished && store.checkpoints.is_pressed(store) {
            std::thread::sleep(Duration::from_millis(1));
            (self.listener)(&self.progress)?;
        }
        Ok(())
    }

    pub fn advance(&mut self, bytes: usize) -> Result<()> {
        let before = self.progress.done_bytes;
        self.progress.done_bytes += bytes as u64;
        match before / REPORT_EVERY_BYTES == self.progress.done_bytes / REPORT_EVERY_BYTES {
            true => Ok(()),
            false => (self.listener)(&self.progress),
        }
    }
}

/// Polls `attempt` until it gives something, `limit` has passed, or `listener` fails.
pub(crate) fn wait_for<T>(
    listener: Listener<'_>,
    doing: &str,
    limit: Duration,
    mut attempt: impl FnMut() -> Option<T>,
) -> Result<Option<T>> {
    let began = Instant::now();
    loop {
        match attempt() {
            None if began.elapsed() < limit => Phase::begin(listener, doing, None).map(drop)?,
            outcome => return Ok(outcome),
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}
