//! Every lock and atomic of the commit path, so that loom can stand in for them.

#[cfg(not(loom))]
pub(crate) use {parking_lot::MutexGuard, spinning::Mutex, std::sync::atomic::AtomicU64};

#[cfg(loom)]
pub(crate) use {
    loom::sync::{MutexGuard, atomic::AtomicU64},
    model::Mutex,
};

#[cfg(all(target_os = "linux", not(any(loom, shuttle))))]
pub(crate) use futex::Gate;
#[cfg(loom)]
pub(crate) use model::Gate;
#[cfg(all(any(not(target_os = "linux"), shuttle), not(loom)))]
pub(crate) use portable::Gate;

#[cfg(not(loom))]
mod spinning {
    use parking_lot::MutexGuard;

    const TRIES: u32 = 150;

    /// Spins for a few microseconds first. parking_lot yields the processor almost at once, and
    /// a thread that does so while it holds a hot row's lock stalls every other.
    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(parking_lot::Mutex<T>);

    impl<T> Mutex<T> {
        pub fn new(value: T) -> Self {
            Self(parking_lot::Mutex::new(value))
        }

        #[inline]
        pub fn lock(&self) -> MutexGuard<'_, T> {
            for _ in 0..TRIES {
                match self.0.try_lock() {
                    Some(guard) => return guard,
                    None => std::hint::spin_loop(),
                }
            }
            self.0.lock()
        }
    }
}

#[cfg(all(target_os = "linux", not(any(loom, shuttle))))]
mod futex {
    use std::sync::atomic::{AtomicU32, Ordering};
    use std::time::Duration;

    use rustix::thread::futex::{self, Flags, Timespec};

    /// A place to sleep. Unlike a condition variable, one system call wakes every sleeper, and
    /// they need no mutex to leave.
    ///
    /// Read [`Gate::turn`] while the reason to sleep is known to hold. A wake after that ends
    /// the sleep, even if it comes first. A sleep may also end for no reason.
    #[derive(Debug, Default)]
    pub(crate) struct Gate(AtomicU32);

    impl Gate {
        pub fn turn(&self) -> u32 {
            self.0.load(Ordering::Acquire)
        }

        pub fn sleep(&self, turn: u32, limit: Option<Duration>) {
            let limit = limit.and_then(|limit| Timespec::try_from(limit).ok());
            let _ = futex::wait(&self.0, Flags::PRIVATE, turn, limit.as_ref());
        }

        pub fn wake_one(&self) {
            self.wake(1);
        }

        pub fn wake_all(&self) {
            self.wake(i32::MAX as u32);
        }

        fn wake(&self, count: u32) {
            self.0.fetch_add(1, Ordering::Release);
            let _ = futex::wake(&self.0, Flags::PRIVATE, count);
        }
    }
}

#[cfg(all(any(not(target_os = "linux"), shuttle), not(loom)))]
mod portable {
    use std::time::Duration;

    use parking_lot::{Condvar, Mutex};

    #[derive(Debug, Default)]
    pub(crate) struct Gate(Mutex<u32>, Condvar);

    impl Gate {
        pub fn turn(&self) -> u32 {
            *self.0.lock()
        }

        pub fn sleep(&self, turn: u32, limit: Option<Duration>) {
            let mut now = self.0.lock();
            if *now == turn {
                self.1.wait_for(&mut now, limit.unwrap_or(Duration::MAX));
            }
        }

        pub fn wake_one(&self) {
            self.advance();
            self.1.notify_one();
        }

        pub fn wake_all(&self) {
            self.advance();
            self.1.notify_all();
        }

        fn advance(&self) {
            let mut turn = self.0.lock();
            *turn = turn.wrapping_add(1);
        }
    }
}

#[cfg(loom)]
mod model {
    use std::time::Duration;

    use loom::sync::{Condvar, MutexGuard};

    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }

    /// Time never passes here, so a wake-up that only a time-out would hide is a deadlock.
    #[derive(Debug, Default)]
    pub(crate) struct Gate(Mutex<u32>, Condvar);

    impl Gate {
        pub fn turn(&self) -> u32 {
            *self.0.lock()
        }

        pub fn sleep(&self, turn: u32, _: Option<Duration>) {
            let now = self.0.lock();
            if *now == turn {
                drop(self.1.wait(now));
            }
        }

        pub fn wake_one(&self) {
            *self.0.lock() += 1;
            self.1.notify_one();
        }

        pub fn wake_all(&self) {
            *self.0.lock() += 1;
            self.1.notify_all();
        }
    }
}
