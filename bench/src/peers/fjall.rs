//! fjall, with its single-writer transactions. It holds its journal's lock while it syncs, so its
//! optimistic transactions could not share a sync either, and would add conflicts.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use fjall::{
    KeyspaceCreateOptions, PersistMode, Readable, SingleWriterTxDatabase, SingleWriterTxKeyspace,
    SingleWriterWriteTx, Snapshot,
};
use parking_lot::FairMutex;

use super::{Ability, Peer, Style};
use crate::engine::{
    Connection, Engine, KeyValue, RangeVisitor, RowReader, RowWriter, Transaction, Visitor,
    copy_out,
};
use crate::workload::rows::{self, RowKey};
use crate::workload::{Key, Request, Table};

pub const PEER: Peer = Peer {
    name: "fjall",
    version: || "3.1.13".into(),
    settings: "single-writer transactions behind a fair mutex; PersistMode::SyncData",
    styles: &[Style::Plain, Style::Batched],
    abilities: &[Ability::KeyValue],
    // It does not flush when it closes, so its journal holds records that are nowhere else.
    is_log: |_| false,
    open: |dir, setup| Ok(Box::new(Fjall::open(dir, setup.caching.cache_bytes)?)),
};

#[derive(Clone)]
struct Fjall {
    tables: Vec<SingleWriterTxKeyspace>,
    db: SingleWriterTxDatabase,
    /// Writers queue here, because fjall's own lock lets one of them starve the rest.
    turn: Arc<FairMutex<()>>,
}

impl Fjall {
    fn open(dir: &Path, cache_bytes: u64) -> Result<Self> {
        let db = SingleWriterTxDatabase::builder(dir).cache_size(cache_bytes).open()?;
        let tables =
            Table::ALL.map(|table| db.keyspace(table.name(), KeyspaceCreateOptions::default));
        Ok(Self { tables: tables.into_iter().collect::<Result<_, _>>()?, db, turn: Arc::default() })
    }
}

impl Engine for Fjall {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(Box::new(self.clone()))
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        self.db.read_tx().iter(&self.tables[table as usize]).try_for_each(|row| {
            let (key, record) = row.into_inner()?;
            visit(&key, &record)
        })
    }

    fn key_value(&self) -> Result<Box<dyn KeyValue>> {
        Ok(Box::new(self.clone()))
    }
}

impl Connection for Fjall {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        let _turn = self.turn.lock();
        let txn = self.db.write_tx().durability(Some(PersistMode::SyncData));
        let mut writer = Writer { txn, tables: &self.tables };
        Request::apply_all(requests, &mut writer)?;
        Ok(writer.txn.commit()?)
    }

    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>> {
        Ok(self.tables[table as usize].get(key.bytes())?.map(|record| record.len()))
    }
}

struct Writer<'a> {
    txn: SingleWriterWriteTx<'a>,
    tables: &'a [SingleWriterTxKeyspace],
}

impl Transaction for Writer<'_> {
    fn get_for_update(&mut self, table: Table, key: Key, record: &mut [u8]) -> Result<bool> {
        let found = self.txn.get(&self.tables[table as usize], key.bytes())?;
        Ok(copy_out(found.as_deref(), record))
    }

    fn put(&mut self, table: Table, key: Key, record: &[u8]) -> Result<()> {
        self.txn.insert(&self.tables[table as usize], key.bytes(), record);
        Ok(())
    }
}

impl KeyValue for Fjall {
    fn write(&mut self, body: &mut dyn FnMut(&mut dyn RowWriter) -> Result<()>) -> Result<()> {
        let txn = self.db.write_tx().durability(Some(PersistMode::SyncData));
        let mut writer = Writer { txn, tables: &self.tables };
        body(&mut writer)?;
        Ok(writer.txn.commit()?)
    }

    fn read(&mut self, body: &mut dyn FnMut(&mut dyn RowReader) -> Result<()>) -> Result<()> {
        body(&mut Reader { snapshot: self.db.read_tx(), table: &self.tables[rows::TABLE as usize] })
    }
}

impl RowWriter for Writer<'_> {
    fn put(&mut self, key: &RowKey, value: &[u8]) -> Result<()> {
        self.txn.insert(&self.tables[rows::TABLE as usize], &key[..], value);
        Ok(())
    }

    fn delete(&mut self, key: &RowKey) -> Result<()> {
        self.txn.remove(&self.tables[rows::TABLE as usize], &key[..]);
        Ok(())
    }
}

struct Reader<'a> {
    snapshot: Snapshot,
    table: &'a SingleWriterTxKeyspace,
}

impl RowReader for Reader<'_> {
    fn get(&mut self, key: &RowKey, look: &mut dyn FnMut(&[u8])) -> Result<()> {
        self.snapshot.get(self.table, key)?.inspect(|value| look(value));
        Ok(())
    }

    fn range(&mut self, from: &RowKey, visit: &mut RangeVisitor<'_>) -> Result<()> {
        for row in self.snapshot.range(self.table, *from..) {
            let (key, value) = row.into_inner()?;
            if visit(&key, &value)?.is_break() {
                break;
            }
        }
        Ok(())
    }
}
