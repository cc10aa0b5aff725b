//! Numbers transactions. They are reserved in the journal a block at a time, so that not even a
//! crash lets one be used twice.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use koda_wal::Journal;
use parking_lot::Mutex;

use crate::ids::TxnId;
use crate::record::Head;
use crate::{Error, Result};

/// Blocks grow with use, so that a short open wastes few numbers and a long one few writes.
const BLOCK: std::ops::RangeInclusive<u64> = 1000..=1_000_000;

#[derive(Debug)]
pub(crate) struct Numbers {
    first: u64,
    next: AtomicU64,
    /// Numbers below this are durably reserved.
    limit: AtomicU64,
    reserving: Mutex<()>,
}

impl Numbers {
    pub fn starting_at(first: TxnId) -> Self {
        let (next, limit) = (AtomicU64::new(first.0), AtomicU64::new(first.0));
        Self { first: first.0, next, limit, reserving: Mutex::new(()) }
    }

    #[inline]
    pub fn take(&self, journal: &Journal) -> Result<TxnId> {
        let number = self.next.fetch_add(1, Relaxed);
        if number >= self.limit.load(Acquire) {
            self.reserve(journal, number).map_err(Error::outside_commit)?;
        }
        Ok(TxnId(number))
    }

    /// A number above all that are reserved in the journal so far. A checkpoint records it, so
    /// that the reservations before it can be released.
    pub fn limit(&self) -> TxnId {
        let _no_reservation_is_half_made = self.reserving.lock();
        TxnId(self.limit.load(Acquire))
    }

    #[cold]
    fn reserve(&self, journal: &Journal, number: u64) -> Result<()> {
        let _reserving = self.reserving.lock();
        if number >= self.limit.load(Acquire) {
            let limit = number + (number - self.first).clamp(*BLOCK.start(), *BLOCK.end());
            journal
                .flush(journal.append(&Head::Reserve { next_txn: TxnId(limit) }.record())?.end)?;
            self.limit.store(limit, Release);
        }
        Ok(())
    }
}
