//! The async calls: work that runs on other threads, and the handles to its outcome.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Barrier, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use koda_disk::{Fault, SimDisk};
use koda_kernel::{
    CommitPolicy, Database, Error, ErrorKind, Isolation, LockWait, Options, Pending, Result, Table,
    Transaction, key,
};
use koda_tests::{PATH, contents, cramped, roomy};

const NEVER: CommitPolicy = CommitPolicy::timer(Duration::from_secs(3600));

/// An executor of one task, which the test drives.
struct Task {
    waker: Waker,
    wakes: mpsc::Receiver<()>,
}

struct Signal(mpsc::Sender<()>);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let _ = self.0.send(());
    }
}

impl Task {
    fn new() -> Self {
        let (sender, wakes) = mpsc::channel();
        Self { waker: Arc::new(Signal(sender)).into(), wakes }
    }

    fn poll<F: Future + Unpin>(&self, future: &mut F) -> Poll<F::Output> {
        Pin::new(future).poll(&mut Context::from_waker(&self.waker))
    }

    /// Polls a future that was pending, and only when it has been woken.
    fn finish<F: Future + Unpin>(&self, future: &mut F) -> F::Output {
        loop {
            self.wakes.recv().unwrap();
            if let Poll::Ready(output) = self.poll(future) {
                return output;
            }
        }
    }
}

fn open(options: Options) -> (Database, Table) {
    let db = options.open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.checkpoint().unwrap();
    (db, table)
}

/// With one worker, closures run one after another.
fn serial(disk: &SimDisk) -> (Database, Table) {
    open(roomy(disk).max_workers(1))
}

fn add(txn: &mut Transaction, table: &Table, row: &str) -> Result<u64> {
    let count = txn.get_for_update(table, row)?.map_or(0, |old| key::to_u64(&old).unwrap()) + 1;
    txn.put(table, row, key::from_u64(count)).map(|()| count)
}

fn add_async(db: &Database, table: &Table, row: &'static str) -> Pending<u64> {
    let table = table.clone();
    db.transact_async(move |txn| add(txn, &table, row))
}

/// Returns once a worker is inside a closure, where it stays until the sender is dropped.
fn occupy(db: &Database) -> (mpsc::Sender<()>, Pending<()>) {
    let (release, released) = mpsc::channel();
    let (enter, entered) = mpsc::channel();
    let pending = db.transact_async(move |_| {
        enter.send(()).unwrap();
        let _ = released.recv();
        Ok(())
    });
    entered.recv().unwrap();
    (release, pending)
}

fn kind<T>(outcome: Result<T>) -> Option<ErrorKind> {
    outcome.err().map(|error| error.kind())
}

#[test]
fn no_outcome_is_told_before_all_that_it_wrote_or_read_is_durable() {
    for write_fails in [false, true] {
        let disk = SimDisk::new(0);
        let (db, table) = serial(&disk);
        db.set_commit_policy(NEVER);
        let (release, _) = occupy(&db);
        let read = |fails: bool, falls_back: bool| {
            let table = table.clone();
            db.transact_async(move |txn| {
                let count = key::to_u64(&txn.get(&table, "k")?.unwrap()).unwrap();
                if falls_back {
                    let table = table.clone();
                    txn.on_rollback(move |txn| txn.put(&table, "fallback", ""));
                }
                if fails { Err(Error::new(ErrorKind::NotFound, "")) } else { Ok(count) }
            })
        };
        let calls =
            [add_async(&db, &table, "k"), read(false, false), read(true, false), read(true, true)];
        let mut calls = calls.map(|pending| (Task::new(), pending));
        assert!(calls.iter_mut().all(|(task, pending)| task.poll(pending).is_pending()));
        drop(release);
        // The one worker has got past them all, so it waits for none.
        drop(occupy(&db));
        for (task, pending) in &mut calls {
            assert!(task.wakes.try_recv().is_err(), "it was woken in vain");
            assert!(!pending.is_finished() && task.poll(pending).is_pending());
        }

        if write_fails {
            disk.fail_after(0, Fault::FailOnce);
        }
        db.set_commit_policy(CommitPolicy::eager());
        let outcomes =
            calls.map(|(task, mut pending)| task.finish(&mut pending).map_err(|e| e.kind()));
        if write_fails {
            use ErrorKind::{Halted, OutcomeUnknown};
            assert_eq!(outcomes, [OutcomeUnknown, Halted, Halted, Halted].map(Err));
            assert_eq!(kind(add_async(&db, &table, "k").wait()), Some(Halted));
        } else {
            assert_eq!(
                outcomes,
                [Ok(1), Ok(1), Err(ErrorKind::NotFound), Err(ErrorKind::NotFound)]
            );
            let recovered = cramped(&disk.after_power_cut(0)).open(PATH).unwrap();
            assert!(contents(&recovered).unwrap()["t"].keys().eq(["fallback", "k"]));
        }
    }
}

