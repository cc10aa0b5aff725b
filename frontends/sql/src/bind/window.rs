//! Window functions, and the windows that they are called over.

use koda_values::key::Order;

use super::scope::Scope;
use super::{Binder, Typed, check_width};
use crate::expr::{Expr, Slot};
use crate::functions;
use crate::logical::{Extent, Rel, WindowCall, WindowFunction, Windowing};
use crate::syntax::Name;
use crate::syntax::ast::{self, Call};
use crate::syntax::window::{Unit, Window, WindowFrame};
use crate::types::{Coercion, needed};
use crate::{Error, Result, Type, limits};

/// Those of one `SELECT`.
#[derive(Default)]
pub struct Windows {
    named: Vec<(String, Definition)>,
    calls: Vec<(Keys, WindowCall)>,
}

#[derive(Clone, Default, PartialEq)]
struct Keys {
    partition: Vec<Expr>,
    order: Vec<(Expr, Order)>,
}

#[derive(Clone, Default)]
struct Definition {
    keys: Keys,
    /// That of the first key of the order.
    key_type: Option<Type>,
    frame: Option<WindowFrame<Expr>>,
}

impl Windows {
    pub fn exprs(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.calls.iter_mut().flat_map(|(Keys { partition, order }, call)| {
            partition.iter_mut().chain(order.iter_mut().map(|(key, _)| key)).chain(call.exprs_mut())
        })
    }

    pub fn are_read_by(&self, expr: &Expr) -> bool {
        expr.reads(&mut |slot| self.calls.iter().any(|(_, call)| call.result == slot))
    }
}

/// A function that is nothing without a window, and how many arguments it takes.
fn built_in(name: &str) -> Option<(WindowFunction, std::ops::RangeInclusive<usize>)> {
    Some(match name {
        "row_number" => (WindowFunction::RowNumber, 0..=0),
        "rank" => (WindowFunction::Rank, 0..=0),
        "dense_rank" => (WindowFunction::DenseRank, 0..=0),
        "percent_rank" => (WindowFunction::PercentRank, 0..=0),
        "cume_dist" => (WindowFunction::CumeDist, 0..=0),
        "ntile" => (WindowFunction::Ntile, 1..=1),
        "lag" => (WindowFunction::Lag, 1..=3),
        "lead" => (WindowFunction::Lead, 1..=3),
        "first_value" => (WindowFunction::NthValue, 1..=1),
        "nth_value" => (WindowFunction::NthValue, 2..=2),
        "last_value" => (WindowFunction::LastValue, 1..=1),
        _ => return None,
    })
}

pub fn needs_window(name: &str) -> bool {
    built_in(name).is_some()
}

/// The type of an offset of `RANGE` from a key of this type.
fn distance_type(key: Type) -> Option<Type> {
    match key.unlimited() {
        Type::SmallInt | Type::Integer | Type::BigInt => Some(Type::BigInt),
        Type::Numeric => Some(Type::Numeric),
        Type::Real | Type::Double => Some(Type::Double),
        Type::Date | Type::Time | Type::Timestamp | Type::TimestampTz | Type::Interval => {
            Some(Type::Interval)
        }
        _ => None,
    }
}

impl Binder<'_, '_> {
    /// Binds a `WINDOW` clause, and lets the clauses that come next call window functions.
    pub(super) fn open_windows(&mut self, named: &[(Name, Window)]) -> Result<()> {
        check_width(named.len())?;
        let mut windows = Windows::default();
        for (name, window) in named {
            if windows.named.iter().any(|(other, _)| *other == name.text) {
                return Err(error!(WINDOWING_ERROR, "window {name} is already defined").at(name.at));
            }
            let definition = self.definition(window, &windows).map_err(|e| e.at(window.at))?;
            windows.named.push((name.text.clone(), definition));
        }
        self.level().windows = Some(windows);
        Ok(())
    }

