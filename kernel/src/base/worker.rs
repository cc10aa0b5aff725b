//! Background threads that sleep until there is work.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::Wake;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::base::{Error, ErrorKind, Result};

/// Tells one thread that there is work, or that it is to stop.
#[derive(Debug, Default)]
pub(crate) struct Wakeup {
    notified: AtomicBool,
    stopped: Mutex<bool>,
    signal: Condvar,
}

impl Wakeup {
    /// Wakes the thread. It takes no lock if an earlier notification is still pending.
    #[inline]
    pub fn notify(&self) {
        if !self.notified.load(SeqCst) && !self.notified.swap(true, SeqCst) {
            let _waiter_is_asleep_or_will_look = self.stopped.lock();
            self.signal.notify_one();
        }
    }

    pub fn stop(&self) {
        *self.stopped.lock() = true;
        self.signal.notify_one();
    }

    /// Waits for a notification. Returns `false` once it is time to stop.
    pub fn wait(&self) -> bool {
        let mut stopped = self.stopped.lock();
        while !*stopped && !self.notified.swap(false, SeqCst) {
            self.signal.wait(&mut stopped);
        }
        !*stopped
    }

    /// Like [`Wakeup::wait`], for no longer than `time`.
    pub fn wait_at_most(&self, time: Duration) -> bool {
        let mut stopped = self.stopped.lock();
        if !*stopped && !self.notified.swap(false, SeqCst) {
            self.signal.wait_for(&mut stopped, time);
        }
        !*stopped
    }

    /// Sleeps for about `time`. Returns `false` once it is time to stop.
    pub fn rest(&self, time: Duration) -> bool {
        let mut stopped = self.stopped.lock();
        if !*stopped {
            self.signal.wait_for(&mut stopped, time);
        }
        !*stopped
    }
}

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        self.notify();
    }
}

pub(crate) fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name.to_owned()).spawn(body);
    thread.map_err(no_thread)
}

pub(crate) fn no_thread(cause: std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot start a thread: {cause}"))
}
