//! What the views, defaults and checks that format version 1 stored mean by a call.
//!
//! Stored text keeps its meaning: a check that came to mean something else would no longer hold for
//! its table's rows, and a default would mix two kinds of time in one column.

use std::cell::RefCell;
use std::cmp::Ordering::{Greater, Less};

use koda_values::{Rounding, Value, Zone, calendar};
use regex_lite::{Regex, RegexBuilder};

use super::aggregates::aggregate;
use super::math::{self, logarithm, square_root};
use super::system::type_named;
use super::{Arguments, Arithmetic, Fold, Function, Run, function, pure};
use crate::Result;
use crate::Type::{
    self, Boolean, Bytes, Date, Double, Integer, Interval, Numeric, Real, SmallInt, Text, Time,
    Timestamp, TimestampTz,
};
use crate::strings::{self, Letters};
use crate::syntax::{quoted, relation_in_text};

/// Each takes the place of the entry with its name and parameters.
#[rustfmt::skip]
static FUNCTIONS: &[Function] = &[
    // The time was UTC's, and had no zone.
    function("now", &[], Timestamp, Run::Stable(|_, env| Ok(env.transaction.began.utc().into()))),
    function("localtimestamp", &[], Timestamp, Run::Stable(|_, env| Ok(env.transaction.began.utc().into()))),
    function("current_date", &[], Date, Run::Stable(|_, env| Ok(env.transaction.began.utc().date().into()))),
    function("clock_timestamp", &[], Timestamp, Run::Volatile(|_, _| Ok(koda_values::Timestamp::now().into()))),
    pure("extract", &[Text, Date], Numeric, part_of_midnight),
    pure("to_char", &[Timestamp, Text], Text, to_char),
    // A numeric had 28 digits.
    pure("+", &[Numeric, Numeric], Numeric, |a| rounded(exact(a, 0)?.checked_add(exact(a, 1)?)?)),
    pure("-", &[Numeric, Numeric], Numeric, |a| rounded(exact(a, 0)?.checked_sub(exact(a, 1)?)?)),
    pure("*", &[Numeric, Numeric], Numeric, |a| rounded(exact(a, 0)?.checked_mul(exact(a, 1)?)?)),
    pure("/", &[Numeric, Numeric], Numeric, |a| rounded(exact(a, 0)?.checked_div(exact(a, 1)?)?)),
    pure("round", &[Numeric, Integer], Numeric, |a| to_places(a, Rounding::Nearest)).optional(1),
    pure("trunc", &[Numeric, Integer], Numeric, |a| to_places(a, Rounding::Truncate)).optional(1),
    // What was too small for a double was zero.
    pure("exp", &[Double], Double, |a| exponential(a.get(0)?)),
    pure("power", &[Double, Double], Double, |a| power(a.get(0)?, a.get(1)?)),
    // These went through doubles.
    pure("sqrt", &[Numeric], Numeric, |a| Numeric.assign(square_root(double(a, 0)?)?)),
    pure("power", &[Numeric, Numeric], Numeric, |a| Numeric.assign(power(double(a, 0)?, double(a, 1)?)?)),
    pure("exp", &[Numeric], Numeric, |a| Numeric.assign(exponential(double(a, 0)?)?)),
    pure("ln", &[Numeric], Numeric, |a| Numeric.assign(logarithm(double(a, 0)?, f64::ln)?)),
    pure("log", &[Numeric], Numeric, |a| Numeric.assign(logarithm(double(a, 0)?, f64::log10)?)),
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
    // A relation was its name, and a type its number.
    function("to_regclass", &[Text], Text, Run::Stable(|a, env| {
        let relation = env.catalog().find(&relation_in_text(a.text(0)?))?;
        Ok(relation.map(|own| quoted(&own.name).into_owned()).into())
    })),
    pure("to_regtype", &[Text], Integer, |a| Ok(type_named(a.text(0)?).ok().map(Type::oid).into())),
    // The system's times were UTC's. No call can name this.
    pure("in utc", &[TimestampTz], Timestamp, |a| Ok(a.get::<koda_values::TimestampTz>(0)?.utc().into())),
    // PostgreSQL has none of these.
    function("%", &[Double, Double], Double, Run::Arithmetic(Arithmetic::Remainder)),
    function("%", &[Double, Real], Double, Run::Arithmetic(Arithmetic::Remainder)),
    function("%", &[Real, Double], Double, Run::Arithmetic(Arithmetic::Remainder)),
    function("%", &[Real, Real], Real, Run::Arithmetic(Arithmetic::Remainder)),
    aggregate("min", &[Boolean], Boolean, Fold::Extreme(Less)),
    aggregate("max", &[Boolean], Boolean, Fold::Extreme(Greater)),
    aggregate("min", &[Bytes], Bytes, Fold::Extreme(Less)),
    aggregate("max", &[Bytes], Bytes, Fold::Extreme(Greater)),
];

