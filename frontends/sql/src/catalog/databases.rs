//! SQL's databases: a kernel table with a record under the name of each.
//!
//! The default database needs no record, and has one only once it is renamed or given a setting.

use koda_kernel::{Reader, Transaction};
use koda_values::{FromValue, Value, row};

use super::sequences::POSITIONS;
use super::{DatabaseId, Oid};
use crate::Result;

/// The name of the kernel's table.
pub const DATABASES: &str = "sql.databases";
/// The default database always answers to these. The first is its own until it is renamed.
pub const DEFAULT_NAMES: [&str; 2] = ["koda", "postgres"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DatabaseEntry {
    pub name: String,
    pub id: DatabaseId,
    /// The values that its sessions start with.
    pub settings: Vec<(String, String)>,
}

impl DatabaseEntry {
    /// Its number, and then each setting's name and value.
    pub fn decode(name: &[u8], record: &[u8]) -> Result<Self> {
        let name = String::from_utf8_lossy(name).into_owned();
        let values = row::decode(record)?;
        let Some((id, (pairs, []))) = values.split_first().map(|(id, rest)| (id, rest.as_chunks()))
        else {
            bail!(DATA_CORRUPTED, "the record of database \"{name}\" is damaged");
        };
        let setting = |[name, value]: &[Value; 2]| (name.to_string(), value.to_string());
        let settings = pairs.iter().map(setting).collect();
        Ok(Self { name, id: DatabaseId(Oid(u32::from_value(id)?)), settings })
    }

    pub fn save(&self, txn: &mut Transaction) -> Result<()> {
        let settings = self.settings.iter().flat_map(|(name, value)| [&**name, value]);
        let values =
            Vec::from_iter([self.id.0.into()].into_iter().chain(settings.map(Value::from)));
        let table = txn.create_table(DATABASES)?;
        Ok(txn.put(&table, &self.name, row::encode(&values))?)
    }

    pub fn forget(&self, txn: &mut Transaction) -> Result<()> {
        let table = txn.create_table(DATABASES)?;
        Ok(txn.delete(&table, &self.name).map(drop)?)
    }

    pub fn create(txn: &mut Transaction, name: &str) -> Result<()> {
        let id = DatabaseId(Oid::take(txn)?);
        txn.create_table(&id.catalog())?;
        Self { name: name.into(), id, settings: Vec::new() }.save(txn)
    }

    /// Drops it, with all of its relations.
    pub fn drop(&self, txn: &mut Transaction) -> Result<()> {
        assert_ne!(self.id, DatabaseId::DEFAULT, "the default database is never dropped");
        // First, since that waits for whoever is making a relation there.
        txn.table(&self.id.catalog())?.iter().try_for_each(|catalog| txn.drop_table(catalog))?;
        let is_own =
            |name: &str| DatabaseId::relation_in(name).is_some_and(|(id, _)| id == self.id);
        let positions = txn.table(POSITIONS)?;
        // Listing under locks would wait for whoever is making a relation in another database.
        let latest = txn.snapshot()?;
        for sequence in latest.sequences()?.iter().filter(|sequence| is_own(&sequence.name())) {
            positions.iter().try_for_each(|table| txn.delete(table, sequence.name()).map(drop))?;
            txn.drop_sequence(sequence)?;
        }
        for table in latest.tables()?.iter().filter(|table| is_own(&table.name())) {
            txn.drop_table(table)?;
        }
        self.forget(txn)
    }
}

/// Every database, the default one first.
pub fn all(reader: &Reader) -> Result<Vec<DatabaseEntry>> {
    let mut all = Vec::new();
    if let Some(table) = reader.table(DATABASES)? {
        reader.for_each(&table, .., |name, record| {
            DatabaseEntry::decode(name, record).map(|entry| all.push(entry))
        })?;
    }
    Ok(in_order(all))
}

/// Those that have records, after the default one, which may have none.
pub fn in_order(mut all: Vec<DatabaseEntry>) -> Vec<DatabaseEntry> {
    all.sort_by_key(|entry| entry.id);
    if all.first().is_none_or(|first| first.id != DatabaseId::DEFAULT) {
        let name = DEFAULT_NAMES[0].into();
        all.insert(0, DatabaseEntry { name, id: DatabaseId::DEFAULT, settings: Vec::new() });
    }
    all
}

/// The database that answers to `name`. If none has it, the default one answers to `alias` too.
pub fn find(reader: &Reader, name: &str, alias: Option<&str>) -> Result<Option<DatabaseEntry>> {
    let mut all = all(reader)?;
    let is_default = DEFAULT_NAMES.contains(&name) || alias == Some(name);
    let place = all.iter().position(|entry| entry.name == name).or(is_default.then_some(0));
    Ok(place.map(|place| all.swap_remove(place)))
}

pub fn undefined(name: &str) -> crate::Error {
    error!(INVALID_CATALOG_NAME, "database \"{name}\" does not exist")
}
