//! Universally unique identifiers.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::{Error, Result, Type};

/// A UUID. They sort as their bytes do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uuid([u8; 16]);

impl Uuid {
    /// The one with these bytes, in the order that they are written.
    pub fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    /// One of version 4, which keeps all but six bits of these.
    pub fn from_random_bytes(bytes: [u8; 16]) -> Self {
        Self(uuid::Builder::from_random_bytes(bytes).into_uuid().into_bytes())
    }

    /// Its bytes, in the order that they are written.
    pub fn to_bytes(self) -> [u8; 16] {
        self.0
    }
}

/// It may be in braces, and a hyphen may follow any group of four digits but the last.
impl FromStr for Uuid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bare = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
        let is_grouped = bare.split('-').all(|run| !run.is_empty() && run.len() % 4 == 0);
        let digits = Some(bare.replace('-', "")).filter(|own| is_grouped && own.len() == 32);
        let read = digits.and_then(|digits| uuid::Uuid::try_parse(&digits).ok());
        read.map(|own| Self(own.into_bytes())).ok_or_else(|| Type::Uuid.invalid(text))
    }
}

impl Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        uuid::Uuid::from_bytes(self.0).hyphenated().fmt(f)
    }
}
