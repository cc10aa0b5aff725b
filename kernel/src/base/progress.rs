//! Telling the user how far a recovery has got.

use std::fmt;
use std::sync::Arc;

const STEP_BYTES: u64 = 1 << 20;

/// The parts of a recovery, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecoveryPhase {
    /// Reading the journal through.
    Analysis,
    /// Repeating the changes since the last checkpoint.
    Redo,
    /// Rolling back unfinished transactions.
    Undo,
}

/// How far a recovery has got, in bytes of journal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecoveryProgress {
    /// What it is doing.
    pub phase: RecoveryPhase,
    /// How much of that it has done.
    pub done_bytes: u64,
    /// How much there is, if that is known.
    pub total_bytes: Option<u64>,
}

/// The user's callback, wrapped so that `Options` can be `Debug`.
#[derive(Clone)]
pub(crate) struct Watcher(pub Arc<dyn Fn(RecoveryProgress) + Send + Sync>);

impl fmt::Debug for Watcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Watcher")
    }
}

/// Counts the work of one phase.
pub(crate) struct Meter<'a> {
    watcher: Option<&'a Watcher>,
    progress: RecoveryProgress,
}

impl<'a> Meter<'a> {
    pub fn new(
        watcher: Option<&'a Watcher>,
        phase: RecoveryPhase,
        total_bytes: Option<u64>,
    ) -> Self {
        Self { watcher, progress: RecoveryProgress { phase, done_bytes: 0, total_bytes } }
    }

    #[inline]
    pub fn advance(&mut self, bytes: u64) {
        self.reach(self.progress.done_bytes + bytes);
    }

    #[inline]
    pub fn reach(&mut self, done_bytes: u64) {
        let before = std::mem::replace(&mut self.progress.done_bytes, done_bytes);
        if before / STEP_BYTES != self.progress.done_bytes / STEP_BYTES {
            self.watcher.inspect(|watcher| watcher.0(self.progress));
        }
    }
}
