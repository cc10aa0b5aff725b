//! A full disk fails a call by name, and never a rollback (P6).

use std::sync::Arc;
use std::thread;

use fastrand::Rng;
use koda_disk::SimDisk;
use koda_kernel::{
    Database, Error, ErrorKind, FolderVault, Options, Result, Table, Task, Transaction, key,
};
use koda_tests::{Contents, PATH, contents, contents_of, cramped};

use crate::{after_power_cut, fill, fresh, refused};

const ROWS: u64 = 1500;
const FULL: &str = "the disk is full";

/// A closed database, of which each test takes many copies.
fn stocked() -> (SimDisk, Contents) {
    let (disk, db, table) = fresh();
    fill(&db, &table, 0..ROWS, &[1; 400]);
    fill(&db, &table, 0..5, &[2; 20_000]);
    let before = contents(&db).unwrap();
    db.close().unwrap();
    (disk, before)
}

fn with_room(stocked: &SimDisk, spare_kib: u64) -> (SimDisk, Database, Table) {
    tuned_with_room(stocked, spare_kib, |options| options)
}

fn tuned_with_room(
    stocked: &SimDisk,
    spare_kib: u64,
    tune: impl Fn(Options) -> Options,
) -> (SimDisk, Database, Table) {
    let disk = stocked.after_kill();
    let db = tune(cramped(&disk)).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    disk.set_capacity(Some(disk.used_bytes() + (spare_kib << 10)));
    (disk, db, table)
}

/// The usual sizes, though still with no threads.
fn defaults(options: Options) -> Options {
    options.cache_bytes(64 << 20).max_redo_bytes(128 << 20)
}

/// Inserts, shrinks and deletes until a call fails.
fn churn(txn: &mut Transaction, table: &Table, seed: u64) -> Error {
    let mut rng = Rng::with_seed(seed);
    let mut step = || {
        let old = key::from_u64(rng.u64(..ROWS));
        match rng.u8(..40) {
            0 => txn.put(table, old, [3; 12_000]),
            1..12 => txn.put(table, old, [4; 10]),
            12..24 => txn.delete(table, old).map(drop),
            _ => txn.put(table, [&old[..], &[rng.u8(..)]].concat(), [5; 600]),
        }
    };
    (0..100_000).find_map(|_| step().err()).expect("the disk must fill")
}

fn goes_on(disk: &SimDisk, db: Database, table: &Table) {
    disk.set_capacity(None);
    fill(&db, table, 0..200, &[6; 500]);
    db.audit().unwrap();
    assert!(contents(&after_power_cut(disk, 0)).unwrap() == contents(&db).unwrap());
    db.close().unwrap();
}

#[test]
fn p6_a_large_transaction_rolls_back_wherever_the_disk_fills() {
    let (stocked, before) = stocked();
    for spare_kib in (0..3000).step_by(47) {
        println!("{spare_kib} KiB");
        let (disk, db, table) =
            tuned_with_room(&stocked, spare_kib, |options| options.threads(spare_kib % 4 == 3));
        let mut txn = db.begin().unwrap();
        refused::<()>(Err(churn(&mut txn, &table, spare_kib)), ErrorKind::DiskFull, FULL);
        txn.rollback().unwrap();
        assert!(contents(&db).unwrap() == before);
        goes_on(&disk, db, &table);
    }
}

#[test]
fn p6_many_threads_that_fill_the_disk_together_all_roll_back() {
    fill_the_disk_together(1 << 20);
}

#[test]
fn p6_many_threads_roll_back_on_a_full_disk_in_the_smallest_cache() {
    (0..20).for_each(|_| fill_the_disk_together(0));
}

fn fill_the_disk_together(cache_bytes: u64) {
    let (stocked, db, _) = fresh();
    let names = || (0..12).map(|n| format!("t{n}"));
    names().for_each(|name| fill(&db, &db.open_table(&name).unwrap(), 0..ROWS, &[1; 100]));
    let before = contents(&db).unwrap();
    db.close().unwrap();
    for spare_kib in (0..6000).step_by(490) {
        let (disk, db, table) = tuned_with_room(&stocked, spare_kib, |options| {
            options.threads(true).cache_bytes(cache_bytes)
        });
        let client = |name: String| {
            let table = db.open_table(&name).unwrap();
            let mut txn = db.begin().unwrap();
            refused::<()>(Err(churn(&mut txn, &table, spare_kib)), ErrorKind::DiskFull, FULL);
            txn.rollback().unwrap();
        };
        thread::scope(|scope| names().for_each(|name| drop(scope.spawn(|| client(name)))));
        assert!(contents(&db).unwrap() == before);
        goes_on(&disk, db, &table);
    }
}

