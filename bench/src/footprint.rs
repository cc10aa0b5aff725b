//! The memory and the journal that a koda database takes, over time.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use koda_kernel::Database;
use serde::{Deserialize, Serialize};

use crate::{folder, machine};

/// `None` is for a figure that could not be had.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Footprint {
    /// Of the whole process, so the cache is part of it.
    pub resident_bytes: Option<u64>,
    /// The blocks of the journal's folder, with its spare segments.
    pub journal_bytes: Option<u64>,
}

impl Footprint {
    pub fn of(db: &Database) -> Self {
        // This fails if a segment is renamed under it.
        let weigh = || folder::space_used(&db.path().join("journal"), &|_| true).ok();
        Self { resident_bytes: machine::resident_bytes(), journal_bytes: weigh().or_else(weigh) }
    }

    /// The larger of each figure.
    pub fn max(self, other: Self) -> Self {
        Self {
            resident_bytes: self.resident_bytes.max(other.resident_bytes),
            journal_bytes: self.journal_bytes.max(other.journal_bytes),
        }
    }

    /// Runs `work`. Another thread calls `report` at each `interval`, and once more at the end.
    pub fn watch<T>(
        db: &Database,
        interval: Duration,
        mut report: impl FnMut(Self) -> Result<()> + Send,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        thread::scope(|scope| {
            let (working, ended) = mpsc::channel::<()>();
            let watcher = thread::Builder::new().spawn_scoped(scope, move || {
                while ended.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                    report(Self::of(db))?;
                }
                report(Self::of(db))
            })?;
            let outcome = work();
            drop(working);
            watcher.join().expect("the watcher has panicked").and(outcome)
        })
    }
}
