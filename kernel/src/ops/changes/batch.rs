//! What a consumer is given, and the step past it that a transaction takes.

use std::ops::Deref;
use std::sync::Arc;

use koda_wal::Lsn;

use super::{Change, ChangeToken, register};
use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorDetail, ErrorKind, Result};
use crate::catalog::consumers::{Entry, Place, Stage};
use crate::db::attached::calls::Call;
use crate::db::{Reader, Snapshot, Transaction};
use crate::store::Store;

/// The changes that come next for a [`Consumer`](crate::Consumer). A clone shares them.
#[derive(Clone, Debug)]
#[must_use = "the consumer gets these changes again until they are acknowledged"]
pub struct ChangeBatch {
    pub(crate) step: Step,
    pub(super) changes: Arc<Vec<Change>>,
}
wire_struct!(ChangeBatch { step, changes });

impl ChangeBatch {
    /// One change or more, in order. They are whole transactions, except that one with over 16 MiB
    /// of changes may be split among batches. A transaction's last change has a
    /// [`token`](Change::token).
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }
}

/// The database as it was just before a new consumer's first change, from
/// [`Database::consumer_snapshot`](crate::Database::consumer_snapshot). It reads as a [`Snapshot`].
#[derive(Debug)]
#[must_use = "the consumer gets no changes until its snapshot is acknowledged"]
pub struct ConsumerSnapshot {
    pub(crate) step: Step,
    pub(crate) snapshot: Snapshot,
}

impl Deref for ConsumerSnapshot {
    type Target = Reader;

    fn deref(&self) -> &Reader {
        &self.snapshot
    }
}

/// Takes a consumer to `end`, and `taken` changes further, if its row still has this `version`.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub(super) consumer: String,
    pub(super) version: Lsn,
    pub(super) end: ChangeToken,
    pub(super) taken: u64,
}
wire_struct!(Step { consumer, version, end, taken });

impl Step {
    pub(super) fn place(&self) -> Place {
        Place { from: self.end.from, after: self.end.after.lsn, taken: self.taken }
    }

    pub fn take(&self, txn: &mut Transaction) -> Result<()> {
        if let Some(remote) = txn.remote() {
            return remote.ask(Call::Acknowledge, &[self]);
        }
        let name = &self.consumer;
        txn.call(|engine, state| {
            let store = &engine.store;
            let is_held = self.check_history(store)?;
            let edit = |old: Option<Entry>| match old.ok_or_else(|| register::missing(name))? {
                old if old.version == self.version => {
                    // The journal is held from the consumer on, so it would have its own batch's end.
                    let is_whole = old.stage == Stage::Following && self.taken == 0;
                    if !is_held
                        && is_whole
                        && !old.has_gap(store, store.held.oldest(&store.journal))
                    {
                        return Err(Error::forked("the batch", self.end.after.lsn));
                    }
                    Ok(Some(Entry::new(Stage::Following, old.place.then(self.place()))))
                }
                _ => {
                    let message = format!(
                        "consumer {name:?} has moved since this was read: it has been \
                         acknowledged already, or the consumer has been started afresh"
                    );
                    Err(Error::new(ErrorKind::InUse, message).with(ErrorDetail::Overtaken))
                }
            };
            state.edit_consumer(engine, name, edit).map(drop)
        })
    }

    /// Returns whether the journal at its end is still held, and so could be compared.
    fn check_history(&self, store: &Store) -> Result<bool> {
        let ChangeToken { database, after, from } = self.end;
        if database != store.journal.id() {
            return Err(Error::foreign("the batch"));
        }
        match store.held.position(&store.journal, after.lsn) {
            Ok(found) if found == Some(after) && from <= after.lsn => Ok(true),
            Ok(_) => Err(Error::forked("the batch", after.lsn)),
            // The changes were read in time. If later ones are lost, the next read says so.
            Err(error) if error.kind() == ErrorKind::JournalGap => Ok(false),
            Err(error) => Err(error),
        }
    }
}

/// Consumers of the change stream.
impl Transaction {
    /// Moves the batch's consumer past it, as a part of this transaction. So the consumer's own
    /// writes and its position commit together, or neither does.
    ///
    /// Of all the transactions that acknowledge one change for one consumer, at most one commits.
    /// The others wait for it, and then fail with [`InUse`](ErrorKind::InUse) and the detail
    /// [`Overtaken`](ErrorDetail::Overtaken): roll back, and read the consumer again. It fails with
    /// [`NotFound`](ErrorKind::NotFound) if the consumer has been dropped.
    pub fn acknowledge(&mut self, batch: &ChangeBatch) -> Result<()> {
        batch.step.take(self)
    }

    /// Records that the consumer has finished with its snapshot, as a part of this transaction. It
    /// can then read the changes that came after.
    ///
    /// It fails as [`acknowledge`](Self::acknowledge) does. A later snapshot for the same consumer
    /// overtakes this one.
    pub fn acknowledge_snapshot(&mut self, snapshot: &ConsumerSnapshot) -> Result<()> {
        snapshot.step.take(self)
    }

    /// Makes a consumer that has a gap, unless there is one of that name. This is for making a copy
    /// of a database: the copy has none of the journal, and its consumers must be told so.
    pub fn import_consumer(&mut self, name: &str) -> Result<()> {
        if let Some(remote) = self.remote() {
            return remote.ask(Call::ImportConsumer, &[&name]);
        }
        self.call(|engine, state| {
            let edit = |old: Option<Entry>| match old {
                Some(_) => Ok(old),
                None => {
                    let end = engine.store.journal.end();
                    Ok(Some(Entry::new(Stage::Imported, Place { from: end, after: end, taken: 0 })))
                }
            };
            let began = engine.store.journal.end();
            let entry = state.edit_consumer(engine, name, edit)?;
            state.has_imported_consumer |= entry.is_some_and(|entry| entry.version >= began);
            Ok(())
        })
    }
}
