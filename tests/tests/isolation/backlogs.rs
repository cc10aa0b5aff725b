//! Large commits, many snapshots and long purges, and that nobody waits for them.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use fastrand::Rng;
use koda_disk::SimDisk;
use koda_kernel::{Database, Options, Table, Task, key};
use koda_tests::{PATH, contents, contents_of, roomy};

use crate::{fill, get, open};

/// Stops the purger's thread at its first write once `is_set`, until the test lets it go.
struct Trap {
    is_set: AtomicBool,
    meeting: Barrier,
}

impl Trap {
    fn on(disk: &SimDisk) -> Arc<Self> {
        let trap = Arc::new(Self { is_set: false.into(), meeting: Barrier::new(2) });
        let this = trap.clone();
        disk.before_each_write(move || {
            let is_purger = thread::current().name() == Some("koda-purger");
            if is_purger && this.is_set.swap(false, SeqCst) {
                this.meeting.wait();
                this.meeting.wait();
            }
        });
        trap
    }
}

/// Commits so that the committer leaves all tidying to others, and waits until that is durable.
fn put_pipelined(db: &Database, table: &Table, keys: std::ops::Range<u64>, record: &[u8]) {
    let mut txn = db.begin().unwrap();
    keys.for_each(|n| txn.put(table, key::from_u64(n), record).unwrap());
    txn.commit_pipelined().unwrap().wait().unwrap();
}

fn delete(db: &Database, table: &Table, keys: impl IntoIterator<Item = u64>) {
    let mut txn = db.begin().unwrap();
    keys.into_iter().for_each(|n| assert!(txn.delete(table, key::from_u64(n)).unwrap()));
    txn.commit_pipelined().unwrap().wait().unwrap();
}

fn unthreaded(disk: &SimDisk) -> Options {
    roomy(disk).threads(false)
}

#[test]
fn s2_nobody_waits_while_a_large_commit_is_sifted() {
    let disk = SimDisk::new(0);
    // The pages fit in the cache. The versions fit in their quarter of it once, but not twice.
    let (db, table) = open(roomy(&disk).cache_bytes(16 << 20));
    let other = db.open_table("other").unwrap();
    fill(&db, &table, 0..3000, &[1; 1000]);
    let [old, twin] = [(); 2].map(|()| db.snapshot().unwrap());
    let trap = Trap::on(&disk);
    trap.is_set.store(true, SeqCst);
    fill(&db, &table, 0..3000, &[2; 1000]);
    trap.meeting.wait();

    drop(twin);
    for round in 0..100 {
        let young = db.snapshot().unwrap();
        db.transact(|txn| txn.put(&other, key::from_u64(round), "")).unwrap();
        assert_eq!(get(&young, &table, round).unwrap(), [2; 1000]);
        assert_eq!(get(&old, &table, round * 30).unwrap(), [1; 1000]);
    }
    drop(old);
    trap.meeting.wait();
    db.audit().unwrap();
    assert_eq!(db.stats().snapshot_bytes, 0);
}

#[test]
fn small_commits_are_counted_and_do_not_queue_behind_a_large_one() {
    let (db, table) = open(unthreaded(&SimDisk::new(0)));
    fill(&db, &table, 0..3000, &[1; 1000]);
    put_pipelined(&db, &table, 0..1, &[2; 1000]);
    assert!(db.stats().snapshot_bytes >= 1000);
    put_pipelined(&db, &table, 0..3000, &[3; 1000]);
    assert!(db.stats().snapshot_bytes >= 3_000_000);
    (0..100).for_each(|round| put_pipelined(&db, &table, 0..1, &[round; 1000]));
    assert!(db.stats().snapshot_bytes < 20_000);
}

#[test]
fn s3_writers_of_large_commits_cannot_outrun_the_sifting() {
    let (db, table) = open(unthreaded(&SimDisk::new(0)));
    fill(&db, &table, 0..300, &[0; 1000]);
    let mut young = db.snapshot().unwrap();
    let old = db.snapshot().unwrap();
    for round in 1..100 {
        put_pipelined(&db, &table, 0..300, &[round; 1000]);
        assert_eq!(get(&young, &table, 299).unwrap(), [round - 1; 1000]);
        young = db.snapshot().unwrap();
        assert!(db.stats().snapshot_bytes < 25 * 300_000);
    }
    assert_eq!(get(&old, &table, 0).unwrap(), [0; 1000]);
}

#[test]
fn s5_snapshots_hold_while_large_commits_and_shelves_are_half_sifted() {
    for seed in 0..4 {
        let (db, table) = open(unthreaded(&SimDisk::new(0)).cache_bytes(2 << 20));
        let mut rng = Rng::with_seed(seed);
        let mut kept = Vec::new();
        for round in 0..200 {
            let mut txn = db.begin().unwrap();
            for _ in 0..if rng.u8(..10) == 0 { 700 } else { 3 } {
                let key = key::from_u64(rng.u64(..400));
                match rng.u8(..50) {
                    0 => txn.put(&table, key, [round; 9000]).unwrap(),
                    1..12 => drop(txn.delete(&table, key).unwrap()),
                    _ => txn.put(&table, key, [round; 1200]).unwrap(),
                }
            }
            txn.commit_pipelined().unwrap().wait().unwrap();
            if rng.bool() {
                kept.push((db.snapshot().unwrap(), contents(&db).unwrap()));
            }
            if rng.usize(..30) < kept.len() {
                drop(kept.swap_remove(rng.usize(..kept.len())));
            }
            if rng.u8(..60) == 0 {
                drop(db.audit());
            }
            for (snapshot, expected) in kept.iter().filter(|_| rng.u8(..4) == 0) {
                assert!(contents_of(snapshot).unwrap() == *expected, "seed {seed}, round {round}");
            }
        }
        drop(kept);
        db.audit().unwrap();
        assert_eq!(db.stats().snapshot_bytes, 0);
    }
}

