//! Limits, space, and the bounds on the journal and on recovery.

use koda_disk::SimDisk;
use koda_kernel::{Database, ErrorKind, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_RECORD_BYTES, Table};
use koda_tests::{PATH, contents, cramped, roomy};

fn fill(db: &Database, table: &Table, keys: impl Iterator<Item = u64>, record: &[u8]) {
    let mut txn = db.begin().unwrap();
    keys.for_each(|key| txn.put(table, key.to_be_bytes(), record).unwrap());
    txn.commit().unwrap();
}

#[test]
fn awkward_keys_are_stored_in_order_and_limits_are_named() {
    let db = cramped(&SimDisk::new(0)).open(PATH).unwrap();
    let table = db.open_table(&"n".repeat(MAX_NAME_BYTES)).unwrap();
    let lens = [0, 1, 2, MAX_KEY_BYTES - 1, MAX_KEY_BYTES];
    let mut keys: Vec<_> = lens.iter().flat_map(|&len| [vec![0; len], vec![0xff; len]]).collect();
    let mut txn = db.begin().unwrap();
    for record_len in [0, 3463, 3464, 3465, 4999, 5000, 5001, 8159, 8160, 8161, 16_320, 1] {
        keys.iter().for_each(|key| txn.put(&table, key, vec![7; record_len]).unwrap());
        assert!(
            keys.iter().all(|key| txn.get(&table, key).unwrap().unwrap() == vec![7; record_len])
        );
    }
    keys.sort();
    keys.dedup();
    assert!(txn.range(&table, ..).map(|row| row.unwrap().0).eq(keys.iter().cloned()));
    assert!(txn.range(&table, ..).rev().map(|row| row.unwrap().0).eq(keys.iter().rev().cloned()));
    assert_eq!(
        txn.range(&table, vec![0xff; 9000]..).count() + txn.range(&table, "b".."a").count(),
        0
    );

    for (error, limit) in [
        (txn.put(&table, [0; MAX_KEY_BYTES + 1], "").unwrap_err(), MAX_KEY_BYTES),
        (txn.put(&table, "k", vec![0; MAX_RECORD_BYTES + 1]).unwrap_err(), MAX_RECORD_BYTES),
        (txn.create_table(&"n".repeat(1025)).unwrap_err(), MAX_NAME_BYTES),
    ] {
        assert_eq!(error.kind(), ErrorKind::LimitExceeded);
        assert!(error.to_string().ends_with(&format!("the limit is {limit}")), "{error}");
    }
    assert_eq!(txn.create_table("").unwrap_err().kind(), ErrorKind::InvalidInput);
    txn.commit().unwrap();
    db.audit().unwrap();
}

#[test]
fn pages_are_full_after_an_ordered_load_and_free_after_deletes() {
    let db = roomy(&SimDisk::new(0)).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let empty = db.audit().unwrap();
    fill(&db, &table, 0..20_000, &[1; 100]);
    assert!(db.audit().unwrap() * 8192 < 20_000 * 108 * 12 / 10);
    let delete = |keep: fn(u64) -> bool| {
        let mut txn = db.begin().unwrap();
        (0..20_000)
            .filter(|&key| !keep(key))
            .for_each(|key| drop(txn.delete(&table, key.to_be_bytes())));
        txn.commit().unwrap();
        db.audit().unwrap()
    };
    assert!(delete(|key| key % 10 == 0) < 100);
    assert_eq!(delete(|_| false), empty);

    fill(&db, &table, (0..20_000).rev(), &[1; 100]);
    assert!(db.audit().unwrap() * 8192 < 20_000 * 108 * 25 / 10);
}

#[test]
fn a_queue_costs_no_more_after_a_million_deletes() {
    let db = roomy(&SimDisk::new(0)).max_redo_bytes(8 << 20).threads(false).open(PATH).unwrap();
    let table = db.open_table("queue").unwrap();
    fill(&db, &table, 0..3000, &[1; 8]);
    let mut pages_touched = Vec::new();
    for next in (3000..1_003_000).step_by(1000) {
        let before = db.stats().cache_hits;
        fill(&db, &table, next..next + 1000, &[1; 8]);
        let mut txn = db.begin().unwrap();
        for expected in next - 3000..next - 2000 {
            let (first, _) = txn.range(&table, ..).next().unwrap().unwrap();
            assert_eq!(*first, expected.to_be_bytes());
            txn.delete(&table, first).unwrap();
        }
        txn.commit().unwrap();
        pages_touched.push(db.stats().cache_hits - before);
    }
    let cost = |rounds: &[u64]| rounds.iter().sum::<u64>();
    assert!(cost(&pages_touched[980..]) < cost(&pages_touched[..20]) * 11 / 10);
    assert!(db.audit().unwrap() < 20);
}

