//! Stops threads from passing one lock to and fro at every transaction.
//!
//! Two threads that run tiny transactions on one row, and never wait for the disk, would be slower
//! than one. Each handover moves the row's page and the journal's tail to the other core, and the
//! spinning keeps a core from the thread that writes the journal. So a thread that keeps meeting
//! the same lock steps aside for a moment, and the other runs many transactions undisturbed.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::{Resource, sync};

/// A thread that is back later than this has enough other work to gain from running alongside.
const GAP: Duration = Duration::from_micros(6);
const LENGTH: u32 = 3;
const NAP: Duration = Duration::from_micros(500);

/// A thread's latest run of conflicts on one resource, each close upon the last.
#[derive(Clone, Copy)]
pub(super) struct Streak {
    resource: Resource,
    length: u32,
}

thread_local! {
    /// With the time at which its last conflict ended.
    static LATEST: Cell<Option<(Streak, Instant)>> = const { Cell::new(None) };
}

impl Streak {
    /// Counts a conflict, and naps if it makes a streak. The caller must hold nothing that others
    /// could wait for.
    pub fn extend(resource: Resource, timeout: Duration) -> Self {
        let goes_on = |(streak, ended): &(Self, Instant)| {
            streak.resource == resource && sync::now() < *ended + GAP
        };
        let length = LATEST.take().filter(goes_on).map_or(0, |(streak, _)| streak.length) + 1;
        if length < LENGTH || timeout < 10 * NAP {
            return Self { resource, length: length.min(LENGTH) };
        }
        sync::nap(NAP);
        Self { resource, length: 0 }
    }

    /// The conflict is over.
    pub fn pause(self) {
        LATEST.set(Some((self, sync::now())));
    }
}
