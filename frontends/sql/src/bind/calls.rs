//! Calls of functions and aggregates.

use std::cmp::Ordering;

use koda_values::Type;
use sqlparser::ast::{self, Expr as Ast, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::coerce::needed;
use super::operators::no_operator;
use super::select::order_of;
use super::{Binder, Coercion, Typed};
use crate::expr::{AggregateCall, Comparison, Expr, Fold, Op};
use crate::functions::{self, Function, Run};
use crate::syntax::local_name;
use crate::{Error, Result};

const AGGREGATES: [&str; 9] =
    ["count", "sum", "avg", "min", "max", "bool_and", "every", "bool_or", "string_agg"];

/// What is between a call's brackets, and its `FILTER`.
#[derive(Default)]
struct Written<'a> {
    arguments: Vec<&'a Ast>,
    has_star: bool,
    is_distinct: bool,
    order: &'a [ast::OrderByExpr],
    filter: Option<&'a Ast>,
}

pub fn trim_function(side: &Option<ast::TrimWhereField>) -> &'static str {
    match side {
        Some(ast::TrimWhereField::Leading) => "ltrim",
        Some(ast::TrimWhereField::Trailing) => "rtrim",
        Some(ast::TrimWhereField::Both) | None => "btrim",
    }
}

fn no_function(name: &str, arguments: &[Typed]) -> Error {
    let types: Vec<_> = arguments.iter().map(|typed| typed.ty.unlimited().to_string()).collect();
    match arguments {
        _ if name.starts_with(char::is_alphabetic) => {
            error!(UNDEFINED_FUNCTION, "function {name}({}) does not exist", types.join(", "))
        }
        [left, right] => no_operator(left.ty, name, right.ty),
        _ => error!(UNDEFINED_FUNCTION, "operator does not exist: {name} {}", types.join(", ")),
    }
}

/// How far the arguments are from what the function takes, if they can be made to fit.
fn distance(function: &Function, arguments: &[Typed]) -> Option<usize> {
    let each =
        function.parameters_for(arguments.len())?.into_iter().zip(arguments).map(|(to, typed)| {
            Some(match typed.ty.unlimited() {
                from if from == to || to == Type::Unknown => 0,
                from if needed(from, to)? != Coercion::Implicit => return None,
                Type::Unknown => usize::from(arguments.iter().all(|other| other.ty != to)),
                from if from.widest() == to.widest() => 1,
                _ => 2 + usize::from(to != Type::Double),
            })
        });
    each.sum()
}

/// How an aggregate folds its argument, the type that it takes that in, and its own type.
fn fold_of(name: &str, argument: Type) -> Option<(Fold, Type, Type)> {
    let same = |fold, ty| Some((fold, ty, ty));
    let is_small = matches!(argument, Type::SmallInt | Type::Integer | Type::Unknown);
    match (name, argument.unlimited()) {
        ("count", ty) => Some((Fold::Count, ty, Type::BigInt)),
        ("sum", _) if is_small => same(Fold::Sum(Type::BigInt), Type::BigInt),
        ("sum", Type::BigInt | Type::Numeric) => same(Fold::Sum(Type::Numeric), Type::Numeric),
        ("sum", ty @ (Type::Real | Type::Double)) => same(Fold::Sum(ty), ty),
        ("avg", _) if is_small => Some((Fold::Average(Type::BigInt), Type::BigInt, Type::Numeric)),
        ("avg", Type::BigInt | Type::Numeric) => same(Fold::Average(Type::Numeric), Type::Numeric),
        ("avg", Type::Real | Type::Double) => same(Fold::Average(Type::Double), Type::Double),
        ("min", _) => same(Fold::Extreme(Ordering::Less), argument),
        ("max", _) => same(Fold::Extreme(Ordering::Greater), argument),
        ("bool_and" | "every", Type::Boolean | Type::Unknown) => {
            same(Fold::Extreme(Ordering::Less), Type::Boolean)
        }
        ("bool_or", Type::Boolean | Type::Unknown) => {
            same(Fold::Extreme(Ordering::Greater), Type::Boolean)
        }
        ("string_agg", ty) if ty.is_string() || ty == Type::Unknown => same(Fold::Join, Type::Text),
        _ => None,
    }
}

