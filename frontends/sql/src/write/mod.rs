//! Running `INSERT`, `UPDATE` and `DELETE`.
//!
//! W1. A statement finds all of its rows before it writes the first, so it never meets its own
//!     work.
//! W2. `NOT NULL`, checks and unique keys are tested row by row. Foreign keys must hold when the
//!     statement ends, and that is when their actions are taken.
//! W3. A statement that fails is undone by its caller, with its transaction or to a savepoint.

mod rules;

use foldhash::HashSet;
use koda_values::{FromValue, Value};

pub use rules::{Child, Parent, Target, Writer, check_not_null};

use crate::Result;
use crate::catalog::{ColumnId, Role};
use crate::context::Context;
use crate::exec::{Explainer, Node, Spool, row_bytes};
use crate::expr::{Expr, Slot};

pub struct Change {
    /// The rows to do the operation for. With `None`, it is done once.
    pub source: Option<Node>,
    /// The source's slots, if it has to be run to its end first (W1).
    pub kept: Option<Vec<Slot>>,
    pub operation: Operation,
    /// The table itself is the first.
    pub targets: Vec<Target>,
    /// The slots of the row that was found, and then of the row as it was written.
    pub row: Vec<Slot>,
    pub key: Slot,
    /// Whether the source may give one row twice.
    pub has_joins: bool,
    pub returning: Option<Vec<Expr>>,
}

pub enum Operation {
    Insert { values: Vec<Expr>, conflict: Option<Conflict> },
    Update(Vec<(ColumnId, Expr)>),
    Delete,
}

pub struct Conflict {
    /// The places of the unique indexes to look in.
    pub arbiters: Vec<usize>,
    pub update: Option<Upsert>,
}

pub struct Upsert {
    /// The slots of the row that was proposed.
    pub excluded: Vec<Slot>,
    pub assignments: Vec<(ColumnId, Expr)>,
    pub conditions: Vec<Expr>,
}

impl Change {
    pub fn verb(&self) -> &'static str {
        match self.operation {
            Operation::Insert { .. } => "INSERT",
            Operation::Update(_) => "UPDATE",
            Operation::Delete => "DELETE",
        }
    }

    pub fn explain(&self, out: &mut Explainer<'_>) {
        out.node(format_args!("{} {}", self.verb(), self.targets[0].table.name), [], &self.source);
    }

    pub fn start(&self, cx: &Context<'_>) -> Changing<'_> {
        let writer = Writer::new(&self.targets, cx);
        let returned = Spool::new(cx.state.settings.work_bytes);
        Changing { change: self, writer, returned, count: 0, written: None, written_bytes: 0 }
    }

    /// Returns how many rows it changed, and those of `RETURNING`.
    pub fn run(&self, cx: &mut Context<'_>) -> Result<(u64, Spool)> {
        let mut changing = self.start(cx);
        let Some(source) = &self.source else {
            return changing.step(cx).and_then(|()| changing.finish(cx));
        };
        let mut rows = source.clone().open(cx)?;
        if let Some(slots) = &self.kept {
            let mut found = Spool::keep(&mut *rows, slots, cx)?.1.replay()?;
            while let Some(row) = found.next()? {
                cx.fill(slots, row);
                changing.step(cx)?;
            }
        } else {
            while rows.next(cx)? {
                changing.step(cx)?;
            }
        }
        changing.finish(cx)
    }
}

/// A change that is under way.
pub struct Changing<'a> {
    change: &'a Change,
    writer: Writer<'a>,
    returned: Spool,
    count: u64,
    /// The keys of the rows so far, if one could come again.
    written: Option<HashSet<Vec<u8>>>,
    written_bytes: usize,
}

