//! The prepared transactions by their global ids, and the notes of forced outcomes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;

use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::{self, FORCED_NOTE};
use crate::db::fallback::Fallback;
use crate::format::record::RedoOnly;
use crate::store::Store;
use crate::txn::engine::Engine;
use crate::txn::{Decision, InDoubtTxn, Prepared, TxnState};

/// Each new snapshot lists every prepared transaction, so their number is limited.
const MAX_PREPARED: usize = 65_536;

#[derive(Debug, Default)]
pub(crate) struct Register(Mutex<BTreeMap<String, Entry>>);

#[derive(Debug)]
struct Entry {
    prepared: Prepared,
    /// The transaction itself, while it is in doubt and nobody has taken it.
    parked: Option<Parked>,
    is_taken: bool,
}

/// A transaction that no thread has.
#[derive(Debug)]
pub(super) struct Parked {
    pub txn_state: Arc<Mutex<TxnState>>,
    pub fallbacks: Vec<Fallback>,
}

/// An entry that is the caller's alone, until it is parked, put back or removed.
pub(super) enum Taken {
    InDoubt(Parked),
    Forced(Decision),
}

impl Register {
    /// Enters what earlier opens have left.
    pub fn fill(&self, engine: &Engine, in_doubt: Vec<InDoubtTxn>) -> Result<()> {
        let store = &engine.store;
        let mut entries = BTreeMap::new();
        for prepared in read_notes(store)? {
            entries.insert(prepared.id.clone(), Entry { prepared, parked: None, is_taken: false });
        }
        for in_doubt in in_doubt {
            let (prepared, txn_state) = in_doubt.revive(engine)?;
            let id = prepared.id.clone();
            let parked = Some(Parked { txn_state, fallbacks: Vec::new() });
            // If it has a note too, a crash came between the note and the outcome. Nobody was told
            // that it was forced, so it is simply in doubt again.
            if entries.insert(id.clone(), Entry { prepared, parked, is_taken: false }).is_some()
                && !store.read_only
            {
                erase_note(store, &id)?;
            }
        }
        *self.0.lock() = entries;
        Ok(())
    }

    pub(super) fn list(&self) -> Vec<Prepared> {
        self.0.lock().values().map(|entry| entry.prepared.clone()).collect()
    }

    pub fn number_of(&self, id: &str) -> Option<u64> {
        self.0.lock().get(id).map(|entry| entry.prepared.transaction)
    }

    /// Adds an entry, as taken.
    pub(super) fn reserve(&self, prepared: Prepared) -> Result<()> {
        let mut entries = self.0.lock();
        let id = prepared.id.clone();
        if entries.contains_key(&id) {
            let message =
                format!("another transaction has been prepared under the global id {id:?}");
            return Err(Error::new(ErrorKind::KeyExists, message));
        }
        if entries.len() >= MAX_PREPARED {
            let message = format!(
                "cannot prepare {id:?}: the limit on prepared transactions is {MAX_PREPARED}"
            );
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        entries.insert(id, Entry { prepared, parked: None, is_taken: true });
        Ok(())
    }

    pub(super) fn take(&self, id: &str) -> Result<Taken> {
        let mut entries = self.0.lock();
        let Some(entry) = entries.get_mut(id) else {
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("no transaction is prepared under the global id {id:?}"),
            ));
        };
        if std::mem::replace(&mut entry.is_taken, true) {
            let message = format!(
                "prepared transaction {id:?} is busy: another thread is preparing or ending it"
            );
            return Err(Error::new(ErrorKind::InUse, message));
        }
        Ok(match entry.parked.take() {
            Some(parked) => Taken::InDoubt(parked),
            None => Taken::Forced(entry.prepared.forced.expect("it is in doubt or forced").0),
        })
    }

    pub(super) fn park(&self, id: &str, parked: Parked) {
        self.edit(id, |entry| {
            entry.parked = Some(parked);
            entry.is_taken = false;
            entry.prepared.forced = None;
        });
    }

    /// Gives back an entry that is forced.
    pub(super) fn put_back(&self, id: &str) {
        self.edit(id, |entry| {
            assert!(entry.prepared.forced.is_some(), "R4: an outcome was forced with no note");
            entry.is_taken = false;
        });
    }

    pub(super) fn remove(&self, id: &str) {
        let removed = self.0.lock().remove(id);
        assert!(
            removed.is_some_and(|entry| entry.is_taken && entry.parked.is_none()),
            "R1: a prepared transaction is forgotten with no decision"
        );
    }

    pub(super) fn note_forced(&self, store: &Store, id: &str, decision: Decision) -> Result<()> {
        let note = self.edit(id, |entry| {
            entry.prepared.forced = Some((decision, SystemTime::now()));
            entry.prepared.to_wire()
        });
        catalog::tree(store).set(
            &note_key(id),
            &note,
            &mut RedoOnly::Forced.record(),
            Store::make_room,
        )
    }

    fn edit<T>(&self, id: &str, edit: impl FnOnce(&mut Entry) -> T) -> T {
        let mut entries = self.0.lock();
        let entry = entries.get_mut(id).expect("only its taker removes an entry");
        assert!(entry.is_taken, "R1: two threads could decide one transaction");
        edit(entry)
    }
}

fn note_key(id: &str) -> Vec<u8> {
    [&[FORCED_NOTE], id.as_bytes()].concat()
}

pub(super) fn erase_note(store: &Store, id: &str) -> Result<()> {
    catalog::tree(store).remove_key(&note_key(id), &mut RedoOnly::Forced.record())
}

fn read_notes(store: &Store) -> Result<Vec<Prepared>> {
    let tree = catalog::tree(store);
    let mut notes = Vec::new();
    if tree.first_under(&[FORCED_NOTE])?.is_some() {
        tree.for_each(|key, row| {
            if key.starts_with(&[FORCED_NOTE]) {
                let note = Prepared::from_wire(row.data).filter(|note| note.forced.is_some());
                notes.push(note.ok_or_else(|| {
                    store.damaged(tree.root, "a note of a forced outcome is malformed")
                })?);
            }
            Ok(())
        })?;
    }
    Ok(notes)
}
