//! The queries that a statement's expressions and `WITH` clauses hold. `R` is such a query: as it was
//! bound, and then as it was planned.

use super::Rel;
use crate::expr::{Expr, Slot, SlotNames};

/// What binding a statement gives besides its own query.
pub struct Frame {
    pub names: SlotNames,
    pub parameters: usize,
    pub subqueries: Vec<Subquery<Rel>>,
    pub shared: Vec<Shared<Rel>>,
    /// Those in its `WITH`.
    pub changes: Vec<super::Change<Rel>>,
    pub derived: Vec<Derived>,
    /// The stack that walking the statement takes.
    pub stack_bytes: usize,
}

/// The hidden columns of one index, in one mention of its table: their slots, and what they hold.
pub struct Derived {
    pub condition: Option<(Slot, Expr)>,
    pub keys: Vec<(Slot, Expr)>,
}

#[derive(Clone)]
pub struct Subquery<R> {
    pub input: R,
    pub kind: SubqueryKind,
}

#[derive(Clone)]
pub enum SubqueryKind {
    Exists,
    /// The value in its only row.
    Value(Slot),
    /// Whether the operand is among the values of this expression. It has no free slots.
    Contains(Expr),
    /// Whether the test holds for any row, once the operands are in these slots.
    Any {
        operands: Vec<Slot>,
        test: Expr,
    },
}

/// A query whose rows are kept for any number of readers, as one of `WITH` is.
#[derive(Clone)]
pub struct Shared<R> {
    pub name: String,
    /// A query, and the columns from it.
    pub first: (R, Vec<Expr>),
    /// The recursive part. It is run on the rows that its last run added, until there are none.
    pub again: Option<(R, Vec<Expr>)>,
    pub is_distinct: bool,
    /// Whether it may become a part of its reader, if it has only one.
    pub can_move: bool,
}
