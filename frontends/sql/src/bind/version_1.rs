//! The literals, types and names in the views, defaults and checks that format version 1 stored.

use koda_values::{Interval, Locale, Numeric, Rounding, Value};

use super::{Binder, Bound, Typed};
use crate::expr::{Expr, Op};
use crate::functions::in_28_digits;
use crate::logical::Extent;
use crate::syntax::ast::{self, Body, ExprKind};
use crate::types::{Coercion, common_type};
use crate::{Result, Type};

const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;

/// One that a numeric of 28 digits could not hold was a double.
pub fn number(text: &str) -> Result<(Value, Type)> {
    let found = super::number(text)?;
    let (Value::Numeric(exact), _) = &found else { return Ok(found) };
    match in_28_digits(exact)?.filter(|held| held == exact) {
        Some(held) => Ok((held.into(), Type::Numeric)),
        None => Ok((Type::Double.parse(text)?, Type::Double)),
    }
}

/// It was a sum of amounts in any order, each with its own sign. One with no unit was seconds, and
/// `1:30.5` was hours and minutes.
pub fn interval(text: &str) -> Option<Interval> {
    let mut sums = [0_i64; 2];
    let mut add = |count: &str, unit: &str| {
        let count: Numeric = count.parse().ok()?;
        for (sum, size) in sums.iter_mut().zip(months_and_micros(unit)?) {
            let amount = count.checked_mul(Numeric::from(size)).ok()?;
            *sum = sum.checked_add(amount.round(0, Rounding::Nearest).ok()?.to_i64()?)?;
        }
        Some(())
    };
    let text = text.to_ascii_lowercase();
    let mut words = text.split_whitespace();
    while let Some(word) = words.next() {
        if word.contains(':') {
            let (sign, clock) = word.strip_prefix('-').map_or(("", word), |clock| ("-", clock));
            let mut fields = clock.split(':').zip(["h", "m", "s"]);
            fields.try_for_each(|(count, unit)| add(&format!("{sign}{count}"), unit))?;
        } else {
            let (count, unit) = word.split_at(word.find(char::is_alphabetic).unwrap_or(word.len()));
            add(count, if unit.is_empty() { words.next().unwrap_or("s") } else { unit })?;
        }
    }
    let [months, micros] = sums;
    Some(Interval::new(months.try_into().ok()?, (micros / DAY).try_into().ok()?, micros % DAY))
}

fn months_and_micros(unit: &str) -> Option<[i64; 2]> {
    Some(match unit.strip_suffix('s').filter(|stem| stem.len() > 1).unwrap_or(unit) {
        "year" | "yr" | "y" => [12, 0],
        "month" | "mon" => [1, 0],
        "week" | "w" => [0, 7 * DAY],
        "day" | "d" => [0, DAY],
        "hour" | "hr" | "h" => [0, 3600 * SECOND],
        "minute" | "min" | "m" => [0, 60 * SECOND],
        "second" | "sec" | "s" => [0, SECOND],
        "millisecond" | "ms" => [0, 1000],
        "microsecond" | "us" => [0, 1],
        _ => return None,
    })
}

/// Literals alone stayed untyped. Of strings, `char` gave way to `varchar`, and both to `text`.
pub fn common(types: &[Type], construct: &str) -> Result<Type> {
    let ty = common_type(types.iter().copied(), construct)?;
    let has = |wanted: &Type| types.iter().any(|own| own.unlimited() == *wanted);
    let widest = [Type::Text, Type::VarChar(None)].into_iter().find(has);
    Ok(match widest {
        _ if types.iter().all(|own| *own == Type::Unknown) => Type::Unknown,
        Some(widest) if ty.unlimited() != widest => widest,
        _ => ty,
    })
}

/// The name of a column that has no alias. A `CASE` did not take that of its `ELSE`.
pub fn label(mut ast: &ast::Expr) -> &str {
    let mut cast = None;
    let word = loop {
        ast = match &ast.kind {
            ExprKind::Column { name, .. } => return name,
            ExprKind::Call(call) => return &call.name,
            ExprKind::Exists(_) => return "exists",
            ExprKind::Case(_) => break "case",
            ExprKind::Cast(operand, ty) => {
                cast.get_or_insert(&*ty.name.text);
                operand
            }
            ExprKind::Subquery(query)
                if let Body::Select(select) = &query.body
                    && let Some(first) = select.list.first() =>
            {
                match &first.label {
                    Some(alias) => return &alias.text,
                    None => &first.expr,
                }
            }
            _ => break "?column?",
        };
    };
    match cast {
        None | Some("oid" | "regclass" | "regtype") => word,
        Some("name") => "text",
        Some(ty) => ty,
    }
}

