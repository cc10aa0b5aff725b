//! Every lock and atomic that correctness rests on, so that loom can stand in for them.

#[cfg(loom)]
pub use model::*;
#[cfg(not(loom))]
pub use real::*;

#[cfg(not(loom))]
mod real {
    use std::sync::atomic::Ordering::Relaxed;
    use std::time::Instant;

    pub(crate) use parking_lot::{Condvar, MutexGuard};
    pub(crate) use std::sync::atomic::AtomicUsize;
    pub(crate) use std::thread::sleep as nap;

    pub(crate) const SHARDS: usize = 128;
    /// How many lanes threads are spread over, so that few of them share one.
    pub const LANES: usize = 64;
    /// Tries before sleeping. Together they last about as long as a short transaction.
    pub(crate) const SPINS: u32 = 16;
    pub(crate) type Hasher = foldhash::quality::RandomState;

    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(parking_lot::Mutex<T>);

    impl<T> Mutex<T> {
        #[inline]
        pub fn lock(&self) -> MutexGuard<'_, T> {
            crate::spin_lock(&self.0)
        }
    }

    /// This thread's lane.
    #[inline]
    pub fn lane() -> usize {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static LANE: usize = THREADS.fetch_add(1, Relaxed) % LANES);
        LANE.with(|lane| *lane)
    }

    pub(crate) fn now() -> Instant {
        Instant::now()
    }

    pub(crate) fn pause() {
        (0..24).for_each(|_| std::hint::spin_loop());
    }

    /// Also returns whether the deadline has passed.
    pub(crate) fn sleep<'a, T>(
        signal: &Condvar,
        mut guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
    ) -> (MutexGuard<'a, T>, bool) {
        let Some(deadline) = deadline else {
            signal.wait(&mut guard);
            return (guard, false);
        };
        let late = signal.wait_until(&mut guard, deadline).timed_out();
        (guard, late)
    }
}

#[cfg(loom)]
mod model {
    use std::sync::LazyLock;
    use std::time::{Duration, Instant};

    pub(crate) use loom::sync::{Condvar, MutexGuard, atomic::AtomicUsize};

    pub(crate) const SHARDS: usize = 4;
    /// How many lanes threads are spread over, so that few of them share one.
    pub const LANES: usize = 1;
    pub(crate) const SPINS: u32 = 1;
    pub(crate) type Hasher = foldhash::quality::FixedState;

    /// This thread's lane.
    pub fn lane() -> usize {
        0
    }

    pub(crate) fn now() -> Instant {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        *START
    }

    pub(crate) fn pause() {}

    pub(crate) fn nap(_: Duration) {}

    /// Time never passes here, so a lost wake-up or a missed cycle is a deadlock.
    pub(crate) fn sleep<'a, T>(
        signal: &Condvar,
        guard: MutexGuard<'a, T>,
        _: Option<Instant>,
    ) -> (MutexGuard<'a, T>, bool) {
        (signal.wait(guard).unwrap(), false)
    }

    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }
}

pub(crate) type Map<K, V> = std::collections::HashMap<K, V, Hasher>;
