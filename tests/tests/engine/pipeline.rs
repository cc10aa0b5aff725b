//! Pipelined commits and their receipts.

use std::pin::pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use koda_disk::{Fault, SimDisk};
use koda_kernel::{CommitPolicy, Database, ErrorKind, Options, Receipt, Table};
use koda_tests::{PATH, contents, cramped, roomy};

const NEVER: CommitPolicy = CommitPolicy::timer(Duration::from_secs(3600));

fn put(db: &Database, table: &Table, key: u32, record: &[u8]) -> koda_kernel::Result<Receipt> {
    let mut txn = db.begin()?;
    txn.put(table, key.to_be_bytes(), record)?;
    txn.commit_pipelined()
}

/// A database whose commits wait until the policy is changed.
fn held(disk: &SimDisk) -> (Database, Table) {
    let db = roomy(disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.checkpoint().unwrap();
    db.set_commit_policy(NEVER);
    (db, table)
}

struct Signal(mpsc::Sender<()>);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let _ = self.0.send(());
    }
}

#[test]
fn a_task_is_woken_once_its_commit_is_durable_or_has_failed() {
    for fails in [false, true] {
        let disk = SimDisk::new(0);
        let (db, table) = held(&disk);
        let mut receipt = pin!(put(&db, &table, 1, b"").unwrap());
        let (sender, woken) = mpsc::channel();
        let waker = Waker::from(Arc::new(Signal(sender)));
        for waker in [Waker::noop(), &waker, &waker] {
            assert!(receipt.as_mut().poll(&mut Context::from_waker(waker)).is_pending());
        }
        if fails {
            disk.fail_after(0, Fault::FailOnce);
        }
        db.set_commit_policy(CommitPolicy::eager());
        woken.recv().unwrap();
        let outcome = receipt.as_mut().poll(&mut Context::from_waker(&waker)).map_err(|e| e.kind());
        assert_eq!(
            outcome,
            Poll::Ready(if fails { Err(ErrorKind::OutcomeUnknown) } else { Ok(()) })
        );
        assert_eq!(receipt.is_durable(), !fails);
    }
}

#[test]
fn a_dropped_receipt_still_commits_under_every_policy() {
    for policy in ["eager", "timer:1ms", "count:3:3600s", "wtw:1ms", "adaptive"] {
        let disk = SimDisk::new(0);
        let (db, table) = held(&disk);
        db.set_commit_policy(policy.parse().unwrap());
        let before = db.stats().commits;
        (0..3).for_each(|key| drop(put(&db, &table, key, b"").unwrap()));
        while db.stats().commits < before + 3 {
            std::thread::yield_now();
        }
        let recovered = cramped(&disk.after_power_cut(0)).open(PATH).unwrap();
        assert_eq!(contents(&recovered).unwrap()["t"].len(), 3);
    }
}

#[test]
fn thousands_are_in_flight_until_back_pressure_and_closing_settles_them() {
    let (db, table) = held(&SimDisk::new(0));
    let receipts: Vec<_> = (0..900).map(|key| put(&db, &table, key, &[1; 100]).unwrap()).collect();
    assert!(!receipts.iter().any(Receipt::is_durable));
    let more: Vec<_> = (0..900).map(|key| put(&db, &table, key, &[2; 4000]).unwrap()).collect();
    assert!(more.iter().filter(|receipt| !receipt.is_durable()).count() * 4000 < 1 << 20);

    let reader = db.begin().unwrap();
    reader.get(&table, 899u32.to_be_bytes()).unwrap();
    let read = reader.commit_pipelined().unwrap();
    assert_eq!(read.is_durable(), more[899].is_durable(), "L2");
    db.close().unwrap();
    receipts.into_iter().chain(more).chain([read]).for_each(|receipt| receipt.wait().unwrap());
}

#[test]
fn a_transaction_s_own_budget_brings_its_group_forward() {
    let (db, table) = held(&SimDisk::new(0));
    db.set_commit_policy("wtw:3600s".parse().unwrap());
    let patient = put(&db, &table, 1, b"").unwrap();
    assert!(!patient.is_durable());
    let mut hasty = db.begin().unwrap();
    hasty.set_commit_budget(Duration::from_millis(1));
    hasty.always_journal();
    hasty.commit().unwrap();
    assert!(patient.is_durable());
}

#[test]
fn a_power_cut_keeps_a_prefix_that_has_every_acknowledged_commit() {
    for seed in 0..40 {
        let disk = SimDisk::new(seed);
        let db = cramped(&disk).threads(true).open(PATH).unwrap();
        let table = db.open_table("t").unwrap();
        disk.fail_after(seed * 5, Fault::PowerCut);
        let receipts: Vec<_> =
            (0..).map_while(|key| put(&db, &table, key, &[1; 300]).ok()).collect();
        let acknowledged = receipts.into_iter().filter_map(|receipt| receipt.wait().ok()).count();
        let recovered = cramped(&disk.after_power_cut(seed)).open(PATH).unwrap();
        let found = &contents(&recovered).unwrap()["t"];
        assert!(found.len() >= acknowledged);
        assert!(found.keys().zip(0u32..).all(|(key, expected)| **key == expected.to_be_bytes()));
    }
}

#[test]
fn pipelined_deletes_on_real_files_leave_no_ghost() {
    let dir = tempfile::tempdir().unwrap();
    let db = Options::new().max_redo_bytes(4 << 20).open(&dir).unwrap();
    let table = db.open_table("t").unwrap();
    let client = |first: u32| {
        for key in first..first + 20_000 {
            let mut txn = db.begin().unwrap();
            txn.put(&table, (key + 1).to_be_bytes(), [1; 100]).unwrap();
            txn.delete(&table, key.to_be_bytes()).unwrap();
            drop(txn.commit_pipelined().unwrap());
        }
    };
    std::thread::scope(|scope| [0, 1 << 20].map(|first| scope.spawn(move || client(first))).len());
    db.close().unwrap();
    let db = Database::open(&dir).unwrap();
    assert_eq!((contents(&db).unwrap()["t"].len(), db.audit().unwrap()), (2, 3));
}
