//! What is known of a table's rows: about how many they are, and a sample of them.
//!
//! Both are taken when a plan first needs them, and again once they are out of date. They only
//! guide plans, so they are not stored, and the sessions of a process share them. Reading for them
//! locks nothing, and if it fails the planner guesses.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use koda_kernel::{Database, KeyRange};

pub use super::sample::{Sample, Spread, legible};
use super::storage::StoredTable;
use crate::access::Access;

/// Past so many tables, those that no session has open are forgotten.
const TABLES: usize = 256;
/// Not every change is noted: another process may make it, or a rollback. So these expire.
const COUNT_LIFE: Duration = Duration::from_secs(1);
const SAMPLE_LIFE: Duration = Duration::from_secs(300);

/// By the database's open, and a hash of the table's name and columns.
type Known = HashMap<(u64, u64), Arc<Statistics>>;
static KNOWN: LazyLock<Mutex<Known>> = LazyLock::new(Mutex::default);

/// A table's way to its statistics.
#[derive(Default)]
pub struct Link(OnceLock<Arc<Statistics>>);

#[derive(Default)]
struct Statistics {
    /// How many rows this process has written.
    changes: AtomicU64,
    count: Mutex<Option<Count>>,
    /// With the count that it was taken at.
    sample: Mutex<Option<(Count, Arc<Sample>)>>,
}

#[derive(Clone, Copy)]
pub struct Count {
    pub rows: f64,
    /// The rows that had been written by then.
    pub changes: u64,
    at: Instant,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl StoredTable {
    fn statistics(&self, db: &Database) -> &Statistics {
        self.statistics.0.get_or_init(|| {
            let columns = Vec::from_iter(self.columns.iter().map(|own| own.ty.to_string()));
            let mut known = locked(&KNOWN);
            if known.len() >= TABLES && known.len().is_multiple_of(TABLES / 4) {
                known.retain(|_, statistics| Arc::strong_count(statistics) > 1);
            }
            let table = known.hasher().hash_one((self.rows.name(), columns));
            known.entry((db.instance_id(), table)).or_default().clone()
        })
    }

    #[inline]
    pub fn note_changes(&self, rows: u64, db: &Database) {
        self.statistics(db).changes.fetch_add(rows, Relaxed);
    }
}

/// Looks into tables for one statement.
#[derive(Clone, Copy)]
pub struct Survey<'a> {
    pub access: &'a Access<'a>,
    pub db: &'a Database,
}

impl Survey<'_> {
    /// About how many entries a range of a table or an index has now.
    pub fn entries(self, entries: &koda_kernel::Table, range: impl KeyRange) -> Option<f64> {
        let found = self.access.freely(|reader| Ok(reader.estimate(entries, range)?));
        found.ok().map(|estimate| estimate.rows as f64)
    }

    pub fn count(self, table: &StoredTable) -> Option<Count> {
        let statistics = table.statistics(self.db);
        let changes = statistics.changes.load(Relaxed);
        let known = *locked(&statistics.count);
        let is_fresh = |count: &Count| {
            changes.saturating_sub(count.changes) as f64 <= count.rows / 8.0
                && count.at.elapsed() < COUNT_LIFE
        };
        known.filter(is_fresh).or_else(|| {
            let count = Count { rows: self.entries(&table.rows, ..)?, changes, at: Instant::now() };
            Some(*locked(&statistics.count).insert(count))
        })
    }

    pub fn sample(self, table: &StoredTable, now: Count) -> Option<Arc<Sample>> {
        let statistics = table.statistics(self.db);
        let known = locked(&statistics.sample).clone().filter(|(then, _)| {
            let written = now.changes.saturating_sub(then.changes) as f64;
            written.max((now.rows - then.rows).abs()) <= then.rows / 5.0
                && then.at.elapsed() < SAMPLE_LIFE
        });
        known.map(|(_, sample)| sample).or_else(|| {
            let taken = self.access.freely(|reader| Sample::take(table, now.rows, reader));
            let sample = Arc::new(taken.ok().filter(|sample| !sample.rows.is_empty())?);
            *locked(&statistics.sample) = Some((now, sample.clone()));
            Some(sample)
        })
    }
}
