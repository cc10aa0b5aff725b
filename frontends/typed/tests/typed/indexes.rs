//! Finding records by their fields, and what keeps an index true.

use std::ops::RangeBounds;

use koda_kernel::{ErrorKind, Isolation, LockWait};
use koda_typed::{Record, Table};
use serde::{Deserialize, Serialize};

use crate::keys::{Awkward, bounds};
use crate::{assert_sound, faults, fresh, keys, refused, user, with_users};

#[test]
fn values_sort_as_in_rust() {
    #[derive(Serialize, Deserialize)]
    struct Row {
        signed: i64,
        unsigned: u64,
        text: Option<String>,
        list: Vec<u8>,
        float: f64,
    }
    impl Record for Row {
        const NAME: &str = "Row";
    }
    let db = fresh();
    let table = Table::<u32, Row>::open(&db, "t").unwrap();
    let rng = &mut fastrand::Rng::with_seed(1);
    let rows = Vec::from_iter((0..200).map(|_| Row {
        signed: i64::make(rng),
        unsigned: u64::make(rng),
        text: rng.bool().then(|| String::make(rng)),
        list: Vec::make(rng),
        float: i32::make(rng) as f64 * rng.choice([0.0, -0.0, 0.3, 1e300]).unwrap(),
    }));
    db.transact(|txn| (0..).zip(&rows).try_for_each(|(id, row)| table.put(txn, id, row))).unwrap();
    macro_rules! check {
        ($fields:expr, $of:expr, $range:expr) => {
            let index = table.open_index(&db, &$fields).unwrap();
            let of = |id: &u32| $of(&rows[*id as usize]);
            let mut sorted = Vec::from_iter(0..200);
            sorted.sort_by(|a, b| of(a).partial_cmp(&of(b)).unwrap());
            let wanted =
                |keep: &dyn Fn(&u32) -> bool| Vec::from_iter(sorted.iter().copied().filter(keep));
            let now = db.snapshot().unwrap();
            assert_eq!(keys(index.range(&now, ..)), sorted);
            for id in 0..10 {
                assert_eq!(keys(index.find(&now, of(&id))), wanted(&|other| of(other) == of(&id)));
                let range = $range;
                let inside = wanted(&|id| range.contains(&of(id)));
                assert_eq!(keys(index.range(&now, range)), inside);
            }
        };
    }
    check!(["signed"], |row: &Row| row.signed, bounds::<i64>(rng));
    check!(["unsigned"], |row: &Row| row.unsigned, bounds::<u64>(rng));
    check!(["text"], |row: &Row| row.text.clone(), ..=Some(String::make(rng)));
    check!(["float"], |row: &Row| row.float, -1e9..i32::make(rng) as f64);
    check!(
        ["list", "signed"],
        |row: &Row| (row.list.clone(), row.signed),
        bounds::<(Vec<u8>, i64)>(rng)
    );
    assert_sound(&db);
}

#[test]
fn an_index_on_several_fields_is_searched_by_the_first_few() {
    let (db, users) = with_users();
    let by_place = users.open_unique_index(&db, &["city", "age"]).unwrap();
    let now = db.snapshot().unwrap();
    assert_eq!(keys(by_place.find(&now, "Oslo")), [3, 1]);
    assert_eq!(keys(by_place.find(&now, ("Oslo",)).rev()), [1, 3]);
    assert_eq!(keys(by_place.find(&now, "Osl")), []);
    assert_eq!(keys(by_place.range(&now, ("Oslo", 21)..=("Rome", -1))), [1, 2]);
    assert_eq!(by_place.get(&now, "Oslo").unwrap(), Some((3, user("", "Oslo", 20))));
    assert_eq!(by_place.get(&now, ("Oslo", 36u64)).unwrap(), Some((1, user("ada", "Oslo", 36))));
    assert_eq!(by_place.get(&now, ("Oslo", 37)).unwrap(), None);
    let mut rows = by_place.find(&now, ("Oslo", 36, 1));
    refused(rows.next().unwrap(), ErrorKind::InvalidInput, &["too many parts"]);
    assert!(rows.next().is_none());
}

