//! Keys sort as their values do, and ranges and prefixes hold just what they do in Rust.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use koda_kernel::{Database, ErrorKind};
use koda_typed::{Key, Table};
use uuid::Uuid;

use crate::{assert_sound, fresh, keys, refused};

/// Values that are often equal, next to each other, or at an edge of the encoding.
pub trait Awkward {
    fn make(rng: &mut Rng) -> Self;
}

macro_rules! awkward_integers {
    ($($integer:ty),*) => {$(
        impl Awkward for $integer {
            fn make(rng: &mut Rng) -> Self {
                let power = (1 as Self) << rng.u32(..Self::BITS);
                let near = power.wrapping_add(rng.u8(..3) as Self).wrapping_sub(1);
                let any = rng.u128(..) as Self >> rng.u32(..Self::BITS);
                rng.choice([Self::MIN, Self::MAX, 0, near, near.wrapping_neg(), any]).unwrap()
            }
        }
    )*};
}

awkward_integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);

impl Awkward for bool {
    fn make(rng: &mut Rng) -> Self {
        rng.bool()
    }
}

impl Awkward for String {
    fn make(rng: &mut Rng) -> Self {
        let chars = ['\0', '\0', '\u{1}', 'a', '"', 'ÿ', '\u{ffff}', char::MAX];
        (0..rng.usize(..4)).map(|_| rng.choice(chars).unwrap()).collect()
    }
}

impl Awkward for Vec<u8> {
    fn make(rng: &mut Rng) -> Self {
        (0..rng.usize(..4)).map(|_| rng.choice([0, 0, 1, 2, 0xfe, 0xff]).unwrap()).collect()
    }
}

impl<const N: usize> Awkward for [u8; N] {
    fn make(rng: &mut Rng) -> Self {
        [(); N].map(|()| rng.choice([0, 1, 0xff]).unwrap())
    }
}

impl Awkward for Uuid {
    fn make(rng: &mut Rng) -> Self {
        Self::from_u128(u128::make(rng))
    }
}

impl<A: Awkward, B: Awkward> Awkward for (A, B) {
    fn make(rng: &mut Rng) -> Self {
        (A::make(rng), B::make(rng))
    }
}

impl<A: Awkward, B: Awkward, C: Awkward> Awkward for (A, B, C) {
    fn make(rng: &mut Rng) -> Self {
        (A::make(rng), B::make(rng), C::make(rng))
    }
}

pub fn bounds<T: Awkward>(rng: &mut Rng) -> (Bound<T>, Bound<T>) {
    let mut end = || match rng.u8(..5) {
        0 => Bound::Unbounded,
        1 | 2 => Bound::Included(T::make(rng)),
        _ => Bound::Excluded(T::make(rng)),
    };
    (end(), end())
}

fn filled<K: Key + Awkward + Ord>(db: &Database, rng: &mut Rng) -> (Table<K, ()>, BTreeSet<K>) {
    let table = Table::open(db, std::any::type_name::<K>()).unwrap();
    let model = BTreeSet::from_iter((0..300).map(|_| K::make(rng)));
    db.transact(|txn| model.iter().try_for_each(|key| table.insert(txn, key, &()))).unwrap();
    (table, model)
}

fn sorts<K: Key + Awkward + Ord + Clone + Debug>(db: &Database) {
    let rng = &mut Rng::with_seed(1);
    let (table, model) = filled::<K>(db, rng);
    let now = db.snapshot().unwrap();
    assert_eq!(keys(table.range(&now, ..)), Vec::from_iter(model.iter().cloned()));
    for _ in 0..20 {
        let range = bounds::<K>(rng);
        let wanted = Vec::from_iter(model.iter().filter(|key| range.contains(*key)).cloned());
        assert_eq!(keys(table.range(&now, range.clone())), wanted, "{range:?}");
        let first = table.first(&now, range.clone()).unwrap().map(|(key, ())| key);
        let last = table.last(&now, range.clone()).unwrap().map(|(key, ())| key);
        assert_eq!((first.as_ref(), last.as_ref()), (wanted.first(), wanted.last()), "{range:?}");
        let key = K::make(rng);
        assert_eq!(table.contains(&now, &key).unwrap(), model.contains(&key), "{key:?}");
    }
}

#[test]
fn keys_of_every_type_sort_as_their_values() {
    let db = fresh();
    macro_rules! all_sort {
        ($($key:ty),*) => {$(sorts::<$key>(&db);)*};
    }
    all_sort!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, bool, Uuid);
    all_sort!(String, Vec<u8>, [u8; 3], (String, String), (Vec<u8>, i64), (bool, Uuid, u8));
    all_sort!(((Vec<u8>, bool), (i8, String)));
    assert_sound(&db);
}

#[test]
fn a_prefix_is_of_whole_parts() {
    let db = fresh();
    let rng = &mut Rng::with_seed(2);
    let (table, model) = filled::<(String, Vec<u8>, i8)>(&db, rng);
    let now = db.snapshot().unwrap();
    let wanted = |keep: &dyn Fn(&String, &Vec<u8>) -> bool| {
        Vec::from_iter(model.iter().filter(|(a, b, _)| keep(a, b)).cloned())
    };
    for (first, second, _) in model.iter().step_by(5) {
        assert_eq!(keys(table.prefix(&now, (&first[..],))), wanted(&|a, _| a == first));
        let found = keys(table.prefix(&now, (first, &second[..])));
        assert_eq!(found, wanted(&|a, b| (a, b) == (first, second)));
        let range = bounds::<String>(rng);
        let ends = (range.0.as_ref().map(|end| (end,)), range.1.as_ref().map(|end| (end,)));
        let mut found = keys(table.range(&now, ends).rev());
        found.reverse();
        assert_eq!(found, wanted(&|a, _| range.contains(a)), "{range:?}");
        assert_eq!(table.count(&now, ends).unwrap(), found.len() as u64);
        assert_eq!(table.estimate(&now, ends).unwrap().rows, found.len() as u64);
    }
}

#[test]
fn a_key_that_is_too_long_is_refused() {
    let db = fresh();
    let table = Table::<String, ()>::open(&db, "t").unwrap();
    let put = |len| db.transact(|txn| table.put(txn, "k".repeat(len), &()));
    put(1534).unwrap();
    refused(put(1535), ErrorKind::LimitExceeded, &["1536"]);
}
