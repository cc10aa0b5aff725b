//! The handle to an index.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use koda_kernel::{Reader, Result};
use serde::Serialize;

use crate::entry;
use crate::key::Key;
use crate::ranges::{self, ValueRange};
use crate::record::Record;
use crate::rows::{Entries, Records, Rows};

/// A way to find the records of a [`Table`](crate::Table) by some of their fields. It is cheap to
/// clone, and may be shared between threads. The index is kept whether or not it has a handle.
///
/// A *value* is anything that serializes as the field does: `"ada"` for a `String`, or `5` for an
/// `Option<u8>`. For an index on several fields it is a tuple of the first few, or the first alone.
/// A value of another kind finds nothing.
///
/// Records come in the order of their fields, and then of their keys. An index that has been
/// dropped, or is newer than a snapshot, gives [`TableGone`](koda_kernel::ErrorKind::TableGone).
pub struct Index<K, R> {
    records: Arc<Records>,
    entries: Arc<Entries>,
    types: PhantomData<fn() -> (K, R)>,
}

impl<K: Key, R: Record> Index<K, R> {
    pub(crate) fn new(records: Arc<Records>, entries: Entries) -> Self {
        Self { records, entries: Arc::new(entries), types: PhantomData }
    }

    /// The first record that has `value`, and its key. In a unique index, that is the only one.
    pub fn get(&self, reader: &Reader, value: impl Serialize) -> Result<Option<(K, R)>> {
        let Entries { index, table } = &*self.entries;
        let (start, is_whole) = entry::start_for(index, &value)?;
        if !is_whole {
            let ends = Ok(ranges::under(start));
            return Rows::new(reader, &self.records, Some(&self.entries), ends).next().transpose();
        }
        // The value may pass to another record between the two reads.
        let mut tried = None;
        while let Some(key) = reader.get(table, &start)?.filter(|key| tried.as_ref() != Some(key)) {
            if let Some(row) = self.records.follow(reader, index, start.as_ref(), &key)? {
                return Ok(Some(row));
            }
            tried = Some(key);
        }
        Ok(None)
    }

    /// All records that have `value`.
    pub fn find<'a>(&'a self, reader: &'a Reader, value: impl Serialize) -> Rows<'a, K, R> {
        let start = entry::start_for(&self.entries.index, &value);
        let ends = start.map(|(start, _)| ranges::under(start));
        Rows::new(reader, &self.records, Some(&self.entries), ends)
    }

    /// The records whose values are in `range`. `None` is below all other values.
    pub fn range<'a>(&'a self, reader: &'a Reader, range: impl ValueRange) -> Rows<'a, K, R> {
        Rows::new(reader, &self.records, Some(&self.entries), range.value_ends(&self.entries.index))
    }
}

impl<K, R> Clone for Index<K, R> {
    fn clone(&self) -> Self {
        Self { records: self.records.clone(), entries: self.entries.clone(), types: PhantomData }
    }
}

impl<K, R> fmt::Debug for Index<K, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Index").field(&self.records.name).field(&self.entries.index.fields).finish()
    }
}
