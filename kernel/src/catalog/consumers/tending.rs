//! What each checkpoint does for the consumers. It moves those that have caught up to the journal's
//! end (K3), and finds how much journal they all need (K2).
//!
//! It must wait for no transaction, so it takes no locks. It reads the rows as they are in their
//! leaves, and leaves alone any that a transaction is writing.

use koda_buffer::AccessHint;
use koda_wal::Lsn;

use super::{Entry, Place};
use crate::base::Result;
use crate::btree::Target;
use crate::catalog::{self, CONSUMER_NOTE};
use crate::format::page::node::Node;
use crate::format::page::row::{Row, Stamp};
use crate::format::page::{Op, Splice};
use crate::format::record::RedoOnly;
use crate::retention::history::durable_end;
use crate::retention::stream_state::Unseen;
use crate::store::Store;

/// A consumer, as its leaf has it.
struct Found {
    key: Vec<u8>,
    stamp: Stamp,
    entry: Entry,
    /// Its writer may yet roll back.
    is_unsettled: bool,
}

impl Found {
    fn needs(&self) -> impl Iterator<Item = Lsn> {
        self.is_unsettled
            .then_some(self.entry.former_from)
            .into_iter()
            .chain([self.entry.place.from])
    }
}

/// Where the journal is needed from, by each place that a consumer may be at.
pub(crate) fn needed(store: &Store) -> Result<Vec<Lsn>> {
    Ok(find(store)?.iter().flat_map(Found::needs).collect())
}

/// Whether there is a consumer that no rollback can take away.
pub(crate) fn any_committed(store: &Store) -> Result<bool> {
    Ok(find_all(store)?.iter().any(|found| !found.is_unsettled))
}

/// If it fails, the journal stays held as it was.
pub(crate) fn tend(store: &Store) {
    let mut needed = store.stream.needed.lock();
    // Before the rows are read, so that no write goes unnoticed.
    *store.stream.unseen.lock() = Unseen::default();
    if !needed.is_empty() {
        match move_and_list(store) {
            Ok(fresh) => *needed = fresh,
            Err(error) => tracing::warn!(%error, "cannot find how far the consumers have come"),
        }
    }
}

fn move_and_list(store: &Store) -> Result<Vec<Lsn>> {
    let mut all = find(store)?;
    let unsettled = all.iter().filter(|found| found.is_unsettled);
    store.stream.unseen.lock().outcomes.extend(unsettled.map(|found| found.stamp.writer()));
    if all.is_empty() {
        // A commit that has dropped the last may not be durable yet (K2).
        store.journal.flush(store.journal.last_commit())?;
        return Ok(Vec::new());
    }
    let oldest = store.held.oldest(&store.journal);
    let now = Place::now(store, store.journal.start())?;
    for found in &mut all {
        if !found.is_unsettled
            && !found.entry.has_gap(store, oldest)
            && let Err(error) = move_if_caught_up(store, found, now)
        {
            tracing::warn!(%error, "cannot move a consumer that has nothing to read");
        }
    }
    // K2: no crash can now bring back an earlier place.
    durable_end(&store.journal)?;
    Ok(all.iter().flat_map(Found::needs).collect())
}

fn move_if_caught_up(store: &Store, found: &mut Found, now: Place) -> Result<()> {
    if !found.entry.place.is_caught_up(store)? {
        return Ok(());
    }
    store.check_room()?;
    let moved = Entry { place: found.entry.place.then(now), ..found.entry };
    let (old, new) = (found.entry.encode(), moved.encode());
    let mut leaf = catalog::tree(store).leaf_mut(&found.key)?;
    let is_as_found = |&slot: &usize| {
        let row = Row::of(Node(&leaf).value(slot));
        row.stamp == found.stamp && row.data == old
    };
    let slot = Node(&leaf).search(&found.key).ok().filter(is_as_found);
    if let Some(slot) = slot.filter(|_| !store.stream.being_written.lock().contains(&found.key)) {
        let splice = Splice { at: 0, cut: old.len(), bytes: &new };
        let op = Op::Update { slot, stamp: found.stamp, splice };
        store.change(&mut RedoOnly::Count.record(), [&mut leaf], [op])?;
        found.entry = moved;
    }
    Ok(())
}

/// Those that may want journal.
fn find(store: &Store) -> Result<Vec<Found>> {
    let mut all = find_all(store)?;
    all.retain(|found| found.is_unsettled || found.entry.wants_journal(store));
    Ok(all)
}

fn find_all(store: &Store) -> Result<Vec<Found>> {
    let tree = catalog::tree(store);
    let mut all = Vec::new();
    let mut next = Some(vec![CONSUMER_NOTE]);
    while let Some(from) = next {
        let leaf = tree.leaf(Target::At(&from), AccessHint::Keep)?;
        let node = Node(&leaf);
        for slot in node.rank(&from)..node.count() {
            let key = node.key(slot);
            if !key.starts_with(&[CONSUMER_NOTE]) {
                break;
            }
            let Row { stamp, data } = Row::of(node.value(slot));
            let entry = Entry::decode(data)?;
            let is_unsettled = store.versions.active_entry(stamp.writer()).is_some();
            if is_unsettled || !stamp.is_ghost() {
                all.push(Found { key, stamp, entry, is_unsettled });
            }
        }
        next = node.high().filter(|high| high.starts_with(&[CONSUMER_NOTE])).map(<[u8]>::to_vec);
    }
    Ok(all)
}
