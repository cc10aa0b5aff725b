//! Waiting for locks, locking tables and areas, and the limits on both.

use std::thread;
use std::time::Duration;

use koda_disk::SimDisk;
use koda_kernel::LockMode::{self, *};
use koda_kernel::{ErrorKind, Isolation, LockWait, MAIN_AREA, Result, Transaction, key};
use koda_tests::{blocked, roomy};

use crate::{REFUSED, begin, failure, fill, fresh, get, open};

const MODES: [LockMode; 6] =
    [IntentShared, IntentExclusive, Shared, Update, SharedIntentExclusive, Exclusive];

#[test]
fn a_refused_call_names_the_holder_and_the_transaction_goes_on() {
    let (db, table) = fresh();
    let mut holder = db.begin().unwrap();
    holder.put(&table, "held", "").unwrap();
    let brief = LockWait::Timeout(Duration::from_millis(2));
    for (wait, why) in [(LockWait::Never, "would not wait"), (brief, "timed out")] {
        let mut txn = begin(&db, wait);
        txn.put(&table, why, "").unwrap();
        let message = txn.put(&table, "held", [0; 50_000]).unwrap_err().to_string();
        let holds = format!("transaction {} holds it", holder.id());
        assert!([why, "\"held\"", &holds].iter().all(|part| message.contains(part)), "{message}");
        assert_eq!(failure(txn.delete_range(&table, ..)), REFUSED);
        txn.commit().unwrap();
    }
    drop(holder);
    assert_eq!(db.snapshot().unwrap().count(&table, ..).unwrap(), 2);
    assert_eq!(db.stats().lock_timeouts, 2);
    db.audit().unwrap();
}

#[test]
fn waiting_for_ever_overrides_the_database_s_time_out() {
    let (db, table) = open(roomy(&SimDisk::new(0)).lock_timeout(Duration::ZERO));
    let mut holder = db.begin().unwrap();
    holder.put(&table, key::from_u64(1), "new").unwrap();
    assert_eq!(failure(db.begin().unwrap().count(&table, ..)), REFUSED);
    thread::scope(|scope| {
        let read = || get(&begin(&db, LockWait::Forever), &table, 1);
        let reader = blocked(scope, || db.stats().lock_waiters, read);
        holder.commit().unwrap();
        assert_eq!(reader.join().unwrap().unwrap(), b"new");
    });
    assert!(db.stats().lock_wait_time > Duration::ZERO);
}

#[test]
fn a_deadlock_names_its_cycle() {
    let (db, table) = fresh();
    let [mut first, mut second] = [(); 2].map(|()| db.begin().unwrap());
    let ids = [first.id(), second.id()];
    first.put(&table, "a", "").unwrap();
    second.put(&table, "b", "").unwrap();
    let errors: Vec<_> = thread::scope(|scope| {
        let waiter = blocked(scope, || db.stats().lock_waiters, || first.put(&table, "b", ""));
        let outcomes = [second.put(&table, "a", ""), waiter.join().unwrap()];
        outcomes.into_iter().filter_map(Result::err).collect()
    });
    let cycles = [[0, 1], [1, 0]].map(|[a, b]| format!("{0} -> {1} -> {0}", ids[a], ids[b]));
    assert!(cycles.iter().any(|cycle| errors[0].to_string().contains(cycle)), "{errors:?}");
    assert_eq!((errors.len(), db.stats().deadlocks), (1, 1));
}

#[test]
fn a_cursor_that_timed_out_goes_on_from_the_same_place() {
    let (db, table) = fresh();
    fill(&db, &table, 0..20, b"");
    let mut holder = db.begin().unwrap();
    holder.delete(&table, key::from_u64(10)).unwrap();
    let txn = begin(&db, LockWait::Never);
    let mut cursor = table.cursor(..);
    let mut next = || cursor.next(&txn).map(|row| key::to_u64(&row.unwrap().0).unwrap());
    assert!((0..10).all(|n| next().unwrap() == n));
    assert_eq!(failure(next()), REFUSED);
    holder.rollback().unwrap();
    assert!((10..20).all(|n| next().unwrap() == n));
}

#[test]
fn skipping_reads_as_if_locked_records_were_not_there() {
    let (db, table) = fresh();
    fill(&db, &table, 0..4, b"");
    let mut holder = db.begin().unwrap();
    holder.get_for_update(&table, key::from_u64(0)).unwrap();
    holder.delete(&table, key::from_u64(1)).unwrap();
    let mut txn = begin(&db, LockWait::SkipLocked);
    let (first, _) = table.cursor(..).for_update().next(&txn).unwrap().unwrap();
    assert_eq!((key::to_u64(&first), get(&txn, &table, 1)), (Some(2), None));
    assert_eq!(txn.count(&table, ..).unwrap(), 3);
    assert_eq!(failure(txn.put(&table, key::from_u64(1), "")), REFUSED);
}

