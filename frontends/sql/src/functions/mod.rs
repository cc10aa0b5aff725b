//! Functions, operators and aggregates. Each is one entry in a list, with PostgreSQL's signature.
//!
//! A call is [resolved](resolve) among all the entries of its name. So where PostgreSQL has a
//! signature that an implicit cast would pass over, it must be listed too.

mod absent;
mod administration;
mod aggregates;
mod arithmetic;
pub mod array;
mod bytes;
mod collect;
mod comparison;
mod coordination;
mod format;
mod generic;
mod hash;
mod json;
pub mod json_build;
mod json_change;
mod math;
mod network;
mod number_picture;
mod pattern;
pub mod procedures;
mod resolve;
mod session;
mod sets;
mod statistics;
mod system;
mod text;
mod time;
mod time_picture;
mod trigonometry;
mod version_1;

use koda_values::{FromValue, Locale, Value, Zone};

pub use aggregates::Fold;
pub use arithmetic::Arithmetic;
pub use collect::Collection;
pub use comparison::Comparison;
pub use resolve::{Signature, is_aggregate, is_set, resolve, signatures};
pub use sets::Cells;
pub use statistics::Moments;
pub use time::LOCAL_BOUND;
pub use version_1::in_28_digits;

use crate::state::Env;
use crate::strings::Letters;
use crate::{Result, Type};

/// One name may have several of these, for different types.
#[derive(Clone, Copy)]
pub struct Function {
    pub name: &'static str,
    /// One of the unknown type takes any.
    parameters: &'static [Type],
    /// How many of the last may be left out.
    optional: usize,
    /// Whether the last may be given any number of times.
    is_variadic: bool,
    pub returns: Type,
    pub run: Run,
}

type Plain = fn(Arguments<'_>) -> Result<Value>;
type InSession = fn(Arguments<'_>, &mut Env<'_, '_>) -> Result<Value>;

/// All but `WithNulls`, `Lenient` and `StableWithNulls` give null, and are not called, if an argument is null.
#[derive(Clone, Copy)]
pub enum Run {
    Pure(Plain),
    /// Its result depends on the session's zone only if a `timestamptz` goes in or comes out.
    Calendar(fn(&[Value], &Zone) -> koda_values::Result<Value>),
    /// It writes values as the session has them written.
    Showing(Plain),
    WithNulls(Plain),
    /// Like `WithNulls`, but it gives the same in any session.
    Lenient(Plain),
    /// It gives the same result throughout a statement.
    Stable(InSession),
    StableWithNulls(InSession),
    Volatile(InSession),
    /// It is volatile, and needs a transaction.
    Writing(InSession),
    // These are built into expressions and plans.
    Compare(Comparison),
    Arithmetic(Arithmetic),
    Aggregate(Fold),
    Set(sets::Set),
}

/// Values of the types that a function declares.
#[derive(Clone, Copy)]
pub struct Arguments<'a> {
    values: &'a [Value],
    /// What the collation of the call's strings makes of letters.
    letters: Letters,
    locale: &'a Locale,
}

impl<'a> Arguments<'a> {
    #[inline]
    fn get<T: FromValue<'a>>(self, place: usize) -> Result<T> {
        Ok(T::from_value(&self.values[place])?)
    }

    #[inline]
    fn text(self, place: usize) -> Result<&'a str> {
        self.get(place)
    }

    fn or<T: FromValue<'a>>(self, place: usize, default: T) -> Result<T> {
        if place < self.values.len() { self.get(place) } else { Ok(default) }
    }
}

const fn function(
    name: &'static str,
    parameters: &'static [Type],
    returns: Type,
    run: Run,
) -> Function {
    Function { name, parameters, optional: 0, is_variadic: false, returns, run }
}

const fn pure(
    name: &'static str,
    parameters: &'static [Type],
    returns: Type,
    run: Plain,
) -> Function {
    function(name, parameters, returns, Run::Pure(run))
}

const fn lenient(
    name: &'static str,
    parameters: &'static [Type],
    returns: Type,
    run: Plain,
) -> Function {
    function(name, parameters, returns, Run::Lenient(run))
}

impl Function {
    const fn optional(self, count: usize) -> Self {
        Self { optional: count, ..self }
    }

    const fn variadic(self) -> Self {
        Self { is_variadic: true, ..self }
    }

    /// The type that it takes an argument in.
    pub fn parameter(&self, place: usize) -> Type {
        self.parameters[place.min(self.parameters.len() - 1)]
    }

    pub fn parameters(&self) -> &'static [Type] {
        self.parameters
    }

    pub fn optional_count(&self) -> usize {
        self.optional
    }

    fn takes(&self, count: usize) -> bool {
        count + self.optional >= self.parameters.len()
            && (count <= self.parameters.len() || self.is_variadic)
    }

    /// Calls one that needs no session.
    #[inline]
    pub fn call_alone(&self, values: &[Value], letters: Letters, locale: &Locale) -> Result<Value> {
        let arguments = Arguments { values, letters, locale };
        match self.run {
            Run::WithNulls(run) | Run::Lenient(run) => run(arguments),
            Run::Set(_) => Err(crate::Error::unsupported("a set-returning function in this place")),
            _ if values.iter().any(Value::is_null) => Ok(Value::Null),
            Run::Pure(run) | Run::Showing(run) => run(arguments),
            Run::Calendar(run) => Ok(run(values, &locale.zone)?),
            _ => unreachable!("it needs a session, or is built in"),
        }
    }

    #[inline]
    pub fn call(&self, values: &[Value], letters: Letters, env: &mut Env<'_, '_>) -> Result<Value> {
        match self.run {
            Run::Stable(run)
            | Run::StableWithNulls(run)
            | Run::Volatile(run)
            | Run::Writing(run)
                if !self.is_strict() || !values.iter().any(Value::is_null) =>
            {
                let locale = &env.session.settings.locale.clone();
                run(Arguments { values, letters, locale }, env)
            }
            _ => self.call_alone(values, letters, &env.session.settings.locale),
        }
    }

    pub fn set(&self) -> Option<&sets::Set> {
        if let Run::Set(set) = &self.run { Some(set) } else { None }
    }

    /// Calls one that gives rows. A null argument gives none.
    pub fn call_set(&self, values: &[Value], letters: Letters, locale: &Locale) -> Result<Cells> {
        let set = self.set().expect("it gives a set");
        match values.iter().take(if set.takes_nulls { 1 } else { values.len() }).any(Value::is_null)
        {
            true => Ok(Box::new(std::iter::empty())),
            false => (set.run)(Arguments { values, letters, locale }),
        }
    }

    /// Whether the same arguments give the same result in any session.
    pub fn is_immutable(&self) -> bool {
        match self.run {
            Run::Calendar(_) => {
                self.returns != Type::TimestampTz && !self.parameters.contains(&Type::TimestampTz)
            }
            run => matches!(run, Run::Pure(_) | Run::Lenient(_)),
        }
    }

    pub fn is_strict(&self) -> bool {
        !matches!(self.run, Run::WithNulls(_) | Run::Lenient(_) | Run::StableWithNulls(_))
    }

    pub fn is_volatile(&self) -> bool {
        matches!(self.run, Run::Volatile(_) | Run::Writing(_))
    }

    pub fn is_operator(&self) -> bool {
        !self.name.starts_with(|first: char| first.is_ascii_alphabetic())
    }
}

/// Each is listed once, and is used where it is listed.
impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}
