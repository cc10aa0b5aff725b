//! Expressions, kind by kind.

use koda_values::{Type, Value};
use sqlparser::ast::{self, Expr as Ast};

use super::{Binder, Coercion, Typed};
use crate::expr::{Comparison, Expr, Op, Slot};
use crate::limits::check_text;
use crate::syntax::{self, Name, column_type};
use crate::{Error, Position, Result};

pub fn boolean(expr: Expr) -> Typed {
    Typed { expr, ty: Type::Boolean }
}

pub fn negated_if(is_negated: bool, expr: Expr) -> Typed {
    boolean(if is_negated { expr.negated() } else { expr })
}

pub fn unnested(mut ast: &Ast) -> &Ast {
    while let Ast::Nested(inner) = ast {
        ast = inner;
    }
    ast
}

/// Where it starts, as nearly as sqlparser tells.
pub fn start_of(mut ast: &Ast) -> Option<Position> {
    let span = loop {
        ast = match ast {
            Ast::Identifier(ident) => break ident.span,
            Ast::CompoundIdentifier(parts) => break parts.first()?.span,
            Ast::Value(value) | Ast::TypedString(ast::TypedString { value, .. }) => {
                break value.span;
            }
            Ast::Function(function) => break function.name.0.first()?.as_ident()?.span,
            Ast::Case { case_token, .. } => break case_token.0.span,
            Ast::Subquery(query) | Ast::Exists { subquery: query, .. } => {
                break query.body.as_select()?.select_token.0.span;
            }
            Ast::Tuple(items) => items.first()?,
            Ast::BinaryOp { left: first, .. }
            | Ast::AnyOp { left: first, .. }
            | Ast::AllOp { left: first, .. }
            | Ast::UnaryOp { expr: first, .. }
            | Ast::Cast { expr: first, .. }
            | Ast::In { expr: first, .. }
            | Ast::Between { expr: first, .. }
            | Ast::Like { expr: first, .. }
            | Ast::ILike { expr: first, .. }
            | Ast::Extract { expr: first, .. }
            | Ast::Substring { expr: first, .. }
            | Ast::IsNull(first)
            | Ast::IsNotNull(first)
            | Ast::Nested(first) => first,
            _ => return None,
        };
    };
    Some(syntax::position(span.start))
}

/// The operand of a sign, and whether that is a minus.
fn signed(ast: &Ast) -> Option<(&Ast, bool)> {
    match ast {
        Ast::UnaryOp { op: ast::UnaryOperator::Minus, expr } => Some((expr, true)),
        Ast::UnaryOp { op: ast::UnaryOperator::Plus, expr } => Some((expr, false)),
        _ => None,
    }
}

/// Whether it is `a ^ b`, after any signs.
fn is_power(mut ast: &Ast) -> bool {
    while let Some((operand, _)) = signed(ast) {
        ast = operand;
    }
    matches!(ast, Ast::BinaryOp { op: ast::BinaryOperator::PGExp, .. })
}

pub fn placed(error: Error, ast: &Ast) -> Error {
    match error.position().or_else(|| start_of(ast)) {
        Some(at) => error.at(at),
        None => error,
    }
}

/// Whether a collation is the only one that there is.
fn is_by_code_point(collation: &ast::ObjectName) -> bool {
    let name = syntax::local_name(collation, "pg_catalog");
    name.is_ok_and(|name| ["default", "C", "POSIX", "ucs_basic"].contains(&&*name.text))
}

/// A whole number is an integer if it fits. One with more digits than numeric has is a double.
pub fn number(text: &str) -> Result<(Value, Type)> {
    Ok(match text.parse::<i64>() {
        Ok(small) if i32::try_from(small).is_ok() => (small.into(), Type::Integer),
        Ok(large) => (large.into(), Type::BigInt),
        Err(_) => match Type::Numeric.parse(text) {
            Err(_) if text.contains(['e', 'E']) => (Type::Double.parse(text)?, Type::Double),
            exact => (exact?, Type::Numeric),
        },
    })
}

fn constant_number(text: &str) -> Result<Typed> {
    number(&text.replace('_', "")).map(|(value, ty)| Typed { expr: Expr::Constant(value), ty })
}

impl Binder<'_, '_> {
    pub(super) fn expr(&mut self, ast: &Ast) -> Result<Typed> {
        self.deeper(1, |binder| binder.expr_of_kind(unnested(ast)))
            .map_err(|error| placed(error, ast))
    }

