//! Making, changing and dropping tables and indexes. Each call has its whole effect or none.

use std::ops::{Bound, ControlFlow};

use koda_kernel::{
    Error, ErrorKind, LockMode, Organization, Result, Table, TableOptions, Transaction,
};

use crate::definition::{self, Definition, IndexDefinition, Types};
use crate::stored::{Stored, definition_of, serializably};
use crate::{names, record};

/// About how much of a table is in memory at once, as all of it is gone through.
const CHUNK_BYTES: usize = 16 << 20;
/// What a row takes in a chunk, besides its bytes.
const ROW_BYTES: usize = 128;

fn change<T>(txn: &mut Transaction, body: impl FnOnce(&mut Transaction) -> Result<T>) -> Result<T> {
    serializably(txn, |txn| txn.nested(body))
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

pub fn create(
    txn: &mut Transaction,
    name: &str,
    types: &Types,
    options: &TableOptions,
) -> Result<Stored> {
    if let Some(stored) = Stored::find(txn, name)? {
        return stored.definition.types.expect(name, types).map(|()| stored);
    }
    if name.is_empty() {
        return Err(invalid("a typed table's name cannot be empty".into()));
    }
    change(txn, |txn| {
        let own = names::records(name);
        if txn.table(&own)?.is_some() {
            let message = format!("table {own:?} is there already, with no typed definition");
            return Err(Error::new(ErrorKind::TableExists, message));
        }
        let records = txn.create_table_with(&own, options)?;
        if records.organization() != Organization::ByKey {
            return Err(invalid(format!("typed table {name:?} must be organized by key")));
        }
        let definition = Definition { types: types.clone(), indexes: Vec::new() };
        write_definition(txn, name, &records, &definition)?;
        Stored::require(txn, name)
    })
}

/// Returns the kernel's table that holds the index.
pub fn create_index(
    txn: &mut Transaction,
    name: &str,
    types: &Types,
    index: &IndexDefinition,
) -> Result<Table> {
    let Stored { mut definition, guard, records, indexes, .. } = Stored::require(txn, name)?;
    definition.types.expect(name, types)?;
    if let Some(place) = definition.place_of(&index.fields) {
        let found = &definition.indexes[place];
        return match found == index {
            true => Ok(indexes[place].clone()),
            false => Err(invalid(format!(
                "typed table {name:?} has the {found}, and not the {index}; drop that first"
            ))),
        };
    }
    definition.indexes.push(index.clone());
    change(txn, |txn| {
        redefine(txn, name, &guard, &definition)?;
        let entries = empty_index(txn, name, &records, index)?;
        let stored = Stored::require(txn, name)?;
        fill_index(txn, &stored, indexes.len()).map(|()| entries)
    })
}

/// Drops the index on `fields` of the typed table `name`, and returns whether there was one. It
/// waits for the table's writers and the index's readers to finish. A handle to the index then
/// gives [`TableGone`](ErrorKind::TableGone).
pub fn drop_index(txn: &mut Transaction, name: &str, fields: &[&str]) -> Result<bool> {
    let fields = Vec::from_iter(fields.iter().map(|&field| field.to_owned()));
    change(txn, |txn| {
        let Some((guard, mut definition)) = definition_of(txn, name)? else { return Ok(false) };
        let Some(place) = definition.place_of(&fields) else { return Ok(false) };
        definition.indexes.remove(place);
        redefine(txn, name, &guard, &definition)?;
        if let Some(entries) = txn.table(&names::index(name, &fields))? {
            txn.drop_table(&entries)?;
        }
        Ok(true)
    })
}

/// Drops the typed table `name`, with its records and indexes, and returns whether there was one.
/// It waits for the table's other users to finish.
pub fn drop_table(txn: &mut Transaction, name: &str) -> Result<bool> {
    change(txn, |txn| {
        let Some(guard) = txn.table(&names::definition(name))? else { return Ok(false) };
        txn.drop_table(&guard)?;
        let mut parts = txn.tables()?;
        parts.retain(|table| names::is_part_of(&table.name(), name));
        parts.iter().try_for_each(|part| txn.drop_table(part)).map(|()| true)
    })
}

/// `convert` is given each key and record, and returns the new record.
pub fn upgrade(
    txn: &mut Transaction,
    name: &str,
    from: u32,
    types: Types,
    mut convert: impl FnMut(&Types, &[u8], &[u8]) -> Result<Vec<u8>>,
) -> Result<bool> {
    let Types { record, version, .. } = &types;
    if from >= *version {
        return Err(invalid(format!("{record} version {version} is no upgrade from {from}")));
    }
    let found = Stored::find(txn, name)?.filter(|stored| stored.definition.types.version == from);
    let Some(Stored { definition: old, guard, records, .. }) = found else { return Ok(false) };
    if (&old.types.key, &old.types.record) != (&types.key, record) {
        old.types.expect(name, &types)?;
    }
    change(txn, |txn| {
        redefine(txn, name, &guard, &Definition { types, indexes: old.indexes })?;
        txn.lock_table(&records, LockMode::Exclusive)?;
        in_chunks(txn, &records, |txn, rows| {
            rows.iter().try_for_each(|(key, record)| match convert(&old.types, key, record)? {
                same if same == *record => Ok(()),
                new => txn.put(&records, key, new),
            })
        })?;
        rebuild_indexes(txn, name).map(|()| true)
    })
}

/// Works out each index afresh, from the records. The caller runs [`serializably`].
pub fn rebuild_indexes(txn: &mut Transaction, name: &str) -> Result<()> {
    let found = definition_of(txn, name)?.zip(txn.table(&names::records(name))?);
    if let Some(((guard, definition), records)) = found {
        // An index that was missing gets a table that no writer knows.
        redefine(txn, name, &guard, &definition)?;
        for index in &definition.indexes {
            empty_index(txn, name, &records, index)?;
        }
    }
    let stored = Stored::require(txn, name)?;
    (0..stored.indexes.len()).try_for_each(|place| fill_index(txn, &stored, place))
}

/// Dropping the guard waits for the writers that hold it, and tells all others (D1).
fn redefine(
    txn: &mut Transaction,
    name: &str,
    guard: &Table,
    definition: &Definition,
) -> Result<()> {
    let refused = |why| invalid(format!("typed table {name:?} cannot be changed so: {why}"));
    definition.check().map_err(refused)?;
    txn.drop_table(guard)?;
    write_definition(txn, name, guard, definition)
}

/// The new guard goes in the same area as `beside`.
fn write_definition(
    txn: &mut Transaction,
    name: &str,
    beside: &Table,
    definition: &Definition,
) -> Result<()> {
    let options = TableOptions::new().area(beside.area());
    let guard = txn.create_table_with(&names::definition(name), &options)?;
    txn.put(&guard, definition::KEY, record::encode(definition)?)
}

fn empty_index(
    txn: &mut Transaction,
    name: &str,
    records: &Table,
    index: &IndexDefinition,
) -> Result<Table> {
    let own = names::index(name, &index.fields);
    match txn.table(&own)? {
        Some(entries) => txn.truncate_table(&entries).map(|()| entries),
        None => txn.create_table_with(&own, &TableOptions::new().area(records.area())),
    }
}

fn fill_index(txn: &mut Transaction, stored: &Stored, place: usize) -> Result<()> {
    // This also waits for a prepared writer, which has only its records locked after a restart.
    txn.lock_table(&stored.records, LockMode::Shared)?;
    in_chunks(txn, &stored.records, |txn, rows| {
        let entries = rows.iter().map(|(key, record)| Ok((stored.entry(place, key, record)?, key)));
        let mut entries = entries.collect::<Result<Vec<_>>>()?;
        // Writes in order are quicker, and fill their pages.
        entries.sort_by(|(a, _), (b, _)| a.as_ref().cmp(b.as_ref()));
        entries.iter().try_for_each(|(entry, key)| stored.add_entry(txn, place, entry, key))
    })
}

/// Gives all of a table's rows to `visit`, which may write.
fn in_chunks(
    txn: &mut Transaction,
    table: &Table,
    mut visit: impl FnMut(&mut Transaction, &[(Vec<u8>, Vec<u8>)]) -> Result<()>,
) -> Result<()> {
    let mut start = Bound::<Vec<u8>>::Unbounded;
    loop {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        let flow = txn.for_each(table, (start, Bound::Unbounded), |key, record| {
            rows.push((key.to_vec(), record.to_vec()));
            bytes += ROW_BYTES + key.len() + record.len();
            let is_full = bytes >= CHUNK_BYTES;
            Ok::<_, Error>(if is_full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        visit(txn, &rows)?;
        match rows.pop() {
            Some((last, _)) if flow.is_break() => start = Bound::Excluded(last),
            _ => return Ok(()),
        }
    }
}
