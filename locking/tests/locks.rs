//! Named interleavings. A step that must follow a wait goes by the count of waiters.
#![cfg(not(loom))]

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::Duration;

use koda_locking::Mode::{self, *};
use koda_locking::{AreaId, LockError, LockManager, Locker, Owner, TableId};

const T: TableId = TableId { area: AreaId(1), number: 1 };

fn patient(owner: u64) -> Locker {
    Locker::new(Owner(owner), Owner(owner), Duration::MAX)
}

fn hasty(owner: u64) -> Locker {
    Locker::new(Owner(owner), Owner(owner), Duration::ZERO)
}

fn held_by(holder: u64) -> Result<(), LockError> {
    Err(LockError::TimedOut { holder: Owner(holder) })
}

/// Runs `step` in a thread, and returns once it waits. The thread then lets go of everything.
fn blocked<'scope>(
    scope: &'scope Scope<'scope, '_>,
    locks: &'scope LockManager,
    mut locker: Locker,
    step: impl FnOnce(&mut Locker) -> Result<(), LockError> + Send + 'scope,
) -> ScopedJoinHandle<'scope, Result<(), LockError>> {
    let before = locks.stats().waits;
    let thread = scope.spawn(move || {
        let outcome = step(&mut locker);
        locks.release_all(&mut locker);
        outcome
    });
    while locks.stats().waits == before {
        assert!(!thread.is_finished() || locks.stats().waits > before, "the step did not wait");
        thread::yield_now();
    }
    thread
}

#[test]
fn k1_tables_are_shared_only_in_modes_that_do_not_conflict() {
    let locks = LockManager::new();
    for (first, second) in Mode::ALL.into_iter().flat_map(|a| Mode::ALL.map(|b| (a, b))) {
        let mut a = hasty(1);
        let mut b = hasty(2);
        locks.lock_table(&mut a, T, first).unwrap();
        assert_eq!(locks.lock_table(&mut b, T, second).is_err(), first.conflicts_with(second));
        locks.release_all(&mut a);
        locks.lock_table(&mut b, T, second).unwrap();
        locks.release_all(&mut b);
    }
}

#[test]
fn a_key_lock_shows_at_every_level_above_it() {
    let locks = LockManager::new();
    let mut a = hasty(1);
    let mut b = hasty(2);
    for table in (1..20).map(|number| TableId { number, ..T }) {
        locks.lock_key(&mut a, table, b"k", Exclusive).unwrap();
        locks.lock_key(&mut b, table, b"other", Exclusive).unwrap();
        assert_eq!(locks.lock_key(&mut b, table, b"k", Shared), held_by(1));
        assert_eq!(locks.lock_table(&mut b, table, Shared), held_by(1));
    }
    assert_eq!(locks.lock_area(&mut b, T.area, Shared), held_by(1));
    locks.release_all(&mut a);
    locks.lock_area(&mut b, T.area, Exclusive).unwrap();
    assert_eq!(locks.lock_key(&mut a, TableId { number: 99, ..T }, b"k", Shared), held_by(2));
    locks.lock_key(&mut a, TableId { area: AreaId(2), number: 100 }, b"k", Exclusive).unwrap();
}

#[test]
fn a_wait_times_out_naming_the_holder_and_leaves_no_trace() {
    let locks = LockManager::new();
    let mut a = hasty(1);
    let mut b = hasty(2);
    b.set_timeout(Duration::from_millis(1));
    locks.lock_key(&mut a, T, b"k", Update).unwrap();
    assert_eq!(locks.lock_key(&mut b, T, b"k", Update), held_by(1));
    assert_eq!((locks.stats().timeouts, locks.stats().waiting), (1, 0));
    locks.lock_key(&mut a, T, b"k", Exclusive).unwrap();
}

