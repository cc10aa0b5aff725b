//! Operators, and the tests that are made of them: of rows, and `BETWEEN`, `IN`, `ANY` and `ALL`.

use super::expr::{boolean, not};
use super::{Binder, Typed, check_width};
use crate::expr::{Expr, Op};
use crate::functions::Comparison;
use crate::syntax::ast::{self, ExprKind};
use crate::types::{Coercion, needed};
use crate::{Error, Result, Type};

/// Whether it is `ARRAY[...]`, perhaps within casts. Then `ANY` of it is a list of tests.
fn is_list(mut ast: &ast::Expr) -> bool {
    while let ExprKind::Cast(operand, name) = &ast.kind
        && name.is_array
    {
        ast = operand;
    }
    matches!(ast.kind, ExprKind::Array(_))
}

impl Binder<'_, '_> {
    pub(super) fn prefix(&mut self, symbol: &str, operand: &ast::Expr) -> Result<Typed> {
        match self.expr(operand)? {
            // In format version 1 a plus sign left any value as it was, and a sign left a null untyped.
            typed if self.is_version_1() && symbol != "~" && typed.expr == Expr::NULL => Ok(typed),
            typed if self.is_version_1() && symbol == "+" && typed.ty != Type::Unknown => Ok(typed),
            typed if self.is_version_1() && typed.ty == Type::Unknown => {
                let integer = Typed::new(self.convert(typed, Type::Integer)?, Type::Integer);
                self.function(symbol, vec![integer])
            }
            typed => self.function(symbol, vec![typed]),
        }
    }

    pub(super) fn infix(&mut self, symbol: &str, [left, right]: &[ast::Expr; 2]) -> Result<Typed> {
        match (&left.kind, &right.kind) {
            (ExprKind::Row(_), ExprKind::Row(_)) => {
                let left = self.row(left)?;
                let right = self.row(right)?;
                self.test_rows(symbol, left, right).map(boolean)
            }
            _ if self.is_version_1() => self.version_1_infix(symbol, [left, right]),
            _ => self.exprs([left, right]).and_then(|operands| self.function(symbol, operands)),
        }
    }

    /// The fields of `(a, b)`, or a lone value.
    pub(super) fn row(&mut self, ast: &ast::Expr) -> Result<Vec<Typed>> {
        match &ast.kind {
            ExprKind::Row(fields) if !fields.is_empty() => {
                check_width(fields.len()).and_then(|()| self.exprs(fields))
            }
            _ => self.exprs([ast]),
        }
    }

    /// An operator that must give a truth.
    pub(super) fn test(&mut self, symbol: &str, left: Typed, right: Typed) -> Result<Expr> {
        match self.function(symbol, vec![left, right])? {
            Typed { expr, ty: Type::Boolean, .. } => Ok(expr),
            _ => bail!(DATATYPE_MISMATCH, "operator {symbol} must give a boolean here"),
        }
    }

    /// The two as a comparison takes them.
    pub(super) fn comparable(
        &mut self,
        symbol: &str,
        left: Typed,
        right: Typed,
    ) -> Result<(Comparison, Vec<Expr>)> {
        match self.test(symbol, left, right)? {
            Expr::Call(Op::Compare(test), operands) => Ok((test, operands)),
            _ => Err(Error::unsupported(format_args!("the operator {symbol} between rows"))),
        }
    }

    fn pairs(
        &mut self,
        symbol: &str,
        left: Vec<Typed>,
        right: Vec<Typed>,
    ) -> Result<Vec<(Comparison, Vec<Expr>)>> {
        if left.len() != right.len() {
            bail!(
                SYNTAX_ERROR,
                "cannot compare rows of {} and of {} columns",
                left.len(),
                right.len()
            );
        }
        left.into_iter()
            .zip(right)
            .map(|(left, right)| self.comparable(symbol, left, right))
            .collect()
    }

