//! The functions, and the operators that are not built into expressions.

mod interval;
mod math;
mod pattern;
mod session;
mod system;
mod text;
mod time;

use koda_values::{FromValue, Type, Value};

pub use interval::Interval;
pub use session::sequence_for;

use crate::Result;
use crate::context::Context;

/// One name may have several of these, for different types. A last parameter of the unknown type
/// stands for any number of arguments of any types.
pub struct Function {
    pub name: &'static str,
    pub parameters: &'static [Type],
    pub returns: Type,
    pub run: Run,
}

type Plain = fn(Arguments<'_>) -> Result<Value>;
type InContext = fn(Arguments<'_>, &mut Context<'_>) -> Result<Value>;

/// All but `WithNulls` give null, and are not called, if an argument is null.
pub enum Run {
    Pure(Plain),
    WithNulls(Plain),
    /// It gives the same result throughout a statement.
    Stable(InContext),
    Volatile(InContext),
    /// It is volatile, and needs a transaction.
    Writing(InContext),
}

/// Values of the types that a function declares.
#[derive(Clone, Copy)]
pub struct Arguments<'a>(&'a [Value]);

impl<'a> Arguments<'a> {
    #[inline]
    fn get<T: FromValue<'a>>(self, place: usize) -> Result<T> {
        Ok(T::from_value(&self.0[place])?)
    }

    #[inline]
    fn text(self, place: usize) -> Result<&'a str> {
        self.get(place)
    }

    fn or<T: FromValue<'a>>(self, place: usize, default: T) -> Result<T> {
        if place < self.0.len() { self.get(place) } else { Ok(default) }
    }
}

const fn pure(
    name: &'static str,
    parameters: &'static [Type],
    returns: Type,
    run: Plain,
) -> Function {
    Function { name, parameters, returns, run: Run::Pure(run) }
}

/// Other names for some of them.
const SYNONYMS: &[(&str, &str)] = &[
    ("char_length", "length"),
    ("character_length", "length"),
    ("ceiling", "ceil"),
    ("current_catalog", "current_database"),
    ("current_timestamp", "now"),
    ("localtimestamp", "now"),
    ("log10", "log"),
    ("pow", "power"),
    ("^", "power"),
    ("^@", "starts_with"),
    ("session_user", "current_user"),
    ("substr", "substring"),
    ("transaction_timestamp", "now"),
];

/// The functions with this name, the preferred first.
pub fn named(name: &str) -> impl Iterator<Item = &'static Function> {
    let name = SYNONYMS.iter().find(|(other, _)| *other == name).map_or(name, |(_, own)| own);
    let all = [
        math::FUNCTIONS,
        text::FUNCTIONS,
        time::FUNCTIONS,
        session::FUNCTIONS,
        system::FUNCTIONS,
        pattern::FUNCTIONS,
    ];
    all.into_iter().flatten().filter(move |function| function.name == name)
}

impl Function {
    #[inline]
    pub fn call(&self, values: &[Value], cx: &mut Context<'_>) -> Result<Value> {
        match self.run {
            Run::WithNulls(run) => run(Arguments(values)),
            _ if values.iter().any(Value::is_null) => Ok(Value::Null),
            Run::Pure(run) => run(Arguments(values)),
            Run::Stable(run) | Run::Volatile(run) | Run::Writing(run) => run(Arguments(values), cx),
        }
    }

    pub fn is_volatile(&self) -> bool {
        matches!(self.run, Run::Volatile(_) | Run::Writing(_))
    }

    pub fn is_operator(&self) -> bool {
        !self.name.starts_with(|first: char| first.is_ascii_alphabetic())
    }

    /// The type of each of so many arguments, if it takes so many.
    pub fn parameters_for(&self, count: usize) -> Option<Vec<Type>> {
        let mut types = self.parameters.to_vec();
        let is_variadic = self.parameters.last() == Some(&Type::Unknown);
        if is_variadic && count > types.len() {
            types.resize(count, Type::Unknown);
        }
        (types.len() == count).then_some(types)
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        (self.name, self.parameters) == (other.name, other.parameters)
    }
}
