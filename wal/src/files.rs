//! What group commit, readers and the maintenance thread share of a journal's files.

use std::fmt::{Debug, Display};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use crate::Lsn;
use crate::index::Index;
use crate::segment_pool::SegmentPool;
use crate::sync::{Gate, Mutex};
use crate::tail::Tail;

/// Another machine's copy of the stream, for when this one's files are damaged.
#[doc(hidden)]
pub trait Donor: Debug + Send + Sync {
    /// Some whole records that take in the one at `wanted`. They begin at `start` if a machine still
    /// has that. Reading them here has failed with `cause`.
    fn records(&self, start: Lsn, wanted: Lsn, cause: &dyn Display) -> Donation;
}

/// What a [`Donor`] gives.
#[doc(hidden)]
#[derive(Debug)]
pub enum Donation {
    /// With where they begin.
    Records(Lsn, Vec<u8>),
    /// No other machine has them.
    None,
    /// Some machine that might have them has not answered. This says so.
    Unavailable(String),
}

#[derive(Debug)]
pub(crate) struct Files {
    /// Taken before group commit lets go of its state, so that groups are placed in order.
    pub tail: Mutex<Tail>,
    pub index: Mutex<Index>,
    pub pool: SegmentPool,
    pub maintenance: MaintenanceRequests,
    pub donor: OnceLock<Arc<dyn Donor>>,
}

impl Files {
    pub fn new(tail: Tail, index: Index, pool: SegmentPool) -> Self {
        let (maintenance, donor) = Default::default();
        Self { tail: Mutex::new(tail), index: Mutex::new(index), pool, maintenance, donor }
    }
}

/// Requests to the maintenance thread.
#[derive(Debug, Default)]
pub(crate) struct MaintenanceRequests {
    pub gate: Gate,
    pub segment_wanted: AtomicBool,
    /// The maintenance thread sleeps with no alarm, so the next write must wake it.
    pub idle: AtomicBool,
    pub stop: AtomicBool,
}

impl MaintenanceRequests {
    pub fn ask_for_segment(&self) {
        self.segment_wanted.store(true, SeqCst);
        self.gate.wake_one();
    }

    /// Each write needs a witness in time (J5), so an idle maintenance thread must set its alarm.
    pub fn note_write(&self) {
        if self.idle.swap(false, SeqCst) {
            self.gate.wake_one();
        }
    }
}
