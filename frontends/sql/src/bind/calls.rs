//! Calls of functions, operators and aggregates.

use std::cmp::Ordering;

use koda_values::Value;

use super::expr::Collation;
use super::json::makes_json;
use super::{Binder, Typed, version_1};
use crate::error::state::UNDEFINED_FUNCTION;
use crate::expr::{AggregateCall, Expr, Op, Slot};
use crate::functions::{self, Collection, Fold, Function, Run};
use crate::strings::Letters;
use crate::syntax::ast::{self, Call, ExprKind};
use crate::syntax::{qualified, written_in_text};
use crate::types::{Coercion, needed};
use crate::{Error, Result, Type};

/// In PostgreSQL a truth becomes any string through a function that is called `text`.
fn is_cast_by_name(from: Type, to: Type) -> bool {
    needed(from, to).is_some()
        && (from != Type::Boolean || !matches!(to, Type::Char(_) | Type::VarChar(_)))
}

fn types_of(arguments: &[Typed]) -> Vec<Type> {
    arguments.iter().map(|typed| typed.ty.unlimited()).collect()
}

impl Binder<'_, '_> {
    fn resolve(&self, name: &str, arguments: &[Typed]) -> Result<&'static Function> {
        let mut types = types_of(arguments);
        if self.is_version_1() {
            version_1::type_literals(name, &mut types);
        }
        functions::resolve(name, &types, self.dialect.grammar)
    }

    fn operands(&mut self, function: &Function, arguments: Vec<Typed>) -> Result<Vec<Expr>> {
        let mut operands = Vec::with_capacity(arguments.len());
        let types = types_of(&arguments);
        for (place, mut typed) in arguments.into_iter().enumerate() {
            if let generic @ Type::Generic(_) = function.parameter(place) {
                let ty = function.settled(generic, &types)?;
                if function.compares_items() {
                    ty.check_comparable()?;
                }
                operands.push(self.convert(typed, ty)?);
                continue;
            }
            let ty = match (function.parameter(place), function.run) {
                (Type::Unknown, Run::Aggregate(_)) => typed.ty.known(),
                // It takes anything, and shows it.
                (Type::Unknown, _) => {
                    typed = self.shown(typed)?;
                    typed.ty.known().unlimited()
                }
                // Blanks count for nothing in a comparison, so there is no need to add them.
                (Type::Char(None), Run::Compare(_)) if matches!(typed.ty, Type::Char(_)) => {
                    typed.ty
                }
                (ty, _) => ty,
            };
            let typed = Typed::new(self.convert(typed, ty)?, ty);
            operands.push(match function.run {
                Run::Compare(_) | Run::Arithmetic(_) if !ty.is_string() => {
                    self.convert(typed, function.operand_type())?
                }
                Run::Aggregate(Fold::Sum(total) | Fold::Average(total)) => {
                    self.convert(typed, total)?
                }
                Run::Aggregate(Fold::Spread(_)) => self.convert(typed, function.returns)?,
                _ => typed.expr,
            });
        }
        Ok(operands)
    }

    /// Calls the function or operator of this name that best fits the arguments.
    pub(super) fn function(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let function = self.resolve(name, &arguments)?;
        let mut collations = arguments.iter().map(|typed| typed.collation);
        let is_c = collations.try_fold(Collation::Default, Collation::beside)?.is_c();
        self.writes |= matches!(function.run, Run::Writing(_));
        self.volatile_calls += usize::from(function.is_volatile());
        let op = match function.run {
            Run::Compare(test) => Op::Compare(test),
            Run::Arithmetic(op) => Op::Arithmetic(op, function.returns),
            _ => Op::Function(function, if is_c { Letters::Ascii } else { Letters::Unicode }),
        };
        let ty = function.settled(function.returns, &types_of(&arguments))?;
        Ok(Typed::new(Expr::Call(op, self.operands(function, arguments)?), ty))
    }

    pub(super) fn call(&mut self, call: &Call) -> Result<Typed> {
        let name = &*call.name;
        if let Some(window) = &call.over {
            return self.window_call(call, window);
        } else if super::window::needs_window(name) {
            bail!(WRONG_OBJECT_TYPE, "window function {name} requires an OVER clause");
        } else if functions::is_aggregate(name) {
            return self.aggregate(call);
        } else if call.has_star
            || call.is_distinct
            || !call.order.is_empty()
            || call.filter.is_some()
        {
            bail!(WRONG_OBJECT_TYPE, "{name} is not an aggregate function");
        } else if let ("as stored", [ast::Expr { kind: ExprKind::Cast(operand, ty), .. }]) =
            (name, &call.arguments[..])
        {
            // It is a cast that refuses a string which is too long, as a column does.
            let (typed, ty) = (self.expr(operand)?, self.type_named(ty)?);
            let whole =
                Typed::new(self.coerce(typed, ty.unlimited(), Coercion::Explicit)?, ty.unlimited());
            return Ok(Typed::new(self.coerce(whole, ty, Coercion::Assignment)?, ty));
        } else if makes_json(name) {
            return self.json_call(call);
        }
        let mut arguments = self.exprs(&call.arguments)?;
        let op = match (name, arguments.len()) {
            ("coalesce", 1..) => Op::Coalesce,
            ("greatest", 1..) => Op::Extreme(Ordering::Greater),
            ("least", 1..) => Op::Extreme(Ordering::Less),
            ("nullif", 2) => return self.null_if(arguments.remove(0), arguments.remove(0)),
            _ if functions::is_set(name) => {
                let typed = self.function(name, arguments)?;
                return self.check_set_allowed(&typed).map(|()| typed);
            }
            ("pg_typeof", 1) => {
                return Ok(Typed::new(Expr::constant(arguments[0].ty.oid()), Type::RegType));
            }
            ("enum_first" | "enum_last" | "enum_range", 1)
                if let ty @ Type::Enum(own) = arguments[0].ty =>
            {
                let labels = Vec::from_iter(own.labels().into_iter().map(Value::from));
                let end = if name == "enum_first" { labels.first() } else { labels.last() };
                return match end.cloned() {
                    _ if name == "enum_range" => Ok(Typed::new(
                        Expr::constant(koda_values::Array::new(labels)?),
                        ty.array()?,
                    )),
                    Some(label) => Ok(Typed::new(Expr::Constant(label), ty)),
                    None => bail!(NOT_IN_PREREQUISITE_STATE, "enum {ty} contains no values"),
                };
            }
            ("nextval" | "setval" | "currval", 1..) => {
                let sequence = self.sequence_name(arguments.remove(0))?;
                arguments.insert(0, sequence);
                return self.function(name, arguments);
            }
            // A null counts as an empty string.
            ("pg_notify", 2) => {
                let mut call = self.function(name, arguments)?;
                if let Expr::Call(_, operands) = &mut call.expr {
                    let or_empty = |own: &Expr| {
                        Expr::Call(Op::Coalesce, vec![own.clone(), Expr::constant("")])
                    };
                    *operands = operands.iter().map(or_empty).collect();
                }
                return Ok(call);
            }
            // A type's name may be called, as a cast.
            (_, 1)
                if self
                    .resolve(name, &arguments)
                    .is_err_and(|e| e.sqlstate() == UNDEFINED_FUNCTION)
                    && let Ok(ty) = Type::named(name, &[])
                    && is_cast_by_name(arguments[0].ty, ty) =>
            {
                return Ok(Typed::new(
                    self.coerce(arguments.remove(0), ty, Coercion::Explicit)?,
                    ty,
                ));
            }
            _ => return self.function(name, arguments),
        };
        let (operands, ty) = self.unify(arguments, &name.to_uppercase())?;
        if op != Op::Coalesce {
            ty.check_comparable()?;
        }
        Ok(Typed::new(Expr::Call(op, operands), ty))
    }

    /// The name of the sequence that an argument means. If that is known now, the text depends on it.
    fn sequence_name(&mut self, argument: Typed) -> Result<Typed> {
        let name = match argument.expr {
            Expr::Call(Op::Function(function, _), mut name) if function.name == "regclassin" => {
                Typed::new(name.remove(0), Type::Text)
            }
            _ if argument.ty.is_number() => self.function("regclassout", vec![argument])?,
            _ => argument,
        };
        if let Expr::Constant(Value::Text(text)) = &name.expr {
            let written = written_in_text(text);
            let relation = self.written_relation(&written)?;
            relation.sequence()?;
            self.mention(&written, &relation);
            // The session that makes the call may have another search path.
            return Ok(Typed::new(Expr::constant(qualified(&relation.name)), Type::Text));
        }
        Ok(name)
    }

    /// It has the type in which `=` takes its first operand.
    fn null_if(&mut self, mut value: Typed, unwanted: Typed) -> Result<Typed> {
        let types = [&value, &unwanted].map(|typed| typed.ty.unlimited());
        if self.is_version_1() && types == [Type::Unknown; 2] && value.expr == Expr::NULL {
            return Ok(value);
        }
        let equal = functions::resolve("=", &types, self.dialect.grammar)?;
        let ty = equal.settled(equal.parameter(0), &types)?;
        // In format version 1, only an exact number or a literal changed its type.
        let is_exact = types[0].is_integer() || matches!(types[0], Type::Numeric | Type::Unknown);
        if ty != types[0] && (is_exact || !self.is_version_1()) {
            value = Typed::new(self.convert(value, ty)?, ty);
        }
        self.with_subject(value, |binder, it| {
            let test = binder.test("=", it.clone(), unwanted)?;
            Ok(Typed { expr: Expr::Call(Op::Case, vec![test, Expr::NULL, it.expr]), ..it })
        })
    }

    fn aggregate(&mut self, written: &Call) -> Result<Typed> {
        let readings = self.readings.len();
        let volatile_calls = self.volatile_calls;
        let calls = self.level().aggregates.take();
        let clause = self.level().clause;
        let mut calls = calls.ok_or_else(|| {
            error!(GROUPING_ERROR, "aggregate functions are not allowed in {clause}")
        })?;
        let first_inner = self.next_slot();
        self.level().clause = "the arguments of another";

        let (call, ty) = self.aggregate_call(written)?;

        let scope = &self.levels[self.levels.len() - 1].scope;
        let read = self.readings[readings..].iter().map(|reading| reading.slot);
        let mut read = read.filter(|slot| *slot < first_inner).peekable();
        if self.levels.len() > 1 && read.peek().is_some() && !read.any(|slot| scope.fills(slot)) {
            return Err(Error::unsupported("an aggregate of only an outer query's columns"));
        }
        let result = self.next_slot();
        let call = AggregateCall { result, ..call };
        // Two that are alike share their work, unless each makes volatile calls of its own.
        let is_twin = |other: &&AggregateCall| {
            AggregateCall { result: other.result, ..call.clone() } == **other
        };
        let twin = calls.iter().find(is_twin).filter(|_| self.volatile_calls == volatile_calls);
        let slot = twin.map(|twin| twin.result).unwrap_or_else(|| {
            self.slot(None, call.name[..].into());
            calls.push(call);
            result
        });
        self.level().aggregates = Some(calls);
        self.level().clause = clause;
        Ok(Typed::new(Expr::Slot(slot), ty))
    }

    /// With the type of its result, for which it has no slot yet.
    pub(super) fn aggregate_call(&mut self, written: &Call) -> Result<(AggregateCall, Type)> {
        let (given, has_row) = match makes_json(&written.name) {
            true => self.json_arguments(written)?,
            false => (self.exprs(&written.arguments)?, false),
        };
        let function = self.resolve(&written.name, &given)?;
        let Run::Aggregate(mut fold) = function.run else {
            unreachable!("its name is an aggregate's")
        };
        if given.is_empty() && !written.has_star {
            bail!(WRONG_OBJECT_TYPE, "count(*) must be used to count rows");
        }
        let own = Vec::from_iter(
            given.iter().filter(|_| written.is_distinct).map(|own| own.expr.clone()),
        );
        given
            .iter()
            .filter(|_| written.is_distinct)
            .try_for_each(|own| own.ty.check_comparable())?;
        let returns = function.settled(function.returns, &types_of(&given))?;
        if let Fold::Collect(Collection::List { has_lines, .. }) = &mut fold {
            *has_lines = has_row || given[0].ty.element().is_some();
        }
        let arguments = match fold {
            Fold::Collect(into) if into != Collection::Array => {
                [own.clone(), self.json_pieces(into, given)?].concat()
            }
            _ => self.operands(function, given)?,
        };
        let collation = self.collation;
        let filter = written.filter.iter().map(|filter| self.condition(filter, "FILTER"));
        let filter = filter.collect::<Result<_>>()?;
        let order = written.order.iter().map(|key| {
            let typed = self.expr(&key.expr)?;
            typed.ty.check_comparable().map(|()| (typed.expr, key.order))
        });
        let order: Vec<_> = order.collect::<Result<_>>()?;
        self.collation = collation;
        let has_other_key = order.iter().any(|(key, _)| !own.contains(key));
        if written.is_distinct && has_other_key && !self.is_version_1() {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "with DISTINCT, an aggregate can be ordered only by its arguments"
            );
        }
        let name = written.name.clone();
        let is_distinct = written.is_distinct;
        let result = Slot::SUBJECT;
        let call = AggregateCall { name, fold, arguments, is_distinct, filter, order, result };
        Ok((call, returns))
    }
}
