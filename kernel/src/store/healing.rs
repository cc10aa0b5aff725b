//! Counting the damage that has been found, and what has been done about it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use crate::base::wire::wire_as;
use crate::base::worker::Wakeup;
use crate::store::Store;

/// What the [scrub](crate::Options::scrub_interval) has found since the open, and what has been
/// repaired with no backup. Each finding and each repair is logged too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Healing {
    /// Scrubs finished.
    pub scrubs: u64,
    /// The bytes that scrubs have read.
    pub scrubbed_bytes: u64,
    /// Pages that were damaged or stale on disk, and have been replaced.
    pub pages_repaired: u64,
    /// Stretches of damaged journal that were taken from another member of a cluster.
    pub journal_repairs: u64,
    /// Copies that have taken the place of a member's damaged files, since the member started.
    pub copies_taken: u64,
    /// The damaged pages and stretches of journal that the latest scrub could not repair.
    pub faults: u64,
    /// The pages that the latest scrub found to differ from another member's, though both are sound.
    pub differing_pages: u64,
}

// An owner of an earlier version has none to send.
wire_as! {
    Healing as Option<Vec<u64>>:
        |it| Some(vec![
            it.scrubs, it.scrubbed_bytes, it.pages_repaired, it.journal_repairs, it.copies_taken,
            it.faults, it.differing_pages,
        ]),
        |counts| {
            let mut counts = counts.into_iter().flatten();
            let mut next = || counts.next().unwrap_or(0);
            Some(Healing {
                scrubs: next(),
                scrubbed_bytes: next(),
                pages_repaired: next(),
                journal_repairs: next(),
                copies_taken: next(),
                faults: next(),
                differing_pages: next(),
            })
        };
}

impl Healing {
    pub(crate) fn of(store: &Store) -> Self {
        let mender = store.member.as_ref().map(|member| &member.mender);
        let counts = &store.scrub.counts;
        Self {
            scrubs: counts.scrubs.load(SeqCst),
            scrubbed_bytes: counts.bytes.load(SeqCst),
            pages_repaired: store.cache.stats().repairs,
            journal_repairs: mender.map_or(0, |mender| mender.journal_repairs.load(SeqCst)),
            copies_taken: mender.and_then(|it| it.peers().ok()).map_or(0, |it| it.copies_taken()),
            faults: counts.faults.load(SeqCst),
            differing_pages: counts.differing_pages.load(SeqCst),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct ScrubCounts {
    pub scrubs: AtomicU64,
    pub bytes: AtomicU64,
    pub faults: AtomicU64,
    pub differing_pages: AtomicU64,
}

/// Tells the scrub that damage has been met. It seldom comes alone.
#[derive(Debug, Default)]
pub(crate) struct Alarm {
    is_raised: AtomicBool,
    pub wakeup: Wakeup,
}

impl Alarm {
    pub fn raise(&self) {
        self.is_raised.store(true, SeqCst);
        self.wakeup.notify();
    }

    /// Whether it has been raised since this was last asked.
    pub fn take(&self) -> bool {
        self.is_raised.swap(false, SeqCst)
    }
}
