//! A `jsonb` as a tree.

use std::fmt::Write;

use super::{Level, check, check_depth, push_string};
use crate::key::{push_bytes, push_integer, push_numeric};
use crate::{Error, ErrorKind, Numeric, Result};

/// An exponent makes a number's text grow by up to 131,072 digits, so the whole has a limit.
const MAX_BYTES: usize = 256 << 20;

/// A JSON value.
#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    /// `null`.
    Null,
    /// `true` or `false`.
    Boolean(bool),
    /// A finite number.
    Number(Numeric),
    /// A string.
    String(String),
    /// An array.
    Array(Vec<Node>),
    /// An object.
    Object(Pairs),
}

/// An object's members, with shorter keys first, and those of one length in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pairs(Vec<(String, Node)>);

impl Pairs {
    fn place(&self, key: &str) -> Result<usize, usize> {
        self.0.binary_search_by(|(own, _)| (own.len(), &**own).cmp(&(key.len(), key)))
    }

    /// All of them.
    pub fn all(&self) -> &[(String, Node)] {
        &self.0
    }

    /// The value of a key.
    pub fn get(&self, key: &str) -> Option<&Node> {
        self.place(key).ok().map(|place| &self.0[place].1)
    }

    /// The same, to be changed.
    pub fn get_mut(&mut self, key: &str) -> Option<&mut Node> {
        self.place(key).ok().map(|place| &mut self.0[place].1)
    }

    /// Adds a key, or gives it another value.
    pub fn set(&mut self, key: &str, value: Node) {
        match self.place(key) {
            Ok(place) => self.0[place].1 = value,
            Err(place) => self.0.insert(place, (key.into(), value)),
        }
    }

    /// Takes a key away, if it is there.
    pub fn remove(&mut self, key: &str) {
        if let Ok(place) = self.place(key) {
            self.0.remove(place);
        }
    }
}

/// Of those with one key, the last counts.
impl FromIterator<(String, Node)> for Pairs {
    fn from_iter<I: IntoIterator<Item = (String, Node)>>(pairs: I) -> Self {
        let mut pairs = Vec::from_iter(pairs);
        pairs.reverse();
        pairs.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
        pairs.dedup_by(|(a, _), (b, _)| a == b);
        Self(pairs)
    }
}

fn too_large() -> Error {
    let message = format!("a jsonb value can have at most {} MiB", MAX_BYTES >> 20);
    Error::new(ErrorKind::TooLarge, message)
}

impl Node {
    /// Reads any JSON text.
    pub fn parse(text: &str) -> Result<Self> {
        Self::read(check(text)?, 0)
    }

    fn read(text: &str, depth: usize) -> Result<Self> {
        Ok(match Level::of(text)? {
            Level::Null => Self::Null,
            Level::Boolean(truth) => Self::Boolean(truth),
            Level::Number(digits) => Self::Number(digits.parse()?),
            Level::String(text) => Self::String(text.into()),
            Level::Array(items) => {
                check_depth(depth)?;
                let mut nodes = Vec::with_capacity(items.len());
                for item in items {
                    nodes.push(Self::read(item, depth + 1)?);
                }
                Self::Array(nodes)
            }
            Level::Object(members) => {
                check_depth(depth)?;
                let mut pairs = Vec::with_capacity(members.len());
                for (key, value) in members {
                    pairs.push((key.into(), Self::read(value, depth + 1)?));
                }
                Self::Object(pairs.into_iter().collect())
            }
        })
    }

    pub(super) fn write(&self, out: &mut String, depth: usize) -> Result<()> {
        match self {
            Self::Null => out.push_str("null"),
            Self::Boolean(truth) => out.push_str(if *truth { "true" } else { "false" }),
            Self::Number(number) => write!(out, "{number}").expect("a string takes any text"),
            Self::String(text) => push_string(out, text),
            Self::Array(items) => {
                check_depth(depth)?;
                out.push('[');
                for (place, item) in items.iter().enumerate() {
                    out.push_str(if place == 0 { "" } else { ", " });
                    item.write(out, depth + 1)?;
                }
                out.push(']');
            }
            Self::Object(pairs) => {
                check_depth(depth)?;
                out.push('{');
                for (place, (key, value)) in pairs.all().iter().enumerate() {
                    out.push_str(if place == 0 { "" } else { ", " });
                    push_string(out, key);
                    out.push_str(": ");
                    value.write(out, depth + 1)?;
                }
                out.push('}');
            }
        }
        if out.len() > MAX_BYTES { Err(too_large()) } else { Ok(()) }
    }

    /// Kinds sort in this order, and a longer array or object follows a shorter.
    pub(super) fn push_key(&self, key: &mut Vec<u8>) {
        match self {
            Self::Null => key.push(2),
            Self::String(text) => {
                key.push(3);
                push_bytes(key, text.as_bytes());
            }
            Self::Number(number) => {
                key.push(4);
                push_numeric(key, number);
            }
            Self::Boolean(truth) => key.push(5 + u8::from(*truth)),
            Self::Array(items) => {
                key.push(7);
                push_integer(key, items.len() as i64);
                items.iter().for_each(|item| item.push_key(key));
            }
            Self::Object(pairs) => {
                key.push(8);
                push_integer(key, pairs.all().len() as i64);
                for (name, value) in pairs.all() {
                    push_bytes(key, name.as_bytes());
                    value.push_key(key);
                }
            }
        }
    }

    /// What `jsonb_typeof` calls it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Boolean(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Array(_) => "array",
            Self::Object(_) => "object",
        }
    }
}
