//! Runs clients, one thread or task each, and measures them. It knows nothing of what they do.

mod clients;
mod meter;
mod tasks;
mod usage;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{OnceLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use crate::interrupt;
pub use clients::{ClosedLoop, Paced, Pipelined};
pub use meter::Meter;
use meter::Tally;
pub use tasks::{Lateness, measure_tasks};
use usage::Usage;

const STACK_BYTES: usize = 256 << 10;

/// One thread's source of load.
pub trait Client: Send {
    /// Starts transactions for as long as `meter` admits them, and returns once it has recorded
    /// the acknowledgement of every one.
    fn run(&mut self, meter: &mut Meter<'_>) -> Result<()>;
}

impl Client for Box<dyn Client + '_> {
    fn run(&mut self, meter: &mut Meter<'_>) -> Result<()> {
        (**self).run(meter)
    }
}

/// The clock runs until the last acknowledgement, not until the deadline. So the rate is of whole
/// transactions over all the time that they took, however slow each is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Measurement {
    pub transactions: u64,
    pub elapsed_seconds: f64,
    pub tps: f64,
    pub p50_us: f64,
    pub p99_us: f64,
    pub max_us: f64,
    /// The whole process's processor time, for each transaction.
    pub cpu_us: f64,
    /// The whole process's switches, voluntary or not, for each transaction.
    pub context_switches: f64,
    /// Acknowledgements in each whole second before the deadline.
    pub per_second: Vec<u64>,
    /// Only if the clients are tasks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timer: Option<Lateness>,
}

impl Measurement {
    fn new(tally: &Tally, duration: Duration, used: Usage) -> Result<Self> {
        let transactions = tally.transactions();
        ensure!(transactions > 0, "no transaction started in {duration:?}: run for longer");
        let count = transactions as f64;
        let elapsed_seconds = tally.elapsed().as_secs_f64();
        Ok(Self {
            transactions,
            elapsed_seconds,
            tps: count / elapsed_seconds,
            p50_us: tally.latency_us(0.5),
            p99_us: tally.latency_us(0.99),
            max_us: tally.latency_us(1.0),
            cpu_us: used.cpu_us as f64 / count,
            context_switches: used.context_switches as f64 / count,
            per_second: (0..duration.as_secs()).map(|second| tally.in_second(second)).collect(),
            timer: None,
        })
    }
}

/// Runs `clients` together for `duration`, or until one fails. Starting and ending their threads
/// is not measured.
pub fn measure(clients: &mut [impl Client], duration: Duration) -> Result<Measurement> {
    let start = &OnceLock::new();
    let end = &OnceLock::new();
    let failed = &AtomicBool::new(false);
    let count = clients.len();
    let (tallies, used) = thread::scope(|scope| {
        let (ready, all_ready) = mpsc::channel::<()>();
        let (report, reports) = mpsc::channel();
        let spawned = clients.iter_mut().enumerate().try_for_each(|(index, client)| {
            let ready = ready.clone();
            let report = report.clone();
            let body = move || {
                let tally = Tally::new();
                drop(ready);
                let mut meter = Meter::new(tally, *start.wait(), duration, failed);
                let outcome = client.run(&mut meter);
                failed.fetch_or(outcome.is_err(), Ordering::Relaxed);
                let _ = report.send(outcome.map(|()| meter.into_tally()));
                drop(report);
                end.wait();
            };
            let builder = thread::Builder::new().name("client".into()).stack_size(STACK_BYTES);
            let spawned = builder.spawn_scoped(scope, body).map(drop);
            spawned.with_context(|| anyhow!("cannot start client {} of {count}", index + 1))
        });
        failed.store(spawned.is_err(), Ordering::Relaxed);
        // Each channel closes when the last thread has dropped its end.
        drop((ready, report));
        let _ = all_ready.recv();

        let before = Usage::now();
        start.get_or_init(Instant::now);
        let tallies: Vec<_> = reports.iter().collect();
        let after = Usage::now();
        end.get_or_init(|| ());
        spawned?;
        anyhow::Ok((tallies, after?.since(before?)))
    })?;
    interrupt::check()?;
    let mut total = Tally::new();
    for tally in tallies {
        total.add(&tally?)?;
    }
    Measurement::new(&total, duration, used)
}

/// `values` must not be empty.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

/// One figure, over several rounds.
#[derive(Clone, Copy, Serialize)]
pub struct Spread {
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

impl Spread {
    /// `values` must not be empty.
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<_> = values.collect();
        values.sort_by(f64::total_cmp);
        Self { min: values[0], max: values[values.len() - 1], median: median(values) }
    }

    pub fn show(self, show: fn(f64) -> String) -> String {
        format!("{} to {}", show(self.min), show(self.max))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU64;

    use super::*;

    #[test]
    fn the_median_is_the_middle_value_or_between_the_two() {
        assert_eq!(median(vec![7.0]), 7.0);
        assert_eq!(median(vec![90.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![4.0, 90.0, 1.0, 2.0]), 3.0);
    }

    #[test]
    fn a_transaction_that_outlasts_the_deadline_counts_with_all_its_time() {
        struct Late;
        impl Client for Late {
            fn run(&mut self, meter: &mut Meter<'_>) -> Result<()> {
                let began = Instant::now();
                while meter.admits(Instant::now()) {}
                meter.acknowledge(began);
                Ok(())
            }
        }
        let measured = measure(&mut [Late, Late], Duration::from_millis(5)).unwrap();
        assert_eq!(measured.transactions, 2);
        assert!(measured.elapsed_seconds > 0.005);
        assert_eq!(measured.tps, 2.0 / measured.elapsed_seconds);
    }

    #[test]
    fn one_failure_stops_every_client() {
        let calls = AtomicU64::new(0);
        let call = || {
            ensure!(calls.fetch_add(1, Ordering::Relaxed) != 100, "the disk is on fire");
            Ok(())
        };
        let mut clients = [call; 4].map(ClosedLoop);
        let error = measure(&mut clients, Duration::from_secs(86_400)).unwrap_err();
        assert_eq!(error.to_string(), "the disk is on fire");
    }
}
