//! What the views, defaults and checks that format version 1 stored mean by a call.
//!
//! Stored text keeps its meaning: a check that came to mean something else would no longer hold for
//! its table's rows, and a default would mix two kinds of time in one column.

use std::cell::RefCell;
use std::cmp::Ordering::{Greater, Less};

use koda_values::{Rounding, Value, Zone, calendar};
use regex_lite::{Regex, RegexBuilder};

use super::aggregates::aggregate;
use super::math::{exponential, logarithm, power, square_root};
use super::{Arguments, Arithmetic, Fold, Function, Run, function, pure};
use crate::Result;
use crate::Type::{
    self, Boolean, Bytes, Date, Double, Integer, Interval, Numeric, Real, SmallInt, Text, Time,
    Timestamp, TimestampTz,
};
use crate::strings::{self, Letters};

/// Each takes the place of the entry with its name and parameters.
#[rustfmt::skip]
static FUNCTIONS: &[Function] = &[
    // The time was UTC's, and had no zone.
    function("now", &[], Timestamp, Run::Stable(|_, env| Ok(env.transaction.began.utc().into()))),
    function("localtimestamp", &[], Timestamp, Run::Stable(|_, env| Ok(env.transaction.began.utc().into()))),
    function("current_date", &[], Date, Run::Stable(|_, env| Ok(env.transaction.began.utc().date().into()))),
    function("clock_timestamp", &[], Timestamp, Run::Volatile(|_, _| Ok(koda_values::Timestamp::now().into()))),
    pure("extract", &[Text, Date], Numeric, part_of_midnight),
    // These went through doubles.
    pure("sqrt", &[Numeric], Numeric, |a| Numeric.assign(square_root(double(a, 0)?)?)),
    pure("power", &[Numeric, Numeric], Numeric, |a| Numeric.assign(power(double(a, 0)?, double(a, 1)?)?)),
    pure("exp", &[Numeric], Numeric, |a| Numeric.assign(exponential(double(a, 0)?)?)),
    pure("ln", &[Numeric], Numeric, |a| Numeric.assign(logarithm(double(a, 0)?, f64::ln)?)),
    pure("log", &[Numeric], Numeric, |a| Numeric.assign(logarithm(double(a, 0)?, f64::log10)?)),
    pure("log10", &[Numeric], Numeric, |a| Numeric.assign(logarithm(double(a, 0)?, f64::log10)?)),
    // Case could change a string's length.
    pure("lower", &[Text], Text, |a| Ok(a.text(0)?.to_lowercase().into())),
    pure("upper", &[Text], Text, |a| Ok(a.text(0)?.to_uppercase().into())),
    pure("initcap", &[Text], Text, capitalized),
    pure("~~*", &[Text, Text], Boolean, |a| like_in_any_case(a).map(Value::from)),
    pure("!~~*", &[Text, Text], Boolean, |a| like_in_any_case(a).map(|holds| (!holds).into())),
    // Regular expressions had regex-lite's syntax, and its classes knew only ASCII.
    pure("~", &[Text, Text], Boolean, |a| is_match(a, false).map(Value::from)),
    pure("~*", &[Text, Text], Boolean, |a| is_match(a, true).map(Value::from)),
    pure("!~", &[Text, Text], Boolean, |a| is_match(a, false).map(|holds| (!holds).into())),
    pure("!~*", &[Text, Text], Boolean, |a| is_match(a, true).map(|holds| (!holds).into())),
    // PostgreSQL has none of these.
    function("%", &[Double, Double], Double, Run::Arithmetic(Arithmetic::Remainder)),
    function("%", &[Real, Real], Real, Run::Arithmetic(Arithmetic::Remainder)),
    aggregate("min", &[Boolean], Boolean, Fold::Extreme(Less)),
    aggregate("max", &[Boolean], Boolean, Fold::Extreme(Greater)),
    aggregate("min", &[Bytes], Bytes, Fold::Extreme(Less)),
    aggregate("max", &[Bytes], Bytes, Fold::Extreme(Greater)),
];

/// Today's entries, as version 1 had them.
pub fn instead_of(current: impl Iterator<Item = Function>) -> impl Iterator<Item = Function> {
    current.filter(was_there).chain(FUNCTIONS.iter().copied())
}

fn was_there(function: &Function) -> bool {
    let Function { name, parameters, returns, .. } = *function;
    let is_replaced = FUNCTIONS.iter().any(|old| (old.name, old.parameters) == (name, parameters));
    let has = |ty| parameters.contains(&ty) || returns == ty;
    let is_new = match name {
        "~" | "&" | "|" | "#" | "<<" | ">>" | "mod" if has(SmallInt) => true,
        "substring" => parameters[1] != Integer,
        // An interval could only be multiplied, and then added to a time.
        "*" => false,
        "+" | "-" if returns == Timestamp => has(Time),
        _ if function.is_operator() && name.contains('~') => has(Type::Char(None)),
        _ => has(Time) || has(TimestampTz) || has(Interval),
    };
    !is_replaced && !is_new
}

fn double(a: Arguments<'_>, place: usize) -> Result<f64> {
    Ok(koda_values::FromValue::from_value(&Double.assign(a.get(place)?)?)?)
}

fn part_of_midnight(a: Arguments<'_>) -> Result<Value> {
    let part = calendar::extract(&[a.get(0)?, Timestamp.assign(a.get(1)?)?], &Zone::UTC)?;
    let Value::Numeric(part) = part else { return Ok(part) };
    Ok(part.round(0, Rounding::Truncate)?.into())
}

fn capitalized(a: Arguments<'_>) -> Result<Value> {
    let words = a.text(0)?.split_inclusive(|own: char| !own.is_alphanumeric());
    let capital = |word: &str| {
        let (first, rest) = word.split_at(word.ceil_char_boundary(1));
        first.to_uppercase() + &rest.to_lowercase()
    };
    Ok(words.map(capital).collect::<String>().into())
}

fn like_in_any_case(a: Arguments<'_>) -> Result<bool> {
    let lower = |own: char| {
        if own.to_lowercase().len() == 1 { own.to_lowercase().last() } else { Some(own) }
    };
    let [text, pattern] =
        [a.text(0)?, a.text(1)?].map(|own| String::from_iter(own.chars().flat_map(lower)));
    strings::like(&text, &pattern, Some('\\'), None::<Letters>)
}

fn is_match(a: Arguments<'_>, ignores_case: bool) -> Result<bool> {
    /// Each row usually brings the same few.
    const KEPT: usize = 8;
    thread_local!(static COMPILED: RefCell<Vec<(Regex, bool)>> = const { RefCell::new(Vec::new()) });
    let text = a.text(0)?;
    let pattern = a.text(1)?;
    COMPILED.with_borrow_mut(|compiled| {
        let known =
            compiled.iter().find(|(own, case)| (own.as_str(), *case) == (pattern, ignores_case));
        if let Some((regex, _)) = known {
            return Ok(regex.is_match(text));
        }
        let built = RegexBuilder::new(pattern)
            .case_insensitive(ignores_case)
            .dot_matches_new_line(true)
            .build();
        let regex = built.map_err(|cause| {
            error!(INVALID_REGULAR_EXPRESSION, "invalid regular expression: {cause}")
        })?;
        compiled.truncate(KEPT - 1);
        compiled.insert(0, (regex, ignores_case));
        Ok(compiled[0].0.is_match(text))
    })
}
