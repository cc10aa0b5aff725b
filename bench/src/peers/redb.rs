//! redb. It has one writer. Its default commit is its quickest durable one: a single phase with
//! checksums, and one sync.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use parking_lot::FairMutex;
use redb::{
    Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition,
    WriteTransaction,
};

use super::{Ability, Peer, Style};
use crate::engine::{
    Connection, Engine, KeyValue, RangeVisitor, RowReader, RowWriter, Transaction, Visitor,
    copy_out,
};
use crate::workload::rows::RowKey;
use crate::workload::{Key, Request, Table};

pub const PEER: Peer = Peer {
    name: "redb",
    version: || "5.0.1".into(),
    settings: "Durability::Immediate; one-phase commit; a fair mutex; keys of a fixed width",
    styles: &[Style::Plain],
    abilities: &[Ability::KeyValue],
    is_log: |_| false,
    open: |dir, setup| Ok(Box::new(Redb::open(dir, setup.caching.cache_bytes)?)),
};

type Record = &'static [u8];

/// Its keys have a fixed width, so their lengths are not stored.
const ROWS: TableDefinition<'static, &RowKey, Record> = TableDefinition::new("rows");

fn definition(table: Table) -> TableDefinition<'static, u64, Record> {
    TableDefinition::new(table.name())
}

#[derive(Clone)]
struct Redb {
    db: Arc<Database>,
    /// Writers queue here, because redb's own lock lets one of them starve the rest.
    turn: Arc<FairMutex<()>>,
}

impl Redb {
    fn open(dir: &Path, cache_bytes: u64) -> Result<Self> {
        let file = dir.join("bank.redb");
        let db = Database::builder().set_cache_size(cache_bytes as usize).create(file)?;
        let txn = db.begin_write()?;
        for table in Table::ALL {
            txn.open_table(definition(table))?;
        }
        txn.commit()?;
        Ok(Self { db: Arc::new(db), turn: Arc::default() })
    }
}

impl Engine for Redb {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(Box::new(self.clone()))
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        for row in self.db.begin_read()?.open_table(definition(table))?.iter()? {
            let (key, record) = row?;
            visit(&Key(key.value()).bytes(), record.value())?;
        }
        Ok(())
    }

    fn key_value(&self) -> Result<Box<dyn KeyValue>> {
        Ok(Box::new(self.clone()))
    }
}

impl Connection for Redb {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        let _turn = self.turn.lock();
        let mut txn = self.db.begin_write()?;
        txn.set_durability(Durability::Immediate)?;
        Request::apply_all(requests, &mut Writer { txn: &txn, tables: Default::default() })?;
        Ok(txn.commit()?)
    }

    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>> {
        let table = self.db.begin_read()?.open_table(definition(table))?;
        Ok(table.get(key.0)?.map(|record| record.value().len()))
    }
}

/// Opens each table once, and only if it is used.
struct Writer<'a> {
    txn: &'a WriteTransaction,
    tables: [Option<redb::Table<'a, u64, Record>>; Table::ALL.len()],
}

impl<'a> Writer<'a> {
    fn table(&mut self, table: Table) -> Result<&mut redb::Table<'a, u64, Record>> {
        Ok(match &mut self.tables[table as usize] {
            Some(open) => open,
            closed => closed.insert(self.txn.open_table(definition(table))?),
        })
    }
}

impl Transaction for Writer<'_> {
    fn get_for_update(&mut self, table: Table, key: Key, record: &mut [u8]) -> Result<bool> {
        let found = self.table(table)?.get(key.0)?;
        Ok(copy_out(found.as_ref().map(|found| found.value()), record))
    }

    fn put(&mut self, table: Table, key: Key, record: &[u8]) -> Result<()> {
        self.table(table)?.insert(key.0, record)?;
        Ok(())
    }
}

impl KeyValue for Redb {
    fn write(&mut self, body: &mut dyn FnMut(&mut dyn RowWriter) -> Result<()>) -> Result<()> {
        let mut txn = self.db.begin_write()?;
        txn.set_durability(Durability::Immediate)?;
        body(&mut txn.open_table(ROWS)?)?;
        Ok(txn.commit()?)
    }

    fn read(&mut self, body: &mut dyn FnMut(&mut dyn RowReader) -> Result<()>) -> Result<()> {
        body(&mut self.db.begin_read()?.open_table(ROWS)?)
    }
}

impl RowWriter for redb::Table<'_, &'static RowKey, Record> {
    fn put(&mut self, key: &RowKey, value: &[u8]) -> Result<()> {
        Ok(self.insert(key, value).map(drop)?)
    }

    fn delete(&mut self, key: &RowKey) -> Result<()> {
        Ok(self.remove(key).map(drop)?)
    }
}

impl RowReader for ReadOnlyTable<&'static RowKey, Record> {
    fn get(&mut self, key: &RowKey, look: &mut dyn FnMut(&[u8])) -> Result<()> {
        ReadableTable::get(self, key)?.inspect(|found| look(found.value()));
        Ok(())
    }

    fn range(&mut self, from: &RowKey, visit: &mut RangeVisitor<'_>) -> Result<()> {
        for row in ReadableTable::range(self, from..)? {
            let (key, value) = row?;
            if visit(key.value(), value.value())?.is_break() {
                break;
            }
        }
        Ok(())
    }
}
