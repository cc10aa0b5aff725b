//! `contains`, and reading or taking the first and last records.

use koda_kernel::{Bytes, ErrorKind, Isolation, LockWait, Organization, Result, TableOptions, key};
use koda_tests::short::{create, fill, refused};

use crate::{fresh, numbers};

const LEVELS: [Isolation; 5] = [
    Isolation::Serializable,
    Isolation::RepeatableRead,
    Isolation::ReadCommitted,
    Isolation::SerializableSnapshot,
    Isolation::Snapshot,
];

fn number(row: Result<Option<(Bytes, Bytes)>>) -> Option<u64> {
    row.unwrap().map(|(key, _)| key::to_u64(&key).unwrap())
}

#[test]
fn contains_sees_what_get_does_and_reads_no_long_record() {
    let (_, db, table) = fresh();
    fill(&db, &table, 1..2, &vec![7; 1 << 20]);
    fill(&db, &table, 2..4, b"");
    let old = db.snapshot().unwrap();
    db.transact(|txn| txn.delete(&table, key::from_u64(2))).unwrap();
    fill(&db, &table, 4..5, b"");
    let keys = [0, 1, 2, 3, 4].map(key::from_u64);
    let pages_read = db.stats().pages_read;
    assert_eq!(
        keys.map(|key| old.contains(&table, key).unwrap()),
        [false, true, true, true, false]
    );
    for level in LEVELS {
        let mut txn = db.begin().unwrap();
        txn.set_isolation(level);
        assert!(txn.contains(&table, keys[1]).unwrap());
        txn.delete(&table, keys[3]).unwrap();
        let found = keys.map(|key| txn.contains(&table, key).unwrap());
        assert_eq!(found, [false, true, false, false, true], "{level:?}");
    }
    assert!(db.stats().pages_read - pages_read < 20, "the record has over 120 pages");
    refused(old.contains(&table, [0; 2000]), ErrorKind::LimitExceeded, "1536");
}

#[test]
fn a_key_that_was_found_absent_or_first_stays_so() {
    let (_, db, table) = fresh();
    fill(&db, &table, 10..20, b"");
    let reader = db.begin().unwrap();
    assert!(!reader.contains(&table, key::from_u64(30)).unwrap());
    assert_eq!(number(reader.first(&table, ..)), Some(10));
    let mut writer = db.begin().unwrap();
    writer.set_lock_wait(LockWait::Never);
    for n in [30, 5, 10] {
        refused(writer.put(&table, key::from_u64(n), ""), ErrorKind::LockTimeout, "would not wait");
    }
    writer.put(&table, key::from_u64(11), "").unwrap();
}

#[test]
fn the_ends_of_a_range_are_read_and_taken_at_every_level() {
    for level in LEVELS {
        let (_, db, table) = fresh();
        fill(&db, &table, 0..500, &[1; 100]);
        let old = db.snapshot().unwrap();
        let middle = || key::from_u64(100)..key::from_u64(400);
        let mut txn = db.begin().unwrap();
        txn.set_isolation(level);
        assert_eq!(number(txn.last(&table, ..)), Some(499));
        for step in 0..150 {
            assert_eq!(number(txn.first(&table, middle())), Some(100 + step));
            assert_eq!(number(txn.take_first(&table, middle())), Some(100 + step));
            let (key, record) = txn.take_last(&table, middle()).unwrap().unwrap();
            assert_eq!((key::to_u64(&key), &record[..]), (Some(399 - step), &[1; 100][..]));
        }
        assert_eq!(number(txn.take_first(&table, middle())), None);
        assert_eq!(number(txn.last(&table, middle())), None);
        txn.commit().unwrap();
        let left = Vec::from_iter((0..100).chain(400..500));
        assert_eq!(numbers(&db.snapshot().unwrap(), &table), left);
        assert_eq!(number(old.first(&table, middle())), Some(100));
        assert_eq!(number(old.last(&table, middle())), Some(399));
    }
}

#[test]
fn two_takers_never_get_one_record() {
    let (_, db, _) = fresh();
    let log = create(&db, "log", TableOptions::new().organization(Organization::ByEntry));
    db.transact(|txn| (0..2).try_for_each(|_| txn.append(&log, "").map(drop))).unwrap();
    let [mut first, mut second] = [(); 2].map(|()| db.begin().unwrap());
    assert_eq!(number(first.take_first(&log, ..)), Some(1));
    second.set_lock_wait(LockWait::Never);
    refused(second.take_first(&log, ..), ErrorKind::LockTimeout, "would not wait");
    second.set_lock_wait(LockWait::SkipLocked);
    assert_eq!(number(second.take_first(&log, ..)), Some(2));
    assert_eq!(number(second.take_last(&log, ..)), None);
}
