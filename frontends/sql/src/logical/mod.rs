//! What a query asks for, before it is settled how.

mod change;
mod locks;
mod nested;
mod outside;
mod walk;
mod window;

use std::sync::Arc;

use koda_values::key::Order;

pub use change::{Change, Child, Conflict, Operation, Parent, Target, Upsert};
pub use locks::{Reading, Recheck, RowLock};
pub use nested::{Derived, Frame, Shared, Subquery, SubqueryKind};
pub use outside::OutsideUse;
pub use walk::SlotSet;
pub use window::{WindowCall, WindowFunction, Windowing};

use crate::catalog::ColumnId;
use crate::catalog::storage::StoredTable;
use crate::expr::{AggregateCall, Expr, SetCall, Slot};
use crate::system::Computed;

#[derive(Clone)]
pub enum Rel {
    Table(TableUse),
    Outside(OutsideUse),
    Values {
        rows: Vec<Vec<Expr>>,
        slots: Vec<Slot>,
    },
    /// `generate_series`, with its first value, its last and its step.
    Series {
        arguments: Box<[Expr; 3]>,
        slot: Slot,
    },
    System {
        table: &'static Computed,
        slots: Vec<Slot>,
    },
    /// The rows of each arm in turn, each with its own expressions for the slots.
    Append {
        arms: Vec<(Rel, Vec<Expr>)>,
        slots: Vec<Slot>,
    },
    /// The rows of one of the statement's [shared queries](Shared).
    Shared {
        id: usize,
        slots: Vec<Slot>,
    },
    /// A recursive query's mention of itself.
    Work {
        id: usize,
        slots: Vec<Slot>,
    },
    /// These shared queries read slots of an outer query, and so start anew each time that it does.
    With(Box<Rel>, Vec<usize>),
    /// It calls a volatile function, so it must not run again for each row of a join.
    Once(Box<Rel>),
    /// Each row so many times.
    Repeat(Box<Rel>, Expr),
    /// For each row, the rows of these calls side by side, and perhaps their number.
    Expand {
        input: Box<Rel>,
        calls: Vec<SetCall>,
        number: Option<Slot>,
    },
    /// The planner fills in `recheck`.
    Lock {
        input: Box<Rel>,
        locks: Vec<RowLock>,
        recheck: Option<Vec<Recheck>>,
    },
    Filter(Box<Rel>, Vec<Expr>),
    Compute(Box<Rel>, Vec<(Slot, Expr)>),
    /// Its right side may read the slots of its left, and then runs anew for each row of that.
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
    Window(Box<Rel>, Windowing),
    Sort {
        input: Box<Rel>,
        keys: Vec<(Slot, Order)>,
        /// The slots that are wanted afterwards. The planner fills this in.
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

/// A right join is a left join with its sides exchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    /// Each row of the left that has a partner, once.
    Semi,
    /// Each that has none.
    Anti,
}

/// One mention of a table. Its columns have slots in a row, by id, and its key has the next.
#[derive(Clone)]
pub struct TableUse {
    pub table: Arc<StoredTable>,
    pub alias: Arc<str>,
    pub first: Slot,
    pub reading: Reading,
}

impl TableUse {
    pub fn slot(&self, id: ColumnId) -> Slot {
        Slot(self.first.0 + id)
    }

    /// The column that a slot is for, if it is one of its own.
    pub fn column_in(&self, slot: Slot) -> Option<ColumnId> {
        slot.0.checked_sub(self.first.0).filter(|id| *id < self.table.columns.len())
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
/// text, so two items of a `FROM` never overlap as they are bound.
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

/// The same match, for a shared reference and for a mutable one.
macro_rules! inputs {
    ($rel:expr) => {
        match $rel {
            Rel::Join { left, right, .. } => [Some(left), Some(right)],
            Rel::With(input, _)
            | Rel::Once(input)
            | Rel::Repeat(input, _)
            | Rel::Expand { input, .. }
            | Rel::Lock { input, .. }
            | Rel::Filter(input, _)
            | Rel::Compute(input, _)
            | Rel::Aggregate { input, .. }
            | Rel::Window(input, _)
            | Rel::Sort { input, .. }
            | Rel::Unique { input, .. }
            | Rel::Limit { input, .. } => [Some(input), None],
            _ => [None, None],
        }
    };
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

    /// The queries whose slots it passes on or works on. The arms of an append are apart from it.
    pub fn inputs(&self) -> [Option<&Self>; 2] {
        inputs!(self)
    }

    pub fn inputs_mut(&mut self) -> [Option<&mut Self>; 2] {
        inputs!(self)
    }

    pub fn extent(&self) -> Extent {
        // A plain loop takes least stack, and there may be a thousand joins.
        let mut below = Extent(None);
        for input in self.inputs().into_iter().flatten() {
            below = below.and(input.extent().0.into_iter().flat_map(<[Slot; 2]>::from));
        }
        match self {
            Self::Table(table) => table.extent(),
            Self::Outside(own) => own.extent(),
            Self::Series { slot, .. } => Extent::of([*slot]),
            Self::Values { slots, .. }
            | Self::System { slots, .. }
            | Self::Append { slots, .. }
            | Self::Shared { slots, .. }
            | Self::Work { slots, .. } => Extent::of(slots.iter().copied()),
            Self::Compute(_, columns) => below.and(columns.iter().map(|(slot, _)| *slot)),
            Self::Aggregate { calls, .. } => below.and(calls.iter().map(|call| call.result)),
            Self::Window(_, window) => below.and(window.calls.iter().map(|call| call.result)),
            Self::Expand { calls, number, .. } => {
                below.and(calls.iter().flat_map(|call| &call.slots).chain(number).copied())
            }
            _ => below,
        }
    }

    /// Visits the tables whose rows come out of it one for one. Returns whether no grouping or set
    /// operation hid any.
    pub fn each_table(&mut self, visit: &mut dyn FnMut(&mut TableUse)) -> bool {
        match self {
            Self::Table(table) => {
                visit(table);
                true
            }
            Self::Aggregate { .. }
            | Self::Unique { .. }
            | Self::Append { .. }
            | Self::Window(..) => false,
            _ => self
                .inputs_mut()
                .into_iter()
                .flatten()
                .fold(true, |all, own| own.each_table(visit) & all),
        }
    }

    /// The table, if it is only one with conditions and computed columns.
    pub fn base_table(&self) -> Option<&TableUse> {
        match self {
            Self::Table(table) => Some(table),
            Self::Compute(input, _) | Self::Filter(input, _) => input.base_table(),
            _ => None,
        }
    }
}