impl Binder<'_, '_> {
    /// Calls the function or operator of this name that best fits the arguments.
    pub(super) fn function(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let fitting = functions::named(name).filter_map(|f| Some((distance(f, &arguments)?, f)));
        let (_, function) = fitting
            .min_by_key(|(distance, _)| *distance)
            .ok_or_else(|| no_function(name, &arguments))?;
        let types = function.parameters_for(arguments.len()).unwrap_or_default();
        let operands = arguments.into_iter().zip(types).map(|(typed, ty)| self.convert(typed, ty));
        let operands = operands.collect::<Result<Vec<_>>>()?;
        self.writes |= matches!(function.run, Run::Writing(_));
        self.volatile_calls += usize::from(function.is_volatile());
        if let Some(sequence) = functions::sequence_for(function, &operands) {
            let relation = self.cx.relation(&sequence)?;
            relation.sequence()?;
            self.mention(&relation);
        }
        Ok(Typed { expr: self.call(Op::Function(function), operands), ty: function.returns })
    }

    pub(super) fn arguments<'e>(&self, list: &'e [FunctionArg]) -> Result<Vec<&'e Ast>> {
        let plain = |argument: &'e FunctionArg| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Ok(expr),
            _ => Err(Error::unsupported("an argument with a name or a star")),
        };
        list.iter().map(plain).collect()
    }

    pub(super) fn function_call(&mut self, call: &ast::Function) -> Result<Typed> {
        let ast::Function {
            name,
            uses_odbc_syntax,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over,
        } = call;
        self.refuse(&[
            (over.is_some(), "OVER (a window function)"),
            (!within_group.is_empty(), "WITHIN GROUP"),
            (null_treatment.is_some(), "NULLS with IGNORE or RESPECT"),
            (
                *uses_odbc_syntax || !matches!(parameters, FunctionArguments::None),
                "this form of call",
            ),
        ])?;
        let mut written = Written { filter: filter.as_deref(), ..Written::default() };
        match args {
            FunctionArguments::None => {}
            FunctionArguments::Subquery(_) => {
                return Err(Error::unsupported("an array of a query"));
            }
            FunctionArguments::List(ast::FunctionArgumentList {
                duplicate_treatment,
                args,
                clauses,
            }) => {
                written.is_distinct =
                    *duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
                written.has_star =
                    matches!(args[..], [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
                written.arguments = self.arguments(if written.has_star { &[] } else { args })?;
                written.order = match &clauses[..] {
                    [] => &[],
                    [ast::FunctionArgumentClause::OrderBy(order)] => order,
                    _ => return Err(Error::unsupported("any clause but ORDER BY in a call")),
                };
            }
        }
        let name = local_name(name, "pg_catalog")?.text;
        if AGGREGATES.contains(&&*name) {
            return self.aggregate(name, &written);
        } else if written.has_star
            || written.is_distinct
            || !written.order.is_empty()
            || filter.is_some()
        {
            bail!(WRONG_OBJECT_TYPE, "{name} is not an aggregate function");
        }
        let mut arguments = self.exprs(written.arguments)?;
        let op = match (&*name, arguments.len()) {
            ("coalesce", 1..) => Op::Coalesce,
            ("greatest", 1..) => Op::Extreme(Ordering::Greater),
            ("least", 1..) => Op::Extreme(Ordering::Less),
            ("nullif", 2) => return self.null_if(arguments.remove(0), arguments.remove(0)),
            ("generate_series", _) => {
                return Err(Error::unsupported("generate_series outside FROM"));
            }
            _ => return self.function(&name, arguments),
        };
        let (operands, ty) = self.unify(arguments, &name.to_uppercase())?;
        Ok(Typed { expr: self.call(op, operands), ty })
    }

    fn null_if(&mut self, mut value: Typed, unwanted: Typed) -> Result<Typed> {
        // An exact number comes out in the type in which it was compared.
        let is_exact = matches!(value.ty.widest(), Type::BigInt | Type::Numeric | Type::Unknown);
        if let Some(ty) = super::coerce::operand_type(value.ty, unwanted.ty)
            && is_exact
            && ty.widest() != value.ty.widest()
        {
            value = Typed { expr: self.convert(value, ty)?, ty };
        }
        self.with_subject(value, |binder, it| {
            let test = binder.compare(it.clone(), Comparison::Equal, unwanted)?;
            Ok(Typed { expr: binder.call(Op::Case, vec![test, Expr::NULL, it.expr]), ty: it.ty })
        })
    }

    /// The functions that have a syntax of their own, and all that is not supported.
    pub(super) fn special_call(&mut self, ast: &Ast) -> Result<Typed> {
        use ast::{CeilFloorKind::DateTimeField, DateTimeField::NoDateTime};
        let constant = |value: Expr| Typed { expr: value, ty: Type::Unknown };
        let (name, arguments) = match ast {
            Ast::Ceil { expr, field: DateTimeField(NoDateTime) } => {
                ("ceil", self.exprs([&**expr])?)
            }
            Ast::Floor { expr, field: DateTimeField(NoDateTime) } => {
                ("floor", self.exprs([&**expr])?)
            }
            Ast::Position { expr, r#in } => ("strpos", self.exprs([&**r#in, expr])?),
            Ast::Extract { field, syntax: ast::ExtractSyntax::From, expr } => {
                let unit = Expr::constant(field.to_string().trim_matches('\''));
                ("extract", vec![constant(unit), self.expr(expr)?])
            }
            Ast::Substring { expr, substring_from, substring_for, special: _, shorthand: _ } => {
                let mut arguments =
                    self.exprs([&**expr].into_iter().chain(substring_from.as_deref()))?;
                arguments.extend(substring_from.is_none().then(|| constant(Expr::constant(1))));
                arguments.extend(self.exprs(substring_for.as_deref())?);
                ("substring", arguments)
            }
            Ast::Trim { trim_where, trim_what, expr, trim_characters } => {
                let unwanted =
                    trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                (trim_function(trim_where), self.exprs([&**expr].into_iter().chain(unwanted))?)
            }
            Ast::Tuple(_) => return Err(Error::unsupported("a row as a value")),
            other => {
                return Err(self.unsupported(match other {
                    Ast::Interval(_) => "INTERVAL as a value of its own",
                    Ast::Array(_) | Ast::CompoundFieldAccess { .. } => "ARRAY or subscript syntax",
                    Ast::Collate { .. } => "COLLATE",
                    Ast::AtTimeZone { .. } => "AT TIME ZONE",
                    Ast::SimilarTo { .. } => "SIMILAR TO",
                    Ast::Overlay { .. } => "OVERLAY",
                    Ast::Like { .. } | Ast::ILike { .. } => "ANY after LIKE",
                    Ast::GroupingSets(_) => "GROUPING SETS",
                    Ast::Cube(_) => "CUBE",
                    Ast::Rollup(_) => "ROLLUP",
                    Ast::IsJson { .. } => "JSON",
                    Ast::IsNormalized { .. } => "NORMALIZED",
                    _ => "this kind of expression",
                }));
            }
        };
        self.function(name, arguments)
    }

    fn aggregate(&mut self, name: String, written: &Written<'_>) -> Result<Typed> {
        let readings = self.readings.len();
        let calls = self.level().aggregates.take();
        let clause = self.level().clause;
        let mut calls = calls.ok_or_else(|| {
            error!(GROUPING_ERROR, "aggregate functions are not allowed in {clause}")
        })?;
        let first_inner = self.next_slot();
        self.level().clause = "the arguments of another";

        let given = self.exprs(written.arguments.iter().copied())?;
        let wanted = if name == "string_agg" {
            2
        } else {
            usize::from(!(written.has_star && name == "count"))
        };
        let signature = fold_of(&name, given.first().map_or(Type::Unknown, |first| first.ty));
        let (fold, takes, ty) = signature
            .filter(|_| given.len() == wanted)
            .ok_or_else(|| no_function(&name, &given))?;
        let arguments =
            given.into_iter().map(|typed| self.convert(typed, takes)).collect::<Result<_>>()?;
        let filter = written.filter.map(|filter| self.condition(filter, "FILTER")).transpose()?;
        let mut sort_key =
            |key: &ast::OrderByExpr| Ok((self.expr(&key.expr)?.expr, order_of(key)?));
        let order = written.order.iter().map(&mut sort_key).collect::<Result<_>>()?;

        let scope = &self.levels[self.levels.len() - 1].scope;
        let mut read = self.readings[readings..]
            .iter()
            .map(|(slot, _)| *slot)
            .filter(|slot| *slot < first_inner)
            .peekable();
        if self.levels.len() > 1 && read.peek().is_some() && !read.any(|slot| scope.fills(slot)) {
            return Err(Error::unsupported("an aggregate of only an outer query's columns"));
        }
        let is_distinct = written.is_distinct;
        let filter = Vec::from_iter(filter);
        let result = self.next_slot();
        let call = AggregateCall { name, fold, arguments, is_distinct, filter, order, result };
        let twin = calls
            .iter()
            .find(|other| AggregateCall { result: other.result, ..call.clone() } == **other);
        let slot = twin.map(|twin| twin.result).unwrap_or_else(|| {
            self.slot(None, call.name[..].into());
            calls.push(call);
            result
        });
        self.level().aggregates = Some(calls);
        self.level().clause = clause;
        Ok(Typed { expr: Expr::Slot(slot), ty })
    }
}
