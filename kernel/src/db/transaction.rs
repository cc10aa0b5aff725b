//! The handle to a transaction. Its work is done by a [`TxnState`].

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use koda_locking::Mode;
use parking_lot::{Mutex, MutexGuard};

use crate::base::ids::TxnId;
use crate::base::key_range::{Direction, Interval};
use crate::base::{Error, ErrorKind, KeyRange, Organization, RecordId, Result, TableOptions};
use crate::catalog::Class;
use crate::db::attached::calls::Call;
use crate::db::attached::reader::Remote;
use crate::db::attached::transaction::RemoteTxn;
use crate::db::fallback::Fallback;
use crate::db::reader::{Side, Source};
use crate::db::{Database, Reader, Receipt, Sequence, Table};
use crate::txn::batch::{Batch, Request};
use crate::txn::engine::Engine;
use crate::txn::{Commit, Savepoint, TxnState};

/// A transaction. It reads as a [`Reader`], and may move between threads. Dropping it rolls it
/// back.
///
/// It is serializable unless it is [told otherwise](Self::set_isolation): it locks what it reads
/// and writes, and keeps those locks until it ends. A call that fails has no effect, and the
/// transaction can go on, except after [`ErrorKind::Deadlock`] or [`ErrorKind::Aborted`].
///
/// What it reads is provisional until it ends: it may see a commit that is still on its way to
/// the disk. Committing, rolling back and dropping all wait until such commits are durable. So
/// act on a read, outside the database, only once [`commit`](Self::commit) or
/// [`rollback`](Self::rollback) has returned `Ok`.
///
/// # Errors
///
/// Beside the [common ones](crate#errors), any call that takes a lock may give
/// [`Deadlock`](ErrorKind::Deadlock), [`LockTimeout`](ErrorKind::LockTimeout) or
/// [`Cancelled`](ErrorKind::Cancelled), and after a read from a snapshot,
/// [`Conflict`](ErrorKind::Conflict) or [`SnapshotExpired`](ErrorKind::SnapshotExpired). A table or
/// sequence that has been dropped gives [`TableGone`](ErrorKind::TableGone), and after an
/// operator's [abort](crate::Control::abort) every call gives [`Aborted`](ErrorKind::Aborted). If
/// the database is [attached](crate::Options::share), any call may give
/// [`OwnerChanged`](ErrorKind::OwnerChanged), and then so does every later one.
#[must_use = "a transaction is rolled back unless it is committed"]
pub struct Transaction {
    reader: Reader,
    pub(crate) fallbacks: Vec<Fallback>,
}

/// Records.
impl Transaction {
    /// Like [`get`](Reader::get), for a record that is about to be written. Two transactions that
    /// `get` a key and then write it may deadlock; with this, the second always waits its turn. The
    /// lock is kept at every level of isolation.
    pub fn get_for_update(&self, table: &Table, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.get_in_mode(table, key.as_ref(), Mode::Update)
    }

    /// Stores `record` under `key`, in place of any that is there. In a table that is
    /// [by entry](Organization::ByEntry), there must be one, or it fails with
    /// [`NotFound`](ErrorKind::NotFound).
    pub fn put(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        record: impl AsRef<[u8]>,
    ) -> Result<()> {
        let key = key.as_ref();
        let record = record.as_ref();
        if let Some(remote) = self.remote() {
            return remote.put(table, key, record);
        }
        self.call(|engine, txn| txn.put(engine, table.state(engine)?, key, record))
    }

    /// Stores `record` under a new key. It fails with [`ErrorKind::KeyExists`] if the key is there.
    ///
    /// A table that is by entry refuses it, with [`InvalidInput`](ErrorKind::InvalidInput).
    pub fn insert(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        record: impl AsRef<[u8]>,
    ) -> Result<()> {
        let key = key.as_ref();
        let record = record.as_ref();
        if let Some(remote) = self.remote() {
            return remote.insert(Call::Insert, table, key, record);
        }
        self.call(|engine, txn| txn.insert(engine, table.state(engine)?, key, record))
    }