    pub(super) fn exprs<'e>(
        &mut self,
        asts: impl IntoIterator<Item = &'e Ast>,
    ) -> Result<Vec<Typed>> {
        asts.into_iter().map(|ast| self.expr(ast)).collect()
    }

    /// An argument that must be of a type, or become it by assignment.
    pub(super) fn expr_as(&mut self, ast: &Ast, ty: Type, construct: &str) -> Result<Expr> {
        let typed = self.expr(ast)?;
        let fits =
            typed.ty == ty || typed.ty == Type::Unknown || (ty.is_number() && typed.ty.is_number());
        let found = typed.ty;
        match fits {
            true => self.coerce(typed, ty, Coercion::Assignment),
            false => Err(error!(
                DATATYPE_MISMATCH,
                "argument of {construct} must be type {ty}, not type {found}"
            )),
        }
        .map_err(|error| placed(error, ast))
    }

    pub(super) fn condition(&mut self, ast: &Ast, construct: &str) -> Result<Expr> {
        self.expr_as(ast, Type::Boolean, construct)
    }

    fn expr_of_kind(&mut self, ast: &Ast) -> Result<Typed> {
        match ast {
            Ast::Identifier(ident) => self.column(std::slice::from_ref(ident)),
            Ast::CompoundIdentifier(parts) => self.column(parts),
            Ast::Value(literal) => self.literal(&literal.value),
            Ast::TypedString(ast::TypedString { data_type, value, uses_odbc_syntax: false }) => {
                let text = self.literal(&value.value)?;
                self.cast(text, data_type)
            }
            Ast::Cast {
                kind: ast::CastKind::Cast | ast::CastKind::DoubleColon,
                expr,
                data_type,
                format: None,
            } => {
                let operand = self.expr(expr)?;
                let operand = self.numbered(expr, operand, Self::cast_wants(data_type))?;
                self.cast(operand, data_type)
            }
            Ast::UnaryOp { .. } | Ast::BinaryOp { .. } if is_power(ast) => self.power(ast, false),
            Ast::UnaryOp { op, expr } => self.unary(op, expr),
            Ast::BinaryOp { left, op, right } => self.binary(left, op, right),
            Ast::IsNull(operand) => Ok(boolean(self.expr(operand)?.expr.null_test())),
            Ast::IsNotNull(operand) => Ok(boolean(self.expr(operand)?.expr.null_test().negated())),
            Ast::IsTrue(operand) => self.is_truth(operand, Some(true), false),
            Ast::IsNotTrue(operand) => self.is_truth(operand, Some(true), true),
            Ast::IsFalse(operand) => self.is_truth(operand, Some(false), false),
            Ast::IsNotFalse(operand) => self.is_truth(operand, Some(false), true),
            Ast::IsUnknown(operand) => self.is_truth(operand, None, false),
            Ast::IsNotUnknown(operand) => self.is_truth(operand, None, true),
            Ast::IsDistinctFrom(left, right) | Ast::IsNotDistinctFrom(left, right) => {
                let left = self.expr(left)?;
                let right = self.expr(right)?;
                let operands = self.comparable(left, "=", right)?;
                Ok(negated_if(
                    matches!(ast, Ast::IsDistinctFrom(..)),
                    self.call(Op::Same, operands),
                ))
            }
            Ast::Between { expr, negated, low, high } => {
                let subject = self.expr(expr)?;
                let low = self.expr(low)?;
                let high = self.expr(high)?;
                let between = self.with_subject(subject, |binder, it| {
                    let above = binder.compare(it.clone(), Comparison::GreaterOrEqual, low)?;
                    let below = binder.compare(it, Comparison::LessOrEqual, high)?;
                    Ok(boolean(Expr::junction(Op::And, [above, below])))
                })?;
                Ok(negated_if(*negated, between.expr))
            }
            Ast::In { expr, target, negated, global: false } => {
                let found = match target {
                    ast::InTarget::List(items) => self.in_list(expr, items)?,
                    ast::InTarget::Subquery(query) => {
                        self.any_of_query(expr, Comparison::Equal, query)?
                    }
                    _ => return Err(self.unsupported("IN with no list or query")),
                };
                Ok(negated_if(*negated, found))
            }
            Ast::AnyOp { left, compare_op, right, is_some: _ } => {
                self.quantified(left, compare_op, right, false)
            }
            Ast::AllOp { left, compare_op, right } => {
                self.quantified(left, compare_op, right, true)
            }
            Ast::Like { negated, any: false, expr, pattern, escape_char }
            | Ast::ILike { negated, any: false, expr, pattern, escape_char } => {
                let operands =
                    self.exprs([expr, pattern].into_iter().chain(escape_char).map(|ast| &**ast))?;
                let name = if matches!(ast, Ast::Like { .. }) { "~~" } else { "~~*" };
                Ok(negated_if(*negated, self.function(name, operands)?.expr))
            }
            Ast::Case { case_token: _, end_token: _, operand: None, conditions, else_result } => {
                self.case(None, conditions, else_result.as_deref())
            }
            Ast::Case {
                case_token: _,
                end_token: _,
                operand: Some(subject),
                conditions,
                else_result,
            } => {
                let subject = self.expr(subject)?;
                self.with_subject(subject, |binder, it| {
                    binder.case(Some(it), conditions, else_result.as_deref())
                })
            }
            Ast::Exists { subquery, negated } => Ok(negated_if(*negated, self.exists(subquery)?)),
            Ast::Subquery(query) => self.scalar(query),
            Ast::Collate { expr, collation } if is_by_code_point(collation) => self.expr(expr),
            Ast::Function(function) => self.function_call(function),
            other => self.special_call(other),
        }
    }

    fn literal(&mut self, literal: &ast::Value) -> Result<Typed> {
        use ast::Value::*;
        let untyped = |expr| Ok(Typed { expr, ty: Type::Unknown });
        match literal {
            Number(digits, false) => constant_number(digits),
            Boolean(truth) => Ok(boolean(Expr::constant(*truth))),
            Null => untyped(Expr::NULL),
            SingleQuotedString(text)
            | EscapedStringLiteral(text)
            | UnicodeStringLiteral(text)
            | NationalStringLiteral(text)
            | DollarQuotedString(ast::DollarQuotedString { value: text, tag: _ }) => {
                check_text(text).and_then(|()| untyped(Expr::constant(&**text)))
            }
            Placeholder(name) => {
                let number = syntax::parameter_number(name)?;
                let ty = self.parameters.get(number - 1);
                let ty =
                    ty.ok_or_else(|| error!(UNDEFINED_PARAMETER, "there is no parameter {name}"))?;
                Ok(Typed { expr: Expr::Slot(Slot(number)), ty: *ty })
            }
            _ => Err(Error::unsupported("a literal of bits or in hexadecimal")),
        }
    }

    pub(super) fn cast(&mut self, operand: Typed, written: &ast::DataType) -> Result<Typed> {
        if let Some(cast) = self.reference_cast(&operand, written) {
            return cast;
        }
        let ty = column_type(written)?;
        Ok(Typed { expr: self.coerce(operand, ty, Coercion::Explicit)?, ty })
    }

    fn unary(&mut self, op: &ast::UnaryOperator, operand: &Ast) -> Result<Typed> {
        match (op, operand) {
            (ast::UnaryOperator::Not, _) => Ok(boolean(self.condition(operand, "NOT")?.negated())),
            (
                ast::UnaryOperator::Minus,
                Ast::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, false), .. }),
            ) => constant_number(&format!("-{digits}")),
            (ast::UnaryOperator::Minus | ast::UnaryOperator::Plus, _) => {
                match self.expr(operand)? {
                    null @ Typed { expr: Expr::Constant(Value::Null), ty: Type::Unknown } => {
                        Ok(null)
                    }
                    operand if *op == ast::UnaryOperator::Plus && operand.ty == Type::Unknown => {
                        Ok(Typed { expr: self.convert(operand, Type::Integer)?, ty: Type::Integer })
                    }
                    operand if *op == ast::UnaryOperator::Plus => Ok(operand),
                    operand => self.function(&op.to_string(), vec![operand]),
                }
            }
            (ast::UnaryOperator::BitwiseNot, _) => {
                let operands = self.exprs([operand])?;
                self.function("~", operands)
            }
            _ => Err(Error::unsupported(format_args!("the operator {op}"))),
        }
    }

    /// sqlparser reads `-a ^ b` as `-(a ^ b)`, but in PostgreSQL the sign belongs to `a`.
    fn power(&mut self, ast: &Ast, is_negated: bool) -> Result<Typed> {
        match (ast, signed(ast)) {
            (_, Some((operand, is_minus))) if is_power(operand) => {
                self.power(operand, is_negated != is_minus)
            }
            (Ast::BinaryOp { left, op: ast::BinaryOperator::PGExp, right }, _) => {
                if is_power(right) {
                    return Err(Error::unsupported("a ^ -b ^ c without brackets"));
                }
                let base = self.deeper(1, |binder| binder.power(left, is_negated))?;
                let exponent = self.expr(right)?;
                self.function("^", vec![base, exponent])
            }
            _ if is_negated => self.unary(&ast::UnaryOperator::Minus, ast),
            _ => self.expr(ast),
        }
    }

    fn is_truth(&mut self, operand: &Ast, truth: Option<bool>, is_negated: bool) -> Result<Typed> {
        let operands = vec![self.condition(operand, "IS")?, Expr::constant(truth)];
        Ok(negated_if(is_negated, self.call(Op::Same, operands)))
    }

    /// Binds something that uses `subject` several times, but must compute it only once.
    pub(super) fn with_subject(
        &mut self,
        subject: Typed,
        bind: impl FnOnce(&mut Self, Typed) -> Result<Typed>,
    ) -> Result<Typed> {
        if !matches!(subject.expr, Expr::Call(..)) {
            return bind(self, subject);
        }
        let Typed { expr, ty } =
            bind(self, Typed { expr: Expr::Slot(Slot::SUBJECT), ty: subject.ty })?;
        Ok(Typed { expr: Expr::Call(Op::With, vec![subject.expr, expr]), ty })
    }

    fn case(
        &mut self,
        subject: Option<Typed>,
        arms: &[ast::CaseWhen],
        otherwise: Option<&Ast>,
    ) -> Result<Typed> {
        let mut tests = Vec::new();
        let mut results = Vec::new();
        for ast::CaseWhen { condition, result } in arms {
            tests.push(match &subject {
                Some(subject) => {
                    let value = self.expr(condition)?;
                    self.compare(subject.clone(), Comparison::Equal, value)?
                }
                None => self.condition(condition, "CASE/WHEN")?,
            });
            results.push(self.expr(result)?);
        }
        results.extend(self.exprs(otherwise)?);
        let (results, ty) = self.unify(results, "CASE")?;
        let mut tests = tests.into_iter();
        let operands =
            results.into_iter().flat_map(|result| tests.next().into_iter().chain([result]));
        Ok(Typed { expr: self.call(Op::Case, operands.collect()), ty })
    }
}

