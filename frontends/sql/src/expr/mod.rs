//! Expressions, once their names and types are settled.
//!
//! A statement has one array of values, and each column that it reads or computes has a [`Slot`]
//! there for good. An expression names slots, and so means the same in whatever order tables are
//! joined. A correlated subquery simply names slots of the query around it.

mod analysis;
mod cast;
mod display;
mod implication;

use std::cmp::Ordering;
use std::sync::Arc;

use koda_values::key::Order;
use koda_values::{Locale, Value, row};

pub use cast::Cast;
pub use display::SlotNames;

use crate::functions::{Arithmetic, Comparison, Fold, Function};
use crate::strings::Letters;
use crate::{Result, Type};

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
            (Self::Constant(a), Self::Constant(b)) => {
                a == b && row::encode([a]) == row::encode([b])
            }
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
    /// A test holds between the first operand and any item of the second, or all of them.
    Any {
        test: Box<Op>,
        is_all: bool,
    },
    /// An array of what a function gives for each item of the operand.
    Each(&'static Function),
    Arithmetic(Arithmetic, Type),
    /// Fields by turns from two rows. The first pair that is not equal decides.
    CompareRows(Comparison),
    Cast(Cast),
    /// Conditions and results by turns, and last the result of `ELSE`.
    Case,
    Coalesce,
    /// The greatest or the least.
    Extreme(Ordering),
    /// Computes the first operand once, for the second to use as [`Slot::SUBJECT`].
    With,
    Function(&'static Function, Letters),
    Subquery(Arc<SubqueryCall>),
}

/// What an expression needs to know of a query within it.
pub struct SubqueryCall {
    /// Its place among the statement's subqueries.
    pub id: usize,
    /// The slots of outer queries that it reads. With none, it is run only once.
    pub free: Vec<Slot>,
    /// Whether it calls a volatile function.
    pub is_volatile: bool,
    /// Whether it asks if the operand is among values that it computes once.
    pub is_set: bool,
}

impl PartialEq for SubqueryCall {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

#[derive(Clone, PartialEq)]
pub struct AggregateCall {
    pub name: String,
    pub fold: Fold,
    /// Rows where the first is null are passed over. `count(*)` has none.
    pub arguments: Vec<Expr>,
    pub is_distinct: bool,
    pub filter: Vec<Expr>,
    pub order: Vec<(Expr, Order)>,
    pub result: Slot,
}

/// A call of a function that gives rows.
#[derive(Clone)]
pub struct SetCall {
    pub function: &'static Function,
    pub letters: Letters,
    pub arguments: Vec<Expr>,
    /// For its columns.
    pub slots: Vec<Slot>,
}

impl AggregateCall {
    pub fn exprs(&mut self) -> impl Iterator<Item = &mut Expr> {
        let keys = self.order.iter_mut().map(|(key, _)| key);
        self.arguments.iter_mut().chain(&mut self.filter).chain(keys)
    }
}

impl Comparison {
    pub fn of(self, left: Expr, right: Expr) -> Expr {
        Expr::Call(Op::Compare(self), vec![left, right])
    }
}

impl Op {
    /// `value IN set`, where the set is sorted and so has any null last.
    pub fn is_among(value: &Value, set: &[Value]) -> Option<bool> {
        match set.last() {
            None => Some(false),
            Some(_) if value.is_null() => None,
            Some(_) if set.binary_search(value).is_ok() => Some(true),
            Some(last) => (!last.is_null()).then_some(false),
        }
    }

    /// Whether it is `= ANY` of an array, which an index can serve.
    pub fn is_in_array(&self) -> bool {
        matches!(self, Self::Any { test, is_all: false } if **test == Self::Compare(Comparison::Equal))
    }

    /// Whether any null operand makes it null.
    pub fn is_strict(&self) -> bool {
        match self {
            Self::Function(function, _) => function.is_strict(),
            _ => matches!(self, Self::Compare(_) | Self::Arithmetic(..) | Self::Cast(_)),
        }
    }

    /// Its result for constant operands, if that is the same in any session and is worth having.
    pub fn fold(&self, values: &[Value], locale: &Locale) -> Option<Result<Value>> {
        Some(match (self, values) {
            (Self::Not, [Value::Boolean(truth)]) => Ok((!truth).into()),
            (Self::Not, [_]) => Ok(Value::Null),
            (Self::Compare(test), [left, right]) => Ok(test.between(left, right).into()),
            (Self::IsNull, [value]) => Ok(value.is_null().into()),
            (Self::Same, [left, right]) => Ok((left == right).into()),
            (Self::InSet(set), [value]) => Ok(Self::is_among(value, set).into()),
            (Self::Arithmetic(op, ty), [left, right]) => op.apply(*ty, left, right),
            (Self::Cast(cast), [value]) if cast.is_immutable() => cast.apply(value.clone(), locale),
            (Self::Coalesce, _) => Ok(values.iter().find(|value| !value.is_null()).cloned().into()),
            (Self::Function(function, letters), _) if function.is_immutable() => {
                function.call_alone(values, *letters, locale)
            }
            _ => return None,
        })
    }
}

impl Expr {
    pub const NULL: Self = Self::Constant(Value::Null);

    pub fn constant(value: impl Into<Value>) -> Self {
        Self::Constant(value.into())
    }

    pub fn as_constant(&self) -> Option<Value> {
        if let Self::Constant(value) = self { Some(value.clone()) } else { None }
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
        matches!(op, Op::Function(function, _) if function.is_volatile())
            || matches!(op, Op::Subquery(query) if query.is_volatile && !query.free.is_empty())
            || operands.iter().any(Self::is_volatile)
    }
}
