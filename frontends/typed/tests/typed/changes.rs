//! Changing a table's types and indexes, while it has data and users.

use std::sync::Arc;

use koda_disk::SimDisk;
use koda_kernel::{ErrorKind, Isolation, LockWait, Options};
use koda_typed::{Record, Table, drop_index, drop_table};
use serde::{Deserialize, Serialize};

use crate::{LEVELS, User, Users, assert_sound, keys, open, refused, user, with_users};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Member<const VERSION: u32> {
    email: Option<String>,
    city: String,
    #[serde(default)]
    points: u32,
}

impl<const VERSION: u32> Record for Member<VERSION> {
    const NAME: &str = "User";
    const VERSION: u32 = VERSION;
}

type Members = Table<u64, Member<2>>;

fn member(User { email, city, age }: User) -> Member<2> {
    Member { email, city: city.to_uppercase(), points: age.unsigned_abs().into() }
}

#[test]
fn other_types_are_refused_with_both_named() {
    let (db, _) = with_users();
    let stored = "\"users\" maps u64 to User version 1 {age, city, email?}, and not ";
    let wrong = ErrorKind::InvalidInput;
    refused(Table::<u32, User>::open(&db, "users"), wrong, &[stored, "not u32 to User"]);
    refused(Table::<(u64, String), User>::open(&db, "users"), wrong, &["not (u64, String) to"]);
    refused(Table::<u64, String>::open(&db, "users"), wrong, &[stored, "to String version 1"]);
    refused(Members::open(&db, "users"), wrong, &[stored, "User version 2", "upgrade"]);
    let forgot = Table::<u64, Member<1>>::open(&db, "users");
    refused(forgot, wrong, &[stored, "{city, email?, points}", "needs a new version"]);
}

#[test]
fn an_index_that_cannot_be_made_leaves_nothing_behind() {
    let (db, users) = with_users();
    users.open_index(&db, &["age"]).unwrap();
    let mut txn = db.begin().unwrap();
    let wrong = ErrorKind::InvalidInput;
    refused(users.create_index(&mut txn, &["emial"]), wrong, &["no field \"emial\""]);
    refused(users.create_index(&mut txn, &[]), wrong, &["needs fields"]);
    refused(users.create_index(&mut txn, &["city,age"]), wrong, &["comma"]);
    refused(users.create_unique_index(&mut txn, &["age"]), wrong, &["not the unique index"]);
    refused(users.create_unique_index(&mut txn, &["city"]), ErrorKind::KeyExists, &["key 3"]);
    users.put(&mut txn, 4, &user("", "Oslo", 4)).unwrap();
    assert_eq!(txn.tables().unwrap().len(), 3);
    txn.commit().unwrap();
    assert_sound(&db);
}

#[test]
fn an_older_handle_and_an_older_transaction_keep_a_new_index() {
    for level in LEVELS {
        let (db, old) = with_users();
        let mut txn = db.begin().unwrap();
        txn.set_isolation(level);
        assert!(old.contains(&txn, 3).unwrap());
        let by_city = Users::open(&db, "users").unwrap().open_index(&db, &["city"]).unwrap();
        let moved = user("ada", "Bern", 36);
        if level == Isolation::Snapshot {
            // Its snapshot has no such index, so `transact` would run it again.
            refused(old.put(&mut txn, 1, &moved), ErrorKind::Conflict, &[]);
            assert_eq!(old.get(&txn, 1).unwrap(), Some(user("ada", "Oslo", 36)));
            txn = db.begin().unwrap();
            txn.set_isolation(level);
        }
        old.put(&mut txn, 1, &moved).unwrap();
        assert_eq!(txn.isolation(), level);
        txn.commit().unwrap();
        assert_eq!(keys(by_city.range(&db.snapshot().unwrap(), ..)), [1, 3, 2], "{level:?}");
        assert_sound(&db);
    }
}

#[test]
fn a_change_and_a_writer_wait_for_each_other() {
    for level in LEVELS {
        let (db, users) = with_users();
        let begin = || {
            let mut txn = db.begin().unwrap();
            txn.set_isolation(level);
            txn.set_lock_wait(LockWait::Never);
            txn
        };
        let (mut writer, mut changer) = (begin(), begin());
        // Its snapshot, if it has one, lacks the write.
        changer.fix_snapshot().unwrap();
        users.put(&mut writer, 4, &user("eve", "Bern", 1)).unwrap();
        refused(users.create_index(&mut changer, &["city"]), ErrorKind::LockTimeout, &[]);
        refused(Members::upgrade(&mut changer, "users", 1, member), ErrorKind::LockTimeout, &[]);
        writer.commit().unwrap();
        let by_city = users.create_index(&mut changer, &["city"]).unwrap();
        refused(users.delete(&mut begin(), 1), ErrorKind::LockTimeout, &[]);
        changer.commit().unwrap();
        assert_eq!(keys(by_city.range(&db.snapshot().unwrap(), ..)), [4, 1, 3, 2], "{level:?}");
    }
}

