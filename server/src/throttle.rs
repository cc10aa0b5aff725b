//! Makes each try at a password wait for its [turn](crate::turns).

use std::hash::RandomState;
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::turns::Turns;

/// How often one that waits looks whether its client is still there.
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(100);

pub struct Throttle {
    turns: Mutex<Turns<RandomState>>,
    has_moved: Condvar,
    began: Instant,
}

impl Throttle {
    pub fn new() -> Self {
        let turns = Mutex::new(Turns::new(RandomState::new()));
        Self { turns, has_moved: Condvar::new(), began: Instant::now() }
    }

    /// Calls `check` in its turn, which gives nothing for a wrong password. It fails if
    /// `still_waits` says no before then.
    pub fn in_turn<T>(
        &self,
        from: IpAddr,
        user: &str,
        still_waits: impl Fn() -> bool,
        check: impl FnOnce() -> Option<T>,
    ) -> io::Result<Option<T>> {
        let mut turns = self.turns.lock();
        let ticket = turns.join(from, user);
        let checked = loop {
            match turns.wait(ticket, self.began.elapsed()) {
                // It takes microseconds, and under the lock no second try can slip in beside it.
                Some(Duration::ZERO) => break Ok(check()),
                _ if !still_waits() => break Err(io::ErrorKind::UnexpectedEof.into()),
                wait => {
                    let wait = wait.unwrap_or(LOOK_AGAIN_AFTER).min(LOOK_AGAIN_AFTER);
                    self.has_moved.wait_for(&mut turns, wait);
                }
            }
        };
        turns.leave(ticket, matches!(checked, Ok(None)), self.began.elapsed());
        self.has_moved.notify_all();
        checked
    }
}
