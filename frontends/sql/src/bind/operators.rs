//! Operators with two operands, and `IN`, `ANY` and `ALL` over lists.

use koda_values::{Type, Value};
use sqlparser::ast::{self, BinaryOperator as Operator, Expr as Ast};

use super::coerce::operand_type;
use super::expr::{boolean, negated_if, unnested};
use super::{Binder, Coercion, Typed};
use crate::expr::{Arithmetic, Comparison, Expr, Op};
use crate::functions::{self, Interval};
use crate::{Error, Result};

fn comparison(op: &Operator) -> Option<Comparison> {
    Some(match op {
        Operator::Eq => Comparison::Equal,
        Operator::NotEq => Comparison::NotEqual,
        Operator::Lt => Comparison::Less,
        Operator::LtEq => Comparison::LessOrEqual,
        Operator::Gt => Comparison::Greater,
        Operator::GtEq => Comparison::GreaterOrEqual,
        _ => return None,
    })
}

/// The operator that `OPERATOR(pg_catalog.~)` or the like stands for.
fn spelled_out(op: &Operator) -> Option<Operator> {
    use Operator::*;
    let PGCustomBinaryOperator(parts) = op else { return None };
    let (symbol, schema) = parts.split_last()?;
    let known = [Eq, NotEq, Lt, LtEq, Gt, GtEq, PGRegexMatch, PGRegexNotMatch, StringConcat];
    let is_ours = schema.iter().all(|name| name == "pg_catalog");
    known.into_iter().find(|own| is_ours && own.to_string() == *symbol)
}

fn arithmetic(op: &Operator) -> Option<Arithmetic> {
    Some(match op {
        Operator::Plus => Arithmetic::Add,
        Operator::Minus => Arithmetic::Subtract,
        Operator::Multiply => Arithmetic::Multiply,
        Operator::Divide => Arithmetic::Divide,
        Operator::Modulo => Arithmetic::Remainder,
        _ => return None,
    })
}

pub fn no_operator(left: Type, symbol: &str, right: Type) -> Error {
    error!(
        UNDEFINED_FUNCTION,
        "operator does not exist: {} {symbol} {}",
        left.unlimited(),
        right.unlimited()
    )
}

/// The type in which two values are compared.
fn compared_as(left: Type, symbol: &str, right: Type) -> Result<Type> {
    match operand_type(left, right) {
        Some(Type::Unknown) => Ok(Type::Text),
        ty => ty.ok_or_else(|| no_operator(left, symbol, right)),
    }
}

fn interval(ast: &Ast) -> Result<Option<Interval>> {
    let (value, unit) = match unnested(ast) {
        Ast::Interval(ast::Interval {
            value,
            leading_field,
            leading_precision: None,
            last_field: None,
            fractional_seconds_precision: None,
        }) => (value, leading_field.as_ref().map(ToString::to_string)),
        Ast::Cast {
            expr,
            data_type: ast::DataType::Interval { fields: None, precision: None },
            ..
        } => (expr, None),
        _ => return Ok(None),
    };
    let Ast::Value(ast::ValueWithSpan { value: ast::Value::SingleQuotedString(text), .. }) =
        &**value
    else {
        return Ok(None);
    };
    unit.map_or_else(|| text.parse(), |unit| Interval::in_whole(text, &unit)).map(Some)
}

/// An interval, and what it is multiplied by.
type Shift<'a> = (Interval, Option<&'a Ast>);

fn shift(ast: &Ast) -> Result<Option<Shift<'_>>> {
    let Ast::BinaryOp { left, op: Operator::Multiply, right } = unnested(ast) else {
        return Ok(interval(ast)?.map(|by| (by, None)));
    };
    let first = interval(left)?.map(|by| (by, Some(&**right)));
    Ok(first.or(interval(right)?.map(|by| (by, Some(&**left)))))
}

