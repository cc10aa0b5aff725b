//! The rules of snapshots, S1 to S5.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{
    CommitPolicy, Database, ErrorKind, LockMode, LockWait, MAIN_AREA, Reader, Result, Table, key,
};
use koda_tests::{PATH, contents, contents_of, cramped, roomy};

use crate::{begin, failure, fill, fresh, get, open};

const NEVER: CommitPolicy = CommitPolicy::timer(Duration::from_secs(3600));
const ZERO: [u8; 8] = key::from_u64(0);

fn names(reader: &Reader) -> Vec<String> {
    reader.tables().unwrap().iter().map(Table::name).collect()
}

/// An audit does every chore that may be done, and fails if any is left.
#[track_caller]
fn assert_chores_wait(db: &Database) {
    assert!(db.audit().unwrap_err().to_string().contains("purge items"));
}

#[test]
fn s1_nothing_is_shown_until_it_is_durable_nor_ever_after_a_failed_sync() {
    for fails in [false, true] {
        let disk = SimDisk::new(0);
        let (db, table) = open(roomy(&disk).threads(false));
        fill(&db, &table, 0..2, b"old");
        let old = contents(&db).unwrap();
        db.set_commit_policy(NEVER);
        let mut txn = db.begin().unwrap();
        txn.put(&table, ZERO, "new").unwrap();
        txn.delete(&table, key::from_u64(1)).unwrap();
        txn.create_table("u").unwrap();
        let new = contents_of(&txn).unwrap();
        let receipt = txn.commit_pipelined().unwrap();

        let early = db.snapshot().unwrap();
        assert_eq!(contents_of(&early).unwrap(), old);
        if fails {
            disk.fail_after(0, Fault::FailOnce);
        }
        db.set_commit_policy(CommitPolicy::eager());
        assert_eq!(failure(receipt.wait()), fails.then_some(ErrorKind::OutcomeUnknown));
        assert_eq!(contents_of(&early).unwrap(), old);
        assert_eq!(contents_of(&db.snapshot().unwrap()).unwrap(), if fails { old } else { new });
    }
}

#[test]
fn s1_what_a_snapshot_shows_under_load_survives_a_power_cut() {
    let disk = SimDisk::new(0);
    let (db, table) = open(cramped(&disk).threads(true));
    let count = |reader: &Reader, table: &Table| {
        get(reader, table, 0).map_or(0, |count| key::to_u64(&count).unwrap())
    };
    let client = |seed: u64| {
        for round in 0..600 {
            let mut txn = db.begin().unwrap();
            txn.get_for_update(&table, ZERO).unwrap();
            txn.put(&table, ZERO, key::from_u64(count(&txn, &table) + 1)).unwrap();
            drop(txn.commit_pipelined().unwrap());
            if round % 30 == 29 {
                let shown = count(&db.snapshot().unwrap(), &table);
                let (found, table) = open(cramped(&disk.after_power_cut(seed + round)));
                assert!(count(&found.snapshot().unwrap(), &table) >= shown);
            }
        }
    };
    thread::scope(|scope| (0..3).for_each(|seed| drop(scope.spawn(move || client(seed)))));
}

#[test]
fn s1_the_order_is_that_of_commits_and_not_of_numbers() {
    let (db, table) = fresh();
    let [mut first, mut second] = [(); 2].map(|()| db.begin().unwrap());
    first.put(&table, key::from_u64(1), "").unwrap();
    second.put(&table, key::from_u64(2), "").unwrap();
    second.commit().unwrap();
    let between = db.snapshot().unwrap();
    first.commit().unwrap();
    assert_eq!([1, 2].map(|n| get(&between, &table, n).is_some()), [false, true]);
    assert_eq!(db.snapshot().unwrap().count(&table, ..).unwrap(), 2);
}

#[test]
fn s2_a_snapshot_has_the_tables_of_its_start() {
    let (db, truncated) = fresh();
    let [renamed, dropped] = ["r", "d"].map(|name| db.open_table(name).unwrap());
    for table in [&truncated, &renamed, &dropped] {
        fill(&db, table, 0..100, &[1; 3000]);
    }
    let before = contents(&db).unwrap();
    let snapshot = db.snapshot().unwrap();
    let mut txn = db.begin().unwrap();
    txn.truncate_table(&truncated).unwrap();
    txn.drop_table(&dropped).unwrap();
    txn.rename_table(&renamed, "d").unwrap();
    let made = txn.create_table("made").unwrap();
    let during = db.snapshot().unwrap();
    txn.commit().unwrap();
    // This would take over any page that had been freed too soon.
    fill(&db, &made, 0..300, &[2; 3000]);

    for snapshot in [snapshot, during] {
        assert_eq!(names(&snapshot), ["d", "r", "t"]);
        assert!(contents_of(&snapshot).unwrap() == before);
        assert_eq!(snapshot.count(&dropped, ..).unwrap(), 100);
        assert_eq!(failure(snapshot.get(&made, ZERO)), Some(ErrorKind::TableGone));
    }
    let after = db.snapshot().unwrap();
    assert_eq!(names(&after), ["d", "made", "t"]);
    assert_eq!(after.count(&truncated, ..).unwrap(), 0);
    assert_eq!(failure(after.get(&dropped, ZERO)), Some(ErrorKind::TableGone));
    db.audit().unwrap();
}

