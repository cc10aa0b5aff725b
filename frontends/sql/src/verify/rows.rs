//! Checking a table's rows, and its indexes and foreign keys against them.
//!
//! The entries that the rows call for, and those that an index has, are each summed up as hashes.
//! That reads both once, in order, and keeps nothing in memory. The keys that rows refer to are
//! looked up a batch at a time, in order.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::ControlFlow::{Break, Continue};

use koda_kernel::{ControlSnapshot, ErrorKind};
use koda_values::Value;

use super::{Schema, Verification};
use crate::catalog::{self, DatabaseId, Index, Role, Table};
use crate::{Result, Type};

/// How many keys of parents are gathered before they are looked up.
const BATCH_KEYS: usize = 16 << 10;

#[derive(Clone, Copy, Default, PartialEq)]
struct Digest {
    count: u64,
    sum: u64,
}

impl Digest {
    fn add(&mut self, hasher: &RandomState, key: &[u8], record: &[u8]) {
        self.count += 1;
        self.sum = self.sum.wrapping_add(hasher.hash_one((key, record)));
    }
}

/// What the rows so far call for.
struct Audit<'a> {
    database: DatabaseId,
    table: &'a Table,
    hasher: RandomState,
    /// For each index.
    entries: Vec<Digest>,
    /// For each foreign key, what it refers to.
    parents: Vec<(&'a Table, &'a Index)>,
    /// The place of a foreign key, and a key that its parent must have.
    references: BTreeSet<(usize, Vec<u8>)>,
    /// The places of the foreign keys that have been found broken.
    broken: BTreeSet<usize>,
}

pub fn check(
    snapshot: &mut ControlSnapshot<'_>,
    schema: &Schema<'_>,
    table: &Table,
    found: &mut Verification,
) -> Result<()> {
    let mut audit = Audit {
        database: schema.database(),
        table,
        hasher: RandomState::new(),
        entries: vec![Digest::default(); table.indexes.len()],
        parents: table.foreign_keys.iter().map(|key| schema.parent(key)).collect::<Result<_>>()?,
        references: BTreeSet::new(),
        broken: BTreeSet::new(),
    };
    let mut start = Some(Unbounded);
    while let Some(from) = start {
        let rows = audit.database.kernel_name(&table.name);
        let stop = snapshot.for_each(&rows, (from, Unbounded), |key, record| -> Result<_> {
            audit.add_row(key, record)?;
            found.rows += 1;
            Ok(if audit.references.len() < BATCH_KEYS { Continue(()) } else { Break(key.to_vec()) })
        })?;
        audit.look_up_references(snapshot)?;
        start = stop.break_value().map(Excluded);
    }
    found.tables += 1;
    for key in audit.broken.iter().map(|place| &table.foreign_keys[*place]) {
        found.faults.push(format!(
            "table \"{}\" breaks foreign key \"{}\": it refers to rows that table \"{}\" lacks",
            table.name, key.name, key.parent
        ));
    }
    audit.compare_indexes(snapshot, found)
}

fn is_of_type(value: &Value, ty: Type) -> bool {
    match (value, ty) {
        (Value::Null, _) => true,
        (Value::Array(array), Type::Array(element)) => {
            array.items().iter().all(|item| is_of_type(item, element.ty()))
        }
        (Value::Label(_), Type::Enum(_)) => ty.assign(value.clone()).is_ok_and(|own| own == *value),
        // Reading a row takes their text on trust.
        (Value::Json(_), Type::Json) | (Value::Jsonb(_), Type::Jsonb) => {
            let text = value.to_string();
            ty.parse(&text).is_ok_and(|own| own.to_string() == text)
        }
        _ => value.ty() == ty.held().widest(),
    }
}

impl Audit<'_> {
    fn add_row(&mut self, key: &[u8], record: &[u8]) -> Result<()> {
        let table = self.table;
        let row = table.decode(record)?;
        for (value, column) in row.iter().zip(&table.columns) {
            if value.is_null() && column.not_null {
                bail!(DATA_CORRUPTED, "a row has a null in \"{}\", which is NOT NULL", column.name);
            } else if !column.is_hidden() && !is_of_type(value, column.ty) {
                bail!(DATA_CORRUPTED, "a row has a value that is not of its column's type");
            }
        }
        if table.primary_key().is_some_and(|primary| primary.key_of(&row) != key) {
            bail!(DATA_CORRUPTED, "a row is not stored under its primary key");
        }
        for (index, digest) in
            table.indexes.iter().zip(&mut self.entries).filter(|own| own.0.covers(&row))
        {
            digest.add(&self.hasher, &index.entry_key(&row, key), key);
        }
        for (place, foreign) in table.foreign_keys.iter().enumerate() {
            let values = Vec::from_iter(foreign.columns.iter().map(|id| row[*id].clone()));
            if !values.iter().any(Value::is_null) && !foreign.standing.is_unproven {
                self.references.insert((place, foreign.key_in(self.parents[place].1, &values)));
            }
        }
        Ok(())
    }

    fn look_up_references(&mut self, snapshot: &mut ControlSnapshot<'_>) -> Result<()> {
        for (place, key) in std::mem::take(&mut self.references) {
            let (parent, index) = self.parents[place];
            let relation = if index.role == Role::PrimaryKey { &parent.name } else { &index.name };
            let entries = self.database.kernel_name(relation);
            let is_there = match snapshot.get(&entries, key) {
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    return Err(catalog::lost(&entries));
                }
                // The parent could not hold such a key.
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::LimitExceeded | ErrorKind::InvalidInput
                    ) =>
                {
                    false
                }
                record => record?.is_some(),
            };
            self.broken.extend((!is_there).then_some(place));
        }
        Ok(())
    }

    fn compare_indexes(
        &self,
        snapshot: &mut ControlSnapshot<'_>,
        found: &mut Verification,
    ) -> Result<()> {
        let indexes = self.table.indexes.iter().zip(&self.entries);
        for (index, expected) in indexes.filter(|(index, _)| index.is_ready) {
            found.indexes += 1;
            if index.role == Role::PrimaryKey {
                continue;
            }
            let mut actual = Digest::default();
            let entries = self.database.kernel_name(&index.name);
            let mut last = (Vec::new(), Vec::new());
            let mut twins = Vec::new();
            snapshot.for_each(&entries, .., |key, record| -> Result<()> {
                // The kernel does not keep a deferrable key unique.
                if let Some(values) = key.strip_suffix(record).filter(|_| index.is_deferrable()) {
                    if last.0 != values {
                        last = (values.to_vec(), record.to_vec());
                    } else if twins.len() < BATCH_KEYS && twins.last() != Some(&last.1) {
                        twins.push(last.1.clone());
                    }
                }
                actual.add(&self.hasher, key, record);
                Ok(())
            })?;
            for key in twins {
                let record = snapshot.get(&self.database.kernel_name(&self.table.name), key)?;
                let row = record.map(|record| self.table.decode(&record)).transpose()?;
                if row.is_some_and(|row| index.columns().all(|id| !row[id].is_null())) {
                    bail!(DATA_CORRUPTED, "two rows have the same key of \"{}\"", index.name);
                }
            }
            if actual != *expected {
                found.faults.push(format!(
                    "index \"{}\" does not match table \"{}\", with {} entries for {} rows: use \
                     REINDEX",
                    index.name, self.table.name, actual.count, expected.count
                ));
            }
        }
        Ok(())
    }
}
