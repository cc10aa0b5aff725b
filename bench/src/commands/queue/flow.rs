//! Passing numbered messages from producers to consumers, and checking that each arrives once.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::failure::Damage;
use crate::interrupt;

const BODY_BYTES: usize = 100;
/// The number of the message that tells a consumer to stop. It is queued behind all the others.
const LAST: u64 = u64::MAX;
/// A consumer that has had nothing for this long takes the rest for lost.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// A queue. Each call is one durable transaction.
pub trait Channel: Sync {
    fn send(&self, body: &[u8]) -> Result<()>;

    /// Waits for a message, for at most [`PATIENCE`].
    fn receive(&self) -> Result<Option<Vec<u8>>>;
}

pub struct Flow {
    pub producers: u32,
    pub consumers: u32,
}

/// When the producers stop.
#[derive(Clone, Copy)]
pub enum Until {
    Time(Duration),
    Count(u64),
}

impl Flow {
    /// Returns the messages a second. The clock runs until the queue is empty again.
    pub fn run(&self, channel: &dyn Channel, until: Until) -> Result<f64> {
        let next = AtomicU64::new(0);
        let has_failed = AtomicBool::new(false);
        let began = Instant::now();
        let send = |number: u64| {
            channel.send(&number.to_le_bytes().repeat(BODY_BYTES.div_ceil(8))[..BODY_BYTES])
        };
        let goes_on = || {
            let is_early = match until {
                Until::Time(time) => began.elapsed() < time,
                Until::Count(count) => next.load(Relaxed) < count,
            };
            is_early && !has_failed.load(Relaxed) && !interrupt::happened()
        };
        let produce = || {
            while goes_on() {
                send(next.fetch_add(1, Relaxed))?;
            }
            anyhow::Ok(())
        };
        let consume = || {
            let mut numbers = Vec::new();
            loop {
                let body =
                    channel.receive()?.ok_or_else(|| Damage("a message never came".into()))?;
                match u64::from_le_bytes(*body.first_chunk().context("a message is too short")?) {
                    LAST => return anyhow::Ok(numbers),
                    number => numbers.push(number),
                }
            }
        };
        let mut numbers = thread::scope(|scope| {
            let consume = || consume().inspect_err(|_| has_failed.store(true, Relaxed));
            let consumers = Vec::from_iter((0..self.consumers).map(|_| scope.spawn(consume)));
            let producers = Vec::from_iter((0..self.producers).map(|_| scope.spawn(produce)));
            let produced = producers.into_iter().map(join).fold(Ok(()), Result::and);
            (0..self.consumers).try_for_each(|_| send(LAST)).and(produced)?;
            consumers.into_iter().map(join).collect::<Result<Vec<_>>>()
        })?
        .concat();
        let elapsed = began.elapsed();
        interrupt::check()?;
        numbers.sort_unstable();
        let sent = next.into_inner();
        ensure!(
            numbers.into_iter().eq(0..sent),
            Damage("a message was lost or delivered twice".into())
        );
        Ok(sent as f64 / elapsed.as_secs_f64())
    }
}

fn join<T>(thread: thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
