//! The Raft log, which is a second journal of koda-wal's.
//!
//! A journal cannot be changed, so votes, truncations and purges are records too. Each change is
//! made in memory at once, and queued. One lane writes the queue in order, all that has gathered
//! with one write.

mod entries;
mod storage;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Replica, Result};
use koda_wal::{Journal, Lsn, Record as Stored};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::summary::Summary;
use super::types::{LogId, PlainEntry, PlainLogId, PlainVote};
use crate::base::encoding::{decode, encode};
use crate::base::host::{Host, Lane, Settings, stopped};
use crate::base::identity::{Home, REJOIN};
pub(crate) use entries::Totals;
use entries::{Entries, Serial};

/// How often a write that has met a full disk is tried again.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Serialize, Deserialize)]
enum Record {
    Entry(PlainEntry),
    /// The entries from this index on are void.
    Truncate(u64),
    Standing(Box<Standing>),
}

/// All that the log holds beside its entries. It is written whole at each change, so that no older
/// record need be kept for its sake.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Standing {
    vote: Option<PlainVote>,
    snapshot: Option<Summary>,
    purged: Option<PlainLogId>,
}

/// A step for the lane.
enum Write {
    Record(Record, Option<(u64, Serial)>),
    /// Called once all before it is durable, or never will be.
    Then(Box<dyn FnOnce(io::Result<()>) + Send>),
}

#[derive(Default)]
struct State {
    entries: Entries,
    standing: Standing,
    queue: Vec<Write>,
    /// The journal that the entries carry which are queued, or are being written.
    unwritten_bytes: u64,
    is_scheduled: bool,
    is_waiting_for_room: bool,
    is_closed: bool,
}

struct Shared {
    journal: Journal,
    host: Arc<dyn Host>,
    state: Mutex<State>,
}

/// Clones share it.
#[derive(Clone)]
pub struct Log(Arc<Shared>);

impl Log {
    /// Opens the log of the member at `path`, and makes it if it is missing.
    pub fn open_at(
        host: Arc<dyn Host>,
        options: &koda_kernel::Options,
        path: &std::path::Path,
    ) -> Result<Self> {
        Self::open(host, &Home::new(options, path)?)
    }

    pub(crate) fn open(host: Arc<dyn Host>, home: &Home) -> Result<Self> {
        let settings = host.settings();
        let options = koda_wal::Options::new()
            .disk(home.disk.clone())
            .threads(Replica::has_threads(&home.options))
            // Half of a segment must hold the longest entry.
            .segment_bytes((settings.snapshot_bytes / 2).max(2 << 20))
            .spare_bytes(4 * settings.snapshot_bytes);
        let mut state = State::default();
        let mut malformed = None;
        let journal = options.open_and_replay(home.log_dir(), |stored| {
            malformed = malformed.or(state.replay(stored).is_none().then_some(stored.span.start));
            state.entries.evict(settings.cache_bytes);
        });
        let dir = home.log_dir();
        let damaged = |flaw: String| Error::new(ErrorKind::Damaged, format!("{flaw}: {REJOIN}"));
        let journal = journal.map_err(|cause| match Error::from(cause) {
            error if error.kind() == ErrorKind::Damaged => damaged(error.to_string()),
            error => error,
        })?;
        if let Some(lsn) = malformed {
            return Err(damaged(format!("{} has a malformed record at LSN {lsn}", dir.display())));
        }
        let purged = state.standing.purged.map(|purged| purged.index);
        purged.inspect(|&index| state.entries.purge(index));
        if state.entries.first().zip(purged).is_some_and(|(first, gone)| first.index != gone + 1) {
            return Err(damaged(format!("{} has lost its oldest entries", dir.display())));
        }
        Ok(Self(Arc::new(Shared { journal, host, state: Mutex::new(state) })))
    }

    /// Makes a log that starts after `summary`, and closes it.
    pub(crate) fn create(host: Arc<dyn Host>, home: &Home, summary: Summary) -> Result<()> {
        let log = Self::open(host, home)?;
        let last = summary.applied.expect("a cluster has had its first entry");
        let vote = PlainVote { term: last.term, candidate: last.leader, is_elected: true };
        let standing = Standing { vote: Some(vote), snapshot: Some(summary), purged: Some(last) };
        log.0.journal.commit(&encode(&Record::Standing(standing.into())))?;
        log.close()
    }

    /// How far it is durable. That never goes back, unless the member has forgotten (N17).
    pub(crate) fn durable(&self) -> u64 {
        self.0.journal.durable().get()
    }