    pub(super) fn test_rows(
        &mut self,
        symbol: &str,
        mut left: Vec<Typed>,
        mut right: Vec<Typed>,
    ) -> Result<Expr> {
        if left.len() == 1 && right.len() == 1 {
            return self.test(symbol, left.remove(0), right.remove(0));
        }
        let pairs = self.pairs(symbol, left, right)?;
        let each = |(test, operands)| Expr::Call(Op::Compare(test), operands);
        let test = match pairs[0].0 {
            Comparison::Equal => return Ok(Expr::junction(Op::And, pairs.into_iter().map(each))),
            Comparison::NotEqual => return Ok(Expr::junction(Op::Or, pairs.into_iter().map(each))),
            test => test,
        };
        // This follows from the rest, but an index can serve it.
        let is_upward = test.holds(std::cmp::Ordering::Greater);
        let loose = if is_upward { Comparison::GreaterOrEqual } else { Comparison::LessOrEqual };
        let is_plain = |side: &Expr| match side {
            Expr::Call(op, operands) => {
                matches!(op, Op::Cast(_)) && !matches!(operands[0], Expr::Call(..))
            }
            _ => true,
        };
        let bound = pairs[0].1.iter().all(is_plain).then(|| each((loose, pairs[0].1.clone())));
        let whole =
            Expr::Call(Op::CompareRows(test), pairs.into_iter().flat_map(|pair| pair.1).collect());
        Ok(Expr::junction(Op::And, bound.into_iter().chain([whole])))
    }

    pub(super) fn is_distinct(&mut self, [left, right]: &[ast::Expr; 2]) -> Result<Expr> {
        if let (ExprKind::Null, other) | (other, ExprKind::Null) = (&left.kind, &right.kind)
            && !matches!(other, ExprKind::Row(_))
        {
            let other = if matches!(left.kind, ExprKind::Null) { right } else { left };
            return Ok(not(self.expr(other)?.expr.null_test()));
        }
        let left = self.row(left)?;
        let right = self.row(right)?;
        let pairs = self.pairs("=", left, right)?.into_iter();
        Ok(Expr::junction(Op::Or, pairs.map(|(_, operands)| not(Expr::Call(Op::Same, operands)))))
    }

    /// Binds tests that each use the subject. As in PostgreSQL, a volatile one is computed for each.
    fn with_repeated(
        &mut self,
        subject: &ast::Expr,
        bind: impl FnOnce(&mut Self, &[Typed]) -> Result<Expr>,
    ) -> Result<Typed> {
        match <[Typed; 1]>::try_from(self.row(subject)?) {
            Ok([only]) if !only.expr.is_volatile() || self.is_version_1() => {
                self.with_subject(only, |binder, it| bind(binder, &[it]).map(boolean))
            }
            Ok(only) => bind(self, &only).map(boolean),
            Err(fields) => bind(self, &fields).map(boolean),
        }
    }

    fn test_copies(&mut self, symbol: &str, left: &[Typed], right: &[Typed]) -> Result<Expr> {
        let mut copies =
            |fields: &[Typed]| fields.iter().map(|own| self.copy(own)).collect::<Result<_>>();
        let left = copies(left)?;
        let right = copies(right)?;
        self.test_rows(symbol, left, right)
    }

    pub(super) fn between(
        &mut self,
        [subject, low, high]: &[ast::Expr; 3],
        is_symmetric: bool,
    ) -> Result<Typed> {
        self.with_repeated(subject, |binder, it| {
            let low = binder.row(low)?;
            let high = binder.row(high)?;
            let orders =
                [(&low, &high), (&high, &low)].into_iter().take(1 + usize::from(is_symmetric));
            let ways = orders.map(|(low, high)| {
                let tests =
                    [binder.test_copies(">=", it, low)?, binder.test_copies("<=", it, high)?];
                Ok(Expr::junction(Op::And, tests))
            });
            Ok(Expr::junction(Op::Or, ways.collect::<Result<Vec<_>>>()?))
        })
    }

    pub(super) fn in_list(&mut self, subject: &ast::Expr, items: &[ast::Expr]) -> Result<Typed> {
        self.with_repeated(subject, |binder, it| {
            // The items that read none of this query's columns, and the others.
            let mut fixed = Vec::new();
            let mut rows = Vec::new();
            for item in items {
                let readings = binder.readings.len();
                let mut row = binder.row(item)?;
                let scope = binder.levels.last().map(|level| &level.scope);
                let is_own = |slot| scope.is_some_and(|scope| scope.fills(slot));
                let reads_own = binder.readings[readings..].iter().any(|own| is_own(own.slot));
                match it.len() == 1 && row.len() == 1 && (binder.is_version_1() || !reads_own) {
                    true => fixed.push(row.remove(0)),
                    false => rows.push(row),
                }
            }
            let types = Vec::from_iter(it.iter().chain(&fixed).map(|typed| typed.ty));
            let fits =
                |ty: &Type| types.iter().all(|own| needed(*own, *ty) == Some(Coercion::Implicit));
            let common = binder.common_type(&types, "IN").ok().filter(fits);
            let mut arms = Vec::new();
            // Several fixed items take one type with the subject. Any other is compared on its own.
            match common.filter(|_| fixed.len() > usize::from(!binder.is_version_1())) {
                Some(ty) => arms.push(binder.among(&it[0], fixed, ty.unlimited())?),
                None => drop(rows.splice(0..0, fixed.into_iter().map(|item| vec![item]))),
            }
            for row in rows {
                let subject = it.iter().map(|field| binder.copy(field)).collect::<Result<_>>()?;
                arms.push(binder.test_rows("=", subject, row)?);
            }
            Ok(Expr::junction(Op::Or, arms))
        })
    }

