//! Runs clients as tasks of one tokio runtime, beside a timer that shows whether they block it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use super::meter::Tally;
use super::usage::Usage;
use super::{Measurement, Meter};
use crate::interrupt;

const TIMER: Duration = Duration::from_millis(1);

/// How late a timer of 1 ms was. tokio rounds each up to a whole millisecond, which counts too.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Lateness {
    pub p50_us: f64,
    pub p99_us: f64,
    pub max_us: f64,
}

/// Gives each of `clients` a task, which awaits one transaction after another for `duration`, or
/// until one fails. `start` begins a client's next transaction.
pub fn measure_tasks<C, F>(
    runtime: &Handle,
    clients: &mut Vec<C>,
    start: fn(&mut C) -> F,
    duration: Duration,
) -> Result<Measurement>
where
    C: Send + 'static,
    F: Future<Output = Result<()>> + Send + 'static,
{
    let failed = Arc::new(AtomicBool::new(false));
    let ready = Vec::from_iter(clients.drain(..).map(|client| (client, Tally::new())));
    let before = Usage::now()?;
    let began = Instant::now();
    let timer = runtime.spawn(time_the_timer(began, duration, failed.clone()));
    let tasks = Vec::from_iter(ready.into_iter().map(|(mut client, tally)| {
        let failed = failed.clone();
        runtime.spawn(async move {
            let mut meter = Meter::new(tally, began, duration, &failed);
            let mut now = Instant::now();
            // At least once, so that even the shortest run has a result.
            loop {
                start(&mut client).await.inspect_err(|_| failed.store(true, Ordering::Relaxed))?;
                now = meter.acknowledge(now);
                if !meter.admits(now) {
                    return anyhow::Ok((client, meter.into_tally()));
                }
            }
        })
    }));
    let ended = Vec::from_iter(tasks.into_iter().map(|task| runtime.block_on(task)));
    let used = Usage::now()?.since(before);
    let late = runtime.block_on(timer)?;
    interrupt::check()?;
    let mut total = Tally::new();
    for task in ended {
        let (client, tally) = task??;
        clients.push(client);
        total.add(&tally)?;
    }
    let [p50_us, p99_us, max_us] = [0.5, 0.99, 1.0].map(|quantile| late.latency_us(quantile));
    let timer = Some(Lateness { p50_us, p99_us, max_us });
    Ok(Measurement { timer, ..Measurement::new(&total, duration, used)? })
}

async fn time_the_timer(began: Instant, duration: Duration, failed: Arc<AtomicBool>) -> Tally {
    let mut meter = Meter::new(Tally::new(), began, duration, &failed);
    loop {
        let due = Instant::now() + TIMER;
        tokio::time::sleep_until(due.into()).await;
        let now = meter.acknowledge(due);
        if !meter.admits(now) {
            return meter.into_tally();
        }
    }
}
