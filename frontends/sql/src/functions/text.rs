//! Functions of strings and bytes. Lengths and places count characters, from 1.

use koda_values::Value;

use super::{Arguments, Function, Run, function, pure};
use crate::Type::{self, Boolean, Bytes, Integer, Text, Unknown};
use crate::limits::STRING_BYTES;
use crate::{Result, strings};

pub static FUNCTIONS: &[Function] = &[
    pure("||", &[Text, Text], Text, |a| join(a, "")),
    function("||", &[Text, Unknown], Text, Run::Showing(join_as_text)),
    function("||", &[Unknown, Text], Text, Run::Showing(join_as_text)),
    pure("||", &[Bytes, Bytes], Bytes, |a| {
        let parts: [&[u8]; 2] = [a.get(0)?, a.get(1)?];
        check_length(parts[0].len() + parts[1].len()).map(|()| parts.concat().into())
    }),
    function("concat", &[Unknown], Text, Run::WithNulls(|a| join(a, ""))).variadic(),
    function("concat_ws", &[Text, Unknown], Text, Run::WithNulls(join_with_separator)).variadic(),
    pure("length", &[Text], Integer, |a| Ok(characters(a.text(0)?).into())),
    pure("char_length", &[Text], Integer, |a| Ok(characters(a.text(0)?).into())),
    pure("length", &[Bytes], Integer, |a| Ok((a.get::<&[u8]>(0)?.len() as i64).into())),
    pure("octet_length", &[Text], Integer, |a| Ok((a.text(0)?.len() as i64).into())),
    pure("octet_length", &[Type::Char(None)], Integer, |a| Ok((a.text(0)?.len() as i64).into())),
    pure("octet_length", &[Bytes], Integer, |a| Ok((a.get::<&[u8]>(0)?.len() as i64).into())),
    pure("lower", &[Text], Text, |a| Ok(strings::lower(a.text(0)?, a.letters).into())),
    pure("upper", &[Text], Text, |a| Ok(strings::upper(a.text(0)?, a.letters).into())),
    pure("initcap", &[Text], Text, |a| Ok(strings::initcap(a.text(0)?, a.letters).into())),
    pure("substring", &[Text, Integer, Integer], Text, substring).optional(1),
    pure("substr", &[Text, Integer, Integer], Text, substring).optional(1),
    pure("overlay", &[Text, Text, Integer, Integer], Text, overlay).optional(1),
    pure("left", &[Text, Integer], Text, |a| {
        let text: &str = a.text(0)?;
        let count: i64 = a.get(1)?;
        Ok(cut(text, 0, if count < 0 { characters(text) + count } else { count }).into())
    }),
    pure("right", &[Text, Integer], Text, |a| {
        let text: &str = a.text(0)?;
        let count: i64 = a.get(1)?;
        Ok(cut(text, if count < 0 { -count } else { characters(text) - count }, i64::MAX).into())
    }),
    pure("position", &[Text, Text], Integer, |a| {
        let text = a.text(0)?;
        Ok(text.find(a.text(1)?).map_or(0, |offset| characters(&text[..offset]) + 1).into())
    }),
    pure("starts_with", &[Text, Text], Boolean, |a| Ok(a.text(0)?.starts_with(a.text(1)?).into())),
    pure("btrim", &[Text, Text], Text, |a| trim(a, true, true)).optional(1),
    pure("ltrim", &[Text, Text], Text, |a| trim(a, true, false)).optional(1),
    pure("rtrim", &[Text, Text], Text, |a| trim(a, false, true)).optional(1),
    pure("lpad", &[Text, Integer, Text], Text, |a| pad(a).map(|(text, fill)| (fill + text).into()))
        .optional(1),
    pure("rpad", &[Text, Integer, Text], Text, |a| {
        pad(a).map(|(text, fill)| [text, &fill].concat().into())
    })
    .optional(1),
    pure("replace", &[Text, Text, Text], Text, |a| match (a.text(0)?, a.text(1)?, a.text(2)?) {
        (_, "", _) => a.get(0),
        (text, old, new) => check_length(text.matches(old).count() * new.len())
            .map(|()| text.replace(old, new).into()),
    }),
    pure("translate", &[Text, Text, Text], Text, |a| {
        let old = a.text(1)?;
        let new = a.text(2)?;
        let change =
            |c| old.chars().position(|own| own == c).map_or(Some(c), |n| new.chars().nth(n));
        Ok(a.text(0)?.chars().filter_map(change).collect::<String>().into())
    }),
    pure("repeat", &[Text, Integer], Text, |a| {
        let text = a.text(0)?;
        let count = a.get::<i64>(1)?.max(0) as usize;
        check_length(text.len().saturating_mul(count)).map(|()| text.repeat(count).into())
    }),
    pure("reverse", &[Text], Text, |a| Ok(a.text(0)?.chars().rev().collect::<String>().into())),
    pure("split_part", &[Text, Text, Integer], Text, split_part),
    pure("ascii", &[Text], Integer, |a| Ok(a.text(0)?.chars().next().map_or(0, u32::from).into())),
    pure("chr", &[Integer], Text, |a| {
        let code: i32 = a.get(0)?;
        if code < 0 {
            bail!(INVALID_PARAMETER_VALUE, "character number must be positive");
        }
        let character = char::from_u32(code.cast_unsigned()).filter(|_| code > 0);
        let character =
            character.ok_or_else(|| error!(PROGRAM_LIMIT_EXCEEDED, "{code} is no character"))?;
        Ok(character.to_string().into())
    }),
];

