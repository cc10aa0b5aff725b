//! Cursors and ranges.

use std::collections::BTreeSet;

use fastrand::Rng;
use koda_kernel::{Bytes, ErrorKind, Isolation, LockWait, Result, Transaction, key};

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
fn popping_reads_few_pages_however_many_ghosts_are_in_the_way() {
    let levels = [Isolation::Serializable, Isolation::ReadCommitted];
    for case in 0..8 {
        let (level, forward, commits_each) = (levels[case & 1], case & 2 == 0, case & 4 == 0);
        let (_, db, table) = fresh();
        fill(&db, &table, 0..1200, &[1; 1000]);
        let _keeps_the_ghosts = db.snapshot().unwrap();
        let mut txn = db.begin().unwrap();
        let mut most_pages = 0;
        for n in 0..1200 {
            txn.set_isolation(level);
            let pages = || db.stats().cache_hits + db.stats().pages_read;
            let before = pages();
            let mut cursor = table.cursor(..).for_update();
            let found = number(if forward { cursor.next(&txn) } else { cursor.prev(&txn) });
            most_pages = most_pages.max(pages() - before);
            assert_eq!(found, Some(if forward { n } else { 1199 - n }));
            let key = key::from_u64(found.unwrap());
            let savepoint = txn.savepoint().unwrap();
            txn.delete(&table, key).unwrap();
            txn.rollback_to(&savepoint).unwrap();
            txn.delete(&table, key).unwrap();
            if commits_each {
                std::mem::replace(&mut txn, db.begin().unwrap()).commit().unwrap();
            }
        }
        assert!(most_pages < 20, "case {case}: {most_pages} pages");
    }
}

#[test]
fn a_leap_over_ghosts_locks_their_range_and_passes_no_delete_that_may_be_undone() {
    let (_, db, table) = fresh();
    fill(&db, &table, 0..400, &[1; 500]);
    let _keeps_the_ghosts = db.snapshot().unwrap();
    let begin = |wait| {
        let mut txn = db.begin().unwrap();
        txn.set_lock_wait(wait);
        txn
    };
    let first = |txn: &Transaction| txn.range(&table, ..).next().transpose();
    db.transact(|txn| txn.delete_range(&table, ..key::from_u64(200))).unwrap();
    (0..3).for_each(|_| assert_eq!(number(first(&begin(LockWait::Never))), Some(200)));

    let leaper = begin(LockWait::Never);
    assert_eq!(number(first(&leaper)), Some(200));
    let put = |txn: &mut Transaction| txn.put(&table, key::from_u64(100), "");
    refused(put(&mut begin(LockWait::Never)), ErrorKind::LockTimeout, "holds it");
    drop(leaper);
    let mut writer = begin(LockWait::Never);
    put(&mut writer).unwrap();
    refused(first(&begin(LockWait::Never)), ErrorKind::LockTimeout, "holds it");
    drop(writer);

    // Both the deleter and a scan that skips may leap over these, but nobody else.
    let mut deleter = begin(LockWait::Never);
    let savepoint = deleter.savepoint().unwrap();
    (200..300).for_each(|n| assert!(deleter.delete(&table, key::from_u64(n)).unwrap()));
    for _ in 0..3 {
        assert_eq!(number(first(&deleter)), Some(300));
        assert_eq!(number(first(&begin(LockWait::SkipLocked))), Some(300));
    }
    refused(first(&begin(LockWait::Never)), ErrorKind::LockTimeout, "holds it");
    deleter.rollback_to(&savepoint).unwrap();
    assert_eq!(number(first(&deleter)), Some(200));
    drop(deleter);
    assert_eq!(number(first(&begin(LockWait::SkipLocked))), Some(200));
}

#[test]
fn scans_among_many_ghosts_agree_with_a_model() {
    for seed in 0..6 {
        let (_, db, table) = fresh();
        let mut rng = Rng::with_seed(seed);
        fill(&db, &table, 0..1500, &[1; 100]);
        let _keeps_the_ghosts = db.snapshot().unwrap();
        let mut model = BTreeSet::from_iter(0..1500);
        for _ in 0..40 {
            let before = model.clone();
            let mut txn = db.begin().unwrap();
            txn.set_lock_wait([LockWait::Never, LockWait::SkipLocked][rng.usize(..2)]);
            let savepoint = txn.savepoint().unwrap();
            for _ in 0..30 {
                let (from, len) = (rng.u64(..1500), rng.u64(..1500));
                match rng.u8(..20) {
                    0 => {
                        txn.rollback_to(&savepoint).unwrap();
                        model.clone_from(&before);
                    }
                    1 | 2 => (from..from + len).for_each(|n| {
                        assert_eq!(txn.delete(&table, key::from_u64(n)).unwrap(), model.remove(&n));
                    }),
                    3..6 => {
                        txn.put(&table, key::from_u64(from), [2; 100]).unwrap();
                        model.insert(from);
                    }
                    _ => {
                        let rows = || txn.range(&table, key::from_u64(from)..);
                        let mut expected = model.range(from..).copied();
                        assert_eq!(number(rows().next().transpose()), expected.clone().next());
                        assert_eq!(number(rows().next_back().transpose()), expected.next_back());
                    }
                }
            }
            match rng.u8(..3) {
                0 => txn.commit().unwrap(),
                _ => model = before,
            }
        }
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
