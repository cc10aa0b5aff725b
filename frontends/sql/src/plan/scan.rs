//! The node that reads a table, whole or through its indexes.

use std::sync::Arc;

use koda_values::Value;

use crate::catalog::storage::StoredTable;
use crate::catalog::{ColumnId, Index};
use crate::expr::{Expr, Slot};
use crate::logical::Reading;

pub struct Scan {
    pub table: Arc<StoredTable>,
    pub alias: Arc<str>,
    /// None at all means the whole table.
    pub spans: Vec<Span>,
    pub is_backward: bool,
    /// Whether only its first rows are likely to be read.
    pub is_limited: bool,
    pub conditions: Vec<Expr>,
    /// Whether the search of an index itself meets them all.
    pub is_exact: bool,
    /// The columns that are decoded before they are tested, in order.
    pub tested: Vec<(ColumnId, Slot)>,
    /// The others that are needed. They are decoded only from rows that pass.
    pub others: Vec<(ColumnId, Slot)>,
    /// The values of all those columns, if the search fixes them. Then the row need not be read.
    pub fixed: Option<Vec<(Slot, Expr)>>,
    /// Where the row's key goes, if it is wanted.
    pub key: Option<Slot>,
    pub reading: Reading,
}

/// The entries of an index whose first columns have given values, and whose next is in a range.
#[derive(Clone)]
pub struct Span {
    /// Its place among the table's indexes.
    pub index: usize,
    pub probes: Vec<Probe>,
    pub low: Option<Bound>,
    pub high: Option<Bound>,
}

/// The values that one column may have.
#[derive(Clone)]
pub enum Probe {
    Null,
    One(Expr),
    List(Vec<Expr>),
    Set(Arc<[Value]>),
    /// The items of an array.
    Array(Expr),
    /// The place of a subquery that gives a set.
    Subquery(usize),
}

#[derive(Clone)]
pub struct Bound {
    pub value: Expr,
    pub is_included: bool,
}

impl Scan {
    /// Whether it looks up one key of a unique index.
    pub fn is_point(&self) -> bool {
        matches!(&self.spans[..], [span] if span.is_unique(&self.table.indexes[span.index])
            && span.probes.iter().all(Probe::is_single))
    }
}

impl Probe {
    pub fn is_single(&self) -> bool {
        matches!(self, Self::Null | Self::One(_))
    }
}

impl Span {
    pub fn whole(index: usize) -> Self {
        Self { index, probes: Vec::new(), low: None, high: None }
    }

    /// Whether it gives every column of a unique index, and so finds one row for each set of
    /// values.
    pub fn is_unique(&self, index: &Index) -> bool {
        index.is_unique()
            && self.probes.len() == index.parts.len()
            && !self.probes.iter().any(|probe| matches!(probe, Probe::Null))
    }
}
