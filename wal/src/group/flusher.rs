//! Pipelined commits, which no thread need wait for.
//!
//! The flusher leads a group that has such commits and no waiting thread. It alone submits to
//! io_uring, since it outlives its requests, and so it can have more than one write in flight.

use std::task::{Poll, Waker};

use koda_disk::WriteQueue;

use super::lead::Lead;
use super::state::Flusher;
use super::{Goal, GroupCommit};
use crate::policy::{Decision, Leader};
use crate::{Lsn, Result};

impl GroupCommit {
    /// Has the flusher make the journal durable up to `lsn`, unless a waiting thread does so first.
    #[inline]
    pub fn hand_to_flusher(&self, lsn: Lsn) {
        let mut state = self.state.lock();
        if lsn <= state.open.start {
            return;
        }
        state.open.pipelined = true;
        // This arrival may have filled the group, or brought its deadline forward.
        if state.open.waiters.threads > 0 || state.flusher != Flusher::Soon {
            self.wake_next_leader(state, self.opened.elapsed());
        }
    }

    /// Like waiting for `lsn`, but for a task. With no `waker`, the one given before still holds.
    pub fn poll(&self, lsn: Lsn, waker: Option<&Waker>) -> Poll<Result<()>> {
        if self.durable() >= lsn {
            return Poll::Ready(Ok(()));
        }
        let goal = Goal::Committed(lsn);
        let waker = waker.cloned();
        let mut state = self.state.lock();
        if let Some(outcome) = state.outcome(goal) {
            return Poll::Ready(outcome);
        }
        match state.flight_for(goal) {
            Some(place) => state.flights[place].waiters.tasks.extend(waker),
            None => state.open.waiters.tasks.extend(waker),
        }
        Poll::Pending
    }

    /// The flusher's thread. It returns once the journal is closing and its writes have ended.
    pub fn run_flusher(&self) {
        let mut leads = Vec::<Lead<'_>>::new();
        let mut queue = WriteQueue::default();
        let mut has_worked = false;
        loop {
            let now = self.opened.elapsed();
            let mut state = self.state.lock();
            state.flusher = Flusher::Soon;
            let decision = state.is_unattended().then(|| state.decide(now, Leader::Flusher));
            let due = match decision {
                Some(Decision::Write) => {
                    if let Some((lead, write)) = self.take_lead(state, now) {
                        has_worked = true;
                        leads.push(lead);
                        queue.start(write);
                    }
                    continue;
                }
                Some(Decision::WaitUntil(due)) => Some(due),
                Some(Decision::WaitForDevice) => None,
                // Nothing can wake the flusher while it waits on io_uring, so it sets a time to
                // look for arrivals.
                None => state.pacer.next_overlap(state.flights.len()).filter(|&due| due > now),
            };
            let limit = due.map(|due| due - now);
            if queue.is_empty() {
                if state.closing {
                    return;
                }
                state.flusher = due.map_or(Flusher::Never, Flusher::At);
                state.stats.sleeps += u64::from(has_worked || due.is_some());
                let turn = self.flusher_gate.turn();
                drop(state);
                self.flusher_gate.sleep(turn, limit);
                continue;
            }
            drop(state);
            if let Some((write, outcome)) = queue.finish(limit)
                && let Some(place) = leads.iter().position(|lead| lead.number == write.tag)
            {
                leads.remove(place).land(write, outcome);
            }
        }
    }
}
