//! The atomics that a frame's rules rest on, so that shuttle can switch threads between them.

#[cfg(shuttle)]
pub(crate) use shuttle::{
    sync::atomic::{AtomicU32, AtomicU64},
    thread::yield_now,
};
#[cfg(not(shuttle))]
pub(crate) use std::{
    sync::atomic::{AtomicU32, AtomicU64},
    thread::yield_now,
};

/// A few microseconds of spinning. parking_lot would yield the processor almost at once, and the
/// caller may hold a hot row's lock.
pub(crate) const LATCH_TRIES: u32 = if cfg!(shuttle) { 1 } else { 150 };

/// The frames that are made at a time. Shuttle makes a new cache for each schedule.
pub(crate) const CHUNK_FRAMES: usize = if cfg!(shuttle) { 32 } else { 4096 };

/// A number, never zero, that no other running thread has.
#[cfg(not(shuttle))]
#[inline]
pub(crate) fn this_thread() -> usize {
    thread_local!(static PLACE: u8 = const { 0 });
    PLACE.with(|place| std::ptr::from_ref(place).addr())
}

#[cfg(shuttle)]
pub(crate) fn this_thread() -> usize {
    usize::from(shuttle::current::me()) + 1
}