/// Has `a` and `b` each take a key and ask for the other's. Returns the cycle, victim first.
fn deadlock(mut a: Locker, mut b: Locker, extra_writes_by_b: u8) -> Vec<Owner> {
    let locks = LockManager::new();
    locks.lock_key(&mut a, T, b"a", Exclusive).unwrap();
    locks.lock_key(&mut b, T, b"b", Exclusive).unwrap();
    (0..extra_writes_by_b).for_each(|key| locks.lock_key(&mut b, T, &[key], Exclusive).unwrap());
    thread::scope(|scope| {
        let a = blocked(scope, &locks, a, |a| locks.lock_key(a, T, b"b", Shared));
        let b = blocked(scope, &locks, b, |b| locks.lock_key(b, T, b"a", Shared));
        match (a.join().unwrap(), b.join().unwrap()) {
            (Err(LockError::Deadlock { cycle }), Ok(())) if cycle[0].0 % 2 == 1 => cycle,
            (Ok(()), Err(LockError::Deadlock { cycle })) if cycle[0].0 % 2 == 0 => cycle,
            other => panic!("{other:?}"),
        }
    })
}

#[test]
fn k3_the_victim_is_cheap_but_is_never_the_oldest_retry() {
    let retry = |owner, first| Locker::new(Owner(owner), Owner(first), Duration::MAX);
    assert_eq!(deadlock(patient(11), patient(12), 0), [Owner(12), Owner(11)], "the younger");
    assert_eq!(deadlock(patient(11), patient(12), 5), [Owner(11), Owner(12)], "the cheaper");
    assert_eq!(deadlock(retry(13, 1), patient(12), 5)[0], Owner(12));
    assert_eq!(deadlock(retry(13, 1), retry(12, 2), 5)[0], Owner(12));
}

#[test]
fn k2_readers_pass_a_waiting_writer_but_not_for_ever() {
    let locks = LockManager::new();
    let mut first = patient(1);
    locks.lock_key(&mut first, T, b"k", Shared).unwrap();
    thread::scope(|scope| {
        let writer = blocked(scope, &locks, patient(2), |w| locks.lock_key(w, T, b"k", Exclusive));
        let read = |owner| {
            let mut reader = hasty(owner);
            let outcome = locks.lock_key(&mut reader, T, b"k", Shared);
            locks.release_all(&mut reader);
            outcome
        };
        let outcomes: Vec<_> = (3..13).map(read).collect();
        locks.release_all(&mut first);
        assert_eq!((&outcomes[0], &outcomes[9]), (&Ok(()), &held_by(2)));
        writer.join().unwrap().unwrap();
    });
}

#[test]
fn k2_upgrades_cannot_pass_a_waiter_for_ever_either() {
    let locks = LockManager::new();
    let mut first = patient(1);
    locks.lock_key(&mut first, T, b"first", Exclusive).unwrap();
    thread::scope(|scope| {
        let reader = blocked(scope, &locks, patient(2), |r| locks.lock_table(r, T, Shared));
        let read_then_write = |owner| {
            let mut writer = hasty(owner);
            locks.lock_key(&mut writer, T, b"k", Shared).unwrap();
            let outcome = locks.lock_key(&mut writer, T, b"k", Exclusive);
            locks.release_all(&mut writer);
            outcome
        };
        let outcomes: Vec<_> = (3..13).map(read_then_write).collect();
        locks.release_all(&mut first);
        assert_eq!((&outcomes[0], &outcomes[9]), (&Ok(()), &held_by(2)));
        reader.join().unwrap().unwrap();
    });
}

/// Has two owners read `key`, and deadlock over writing it.
fn collide(locks: &LockManager, key: &[u8]) {
    let [mut a, mut b] = [101, 102].map(patient);
    locks.lock_key(&mut a, T, key, Shared).unwrap();
    locks.lock_key(&mut b, T, key, Shared).unwrap();
    thread::scope(|scope| {
        let a = blocked(scope, locks, a, |a| locks.lock_key(a, T, key, Exclusive));
        let b = blocked(scope, locks, b, |b| locks.lock_key(b, T, key, Exclusive));
        assert!(a.join().unwrap().is_ok() != b.join().unwrap().is_ok());
    });
}

