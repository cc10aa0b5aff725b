//! What the workloads need of a storage engine.

use std::ops::ControlFlow;

use anyhow::Result;
use koda_kernel::{Database, Pending, Receipt};

use super::rows::RowKey;
use super::{Key, Request, Table};

/// Is shown each key and record of a scan.
pub type Visitor<'a> = dyn FnMut(&[u8], &[u8]) -> Result<()> + 'a;

/// A [`Visitor`] that can stop the scan.
pub type RangeVisitor<'a> = dyn FnMut(&[u8], &[u8]) -> Result<ControlFlow<()>> + 'a;

/// Starts a transaction for one client that is a task.
pub type Starter = dyn Fn(Request) -> Pending<(), anyhow::Error> + Send;

/// An open database that has every [`Table`]. It closes, and its background work ends, when it and
/// its connections have been dropped.
pub trait Engine {
    /// A handle for one client.
    fn connect(&self) -> Result<Box<dyn Connection>>;

    /// A handle for one client that is a task.
    fn connect_async(&self) -> Result<Box<Starter>> {
        anyhow::bail!("this engine has no async commit")
    }

    /// For work beside the workload's.
    fn database(&self) -> Result<&Database> {
        anyhow::bail!("this engine is not koda")
    }

    /// Visits a whole table in key order. No client is running meanwhile.
    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()>;

    /// Takes a snapshot, whose scans show the database as it is now for as long as it is held.
    fn freeze(&self) -> Result<Box<dyn Engine>> {
        anyhow::bail!("this engine is not measured with a snapshot held")
    }

    /// A handle for the one thread that works on [`rows`](super::rows), in place of a bank.
    fn key_value(&self) -> Result<Box<dyn KeyValue>> {
        anyhow::bail!("this engine is measured only with the bank's keys")
    }
}

pub trait Connection: Send {
    /// Applies `requests` in one transaction, which is durable when this returns. Conflicts are
    /// retried in here.
    fn execute(&mut self, requests: &[Request]) -> Result<()>;

    /// Like `execute`, but returns before the transaction is durable.
    fn submit(&mut self, _: &[Request]) -> Result<Receipt> {
        anyhow::bail!("this engine has no pipelined commit")
    }

    /// Reads one record in a read-only transaction, and returns its length if it is there.
    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>>;
}

/// A transaction that writes.
pub trait Transaction {
    /// Copies out a record that is about to be rewritten. Returns `false` unless it is there, and
    /// just as long as `record`.
    fn get_for_update(&mut self, table: Table, key: Key, record: &mut [u8]) -> Result<bool>;

    fn put(&mut self, table: Table, key: Key, record: &[u8]) -> Result<()>;

    /// Makes the commit write a record though nothing has changed.
    fn always_journal(&mut self) -> Result<()> {
        anyhow::bail!("this engine writes nothing for an empty transaction")
    }
}

/// One table of [`rows`](super::rows), which nobody else is using.
pub trait KeyValue {
    /// Runs `body` in one transaction, which is durable when this returns.
    fn write(&mut self, body: &mut dyn FnMut(&mut dyn RowWriter) -> Result<()>) -> Result<()>;

    /// Runs `body` in one snapshot or read-only transaction.
    fn read(&mut self, body: &mut dyn FnMut(&mut dyn RowReader) -> Result<()>) -> Result<()>;
}

pub trait RowWriter {
    fn put(&mut self, key: &RowKey, value: &[u8]) -> Result<()>;

    fn delete(&mut self, key: &RowKey) -> Result<()>;
}

pub trait RowReader {
    /// Lends the value to `look`, if there is one.
    fn get(&mut self, key: &RowKey, look: &mut dyn FnMut(&[u8])) -> Result<()>;

    /// Visits the rows from a key on, in order.
    fn range(&mut self, from: &RowKey, visit: &mut RangeVisitor<'_>) -> Result<()>;
}
