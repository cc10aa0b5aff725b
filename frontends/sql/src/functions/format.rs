//! `format`, and the functions that quote a value.

use koda_values::{FromValue, Numeric, Value};

use super::text::check_length;
use super::{Arguments, Function, Run, function, lenient, pure};
use crate::Type::{self, Text, Unknown};
use crate::syntax::quoted;
use crate::{Error, Result};

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    pure("pg_size_pretty", &[Type::BigInt], Text, pretty_size),
    pure("pg_size_pretty", &[Type::Numeric], Text, pretty_size),
    lenient("num_nulls", &[Unknown], Type::Integer, |a| count(a, true)).variadic(),
    lenient("num_nonnulls", &[Unknown], Type::Integer, |a| count(a, false)).variadic(),
    function("format", &[Text, Unknown], Text, Run::WithNulls(format)).variadic().optional(1),
    pure("quote_literal", &[Text], Text, quote),
    function("quote_literal", &[Unknown], Text, Run::Showing(quote)),
    lenient("quote_nullable", &[Text], Text, quote),
    function("quote_nullable", &[Unknown], Text, Run::WithNulls(quote)),
];

fn literal(text: Option<&str>) -> String {
    let Some(text) = text else { return "NULL".into() };
    let prefix = if text.contains('\\') { "E" } else { "" };
    format!("{prefix}'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

fn quote(a: Arguments<'_>) -> Result<Value> {
    let text = [Text.cast_in(a.get(0)?, a.locale)?];
    Ok(literal(Arguments { values: &text, ..a }.get(0)?).into())
}

/// The number that a text starts with, if it does, and the rest.
fn number(text: &str) -> (Option<usize>, &str) {
    let rest = text.trim_start_matches(|own: char| own.is_ascii_digit());
    let digits = &text[..text.len() - rest.len()];
    ((!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX)), rest)
}

fn format(a: Arguments<'_>) -> Result<Value> {
    let Some(mut rest) = a.get::<Option<&str>>(0)? else { return Ok(Value::Null) };
    let mut out = String::new();
    let mut place = 0usize;
    while let Some((before, after)) = rest.split_once('%') {
        out += before;
        if let Some(after) = after.strip_prefix('%') {
            out.push('%');
            rest = after;
            continue;
        }
        (place, rest) = match number(after) {
            (Some(given), after) if after.starts_with('$') => (given, &after[1..]),
            _ => (place + 1, after),
        };
        let is_left = rest.starts_with('-');
        let (width, after) = number(rest.trim_start_matches('-'));
        if after.starts_with('*') {
            return Err(Error::unsupported("a width from an argument of format()"));
        }
        let Some(value) = a.values.get(place).filter(|_| place > 0) else {
            bail!(INVALID_PARAMETER_VALUE, "too few arguments for format()")
        };
        let text = (!value.is_null()).then(|| value.display_in(a.locale).to_string());
        let text = match (after.chars().next(), text) {
            (Some('s'), text) => text.unwrap_or_default(),
            (Some('L'), text) => literal(text.as_deref()),
            (Some('I'), Some(text)) => quoted(&text).into(),
            (Some('I'), None) => {
                bail!(NULL_NOT_ALLOWED, "null values cannot be formatted as an SQL identifier")
            }
            _ => bail!(INVALID_PARAMETER_VALUE, "unrecognized format() type specifier"),
        };
        let blanks = width.unwrap_or(0).saturating_sub(text.chars().count());
        check_length(blanks.saturating_add(out.len() + text.len()))?;
        let blanks = " ".repeat(blanks);
        out.extend(if is_left { [text, blanks] } else { [blanks, text] });
        rest = &after[1..];
    }
    Ok((out + rest).into())
}

fn count(a: Arguments<'_>, nulls: bool) -> Result<Value> {
    Ok((a.values.iter().filter(|value| value.is_null() == nulls).count() as i64).into())
}

/// In the first unit that leaves it under 10,240.
fn pretty_size(a: Arguments<'_>) -> Result<Value> {
    let mut size = Numeric::from_value(&Type::Numeric.assign(a.get(0)?)?)?;
    if size.abs() < Numeric::from(10_240i64) {
        return Ok(format!("{size} bytes").into());
    }
    // It is kept in halves of the unit, which are rounded away from zero at the end.
    size = size.div_trunc(Numeric::from(512i64))?;
    let mut units = &["kB", "MB", "GB", "TB", "PB"][..];
    while units.len() > 1 && size.abs() >= Numeric::from(20_479i64) {
        (size, units) = (size.div_trunc(Numeric::from(1024i64))?, &units[1..]);
    }
    let whole = size.checked_add(size.signum())?.div_trunc(Numeric::from(2i64))?;
    Ok(format!("{whole} {}", units[0]).into())
}