/// Whether a second reader of `key` would wait for a first, just after a write.
fn readers_take_turns(locks: &LockManager, key: &[u8]) -> bool {
    // Turns expire if this thread is held up, so one miss proves nothing.
    (0..3).any(|_| {
        let [mut a, mut b] = [201, 202].map(patient);
        locks.lock_key(&mut a, T, key, Exclusive).unwrap();
        locks.release_all(&mut a);
        locks.lock_key(&mut a, T, key, Shared).unwrap();
        let waits = b.without_waiting(|b| locks.lock_key(b, T, key, Shared)).is_none();
        [a, b].iter_mut().for_each(|locker| locks.release_all(locker));
        waits
    })
}

#[test]
fn k7_turns_start_with_a_deadlock_and_last_while_the_readers_write() {
    let locks = LockManager::new();
    let run = |modes: &[Mode]| {
        for owner in 1..=300 {
            let mut locker = patient(owner);
            modes.iter().for_each(|&mode| locks.lock_key(&mut locker, T, b"k", mode).unwrap());
            locks.release_all(&mut locker);
        }
    };
    run(&[Shared, Exclusive]);
    assert!(!readers_take_turns(&locks, b"k"));
    collide(&locks, b"k");
    run(&[Shared, Exclusive]);
    assert!(readers_take_turns(&locks, b"k") && !readers_take_turns(&locks, b"other"));
    run(&[Shared]);
    assert!(!readers_take_turns(&locks, b"k"));
}

#[test]
fn k7_a_wait_for_a_turn_fails_nobody() {
    let locks = LockManager::new();
    for timeout in [Duration::ZERO, Duration::from_millis(1), Duration::MAX] {
        collide(&locks, b"k");
        let [mut first, mut second] = [1, 2].map(patient);
        second.set_timeout(timeout);
        locks.lock_key(&mut first, T, b"k", Shared).unwrap();
        locks.lock_key(&mut second, T, b"k", Shared).expect("though the first never lets go");
        [first, second].iter_mut().for_each(|locker| locks.release_all(locker));
    }

    // Each reads the key that the other has read, which makes a cycle of waits for turns.
    let keys = [b"a", b"b"];
    keys.iter().for_each(|key| collide(&locks, *key));
    let deadlocks = locks.stats().deadlocks;
    let both_have_read = std::sync::Barrier::new(2);
    let read_both = |at: usize| {
        let mut locker = patient(at as u64);
        locks.lock_key(&mut locker, T, keys[at], Shared).unwrap();
        both_have_read.wait();
        locks.lock_key(&mut locker, T, keys[1 - at], Shared).unwrap();
        locks.release_all(&mut locker);
    };
    thread::scope(|scope| [0, 1].map(|at| scope.spawn(move || read_both(at))).map(drop));
    assert_eq!((locks.stats().deadlocks, locks.stats().timeouts), (deadlocks, 0));
}

#[test]
fn a_range_stops_writers_inside_it_and_a_waiting_writer_stops_new_ranges() {
    let locks = LockManager::new();
    let mut scan = patient(1);
    let mut late = patient(3);
    let mut writer = patient(2);
    assert!(!locks.prepare_scan(&mut scan, T).unwrap());
    locks.lock_range(&mut scan, T, b"c", Some(b"f")).unwrap();
    for (key, holder) in [(b"b", None), (b"f", None), (b"c", Some(Owner(1)))] {
        locks.lock_key(&mut writer, T, key, Exclusive).unwrap();
        assert_eq!(locks.range_holder(&mut writer, T, key), holder);
        assert_eq!(locks.is_readable(&scan, T, key), holder.is_some());
    }
    locks.lock_key(&mut scan, T, b"c", Shared).expect("its own range covers the key");
    locks.lock_range(&mut scan, T, b"a", None).unwrap();
    locks.prepare_scan(&mut late, T).unwrap();
    assert_eq!(locks.lock_range(&mut late, T, b"a", None), Err(b"c".to_vec()));
    thread::scope(|scope| {
        let writer =
            blocked(scope, &locks, writer, |w| locks.wait_for_ranges(w, Owner(1), T, b"c"));
        locks.release_all(&mut scan);
        writer.join().unwrap().unwrap();
    });
    locks.lock_range(&mut late, T, b"a", None).unwrap();
}

