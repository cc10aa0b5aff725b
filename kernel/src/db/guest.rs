//! Letting an application in, when a maintenance command has its closed database open.
//!
//! Two folders are locked for this, so that nothing is written, and nothing outlives its process.
//! Each guest shares a lock on the database's folder. An application knocks by locking the
//! journal's folder. This is only a courtesy: the journal's own lock is what keeps two opens apart.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::{Duration, Instant};

use crate::base::layout::{self, Layout};
use crate::base::{ErrorDetail, Result};

/// How often each side looks at the other's lock.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Shows that a guest is in, until it is dropped.
pub(crate) struct Visit {
    _shared: Option<FolderLock>,
}

impl Visit {
    /// A guest takes its lock and then looks for a knock. An application knocks and then looks for
    /// a guest's lock. So at least one sees the other.
    pub fn begin(files: &Layout) -> Result<Self> {
        let visit = Self { _shared: FolderLock::take(&files.dir, File::try_lock_shared).ok() };
        check_no_knock(files).map(|()| visit)
    }
}

pub(crate) fn check_no_knock(files: &Layout) -> Result<()> {
    if !is_knocking(files) {
        return Ok(());
    }
    let dir = files.dir.display();
    Err(layout::locked(format!("{dir} is in use by an application that is opening it")))
}

pub(crate) fn is_knocking(files: &Layout) -> bool {
    matches!(FolderLock::take(&files.journal, File::try_lock_shared), Err(TryLockError::WouldBlock))
}

/// Calls `open`. If the database is locked, it gives any guests `patience` to leave, and calls it
/// again.
pub(crate) fn open_past_guests<T>(
    files: &Layout,
    patience: Duration,
    open: impl Fn() -> Result<T>,
) -> Result<T> {
    let is_locked = |error: &crate::base::Error| error.detail() == Some(ErrorDetail::Locked);
    match open() {
        Err(error) if is_locked(&error) => {}
        opened => return opened,
    }
    let (_knock, has_guest) = knock(files, patience);
    open().map_err(|error| match has_guest && is_locked(&error) {
        true => {
            layout::locked(format!("{error}, a command that has not finished within {patience:?}"))
        }
        false => error,
    })
}

/// Asks any guests to leave, until the lock is dropped. Also says whether one has outstayed
/// `patience`.
pub(crate) fn knock(files: &Layout, patience: Duration) -> (Option<FolderLock>, bool) {
    let began = Instant::now();
    let lock = |dir| loop {
        match FolderLock::take(dir, File::try_lock) {
            Err(TryLockError::WouldBlock) if began.elapsed() < patience => {
                std::thread::sleep(POLL_INTERVAL)
            }
            outcome => return outcome,
        }
    };
    (lock(&files.journal).ok(), matches!(lock(&files.dir), Err(TryLockError::WouldBlock)))
}

pub(crate) struct FolderLock(File);

impl FolderLock {
    fn take(dir: &Path, lock: fn(&File) -> Result<(), TryLockError>) -> Result<Self, TryLockError> {
        let folder = File::open(dir).map_err(TryLockError::Error)?;
        lock(&folder).map(|()| Self(folder))
    }
}

impl Drop for FolderLock {
    fn drop(&mut self) {
        // Closing is not enough: a child that is being spawned shares the descriptor.
        let _ = self.0.unlock();
    }
}