    pub(crate) fn unwritten_bytes(&self) -> u64 {
        self.0.state.lock().unwritten_bytes
    }

    pub(crate) fn is_waiting_for_room(&self) -> bool {
        self.0.state.lock().is_waiting_for_room
    }

    pub(crate) fn snapshot(&self) -> Option<Summary> {
        self.0.state.lock().standing.snapshot.clone()
    }

    /// The latest vote that it has cast, or accepted a leader by.
    pub(crate) fn vote(&self) -> Option<PlainVote> {
        self.0.state.lock().standing.vote
    }

    /// The sizes of the entries after `log_id`, or of all.
    pub(crate) fn totals_after(&self, log_id: Option<LogId>) -> Totals {
        self.0.state.lock().entries.totals_from(log_id.map_or(0, |log_id| log_id.index + 1))
    }

    /// Whether the entry after `log_id` is due to be purged, however much a member needs it.
    pub(crate) fn is_past_keeping(&self, log_id: Option<LogId>) -> bool {
        let Settings { max_lag_bytes, snapshot_bytes, .. } = self.0.host.settings();
        let bytes_after = |log_id| self.totals_after(log_id).disk_bytes;
        let unpurgeable =
            || bytes_after(self.snapshot().and_then(|last| last.applied).map(Into::into));
        let excess = bytes_after(log_id).saturating_sub(snapshot_bytes);
        excess > max_lag_bytes && excess > unpurgeable()
    }

    /// The last index that must go, if no more than `disk_bytes` are to stay.
    pub(crate) fn excess(&self, disk_bytes: u64) -> Option<u64> {
        self.0.state.lock().entries.excess(disk_bytes)
    }

    /// One that was begun before another was installed may come after it, and is then left out.
    pub(crate) async fn record_snapshot(&self, summary: Summary) -> io::Result<()> {
        let last = |summary: &Summary| summary.applied.map(LogId::from);
        self.change_standing(|state| {
            let snapshot = &mut state.standing.snapshot;
            if snapshot.as_ref().and_then(last) <= last(&summary) {
                *snapshot = Some(summary);
            }
        })
        .await
    }

    /// Ends once the change is durable.
    async fn change_standing(&self, change: impl FnOnce(&mut State)) -> io::Result<()> {
        let (sender, receiver) = oneshot::channel();
        self.change(|state| {
            change(state);
            state.queue.push(Write::Record(Record::Standing(state.standing.clone().into()), None));
            state.queue.push(Write::Then(Box::new(|outcome| drop(sender.send(outcome)))));
        });
        receiver.await.unwrap_or_else(|_| Err(io::Error::other(stopped())))
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.0.state.lock();
        change(&mut state);
        if !std::mem::replace(&mut state.is_scheduled, true) {
            drop(state);
            let log = self.clone();
            self.0.host.run(Lane::Log, Box::new(move || log.write_queue()));
        }
    }

    /// The lane's job.
    fn write_queue(&self) {
        loop {
            let mut state = self.0.state.lock();
            let writes = std::mem::take(&mut state.queue);
            let bytes = state.unwritten_bytes;
            state.is_scheduled = !writes.is_empty();
            if !state.is_scheduled {
                return;
            }
            drop(state);
            let written = self.write(&writes);
            self.0.state.lock().unwritten_bytes -= bytes;
            for write in writes {
                if let Write::Then(then) = write {
                    then(written.clone().map(drop).map_err(io::Error::other));
                }
            }
            if let Ok(Some(lsn)) = written
                && let Err(error) = self.0.journal.release(lsn)
            {
                tracing::warn!(%error, "cannot release the Raft log");
            }
        }
    }

    /// Makes `writes` durable. Returns how far that lets the journal be released, if at all.
    fn write(&self, writes: &[Write]) -> Result<Option<Lsn>> {
        let Shared { journal, host, state } = &*self.0;
        let mut places = Vec::new();
        let mut last_standing = None;
        for write in writes {
            let Write::Record(record, slot) = write else { continue };
            let lsn = self.append(&encode(record))?;
            places.extend(slot.map(|slot| (slot, lsn)));
            if let Record::Standing(standing) = record {
                last_standing = Some((lsn, standing.purged));
            }
        }
        journal.flush(journal.end())?;
        let mut state = state.lock();
        state.is_waiting_for_room = false;
        for ((index, serial), lsn) in places {
            state.entries.note_written(index, serial, lsn);
        }
        state.entries.evict(host.settings().cache_bytes);
        // What is in memory may be ahead of what is durable, and must not decide what goes.
        let is_settled = state.queue.iter().all(|write| {
            !matches!(write, Write::Record(Record::Truncate(_) | Record::Standing(_), _))
        });
        let standing = last_standing.filter(|(_, purged)| purged.is_some() && is_settled);
        Ok(standing.map(|(lsn, _)| state.entries.first_lsn().map_or(lsn, |first| first.min(lsn))))
    }

