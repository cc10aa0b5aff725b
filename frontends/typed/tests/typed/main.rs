//! Typed tables, as a program uses them.

mod changes;
mod format;
mod indexes;
mod keys;
mod model;
mod records;

use std::fmt::Debug;
use std::sync::Arc;

use koda_disk::SimDisk;
use koda_kernel::{Database, ErrorKind, Isolation, Options, Result};
use koda_typed::{Record, Table};
use serde::{Deserialize, Serialize};

const LEVELS: [Isolation; 5] = [
    Isolation::Serializable,
    Isolation::RepeatableRead,
    Isolation::ReadCommitted,
    Isolation::SerializableSnapshot,
    Isolation::Snapshot,
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User {
    email: Option<String>,
    city: String,
    age: i16,
}

impl Record for User {
    const NAME: &str = "User";
}

type Users = Table<u64, User>;

fn user(email: &str, city: &str, age: i16) -> User {
    User { email: (!email.is_empty()).then(|| email.into()), city: city.into(), age }
}

fn open(disk: &SimDisk) -> Database {
    Options::new().disk(Arc::new(disk.clone())).threads(false).open("/db").unwrap()
}

fn fresh() -> Database {
    open(&SimDisk::new(0))
}

/// A database whose table `users` has the keys 1 to 3.
fn with_users() -> (Database, Users) {
    let db = fresh();
    let users = Users::open(&db, "users").unwrap();
    let rows = [user("ada", "Oslo", 36), user("bob", "Rome", -1), user("", "Oslo", 20)];
    db.transact(|txn| (1..).zip(&rows).try_for_each(|(id, row)| users.insert(txn, id, row)))
        .unwrap();
    (db, users)
}

fn keys<K, R>(rows: impl Iterator<Item = Result<(K, R)>>) -> Vec<K> {
    rows.map(|row| row.unwrap().0).collect()
}

fn faults(db: &Database) -> Vec<String> {
    koda_typed::verify(&mut db.control().snapshot().unwrap()).unwrap().faults
}

#[track_caller]
fn assert_sound(db: &Database) {
    assert_eq!(faults(db), [""; 0]);
}

#[track_caller]
fn refused<T: Debug>(outcome: Result<T>, kind: ErrorKind, parts: &[&str]) {
    let error = outcome.unwrap_err();
    let has_all = parts.iter().all(|part| error.to_string().contains(part));
    assert!(error.kind() == kind && has_all, "{error:?}");
}

#[test]
fn handles_can_go_anywhere() {
    fn is_shareable<T: Clone + Send + Sync + 'static>() {}
    is_shareable::<Users>();
    is_shareable::<koda_typed::Index<u64, std::rc::Rc<User>>>();
}
