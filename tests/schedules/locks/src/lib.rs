//! The part of parking_lot's API that koda uses. A thread that must wait keeps yielding, so a
//! deadlock shows as a run that never ends, which shuttle reports.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

pub type Mutex<T> = lock_api::Mutex<Raw, T>;
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, Raw, T>;
pub type RwLock<T> = lock_api::RwLock<Raw, T>;
pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, Raw, T>;
pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, Raw, T>;

const EXCLUSIVE: usize = usize::MAX;

/// The number of readers, or [`EXCLUSIVE`].
pub struct Raw(AtomicUsize);

impl Raw {
    fn try_take(&self, next: impl Fn(usize) -> Option<usize>) -> bool {
        if !std::thread::panicking() {
            shuttle::thread::sleep(Duration::ZERO); // It only offers to switch.
        }
        self.0.fetch_update(SeqCst, SeqCst, next).is_ok()
    }
}

fn wait_until(mut done: impl FnMut() -> bool) {
    while !done() {
        shuttle::thread::yield_now();
    }
}

// SAFETY: the count admits one writer, or else readers.
unsafe impl lock_api::RawRwLock for Raw {
    const INIT: Self = Self(AtomicUsize::new(0));
    type GuardMarker = lock_api::GuardNoSend;

    fn lock_shared(&self) {
        wait_until(|| self.try_lock_shared());
    }

    fn try_lock_shared(&self) -> bool {
        self.try_take(|holders| holders.checked_add(1))
    }

    unsafe fn unlock_shared(&self) {
        self.0.fetch_sub(1, SeqCst);
    }

    fn lock_exclusive(&self) {
        wait_until(|| self.try_lock_exclusive());
    }

    fn try_lock_exclusive(&self) -> bool {
        self.try_take(|holders| (holders == 0).then_some(EXCLUSIVE))
    }

    unsafe fn unlock_exclusive(&self) {
        self.0.store(0, SeqCst);
    }
}

// SAFETY: no writer can come between.
unsafe impl lock_api::RawRwLockDowngrade for Raw {
    unsafe fn downgrade(&self) {
        self.0.store(1, SeqCst);
    }
}

// SAFETY: it is the exclusive side of the lock above.
unsafe impl lock_api::RawMutex for Raw {
    const INIT: Self = Self(AtomicUsize::new(0));
    type GuardMarker = lock_api::GuardNoSend;

    fn lock(&self) {
        lock_api::RawRwLock::lock_exclusive(self);
    }

    fn try_lock(&self) -> bool {
        lock_api::RawRwLock::try_lock_exclusive(self)
    }

    unsafe fn unlock(&self) {
        self.0.store(0, SeqCst);
    }

    fn is_locked(&self) -> bool {
        self.0.load(SeqCst) != 0
    }
}

// SAFETY: it returns true only with the lock. Time never passes here, so no wait ends without it.
unsafe impl lock_api::RawMutexTimed for Raw {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_for(&self, _: Duration) -> bool {
        lock_api::RawMutex::lock(self);
        true
    }

    fn try_lock_until(&self, _: Instant) -> bool {
        self.try_lock_for(Duration::ZERO)
    }
}

/// Time never passes here, and each notice wakes every waiter.
#[derive(Debug, Default)]
pub struct Condvar(AtomicUsize);

pub struct WaitTimeoutResult;

impl WaitTimeoutResult {
    pub fn timed_out(&self) -> bool {
        false
    }
}

impl Condvar {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn notify_one(&self) {
        self.notify_all();
    }

    pub fn notify_all(&self) {
        self.0.fetch_add(1, SeqCst);
    }

    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        let notices = self.0.load(SeqCst);
        MutexGuard::unlocked(guard, || wait_until(|| self.0.load(SeqCst) != notices));
    }

    pub fn wait_while<T>(&self, guard: &mut MutexGuard<'_, T>, mut holds: impl FnMut(&mut T) -> bool) {
        while holds(guard) {
            self.wait(guard);
        }
    }

    pub fn wait_for<T>(&self, guard: &mut MutexGuard<'_, T>, _: Duration) -> WaitTimeoutResult {
        self.wait(guard);
        WaitTimeoutResult
    }

    pub fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, _: Instant) -> WaitTimeoutResult {
        self.wait_for(guard, Duration::MAX)
    }

    pub fn wait_while_until<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        holds: impl FnMut(&mut T) -> bool,
        _: Instant,
    ) -> WaitTimeoutResult {
        self.wait_while(guard, holds);
        WaitTimeoutResult
    }
}

// SAFETY: each of these is only a try, as if its time had run out at once.
unsafe impl lock_api::RawRwLockTimed for Raw {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_shared_for(&self, _: Duration) -> bool {
        lock_api::RawRwLock::try_lock_shared(self)
    }

    fn try_lock_shared_until(&self, _: Instant) -> bool {
        lock_api::RawRwLock::try_lock_shared(self)
    }

    fn try_lock_exclusive_for(&self, _: Duration) -> bool {
        lock_api::RawRwLock::try_lock_exclusive(self)
    }

    fn try_lock_exclusive_until(&self, _: Instant) -> bool {
        lock_api::RawRwLock::try_lock_exclusive(self)
    }
}
