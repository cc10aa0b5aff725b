//! The log as openraft calls it.

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};

use koda_kernel::{Error, ErrorKind, Result};
use openraft::storage::{IOFlushed, LogState, RaftLogReader, RaftLogStorage};

use super::entries::Found;
use super::{Log, Record, Write};
use crate::base::encoding::decode;
use crate::base::host::Lane;
use crate::raft::types::{Entry, LogId, Types, Vote, stream_bytes};

/// The journal in one message, less its last entry's. With that, it is well within the limit (N20).
const BATCH_BYTES: u64 = 1 << 20;

impl Log {
    async fn read(&self, indexes: Range<u64>, enough_bytes: u64) -> io::Result<Vec<Entry>> {
        loop {
            let found = self.0.state.lock().entries.find(indexes.clone(), enough_bytes);
            let Some(&Found::Written(first, _)) = found.first() else {
                return self.fetch(found).map_err(io::Error::other);
            };
            let log = self.clone();
            match self.0.host.on(Lane::Read, move || log.fetch(found)).await {
                // It has been purged meanwhile, which is no fault.
                Err(_) if self.0.state.lock().entries.first().is_none_or(|now| now > first) => {}
                entries => return entries.map_err(io::Error::other),
            }
        }
    }

    /// Gives `visit` each entry, in order.
    pub(crate) fn each_entry(&self, mut visit: impl FnMut(Entry) -> Result<()>) -> Result<()> {
        let mut next = 0;
        loop {
            let found = self.0.state.lock().entries.find(next..u64::MAX, BATCH_BYTES);
            let entries = self.fetch(found)?;
            let Some(last) = entries.last() else { return Ok(()) };
            next = last.log_id.index + 1;
            entries.into_iter().try_for_each(&mut visit)?;
        }
    }

    /// It blocks, unless all are cached.
    fn fetch(&self, found: Vec<Found>) -> Result<Vec<Entry>> {
        let mut reader = None;
        let fetch = |found| match found {
            Found::Cached(entry) => Ok(entry),
            Found::Written(log_id, lsn) => {
                let stored = reader.get_or_insert_with(|| self.0.journal.reader()).read(lsn)?;
                let entry = match stored.and_then(|stored| decode(stored.bytes)) {
                    Some(Record::Entry(entry)) => entry.checked(),
                    _ => None,
                };
                let lost = || format!("the Raft log does not have entry {log_id} at LSN {lsn}");
                let entry = entry.filter(|entry| entry.log_id == log_id);
                entry.ok_or_else(|| Error::new(ErrorKind::Damaged, lost()))
            }
        };
        found.into_iter().map(fetch).collect()
    }
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let start = match range.start_bound() {
            Bound::Included(&index) => index,
            Bound::Excluded(&index) => index.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&index) => index.saturating_add(1),
            Bound::Excluded(&index) => index,
            Bound::Unbounded => u64::MAX,
        };
        self.read(start..end, u64::MAX).await
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        self.read(start..end, BATCH_BYTES).await
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.0.state.lock().standing.vote.map(Into::into))
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let state = self.0.state.lock();
        let last_purged_log_id = state.standing.purged.map(Into::into);
        Ok(LogState {
            last_purged_log_id,
            last_log_id: state.entries.last().or(last_purged_log_id),
        })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        self.change_standing(|state| state.standing.vote = Some((*vote).into())).await
    }

    async fn append<I>(&mut self, entries: I, flushed: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry, IntoIter: Send> + Send,
    {
        self.change(|state| {
            for entry in entries {
                state.unwritten_bytes += stream_bytes(&entry);
                let slot = (entry.log_id.index, state.entries.push(entry.clone()));
                state.queue.push(Write::Record(Record::Entry(entry.into()), Some(slot)));
            }
            state.queue.push(Write::Then(Box::new(|outcome| flushed.io_completed(outcome))));
        });
        Ok(())
    }

    /// Whatever depends on it is written after it, so it need not be waited for.
    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let index = last.map_or(0, |last| last.index + 1);
        self.change(|state| {
            state.entries.truncate(index);
            state.queue.push(Write::Record(Record::Truncate(index), None));
        });
        Ok(())
    }

    /// The same goes for this, and the node would stand still during the wait.
    async fn purge(&mut self, last: LogId) -> io::Result<()> {
        self.change(|state| {
            state.entries.purge(last.index);
            state.standing.purged = Some(last.into());
            state.queue.push(Write::Record(Record::Standing(state.standing.clone().into()), None));
        });
        Ok(())
    }
}