#[test]
fn s3_many_snapshots_end_in_any_order_and_their_versions_are_copied_few_times() {
    const COUNT: u64 = 1000;
    for order in ["oldest first", "newest first", "random"] {
        // So little memory that the versions spill, and copying them shows as I/O.
        let disk = SimDisk::new(0);
        let (db, table) = open(unthreaded(&disk).cache_bytes(0));
        fill(&db, &table, 0..COUNT, &[0; 1000]);
        let take = |n| {
            fill(&db, &table, n..n + 1, &[1; 1000]);
            (n, db.snapshot().unwrap())
        };
        let mut snapshots: Vec<_> = (0..COUNT).map(take).collect();
        fill(&db, &table, 0..COUNT / 5, &[2; 1000]);
        match order {
            "newest first" => snapshots.reverse(),
            "random" => Rng::with_seed(0).shuffle(&mut snapshots),
            _ => {}
        }
        let mut ios = 0;
        for (taken, snapshot) in snapshots {
            for n in [0, taken, (taken + 1) % COUNT, COUNT - 1] {
                assert_eq!(get(&snapshot, &table, n).unwrap(), [u8::from(n <= taken); 1000]);
            }
            let before = disk.io_count();
            drop(snapshot);
            ios += disk.io_count() - before;
        }
        assert!(ios < COUNT / 2, "{order}: {ios}");
        db.audit().unwrap();
        assert_eq!(db.stats().snapshot_bytes, 0);
    }
}

#[test]
fn a_close_purges_a_little_and_an_open_reads_little_of_what_is_left() {
    for drops in [false, true] {
        let disk = SimDisk::new(0);
        let (db, table) = open(unthreaded(&disk));
        let empty = db.audit().unwrap();
        if drops {
            let doomed = db.open_table("doomed").unwrap();
            fill(&db, &doomed, 0..50, &[1; 1 << 20]);
            let mut txn = db.begin().unwrap();
            txn.drop_table(&doomed).unwrap();
            txn.commit_pipelined().unwrap().wait().unwrap();
        } else {
            fill(&db, &table, 0..50_000, b"");
            (0..500).for_each(|n| delete(&db, &table, n * 100..n * 100 + 100));
        }
        db.close().unwrap();

        let db = unthreaded(&disk).open(PATH).unwrap();
        assert!(db.stats().pages_read < 20, "{}", db.stats().pages_read);
        assert_eq!(db.snapshot().unwrap().count(&db.open_table("t").unwrap(), ..).unwrap(), 0);
        assert!(db.control().verify(&Task::new()).unwrap().faults.is_empty());
        let lsn = db.stats().journal_end_lsn;
        assert_eq!(db.audit().unwrap(), empty);
        assert!(db.stats().journal_end_lsn > lsn + 10_000, "the close left nothing to purge");
    }
}

#[test]
fn a_small_database_closes_tidy() {
    let disk = SimDisk::new(0);
    let (db, table) = open(unthreaded(&disk));
    fill(&db, &table, 0..1500, &[1; 100]);
    delete(&db, &table, 0..1500);
    db.close().unwrap();
    unthreaded(&disk).read_only(true).open(PATH).unwrap().audit().unwrap();
}

#[test]
fn a_close_stops_the_purge_that_is_under_way() {
    let disk = SimDisk::new(0);
    // With so small a cache, the purger soon has to write a page.
    let (db, table) = open(roomy(&disk).cache_bytes(0));
    fill(&db, &table, 0..30_000, &[1; 100]);
    let snapshot = db.snapshot().unwrap();
    delete(&db, &table, 0..30_000);
    assert!(db.audit().is_err());
    let trap = Trap::on(&disk);
    trap.is_set.store(true, SeqCst);
    drop(snapshot);
    trap.meeting.wait();
    thread::scope(|scope| {
        scope.spawn(|| db.clone().close().unwrap());
        while db.snapshot().is_ok() {
            thread::yield_now();
        }
        trap.meeting.wait();
    });

    let db = unthreaded(&disk).open(PATH).unwrap();
    let compaction = db.control().compact(&Task::new()).unwrap();
    assert!(db.stats().pages_read > 200, "the close left nothing to purge");
    assert!(compaction.after_bytes < compaction.before_bytes / 2);
    db.audit().unwrap();
}

#[test]
fn a_purge_in_random_order_writes_each_leaf_about_once() {
    let (db, table) = open(unthreaded(&SimDisk::new(0)).cache_bytes(0));
    fill(&db, &table, 0..20_000, &[1; 150]);
    let pages = db.audit().unwrap();
    let mut keys = Vec::from_iter(0..20_000);
    Rng::with_seed(0).shuffle(&mut keys);
    delete(&db, &table, keys[..10_000].iter().copied());
    let before = db.stats().pages_written;
    db.audit().unwrap();
    assert!(db.stats().pages_written - before < 2 * pages);
}