#[test]
fn a_writer_that_is_waiting_learns_how_the_change_ended() {
    for (level, commits) in LEVELS.into_iter().flat_map(|level| [(level, true), (level, false)]) {
        let (db, users) = with_users();
        let mut changer = db.begin().unwrap();
        users.create_index(&mut changer, &["city"]).unwrap();
        // This leaves the shared handle with a definition that is not committed.
        users.delete(&mut changer, 3).unwrap();
        let other = if commits { None } else { Some(users.clone()) };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let users = other.unwrap_or_else(|| Users::open(&db, "users").unwrap());
                db.transact(|txn| {
                    txn.set_isolation(level);
                    txn.fix_snapshot()?;
                    users.put(txn, 1, &user("ada", "Bern", 36))
                })
                .unwrap()
            });
            while db.stats().lock_waiters == 0 {
                std::thread::yield_now();
            }
            if commits { changer.commit() } else { changer.rollback() }.unwrap();
        });
        let found = koda_typed::verify(&mut db.control().snapshot().unwrap()).unwrap();
        assert_eq!((found.indexes, found.faults), (commits.into(), vec![]), "{level:?}");
    }
}

#[test]
fn indexes_come_and_go_beside_writers_at_every_level() {
    let db = koda_kernel::Database::in_memory().unwrap();
    let users = Users::open(&db, "users").unwrap();
    std::thread::scope(|scope| {
        let writers = LEVELS.map(|level| {
            let (db, users) = (&db, Users::open(&db, "users").unwrap());
            scope.spawn(move || {
                let mut rng = fastrand::Rng::with_seed(level as u64);
                for _ in 0..200 {
                    let (id, new) = (rng.u64(..20), user("", "Oslo", rng.i16(0..9)));
                    db.transact(|txn| {
                        txn.set_isolation(level);
                        users.get(txn, id)?;
                        users.put(txn, id, &new)
                    })
                    .unwrap();
                }
            })
        });
        while !writers.iter().all(|writer| writer.is_finished()) {
            db.transact(|txn| drop_index(txn, "users", &["age"])).unwrap();
            users.open_index(&db, &["age"]).unwrap();
            assert_sound(&db);
        }
    });
    assert_sound(&db);
}

#[test]
fn a_new_index_waits_for_a_writer_that_was_prepared_before_a_restart() {
    let disk = SimDisk::new(0);
    let db = open(&disk);
    let users = Users::open(&db, "users").unwrap();
    let mut txn = db.begin().unwrap();
    users.put(&mut txn, 1, &user("ada", "Oslo", 36)).unwrap();
    txn.prepare("order 7").unwrap();

    let db = open(&disk.after_power_cut(0));
    let users = Users::open(&db, "users").unwrap();
    let mut txn = db.begin().unwrap();
    txn.set_lock_wait(LockWait::Never);
    refused(users.create_index(&mut txn, &["age"]), ErrorKind::LockTimeout, &[]);
    db.commit_prepared("order 7").unwrap();
    let by_age = users.create_index(&mut txn, &["age"]).unwrap();
    assert_eq!(keys(by_age.find(&txn, 36)), [1]);
}

