//! Every operation again and again, through the socket, while real threads move money.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use koda_kernel::{
    Control, Database, ErrorKind, FolderVault, Options, Reader, Restore, Result, Sources, Table,
    TableOptions, Task, Transaction, key,
};
use koda_tests::short::{create, fill};

use crate::assert_sound;

const ACCOUNTS: u64 = 400;

/// A record is a balance, and then any number of zeros.
fn balance(record: &[u8]) -> i64 {
    i64::from_le_bytes(*record.first_chunk().unwrap())
}

fn add(txn: &mut Transaction, table: &Table, account: u64, amount: i64, len: usize) -> Result<()> {
    let old = txn.get_for_update(table, key::from_u64(account))?.map_or(0, |old| balance(&old));
    txn.put(
        table,
        key::from_u64(account),
        [&(old + amount).to_le_bytes()[..], &vec![0; len]].concat(),
    )
}

/// What has been paid into `far`, which must be what has been taken from `near`.
fn paid(reader: &Reader) -> Result<i64> {
    let sum = |name| {
        reader
            .range(&reader.table(name)?.unwrap(), ..)
            .map(|row| Ok(balance(&row?.1)))
            .sum::<Result<i64>>()
    };
    let paid = sum("far")?;
    assert_eq!(sum("near")?, -paid);
    Ok(paid)
}

/// Runs `maintain` beside payments, rollbacks, snapshots, and tables that come and go.
fn under_load(maintain: impl FnOnce(&Path, &Database, &mut Control, &AtomicU64)) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let db = Options::new().cache_bytes(1 << 20).max_redo_bytes(2 << 20).open(&path).unwrap();
    db.create_area("side", "side.area").unwrap();
    let near = db.open_table("near").unwrap();
    let far = create(&db, "far", TableOptions::new().area("side"));
    let stop = AtomicBool::new(false);
    let acknowledged = AtomicU64::new(0);
    let pay = |rng: &mut fastrand::Rng| {
        let len = [100, 900, 3000, 12_000][rng.usize(..4)];
        let keeps = rng.u8(..4) > 0;
        let mut txn = db.begin()?;
        add(&mut txn, &near, rng.u64(..ACCOUNTS), -1, len)?;
        add(&mut txn, &far, rng.u64(..ACCOUNTS), 1, len)?;
        if keeps {
            txn.commit().map(|()| {
                acknowledged.fetch_add(1, SeqCst);
            })
        } else {
            txn.rollback()
        }
    };
    let churn = |rng: &mut fastrand::Rng| {
        paid(&*db.snapshot()?)?;
        let table = db.open_table(&format!("t{}", rng.u8(..3)))?;
        fill(&db, &table, 0..rng.u64(..200), &[1; 700]);
        if rng.bool() { db.transact(|txn| txn.drop_table(&table)) } else { Ok(()) }
    };
    struct Stopper<'a>(&'a AtomicBool);
    impl Drop for Stopper<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    thread::scope(|scope| {
        let _stopper = Stopper(&stop);
        for seed in 0..4 {
            let stop = &stop;
            let pay = &pay;
            let churn = &churn;
            scope.spawn(move || {
                let mut rng = fastrand::Rng::with_seed(seed);
                while !stop.load(SeqCst) {
                    if let Err(error) = if seed == 0 { churn(&mut rng) } else { pay(&mut rng) } {
                        assert!(
                            error.kind() == ErrorKind::AreaOffline
                                || error.kind() == ErrorKind::Deadlock,
                            "{error}"
                        );
                        thread::yield_now();
                    }
                }
            });
        }
        maintain(folder.path(), &db, &mut Control::connect(&path).unwrap().unwrap(), &acknowledged);
    });
    assert_eq!(paid(&db.snapshot().unwrap()).unwrap() as u64, acknowledged.into_inner());
    db.audit().unwrap();
    assert_sound(&db);
}

fn wait_for_payments(acknowledged: &AtomicU64) -> u64 {
    let goal = acknowledged.load(SeqCst) + 50;
    while acknowledged.load(SeqCst) < goal {
        thread::yield_now();
    }
    goal
}

#[test]
fn a_backup_beside_splits_drops_and_compaction_restores_to_one_of_its_moments() {
    under_load(|folder, db, control, acknowledged| {
        let vaults = ["a", "b", "c"].map(|name| FolderVault::new(folder.join(name)));
        let task = Task::new();
        let mut sources = Sources::new();
        for (round, vault) in vaults.iter().enumerate() {
            let before = wait_for_payments(acknowledged);
            thread::scope(|scope| {
                scope.spawn(|| db.control().compact(&task).unwrap());
                control
                    .backup(vault, round.checked_sub(1).map(|last| &vaults[last] as _), &task)
                    .unwrap();
            });
            let after = paid(&db.snapshot().unwrap()).unwrap();
            let copy = folder.join(round.to_string());
            sources = sources.backup(vault);
            Options::new().restore(&copy, &Restore::new(sources.clone()), &task).unwrap();
            let copy = Database::open(copy).unwrap();
            assert!((before as i64..=after).contains(&paid(&copy.snapshot().unwrap()).unwrap()));
            assert_sound(&copy);
        }
    });
}

#[test]
fn a_check_beside_transactions_and_compaction_finds_no_false_fault() {
    under_load(|_, db, control, acknowledged| {
        for _ in 0..5 {
            wait_for_payments(acknowledged);
            thread::scope(|scope| {
                scope.spawn(|| db.control().compact(&Task::new()).unwrap());
                assert_eq!(control.verify(&Task::new()).unwrap().faults, []);
            });
        }
    });
}

#[test]
fn an_area_is_lost_and_restored_again_and_again_and_no_commit_is_missing() {
    under_load(|folder, db, control, acknowledged| {
        let full = FolderVault::new(folder.join("full"));
        let task = Task::new();
        control.backup(&full, None, &task).unwrap();
        for _ in 0..5 {
            wait_for_payments(acknowledged);
            std::fs::remove_file(&db.areas()[1].path).unwrap();
            control.restore_area("side", None, &Sources::new().backup(&full), &task).unwrap();
        }
    });
}