#[test]
fn p6_others_cannot_take_the_space_that_a_rollback_needs() {
    let (stocked, before) = stocked();
    for spare_kib in (0..1500).step_by(190) {
        let (disk, db, table) = with_room(&stocked, 1 << 20);
        let mut txn = db.begin().unwrap();
        for n in (0..ROWS).step_by(2) {
            txn.put(&table, key::from_u64(n), "").unwrap();
            txn.delete(&table, key::from_u64(n + 1)).unwrap();
        }
        disk.set_capacity(Some(disk.used_bytes() + (spare_kib << 10)));
        // These go into the very leaves that the transaction has all but emptied.
        let between = |n: u64| [key::from_u64(n * 7 % ROWS), key::from_u64(n)].concat();
        let put = |n| db.transact(|other| other.put(&table, between(n), [7; 1500]));
        let committed = (0..).take_while(|&n| put(n).is_ok()).count();
        refused(put(committed as u64), ErrorKind::DiskFull, FULL);
        txn.rollback().unwrap();
        let mut found = contents(&db).unwrap().remove("t").unwrap();
        assert_eq!(found.extract_if(.., |key, _| key.len() == 16).count(), committed);
        assert!(found == before["t"]);
        goes_on(&disk, db, &table);
    }
}

#[test]
fn p6_checkpoints_cannot_take_the_space_that_a_rollback_needs() {
    let (stocked, before) = stocked();
    for spare_kib in [0, 300, 900] {
        let (disk, db, table) = with_room(&stocked, spare_kib);
        let mut txn = db.begin().unwrap();
        churn(&mut txn, &table, spare_kib);
        for outcome in (0..500).map(|_| db.checkpoint()).filter(Result::is_err) {
            refused(outcome, ErrorKind::DiskFull, FULL);
        }
        txn.rollback().unwrap();
        assert!(contents(&db).unwrap() == before);
        goes_on(&disk, db, &table);
    }
}

#[test]
fn p6_a_savepoint_is_rolled_back_to_on_a_full_disk() {
    let (stocked, before) = stocked();
    for spare_kib in (0..1500).step_by(61) {
        let (disk, db, table) = with_room(&stocked, spare_kib);
        let mut txn = db.begin().unwrap();
        let outcome: Result<()> = txn.nested(|txn| Err(churn(txn, &table, spare_kib)));
        refused(outcome, ErrorKind::DiskFull, FULL);
        assert!(contents_of(&txn).unwrap() == before, "{spare_kib} KiB");
        disk.set_capacity(None);
        txn.commit().unwrap();
        goes_on(&disk, db, &table);
    }
}

/// Long keys make the list of deleted ones come due at every other call.
#[test]
fn p6_a_range_is_deleted_wholly_or_not_at_all_on_a_full_disk() {
    let (stocked, db, table) = fresh();
    db.transact(|txn| (0..600).try_for_each(|n| txn.put(&table, key::from_u64(n).repeat(150), "")))
        .unwrap();
    db.close().unwrap();
    for spare_kib in (0..900).step_by(37) {
        let (disk, db, table) = with_room(&stocked, spare_kib);
        let mut txn = db.begin().unwrap();
        refused(txn.delete_range(&table, ..), ErrorKind::DiskFull, FULL);
        disk.set_capacity(None);
        assert_eq!(txn.count(&table, ..).unwrap(), 600, "{spare_kib} KiB");
    }
}

#[test]
fn p6_recovery_undoes_a_transaction_that_filled_the_disk() {
    let (stocked, before) = stocked();
    for spare_kib in (0..2000).step_by(130) {
        let (disk, db, table) = with_room(&stocked, spare_kib);
        let mut txn = db.begin().unwrap();
        churn(&mut txn, &table, spare_kib);
        let db = after_power_cut(&disk, spare_kib);
        assert!(contents(&db).unwrap() == before);
        db.audit().unwrap();
    }
}

#[test]
fn a_disk_that_fills_in_a_commit_or_a_checkpoint_keeps_every_acknowledged_commit() {
    let stocked = stocked().0;
    let mut in_commit = 0;
    for spare_kib in (0..1200).step_by(29) {
        let (disk, db, table) = with_room(&stocked, 1 << 20);
        // Its commit has yet to list this delete, and so needs space.
        let mut late = db.begin().unwrap();
        late.delete(&table, key::from_u64(ROWS - 1)).unwrap();
        disk.set_capacity(Some(disk.used_bytes() + (spare_kib << 10)));
        let shift = |n| {
            db.transact(|txn| {
                txn.delete(&table, key::from_u64(n))?;
                txn.put(&table, key::from_u64(ROWS + n), [8; 1800])
            })
        };
        let acknowledged = (0..).take_while(|&n| shift(n).is_ok()).count() as u64;
        refused(shift(acknowledged), ErrorKind::DiskFull, FULL);
        // These use up what that one has given back.
        let mut others: Vec<_> = (0..4).map(|_| db.begin().unwrap()).collect();
        (1000..)
            .zip(&mut others)
            .for_each(|(n, txn)| drop(txn.delete(&table, key::from_u64(ROWS + n * 1000))));
        let is_committed = match late.commit() {
            Ok(()) => true,
            outcome => {
                refused(outcome, ErrorKind::DiskFull, FULL);
                in_commit += 1;
                false
            }
        };
        drop(others);
        for outcome in (0..30).map(|_| db.checkpoint()).filter(Result::is_err) {
            refused(outcome, ErrorKind::DiskFull, FULL);
        }
        for db in [&db, &after_power_cut(&disk, spare_kib)] {
            let found = crate::numbers(&db.snapshot().unwrap(), &db.open_table("t").unwrap());
            let kept =
                (acknowledged..ROWS + acknowledged).filter(|&n| n != ROWS - 1 || !is_committed);
            assert!(found.into_iter().eq(kept), "{spare_kib} KiB");
        }
        goes_on(&disk, db, &table);
    }
    assert!(in_commit > 0);
}

