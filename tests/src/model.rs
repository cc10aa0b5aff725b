//! What a database should hold, in `BTreeMap`s.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use koda_kernel::Bytes;

/// Records by table name and key.
pub type Contents = BTreeMap<String, BTreeMap<Bytes, Bytes>>;

/// Stands for a table, whatever its name is.
pub(crate) type Serial = u64;
pub(crate) type Bounds = (Bound<Bytes>, Bound<Bytes>);

/// The committed state.
#[derive(Clone, Debug, Default)]
pub(crate) struct Model {
    names: BTreeMap<String, Serial>,
    rows: BTreeMap<Serial, Arc<BTreeMap<Bytes, Bytes>>>,
    /// The highest number that a committed transaction has taken from the sequence.
    pub number: u64,
    /// By their global ids.
    pub prepared: BTreeMap<String, Arc<Draft>>,
}

/// What one open transaction has written and read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Draft {
    pub names: BTreeMap<String, Option<Serial>>,
    pub rows: BTreeMap<(Serial, Bytes), Option<Bytes>>,
    pub reads: Vec<(Serial, Bounds)>,
    pub number: u64,
}

impl Draft {
    /// Whether it has written where `other` has read. If both are open, locking has failed.
    pub fn disturbs(&self, other: &Draft) -> bool {
        let was_read = |(table, key): &(Serial, Bytes)| {
            other.reads.iter().any(|(read, bounds)| read == table && bounds.contains(key))
        };
        self.rows.keys().any(was_read)
    }
}

impl Model {
    pub fn table(&self, draft: &Draft, name: &str) -> Option<Serial> {
        draft.names.get(name).copied().unwrap_or_else(|| self.names.get(name).copied())
    }

    pub fn get(&self, draft: &Draft, table: Serial, key: &Bytes) -> Option<Bytes> {
        let committed = || self.rows.get(&table)?.get(key).cloned();
        draft.rows.get(&(table, key.clone())).cloned().unwrap_or_else(committed)
    }

    /// The keys that have records in `bounds`, in order.
    pub fn keys(&self, draft: &Draft, table: Serial, bounds: &Bounds) -> Vec<Bytes> {
        let committed = self.rows.get(&table).into_iter().flat_map(|rows| rows.keys());
        let own = draft.rows.keys().filter(|(serial, _)| *serial == table).map(|(_, key)| key);
        let mut keys: Vec<_> =
            committed.chain(own).filter(|key| bounds.contains(*key)).cloned().collect();
        keys.sort();
        keys.dedup();
        keys.retain(|key| draft.rows.get(&(table, key.clone())) != Some(&None));
        keys
    }

    /// The row at one end of `bounds` that is also in `within`.
    pub fn end(
        &self,
        draft: &Draft,
        table: Serial,
        [bounds, within]: [&Bounds; 2],
        back: bool,
    ) -> Option<(Bytes, Bytes)> {
        let mut keys =
            self.keys(draft, table, bounds).into_iter().filter(|key| within.contains(key));
        let key = if back { keys.next_back() } else { keys.next() }?;
        Some((key.clone(), self.get(draft, table, &key)?))
    }

    pub fn commit(&mut self, draft: &Draft) {
        self.number = self.number.max(draft.number);
        for (name, serial) in &draft.names {
            match serial {
                Some(serial) => self.names.insert(name.clone(), *serial),
                None => self.names.remove(name),
            };
        }
        for ((table, key), record) in &draft.rows {
            let rows = Arc::make_mut(self.rows.entry(*table).or_default());
            match record {
                Some(record) => rows.insert(key.clone(), record.clone()),
                None => rows.remove(key),
            };
        }
    }

    pub fn contents(&self) -> Contents {
        let rows = |serial| self.rows.get(serial).map(|rows| (**rows).clone()).unwrap_or_default();
        self.names.iter().map(|(name, serial)| (name.clone(), rows(serial))).collect()
    }
}
