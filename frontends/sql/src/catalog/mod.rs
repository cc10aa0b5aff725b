//! The catalogue: one kernel table, with a record under the name of each relation.
//!
//! C1. A statement reads the record of each relation that it uses, through its own transaction or
//!     snapshot. So it sees definitions and rows of the same moment.
//! C2. A transaction keeps its lock on that record at every level of isolation. Whatever changes a
//!     relation writes the record first, and so waits for the relation's users and keeps out new
//!     ones. There is no other lock on the schema.
//! C3. No record is ever written twice with the same bytes. So whatever was worked out from a
//!     record, such as a plan, holds for as long as reading it gives the same bytes.

mod codec;
mod definition;
mod listing;

use std::sync::Arc;

use foldhash::HashMap;
use koda_kernel::{Bytes, ErrorKind, Reader};

pub use codec::decode;
pub use definition::*;
pub use listing::Listing;

use crate::Result;
use crate::context::Context;
use crate::storage::StoredTable;
use crate::syntax::{Kind, Name};

/// The name of the kernel's table that holds the catalogue.
pub const CATALOG: &str = "sql.catalog";
const PREFIX: &str = "sql:";

/// A session forgets them all when it has remembered more relations than this.
const CACHED_RELATIONS: usize = 4096;

/// The name of the kernel's table or sequence that holds a relation.
pub fn kernel_name(relation: &str) -> String {
    format!("{PREFIX}{relation}")
}

/// The reverse of [`kernel_name`].
pub fn relation_in(kernel_name: &str) -> Option<&str> {
    kernel_name.strip_prefix(PREFIX)
}

/// A relation as one transaction or snapshot found it.
pub struct Relation {
    pub name: String,
    record: Bytes,
    pub definition: Definition,
    stored: Stored,
}

enum Stored {
    Table(Arc<StoredTable>),
    Sequence(koda_kernel::Sequence),
    Nothing,
}

/// What a session remembers of the catalogue. All of it is checked before it is used.
#[derive(Default)]
pub struct Cache {
    catalog: Option<koda_kernel::Table>,
    relations: HashMap<String, Arc<Relation>>,
}

impl Relation {
    fn open(reader: &Reader, name: &str, record: Bytes) -> Result<Self> {
        let definition = codec::decode(name, &record)?;
        let stored = match &definition {
            Definition::Table(table) => {
                Stored::Table(StoredTable::open(reader, table.clone())?.into())
            }
            Definition::Sequence(_) => {
                Stored::Sequence(reader.sequence(&kernel_name(name))?.ok_or_else(|| lost(name))?)
            }
            Definition::View(_) | Definition::Index { .. } => Stored::Nothing,
        };
        Ok(Self { name: name.into(), record, definition, stored })
    }

    pub fn table(&self) -> Result<&Arc<StoredTable>> {
        match &self.stored {
            Stored::Table(table) => Ok(table),
            _ => Err(self.is_not(Kind::Table)),
        }
    }

    pub fn sequence(&self) -> Result<(&Sequence, &koda_kernel::Sequence)> {
        match (&self.definition, &self.stored) {
            (Definition::Sequence(sequence), Stored::Sequence(numbers)) => Ok((sequence, numbers)),
            _ => Err(self.is_not(Kind::Sequence)),
        }
    }

    pub fn is_not(&self, kind: Kind) -> crate::Error {
        let article = if kind == Kind::Index { "an" } else { "a" };
        error!(WRONG_OBJECT_TYPE, "\"{}\" is not {article} {kind}", self.name)
    }
}

pub fn lost(relation: &str) -> crate::Error {
    error!(
        DATA_CORRUPTED,
        "the kernel has no \"{}\", which the catalogue lists",
        kernel_name(relation)
    )
}

pub fn undefined(relation: &str) -> crate::Error {
    error!(UNDEFINED_TABLE, "relation \"{relation}\" does not exist")
}

