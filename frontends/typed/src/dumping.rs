//! What the `koda` command needs, to show and to move typed tables without their Rust types. None
//! of it is part of the public API, and it may change in any release.

use std::collections::BTreeSet;

use koda_kernel::{ControlSnapshot, Error, ErrorKind, Result, TableInfo, Transaction};

pub use crate::names::{Role, split};

use crate::define;
use crate::definition::{self, Definition, Types};
use crate::names;
use crate::stored::{Stored, serializably};
use crate::text::{self, KeyShape};
use crate::verify::Check;

/// A typed table, whose keys and records can be shown as JSON.
#[derive(Debug)]
pub struct Described {
    name: String,
    types: Types,
    shape: KeyShape,
}

impl Described {
    /// The typed table whose records are in `table`, or that has that name if the kernel has no
    /// such table.
    pub fn find(snapshot: &mut ControlSnapshot<'_>, table: &str) -> Result<Option<Self>> {
        let name = match split(table) {
            Some((name, Role::Records)) => name,
            _ => table,
        };
        let row = match snapshot.get(&names::definition(name), definition::KEY) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::LimitExceeded) =>
            {
                return Ok(None);
            }
            row => row?,
        };
        if name == table && snapshot.tables()?.iter().any(|it| it.name == table) {
            return Ok(None);
        }
        let types = Definition::decode(name, row.as_deref())?.types;
        Ok(KeyShape::of(&types.key).map(|shape| Self { name: name.into(), types, shape }))
    }

    /// The name of the kernel's table that holds its records.
    pub fn records(&self) -> String {
        names::records(&self.name)
    }

    /// The name of its key's type.
    pub fn key_type(&self) -> &str {
        &self.types.key
    }

    /// How many parts a whole key has.
    pub fn key_parts(&self) -> usize {
        self.shape.parts()
    }

    /// The start of the keys with these first parts, each without quotes, and what lies just past
    /// those keys.
    pub fn parse_key(&self, parts: &[String]) -> Option<[Vec<u8>; 2]> {
        let start = self.shape.parse(parts)?;
        Some([start.clone(), start.past()].map(|end| end.as_ref().to_vec()))
    }

    /// A key as JSON.
    pub fn show_key(&self, key: &[u8]) -> Result<String> {
        self.shape.show(key).ok_or_else(|| self.types.malformed_key(&self.name, key))
    }

    /// The record under `key`, as JSON.
    pub fn show_record(&self, key: &[u8], record: &[u8]) -> Result<String> {
        text::record(record).map_err(|flaw| self.types.malformed(&self.name, key, flaw))
    }

    /// Deletes a record with its entries, and returns whether there was one.
    pub fn delete(&self, txn: &mut Transaction, key: &[u8]) -> Result<bool> {
        Stored::require(txn, &self.name)?.delete(txn, key)
    }
}

/// All that make up the typed table which is called `name`, or has a part that is.
pub fn tables_of(tables: &[TableInfo], name: &str) -> Vec<String> {
    let has = |table: &str| tables.iter().any(|it| it.name == table);
    let name = split(name).filter(|_| has(name)).map_or(name, |(owner, _)| owner);
    let parts = tables.iter().map(|it| it.name.clone()).filter(|it| names::is_part_of(it, name));
    if has(&names::definition(name)) { parts.collect() } else { Vec::new() }
}

/// The typed tables in one load.
#[derive(Debug, Default)]
pub struct Merge {
    met: BTreeSet<String>,
    with_records: BTreeSet<String>,
    with_definitions: BTreeSet<String>,
}

impl Merge {
    /// Notes a table of the dump, and says what it is if it may be part of a typed one. An index
    /// is not to be loaded, since it is worked out from the records.
    pub fn meet(&mut self, table: &str) -> Option<Role> {
        let (name, role) = split(table)?;
        self.met.insert(name.into());
        self.with_records.extend((role == Role::Records).then(|| name.into()));
        Some(role)
    }

    /// Takes a row of a definition, and returns whether to store it. A table that is there keeps
    /// its own. It fails with `InvalidInput` if the dump is at fault.
    pub fn define(
        &mut self,
        txn: &Transaction,
        table: &str,
        key: &[u8],
        record: &[u8],
    ) -> Result<bool> {
        let name = split(table).map_or(table, |(name, _)| name);
        let row = (key == definition::KEY.as_bytes()).then_some(record);
        let new = Definition::decode(name, row).map_err(refusal)?;
        self.with_definitions.insert(name.into());
        let held = txn.table(table)?.map(|guard| txn.get(&guard, key)).transpose()?.flatten();
        let Some(held) = held else { return Ok(true) };
        Definition::decode(name, Some(&held))?.types.expect(name, &new.types).map(|()| false)
    }

    /// Checks the tables, and builds their indexes. It fails with `InvalidInput` if the dump is at
    /// fault.
    pub fn finish(self, txn: &mut Transaction) -> Result<()> {
        for name in &self.met {
            let mut snapshot = ControlSnapshot::from(&**txn);
            let mut check = Check::new(&mut snapshot)?;
            let [records, definition] =
                [&self.with_records, &self.with_definitions].map(|names| names.contains(name));
            if records && !check.is_typed(name)? {
                continue;
            }
            if !(records && definition) {
                let part = if definition { "records" } else { "definition" };
                return Err(refusal(format_args!(
                    "the dump lacks the {part} of typed table {name:?}; to dump all that belongs \
                     to it, give that name to --table"
                )));
            }
            check.records(name)?;
            check.found.faults.first().map_or(Ok(()), |fault| Err(refusal(fault)))?;
            drop(snapshot);
            serializably(txn, |txn| define::rebuild_indexes(txn, name)).map_err(|error| {
                if error.kind() == ErrorKind::KeyExists { refusal(error) } else { error }
            })?;
        }
        Ok(())
    }
}

fn refusal(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidInput, why)
}