    /// Adds `record` to the end of a table that is organized by entry or by slot, and returns its
    /// id.
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) in a table that is by key, and with
    /// [`LimitExceeded`](ErrorKind::LimitExceeded) if no id is left.
    pub fn append(&mut self, table: &Table, record: impl AsRef<[u8]>) -> Result<RecordId> {
        let record = record.as_ref();
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::Append, table, &[&record]).map(RecordId::new);
        }
        self.call(|engine, txn| txn.append(engine, table.state(engine)?, record))
    }

    /// Stores `record` in a table that is by entry, under the id that it had before: this is for
    /// making a copy of a table, or putting back what was deleted. Later appends get higher ids.
    ///
    /// It fails with [`KeyExists`](ErrorKind::KeyExists) if the id is in use, and with
    /// [`InvalidInput`](ErrorKind::InvalidInput) if `key` is no id or the table is not by entry.
    pub fn insert_entry(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        record: impl AsRef<[u8]>,
    ) -> Result<()> {
        let key = key.as_ref();
        let record = record.as_ref();
        if let Some(remote) = self.remote() {
            return remote.insert(Call::InsertEntry, table, key, record);
        }
        self.call(|engine, txn| txn.insert_entry(engine, table.state(engine)?, key, record))
    }

    /// Keeps [`append`](Self::append) from giving any id below `least`. A rollback does not undo
    /// it.
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) if the table is not by entry.
    pub fn skip_ids(&mut self, table: &Table, least: u64) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::SkipIds, table, &[&least]);
        }
        self.call(|engine, txn| txn.skip_ids(engine, table.state(engine)?, least))
    }

    /// Deletes the record under `key`, and returns whether there was one.
    pub fn delete(&mut self, table: &Table, key: impl AsRef<[u8]>) -> Result<bool> {
        let key = key.as_ref();
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::Delete, table, &[&key]);
        }
        self.call(|engine, txn| txn.delete(engine, table.state(engine)?, key))
    }

    /// Deletes the lowest key in `range`, and returns it with its record. Of two transactions that
    /// do so, the second waits for the first, or with [`SkipLocked`](crate::LockWait::SkipLocked)
    /// takes the next key.
    pub fn take_first(
        &mut self,
        table: &Table,
        range: impl KeyRange,
    ) -> Result<Option<(Bytes, Bytes)>> {
        self.take(table, range.interval(), Direction::Forward)
    }

    /// Like [`take_first`](Self::take_first), for the highest key.
    pub fn take_last(
        &mut self,
        table: &Table,
        range: impl KeyRange,
    ) -> Result<Option<(Bytes, Bytes)>> {
        self.take(table, range.interval(), Direction::Backward)
    }

    pub(crate) fn take(
        &mut self,
        table: &Table,
        range: Interval,
        direction: Direction,
    ) -> Result<Option<(Bytes, Bytes)>> {
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::Take, table, &[&range, &direction]);
        }
        let request = Request { direction, for_update: true, ..Request::ALL };
        let row = self.end_of(table, range, request)?;
        row.map(|row| self.delete(table, &row.0).map(|_| row)).transpose()
    }

    /// Deletes the records in `range`, and returns how many they were.
    pub fn delete_range(&mut self, table: &Table, range: impl KeyRange) -> Result<u64> {
        self.delete_interval(table, range.interval())
    }

    pub(crate) fn delete_interval(&mut self, table: &Table, mut rest: Interval) -> Result<u64> {
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::DeleteRange, table, &[&rest]);
        }
        let mut batch = Batch::default();
        let mut count = 0;
        let request = Request { for_update: true, ..Request::KEYS };
        let deleted = self.nested(|txn| {
            while txn.read_batch(table, &mut rest, request.after(count as usize), &mut batch)? {
                for (key, _) in batch.iter() {
                    count += u64::from(txn.delete(table, key)?);
                }
            }
            Ok(count)
        });
        // That savepoint was not the user's, so a deadlock is judged again without it.
        deleted.or_else(|error: Error| match error.kind() {
            ErrorKind::Deadlock => self.call(|_, _| Err(error.clone())),
            _ => Err(error),
        })
    }
}

/// Tables and sequences. Others see a change to these only once this transaction commits.
impl Transaction {
    /// The table with this name, which is made if it is missing.
    pub fn create_table(&mut self, name: &str) -> Result<Table> {
        self.create(Class::Table, name, &TableOptions::new())
    }

    pub(crate) fn create(
        &mut self,
        class: Class,
        name: &str,
        options: &TableOptions,
    ) -> Result<Table> {
        if let Some(remote) = self.remote() {
            return remote.create(class, name, options);
        }
        self.call(|engine, txn| txn.create(engine, class, name, options)).map(Table::new)
    }

