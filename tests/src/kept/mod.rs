//! The databases, backups and archive in `tests/data`, which every later version must read whole.
//!
//! Each module has a `make`, which stored its part, and a `check`, which reads that part and then writes to
//! it. After a release, neither the files nor what a `check` expects may change. The example `keep` wrote them.

mod codasyl;
mod queues;
mod sql;
mod stream;
mod tables;
mod two_phase;
mod users;

use std::sync::Arc;

use koda_disk::SimDisk;
use koda_kernel::{Database, FolderVault, Task};

use crate::{PATH, cramped};
pub use stream::check_tokens;
pub use tables::commit_last;

/// The failure of any layer.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The folder that has the backups `full` and `incremental`, and the `archive`.
pub const VAULTS: &str = "/vaults";

/// The disk after a crash. Its database has had no backup, whose checkpoint would leave little to redo.
pub fn make_crashed() -> Result<SimDisk> {
    live(&SimDisk::new(1), |_, _| Ok(()))
}

/// The disk after a clean close, with the [`VAULTS`] of its database.
pub fn make_closed() -> Result<SimDisk> {
    let disk = SimDisk::new(1);
    let task = Task::new();
    let vault = |name: &str| FolderVault::on(Arc::new(disk.clone()), format!("{VAULTS}/{name}"));
    let keep = |db: &Database, name: &str| match name {
        "full" => db.control().backup(&vault(name), None, &task).map(drop),
        "incremental" => db.control().backup(&vault(name), Some(&vault("full")), &task).map(drop),
        _ => db.control().archive(&vault(name), &task).map(drop),
    };
    live(&disk, keep).map(|_| disk)
}

/// Calls `keep` with the name of each vault, when that is due. Returns what a crash before the close would leave.
fn live(
    disk: &SimDisk,
    keep: impl Fn(&Database, &str) -> koda_kernel::Result<()>,
) -> Result<SimDisk> {
    let db = cramped(disk).max_redo_bytes(1 << 20).open(PATH)?;
    tables::make(&db)?;
    sql::make(&db)?;
    users::make(&db)?;
    db.checkpoint()?;
    keep(&db, "full")?;

    codasyl::make(&db)?;
    queues::make(&db)?;
    stream::make(&db)?;
    two_phase::make(&db)?;
    let unfinished = tables::change(&db)?;
    keep(&db, "incremental")?;
    commit_last(&db)?;
    keep(&db, "archive")?;
    let crashed = disk.after_power_cut(1);
    drop(unfinished);
    db.close()?;
    Ok(crashed)
}

/// Panics unless `db` is sound, and each front end finds just what it stored. It changes the database.
pub fn check(db: &Database) -> Result {
    verify(db)?;
    let checks = [
        two_phase::check,
        tables::check,
        sql::check,
        codasyl::check,
        queues::check,
        stream::check,
        users::check,
    ];
    checks.iter().try_for_each(|check| check(db))?;
    verify(db)
}

/// Panics unless the pages, the SQL indexes and the CODASYL sets are sound.
pub fn verify(db: &Database) -> Result {
    let mut control = db.control();
    assert_eq!(control.verify(&Task::new())?.faults, []);
    assert_eq!(koda_sql::verify(&mut control)?.faults, [""; 0]);
    assert_eq!(koda_codasyl::verify(&mut control)?.faults, [""; 0]);
    db.audit()?;
    Ok(())
}
