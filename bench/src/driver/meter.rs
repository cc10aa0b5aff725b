//! What each thread counts for itself. Threads write nothing shared while the clock runs.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use hdrhistogram::Histogram;

use crate::interrupt;

/// Two significant figures keep a thread's histogram near 35 KiB, and within 1% of the truth.
const FIGURES: u8 = 2;
const LONGEST_NANOS: u64 = 3_600_000_000_000;

/// One client's view of a measurement.
pub struct Meter<'a> {
    tally: Tally,
    start: Instant,
    deadline: Instant,
    failed: &'a AtomicBool,
}

impl<'a> Meter<'a> {
    pub(super) fn new(
        tally: Tally,
        start: Instant,
        duration: Duration,
        failed: &'a AtomicBool,
    ) -> Self {
        Self { tally, start, deadline: start + duration, failed }
    }

    pub fn start(&self) -> Instant {
        self.start
    }

    /// Whether a transaction may start at `time`.
    #[inline]
    pub fn admits(&self, time: Instant) -> bool {
        time < self.deadline && !self.failed.load(Ordering::Relaxed) && !interrupt::happened()
    }

    /// Counts a transaction that has just been acknowledged, and returns the time.
    #[inline]
    pub fn acknowledge(&mut self, began: Instant) -> Instant {
        let now = Instant::now();
        self.tally.record(now - began, now - self.start);
        now
    }

    pub(super) fn into_tally(self) -> Tally {
        self.tally
    }
}

pub(super) struct Tally {
    latency_nanos: Histogram<u64>,
    per_second: Vec<u64>,
    last_acknowledged: Duration,
}

impl Tally {
    pub fn new() -> Self {
        let latency_nanos =
            Histogram::new_with_max(LONGEST_NANOS, FIGURES).expect("the bounds are valid");
        Self { latency_nanos, per_second: Vec::new(), last_acknowledged: Duration::ZERO }
    }

    #[inline]
    fn record(&mut self, latency: Duration, since_start: Duration) {
        self.latency_nanos.saturating_record(latency.as_nanos() as u64);
        *self.second_mut(since_start.as_secs() as usize) += 1;
        self.last_acknowledged = since_start;
    }

    #[inline]
    fn second_mut(&mut self, second: usize) -> &mut u64 {
        if self.per_second.len() <= second {
            self.per_second.resize(second + 1, 0);
        }
        &mut self.per_second[second]
    }

    pub fn add(&mut self, other: &Self) -> Result<()> {
        self.latency_nanos.add(&other.latency_nanos)?;
        for (second, count) in other.per_second.iter().enumerate() {
            *self.second_mut(second) += count;
        }
        self.last_acknowledged = self.last_acknowledged.max(other.last_acknowledged);
        Ok(())
    }

    pub fn transactions(&self) -> u64 {
        self.latency_nanos.len()
    }

    pub fn elapsed(&self) -> Duration {
        self.last_acknowledged
    }

    pub fn latency_us(&self, quantile: f64) -> f64 {
        self.latency_nanos.value_at_quantile(quantile) as f64 / 1e3
    }

    pub fn in_second(&self, second: u64) -> u64 {
        self.per_second.get(second as usize).copied().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tallies_add_up_and_a_stalled_second_shows() {
        let ms = Duration::from_millis;
        let mut total = Tally::new();
        let mut other = Tally::new();
        total.record(ms(1), ms(999));
        other.record(ms(1), ms(1));
        other.record(ms(2000), ms(2001));
        total.add(&other).unwrap();

        assert_eq!((total.transactions(), total.elapsed()), (3, ms(2001)));
        assert_eq!([0, 1, 2, 3].map(|second| total.in_second(second)), [2, 0, 1, 0]);
        assert!((1e3..1.01e3).contains(&total.latency_us(0.5)));
        assert!((2e6..2.02e6).contains(&total.latency_us(0.99)));
    }
}