    /// Like [`create_table`](Self::create_table), with settings. It fails with
    /// [`ErrorKind::TableExists`] if the table is there with others.
    ///
    /// A storage area that is not there gives [`NotFound`](ErrorKind::NotFound).
    pub fn create_table_with(&mut self, name: &str, options: &TableOptions) -> Result<Table> {
        let handle = self.create(Class::Table, name, options)?;
        let table = &handle.state;
        let found = (table.organization, table.compression, &*table.area);
        if found != (options.organization, options.compression, options.area_name()) {
            let (organization, compression, area) = found;
            let settings = format!("{organization:?}, compression {compression:?}, area {area:?}");
            let message = format!("{table} is there already, with other settings: {settings}");
            return Err(Error::new(ErrorKind::TableExists, message));
        }
        Ok(handle)
    }

    /// Gives a table another name. It waits for the table's other users to finish.
    ///
    /// It fails with [`TableExists`](ErrorKind::TableExists) if another has that name.
    pub fn rename_table(&mut self, table: &Table, name: &str) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote
                .ask_of(Call::Rename, table, &[&name])
                .map(|()| table.state.set_name(name.to_owned()));
        }
        self.call(|engine, txn| txn.rename_table(engine, table.state(engine)?, name))
    }

    /// Deletes all of a table's records at once. It waits for the table's other users to finish.
    pub fn truncate_table(&mut self, table: &Table) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::Truncate, table, &[]);
        }
        self.call(|engine, txn| txn.truncate_table(engine, table.state(engine)?))
    }

    /// Sets whether a table's changes go to the [change stream](crate::Control::changes), with
    /// their whole rows. It waits for the table's other users to finish.
    pub fn stream_changes(&mut self, table: &Table, streams: bool) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::StreamChanges, table, &[&streams]);
        }
        self.call(|engine, txn| txn.stream_changes(engine, table.state(engine)?, streams))
    }

    /// Drops a table and its records. It waits for the table's other users to finish.
    pub fn drop_table(&mut self, table: &Table) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::DropTable, table, &[]);
        }
        self.call(|engine, txn| txn.drop_table(engine, table.state(engine)?))
    }

    /// The sequence with this name, which is made if it is missing. A table may have the same name.
    pub fn create_sequence(&mut self, name: &str) -> Result<Sequence> {
        let options = TableOptions::new().organization(Organization::ByEntry);
        self.create(Class::Sequence, name, &options).map(Sequence)
    }

    /// Takes a sequence's next number.
    pub fn next_value(&mut self, sequence: &Sequence) -> Result<u64> {
        self.next_value_from(sequence, 0)
    }

    /// Takes a sequence's next number, after skipping any below `least`.
    ///
    /// It fails with [`LimitExceeded`](ErrorKind::LimitExceeded) once they have run out, as
    /// [`next_value`](Self::next_value) does.
    pub fn next_value_from(&mut self, sequence: &Sequence, least: u64) -> Result<u64> {
        if let Some(remote) = self.remote() {
            return remote.ask_of(Call::NextValue, &sequence.0, &[&least]);
        }
        self.call(|engine, txn| txn.take_number(engine, sequence.0.state(engine)?, least))
    }

    /// Keeps a sequence from giving any number below `least`. A rollback does not undo it.
    pub fn skip_values(&mut self, sequence: &Sequence, least: u64) -> Result<()> {
        self.skip_ids(&sequence.0, least)
    }

    /// Drops a sequence. It waits for the sequence's other users to finish.
    pub fn drop_sequence(&mut self, sequence: &Sequence) -> Result<()> {
        self.drop_table(&sequence.0)
    }
}

/// Savepoints.
impl Transaction {
    /// Marks the present state, to be [rolled back to](Self::rollback_to).
    pub fn savepoint(&mut self) -> Result<Savepoint> {
        if let Some(remote) = self.remote() {
            return remote.savepoint();
        }
        self.call(|engine, txn| txn.savepoint(engine))
    }

