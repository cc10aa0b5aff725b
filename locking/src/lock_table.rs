//! The shared table of the resources that are locked, and the waiting for one.
//!
//! A released lock is not handed over. The next waiter is woken, and competes for it (K2):
//!
//! ```text
//! T1 holds k, T2 is queued     T1 releases k, and wakes T2
//! T3 is running, and takes k   T2 finds k taken, counts one pass, and sleeps again
//! T2 has counted 8 passes      T4 must queue behind T2, which goes next
//! ```

mod deadlock;
mod entry;
mod holders;
mod streak;
mod turns;

use std::collections::hash_map;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::sync::{self, Condvar, Hasher, Map, Mutex, MutexGuard, SHARDS, SPINS};
use crate::{LockError, Mode, Owner, Resource};
pub(crate) use deadlock::Rank;
use deadlock::Waits;
use entry::Entry;
use streak::Streak;

type Shard = Map<Resource, Entry>;

/// Who asks for a lock, and on what terms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LockRequest {
    pub owner: Owner,
    pub rank: Rank,
    pub timeout: Duration,
    /// It waits for its turn at a key that has turns (K7).
    pub may_defer: bool,
    /// The owner holds nothing but intention locks.
    pub is_first: bool,
}

#[derive(Debug)]
pub(crate) struct LockTable {
    shards: Box<[CachePadded<Mutex<Shard>>]>,
    hasher: Hasher,
    pub waits: Waits,
    /// Someone has just had to queue, perhaps for a holder that has lost its processor.
    stalled: CachePadded<AtomicBool>,
}

impl LockTable {
    pub fn new() -> Self {
        let shards = (0..SHARDS).map(|_| CachePadded::default()).collect();
        Self {
            shards,
            hasher: Hasher::default(),
            waits: Waits::default(),
            stalled: CachePadded::default(),
        }
    }

