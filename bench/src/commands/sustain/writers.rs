//! The children's side: one overwrites until it is killed, and the next opens what that left.
//!
//! Each client has rows of its own. Its nth overwrite puts version n in a row that follows from n.
//! So a count of its commits says what must have survived.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use koda_kernel::{Database, Options, Table};
use serde::{Deserialize, Serialize};

use crate::child;
use crate::driver::{self, Client, ClosedLoop, Measurement, Meter, Pipelined};
use crate::engine::koda::Activity;
use crate::failure::Damage;
use crate::footprint::Footprint;
use crate::workload::rows::{self, RowKey};

const LOAD_BATCH: usize = 100_000;
/// The latest overwrites, among all clients, that are looked up after the restart.
const CHECKED_OVERWRITES: u64 = 100_000;
const FEWEST_SAMPLES: u32 = 20;
const UNTIL_KILLED: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Plan {
    pub rows: u64,
    pub seconds: f64,
    pub clients: u64,
    pub pipeline: u32,
    pub cache_bytes: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub enum Job {
    Overwrite(Plan),
    Restart { plan: Plan, acknowledged: Vec<u64> },
}

#[derive(Serialize, Deserialize)]
pub enum Message {
    Sample { seconds: f64, footprint: Footprint },
    Measured(Box<Run>),
    Restarted(Restart),
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub measured: Measurement,
    pub activity: Activity,
    /// Each client's durable commits.
    pub acknowledged: Vec<u64>,
}

/// Both times run from the start of the open.
#[derive(Serialize, Deserialize)]
pub struct Restart {
    pub open_seconds: f64,
    pub first_commit_seconds: f64,
}

impl Plan {
    fn open(self, dir: &Path) -> Result<(Database, Table)> {
        let db =
            self.cache_bytes.into_iter().fold(Options::new(), Options::cache_bytes).open(dir)?;
        let table = db.open_table(rows::TABLE.name())?;
        Ok((db, table))
    }

    fn target(self, client: u64, version: u64) -> RowKey {
        let own_rows = (self.rows - client).div_ceil(self.clients);
        let place = rows::mix(version * self.clients + client) % own_rows;
        rows::key(place * self.clients + client)
    }
}

pub fn perform(dir: &Path, job: Job) -> Result<()> {
    match job {
        Job::Overwrite(plan) => overwrite(dir, plan),
        Job::Restart { plan, acknowledged } => restart(dir, plan, &acknowledged),
    }
}

fn load(db: &Database, table: &Table, rows: u64) -> Result<()> {
    for first in (0..rows).step_by(LOAD_BATCH) {
        db.transact(|txn| {
            let mut keys = (first..rows).take(LOAD_BATCH).map(rows::key);
            keys.try_for_each(|key| txn.put(table, key, rows::versioned_value(&key, 0)))
        })?;
    }
    // Writing out what was loaded is part of loading.
    Ok(db.checkpoint()?)
}

fn overwrite(dir: &Path, plan: Plan) -> Result<()> {
    let (db, table) = &plan.open(dir)?;
    load(db, table, plan.rows)?;
    let writer = |client| Writer { db, table, plan, client, version: 0 };
    let mut writers: Vec<_> = (0..plan.clients).map(writer).collect();

    let length = Duration::from_secs_f64(plan.seconds);
    let interval = (length / FEWEST_SAMPLES).min(Duration::from_secs(1));
    let before = db.stats();
    let began = Instant::now();
    let sample = |footprint| {
        child::tell(&Message::Sample { seconds: began.elapsed().as_secs_f64(), footprint })
    };
    let measured =
        Footprint::watch(db, interval, sample, || driver::measure(&mut writers, length))?;
    let activity = Activity::between(before, db.stats());
    let acknowledged = writers.iter().map(|writer| writer.version).collect();
    child::tell(&Message::Measured(Box::new(Run { measured, activity, acknowledged })))?;
    driver::measure(&mut writers, UNTIL_KILLED).map(drop)
}

struct Writer<'a> {
    db: &'a Database,
    table: &'a Table,
    plan: Plan,
    client: u64,
    /// Of its latest overwrite.
    version: u64,
}

impl Client for Writer<'_> {
    fn run(&mut self, meter: &mut Meter<'_>) -> Result<()> {
        // On this thread's stack, so that no two writers write to one cache line.
        let mut version = self.version;
        let mut put = || {
            version += 1;
            let key = self.plan.target(self.client, version);
            let mut txn = self.db.begin()?;
            txn.put(self.table, key, rows::versioned_value(&key, version))?;
            anyhow::Ok(txn)
        };
        match self.plan.pipeline as usize {
            1 => ClosedLoop(|| Ok(put()?.commit()?)).run(meter)?,
            depth => Pipelined { submit: || Ok(put()?.commit_pipelined()?), depth }.run(meter)?,
        }
        self.version = version;
        Ok(())
    }
}

fn restart(dir: &Path, plan: Plan, acknowledged: &[u64]) -> Result<()> {
    let began = Instant::now();
    let (db, table) = plan.open(dir)?;
    let open_seconds = began.elapsed().as_secs_f64();
    // A new row, so that this hides no loss.
    let key = rows::key(plan.rows);
    db.transact(|txn| txn.put(&table, key, rows::versioned_value(&key, 0)))?;
    let first_commit_seconds = began.elapsed().as_secs_f64();

    check(&db, &table, plan, acknowledged)?;
    child::tell(&Message::Restarted(Restart { open_seconds, first_commit_seconds }))?;
    child::await_kill()
}

/// The table has had one row added.
fn check(db: &Database, table: &Table, plan: Plan, acknowledged: &[u64]) -> Result<()> {
    let snapshot = db.snapshot()?;
    let mut found = 0;
    snapshot.for_each(table, .., |key, value| {
        found += 1;
        let version = key.try_into().ok().and_then(|key| rows::version_of(key, value));
        ensure!(version.is_some(), Damage(format!("row {found}, in key order, is malformed")));
        Ok(())
    })?;
    let expected = plan.rows + 1;
    ensure!(found == expected, Damage(format!("there are {found} rows, and not {expected}")));

    for (client, &latest) in (0..).zip(acknowledged) {
        for version in (1..=latest).rev().take((CHECKED_OVERWRITES / plan.clients) as usize) {
            let key = plan.target(client, version);
            let kept = snapshot.get(table, key)?.and_then(|value| rows::version_of(&key, &value));
            let lost = || Damage(format!("overwrite {version} of client {client} was lost"));
            ensure!(kept >= Some(version), lost());
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_overwrite_a_lost_row_and_a_malformed_one_are_damage() {
        let plan = Plan { rows: 9, seconds: 1.0, clients: 2, pipeline: 1, cache_bytes: None };
        let db = Database::in_memory().unwrap();
        let table = db.open_table("rows").unwrap();
        let is_damage = |plan, acknowledged: [u64; 2]| {
            check(&db, &table, plan, &acknowledged).unwrap_err().is::<Damage>()
        };
        load(&db, &table, plan.rows + 1).unwrap();
        let key = plan.target(1, 1);
        db.transact(|txn| txn.put(&table, key, rows::versioned_value(&key, 1))).unwrap();
        check(&db, &table, plan, &[0, 1]).unwrap();

        assert!(is_damage(plan, [1, 1]) && is_damage(plan, [0, 2]));
        assert!(is_damage(Plan { rows: 10, ..plan }, [0, 0]));
        db.transact(|txn| txn.put(&table, key, [1; rows::VALUE_BYTES])).unwrap();
        assert!(is_damage(plan, [0, 0]));
    }
}
