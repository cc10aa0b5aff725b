//! The keys of typed tables, as arguments.

use std::ffi::OsStr;

use koda_typed::dumping::Described;
use serde_json::Value;

use crate::failure::{Failure, Result};
use crate::text::quoted;

/// The key that the argument called `name` stands for.
pub fn whole(table: &Described, name: &str, argument: &OsStr) -> Result<Vec<u8>> {
    parse(table, name, argument, table.key_parts()).map(|[key, _]| key)
}

/// The start of the keys that have the argument's first parts, and what lies just past them.
pub fn prefix(table: &Described, name: &str, argument: &OsStr) -> Result<[Vec<u8>; 2]> {
    parse(table, name, argument, 1)
}

fn parse(table: &Described, name: &str, argument: &OsStr, least: usize) -> Result<[Vec<u8>; 2]> {
    let parts = argument.to_str().map(|text| parts(text, table.key_parts() > 1));
    let key = parts.filter(|parts| parts.len() >= least).and_then(|parts| table.parse_key(&parts));
    key.ok_or_else(|| {
        Failure::Usage(format!(
            "{name} must be a {}, written as `koda scan` shows it, not {}",
            table.key_type(),
            quoted(argument.as_encoded_bytes())
        ))
    })
}

/// It is JSON, but a part that stands alone needs no quotes.
fn parts(text: &str, is_tuple: bool) -> Vec<String> {
    let unquoted = |part: Value| part.as_str().map_or_else(|| part.to_string(), str::to_owned);
    match serde_json::from_str(text) {
        Ok(Value::Array(parts)) if is_tuple => parts.into_iter().map(unquoted).collect(),
        Ok(Value::String(part)) => vec![part],
        _ => vec![text.to_owned()],
    }
}
