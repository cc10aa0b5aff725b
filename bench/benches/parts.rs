//! What the parts of a transaction cost on one thread, with no waiting for the disk.
//!
//! `cargo bench -p koda-bench`

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, criterion_group, criterion_main};
use koda_kernel::{Database, Table, Transaction};
use koda_locking::{AreaId, LockManager, Locker, Mode, Owner, TableId};
use koda_wal::Journal;

const ROWS: u64 = 1_000_000;
/// Steps between the pauses in which a benchmark tidies up, untimed.
const STRETCH: u64 = 4000;

/// Times `step`, in stretches that each get their own `begin` and `end`.
fn in_stretches<T>(
    steps: u64,
    mut begin: impl FnMut() -> T,
    mut step: impl FnMut(&mut T),
    mut end: impl FnMut(T),
) -> Duration {
    let stretch = |first: u64| {
        let mut state = begin();
        let began = Instant::now();
        (first..steps.min(first + STRETCH)).for_each(|_| step(&mut state));
        let took = began.elapsed();
        end(state);
        took
    };
    (0..steps).step_by(STRETCH as usize).map(stretch).sum()
}

fn journal(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let journal = Journal::open(&folder).unwrap();
    let append = |_: &mut ()| _ = journal.append(black_box(&[7; 100])).unwrap();
    let tidy = |()| journal.flush(journal.end()).and(journal.release(journal.end())).unwrap();
    criterion.bench_function("journal/append 100 bytes", |bencher| {
        bencher.iter_custom(|steps| in_stretches(steps, || (), append, tidy));
    });
}

fn locks(criterion: &mut Criterion) {
    let locks = LockManager::new();
    let table = TableId { area: AreaId(1), number: 1 };
    let mut locker = Locker::new(Owner(1), Owner(1), Duration::ZERO);
    for keys in [1u64, 100] {
        criterion.bench_function(&format!("locks/lock and unlock {keys} in a table"), |bencher| {
            bencher.iter(|| {
                for key in (0..keys).map(u64::to_be_bytes) {
                    locks.lock_key(&mut locker, table, black_box(&key), Mode::Exclusive).unwrap();
                }
                locks.release_all(&mut locker);
            });
        });
    }
}

/// A table of even keys, so that odd ones can be inserted among them.
fn load(db: &Database) -> Table {
    let table = db.open_table("rows").unwrap();
    let keys = || (0..ROWS).map(|row| (2 * row).to_be_bytes());
    db.transact(|txn| keys().try_for_each(|key| txn.put(&table, key, [7; 100]))).unwrap();
    db.checkpoint().unwrap();
    table
}

fn tree(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::open(&folder).unwrap();
    let table = load(&db);
    let mut random = fastrand::Rng::with_seed(1);
    let begin = || db.begin().unwrap();
    let undo = |txn: Transaction| txn.rollback().unwrap();

    criterion.bench_function("tree/search a million rows, with its lock", |bencher| {
        let mut search = |txn: &mut Transaction| {
            black_box(txn.get(&table, (2 * random.u64(..ROWS)).to_be_bytes()).unwrap().unwrap());
        };
        bencher.iter_custom(|steps| in_stretches(steps, begin, &mut search, undo));
    });
    criterion.bench_function("tree/insert among them, with its lock and record", |bencher| {
        let mut insert = |txn: &mut Transaction| {
            txn.put(&table, (2 * random.u64(..ROWS) + 1).to_be_bytes(), [7; 100]).unwrap();
        };
        bencher.iter_custom(|steps| in_stretches(steps, begin, &mut insert, undo));
    });
}

criterion_group!(parts, journal, locks, tree);
criterion_main!(parts);
