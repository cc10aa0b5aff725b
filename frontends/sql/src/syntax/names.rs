//! Identifiers, in and out of SQL text.
//!
//! No identifier has a zero byte, so one joins a schema to a name in it. A *written* name has a
//! schema if the statement gave one. A *full* name is what the catalogue knows a relation by: it has
//! its schema unless that is `public`.

use std::borrow::Cow;
use std::fmt::{self, Display};

use super::keywords::{Class, class_of};
use crate::{Error, Position, Result};

pub const PUBLIC: &str = "public";
const JOINT: char = '\0';

/// An identifier, in lower case unless it was quoted.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub at: Position,
}

/// In the quotes that messages use.
impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", dotted(&self.text))
    }
}

/// A name, and its schema if that was written.
#[derive(Clone, Debug)]
pub struct Path {
    pub schema: Option<Name>,
    pub name: Name,
}

impl Path {
    pub(super) fn of(mut parts: Vec<Name>) -> Result<Self> {
        let name = parts.pop().expect("a name has a part");
        match &parts[..] {
            [database, _, ..] => Err(Error::unsupported("naming a database").at(database.at)),
            _ => Ok(Self { schema: parts.pop(), name }),
        }
    }

    pub fn at(&self) -> Position {
        self.schema.as_ref().unwrap_or(&self.name).at
    }

    pub fn written(&self) -> Name {
        let name = &self.name.text;
        let text = self.schema.as_ref().map(|schema| with_schema(&schema.text, name));
        Name { text: text.unwrap_or_else(|| name.clone()), at: self.at() }
    }

    /// The name alone. Any schema must be this one.
    pub fn within(&self, schema: &str) -> Result<Name> {
        match &self.schema {
            Some(given) if given.text != schema => {
                Err(error!(INVALID_SCHEMA_NAME, "schema {given} does not exist").at(given.at))
            }
            _ => Ok(Name { text: self.name.text.clone(), at: self.at() }),
        }
    }
}

/// A name as it must be written in SQL.
pub fn quoted(name: &str) -> Cow<'_, str> {
    let is_plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        && class_of(name) == Class::Unreserved;
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")).into() }
}

pub fn name_list<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    Vec::from_iter(names.into_iter().map(quoted)).join(", ")
}

/// The written name that has this schema.
pub fn with_schema(schema: &str, name: &str) -> String {
    format!("{schema}{JOINT}{name}")
}

pub fn full_name(schema: &str, name: &str) -> String {
    if schema == PUBLIC { name.into() } else { with_schema(schema, name) }
}

/// What the catalogue knows a schema itself by.
pub fn schema_key(schema: &str) -> String {
    with_schema(schema, "")
}

pub fn split_written(written: &str) -> (Option<&str>, &str) {
    written.split_once(JOINT).map_or((None, written), |(schema, name)| (Some(schema), name))
}

/// The full name that a written one means, if `public` is the whole search path.
pub fn as_full(written: &str) -> &str {
    match split_written(written) {
        (Some(PUBLIC), name) => name,
        _ => written,
    }
}

/// The written name that means a full one under any search path.
pub fn as_written(full: &str) -> String {
    with_schema(schema_of(full), bare(full))
}

pub fn schema_of(full: &str) -> &str {
    split_written(full).0.unwrap_or(PUBLIC)
}

/// Without its schema.
pub fn bare(full: &str) -> &str {
    split_written(full).1
}

/// A full name as SQL has it, with its schema.
pub fn qualified(full: &str) -> String {
    format!("{}.{}", quoted(schema_of(full)), quoted(bare(full)))
}

/// The same, but without the schema `public`.
pub fn spelled(full: &str) -> String {
    if schema_of(full) == PUBLIC { quoted(full).into() } else { qualified(full) }
}

/// A name for people to read.
pub fn dotted(name: &str) -> String {
    name.replace(JOINT, ".")
}

/// The parts of a string that `mark` parts outside quotes, each read as an identifier.
pub fn names_in_text(text: &str, mark: char) -> impl Iterator<Item = Cow<'_, str>> {
    let mut is_quoted = false;
    let parts = text.split(move |own| {
        is_quoted ^= own == '"';
        own == mark && !is_quoted
    });
    parts.map(str::trim_ascii).map(|part| {
        match part.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(inner) => inner.replace("\"\"", "\"").into(),
            None if !part.bytes().any(|byte| byte.is_ascii_uppercase()) => part.into(),
            None => part.to_ascii_lowercase().into(),
        }
    })
}

/// The written name in a string, such as the argument of `nextval`.
pub fn written_in_text(text: &str) -> Cow<'_, str> {
    let joined = names_in_text(text, '.').reduce(|schema, name| with_schema(&schema, &name).into());
    joined.unwrap_or_default()
}

/// The same as a full name, if `public` is the whole search path.
pub fn relation_in_text(text: &str) -> Cow<'_, str> {
    as_full(&written_in_text(text)).to_owned().into()
}
