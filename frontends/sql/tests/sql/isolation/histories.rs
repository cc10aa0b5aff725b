//! The well-known anomalies, each as a history of two or three transactions.
//!
//! Their list follows Martin Kleppmann's Hermitage suite. Each level shows just those that
//! PostgreSQL's does.

use std::sync::mpsc;
use std::thread;

use koda_kernel::Database;
use koda_sql::Session;

use super::{LEVELS, begin};
use crate::{database, line, lines};

/// What one transaction did.
#[derive(Default, Debug)]
struct Record {
    /// The values of each read.
    reads: Vec<String>,
    has_committed: bool,
}

struct Case {
    name: &'static str,
    /// Each step is a transaction's letter, a verb and its numbers.
    steps: &'static str,
    /// How many of [`LEVELS`] allow it.
    allowed_by: usize,
    /// Given each transaction's record, and the table's values at the end.
    has_occurred: fn(&[Record], &str) -> bool,
}

fn all_commit(records: &[Record]) -> bool {
    records.iter().all(|record| record.has_committed)
}

const CASES: &[Case] = &[
    Case {
        name: "dirty write",
        steps: "A put 1 13, B put 1 14, B put 2 24, A put 2 23, A commit, B commit",
        allowed_by: 0,
        has_occurred: |_, end| !["13 23", "14 24"].contains(&end),
    },
    Case {
        name: "aborted read",
        steps: "A put 1 77, A delete 2, B scan 0 9, A rollback, B commit",
        allowed_by: 0,
        has_occurred: |all, end| all[1].reads != ["10 20"] || end != "10 20",
    },
    Case {
        name: "intermediate read",
        steps: "A put 1 77, B get 1, A put 1 13, A commit, B commit",
        allowed_by: 0,
        has_occurred: |all, _| all[1].reads == ["77"],
    },
    Case {
        name: "circular information flow",
        steps: "A put 1 13, B put 2 24, A get 2, B get 1, A commit, B commit",
        allowed_by: 0,
        has_occurred: |all, _| all[0].reads == ["24"] && all[1].reads == ["13"],
    },
    Case {
        name: "observed transaction vanishes",
        steps: "A put 1 13, A put 2 23, A commit, B put 1 14, C get 1, C get 2, B put 2 24, \
                B commit, C commit",
        allowed_by: 0,
        has_occurred: |all, _| all[2].reads == ["14", "23"],
    },
    Case {
        name: "a row that appears",
        steps: "A scan 3 9, B put 5 50, B commit, A scan 3 9, A commit",
        allowed_by: 1,
        has_occurred: |all, _| all[0].reads == ["", "50"],
    },
    Case {
        name: "a row that vanishes",
        steps: "A scan 0 9, B delete 2, B commit, A scan 0 9, A commit",
        allowed_by: 1,
        has_occurred: |all, _| all[0].reads == ["10 20", "10"],
    },
    Case {
        name: "lost update",
        steps: "A get 1, B get 1, A put 1 11, A commit, B put 1 12, B commit",
        allowed_by: 1,
        has_occurred: |all, _| all_commit(all) && all[1].reads == ["10"],
    },
    Case {
        name: "read skew",
        steps: "A get 1, B put 1 15, B put 2 15, B commit, A get 2, A commit",
        allowed_by: 1,
        has_occurred: |all, _| all[0].reads == ["10", "15"],
    },
    Case {
        name: "read skew on a range",
        steps: "A scan 3 9, B put 2 15, B put 5 5, B commit, A get 2, A commit",
        allowed_by: 1,
        has_occurred: |all, _| all[0].reads == ["", "15"],
    },
    Case {
        name: "write skew",
        steps: "A get 1, A get 2, B get 1, B get 2, A put 1 -15, B put 2 -5, A commit, B commit",
        allowed_by: 2,
        has_occurred: |_, end| end == "-15 -5",
    },
    Case {
        name: "write skew on a range",
        steps: "A scan 3 9, B scan 3 9, A put 4 40, B put 7 70, A commit, B commit",
        allowed_by: 2,
        has_occurred: |all, _| all_commit(all),
    },
    Case {
        name: "write skew on absent keys",
        steps: "A get 7, B get 4, A put 4 40, B put 7 70, A commit, B commit",
        allowed_by: 2,
        has_occurred: |all, _| all_commit(all),
    },
    Case {
        name: "the read-only anomaly",
        steps: "A get 1, A get 2, B put 2 27, B commit, C get 1, C get 2, C commit, A put 1 3, \
                A commit",
        allowed_by: 2,
        has_occurred: |all, _| {
            all_commit(all) && all[0].reads[1] == "20" && all[2].reads == ["10", "27"]
        },
    },
];

