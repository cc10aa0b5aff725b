//! One kernel's time as the leader: what it asks of the cluster, on its way to the async thread.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use koda_wal::{Lsn, Quorum};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::base::host::Host;
use crate::base::types::{Group, MemberId, Position};

/// A group is cut between records at this length, to fit in a record of the Raft log (N20).
const MAX_GROUP_BYTES: u64 = 512 << 10;
/// A follower that has been silent this long holds no purge back (N21).
const FLOOR_LAPSE: Duration = Duration::from_secs(5);

pub(crate) struct Tenure {
    host: Arc<dyn Host>,
    /// Where the journal ended when it began.
    start: Position,
    pub epoch: u64,
    groups: Mutex<VecDeque<Group>>,
    has_groups: Notify,
    /// The kernel waits for a round (N6).
    pub wants_round: Notify,
    began: Duration,
    /// When each follower last told its floor, and what that was.
    floors: Mutex<BTreeMap<MemberId, (Duration, Option<u64>)>>,
}

impl Tenure {
    pub fn new(host: Arc<dyn Host>, start: Position, epoch: u64) -> Self {
        let (groups, has_groups, wants_round, floors) = Default::default();
        let began = host.uptime();
        Self { host, start, epoch, groups, has_groups, wants_round, began, floors }
    }

    pub fn note_floor(&self, follower: MemberId, floor: Option<u64>) {
        self.floors.lock().insert(follower, (self.host.uptime(), floor));
    }

    /// The lowest floor that has not lapsed. A follower that has yet to tell may have any.
    pub fn floor(&self, followers: impl Iterator<Item = MemberId>) -> u64 {
        let (floors, now) = (self.floors.lock(), self.host.uptime());
        let told = followers.map(|id| floors.get(&id).copied().unwrap_or((self.began, Some(0))));
        let standing = told.filter(|&(at, _)| now - at < FLOOR_LAPSE);
        standing.filter_map(|(_, floor)| floor).min().unwrap_or(u64::MAX)
    }

    /// The next group to propose. It loses none if it is cancelled.
    pub async fn next_group(&self) -> Group {
        loop {
            let first = self.groups.lock().pop_front();
            match first {
                Some(group) => return group,
                None => self.has_groups.notified().await,
            }
        }
    }

    fn queue(&self, lsn: u64, stream: &[u8]) {
        let epoch = self.epoch;
        let start = if lsn == self.start.lsn { self.start } else { Position { lsn, epoch } };
        self.groups.lock().push_back(Group {
            start,
            epoch,
            stream: Bytes::copy_from_slice(stream),
        });
    }
}

/// The parts of `stream` that each make an entry.
fn cut(mut stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let mut len = stream.len() as u64;
        if len > MAX_GROUP_BYTES {
            let ends = koda_wal::records(Lsn::ZERO, stream).map(|record| record.span.end.get());
            let last = ends.take_while(|&end| end <= MAX_GROUP_BYTES).last();
            len = last.expect("N20: no record of the kernel's is nearly that long");
        }
        stream.split_off(..len as usize).filter(|part| !part.is_empty())
    })
}

impl Quorum for Tenure {
    fn propose(&self, start: Lsn, stream: &[u8]) {
        let mut lsn = start.get();
        for part in cut(stream) {
            self.queue(lsn, part);
            lsn += part.len() as u64;
        }
        self.has_groups.notify_one();
    }

    fn confirm(&self) {
        self.wants_round.notify_one();
    }

    fn stand_in_for_sleep(&self) -> bool {
        self.host.stand_in_for_sleep()
    }
}

impl fmt::Debug for Tenure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tenure").field("epoch", &self.epoch).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn n20_a_long_group_is_cut_between_records() {
        // Each record has a length of three bytes before it.
        let mut stream = Vec::new();
        (0..11).for_each(|_| koda_disk::codec::put_bytes(&mut stream, &[7; 99_997]));
        assert_eq!(Vec::from_iter(cut(&stream).map(<[_]>::len)), [500_000, 500_000, 100_000]);
    }
}
