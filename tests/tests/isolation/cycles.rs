//! Records what concurrent transactions read and overwrite, and looks for a cycle of dependencies.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use fastrand::Rng;
use koda_kernel::Isolation::{self, *};
use koda_kernel::{Reader, Result, Table, Transaction, key};

/// A key, and the transaction that wrote it. Zero stands for the key's absence at the start.
type Version = (u64, u64);

#[derive(Default)]
struct Trace {
    id: u64,
    read: Vec<Version>,
    replaced: Vec<Version>,
}

const WINDOW: u64 = 8;

fn scan(reader: &Reader, table: &Table, from: u64, backwards: bool) -> Result<Vec<Version>> {
    let rows = reader.range(table, key::from_u64(from)..key::from_u64(from + 4));
    let rows: Result<Vec<_>> = if backwards { rows.rev().collect() } else { rows.collect() };
    let mut versions: BTreeMap<_, _> = (from..from + 4).map(|k| (k, 0)).collect();
    versions.extend(rows?.iter().map(|(k, v)| (key::to_u64(k).unwrap(), key::to_u64(v).unwrap())));
    Ok(versions.into_iter().collect())
}

fn work(
    txn: &mut Transaction,
    table: &Table,
    rng: &mut Rng,
    first: u64,
    only_updates: bool,
) -> Result<Trace> {
    let mut trace = Trace { id: txn.id(), ..Trace::default() };
    let writer =
        |record: Option<koda_kernel::Bytes>| record.map_or(0, |r| key::to_u64(&r).unwrap());
    for _ in 0..4 {
        let k = first + rng.u64(..WINDOW);
        match if only_updates { 2 } else { rng.u8(..3) } {
            0 => trace.read.push((k, writer(txn.get(table, key::from_u64(k))?))),
            1 => trace.read.extend(scan(txn, table, k, rng.bool())?),
            _ => {
                trace.replaced.push((k, writer(txn.get_for_update(table, key::from_u64(k))?)));
                txn.put(table, key::from_u64(k), key::from_u64(trace.id))?;
            }
        }
        thread::yield_now();
    }
    Ok(trace)
}

/// The committed transactions of one run, and its snapshots. Some are at one of the levels
/// `beside`, and those read only what they update, which is serializable at any level.
fn record(level: Isolation, beside: &[Isolation], seed: u64) -> Vec<Trace> {
    let (db, table) = crate::fresh();
    let done = AtomicU64::new(0);
    let client = |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut traces = Vec::new();
        for _ in 0..100 {
            // The keys move on, so that there are always absent ones for phantoms to appear at.
            let number = done.fetch_add(1, Relaxed);
            let other = rng.choice(beside).filter(|_| rng.u8(..3) == 0);
            let trace = db.transact(|txn| {
                txn.set_isolation(*other.unwrap_or(&level));
                work(txn, &table, &mut rng, number / 2, other.is_some())
            });
            let read = scan(&db.snapshot().unwrap(), &table, number / 2, false).unwrap();
            traces.extend([trace.unwrap(), Trace { id: !number, read, replaced: Vec::new() }]);
        }
        traces
    };
    thread::scope(|scope| {
        let clients = [0, 1, 2, 3].map(|at| scope.spawn(move || client(seed * 4 + at)));
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    })
}

fn has_cycle(traces: &[Trace]) -> bool {
    let mut replacer = BTreeMap::new();
    for trace in traces {
        for &version in trace.replaced.iter().filter(|version| version.1 != trace.id) {
            assert_eq!(replacer.insert(version, trace.id), None, "{version:?} was replaced twice");
        }
    }
    let mut later: BTreeMap<u64, Vec<u64>> = traces.iter().map(|t| (t.id, Vec::new())).collect();
    later.insert(0, Vec::new());
    let mut earlier_count: BTreeMap<u64, usize> = later.keys().map(|&id| (id, 0)).collect();
    for trace in traces {
        for version in trace.read.iter().chain(&trace.replaced) {
            let overwritten = replacer.get(version).map(|&by| (trace.id, by));
            for (from, to) in overwritten.into_iter().chain([(version.1, trace.id)]) {
                if from != to {
                    later.get_mut(&from).expect("an aborted write was read").push(to);
                    *earlier_count.get_mut(&to).unwrap() += 1;
                }
            }
        }
    }
    // Take away whatever has nothing before it. Only a cycle can be left.
    let mut free: Vec<u64> = later.keys().copied().filter(|id| earlier_count[id] == 0).collect();
    while let Some(id) = free.pop() {
        for next in later.remove(&id).unwrap() {
            earlier_count.entry(next).and_modify(|count| *count -= 1);
            free.extend((earlier_count[&next] == 0).then_some(next));
        }
    }
    !later.is_empty()
}

#[test]
fn serializable_histories_have_no_cycle() {
    for seed in 0..5 {
        assert!(!has_cycle(&record(Serializable, &[], seed)), "seed {seed}");
    }
}

#[test]
fn histories_that_lock_late_have_no_cycle_whatever_the_level_of_other_writers() {
    for seed in 0..8 {
        let beside =
            &[Serializable, RepeatableRead, ReadCommitted, Snapshot][..seed as usize % 2 * 4];
        assert!(!has_cycle(&record(SerializableSnapshot, beside, seed)), "seed {seed}");
    }
}

#[test]
fn the_same_workload_has_a_cycle_at_each_weaker_level() {
    for level in [ReadCommitted, RepeatableRead, Snapshot] {
        assert!((0..500).any(|seed| has_cycle(&record(level, &[], seed))), "{level:?}");
    }
}