#[test]
fn an_upgrade_rewrites_records_and_indexes_and_stops_old_handles_from_writing() {
    let (db, old) = with_users();
    old.open_index(&db, &["city"]).unwrap();
    old.open_index(&db, &["age"]).unwrap();
    let mut late = db.begin().unwrap();
    late.set_isolation(Isolation::Snapshot);
    late.fix_snapshot().unwrap();

    let mut txn = db.begin().unwrap();
    let wrong = ErrorKind::InvalidInput;
    refused(Members::upgrade(&mut txn, "users", 1, member), wrong, &["no field \"age\""]);
    assert!(drop_index(&mut txn, "users", &["age"]).unwrap());
    refused(Members::upgrade(&mut txn, "users", 2, member), wrong, &["no upgrade from 2"]);
    refused(Table::<i64, Member<2>>::upgrade(&mut txn, "users", 1, member), wrong, &["not i64"]);
    let misread = Members::upgrade(&mut txn, "users", 1, |_: bool| unreachable!());
    refused(misread, ErrorKind::Damaged, &["key 1"]);
    assert!(!Members::upgrade(&mut txn, "others", 1, member).unwrap());
    assert!(Members::upgrade(&mut txn, "users", 1, member).unwrap());
    assert!(!Members::upgrade(&mut txn, "users", 1, member).unwrap());
    txn.commit().unwrap();

    let both = ["maps u64 to User version 2", "not u64 to User version 1"];
    refused(old.put(&mut late, 9, &user("", "", 0)), wrong, &both);
    drop(late);
    refused(db.transact(|txn| old.update(txn, 1, |_| ())), wrong, &both);
    refused(db.transact(|txn| old.take_last(txn, ..)), wrong, &both);
    refused(old.open_index(&db, &["email"]), wrong, &both);
    refused(Users::open(&db, "users"), wrong, &both);

    let by_city = Members::open(&db, "users").unwrap().open_index(&db, &["city"]).unwrap();
    let found = by_city.get(&db.snapshot().unwrap(), "ROME").unwrap();
    assert_eq!(found, Some((2, member(user("bob", "Rome", 1)))));
    assert_sound(&db);
}

#[test]
fn a_field_with_a_default_is_stored_by_the_upgrade_and_so_can_be_indexed() {
    let (db, _) = with_users();
    db.transact(|txn| Members::upgrade(txn, "users", 1, |same| same)).unwrap();
    let by_points = Members::open(&db, "users").unwrap().open_index(&db, &["points"]).unwrap();
    assert_eq!(keys(by_points.find(&db.snapshot().unwrap(), 0)), [1, 2, 3]);
}

#[test]
fn a_table_that_is_larger_than_a_chunk_is_indexed_and_upgraded_whole() {
    let db = koda_kernel::Database::in_memory().unwrap();
    let users = Users::open(&db, "users").unwrap();
    let long = user(&"x".repeat(1 << 20), "Oslo", 1);
    db.transact(|txn| (0..18).try_for_each(|id| users.put(txn, id, &long))).unwrap();
    users.open_index(&db, &["city"]).unwrap();
    assert_sound(&db);
    let mut converted = 0;
    let shorten = |old| {
        converted += 1;
        Member { email: None, ..member(old) }
    };
    assert!(Members::upgrade(&mut db.begin().unwrap(), "users", 1, shorten).unwrap());
    assert_eq!(converted, 18);
}

#[test]
fn what_is_dropped_is_gone_even_if_its_name_comes_back() {
    let (db, users) = with_users();
    let by_age = users.open_index(&db, &["age"]).unwrap();
    let before = db.snapshot().unwrap();
    assert!(db.transact(|txn| drop_index(txn, "users", &["age"])).unwrap());
    assert!(!db.transact(|txn| drop_index(txn, "users", &["age"])).unwrap());
    db.transact(|txn| users.delete(txn, 1)).unwrap();
    refused(by_age.get(&db.snapshot().unwrap(), 20), ErrorKind::TableGone, &[]);
    assert_eq!(keys(by_age.range(&before, ..)), [2, 3, 1]);

    users.open_index(&db, &["city"]).unwrap();
    assert!(db.transact(|txn| drop_table(txn, "users")).unwrap());
    assert!(db.snapshot().unwrap().tables().unwrap().is_empty());
    refused(db.transact(|txn| users.delete(txn, 2)), ErrorKind::TableGone, &["users"]);
    Users::open(&db, "users").unwrap();
    refused(db.transact(|txn| users.delete(txn, 2)), ErrorKind::TableGone, &["users"]);
}

#[test]
fn a_database_that_is_read_only_opens_its_tables_and_indexes() {
    let disk = SimDisk::new(0);
    let db = open(&disk);
    Users::open(&db, "users").unwrap().open_index(&db, &["age"]).unwrap();
    db.close().unwrap();
    let db = Options::new().disk(Arc::new(disk)).read_only(true).open("/db").unwrap();
    let users = Users::open(&db, "users").unwrap();
    assert_eq!(
        users.open_index(&db, &["age"]).unwrap().get(&db.snapshot().unwrap(), 1).unwrap(),
        None
    );
    refused(users.open_index(&db, &["city"]), ErrorKind::ReadOnly, &[]);
}
