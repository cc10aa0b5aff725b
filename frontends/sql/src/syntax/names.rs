//! Identifiers, in and out of SQL text.

use std::borrow::Cow;
use std::fmt::{self, Display};

use super::keywords::{Class, class_of};
use crate::{Error, Position, Result};

/// An identifier, in lower case unless it was quoted.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub at: Position,
}

/// In the quotes that messages use.
impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.text)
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

/// The relation that a string names, as the argument of `nextval` does.
pub fn relation_in_text(text: &str) -> Cow<'_, str> {
    let text = text.trim_ascii();
    let is_public = |schema: &str| schema.eq_ignore_ascii_case("public") || schema == "\"public\"";
    let text = text.split_once('.').filter(|(schema, _)| is_public(schema)).map_or(text, |s| s.1);
    match text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) => inner.replace("\"\"", "\"").into(),
        None => text.to_ascii_lowercase().into(),
    }
}
