//! Checking indexes against their tables.
//!
//! The entries that a table's rows call for, and those that an index has, are each summed up as
//! hashes. That reads both once, in order, and keeps nothing in memory.

use std::hash::{BuildHasher, RandomState};

use koda_kernel::{Control, ControlSnapshot, ErrorKind};
use koda_values::Value;

use crate::catalog::{self, CATALOG, Definition, Role, Table, kernel_name};
use crate::error::state::DATA_CORRUPTED;
use crate::{Error, Result};

/// What [`verify`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// How many tables it checked.
    pub tables: u64,
    /// How many indexes they have, with their primary keys.
    pub indexes: u64,
    /// How many rows they have.
    pub rows: u64,
    /// What is wrong. Each names its table or index.
    pub faults: Vec<String>,
}

/// Checks that every row of every SQL table can be read and is under its key, and that every index
/// has just the entries of its table's rows. An index whose concurrent build is unfinished is
/// passed over.
///
/// It reads one snapshot, so it works beside transactions, and on a database in another process.
/// What is wrong is listed in [`Verification::faults`]. It fails only if the database cannot be read.
pub fn verify(control: &mut Control) -> Result<Verification> {
    let (mut snapshot, mut found, mut tables) =
        (control.snapshot()?, Verification::default(), Vec::new());
    let listed = snapshot.for_each(CATALOG, .., |name, record| -> Result<()> {
        match catalog::decode(&String::from_utf8_lossy(name), record) {
            Ok(Definition::Table(table)) => tables.push(table),
            Ok(_) => {}
            Err(error) => found.faults.push(error.to_string()),
        }
        Ok(())
    });
    listed.or_else(|error| if is_missing(&error) { Ok(()) } else { Err(error) })?;
    for table in tables {
        match check(&mut snapshot, &table, &mut found) {
            Err(error) if is_missing(&error) || error.sqlstate() == DATA_CORRUPTED => {
                found.faults.push(format!("table \"{}\": {error}", table.name));
            }
            outcome => outcome?,
        }
    }
    Ok(found)
}

fn is_missing(error: &Error) -> bool {
    error.kernel_kind() == Some(ErrorKind::NotFound)
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Digest {
    count: u64,
    sum: u64,
}

fn check(
    snapshot: &mut ControlSnapshot<'_>,
    table: &Table,
    found: &mut Verification,
) -> Result<()> {
    let hasher = RandomState::new();
    let add = |digest: &mut Digest, key: &[u8], record: &[u8]| {
        *digest = Digest {
            count: digest.count + 1,
            sum: digest.sum.wrapping_add(hasher.hash_one((key, record))),
        };
    };
    let mut expected = vec![Digest::default(); table.indexes.len()];
    snapshot.for_each(&kernel_name(&table.name), .., |key, record| -> Result<()> {
        let row = table.decode(record)?;
        let is_foreign = |(value, column): (&Value, &catalog::Column)| {
            !value.is_null() && value.ty() != column.ty.widest()
        };
        if row.iter().zip(&table.columns).any(is_foreign) {
            bail!(DATA_CORRUPTED, "a row has a value that is not of its column's type");
        } else if table.primary_key().is_some_and(|primary| primary.key_of(&row) != key) {
            bail!(DATA_CORRUPTED, "a row is not stored under its primary key");
        }
        for (index, digest) in table.indexes.iter().zip(&mut expected) {
            add(digest, &index.entry_key(&row, key), key);
        }
        found.rows += 1;
        Ok(())
    })?;
    found.tables += 1;
    for (index, expected) in table.indexes.iter().zip(expected).filter(|(index, _)| index.is_ready)
    {
        found.indexes += 1;
        if index.role == Role::PrimaryKey {
            continue;
        }
        let mut actual = Digest::default();
        snapshot.for_each(&kernel_name(&index.name), .., |key, record| -> Result<()> {
            add(&mut actual, key, record);
            Ok(())
        })?;
        if actual != expected {
            let (name, entries, rows) = (&index.name, actual.count, expected.count);
            found.faults.push(format!(
                "index \"{name}\" does not match table \"{}\", with {entries} entries for \
                 {rows} rows: use REINDEX",
                table.name
            ));
        }
    }
    Ok(())
}
