//! The space that a database has set aside lasts through a power cut, and through any number of
//! deletes on a full disk.

use std::ops::Range;
use std::sync::Arc;

use koda_disk::{Fault, SimDisk};
use koda_kernel::{
    Database, ErrorKind, FolderVault, Result, Setting, Table, Task, Transaction, key,
};
use koda_tests::{PATH, roomy};

use crate::{fill, refused};

const BATCH: u64 = 500;

/// The usual sizes, with no threads.
fn open(disk: &SimDisk) -> (Database, Table) {
    let db = roomy(disk).threads(false).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    (db, table)
}

/// A closed database that is young, and so has the smallest reserve.
fn stocked(rows: u64) -> SimDisk {
    let disk = SimDisk::new(0);
    let (db, table) = open(&disk);
    fill(&db, &table, 0..rows, &[1; 20]);
    db.close().unwrap();
    // These spill into a second segment, which the close cuts too short to be used again. So the
    // journal has nothing but its reserve.
    let (db, _) = open(&disk);
    let other = db.open_table("other").unwrap();
    (0..64).for_each(|n| fill(&db, &other, n..n + 1, b""));
    db.close().unwrap();
    disk
}

fn fill_up(disk: &SimDisk) {
    disk.set_capacity(Some(disk.used_bytes()));
}

fn batches(rows: u64) -> impl Iterator<Item = Range<u64>> {
    (0..rows / BATCH).map(|batch| batch * BATCH..(batch + 1) * BATCH)
}

fn delete(txn: &mut Transaction, table: &Table, mut keys: Range<u64>) -> Result<()> {
    keys.try_for_each(|n| txn.delete(table, key::from_u64(n)).map(drop))
}

fn count(db: &Database, table: &Table) -> u64 {
    db.snapshot().unwrap().count(table, ..).unwrap()
}

#[test]
fn deletes_go_on_for_as_long_as_it_takes() {
    let disk = stocked(30_000);
    fill_up(&disk);
    let (db, table) = open(&disk);
    for keys in batches(30_000) {
        fill_up(&disk);
        db.transact(|txn| delete(txn, &table, keys.clone())).unwrap();
    }
    assert_eq!(count(&db, &table), 0);
}

#[test]
fn pipelined_deletes_do_not_outrun_their_purge() {
    let disk = stocked(30_000);
    fill_up(&disk);
    let (db, table) = open(&disk);
    for keys in batches(30_000) {
        fill_up(&disk);
        let mut txn = db.begin().unwrap();
        delete(&mut txn, &table, keys).and_then(|()| txn.commit_pipelined().map(drop)).unwrap();
    }
    db.checkpoint().unwrap();
    assert_eq!(count(&db, &table), 0);
}

#[test]
fn a_purge_leaves_room_to_the_transaction_that_holds_the_journal() {
    let disk = stocked(41_000);
    let (db, table) = open(&disk);
    // The snapshot puts off the purge of many rows.
    let snapshot = db.snapshot().unwrap();
    db.transact(|txn| delete(txn, &table, 1000..41_000)).unwrap();
    db.checkpoint().unwrap();
    // An insert that finds the disk full has the journal give back all that it can spare.
    let insert = |n| {
        fill_up(&disk);
        db.transact(|txn| txn.put(&table, key::from_u64(n), [1; 1500]))
    };
    let inserted = (100_000..).take_while(|&n| insert(n).is_ok()).count() as u64;
    fill_up(&disk);

    let mut txn = db.begin().unwrap();
    delete(&mut txn, &table, 0..1).unwrap();
    drop(snapshot);
    // With no threads, this commit runs the purge.
    db.transact(|other| delete(other, &table, 999..1000)).unwrap();
    delete(&mut txn, &table, 1..BATCH).and_then(|()| txn.commit()).unwrap();
    assert_eq!(count(&db, &table), 499 + inserted);
}

#[test]
fn the_journal_that_a_backup_held_is_used_again_as_soon_as_that_lets_go() {
    let stocked = stocked(30_000);
    for rows_each in [1, 5, 20] {
        let disk = stocked.after_kill();
        let (db, table) = open(&disk);
        let vault = FolderVault::on(Arc::new(SimDisk::new(0)), "/backup");
        db.control().backup(&vault, None, &Task::new()).unwrap();
        fill_up(&disk);
        let delete_some =
            |n: u64| db.transact(|txn| delete(txn, &table, n * rows_each..(n + 1) * rows_each));
        let refused_at = (0..1400).find(|&n| delete_some(n).is_err()).unwrap();
        refused(delete_some(refused_at), ErrorKind::DiskFull, "the disk is full");
        db.control().set(Setting::MaxHeldBytes(0)).unwrap();
        db.transact(|txn| delete(txn, &table, 29_000..29_000 + BATCH)).unwrap();
    }
}

