//! Expressions, once their names and types are settled.
//!
//! A statement has one array of values, and each column that it reads or computes has a [`Slot`]
//! there for good. An expression names slots, and so means the same in whatever order tables are
//! joined. A correlated subquery simply names slots of the query around it.

mod aggregate;
mod arithmetic;
mod display;
mod eval;

use std::cmp::Ordering;
use std::sync::Arc;

use koda_values::{Type, Value};

pub use aggregate::{Accumulator, AggregateCall, Fold};
pub use arithmetic::Arithmetic;
pub use display::SlotNames;

use crate::exec::Subquery;
use crate::functions::{Function, Run};

/// A place in the statement's values. The parameter `$n` is in slot `n`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub usize);

impl Slot {
    /// Where [`Op::With`] puts its value.
    pub const SUBJECT: Self = Self(0);
}

#[derive(Clone)]
pub enum Expr {
    Constant(Value),
    Slot(Slot),
    Call(Op, Vec<Expr>),
}

/// Whether one can stand for the other, as `1.0` cannot for `1.00`.
impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Constant(Value::Numeric(a)), Self::Constant(Value::Numeric(b))) => {
                a == b && a.scale() == b.scale()
            }
            (Self::Constant(a), Self::Constant(b)) => a == b,
            (Self::Slot(a), Self::Slot(b)) => a == b,
            (Self::Call(a, these), Self::Call(b, those)) => a == b && these == those,
            _ => false,
        }
    }
}

#[derive(Clone, PartialEq)]
pub enum Op {
    And,
    Or,
    Not,
    Compare(Comparison),
    IsNull,
    /// `IS NOT DISTINCT FROM`.
    Same,
    /// The first operand is among the others.
    In,
    /// The operand is among these, which are sorted.
    InSet(Arc<[Value]>),
    Arithmetic(Arithmetic, Type),
    Cast {
        to: Type,
        is_explicit: bool,
    },
    /// Conditions and results by turns, and last the result of `ELSE`.
    Case,
    Coalesce,
    /// The greatest or the least.
    Extreme(Ordering),
    /// Computes the first operand once, for the second to use as [`Slot::SUBJECT`].
    With,
    Function(&'static Function),
    Subquery(Arc<Subquery>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }

    /// The same test with its operands exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "<>",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }

    pub fn of(self, left: Expr, right: Expr) -> Expr {
        Expr::Call(Op::Compare(self), vec![left, right])
    }
}

impl Op {
    /// Whether the same operands always give the same result.
    pub fn is_pure(&self) -> bool {
        match self {
            Self::Function(function) => matches!(function.run, Run::Pure(_) | Run::WithNulls(_)),
            Self::Subquery(_) => false,
            _ => true,
        }
    }
}

impl Expr {
    pub const NULL: Self = Self::Constant(Value::Null);

    pub fn constant(value: impl Into<Value>) -> Self {
        Self::Constant(value.into())
    }

    /// `AND` or `OR`, with any of the same kind among the operands merged into it.
    pub fn junction(op: Op, operands: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for operand in operands {
            match operand {
                Self::Call(own, operands) if own == op => flat.extend(operands),
                other => flat.push(other),
            }
        }
        if flat.len() == 1 { flat.remove(0) } else { Self::Call(op, flat) }
    }

    /// `NOT`, moved inward where that leaves a test which an index can serve.
    pub fn negated(self) -> Self {
        match self {
            Self::Call(Op::Compare(test), operands) => {
                Self::Call(Op::Compare(test.negated()), operands)
            }
            Self::Call(Op::Not, mut operand) => operand.remove(0),
            other => Self::Call(Op::Not, vec![other]),
        }
    }

    pub fn null_test(self) -> Self {
        Self::Call(Op::IsNull, vec![self])
    }

    /// The conditions that must all hold for this one to.
    pub fn conjuncts(&self) -> &[Self] {
        match self {
            Self::Call(Op::And, operands) => operands,
            other => std::slice::from_ref(other),
        }
    }

    pub fn into_conjuncts(self) -> Vec<Self> {
        match self {
            Self::Call(Op::And, operands) => operands,
            Self::Constant(Value::Boolean(true)) => Vec::new(),
            other => vec![other],
        }
    }

    /// Whether it reads a slot that passes the test, if only in a subquery.
    pub fn reads(&self, test: &mut impl FnMut(Slot) -> bool) -> bool {
        match self {
            Self::Constant(_) => false,
            Self::Slot(slot) => test(*slot),
            Self::Call(op, operands) => {
                matches!(op, Op::Subquery(query) if query.free.iter().any(|slot| test(*slot)))
                    || operands.iter().any(|operand| operand.reads(test))
            }
        }
    }

    pub fn slots(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        self.reads(&mut |slot| {
            slots.push(slot);
            false
        });
        slots
    }

    /// Whether computing it twice may give two results.
    pub fn is_volatile(&self) -> bool {
        let Self::Call(op, operands) = self else { return false };
        matches!(op, Op::Function(function) if function.is_volatile())
            || operands.iter().any(Self::is_volatile)
    }
}
