//! Prepared transactions, a forced outcome, and a coordinator that has left branches in doubt.

use koda_coordinator::{Answer, Coordinator, Participant};
use koda_kernel::{Database, Decision, Error, ErrorKind, LockWait, Transaction};

use super::Result;

const TABLE: &str = "two_phase.rows";

/// A participant that never hears a decision.
struct Deaf {
    db: Database,
    votes_yes: bool,
}

impl Participant for Deaf {
    type Branch = Transaction;

    fn identity(&self) -> koda_kernel::Result<String> {
        self.db.identity()
    }

    fn begin(&self) -> koda_kernel::Result<Transaction> {
        self.db.begin()
    }

    fn has_written(&self, branch: &mut Transaction) -> koda_kernel::Result<bool> {
        Ok(branch.has_written())
    }

    fn commit(&self, branch: Transaction) -> koda_kernel::Result<()> {
        branch.commit()
    }

    fn prepare(&self, branch: Transaction, id: &str) -> koda_kernel::Result<()> {
        if self.votes_yes { self.db.prepare(branch, id) } else { Err(out_of_reach()) }
    }

    fn in_doubt(&self) -> koda_kernel::Result<Vec<String>> {
        self.db.in_doubt()
    }

    fn decide(&self, _: &str, _: Decision) -> koda_kernel::Result<Answer> {
        Err(out_of_reach())
    }
}

fn out_of_reach() -> Error {
    Error::new(ErrorKind::Io, "it is out of reach")
}

pub fn make(db: &Database) -> Result {
    let table = db.open_table(TABLE)?;
    db.transact(|txn| txn.put(&table, "in doubt", "old"))?;
    for id in ["forced", "in doubt"] {
        let mut txn = db.begin()?;
        txn.put(&table, id, "new")?;
        txn.prepare(id)?;
    }
    db.control().force("forced", Decision::Commit)?;

    let coordinator = Coordinator::open(db)?;
    let enlist = |name, votes_yes| coordinator.enlist(name, Deaf { db: db.clone(), votes_yes });
    let east = enlist("east", true)?;
    let west = enlist("west", true)?;
    let north = enlist("north", false)?;
    let mut decided = coordinator.begin();
    let mut undecided = coordinator.begin();
    decided.on(&east)?.put(&table, "decided, east", "new")?;
    decided.on(&west)?.put(&table, "decided, west", "new")?;
    undecided.on(&east)?.put(&table, "undecided, east", "new")?;
    undecided.on(&north)?.put(&table, "undecided, north", "new")?;
    decided.commit()?;
    assert!(undecided.commit().is_err());
    Ok(())
}

pub fn check(db: &Database) -> Result {
    let table = db.open_table(TABLE)?;
    let rows = || -> Result<Vec<String>> {
        let snapshot = db.snapshot()?;
        let rows = snapshot.range(&table, ..).collect::<koda_kernel::Result<Vec<_>>>()?;
        Ok(rows
            .iter()
            .map(|(key, row)| format!("{}: {}", key.escape_ascii(), row.escape_ascii()))
            .collect())
    };
    assert_eq!(rows()?, ["forced: new", "in doubt: old"]);
    assert_eq!(db.prepared()?.len(), 5);
    let mut writer = db.begin()?;
    writer.set_lock_wait(LockWait::Never);
    assert!(writer.put(&table, "in doubt", "it is locked").is_err());
    writer.rollback()?;

    let coordinator = Coordinator::open(db)?;
    let east = coordinator.enlist("east", db.clone())?;
    let west = coordinator.enlist("west", db.clone())?;
    let mut left = Vec::from_iter(
        db.prepared()?.into_iter().map(|one| (one.id, one.forced.map(|(how, _)| how))),
    );
    left.sort_by(|a, b| a.0.cmp(&b.0));
    assert_eq!(left, [("forced".into(), Some(Decision::Commit)), ("in doubt".into(), None)]);
    db.commit_prepared("in doubt")?;
    assert_eq!(
        rows()?,
        ["decided, east: new", "decided, west: new", "forced: new", "in doubt: new"]
    );

    let mut txn = coordinator.begin();
    txn.on(&east)?.put(&table, "undecided, east", "again")?;
    txn.on(&west)?.put(&table, "decided, west", "again")?;
    Ok(txn.commit()?)
}