#[test]
fn deletes_go_on_beside_a_small_transaction_that_stays_open() {
    let disk = stocked(30_000);
    fill_up(&disk);
    let (db, table) = open(&disk);
    let mut idle = db.begin().unwrap();
    delete(&mut idle, &table, 0..1).unwrap();
    (1..1000).for_each(|n| db.transact(|txn| delete(txn, &table, n * 20..n * 20 + 20)).unwrap());
    idle.commit().unwrap();
    assert_eq!(count(&db, &table), 10_019);
}

#[test]
fn a_power_cut_takes_back_no_space_that_recovery_needs() {
    let disk = stocked(0);
    let (db, table) = open(&disk);
    // This is enough for the checksum map to grow too.
    fill(&db, &table, 0..900, &[1; 20_000]);
    let mut unfinished = db.begin().unwrap();
    (1000..20_000).for_each(|n| unfinished.put(&table, key::from_u64(n), "").unwrap());
    for seed in 0..4 {
        let disk = disk.after_power_cut(seed);
        fill_up(&disk);
        let (db, table) = open(&disk);
        assert_eq!(count(&db, &table), 900);
    }
}

#[test]
fn p6_merges_do_not_take_the_room_that_recovery_needs_for_its_undo() {
    let stocked = stocked(0);
    for spare_mib in [12, 20, 28] {
        let disk = stocked.after_kill();
        let (db, table) = open(&disk);
        disk.set_capacity(Some(disk.used_bytes() + (spare_mib << 20)));
        let mut unfinished = db.begin().unwrap();
        assert!((0..).any(|n| unfinished.put(&table, key::from_u64(n), [1; 500]).is_err()));
        let disk = disk.after_kill();
        fill_up(&disk);
        // With threads, records are written early, and those in memory hold back less room.
        let db = roomy(&disk).open(PATH).unwrap();
        assert!(db.recovery().undone_changes > 3000);
        assert_eq!(count(&db, &db.open_table("t").unwrap()), 0);
        db.close().unwrap();
    }
}

#[test]
fn growth_that_a_dead_process_left_unsynced_is_made_durable_before_it_is_used() {
    let stocked = stocked(0);
    for at in 0..12 {
        let disk = stocked.after_kill();
        let (db, table) = open(&disk);
        let mut txn = db.begin().unwrap();
        disk.fail_after(at, Fault::PowerCut);
        assert!((0..1000).any(|n| txn.put(&table, key::from_u64(n), [1; 1000]).is_err()));

        let disk = disk.after_kill();
        let (db, table) = open(&disk);
        fill(&db, &table, 0..100, &[2; 1000]);
        for seed in 0..4 {
            let disk = disk.after_power_cut(seed);
            fill_up(&disk);
            let (db, table) = open(&disk);
            assert_eq!(count(&db, &table), 100);
        }
    }
}

#[test]
fn j6_a_failed_sync_of_an_area_that_has_grown_halts_the_database() {
    let stocked = stocked(0);
    let mut failed_syncs = 0;
    for at in 0..6 {
        let disk = stocked.after_kill();
        let (db, table) = open(&disk);
        let mut txn = db.begin().unwrap();
        disk.fail_after(at, Fault::FailOnce);
        let failure = (0..1000).find_map(|n| txn.put(&table, key::from_u64(n), [1; 1500]).err());
        let message = failure.unwrap().to_string();
        drop(txn);
        if message.contains("cannot sync") {
            refused(
                db.transact(|txn| txn.put(&table, "late", "")),
                ErrorKind::Halted,
                "cannot sync",
            );
            failed_syncs += 1;
        }
    }
    assert!(failed_syncs > 0);
}

#[test]
fn inserts_cost_little_more_as_the_disk_fills() {
    let cost = |capacity, rows| {
        let disk = SimDisk::new(0);
        disk.set_capacity(capacity);
        let (db, table) = open(&disk);
        let insert = |&n: &u64| {
            let mut txn = db.begin()?;
            txn.put(&table, key::from_u64(n), [1; 1000])?;
            txn.commit_pipelined().map(drop)
        };
        let rows = (0..rows).take_while(|n| insert(n).is_ok()).count() as u64;
        (rows, disk.resize_count(), db.stats().checkpoints)
    };
    let (rows, resizes, checkpoints) = cost(Some(48 << 20), u64::MAX);
    let (_, roomy_resizes, _) = cost(None, rows);
    assert!(rows > 24_000, "{rows} rows");
    // Growing a page at a time through the last eighth of the disk would take hundreds.
    assert!(resizes <= 3 * roomy_resizes, "{resizes} resizes against {roomy_resizes}");
    assert!(checkpoints <= 8, "{checkpoints} checkpoints");
}
