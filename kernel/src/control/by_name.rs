//! Reading a snapshot by the names of its tables.

use std::collections::HashMap;

use bytes::Bytes;

use super::session::table;
use crate::base::key_range::Direction;
use crate::base::{Compression, Error, ErrorKind, Flow, KeyRange, Organization, Result};
use crate::db::{Reader, Sequence, Snapshot, Table};
use crate::ops::ConsumerInfo;

/// A table, described.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableInfo {
    /// Its name.
    pub name: String,
    /// The name of its storage area.
    pub area: String,
    /// How its records get their keys.
    pub organization: Organization,
    /// How its records are stored.
    pub compression: Compression,
    /// Whether its changes go to the change stream.
    pub streams_changes: bool,
}

impl TableInfo {
    /// The handle has only just been found, so the owner need not be asked about it again.
    fn of(table: &Table) -> Self {
        Self {
            name: table.name_then.as_deref().map_or_else(|| table.state.name(), str::to_owned),
            area: table.area().to_owned(),
            organization: table.organization(),
            compression: table.compression(),
            streams_changes: table.state.streams(),
        }
    }
}

/// A [snapshot](crate::Snapshot) that is read by the names of its tables, from
/// [`Control::snapshot`](crate::Control::snapshot). A table that it does not have gives
/// [`ErrorKind::NotFound`].
///
/// One that is made `from` a [`Reader`] reads through that, so the same code can also examine what
/// a transaction is about to commit.
#[derive(Debug)]
pub struct ControlSnapshot<'a> {
    via: Via<'a>,
    /// Those that have been found so far.
    tables: HashMap<String, Table>,
}

#[derive(Debug)]
enum Via<'a> {
    Own(Snapshot),
    Lent(&'a Reader),
}

impl<'a> From<&'a Reader> for ControlSnapshot<'a> {
    fn from(reader: &'a Reader) -> Self {
        Self { via: Via::Lent(reader), tables: HashMap::new() }
    }
}

impl Via<'_> {
    fn reader(&self) -> &Reader {
        match self {
            Self::Own(snapshot) => snapshot,
            Self::Lent(reader) => reader,
        }
    }
}

impl ControlSnapshot<'_> {
    pub(super) fn of(snapshot: Snapshot) -> Self {
        Self { via: Via::Own(snapshot), tables: HashMap::new() }
    }

    fn find(&mut self, name: &str) -> Result<(&Reader, &Table)> {
        let reader = self.via.reader();
        if !self.tables.contains_key(name) {
            self.tables.insert(name.to_owned(), table(reader, name)?);
        }
        Ok((reader, &self.tables[name]))
    }

    /// Every table, in the order of their names.
    pub fn tables(&mut self) -> Result<Vec<TableInfo>> {
        Ok(self.via.reader().tables()?.iter().map(TableInfo::of).collect())
    }

    /// The name of every sequence, in order.
    pub fn sequences(&mut self) -> Result<Vec<String>> {
        Ok(self.via.reader().sequences()?.iter().map(Sequence::name).collect())
    }

    /// Like [`Control::consumers`](crate::Control::consumers). They are as they are now, and not as
    /// of the snapshot.
    pub fn consumers(&mut self) -> Result<Vec<ConsumerInfo>> {
        self.via.reader().db.control().consumers()
    }

    /// The id that an append to a table would get now. Ids stand outside snapshots, so it is above
    /// any that this one can see. A table that is not by entry gives [`ErrorKind::InvalidInput`].
    pub fn next_id(&mut self, table: &str) -> Result<u64> {
        self.find(table).and_then(|(reader, table)| reader.next_number(table))
    }

    /// Like [`next_id`](Self::next_id), for a sequence. It does not take the number.
    pub fn next_value(&mut self, sequence: &str) -> Result<u64> {
        let reader = self.via.reader();
        let missing =
            || Error::new(ErrorKind::NotFound, format!("there is no sequence {sequence:?}"));
        reader.next_number(&reader.sequence(sequence)?.ok_or_else(missing)?.0)
    }

    /// The record under `key`.
    pub fn get(&mut self, table: &str, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.find(table).and_then(|(reader, table)| reader.get(table, key))
    }

    /// How many records are in `range`.
    pub fn count(&mut self, table: &str, range: impl KeyRange) -> Result<u64> {
        self.find(table).and_then(|(reader, table)| reader.count(table, range))
    }

    /// Lends each key and record in `range` to `visit`, in order, until that fails or
    /// [breaks](Flow).
    pub fn for_each<F: Flow, E: From<Error>>(
        &mut self,
        table: &str,
        range: impl KeyRange,
        visit: impl FnMut(&[u8], &[u8]) -> Result<F, E>,
    ) -> Result<F, E> {
        let (reader, table) = self.find(table)?;
        reader.for_each(table, range, visit)
    }

    /// Like [`for_each`](Self::for_each), from the highest key down.
    pub fn for_each_backwards<F: Flow, E: From<Error>>(
        &mut self,
        table: &str,
        range: impl KeyRange,
        visit: impl FnMut(&[u8], &[u8]) -> Result<F, E>,
    ) -> Result<F, E> {
        let (reader, table) = self.find(table)?;
        reader.visit(table, range.interval(), Direction::Backward, visit)
    }
}