impl Binder<'_, '_> {
    pub(super) fn binary(&mut self, left: &Ast, op: &Operator, right: &Ast) -> Result<Typed> {
        if matches!(op, Operator::And | Operator::Or) {
            return self.chain(left, op, right);
        } else if let Some(test) = comparison(op) {
            let mut first = self.row(left)?;
            let mut second = self.row(right)?;
            if let ([a], [b]) = (&mut first[..], &mut second[..])
                && a.ty.is_integer() != b.ty.is_integer()
            {
                *a = self.numbered(left, a.clone(), b.ty)?;
                *b = self.numbered(right, b.clone(), a.ty)?;
            }
            return self.compare_rows(first, test, second).map(boolean);
        } else if let Some(plain) = spelled_out(op) {
            return self.binary(left, &plain, right);
        }
        match (op, shift(left)?, shift(right)?) {
            (Operator::Plus, Some(interval), None) => return self.shifted(right, interval, 1),
            (Operator::Plus, None, Some(interval)) => return self.shifted(left, interval, 1),
            (Operator::Minus, None, Some(interval)) => return self.shifted(left, interval, -1),
            _ => {}
        }
        let mut operands = self.exprs([left, right])?;
        let ty = operand_type(operands[0].ty, operands[1].ty);
        let ty = ty.map(|ty| if ty == Type::Unknown { Type::Integer } else { ty });
        if let Some((op, ty)) = arithmetic(op).zip(ty.filter(|ty| ty.is_number())) {
            let operands =
                operands.into_iter().map(|typed| self.convert(typed, ty)).collect::<Result<_>>()?;
            return Ok(Typed { expr: self.call(Op::Arithmetic(op, ty), operands), ty });
        }
        let is_text = |typed: &Typed| typed.ty.is_string() || typed.ty == Type::Unknown;
        let has_bytes = operands.iter().any(|typed| typed.ty == Type::Bytes);
        if *op == Operator::StringConcat && operands.iter().any(is_text) && !has_bytes {
            for typed in &mut operands {
                let expr = self.coerce(typed.clone(), Type::Text, Coercion::Assignment)?;
                *typed = Typed { expr, ty: Type::Text };
            }
        }
        match op {
            Operator::PGNotLikeMatch => Ok(negated_if(true, self.function("~~", operands)?.expr)),
            Operator::PGNotILikeMatch => Ok(negated_if(true, self.function("~~*", operands)?.expr)),
            _ if arithmetic(op).is_none()
                && functions::named(&op.to_string()).all(|f| f.parameters.len() != 2) =>
            {
                Err(Error::unsupported(format_args!("the operator {op}")))
            }
            _ => self.function(&op.to_string(), operands),
        }
    }

    /// A chain of `AND` or of `OR` leans left, and may be too long to recurse down.
    fn chain(&mut self, mut left: &Ast, op: &Operator, right: &Ast) -> Result<Typed> {
        let mut links = vec![right];
        while let Ast::BinaryOp { left: rest, op: own, right: last } = left
            && own == op
        {
            links.push(last);
            left = rest;
        }
        let (op, word) = if *op == Operator::And { (Op::And, "AND") } else { (Op::Or, "OR") };
        let operands = [left]
            .into_iter()
            .chain(links.into_iter().rev())
            .map(|link| self.condition(link, word));
        Ok(boolean(Expr::junction(op, operands.collect::<Result<Vec<_>>>()?)))
    }

    fn shifted(&mut self, time: &Ast, (by, times): Shift<'_>, sign: i64) -> Result<Typed> {
        let amount = |number: i64| Typed { expr: Expr::constant(sign * number), ty: Type::BigInt };
        let time = self.expr(time)?;
        if !matches!(time.ty, Type::Date | Type::Timestamp | Type::Unknown) {
            bail!(UNDEFINED_FUNCTION, "an interval cannot be added to type {}", time.ty);
        }
        let times = times
            .map_or(Ok(Typed { expr: Expr::constant(1), ty: Type::BigInt }), |times| {
                self.expr(times)
            })?;
        if !times.ty.is_integer() && times.ty != Type::Unknown {
            return Err(Error::unsupported("an interval times anything but an integer"));
        }
        self.function("+ interval", vec![time, amount(by.months), amount(by.micros), times])
    }

    /// The fields of `(a, b)`, or a lone value.
    pub(super) fn row(&mut self, ast: &Ast) -> Result<Vec<Typed>> {
        match unnested(ast) {
            Ast::Tuple(fields) => {
                super::check_width(fields.len()).and_then(|()| self.exprs(fields))
            }
            single => self.exprs([single]),
        }
    }

    pub(super) fn comparable(
        &mut self,
        left: Typed,
        symbol: &str,
        right: Typed,
    ) -> Result<Vec<Expr>> {
        let ty = compared_as(left.ty, symbol, right.ty)?;
        Ok(vec![self.convert(left, ty)?, self.convert(right, ty)?])
    }

    pub(super) fn compare(&mut self, left: Typed, test: Comparison, right: Typed) -> Result<Expr> {
        let operands = self.comparable(left, test.symbol(), right)?;
        Ok(self.call(Op::Compare(test), operands))
    }

    pub(super) fn compare_rows(
        &mut self,
        left: Vec<Typed>,
        test: Comparison,
        right: Vec<Typed>,
    ) -> Result<Expr> {
        if left.len() != right.len() {
            bail!(
                SYNTAX_ERROR,
                "cannot compare rows of {} and of {} columns",
                left.len(),
                right.len()
            );
        }
        let fields =
            left.into_iter().zip(right).map(|(left, right)| self.compare(left, test, right));
        let fields = fields.collect::<Result<Vec<_>>>()?;
        Ok(match test {
            _ if fields.len() == 1 => Expr::junction(Op::And, fields),
            Comparison::Equal => Expr::junction(Op::And, fields),
            Comparison::NotEqual => Expr::junction(Op::Or, fields),
            _ => return self.order_rows(fields, test),
        })
    }