#[test]
fn consumers_that_skip_take_each_job_once_and_never_wait() {
    let (db, queue) = fresh();
    fill(&db, &queue, 0..1000, b"job");
    let consume = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut taken = Vec::new();
        loop {
            let mut txn = begin(&db, LockWait::SkipLocked);
            let Some((job, _)) = queue.cursor(..).for_update().next(&txn).unwrap() else {
                return taken;
            };
            thread::yield_now();
            assert!(txn.delete(&queue, &job).unwrap());
            if rng.u8(..5) > 0 {
                txn.commit().unwrap();
                taken.push(key::to_u64(&job).unwrap());
            }
        }
    };
    let mut taken = thread::scope(|scope| {
        [0, 1, 2, 3].map(|seed| scope.spawn(move || consume(seed))).map(|c| c.join().unwrap())
    })
    .concat();
    taken.sort();
    assert!(taken.into_iter().eq(0..1000));
    assert_eq!(db.stats().lock_waits, 0);
}

#[test]
fn tables_and_areas_are_locked_in_each_pair_of_modes() {
    let (db, table) = fresh();
    type Call<'a> = &'a dyn Fn(&mut Transaction, LockMode) -> Result<()>;
    let on_table: Call = &|txn, mode| txn.lock_table(&table, mode);
    let on_area: Call = &|txn, mode| txn.lock_area(MAIN_AREA, mode);
    let read: Call = &|txn, _| txn.get(&table, "k").map(drop);
    let write: Call = &|txn, _| txn.put(&table, "k", "");
    // For each mode that is held, a mark for each mode that is then refused.
    let refusals = |hold: Call, ask: Call, asked: &[LockMode]| {
        MODES.map(|held| {
            let mut holder = db.begin().unwrap();
            hold(&mut holder, held).unwrap();
            let is_refused = |mode| failure(ask(&mut begin(&db, LockWait::Never), mode)) == REFUSED;
            String::from_iter(asked.iter().map(|&mode| if is_refused(mode) { 'x' } else { '.' }))
        })
    };
    for lock in [on_table, on_area] {
        let classic = [".....x", "..xxxx", ".x..xx", ".x.xxx", ".xxxxx", "xxxxxx"];
        assert_eq!(refusals(lock, lock, &MODES), classic);
        assert_eq!(refusals(lock, read, &[Shared]).concat(), ".....x");
        assert_eq!(refusals(lock, write, &[Exclusive]).concat(), "..xxxx");
    }
    assert_eq!(refusals(on_area, on_table, &[Shared]).concat(), ".....x");
    assert_eq!(refusals(on_table, on_area, &[Shared]).concat(), ".x.xxx");
    assert_eq!(failure(db.begin().unwrap().lock_area("none", Shared)), Some(ErrorKind::NotFound));
}

#[test]
fn l4_many_locks_on_keys_become_one_on_the_table() {
    let (db, table) = fresh();
    fill(&db, &table, 0..5000, b"");
    let others_can = || {
        let read = begin(&db, LockWait::Never).get(&table, "elsewhere").is_ok();
        (read, begin(&db, LockWait::Never).put(&table, "elsewhere", "").is_ok())
    };
    let mut txn = db.begin().unwrap();
    (0..100).for_each(|n| txn.put(&table, key::from_u64(n), "").unwrap());
    assert_eq!(others_can(), (true, true));
    (100..5000).for_each(|n| txn.put(&table, key::from_u64(n), "").unwrap());
    assert_eq!(others_can(), (false, false));
    drop(txn);

    for (level, writable) in [(Isolation::RepeatableRead, false), (Isolation::ReadCommitted, true)]
    {
        let mut txn = db.begin().unwrap();
        txn.set_isolation(level);
        assert!((0..5000).all(|n| get(&txn, &table, n).is_some()));
        assert_eq!(others_can(), (true, writable), "{level:?}");
    }
}

#[test]
fn l4_a_transaction_that_cannot_have_the_table_takes_only_so_many_keys() {
    let (db, table) = fresh();
    let mut other = db.begin().unwrap();
    other.put(&table, "elsewhere", "").unwrap();
    let txn = begin(&db, LockWait::Never);
    let refused_at = (0..100_000).find(|&n| txn.get(&table, key::from_u64(n)).is_err());
    assert!(refused_at.is_some_and(|n| n > 10_000), "{refused_at:?}");
    other.commit().unwrap();
    assert!((0..100_000).all(|n| get(&txn, &table, n).is_none()));
}

#[test]
fn a_transaction_past_the_limit_is_refused_by_name_and_snapshots_do_not_count() {
    let options = roomy(&SimDisk::new(0)).max_active_transactions(2);
    let (db, _) = open(options.lock_timeout(Duration::from_millis(1)));
    let _snapshot = db.snapshot();
    let first = db.begin().unwrap();
    let _second = db.begin().unwrap();
    let message = db.begin().unwrap_err().to_string();
    assert!(message.contains("the limit on active transactions is 2"), "{message}");
    assert_eq!(failure(db.snapshot()), None);
    drop(first);
    assert_eq!(failure(db.begin()), None);
}

#[test]
fn a_crowd_takes_turns_within_the_limit_on_active_transactions() {
    let (db, table) = open(roomy(&SimDisk::new(0)).max_active_transactions(2));
    let client = || {
        for _ in 0..100 {
            let outcome = db.transact(|txn| {
                assert!(db.stats().active_transactions <= 2);
                let count = txn.get(&table, "n")?.map_or(0, |n| key::to_u64(&n).unwrap());
                thread::yield_now();
                txn.put(&table, "n", key::from_u64(count + 1))
            });
            outcome.unwrap();
        }
    };
    thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(client))));
    assert_eq!(db.snapshot().unwrap().get(&table, "n").unwrap().unwrap(), key::from_u64(800)[..]);
}
