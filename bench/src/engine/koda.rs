//! koda, through its public API.

use std::path::Path;
use std::slice;
use std::sync::Arc;

use anyhow::{Result, bail};
use koda_kernel::{Database, Options, Receipt, Snapshot, Stats};

use super::{
    Connection, Engine, KeyValue, RangeVisitor, RowReader, RowWriter, Starter, Transaction,
    Visitor, copy_out,
};
use crate::failure::Damage;
use crate::workload::rows::{self, RowKey};
use crate::workload::{Key, Request, Table};

#[derive(Clone)]
pub struct Koda {
    pub db: Database,
    /// In the order of [`Table::ALL`].
    tables: Vec<koda_kernel::Table>,
    /// Whether a row that is about to be rewritten is read with `get`, and not `get_for_update`.
    pub plain_get: bool,
}

impl Koda {
    /// Makes the database and its tables if they are missing. It refuses a database that is not
    /// the benchmark's, whose tables might have the same names as ours.
    pub fn open(options: &Options, dir: &Path) -> Result<Self> {
        let db = options.open(dir)?;
        db.transact(|txn| match txn.tables()?.is_empty() {
            true => {
                Table::ALL.iter().try_for_each(|table| txn.create_table(table.name()).map(drop))
            }
            false => Ok(()),
        })?;
        Self::find_tables(db)
    }

    /// Makes nothing.
    pub fn open_existing(options: &Options, dir: &Path) -> Result<Self> {
        Self::find_tables(options.clone().create(false).open(dir)?)
    }

    pub fn find_tables(db: Database) -> Result<Self> {
        let found: Vec<_> = db.transact(|txn| {
            Table::ALL.iter().map(|table| txn.table(table.name())).collect::<Result<_, _>>()
        })?;
        if found[Table::Counters as usize].is_none() {
            bail!("{} holds no bank that koda-bench made", db.path().display());
        }
        let present = |(found, table): (Option<_>, Table)| {
            found.ok_or_else(|| Damage(format!("table {} is missing", table.name())))
        };
        let tables = found.into_iter().zip(Table::ALL).map(present).collect::<Result<_, _>>()?;
        Ok(Self { db, tables, plain_get: false })
    }

    pub fn close(self) -> Result<()> {
        Ok(self.db.close()?)
    }
}

impl Engine for Koda {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(Box::new(self.clone()))
    }

    fn connect_async(&self) -> Result<Box<Starter>> {
        let koda = Arc::new(self.clone());
        Ok(Box::new(move |request| {
            let shared = koda.clone();
            koda.db.transact_async(move |txn| {
                Request::apply_all(slice::from_ref(&request), &mut Writer { txn, koda: &shared })
            })
        }))
    }

    fn database(&self) -> Result<&Database> {
        Ok(&self.db)
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        self.db.snapshot()?.for_each(&self.tables[table as usize], .., visit)
    }

    fn freeze(&self) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Frozen { snapshot: self.db.snapshot()?, tables: self.tables.clone() }))
    }

    fn key_value(&self) -> Result<Box<dyn KeyValue>> {
        Ok(Box::new(self.clone()))
    }
}

/// The database as one snapshot shows it.
struct Frozen {
    snapshot: Snapshot,
    tables: Vec<koda_kernel::Table>,
}

impl Engine for Frozen {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        bail!("a snapshot can only be scanned")
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        self.snapshot.for_each(&self.tables[table as usize], .., visit)
    }
}

impl Connection for Koda {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        self.db.transact(|txn| Request::apply_all(requests, &mut Writer { txn, koda: self }))
    }

    fn submit(&mut self, requests: &[Request]) -> Result<Receipt> {
        // Every request takes its locks in the same order, so there is no deadlock to retry.
        let mut txn = self.db.begin()?;
        Request::apply_all(requests, &mut Writer { txn: &mut txn, koda: self })?;
        Ok(txn.commit_pipelined()?)
    }

    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>> {
        let record = self.db.snapshot()?.get(&self.tables[table as usize], key.bytes())?;
        Ok(record.map(|record| record.len()))
    }
}

struct Writer<'a> {
    txn: &'a mut koda_kernel::Transaction,
    koda: &'a Koda,
}

impl Transaction for Writer<'_> {
    fn get_for_update(&mut self, table: Table, key: Key, record: &mut [u8]) -> Result<bool> {
        let table = &self.koda.tables[table as usize];
        let found = match self.koda.plain_get {
            true => self.txn.get(table, key.bytes())?,
            false => self.txn.get_for_update(table, key.bytes())?,
        };
        Ok(copy_out(found.as_deref(), record))
    }

    fn put(&mut self, table: Table, key: Key, record: &[u8]) -> Result<()> {
        Ok(self.txn.put(&self.koda.tables[table as usize], key.bytes(), record)?)
    }

    fn always_journal(&mut self) -> Result<()> {
        self.txn.always_journal();
        Ok(())
    }
}

impl KeyValue for Koda {
    fn write(&mut self, body: &mut dyn FnMut(&mut dyn RowWriter) -> Result<()>) -> Result<()> {
        self.db.transact(|txn| body(&mut Writer { txn, koda: self }))
    }

    fn read(&mut self, body: &mut dyn FnMut(&mut dyn RowReader) -> Result<()>) -> Result<()> {
        body(&mut Frozen { snapshot: self.db.snapshot()?, tables: self.tables.clone() })
    }
}

impl RowWriter for Writer<'_> {
    fn put(&mut self, key: &RowKey, value: &[u8]) -> Result<()> {
        Ok(self.txn.put(&self.koda.tables[rows::TABLE as usize], key, value)?)
    }

    fn delete(&mut self, key: &RowKey) -> Result<()> {
        Ok(self.txn.delete(&self.koda.tables[rows::TABLE as usize], key).map(drop)?)
    }
}

impl RowReader for Frozen {
    fn get(&mut self, key: &RowKey, look: &mut dyn FnMut(&[u8])) -> Result<()> {
        self.snapshot.get(&self.tables[rows::TABLE as usize], key)?.inspect(|value| look(value));
        Ok(())
    }

    fn range(&mut self, from: &RowKey, visit: &mut RangeVisitor<'_>) -> Result<()> {
        self.snapshot.for_each(&self.tables[rows::TABLE as usize], from.., visit).map(drop)
    }
}

/// What the kernel did during a measurement.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Activity {
    /// Commits for each journal write, or 0 if nothing was written.
    pub mean_group: f64,
    pub checkpoints: u64,
    pub journal_bytes: u64,
    pub overlapped_writes: u64,
    pub commit_sleeps: u64,
    pub lock_waits: u64,
    pub deadlocks: u64,
    pub pages_read: u64,
    pub pages_written: u64,
}

impl Activity {
    pub fn between(before: Stats, after: Stats) -> Self {
        let groups = after.groups - before.groups;
        Self {
            mean_group: (after.commits - before.commits) as f64 / groups.max(1) as f64,
            checkpoints: after.checkpoints - before.checkpoints,
            journal_bytes: after.journal_bytes_written - before.journal_bytes_written,
            overlapped_writes: after.overlapped_writes - before.overlapped_writes,
            commit_sleeps: after.commit_sleeps - before.commit_sleeps,
            lock_waits: after.lock_waits - before.lock_waits,
            deadlocks: after.deadlocks - before.deadlocks,
            pages_read: after.pages_read - before.pages_read,
            pages_written: after.pages_written - before.pages_written,
        }
    }
}
