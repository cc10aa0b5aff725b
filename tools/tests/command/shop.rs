//! The database of these tests, `shop.koda`: `orders` in the main area, and `history` in `cold`.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::JoinHandle;

use koda_kernel::{Database, ErrorKind, Options, TableOptions};

use crate::common::{Folder, Tables};
use crate::process::wait_until;

pub const TABLES: [&str; 2] = ["orders", "history"];
pub const FIRST_ROWS: u64 = 3000;

pub fn key(row: u64) -> String {
    format!("{row:08}")
}

fn record(table: &str, row: u64) -> String {
    format!("{:.<200}", format!("row {row} of {table}"))
}

/// What the tables hold when they have these many rows.
pub fn holding(rows: [u64; 2]) -> Tables {
    let rows_of =
        |name, count| (0..count).map(|n| (key(n).into(), record(name, n).into())).collect();
    TABLES.iter().zip(rows).map(|(name, count)| (name.to_string(), rows_of(name, count))).collect()
}

/// With a cache far smaller than its tables, so that damage on disk is met.
pub fn open(folder: &Folder, name: &str) -> Database {
    Options::new().cache_bytes(256 << 10).open(folder.path(name)).unwrap()
}

pub fn live() -> (Folder, Database) {
    let folder = Folder::new();
    let db = open(&folder, "shop.koda");
    db.create_area("cold", folder.path("cold.area")).unwrap();
    let mut txn = db.begin().unwrap();
    txn.create_table("orders").unwrap();
    txn.create_table_with("history", &TableOptions::new().area("cold")).unwrap();
    txn.commit().unwrap();
    grow(&db, FIRST_ROWS);
    db.checkpoint().unwrap();
    (folder, db)
}

pub fn closed() -> Folder {
    let (folder, db) = live();
    db.close().unwrap();
    folder
}

fn rows_in(db: &Database, table: &str) -> u64 {
    db.snapshot().unwrap().range(&db.open_table(table).unwrap(), ..).map(Result::unwrap).count()
        as u64
}

/// Adds rows to each table, and gives the sizes that they then have.
pub fn grow(db: &Database, more: u64) -> [u64; 2] {
    TABLES.map(|name| {
        let table = db.open_table(name).unwrap();
        let first = rows_in(db, name);
        db.transact(|txn| {
            (first..first + more).try_for_each(|n| txn.put(&table, key(n), record(name, n)))
        })
        .unwrap();
        first + more
    })
}

pub fn drop_orders(db: &Database) {
    let table = db.open_table("orders").unwrap();
    db.transact(|txn| txn.drop_table(&table)).unwrap();
}

/// An LSN after every commit so far. A commit that changes no row follows, so an archiver will pass
/// it.
pub fn mark(db: &Database) -> u64 {
    let lsn = db.stats().journal_end_lsn;
    let table = db.open_table("history").unwrap();
    db.transact(|txn| txn.put(&table, "mark", "").and_then(|()| txn.delete(&table, "mark")))
        .unwrap();
    lsn
}

/// Checks that a closed database is sound, and has just these rows.
#[track_caller]
pub fn check(folder: &Folder, name: &str, rows: [u64; 2]) {
    assert_eq!(check_some(folder, name), rows);
}

/// Checks that a closed database is sound and lacks no row before its last, and gives its sizes.
#[track_caller]
pub fn check_some(folder: &Folder, name: &str) -> [u64; 2] {
    assert!(folder.koda(&format!("verify {name}")).ok().ends_with("faults      none\n"));
    let contents = folder.contents(name);
    let rows = TABLES.map(|table| contents[table].len() as u64);
    assert!(contents == holding(rows), "{name} has wrong rows");
    rows
}

/// Spoils, in place, the page of `file` that has a row of `table`. Gives the page's number.
pub fn spoil_row(file: &Path, table: &str, row: u64) -> u64 {
    spoil(file, record(table, row).as_bytes()) / 8192
}

/// Changes a byte wherever `file` has `text`, and gives the last such offset.
pub fn spoil(file: &Path, text: &[u8]) -> u64 {
    let bytes = fs::read(file).unwrap();
    let file = File::options().write(true).open(file).unwrap();
    let found = (0..).zip(bytes.windows(text.len())).filter(|(_, window)| *window == text);
    let offsets = Vec::from_iter(found.map(|(at, _)| at));
    offsets.iter().for_each(|&at| file.write_all_at(&[!text[0]], at).unwrap());
    file.sync_all().unwrap();
    *offsets.last().expect("the file has no such text")
}

/// The files in `dir` whose names end so, in order.
pub fn files(dir: &Path, suffix: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut paths = Vec::from_iter(paths.filter(|path| path.to_str().unwrap().ends_with(suffix)));
    paths.sort();
    paths
}

/// A writer for each table, which commits a row at a time. Only `history` may be offline.
pub struct Load {
    acknowledged: Arc<[AtomicU64; 2]>,
    is_over: Arc<AtomicBool>,
    writers: [JoinHandle<()>; 2],
}

impl Load {
    pub fn start(db: &Database) -> Self {
        let acknowledged = Arc::new(TABLES.map(|name| AtomicU64::new(rows_in(db, name))));
        let is_over = Arc::new(AtomicBool::new(false));
        let writers = [0, 1].map(|at| {
            let db = db.clone();
            let rows = acknowledged.clone();
            let is_over = is_over.clone();
            let name = TABLES[at];
            let table = db.open_table(TABLES[at]).unwrap();
            std::thread::spawn(move || {
                while !is_over.load(SeqCst) {
                    let row = rows[at].load(SeqCst);
                    match db.transact(|txn| txn.put(&table, key(row), record(name, row))) {
                        Ok(()) => rows[at].store(row + 1, SeqCst),
                        Err(error)
                            if name == "history" && error.kind() == ErrorKind::AreaOffline => {}
                        Err(error) => panic!("{name}: {error}"),
                    }
                    // This keeps the tables small enough to compare whole.
                    std::thread::sleep(std::time::Duration::from_micros(500));
                }
            })
        });
        let load = Self { acknowledged, is_over, writers };
        load.await_commits(&TABLES);
        load
    }

    pub fn acknowledged(&self) -> [u64; 2] {
        [0, 1].map(|at| self.acknowledged[at].load(SeqCst))
    }

    pub fn await_commits(&self, tables: &[&str]) {
        for at in (0..2).filter(|&at| tables.contains(&TABLES[at])) {
            let goal = self.acknowledged()[at] + 20;
            wait_until(|| {
                assert!(!self.writers[at].is_finished(), "a writer has failed");
                self.acknowledged()[at] >= goal
            });
        }
    }

    /// Sees that both writers still commit, stops them, and gives the tables' sizes.
    pub fn stop(self) -> [u64; 2] {
        self.await_commits(&TABLES);
        self.is_over.store(true, SeqCst);
        self.writers.into_iter().for_each(|writer| writer.join().unwrap());
        [0, 1].map(|at| self.acknowledged[at].load(SeqCst))
    }
}
