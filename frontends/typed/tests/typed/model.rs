//! Random histories against a model: each index matches its table after failed calls, savepoints,
//! rollbacks and crashes.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, ErrorKind, Result, Transaction};
use koda_typed::drop_index;

use crate::{LEVELS, User, Users, assert_sound, keys, open, user};

/// The first is unique.
const INDEXES: [&[&str]; 3] = [&["email"], &["city", "age"], &["age"]];

#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    users: BTreeMap<u64, User>,
    has_index: [bool; 3],
}

impl Model {
    fn is_allowed(&self) -> bool {
        let mut emails = BTreeSet::new();
        !self.has_index[0]
            || self.users.values().flat_map(|it| &it.email).all(|it| emails.insert(it))
    }

    /// The keys in the order of an index.
    fn order(&self, place: usize) -> Vec<u64> {
        let mut ids = Vec::from_iter(self.users.keys().copied());
        ids.sort_by_key(|id| match (place, &self.users[id]) {
            (0, user) => (user.email.clone(), 0),
            (1, user) => (Some(user.city.clone()), user.age),
            (_, user) => (None, user.age),
        });
        ids
    }

    /// What a transaction finds, with each index held against the records.
    fn read(txn: &mut Transaction, users: &Users) -> Result<Self> {
        let mut found =
            Self { users: users.range(txn, ..).collect::<Result<_>>()?, ..Self::default() };
        for (place, fields) in INDEXES.into_iter().enumerate() {
            let Some(entries) = txn.table(&format!("typed.index:{}:users", fields.join(",")))?
            else {
                continue;
            };
            found.has_index[place] = true;
            assert_eq!(txn.count(&entries, ..)?, found.users.len() as u64);
            assert_eq!(keys(create_index(txn, users, place)?.range(txn, ..)), found.order(place));
        }
        Ok(found)
    }
}

fn create_index(
    txn: &mut Transaction,
    users: &Users,
    place: usize,
) -> Result<koda_typed::Index<u64, User>> {
    match place {
        0 => users.create_unique_index(txn, INDEXES[place]),
        _ => users.create_index(txn, INDEXES[place]),
    }
}

/// Makes one random call, through either handle, and does the same to the model.
fn call(
    txn: &mut Transaction,
    handles: &[Users; 2],
    model: &mut Model,
    rng: &mut Rng,
) -> Result<()> {
    let users = &handles[rng.usize(..2)];
    let (id, place) = (rng.u64(..24), rng.usize(..3));
    let email = if rng.u8(..4) == 0 { String::new() } else { rng.u8(..40).to_string() };
    let new = user(&email, rng.choice(["", "a", "a\0", "b"]).unwrap(), rng.i16(-2..3));
    let mut next = model.clone();
    let mut is_refused = false;
    let outcome = match rng.u8(..100) {
        0..30 => {
            next.users.insert(id, new.clone());
            users.put(txn, id, &new)
        }
        30..50 => {
            is_refused = next.users.insert(id, new.clone()).is_some();
            users.insert(txn, id, &new)
        }
        50..65 => {
            let change = |it: &mut User| (it.email, it.age) = (new.email.clone(), new.age);
            next.users.entry(id).and_modify(change);
            users.update(txn, id, change).map(|now| assert_eq!(now.as_ref(), next.users.get(&id)))
        }
        65..75 => {
            users.delete(txn, id).map(|was| assert_eq!(was, next.users.remove(&id).is_some()))
        }
        75..79 => users.take_first(txn, ..).map(|row| assert_eq!(row, next.users.pop_first())),
        79..83 => users.take_last(txn, ..).map(|row| assert_eq!(row, next.users.pop_last())),
        83..95 => {
            next.has_index[place] = true;
            create_index(txn, users, place).map(drop)
        }
        95..99 => drop_index(txn, "users", INDEXES[place])
            .map(|was| assert_eq!(was, std::mem::take(&mut next.has_index[place]))),
        _ => users.clear(txn).map(|()| next.users.clear()),
    };
    is_refused |= !next.is_allowed();
    match outcome {
        Ok(()) => *model = next,
        Err(error) if error.kind() == ErrorKind::KeyExists && is_refused => return Ok(()),
        Err(error) => return Err(error),
    }
    assert!(!is_refused);
    Ok(())
}

/// Runs transactions until the disk fails. `possible` ends as the states that may have been kept.
fn run(db: &Database, possible: &mut Vec<Model>, rng: &mut Rng) -> Result<()> {
    let handles = [Users::open(db, "users")?, Users::open(db, "users")?];
    for _ in 0..25 {
        let mut model = possible[0].clone();
        let mut txn = db.begin()?;
        txn.set_isolation(rng.choice(LEVELS).unwrap());
        txn.set_survives_deadlock(rng.bool());
        let mut savepoints = Vec::new();
        for _ in 0..rng.usize(..20) {
            match rng.u8(..10) {
                0 => savepoints.push((txn.savepoint()?, model.clone())),
                1 if !savepoints.is_empty() => {
                    savepoints.truncate(rng.usize(1..=savepoints.len()));
                    let (savepoint, then) = savepoints.last().unwrap();
                    txn.rollback_to(savepoint)?;
                    model = then.clone();
                }
                _ => call(&mut txn, &handles, &mut model, rng)?,
            }
        }
        if rng.u8(..4) == 0 {
            // This puts changes that are not committed on the disk.
            db.checkpoint()?;
        }
        if rng.u8(..4) == 0 {
            txn.rollback()?;
        } else {
            possible.push(model);
            txn.commit()?;
            possible.remove(0);
        }
        assert_eq!(db.transact(|txn| Model::read(txn, &handles[0]))?, possible[0]);
    }
    Ok(())
}

#[test]
fn each_index_matches_its_table_after_rollbacks_and_crashes() {
    let mut cut_short = 0;
    for seed in 0..12 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let mut disk = SimDisk::new(seed);
        let mut possible = vec![Model::default()];
        for _ in 0..4 {
            let db = open(&disk);
            let users = Users::open(&db, "users").unwrap();
            let found = db.transact(|txn| Model::read(txn, &users)).unwrap();
            assert!(possible.contains(&found), "{found:?} is none of {possible:?}");
            assert_sound(&db);
            db.audit().unwrap();
            possible = vec![found];
            disk.fail_after(rng.u64(..120), Fault::PowerCut);
            if let Err(error) = run(&db, &mut possible, rng) {
                assert!(disk.has_failed(), "{error}");
                cut_short += 1;
            }
            disk = disk.after_power_cut(rng.u64(..));
        }
    }
    assert!(cut_short > 15, "{cut_short}");
}