#[test]
fn a_power_cut_keeps_every_commit_that_has_resolved() {
    for seed in 0..20 {
        let disk = SimDisk::new(seed);
        let (db, table) = open(cramped(&disk).threads(true));
        disk.fail_after(seed * 3, Fault::PowerCut);
        let client = || {
            let rounds = std::iter::repeat_with(|| {
                let calls = [(); 20].map(|()| add_async(&db, &table, "k"));
                calls.into_iter().filter_map(|call| call.wait().ok()).max()
            });
            rounds.map_while(|highest| highest).max()
        };
        let told = thread::scope(|scope| {
            [(); 3].map(|()| scope.spawn(client)).map(|client| client.join().unwrap())
        });
        let recovered = cramped(&disk.after_power_cut(seed)).open(PATH).unwrap();
        let kept = contents(&recovered).unwrap()["t"].values().next().and_then(|n| key::to_u64(n));
        assert!(kept >= told.into_iter().max().unwrap(), "seed {seed}");
    }
}

#[test]
fn each_caller_gets_its_own_outcome_once() {
    let (db, table) = open(roomy(&SimDisk::new(0)));
    let client = |depth| {
        let round = |_| Vec::from_iter((0..depth).map(|_| add_async(&db, &table, "k")));
        Vec::from_iter((0..1000 / depth).flat_map(round).map(|call| call.wait().unwrap()))
    };
    let mut counts = thread::scope(|scope| {
        let clients = [1, 2, 50, 1000].map(|depth| scope.spawn(move || client(depth)));
        clients.map(|client| client.join().unwrap()).concat()
    });
    counts.sort_unstable();
    assert!(counts.into_iter().eq(1..=4000));
}

#[test]
fn deadlocks_and_conflicts_are_retried_as_often_as_is_allowed() {
    let (db, table) = open(roomy(&SimDisk::new(0)).max_restarts(3));
    let both_hold_one = Arc::new(Barrier::new(2));
    let calls = [["a", "b"], ["b", "a"]].map(|[first, second]| {
        let (table, mut barrier) = (table.clone(), Some(both_hold_one.clone()));
        db.transact_async(move |txn| {
            add(txn, &table, first)?;
            barrier.take().map(|barrier| barrier.wait());
            add(txn, &table, second)
        })
    });
    assert_eq!(calls.map(|call| call.wait().unwrap()).iter().sum::<u64>(), 3);
    assert!(db.stats().deadlocks > 0);

    let attempts = Arc::new(AtomicU32::new(0));
    let (other, counted) = (db.clone(), attempts.clone());
    let conflicted = db.transact_async(move |txn| {
        counted.fetch_add(1, SeqCst);
        txn.set_isolation(Isolation::Snapshot);
        txn.get(&table, "a")?;
        other.transact(|other| add(other, &table, "a"))?;
        add(txn, &table, "a")
    });
    assert_eq!((kind(conflicted.wait()), attempts.load(SeqCst)), (Some(ErrorKind::Conflict), 4));
}

#[test]
fn a_panic_is_rolled_back_and_passed_on_and_the_worker_lives() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("an outcome's drop");
        }
    }
    let (db, table) = serial(&SimDisk::new(0));
    let panics = || {
        let table = table.clone();
        db.transact_async(move |txn| add(txn, &table, "k").map(|_| panic!("in a closure")))
    };
    let reads = db.read_async(|_| -> Result<()> { panic!("in a closure") });
    for call in [panics(), reads] {
        let panic = catch_unwind(AssertUnwindSafe(|| call.wait())).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"in a closure"));
    }
    let (release, _) = occupy(&db);
    drop((panics(), db.transact_async(|_| Ok::<_, Error>(Bomb))));
    drop(release);
    assert_eq!(add_async(&db, &table, "k").wait().unwrap(), 1);
    assert_eq!(db.read_async(move |snapshot| snapshot.count(&table, ..)).wait().unwrap(), 1);
}

#[test]
fn work_goes_on_when_its_handle_and_its_database_are_dropped() {
    let disk = SimDisk::new(0);
    let (db, table) = serial(&disk);
    let (release, running) = occupy(&db);
    let mut polled = add_async(&db, &table, "k");
    assert!(Task::new().poll(&mut polled).is_pending());
    drop((running, polled, add_async(&db, &table, "k")));
    let last = add_async(&db, &table, "k");
    drop((db, release));
    assert_eq!(last.wait().unwrap(), 3);
    // The worker had the last handle, and has closed the database before it told.
    assert_eq!(roomy(&disk).open(PATH).unwrap().recovery(), Default::default());
}

