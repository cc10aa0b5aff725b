//! Making, finding, renaming and dropping tables, as ordinary writes to the catalog (P8).

use std::sync::Arc;

use koda_locking::Mode;

use super::work::check_usable;
use super::{Work, Write};
use crate::catalog::Entry;
use crate::engine::Engine;
use crate::ids::TableId;
use crate::page::NodeImage;
use crate::pending::Chore;
use crate::record::Undo;
use crate::space::MapEdit;
use crate::table::TableState;
use crate::{Error, ErrorKind, MAX_TABLE_NAME_BYTES, Result};

/// A change to a table's state in memory, which a rollback must take back by hand.
#[derive(Debug)]
pub(super) enum TableChange {
    Created(Arc<TableState>),
    Dropped(Arc<TableState>),
    Renamed { table: Arc<TableState>, from: String },
}

impl TableChange {
    pub fn undo(self, engine: &Engine) {
        match self {
            Self::Created(table) => {
                table.set_alive(false);
                engine.catalog.forget(table.id);
            }
            Self::Dropped(table) => table.set_alive(true),
            Self::Renamed { table, from } => table.set_name(from),
        }
    }
}

impl Work {
    pub fn find_table(&mut self, engine: &Engine, name: &str) -> Result<Option<Arc<TableState>>> {
        check_name(name)?;
        let entry = self.get(engine, &engine.catalog.table, name.as_bytes(), Mode::Shared)?;
        entry.map(|entry| engine.catalog.resolve(&engine.store, &entry)).transpose()
    }

    pub fn create_table(&mut self, engine: &Engine, name: &str) -> Result<Arc<TableState>> {
        if let Some(table) = self.find_table(engine, name)? {
            return Ok(table);
        }
        let (store, catalog) = (&engine.store, &engine.catalog);
        self.lock_key(engine, &catalog.table, name.as_bytes(), Mode::Exclusive)?;
        let entry = {
            let (mut page, MapEdit { mut map, op: allocate }) = store.main.allocate(store)?;
            let (root, empty) = (page.id(), NodeImage::new(0, &[], None));
            let step = self.trail.step(Undo::FreeTree(root));
            let span = step.take(store, [&mut page, &mut map], [empty.op(), allocate])?;
            Entry { id: TableId(span.start.get()), root }
        };
        let table = catalog.new_table(name, entry);
        self.lock_whole(engine, &table)?;
        self.write(engine, &catalog.table, name.as_bytes(), Write::Put(&entry.encode()))?;
        catalog.remember(&table);
        self.table_changes.push(TableChange::Created(table.clone()));
        Ok(table)
    }

    pub fn drop_table(&mut self, engine: &Engine, table: &Arc<TableState>) -> Result<()> {
        self.lock_whole(engine, table)?;
        self.write(engine, &engine.catalog.table, table.name().as_bytes(), Write::Delete)?;
        self.leave_chore(engine, Chore::FreeTree(table.entry()))?;
        table.set_alive(false);
        self.table_changes.push(TableChange::Dropped(table.clone()));
        Ok(())
    }

    pub fn rename_table(
        &mut self,
        engine: &Engine,
        table: &Arc<TableState>,
        to: &str,
    ) -> Result<()> {
        check_name(to)?;
        self.lock_whole(engine, table)?;
        let (from, catalog) = (table.name(), &engine.catalog.table);
        if from == to {
            return Ok(());
        }
        if !self.write(engine, catalog, to.as_bytes(), Write::Insert(&table.entry().encode()))? {
            let message = format!("cannot rename {table}: there is a table {to:?} already");
            return Err(Error::new(ErrorKind::TableExists, message));
        }
        self.write(engine, catalog, from.as_bytes(), Write::Delete)?;
        table.set_name(to.to_owned());
        self.table_changes.push(TableChange::Renamed { table: table.clone(), from });
        Ok(())
    }

    fn lock_whole(&mut self, engine: &Engine, table: &TableState) -> Result<()> {
        let locked = engine.locks.lock_table(&mut self.locker, table.id, Mode::Exclusive);
        locked.map_err(|refusal| self.refused(refusal, table, None))?;
        check_usable(engine, table)
    }
}

fn check_name(name: &str) -> Result<()> {
    match name.len() {
        0 => Err(Error::new(ErrorKind::InvalidInput, "a table's name cannot be empty")),
        1..=MAX_TABLE_NAME_BYTES => Ok(()),
        len => Err(Error::too_long("a table's name", len, MAX_TABLE_NAME_BYTES)),
    }
}
