//! The adaptive policy's model of its clients.
//!
//! When a write ends, `k` commits are waiting and `r` clients have just been released. Suppose
//! that these come back one every `g`, and that a write takes `W`. Waiting for them delays each
//! of the `k` by `r·g`. Not waiting delays each of the `r` by the rest of a write, `W − r·g`.
//! So waiting pays if `k·r·g < r·(W − r·g)`, that is, if `(k + r)·g < W`.
//!
//! It also pays when the processors are the limit. If the threads that have been woken, and have
//! yet to run, will keep them busy for longer than a write, then releasing more would only
//! lengthen that queue. A later, larger group costs fewer writes.

use std::time::Duration;

use super::average::Average;

/// The longest that a group is held back because the processors are busy.
pub(super) const LONGEST_HOLD: Duration = Duration::from_millis(10);

/// Gaps longer than this are taken to be clients thinking, not queueing for a processor.
const LONGEST_TURN: Duration = Duration::from_micros(20);

/// How the clients that were last released are coming back.
#[derive(Debug, Default)]
pub(super) struct Returns {
    /// `r`: how many have yet to.
    away: u32,
    /// `g`: the time from one to the next.
    gap: Average,
    released_at: Duration,
    last_event: Duration,
}

impl Returns {
    pub fn release(&mut self, now: Duration, commits: u32) {
        if commits > 0 {
            (self.away, self.released_at, self.last_event) = (commits, now, now);
        }
    }

    #[inline]
    pub fn arrive(&mut self, now: Duration, write_time: Duration) {
        if self.away > 0 {
            self.away -= 1;
            // Any gap longer than a write says the same thing: do not wait.
            self.gap.add(now.saturating_sub(self.last_event).min(write_time * 2));
            self.last_event = now;
        }
    }

    /// The moment to look again, if `unscheduled` threads will keep the processors busy for
    /// longer than a write takes.
    pub fn processors_busy_until(&self, unscheduled: u32, write_time: Duration) -> Duration {
        let backlog = self.gap.get().min(LONGEST_TURN).saturating_mul(unscheduled);
        if backlog > write_time { self.last_event + backlog } else { Duration::ZERO }
    }

    /// The moment to write a group of `waiting` commits, unless more arrive first.
    pub fn wait_until(&self, waiting: u32, write_time: Duration) -> Duration {
        let gap = self.gap.get();
        if self.away == 0
            || !self.gap.is_known()
            || gap.saturating_mul(waiting + self.away) >= write_time
        {
            return Duration::ZERO;
        }
        // Give up on clients that are well overdue.
        let overdue = self.last_event + (gap * 4).max(write_time / 4);
        overdue.min(self.released_at + write_time)
    }
}
