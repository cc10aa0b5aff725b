//! `koda-bench check`.

use std::fs;
use std::path::Path;

use crate::common::{exits, is_empty, json, refuses};
use koda_kernel::{Database, Result, Transaction};
use tempfile::tempdir;

#[test]
fn it_never_makes_a_database() {
    let folder = tempdir().unwrap();
    refuses(1, folder.path(), "check --dir db", "there is no database");
    refuses(1, folder.path(), "check --dir .", "there is no database");
    assert!(is_empty(folder.path()));
    Database::open(folder.path()).unwrap().close().unwrap();
    refuses(1, folder.path(), "check --dir .", "holds no bank");
}

fn add(txn: &mut Transaction, table: &str, key: u64, amount: i64) -> Result<()> {
    let table = txn.create_table(table)?;
    let mut row = txn.get(&table, key.to_be_bytes())?.unwrap().to_vec();
    let balance = row.first_chunk_mut().unwrap();
    *balance = (i64::from_be_bytes(*balance) + amount).to_be_bytes();
    txn.put(&table, key.to_be_bytes(), row)
}

/// Keeps the table's total as it was.
fn shift(txn: &mut Transaction, table: &str) -> Result<()> {
    add(txn, table, 0, 5).and_then(|()| add(txn, table, 1, -5))
}

fn put(txn: &mut Transaction, table: &str, key: &[u8], record: &[u8]) -> Result<()> {
    let table = txn.create_table(table)?;
    txn.put(&table, key, record)
}

fn remove(txn: &mut Transaction, table: &str, last: bool) -> Result<()> {
    let table = txn.create_table(table)?;
    let mut rows = txn.range(&table, ..);
    let (key, _) = if last { rows.next_back() } else { rows.next() }.unwrap()?;
    drop(rows);
    txn.delete(&table, key).map(drop)
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in from.read_dir().unwrap().map(|entry| entry.unwrap()) {
        let kind = entry.file_type().unwrap();
        let to = to.join(entry.file_name());
        if kind.is_dir() {
            copy(&entry.path(), &to);
        } else if kind.is_file() {
            fs::copy(entry.path(), to).unwrap();
        }
    }
}

#[test]
fn it_finds_each_kind_of_tampering() {
    let sound = tempdir().unwrap();
    // Twice, so that the client has made two payments at the least.
    for _ in 0..2 {
        exits(0, sound.path(), "run --workload tpcb --scale 2 --seconds 0.01 --dir db");
    }
    assert_eq!(json(sound.path(), "check --dir db")["balanced"], true);

    type Tamper = fn(&mut Transaction) -> Result<()>;
    let cases: [(Tamper, &str); 11] = [
        (|txn| add(txn, "accounts", 150_000, 1), "row 150000 of accounts holds"),
        (|txn| shift(txn, "accounts"), "row 0 of accounts holds"),
        (|txn| shift(txn, "tellers"), "row 0 of tellers holds"),
        (|txn| shift(txn, "branches"), "row 0 of branches holds"),
        (|txn| remove(txn, "accounts", false), "row 0 of accounts is missing"),
        (|txn| remove(txn, "accounts", true), "199999"),
        (|txn| remove(txn, "history", false), "history lacks payment 0 of client 0"),
        (|txn| remove(txn, "history", true), "but its history adds up to"),
        (|txn| put(txn, "tellers", &3u64.to_be_bytes(), b""), "row 3 of tellers is malformed"),
        (|txn| put(txn, "branches", b"x", b""), "stray key \"x\""),
        (
            |txn| txn.create_table("history").and_then(|table| txn.drop_table(&table)),
            "table history is missing",
        ),
    ];
    for (tamper, cause) in cases {
        let folder = tempdir().unwrap();
        copy(&sound.path().join("db"), &folder.path().join("db"));
        let db = Database::open(folder.path().join("db")).unwrap();
        db.transact(tamper).unwrap();
        db.close().unwrap();

        let (out, errors) = exits(3, folder.path(), "check --dir db --json");
        assert_eq!(out.trim(), r#"{"balanced":false}"#);
        assert!(errors.contains(cause), "{errors}");
        refuses(3, folder.path(), "run --workload tpcb --dir db", cause);
    }
}