    /// On a full disk the member takes no entries, and goes on once there is room (N13).
    fn append(&self, record: &[u8]) -> Result<Lsn> {
        loop {
            match self.0.journal.append_with_room(record) {
                Err(error) if error.is_shortage() && !self.0.state.lock().is_closed => {
                    if !std::mem::replace(&mut self.0.state.lock().is_waiting_for_room, true) {
                        tracing::warn!(%error, "the Raft log has to wait for room");
                    }
                    if !self.0.host.stand_in_for_sleep() {
                        std::thread::sleep(RETRY_INTERVAL);
                    }
                }
                appended => return Ok(appended?.start),
            }
        }
    }

    /// Whatever is still queued fails.
    pub(crate) fn close(&self) -> Result<()> {
        self.abandon();
        Ok(self.0.journal.close()?)
    }

    /// Ends any wait for room. It never waits itself.
    pub(crate) fn abandon(&self) {
        self.0.state.lock().is_closed = true;
    }
}

impl State {
    /// Takes in a record at an open. There is nothing if it is malformed.
    fn replay(&mut self, stored: Stored<'_>) -> Option<()> {
        match decode(stored.bytes)? {
            Record::Entry(entry) => {
                let entry = entry.checked()?;
                let index = entry.log_id.index;
                let serial = self.entries.push(entry);
                self.entries.note_written(index, serial, stored.span.start);
            }
            Record::Truncate(index) => self.entries.truncate(index),
            Record::Standing(standing) => self.standing = *standing,
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::types::{Group, Key, Peer, Position};
    use crate::raft::types::Command;

    #[test]
    fn records_have_these_bytes() {
        let id = PlainLogId { term: 2, leader: 3.into(), index: 4 };
        let start = Position { lsn: 5, epoch: 6 };
        let command = |command| Record::Entry(PlainEntry::Command(id, command));
        let peer = Peer { address: "h".into(), key: Key([9; 32]) };
        let summary = Summary::founding(1.into(), peer, start);
        let membership = [&[1, 1, 1, 1, 1, 1, b'h'][..], &[9; 32]].concat();
        let vote = Some(PlainVote { term: 7, candidate: 8.into(), is_elected: true });
        let cases: [(Record, &[&[u8]]); 8] = [
            (Record::Entry(PlainEntry::Blank(id)), &[&[0, 0, 2, 3, 4]]),
            (
                command(Command::Group(Group { start, epoch: 7, stream: "r".into() })),
                &[&[0, 1, 2, 3, 4, 0, 5, 6, 7, 1, b'r']],
            ),
            (
                command(Command::Invite {
                    digest: [9; 32],
                    address: "h".into(),
                    now: 8,
                    is_observer: true,
                }),
                &[&[0, 1, 2, 3, 4, 1], &[9; 32], &[1, b'h', 8, 1]],
            ),
            (
                command(Command::SetObserver { id: 5.into(), is_observer: true }),
                &[&[0, 1, 2, 3, 4, 3, 5, 1]],
            ),
            (
                command(Command::Redeem { digest: [9; 32], now: 8 }),
                &[&[0, 1, 2, 3, 4, 2], &[9; 32], &[8]],
            ),
            (
                Record::Entry(PlainEntry::Membership(id, summary.membership.clone())),
                &[&[0, 2, 2, 3, 4], &membership],
            ),
            (Record::Truncate(300), &[&[1, 0xac, 2]]),
            (
                Record::Standing(
                    Standing { vote, snapshot: Some(summary), purged: Some(id) }.into(),
                ),
                &[
                    &[2, 1, 7, 8, 1, 1, 1, 1, 1, 0, 5, 6],
                    &membership,
                    &[1, 1, 1, 0, 1, 0, 0, 0, 1, 2, 3, 4],
                ],
            ),
        ];
        for (record, bytes) in cases {
            assert_eq!(encode(&record), bytes.concat(), "{record:?}");
        }
    }
}