fn sql_of(step: &[&str]) -> String {
    match step {
        ["get", key] => format!("SELECT v FROM t WHERE k = {key}"),
        ["scan", from, to] => format!("SELECT v FROM t WHERE k BETWEEN {from} AND {to} ORDER BY k"),
        ["put", key, value] => {
            format!(
                "INSERT INTO t VALUES ({key}, {value}) ON CONFLICT (k) DO UPDATE SET v = {value}"
            )
        }
        ["delete", key] => format!("DELETE FROM t WHERE k = {key}"),
        other => other.join(" "),
    }
}

fn take_step(session: &mut Session, sql: &str, record: &mut Record) {
    let taken = session.query(sql, &[]).and_then(|mut rows| {
        let values = rows.by_ref().map(|row| Ok(line(row?.values())));
        Ok((values.collect::<koda_sql::Result<Vec<_>>>()?, rows.finish()?.command()))
    });
    match taken {
        Ok((values, "SELECT")) => record.reads.push(values.join(" ")),
        Ok((_, command)) => record.has_committed = command == "COMMIT",
        Err(error) => assert!(["40001", "40P01", "25P02"].contains(&error.sqlstate()), "{error}"),
    }
}

/// Gives out each step once the last is done or waits for a lock. A transaction that waits takes
/// its later steps as soon as it can.
fn run(db: &Database, level: &str, steps: &str) -> Vec<Record> {
    let count = if steps.contains('C') { 3 } else { 2 };
    thread::scope(|scope| {
        let start = |_| {
            let (orders, ordered) = mpsc::channel::<(String, mpsc::Sender<()>)>();
            let worker = scope.spawn(move || {
                let (mut session, mut record) = (begin(db, level), Record::default());
                ordered.iter().for_each(|(sql, _done)| take_step(&mut session, &sql, &mut record));
                record
            });
            (orders, worker, None::<mpsc::Receiver<()>>)
        };
        let is_busy = |done: &mpsc::Receiver<()>| done.try_recv() == Err(mpsc::TryRecvError::Empty);
        let mut workers = Vec::from_iter((0..count).map(start));
        for step in steps.split(',') {
            let words = Vec::from_iter(step.split_whitespace());
            let (orders, _, last) = &mut workers[usize::from(words[0].as_bytes()[0] - b'A')];
            let is_held = last.as_ref().is_some_and(is_busy);
            let (waits, (working, done)) = (db.stats().lock_waits, mpsc::channel());
            orders.send((sql_of(&words[1..]), working)).unwrap();
            while !is_held && is_busy(&done) && db.stats().lock_waits == waits {
                thread::yield_now();
            }
            *last = Some(done);
        }
        let workers = Vec::from_iter(workers.into_iter().map(|(_, worker, _)| worker));
        workers.into_iter().map(|worker| worker.join().unwrap()).collect()
    })
}

#[test]
fn each_level_shows_just_the_anomalies_that_postgresql_does() {
    for case in CASES {
        for (rank, level) in LEVELS.iter().enumerate() {
            let (db, mut session) = database(
                "CREATE TABLE t (k int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20)",
            );
            let records = run(&db, level, case.steps);
            let end = lines(&mut session, "SELECT v FROM t ORDER BY k").join(" ");
            let has_occurred = (case.has_occurred)(&records, &end);
            let name = case.name;
            assert_eq!(has_occurred, rank < case.allowed_by, "{name}, {level}: {records:?}, {end}");
            assert!(records.iter().any(|record| record.has_committed), "{name}, {level}");
        }
    }
}