/// Reading.
impl Context<'_> {
    #[inline]
    fn record(&mut self, name: &str) -> Result<Option<Bytes>> {
        if let Some(catalog) = &self.state.cache.catalog {
            match self.access.firmly(|reader| reader.get(catalog, name)) {
                // Its making was rolled back, or is newer than this snapshot.
                Err(error) if error.kind() == ErrorKind::TableGone => {}
                found => return Ok(found?),
            }
        }
        self.state.cache.catalog = self.access.reader().table(CATALOG)?;
        let Some(catalog) = &self.state.cache.catalog else { return Ok(None) };
        Ok(self.access.firmly(|reader| reader.get(catalog, name))?)
    }

    /// Whether it is still as it was found (C3).
    #[inline]
    pub fn is_current(&mut self, relation: &Relation) -> Result<bool> {
        Ok(self.record(&relation.name)?.is_some_and(|record| record == relation.record))
    }

    pub fn find(&mut self, name: &str) -> Result<Option<Arc<Relation>>> {
        self.record(name)?.map(|record| self.relation_of(name, record)).transpose()
    }

    pub fn relation(&mut self, name: &str) -> Result<Arc<Relation>> {
        self.find(name)?.ok_or_else(|| undefined(name))
    }

    pub fn table(&mut self, name: &str) -> Result<Arc<StoredTable>> {
        self.relation(name)?.table().cloned()
    }

    fn relation_of(&mut self, name: &str, record: Bytes) -> Result<Arc<Relation>> {
        let known = &mut self.state.cache.relations;
        if let Some(relation) = known.get(name).filter(|relation| relation.record == record) {
            return Ok(relation.clone());
        }
        let relation = Arc::new(Relation::open(self.access.reader(), name, record)?);
        if known.len() >= CACHED_RELATIONS {
            known.clear();
        }
        known.insert(name.into(), relation.clone());
        Ok(relation)
    }

    /// The name and definition of every relation, in the order of their names.
    pub fn definitions(&mut self) -> Result<Vec<(String, Definition)>> {
        let Some(catalog) = self.access.reader().table(CATALOG)? else { return Ok(Vec::new()) };
        let mut all = Vec::new();
        // A caller may change one and save it, so none may change meanwhile.
        self.access.firmly(|reader| {
            reader.for_each(&catalog, .., |name, record| -> Result<()> {
                let name = String::from_utf8_lossy(name).into_owned();
                codec::decode(&name, record).map(|definition| all.push((name, definition)))
            })
        })?;
        Ok(all)
    }
}

/// Writing.
impl Context<'_> {
    /// Finds a relation that is about to be changed. Two who do so queue, and do not deadlock.
    pub fn find_for_update(&mut self, name: &str) -> Result<Option<Arc<Relation>>> {
        let txn = self.access.transaction()?;
        // Even in a new database there must be a key to lock, or two could take one name.
        let catalog = txn.create_table(CATALOG)?;
        let record = txn.get_for_update(&catalog, name)?;
        record.map(|record| self.relation_of(name, record)).transpose()
    }

    /// Finds a relation, and waits until nobody else is using it (C2).
    pub fn take(&mut self, name: &str) -> Result<Arc<Relation>> {
        let relation = self.find_for_update(name)?.ok_or_else(|| undefined(name))?;
        self.save(name, &relation.definition)?;
        Ok(relation)
    }

    /// Fails if there is a relation with this name.
    pub fn claim(&mut self, name: &Name) -> Result<()> {
        match self.find_for_update(&name.text)? {
            Some(_) => Err(error!(DUPLICATE_TABLE, "relation {name} already exists").at(name.at)),
            None => Ok(()),
        }
    }

    pub fn save(&mut self, name: &str, definition: &Definition) -> Result<()> {
        let txn = self.access.transaction()?;
        let catalog = txn.create_table(CATALOG)?;
        // A counter would not do: a rollback can take it back, and what was cached outlives that.
        let stamp =
            std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ()).cast_signed();
        Ok(txn.put(&catalog, name, codec::encode(definition, stamp))?)
    }

    pub fn forget(&mut self, name: &str) -> Result<()> {
        let txn = self.access.transaction()?;
        let catalog = txn.create_table(CATALOG)?;
        Ok(txn.delete(&catalog, name).map(drop)?)
    }
}
