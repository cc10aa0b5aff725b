//! Waking tasks at set times, with no runtime. Its thread starts at the first alarm.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::base::{Result, worker};

#[derive(Default)]
pub(crate) struct Alarms {
    state: Mutex<State>,
    signal: Condvar,
}

#[derive(Default)]
struct State {
    /// By time, and then by a serial number.
    wakers: BTreeMap<(Instant, u64), Waker>,
    serial: u64,
    has_thread: bool,
    /// When the thread will look again without being woken.
    next_look: Option<Instant>,
    is_stopped: bool,
}

/// Dropping it calls it off.
pub(crate) struct Alarm<'a> {
    alarms: &'a Alarms,
    key: (Instant, u64),
}

impl Alarms {
    pub fn set(self: &Arc<Self>, time: Instant, waker: Waker) -> Result<Alarm<'_>> {
        let mut state = self.state.lock();
        if !state.has_thread {
            let alarms = self.clone();
            worker::spawn("koda-alarms", move || alarms.run())?;
            state.has_thread = true;
        }
        state.serial += 1;
        let key = (time, state.serial);
        state.wakers.insert(key, waker);
        if state.next_look.is_none_or(|next| time < next) {
            self.signal.notify_one();
        }
        Ok(Alarm { alarms: self, key })
    }

    /// Ends the thread. No alarm goes off after this.
    pub fn stop(&self) {
        self.state.lock().is_stopped = true;
        self.signal.notify_one();
    }

    fn run(&self) {
        let mut state = self.state.lock();
        while !state.is_stopped {
            state.next_look = state.wakers.first_key_value().map(|(&(time, _), _)| time);
            match state.next_look {
                None => self.signal.wait(&mut state),
                Some(time) if time > Instant::now() => _ = self.signal.wait_until(&mut state, time),
                Some(_) => {
                    let due = state.wakers.pop_first();
                    MutexGuard::unlocked(&mut state, || due.map(|(_, waker)| waker.wake()));
                }
            }
        }
    }
}

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        self.alarms.state.lock().wakers.remove(&self.key);
    }
}