    /// The first fields that are not equal decide. `fields` has the test of each pair.
    fn order_rows(&mut self, mut fields: Vec<Expr>, test: Comparison) -> Result<Expr> {
        let last = fields.pop().expect("a row has fields");
        let mut arms = Vec::new();
        let mut bound = None;
        for field in fields {
            let Expr::Call(_, pair) = &field else {
                return Err(Error::unsupported("ordering rows whose first fields are constant"));
            };
            if pair
                .iter()
                .any(|side| matches!(side, Expr::Call(op, _) if !matches!(op, Op::Cast { .. })))
            {
                return Err(Error::unsupported("ordering rows whose first fields are computed"));
            }
            let with = |test| Expr::Call(Op::Compare(test), pair.clone());
            let is_equal =
                Expr::Call(Op::Same, vec![with(Comparison::Equal), Expr::constant(true)]);
            // This follows from the rest, but an index can serve it.
            let is_upward = test.holds(std::cmp::Ordering::Greater);
            bound.get_or_insert_with(|| {
                with(if is_upward { Comparison::GreaterOrEqual } else { Comparison::LessOrEqual })
            });
            arms.extend([is_equal.negated(), field]);
        }
        arms.push(last);
        Ok(Expr::junction(Op::And, bound.into_iter().chain([Expr::Call(Op::Case, arms)])))
    }

    pub(super) fn in_list(&mut self, subject: &Ast, items: &[Ast]) -> Result<Expr> {
        if let [only] = items
            && let Ast::Subquery(query) = unnested(only)
        {
            return self.any_of_query(subject, Comparison::Equal, query);
        }
        let mut fields = self.row(subject)?;
        if fields.len() == 1 {
            let items = self.exprs(items)?;
            return self.among(fields.remove(0), items);
        } else if fields.iter().any(|field| matches!(field.expr, Expr::Call(..))) {
            return Err(Error::unsupported("IN with a list, for a row of computed fields,"));
        }
        let mut arm = |item| {
            self.row(item).and_then(|row| self.compare_rows(fields.clone(), Comparison::Equal, row))
        };
        Ok(Expr::junction(Op::Or, items.iter().map(&mut arm).collect::<Result<Vec<_>>>()?))
    }

    fn among(&mut self, subject: Typed, items: Vec<Typed>) -> Result<Expr> {
        let widen = |ty, item: &Typed| {
            super::coerce::common(ty, item.ty).ok_or_else(|| no_operator(ty, "=", item.ty))
        };
        let ty = compared_as(items.iter().try_fold(subject.ty, widen)?, "=", Type::Unknown)?;
        let all = [subject].into_iter().chain(items).map(|typed| self.convert(typed, ty));
        let mut operands = all.collect::<Result<Vec<_>>>()?;
        let constant =
            |expr: &Expr| if let Expr::Constant(value) = expr { Some(value.clone()) } else { None };
        let Some(mut set) = operands[1..].iter().map(constant).collect::<Option<Vec<Value>>>()
        else {
            return Ok(Expr::Call(Op::In, operands));
        };
        set.sort();
        set.dedup();
        operands.truncate(1);
        Ok(self.call(Op::InSet(set.into()), operands))
    }

    /// `ALL` holds unless the opposite holds for any.
    pub(super) fn quantified(
        &mut self,
        left: &Ast,
        op: &Operator,
        right: &Ast,
        is_all: bool,
    ) -> Result<Typed> {
        let test = comparison(op)
            .ok_or_else(|| Error::unsupported(format_args!("{op} with ANY or ALL")))?;
        let test = if is_all { test.negated() } else { test };
        if let Ast::Subquery(query) = unnested(right) {
            return Ok(negated_if(is_all, self.any_of_query(left, test, query)?));
        }
        let subject = self.expr(left)?;
        let items = self.array(right)?;
        if test == Comparison::Equal {
            return Ok(negated_if(is_all, self.among(subject, items)?));
        }
        let any = self.with_subject(subject, |binder, it| {
            let arms = items.into_iter().map(|item| binder.compare(it.clone(), test, item));
            Ok(boolean(Expr::junction(Op::Or, arms.collect::<Result<Vec<_>>>()?)))
        })?;
        Ok(negated_if(is_all, any.expr))
    }

    /// The items of `ARRAY[...]`, which is how `pg_dump` writes the list of an `IN`.
    fn array(&mut self, ast: &Ast) -> Result<Vec<Typed>> {
        use ast::{ArrayElemTypeDef::SquareBracket, DataType::Array};
        match unnested(ast) {
            Ast::Array(ast::Array { elem, named: true }) => self.exprs(elem),
            Ast::Cast { expr, data_type: Array(SquareBracket(ty, None)), .. } => {
                let items = self.deeper(1, |binder| binder.array(expr))?;
                items.into_iter().map(|item| self.cast(item, ty)).collect()
            }
            _ => Err(Error::unsupported("ANY or ALL of anything but a query or ARRAY[...]")),
        }
    }
}