    #[inline]
    pub fn shard(&self, resource: Resource) -> MutexGuard<'_, Shard> {
        let hash = match resource {
            Resource::Key(hash) => hash,
            other => self.hasher.hash_one(other),
        };
        self.shards[hash as usize % SHARDS].lock()
    }

    /// Yields once if someone has just had to queue. The scheduler puts a preempted holder behind
    /// every thread that has just woken, and each of those would run into its lock. A yield often
    /// lets the holder run. The caller must hold no lock, so that nobody waits for it.
    #[inline]
    pub fn yield_to_holder(&self) {
        if self.stalled.load(Relaxed) && self.stalled.swap(false, Relaxed) {
            std::thread::yield_now();
        }
    }

    /// The mode in which `owner` holds `resource`, if it does.
    pub fn mode_of(&self, owner: Owner, resource: Resource) -> Option<Mode> {
        self.shard(resource).get(&resource)?.holders.mode_of(owner)
    }

    /// Never waits. Returns whether the owner is a new holder, or else who blocks it.
    #[inline]
    pub fn try_acquire(&self, owner: Owner, resource: Resource, mode: Mode) -> Result<bool, Owner> {
        self.shard(resource).entry(resource).or_default().try_grant(owner, mode, false)
    }

    #[inline]
    fn try_request(
        &self,
        request: LockRequest,
        resource: Resource,
        mode: Mode,
    ) -> Result<bool, Owner> {
        let LockRequest { owner, may_defer, .. } = request;
        self.shard(resource).entry(resource).or_default().try_grant(owner, mode, may_defer)
    }

    /// Returns whether the owner is a new holder.
    #[inline]
    pub fn acquire(
        &self,
        request: LockRequest,
        resource: Resource,
        mode: Mode,
    ) -> Result<bool, LockError> {
        self.try_request(request, resource, mode).or_else(|holder| match request.timeout {
            Duration::ZERO => Err(LockError::TimedOut { holder }),
            _ => self.contend(request, resource, mode),
        })
    }

    #[inline]
    pub fn release(&self, owner: Owner, resource: Resource) {
        self.update(resource, |entry| entry.release(owner));
    }

    /// Leaves `owner` no more of `resource` than `mode`, where `None` is no lock.
    pub fn weaken(&self, owner: Owner, resource: Resource, mode: Option<Mode>) {
        match mode {
            Some(mode) => self.update(resource, |entry| entry.weaken(owner, mode)),
            None => self.release(owner, resource),
        }
    }

    /// Has the readers of `resource` take turns (K7).
    #[cold]
    pub fn start_turns(&self, resource: Resource) {
        let mut shard = self.shard(resource);
        if !shard.get(&resource).is_some_and(Entry::has_turns) {
            // An entry with turns outlives its locks. This keeps them from piling up.
            shard.retain(|_, entry| !entry.is_free() || entry.turns_expiry().is_some());
        }
        shard.entry(resource).or_default().start_turns();
    }

    #[inline]
    pub fn has_turns(&self, resource: Resource) -> bool {
        self.shard(resource).get(&resource).is_some_and(Entry::has_turns)
    }

    /// The holder of a turn at `resource` has gone on to write, though under some other lock.
    pub fn note_upgrade(&self, resource: Resource) {
        self.update(resource, Entry::note_upgrade);
    }

    #[inline]
    fn update(&self, resource: Resource, change: impl FnOnce(&mut Entry)) {
        if let hash_map::Entry::Occupied(mut entry) = self.shard(resource).entry(resource) {
            change(entry.get_mut());
            if entry.get().is_free() && !entry.get().has_turns() {
                entry.remove();
            }
        }
    }

    /// Tries a bounded number of times. A holder that is running is likely to let go sooner than
    /// this thread could sleep and wake.
    fn spin(&self, request: LockRequest, resource: Resource, mode: Mode) -> Option<bool> {
        (1..SPINS).find_map(|_| {
            let granted = self.try_request(request, resource, mode).ok();
            granted.or_else(|| {
                sync::pause();
                None
            })
        })
    }

    #[cold]
    fn contend(
        &self,
        request: LockRequest,
        resource: Resource,
        mode: Mode,
    ) -> Result<bool, LockError> {
        let streak = request.is_first.then(|| Streak::extend(resource, request.timeout));
        let outcome = self.spin_or_queue(request, resource, mode);
        streak.into_iter().for_each(Streak::pause);
        outcome
    }

    fn spin_or_queue(
        &self,
        request: LockRequest,
        resource: Resource,
        mode: Mode,
    ) -> Result<bool, LockError> {
        let LockRequest { owner, may_defer, .. } = request;
        let hopeless = self.shard(resource).get(&resource).is_some_and(Entry::is_stalled);
        if !hopeless && let Some(new) = self.spin(request, resource, mode) {
            return Ok(new);
        }
        self.stalled.store(true, Relaxed);
        let signal = Arc::new(Condvar::new());
        {
            let mut shard = self.shard(resource);
            let entry = shard.entry(resource).or_default();
            if let Ok(new) = entry.try_grant(owner, mode, may_defer) {
                return Ok(new);
            }
            entry.enqueue(owner, mode, may_defer, signal.clone());
        }
        self.waits.enter(owner, resource, request.rank);
        let began = Instant::now();
        let outcome =
            self.wait(request, resource, mode, &signal, began.checked_add(request.timeout));
        self.update(resource, |entry| entry.dequeue(owner));
        self.waits.leave(owner, &outcome, began.elapsed());
        outcome
    }

    fn wait(
        &self,
        mut request: LockRequest,
        resource: Resource,
        mode: Mode,
        signal: &Condvar,
        deadline: Option<Instant>,
    ) -> Result<bool, LockError> {
        const QUEUED: &str = "only a waiter takes itself off the queue";
        let owner = request.owner;
        loop {
            self.waits.break_cycles(owner, self);

            let mut shard = self.shard(resource);
            let mut late = false;
            loop {
                let entry = shard.get_mut(&resource).expect(QUEUED);
                let me = entry.waiter(owner).expect(QUEUED);
                if let Some(error) = me.error.clone() {
                    return Err(error);
                }
                request.may_defer = me.defers && !late;
                if me.awake || late {
                    break;
                }
                if !me.defers {
                    (shard, late) = sync::sleep(signal, shard, deadline);
                    continue;
                }
                match entry.turns_expiry() {
                    None => entry.stop_deferring(),
                    Some(expiry) if deadline.is_some_and(|deadline| deadline <= expiry) => {
                        (shard, late) = sync::sleep(signal, shard, deadline);
                    }
                    expiry => (shard, _) = sync::sleep(signal, shard, expiry),
                }
            }
            drop(shard);

            if let Some(new) = self.spin(request, resource, mode) {
                return Ok(new);
            }
            let mut shard = self.shard(resource);
            let entry = shard.get_mut(&resource).expect(QUEUED);
            match entry.try_grant(owner, mode, request.may_defer) {
                Ok(new) => return Ok(new),
                Err(holder) if late => return Err(LockError::TimedOut { holder }),
                Err(_) => {}
            }
            let me = entry.waiter(owner).expect(QUEUED);
            me.awake = false;
            me.passes += 1;
            // A waiter behind may have been left asleep only because this one was awake.
            entry.wake_next();
        }
    }
}
