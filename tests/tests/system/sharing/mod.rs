//! Many processes on one database. Where nobody has to die, the owner is another open in this
//! process, which is reached through the same socket.

mod calls;
mod deaths;
mod handovers;
mod socket;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Child;
use std::thread;
use std::time::Duration;

use koda_kernel::{Bytes, CommitPolicy, Database, ErrorKind, Options, Result, Table};
use tempfile::TempDir;

/// Under this, a commit stays on its way to the disk.
const STALLED: CommitPolicy = CommitPolicy::timer(Duration::from_secs(3600));

fn share(path: impl AsRef<Path>) -> Database {
    Options::new().share(true).open(path).unwrap()
}

/// An owner that has not asked to share, an attached handle, and that one's table `t`.
fn pair() -> (TempDir, Database, Database, Table) {
    let folder = tempfile::tempdir().unwrap();
    let owner = Database::open(&folder).unwrap();
    let db = share(&folder);
    assert!(db.is_attached() && !owner.is_attached());
    let table = db.open_table("t").unwrap();
    (folder, owner, db, table)
}

fn get(db: &Database, table: &Table, key: &str) -> Option<Bytes> {
    db.transact(|txn| txn.get(table, key)).unwrap()
}

fn kind<T>(outcome: Result<T>) -> Option<ErrorKind> {
    outcome.err().map(|error| error.kind())
}

fn until(is_so: impl Fn() -> bool) {
    while !is_so() {
        thread::yield_now();
    }
}

/// The calling test again, in a process of its own. Dropping it kills that.
struct Other(Child);

impl Other {
    /// Returns once the child is [`ready`].
    fn start(folder: &Path) -> Self {
        let mut child = crate::child(folder).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().ends_with("ready")));
        Self(child)
    }
}

impl Drop for Other {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

/// Tells the parent, and waits to be killed.
fn ready() -> ! {
    println!("ready");
    loop {
        thread::park();
    }
}
