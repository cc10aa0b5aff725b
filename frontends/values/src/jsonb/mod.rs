//! JSON. A `json` is its text as it was written, and a `jsonb` its text in a normal form.
//!
//! So both are stored and sent as they are held, and an operator that takes a part of one reads
//! only the levels on the way there. `serde_json` reads and writes the syntax.

mod node;

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

pub use node::{Node, Pairs};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::{Error, ErrorKind, Result};

/// How deep arrays and objects may be within each other.
pub const MAX_DEPTH: usize = 200;

/// A JSON value in a normal form: each object's keys are sorted and unique, and numbers are exact.
/// It is cheap to clone, is read from text with [`parse`](str::parse), and displays as text.
#[derive(Clone, Debug)]
pub struct Jsonb(Arc<(Box<str>, OnceLock<Node>)>);

impl Jsonb {
    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.0.0
    }

    /// The text must be in the normal form, as any part of another's is.
    #[doc(hidden)]
    pub fn from_normal(text: &str) -> Self {
        Self(Arc::new((text.into(), OnceLock::new())))
    }

    /// It fails if the tree is too deep.
    #[doc(hidden)]
    pub fn from_node(node: &Node) -> Result<Self> {
        let mut text = String::new();
        node.write(&mut text, 0)?;
        Ok(Self::from_normal(&text))
    }

    /// Its tree, which is made once. That of damaged text is null.
    #[doc(hidden)]
    pub fn node(&self) -> &Node {
        self.0.1.get_or_init(|| Node::parse(self.as_str()).unwrap_or(Node::Null))
    }

    pub(crate) fn key(&self) -> Vec<u8> {
        let mut key = Vec::new();
        match self.node() {
            // PostgreSQL keeps a lone scalar as an array of one, which is longer than this.
            Node::Array(items) if items.is_empty() => key.push(1),
            node => node.push_key(&mut key),
        }
        key
    }
}

impl FromStr for Jsonb {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_node(&Node::parse(text)?)
    }
}

impl Display for Jsonb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// The top level of a text. The parts of an array or an object are left as they are written.
#[derive(Debug)]
pub enum Level<'a> {
    /// `null`.
    Null,
    /// `true` or `false`.
    Boolean(bool),
    /// A number, as it is written.
    Number(&'a str),
    /// A string, without its quotes and escapes.
    String(Cow<'a, str>),
    /// An array.
    Array(Vec<&'a str>),
    /// An object, whose keys may repeat.
    Object(Vec<(Cow<'a, str>, &'a str)>),
}

fn read<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| {
        Error::new(ErrorKind::InvalidText, format!("invalid input syntax for type json: {cause}"))
    })
}

/// Fails unless the text is JSON. Returns it without the blanks around it.
pub fn check(text: &str) -> Result<&str> {
    read(text).map(RawValue::get)
}

/// Fails past the limit on depth.
pub fn check_depth(depth: usize) -> Result<()> {
    if depth >= MAX_DEPTH {
        let message = format!("JSON can nest at most {MAX_DEPTH} deep");
        return Err(Error::new(ErrorKind::TooDeep, message));
    }
    Ok(())
}

/// Adds a string in its quotes.
pub fn push_string(out: &mut String, text: &str) {
    out.push_str(&serde_json::to_string(text).expect("any string can be written"));
}

fn string(text: &str) -> Result<Cow<'_, str>> {
    let plain = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    if let Some(plain) = plain.filter(|own| !own.contains('\\')) {
        return Ok(plain.into());
    }
    match read::<String>(text)? {
        own if own.contains('\0') => Err(Error::new(
            ErrorKind::Untranslatable,
            "unsupported Unicode escape sequence: \\u0000 cannot be converted to text",
        )),
        own => Ok(own.into()),
    }
}

impl<'a> Level<'a> {
    /// The text must have been [checked](check).
    pub fn of(text: &'a str) -> Result<Self> {
        let text = text.trim_ascii();
        Ok(match text.as_bytes().first() {
            Some(b'n') => Self::Null,
            Some(first @ (b't' | b'f')) => Self::Boolean(*first == b't'),
            Some(b'"') => Self::String(string(text)?),
            Some(b'[') => {
                Self::Array(read::<Vec<&RawValue>>(text)?.into_iter().map(RawValue::get).collect())
            }
            Some(b'{') => {
                let pairs = read::<Members<'_>>(text)?.0.into_iter();
                let pairs = pairs.map(|(key, value)| Ok((string(key.get())?, value.get())));
                Self::Object(pairs.collect::<Result<_>>()?)
            }
            _ => Self::Number(text),
        })
    }
}

/// An object's keys and values as they are written, in that order.
struct Members<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut object: A) -> Result<Self, A::Error> {
        while let Some(pair) = object.next_entry()? {
            self.0.push(pair);
        }
        Ok(self)
    }
}