pub(super) fn check_length(bytes: usize) -> Result<()> {
    match bytes <= STRING_BYTES {
        true => Ok(()),
        false => bail!(PROGRAM_LIMIT_EXCEEDED, "a string can have at most {STRING_BYTES} bytes"),
    }
}

fn characters(text: &str) -> i64 {
    text.chars().count() as i64
}

/// The characters from `start` up to `end`, counted from 0, as far as there are any.
fn cut(text: &str, start: i64, end: i64) -> &str {
    let offset = |place: i64| {
        text.char_indices().nth(place.max(0) as usize).map_or(text.len(), |(at, _)| at)
    };
    &text[offset(start)..offset(end.max(start))]
}

/// The values that are not null.
pub(super) fn join(a: Arguments<'_>, separator: &str) -> Result<Value> {
    let mut joined = String::new();
    for (place, value) in a.values.iter().filter(|value| !value.is_null()).enumerate() {
        check_length(joined.len() + value.size_bytes())?;
        joined.push_str(if place == 0 { "" } else { separator });
        match value {
            Value::Text(text) => joined.push_str(text),
            other => joined.push_str(&other.display_in(a.locale).to_string()),
        }
    }
    Ok(joined.into())
}

fn join_with_separator(a: Arguments<'_>) -> Result<Value> {
    let rest = Arguments { values: &a.values[1..], ..a };
    a.get::<Option<&str>>(0)?.map_or(Ok(Value::Null), |separator| join(rest, separator))
}

/// A cast to text differs from how a value is shown: it spells a boolean out.
fn join_as_text(a: Arguments<'_>) -> Result<Value> {
    let text = |place| Text.cast_in(a.get(place)?, a.locale);
    join(Arguments { values: &[text(0)?, text(1)?], ..a }, "")
}

fn overlay(a: Arguments<'_>) -> Result<Value> {
    let text = a.text(0)?;
    let new = a.text(1)?;
    let start: i64 = a.get(2)?;
    let end = start + a.or(3, characters(new))?;
    if start <= 0 {
        bail!(SUBSTRING_ERROR, "negative substring length not allowed");
    }
    Integer.assign(end.into())?;
    let parts = [cut(text, 0, start - 1), new, cut(text, end - 1, i64::MAX)];
    check_length(2 * text.len() + new.len()).map(|()| parts.concat().into())
}

fn substring(a: Arguments<'_>) -> Result<Value> {
    let start: i64 = a.get(1)?;
    let count: i64 = a.or(2, i64::MAX / 2)?;
    if count < 0 {
        bail!(SUBSTRING_ERROR, "negative substring length not allowed");
    }
    Ok(cut(a.text(0)?, start - 1, start - 1 + count).into())
}

fn trim(a: Arguments<'_>, start: bool, end: bool) -> Result<Value> {
    let text = a.text(0)?;
    let unwanted = a.or(1, " ")?;
    let text = text.trim_start_matches(|c| start && unwanted.contains(c));
    Ok(text.trim_end_matches(|c| end && unwanted.contains(c)).into())
}

/// As much of the text as fits, and what fills the rest.
fn pad(a: Arguments<'_>) -> Result<(&str, String)> {
    let text: &str = a.text(0)?;
    let length: i64 = a.get(1)?;
    let fill: &str = a.or(2, " ")?;
    let missing = (length - characters(text)).max(0) as usize;
    check_length(missing.saturating_mul(4))?;
    Ok((cut(text, 0, length), fill.chars().cycle().take(missing).collect()))
}

fn split_part(a: Arguments<'_>) -> Result<Value> {
    let text: &str = a.text(0)?;
    let separator: &str = a.text(1)?;
    let place: i64 = a.get(2)?;
    let part = match place.unsigned_abs().checked_sub(1) {
        None => bail!(INVALID_PARAMETER_VALUE, "field position must not be zero"),
        Some(skipped) if separator.is_empty() => (skipped == 0).then_some(text),
        Some(skipped) if place < 0 => text.rsplit(separator).nth(skipped as usize),
        Some(skipped) => text.split(separator).nth(skipped as usize),
    };
    Ok(part.unwrap_or_default().into())
}
