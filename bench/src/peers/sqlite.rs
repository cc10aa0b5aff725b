//! SQLite, as bundled with rusqlite.
//!
//! It has one writer, so the clients share one connection behind a mutex. That beats a connection
//! each, which would poll for the lock and drop its cache at every other one's commit. Only the
//! `read` workload has a connection for each client. Keys are row ids, its quickest kind.
//!
//! The mutex is fair. An unfair one is hardly faster, and lets one client starve all the others.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use parking_lot::FairMutex;
use rusqlite::OptionalExtension;

use super::{Peer, Setup, Style};
use crate::engine::{Connection, Engine, Transaction, Visitor, copy_out};
use crate::workload::{Key, Request, Table, Workload};

pub const PEER: Peer = Peer {
    name: "sqlite",
    // Unless it is compiled with HAVE_FDATASYNC it calls fsync, so the flags matter.
    version: || match option_env!("LIBSQLITE3_FLAGS") {
        Some(flags) => format!("{} ({flags})", rusqlite::version()),
        None => rusqlite::version().into(),
    },
    settings: "WAL; synchronous=FULL; exclusive locking; one connection behind a fair mutex; 1 KiB \
               pages; a checkpoint every 1,000 pages, or 4,000 if batched; row ids. For reads and \
               loads: 4 KiB pages, normal locking, and a mapped connection for each client",
    styles: &[Style::Plain, Style::Batched],
    abilities: &[],
    is_log: |path| path.ends_with("-wal") || path.ends_with("-shm"),
    open: |dir, setup| Ok(Box::new(Sqlite::open(dir, setup)?)),
};

#[derive(Clone)]
struct Sqlite {
    shared: Arc<FairMutex<Link>>,
    /// The file, if each client is to open it for itself.
    for_readers: Option<PathBuf>,
    setup: Setup,
}

impl Sqlite {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let file = dir.join("bank.sqlite");
        let is_read = setup.case.workload == Workload::Read;
        let link = Link::open(&file, setup)?;
        if setup.style == Style::Batched {
            // Batches fill the log quickly.
            link.db.pragma_update(None, "wal_autocheckpoint", 4000)?;
        }
        for name in Table::ALL.map(Table::name) {
            link.db.execute_batch(&format!(
                "CREATE TABLE IF NOT EXISTS \"{name}\" (key INTEGER PRIMARY KEY, record BLOB)"
            ))?;
        }
        Ok(Self {
            shared: Arc::new(FairMutex::new(link)),
            for_readers: is_read.then_some(file),
            setup,
        })
    }

    fn with_link<T>(&self, body: impl FnOnce(&mut Link) -> T) -> T {
        body(&mut self.shared.lock())
    }
}

impl Engine for Sqlite {
    fn connect(&self) -> Result<Box<dyn Connection>> {
        Ok(match &self.for_readers {
            Some(file) => Box::new(Link::open(file, self.setup)?),
            None => Box::new(self.clone()),
        })
    }

    fn scan(&self, table: Table, visit: &mut Visitor<'_>) -> Result<()> {
        self.with_link(|link| {
            let query = format!("SELECT key, record FROM \"{}\" ORDER BY key", table.name());
            let mut query = link.db.prepare(&query)?;
            let mut rows = query.query([])?;
            while let Some(row) = rows.next()? {
                visit(&row.get::<_, i64>(0)?.to_be_bytes(), row.get_ref(1)?.as_blob()?)?;
            }
            Ok(())
        })
    }
}

impl Connection for Sqlite {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        self.with_link(|link| link.execute(requests))
    }

    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>> {
        self.with_link(|link| link.read(table, key))
    }
}

pub(super) fn connect(file: &Path, setup: Setup) -> Result<rusqlite::Connection> {
    open(file, setup.case.workload, setup.caching.cache_bytes, setup.is_shared)
}

pub fn connect_for(
    file: &Path,
    workload: Workload,
    cache_bytes: u64,
) -> Result<rusqlite::Connection> {
    open(file, workload, cache_bytes, false)
}

fn open(
    file: &Path,
    workload: Workload,
    cache_bytes: u64,
    is_shared: bool,
) -> Result<rusqlite::Connection> {
    let db = rusqlite::Connection::open(file)?;
    // One process can keep the others from the write lock for a whole measurement.
    db.busy_timeout(Duration::from_secs(86_400))?;
    if workload == Workload::Read {
        db.pragma_update(None, "page_size", 4096)?;
        // Through a map, the readers share one copy of each page.
        db.pragma_update(None, "mmap_size", cache_bytes as i64)?;
    } else {
        // A commit logs whole pages, so small ones make for short writes.
        db.pragma_update(None, "page_size", 1024)?;
        db.pragma_update(None, "locking_mode", if is_shared { "NORMAL" } else { "EXCLUSIVE" })?;
    }
    let mode: String = db.query_row("PRAGMA journal_mode = WAL", [], |row| row.get(0))?;
    ensure!(mode == "wal", "SQLite cannot use a write-ahead log in {}", file.display());
    db.pragma_update(None, "synchronous", "FULL")?;
    db.pragma_update(None, "cache_size", -((cache_bytes >> 10) as i64))?;
    db.set_prepared_statement_cache_capacity(32);
    Ok(db)
}

/// A connection, with the text of its statements for each table.
struct Link {
    db: rusqlite::Connection,
    selects: [String; Table::ALL.len()],
    upserts: [String; Table::ALL.len()],
}

impl Link {
    fn open(file: &Path, setup: Setup) -> Result<Self> {
        let db = connect(file, setup)?;
        let names = Table::ALL.map(Table::name);
        Ok(Self {
            db,
            selects: names.map(|name| format!("SELECT record FROM \"{name}\" WHERE key = ?")),
            upserts: names.map(|name| format!("REPLACE INTO \"{name}\" VALUES (?, ?)")),
        })
    }

    fn run(&self, statement: &str) -> Result<()> {
        Ok(self.db.prepare_cached(statement)?.execute([]).map(drop)?)
    }

    fn get<T>(&self, table: Table, key: Key, take: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        let mut select = self.db.prepare_cached(&self.selects[table as usize])?;
        let found = select.query_row([key.0 as i64], |row| Ok(take(row.get_ref(0)?.as_blob()?)));
        Ok(found.optional()?)
    }
}

impl Connection for Link {
    fn execute(&mut self, requests: &[Request]) -> Result<()> {
        self.run("BEGIN IMMEDIATE")?;
        let outcome = Request::apply_all(requests, self).and_then(|()| self.run("COMMIT"));
        if !self.db.is_autocommit() {
            self.run("ROLLBACK")?;
        }
        outcome
    }

    fn read(&mut self, table: Table, key: Key) -> Result<Option<usize>> {
        self.get(table, key, <[u8]>::len)
    }
}

impl Transaction for Link {
    fn get_for_update(&mut self, table: Table, key: Key, record: &mut [u8]) -> Result<bool> {
        Ok(self.get(table, key, |found| copy_out(Some(found), record))? == Some(true))
    }

    fn put(&mut self, table: Table, key: Key, record: &[u8]) -> Result<()> {
        self.db.prepare_cached(&self.upserts[table as usize])?.execute((key.0 as i64, record))?;
        Ok(())
    }
}