    /// Undoes all that has been done since `savepoint`, which stays. Later ones are released.
    /// Locks are kept, unless it [survives deadlocks](Self::set_survives_deadlock).
    ///
    /// It fails with [`InvalidInput`](ErrorKind::InvalidInput) if `savepoint` has been released, or
    /// is another transaction's.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<()> {
        let keeps_locks = self.has_fallback_since(savepoint);
        match self.remote() {
            Some(remote) => remote.rollback_to(savepoint, keeps_locks)?,
            None => self.parts().1.roll_back_to(self.db.engine(), savepoint, keeps_locks)?,
        }
        self.fall_back_to(savepoint);
        Ok(())
    }

    /// Forgets `savepoint` and those after it. What has been done since stays.
    ///
    /// It fails as [`rollback_to`](Self::rollback_to) does.
    pub fn release(&mut self, savepoint: Savepoint) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.release(&savepoint);
        }
        let (engine, mut state) = self.parts();
        state.release(engine, &savepoint)
    }

    /// Sets whether going back to a savepoint is enough to end a deadlock. At first it is not.
    ///
    /// If it is, and there is a savepoint, then being a deadlock's victim fails only that call. The
    /// others in the cycle wait on until [`rollback_to`](Self::rollback_to), which now also frees
    /// the locks that were taken since the savepoint, and weakens those that were strengthened.
    ///
    /// Some locks stay all the same:
    ///
    /// - At a level that keeps its reads locked, whatever it may have read stays locked, shared.
    ///   That is every key but those that it only [`put`](Self::put). Tags stay as they are.
    /// - Locked ranges stay, if it had any at the savepoint.
    /// - A table's lock stays if it stands for many locks, some of them older.
    /// - All stay if a [fallback](Self::on_rollback) is to run.
    pub fn set_survives_deadlock(&mut self, survives: bool) {
        if let Some(remote) = self.remote() {
            return remote.set_survives_deadlock(survives);
        }
        self.parts().1.set_survives_deadlock(survives);
    }

    /// Runs `body` as a sub-transaction: if it returns an error, all that it did is undone.
    pub fn nested<T, E: From<Error>>(
        &mut self,
        body: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let savepoint = self.savepoint()?;
        let outcome = body(self);
        if outcome.is_err() {
            // A deadlock's victim has been rolled back whole, and `body` has been told why.
            if self.deadlock().is_some() {
                return outcome;
            }
            self.rollback_to(&savepoint)?;
        }
        self.release(savepoint)?;
        outcome
    }
}

/// Beginning and ending.
impl Transaction {
    #[inline]
    pub(crate) fn begin(db: Database, first_attempt: Option<TxnId>) -> Result<Self> {
        let txn_state = TxnState::begin(db.engine(), first_attempt)?;
        Ok(Self::resume(db, txn_state, Vec::new()))
    }

    #[inline]
    pub(crate) fn resume(
        db: Database,
        txn_state: Arc<Mutex<TxnState>>,
        fallbacks: Vec<Fallback>,
    ) -> Self {
        Self { reader: Reader { db, side: Side::Own(Source::Txn(txn_state)) }, fallbacks }
    }

    pub(crate) fn attached(db: Database, remote: Arc<RemoteTxn>, fallbacks: Vec<Fallback>) -> Self {
        Self { reader: Reader { db, side: Side::Remote(Remote::Txn(remote)) }, fallbacks }
    }

    /// Its other half, if the database is attached. Each public call must look for that first.
    #[inline]
    pub(crate) fn remote(&self) -> Option<&Arc<RemoteTxn>> {
        match &self.reader.side {
            Side::Remote(Remote::Txn(remote)) => Some(remote),
            _ => None,
        }
    }

    /// The number that errors and the journal know it by.
    pub fn id(&self) -> u64 {
        self.attempt().0
    }

    /// Sets how long this transaction is willing to take, from its start until it is durable.
    /// Only [`CommitPolicy::willing_to_wait`](crate::CommitPolicy::willing_to_wait) heeds it.
    pub fn set_commit_budget(&mut self, budget: Duration) {
        if let Some(remote) = self.remote() {
            return remote.tell(Call::SetCommitBudget, &[&budget]);
        }
        self.parts().1.set_commit_budget(budget);
    }

    /// Makes the commit write a record and wait for it, even if nothing has changed. That shows
    /// that the disk still works, and how long a commit takes.
    pub fn always_journal(&mut self) {
        if let Some(remote) = self.remote() {
            return remote.always_journal();
        }
        self.parts().1.always_journal = true;
    }