/// Constants and `NOT` were worked out at once, so `a + (1 + 1)` matched `GROUP BY a + 2`.
pub fn folded(expr: Expr) -> Expr {
    match expr {
        Expr::Call(Op::Not, mut operands) => operands.remove(0).negated(),
        Expr::Call(op, operands) => {
            let values: Option<Vec<_>> = operands.iter().map(Expr::as_constant).collect();
            match values.and_then(|values| op.fold(&values, &Locale::default())) {
                Some(Ok(value)) => Expr::Constant(value),
                _ => Expr::Call(op, operands),
            }
        }
        other => other,
    }
}

/// Gives literals the types that they had in a call which might take several.
pub fn type_literals(name: &str, types: &mut [Type]) {
    match (name, &*types) {
        ("+" | "-" | "*" | "/" | "%", [Type::Unknown, Type::Unknown])
        | ("sum" | "avg", [Type::Unknown]) => types.fill(Type::Integer),
        ("extract", [_, Type::Unknown]) => types[1] = Type::Date,
        ("date_part", [_, Type::Unknown]) => types[1] = Type::Timestamp,
        _ => {}
    }
}

pub fn is_reference(ty: Type) -> bool {
    matches!(ty, Type::Oid | Type::RegClass | Type::RegType)
}

impl Binder<'_, '_> {
    /// One of the system's relations, with the columns that it had and in their types.
    pub(super) fn version_1_system(
        &mut self,
        Bound { rel, mut columns }: Bound,
        view: Option<&crate::catalog::SystemView>,
    ) -> Result<Bound> {
        if let Some(names) = view.and_then(|view| view.first_columns()) {
            let find = |name| columns.iter().find(|column| &*column.name == name).cloned();
            columns = names.filter_map(find).collect();
        }
        let mut computed = Vec::new();
        for column in &mut columns {
            if is_reference(column.ty) {
                column.ty = Type::Integer;
            } else if matches!(column.ty, Type::Name | Type::Letter | Type::VarChar(None)) {
                column.ty = Type::Text;
            } else if column.ty == Type::TimestampTz {
                let Typed { expr, ty, .. } = self.function("in utc", vec![column.typed()])?;
                column.slot =
                    self.hold(expr, &column.name, Extent::of([column.slot]), &mut computed);
                column.ty = ty;
            }
        }
        Ok(Bound { rel: rel.computing(computed), columns })
    }

    /// An `oid` was an integer. A `regclass` or a `regtype` was a name, which was not looked up.
    pub(super) fn version_1_reference(&mut self, operand: &ast::Expr, to: Type) -> Result<Typed> {
        let mut typed = self.expr(operand)?;
        let is_digits =
            matches!(&typed.expr, Expr::Constant(Value::Text(text)) if text.parse::<u32>().is_ok());
        match to.entry().naming {
            Some((_, write)) if typed.ty.is_integer() => return self.function(write, vec![typed]),
            Some(_) => {}
            None => typed = self.version_1_numbered(operand, typed)?,
        }
        let ty = if to == Type::Oid || is_digits { Type::Integer } else { Type::Text };
        Ok(Typed::new(self.coerce(typed, ty, Coercion::Explicit)?, ty))
    }

    /// Where a number was wanted, a cast like `'orders'::regclass` gave that.
    pub(super) fn version_1_numbered(&mut self, ast: &ast::Expr, typed: Typed) -> Result<Typed> {
        match &ast.kind {
            ExprKind::Cast(_, name)
                if typed.ty == Type::Text
                    && let Some((read, _)) = name.element()?.entry().naming =>
            {
                Ok(Typed::new(self.function(read, vec![typed])?.expr, Type::Integer))
            }
            _ => Ok(typed),
        }
    }

    pub(super) fn version_1_infix(&mut self, symbol: &str, asts: [&ast::Expr; 2]) -> Result<Typed> {
        let mut operands = self.exprs(asts)?;
        for (own, other) in [(0, 1), (1, 0)] {
            if operands[other].ty.is_integer()
                && ["=", "<>", "<", "<=", ">", ">="].contains(&symbol)
            {
                operands[own] = self.version_1_numbered(asts[own], operands[own].clone())?;
            }
        }
        self.function(symbol, operands)
    }

    /// A `char` of any length had blanks only in results.
    pub(super) fn version_1_char(&mut self, typed: Typed, how: Coercion) -> Result<Expr> {
        if matches!(typed.ty, Type::Char(_)) {
            return Ok(typed.expr);
        }
        let text = Typed::new(self.coerce(typed, Type::Text, how)?, Type::Text);
        Ok(self.function("rtrim", vec![text])?.expr)
    }
}
