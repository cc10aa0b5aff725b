//! Syncing a file that several threads use.
//!
//! The system reports a lost write to one sync, and the next succeeds without having saved it. So a
//! thread that syncs a file's new length could take the error that write-out has to see. Here syncs
//! take turns, and once one has failed all do (J6).

use koda_disk::{Error, Result};
use parking_lot::Mutex;

/// The turns of one file's syncs, and the first failure.
#[derive(Debug, Default)]
pub(crate) struct Syncs(Mutex<Option<Error>>);

impl Syncs {
    /// Runs a sync or a durable write, unless one has failed.
    pub fn run(&self, sync: impl FnOnce() -> Result<()>) -> Result<()> {
        let mut failure = self.0.lock();
        if failure.is_none() {
            *failure = sync().err();
        }
        failure.clone().map_or(Ok(()), Err)
    }

    pub fn failure(&self) -> Option<Error> {
        self.0.lock().clone()
    }
}
