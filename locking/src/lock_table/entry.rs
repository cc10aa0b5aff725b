//! One resource's holders and waiters, and the rules for who may go next.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::holders::Holders;
use super::turns::Turns;
use crate::sync::Condvar;
use crate::{LockError, Mode, Owner};

/// A waiter that has been passed this often lets nobody else by (K2).
const MAX_PASSES: u32 = if cfg!(loom) { 1 } else { 8 };

#[derive(Debug)]
pub(crate) struct Waiter {
    pub owner: Owner,
    pub mode: Mode,
    /// It waits for its turn (K7). This is never set again once it has been cleared.
    pub defers: bool,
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

    /// The mode that must be free before it goes on.
    pub fn claim(&self) -> Mode {
        if self.defers { Mode::Exclusive } else { self.mode }
    }

    pub fn stop_deferring(&mut self) {
        if std::mem::take(&mut self.defers) {
            self.wake();
        }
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
    turns: Option<Box<Turns>>,
}

impl Entry {
    #[inline]
    pub fn is_free(&self) -> bool {
        self.holders.is_empty() && self.queue.is_empty()
    }

    #[inline]
    pub fn has_turns(&self) -> bool {
        self.turns.is_some()
    }

    /// When requests stop deferring, unless the key is written again. It is `None` if they do not
    /// defer now.
    #[inline]
    pub fn turns_expiry(&self) -> Option<Instant> {
        self.turns.as_ref()?.expiry(self.holders.writer().is_some())
    }

    pub fn start_turns(&mut self) {
        self.turns = Some(Box::new(Turns::after_deadlock(self.turns.as_deref())));
    }

    pub fn note_upgrade(&mut self) {
        self.turns.iter_mut().for_each(|turns| turns.note_upgrade());
    }

    pub fn stop_deferring(&mut self) {
        self.queue.iter_mut().for_each(|waiter| waiter.defers = false);
        self.wake_next();
    }

    pub fn waiter(&mut self, owner: Owner) -> Option<&mut Waiter> {
        self.queue.iter_mut().find(|waiter| waiter.owner == owner)
    }

    /// Where `owner` is in the queue, or would be put. An upgrade goes in front of those who wait
    /// for the mode that it holds already, or neither could ever go on.
    fn place_of(&self, owner: Owner) -> usize {
        let held = self.queue.front().and_then(|_| self.holders.mode_of(owner));
        let stops = |w: &Waiter| {
            w.owner == owner || held.is_some_and(|held| held.conflicts_with(w.claim()))
        };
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
    pub fn try_grant(&mut self, owner: Owner, mode: Mode, may_defer: bool) -> Result<bool, Owner> {
        if self.is_free() && !self.has_turns() {
            self.holders.add(owner, mode);
            return Ok(true);
        }
        let held = self.holders.mode_of(owner);
        if held.is_some_and(|held| held.covers(mode)) {
            return Ok(false);
        }
        let mode = held.map_or(mode, |held| held.join(mode));
        let defers = !self.is_free() && self.defers(held, mode, may_defer);
        let claim = if defers { Mode::Exclusive } else { mode };
        if let Some(blocker) = self.blockers(owner, claim).next() {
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
        self.count_pass(owner, mode, held.is_none());
        match (&mut self.turns, held, mode) {
            (Some(turns), Some(_), Mode::Exclusive) => turns.note_upgrade(),
            (Some(turns), None, Mode::Shared | Mode::Update) if may_defer => {
                let is_worthwhile = turns.note_read();
                if !is_worthwhile {
                    self.turns = None;
                    self.stop_deferring();
                }
            }
            _ => {}
        }
        Ok(held.is_none())
    }

    /// Whether a request for `mode` must wait for its turn now (K7).
    fn defers(&self, held: Option<Mode>, mode: Mode, may_defer: bool) -> bool {
        may_defer && held.is_none() && mode != Mode::Exclusive && self.turns_expiry().is_some()
    }

    #[inline]
    pub fn release(&mut self, owner: Owner) {
        if let Some(turns) = &mut self.turns
            && self.holders.writer() == Some(owner)
        {
            turns.note_write();
        }
        self.holders.remove(owner);
        self.wake_next();
    }

    pub fn weaken(&mut self, owner: Owner, mode: Mode) {
        if self.holders.mode_of(owner).is_some_and(|held| held != mode && held.covers(mode)) {
            self.holders.remove(owner);
            self.holders.add(owner, mode);
            self.wake_next();
        }
    }

    pub fn enqueue(&mut self, owner: Owner, mode: Mode, may_defer: bool, signal: Arc<Condvar>) {
        let held = self.holders.mode_of(owner);
        let mode = held.map_or(mode, |held| held.join(mode));
        if let (Some(turns), Some(_)) = (&mut self.turns, held) {
            turns.note_write();
        }
        let defers = self.defers(held, mode, may_defer);
        let waiter = Waiter { owner, mode, defers, signal, awake: false, passes: 0, error: None };
        self.queue.insert(self.place_of(owner), waiter);
        // The turns may have expired since its last try.
        if may_defer && !defers && self.has_turns() {
            self.wake_next();
        }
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
            let claim = self.queue[place].claim();
            // This is `blockers`, without its walk along the queue unless this is an upgrade.
            let blocked = || match self.holders.mode_of(owner) {
                Some(_) => self.blockers(owner, claim).next().is_some(),
                None => {
                    conflicts(insisted, claim)
                        || self.holders.conflicting(owner, claim).next().is_some()
                }
            };
            if !awake && !conflicts(woken, claim) && !blocked() {
                self.queue[place].wake();
            }
            let with = |ahead: Option<Mode>, mine| Some(ahead.map_or(mine, |m| m.join(mine)));
            if self.queue[place].awake {
                woken = with(woken, claim);
            }
            if self.queue[place].insists() {
                insisted = with(insisted, mode);
            }
            if woken == Some(Mode::Exclusive) {
                return;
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
    fn count_pass(&mut self, owner: Owner, mode: Mode, is_new: bool) {
        let mut ahead = self.queue.iter_mut().take_while(|waiter| waiter.owner != owner);
        let Some(passed) = ahead.find(|waiter| waiter.claim().conflicts_with(mode)) else { return };
        if is_new && passed.insists() {
            // Readers that take no turns could keep it waiting for ever (K2).
            passed.stop_deferring();
        } else if !passed.awake {
            passed.passes += 1;
            if passed.passes == MAX_PASSES {
                // Those behind now wait for it too, so it must look for a cycle again (K3).
                passed.wake();
            }
        }
    }
}
