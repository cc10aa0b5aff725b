//! The ways in which a thread can put load on an engine.

use std::collections::VecDeque;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use koda_kernel::Receipt;

use super::{Client, Meter};

/// A waiting client looks this often at whether the run has been stopped.
const LONGEST_NAP: Duration = Duration::from_millis(100);

/// Starts each transaction the moment that the last is acknowledged.
pub struct ClosedLoop<F>(pub F);

impl<F: FnMut() -> Result<()> + Send> Client for ClosedLoop<F> {
    fn run(&mut self, meter: &mut Meter<'_>) -> Result<()> {
        let mut now = Instant::now();
        // At least once, so that even the shortest run has a result.
        loop {
            (self.0)()?;
            now = meter.acknowledge(now);
            if !meter.admits(now) {
                return Ok(());
            }
        }
    }
}

/// Takes its share of arrivals that come at a fixed rate. Latency runs from when each was meant
/// to start, so a stall counts against all the arrivals that it held up.
pub struct Paced<F> {
    pub transaction: F,
    /// When its first arrival is due, from the start of the run.
    pub offset: Duration,
    pub interval: Duration,
}

impl<F: FnMut() -> Result<()> + Send> Client for Paced<F> {
    fn run(&mut self, meter: &mut Meter<'_>) -> Result<()> {
        let mut due = meter.start() + self.offset;
        loop {
            let now = Instant::now();
            if due > meter.start() && !meter.admits(due.max(now)) {
                return Ok(());
            }
            if due > now {
                thread::sleep((due - now).min(LONGEST_NAP));
                continue;
            }
            (self.transaction)()?;
            meter.acknowledge(due);
            due += self.interval;
        }
    }
}

/// Keeps up to `depth` commits in flight. Each counts only once its receipt says it is durable.
pub struct Pipelined<F> {
    pub submit: F,
    pub depth: usize,
}

impl<F: FnMut() -> Result<Receipt> + Send> Client for Pipelined<F> {
    fn run(&mut self, meter: &mut Meter<'_>) -> Result<()> {
        let mut in_flight = VecDeque::new();
        let mut now = Instant::now();
        loop {
            in_flight.push_back(((self.submit)()?, now));
            now = Instant::now();
            let keep = if meter.admits(now) { self.depth - 1 } else { 0 };
            let last = keep == 0 && !meter.admits(now);
            loop {
                let must_wait = in_flight.len() > keep;
                let ready =
                    in_flight.pop_front_if(|(receipt, _)| must_wait || receipt.is_durable());
                let Some((receipt, began)) = ready else { break };
                receipt.wait()?;
                now = meter.acknowledge(began);
            }
            if last {
                return Ok(());
            }
        }
    }
}
