//! Clients that put new keys in the background, through any failure.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use parking_lot::Mutex;

use super::{Dial, PATIENCE, Store, VALUE, eventually};
use crate::failure::Damage;

const PAUSE: Duration = Duration::from_millis(5);
/// How long a probe waits for a follower that has passed its put on to a leader that is gone.
const PROBE_LIMIT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    Full,
    /// It pauses after each put, and gives up soon.
    Probe,
}

#[derive(Default)]
struct Shared {
    is_over: AtomicBool,
    puts: AtomicU64,
    failures: AtomicU64,
    /// The earliest start that counts, and the first acknowledgement of a put that counts.
    awaited: Mutex<Option<(Instant, Option<Instant>)>>,
    /// The last key of each writer that has been acknowledged.
    last_keys: Vec<Mutex<Option<String>>>,
}

/// Dropping them stops them. Nobody waits for that, since their member may be hanging.
pub struct Writers(Arc<Shared>);

impl Writers {
    pub fn start(dials: impl IntoIterator<Item = Dial>, pace: Pace) -> Result<Self> {
        let dials = Vec::from_iter(dials);
        let last_keys = dials.iter().map(|_| Mutex::default()).collect();
        let writers = Self(Arc::new(Shared { last_keys, ..Shared::default() }));
        for (writer, dial) in dials.into_iter().enumerate() {
            let shared = writers.0.clone();
            thread::Builder::new().spawn(move || write(&shared, writer, &dial, pace))?;
        }
        Ok(writers)
    }

    /// Waits until each has had a put acknowledged.
    pub fn await_all(&self) -> Result<()> {
        eventually(|| {
            ensure!(self.0.last_keys.iter().all(|key| key.lock().is_some()), "a client cannot put");
            Ok(())
        })
    }

    pub fn puts(&self) -> u64 {
        self.0.puts.load(SeqCst)
    }

    pub fn failures(&self) -> u64 {
        self.0.failures.load(SeqCst)
    }

    /// When the first put that begins from now on is acknowledged.
    pub fn await_next(&self) -> Result<Instant> {
        *self.0.awaited.lock() = Some((Instant::now(), None));
        eventually(|| {
            let first = self.0.awaited.lock().and_then(|(_, first)| first);
            first.ok_or_else(|| anyhow::anyhow!("writes do not resume"))
        })
    }

    pub fn stop(&self) {
        self.0.is_over.store(true, SeqCst);
    }

    /// Checks that `store` has the last acknowledged put of each, which is what a failover would
    /// lose first.
    pub fn verify(&self, store: &mut dyn Store) -> Result<()> {
        for key in self.0.last_keys.iter().filter_map(|key| key.lock().clone()) {
            ensure!(store.has(&key)?, Damage(format!("the acknowledged put of {key} is lost")));
        }
        Ok(())
    }
}

impl Drop for Writers {
    fn drop(&mut self) {
        self.stop();
    }
}

fn write(shared: &Shared, writer: usize, dial: &Dial, pace: Pace) {
    let limit = if pace == Pace::Probe { PROBE_LIMIT } else { PATIENCE };
    let prefix = fastrand::u64(..);
    let mut connection: Option<Box<dyn Store>> = None;
    for serial in (0_u64..).take_while(|_| !shared.is_over.load(SeqCst)) {
        connection = connection.or_else(|| dial(limit).ok());
        let (began, key) = (Instant::now(), format!("{prefix:016x}{serial:016x}"));
        if connection.as_mut().is_some_and(|store| store.put(&key, VALUE).is_ok()) {
            if let Some((since, first @ None)) = &mut *shared.awaited.lock()
                && began >= *since
            {
                *first = Some(Instant::now());
            }
            *shared.last_keys[writer].lock() = Some(key);
            shared.puts.fetch_add(1, SeqCst);
            if pace == Pace::Full {
                continue;
            }
        } else {
            shared.failures.fetch_add(1, SeqCst);
            connection.take_if(|store| store.is_broken());
        }
        // A crowd that hammered a dead member would take the processors from the election.
        thread::sleep(if pace == Pace::Probe { PAUSE } else { 50 * PAUSE });
    }
}
