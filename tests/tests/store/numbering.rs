//! Tables by entry and by slot, and sequences.

use std::thread;

use koda_kernel::{
    ControlSnapshot, ErrorKind, LockWait, Organization, Reader, RecordId, TableOptions,
};
use koda_tests::{PATH, cramped};

use crate::{after_power_cut, create, fresh, numbers, refused};

fn organized(organization: Organization) -> TableOptions {
    TableOptions::new().organization(organization)
}

#[test]
fn each_organization_refuses_what_does_not_suit_it() {
    let (_, db, keyed) = fresh();
    let log = create(&db, "log", organized(Organization::ByEntry));
    let slots = create(&db, "slots", organized(Organization::BySlot));
    let mut txn = db.begin().unwrap();
    refused(txn.append(&keyed, ""), ErrorKind::InvalidInput, "by key");
    refused(txn.insert(&log, RecordId::new(1), ""), ErrorKind::InvalidInput, "append");
    refused(txn.put(&log, RecordId::new(1), [0; 20_000]), ErrorKind::NotFound, "record 1");
    for table in [&log, &slots] {
        refused(txn.put(table, "key", ""), ErrorKind::InvalidInput, "record id");
        refused(txn.delete(table, ""), ErrorKind::InvalidInput, "record id");
    }
    txn.put(&slots, RecordId::new(u64::MAX), "").unwrap();
    refused(txn.append(&slots, ""), ErrorKind::LimitExceeded, "no slot");
    refused(txn.create_table_with("log", &TableOptions::new()), ErrorKind::TableExists, "ByEntry");
    txn.commit().unwrap();
    db.audit().unwrap();
}

#[test]
fn a_slot_can_be_filled_again_and_append_takes_the_one_after_the_last() {
    let (_, db, _) = fresh();
    let slots = create(&db, "slots", organized(Organization::BySlot));
    let mut txn = db.begin().unwrap();
    assert_eq!(txn.append(&slots, "").unwrap().get(), 1);
    txn.insert(&slots, RecordId::new(40), "").unwrap();
    assert_eq!(txn.append(&slots, "").unwrap().get(), 41);
    txn.delete(&slots, RecordId::new(40)).unwrap();
    txn.insert(&slots, RecordId::new(40), "again").unwrap();
    assert_eq!(numbers(&txn, &slots), [1, 40, 41]);
}

#[test]
fn concurrent_appends_get_ids_of_their_own() {
    for organization in [Organization::ByEntry, Organization::BySlot] {
        let (_, db, _) = fresh();
        let table = create(&db, "log", organized(organization));
        let append =
            |record: [u8; 2]| (db.transact(|txn| txn.append(&table, record)).unwrap(), record);
        let appended = thread::scope(|scope| {
            let client = |me| move || (0..200).map(|n| append([me, n])).collect::<Vec<_>>();
            [0, 1, 2].map(|me| scope.spawn(client(me))).map(|client| client.join().unwrap())
        });
        let snapshot = db.snapshot().unwrap();
        assert_eq!(snapshot.count(&table, ..).unwrap(), 600);
        for (id, record) in appended.concat() {
            assert_eq!(snapshot.get(&table, id).unwrap().unwrap(), record[..]);
        }
    }
}

