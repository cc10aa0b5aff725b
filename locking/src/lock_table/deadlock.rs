//! Finds cycles of waits, and breaks them (K3).
//!
//! Only waiters are recorded. Whom they wait for is read from the lock table during the search,
//! so it is never stale. A waiter cannot leave while a search runs, so it cannot let go of a
//! lock either, and a cycle that is seen piece by piece is there all at once.
//!
//! Only a wait for a turn can end meanwhile (K7). A cycle with one of those needs no victim, since
//! that waiter can just stop deferring.

use std::cmp::Reverse;
use std::time::Duration;

use smallvec::SmallVec;

use super::LockTable;
use crate::sync::{Map, Mutex};
use crate::{LockError, Owner, Resource, Stats};

/// The lowest in a cycle is its victim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    /// Among first attempts, the one with least to undo goes.
    FirstAttempt { writes: u64, age: Reverse<Owner> },
    /// Among retries the youngest goes, so the oldest always finishes and none is starved.
    Retry { age: Reverse<Owner> },
}

#[derive(Debug, Default)]
pub(crate) struct Waits(Mutex<Waiting>);

#[derive(Debug, Default)]
struct Waiting {
    owners: Map<Owner, (Resource, Rank)>,
    stats: Stats,
    shut_down: bool,
}

impl Waits {
    pub fn enter(&self, owner: Owner, resource: Resource, rank: Rank) {
        let mut waiting = self.0.lock();
        let earlier = waiting.owners.insert(owner, (resource, rank));
        assert!(earlier.is_none(), "K5: {owner:?} waits for two resources");
        waiting.stats.waits += 1;
    }

    pub fn leave(&self, owner: Owner, outcome: &Result<bool, LockError>, waited: Duration) {
        let mut waiting = self.0.lock();
        waiting.stats.waited += waited;
        let wait = waiting.owners.remove(&owner);
        assert!(wait.is_some(), "K3: {owner:?} waited unseen by the search for cycles");
        match outcome {
            Ok(_) | Err(LockError::ShutDown | LockError::Interrupted) => {}
            Err(LockError::Deadlock { .. }) => waiting.stats.deadlocks += 1,
            Err(LockError::TimedOut { .. }) => waiting.stats.timeouts += 1,
        }
    }

    pub fn stats(&self) -> Stats {
        let waiting = self.0.lock();
        Stats { waiting: waiting.owners.len() as u64, ..waiting.stats }
    }

    /// Picks and wakes a victim in each cycle through `owner`.
    pub fn break_cycles(&self, owner: Owner, shared_table: &LockTable) {
        let waiting = self.0.lock();
        if waiting.shut_down {
            return waiting.refuse(owner, LockError::ShutDown, shared_table);
        }
        while let Some(mut cycle) = waiting.cycle_through(owner, shared_table) {
            assert!(cycle.len() > 1, "K3: {owner:?} is found to wait for itself");
            let mut edges = cycle.iter().zip(cycle.iter().cycle().skip(1));
            if edges.any(|(&waiter, &blocker)| waiting.excuse(waiter, blocker, shared_table)) {
                continue;
            }
            let lowest = (0..cycle.len()).min_by_key(|&at| waiting.owners[&cycle[at]].1);
            cycle.rotate_left(lowest.unwrap_or(0));
            waiting.refuse(cycle[0], LockError::Deadlock { cycle }, shared_table);
        }
    }

    pub fn interrupt(&self, owner: Owner, shared_table: &LockTable) {
        let waiting = self.0.lock();
        if waiting.owners.contains_key(&owner) {
            waiting.refuse(owner, LockError::Interrupted, shared_table);
        }
    }

    pub fn blockers(&self, owner: Owner, shared_table: &LockTable) -> Vec<Owner> {
        let waiting = self.0.lock();
        match waiting.owners.contains_key(&owner) {
            true => waiting.blockers(owner, shared_table, |_| true).into_vec(),
            false => Vec::new(),
        }
    }

    /// Refuses every wait, now and from now on.
    pub fn shut_down(&self, shared_table: &LockTable) {
        let mut waiting = self.0.lock();
        waiting.shut_down = true;
        waiting
            .owners
            .keys()
            .for_each(|&owner| waiting.refuse(owner, LockError::ShutDown, shared_table));
    }
}

impl Waiting {
    fn refuse(&self, owner: Owner, error: LockError, shared_table: &LockTable) {
        let resource = self.owners[&owner].0;
        if let Some(waiter) =
            shared_table.shard(resource).get_mut(&resource).and_then(|e| e.waiter(owner))
        {
            waiter.error = Some(error);
            waiter.wake();
        }
    }

    /// Lets `owner` stop waiting for `blocker` if their locks do not conflict. Returns whether so.
    fn excuse(&self, owner: Owner, blocker: Owner, shared_table: &LockTable) -> bool {
        let resource = self.owners[&owner].0;
        let mut shard = shared_table.shard(resource);
        let Some(entry) = shard.get_mut(&resource) else { return true };
        let Some(mode) = entry.waiter(owner).map(|waiter| waiter.mode) else { return true };
        let conflicts = entry.blockers(owner, mode).any(|other| other == blocker);
        if let Some(waiter) = entry.waiter(owner).filter(|_| !conflicts) {
            waiter.stop_deferring();
        }
        !conflicts
    }

    /// A breadth-first search, which finds a shortest cycle and so blames no bystander.
    fn cycle_through(&self, start: Owner, shared_table: &LockTable) -> Option<Vec<Owner>> {
        let mut reached_from = Map::<Owner, Owner>::default();
        let mut frontier = SmallVec::<[Owner; 8]>::from_slice(&[start]);
        let mut next = 0;
        while let Some(&waiter) = frontier.get(next) {
            next += 1;
            for blocker in
                self.blockers(waiter, shared_table, |blocker| self.owners.contains_key(blocker))
            {
                if blocker == start {
                    let back = |owner: &Owner| reached_from.get(owner).copied();
                    let mut cycle: Vec<_> = std::iter::successors(Some(waiter), back).collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                reached_from.entry(blocker).or_insert_with(|| {
                    frontier.push(blocker);
                    waiter
                });
            }
        }
        None
    }

    /// The owners that `owner` waits for, and that are `wanted`. A victim waits for nobody.
    fn blockers(
        &self,
        owner: Owner,
        shared_table: &LockTable,
        wanted: impl Fn(&Owner) -> bool,
    ) -> SmallVec<[Owner; 4]> {
        let resource = self.owners[&owner].0;
        let mut shard = shared_table.shard(resource);
        let Some(entry) = shard.get_mut(&resource) else { return SmallVec::new() };
        let waiter = entry.waiter(owner).filter(|waiter| waiter.error.is_none());
        let Some((mode, claim)) = waiter.map(|waiter| (waiter.mode, waiter.claim())) else {
            return SmallVec::new();
        };
        if entry.holders.mode_of(owner).is_some_and(|held| held.covers(mode)) {
            return SmallVec::new();
        }
        entry.blockers(owner, claim).filter(wanted).collect()
    }
}
