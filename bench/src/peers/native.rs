//! The C and C++ peers. Their settings are made, and explained, in `shims/`.

use std::ops::ControlFlow::Continue;
use std::path::Path;
use std::sync::Arc;
use std::thread;

use anyhow::Result;
use parking_lot::{Mutex, MutexGuard};

use super::shim::{self, Client, Conflict, Settings, Shim, Store, Txn};
use super::{Caching, Peer, Setup, Style};
use crate::engine::{Connection, Engine, KeyValue, RangeVisitor, RowReader, RowWriter, Visitor};
use crate::workload::rows::{self, RowKey, VALUE_BYTES};
use crate::workload::{Key, Request, Table};

pub const PEERS: &[Peer] = &[
    #[cfg(feature = "bdb")]
    Peer {
        name: "bdb",
        version: || shim::bdb_shim.version(),
        settings: "DB_TXN_SYNC; DB_LOG_ZERO, with 128 MiB logs; DB_PRIVATE; DB_RMW; record locks \
                   (DB_QUEUE) for the hot tables; 512-byte history pages; a mutex for each \
                   branch; bulk scans",
        styles: &[Style::Plain, Style::LateSync],
        abilities: &[],
        is_log: |path| path.starts_with("log."),
        open: |dir, setup| Native::open(&shim::bdb_shim, dir, setup, false),
    },
    #[cfg(feature = "rocksdb")]
    Peer {
        name: "rocksdb",
        version: || shim::rocksdb_shim.version(),
        settings: "TransactionDB; sync=true; recycled logs, written in advance; Bloom filters; no \
                   compression; the leader writes the memtable; a mutex for each branch",
        styles: &[Style::Plain, Style::LateSync],
        abilities: &[super::Ability::KeyValue, super::Ability::DirectIo],
        is_log: |path| path.ends_with(".log") || path.starts_with("LOG"),
        open: |dir, setup| Native::open(&shim::rocksdb_shim, dir, setup, false),
    },
    #[cfg(feature = "lmdb")]
    Peer {
        name: "lmdb",
        version: || shim::lmdb_shim.version(),
        settings: "both syncs on; MDB_NOMEMINIT; MDB_NOTLS; writers behind a fair mutex; the \
                   system's cache",
        styles: &[Style::Plain],
        abilities: &[super::Ability::KeyValue],
        is_log: |_| false,
        open: |dir, setup| Native::open(&shim::lmdb_shim, dir, setup, true),
    },
    #[cfg(feature = "wiredtiger")]
    Peer {
        name: "wiredtiger",
        version: || shim::wiredtiger_shim.version(),
        settings: "transaction_sync with fsync; zero-filled logs; snapshot isolation; one writer \
                   at a time, or one for each branch if it syncs late",
        styles: &[Style::Plain, Style::Batched, Style::LateSync],
        abilities: &[],
        is_log: |path| path.starts_with("WiredTiger") && path.to_lowercase().contains("log."),
        // Commits that sync at the same time spin on its log, and are slower than one at a time.
        open: |dir, setup| {
            Native::open(&shim::wiredtiger_shim, dir, setup, setup.style == Style::Plain)
        },
    },
];

/// Writers that would clash queue here. That is cheaper than meeting inside the engine, to wait on
/// its locks or be rolled back.
struct Turns {
    one_writer: bool,
    /// One for each branch.
    locks: Vec<Mutex<()>>,
}

impl Turns {
    fn lock_for(&self, requests: &[Request]) -> Option<&Mutex<()>> {
        match requests {
            _ if self.one_writer => self.locks.first(),
            [Request::Pay { payment, .. }] => self.locks.get(payment.branch().0 as usize),
            _ => None,
        }
    }
}

struct Native {
    store: Arc<Store>,
    turns: Arc<Turns>,
    sync_late: bool,
}

impl Native {
    fn open(
        shim: &'static Shim,
        dir: &Path,
        Setup { case, style, caching, .. }: Setup,
        one_writer: bool,
    ) -> Result<Box<dyn Engine>> {
        let locks = (0..case.scale).map(|_| Mutex::new(())).collect();
        let Caching { cache_bytes, direct_io, .. } = caching;
        Ok(Box::new(Self {
            store: shim.open(dir, Settings { clients: case.clients, cache_bytes, direct_io })?,
            turns: Arc::new(Turns { one_writer, locks }),
            sync_late: style == Style::LateSync,
        }))
    }
}

impl Engine for Native {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(Box::new(NativeConnection {
            client: self.store.connect()?,
            turns: self.turns.clone(),
            sync_late: self.sync_late,
        }))
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        self.store
            .connect()?
            .begin(false)?
            .scan(table, None, &mut |key, record| visit(key, record).map(Continue))
    }

    fn key_value(&self) -> Result<Box<dyn KeyValue>> {
        Ok(Box::new(self.store.connect()?))
    }
}

struct NativeConnection {
    client: Client,
    turns: Arc<Turns>,
    sync_late: bool,
}

impl NativeConnection {
    fn attempt(&mut self, requests: &[Request]) -> Result<()> {
        let turn = self.turns.lock_for(requests).map(Mutex::lock);
        let mut txn = self.client.begin(true)?;
        Request::apply_all(requests, &mut txn)?;
        txn.commit(!self.sync_late)?;
        // Handing the lock on in order costs little beside a sync, and keeps one client from
        // starving the rest. With no sync under the lock, it would make a convoy.
        if let Some(turn) = turn.filter(|_| !self.sync_late) {
            MutexGuard::unlock_fair(turn);
        }
        Ok(())
    }
}

impl Connection for NativeConnection {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        loop {
            match self.attempt(requests) {
                Err(error) if error.is::<Conflict>() => thread::yield_now(),
                Ok(()) if self.sync_late => return self.client.sync(),
                outcome => return outcome,
            }
        }
    }

    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>> {
        let mut txn = self.client.begin(false)?;
        // With no room to copy to, an engine that can lend its record copies nothing.
        let len = txn.get(table, &key.bytes(), &mut [])?;
        txn.commit(true).map(|()| len)
    }
}

impl KeyValue for Client {
    fn write(&mut self, body: &mut dyn FnMut(&mut dyn RowWriter) -> Result<()>) -> Result<()> {
        let mut txn = self.begin_batch()?;
        body(&mut txn)?;
        txn.commit(true)
    }

    fn read(&mut self, body: &mut dyn FnMut(&mut dyn RowReader) -> Result<()>) -> Result<()> {
        body(&mut self.begin(false)?)
    }
}

impl RowWriter for Txn<'_> {
    fn put(&mut self, key: &RowKey, value: &[u8]) -> Result<()> {
        self.put(rows::TABLE, key, value)
    }

    fn delete(&mut self, key: &RowKey) -> Result<()> {
        self.remove(rows::TABLE, key)
    }
}

impl RowReader for Txn<'_> {
    fn get(&mut self, key: &RowKey, look: &mut dyn FnMut(&[u8])) -> Result<()> {
        // One byte more, so that a value that is too long shows.
        let mut value = [0; VALUE_BYTES + 1];
        if let Some(len) = self.get(rows::TABLE, key, &mut value)? {
            look(&value[..len.min(value.len())]);
        }
        Ok(())
    }

    fn range(&mut self, from: &RowKey, visit: &mut RangeVisitor<'_>) -> Result<()> {
        self.scan(rows::TABLE, Some(from), visit)
    }
}