    /// Whether the subject equals any of these, once they are of type `ty`.
    fn among(&mut self, subject: &Typed, items: Vec<Typed>, mut ty: Type) -> Result<Expr> {
        let mut subject = self.copy(subject)?;
        // In format version 1 the subject took one type with the items.
        if self.is_version_1() {
            ty = self.common_type(&[subject.ty, ty], "IN")?.known().unlimited();
            subject = Typed::new(self.convert(subject, ty)?, ty);
        }
        let mut operands = Vec::new();
        for item in items {
            let item = Typed::new(self.convert(item, ty)?, ty);
            let own = match operands.is_empty() {
                true => subject.clone(),
                false => Typed::new(Expr::NULL, subject.ty),
            };
            let (_, pair) = self.comparable("=", own, item)?;
            operands.extend(pair.into_iter().skip(operands.len().min(1)));
        }
        Ok(if operands.is_empty() { Expr::constant(false) } else { Expr::Call(Op::In, operands) })
    }

    pub(super) fn quantified(
        &mut self,
        symbol: &str,
        is_all: bool,
        [left, right]: &[ast::Expr; 2],
    ) -> Result<Typed> {
        // `ALL` holds unless the opposite holds for any.
        let turned = |test| if is_all { not(test) } else { test };
        let is_membership = symbol == if is_all { "<>" } else { "=" };
        if let ExprKind::Subquery(query) = &right.kind {
            return Ok(boolean(turned(self.any_of_query(left, symbol, is_all, query)?)));
        }
        let subject = self.expr(left)?;
        if !is_list(right) {
            let array = self.expr(right)?;
            return self.any_of_array(subject, symbol, is_all, array);
        }
        let items = match &right.kind {
            // In format version 1 an array was only a list, and gave its literals no type.
            ExprKind::Array(items) if self.is_version_1() => self.exprs(items)?,
            _ => {
                let (items, ty) = self.array(right)?;
                items.into_iter().map(|item| Typed::new(item, ty)).collect()
            }
        };
        if is_membership {
            let ty = self.common_type(&Vec::from_iter(items.iter().map(|own| own.ty)), "ARRAY")?;
            return Ok(boolean(turned(self.among(&subject, items, ty)?)));
        }
        let items = items.into_iter();
        self.with_subject(subject, |binder, it| {
            let arms = items.map(|item| binder.test(symbol, it.clone(), item).map(turned));
            Ok(boolean(turned(Expr::Call(Op::Or, arms.collect::<Result<_>>()?))))
        })
    }

    /// The items of `ARRAY[...]`, which is how `pg_dump` writes the list of an `IN`, and their type.
    fn array(&mut self, ast: &ast::Expr) -> Result<(Vec<Expr>, Type)> {
        match &ast.kind {
            ExprKind::Array(items) if !items.is_empty() => {
                let (items, ty) = self.exprs(items).and_then(|items| self.unify(items, "ARRAY"))?;
                ty.array().map(|_| (items, ty))
            }
            ExprKind::Cast(array, name) if name.is_array => {
                let items = match &array.kind {
                    ExprKind::Array(items) => self.exprs(items)?,
                    _ => {
                        let (items, ty) = self.deeper(1, |binder| binder.array(array))?;
                        items.into_iter().map(|item| Typed::new(item, ty)).collect()
                    }
                };
                let ty = self.element_type(name)?;
                let items = items.into_iter().map(|item| self.coerce(item, ty, Coercion::Explicit));
                Ok((items.collect::<Result<_>>()?, ty))
            }
            _ => self.array_of(&[], None).map(|empty| (Vec::new(), empty.ty)),
        }
    }
}
