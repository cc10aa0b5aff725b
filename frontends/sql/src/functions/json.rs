//! Functions and operators that read JSON.

use koda_values::json::{Level, Node, check_depth, push_string};
use koda_values::{FromValue, Value};

use super::text::check_length;
use super::{Arguments, Function, pure};
use crate::Result;
use crate::Type::{self, Boolean, Integer, Json, Jsonb, Text};

const TEXTS: Type = Type::TEXTS;

/// Both types are held as text, so these serve both.
macro_rules! for_both {
    ($($ty:ident $prefix:literal),*; $($others:expr,)*) => {&[
        $(
            pure("->", &[$ty, Text], $ty, |a| part(a, &a.values[1..], false)),
            pure("->", &[$ty, Integer], $ty, |a| part(a, &a.values[1..], false)),
            pure("->>", &[$ty, Text], Text, |a| text(a, &a.values[1..], false)),
            pure("->>", &[$ty, Integer], Text, |a| text(a, &a.values[1..], false)),
            pure("#>", &[$ty, TEXTS], $ty, |a| part(a, a.items(1)?, true)),
            pure("#>>", &[$ty, TEXTS], Text, |a| text(a, a.items(1)?, true)),
            pure(concat!($prefix, "_extract_path"), &[$ty, Text], $ty, |a| {
                part(a, &a.values[1..], true)
            }).variadic(),
            pure(concat!($prefix, "_extract_path_text"), &[$ty, Text], Text, |a| {
                text(a, &a.values[1..], true)
            }).variadic(),
            // These two serve `json_to_record`.
            pure(concat!($prefix, " itself"), &[$ty], $ty, |a| a.get(0)),
            pure(concat!($prefix, " object"), &[$ty], $ty, |a| match kind(a)? == Value::from("object") {
                true => a.get(0),
                false => bail!(INVALID_PARAMETER_VALUE, "only a JSON object can become a record"),
            }),
            pure(concat!($prefix, "_typeof"), &[$ty], Text, kind),
            pure(concat!($prefix, "_array_length"), &[$ty], Integer, length),
            pure(concat!($prefix, "_strip_nulls"), &[$ty], $ty, strip_nulls),
        )*
        $($others,)*
    ]};
}

pub static FUNCTIONS: &[Function] = for_both![
    Json "json", Jsonb "jsonb";
    pure("@>", &[Jsonb, Jsonb], Boolean, |a| Ok(contains(a.node(0)?, a.node(1)?).into())),
    pure("<@", &[Jsonb, Jsonb], Boolean, |a| Ok(contains(a.node(1)?, a.node(0)?).into())),
    pure("?", &[Jsonb, Text], Boolean, |a| has_keys(a, &a.values[1..], false)),
    pure("?|", &[Jsonb, TEXTS], Boolean, |a| has_keys(a, a.items(1)?, false)),
    pure("?&", &[Jsonb, TEXTS], Boolean, |a| has_keys(a, a.items(1)?, true)),
    pure("jsonb_exists", &[Jsonb, Text], Boolean, |a| has_keys(a, &a.values[1..], false)),
    pure("jsonb_exists_any", &[Jsonb, TEXTS], Boolean, |a| has_keys(a, a.items(1)?, false)),
    pure("jsonb_exists_all", &[Jsonb, TEXTS], Boolean, |a| has_keys(a, a.items(1)?, true)),
    pure("jsonb_pretty", &[Jsonb], Text, |a| {
        let mut out = String::new();
        write_pretty(a.text(0)?, 0, &mut out).map(|()| out.into())
    }),
];

impl<'a> Arguments<'a> {
    pub(super) fn node(self, place: usize) -> Result<&'a Node> {
        Ok(self.get::<&koda_values::Jsonb>(place)?.node())
    }
}

/// A part of a JSON value, as a value of the same type.
pub(super) fn like(whole: &Value, part: &str) -> Value {
    match whole {
        Value::Jsonb(_) => koda_values::Jsonb::from_normal(part).into(),
        _ => Value::Json(part.into()),
    }
}

/// A string loses its quotes, and JSON's null becomes SQL's.
pub(super) fn as_text(json: &str) -> Result<Value> {
    if json.starts_with(['[', '{']) {
        return Ok(json.into());
    }
    Ok(match Level::of(json)? {
        Level::Null => Value::Null,
        Level::String(text) => (&*text).into(),
        _ => json.into(),
    })
}

/// A step of a path, as a place in an array.
pub(super) fn subscript(step: &str) -> Option<i64> {
    step.trim_ascii_start().parse::<i32>().ok().map(i64::from)
}

/// A negative subscript counts from the end.
pub(super) fn place(subscript: i64, length: usize) -> Option<usize> {
    let place = if subscript < 0 { subscript + length as i64 } else { subscript };
    usize::try_from(place).ok().filter(|place| *place < length)
}