impl Changing<'_> {
    /// Does the operation for the row that is in the slots.
    pub fn step(&mut self, cx: &mut Context<'_>) -> Result<()> {
        cx.tick()?;
        let change = self.change;
        let written = match &change.operation {
            Operation::Insert { values, conflict } => {
                self.insert(Expr::eval_all(values, cx)?, conflict.as_ref(), cx)?
            }
            operation => {
                let key = cx.get(change.key).clone();
                let key = <&[u8]>::from_value(&key)?;
                if change.has_joins && !self.is_first_time(key, cx)? {
                    return Ok(());
                }
                let old = cx.copy_of(&change.row);
                Some(match operation {
                    Operation::Update(assignments) => self.update(key, &old, assignments, cx)?.0,
                    _ => self.writer.delete(0, key, &old, cx).map(|()| old)?,
                })
            }
        };
        self.count += u64::from(written.is_some());
        if let Some((row, returning)) = written.zip(change.returning.as_ref()) {
            cx.fill(&change.row, row);
            self.returned.push(Expr::eval_all(returning, cx)?)?;
        }
        Ok(())
    }

    pub fn finish(self, cx: &mut Context<'_>) -> Result<(u64, Spool)> {
        cx.firmly(|cx| self.writer.finish(cx)).map(|()| (self.count, self.returned))
    }

    fn is_first_time(&mut self, key: &[u8], cx: &Context<'_>) -> Result<bool> {
        let is_new = self.written.get_or_insert_default().insert(key.to_vec());
        self.written_bytes += usize::from(is_new) * (key.len() + row_bytes(&[]));
        cx.check_memory(self.written_bytes, "the list of rows that have been changed")
            .map(|()| is_new)
    }

    /// Returns the new row, and its key if that has changed.
    fn update(
        &mut self,
        key: &[u8],
        old: &[Value],
        assignments: &[(ColumnId, Expr)],
        cx: &mut Context<'_>,
    ) -> Result<(Vec<Value>, Option<Vec<u8>>)> {
        let mut new = old.to_vec();
        for (id, value) in assignments {
            new[*id] = value.eval(cx)?;
        }
        self.writer.update(0, key, old, &new, cx).map(|moved| (new, moved))
    }

    /// Returns the row as it was written, if it was.
    fn insert(
        &mut self,
        row: Vec<Value>,
        conflict: Option<&Conflict>,
        cx: &mut Context<'_>,
    ) -> Result<Option<Vec<Value>>> {
        self.change.targets[0].check(&row, cx)?;
        let upsert = conflict.and_then(|conflict| conflict.update.as_ref());
        let found = conflict
            .map(|conflict| self.find_conflict(&row, &conflict.arbiters, cx))
            .transpose()?
            .flatten();
        let Some((key, old)) = found else {
            let key = self.writer.insert(&row, cx)?;
            return upsert.map_or(Ok(true), |_| self.is_first_time(&key, cx)).map(|_| Some(row));
        };
        let Some(upsert) = upsert else { return Ok(None) };
        if self.written.as_ref().is_some_and(|written| written.contains(&key)) {
            bail!(
                CARDINALITY_VIOLATION,
                "ON CONFLICT DO UPDATE command cannot affect row a second time"
            );
        }
        cx.fill(&upsert.excluded, row);
        cx.fill(&self.change.row, old.iter().cloned());
        if !Expr::all_hold(&upsert.conditions, cx)? {
            return Ok(None);
        }
        let (new, moved) = self.update(&key, &old, &upsert.assignments, cx)?;
        self.is_first_time(&moved.unwrap_or(key), cx).map(|_| Some(new))
    }

    /// The key and values of a row in the way. The lock on a key that is missing keeps it so.
    fn find_conflict(
        &self,
        row: &[Value],
        arbiters: &[usize],
        cx: &mut Context<'_>,
    ) -> Result<Option<(Vec<u8>, Vec<Value>)>> {
        let table = &self.change.targets[0].table;
        let txn = cx.access.transaction()?;
        for &place in arbiters.iter().filter(|place| table.indexes[**place].is_unique_for(row)) {
            let key = table.indexes[place].key_of(row);
            let Some(record) = txn.get_for_update(&table.entries[place], &key)? else { continue };
            if table.indexes[place].role == Role::PrimaryKey {
                return Ok(Some((key, table.decode(&record)?)));
            } else if let Some(found) = txn.get_for_update(&table.rows, &record)? {
                return Ok(Some((record.to_vec(), table.decode(&found)?)));
            }
        }
        Ok(None)
    }
}
