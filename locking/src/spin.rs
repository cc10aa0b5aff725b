//! A bounded spin before a mutex puts its thread to sleep.

use parking_lot::{Mutex, MutexGuard};

const TRIES: u32 = 150;

/// Locks `mutex`, spinning for a few microseconds first. parking_lot yields the processor almost
/// at once, and a thread that does so while it holds a hot row's lock stalls every other.
#[inline]
pub fn spin_lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    for _ in 0..TRIES {
        match mutex.try_lock() {
            Some(guard) => return guard,
            None => std::hint::spin_loop(),
        }
    }
    mutex.lock()
}