#[test]
fn no_committed_id_or_number_is_given_again_after_a_rollback_a_truncation_or_a_crash() {
    let mut disk = fresh().0.after_kill();
    let mut rng = fastrand::Rng::with_seed(0);
    let mut last = (0, 0);
    for round in 0..40 {
        let db = cramped(&disk).open(PATH).unwrap();
        let log = create(&db, "log", organized(Organization::ByEntry));
        let sequence = db.open_sequence("log").unwrap();
        for _ in 0..rng.u8(1..5) {
            let mut txn = db.begin().unwrap();
            let mut taken = last;
            for _ in 0..rng.u32(1..300) {
                let next =
                    (txn.append(&log, "").unwrap().get(), txn.next_value(&sequence).unwrap());
                assert!(next.0 > taken.0 && next.1 > taken.1, "{next:?} after {taken:?}");
                taken = next;
                let savepoint = txn.savepoint().unwrap();
                match rng.u8(..100) {
                    0 => drop(txn.delete_range(&log, ..).unwrap()),
                    1..4 => txn.truncate_table(&log).unwrap(),
                    _ => {}
                }
                if rng.bool() {
                    txn.rollback_to(&savepoint).unwrap();
                }
            }
            if rng.bool() {
                txn.commit().unwrap();
                last = taken;
            }
        }
        if round % 4 == 0 {
            db.close().unwrap();
        }
        disk = disk.after_power_cut(round);
    }
}

#[test]
fn a_sequence_makes_nobody_wait_and_closing_leaves_no_gap() {
    let (disk, db, _) = fresh();
    let sequence = db.open_sequence("s").unwrap();
    let [mut first, mut second] = [(); 2].map(|()| db.begin().unwrap());
    second.set_lock_wait(LockWait::Never);
    assert_eq!([&mut first, &mut second].map(|txn| txn.next_value(&sequence).unwrap()), [1, 2]);
    second.rollback().unwrap();
    assert_eq!(
        [0, 50, 7].map(|least| first.next_value_from(&sequence, least).unwrap()),
        [3, 50, 51]
    );
    refused(first.next_value_from(&sequence, u64::MAX), ErrorKind::LimitExceeded, "sequence");
    first.commit().unwrap();
    db.close().unwrap();

    let db = after_power_cut(&disk, 0);
    let mut txn = db.begin().unwrap();
    let sequence = txn.sequence("s").unwrap().unwrap();
    assert_eq!(txn.next_value(&sequence).unwrap(), 52);
    assert!(txn.table("s").unwrap().is_none());
    txn.drop_sequence(&sequence).unwrap();
    refused(txn.next_value(&sequence), ErrorKind::TableGone, "sequence \"s\"");
    assert!(txn.sequences().unwrap().is_empty());
}

#[test]
fn ids_that_are_put_back_or_skipped_are_not_given_again_even_after_a_crash() {
    let (disk, db, keyed) = fresh();
    let log = create(&db, "log", organized(Organization::ByEntry));
    let sequence = db.open_sequence("s").unwrap();
    let before = db.snapshot().unwrap();
    let mut txn = db.begin().unwrap();
    for id in [700, 3] {
        txn.insert_entry(&log, RecordId::new(id), "").unwrap();
    }
    refused(txn.insert_entry(&log, RecordId::new(3), ""), ErrorKind::KeyExists, "record 3");
    refused(txn.insert_entry(&log, RecordId::new(0), ""), ErrorKind::InvalidInput, "id 0");
    refused(txn.insert_entry(&keyed, RecordId::new(1), ""), ErrorKind::InvalidInput, "by entry");
    for least in [900, 5] {
        txn.skip_values(&sequence, least).unwrap();
    }
    let next = |reader: &Reader| {
        let mut snapshot = ControlSnapshot::from(reader);
        (snapshot.next_id("log").unwrap(), snapshot.next_value("s").unwrap())
    };
    assert_eq!([next(&txn), next(&before)], [(701, 900); 2]);
    assert_eq!(ControlSnapshot::from(&*txn).count("log", ..).unwrap(), 2);
    txn.commit().unwrap();

    let db = after_power_cut(&disk, 0);
    let (id, value) = next(&db.snapshot().unwrap());
    assert!(id > 700 && value >= 900, "{id}, {value}");
    let log = db.open_table("log").unwrap();
    let sequence = db.open_sequence("s").unwrap();
    let mut txn = db.begin().unwrap();
    assert_eq!(txn.append(&log, "").unwrap().get(), id);
    assert_eq!(txn.next_value(&sequence).unwrap(), value);
}