    fn definition(&mut self, window: &Window, windows: &Windows) -> Result<Definition> {
        let mut own = Definition::default();
        if let Some(name) = &window.base {
            let base = windows.named.iter().find(|(other, _)| *other == name.text);
            let missing = || error!(UNDEFINED_OBJECT, "window {name} does not exist");
            own = base.ok_or_else(missing)?.1.clone();
            if window.is_bare {
                return Ok(own);
            } else if !window.partition.is_empty() {
                bail!(WINDOWING_ERROR, "cannot override PARTITION BY clause of window {name}");
            } else if !window.order.is_empty() && !own.keys.order.is_empty() {
                bail!(WINDOWING_ERROR, "cannot override ORDER BY clause of window {name}");
            } else if own.frame.is_some() {
                bail!(WINDOWING_ERROR, "cannot copy window {name} because it has a frame clause");
            }
        }
        check_width(window.partition.len() + window.order.len())?;
        let collation = self.collation;
        for key in &window.partition {
            own.keys.partition.push(self.window_key(key)?.expr);
        }
        for key in &window.order {
            let typed = self.window_key(&key.expr)?;
            own.key_type.get_or_insert(typed.ty);
            own.keys.order.push((typed.expr, key.order));
        }
        if let Some(frame) = &window.frame {
            if frame.unit == Unit::Groups && own.keys.order.is_empty() {
                bail!(WINDOWING_ERROR, "GROUPS mode requires an ORDER BY clause");
            }
            own.frame = Some(frame.map(|offset| self.offset(offset, frame.unit, &own))?);
        }
        self.collation = collation;
        Ok(own)
    }

    fn window_key(&mut self, ast: &ast::Expr) -> Result<Typed> {
        let typed = self.expr(ast)?;
        let ty = typed.ty.known();
        ty.check_comparable().map_err(|error| error.at(ast.at))?;
        Ok(Typed::new(self.convert(typed, ty)?, ty))
    }

    fn offset(&mut self, ast: &ast::Expr, unit: Unit, window: &Definition) -> Result<Expr> {
        let clause = "the offset of a frame";
        let offset = self.within(&mut Scope::default(), clause, |binder| {
            let (Unit::Range, key) = (unit, window.key_type) else {
                return binder.expr_as(ast, Type::BigInt, clause);
            };
            let Some(key) = key.filter(|_| window.keys.order.len() == 1) else {
                bail!(WINDOWING_ERROR, "RANGE with an offset requires exactly one ORDER BY column");
            };
            let typed = binder.expr(ast)?;
            match distance_type(key).filter(|ty| needed(typed.ty, *ty) == Some(Coercion::Implicit))
            {
                Some(ty) => binder.convert(typed, ty),
                None => Err(Error::unsupported(format_args!(
                    "RANGE with an offset of type {} from a key of type {key}",
                    typed.ty
                ))),
            }
        })?;
        let scope = &self.level().scope;
        if offset.reads(&mut |slot| scope.fills(slot)) {
            let error = error!(INVALID_COLUMN_REFERENCE, "{clause} must not contain variables");
            return Err(error.at(ast.at));
        }
        Ok(offset)
    }

    pub(super) fn window_call(&mut self, written: &Call, window: &Window) -> Result<Typed> {
        let level = self.level();
        let Some(mut windows) = level.windows.take() else {
            bail!(WINDOWING_ERROR, "window functions are not allowed here");
        };
        if level.aggregates.is_none() {
            bail!(GROUPING_ERROR, "aggregate function calls cannot contain window function calls");
        }
        let volatile_calls = self.volatile_calls;
        let (function, arguments, ty) = self.window_function(written)?;
        let Definition { keys, frame, .. } = self.definition(window, &windows)?;
        let (name, frame) = (written.name.clone(), frame.unwrap_or_default());
        let call = WindowCall { name, function, arguments, frame, result: self.next_slot() };
        // Two that are alike are one, so that `DISTINCT` can be ordered by it.
        let is_twin = |(other_keys, other): &&(Keys, WindowCall)| {
            *other_keys == keys && WindowCall { result: other.result, ..call.clone() } == *other
        };
        let twin = windows.calls.iter().find(is_twin).map(|(_, twin)| twin.result);
        let slot = twin.filter(|_| self.volatile_calls == volatile_calls).unwrap_or_else(|| {
            windows.calls.push((keys, call));
            self.slot(None, written.name[..].into())
        });
        check_width(windows.calls.len())?;
        self.level().windows = Some(windows);
        Ok(Typed::new(Expr::Slot(slot), ty))
    }

