//! Cursors and ranges.

use std::collections::BTreeSet;

use fastrand::Rng;
use koda_kernel::{Bytes, ErrorKind, Isolation, Result, key};

use crate::{fill, fresh, numbers, refused};

fn number(row: Result<Option<(Bytes, Bytes)>>) -> Option<u64> {
    row.unwrap().map(|(key, _)| key::to_u64(&key).unwrap())
}

#[test]
fn a_cursor_seeks_and_turns_within_its_bounds() {
    let (_, db, table) = fresh();
    fill(&db, &table, 0..10, b"");
    db.transact(|txn| txn.delete(&table, key::from_u64(5))).unwrap();
    let txn = db.begin().unwrap();
    let snapshot = db.snapshot().unwrap();
    for reader in [&*txn, &*snapshot] {
        let mut cursor = table.cursor(key::from_u64(2)..=key::from_u64(7));
        let mut walk = |seek: Option<u64>, moves: &str| -> Vec<_> {
            seek.into_iter().for_each(|n| cursor.seek(key::from_u64(n)));
            let step = |way| if way == '>' { cursor.next(reader) } else { cursor.prev(reader) };
            moves.chars().map(step).map(number).collect()
        };
        assert_eq!(walk(None, ">><<>"), [Some(2), Some(3), Some(2), None, Some(2)]);
        assert_eq!(walk(Some(5), ">>><"), [Some(6), Some(7), None, Some(7)]);
        assert_eq!(walk(Some(4), "<>"), [Some(3), Some(4)]);
        assert_eq!(walk(Some(0), ">"), [Some(2)]);
        assert_eq!(walk(Some(99), "<"), [Some(7)]);
    }
}

#[test]
fn writes_under_a_scan_make_it_skip_nothing_and_repeat_nothing() {
    let levels = [Isolation::Serializable, Isolation::RepeatableRead, Isolation::ReadCommitted];
    for seed in 0..12 {
        let (_, db, table) = fresh();
        let mut rng = Rng::with_seed(seed);
        fill(&db, &table, 200..800, &[1; 200]);
        let mut model = BTreeSet::from_iter(200..800);
        let mut txn = db.begin().unwrap();
        txn.set_isolation(levels[seed as usize % 3]);
        let mut cursor = table.cursor(..);
        let forward = seed % 2 == 0;
        let mut at = if forward { 0 } else { u64::MAX };
        loop {
            let (found, expected) = match forward {
                true => (cursor.next(&txn), model.range(at + 1..).next()),
                false => (cursor.prev(&txn), model.range(..at).next_back()),
            };
            assert_eq!(number(found), expected.copied(), "seed {seed}");
            let Some(&next) = expected else { break };
            at = next;
            let near = (at + rng.u64(..7)).saturating_sub(3).clamp(1, 1000);
            match rng.u8(..8) {
                0 => assert_eq!(
                    txn.delete(&table, key::from_u64(near)).unwrap(),
                    model.remove(&near)
                ),
                1 => {
                    txn.put(&table, key::from_u64(near), [2; 1500]).unwrap();
                    model.insert(near);
                }
                2 => {
                    let savepoint = txn.savepoint().unwrap();
                    txn.delete(&table, key::from_u64(near)).unwrap();
                    txn.range(&table, key::from_u64(near)..).next();
                    txn.rollback_to(&savepoint).unwrap();
                }
                _ => {}
            }
        }
        assert!(numbers(&txn, &table).into_iter().eq(model));
    }
}

#[test]
fn a_cursor_that_has_read_ahead_notices_a_change_of_table_or_of_reader() {
    let [(_, db, table), (_, elsewhere, _)] = [fresh(), fresh()];
    fill(&db, &table, 0..100, b"");
    let snapshot = db.snapshot().unwrap();
    let mut txn = db.begin().unwrap();
    let mut cursor = table.cursor(..);
    assert!((0..10).all(|n| number(cursor.next(&snapshot)) == Some(n)));
    let foreign = elsewhere.snapshot().unwrap();
    refused(cursor.next(&foreign), ErrorKind::InvalidInput, "another database");
    txn.delete(&table, key::from_u64(10)).unwrap();
    assert!((11..20).all(|n| number(cursor.next(&txn)) == Some(n)));
    txn.truncate_table(&table).unwrap();
    assert_eq!(number(cursor.next(&txn)), None);
    txn.drop_table(&table).unwrap();
    refused(cursor.prev(&txn), ErrorKind::TableGone, "\"t\"");
}

#[test]
fn the_two_ends_of_a_range_meet_once() {
    let (_, db, table) = fresh();
    fill(&db, &table, 0..500, &[1; 100]);
    let snapshot = db.snapshot().unwrap();
    let mut rng = Rng::with_seed(0);
    let mut rows = snapshot.range(&table, ..);
    let mut expected = 0..500;
    for _ in 0..100 {
        let run = rng.usize(..15);
        let (row, expected) = match rng.bool() {
            true => (rows.nth(run), expected.nth(run)),
            false => (rows.nth_back(run), expected.nth_back(run)),
        };
        assert_eq!(number(row.transpose()), expected);
    }
    assert!(expected.is_empty());
}

#[test]
fn a_prefix_is_scanned_counted_and_deleted() {
    let (_, db, table) = fresh();
    let keys: [&[u8]; 8] = [b"", b"a", b"a\0", b"a\xff", b"a\xff\xff", b"b", b"\xff", b"\xff\xff"];
    db.transact(|txn| keys.iter().try_for_each(|key| txn.put(&table, key, ""))).unwrap();
    for prefix in keys.into_iter().chain([&b"c"[..]]) {
        let (inside, outside): (Vec<_>, Vec<_>) =
            keys.into_iter().partition(|key| key.starts_with(prefix));
        let mut txn = db.begin().unwrap();
        let range = key::prefix(prefix);
        assert!(txn.range(&table, range.clone()).map(|row| row.unwrap().0).eq(inside.clone()));
        assert_eq!(txn.count(&table, range.clone()).unwrap(), inside.len() as u64);
        assert_eq!(txn.delete_range(&table, range).unwrap(), inside.len() as u64);
        assert!(txn.range(&table, ..).map(|row| row.unwrap().0).eq(outside));
    }
    assert_eq!(db.transact(|txn| txn.delete_range(&table, "b".."a")).unwrap(), 0);
}