#[test]
fn k4_many_locks_become_one_on_the_table() {
    let locks = LockManager::new();
    let mut big = hasty(1);
    let mut small = hasty(2);
    (0..5000u32).for_each(|key| locks.lock_key(&mut big, T, &key.to_be_bytes(), Shared).unwrap());
    assert_eq!(locks.lock_key(&mut small, T, b"untouched", Exclusive), held_by(1));
    locks.lock_key(&mut small, T, b"untouched", Shared).unwrap();

    // With a reader in the way, the writer goes on key by key, but only up to the limit.
    let mut write = |key: u32| locks.lock_key(&mut big, T, &key.to_be_bytes(), Exclusive);
    assert_eq!((1..100_000).find(|&key| write(key).is_err()), Some(65_536));
    locks.release_all(&mut small);
    write(0).unwrap();
    assert_eq!(locks.lock_key(&mut small, T, b"untouched", Shared), held_by(1));
}

#[test]
fn random_lockers_never_overlap_or_hang() {
    let locks = LockManager::new();
    let next = AtomicU64::new(1);
    let cells: [AtomicU64; 4] = Default::default();
    let attempt = |locker: &mut Locker, rng: &mut fastrand::Rng| {
        let mut added = 0;
        for key in [(); 3].map(|()| rng.u8(..4)) {
            let cell = &cells[usize::from(key)];
            let Ok(()) = locks.lock_key(locker, T, &[key], [Shared, Update][rng.usize(..2)]) else {
                break;
            };
            let seen = cell.load(Relaxed);
            thread::yield_now();
            let Ok(()) = locks.lock_key(locker, T, &[key], Exclusive) else { break };
            cell.store(seen + 1, Relaxed);
            added += 1;
        }
        locks.release_all(locker);
        added
    };
    let added: u64 = thread::scope(|scope| {
        let client = |seed| {
            let mut rng = fastrand::Rng::with_seed(seed);
            let attempt = &attempt;
            let next = &next;
            let mut once = move || attempt(&mut patient(next.fetch_add(1, Relaxed)), &mut rng);
            scope.spawn(move || (0..500).map(|_| once()).sum::<u64>())
        };
        (0..12).map(client).collect::<Vec<_>>().into_iter().map(|t| t.join().unwrap()).sum()
    });
    assert_eq!(cells.iter().map(|cell| cell.load(Relaxed)).sum::<u64>(), added);
}

#[test]
fn short_keys_of_tables_with_close_numbers_do_not_share_locks() {
    let locks = LockManager::new();
    let mut lockers = [1000, 1001, 1070, 1100].map(|number| (number, hasty(number)));
    for (number, locker) in &mut lockers {
        for last in 0..=u8::MAX {
            let table = TableId { number: *number, ..T };
            assert_eq!(locks.lock_key(locker, table, &[b'a', b'b', last], Exclusive), Ok(()));
        }
    }
}

