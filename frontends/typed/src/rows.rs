//! Decoding what is read from a table, directly or through an index.

use std::fmt;
use std::marker::PhantomData;

use koda_kernel::{Bytes, Error, Range, Reader, Result};
use serde::de::DeserializeOwned;

use crate::definition::{IndexDefinition, Types};
use crate::entry;
use crate::key::{self, Key};
use crate::ranges::Ends;
use crate::record::{self, Record};

/// A table's records, as they were when a handle was opened. A read needs no more than this.
#[derive(Debug)]
pub struct Records {
    pub name: String,
    pub types: Types,
    pub table: koda_kernel::Table,
}

#[derive(Debug)]
pub struct Entries {
    pub index: IndexDefinition,
    pub table: koda_kernel::Table,
}

impl Records {
    #[inline]
    pub fn record<R: DeserializeOwned>(&self, key: &[u8], record: &[u8]) -> Result<R> {
        record::decode(record).map_err(|why| self.types.malformed(&self.name, key, why))
    }

    #[inline]
    pub fn key<K: Key>(&self, key: &[u8]) -> Result<K> {
        key::decode(key).ok_or_else(|| self.types.malformed_key(&self.name, key))
    }

    #[inline]
    pub fn row<K: Key, R: Record>(&self, key: &[u8], record: &[u8]) -> Result<(K, R)> {
        Ok((self.key(key)?, self.record(key, record)?))
    }

    /// The row that an entry leads to, unless that has changed since the entry was read. It can, at
    /// a level of isolation that keeps no reads locked.
    pub fn follow<K: Key, R: Record>(
        &self,
        reader: &Reader,
        index: &IndexDefinition,
        entry: &[u8],
        key: &[u8],
    ) -> Result<Option<(K, R)>> {
        let Some(record) = reader.get(&self.table, key)? else { return Ok(None) };
        let now = entry::of(&self.types, index, key, &record)
            .map_err(|flaw| self.types.malformed(&self.name, key, flaw))?;
        (now.as_ref() == entry).then(|| self.row(key, &record)).transpose()
    }
}

/// Keys and records, in the order of a table or an index. It can be reversed.
#[must_use = "it reads nothing until it is iterated"]
pub struct Rows<'a, K, R> {
    reader: &'a Reader,
    records: &'a Records,
    index: Option<&'a IndexDefinition>,
    /// Or the error that stands in its place, until that has been given.
    range: Result<Range<'a>, Option<Error>>,
    types: PhantomData<fn() -> (K, R)>,
}

impl<'a, K: Key, R: Record> Rows<'a, K, R> {
    pub(crate) fn new(
        reader: &'a Reader,
        records: &'a Records,
        entries: Option<&'a Entries>,
        ends: Result<Ends>,
    ) -> Self {
        let table = entries.map_or(&records.table, |entries| &entries.table);
        let range = ends.map(|ends| reader.range(table, ends)).map_err(Some);
        let index = entries.map(|entries| &entries.index);
        Self { reader, records, index, range, types: PhantomData }
    }

    #[inline]
    fn step(
        &mut self,
        next: impl Fn(&mut Range<'a>) -> Option<Result<(Bytes, Bytes)>>,
    ) -> Option<Result<(K, R)>> {
        let range = match &mut self.range {
            Ok(range) => range,
            Err(error) => return error.take().map(Err),
        };
        loop {
            let row = next(range)?.and_then(|(key, record)| match self.index {
                Some(index) => self.records.follow(self.reader, index, &key, &record),
                None => self.records.row(&key, &record).map(Some),
            });
            if let Some(row) = row.transpose() {
                return Some(row);
            }
        }
    }
}

impl<K: Key, R: Record> Iterator for Rows<'_, K, R> {
    type Item = Result<(K, R)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(Range::next)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl<K: Key, R: Record> DoubleEndedIterator for Rows<'_, K, R> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Range::next_back)
    }
}

impl<K, R> fmt::Debug for Rows<'_, K, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Rows").field(&self.records.name).finish()
    }
}