#[test]
fn draining_a_table_in_one_transaction_does_not_reread_its_ghosts() {
    let db = cramped(&SimDisk::new(0)).open(PATH).unwrap();
    let table = db.open_table("queue").unwrap();
    fill(&db, &table, 0..2000, &[1; 500]);
    let before = db.stats().pages_read;
    let pages = db.audit().unwrap();
    let mut txn = db.begin().unwrap();
    for taken in 0..1000u64 {
        let first = txn.range(&table, ..).next().unwrap().unwrap().0;
        let last = txn.range(&table, ..).next_back().unwrap().unwrap().0;
        assert_eq!([&*first, &*last], [taken.to_be_bytes(), (1999 - taken).to_be_bytes()]);
        assert!(txn.delete(&table, first).unwrap() && txn.delete(&table, last).unwrap());
    }
    assert!(db.stats().pages_read - before < 4 * pages);
    txn.put(&table, 7u64.to_be_bytes(), "back again").unwrap();
    assert_eq!((txn.range(&table, ..).count(), txn.range(&table, ..).rev().count()), (1, 1));
}

#[test]
fn an_update_journals_only_the_bytes_that_changed() {
    let db = roomy(&SimDisk::new(0)).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let mut record = [1; 4000];
    fill(&db, &table, 0..1, &record);
    let before = db.stats().journal_end_lsn;
    record[2000] = 2;
    fill(&db, &table, 0..1, &record);
    assert!(db.stats().journal_end_lsn - before < 64);
}

#[test]
fn p7_redo_and_the_journal_stay_within_their_bound() {
    for threads in [false, true] {
        let disk = SimDisk::new(0);
        let options = roomy(&disk).max_redo_bytes(1 << 20).threads(threads);
        let db = options.open(PATH).unwrap();
        let once = db.open_table("once").unwrap();
        let often = db.open_table("often").unwrap();
        fill(&db, &once, 0..1, b"written once");
        for round in 0..3000u64 {
            fill(&db, &often, round % 50..round % 50 + 1, &round.to_le_bytes());
            assert!(disk.used_bytes() < 5 << 20, "of which 2 MiB is the double-write file");
            if round % 97 == 0 {
                // Each of these commits takes a block, so the bound holds 256 of them.
                let recovered = roomy(&disk.after_power_cut(round)).open(PATH).unwrap();
                assert!(recovered.recovery().redone_records <= 270);
            }
        }
    }
}

#[test]
fn a_transaction_far_larger_than_the_cache_rolls_back_and_recovers() {
    let disk = SimDisk::new(0);
    let db = cramped(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    fill(&db, &table, 0..3000, &[1; 100]);
    let before = contents(&db).unwrap();
    let mut txn = db.begin().unwrap();
    for key in (0..12_000u64).map(|key| key * 7919 % 12_000) {
        match key % 5 {
            0 => drop(txn.delete(&table, key.to_be_bytes()).unwrap()),
            _ => txn.put(&table, key.to_be_bytes(), vec![2; key as usize % 300]).unwrap(),
        }
    }
    assert!(db.stats().checkpoints > 10 && db.stats().cache_bytes == 128 << 10);
    let recovered = cramped(&disk.after_power_cut(0)).open(PATH).unwrap();
    assert!(recovered.recovery().undone_changes > 9000);
    txn.rollback().unwrap();
    for db in [db, recovered] {
        assert!(contents(&db).unwrap() == before);
        db.audit().unwrap();
    }
}

#[test]
fn an_area_grows_past_its_first_allocation_map_and_reuses_its_pages() {
    let dir = tempfile::tempdir().unwrap();
    let options = koda_kernel::Options::new().cache_bytes(16 << 20);
    let mut record = vec![0; 270 << 20];
    fastrand::Rng::with_seed(0).fill(&mut record);
    let db = options.open(&dir).unwrap();
    let table = db.open_table("t").unwrap();
    fill(&db, &table, 0..2, &record);
    db.close().unwrap();

    let db = options.open(&dir).unwrap();
    let table = db.open_table("t").unwrap();
    assert!(db.transact(|txn| txn.get(&table, 1u64.to_be_bytes())).unwrap().unwrap() == record);
    db.transact(|txn| txn.drop_table(&table)).unwrap();
    assert_eq!(db.audit().unwrap(), 2);
}

#[test]
fn a_closed_database_keeps_next_to_no_journal() {
    let disk = SimDisk::new(0);
    let db = roomy(&disk).open(PATH).unwrap();
    fill(&db, &db.open_table("t").unwrap(), 0..5000, &[1; 1500]);
    let pages = db.audit().unwrap();
    db.close().unwrap();
    // If the next segment was not ready, the last one stays, less its unused end.
    assert!(disk.used_bytes() < (pages + 2) * 8192 + (3 << 20), "{}", disk.used_bytes());
    assert_eq!(contents(&roomy(&disk).open(PATH).unwrap()).unwrap()["t"].len(), 5000);
}
