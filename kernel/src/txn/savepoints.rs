//! Savepoints, which are places on a transaction's undo chain.

use std::sync::atomic::Ordering::Relaxed;

use super::TxnState;
use super::undo_chain::Depth;
use crate::base::ids::TxnId;
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::Opening;
use crate::txn::engine::Engine;

/// A state of a transaction that it can go back to, from
/// [`Transaction::savepoint`](crate::Transaction::savepoint). Dropping it changes nothing.
#[derive(Debug)]
pub struct Savepoint {
    txn: (Opening, TxnId),
    pub(crate) serial: u64,
}

/// A transaction's savepoints, oldest first.
#[derive(Debug, Default)]
pub(super) struct Savepoints {
    marks: Vec<Mark>,
    made: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Mark {
    serial: u64,
    depth: Depth,
    table_changes: usize,
    versions: u64,
}

impl TxnState {
    pub fn savepoint(&mut self, engine: &Engine) -> Result<Savepoint> {
        // List the ghosts so far now. Otherwise the step that lists them might come after the
        // savepoint, and be undone though their deletes are not.
        self.list_ghosts(engine)?;
        self.savepoints.made += 1;
        let serial = self.savepoints.made;
        let table_changes = self.table_changes.len();
        let depth = self.undo_chain.depth;
        let versions = self.undo_chain.txn_entry.mark();
        self.savepoints.marks.push(Mark { serial, depth, table_changes, versions });
        Ok(Savepoint { txn: (engine.catalog.opening, self.id()), serial })
    }

    /// Goes back to `savepoint`. A full disk cannot fail this (P6). It makes its own
    /// [`call`](Self::call).
    pub fn roll_back_to(&mut self, engine: &Engine, savepoint: &Savepoint) -> Result<()> {
        let place = self.place_of(engine, savepoint)?;
        // The unlisted ghosts are all from after the savepoint, so they need never be listed.
        self.purge_items.clear_ghosts();
        self.call(engine, |txn| txn.undo_since(engine, place))
    }

    fn undo_since(&mut self, engine: &Engine, place: usize) -> Result<()> {
        self.savepoints.marks.truncate(place + 1);
        self.undo_to(engine, self.savepoints.marks[place])
    }

    /// Undoes everything, but keeps the locks, and goes on.
    pub fn rewind(&mut self, engine: &Engine) -> Result<()> {
        self.purge_items.clear_ghosts();
        self.savepoints.marks.clear();
        engine.counters.rollbacks.fetch_add(self.undo_chain.last.is_some().into(), Relaxed);
        self.undo_to(engine, Mark::default())
    }

    pub fn savepoints_made(&self) -> u64 {
        self.savepoints.made
    }

    fn undo_to(&mut self, engine: &Engine, mark: Mark) -> Result<()> {
        let Mark { depth, table_changes, versions, .. } = mark;
        self.undo(engine, depth, table_changes).inspect_err(|cause| engine.halt(cause))?;
        self.undo_chain.txn_entry.roll_back_to(versions);
        self.writes += 1;
        Ok(())
    }

    /// Forgets `savepoint` and later ones. It writes nothing, so it needs no [`call`](Self::call).
    pub fn release(&mut self, engine: &Engine, savepoint: &Savepoint) -> Result<()> {
        let place = self.place_of(engine, savepoint)?;
        self.savepoints.marks.truncate(place);
        Ok(())
    }

    fn place_of(&mut self, engine: &Engine, savepoint: &Savepoint) -> Result<usize> {
        self.check_open(engine)?;
        let place =
            self.savepoints.marks.binary_search_by_key(&savepoint.serial, |mark| mark.serial);
        let why = match place {
            _ if savepoint.txn != (engine.catalog.opening, self.id()) => {
                "is from another transaction"
            }
            Ok(place) => return Ok(place),
            Err(_) => "has been released, or rolled back past",
        };
        Err(Error::new(ErrorKind::InvalidInput, format!("the savepoint {why}")))
    }
}
