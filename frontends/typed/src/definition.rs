//! What is stored about a table: its types and its indexes.

use std::fmt::{self, Display};

use koda_kernel::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::field_names;
use crate::key::Key;
use crate::record::{self, Record};
use crate::text::{self, KeyShape};

/// The key of the one row that holds a definition. Another form would have another key.
pub const KEY: &str = "version 1";

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Definition {
    pub types: Types,
    pub indexes: Vec<IndexDefinition>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Types {
    pub key: String,
    pub record: String,
    pub version: u32,
    /// Unless the record's type does not tell.
    pub fields: Option<Vec<String>>,
    /// Those that are options, and so may be left out of a record.
    pub optional: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IndexDefinition {
    pub fields: Vec<String>,
    pub unique: bool,
}

impl Definition {
    /// `row` is what the table `name` has under [`KEY`].
    pub fn decode(name: &str, row: Option<&[u8]>) -> Result<Self> {
        let Some(row) = row else {
            let message = format!("typed table {name:?} has no definition that this koda can read");
            return Err(Error::new(ErrorKind::Unsupported, message));
        };
        let malformed = |why: String| {
            let message = format!("the definition of typed table {name:?} is malformed: {why}");
            Error::new(ErrorKind::Damaged, message)
        };
        let definition: Self = record::decode(row).map_err(malformed)?;
        definition.check().map_err(malformed)?;
        Ok(definition)
    }

    /// The error says why no table can have it.
    pub fn check(&self) -> Result<(), String> {
        let Self { types, indexes } = self;
        KeyShape::of(&types.key).ok_or_else(|| format!("{:?} is no type of key", types.key))?;
        for (place, IndexDefinition { fields, .. }) in indexes.iter().enumerate() {
            if fields.is_empty() || fields.iter().any(|it| it.is_empty() || it.contains([',', ':']))
            {
                let need = "an index needs fields, whose names have no comma or colon";
                return Err(format!("{need}, and not {fields:?}"));
            }
            if self.place_of(fields) != Some(place) {
                return Err(format!("there are two indexes on {fields:?}"));
            }
            let is_unknown =
                |it: &&String| types.fields.as_ref().is_some_and(|all| !all.contains(it));
            if let Some(field) = fields.iter().find(is_unknown) {
                let record = &types.record;
                return Err(format!("{record} has no field {field:?} for the index on {fields:?}"));
            }
        }
        Ok(())
    }

    pub fn place_of(&self, fields: &[String]) -> Option<usize> {
        self.indexes.iter().position(|index| index.fields == fields)
    }
}

impl Types {
    pub fn of<K: Key, R: Record>() -> Self {
        let fields = field_names::of::<R>();
        let optional = fields.iter().flatten().filter(|name| field_names::is_optional::<R>(name));
        let optional = optional.cloned().collect();
        Self { key: K::key_type().0, record: R::NAME.into(), version: R::VERSION, fields, optional }
    }

    /// Whether a record that lacks `field` is known to have something there other than `None`.
    pub fn needs(&self, field: &String) -> bool {
        self.fields.is_some() && !self.optional.contains(field)
    }

    /// Fails unless these, which the table `name` has, are `wanted`.
    pub fn expect(&self, name: &str, wanted: &Self) -> Result<()> {
        if self == wanted {
            return Ok(());
        }
        let advice = match self.key == wanted.key && self.record == wanted.record {
            true if self.version == wanted.version => "; a changed type needs a new version",
            true if self.version < wanted.version => "; upgrade the table first",
            _ => "",
        };
        let message = format!("typed table {name:?} maps {self}, and not {wanted}{advice}");
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// For a row of the table `name` that is not of these types.
    #[cold]
    pub fn malformed(&self, name: &str, key: &[u8], why: impl Display) -> Error {
        let key = text::key(&self.key, key);
        let message =
            format!("the record for key {key} of typed table {name:?} is malformed: {why}");
        Error::new(ErrorKind::Damaged, message)
    }

    #[cold]
    pub fn malformed_key(&self, name: &str, key: &[u8]) -> Error {
        self.malformed(name, key, format_args!("its key is no {}", self.key))
    }
}

impl Display for Types {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} to {} version {}", self.key, self.record, self.version)?;
        match self.fields.as_ref().filter(|fields| !fields.is_empty()) {
            Some(fields) => {
                let marked = |it: &String| format!("{it}{}", if self.needs(it) { "" } else { "?" });
                write!(f, " {{{}}}", Vec::from_iter(fields.iter().map(marked)).join(", "))
            }
            None => Ok(()),
        }
    }
}

impl Display for IndexDefinition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}index on {:?}", if self.unique { "unique " } else { "" }, self.fields)
    }
}
