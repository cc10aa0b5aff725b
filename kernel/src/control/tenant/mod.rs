//! The owner's side of an [attached](crate::db::attached) process: its transactions, snapshots and
//! watches, under the handles that it has chosen. Any of its connections may use any of them.
//!
//! - [`requests`] carries out one request, by way of [`writing`], [`reading`] and [`general`].
//! - [`markers`] reads and tidies what its commits have left for the next owner.

mod general;
mod markers;
mod reading;
mod requests;
mod writing;

use std::sync::{Arc, Weak};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::base::ids::TxnId;
use crate::base::{Error, ErrorKind, Result};
use crate::db::attached::calls::malformed;
use crate::db::attached::succession::Tenant;
use crate::db::prepared::Reopened;
use crate::db::{Database, Snapshot, Transaction, Watch};
use crate::ops::Consumer;
use crate::txn;
pub(super) use markers::tidy;

/// How long an ending waits for a request, before it hurries the journal.
const PATIENCE: Duration = Duration::from_millis(10);

struct Lodger {
    db: Database,
    number: u64,
    /// `None` once it has ended.
    things: Mutex<Option<HashMap<u64, Thing>>>,
    /// Held while it ends, so that a second caller too returns only when that is over.
    ending: Mutex<()>,
    /// The consumers that it has read lately, by name and size of batch.
    consumers: Mutex<HashMap<(String, u64), Consumer>>,
}

#[derive(Clone)]
enum Thing {
    Txn(Arc<Seat>),
    Snapshot(Arc<Snapshot>),
    Watch(Arc<Watch>),
}

/// A transaction's place. It is locked throughout each request, and is empty after the last.
struct Seat {
    id: u64,
    open: Mutex<Option<Open>>,
}

struct Open {
    txn: Transaction,
    /// It was prepared, and is being rolled back. This is dropped after it.
    reopened: Option<Reopened>,
}

/// Begins a tenure, and lists it until it has ended.
pub(super) fn lodge(db: Database, number: u64) -> Arc<dyn Tenant> {
    let tenant: Arc<dyn Tenant> = Arc::new(Lodger {
        db: db.clone(),
        number,
        things: Mutex::new(Some(HashMap::default())),
        ending: Mutex::new(()),
        consumers: Mutex::default(),
    });
    db.servers().tenants.lock().insert(number, Arc::downgrade(&tenant));
    tenant
}

pub(super) fn find(db: &Database, number: u64) -> Option<Arc<dyn Tenant>> {
    db.servers().tenants.lock().get(&number).and_then(Weak::upgrade)
}

pub(super) fn ended() -> Error {
    Error::new(ErrorKind::Closed, "the attached process has left, or has been hung up on")
}

impl Lodger {
    fn has_ended(&self) -> bool {
        self.things.lock().is_none()
    }

    fn keep(&self, handle: u64, thing: Thing) -> Result<()> {
        match self.things.lock().as_mut() {
            None => Err(ended()),
            Some(things) if handle == 0 || things.contains_key(&handle) => Err(malformed()),
            Some(things) => {
                things.insert(handle, thing);
                Ok(())
            }
        }
    }

    fn thing(&self, handle: u64) -> Option<Thing> {
        self.things.lock().as_ref()?.get(&handle).cloned()
    }

    fn forget(&self, handle: u64) {
        let _dropped_with_no_lock = self.things.lock().as_mut().and_then(|all| all.remove(&handle));
    }
}

impl Tenant for Lodger {
    fn serve(&self, request: &[u8], answer: &mut Vec<u8>) {
        requests::serve(self, request, answer);
    }

    fn end(&self) {
        let _ending = self.ending.lock();
        let Some(things) = self.things.lock().take() else { return };
        // Its transactions may be waiting for locks, even for each other's. This ends those waits.
        for thing in things.values() {
            match thing {
                Thing::Txn(seat) => drop(txn::abort(self.db.engine(), TxnId(seat.id))),
                Thing::Watch(watch) => watch.ring(),
                Thing::Snapshot(_) => {}
            }
        }
        for thing in things.into_values() {
            if let Thing::Txn(seat) = thing {
                let mut open = seat.open.try_lock_for(PATIENCE);
                while open.is_none() {
                    // Its commit may be waiting for the commit policy.
                    let _ = self.db.flush();
                    open = seat.open.try_lock_for(PATIENCE);
                }
                open.into_iter().for_each(|mut open| *open = None);
            }
        }
        self.consumers.lock().clear();
        self.db.servers().tenants.lock().remove(&self.number);
    }
}
