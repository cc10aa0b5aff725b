//! The reads that transactions and snapshots have in common.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use koda_locking::Mode;
use parking_lot::Mutex;

use crate::base::key_range::{Direction, Interval};
use crate::base::{Error, Flow, KeyRange, Result, key};
use crate::btree::Wanted;
use crate::catalog::table_state::TableState;
use crate::catalog::{Class, counter};
use crate::db::attached::calls::Call;
use crate::db::attached::reader::Remote;
use crate::db::scan::Scan;
use crate::db::{Database, Range, Sequence, Table};
use crate::mvcc::{Sight, View};
use crate::txn::batch::{Batch, Request};
use crate::txn::estimate::estimate;
use crate::txn::{Estimate, Moment, TxnState, view_read};

/// What a [`Transaction`](crate::Transaction) and a [`Snapshot`](crate::Snapshot) have in common.
/// Both dereference to it, so code that only reads can take a `&Reader` and work on either.
///
/// A transaction locks what it reads, or reads from a snapshot, as its
/// [`Isolation`](crate::Isolation) says. A snapshot locks nothing.
///
/// # Errors
///
/// Beside the [common ones](crate#errors), a table or sequence that has been dropped, or is newer
/// than a snapshot, gives [`TableGone`](crate::ErrorKind::TableGone). A snapshot's reads may give
/// [`SnapshotExpired`](crate::ErrorKind::SnapshotExpired), and a transaction's fail as [its other
/// calls](crate::Transaction#errors) do.
pub struct Reader {
    pub(crate) db: Database,
    pub(crate) side: Side,
}

pub(crate) enum Side {
    Own(Source),
    /// The database is attached.
    Remote(Remote),
}

/// Gives a reader's [`Source`], or else returns what `$there` makes of its [`Remote`].
macro_rules! own_or {
    ($reader:expr, $remote:ident => $there:expr) => {
        match &$reader.side {
            Side::Own(source) => source,
            Side::Remote($remote) => return $there,
        }
    };
}

pub(crate) enum Source {
    /// Behind a mutex so that reads can take `&self`, and shared so that it can be aborted.
    Txn(Arc<Mutex<TxnState>>),
    View(Arc<View>),
    /// A view that a transaction has lent, and through which its changes are seen.
    Within(Arc<Mutex<TxnState>>, Arc<View>),
}

impl Reader {
    /// The record under `key`.
    #[inline]
    pub fn get(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.get_in_mode(table, key.as_ref(), Mode::Shared)
    }

