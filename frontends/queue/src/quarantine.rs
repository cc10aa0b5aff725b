//! Letting a suspect message be the only one that a database's consumers have in hand.
//!
//! That is its *trial*: if the process ends now, no other message can be to blame. A suspect waits
//! for those that are in hand, and the others wait for it. Neither wait lasts past [`PATIENCE`],
//! since one handler may need another to get on.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const PATIENCE: Duration = Duration::from_secs(60);
/// A consumer that has not asked again within this time has gone, and keeps nobody waiting.
const ASKS_WITHIN: Duration = Duration::from_millis(200);

#[derive(Debug, Default)]
pub struct Quarantine(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    in_hand: usize,
    /// When the trial that is going on began.
    trial: Option<Instant>,
    /// When a trial was first asked for since the last began, and when last.
    asked: Option<(Instant, Instant)>,
    /// A suspect has waited in vain. No other waits, until there has been nothing in hand.
    is_out_of_patience: bool,
    /// The end of the last trial may not be durable, so a crash would still be blamed on that.
    must_flush: bool,
}

pub enum Admission {
    Granted(Permit),
    /// No message may be taken yet.
    Wait,
    /// This one may not, but others may.
    PassOver,
}

/// Stands for a message that is in hand, until it is dropped.
pub struct Permit {
    quarantine: Arc<Quarantine>,
    is_trial: bool,
    /// The journal must be made durable before the message is handled.
    pub must_flush: bool,
}

impl Quarantine {
    pub fn admit(self: &Arc<Self>, is_trial: bool, now: Instant) -> Admission {
        let age = |since| now.saturating_duration_since(since);
        let mut state = self.0.lock();
        match state.trial {
            Some(began) if age(began) < PATIENCE => return Admission::Wait,
            Some(_) if is_trial => return Admission::PassOver,
            _ => {}
        }
        if is_trial {
            let first = state.asked.take().map_or(now, |(first, _)| first);
            if state.in_hand > 0 && !state.is_out_of_patience {
                if age(first) < PATIENCE {
                    state.asked = Some((first, now));
                    return Admission::Wait;
                }
                state.is_out_of_patience = true;
            }
            state.trial = Some(now);
        } else if state.asked.is_some_and(|(_, last)| age(last) < ASKS_WITHIN) {
            return Admission::Wait;
        }
        state.in_hand += 1;
        let must_flush = state.must_flush;
        Admission::Granted(Permit { quarantine: self.clone(), is_trial, must_flush })
    }
}

impl Permit {
    pub fn note_flush(&self) {
        self.quarantine.0.lock().must_flush = false;
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = self.quarantine.0.lock();
        state.in_hand -= 1;
        state.is_out_of_patience &= state.in_hand > 0;
        if self.is_trial {
            state.trial = None;
            state.must_flush = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Admission::{Granted, PassOver, Wait};
    use super::*;

    const TRIAL: bool = true;
    const PLAIN: bool = false;

    fn admitter() -> impl Fn(bool, u64) -> Admission {
        let (quarantine, start) = (Arc::<Quarantine>::default(), Instant::now());
        move |is_trial, millis| quarantine.admit(is_trial, start + Duration::from_millis(millis))
    }

    #[test]
    fn a_trial_is_alone_and_is_flushed_before_the_next_message() {
        let admit = admitter();
        let earlier = admit(PLAIN, 0);
        assert!(matches!([admit(TRIAL, 1), admit(PLAIN, 2)], [Wait, Wait]));
        drop(earlier);
        let Granted(trial) = admit(TRIAL, 3) else { panic!() };
        assert!(matches!([admit(TRIAL, 4), admit(PLAIN, 59_000)], [Wait, Wait]));
        drop(trial);
        let Granted(next) = admit(PLAIN, 59_001) else { panic!() };
        assert!(next.must_flush);
        next.note_flush();
        assert!(matches!(admit(PLAIN, 59_002), Granted(Permit { must_flush: false, .. })));
    }

    #[test]
    fn one_slow_handler_is_waited_for_once_however_many_suspects_there_are() {
        let admit = admitter();
        let slow = admit(PLAIN, 0);
        assert!(matches!([admit(TRIAL, 0), admit(TRIAL, 59_999)], [Wait, Wait]));
        for millis in 60_000..60_016 {
            assert!(matches!(admit(TRIAL, millis), Granted(_)));
            assert!(matches!(admit(PLAIN, millis), Granted(_)));
        }
        drop(slow);
        let _another = admit(PLAIN, 70_000);
        assert!(matches!([admit(TRIAL, 70_000), admit(TRIAL, 129_999)], [Wait, Wait]));
    }

    #[test]
    fn a_consumer_that_seldom_asks_gets_its_trial_beside_a_busy_queue() {
        let admit = admitter();
        let busy = admit(PLAIN, 0);
        assert!(matches!(admit(TRIAL, 0), Wait));
        drop(busy);
        let _busy = admit(PLAIN, 1000);
        assert!(matches!(admit(TRIAL, 300_000), Granted(_)));
    }

    #[test]
    fn nobody_waits_for_ever() {
        let admit = admitter();
        let _endless = admit(PLAIN, 0);
        assert!(matches!(admit(TRIAL, 0), Wait));
        assert!(matches!(admit(PLAIN, 500), Granted(_)), "the suspect's consumer has gone");
        assert!(matches!(admit(TRIAL, 30_000), Wait));
        let Granted(_endless) = admit(TRIAL, 60_000) else { panic!() };
        assert!(matches!([admit(TRIAL, 120_000), admit(PLAIN, 120_000)], [PassOver, Granted(_)]));
    }
}
