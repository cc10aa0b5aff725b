//! Runs a history such as `A put 1 13; B get 1; A commit; B commit`, with a thread for each letter.
//!
//! The steps are `get KEY`, `scan`, `scan FROM TO`, `put KEY VALUE`, `delete KEY`, `commit`,
//! `abort`, and `add KEY AMOUNT`, which adds to what the transaction last got for that key. While a
//! step waits, its transaction's later steps are held and the others go on.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, mpsc};
use std::thread;

use koda_kernel::{Database, ErrorKind, Isolation, Reader, Result, Table, Transaction, key};

pub type Rows = BTreeMap<i64, i64>;

/// What one transaction saw, and how it ended.
#[derive(Debug, Default)]
pub struct Log {
    pub got: Rows,
    pub scans: Vec<Rows>,
    pub committed: bool,
    writes: Vec<(i64, Option<i64>)>,
}

#[derive(Debug)]
pub struct Outcome {
    pub a: Log,
    pub b: Log,
    pub c: Log,
    pub table: Rows,
    pub waits: u64,
}

struct Stage {
    db: Database,
    table: Table,
    /// The writes of the committed transactions, in the order of their commits.
    expected: Mutex<Rows>,
}

/// Starts from `{1: 10, 2: 20}`. The letter `snapshot` reads from one, and the rest are at `level`.
pub fn run(script: &str, level: Isolation, snapshot: Option<&str>) -> Outcome {
    let (db, table) = crate::fresh();
    let first = Rows::from([(1, 10), (2, 20)]);
    let put = |txn: &mut Transaction, (&k, &v)| txn.put(&table, key::from_i64(k), key::from_i64(v));
    db.transact(|txn| first.iter().try_for_each(|row| put(txn, row))).unwrap();
    let stage = &Stage { db, table, expected: Mutex::new(first) };

    let unfinished = &[const { AtomicUsize::new(0) }; 3];
    let [a, b, c] = thread::scope(|scope| {
        let actors = [0, 1, 2].map(|at| {
            let (sender, receiver) = mpsc::channel();
            let is_snapshot = snapshot == Some(["A", "B", "C"][at]);
            let thread = scope.spawn(move || {
                let mut actor = Actor::default();
                for step in receiver {
                    actor.take(stage, step, (!is_snapshot).then_some(level));
                    unfinished[at].fetch_sub(1, SeqCst);
                }
                actor.log
            });
            (sender, thread)
        });
        for step in script.split(';') {
            let (letter, step) = step.trim().split_once(' ').unwrap();
            let at = "ABC".find(letter).unwrap();
            unfinished[at].fetch_add(1, SeqCst);
            actors[at].0.send(step).unwrap();
            let busy = || unfinished.iter().filter(|steps| steps.load(SeqCst) > 0).count() as u64;
            while busy() != stage.db.stats().lock_waiters {
                assert!(!actors.iter().any(|(_, thread)| thread.is_finished()), "at {step}");
                thread::yield_now();
            }
        }
        actors.map(|(_, thread)| thread).map(|thread| thread.join().unwrap())
    });

    let table = stage.db.transact(|txn| scan(txn, &stage.table, i64::MIN, i64::MAX)).unwrap();
    assert_eq!(table, *stage.expected.lock().unwrap(), "only commits may leave a trace");
    Outcome { a, b, c, table, waits: stage.db.stats().lock_waits }
}

#[derive(Default)]
struct Actor {
    log: Log,
    txn: Option<Transaction>,
    snapshot: Option<koda_kernel::Snapshot>,
    is_victim: bool,
}

impl Actor {
    fn take(&mut self, stage: &Stage, step: &str, level: Option<Isolation>) {
        if self.is_victim {
            return;
        }
        match level {
            Some(level) if self.txn.is_none() => {
                self.txn.insert(stage.db.begin().unwrap()).set_isolation(level);
            }
            None if self.snapshot.is_none() => self.snapshot = Some(stage.db.snapshot().unwrap()),
            _ => {}
        }
        if let Err(error) = self.attempt(stage, step) {
            assert!(
                matches!(error.kind(), ErrorKind::Deadlock | ErrorKind::Conflict),
                "{step}: {error}"
            );
            self.is_victim = true;
            self.txn = None;
        }
    }

    fn attempt(&mut self, stage: &Stage, step: &str) -> Result<()> {
        let mut words = step.split(' ');
        let verb = words.next().unwrap();
        let numbers: Vec<i64> = words.map(|word| word.parse().unwrap()).collect();
        let reader = self.txn.as_deref().or(self.snapshot.as_deref());
        let table = &stage.table;
        match (verb, &numbers[..], reader.unwrap()) {
            ("get", &[k], reader) => {
                let record = reader.get(table, key::from_i64(k))?;
                self.log.got.extend(record.map(|record| (k, key::to_i64(&record).unwrap())));
            }
            ("scan", [], reader) => self.log.scans.push(scan(reader, table, i64::MIN, i64::MAX)?),
            ("scan", &[from, to], reader) => self.log.scans.push(scan(reader, table, from, to)?),
            ("put", &[k, value], _) => self.write(table, k, Some(value))?,
            ("add", &[k, amount], _) => self.write(table, k, Some(self.log.got[&k] + amount))?,
            ("delete", &[k], _) => self.write(table, k, None)?,
            ("abort", [], _) => self.txn.take().unwrap().rollback()?,
            ("commit", [], _) => {
                // It still has its locks, so conflicting writes are noted in their true order.
                let mut expected = stage.expected.lock().unwrap();
                for &(k, value) in &self.log.writes {
                    expected.remove(&k);
                    expected.extend(value.map(|value| (k, value)));
                }
                self.txn.take().map_or(Ok(()), Transaction::commit)?;
                self.log.committed = true;
            }
            _ => panic!("{step:?} is not a step"),
        }
        Ok(())
    }

    fn write(&mut self, table: &Table, k: i64, value: Option<i64>) -> Result<()> {
        let txn = self.txn.as_mut().expect("a snapshot cannot write");
        self.log.writes.push((k, value));
        match value {
            Some(value) => txn.put(table, key::from_i64(k), key::from_i64(value)),
            None => txn.delete(table, key::from_i64(k)).map(drop),
        }
    }
}

fn scan(reader: &Reader, table: &Table, from: i64, to: i64) -> Result<Rows> {
    let rows = reader.range(table, key::from_i64(from)..key::from_i64(to));
    rows.map(|row| row.map(|(k, v)| (key::to_i64(&k).unwrap(), key::to_i64(&v).unwrap()))).collect()
}
