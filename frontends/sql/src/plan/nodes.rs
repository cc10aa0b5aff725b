//! The nodes of a plan. A plan never changes, so any number of sessions can run it at once.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use koda_values::key::Order;

use super::{OutsideScan, Scan};
use crate::expr::{AggregateCall, Expr, SetCall, Slot};
use crate::logical::{JoinKind, Recheck, RowLock, Windowing};
use crate::system::Computed;

/// Calls a macro with the name of each kind of node.
macro_rules! with_node_kinds {
    ($then:ident) => {
        $then!(
            Scan,
            Values,
            Series,
            SystemScan,
            Append,
            SharedScan,
            WorkScan,
            With,
            Filter,
            Compute,
            Limit,
            Unique,
            Repeat,
            Lock,
            Sort,
            Aggregate,
            NestedLoop,
            HashJoin,
            Window,
            Gate,
            Counted,
            Expand,
            OutsideScan
        );
    };
}
pub(crate) use with_node_kinds;

macro_rules! define_node {
    ($($kind:ident),*) => {
        #[derive(Clone)]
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
    /// The places of the slots that each input is sorted by, if they are to be merged.
    pub order: Vec<(usize, Order)>,
}

/// Runs its input only if these hold. They read none of its slots.
pub struct Gate {
    pub input: Node,
    pub conditions: Vec<Expr>,
}

/// For `EXPLAIN ANALYZE`, which makes a plan for each run.
pub struct Counted {
    pub input: Node,
    /// The rows of one run.
    pub estimate: f64,
    pub runs: AtomicU64,
    pub rows: AtomicU64,
}

impl Counted {
    pub fn new(input: Node, estimate: f64) -> Self {
        Self { input, estimate, runs: 0.into(), rows: 0.into() }
    }
}

/// Its input comes in the order of its partitions, and within each in its own.
pub struct Window {
    pub input: Node,
    pub input_slots: Vec<Slot>,
    pub window: Windowing,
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
    /// The input is in the order of so many of them already.
    pub presorted: usize,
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
    /// More keys, which follow from those.
    pub carried: Vec<Slot>,
    pub calls: Vec<AggregateCall>,
    pub grouping: Grouping,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grouping {
    /// The rows of each group come together.
    InOrder,
    /// There is no call, so each row is given if its keys are new.
    Sifted,
    Hashed,
}

/// Runs the right side anew for each row of the left. The join's conditions are in the right
/// side's plan, where they may pick an index. It keeps the order of the left.
pub struct NestedLoop {
    pub kind: JoinKind,
    pub left: Node,
    pub right: Node,
    pub right_slots: Vec<Slot>,
}

/// Keeps one side's rows by their keys, and looks up those of each row of the other.
pub struct HashJoin {
    pub kind: JoinKind,
    pub left: Side,
    pub right: Side,
    pub keeps_left: bool,
    pub conditions: Vec<Expr>,
}

pub struct Side {
    pub input: Node,
    pub slots: Vec<Slot>,
    /// If there are none, every pair of rows is tried.
    pub keys: Vec<Expr>,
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
    /// A column, and the value that each wanted row has there.
    pub key: Option<(usize, Expr)>,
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
