//! What a query asks for, before it is settled how.

use std::sync::Arc;

use koda_values::key::Order;

use super::Planned;
use crate::catalog::ColumnId;
use crate::exec::{JoinKind, Lock};
use crate::expr::{AggregateCall, Expr, Slot};
use crate::storage::StoredTable;

pub enum Rel {
    Table(TableUse),
    /// There is nothing left to choose.
    Ready(Planned),
    Filter(Box<Rel>, Vec<Expr>),
    Compute(Box<Rel>, Vec<(Slot, Expr)>),
    Join {
        kind: JoinKind,
        left: Box<Rel>,
        right: Box<Rel>,
        on: Vec<Expr>,
    },
    Aggregate {
        input: Box<Rel>,
        keys: Vec<Slot>,
        calls: Vec<AggregateCall>,
    },
    Sort {
        input: Box<Rel>,
        keys: Vec<(Slot, Order)>,
        kept: Vec<Slot>,
    },
    Unique {
        input: Box<Rel>,
        keys: Vec<Slot>,
    },
    Limit {
        input: Box<Rel>,
        offset: Expr,
        count: Expr,
    },
}

/// One mention of a table. Its columns have slots in a row, by id, and its key has the next.
#[derive(Clone)]
pub struct TableUse {
    pub table: Arc<StoredTable>,
    pub alias: Arc<str>,
    pub first: Slot,
    pub lock: Option<Lock>,
}

impl TableUse {
    pub fn slot(&self, id: ColumnId) -> Slot {
        Slot(self.first.0 + id)
    }

    pub fn key_slot(&self) -> Slot {
        self.slot(self.table.columns.len())
    }

    pub fn column_slots(&self) -> Vec<Slot> {
        (0..self.table.columns.len()).map(|id| self.slot(id)).collect()
    }

    pub fn extent(&self) -> Extent {
        Extent::of([self.first, self.key_slot()])
    }
}

/// From the first to the last slot that something fills. Slots are given out in the order of the
/// text, so two items of a `FROM` never overlap.
#[derive(Clone, Copy)]
pub struct Extent(Option<(Slot, Slot)>);

impl Extent {
    pub fn of(slots: impl IntoIterator<Item = Slot>) -> Self {
        Self(None).and(slots)
    }

    fn and(self, slots: impl IntoIterator<Item = Slot>) -> Self {
        let widen = |ends: Option<(Slot, Slot)>, slot: Slot| {
            Some(ends.map_or((slot, slot), |(first, last)| (first.min(slot), last.max(slot))))
        };
        Self(slots.into_iter().fold(self.0, widen))
    }

    pub fn contains(self, slot: Slot) -> bool {
        self.0.is_some_and(|(first, last)| (first..=last).contains(&slot))
    }

    pub fn is_read_by(self, expr: &Expr) -> bool {
        expr.reads(&mut |slot| self.contains(slot))
    }
}

impl Rel {
    pub fn filtered(self, conditions: Vec<Expr>) -> Self {
        if conditions.is_empty() { self } else { Self::Filter(self.into(), conditions) }
    }

    pub fn computing(self, columns: Vec<(Slot, Expr)>) -> Self {
        if columns.is_empty() { self } else { Self::Compute(self.into(), columns) }
    }

    pub fn join(self, kind: JoinKind, right: Self, on: Vec<Expr>) -> Self {
        Self::Join { kind, left: self.into(), right: right.into(), on }
    }

    pub fn distinct(self, keys: Vec<Slot>) -> Self {
        Self::Aggregate { input: self.into(), keys, calls: Vec::new() }
    }

    pub fn extent(&self) -> Extent {
        match self {
            Self::Table(table) => table.extent(),
            Self::Ready(planned) => Extent::of(planned.slots.iter().copied()),
            Self::Compute(input, columns) => {
                input.extent().and(columns.iter().map(|(slot, _)| *slot))
            }
            Self::Aggregate { input, calls, .. } => {
                input.extent().and(calls.iter().map(|call| call.result))
            }
            Self::Join { left, right, .. } => {
                left.extent().and(right.extent().0.into_iter().flat_map(<[Slot; 2]>::from))
            }
            Self::Filter(input, _)
            | Self::Sort { input, .. }
            | Self::Unique { input, .. }
            | Self::Limit { input, .. } => input.extent(),
        }
    }

    /// Visits the tables whose rows come out of it one for one. Returns whether no grouping hid
    /// any.
    pub fn each_table(&mut self, visit: &mut dyn FnMut(&mut TableUse)) -> bool {
        match self {
            Self::Table(table) => {
                visit(table);
                true
            }
            Self::Ready(_) => true,
            Self::Aggregate { .. } | Self::Unique { .. } => false,
            Self::Join { left, right, .. } => left.each_table(visit) & right.each_table(visit),
            Self::Filter(input, _)
            | Self::Compute(input, _)
            | Self::Sort { input, .. }
            | Self::Limit { input, .. } => input.each_table(visit),
        }
    }

    /// The table, if it is only one with conditions and computed columns. Adds those conditions.
    pub fn base_table<'a>(&'a self, conditions: &mut Vec<&'a Expr>) -> Option<&'a TableUse> {
        match self {
            Self::Table(table) => Some(table),
            Self::Compute(input, _) => input.base_table(conditions),
            Self::Filter(input, own) => {
                conditions.extend(own);
                input.base_table(conditions)
            }
            _ => None,
        }
    }
}
