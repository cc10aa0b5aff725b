//! The reads that transactions and snapshots have in common.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use koda_locking::Mode;
use parking_lot::Mutex;

use crate::base::key_range::Interval;
use crate::base::{Error, Flow, KeyRange, Result, key};
use crate::catalog::table_state::TableState;
use crate::catalog::{Class, counter};
use crate::db::scan::Scan;
use crate::db::{Database, Range, Sequence, Table, snapshot};
use crate::mvcc::View;
use crate::txn::batch::{Batch, Request};
use crate::txn::{Moment, TxnState};

/// What a [`Transaction`](crate::Transaction) and a [`Snapshot`](crate::Snapshot) have in common.
/// Both dereference to it, so code that only reads can take a `&Reader` and work on either.
///
/// A transaction locks what it reads, as its [`Isolation`](crate::Isolation) says. A snapshot
/// locks nothing.
///
/// # Errors
///
/// Beside the [common ones](crate#errors), a table or sequence that has been dropped, or is newer
/// than a snapshot, gives [`TableGone`](crate::ErrorKind::TableGone). A snapshot's reads may give
/// [`SnapshotExpired`](crate::ErrorKind::SnapshotExpired), and a transaction's fail as [its other
/// calls](crate::Transaction#errors) do.
pub struct Reader {
    pub(crate) db: Database,
    pub(crate) source: Source,
}

pub(crate) enum Source {
    /// Behind a mutex so that reads can take `&self`, and shared so that it can be aborted.
    Locks(Arc<Mutex<TxnState>>),
    View(Arc<View>),
}

impl Reader {
    /// The record under `key`.
    #[inline]
    pub fn get(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.get_in_mode(table, key.as_ref(), Mode::Shared)
    }

    /// The keys and records in `range`, in order. Use `.rev()` to go backwards, and
    /// [`key::prefix`] for the keys that start alike.
    ///
    /// To write while scanning, use [`Table::cursor`].
    pub fn range(&self, table: &Table, range: impl KeyRange) -> Range<'_> {
        Range::new(self, Scan::new(table.clone(), range.interval()))
    }

    /// Lends each key and record in `range` to `visit`, in order, until that fails or
    /// [breaks](Flow). It is the fastest way to read many.
    pub fn for_each<F: Flow, E: From<Error>>(
        &self,
        table: &Table,
        range: impl KeyRange,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<F, E>,
    ) -> Result<F, E> {
        let mut rest = range.interval();
        let mut batch = Batch::default();
        let mut count = 0;
        while self.read_batch(table, &mut rest, Request::ALL.after(count), &mut batch)? {
            count += batch.rows.len();
            for (key, record) in batch.iter() {
                let flow = visit(key, record)?;
                if flow.stops() {
                    return Ok(flow);
                }
            }
        }
        Ok(F::CONTINUE)
    }

    /// How many records are in `range`. It reads every key there.
    pub fn count(&self, table: &Table, range: impl KeyRange) -> Result<u64> {
        let mut rest = range.interval();
        let mut batch = Batch::default();
        let mut count = 0;
        while self.read_batch(table, &mut rest, Request::KEYS.after(count), &mut batch)? {
            count += batch.rows.len();
        }
        Ok(count as u64)
    }

    /// The table with this name, if there is one.
    pub fn table(&self, name: &str) -> Result<Option<Table>> {
        self.find(Class::Table, name)
    }

    /// Every table, in the order of their names.
    pub fn tables(&self) -> Result<Vec<Table>> {
        self.list(Class::Table)
    }

    /// The sequence with this name, if there is one.
    pub fn sequence(&self, name: &str) -> Result<Option<Sequence>> {
        Ok(self.find(Class::Sequence, name)?.map(Sequence))
    }

    /// Every sequence, in the order of their names.
    pub fn sequences(&self) -> Result<Vec<Sequence>> {
        Ok(self.list(Class::Sequence)?.into_iter().map(Sequence).collect())
    }

    fn find(&self, class: Class, name: &str) -> Result<Option<Table>> {
        let key = class.key(name)?;
        self.get(&self.catalog(), &key)?.map(|entry| self.handle(&key, &entry)).transpose()
    }

    fn list(&self, class: Class) -> Result<Vec<Table>> {
        let rows = self.range(&self.catalog(), key::prefix([class as u8]));
        rows.map(|row| row.and_then(|(key, entry)| self.handle(&key, &entry))).collect()
    }

    fn catalog(&self) -> Table {
        Table::new(self.db.engine().catalog.table.clone())
    }

    fn handle(&self, key: &[u8], entry: &[u8]) -> Result<Table> {
        let engine = self.db.engine();
        let state = engine.catalog.resolve(&engine.store, entry);
        let name_then = match &self.source {
            Source::Locks(_) => None,
            Source::View(view) => view.check().map(|()| Class::split(key))?,
        };
        Ok(Table { state: state?, name_then: name_then.map(|(_, name)| name.into()) })
    }

    #[inline]
    pub(crate) fn get_in_mode(
        &self,
        table: &Table,
        key: &[u8],
        mode: Mode,
    ) -> Result<Option<Bytes>> {
        let engine = self.db.engine();
        let table = table.state(engine)?;
        table.check_key(key)?;
        self.get_any_key(table, key, mode)
    }

    /// The number that a sequence, or a table that is by entry, would give out now.
    pub(crate) fn next_number(&self, table: &Table) -> Result<u64> {
        let table = table.state(self.db.engine())?;
        table.check_by_entry()?;
        table.counter.peek(|| self.get_any_key(table, counter::KEY, Mode::Shared))
    }

    #[inline]
    fn get_any_key(&self, table: &TableState, key: &[u8], mode: Mode) -> Result<Option<Bytes>> {
        let engine = self.db.engine();
        match &self.source {
            Source::Locks(txn) => txn.lock().call(engine, |txn| txn.get(engine, table, key, mode)),
            Source::View(view) => snapshot::get(engine, view, table, key),
        }
    }

    /// Reads from one end of `rest`, and takes that part off it. Returns whether it found a row.
    pub(crate) fn read_batch(
        &self,
        table: &Table,
        rest: &mut Interval,
        request: Request,
        batch: &mut Batch,
    ) -> Result<bool> {
        let engine = self.db.engine();
        let table = table.state(engine)?;
        table.confine(rest);
        batch.clear();
        match &self.source {
            Source::Locks(txn) => {
                txn.lock().call(engine, |txn| txn.scan(engine, table, rest, request, batch))?;
            }
            Source::View(view) => snapshot::scan(engine, view, table, rest, request, batch)?,
        }
        Ok(!batch.rows.is_empty())
    }

    #[inline]
    pub(crate) fn moment(&self, table: &Table) -> Result<Moment> {
        let engine = self.db.engine();
        // Another database has moments with the same numbers.
        table.state(engine)?;
        match &self.source {
            Source::Locks(txn) => txn.lock().moment(engine),
            Source::View(view) => engine.check_running().map(|()| Moment::Snapshot(view.number)),
        }
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.source {
            Source::Locks(txn) => f.debug_tuple("Transaction").field(&txn.lock().id().0).finish(),
            Source::View(view) => f.debug_tuple("Snapshot").field(&view.number).finish(),
        }
    }
}

impl Drop for Reader {
    #[inline]
    fn drop(&mut self) {
        let engine = self.db.engine();
        match &self.source {
            // A failure has halted the database, so the next call on it will tell.
            Source::Locks(txn) => drop(txn.lock().roll_back(engine)),
            Source::View(view) => engine.store.versions.close(view),
        }
    }
}
