//! What a restart has to do, and what it says meanwhile.

use std::sync::{Arc, Mutex};

use koda_disk::SimDisk;
use koda_kernel::RecoveryPhase;
use koda_tests::{PATH, cramped, roomy};

use crate::{commit_each, count};

#[test]
fn a_huge_transaction_is_undone_within_the_cache_showing_progress() {
    let disk = SimDisk::new(0);
    let db = cramped(&disk).max_redo_bytes(8 << 20).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let mut txn = db.begin().unwrap();
    (0..7000u32).for_each(|key| txn.put(&table, key.to_be_bytes(), [1; 1000]).unwrap());

    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let options = cramped(&disk.after_power_cut(0));
    let db =
        options.on_recovery_progress(move |now| log.lock().unwrap().push(now)).open(PATH).unwrap();
    assert_eq!((count(&db), db.stats().cache_bytes), (0, 128 << 10));
    let seen = seen.lock().unwrap();
    let phases: Vec<_> = seen.chunk_by(|a, b| a.phase == b.phase).collect();
    assert!(phases.iter().map(|run| run[0].phase).eq([
        RecoveryPhase::Analysis,
        RecoveryPhase::Redo,
        RecoveryPhase::Undo
    ]));
    assert!(
        phases
            .iter()
            .all(|run| run.len() > 1 && run.is_sorted_by(|a, b| a.done_bytes < b.done_bytes))
    );
    assert!(seen.iter().all(|now| now.total_bytes.is_none_or(|total| now.done_bytes <= total)));
}

#[test]
fn p7_the_pages_that_a_restart_reads_are_bounded_whatever_the_size_of_the_database() {
    let disk = SimDisk::new(0);
    let options = |disk: &SimDisk| roomy(disk).max_redo_bytes(512 << 10).threads(false);
    let db = options(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    for byte in [0, 1] {
        let mut record = [0; 4900];
        record[0] = byte;
        let put = |txn: &mut koda_kernel::Transaction, key: u32| {
            txn.put(&table, key.to_be_bytes(), record)
        };
        db.transact(|txn| (0..2000).try_for_each(|key| put(txn, key))).unwrap();
    }
    let recovered = options(&disk.after_power_cut(0)).open(PATH).unwrap();
    assert!(recovered.stats().pages_read <= 256, "{:?}", recovered.stats());
}

#[test]
fn the_double_write_file_does_not_pass_an_old_area_off_as_new() {
    let disk = SimDisk::new(0);
    let area = std::path::Path::new(PATH).join("main.area");
    let db = cramped(&disk).open(PATH).unwrap();
    commit_each(&db, 0..3);
    db.checkpoint().unwrap();
    let (_, old) = disk.files().into_iter().find(|(path, _)| *path == area).unwrap();
    commit_each(&db, 3..6);
    db.checkpoint().unwrap();
    db.checkpoint().unwrap();
    let disk = disk.after_kill();
    disk.replace(&area, &old).unwrap();
    assert!(cramped(&disk).open(PATH).unwrap_err().to_string().contains("older than"));
}

#[test]
fn j7_redo_dirties_even_a_page_that_has_its_change() {
    let disk = SimDisk::new(0);
    let db = cramped(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let other = db.open_table("other").unwrap();
    db.transact(|txn| (0..100u8).try_for_each(|key| txn.put(&table, [key], [0; 4900]))).unwrap();
    db.checkpoint().unwrap();
    db.transact(|txn| txn.put(&other, "key", "")).unwrap();
    // Reading pushes the one changed page out.
    let written = db.stats().pages_written;
    (0..100u8).for_each(|key| drop(db.snapshot().unwrap().get(&table, [key])));
    assert_eq!(db.stats().pages_written, written + 1);

    let db = cramped(&disk.after_kill()).open(PATH).unwrap();
    db.checkpoint().unwrap();
    assert_eq!(db.stats().pages_written, 3, "the header twice, and the page that redo saw");
}
