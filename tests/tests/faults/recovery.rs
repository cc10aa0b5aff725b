//! What a restart has to do, and what it says meanwhile.

use std::sync::{Arc, Mutex};

use koda_disk::SimDisk;
use koda_kernel::{Database, ErrorKind, Guest, Options, RecoveryPhase};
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

fn steady(disk: &SimDisk) -> Options {
    roomy(disk).max_redo_bytes(512 << 10).threads(false)
}

/// Gives each of 2,000 pages a row that starts with `byte`.
fn write_each_page(db: &Database, byte: u8) -> koda_kernel::Result<()> {
    let table = db.open_table("t")?;
    let mut record = [0; 4900];
    record[0] = byte;
    db.transact(|txn| (0..2000u32).try_for_each(|key| txn.put(&table, key.to_be_bytes(), record)))
}

/// The first byte of each row, but for repeats.
fn first_bytes(db: &Database) -> koda_kernel::Result<Vec<u8>> {
    let snapshot = db.snapshot()?;
    let table = snapshot.table("t")?.unwrap();
    let rows = snapshot.range(&table, ..).map(|row| row.map(|(_, record)| record[0]));
    let mut bytes = rows.collect::<koda_kernel::Result<Vec<_>>>()?;
    assert_eq!(bytes.len(), 2000);
    bytes.dedup();
    Ok(bytes)
}

/// What a power cut leaves when 2,000 pages have a change that is only in the journal.
fn crashed_with_a_backlog() -> SimDisk {
    let disk = SimDisk::new(0);
    let db = steady(&disk).open(PATH).unwrap();
    write_each_page(&db, 0).and_then(|()| db.checkpoint()).unwrap();
    write_each_page(&db, 1).unwrap();
    disk.after_power_cut(0)
}

#[test]
fn p7_the_pages_that_a_restart_reads_are_bounded_whatever_the_size_of_the_database() {
    let disk = crashed_with_a_backlog();
    let db = steady(&disk.after_kill()).open(PATH).unwrap();
    assert!(
        db.stats().pages_read <= 16 && db.recovery().redone_records >= 2000,
        "{:?}",
        db.stats()
    );
    assert_eq!(first_bytes(&db).unwrap(), [1]);
    let guest = steady(&disk).guest(Guest::Finishes).open(PATH).unwrap();
    assert!(guest.stats().pages_read >= 2000);
}

#[test]
fn p3_a_power_cut_while_redo_goes_on_after_the_open_loses_nothing() {
    let crashed = crashed_with_a_backlog();
    for (at, cache_bytes) in [(0, 0), (40, 0), (700, 0), (5, 64 << 20), (90, 64 << 20), (9999, 0)] {
        let disk = crashed.after_kill();
        let db = steady(&disk).cache_bytes(cache_bytes).open(PATH).unwrap();
        disk.fail_after(at, koda_disk::Fault::PowerCut);
        let outcome = write_each_page(&db, 2);
        let found = first_bytes(&steady(&disk.after_power_cut(at)).open(PATH).unwrap()).unwrap();
        match outcome {
            Ok(()) => assert_eq!(found, [2]),
            Err(error) => {
                assert!(found == [1] || error.kind() == ErrorKind::OutcomeUnknown && found == [2])
            }
        }
    }
}

#[test]
fn damage_that_redo_meets_after_the_open_is_never_served_and_keeps_the_journal() {
    let disk = crashed_with_a_backlog();
    let area = std::path::Path::new(PATH).join("main.area");
    let flip = |disk: &SimDisk| disk.flip_bit(&area, 1000 * 8192 + 99, 0).unwrap();
    flip(&disk);
    let db = steady(&disk).open(PATH).unwrap();
    assert_eq!(first_bytes(&db).unwrap_err().kind(), ErrorKind::Damaged);
    assert!(db.checkpoint().unwrap_err().to_string().contains("(page 1000)"));
    assert!(write_each_page(&db, 2).is_err());
    let disk = disk.after_kill();
    flip(&disk);
    assert_eq!(first_bytes(&steady(&disk).open(PATH).unwrap()).unwrap(), [1]);
}

#[test]
fn p7_a_large_transaction_puts_checkpoints_off_and_leaves_no_more_redo_than_any_other() {
    for commits in [true, false] {
        let disk = SimDisk::new(0);
        let options = |disk: &SimDisk| roomy(disk).max_redo_bytes(8 << 20).threads(false);
        let db = options(&disk).open(PATH).unwrap();
        let table = db.open_table("t").unwrap();
        let mut txn = db.begin().unwrap();
        let mut rng = fastrand::Rng::with_seed(1);
        (0..150_000).for_each(|_| txn.put(&table, rng.u128(..).to_be_bytes(), [1; 150]).unwrap());
        let stats = db.stats();
        // With a checkpoint for each half of the bound, there would have been more than ten.
        assert!(stats.journal_bytes_written > 44 << 20 && stats.checkpoints <= 5, "{stats:?}");
        if commits { txn.commit() } else { txn.rollback() }.unwrap();
        db.transact(|txn| txn.put(&table, "last", "")).unwrap();
        let stats = db.stats();
        assert!(stats.journal_end_lsn - stats.journal_start_lsn < 8 << 20 || !commits, "{stats:?}");
        let recovered = options(&disk.after_power_cut(0)).open(PATH).unwrap();
        assert!(recovered.recovery().redone_records < if commits { 40_000 } else { 150_000 });
        assert_eq!(count(&recovered), if commits { 150_001 } else { 1 });
    }
}

#[test]
fn a_long_scan_reads_leaves_before_it_needs_them() {
    let disk = SimDisk::new(0);
    let db = steady(&disk).open(PATH).unwrap();
    write_each_page(&db, 0).and_then(|()| db.close()).unwrap();
    let db = steady(&disk).open(PATH).unwrap();
    let snapshot = db.snapshot().unwrap();
    let table = snapshot.table("t").unwrap().unwrap();
    let mut rows = snapshot.range(&table, ..);
    let mut pages_after = |count| {
        let before = db.stats().pages_read;
        assert_eq!(rows.by_ref().take(count).filter(Result::is_ok).count(), count);
        db.stats().pages_read - before
    };
    // Each leaf has one row. The first stretch also reads the nodes above.
    assert!(pages_after(128) <= 131);
    assert_eq!([pages_after(1), pages_after(31), pages_after(1)], [32, 0, 32]);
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