    /// Commits, and returns once the transaction is durable.
    ///
    /// After [`ErrorKind::OutcomeUnknown`] it may or may not have committed. After any other
    /// error it has not.
    #[inline]
    pub fn commit(self) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.commit(true).map(drop);
        }
        let (engine, mut state) = self.parts();
        let _span = tracing::trace_span!("commit", transaction = state.id().0).entered();
        engine.acknowledge(state.commit(engine)?)?;
        if state.has_imported_consumer {
            state.settle_imports(engine);
        }
        Ok(())
    }

    /// The first half of a commit, which leaves the handle for a rollback if it fails.
    pub(crate) fn seal(&self) -> Result<Commit> {
        let (engine, mut state) = self.parts();
        state.commit(engine)
    }

    /// The second half.
    pub(crate) fn acknowledge_commit(&self, commit: Commit) -> Result<()> {
        let (engine, state) = self.parts();
        engine.acknowledge(commit)?;
        if state.has_imported_consumer {
            state.settle_imports(engine);
        }
        Ok(())
    }

    /// Commits without waiting for the disk, so that one thread can have many commits in flight.
    /// Others see the changes at once. They are durable when the receipt says so, and not before.
    ///
    /// If the disk falls 1 MiB behind, writes and commits wait for it. If this returns an error,
    /// the transaction has not committed.
    #[inline]
    pub fn commit_pipelined(self) -> Result<Receipt> {
        if let Some(remote) = self.remote() {
            return Ok(Receipt::attached(remote.attachment.receipt(remote.commit(false)?)));
        }
        let (engine, mut state) = self.parts();
        Receipt::issue(engine, state.commit(engine)?)
    }

    /// Undoes all that the transaction did.
    ///
    /// A full disk cannot fail this. If it does fail, the database has stopped and the next open
    /// finishes the undoing, but what the transaction read may not be durable.
    pub fn rollback(mut self) -> Result<()> {
        self.fall_back()?;
        if let Some(remote) = self.remote() {
            return remote.rollback();
        }
        let (engine, mut state) = self.parts();
        state.roll_back(engine)
    }

    /// Like [`rollback`](Self::rollback), but it is the receipt that waits for what was read.
    pub(crate) fn rollback_pipelined(mut self) -> Result<Receipt> {
        let commit = self.commit_fallbacks();
        let (engine, mut state) = self.parts();
        let read_to = state.roll_back_unacknowledged(engine)?;
        commit.iter().for_each(|commit| engine.tidy_after(commit, false));
        Receipt::for_reads(engine, commit.map_or(read_to, |commit| commit.lsn))
    }

    pub(crate) fn attempt(&self) -> TxnId {
        self.remote().map_or_else(|| self.parts().1.id(), |remote| remote.id())
    }

    pub(crate) fn deadlock(&self) -> Option<Error> {
        if let Some(remote) = self.remote() {
            return remote.reason_to_restart();
        }
        self.parts().1.deadlock().cloned()
    }

    /// Ends an attempt that is to be made again. Its fallbacks do not run.
    pub(crate) fn discard(self) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.rollback();
        }
        if self.deadlock().is_some() {
            self.parts().1.discard();
            return Ok(());
        }
        // This waits for the commits that it has met, so the next attempt's snapshot sees them.
        let (engine, mut state) = self.parts();
        state.roll_back(engine)
    }

    #[inline]
    pub(crate) fn txn_state(&self) -> &Arc<Mutex<TxnState>> {
        let Side::Own(Source::Txn(txn_state)) = &self.reader.side else {
            unreachable!("it is a transaction of this process's engine")
        };
        txn_state
    }

    #[inline]
    pub(crate) fn parts(&self) -> (&Engine, MutexGuard<'_, TxnState>) {
        (self.reader.db.engine(), self.txn_state().lock())
    }

    #[inline]
    pub(crate) fn call<T>(
        &mut self,
        mut body: impl FnMut(&Engine, &mut TxnState) -> Result<T>,
    ) -> Result<T> {
        let (engine, mut state) = self.parts();
        state.change(engine, |txn| body(engine, txn))
    }
}

/// This only runs the fallbacks. Dropping the [`Reader`] does the plain rollback.
impl Drop for Transaction {
    #[inline]
    fn drop(&mut self) {
        let _ = self.fall_back();
        if !self.fallbacks.is_empty() {
            self.tell_of_skipped_fallbacks();
        }
    }
}

impl Deref for Transaction {
    type Target = Reader;

    #[inline]
    fn deref(&self) -> &Reader {
        &self.reader
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reader.fmt(f)
    }
}