    /// With its arguments, and the type of its result.
    fn window_function(&mut self, written: &Call) -> Result<(WindowFunction, Vec<Expr>, Type)> {
        let name = &*written.name;
        let built_in = built_in(name);
        if built_in.is_none() && !functions::is_aggregate(name) {
            let arguments = self.exprs(&written.arguments)?;
            self.function(name, arguments)?;
            bail!(WRONG_OBJECT_TYPE, "{name} is not a window function nor an aggregate function");
        } else if written.is_distinct || !written.order.is_empty() {
            return Err(Error::unsupported("DISTINCT or ORDER BY in a call over a window"));
        }
        let Some((function, counts)) = built_in else {
            let (call, ty) = self.aggregate_call(written)?;
            return Ok((WindowFunction::Aggregate(call), Vec::new(), ty));
        };
        let mut given = self.exprs(&written.arguments)?;
        let number = if function == WindowFunction::Ntile { 0 } else { 1 };
        let is_whole = |typed: &Typed| needed(typed.ty, Type::Integer) == Some(Coercion::Implicit);
        let types = Vec::from_iter(given.iter().map(|typed| typed.ty.to_string())).join(", ");
        let undefined = || error!(UNDEFINED_FUNCTION, "function {name}({types}) does not exist");
        if !counts.contains(&given.len()) || !given.get(number).is_none_or(is_whole) {
            return Err(undefined());
        } else if written.filter.is_some() {
            return Err(Error::unsupported("FILTER for a window function that is no aggregate"));
        }
        let number = match given.len() > number {
            true => self.convert(given.remove(number), Type::Integer)?,
            false => Expr::constant(1),
        };
        let (arguments, ty) = match function {
            WindowFunction::Ntile => (vec![number], Type::Integer),
            WindowFunction::PercentRank | WindowFunction::CumeDist => (Vec::new(), Type::Double),
            _ if given.is_empty() => (Vec::new(), Type::BigInt),
            _ if given.len() == 1 && given[0].ty == Type::Unknown => {
                bail!(DATATYPE_MISMATCH, "the argument of {name} has no known type");
            }
            _ => {
                let types = Vec::from_iter(given.iter().map(|typed| typed.ty));
                let ty = self.common_type(&types, name).map_err(|_| undefined())?.unlimited();
                let mut given = given.into_iter().map(|typed| self.convert(typed, ty));
                let mut next = || given.next().unwrap_or(Ok(Expr::NULL));
                (vec![next()?, number, next()?], ty)
            }
        };
        Ok((function, arguments, ty))
    }

    /// Adds the results of the calls to each row.
    pub(super) fn windowed(&mut self, rel: Rel, mut windows: Windows) -> Result<Rel> {
        if windows.calls.is_empty() {
            return Ok(rel);
        }
        if windows.exprs().any(|expr| super::sets::has_set(expr)) {
            return Err(Error::unsupported("a set-returning function in a window or in its call"));
        }
        let own = rel.extent();
        let mut computed = Vec::new();
        let mut all: Vec<Windowing> = Vec::new();
        for (Keys { partition, order }, mut call) in windows.calls {
            for expr in call.exprs_mut().filter(|expr| expr.is_volatile()) {
                let volatile = std::mem::replace(expr, Expr::NULL);
                *expr = Expr::Slot(self.hold(volatile, "argument", own, &mut computed));
            }
            let mut hold = |key| self.hold_once(key, own, &mut computed);
            let partition = Vec::from_iter(partition.into_iter().map(&mut hold));
            let order = Vec::from_iter(order.into_iter().map(|(key, order)| (hold(key), order)));
            match all.iter_mut().find(|other| other.partition == partition && other.order == order)
            {
                Some(other) => other.calls.push(call),
                None => all.push(Windowing { partition, order, calls: vec![call] }),
            }
        }
        self.deepest += 2 * all.len();
        if self.deepest > limits::CHAINED_DEPTH {
            return Err(limits::too_deep());
        }
        // One sort may then serve a later window too.
        all.sort_by_key(|own| std::cmp::Reverse(own.partition.len() + own.order.len()));
        Ok(all.into_iter().fold(rel.computing(computed), |rel, own| Rel::Window(rel.into(), own)))
    }

    fn hold_once(&mut self, key: Expr, own: Extent, computed: &mut Vec<(Slot, Expr)>) -> Slot {
        match computed.iter().find(|(_, other)| *other == key) {
            Some((slot, _)) => *slot,
            None => self.hold(key, "key", own, computed),
        }
    }
}
