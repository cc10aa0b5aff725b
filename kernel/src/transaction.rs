use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use koda_locking::Mode;
use parking_lot::Mutex;

use crate::engine::Engine;
use crate::error::Key;
use crate::ids::TxnId;
use crate::txn::{Work, Write};
use crate::{Database, Error, ErrorKind, KeyRange, Range, Receipt, Result, Table};

/// A serializable transaction. It may move between threads. Dropping it rolls it back.
///
/// It locks what it reads and writes, and keeps those locks until it ends. A call that fails
/// has no effect, and the transaction can go on, except after [`ErrorKind::Deadlock`].
///
/// What it reads is provisional until it ends: it may see a commit that is still on its way to
/// the disk. Committing, rolling back and dropping all wait until such commits are durable. So
/// act on a read, outside the database, only once [`commit`](Self::commit) or
/// [`rollback`](Self::rollback) has returned `Ok`.
#[must_use = "a transaction is rolled back unless it is committed"]
pub struct Transaction {
    db: Database,
    /// Behind a mutex so that reads can take `&self`, and be mixed with an open [`Range`].
    work: Mutex<Work>,
}

impl Transaction {
    #[inline]
    pub(crate) fn begin(db: Database, first_attempt: Option<TxnId>) -> Result<Self> {
        let engine = db.engine();
        engine.check_running()?;
        let id = engine.store.numbers.take(&engine.store.journal)?;
        let work = Work::new(id, first_attempt.unwrap_or(id), engine.lock_timeout);
        Ok(Self { db, work: Mutex::new(work) })
    }

    /// The number that errors and the journal know it by.
    pub fn id(&self) -> u64 {
        self.work.lock().id().0
    }

    /// The record under `key`. Whether it is there or not, nobody else can change that until
    /// this transaction ends.
    pub fn get(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.get_locked(table, key.as_ref(), Mode::Shared)
    }

    /// Like [`get`](Self::get), for a record that is about to be written. Two transactions that
    /// `get` a key and then write it deadlock; with this, the second waits its turn.
    pub fn get_for_update(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.get_locked(table, key.as_ref(), Mode::Update)
    }

