//! What a statement reads and writes through.
//!
//! | Level | A statement reads |
//! |---|---|
//! | `SERIALIZABLE` | The transaction's snapshot until the first write, and from then on under locks |
//! | `REPEATABLE READ` | The transaction's snapshot |
//! | `READ COMMITTED` | A snapshot of its own, which shows the transaction's changes too |
//!
//! The kernel keeps the first two. A caller's own transaction is read as the caller has set it.

use koda_kernel::{Isolation, LockMode, LockWait, Reader, Snapshot, Transaction};

use crate::Result;
use crate::deferred::Deferred;
use crate::syntax::Level;

pub struct Access<'a> {
    way: Way<'a>,
    /// Whether the statement has said that it [will write](Self::begin_writing).
    will_write: bool,
    is_read_only: bool,
    /// The lock that `FOR UPDATE` takes.
    pub update_mode: LockMode,
}

enum Way<'a> {
    Snapshot(&'a Reader),
    Deferred(&'a Deferred),
    Transaction(&'a mut Transaction),
    /// With the statement's own snapshot, once it has taken one.
    Statement(&'a mut Transaction, &'a mut Option<Snapshot>),
}

impl Level {
    /// How the kernel is to run a transaction that may begin by reading.
    pub fn isolation(self) -> Isolation {
        match self {
            Self::Serializable => Isolation::SerializableSnapshot,
            Self::RepeatableRead => Isolation::Snapshot,
            Self::ReadCommitted | Self::ReadUncommitted => Isolation::ReadCommitted,
        }
    }
}

pub fn read_only() -> crate::Error {
    error!(READ_ONLY_TRANSACTION, "cannot write in a read-only transaction")
}

impl<'a> Access<'a> {
    fn new(way: Way<'a>) -> Self {
        Self { way, will_write: false, is_read_only: false, update_mode: LockMode::Exclusive }
    }

    pub fn snapshot(snapshot: &'a Reader) -> Self {
        Self::new(Way::Snapshot(snapshot))
    }

    #[inline]
    pub fn deferred(deferred: &'a Deferred) -> Self {
        Self::new(deferred.get().map_or(Way::Deferred(deferred), |taken| Way::Snapshot(taken)))
    }

    /// Comes before any read of the catalogue, which is the only way to a table.
    #[inline]
    pub fn begin_reading(&self) -> Result<()> {
        if let Way::Deferred(deferred) = self.way { deferred.take() } else { Ok(()) }
    }

    /// A transaction of the session's own. `snapshot` is the place for the statement's.
    #[inline]
    pub fn at(level: Level, txn: &'a mut Transaction, snapshot: &'a mut Option<Snapshot>) -> Self {
        Self::new(match level.is_by_statement() {
            true => Way::Statement(txn, snapshot),
            false => Way::Transaction(txn),
        })
    }

    /// The caller's own transaction. Its other readers lock too, so `FOR UPDATE` lets them in.
    pub fn callers(txn: &'a mut Transaction) -> Self {
        Self { update_mode: LockMode::Update, ..Self::new(Way::Transaction(txn)) }
    }

    pub fn is_callers(&self) -> bool {
        self.update_mode == LockMode::Update
    }

    /// For finishing what a transaction wrote before it was made read-only.
    pub fn allow_writes(&mut self) {
        self.is_read_only = false;
    }

    pub fn read_only_if(self, is_read_only: bool) -> Self {
        Self { is_read_only, ..self }
    }

    #[inline]
    pub fn reader(&self) -> &Reader {
        match &self.way {
            Way::Snapshot(reader) => reader,
            Way::Deferred(deferred) => deferred.get().expect("the catalogue is read first"),
            Way::Statement(_, Some(snapshot)) => snapshot,
            Way::Transaction(txn) | Way::Statement(txn, None) => txn,
        }
    }

    /// Whether reading costs nobody anything: it neither locks nor is locked later.
    #[inline]
    pub fn is_free(&self) -> bool {
        matches!(self.way, Way::Snapshot(_) | Way::Deferred(_) | Way::Statement(_, Some(_)))
    }

    /// Makes reads that neither lock nor count toward a serial order.
    pub fn freely<T>(&self, read: impl FnOnce(&Reader) -> Result<T>) -> Result<T> {
        match &self.way {
            Way::Transaction(txn) | Way::Statement(txn, None) => read(&*txn.snapshot()?),
            _ => read(self.reader()),
        }
    }

    /// Makes a read of the whole catalogue. That is no part of a serial order, or a migration that has
    /// looked at it would fail or wait for any other session's change, even to a temporary table.
    pub fn listing<T>(&self, read: impl FnOnce(&Reader) -> Result<T>) -> Result<T> {
        if self.is_serializable() && !self.is_read_only {
            self.freely(read)
        } else {
            read(self.reader())
        }
    }

    /// Whether all that it reads counts toward a serial order.
    pub fn is_serializable(&self) -> bool {
        use Isolation::{Serializable, SerializableSnapshot};
        matches!(&self.way, Way::Transaction(txn) if matches!(txn.isolation(), Serializable | SerializableSnapshot))
    }

    #[inline]
    pub fn transaction(&mut self) -> Result<&mut Transaction> {
        match &mut self.way {
            Way::Transaction(txn) | Way::Statement(txn, _) if !self.is_read_only => Ok(txn),
            _ => Err(read_only()),
        }
    }

    /// Called before a statement that writes or locks is planned.
    #[inline]
    pub fn begin_writing(&mut self) -> Result<()> {
        self.transaction()?.start_locking()?;
        self.will_write = true;
        if let Way::Statement(_, snapshot) = &mut self.way {
            **snapshot = None;
        }
        Ok(())
    }

    pub fn will_write(&self) -> bool {
        self.will_write
    }

    /// Takes the statement's snapshot, if it is to have one of its own and has none. One that
    /// writes does so only once it holds its relations, for which it may have waited.
    #[inline]
    pub fn take_snapshot(&mut self) -> Result<()> {
        if let Way::Statement(txn, snapshot @ None) = &mut self.way {
            **snapshot = Some(txn.snapshot()?);
        }
        Ok(())
    }

    /// Makes a transaction that keeps one snapshot take it, though there is nothing to read yet.
    pub fn fix_snapshot(&mut self) -> Result<()> {
        match &mut self.way {
            Way::Transaction(txn) => Ok(txn.fix_snapshot()?),
            _ => Ok(()),
        }
    }

    /// Reads the catalogue. Unless that is from a snapshot and for a statement that only reads, what
    /// is read stays so until the transaction ends.
    #[inline]
    pub fn on_catalog<T>(&mut self, read: impl FnOnce(&Reader) -> T) -> T {
        match self.will_write || !self.reader().reads_snapshot() {
            true => self.firmly(read),
            false => read(self.reader()),
        }
    }

    /// Makes a read of the latest that is never skipped, and whose result holds until the
    /// transaction ends, whatever its isolation.
    #[inline]
    pub fn firmly<T>(&mut self, read: impl FnOnce(&Reader) -> T) -> T {
        let is_serializable = self.is_serializable();
        let (Way::Transaction(txn) | Way::Statement(txn, _)) = &mut self.way else {
            return read(self.reader());
        };
        let isolation = txn.isolation();
        let wait = txn.lock_wait();
        if is_serializable && wait != LockWait::SkipLocked {
            return read(txn);
        }
        txn.set_isolation(Isolation::Serializable);
        txn.set_lock_wait(if wait == LockWait::SkipLocked { LockWait::Never } else { wait });
        let found = read(txn);
        txn.set_isolation(isolation);
        txn.set_lock_wait(wait);
        found
    }

    /// Makes a call that waits for locks in its own way, if one is given.
    #[inline]
    pub fn waiting<T>(
        &mut self,
        wait: Option<LockWait>,
        call: impl FnOnce(&mut Transaction) -> koda_kernel::Result<T>,
    ) -> Result<T> {
        let txn = self.transaction()?;
        let Some(wait) = wait else { return Ok(call(txn)?) };
        let usual = txn.lock_wait();
        txn.set_lock_wait(wait);
        let outcome = call(txn);
        txn.set_lock_wait(usual);
        Ok(outcome?)
    }

    /// Fails if the transaction keeps one snapshot, and that misses a commit to these keys.
    #[inline]
    pub fn check_unchanged(
        &self,
        table: &koda_kernel::Table,
        keys: impl koda_kernel::KeyRange,
    ) -> Result<()> {
        match &self.way {
            Way::Transaction(txn) if txn.reads_snapshot() && txn.has_changed(table, keys)? => {
                Err(crate::Error::conflict())
            }
            _ => Ok(()),
        }
    }
}
