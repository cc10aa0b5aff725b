//! What a consumer of a queue needs: a watch on its table, and scans that leap over ghosts.

use std::collections::BTreeSet;
use std::time::Duration;

use koda_kernel::{CommitPolicy, Database, ErrorKind, LockWait, Table, Transaction, key};
use koda_tests::short::{fill, refused};

#[test]
fn a_watch_rings_when_a_writer_of_its_table_ends_and_fails_at_a_close() {
    let db = Database::in_memory().unwrap();
    let [table, other] = ["t", "other"].map(|name| db.open_table(name).unwrap());
    let watch = db.watch(&table).unwrap();
    let has_rung = || watch.wait(Duration::ZERO).unwrap();
    db.transact(|txn| txn.put(&other, "k", "v")).unwrap();
    db.transact(|txn| txn.get_for_update(&table, "k")).unwrap();
    for end in [Transaction::commit, Transaction::rollback] {
        let mut txn = db.begin().unwrap();
        txn.put(&table, "k", "v").unwrap();
        assert!(!has_rung());
        end(txn).unwrap();
        assert!(has_rung() && !has_rung());
    }
    let waiter = std::thread::spawn(move || watch.wait(Duration::MAX));
    db.close().unwrap();
    refused(waiter.join().unwrap(), ErrorKind::Closed, "closed");
}

#[test]
fn a_watch_rings_only_once_a_snapshot_shows_the_commit() {
    let db = Database::in_memory().unwrap();
    let table = db.open_table("t").unwrap();
    let [watch, eager] = [(); 2].map(|()| db.watch(&table).unwrap());
    let write = |name: &str| {
        let mut txn = db.begin().unwrap();
        txn.put(&table, name, "v").unwrap();
        txn
    };
    write("prepared").prepare("g").unwrap();
    let commits: [(&str, &(dyn Fn() + Sync)); 3] = [
        ("blocking", &|| write("blocking").commit().unwrap()),
        ("pipelined", &|| drop(write("pipelined").commit_pipelined().unwrap())),
        ("prepared", &|| db.commit_prepared("g").unwrap()),
    ];
    for (name, commit) in commits {
        let is_shown = || db.snapshot().unwrap().get(&table, name).unwrap().is_some();
        db.set_commit_policy(CommitPolicy::timer(Duration::from_secs(3600)));
        std::thread::scope(|scope| {
            scope.spawn(commit);
            assert!(eager.wait_unlocked(Duration::MAX).unwrap());
            let late = db.watch(&table).unwrap();
            let early = [&watch, &late].map(|watch| watch.wait(Duration::from_millis(1)).unwrap());
            let was_shown = is_shown();
            let waiter =
                scope.spawn(move || late.wait(Duration::from_secs(60)).unwrap() && is_shown());
            db.set_commit_policy(CommitPolicy::eager());
            assert!(early == [false; 2] && !was_shown, "{name}");
            assert!(
                watch.wait(Duration::MAX).unwrap() && is_shown() && waiter.join().unwrap(),
                "{name}"
            );
        });
    }
}

#[test]
fn a_reader_of_snapshots_that_waits_on_a_watch_misses_no_commit() {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(&folder).unwrap();
    let table = db.open_table("t").unwrap();
    let watch = db.watch(&table).unwrap();
    for number in 0..200 {
        std::thread::scope(|scope| {
            scope.spawn(|| fill(&db, &table, number..number + 1, b"v"));
            assert!(watch.wait(Duration::MAX).unwrap());
            assert!(db.snapshot().unwrap().get(&table, key::from_u64(number)).unwrap().is_some());
        });
    }
}

fn first(txn: &Transaction, table: &Table) -> Option<u64> {
    txn.range(table, ..).next().map(|row| key::to_u64(&row.unwrap().0).unwrap())
}

fn skipper(db: &Database) -> Transaction {
    let mut txn = db.begin().unwrap();
    txn.set_lock_wait(LockWait::SkipLocked);
    txn
}

#[test]
fn taking_the_first_row_reads_few_pages_however_many_ghosts_are_kept() {
    let db = Database::in_memory().unwrap();
    let table = db.open_table("t").unwrap();
    fill(&db, &table, 0..3000, &[0; 500]);
    let _older = db.snapshot().unwrap();
    let hits = db.stats().cache_hits;
    let mut txn = skipper(&db);
    while let Some(number) = first(&txn, &table) {
        txn.delete(&table, key::from_u64(number)).unwrap();
    }
    assert!(db.stats().cache_hits - hits < 20 * 3000);
}

#[test]
fn leaping_over_ghosts_misses_no_row_that_is_written_or_brought_back() {
    let db = Database::in_memory().unwrap();
    let mut rng = fastrand::Rng::with_seed(0);
    let table = db.open_table("t").unwrap();
    fill(&db, &table, 0..2000, &[0; 900]);
    let _older = db.snapshot().unwrap();
    let mut model = BTreeSet::from_iter(0..2000);
    while !model.is_empty() {
        let mut txn = skipper(&db);
        let mut draft = model.clone();
        for _ in 0..rng.u32(..40) {
            assert_eq!(first(&txn, &table), draft.first().copied());
            match (rng.u8(..30), rng.u64(..2000)) {
                (0, number) => txn
                    .put(&table, key::from_u64(number), "")
                    .map(|()| draft.insert(number))
                    .unwrap(),
                _ => draft
                    .pop_first()
                    .is_some_and(|number| txn.delete(&table, key::from_u64(number)).unwrap()),
            };
        }
        if rng.u8(..5) > 0 {
            txn.commit().unwrap();
            model = draft;
        }
    }
}
