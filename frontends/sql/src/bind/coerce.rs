//! Converting expressions to the types that their places want.

use koda_values::Value;

use super::{Binder, Typed, version_1};
use crate::expr::{Cast, Expr, Op};
use crate::types::{Coercion, common_type, needed};
use crate::{Result, Type};

/// The most nodes that a statement's expressions may grow by, where one is used several times.
const MAX_COPIED_NODES: usize = 1 << 20;

/// Whether every value of `from` is one of `to` just as it is held.
fn is_held_alike(from: Type, to: Type) -> bool {
    match (from, to) {
        (Type::SmallInt, Type::Integer | Type::BigInt) | (Type::Integer, Type::BigInt) => true,
        (_, Type::Text | Type::VarChar(None)) => from.is_string() && from != Type::Char(None),
        _ if from.is_reference() && to.is_reference() => true,
        _ => from == to || (from.unlimited() == to && to != Type::Char(None)),
    }
}

impl Binder<'_, '_> {
    /// Fails with `42846` if `how` does not allow it.
    pub(super) fn coerce(&mut self, mut typed: Typed, to: Type, how: Coercion) -> Result<Expr> {
        // An array of names is read as one of strings first.
        let naming = to.innermost().entry().naming;
        if naming.is_some() && to.element().is_some() && typed.ty.known().is_string() {
            typed = Typed::new(self.coerce(typed, Type::TEXTS, how)?, Type::TEXTS);
        }
        if let Expr::Slot(slot) = typed.expr
            && let Some(parameter) = slot.0.checked_sub(1).and_then(|n| self.parameters.get_mut(n))
            && typed.ty == Type::Unknown
        {
            if *parameter == Type::Unknown && naming.is_none() {
                *parameter = if self.are_literals { to } else { to.unlimited() };
            }
            typed.ty = *parameter;
        }
        let from = typed.ty;
        if needed(from, to).is_none_or(|least| least > how) {
            bail!(CANNOT_COERCE, "cannot cast type {} to {}", from.unlimited(), to.unlimited());
        } else if is_held_alike(from, to) {
            return Ok(typed.expr);
        } else if self.is_version_1() && to == Type::Char(None) {
            return self.version_1_char(typed, how);
        } else if self.is_version_1() && to == Type::Bytes && matches!(from, Type::Char(_)) {
            // Its blanks did not become bytes.
            return self.coerce(Typed { ty: Type::Text, ..typed }, to, how);
        } else if let Some((read, _)) = naming.filter(|_| from.innermost().known().is_string()) {
            return Ok(self.for_each(read, typed)?.expr);
        } else if from.innermost().entry().naming.is_some() && to.innermost().is_string() {
            let name = self.shown(typed)?;
            return self.coerce(name, to, how);
        }
        let cast = Cast { from, to, is_explicit: how == Coercion::Explicit };
        Ok(match typed.expr {
            Expr::Constant(Value::Null) => Expr::NULL,
            // A literal that is not of its type is wrong even if it is never reached.
            Expr::Constant(text) if from == Type::Unknown => {
                let value = cast.apply(text.clone(), &self.dialect.locale)?;
                self.note_reading(&text, to, &value);
                Expr::Constant(value)
            }
            Expr::Slot(slot)
                if from == Type::Unknown
                    && !self.is_version_1()
                    && let Some(text) = self.held_literals.get(&slot.0) =>
            {
                cast.apply(text.clone(), &self.dialect.locale)?;
                Expr::Call(Op::Cast(cast), vec![Expr::Slot(slot)])
            }
            expr => Expr::Call(Op::Cast(cast), vec![expr]),
        })
    }

    pub(super) fn convert(&mut self, typed: Typed, to: Type) -> Result<Expr> {
        self.coerce(typed, to, Coercion::Implicit)
    }

    /// As a user is to see it: a number that has a name, such as a `regclass`, becomes that name.
    pub(super) fn shown(&mut self, typed: Typed) -> Result<Typed> {
        match typed.ty.innermost().entry().naming {
            Some((_, write)) => self.for_each(write, typed),
            None => Ok(typed),
        }
    }

    pub(super) fn common_type(&self, types: &[Type], construct: &str) -> Result<Type> {
        match self.is_version_1() {
            true => version_1::common(types, construct),
            false => common_type(types.iter().copied(), construct),
        }
    }

    /// Converts them all to one type.
    pub(super) fn unify(&mut self, all: Vec<Typed>, construct: &str) -> Result<(Vec<Expr>, Type)> {
        let ty = self.common_type(&Vec::from_iter(all.iter().map(|typed| typed.ty)), construct)?;
        let ty = if all.iter().all(|typed| typed.expr == Expr::NULL) { ty } else { ty.known() };
        Ok((all.into_iter().map(|typed| self.convert(typed, ty)).collect::<Result<_>>()?, ty))
    }

    /// Copies within copies would double with each level, so they are counted.
    pub(super) fn copy(&mut self, typed: &Typed) -> Result<Typed> {
        self.copied_nodes += typed.expr.nodes() - 1;
        if self.copied_nodes > MAX_COPIED_NODES {
            bail!(TOO_COMPLEX, "the statement repeats too much of itself in BETWEEN and IN");
        }
        Ok(typed.clone())
    }
}
