//! Leading a group: taking it, placing it, and announcing how its write went.

use std::sync::atomic::Ordering::Release;
use std::task::Waker;
use std::time::Duration;

use koda_disk::{AlignedBuf, DurableWrite};

use super::state::{State, Waiters};
use super::{GATES, GroupCommit, Sink};
use crate::policy::{Decision, Leader};
use crate::sync::MutexGuard;
use crate::{Error, ErrorKind, Result};

/// A group that has been taken. Dropping this ends its flight, so that even a leader that
/// panics leaves nobody asleep.
pub(super) struct Lead<'a> {
    group: &'a GroupCommit,
    pub number: usize,
    bytes: u64,
    outcome: Option<Result<AlignedBuf>>,
}

impl Lead<'_> {
    /// Ends the flight with the outcome of its last write.
    pub fn land(mut self, write: DurableWrite, outcome: koda_disk::Result<()>) {
        self.outcome = Some(outcome.map(|()| write.buf).map_err(Error::disk));
    }
}

impl Drop for Lead<'_> {
    fn drop(&mut self) {
        let panicked = || Err(Error::new(ErrorKind::Io, "a thread panicked during a write"));
        match self.outcome.take().unwrap_or_else(panicked) {
            Ok(buf) => self.group.announce(self.number, buf, self.bytes),
            Err(cause) => {
                // Halt before marking the flight finished, or another leader could take it for a
                // success, and move the durable LSN past it (W3).
                self.group.halt(cause);
                let mut state = self.group.state.lock();
                let place = self.number - state.first_flight;
                state.flights[place].finished = true;
            }
        }
    }
}

impl GroupCommit {
    /// Takes the open group, and returns the write that will make it durable. It returns `None` if
    /// there is none to do: the group has been proposed, or placing it has failed, which halts the
    /// journal.
    pub(super) fn take_lead(
        &self,
        mut state: MutexGuard<'_, State>,
        now: Duration,
    ) -> Option<(Lead<'_>, DurableWrite)> {
        let Sink::Files(files) = &self.sink else {
            self.propose(state, now);
            return None;
        };
        let number = state.open_number();
        let (frame, header) = state.take_open_group(now);
        let mut tail = files.tail.lock();
        drop(state);

        let mut lead = Lead { group: self, number, bytes: 0, outcome: None };
        let placed = tail.place(frame, header, &files.pool, &files.index);
        let wants_next = tail.wants_next(&files.pool);
        drop(tail);
        if wants_next {
            files.maintenance.ask_for_segment();
        }
        // Only a group that crosses into another segment has more than one frame.
        let last = placed.and_then(|(earlier, last)| {
            for write in earlier.into_iter().map(|frame| frame.seal(number)) {
                write.perform().map_err(Error::disk)?;
                lead.bytes += write.buf.len() as u64;
            }
            Ok(last.seal(number))
        });
        match last {
            Ok(write) => {
                lead.bytes += write.buf.len() as u64;
                Some((lead, write))
            }
            Err(cause) => {
                lead.outcome = Some(Err(cause));
                None
            }
        }
    }

    /// Records that a group has been written, and wakes those whom that concerns.
    fn announce(&self, number: usize, buf: AlignedBuf, bytes: u64) {
        let now = self.opened.elapsed();
        let mut state = self.state.lock();
        let place = number - state.first_flight;
        assert!(!state.flights[place].finished, "W1: a write is announced twice");
        state.flights[place].finished = true;
        if state.failure.is_some() {
            return;
        }
        state.wrote(number, now, bytes);
        state.recycle(buf);
        self.release(state, now);
    }

    /// Makes durable the oldest flights that have finished, and wakes those who wait for them.
    pub(super) fn release(&self, mut state: MutexGuard<'_, State>, now: Duration) {
        let mut released: [Waiters; GATES] = Default::default();
        while let Some((number, waiters)) = state.retire_flight(now) {
            released[number % GATES] = waiters;
        }
        self.durable.store(state.achieved.durable.get(), Release);
        self.writes.store(state.stats.writes, Release);
        self.written_bytes.store(state.stats.written_bytes, Release);

        // The next leader goes first, to keep the device busy while this group wakes.
        self.wake_next_leader(state, now);
        for (gate, waiters) in self.gates.iter().zip(released) {
            if waiters.threads > 0 {
                gate.wake_all();
            }
            waiters.tasks.into_iter().for_each(Waker::wake);
        }
        if let Sink::Files(files) = &self.sink {
            files.maintenance.note_write();
        }
    }

    /// Makes sure that someone asks the policy about the open group in time (W4).
    pub(super) fn wake_next_leader(&self, mut state: MutexGuard<'_, State>, now: Duration) {
        if matches!(self.sink, Sink::Quorum(_))
            && state.is_awaited()
            && state.decide(now, Leader::Proposer) == Decision::Write
        {
            return self.propose(state, now);
        }
        let gate = match state.needs_a_sleeper(now) {
            true => Some(self.gate(state.open_number())),
            false => state.claim_flusher(|| now).then_some(&self.flusher_gate),
        };
        drop(state);
        if let Some(gate) = gate {
            gate.wake_one();
        }
    }
}
