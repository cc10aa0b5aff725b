//! Transactions' numbers are reserved in the journal a block at a time, so that not even a crash
//! lets one be used twice.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use koda_wal::Journal;
use parking_lot::Mutex;

use crate::base::ids::TxnId;
use crate::base::{Error, Result};
use crate::format::record::RecordHeader;

/// Blocks grow with use, so that a short open wastes few numbers and a long one few writes.
const BLOCK: std::ops::RangeInclusive<u64> = 1000..=1_000_000;

#[derive(Debug)]
pub(crate) struct TxnIdAllocator {
    /// Numbers below this are durably reserved.
    limit: AtomicU64,
    /// The first number of this open. It is locked during a reservation.
    reserving: Mutex<u64>,
}

impl TxnIdAllocator {
    pub fn starting_at(first: TxnId) -> Self {
        Self { limit: AtomicU64::new(first.0), reserving: Mutex::new(first.0) }
    }

    /// Starts afresh, on a follower that is promoted.
    pub fn restart_at(&self, first: TxnId) {
        *self.reserving.lock() = first.0;
        self.limit.store(first.0, Release);
    }

    /// Makes sure that `txn` is reserved, before it is used.
    #[inline]
    pub fn cover(&self, journal: &Journal, txn: TxnId) -> Result<()> {
        if txn.0 < self.limit.load(Acquire) {
            return Ok(());
        }
        self.reserve(journal, txn.0).map_err(Error::outside_commit)
    }

    /// A number above all that are reserved in the journal so far. A checkpoint records it, so
    /// that the reservations before it can be released.
    pub fn limit(&self) -> TxnId {
        let _no_reservation_is_half_made = self.reserving.lock();
        TxnId(self.limit.load(Acquire))
    }

    #[cold]
    fn reserve(&self, journal: &Journal, number: u64) -> Result<()> {
        let first = self.reserving.lock();
        if number >= self.limit.load(Acquire) {
            let limit = number + (number - *first).clamp(*BLOCK.start(), *BLOCK.end());
            journal.flush(
                journal.append(&RecordHeader::Reserve { next_txn: TxnId(limit) }.record())?.end,
            )?;
            self.limit.store(limit, Release);
        }
        Ok(())
    }
}
