//! Making the areas, tables and sequences that a dump calls for.

use koda_kernel::{ControlSnapshot, Database, Organization, Table, Transaction};
use koda_sql::dumping as sql;

use crate::console;
use crate::failure::Result;
use crate::format::{Manifest, Settings};

pub struct Storage<'a> {
    db: &'a Database,
    /// Areas are no part of a transaction, so a load that fails must drop these itself.
    new_areas: Vec<String>,
}

impl<'a> Storage<'a> {
    pub fn new(db: &'a Database) -> Self {
        Self { db, new_areas: Vec::new() }
    }

    /// The table with this name. One that is there already keeps its own settings.
    pub fn table(
        &mut self,
        txn: &mut Transaction,
        name: &str,
        settings: &Settings,
    ) -> Result<Table> {
        if let Some(table) = txn.table(name)? {
            return Ok(table);
        }
        self.need_area(&settings.area)?;
        let table = txn.create_table_with(name, &settings.options())?;
        txn.stream_changes(&table, settings.streams_changes)?;
        Ok(table)
    }

    /// Makes an area if it is missing. Its file is in the database's folder, under a name in which
    /// the dump has no say.
    pub fn need_area(&mut self, name: &str) -> Result {
        let areas = self.db.areas();
        if areas.iter().any(|area| area.name == name) {
            return Ok(());
        }
        let is_free = |file: &String| {
            self.db.path().join(file).symlink_metadata().is_err()
                && !areas.iter().any(|area| area.path.ends_with(file))
        };
        let file = (areas.len()..).map(|number| format!("loaded-{number}.area")).find(is_free);
        self.db.create_area(name, file.expect("some number is free"))?;
        self.new_areas.push(name.to_owned());
        Ok(())
    }

    /// The load's transaction must have ended.
    pub fn drop_new_areas(&mut self) {
        for name in self.new_areas.drain(..) {
            if let Err(error) = self.db.drop_area(&name) {
                console::warn(format_args!("the empty storage area {name:?} is left: {error}"));
            }
        }
    }
}

/// Makes each of the dump's sequences, or moves it as far as the dump has it.
pub fn advance_sequences(txn: &mut Transaction, manifest: &Manifest) -> Result {
    // SQL gives the counts their meaning, and sees to its own.
    for (name, &next) in manifest.sequences.iter().filter(|(name, _)| !sql::owns(name)) {
        if let Some(held) = txn.sequence(name)? {
            if ControlSnapshot::from(&**txn).next_value(name)? >= next {
                continue;
            }
            // A rollback brings back a sequence that was dropped, but not numbers that were
            // skipped.
            txn.drop_sequence(&held)?;
        }
        let sequence = txn.create_sequence(name)?;
        txn.skip_values(&sequence, next)?;
    }
    Ok(())
}

/// Keeps the ids of records that had been deleted from being given out again.
pub fn advance_ids(txn: &mut Transaction, manifest: &Manifest) -> Result {
    for (name, settings) in &manifest.tables {
        let table = txn.table(name)?.filter(|table| table.organization() == Organization::ByEntry);
        if let Some((table, next)) = table.zip(settings.next_id) {
            txn.skip_ids(&table, next)?;
        }
    }
    Ok(())
}
