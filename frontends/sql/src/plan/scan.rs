//! The node that reads a table, whole or through its indexes.

use std::sync::Arc;

use koda_values::Value;
use koda_values::key::{self, Legible, Order};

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
    /// Nor need it be if the index's entry has them all.
    pub covered: Option<Covered>,
    /// Where the row's key goes, if it is wanted.
    pub key: Option<Slot>,
    pub reading: Reading,
}

/// The first parts of an entry's key, and of its row's key, each with its slot if it is wanted.
pub struct Covered {
    pub in_entry: Vec<(Legible, Order, Option<Slot>)>,
    pub in_row_key: Vec<(Legible, Order, Option<Slot>)>,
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

    /// About how many values it stands for.
    pub fn count(&self) -> usize {
        match self {
            Self::One(_) => 1,
            Self::Null => 2,
            Self::List(items) => items.len(),
            Self::Set(set) => set.len(),
            Self::Array(_) | Self::Subquery(_) => 10,
        }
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

/// The least key after all that start with `prefix`.
fn after(prefix: &[u8]) -> Vec<u8> {
    key::after(prefix).unwrap_or_else(|| vec![0xff; koda_kernel::MAX_KEY_BYTES + 1])
}

/// A value, and whether it is included.
type Edge = Option<(Value, bool)>;

/// The first of the keys that have this prefix and then a value within the edges, and the first key
/// after them. With one edge, the open end stops short of the nulls, which start with 0 or 255.
#[inline]
pub fn key_range(prefix: Vec<u8>, order: Order, low: &Edge, high: &Edge) -> (Vec<u8>, Vec<u8>) {
    if low.is_none() && high.is_none() {
        let end = after(&prefix);
        return (prefix, end);
    }
    let edge = |edge: &Edge, is_end: bool| {
        let mut key = prefix.clone();
        let Some((value, is_included)) = edge else {
            key.push(if is_end { 0xff } else { 1 });
            return key;
        };
        key::push(&mut key, value, order);
        if *is_included == is_end { after(&key) } else { key }
    };
    let (first, last) = if order.descending { (high, low) } else { (low, high) };
    (edge(first, false), edge(last, true))
}