#[test]
fn going_back_to_a_mark_leaves_just_the_locks_of_that_moment() {
    let tables = Vec::from_iter((0..8).map(|n| TableId { area: AreaId(n % 3), number: n.into() }));
    let held = |locks: &LockManager, locker: &Locker| {
        let mut holdings = locks.holdings(locker);
        holdings.areas.sort_by_key(|&(area, _)| area);
        holdings.tables.sort_by_key(|table| table.id);
        holdings
    };
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let locks = LockManager::new();
        let mut locker = hasty(1);
        locker.set_logs_grants(true);
        let mut marks = vec![(locker.grant_mark(), held(&locks, &locker))];
        for _ in 0..40 {
            let table = tables[rng.usize(..tables.len())];
            match rng.u8(..10) {
                0 => marks.push((locker.grant_mark(), held(&locks, &locker))),
                1 => locks.lock_table(&mut locker, table, Mode::ALL[rng.usize(..6)]).unwrap(),
                2 => {
                    let mark = locker.mark(table);
                    locks.lock_key(&mut locker, table, &[rng.u8(..4)], Shared).unwrap();
                    locks.unlock_keys_since(&mut locker, mark);
                }
                3 => {
                    marks.truncate(rng.usize(1..=marks.len()));
                    let (mark, then) = marks.last().unwrap();
                    locks.release_since(&mut locker, *mark, false, |_| {});
                    assert_eq!(held(&locks, &locker), *then, "seed {seed}");
                    // Others must be kept out of no more, and no less, than that.
                    for (id, mode) in tables.iter().flat_map(|&id| Mode::ALL.map(|m| (id, m))) {
                        let mine = then.tables.iter().find(|table| table.id == id);
                        let mut other = hasty(2);
                        assert_eq!(
                            locks.lock_table(&mut other, id, mode).is_err(),
                            mine.is_some_and(|mine| mine.mode.conflicts_with(mode)),
                            "seed {seed}"
                        );
                        locks.release_all(&mut other);
                    }
                }
                _ => {
                    let mode = [Shared, Update, Exclusive][rng.usize(..3)];
                    locks.lock_key(&mut locker, table, &[rng.u8(..4)], mode).unwrap();
                }
            }
        }
        locks.release_since(&mut locker, marks[0].0, false, |_| {});
        (0..3).for_each(|area| locks.lock_area(&mut hasty(3), AreaId(area), Exclusive).unwrap());
    }
}

#[test]
fn going_back_past_an_escalation_still_guards_the_older_keys() {
    let locks = LockManager::new();
    let mut locker = hasty(1);
    locker.set_logs_grants(true);
    let start = locker.grant_mark();
    locks.lock_key(&mut locker, T, b"read", Shared).unwrap();
    let outer = locker.grant_mark();
    locks.lock_key(&mut locker, T, b"written", Exclusive).unwrap();
    let inner = locker.grant_mark();
    (0..5000u32).for_each(|n| locks.lock_key(&mut locker, T, &n.to_le_bytes(), Exclusive).unwrap());
    for (mark, expected) in [(inner, [false, false]), (outer, [true, false]), (start, [true, true])]
    {
        locks.release_since(&mut locker, mark, false, |_| {});
        let mut other = hasty(2);
        let reads = locks.lock_key(&mut other, T, b"written", Shared).is_ok();
        assert_eq!([reads, locks.lock_key(&mut other, T, b"read", Exclusive).is_ok()], expected);
        locks.release_all(&mut other);
    }
}

#[test]
fn going_back_forgets_the_key_that_a_refused_writer_wanted() {
    let locks = LockManager::new();
    let [mut first, mut writer, mut second] = [1, 2, 3].map(hasty);
    [&mut first, &mut second]
        .into_iter()
        .for_each(|it| assert!(!locks.prepare_scan(it, T).unwrap()));
    locks.lock_range(&mut first, T, b"a", None).unwrap();
    writer.set_logs_grants(true);
    let mark = writer.grant_mark();
    locks.lock_key(&mut writer, T, b"k", Exclusive).unwrap();
    assert_eq!(locks.range_holder(&mut writer, T, b"k"), Some(Owner(1)));
    assert!(locks.lock_range(&mut second, T, b"a", None).is_err());
    locks.release_since(&mut writer, mark, true, |_| {});
    locks.lock_range(&mut second, T, b"a", None).unwrap();
}