#[test]
fn p8_a_dropped_table_keeps_its_pages_until_the_commit_is_durable() {
    let (db, table) = open(roomy(&SimDisk::new(0)).threads(false));
    fill(&db, &table, 0..20, &[1; 1000]);
    let before = contents(&db).unwrap();
    let used_pages = db.audit().unwrap();
    db.set_commit_policy(NEVER);
    let mut txn = db.begin().unwrap();
    txn.drop_table(&table).unwrap();
    let receipt = txn.commit_pipelined().unwrap();
    assert_chores_wait(&db);
    assert!(contents_of(&db.snapshot().unwrap()).unwrap() == before);
    db.set_commit_policy(CommitPolicy::eager());
    receipt.wait().unwrap();
    assert!(db.audit().unwrap() < used_pages);
}

#[test]
fn p8_a_dropped_or_truncated_table_keeps_its_pages_for_a_snapshot() {
    for drops in [false, true] {
        let (db, table) = fresh();
        let other = db.open_table("other").unwrap();
        fill(&db, &table, 0..100, &[1; 1000]);
        let before = contents(&db).unwrap();
        let snapshot = db.snapshot().unwrap();
        db.transact(|txn| if drops { txn.drop_table(&table) } else { txn.truncate_table(&table) })
            .unwrap();
        assert_chores_wait(&db);
        fill(&db, &other, 0..100, &[2; 1000]);
        assert!(contents_of(&snapshot).unwrap() == before);
    }
}

#[test]
fn s2_a_snapshot_neither_waits_nor_makes_a_writer_wait() {
    let (db, table) = fresh();
    fill(&db, &table, 0..10, b"old");
    let early = db.snapshot().unwrap();
    let mut scan = early.range(&table, ..);
    scan.next().unwrap().unwrap();

    let mut writer = begin(&db, LockWait::Never);
    writer.lock_area(MAIN_AREA, LockMode::Exclusive).unwrap();
    assert_eq!(writer.delete_range(&table, ..).unwrap(), 10);
    assert_eq!(db.snapshot().unwrap().count(&table, ..).unwrap(), 10);
    writer.commit().unwrap();
    assert_eq!((scan.map(Result::unwrap).count(), db.stats().lock_waits), (9, 0));
    assert_eq!(failure(table.cursor(..).for_update().next(&early)), Some(ErrorKind::ReadOnly));
}

#[test]
fn s2_a_snapshot_does_not_hold_back_the_journal() {
    let (db, table) = open(cramped(&SimDisk::new(0)));
    fill(&db, &table, 0..20, b"old");
    let snapshot = db.snapshot().unwrap();
    let began = db.stats().journal_end_lsn;
    (0..200).for_each(|round| fill(&db, &table, 0..20, &[round; 500]));
    let stats = db.stats();
    assert!(stats.journal_start_lsn > began + (1 << 20), "{stats:?}");
    assert!((0..20).all(|n| get(&snapshot, &table, n).unwrap() == b"old"));
}

/// The most that the snapshot area takes while `step` is run again and again under old snapshots.
fn peak_snapshot_bytes(rounds: u64, step: impl Fn(&Database, &Table, u64)) -> u64 {
    let disk = SimDisk::new(0);
    let (db, table) = open(cramped(&disk));
    fill(&db, &table, 0..5, &[7; 200]);
    let before = contents(&db).unwrap();
    let old = db.snapshot().unwrap();
    let mut young = db.snapshot().unwrap();
    let mut seen = before.clone();
    let sizes = (0..rounds).map(|round| {
        step(&db, &table, round);
        if round % 10 == 0 {
            assert!(contents_of(&young).unwrap() == seen);
            young = db.snapshot().unwrap();
            seen = contents(&db).unwrap();
        }
        db.stats().snapshot_bytes
    });
    let peak = sizes.max().unwrap();
    assert_eq!(contents_of(&old).unwrap(), before);
    assert!(disk.used_bytes() < 2 << 20, "{} bytes on disk", disk.used_bytes());
    drop((old, young));
    db.audit().unwrap();
    peak
}

#[test]
fn s3_an_old_snapshot_keeps_one_version_of_a_hot_row() {
    let update = |db: &Database, table: &Table, round| fill(db, table, 0..5, &[round as u8; 200]);
    assert!(peak_snapshot_bytes(200_000, update) < 64 << 10);
}

