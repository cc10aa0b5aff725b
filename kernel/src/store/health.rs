//! Whether a storage area is online.
//!
//! - **O1** Going offline only refuses new work. What is under way in the area finishes, and its
//!   pages are written as ever. The next checkpoint journals the outage before it releases any
//!   journal. The main area never goes offline: losing it halts the database.
//! - **O2** A rollback puts off the steps that it cannot undo in the area, and frees its locks. So
//!   whoever reads without a lock on the key checks afterwards that the area is still online.
//! - **O3** An area comes back only once all that was put off has been undone.

use std::fmt::Display;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use koda_disk::Disk;
use koda_wal::Lsn;
use parking_lot::{Mutex, MutexGuard};

use crate::base::{Error, ErrorKind, Result};
use crate::format::record::Outage;
use crate::store::Store;
use crate::store::space::Space;

#[derive(Debug)]
pub(crate) struct Health {
    /// Why the area is offline. It is never unset: a restore makes another [`Space`].
    cause: OnceLock<String>,
    /// The area is back, but stays closed until the undos that were put off are done (O3).
    pub settling: AtomicBool,
    /// The open file is sound, but no path leads to it any more.
    pub is_unlinked: AtomicBool,
    claimed: Mutex<()>,
    /// What its file is known to hold, as of the last checkpoint that found it online.
    pub saved: Mutex<Outage>,
    /// The [identity](Disk::identity) of the file that is open.
    pub file: Option<u64>,
}

impl Health {
    pub fn new(disk: &dyn Disk, path: &std::path::Path, saved: Outage) -> Self {
        Self {
            cause: OnceLock::new(),
            settling: AtomicBool::new(false),
            is_unlinked: AtomicBool::new(false),
            claimed: Mutex::new(()),
            saved: Mutex::new(saved),
            file: disk.identity(path).ok(),
        }
    }

    /// For a file that has all that is in the journal up to `end`.
    pub fn whole_to(disk: &dyn Disk, path: &std::path::Path, end: Lsn) -> Self {
        Self::new(disk, path, Outage { stamp: Lsn::ZERO, redo_from: end })
    }

    #[inline]
    pub fn check(&self, name: &str) -> Result<()> {
        let why = match self.cause.get() {
            Some(cause) => cause,
            None if self.settling.load(SeqCst) => "it is being restored",
            None => return Ok(()),
        };
        Err(Error::new(ErrorKind::AreaOffline, format!("storage area {name:?} is offline: {why}")))
    }

    pub fn cause(&self) -> Option<&str> {
        self.cause.get().map(|cause| &**cause)
    }

    pub fn outage(&self) -> Option<Outage> {
        self.cause.get().map(|_| *self.saved.lock())
    }
}

impl Space {
    /// Keeps anyone else from restoring or dropping the area.
    pub fn claim(&self) -> Result<MutexGuard<'_, ()>> {
        let busy = || {
            Error::new(
                ErrorKind::InUse,
                format!("storage area {:?} is being restored or dropped", self.name),
            )
        };
        let is_current = |_: &_| self.successor.get().is_none() && !self.dropped.load(SeqCst);
        self.health.claimed.try_lock().filter(is_current).ok_or_else(busy)
    }

    #[cold]
    pub fn take_offline(&self, cause: &dyn Display) {
        if self.health.cause.set(cause.to_string()).is_ok() {
            tracing::error!(area = %self.name, %cause, "a storage area has gone offline");
        }
    }

    /// Whether the database can go on without it. In a cluster, that would journal one member's
    /// loss for all (N13).
    fn may_go_offline(&self, store: &Store) -> bool {
        self.location.is_some() && store.member.is_none()
    }

    /// Takes it offline for a failure that is its file's alone. Any other failure is passed on.
    pub fn give_up_for(&self, store: &Store, error: Error) -> Result<()> {
        if !self.may_go_offline(store) || !error.is_damage() || store.journal.is_halted() {
            return Err(error);
        }
        self.take_offline(&error);
        Ok(())
    }
}

/// Takes offline each area whose file has been deleted or replaced. Such a file still takes writes,
/// so only its path can tell. The main area holds the list of tables, so losing that halts the
/// database. A member takes a fresh copy instead (N13).
pub(crate) fn confirm_files(store: &Store) -> Result<()> {
    for space in store.spaces.iter().filter(|space| space.health.cause().is_none()) {
        let path = space.area.path();
        let what = match store.disk.identity(path) {
            Ok(found) if space.health.file.is_none_or(|open| open == found) => continue,
            Ok(_) => "has been replaced",
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => "is missing",
            Err(cause) => {
                space.give_up_for(store, Error::disk(cause))?;
                space.health.is_unlinked.store(true, SeqCst);
                continue;
            }
        };
        let cause = format!("its file {} {what}", path.display());
        if !space.may_go_offline(store) {
            let cause = format!("the {} storage area is lost: {cause}", space.name);
            if let Some(message) = store.member.as_ref().and_then(|it| it.mender.give_up(&cause)) {
                return Err(Error::new(ErrorKind::NotLeader, message));
            }
            store.journal.halt(&cause);
            return Err(Error::new(ErrorKind::Halted, cause));
        }
        space.health.is_unlinked.store(true, SeqCst);
        space.take_offline(&cause);
    }
    Ok(())
}
