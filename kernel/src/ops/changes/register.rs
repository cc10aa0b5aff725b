//! Making, finding, listing and dropping consumers.

use koda_wal::Lsn;

use super::batch::Step;
use super::{ChangeToken, Consumer, ConsumerSnapshot};
use crate::base::ids::CHANGE_STREAM;
use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorDetail, ErrorKind, Result, key};
use crate::btree::Wanted;
use crate::catalog::consumers::{self, Entry, Place, Stage};
use crate::catalog::{CONSUMER_NOTE, bookmark};
use crate::db::attached::calls::Call;
use crate::db::attached::reader::Remote;
use crate::db::{Database, Snapshot, Table};
use crate::mvcc::Sight;
use crate::retention::history::Holder;
use crate::store::Store;
use crate::txn::engine::Engine;
use crate::txn::view_read;

/// A consumer of the change stream, from [`Control::consumers`](crate::Control::consumers).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ConsumerInfo {
    /// There is none for the position that the readers from
    /// [`Control::changes`](crate::Control::changes) share.
    pub name: Option<String>,
    /// The journal that has been written since its position. For one with a name, it is 0 if that
    /// has no change in it.
    pub lag_bytes: u64,
    /// It has yet to [finish with](crate::Transaction::acknowledge_snapshot) a snapshot.
    pub is_copying: bool,
    /// What it has lost, if it cannot go on.
    pub gap: Option<String>,
}
wire_struct!(ConsumerInfo { name, lag_bytes, is_copying, gap });

/// Consumers of the change stream.
impl Database {
    /// The consumer with this name. If it is missing, it is made, durably, and starts after every
    /// commit so far.
    pub fn consumer(&self, name: &str) -> Result<Consumer> {
        match self.attachment() {
            Some(attachment) => {
                attachment.ask(Call::CreateConsumer, &[&name, &attachment.options.read_only])?
            }
            None => _ = create(self, name)?,
        }
        Ok(Consumer::new(self.clone(), name))
    }

    /// Makes a consumer that starts from a snapshot, and returns that. Each commit is either in the
    /// snapshot or among the consumer's changes, and none is in both. Make the tables
    /// [stream](crate::Transaction::stream_changes) first.
    ///
    /// Copy what you need, in any number of transactions, and
    /// [acknowledge](crate::Transaction::acknowledge_snapshot) the snapshot in the last. Until that
    /// commits, each call starts afresh with a new snapshot, so clear away any earlier copy first.
    /// From then on it returns `None`, as it does for a consumer that began with no snapshot.
    pub fn consumer_snapshot(&self, name: &str) -> Result<Option<ConsumerSnapshot>> {
        if let Some(attachment) = self.attachment() {
            let handle = attachment.new_handle();
            let (step, stay): (Option<Step>, _) =
                attachment.ask_at(Call::ConsumerSnapshot, &[&handle, &name])?;
            return Ok(step.map(|step| {
                let remote = Remote::view(attachment, stay, handle);
                ConsumerSnapshot { step, snapshot: Snapshot::attached(self.clone(), remote) }
            }));
        }
        let is_wanted = |old: Option<Entry>| old.is_none_or(|old| old.stage == Stage::Copying);
        start(self, name, Stage::Copying, is_wanted)
    }
}

/// Makes a consumer that starts now, and returns whether it was missing.
pub(crate) fn create(db: &Database, name: &str) -> Result<bool> {
    Ok(start(db, name, Stage::Following, |old| old.is_none())?.is_some())
}

/// Has a consumer that has a gap start again from now.
pub(crate) fn skip_gap(db: &Database, name: &str) -> Result<()> {
    let store = &db.engine().store;
    let oldest = store.held.oldest(&store.journal);
    find(db.engine(), name)?.ok_or_else(|| missing(name))?;
    let has_gap = |old: Entry| old.stage != Stage::Copying && old.has_gap(store, oldest);
    start(db, name, Stage::Following, |old| old.is_some_and(has_gap)).map(drop)
}

/// Puts a consumer at a new snapshot, if that `is_wanted` for the row that it has now.
fn start(
    db: &Database,
    name: &str,
    stage: Stage,
    is_wanted: impl Fn(Option<Entry>) -> bool,
) -> Result<Option<ConsumerSnapshot>> {
    let store = &db.engine().store;
    let started = match is_wanted(find(db.engine(), name)?) {
        true => commit_start(db, name, stage, is_wanted)?,
        // The commit that made it so may still be on its way to the disk.
        false => db.engine().await_commits().map(|()| None)?,
    };
    // Only now, since a rollback could not bring the hold back. A crash may have come between the
    // two, so this is also done for a consumer that was there.
    db.engine().guard(|| {
        bookmark::give_way(store, started.is_some());
        Ok(started)
    })
}

