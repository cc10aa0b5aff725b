//! The background work that the cache asks for.

use std::time::{Duration, Instant};

use crate::base::worker::Wakeup;
use crate::base::{Error, Result};
use crate::store::Store;

/// How often a large cache looks at how much memory is free.
const FITTING_INTERVAL: Duration = Duration::from_millis(100);

/// Cleans pages ahead of their eviction, and keeps the cache within the free memory. It returns if
/// the cache is too small for that, or of a fixed size, and has nothing to clean.
pub(crate) fn tend_cache(store: &Store, wakeup: &Wakeup) -> Result<()> {
    let mut is_large = false;
    let mut due = Instant::now();
    loop {
        if Instant::now() >= due {
            is_large = store.cache.fit_to_memory().map_err(Error::buffer)?;
            due = Instant::now() + FITTING_INTERVAL;
        }
        let has_cleaned = store.cache.clean_ahead().map_err(Error::buffer)?;
        let rest = if has_cleaned {
            Duration::ZERO
        } else {
            due.saturating_duration_since(Instant::now())
        };
        if !(has_cleaned || is_large) || !wakeup.wait_at_most(rest) {
            return Ok(());
        }
    }
}
