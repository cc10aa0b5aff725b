//! The calls that say how a transaction locks, and those that only lock.

use bytes::Bytes;
use koda_locking::Mode;

use crate::base::LockMode::{self, Exclusive, Shared, Update};
use crate::base::{Error, ErrorKind, Isolation, LockWait, Result};
use crate::db::attached::calls::Call;
use crate::db::{Table, Transaction};

/// Locks.
impl Transaction {
    /// What its reads are protected from.
    pub fn isolation(&self) -> Isolation {
        self.remote().map_or_else(|| self.parts().1.isolation, |remote| remote.isolation())
    }

    /// What it does when a lock is taken.
    pub fn lock_wait(&self) -> LockWait {
        self.remote().map_or_else(|| self.parts().1.lock_wait, |remote| remote.lock_wait())
    }

    /// Sets what its reads are protected from, from now on.
    pub fn set_isolation(&mut self, isolation: Isolation) {
        if let Some(remote) = self.remote() {
            return remote.set_isolation(isolation);
        }
        self.parts().1.set_isolation(isolation);
    }

    /// Sets what it does when a lock is taken, from now on. It starts with the database's
    /// [time-out](crate::Options::lock_timeout).
    pub fn set_lock_wait(&mut self, wait: LockWait) {
        if let Some(remote) = self.remote() {
            return remote.set_lock_wait(wait);
        }
        self.parts().1.set_lock_wait(wait);
    }

    /// Ends the time in which a [`SerializableSnapshot`](Isolation::SerializableSnapshot)
    /// transaction takes no locks. Its first write or lock does this by itself. Otherwise, and at
    /// other levels, it does nothing.
    ///
    /// It locks all that has been read, and waits for that even under
    /// [`SkipLocked`](LockWait::SkipLocked). It fails with [`Conflict`](ErrorKind::Conflict) if any
    /// of that has changed since the snapshot. The transaction can then still read its snapshot,
    /// but every call that would lock fails in the same way.
    pub fn start_locking(&mut self) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask(Call::StartLocking, &[]);
        }
        let (engine, mut state) = self.parts();
        state.call(engine, |txn| txn.start_locking(engine))
    }

    /// Locks a key until the transaction ends, at every level of isolation and whether or not it is
    /// there. Returns its latest record. It never skips, and takes no turns.
    ///
    /// `Exclusive` does not wait for those who have only scanned the key, though a write does.
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) unless `mode` is `Shared`, `Update`
    /// or `Exclusive`.
    pub fn lock_row(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        mode: LockMode,
    ) -> Result<Option<Bytes>> {
        let key = key.as_ref();
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::LockRow, table, &[&key, &mode]);
        }
        let mode = one_of(&[Shared, Update, Exclusive], mode, "row")?;
        self.call(|engine, txn| txn.lock_row(engine, table.state(engine)?, key, mode))
    }

    /// Locks a *tag* until the transaction ends. That is any name within a table, and means what
    /// its users agree on. It is apart from the locks on keys and ranges, and only an `Exclusive`
    /// lock on the table keeps it out. So a tag can guard a key's existence while its record is
    /// updated.
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) unless `mode` is `Shared` or
    /// `Exclusive`.
    pub fn lock_tag(&mut self, table: &Table, tag: impl AsRef<[u8]>, mode: LockMode) -> Result<()> {
        let tag = tag.as_ref();
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::LockTag, table, &[&tag, &mode]);
        }
        let mode = one_of(&[Shared, Exclusive], mode, "tag")?;
        self.call(|engine, txn| txn.lock_tag(engine, table.state(engine)?, tag, mode))
    }

    /// Marks the start of some calls of [`lock_row`](Self::lock_row) and
    /// [`lock_tag`](Self::lock_tag) that may prove needless. There is only the latest mark.
    pub fn mark_locks(&mut self) {
        if let Some(remote) = self.remote() {
            return remote.tell(Call::MarkLocks, &[]);
        }
        self.parts().1.mark_locks();
    }

    /// Frees the rows and tags that those two calls have newly locked since
    /// [`mark_locks`](Self::mark_locks), so that what was read under them is no longer protected.
    /// It frees nothing if the transaction has written since.
    pub fn unlock_to_mark(&mut self) {
        if let Some(remote) = self.remote() {
            // Others may be waiting for these, so it is not held back. A failure frees them too.
            return drop(remote.ask::<()>(Call::UnlockToMark, &[]));
        }
        let (engine, mut state) = self.parts();
        state.unlock_to_mark(engine);
    }

    /// Sets whether it takes a whole table that is free in place of each 4,096 locks there, as it
    /// does at first. That is quicker, but keeps others from rows that it never touched.
    pub fn set_escalates_early(&mut self, escalates_early: bool) {
        if let Some(remote) = self.remote() {
            return remote.tell(Call::SetEscalatesEarly, &[&escalates_early]);
        }
        self.parts().1.set_escalates_early(escalates_early);
    }

    /// Locks a whole table until the transaction ends.
    pub fn lock_table(&mut self, table: &Table, mode: LockMode) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::LockTable, table, &[&mode]);
        }
        self.call(|engine, txn| txn.lock_table(engine, table.state(engine)?, mode.mode()).map(drop))
    }

    /// Locks a storage area, and so all of its tables, until the transaction ends.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is none.
    pub fn lock_area(&mut self, name: &str, mode: LockMode) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask(Call::LockArea, &[&name, &mode]);
        }
        self.call(|engine, txn| txn.lock_area(engine, name, mode.mode()).map(drop))
    }
}

fn one_of(modes: &[LockMode], mode: LockMode, noun: &str) -> Result<Mode> {
    if modes.contains(&mode) {
        return Ok(mode.mode());
    }
    let message = format!("a {noun} cannot be locked in the mode {mode:?}, but only in {modes:?}");
    Err(Error::new(ErrorKind::InvalidInput, message))
}
