//! A whole catalogue at once, for checks and dumps, which may run in another process.

use std::collections::BTreeMap;

use koda_kernel::{Bytes, ControlSnapshot, ErrorKind};

use super::databases::DatabaseEntry;
use super::sequences::POSITIONS;
use super::{DatabaseId, Definition, Oid, Table, Use, View, decode};
use crate::syntax::{PUBLIC, schema_key};
use crate::{Error, Result};

pub struct Listing {
    pub database: DatabaseId,
    /// Each sequence has its latest position.
    pub definitions: BTreeMap<String, Definition>,
    /// The number of each of those.
    pub oids: BTreeMap<String, Oid>,
    /// Why each of the other records, or a sequence's position, cannot be read.
    pub unreadable: BTreeMap<String, Error>,
}

impl Listing {
    pub fn empty(database: DatabaseId) -> Self {
        let (definitions, oids, unreadable) = Default::default();
        Self { database, definitions, oids, unreadable }
    }

    pub fn read(snapshot: &mut ControlSnapshot<'_>, database: DatabaseId) -> Result<Self> {
        let mut listing = Self::empty(database);
        for (name, record) in Self::records(snapshot, &database.catalog())? {
            match decode(&name, &record) {
                Ok((oid, definition)) => listing.insert(&name, oid, definition),
                Err(error) => drop(listing.unreadable.insert(name, error)),
            }
        }
        for (counter, record) in Self::records(snapshot, POSITIONS)? {
            if let Some((owner, name)) = DatabaseId::relation_in(&counter)
                && owner == database
                && let Err(error) = listing.set_position(&name, &record)
            {
                listing.unreadable.insert(name, error);
            }
        }
        Ok(listing)
    }

    /// All of one of the small tables that SQL makes only once it needs them.
    pub fn records(
        snapshot: &mut ControlSnapshot<'_>,
        table: &str,
    ) -> Result<BTreeMap<String, Bytes>> {
        let mut records = BTreeMap::new();
        let read = snapshot.for_each(table, .., |name, record| -> koda_kernel::Result<()> {
            records.insert(String::from_utf8_lossy(name).into(), Bytes::copy_from_slice(record));
            Ok(())
        });
        match read {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(records),
        }
    }

    pub fn insert(&mut self, name: &str, oid: Oid, definition: Definition) {
        self.oids.insert(name.into(), oid);
        self.definitions.insert(name.into(), definition);
    }

    /// Takes up a record of [`POSITIONS`]. One may outlive its sequence.
    pub fn set_position(&mut self, name: &str, record: &[u8]) -> Result<()> {
        let Some(Definition::Sequence(sequence)) = self.definitions.get_mut(name) else {
            return Ok(());
        };
        sequence
            .follow(self.oids[name], record)
            .map_err(|_| error!(DATA_CORRUPTED, "the position of sequence \"{name}\" is damaged"))
    }

    /// Whether relations can be in a schema that is not temporary.
    pub fn has_schema(&self, schema: &str) -> bool {
        match self.definitions.get(&schema_key(schema)) {
            Some(Definition::Schema(own)) => !own.is_dropped,
            _ => schema == PUBLIC,
        }
    }

    pub fn table(&self, name: &str) -> Option<&Table> {
        match self.definitions.get(name)? {
            Definition::Table(table) => Some(table),
            _ => None,
        }
    }

    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.definitions.keys().filter_map(|name| self.table(name))
    }

    /// A relation that the view reads, and that is missing or lacks a column that it reads.
    pub fn lacks<'a>(&self, view: &'a View) -> Option<&'a str> {
        let is_there = |used: &Use| match self.definitions.get(&used.relation) {
            Some(Definition::Table(table)) => used.columns.iter().enumerate().all(|(id, name)| {
                name.is_empty() || table.columns.get(id).is_some_and(|own| !own.name.is_empty())
            }),
            Some(Definition::View(view)) => used.columns.len() <= view.columns.len(),
            other => other.is_some() || used.outside().is_some(),
        };
        view.uses.iter().find(|used| !is_there(used)).map(|used| &*used.relation)
    }
}

impl Oid {
    /// Whether it came from [a name](Self::hashed), and not from the counter.
    pub fn is_hashed(self) -> bool {
        self.0 >= 1 << 30
    }
}

impl DatabaseId {
    /// The reverse of [`Self::catalog`].
    pub fn of_catalog(kernel_name: &str) -> Option<Self> {
        let no_relation = format!("{}:", kernel_name.strip_suffix(".catalog")?);
        let (database, relation) = Self::relation_in(&no_relation)?;
        relation.is_empty().then_some(database)
    }

    /// The database that one of the kernel's tables or sequences belongs to.
    pub fn owning(kernel_name: &str) -> Option<Self> {
        let of_relation = Self::relation_in(kernel_name).map(|(database, _)| database);
        of_relation.or_else(|| Self::of_catalog(kernel_name))
    }
}

impl DatabaseEntry {
    /// A message about one of its relations. The default database goes without saying.
    pub fn place(&self, message: &str) -> String {
        let message = crate::error::readable(message);
        match self.id {
            DatabaseId::DEFAULT => message,
            _ => format!("in database \"{}\", {message}", self.name),
        }
    }
}
