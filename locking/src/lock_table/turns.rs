//! Readers of a key that is being read and then written take turns (K7).
//!
//! ```text
//! without turns                            with turns
//! T1 reads k                               T1 reads k
//! T2 reads k                               T2 wants to read k, and defers
//! T1 wants to write k, and waits for T2    T1 writes k, and commits
//! T2 wants to write k: a deadlock          T2 reads k, and writes it
//! ```
//!
//! With many clients, all but one lose in each round. So such a deadlock starts turns on its key.
//! A request for that key then *defers*: it waits as an exclusive one would, though the lock that
//! it gets is the one that it asked for.
//!
//! It is only a guess that the holder will write, so deferring never fails a request. It stops when
//! the request runs out of time, when it would close a cycle, and when the key has gone unwritten
//! for [`PATIENCE`]. The turns are forgotten once few of the readers write.

use std::time::{Duration, Instant};

use crate::sync;

/// It outlasts a holder's loss of its processor, or its round trip to a client.
const PATIENCE: Duration = Duration::from_millis(20);
/// Each read costs one credit, so turns last while one reader in this many goes on to write.
const UPGRADE_CREDIT: u32 = 5;
const DEADLOCK_CREDIT: u32 = 32;
const MAX_CREDIT: u32 = 256;

/// The evidence that a key's readers will write it.
#[derive(Debug)]
pub(super) struct Turns {
    credit: u32,
    written: Instant,
}

impl Turns {
    pub fn after_deadlock(earlier: Option<&Self>) -> Self {
        let credit = earlier.map_or(0, |turns| turns.credit).max(DEADLOCK_CREDIT);
        Self { credit, written: sync::now() }
    }

    /// Returns whether the turns are still worth taking.
    pub fn note_read(&mut self) -> bool {
        self.credit -= 1;
        self.credit > 0
    }

    pub fn note_upgrade(&mut self) {
        self.credit = (self.credit + UPGRADE_CREDIT).min(MAX_CREDIT);
        self.note_write();
    }

    pub fn note_write(&mut self) {
        self.written = sync::now();
    }

    /// When requests stop deferring, unless there is another write. It is `None` if they have.
    pub fn expiry(&self, is_being_written: bool) -> Option<Instant> {
        let now = sync::now();
        let written = if is_being_written { now } else { self.written };
        Some(written + PATIENCE).filter(|&expiry| expiry > now)
    }
}
