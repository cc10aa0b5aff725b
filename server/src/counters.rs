//! What the server counts, since it started.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;

/// Each is twice as wide as the one before, as in the kernel's histograms.
const BUCKETS: usize = 32;

#[derive(Default)]
pub struct Counters {
    connections: AtomicU64,
    slow_statements: AtomicU64,
    statements: [AtomicU64; BUCKETS],
    statement_micros: AtomicU64,
    /// By SQLSTATE. Those are constants, so this stays small.
    errors: Mutex<BTreeMap<&'static str, u64>>,
}

impl Counters {
    pub fn add_connection(&self) {
        self.connections.fetch_add(1, Relaxed);
    }

    pub fn add_statement(&self, took: Duration) {
        let micros = took.as_micros() as u64;
        self.statements[(micros.max(1).ilog2() as usize).min(BUCKETS - 1)].fetch_add(1, Relaxed);
        self.statement_micros.fetch_add(micros, Relaxed);
    }

    pub fn add_slow_statement(&self) {
        self.slow_statements.fetch_add(1, Relaxed);
    }

    pub fn add_error(&self, sqlstate: &'static str) {
        *self.errors.lock().entry(sqlstate).or_default() += 1;
    }

    pub fn errors(&self) -> BTreeMap<&'static str, u64> {
        self.errors.lock().clone()
    }

    /// Each one's name, its count, and what it counts.
    #[rustfmt::skip]
    pub fn totals(&self) -> [(&'static str, u64, &'static str); 4] {
        let errors = self.errors();
        let of = |sqlstate: &str| errors.get(sqlstate).copied().unwrap_or(0);
        [
            ("connections", self.connections.load(Relaxed), "Clients that were let in."),
            ("wrong_passwords", of("28P01"), "Clients that gave a wrong password or name."),
            ("conflicts", of("40001") + of("40P01"), "Transactions that clients were told to run again."),
            ("slow_statements", self.slow_statements.load(Relaxed), "Statements that were slow."),
        ]
    }

    /// Each bucket's highest time and its count, and the sum of all the times.
    pub fn statement_micros(&self) -> (impl Iterator<Item = (u64, u64)>, u64) {
        let buckets = self.statements.iter().enumerate();
        let buckets = buckets.map(|(place, count)| ((2 << place) - 1, count.load(Relaxed)));
        (buckets, self.statement_micros.load(Relaxed))
    }
}