#[test]
fn a_close_settles_commits_and_fails_the_rest_without_running_it() {
    let disk = SimDisk::new(0);
    let (db, table) = serial(&disk);
    db.set_commit_policy(NEVER);
    let committed = add_async(&db, &table, "k");
    let (release, running) = occupy(&db);
    let never = || db.transact_async(|_| -> Result<()> { panic!("it has run") });
    let queued = never();
    db.clone().close_async().wait().unwrap();
    let read = db.read_async(|_| -> Result<()> { panic!("it has run") });
    assert_eq!([queued, never(), read].map(|call| kind(call.wait())), [Some(ErrorKind::Closed); 3]);
    assert_eq!(committed.wait().unwrap(), 1);
    drop(release);
    assert_eq!(kind(running.wait()), Some(ErrorKind::Closed));
    while db.workers() > 0 {
        thread::yield_now();
    }
    assert_eq!(contents(&roomy(&disk).open(PATH).unwrap()).unwrap()["t"].len(), 1);
}

#[test]
fn a_halt_fails_queued_work_without_running_it() {
    let disk = SimDisk::new(0);
    let (db, table) = serial(&disk);
    let (release, _) = occupy(&db);
    let queued = db.transact_async(|_| -> Result<()> { panic!("it has run") });
    disk.fail_after(0, Fault::FailOnce);
    let write = || kind(db.transact(|txn| add(txn, &table, "k")));
    assert_eq!([write(), write()], [ErrorKind::OutcomeUnknown, ErrorKind::Halted].map(Some));
    drop(release);
    assert_eq!(kind(queued.wait()), Some(ErrorKind::Halted));
}

#[test]
fn unrelated_work_gets_past_any_number_of_waiters_up_to_the_limit() {
    let (db, table) = open(roomy(&SimDisk::new(0)).max_workers(201));
    assert_eq!(db.workers(), 0);
    let mut holder = db.begin().unwrap();
    add(&mut holder, &table, "held").unwrap();
    let waiter = |_| {
        let table = table.clone();
        db.transact_async(move |txn| {
            txn.set_lock_wait(LockWait::Forever);
            add(txn, &table, "held")
        })
    };
    let mut waiters = Vec::from_iter((0..200).map(waiter));
    assert_eq!(add_async(&db, &table, "free").wait().unwrap(), 1);

    waiters.extend((0..50).map(waiter));
    while db.stats().lock_waiters < 201 {
        thread::yield_now();
    }
    let counted = table.clone();
    assert_eq!(db.read_async(move |snapshot| snapshot.count(&counted, ..)).wait().unwrap(), 1);
    assert_eq!(db.workers(), 201 + 1);
    drop(holder);
    assert_eq!(waiters.into_iter().map(|waiter| waiter.wait().unwrap()).max(), Some(250));
}

#[test]
fn a_closure_can_wait_for_another_or_close_the_database() {
    let (db, table) = open(roomy(&SimDisk::new(0)));
    let inner = db.clone();
    assert_eq!(
        db.transact_async(move |_| add_async(&inner, &table, "k").wait()).wait().unwrap(),
        1
    );
    let inner = db.clone();
    db.read_async(move |_| inner.close()).wait().unwrap();
    assert_eq!(kind(db.snapshot()), Some(ErrorKind::Closed));
}

#[test]
fn an_awaited_watch_rings_when_it_should_and_ends_at_its_time_or_a_close() {
    let (db, table) = open(roomy(&SimDisk::new(0)));
    let [durable, unlocked] = [(); 2].map(|()| db.watch(&table).unwrap());
    let [task, other] = [(); 2].map(|()| Task::new());
    db.set_commit_policy(NEVER);
    {
        let mut early = pin!(unlocked.wait_unlocked_async(Duration::MAX));
        let mut late = pin!(durable.wait_async(Duration::from_secs(3600)));
        assert!(other.poll(&mut early).is_pending() && task.poll(&mut late).is_pending());
        drop(add_async(&db, &table, "k"));
        assert!(other.finish(&mut early).unwrap());
        task.wakes.recv().unwrap();
        assert!(task.poll(&mut late).is_pending());
        db.set_commit_policy(CommitPolicy::eager());
        assert!(task.finish(&mut late).unwrap());
    }

    // This alarm is sooner than the one that the thread sleeps for.
    let mut brief = Box::pin(durable.wait_async(Duration::from_millis(20)));
    let has_rung = match task.poll(&mut brief) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => task.finish(&mut brief),
    };
    assert!(!has_rung.unwrap());

    let mut dropped = Box::pin(durable.wait_async(Duration::MAX));
    assert!(task.poll(&mut dropped).is_pending());
    durable.ring();
    drop(dropped);
    assert!(durable.wait(Duration::ZERO).unwrap(), "the ring went with the future");

    let mut last = pin!(durable.wait_async(Duration::MAX));
    assert!(other.poll(&mut last).is_pending());
    db.close().unwrap();
    assert_eq!(kind(other.finish(&mut last)), Some(ErrorKind::Closed));
}