fn commit_start(
    db: &Database,
    name: &str,
    stage: Stage,
    is_wanted: impl Fn(Option<Entry>) -> bool,
) -> Result<Option<ConsumerSnapshot>> {
    let store = &db.engine().store;
    let pin = store.held.pin(&store.journal, store.journal.start());
    db.transact(|txn| {
        txn.call(|engine, state| {
            let mut started = None;
            let entry = state.edit_consumer(engine, name, |old| {
                if !is_wanted(old) {
                    return Ok(old);
                }
                let (snapshot, place) = snapshot_and_place(db, pin.from)?;
                started = Some((snapshot, token_at(store, place)?));
                Ok(Some(Entry::new(stage, place)))
            })?;
            let Some(((snapshot, end), entry)) = started.zip(entry) else { return Ok(None) };
            // A checkpoint that has just missed the row must keep its journal all the same (K2).
            store.stream.needed.lock().push(entry.place.from);
            let step = Step { consumer: name.to_owned(), version: entry.version, end, taken: 0 };
            Ok(Some(ConsumerSnapshot { step, snapshot }))
        })
    })
}

/// A snapshot, and the place that has behind it just the commits that the snapshot sees.
fn snapshot_and_place(db: &Database, kept: Lsn) -> Result<(Snapshot, Place)> {
    let now = Place::now(&db.engine().store, kept)?;
    let (snapshot, horizon) = Snapshot::take_with_horizon(db.clone())?;
    // A view that is used again has an earlier horizon, but then there is no commit between.
    Ok((snapshot, Place { after: now.after.max(horizon), ..now }))
}

pub(crate) fn remove(db: &Database, name: &str) -> Result<()> {
    let edit = |old: Option<Entry>| old.map(|_| None).ok_or_else(|| missing(name));
    db.transact(|txn| txn.call(|engine, state| state.edit_consumer(engine, name, edit)))?;
    // Its readers must not wait for ever.
    db.engine().watches.ring(CHANGE_STREAM, None, &db.engine().store.journal);
    Ok(())
}

/// Every consumer, in the order of their names, after the reader that has none.
pub(crate) fn list(db: &Database) -> Result<Vec<ConsumerInfo>> {
    let store = &db.engine().store;
    let since = |lsn: Lsn| store.journal.durable().get().saturating_sub(lsn.get());
    let mut all = Vec::from_iter(store.held.hold(Holder::Changes).map(|hold| ConsumerInfo {
        name: None,
        lag_bytes: since(hold.after),
        is_copying: false,
        gap: bookmark::gap_error(store).map(|gap| gap.to_string()),
    }));
    let oldest = store.held.oldest(&store.journal);
    let catalog = Table::new(db.engine().catalog.table.clone());
    // Monitors ask this, and must not wait for a cluster's majority.
    for row in
        db.stale_snapshot(std::time::Duration::MAX)?.range(&catalog, key::prefix([CONSUMER_NOTE]))
    {
        let (key, record) = row?;
        let name = consumers::name_in(&key).ok_or_else(consumers::malformed)?;
        let entry = Entry::decode(&record)?;
        let gap = gap(store, name, entry, oldest).map(|gap| gap.to_string());
        // Journal that cannot be read is for the consumer's reader to report, or a check.
        let is_caught_up = || entry.place.is_caught_up(store).unwrap_or(false);
        let lags = gap.is_some() || (entry.wants_journal(store) && !is_caught_up());
        all.push(ConsumerInfo {
            name: Some(name.to_owned()),
            lag_bytes: if lags { since(entry.place.after) } else { 0 },
            is_copying: entry.stage == Stage::Copying,
            gap,
        });
    }
    Ok(all)
}

/// A consumer's row as of the last commit so far, durable or not. It takes no lock.
pub(crate) fn find(engine: &Engine, name: &str) -> Result<Option<Entry>> {
    let key = consumers::key(name)?;
    engine.check_running()?;
    let view = engine.store.versions.view_for_txn(true);
    let record =
        view_read::get(engine, Sight::of(&view), &engine.catalog.table, &key, Wanted::Record);
    engine.store.versions.close(&view);
    record?.map(|record| Entry::decode(&record)).transpose()
}

/// The token of the last whole transaction before `place`.
pub(super) fn token_at(store: &Store, place: Place) -> Result<ChangeToken> {
    let after = store.held.position(&store.journal, place.after)?;
    let after = after.ok_or_else(consumers::malformed)?;
    Ok(ChangeToken { database: store.journal.id(), after, from: place.from })
}

/// The error for a consumer that has lost changes. `oldest` is as for [`Entry::has_gap`].
pub(super) fn gap(store: &Store, name: &str, entry: Entry, oldest: Lsn) -> Option<Error> {
    let what = match entry.stage {
        _ if !entry.has_gap(store, oldest) => return None,
        Stage::Imported => "the database was loaded from a dump or salvaged, and has none of the \
                            changes from before that"
            .to_owned(),
        _ => format!(
            "the database no longer holds the journal from LSN {} to {oldest}, or was restored \
             without it; its limit on held journal is {} bytes",
            entry.place.from,
            store.held.max_bytes()
        ),
    };
    let message = format!("consumer {name:?} has a gap, and may lack changes: {what}");
    Some(Error::new(ErrorKind::JournalGap, message).with(ErrorDetail::LostChanges))
}

pub(super) fn missing(name: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("there is no consumer {name:?}"))
}
