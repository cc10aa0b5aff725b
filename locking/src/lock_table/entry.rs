//! One resource's holders and waiters, and the rules for who may go next.

use std::collections::VecDeque;
use std::sync::Arc;

use super::holders::Holders;
use crate::sync::Condvar;
use crate::{LockError, Mode, Owner};

/// A waiter that has been passed this often lets nobody else by (K2).
const MAX_PASSES: u32 = if cfg!(loom) { 1 } else { 8 };

#[derive(Debug)]
pub(crate) struct Waiter {
    pub owner: Owner,
    pub mode: Mode,
    pub signal: Arc<Condvar>,
    /// It has been told to look again, and has not yet gone back to sleep.
    pub awake: bool,
    /// How often others have taken the lock ahead of it (K2).
    pub passes: u32,
    /// Set by another thread to end the wait with this error.
    pub error: Option<LockError>,
}

impl Waiter {
    pub fn wake(&mut self) {
        self.awake = true;
        self.signal.notify_one();
    }

    /// Whether it has been passed so often that later requests must queue behind it (K2).
    fn insists(&self) -> bool {
        self.passes >= MAX_PASSES
    }
}

#[derive(Debug, Default)]
pub(crate) struct Entry {
    pub holders: Holders,
    queue: VecDeque<Waiter>,
}

impl Entry {
    pub fn is_unused(&self) -> bool {
        self.holders.is_empty() && self.queue.is_empty()
    }

    pub fn waiter(&mut self, owner: Owner) -> Option<&mut Waiter> {
        self.queue.iter_mut().find(|waiter| waiter.owner == owner)
    }

    /// Where `owner` is in the queue, or would be put. An upgrade goes in front of those who wait
    /// for the mode that it holds already, or neither could ever go on.
    fn place_of(&self, owner: Owner) -> usize {
        let held = self.queue.front().and_then(|_| self.holders.mode_of(owner));
        let stops =
            |w: &Waiter| w.owner == owner || held.is_some_and(|held| held.conflicts_with(w.mode));
        self.queue.iter().position(stops).unwrap_or(self.queue.len())
    }

    /// Everyone that keeps `owner` from having `mode` now.
    pub fn blockers(&self, owner: Owner, mode: Mode) -> impl Iterator<Item = Owner> {
        let ahead = self.queue.iter().take(self.place_of(owner));
        let insisting =
            ahead.filter(move |ahead| ahead.insists() && ahead.mode.conflicts_with(mode));
        self.holders.conflicting(owner, mode).chain(insisting.map(|waiter| waiter.owner))
    }

    /// Makes `owner` a holder in at least `mode`, unless someone blocks that. Returns whether
    /// it is a new holder, or else the blocker.
    #[inline]
    pub fn try_grant(&mut self, owner: Owner, mode: Mode) -> Result<bool, Owner> {
        if self.is_unused() {
            self.holders.add(owner, mode);
            return Ok(true);
        }
        let held = self.holders.mode_of(owner);
        if held.is_some_and(|held| held.covers(mode)) {
            return Ok(false);
        }
        let mode = held.map_or(mode, |held| held.join(mode));
        if let Some(blocker) = self.blockers(owner, mode).next() {
            return Err(blocker);
        }
        // Only an upgrade may pass such a waiter, which may be waiting for the upgrader.
        debug_assert!(
            held.is_some()
                || !self
                    .queue
                    .iter()
                    .take_while(|w| w.owner != owner)
                    .any(|w| w.insists() && w.mode.conflicts_with(mode)),
            "K2: a waiter is passed too often"
        );
        if held.is_some() {
            self.holders.remove(owner);
        }
        self.holders.add(owner, mode);
        self.count_pass(owner, mode);
        Ok(held.is_none())
    }

    pub fn release(&mut self, owner: Owner) {
        self.holders.remove(owner);
        self.wake_next();
    }

    pub fn enqueue(&mut self, owner: Owner, mode: Mode, signal: Arc<Condvar>) {
        let held = self.holders.mode_of(owner);
        let mode = held.map_or(mode, |held| held.join(mode));
        let waiter = Waiter { owner, mode, signal, awake: false, passes: 0, error: None };
        self.queue.insert(self.place_of(owner), waiter);
    }

    pub fn dequeue(&mut self, owner: Owner) {
        if let Some(place) = self.queue.iter().position(|waiter| waiter.owner == owner) {
            self.queue.remove(place);
        }
        self.wake_next();
    }

    /// Wakes the waiters that could be granted together. They must still take the lock for
    /// themselves, so it is never held by a thread that has yet to be scheduled.
    pub fn wake_next(&mut self) {
        // The joined modes of the waiters so far that are awake, and of those that insist.
        let mut woken = None;
        let mut insisted = None;
        let conflicts = |ahead: Option<Mode>, mode| ahead.is_some_and(|m| m.conflicts_with(mode));
        for place in 0..self.queue.len() {
            let Waiter { owner, mode, awake, .. } = self.queue[place];
            // This is `blockers`, without its walk along the queue unless this is an upgrade.
            let blocked = || match self.holders.mode_of(owner) {
                Some(_) => self.blockers(owner, mode).next().is_some(),
                None => {
                    conflicts(insisted, mode)
                        || self.holders.conflicting(owner, mode).next().is_some()
                }
            };
            if !awake && !conflicts(woken, mode) && !blocked() {
                self.queue[place].wake();
            }
            let with_mine = |ahead: Option<Mode>| Some(ahead.map_or(mode, |m| m.join(mode)));
            if self.queue[place].awake {
                woken = with_mine(woken);
            }
            if self.queue[place].insists() {
                insisted = with_mine(insisted);
            }
        }
    }

    /// Whether nothing has been let go since someone gave up spinning, so that the holder is
    /// probably not running.
    pub fn is_stalled(&self) -> bool {
        self.queue.front().is_some_and(|waiter| !waiter.awake)
    }

    /// Charges a grant to the first waiter that it keeps waiting. A waiter that is awake is not
    /// charged, and counts a pass only if its own try fails. Otherwise a slow scheduler would use
    /// up its passes.
    fn count_pass(&mut self, owner: Owner, mode: Mode) {
        let mut ahead = self.queue.iter_mut().take_while(|waiter| waiter.owner != owner);
        if let Some(passed) = ahead.find(|waiter| waiter.mode.conflicts_with(mode))
            && !passed.awake
        {
            passed.passes += 1;
            if passed.passes == MAX_PASSES {
                // Those behind now wait for it too, so it must look for a cycle again (K3).
                passed.wake();
            }
        }
    }
}
