//! Functions that give rows: in `FROM`, and in the list of a `SELECT`.

use super::query::values_of;
use super::scope::Scope;
use super::{Binder, Bound, Output, Typed, check_width};
use crate::expr::{Expr, Op, SetCall, Slot};
use crate::functions::{self, Run};
use crate::logical::Rel;
use crate::syntax::ast::Call;
use crate::{Error, Result, Type};

fn is_set(op: &Op) -> bool {
    matches!(op, Op::Function(function, _) if matches!(function.run, Run::Set(_)))
}

pub fn has_set(expr: &Expr) -> bool {
    matches!(expr, Expr::Call(op, operands) if is_set(op) || operands.iter().any(has_set))
}

impl Binder<'_, '_> {
    /// A function in `FROM`. Any that gives no set gives one row.
    pub(super) fn function_source(
        &mut self,
        call: &Call,
        alias: &str,
        is_numbered: bool,
    ) -> Result<Bound> {
        let is_plain = !call.is_distinct
            && call.order.is_empty()
            && call.filter.is_none()
            && call.over.is_none();
        let calls = self.within(&mut Scope::default(), "FROM", |binder| {
            if !functions::is_set(&call.name) || !is_plain {
                return Ok(vec![binder.call(call)?]);
            }
            let arguments = binder.exprs(&call.arguments)?;
            match &*call.name {
                "unnest" if arguments.len() > 1 => {
                    check_width(arguments.len())?;
                    arguments.into_iter().map(|own| binder.function("unnest", vec![own])).collect()
                }
                name => Ok(vec![binder.function(name, arguments)?]),
            }
        })?;
        let name = if calls.len() == 1 { alias } else { &call.name };
        let mut columns = Vec::new();
        let mut sets = Vec::new();
        for Typed { expr, ty, .. } in calls {
            let (function, letters, mut arguments) = match expr {
                Expr::Call(Op::Function(own, letters), arguments) if own.set().is_some() => {
                    (own, letters, arguments)
                }
                value => return Ok(self.one_row(value, ty, name, is_numbered)),
            };
            if function.name == "generate_series" && ty.is_integer() && !is_numbered {
                arguments.resize(3, Expr::constant(1));
                let column = self.output(name, ty);
                let arguments = [0, 1, 2].map(|_| arguments.remove(0)).into();
                return Ok(Bound {
                    rel: Rel::Series { arguments, slot: column.slot },
                    columns: vec![column],
                });
            }
            let own: Vec<Output> = match function.set().map_or(&[][..], |set| set.columns) {
                [] => vec![self.output(name, ty)],
                named => named.iter().map(|(name, ty)| self.output(*name, *ty)).collect(),
            };
            let slots = own.iter().map(|column| column.slot).collect();
            sets.push(SetCall { function, letters, arguments, slots });
            columns.extend(own);
        }
        let number = is_numbered.then(|| self.output("ordinality", Type::BigInt));
        let input = values_of(vec![Vec::new()], Vec::new()).rel.into();
        let rel = Rel::Expand { input, calls: sets, number: number.as_ref().map(|own| own.slot) };
        columns.extend(number);
        Ok(Bound { rel, columns })
    }

    fn one_row(&mut self, value: Expr, ty: Type, name: &str, is_numbered: bool) -> Bound {
        let mut columns = vec![self.output(name, ty)];
        columns.extend(is_numbered.then(|| self.output("ordinality", Type::BigInt)));
        values_of(
            vec![[value, Expr::constant(1)].into_iter().take(columns.len()).collect()],
            columns,
        )
    }

    /// Fails unless a function that gives a set can be called here, for its one column.
    pub(super) fn check_set_allowed(&mut self, call: &Typed) -> Result<()> {
        let Expr::Call(Op::Function(function, _), _) = &call.expr else { return Ok(()) };
        match (function.set(), self.level().clause) {
            (None, _) => Ok(()),
            (Some(set), "GROUP BY") if set.columns.len() < 2 => Ok(()),
            (_, "GROUP BY") => {
                Err(Error::unsupported(format_args!("{} outside FROM", function.name)))
            }
            (_, clause) => {
                Err(Error::unsupported(format_args!("a set-returning function in {clause}")))
            }
        }
    }

    /// Gives a row for each value of the sets in these expressions, and makes them read that. Sets
    /// go side by side, and one within the arguments of another goes first.
    pub(super) fn expanded(&mut self, mut rel: Rel, mut exprs: Vec<&mut Expr>) -> Result<Rel> {
        exprs.retain(|expr| has_set(expr));
        while exprs.iter().any(|expr| has_set(expr)) {
            let mut calls = Vec::new();
            exprs.iter_mut().try_for_each(|expr| self.take_sets(expr, &mut calls))?;
            rel = Rel::Expand { input: rel.into(), calls, number: None };
        }
        Ok(rel)
    }

    fn take_sets(&mut self, expr: &mut Expr, calls: &mut Vec<SetCall>) -> Result<()> {
        let Expr::Call(op, operands) = expr else { return Ok(()) };
        let is_innermost = is_set(op) && !operands.iter().any(has_set);
        match op {
            Op::Function(function, letters) if is_innermost => {
                let slot: Slot = self.slot(None, function.name.into());
                let arguments = std::mem::take(operands);
                calls.push(SetCall { function, letters: *letters, arguments, slots: vec![slot] });
                *expr = Expr::Slot(slot);
                Ok(())
            }
            // The second operand of `With` may read what only it can see.
            Op::Case | Op::Coalesce | Op::With
                if operands.iter().skip(usize::from(*op == Op::With)).any(has_set) =>
            {
                Err(Error::unsupported(
                    "a set-returning function in CASE, COALESCE or a list of tests",
                ))
            }
            _ => operands.iter_mut().try_for_each(|operand| self.take_sets(operand, calls)),
        }
    }
}