#[test]
fn s3_a_view_that_waits_to_be_used_again_keeps_no_ghost_and_hides_no_commit() {
    let (db, table) = open(roomy(&SimDisk::new(0)).threads(false));
    fill(&db, &table, 0..3, b"old");
    for key in 0..3 {
        let [first, second] = [(); 2].map(|()| format!("{:?}", db.snapshot().unwrap()));
        assert_eq!(first, second, "the second takes the view that the first has left");
        db.transact(|txn| txn.delete(&table, key::from_u64(key))).unwrap();
        db.audit().unwrap();
        assert_eq!(db.snapshot().unwrap().count(&table, ..).unwrap(), 2 - key);
    }
    assert_eq!(db.stats().snapshots, 0);
}

#[test]
fn s3_an_update_that_was_undone_leaves_no_version() {
    let peak = peak_snapshot_bytes(2000, |db, table, round| {
        let mut txn = db.begin().unwrap();
        txn.put(table, ZERO, key::from_u64(round)).unwrap();
        let savepoint = txn.savepoint().unwrap();
        txn.put(table, key::from_u64(1), "undone").unwrap();
        txn.delete(table, key::from_u64(2)).unwrap();
        txn.rollback_to(&savepoint).unwrap();
        txn.commit().unwrap();
    });
    assert!(peak < 64 << 10, "{peak}");
}

#[test]
fn s3_rows_that_come_and_go_after_a_snapshot_are_not_kept_for_it() {
    let peak = peak_snapshot_bytes(3000, |db, table, round| {
        fill(db, table, round + 10..round + 11, &[1; 5000]);
        assert!(db.transact(|txn| txn.delete(table, key::from_u64(round + 10))).unwrap());
    });
    assert!(peak < 64 << 10, "{peak}");
}

#[test]
fn s3_a_long_record_is_kept_only_for_the_snapshots_that_see_it() {
    let update =
        |db: &Database, table: &Table, round| fill(db, table, 0..1, &[round as u8; 30_000]);
    let peak = peak_snapshot_bytes(1000, update);
    assert!(peak < 128 << 10, "{peak}");
}

#[test]
fn s3_a_truncated_table_is_kept_only_for_the_snapshots_that_see_it() {
    let peak = peak_snapshot_bytes(1000, |db, table, round| {
        db.transact(|txn| txn.truncate_table(table)).unwrap();
        fill(db, table, 0..1, &[round as u8; 30_000]);
    });
    assert!(peak < 64 << 10, "{peak}");
}

#[test]
fn s3_past_the_limit_the_oldest_snapshot_expires_by_name_and_writers_go_on() {
    let (db, table) = open(cramped(&SimDisk::new(0)).max_snapshot_bytes(300 << 10));
    let round = |byte| (0..100).for_each(|n| fill(&db, &table, n * 2..n * 2 + 2, &[byte; 1000]));
    round(0);
    let oldest = db.snapshot().unwrap();
    round(1);
    let younger = db.snapshot().unwrap();
    round(2);
    let error = oldest.get(&table, ZERO).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::SnapshotExpired);
    assert!(error.to_string().contains("limit of 307200 bytes"), "{error}");
    assert!((0..200).all(|n| get(&younger, &table, n).unwrap() == [1; 1000]));
    assert!(db.stats().snapshot_bytes <= 300 << 10);
}

#[test]
fn s4_a_restart_needs_nothing_from_the_snapshot_area() {
    let disk = SimDisk::new(0);
    let (db, table) = open(cramped(&disk));
    fill(&db, &table, 0..300, &[1; 1000]);
    let _old = db.snapshot().unwrap();
    fill(&db, &table, 0..200, &[2; 900]);
    let committed = contents(&db).unwrap();
    let mut unfinished = db.begin().unwrap();
    unfinished.delete_range(&table, key::from_u64(100)..).unwrap();
    db.checkpoint().unwrap();
    assert!(db.stats().snapshot_bytes > 200 << 10);

    let disk = disk.after_power_cut(0);
    for undone in [1, 0] {
        let db = cramped(&disk).open(PATH).unwrap();
        assert_eq!((db.recovery().undone_transactions, db.stats().snapshot_bytes), (undone, 0));
        // No stamp from before the crash may be taken for this transaction's.
        let _active = db.begin().unwrap();
        assert!(contents_of(&db.snapshot().unwrap()).unwrap() == committed);
    }
}

