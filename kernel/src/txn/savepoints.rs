//! Savepoints, which are places on a transaction's trail.

use koda_wal::Lsn;

use super::Work;
use crate::engine::Engine;
use crate::ids::TxnId;
use crate::{Error, ErrorKind, Result};

/// A state of a transaction that it can go back to, from
/// [`Transaction::savepoint`](crate::Transaction::savepoint). Dropping it changes nothing.
#[derive(Debug)]
pub struct Savepoint {
    txn: TxnId,
    serial: u64,
}

/// A transaction's savepoints, oldest first.
#[derive(Debug, Default)]
pub(super) struct Savepoints {
    marks: Vec<Mark>,
    made: u64,
}

#[derive(Clone, Copy, Debug)]
struct Mark {
    serial: u64,
    last: Option<Lsn>,
    table_changes: usize,
    shelf: u64,
}

impl Work {
    pub fn savepoint(&mut self, engine: &Engine) -> Result<Savepoint> {
        // Or a chore that lists ghosts from before it could be undone.
        self.leave_ghosts(engine)?;
        self.savepoints.made += 1;
        let (serial, table_changes) = (self.savepoints.made, self.table_changes.len());
        let (last, shelf) = (self.trail.last, self.trail.writer.mark());
        self.savepoints.marks.push(Mark { serial, last, table_changes, shelf });
        Ok(Savepoint { txn: self.id(), serial })
    }

    pub fn roll_back_to(&mut self, engine: &Engine, savepoint: &Savepoint) -> Result<()> {
        let place = self.place_of(savepoint)?;
        self.savepoints.marks.truncate(place + 1);
        let Mark { last, table_changes, shelf, .. } = self.savepoints.marks[place];
        self.trail.roll_back_to(&engine.store, last).inspect_err(|cause| engine.halt(cause))?;
        self.trail.writer.roll_back_to(shelf);
        self.undo_table_changes(engine, table_changes);
        self.chores.clear_ghosts();
        self.voids = None;
        self.writes += 1;
        Ok(())
    }

    pub fn release(&mut self, savepoint: &Savepoint) -> Result<()> {
        let place = self.place_of(savepoint)?;
        self.savepoints.marks.truncate(place);
        Ok(())
    }

    fn place_of(&self, savepoint: &Savepoint) -> Result<usize> {
        let place =
            self.savepoints.marks.binary_search_by_key(&savepoint.serial, |mark| mark.serial);
        let why = match place {
            _ if savepoint.txn != self.id() => "is from another transaction",
            Ok(place) => return Ok(place),
            Err(_) => "has been released, or rolled back past",
        };
        Err(Error::new(ErrorKind::InvalidInput, format!("the savepoint {why}")))
    }
}
