//! The adaptive policy's model of its clients.
//!
//! When a write ends, `k` commits are waiting and `r` clients have just been released. Suppose
//! that these come back one every `g`, and that a write takes `W`. Waiting for them delays each
//! of the `k` by `r·g`. Not waiting delays each of the `r` by the rest of a write, `W − r·g`.
//! So waiting pays if `k·r·g < r·(W − r·g)`, that is, if `(k + r)·g < W`.
//!
//! It also pays when the processors are the limit. While threads that have been woken have yet to
//! run, releasing more would only lengthen that queue, and a later, larger group costs fewer
//! writes and wake-ups. The same holds while they are inside transactions, queueing for a lock.
//! And the last few are worth a short wait.
//!
//! But the processors stand idle during a write that everybody waits for. So a large group leaves
//! while those who are still away have work for about one write: when `r·g < W` and `k·g > 2·W`.
//! That trades the slowest commits' latency for rate.
//!
//! The arrival of the last client ends the wait, so the alarm can be late enough never to go off.
//! Clients that fail to come back are given less time from then on.

use std::time::Duration;

use super::average::Average;

/// No group is held back for longer than this, or than one write if that is longer.
const LONGEST_HOLD: Duration = Duration::from_millis(10);
/// A group that holds the work of this many write times gains next to nothing by growing.
const AMPLE_WRITES: u32 = 8;
/// A group that holds the work of this many write times leaves early, so that its write overlaps
/// the last clients' work.
const LARGE_WRITES: u32 = 2;
/// After a wasted wait, this many groups wait only briefly. Repeated waste raises the number.
const DOUBT: std::ops::RangeInclusive<u32> = 4..=256;

/// How the clients that were last released are coming back.
#[derive(Debug, Default)]
pub(super) struct Returns {
    /// `r`: how many have yet to come back.
    away: u32,
    /// `g`: the time from one client's return to the next.
    gap: Average,
    /// When to give up on them. It is fixed, since moving an alarm is costly.
    overdue: Duration,
    last_event: Duration,
    /// The groups that are yet to be given little time, and how many the last wasted wait cost.
    doubt: u32,
    penalty: u32,
}

impl Returns {
    pub fn release(&mut self, now: Duration, commits: u32, write_time: Duration) {
        if commits == 0 {
            return;
        }
        self.doubt = self.doubt.saturating_sub(1);
        let expected = self.gap.get().saturating_mul(commits);
        let grace = if self.doubt == 0 { (expected + write_time) * 2 } else { write_time / 4 };
        self.overdue = now + (expected + grace).min(write_time.max(LONGEST_HOLD));
        self.away = commits;
        self.last_event = now;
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

    /// Notes that a group is being written. If it waited for clients in vain, later groups wait
    /// less.
    pub fn start_write(&mut self, now: Duration) {
        if self.doubt == 0 && self.away > 0 && now >= self.overdue {
            self.penalty = (self.penalty * 4).clamp(*DOUBT.start(), *DOUBT.end());
            self.doubt = self.penalty;
        } else if self.doubt == 0 {
            self.penalty -= self.penalty.div_ceil(8);
        }
    }

    /// The moment to write a group of `waiting` commits, unless more arrive first.
    pub fn wait_until(
        &self,
        waiting: u32,
        unscheduled: u32,
        siblings: u32,
        write_time: Duration,
    ) -> Duration {
        let gap = self.gap.get();
        let done = gap.saturating_mul(waiting);
        let to_come = gap.saturating_mul(self.away);
        let pays = done.saturating_add(to_come) < write_time
            || ((unscheduled > 0 || siblings >= self.away / 2) && gap < write_time / 2)
            || to_come < write_time / 2;
        let is_ample =
            done > write_time * if to_come < write_time { LARGE_WRITES } else { AMPLE_WRITES };
        match self.away > 0 && self.gap.is_known() && pays && !is_ample {
            true => self.overdue,
            false => Duration::ZERO,
        }
    }
}