/// Other names that it had for some of them.
pub const SYNONYMS: [(&str, &str); 4] = [
    ("char_length", "length"),
    ("character_length", "length"),
    ("log10", "log"),
    ("substr", "substring"),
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
        "octet_length" => has(Type::Char(None)),
        _ if function.is_operator() && name.contains('~') => has(Type::Char(None)),
        _ => has(Time) || has(TimestampTz) || has(Interval),
    };
    !is_replaced && !is_new
}

fn double(a: Arguments<'_>, place: usize) -> Result<f64> {
    Ok(koda_values::FromValue::from_value(&Double.assign(a.get(place)?)?)?)
}

fn exponential(x: f64) -> Result<Value> {
    if x.exp() == 0.0 { Ok(0.0.into()) } else { math::exponential(x) }
}

fn power(base: f64, exponent: f64) -> Result<Value> {
    let result = base.powf(exponent);
    if result == 0.0 { Ok(result.into()) } else { math::power(base, exponent) }
}

fn exact(a: Arguments<'_>, place: usize) -> Result<koda_values::Numeric> {
    a.get(place)
}

/// The nearest number with at most 28 places whose digits fit 96 bits, and from halfway the even
/// one. There is none if its whole part does not fit.
pub fn in_28_digits(exact: &koda_values::Numeric) -> Result<Option<koda_values::Numeric>> {
    let fits = |own: &koda_values::Numeric| {
        own.mantissa().is_some_and(|digits| digits.unsigned_abs() < 1 << 96)
    };
    if exact.scale() <= 28 && fits(exact) {
        return Ok(Some(exact.clone()));
    }
    for places in (0..=i32::from(exact.scale().min(28))).rev() {
        let near = exact.round(places, Rounding::Nearest)?;
        let cut = exact.round(places, Rounding::Truncate)?;
        let is_halfway = near.checked_sub(exact)? == exact.checked_sub(&cut)?;
        let is_even = cut.mantissa().is_some_and(|digits| digits % 2 == 0);
        let found = if is_halfway && is_even { cut } else { near };
        if fits(&found) {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// One that was too large then is left as it is.
fn rounded(exact: koda_values::Numeric) -> Result<Value> {
    Ok(in_28_digits(&exact)?.unwrap_or(exact).into())
}

fn to_places(a: Arguments<'_>, rounding: Rounding) -> Result<Value> {
    rounded(exact(a, 0)?.round(a.or(1, 0)?.clamp(-28, 28), rounding)?)
}

/// A field could be in any case, and a backslash stood for itself.
fn to_char(a: Arguments<'_>) -> Result<Value> {
    /// Each comes before any that it starts with.
    const FIELDS: [&str; 21] = [
        "YYYY", "YY", "MM", "DDD", "DD", "HH24", "HH12", "HH", "MI", "SSSSS", "SSSS", "SS", "MS",
        "US", "Q", "MONTH", "MON", "DAY", "DY", "AM", "PM",
    ];
    let mut text = String::new();
    let mut rest = a.text(1)?;
    while let Some(first) = rest.chars().next() {
        let starts =
            |name: &&str| rest.get(..name.len()).is_some_and(|own| own.eq_ignore_ascii_case(name));
        if let Some(name) = FIELDS.into_iter().find(starts) {
            let field = calendar::to_char(&[a.get(0)?, name.into()], &Zone::UTC)?;
            let mut field = if field.is_null() { return Ok(field) } else { field.to_string() };
            match rest.as_bytes() {
                [b'a'..=b'z', ..] => field.make_ascii_lowercase(),
                [_, b'a'..=b'z', ..] if !matches!(name, "AM" | "PM") => {
                    field[1..].make_ascii_lowercase();
                }
                _ => {}
            }
            text += &field;
            rest = &rest[name.len()..];
        } else if let Some(quoted) = rest.strip_prefix('"') {
            let (literal, after) = quoted.split_once('"').unwrap_or((quoted, ""));
            text += literal;
            rest = after;
        } else if first.is_ascii_alphabetic() {
            bail!(FEATURE_NOT_SUPPORTED, "the pattern at \"{rest}\" in to_char is not supported");
        } else {
            text.push(first);
            rest = &rest[first.len_utf8()..];
        }
    }
    Ok(text.into())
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
