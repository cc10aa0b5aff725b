//! The moving average that the policies learn with.

use std::time::Duration;

/// A moving average that follows roughly the last 16 samples.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Average(Option<Duration>);

impl Average {
    pub fn is_known(self) -> bool {
        self.0.is_some()
    }

    pub fn get(self) -> Duration {
        self.0.unwrap_or_default()
    }

    pub fn add(&mut self, sample: Duration) {
        self.0 = Some(self.0.map_or(sample, |mean| (mean * 15 + sample) / 16));
    }

    /// Like `add`, but one stall moves the average only a little.
    pub fn add_capped(&mut self, sample: Duration) {
        let cap = self.0.map_or(sample, |mean| mean * 4 + Duration::from_micros(10));
        self.add(sample.min(cap));
    }
}
