//! Which epoch wrote each stretch of the stream.
//!
//! A lone journal learns that from its segments. The members of a cluster must agree on it, and
//! each opens its own files when it likes. So their segments' epochs only guard frames, and
//! history's are told by the caller, who keeps them in the stream (N11).

use super::Journal;
use crate::Lsn;
use crate::segment::Epoch;

/// Where an epoch of history begins.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EpochStart {
    pub id: u64,
    pub first_lsn: Lsn,
    /// The epoch that wrote the byte before `first_lsn`, or zero if that is not known.
    pub follows: u64,
}

/// History's epochs among those of the segments.
pub(super) fn of_segments(epochs: Vec<Epoch>) -> Vec<EpochStart> {
    let start = |Epoch { id, first_lsn, follows, .. }| EpochStart { id, first_lsn, follows };
    epochs.into_iter().filter(|epoch| !epoch.is_replicated).map(start).collect()
}

#[doc(hidden)]
impl Journal {
    /// The id of the epoch that wrote the byte before `lsn`, which is from [`Journal::start`] on.
    ///
    /// Each open, or in a cluster each leader, starts an epoch with a random id. So two copies of a
    /// journal have the same history up to an LSN exactly if they agree on this.
    pub fn epoch_before(&self, lsn: Lsn) -> u64 {
        let epochs = self.epochs.lock();
        match epochs.iter().rfind(|epoch| epoch.first_lsn < lsn) {
            Some(epoch) => epoch.id,
            None => epochs.first().map_or(0, |oldest| oldest.follows),
        }
    }

    /// The epochs that it knows of, oldest first.
    pub fn epochs(&self) -> Vec<EpochStart> {
        self.epochs.lock().clone()
    }

    /// Tells of an epoch that the stream names.
    pub fn note_epoch(&self, epoch: EpochStart) {
        let mut epochs = self.epochs.lock();
        if epochs.iter().all(|known| known.id != epoch.id) {
            let place = epochs.partition_point(|known| known.first_lsn <= epoch.first_lsn);
            epochs.insert(place, epoch);
        }
    }
}
