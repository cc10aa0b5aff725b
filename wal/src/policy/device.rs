//! What has been learnt about the device: how long a write takes, and whether a second one slows
//! it down.

use std::time::Duration;

use super::average::Average;

/// One write in this many goes against the present belief, in case the device has changed.
const PROBE_EVERY: u32 = 32;

#[derive(Debug, Default)]
pub(super) struct Device {
    /// Writes that began on an idle device.
    alone: Average,
    /// Writes that began during another.
    overlapped: Average,
    writes: u32,
    last_start: Duration,
}

impl Device {
    pub fn write_time(&self) -> Duration {
        self.alone.get()
    }

    pub fn start(&mut self, now: Duration) {
        self.writes = self.writes.wrapping_add(1);
        self.last_start = now;
    }

    pub fn finish(&mut self, took: Duration, overlapped: bool) {
        if overlapped { &mut self.overlapped } else { &mut self.alone }.add_capped(took);
    }

    /// When a second write should start, if at all: half way through the first. A device that
    /// does one at a time then takes half as long again over it, which shows that overlapping does
    /// not pay.
    pub fn second_write_at(&self) -> Option<Duration> {
        let pays = self.overlapped.get() < self.alone.get() * 13 / 10;
        (pays != self.writes.is_multiple_of(PROBE_EVERY))
            .then(|| self.last_start + self.alone.get() / 2)
    }
}
