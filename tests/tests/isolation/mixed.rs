//! Threads at every level move money and rename accounts, and every reader's total must be right.

use std::thread;

use fastrand::Rng;
use koda_disk::SimDisk;
use koda_kernel::Isolation::{self, *};
use koda_kernel::{Database, ErrorKind, LockMode, Reader, Result, Table, Transaction, key};
use koda_tests::roomy;

const LEVELS: [Isolation; 4] = [SerializableSnapshot, Snapshot, ReadCommitted, Serializable];
const KEYS: u64 = 24;
const TOTAL: u64 = 12 * 100;

/// A balance, repeated. Some records are long enough for overflow pages.
fn record(rng: &mut Rng, balance: u64) -> Vec<u8> {
    key::from_u64(balance).repeat(if rng.u8(..16) == 0 { 1500 } else { rng.usize(1..60) })
}

fn balance(record: &[u8]) -> u64 {
    assert_eq!(record[8..], record[..record.len() - 8]);
    key::to_u64(&record[..8]).unwrap()
}

fn check_total(reader: &Reader, table: &Table) -> Result<()> {
    let balances = reader.range(table, ..).map(|row| Ok(balance(&row?.1)));
    assert_eq!(balances.sum::<Result<u64>>()?, TOTAL);
    Ok(())
}

/// Only `ReadCommitted` locks by hand. The other levels must find a lost update by themselves.
fn read(txn: &mut Transaction, table: &Table, key: [u8; 8]) -> Result<Option<u64>> {
    let record = match txn.isolation() {
        ReadCommitted => txn.lock_row(table, key, LockMode::Update)?,
        _ => txn.get(table, key)?,
    };
    Ok(record.as_deref().map(balance))
}

/// An account that is emptied is deleted, and one that is paid into is made.
fn transfer(txn: &mut Transaction, table: &Table, rng: &mut Rng) -> Result<()> {
    let from = rng.u64(..KEYS);
    let [from, to] = [from, (from + rng.u64(1..KEYS)) % KEYS].map(key::from_u64);
    let (Some(had), other) = (read(txn, table, from)?, read(txn, table, to)?) else {
        return Ok(());
    };
    thread::yield_now();
    let amount = if rng.bool() { had } else { rng.u64(..=had) };
    match had - amount {
        0 => assert!(txn.delete(table, from)?),
        left => txn.put(table, from, record(rng, left))?,
    }
    txn.put(table, to, record(rng, other.unwrap_or(0) + amount))
}

fn work(db: &Database, table: &Table, rng: &mut Rng, conflicts: &mut u64) -> Result<()> {
    let mut txn = db.begin()?;
    let level = LEVELS[rng.usize(..LEVELS.len())];
    txn.set_isolation(level);
    txn.set_survives_deadlock(rng.bool());
    for _ in 0..rng.u8(1..4) {
        let savepoint = txn.savepoint()?;
        let outcome = transfer(&mut txn, table, rng);
        *conflicts += u64::from(outcome.as_ref().is_err_and(|e| e.kind() == ErrorKind::Conflict));
        if outcome.is_err() || rng.u8(..4) == 0 {
            outcome.or_else(|error| if error.is_retryable() { Ok(()) } else { Err(error) })?;
            txn.rollback_to(&savepoint)?;
        }
        if txn.reads_snapshot() && rng.bool() {
            check_total(&txn, table)?;
        }
        let snapshot = txn.snapshot()?;
        let key = key::from_u64(rng.u64(..KEYS));
        let (then, now) = (snapshot.get(table, key)?, txn.get_committed(table, key)?);
        assert!(then == now || snapshot.has_changed(table, key..=key)?, "S6");
        check_total(&snapshot, table)?;
    }
    match rng.u8(..8) {
        0 => txn.rollback(),
        1..5 => txn.commit_pipelined().map(drop),
        _ => txn.commit(),
    }
}

#[test]
fn every_total_is_right_at_every_level() {
    let (db, table) = crate::open(roomy(&SimDisk::new(0)));
    crate::fill(&db, &table, 0..12, &key::from_u64(100));
    let client = |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut conflicts = 0;
        let mut kept = db.snapshot().unwrap();
        for round in 0..600 {
            let outcome = work(&db, &table, &mut rng, &mut conflicts);
            assert!(matches!(crate::failure(outcome), None | Some(ErrorKind::Deadlock)));
            if rng.u8(..8) == 0 {
                check_total(&kept, &table).unwrap();
                kept = db.snapshot().unwrap();
            }
            if seed == 0 && round % 100 == 0 {
                crate::tidy(&db);
            }
        }
        conflicts
    };
    let conflicts: u64 = thread::scope(|scope| {
        let clients = [0, 1, 2, 3].map(|seed| scope.spawn(move || client(seed)));
        clients.into_iter().map(|client| client.join().unwrap()).sum()
    });
    assert!(conflicts > 0);
    db.transact(|txn| check_total(txn, &table)).unwrap();
    db.audit().unwrap();
    let stats = db.stats();
    assert_eq!((stats.snapshots, stats.snapshot_bytes), (0, 0));
}