    /// Whether there is a record under `key`. It locks as [`get`](Self::get) does, but does not
    /// read the record.
    pub fn contains(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<bool> {
        let key = key.as_ref();
        let source = own_or!(self, remote => remote.ask_of(Call::Contains, table, &[&key]));
        let table = table.state(self.db.engine())?;
        table.check_key(key)?;
        Ok(self.get_any_key(source, table, key, Mode::Shared, Wanted::Presence)?.is_some())
    }

    /// The lowest key in `range`, and its record. It reads and locks nothing past that key.
    pub fn first(&self, table: &Table, range: impl KeyRange) -> Result<Option<(Bytes, Bytes)>> {
        self.end_of(table, range.interval(), Request::ALL)
    }

    /// The highest key in `range`, and its record. It reads and locks nothing below that key.
    pub fn last(&self, table: &Table, range: impl KeyRange) -> Result<Option<(Bytes, Bytes)>> {
        let request = Request { direction: Direction::Backward, ..Request::ALL };
        self.end_of(table, range.interval(), request)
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
        visit: impl FnMut(&[u8], &[u8]) -> Result<F, E>,
    ) -> Result<F, E> {
        self.visit(table, range.interval(), Direction::Forward, visit)
    }

    #[inline]
    pub(crate) fn visit<F: Flow, E: From<Error>>(
        &self,
        table: &Table,
        mut rest: Interval,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<F, E>,
    ) -> Result<F, E> {
        let request = Request { direction, ..Request::ALL };
        let mut batch = Batch::default();
        let mut count = 0;
        while self.read_batch(table, &mut rest, request.after(count), &mut batch)? {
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
        self.count_in(table, range.interval())
    }

    pub(crate) fn count_in(&self, table: &Table, mut rest: Interval) -> Result<u64> {
        own_or!(self, remote => remote.ask_of(Call::Count, table, &[&rest]));
        let mut batch = Batch::default();
        let mut count = 0;
        while self.read_batch(table, &mut rest, Request::KEYS.after(count), &mut batch)? {
            count += batch.rows.len();
        }
        Ok(count as u64)
    }

    /// About how many records are in `range`, and their bytes. It reads some 64 pages at each level
    /// of the table's tree, whatever the size. A range that lies in fewer is counted exactly.
    ///
    /// It takes no lock, and goes by the table as it is now: writes that are not committed, or are
    /// later than a snapshot, count too.
    pub fn estimate(&self, table: &Table, range: impl KeyRange) -> Result<Estimate> {
        self.estimate_in(table, range.interval())
    }

    pub(crate) fn estimate_in(&self, table: &Table, mut range: Interval) -> Result<Estimate> {
        let source = own_or!(self, remote => remote.ask_of(Call::Estimate, table, &[&range]));
        let engine = self.db.engine();
        let (table, range) = (table.state(engine)?, &mut range);
        table.confine(range);
        match source {
            Source::Txn(txn) => txn.lock().call(engine, |txn| txn.estimate(engine, table, range)),
            Source::View(view) => estimate(engine, Sight::of(view), table, range),
            Source::Within(txn, view) => {
                estimate(engine, txn.lock().lent_sight(view)?, table, range)
            }
        }
    }

    /// Whether its next plain read would come from a snapshot, and so take no lock.
    pub fn reads_snapshot(&self) -> bool {
        match own_or!(self, remote => remote.reads_snapshot()) {
            Source::Txn(txn) => txn.lock().reads_snapshot(),
            Source::View(_) | Source::Within(..) => true,
        }
    }

    /// Whether a commit that its snapshot does not see, durable or not, has changed a key in
    /// `range`. It is `false` for a transaction that has no snapshot now. It takes no lock, and
    /// reads every key there.
    ///
    /// A key that was inserted and deleted again counts, and so does making, truncating or dropping
    /// the table. The reader's own changes do not.
    ///
    /// A snapshot from [`Database::snapshot`] is told exactly of the last 255 keys of a table that
    /// came and went. Of earlier ones it knows only the lowest and the highest, so it may say
    /// `true` for a key between those.
    pub fn has_changed(&self, table: &Table, range: impl KeyRange) -> Result<bool> {
        self.has_changed_in(table, &range.interval())
    }

    pub(crate) fn has_changed_in(&self, table: &Table, range: &Interval) -> Result<bool> {
        let source = own_or!(self, remote => remote.ask_of(Call::HasChanged, table, &[range]));
        let engine = self.db.engine();
        let table = table.state(engine)?;
        match source {
            Source::Txn(txn) => {
                txn.lock().call(engine, |txn| txn.has_changed(engine, None, table, range))
            }
            Source::View(view) => view_read::has_changed(engine, Sight::of(view), table, range),
            Source::Within(txn, view) => {
                let mut txn = txn.lock();
                txn.lent_sight(view)?;
                txn.has_changed(engine, Some(view), table, range)
            }
        }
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

    pub(crate) fn find(&self, class: Class, name: &str) -> Result<Option<Table>> {
        let source = own_or!(self, remote => remote.find(class, name));
        let key = class.key(name)?;
        let entry = self.get(&self.catalog(), &key)?;
        entry.map(|entry| self.handle(source, &key, &entry)).transpose()
    }

    pub(crate) fn list(&self, class: Class) -> Result<Vec<Table>> {
        let source = own_or!(self, remote => remote.list(class));
        let rows = self.range(&self.catalog(), key::prefix([class as u8]));
        rows.map(|row| row.and_then(|(key, entry)| self.handle(source, &key, &entry))).collect()
    }

    /// Fails if it reads from a snapshot of this process's, and that has expired.
    pub(crate) fn check_view(&self) -> Result<()> {
        match own_or!(self, _remote => Ok(())) {
            Source::Txn(txn) => txn.lock().check_view(),
            Source::View(view) | Source::Within(_, view) => view.check(),
        }
    }

    fn catalog(&self) -> Table {
        Table::new(self.db.engine().catalog.table.clone())
    }

    fn handle(&self, source: &Source, key: &[u8], entry: &[u8]) -> Result<Table> {
        let engine = self.db.engine();
        let state = engine.catalog.resolve(&engine.store, entry);
        // The table may have been forgotten since its entry was read, if a view has expired.
        let is_from_view = match source {
            Source::Txn(txn) => {
                let txn = txn.lock();
                txn.reads_snapshot() && txn.check_view().map(|()| true)?
            }
            Source::View(view) => view.check().map(|()| true)?,
            Source::Within(txn, view) => {
                txn.lock().lent_sight(view).and(view.check()).map(|_| true)?
            }
        };
        let name_then = Class::split(key).filter(|_| is_from_view);
        Ok(Table { name_then: name_then.map(|(_, name)| name.into()), ..Table::new(state?) })
    }

    #[inline]
    pub(crate) fn get_in_mode(
        &self,
        table: &Table,
        key: &[u8],
        mode: Mode,
    ) -> Result<Option<Bytes>> {
        let source = own_or!(self, remote => remote.ask_of(Call::Get, table, &[&key, &(mode == Mode::Update)]));
        let table = table.state(self.db.engine())?;
        table.check_key(key)?;
        self.get_any_key(source, table, key, mode, Wanted::Record)
    }

    /// The number that a sequence, or a table that is by entry, would give out now.
    pub(crate) fn next_number(&self, table: &Table) -> Result<u64> {
        let source = own_or!(self, remote => remote.ask_of(Call::NextNumber, table, &[]));
        let table = table.state(self.db.engine())?;
        table.check_by_entry()?;
        table
            .counter
            .peek(|| self.get_any_key(source, table, counter::KEY, Mode::Shared, Wanted::Record))
    }

    #[inline]
    fn get_any_key(
        &self,
        source: &Source,
        table: &Arc<TableState>,
        key: &[u8],
        mode: Mode,
        wanted: Wanted,
    ) -> Result<Option<Bytes>> {
        let engine = self.db.engine();
        match source {
            Source::Txn(txn) => {
                txn.lock().call(engine, |txn| txn.get(engine, table, key, mode, wanted))
            }
            Source::View(view) => view_read::get(engine, Sight::of(view), table, key, wanted),
            Source::Within(txn, view) => {
                view_read::get(engine, txn.lock().lent_sight(view)?, table, key, wanted)
            }
        }
    }

    /// The first row that `request` comes to in `range`.
    pub(crate) fn end_of(
        &self,
        table: &Table,
        mut range: Interval,
        request: Request,
    ) -> Result<Option<(Bytes, Bytes)>> {
        let mut batch = Batch::default();
        self.read_batch(table, &mut range, Request { limit: 1, ..request }, &mut batch)?;
        let bytes = Bytes::from(batch.bytes);
        Ok(batch.rows.into_iter().next().map(|row| (bytes.slice(row.key), bytes.slice(row.record))))
    }

    /// Reads from one end of `rest`, and takes that part off it. Returns whether it found a row.
    pub(crate) fn read_batch(
        &self,
        table: &Table,
        rest: &mut Interval,
        request: Request,
        batch: &mut Batch,
    ) -> Result<bool> {
        let source = own_or!(self, remote => remote.read_batch(table, rest, request, batch));
        let engine = self.db.engine();
        let table = table.state(engine)?;
        table.confine(rest);
        batch.clear();
        match source {
            Source::Txn(txn) => {
                txn.lock().call(engine, |txn| txn.scan(engine, table, rest, request, batch))?;
            }
            Source::View(view) => {
                view_read::scan(engine, Sight::of(view), table, rest, request, batch)?
            }
            Source::Within(txn, view) => {
                view_read::scan(engine, txn.lock().lent_sight(view)?, table, rest, request, batch)?
            }
        }
        Ok(!batch.rows.is_empty())
    }

    #[inline]
    pub(crate) fn moment(&self, table: &Table) -> Result<Moment> {
        let source = own_or!(self, remote => remote.moment(table));
        let engine = self.db.engine();
        // Another database has moments with the same numbers.
        table.state(engine)?;
        match source {
            Source::Txn(txn) => txn.lock().moment(engine),
            Source::View(view) => engine.check_readable().map(|()| Moment::Snapshot(view.id)),
            Source::Within(txn, view) => {
                engine.check_running().and_then(|()| txn.lock().lent_moment(view))
            }
        }
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match own_or!(self, remote => fmt::Debug::fmt(remote, f)) {
            Source::Txn(txn) => f.debug_tuple("Transaction").field(&txn.lock().id().0).finish(),
            Source::View(view) | Source::Within(_, view) => {
                f.debug_tuple("Snapshot").field(&view.id).finish()
            }
        }
    }
}

impl Drop for Reader {
    #[inline]
    fn drop(&mut self) {
        let source = own_or!(self, remote => remote.close());
        let engine = self.db.engine();
        match source {
            // A failure has halted the database, so the next call on it will tell.
            Source::Txn(txn) => drop(txn.lock().roll_back(engine)),
            Source::View(view) | Source::Within(_, view) => engine.store.versions.close(view),
        }
    }
}
