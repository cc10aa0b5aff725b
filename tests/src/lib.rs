//! What the tests of the whole kernel share.

mod forgery;
pub mod fuzz;
mod history;
pub mod kept;
pub mod lies;
pub mod maintenance;
mod model;
pub mod month;
pub mod relay;
mod shapes;
pub mod short;
pub mod simulation;

use std::sync::Arc;
use std::thread::{self, Scope, ScopedJoinHandle};

use koda_disk::SimDisk;
use koda_kernel::{Database, Options, Reader, Result, Table};

pub use forgery::forge_area;
pub use history::{Flaw, History};
pub use model::Contents;
pub use shapes::Shapes;

/// Where the database is on a simulated disk.
pub const PATH: &str = "/data/test.koda";

/// The smallest cache and journal, and no background threads: pages are stolen and checkpoints
/// taken all the time, and a seed replays exactly.
pub fn cramped(disk: &SimDisk) -> Options {
    roomy(disk).cache_bytes(0).max_redo_bytes(0).threads(false)
}

/// The defaults, on a simulated disk.
pub fn roomy(disk: &SimDisk) -> Options {
    Options::new().disk(Arc::new(disk.clone()))
}

/// Every record of every table, as a transaction finds them.
pub fn contents(db: &Database) -> Result<Contents> {
    db.transact(|txn| contents_of(txn))
}

/// Every record of every table.
pub fn contents_of(reader: &Reader) -> Result<Contents> {
    let rows = |table: Table| Ok((table.name(), reader.range(&table, ..).collect::<Result<_>>()?));
    reader.tables()?.into_iter().map(rows).collect()
}

/// Runs `step` in a thread, and returns once `waits` has gone up, which shows that it is blocked.
pub fn blocked<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    waits: impl Fn() -> u64,
    step: impl FnOnce() -> T + Send + 'scope,
) -> ScopedJoinHandle<'scope, T> {
    let before = waits();
    let thread = scope.spawn(step);
    while waits() == before {
        assert!(!thread.is_finished() || waits() > before, "the step did not wait");
        thread::yield_now();
    }
    thread
}
