//! The types that `CREATE TYPE ... AS ENUM` makes.
//!
//! A [`Type`] is copied freely and knows no catalogue. So each version of a definition that the
//! process meets is kept once, for good, and a type has its place among them. That is only a copy:
//! the catalogue says which version holds, and whatever uses a type is stored anew when it changes.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock, PoisonError, RwLock};

use foldhash::HashMap;
use koda_values::{Label, Value};

use super::Type;
use crate::Result;

/// A type of labels, in [`Type::Enum`]. It equals itself as it was before it was altered.
#[derive(Clone, Copy, Debug)]
pub struct Enumeration {
    pub(super) oid: u32,
    pub(super) version: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Labels {
    pub oid: u32,
    pub array_oid: u32,
    /// As the catalogue has it.
    pub name: String,
    /// In order.
    pub members: Vec<Member>,
    pub comment: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Member {
    pub oid: u32,
    pub rank: i64,
    pub text: String,
}

#[derive(Default)]
struct Versions {
    all: Vec<Arc<Labels>>,
    places: HashMap<Arc<Labels>, u32>,
}

static VERSIONS: LazyLock<RwLock<Versions>> = LazyLock::new(RwLock::default);

impl Enumeration {
    /// The numbers below this are of PostgreSQL's own types.
    pub(crate) const FIRST_OID: u32 = 16_384;

    pub(crate) fn of(labels: Labels) -> Self {
        let oid = labels.oid;
        let Versions { all, places } =
            &mut *VERSIONS.write().unwrap_or_else(PoisonError::into_inner);
        let version = *places.entry(labels.into()).or_insert_with_key(|labels| {
            all.push(labels.clone());
            all.len() as u32 - 1
        });
        Self { oid, version }
    }

    pub(crate) fn definition(self) -> Arc<Labels> {
        VERSIONS.read().unwrap_or_else(PoisonError::into_inner).all[self.version as usize].clone()
    }

    /// Its labels, in order.
    pub fn labels(self) -> Vec<Label> {
        self.definition().members.iter().map(Member::label).collect()
    }

    /// A label goes by its text, as it may be of another version.
    pub(super) fn convert(self, value: &Value) -> Result<Value> {
        let Some(text): Option<&str> = koda_values::FromValue::from_value(value)? else {
            return Ok(Value::Null);
        };
        match self.definition().members.iter().find(|member| member.text == text) {
            Some(member) => Ok(member.label().into()),
            None => bail!(
                INVALID_TEXT,
                "invalid input value for enum {}: \"{}\"",
                Type::Enum(self),
                &text[..text.floor_char_boundary(100)]
            ),
        }
    }
}

impl Type {
    /// Takes this version of an enumeration, if it is that type or an array of it, and tells
    /// whether it is.
    pub(crate) fn renew(&mut self, version: Enumeration) -> bool {
        let new = Self::Enum(version);
        let is_it = self.innermost() == new;
        if is_it {
            *self = if *self == new { new } else { new.array().unwrap_or(*self) };
        }
        is_it
    }
}

impl Member {
    pub fn label(&self) -> Label {
        Label::new(self.rank, &self.text)
    }
}

impl PartialEq for Enumeration {
    fn eq(&self, other: &Self) -> bool {
        self.oid == other.oid
    }
}

impl Eq for Enumeration {}

impl Hash for Enumeration {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.oid.hash(state);
    }
}