#[test]
fn a_disk_that_is_still_full_opens_recovers_deletes_and_compacts() {
    let (stocked, before) = stocked();
    for spare_kib in (0..2000).step_by(97) {
        let (disk, db, table) = tuned_with_room(&stocked, spare_kib, defaults);
        let mut txn = db.begin().unwrap();
        churn(&mut txn, &table, spare_kib);
        if spare_kib % 3 == 0 {
            txn.rollback().and_then(|()| db.close()).unwrap();
        }
        // Whatever was free or has been given back is taken by something else.
        let disk = disk.after_kill();
        disk.set_capacity(Some(disk.used_bytes()));
        let db = defaults(cramped(&disk)).open(PATH).unwrap();
        assert!(contents(&db).unwrap() == before);
        disk.set_capacity(Some(disk.used_bytes()));
        let table = db.open_table("t").unwrap();
        for first in (0..ROWS - 100).step_by(100) {
            let keys = key::from_u64(first)..key::from_u64(first + 100);
            assert_eq!(db.transact(|txn| txn.delete_range(&table, keys.clone())).unwrap(), 100);
        }
        let compaction = db.control().compact(&Task::new()).unwrap();
        assert!(compaction.after_bytes < compaction.before_bytes / 3, "{compaction:?}");
        goes_on(&disk, db, &table);
    }
}

#[test]
fn the_reserve_of_a_new_double_write_file_outlasts_a_power_cut() {
    let disk = SimDisk::new(0);
    let _db = cramped(&disk).open(PATH).unwrap();
    for seed in 0..20 {
        let files = disk.after_power_cut(seed).files();
        let (_, bytes) = files.iter().find(|(path, _)| path.ends_with("double.write")).unwrap();
        assert!(bytes.len() >= 132 << 10);
    }
}

#[test]
fn checks_of_an_idle_database_do_not_use_up_its_reserve() {
    let (disk, db, table) = tuned_with_room(&stocked().0, 0, defaults);
    for _ in 0..80 {
        assert_eq!(db.control().verify(&Task::new()).unwrap().faults, []);
    }
    goes_on(&disk, db, &table);
}

#[test]
fn writes_that_add_data_leave_room_to_delete_even_if_a_backup_holds_the_journal() {
    let (disk, db, table) = tuned_with_room(&stocked().0, 1 << 20, defaults);
    db.control()
        .backup(&FolderVault::on(Arc::new(SimDisk::new(0)), "/backup"), None, &Task::new())
        .unwrap();
    disk.set_capacity(Some(disk.used_bytes()));
    let overwrite = |n: u64| db.transact(|txn| txn.put(&table, key::from_u64(9), [n as u8; 400]));
    refused((0..10_000).try_for_each(overwrite), ErrorKind::DiskFull, FULL);
    db.transact(|txn| txn.delete_range(&table, key::from_u64(100)..key::from_u64(150))).unwrap();
    db.close().unwrap();
}

#[test]
fn overwrites_go_on_in_whatever_space_the_journal_can_get() {
    for spare_kib in [0, 700, 3000, 7000] {
        let (disk, db, table) = tuned_with_room(&stocked().0, spare_kib, defaults);
        (0..3000).for_each(|n| fill(&db, &table, 10..20, &[n as u8; 400]));
        goes_on(&disk, db, &table);
    }
}

#[test]
fn a_snapshot_whose_versions_cannot_be_spilled_expires() {
    let (disk, db, table) = with_room(&stocked().0, 0);
    disk.set_capacity(None);
    let snapshot = db.snapshot().unwrap();
    let mut txn = db.begin().unwrap();
    // The journal grows to its full size, and has room for what follows.
    (0..3000).for_each(|n| txn.put(&table, "scratch", [n as u8; 400]).unwrap());
    txn.commit().unwrap();
    db.checkpoint().unwrap();
    disk.set_capacity(Some(0));
    (5..500).for_each(|n| fill(&db, &table, n..n + 1, &[9; 400]));
    refused(snapshot.count(&table, ..), ErrorKind::SnapshotExpired, FULL);
    assert_eq!(db.snapshot().unwrap().count(&table, ..).unwrap(), ROWS + 1);
}
