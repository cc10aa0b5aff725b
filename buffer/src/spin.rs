//! The bound on each loop that waits for another thread by trying again.
//!
//! Such a wait is normally over in microseconds. One that lasts for minutes is a bug, such as a
//! latch that is never released, and an error that names the page tells more than a hang.

use std::fmt::Display;
use std::time::{Duration, Instant};

use crate::{Area, Error, Result};

/// Far longer than a thread could wait for another's I/O, even on a slow disk.
const LIMIT: Duration = Duration::from_secs(120);
/// The clock starts only after this many rounds. So an ordinary wait never reads it, and a few
/// rounds that each did slow I/O are not taken for a hang.
const UNTIMED_ROUNDS: u32 = 1024;

/// Counts the rounds of one wait.
#[derive(Debug, Default)]
pub(crate) struct Spin {
    rounds: u32,
    deadline: Option<Instant>,
}

impl Spin {
    /// For a loop whose rounds contain other waits, and so may each be long.
    pub fn timed_from_now() -> Self {
        Self { rounds: UNTIMED_ROUNDS, deadline: Some(Instant::now() + LIMIT) }
    }

    /// Yields before another round. Past the deadline it fails instead, naming what is `awaited`
    /// in `area`.
    #[cold]
    pub fn pause(&mut self, area: &Area, awaited: impl Display) -> Result<()> {
        if self.rounds < UNTIMED_ROUNDS {
            self.rounds += 1;
        } else if Instant::now() >= *self.deadline.get_or_insert_with(|| Instant::now() + LIMIT) {
            let file = area.path().display();
            let message =
                format!("cannot use {file}: gave up after {LIMIT:?} of waiting for {awaited}");
            return Err(Error::TimedOut(message));
        }
        crate::sync::yield_now();
        Ok(())
    }
}

#[cfg(all(test, not(shuttle)))]
mod tests {
    use super::*;
    use crate::{AreaHeader, AreaId};

    #[test]
    fn a_spin_starts_its_clock_late_and_then_fails_with_what_it_waited_for() {
        let header = AreaHeader { database: 1, area: AreaId(1), instance: 1 };
        let area = Area::absent(header, "/main".as_ref());
        let mut spin = Spin::default();
        (0..UNTIMED_ROUNDS).for_each(|_| spin.pause(&area, "page 7").unwrap());
        assert_eq!(spin.deadline, None);
        spin.pause(&area, "page 7").unwrap();
        *spin.deadline.as_mut().unwrap() -= LIMIT;
        let message = spin.pause(&area, "page 7").unwrap_err().to_string();
        assert_eq!(message, "cannot use /main: gave up after 120s of waiting for page 7");
    }
}