    /// The keys and records in `range`, in order. Use `.rev()` to go backwards. Nobody else can
    /// add to or change the part that has been read until this transaction ends.
    ///
    /// To write while scanning, use [`Table::cursor`].
    pub fn range(&self, table: &Table, range: impl KeyRange) -> Range<'_> {
        Range::new(self, table.cursor(range))
    }

    /// Stores `record` under `key`, in place of any that is there.
    pub fn put(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        record: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.write(table, key.as_ref(), Write::Put(record.as_ref())).map(drop)
    }

    /// Stores `record` under a new key. It fails with [`ErrorKind::KeyExists`] if the key is there.
    pub fn insert(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        record: impl AsRef<[u8]>,
    ) -> Result<()> {
        let key = key.as_ref();
        if self.write(table, key, Write::Insert(record.as_ref()))? {
            return Ok(());
        }
        Err(Error::new(ErrorKind::KeyExists, format!("key {} is already in {}", Key(key), table.0)))
    }

    /// Deletes the record under `key`, and returns whether there was one.
    pub fn delete(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<bool> {
        self.write(table, key.as_ref(), Write::Delete)
    }

    /// The table with this name, if there is one.
    pub fn table(&self, name: &str) -> Result<Option<Table>> {
        Ok(self.read(|engine, work| work.find_table(engine, name))?.map(Table))
    }

    /// Every table, in the order of their names.
    pub fn tables(&self) -> Result<Vec<Table>> {
        let engine = self.db.engine();
        let rows = self.range(&Table(engine.catalog.table.clone()), ..);
        rows.map(|row| engine.catalog.resolve(&engine.store, &row?.1).map(Table)).collect()
    }

    /// The table with this name, which is made if it is missing. Others see a new table only
    /// once this transaction commits.
    pub fn create_table(&mut self, name: &str) -> Result<Table> {
        self.change(|engine, work| work.create_table(engine, name)).map(Table)
    }

    /// Gives a table another name. It waits for the table's other users to finish.
    pub fn rename_table(&mut self, table: &Table, name: &str) -> Result<()> {
        self.change(|engine, work| work.rename_table(engine, table.state(engine)?, name))
    }

    /// Drops a table and its records. It waits for the table's other users to finish.
    pub fn drop_table(&mut self, table: &Table) -> Result<()> {
        self.change(|engine, work| work.drop_table(engine, table.state(engine)?))
    }

    /// Sets this transaction's longest wait for one lock. Zero means never to wait.
    pub fn set_lock_timeout(&mut self, timeout: Duration) {
        self.work.get_mut().set_lock_timeout(timeout);
    }

    /// Sets how long this transaction is willing to take, from its start until it is durable.
    /// Only [`CommitPolicy::willing_to_wait`](crate::CommitPolicy::willing_to_wait) heeds it.
    pub fn set_commit_budget(&mut self, budget: Duration) {
        self.work.get_mut().set_commit_budget(budget);
    }

    /// Makes the commit write a record and wait for it, even if nothing has changed. That shows
    /// that the disk still works, and how long a commit takes.
    pub fn always_journal(&mut self) {
        self.work.get_mut().always_journal = true;
    }

    /// Commits, and returns once the transaction is durable.
    ///
    /// After [`ErrorKind::OutcomeUnknown`] it may or may not have committed. After any other
    /// error it has not.
    #[inline]
    pub fn commit(mut self) -> Result<()> {
        let engine = self.db.engine();
        engine.acknowledge(self.work.get_mut().commit(engine)?)
    }

    /// Commits without waiting for the disk, so that one thread can have many commits in flight.
    /// Others see the changes at once. They are durable when the receipt says so, and not before.
    ///
    /// If the disk falls 1 MiB behind, writes and commits wait for it. If this returns an error,
    /// the transaction has not committed.
    #[inline]
    pub fn commit_pipelined(mut self) -> Result<Receipt> {
        let engine = self.db.engine();
        engine.issue_receipt(self.work.get_mut().commit(engine)?)
    }

    /// Undoes all that the transaction did.
    pub fn rollback(mut self) -> Result<()> {
        self.work.get_mut().roll_back(self.db.engine())
    }

    pub(crate) fn attempt(&mut self) -> TxnId {
        self.work.get_mut().id()
    }

    pub(crate) fn deadlock(&mut self) -> Option<Error> {
        self.work.get_mut().deadlock().cloned()
    }

    pub(crate) fn discard(mut self) {
        self.work.get_mut().discard();
    }

    #[inline]
    pub(crate) fn read<T>(&self, body: impl FnOnce(&Engine, &mut Work) -> Result<T>) -> Result<T> {
        let engine = self.db.engine();
        self.work.lock().call(engine, |work| body(engine, work))
    }

    #[inline]
    fn change<T>(&mut self, body: impl FnOnce(&Engine, &mut Work) -> Result<T>) -> Result<T> {
        let engine = self.db.engine();
        self.work.get_mut().call(engine, |work| body(engine, work))
    }

    fn get_locked(&self, table: &Table, key: &[u8], mode: Mode) -> Result<Option<Bytes>> {
        self.read(|engine, work| work.get(engine, table.state(engine)?, key, mode))
    }

    fn write(&mut self, table: &Table, key: &[u8], write: Write<&[u8]>) -> Result<bool> {
        self.change(|engine, work| work.write(engine, table.state(engine)?, key, write))
    }
}

impl Drop for Transaction {
    #[inline]
    fn drop(&mut self) {
        // A failure has halted the database, so the next call on it will tell.
        let _ = self.work.get_mut().roll_back(self.db.engine());
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transaction").field(&self.id()).finish()
    }
}
