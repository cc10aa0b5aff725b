//! The steps that stories about a simulated cluster are made of.

use std::rc::Rc;
use std::time::Duration;

use koda_cluster::internal::{Order, Outcome};
use koda_cluster::{Status, Ticket};
use koda_kernel::{Database, Error, ErrorKind, Result};

use crate::sim::{Machine, World};

pub const SECOND: Duration = Duration::from_secs(1);
pub const FOR_GOOD: Duration = Duration::from_secs(1 << 20);

pub fn put(db: &Database, key: &str, record: impl AsRef<[u8]>) -> Result<()> {
    let table = db.open_table("t")?;
    db.transact(|txn| txn.put(&table, key, &record))
}

pub fn get(db: &Database, key: &str) -> Result<Option<Vec<u8>>> {
    let snapshot = db.snapshot()?;
    let table = snapshot.table("t")?.unwrap();
    Ok(snapshot.get(&table, key)?.map(Into::into))
}

/// What the member has, however old that is.
pub fn get_local(db: &Database, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    let snapshot = db.stale_snapshot(Duration::MAX).unwrap();
    snapshot.get(&snapshot.table("t").unwrap()?, key).unwrap().map(Into::into)
}

/// Overwrites a few rows with about `bytes` of journal.
pub fn churn(db: &Database, bytes: usize) {
    for round in 0..bytes / 40_000 {
        put(db, "churn", vec![round as u8; 40_000]).unwrap();
    }
}

pub fn kind<T>(outcome: Result<T>) -> Option<ErrorKind> {
    outcome.err().as_ref().map(Error::kind)
}

pub fn isolate(world: &World, machine: &Machine, time: Duration) {
    for other in world.machines() {
        world.network.borrow_mut().cut(machine.number, other.number, world.now() + time);
        world.network.borrow_mut().cut(other.number, machine.number, world.now() + time);
    }
}

pub fn others(world: &World, machine: &Machine) -> Vec<Rc<Machine>> {
    world.machines().into_iter().filter(|other| other.number != machine.number).collect()
}

pub fn await_other_leader(world: &World, old: &Machine) -> (Rc<Machine>, Database) {
    let other = || world.leaders().into_iter().find(|(machine, _)| machine.number != old.number);
    world.run_until("another member leads", || other().is_some());
    other().unwrap()
}

pub fn await_level(world: &World, machine: &Machine, leader: &Machine) {
    world.run_until("a member has caught up", || machine.end() == leader.end());
}

pub fn status(world: &World, machine: &Machine) -> Status {
    let Outcome::Status(status) = machine.order(world, Order::Status).unwrap() else { panic!() };
    status
}

pub fn invite(world: &World, inviter: &Machine, newcomer: &Machine) -> Ticket {
    let outcome = inviter
        .order(world, Order::Invite { address: newcomer.address(), is_observer: false })
        .unwrap();
    let Outcome::Ticket(ticket) = outcome else { panic!() };
    ticket
}

pub fn bytes_under(machine: &Machine, dir: &str) -> usize {
    let files = machine.disk.borrow().files();
    files.iter().filter(|(path, _)| path.starts_with(dir)).map(|(_, bytes)| bytes.len()).sum()
}

pub fn has_bytes_outside_the_raft_log(machine: &Machine, wanted: &[u8]) -> bool {
    let files = machine.disk.borrow().files();
    let mut files = files.iter().filter(|(path, _)| !path.starts_with("/db/cluster"));
    files.any(|(_, bytes)| bytes.windows(wanted.len()).any(|found| found == wanted))
}
