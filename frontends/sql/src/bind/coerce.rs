//! When one type may stand for another, by PostgreSQL's rules.

use koda_values::Type;

use super::{Binder, Typed};
use crate::Result;
use crate::expr::{Expr, Op};

/// Each allows all that the one before it does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coercion {
    /// Unasked, to fit an operator or a function.
    Implicit,
    /// To be stored in a column.
    Assignment,
    Explicit,
}

/// A type converts unasked to those after it in its line.
const WIDENINGS: [&[Type]; 3] = [
    &[Type::SmallInt, Type::Integer, Type::BigInt, Type::Numeric, Type::Real, Type::Double],
    &[Type::Char(None), Type::VarChar(None), Type::Text],
    &[Type::Date, Type::Timestamp],
];

/// The later of two types in one line.
fn wider(a: Type, b: Type) -> Option<Type> {
    let a = a.unlimited();
    let b = b.unlimited();
    let line = WIDENINGS.iter().find(|line| line.contains(&a) && line.contains(&b));
    line.and_then(|line| line.iter().rfind(|ty| [a, b].contains(ty)).copied())
        .or((a == b).then_some(a))
}

/// The least that lets `from` become `to`.
pub fn needed(from: Type, to: Type) -> Option<Coercion> {
    match (from, wider(from, to)) {
        (Type::Unknown, _) => Some(Coercion::Implicit),
        (_, Some(wide)) if wide == to.unlimited() || to.is_string() => Some(Coercion::Implicit),
        (_, Some(_)) => Some(Coercion::Assignment),
        _ if to.is_string() => Some(Coercion::Assignment),
        _ if from.is_string() => Some(Coercion::Explicit),
        _ => [(Type::Integer, Type::Boolean), (Type::Boolean, Type::Integer)]
            .contains(&(from, to))
            .then_some(Coercion::Explicit),
    }
}

/// The type that holds values of both.
pub fn common(a: Type, b: Type) -> Option<Type> {
    match (a, b) {
        _ if a == b => Some(a),
        (Type::Unknown, known) | (known, Type::Unknown) => Some(known.unlimited()),
        _ => wider(a, b),
    }
}

/// The type in which an operator takes the two.
pub fn operand_type(a: Type, b: Type) -> Option<Type> {
    match common(a, b)? {
        Type::Real if [a, b].iter().any(|ty| !matches!(ty, Type::Real | Type::Unknown)) => {
            Some(Type::Double)
        }
        Type::VarChar(_) if [a, b].iter().any(|ty| matches!(ty, Type::Char(_))) => {
            Some(Type::Char(None))
        }
        ty => Some(ty.unlimited()),
    }
}

/// The type for the results of `CASE`, the arms of `UNION`, and the like.
pub fn common_of(types: impl IntoIterator<Item = Type>, construct: &str) -> Result<Type> {
    let mismatch =
        |a, b| error!(DATATYPE_MISMATCH, "{construct} types {a} and {b} cannot be matched");
    let mut types = types.into_iter();
    let first = types.next().unwrap_or(Type::Unknown);
    types.try_fold(first, |a, b| common(a, b).ok_or_else(|| mismatch(a, b)))
}

impl Binder<'_, '_> {
    /// Fails with `42846` if `how` does not allow it.
    pub fn coerce(
        &mut self,
        Typed { expr, ty: mut from }: Typed,
        to: Type,
        how: Coercion,
    ) -> Result<Expr> {
        if let Expr::Slot(slot) = expr
            && let Some(parameter) = slot.0.checked_sub(1).and_then(|n| self.parameters.get_mut(n))
            && from == Type::Unknown
        {
            if *parameter == Type::Unknown {
                *parameter = if self.are_literals { to } else { to.unlimited() };
            }
            from = *parameter;
        }
        let is_held_alike = from.widest() == to.widest() && wider(from, to) == Some(to);
        if from == to || is_held_alike || to == Type::Unknown {
            return Ok(expr);
        } else if needed(from, to).is_none_or(|least| least > how) {
            bail!(CANNOT_COERCE, "cannot cast type {} to {}", from.unlimited(), to.unlimited());
        }
        let is_explicit = how == Coercion::Explicit;
        Ok(match expr {
            // A literal that is not of its type is wrong even if it is never reached.
            Expr::Constant(text) if from == Type::Unknown => {
                Expr::Constant(if is_explicit { to.cast(text)? } else { to.assign(text)? })
            }
            expr => self.call(Op::Cast { to, is_explicit }, vec![expr]),
        })
    }

    pub(super) fn convert(&mut self, typed: Typed, to: Type) -> Result<Expr> {
        self.coerce(typed, to, Coercion::Implicit)
    }

    /// Converts them all to one type. If nothing says which, they are text, unless all are null.
    pub(super) fn unify(&mut self, all: Vec<Typed>, construct: &str) -> Result<(Vec<Expr>, Type)> {
        let ty = match common_of(all.iter().map(|typed| typed.ty), construct)? {
            Type::Unknown if all.iter().any(|typed| typed.expr != Expr::NULL) => Type::Text,
            ty => ty,
        };
        Ok((all.into_iter().map(|typed| self.convert(typed, ty)).collect::<Result<_>>()?, ty))
    }

    /// An operator on its operands, or its result if that is sure already. One that would fail is
    /// left to do so, as it may never be reached.
    pub(super) fn call(&mut self, op: Op, operands: Vec<Expr>) -> Expr {
        // As in PostgreSQL, what a null makes needless is not computed, and so cannot fail.
        let is_computed =
            |operand: &Expr| matches!(operand, Expr::Call(op, _) if !matches!(op, Op::Cast { .. }));
        if matches!(op, Op::Compare(_) | Op::Arithmetic(..))
            && operands.contains(&Expr::NULL)
            && operands.iter().any(is_computed)
        {
            return Expr::NULL;
        }
        let is_fixed =
            op.is_pure() && operands.iter().all(|operand| matches!(operand, Expr::Constant(_)));
        let call = Expr::Call(op, operands);
        match is_fixed.then(|| call.eval(self.cx)) {
            Some(Ok(value)) => {
                self.folded_bytes += value.size_bytes();
                Expr::Constant(value)
            }
            _ => call,
        }
    }
}