/// The name that PostgreSQL gives a column which has no alias.
pub fn label(mut ast: &Ast) -> String {
    let of = |ident| Name::of(ident).map(|name| name.text).unwrap_or_default();
    let mut fallback = None;
    let word = loop {
        ast = match ast {
            Ast::Identifier(ident) => return of(ident),
            Ast::CompoundIdentifier(parts) => return parts.last().map(of).unwrap_or_default(),
            Ast::Function(call) => {
                return call.name.0.last().and_then(|p| p.as_ident()).map(of).unwrap_or_default();
            }
            Ast::Nested(inner) => inner,
            Ast::Cast { expr, data_type, .. } => {
                fallback = fallback.or(Some(data_type));
                expr
            }
            Ast::Subquery(query) => {
                match query.body.as_select().and_then(|select| select.projection.first()) {
                    Some(ast::SelectItem::UnnamedExpr(first)) => first,
                    Some(ast::SelectItem::ExprWithAlias { alias, .. }) => return of(alias),
                    _ => break "?column?",
                }
            }
            Ast::Exists { negated: false, .. } => return "exists".into(),
            Ast::Extract { .. } => return "extract".into(),
            Ast::Position { .. } => return "position".into(),
            Ast::Ceil { .. } => return "ceil".into(),
            Ast::Floor { .. } => return "floor".into(),
            Ast::Substring { shorthand, .. } => {
                return if *shorthand { "substr" } else { "substring" }.into();
            }
            Ast::Trim { trim_where, .. } => return super::calls::trim_function(trim_where).into(),
            Ast::Case { .. } => break "case",
            Ast::TypedString(literal) => {
                fallback = fallback.or(Some(&literal.data_type));
                break "?column?";
            }
            _ => break "?column?",
        };
    };
    match fallback.and_then(|written| column_type(written).ok()).map(Type::unlimited) {
        Some(Type::Boolean) => "bool",
        Some(Type::SmallInt) => "int2",
        Some(Type::Integer) => "int4",
        Some(Type::BigInt) => "int8",
        Some(Type::Real) => "float4",
        Some(Type::Double) => "float8",
        Some(Type::VarChar(_)) => "varchar",
        Some(Type::Timestamp) => "timestamp",
        Some(other) => return other.to_string(),
        None => word,
    }
    .into()
}