/// What these steps lead to. In a path a string may also be a place in an array.
fn find<'a>(a: Arguments<'a>, steps: &[Value], is_path: bool) -> Result<Option<&'a str>> {
    let mut json = a.text(0)?.trim_ascii();
    for step in steps {
        let at = |items: &[&'a str], subscript| Some(items[place(subscript, items.len())?]);
        let found = match (Level::of(json)?, step) {
            (Level::Object(pairs), Value::Text(key)) => {
                pairs.iter().rfind(|(own, _)| **own == **key).map(|(_, value)| *value)
            }
            (Level::Array(items), Value::Integer(subscript)) => at(&items, *subscript),
            (Level::Array(items), Value::Text(step)) if is_path => {
                subscript(step).and_then(|subscript| at(&items, subscript))
            }
            (Level::Array(_) | Level::Object(_), _) => None,
            // PostgreSQL keeps a lone scalar as an array of one.
            (_, Value::Integer(-1 | 0)) if matches!(a.values[0], Value::Jsonb(_)) => Some(json),
            _ => None,
        };
        let Some(found) = found else { return Ok(None) };
        json = found;
    }
    Ok(Some(json))
}

fn part(a: Arguments<'_>, steps: &[Value], is_path: bool) -> Result<Value> {
    Ok(find(a, steps, is_path)?.map(|part| like(&a.values[0], part)).into())
}

fn text(a: Arguments<'_>, steps: &[Value], is_path: bool) -> Result<Value> {
    find(a, steps, is_path)?.map_or(Ok(Value::Null), as_text)
}

fn kind(a: Arguments<'_>) -> Result<Value> {
    let kind = match a.text(0)?.trim_ascii_start().bytes().next() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    };
    Ok(kind.into())
}

fn length(a: Arguments<'_>) -> Result<Value> {
    match Level::of(a.text(0)?)? {
        Level::Array(items) => Ok((items.len() as i64).into()),
        Level::Object(_) => {
            bail!(INVALID_PARAMETER_VALUE, "cannot get array length of a non-array")
        }
        _ => bail!(INVALID_PARAMETER_VALUE, "cannot get array length of a scalar"),
    }
}

/// Only at the top does an array contain a lone scalar.
fn contains(outer: &Node, inner: &Node) -> bool {
    fn within(outer: &Node, inner: &Node) -> bool {
        match (outer, inner) {
            (Node::Object(all), Node::Object(some)) => some
                .all()
                .iter()
                .all(|(key, value)| all.get(key).is_some_and(|own| within(own, value))),
            (Node::Array(all), Node::Array(some)) => {
                some.iter().all(|item| all.iter().any(|own| within(own, item)))
            }
            _ => outer == inner,
        }
    }
    match (outer, inner) {
        (_, Node::Array(_) | Node::Object(_)) => within(outer, inner),
        (Node::Array(all), scalar) => all.contains(scalar),
        _ => outer == inner,
    }
}

/// The strings of an array count as keys, and so does a lone one.
fn has_keys(a: Arguments<'_>, keys: &[Value], needs_all: bool) -> Result<Value> {
    let node = a.node(0)?;
    let has = |key: &str| {
        let is_key = |own: &Node| matches!(own, Node::String(own) if own == key);
        match node {
            Node::Object(pairs) => pairs.get(key).is_some(),
            Node::Array(items) => items.iter().any(is_key),
            scalar => is_key(scalar),
        }
    };
    let mut keys = keys.iter().filter_map(|key| <&str>::from_value(key).ok());
    Ok(if needs_all { keys.all(has) } else { keys.any(has) }.into())
}

fn strip_nulls(a: Arguments<'_>) -> Result<Value> {
    let mut out = String::new();
    write_without_nulls(a.text(0)?.trim_ascii(), 0, &mut out)?;
    Type::from(a.values[0].ty()).parse(&out)
}

fn write_without_nulls(json: &str, depth: usize, out: &mut String) -> Result<()> {
    match Level::of(json)? {
        Level::Array(items) => {
            check_depth(depth)?;
            out.push('[');
            for (place, item) in items.into_iter().enumerate() {
                out.extend((place > 0).then_some(','));
                write_without_nulls(item, depth + 1, out)?;
            }
            out.push(']');
        }
        Level::Object(pairs) => {
            check_depth(depth)?;
            out.push('{');
            for (place, (key, value)) in pairs.iter().filter(|own| own.1 != "null").enumerate() {
                out.extend((place > 0).then_some(','));
                push_string(out, key);
                out.push(':');
                write_without_nulls(value, depth + 1, out)?;
            }
            out.push('}');
        }
        Level::String(text) => push_string(out, &text),
        _ => out.push_str(json),
    }
    Ok(())
}

fn write_pretty(json: &str, depth: usize, out: &mut String) -> Result<()> {
    let (brackets, parts) = match Level::of(json)? {
        Level::Array(items) => {
            (['[', ']'], Vec::from_iter(items.into_iter().map(|own| (None, own))))
        }
        Level::Object(pairs) => {
            (['{', '}'], pairs.into_iter().map(|(key, value)| (Some(key), value)).collect())
        }
        _ => {
            out.push_str(json);
            return check_length(out.len());
        }
    };
    check_depth(depth)?;
    let new_line = |depth| format!("\n{}", "    ".repeat(depth));
    out.push(brackets[0]);
    for (place, (key, value)) in parts.into_iter().enumerate() {
        out.extend((place > 0).then_some(','));
        out.push_str(&new_line(depth + 1));
        if let Some(key) = key {
            push_string(out, &key);
            out.push_str(": ");
        }
        write_pretty(value, depth + 1, out)?;
    }
    out.push_str(&new_line(depth));
    out.push(brackets[1]);
    check_length(out.len())
}