#[test]
fn s5_ghosts_stay_for_a_snapshot_and_are_purged_after_it_or_after_a_crash() {
    let disk = SimDisk::new(0);
    let (db, table) = open(cramped(&disk));
    let empty = db.audit().unwrap();
    fill(&db, &table, 0..300, &[1; 300]);
    fill(&db, &table, 300..310, &[2; 30_000]);
    let before = contents(&db).unwrap();
    let snapshot = db.snapshot().unwrap();
    db.transact(|txn| txn.delete_range(&table, ..)).unwrap();
    // A rollback over ghosts brings them back, and they must still be found.
    let mut txn = db.begin().unwrap();
    (290..305).for_each(|n| txn.put(&table, key::from_u64(n), "x").unwrap());
    db.checkpoint().unwrap();
    assert!(contents_of(&snapshot).unwrap() == before);
    let crashed = disk.after_power_cut(0);
    drop(snapshot);
    txn.rollback().unwrap();
    assert_eq!(db.audit().unwrap(), empty);
    assert_eq!(cramped(&crashed).open(PATH).unwrap().audit().unwrap(), empty);
}

#[test]
fn s5_chores_wait_for_each_snapshot_that_needs_them_in_whatever_order_those_end() {
    for seed in 0..20 {
        let (db, table) = open(cramped(&SimDisk::new(0)));
        let mut rng = Rng::with_seed(seed);
        let mut kept = Vec::new();
        for round in 0..250 {
            let mut txn = db.begin().unwrap();
            for _ in 0..rng.u8(1..4) {
                let key = key::from_u64(rng.u64(..5));
                let savepoint = txn.savepoint().unwrap();
                match rng.u8(..20) {
                    0 => txn.truncate_table(&table).unwrap(),
                    1..8 => drop(txn.delete(&table, key).unwrap()),
                    8..14 => txn.put(&table, key, [round; 9000]).unwrap(),
                    _ => txn.put(&table, key, [round]).unwrap(),
                }
                if rng.u8(..4) == 0 {
                    txn.rollback_to(&savepoint).unwrap();
                }
            }
            txn.commit().unwrap();
            if rng.u8(..10) < 4 {
                kept.push((db.snapshot().unwrap(), contents(&db).unwrap()));
            }
            if rng.usize(..10) < kept.len() {
                drop(kept.swap_remove(rng.usize(..kept.len())));
            }
            for (snapshot, expected) in &kept {
                assert!(contents_of(snapshot).unwrap() == *expected, "seed {seed}, round {round}");
            }
        }
        drop(kept);
        db.audit().unwrap();
    }
}

#[test]
fn s5_purging_a_ghost_does_not_open_a_locked_gap() {
    let (db, table) = fresh();
    fill(&db, &table, 0..3, b"");
    let snapshot = db.snapshot().unwrap();
    db.transact(|txn| txn.delete(&table, key::from_u64(1))).unwrap();
    let scanner = db.begin().unwrap();
    assert_eq!(scanner.count(&table, ..key::from_u64(2)).unwrap(), 1);
    drop(snapshot);
    db.audit().unwrap();
    let refused = begin(&db, LockWait::Never).put(&table, key::from_u64(1), "");
    assert_eq!(failure(refused), Some(ErrorKind::LockTimeout));
}

#[test]
fn tables_are_replaced_under_running_snapshots_that_may_expire() {
    for limit in [0, u64::MAX] {
        let (db, _) = open(roomy(&SimDisk::new(0)).max_snapshot_bytes(limit));
        let replace = |round: u8| {
            let mut txn = db.begin()?;
            let mut table = txn.create_table("t")?;
            if round.is_multiple_of(2) {
                txn.truncate_table(&table)?;
            } else {
                txn.rename_table(&table, "old")?;
                txn.drop_table(&table)?;
                table = txn.create_table("t")?;
            }
            let record = |n| vec![round; if n % 10 == 0 { 20_000 } else { 900 }];
            (0..40).try_for_each(|n| txn.put(&table, key::from_u64(n), record(n)))?;
            if round % 5 == 4 { txn.rollback() } else { txn.commit() }
        };
        replace(0).unwrap();
        let done = AtomicBool::new(false);
        let read = || {
            while !done.load(SeqCst) {
                match contents_of(&db.snapshot().unwrap()) {
                    Ok(found) => {
                        let round = found["t"][&ZERO[..]][0];
                        assert_eq!((found.len(), found["t"].len()), (1, 40));
                        assert!(found["t"].values().all(|r| **r == vec![round; r.len()]));
                        assert_ne!(round % 5, 4);
                    }
                    Err(error) => {
                        assert_eq!((error.kind(), limit), (ErrorKind::SnapshotExpired, 0))
                    }
                }
            }
        };
        thread::scope(|scope| {
            let _readers = [scope.spawn(read), scope.spawn(read)];
            let outcome = (1..200).try_for_each(replace);
            done.store(true, SeqCst);
            outcome.unwrap();
        });
        db.audit().unwrap();
    }
}
