//! Schemas, and finding what a name means by the search path.
//!
//! A schema has a record under [its key](schema_key). `public` needs none until it is dropped or
//! has a comment, and a session's temporary schema never has one.

use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;

use super::{Catalog, Definition, Relation, SCHEMAS, codec, undefined};
use crate::Result;
use crate::syntax::{Name, PUBLIC, full_name, schema_key, schema_of, split_written};

/// What a session calls its own temporary schema.
pub const TEMPORARY: &str = "pg_temp";
/// The true name of such a schema is this, and then a number.
pub const TEMPORARY_PREFIX: &str = "pg_temp_";
/// In the search path, the schema that has the user's name.
const USER: &str = "$user";

pub fn is_temporary(full: &str) -> bool {
    schema_of(full).starts_with(TEMPORARY_PREFIX)
}

pub fn no_schema(schema: &str) -> crate::Error {
    error!(INVALID_SCHEMA_NAME, "schema \"{schema}\" does not exist")
}

/// What a session's names depend on, besides its search path and the catalogue.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Naming {
    pub user: String,
    /// Its temporary schema, once it has needed one.
    pub temporary: Option<String>,
    /// How often it has made or renamed a schema, which may have had the user's name.
    pub generation: u64,
}

/// How a plan's names were found. It holds only while they would be found so again.
pub struct Searches {
    path: Arc<Vec<String>>,
    naming: Arc<Naming>,
    /// The full names that were tried in vain.
    pub misses: Vec<String>,
}

impl Catalog<'_, '_> {
    pub fn searches(&self) -> Searches {
        Searches { path: self.path.clone(), naming: self.cache.naming.clone(), misses: Vec::new() }
    }

    #[inline]
    pub fn would_repeat(&mut self, searches: &Searches) -> Result<bool> {
        for name in &searches.misses {
            if self.record(name)?.is_some() || self.find_outside(name)?.is_some() {
                return Ok(false);
            }
        }
        Ok(searches.path == *self.path && searches.naming == self.cache.naming)
    }

    pub fn temporary_schema(&self) -> Option<&str> {
        self.cache.naming.temporary.as_deref()
    }

    /// Whether there is such a schema, other than the system's. For a writer, that stays so (C2).
    pub fn has_schema(&mut self, schema: &str) -> Result<bool> {
        Ok(match self.find(&schema_key(schema))?.as_ref().map(|own| &own.definition) {
            Some(Definition::Schema(own)) => !own.is_dropped,
            _ => schema == PUBLIC || self.temporary_schema() == Some(schema),
        })
    }

    /// The schemas of the search path that exist, but for a temporary one.
    pub fn schemas_in_path(&mut self) -> Result<Vec<String>> {
        let mut found = Vec::new();
        for entry in self.path.iter() {
            let schema = if entry == USER { &self.cache.naming.user } else { entry }.clone();
            if !found.contains(&schema) && self.has_schema(&schema)? {
                found.push(schema);
            }
        }
        Ok(found)
    }

    /// The full names that a written one may mean, the likeliest first. A text from the catalogue
    /// has a `stored` path of its own.
    pub fn candidates(&mut self, written: &str, stored: Option<&[String]>) -> Result<Vec<String>> {
        let naming = self.cache.naming.clone();
        let (schema, name) = split_written(written);
        let within = |schema: &str| match naming.temporary.as_deref() {
            own if schema == TEMPORARY => own.map(|own| full_name(own, name)),
            own if schema.starts_with(TEMPORARY_PREFIX) && own != Some(schema) => None,
            _ => Some(full_name(schema, name)),
        };
        let path = match (schema, stored) {
            _ if name.is_empty() => return Ok(Vec::new()),
            (Some(schema), _) => return Ok(Vec::from_iter(within(schema))),
            (None, Some(path)) => return Ok(path.iter().filter_map(|own| within(own)).collect()),
            (None, None) => self.path,
        };
        let mut all = Vec::new();
        if path.iter().all(|entry| entry != TEMPORARY) {
            all.extend(within(TEMPORARY));
        }
        for entry in path.iter().filter(|entry| !SCHEMAS.contains(&entry.as_str())) {
            // There is seldom such a schema, and each use of a plan would have to look in it again.
            if entry != USER {
                all.extend(within(entry));
            } else if self.has_schema(&naming.user)? {
                all.extend(within(&naming.user));
            }
        }
        Ok(all)
    }

    /// The relation that a written name means, if there is one.
    pub fn search(&mut self, written: &str) -> Result<Option<Arc<Relation>>> {
        let candidates = self.candidates(written, None)?;
        candidates.iter().find_map(|name| self.find(name).transpose()).transpose()
    }

    pub fn resolve(&mut self, written: &str) -> Result<Arc<Relation>> {
        self.search(written)?.ok_or_else(|| undefined(written))
    }

    /// Like [`search`](Self::search), for a relation that is about to be changed.
    pub fn search_for_update(&mut self, written: &str) -> Result<Option<Arc<Relation>>> {
        let candidates = self.candidates(written, None)?;
        candidates.iter().find_map(|name| self.find_for_update(name).transpose()).transpose()
    }

    /// The full name of a new relation that is not temporary.
    pub fn place(&mut self, written: &Name) -> Result<Name> {
        let (schema, name) = split_written(&written.text);
        let schema = match schema {
            Some(own) if SCHEMAS.contains(&own) => {
                Err(error!(INSUFFICIENT_PRIVILEGE, "permission denied to create {written}"))
            }
            Some(own) if self.has_schema(own)? => Ok(own.to_owned()),
            Some(own) => Err(no_schema(own)),
            None => self.schemas_in_path()?.into_iter().next().ok_or_else(|| {
                error!(INVALID_SCHEMA_NAME, "no schema has been selected to create {written} in")
            }),
        };
        let schema = schema.map_err(|error| error.at(written.at))?;
        self.refuse_outside(&schema_key(&schema)).map_err(|error| error.at(written.at))?;
        Ok(Name { text: full_name(&schema, name), at: written.at })
    }

    /// What is in a schema, by full name.
    pub fn members(&mut self, schema: &str) -> Result<Vec<(String, Definition)>> {
        let mut all = match schema {
            PUBLIC => self.definitions()?,
            _ => self.starting_with(&schema_key(schema))?,
        };
        all.retain(|(name, own)| {
            schema_of(name) == schema && !matches!(own, Definition::Schema(_))
        });
        Ok(all)
    }

    /// The records whose keys start so. The prefix must end in an ASCII character.
    pub fn starting_with(&mut self, prefix: &str) -> Result<Vec<(String, Definition)>> {
        let Some(catalog) = self.open()?.cloned() else { return Ok(Vec::new()) };
        let end = [prefix.as_bytes(), &[0xff]].concat();
        let range = (Included(prefix.as_bytes()), Excluded(&end[..]));
        let mut all = Vec::new();
        self.access.on_catalog(|reader| {
            reader.for_each(&catalog, range, |name, record| -> Result<()> {
                let name = String::from_utf8_lossy(name).into_owned();
                codec::decode(&name, record).map(|(_, found)| all.push((name, found)))
            })
        })?;
        Ok(all)
    }
}