#[test]
fn a_write_that_fails_has_no_effect_and_the_transaction_goes_on() {
    let (db, users) = with_users();
    let by_city = users.open_index(&db, &["city"]).unwrap();
    users.open_unique_index(&db, &["email"]).unwrap();
    let mut txn = db.begin().unwrap();
    let twin = user("ada", "Bern", 1);
    let clash = ["unique index on [\"email\"]", "typed table \"users\""];
    refused(users.insert(&mut txn, 4, &twin), ErrorKind::KeyExists, &clash);
    refused(users.put(&mut txn, 2, &twin), ErrorKind::KeyExists, &["key 2 has the same value"]);
    refused(users.update(&mut txn, 3, |it| *it = twin), ErrorKind::KeyExists, &clash);
    let again = users.insert(&mut txn, 1, &user("eve", "Bern", 1));
    refused(again, ErrorKind::KeyExists, &["key 1 is already in typed table \"users\""]);
    let long = users.put(&mut txn, 2, &user(&"x".repeat(2000), "Bern", 1));
    refused(long, ErrorKind::LimitExceeded, &["typed.index:email:users", "1536"]);
    // Any number may have no email.
    users.insert(&mut txn, 4, &user("", "Rome", 1)).unwrap();
    assert_eq!(keys(by_city.range(&txn, ..)), [1, 3, 2, 4]);
    txn.commit().unwrap();
    assert_sound(&db);
}

#[test]
fn two_transactions_cannot_both_take_a_unique_value() {
    for level in crate::LEVELS {
        let (db, users) = with_users();
        users.open_unique_index(&db, &["email"]).unwrap();
        let [mut first, mut second] = [(); 2].map(|()| db.begin().unwrap());
        second.set_isolation(level);
        second.set_lock_wait(LockWait::Never);
        second.fix_snapshot().unwrap();
        let eve = user("eve", "Bern", 1);
        users.insert(&mut first, 4, &eve).unwrap();
        refused(users.insert(&mut second, 5, &eve), ErrorKind::LockTimeout, &[]);
        first.commit().unwrap();
        refused(users.insert(&mut second, 5, &eve), ErrorKind::KeyExists, &["same value"]);
        second.commit().unwrap();
        assert_sound(&db);
    }
}

#[test]
fn a_locked_record_is_skipped_by_takers_and_never_taken_for_absent_by_writers() {
    let (db, users) = with_users();
    users.open_index(&db, &["age"]).unwrap();
    let [mut first, mut second] = [(); 2].map(|()| db.begin().unwrap());
    assert_eq!(users.take_first(&mut first, ..).unwrap().unwrap().0, 1);
    second.set_lock_wait(LockWait::SkipLocked);
    refused(users.delete(&mut second, 1), ErrorKind::LockTimeout, &[]);
    refused(users.update(&mut second, 1, |_| ()), ErrorKind::LockTimeout, &[]);
    assert_eq!(users.take_first(&mut second, ..).unwrap().unwrap().0, 2);
    assert_eq!(second.lock_wait(), LockWait::SkipLocked);
    second.commit().unwrap();
    drop(first);
    assert_sound(&db);
}

#[test]
fn a_record_that_changes_after_its_entry_was_read_is_not_given_for_its_old_value() {
    let (db, users) = with_users();
    let by_city = users.open_index(&db, &["city"]).unwrap();
    let put = |id, city| db.transact(|txn| users.put(txn, id, &user("", city, 0))).unwrap();
    (10..30).for_each(|id| put(id, "Bern"));
    let mut txn = db.begin().unwrap();
    txn.set_isolation(Isolation::ReadCommitted);
    let mut rows = by_city.find(&txn, "Bern");
    // By now it has read some entries ahead.
    assert_eq!(keys(rows.by_ref().take(5)), [10, 11, 12, 13, 14]);
    (15..29).for_each(|id| put(id, "Rome"));
    assert_eq!(keys(rows), [29]);
}

#[test]
fn verify_finds_what_raw_writes_have_done_and_a_new_index_mends_it() {
    for case in 0..5 {
        let (db, users) = with_users();
        users.open_unique_index(&db, &["email"]).unwrap();
        let mut txn = db.begin().unwrap();
        let entries = txn.table("typed.index:email:users").unwrap().unwrap();
        let eve = b"\x83\xa5email\xa3eve\xa4city\xa4Oslo\xa3age\x24";
        match case {
            0 => txn.put(users.raw(), b"\x15\x01", eve),
            1 => txn.delete(users.raw(), b"\x15\x01").map(drop),
            2 => txn.put(&entries, b"\x02ada\0", b"\x15\x02"),
            3 => txn.take_last(&entries, ..).map(drop),
            _ => txn.drop_table(&entries),
        }
        .unwrap();
        txn.commit().unwrap();
        let found = faults(&db);
        assert!(found.len() == 1 && found[0].contains("email"), "{case}: {found:?}");
        assert!(db.transact(|txn| koda_typed::drop_index(txn, "users", &["email"])).unwrap());
        users.open_unique_index(&db, &["email"]).unwrap();
        assert_sound(&db);
    }
}
