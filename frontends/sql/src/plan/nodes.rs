//! The nodes of a plan. A plan never changes, so any number of sessions can run it at once.

use std::sync::Arc;

use koda_values::key::Order;

use super::Scan;
use crate::expr::{AggregateCall, Expr, SetCall, Slot};
use crate::logical::{JoinKind, Recheck, RowLock};
use crate::system::Computed;

/// Calls a macro with the name of each kind of node.
macro_rules! with_node_kinds {
    ($then:ident) => {
        $then!(
            Scan, Values, Series, SystemScan, Append, SharedScan, WorkScan, With, Filter, Compute,
            Limit, Unique, Repeat, Expand, Lock, Sort, Aggregate, NestedLoop, HashJoin
        );
    };
}
pub(crate) use with_node_kinds;

macro_rules! define_node {
    ($($kind:ident),*) => {
        pub enum Node {
            $($kind(Arc<$kind>),)*
        }

        $(impl From<$kind> for Node {
            fn from(node: $kind) -> Self {
                Self::$kind(node.into())
            }
        })*
    };
}
with_node_kinds!(define_node);

pub struct Values {
    pub rows: Vec<Vec<Expr>>,
    pub slots: Vec<Slot>,
}

/// `generate_series`.
pub struct Series {
    /// The first, the last, and the step.
    pub arguments: [Expr; 3],
    pub slot: Slot,
}

/// The rows of each input in turn, each with its own expressions for the slots.
pub struct Append {
    pub inputs: Vec<(Node, Vec<Expr>)>,
    pub slots: Vec<Slot>,
}

pub struct Filter {
    pub input: Node,
    pub conditions: Vec<Expr>,
}

/// Adds columns to its input's.
pub struct Compute {
    pub input: Node,
    pub columns: Vec<(Slot, Expr)>,
}

pub struct Limit {
    pub input: Node,
    /// Null means none, and no limit.
    pub offset: Expr,
    pub count: Expr,
}

/// Keeps the first of each run of rows with the same keys.
pub struct Unique {
    pub input: Node,
    pub keys: Vec<Slot>,
}

pub struct Sort {
    pub input: Node,
    pub keys: Vec<(Slot, Order)>,
    /// The slots that are wanted afterwards.
    pub kept: Vec<Slot>,
    /// The offset and count of a limit, past which no row need be kept.
    pub limit: Option<(Expr, Expr)>,
}

pub struct Aggregate {
    pub input: Node,
    pub input_slots: Vec<Slot>,
    /// With none, there is one group, even if there is no row.
    pub keys: Vec<Slot>,
    pub calls: Vec<AggregateCall>,
}

/// Runs the right side anew for each row of the left. The join's conditions are in the right
/// side's plan, where they may pick an index. It keeps the order of the left.
pub struct NestedLoop {
    pub kind: JoinKind,
    pub left: Node,
    pub right: Node,
    pub right_slots: Vec<Slot>,
}

/// Keeps the right side's rows by their keys, and looks up those of each row of the left. If they
/// are too many, an inner join takes them a part at a time, and reads the left for each part.
pub struct HashJoin {
    pub kind: JoinKind,
    pub left: Node,
    pub right: Node,
    pub left_slots: Vec<Slot>,
    pub right_slots: Vec<Slot>,
    /// The join keys on the left side. If there are none, every pair of rows is tried.
    pub left_keys: Vec<Expr>,
    pub right_keys: Vec<Expr>,
    /// Whether the left side calls a volatile function, and so can be read only once.
    pub is_single_pass: bool,
    pub conditions: Vec<Expr>,
}

pub struct SharedScan {
    pub id: usize,
    pub slots: Vec<Slot>,
}

/// A recursive query's mention of itself.
pub struct WorkScan {
    pub id: usize,
    pub slots: Vec<Slot>,
}

pub struct SystemScan {
    pub table: &'static Computed,
    pub slots: Vec<Slot>,
}

/// Makes these shared queries start anew, and then gives its input's rows.
pub struct With {
    pub input: Node,
    pub ids: Vec<usize>,
}

pub struct Repeat {
    pub input: Node,
    pub times: Expr,
}

/// For each row of its input, the rows of these calls side by side.
pub struct Expand {
    pub input: Node,
    pub calls: Vec<SetCall>,
    /// Where their number goes, from 1.
    pub number: Option<Slot>,
}

pub struct Lock {
    pub input: Node,
    pub locks: Vec<RowLock>,
    /// What to do with a row that has changed. With `None`, the search starts again.
    pub recheck: Option<Vec<Recheck>>,
}
