//! What `INSERT`, `UPDATE` and `DELETE` ask for. `R` is a search: as it was bound, and then as it
//! was planned.

use std::sync::Arc;

use super::TableUse;
use crate::catalog::storage::StoredTable;
use crate::catalog::{ColumnId, ForeignKey};
use crate::expr::{Expr, Slot};

#[derive(Clone)]
pub struct Change<R> {
    /// The rows to do the operation for. With `None`, it is done once.
    pub source: Option<R>,
    /// Whether that reads a table, and so must not see the writing.
    pub reads_tables: bool,
    /// The source's slots, if it has to be run to its end first. The planner fills this in.
    pub kept: Option<Vec<Slot>>,
    pub operation: Operation,
    /// The table itself is the first.
    pub targets: Vec<Target<R>>,
    /// The slots of the row that was found, and then of the row as it was written.
    pub row: Vec<Slot>,
    pub key: Slot,
    /// Whether the source may give one row twice.
    pub has_joins: bool,
    /// Whether a subquery runs for each row after the search, and so must not see the writing.
    pub has_late_subqueries: bool,
    pub returning: Option<Vec<Expr>>,
    /// If it is in a `WITH`, the place of the shared query that keeps those rows.
    pub keeper: Option<usize>,
}

#[derive(Clone)]
pub enum Operation {
    Insert { values: Vec<Expr>, conflict: Option<Conflict> },
    Update(Vec<(ColumnId, Expr)>),
    Delete,
}

#[derive(Clone)]
pub struct Conflict {
    /// The places of the unique indexes to look in.
    pub arbiters: Vec<usize>,
    pub update: Option<Upsert>,
}

#[derive(Clone)]
pub struct Upsert {
    /// The slots of the row that was proposed.
    pub excluded: Vec<Slot>,
    pub assignments: Vec<(ColumnId, Expr)>,
    pub conditions: Vec<Expr>,
}

/// A table, with those of its constraints that a statement could break.
#[derive(Clone)]
pub struct Target<R> {
    pub table: Arc<StoredTable>,
    /// The slots that the checks and the generated columns read.
    pub row: Vec<Slot>,
    pub generated: Vec<(ColumnId, Expr)>,
    pub checks: Vec<(String, Expr)>,
    pub parents: Vec<Parent>,
    pub children: Vec<Child<R>>,
}

/// A foreign key, and the table and the place of the index that it refers to.
#[derive(Clone)]
pub struct Parent {
    pub key: ForeignKey,
    pub table: Arc<StoredTable>,
    pub index: usize,
}

/// A foreign key that refers to the target.
#[derive(Clone)]
pub struct Child<R> {
    pub link: Parent,
    /// The child's own place among the targets, if an action may write it.
    pub target: Option<usize>,
    /// It gives, in `row`, the rows that refer to the key in `probes`.
    pub finder: R,
    pub probes: Vec<Slot>,
    pub row: TableUse,
    pub defaults: Vec<Expr>,
}
