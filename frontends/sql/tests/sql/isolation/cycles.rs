//! Random transactions, and a search for a cycle among those that commit.
//!
//! Each row holds the list of the transactions that have appended to it, so a read tells just
//! which writes it came after and which before. A key that is absent has the empty list.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::thread;

use koda_sql::{Result, Session};

use super::begin;
use crate::database;

const TABLE: &str = "CREATE TABLE t (k int PRIMARY KEY, copy int UNIQUE, list text)";
const KEYS: i32 = 6;

struct Committed {
    id: usize,
    /// Each key that it read, with the length of its list then.
    reads: Vec<(i32, usize)>,
}

/// Reads by the primary key, or else by the index.
fn read(session: &mut Session, column: &str, keys: Range<i32>) -> Result<Vec<(i32, usize)>> {
    let mut lengths = BTreeMap::from_iter(keys.clone().map(|key| (key, 0)));
    let sql = format!("SELECT k, list FROM t WHERE {column} >= $1 AND {column} < $2");
    for row in session.query(&sql, &[keys.start.into(), keys.end.into()])? {
        let row = row?;
        lengths.insert(row.get(0)?, row.get::<&str>(1)?.split(' ').count());
    }
    Ok(lengths.into_iter().collect())
}

fn append(session: &mut Session, key: i32, id: usize) -> Result<()> {
    let sql = "INSERT INTO t VALUES ($1, $1, $2) ON CONFLICT (k) DO UPDATE SET list = t.list || ' ' || $2";
    session.execute(sql, &[key.into(), id.to_string().into()]).map(drop)
}

fn has_cycle(session: &mut Session, committed: &[Committed]) -> bool {
    let mut lists = BTreeMap::<i32, Vec<usize>>::new();
    for row in session.query("SELECT k, list FROM t", &[]).unwrap().map(Result::unwrap) {
        let ids = row.get::<&str>(1).unwrap().split(' ').map(|id| id.parse().unwrap());
        lists.insert(row.get(0).unwrap(), ids.collect());
    }
    let mut edges = BTreeSet::new();
    for list in lists.values() {
        assert!(list.iter().all(|id| committed.iter().any(|own| own.id == *id)), "a dirty write");
        edges.extend(list.windows(2).map(|pair| (pair[0], pair[1])));
    }
    for Committed { id, reads } in committed {
        for (key, length) in reads {
            let (seen, unseen) = lists.get(key).map_or(&[][..], Vec::as_slice).split_at(*length);
            edges.extend(seen.last().map(|writer| (*writer, *id)));
            edges.extend(unseen.first().map(|writer| (*id, *writer)));
        }
    }
    edges.retain(|(from, to)| from != to);
    // Take away the edges from those that nothing leads to, until none are left or none can go.
    loop {
        let (count, targets) = (edges.len(), BTreeSet::from_iter(edges.iter().map(|edge| edge.1)));
        edges.retain(|(from, _)| targets.contains(from));
        if edges.len() == count {
            return count > 0;
        }
    }
}

fn attempt(session: &mut Session, id: usize, keys: Range<i32>) -> Result<Committed> {
    let mut random = fastrand::Rng::with_seed(id as u64);
    let mut reads = Vec::new();
    for _ in 0..4 {
        let key = random.i32(keys.clone());
        match random.u8(..4) {
            0 => append(session, key, id)?,
            1 => reads.extend(read(session, "copy", key..key + 2)?),
            _ => reads.extend(read(session, "k", key..key + random.i32(1..3))?),
        }
        thread::yield_now();
    }
    session.execute("COMMIT", &[]).map(|_| Committed { id, reads })
}

#[test]
fn serializable_transactions_make_no_cycle() {
    let (db, mut session) = database(TABLE);
    let work = |worker: usize| {
        let attempts = (0..250).map(|round| {
            // The keys move on, so that there are always absent ones.
            let first = round as i32 / 10 * KEYS;
            attempt(&mut begin(&db, "SERIALIZABLE"), round * 4 + worker, first..first + KEYS)
        });
        let judged =
            attempts.map(|done| done.inspect_err(|error| assert!(error.is_retryable(), "{error}")));
        Vec::from_iter(judged.flatten())
    };
    let committed = thread::scope(|scope| {
        let workers = [0, 1, 2, 3].map(|worker| scope.spawn(move || work(worker)));
        Vec::from_iter(workers.into_iter().flat_map(|worker| worker.join().unwrap()))
    });
    assert!(committed.len() > 250);
    assert!(!has_cycle(&mut session, &committed));
}

#[test]
fn the_search_finds_write_skew() {
    let (db, mut session) = database(TABLE);
    let mut both = [0, 1].map(|_| begin(&db, "REPEATABLE READ"));
    let committed =
        [0, 1].map(|id| Committed { id, reads: read(&mut both[id], "k", 0..2).unwrap() });
    for (id, own) in both.iter_mut().enumerate() {
        append(own, id as i32, id).unwrap();
        own.execute("COMMIT", &[]).unwrap();
    }
    assert!(has_cycle(&mut session, &committed));
}
