//! Counts each thread's page latches in debug builds, for the rule that none is held in a wait for
//! a lock (L3).

use std::cell::Cell;

/// Shuttle runs all of its threads on one, so there they would share a count.
const IS_COUNTING: bool = cfg!(all(debug_assertions, not(shuttle)));

thread_local!(static LATCHES: Cell<usize> = const { Cell::new(0) });

/// Whether the calling thread is known to hold a page's latch. It is always false in a release build.
#[inline]
pub fn holds_a_latch() -> bool {
    IS_COUNTING && LATCHES.get() > 0
}

/// Runs `body` as if on a thread that holds no latch, for a simulation in which one thread stands in
/// for many.
pub fn as_another_thread<T>(body: impl FnOnce() -> T) -> T {
    let own = LATCHES.replace(0);
    let value = body();
    LATCHES.set(own);
    value
}

/// Counts one latch for as long as it lives. A latch never moves to another thread.
#[derive(Debug)]
pub(crate) struct Counted(());

impl Counted {
    #[inline]
    pub fn new() -> Self {
        if IS_COUNTING {
            LATCHES.set(LATCHES.get() + 1);
        }
        Self(())
    }
}

impl Drop for Counted {
    #[inline]
    fn drop(&mut self) {
        if IS_COUNTING {
            LATCHES.set(LATCHES.get().saturating_sub(1));
        }
    }
}
