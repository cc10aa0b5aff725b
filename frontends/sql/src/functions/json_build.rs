//! Making JSON from SQL's values. A `jsonb` is made as a `json` is, and then read.

use koda_values::json::push_string;
use koda_values::{Locale, Value};

use super::generic::{ARRAY, ELEMENT};
use super::text::check_length;
use super::{Arguments, Function, Run, function, pure};
use crate::Result;
use crate::Type::{self, Json, Jsonb, Text, Unknown};

const TEXTS: Type = Type::TEXTS;

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    function("to_json", &[Unknown], Json, Run::Showing(one)),
    function("to_jsonb", &[Unknown], Jsonb, Run::Showing(|a| Jsonb.assign(one(a)?))),
    function("array_to_json", &[ARRAY], Json, Run::Showing(one)),
    function("json_build_array", &[Unknown], Json, Run::WithNulls(array)).variadic().optional(1),
    function("jsonb_build_array", &[Unknown], Jsonb, Run::WithNulls(|a| Jsonb.assign(array(a)?)))
        .variadic().optional(1),
    function("json_build_object", &[Unknown], Json, Run::WithNulls(object)).variadic().optional(1),
    function("jsonb_build_object", &[Unknown], Jsonb, Run::WithNulls(|a| Jsonb.assign(object(a)?)))
        .variadic().optional(1),
    pure("json_object", &[TEXTS, TEXTS], Json, of_texts).optional(1),
    pure("jsonb_object", &[TEXTS, TEXTS], Jsonb, |a| Jsonb.assign(of_texts(a)?)).optional(1),
];

/// A row, from the names and the values of its fields by turns.
pub static ROW: Function =
    function("row_to_json", &[], Json, Run::WithNulls(|a| pairs(a, ["{", ":", ",", "}"])));
/// What an aggregate keeps of a value, which may be null.
pub static PIECE: Function = function("to_json", &[ELEMENT], Json, Run::WithNulls(one));
/// The same of a key.
pub static KEY: Function = function(
    "json_key",
    &[ELEMENT],
    Text,
    Run::WithNulls(|a| {
        let mut out = String::new();
        push_key(&mut out, &a.values[0], a.locale).map(|()| out.into())
    }),
);

fn json(text: String) -> Value {
    Value::Json(text.into())
}

fn one(a: Arguments<'_>) -> Result<Value> {
    let mut out = String::new();
    push(&mut out, &a.values[0], a.locale).map(|()| json(out))
}

fn array(a: Arguments<'_>) -> Result<Value> {
    let mut out = String::new();
    push_all(&mut out, a.values, ", ", a.locale).map(|()| json(out))
}

fn object(a: Arguments<'_>) -> Result<Value> {
    pairs(a, ["{", " : ", ", ", "}"])
}

fn pairs(a: Arguments<'_>, [open, colon, comma, close]: [&str; 4]) -> Result<Value> {
    let (pairs, []) = a.values.as_chunks::<2>() else {
        bail!(INVALID_PARAMETER_VALUE, "argument list must have even number of elements")
    };
    let mut out = String::from(open);
    for (place, [key, value]) in pairs.iter().enumerate() {
        out.push_str(if place == 0 { "" } else { comma });
        push_key(&mut out, key, a.locale)?;
        out.push_str(colon);
        push(&mut out, value, a.locale)?;
    }
    Ok(json(out + close))
}

/// From keys and values by turns, or from an array of each.
fn of_texts(a: Arguments<'_>) -> Result<Value> {
    let mut values = a.items(0)?.to_vec();
    if a.values.len() == 2 {
        if a.items(1)?.len() != values.len() {
            bail!(ARRAY_SUBSCRIPT_ERROR, "mismatched array dimensions");
        }
        values = values.into_iter().zip(a.items(1)?).flat_map(|(a, b)| [a, b.clone()]).collect();
    }
    object(Arguments { values: &values, ..a })
}

fn push_key(out: &mut String, key: &Value, locale: &Locale) -> Result<()> {
    match key {
        Value::Null => bail!(NULL_NOT_ALLOWED, "null value not allowed for object key"),
        Value::Array(_) | Value::Json(_) | Value::Jsonb(_) => {
            bail!(
                INVALID_PARAMETER_VALUE,
                "key value must be scalar, not array, composite, or json"
            )
        }
        _ => push_string(out, &scalar(key, locale)),
    }
    Ok(())
}

fn push_all(out: &mut String, items: &[Value], comma: &str, locale: &Locale) -> Result<()> {
    out.push('[');
    for (place, item) in items.iter().enumerate() {
        out.push_str(if place == 0 { "" } else { comma });
        push(out, item, locale)?;
    }
    out.push(']');
    Ok(())
}

fn push(out: &mut String, value: &Value, locale: &Locale) -> Result<()> {
    match value {
        Value::Null => out.push_str("null"),
        Value::Json(text) => out.push_str(text),
        Value::Jsonb(json) => out.push_str(json.as_str()),
        Value::Array(array) => push_all(out, array.items(), ",", locale)?,
        _ => {
            let text = scalar(value, locale);
            // NaN and the infinities are strings.
            let is_number =
                value.ty().is_number() && text.ends_with(|own: char| own.is_ascii_digit());
            match is_number || matches!(value, Value::Boolean(_)) {
                true => out.push_str(&text),
                false => push_string(out, &text),
            }
        }
    }
    check_length(out.len())
}

/// Times are written as ISO 8601 has them.
fn scalar(value: &Value, locale: &Locale) -> String {
    let text = value.display_in(locale).to_string();
    match value {
        Value::Boolean(truth) => truth.to_string(),
        Value::Timestamp(_) => text.replacen(' ', "T", 1),
        Value::TimestampTz(instant) if instant.is_finite() => {
            let has_minutes = text.rsplit(['+', '-']).next().is_some_and(|own| own.contains(':'));
            text.replacen(' ', "T", 1) + if has_minutes { "" } else { ":00" }
        }
        _ => text,
    }
}
