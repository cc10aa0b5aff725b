//! Savepoints, which are places on a transaction's undo chain.

use std::sync::atomic::Ordering::Relaxed;

use koda_locking::GrantMark;

use super::TxnState;
use super::tentative::Tentative;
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

impl Savepoint {
    pub(crate) fn new(opening: Opening, txn: TxnId, serial: u64) -> Self {
        Self { txn: (opening, txn), serial }
    }

    pub(crate) fn is_of(&self, opening: Opening, txn: TxnId) -> bool {
        self.txn == (opening, txn)
    }
}

/// A transaction's savepoints, oldest first.
#[derive(Debug, Default)]
pub(super) struct Savepoints {
    marks: Vec<Mark>,
    made: u64,
    /// Going back to one frees the locks that were taken since.
    free_locks: bool,
    /// The ghosts that were yet to be listed at the oldest.
    unlisted_ghosts: Vec<u8>,
}

impl Savepoints {
    /// Whether going back to one could break a cycle of waits, so that a victim need not end.
    pub fn survive_deadlock(&self) -> bool {
        self.free_locks && !self.marks.is_empty()
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Mark {
    serial: u64,
    depth: Depth,
    table_changes: usize,
    versions: u64,
    grants: GrantMark,
    keeps_read_locks: bool,
}

impl TxnState {
    pub fn savepoint(&mut self, engine: &Engine) -> Result<Savepoint> {
        // The step that lists the ghosts so far might come after the savepoint, and be undone
        // though their deletes are not. So they are listed now. The outermost savepoint keeps a
        // copy instead, which spares a step for each of a run of short ones.
        match self.savepoints.marks.is_empty() {
            true => self.purge_items.ghosts().clone_into(&mut self.savepoints.unlisted_ghosts),
            false => self.list_ghosts(engine)?,
        }
        self.savepoints.made += 1;
        let serial = self.savepoints.made;
        let table_changes = self.table_changes.len();
        let depth = self.undo_chain.depth;
        let versions = self.undo_chain.txn_entry.mark();
        let grants = self.locker.grant_mark();
        let keeps_read_locks = self.isolation.keeps_read_locks();
        self.savepoints.marks.push(Mark {
            serial,
            depth,
            table_changes,
            versions,
            grants,
            keeps_read_locks,
        });
        self.log_grants_if_needed();
        Ok(Savepoint { txn: (engine.catalog.opening, self.id()), serial })
    }

    pub fn set_survives_deadlock(&mut self, survives: bool) {
        self.savepoints.free_locks = survives;
        self.log_grants_if_needed();
        if !survives {
            self.savepoints.marks.iter_mut().for_each(|mark| mark.grants = GrantMark::default());
        }
    }

    fn log_grants_if_needed(&mut self) {
        self.locker.set_logs_grants(self.savepoints.survive_deadlock());
    }

    /// Goes back to `savepoint`. A full disk cannot fail this (P6). It makes its own
    /// [`call`](Self::call).
    pub fn roll_back_to(
        &mut self,
        engine: &Engine,
        savepoint: &Savepoint,
        keeps_locks: bool,
    ) -> Result<()> {
        let place = self.place_of(engine, savepoint)?;
        // Ghosts from after the savepoint need never be listed.
        self.purge_items.clear_ghosts();
        if place == 0 {
            self.purge_items.restore_ghosts(&self.savepoints.unlisted_ghosts);
        }
        self.call(engine, |txn| {
            txn.savepoints.marks.truncate(place + 1);
            let mark = txn.savepoints.marks[place];
            txn.undo_to(engine, mark)?;
            if txn.savepoints.free_locks && !keeps_locks {
                txn.free_locks_since(engine, mark);
            }
            Ok(())
        })
    }

    fn free_locks_since(&mut self, engine: &Engine, mark: Mark) {
        let keeps_reads = mark.keeps_read_locks || self.isolation.keeps_read_locks();
        self.undo_chain.has_freed_locks |= self.undo_chain.txn_entry.mark() > mark.versions;
        engine.locks.release_since(&mut self.locker, mark.grants, keeps_reads, |table| {
            engine.watches.ring(table, None, &engine.store.journal)
        });
    }

    /// Undoes everything, but keeps the locks, and goes on.
    pub fn rewind(&mut self, engine: &Engine) -> Result<()> {
        self.purge_items.clear_ghosts();
        self.savepoints.marks.clear();
        self.log_grants_if_needed();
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
        self.tentative = Tentative::default();
        Ok(())
    }

    /// Forgets `savepoint` and later ones. It writes nothing, so it needs no [`call`](Self::call).
    pub fn release(&mut self, engine: &Engine, savepoint: &Savepoint) -> Result<()> {
        let place = self.place_of(engine, savepoint)?;
        self.savepoints.marks.truncate(place);
        self.log_grants_if_needed();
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
