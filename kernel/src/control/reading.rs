//! Reading through a [`Control`], a batch at a time. Nothing is held up between batches.

use std::collections::VecDeque;

use bytes::Bytes;

use super::Control;
use super::session::table;
use super::verbs::{self, Verb};
use crate::base::key_range::{Direction, Edge, Interval, edge};
use crate::base::wire::{Wire, wire_struct};
use crate::base::{Compression, Error, ErrorKind, Flow, KeyRange, Organization, Result};
use crate::db::{Reader, Sequence, Table};
use crate::ops::changes::register;
use crate::ops::{Change, ChangeToken, ConsumerInfo};
use crate::txn::batch::{Batch, Request};

/// The first reply of a scan is small, in case that is all that is wanted.
const REPLY_BYTES: std::ops::RangeInclusive<u64> = 1..=256 << 10;
const COUNT_LEAVES: usize = 4096;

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
wire_struct!(TableInfo { name, area, organization, compression, streams_changes });

impl TableInfo {
    pub(super) fn of(table: &Table) -> Self {
        Self {
            name: table.name(),
            area: table.area().to_owned(),
            organization: table.organization(),
            compression: table.compression(),
            streams_changes: table.streams_changes(),
        }
    }
}

/// An [`Interval`], as it is sent.
pub(super) struct Keys {
    start: Bytes,
    end: Option<Bytes>,
}
wire_struct!(Keys { start, end });

impl Keys {
    fn of(interval: Interval) -> Option<Self> {
        let bytes = |edge: Edge| edge.into_vec().into();
        (!interval.is_empty())
            .then(|| Self { start: bytes(interval.start), end: interval.end.map(bytes) })
    }

    fn interval(self) -> Interval {
        Interval { start: edge(&self.start), end: self.end.as_deref().map(edge) }
    }
}

pub(super) struct Scan {
    table: String,
    keys: Keys,
    backwards: bool,
    bytes: u64,
}
wire_struct!(Scan { table, keys, backwards, bytes });

pub(super) struct Rows {
    /// Each key and then its record, after their lengths.
    packed: Bytes,
    rest: Option<Keys>,
}
wire_struct!(Rows { packed, rest });

impl Scan {
    pub fn run(self, reader: &Reader) -> Result<Rows> {
        let table = table(reader, &self.table)?;
        let mut rest = self.keys.interval();
        let direction = if self.backwards { Direction::Backward } else { Direction::Forward };
        let request = Request { direction, ..Request::ALL };
        let mut batch = Batch::default();
        let mut packed = Vec::new();
        while (packed.len() as u64) < self.bytes.min(*REPLY_BYTES.end()) {
            let before = rest.clone();
            match reader.read_batch(&table, &mut rest, request, &mut batch) {
                Ok(true) => batch
                    .iter()
                    .flat_map(<[_; 2]>::from)
                    .for_each(|bytes| koda_disk::codec::put_bytes(&mut packed, bytes)),
                Ok(false) => break,
                Err(error) if packed.is_empty() => return Err(error),
                // What comes before the damage is given out first.
                Err(_) => return Ok(Rows { packed: packed.into(), rest: Keys::of(before) }),
            }
        }
        Ok(Rows { packed: packed.into(), rest: Keys::of(rest) })
    }
}

pub(super) fn tables(reader: &Reader, (): ()) -> Result<Vec<TableInfo>> {
    Ok(reader.tables()?.iter().map(TableInfo::of).collect())
}

pub(super) fn sequences(reader: &Reader, (): ()) -> Result<Vec<String>> {
    Ok(reader.sequences()?.iter().map(Sequence::name).collect())
}

pub(super) fn next_id(reader: &Reader, name: String) -> Result<u64> {
    reader.next_number(&table(reader, &name)?)
}

pub(super) fn next_value(reader: &Reader, name: String) -> Result<u64> {
    let missing = || Error::new(ErrorKind::NotFound, format!("there is no sequence {name:?}"));
    reader.next_number(&reader.sequence(&name)?.ok_or_else(missing)?.0)
}

pub(super) fn get(reader: &Reader, (name, key): (String, Bytes)) -> Result<Option<Bytes>> {
    reader.get(&table(reader, &name)?, key)
}

/// Counts some of `keys`, and returns the rest.
pub(super) fn count(reader: &Reader, (name, keys): (String, Keys)) -> Result<(u64, Option<Keys>)> {
    let table = table(reader, &name)?;
    let mut rest = keys.interval();
    let mut batch = Batch::default();
    let mut count = 0;
    for _ in 0..COUNT_LEAVES {
        if !reader.read_batch(&table, &mut rest, Request::KEYS, &mut batch)? {
            break;
        }
        count += batch.rows.len() as u64;
    }
    Ok((count, Keys::of(rest)))
}

/// A [snapshot](crate::Snapshot) that is read through a [`Control`]. A table that it does not have
/// gives [`ErrorKind::NotFound`].
///
/// One that is made `from` a [`Reader`] reads through that, so the same code can also examine what
/// a transaction is about to commit.
#[derive(Debug)]
pub struct ControlSnapshot<'a>(Via<'a>);

#[derive(Debug)]
enum Via<'a> {
    Control(&'a mut Control),
    Reader(&'a Reader),
}

impl<'a> From<&'a Reader> for ControlSnapshot<'a> {
    fn from(reader: &'a Reader) -> Self {
        Self(Via::Reader(reader))
    }
}

impl<'a> ControlSnapshot<'a> {
    pub(super) fn taken_by(control: &'a mut Control) -> Self {
        Self(Via::Control(control))
    }
}

impl ControlSnapshot<'_> {
    /// `answer` is what a session does for `verb`.
    fn ask<A: Wire, R: Wire>(
        &mut self,
        verb: Verb<A, R>,
        arguments: A,
        answer: fn(&Reader, A) -> Result<R>,
    ) -> Result<R> {
        match &mut self.0 {
            Via::Control(control) => control.ask(verb, arguments),
            Via::Reader(reader) => answer(reader, arguments),
        }
    }

    /// Every table, in the order of their names.
    pub fn tables(&mut self) -> Result<Vec<TableInfo>> {
        self.ask(verbs::TABLES, (), tables)
    }

    /// The name of every sequence, in order.
    pub fn sequences(&mut self) -> Result<Vec<String>> {
        self.ask(verbs::SEQUENCES, (), sequences)
    }

    /// Like [`Control::consumers`]. They are as they are now, and not as of the snapshot.
    pub fn consumers(&mut self) -> Result<Vec<ConsumerInfo>> {
        self.ask(verbs::CONSUMERS, (), |reader, ()| register::list(&reader.db))
    }

    /// The id that an append to a table would get now. Ids stand outside snapshots, so it is above
    /// any that this one can see. A table that is not by entry gives [`ErrorKind::InvalidInput`].
    pub fn next_id(&mut self, table: &str) -> Result<u64> {
        self.ask(verbs::NEXT_ID, table.to_owned(), next_id)
    }

    /// Like [`next_id`](Self::next_id), for a sequence. It does not take the number.
    pub fn next_value(&mut self, sequence: &str) -> Result<u64> {
        self.ask(verbs::NEXT_VALUE, sequence.to_owned(), next_value)
    }

    /// The record under `key`.
    pub fn get(&mut self, table: &str, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.ask(verbs::GET, (table.to_owned(), Bytes::copy_from_slice(key.as_ref())), get)
    }

    /// How many records are in `range`.
    pub fn count(&mut self, table: &str, range: impl KeyRange) -> Result<u64> {
        let mut rest = Some(first_keys(&range));
        let mut total = 0;
        while let Some(keys) = rest {
            let found;
            (found, rest) = self.ask(verbs::COUNT, (table.to_owned(), keys), count)?;
            total += found;
        }
        Ok(total)
    }

    /// Lends each key and record in `range` to `visit`, in order, until that fails or
    /// [breaks](Flow).
    pub fn for_each<F: Flow, E: From<Error>>(
        &mut self,
        table: &str,
        range: impl KeyRange,
        visit: impl FnMut(&[u8], &[u8]) -> Result<F, E>,
    ) -> Result<F, E> {
        self.scan(table, first_keys(&range), false, visit)
    }

    /// Like [`for_each`](Self::for_each), from the highest key down.
    pub fn for_each_backwards<F: Flow, E: From<Error>>(
        &mut self,
        table: &str,
        range: impl KeyRange,
        visit: impl FnMut(&[u8], &[u8]) -> Result<F, E>,
    ) -> Result<F, E> {
        self.scan(table, first_keys(&range), true, visit)
    }

    fn scan<F: Flow, E: From<Error>>(
        &mut self,
        table: &str,
        keys: Keys,
        backwards: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<F, E>,
    ) -> Result<F, E> {
        let mut rest = Some(keys);
        let mut bytes = *REPLY_BYTES.start();
        while let Some(keys) = rest {
            let scan = Scan { table: table.to_owned(), keys, backwards, bytes };
            let rows = self.ask(verbs::SCAN, scan, |reader, scan| scan.run(reader))?;
            let mut input = koda_disk::codec::Decoder::new(&rows.packed);
            while let Some((key, record)) = input.bytes().zip(input.bytes()) {
                let flow = visit(key, record)?;
                if flow.stops() {
                    return Ok(flow);
                }
            }
            rest = rows.rest;
            bytes = *REPLY_BYTES.end();
        }
        Ok(F::CONTINUE)
    }
}

/// Even an empty range is asked for, so that a missing table is an error.
fn first_keys(range: &impl KeyRange) -> Keys {
    Keys::of(range.interval()).unwrap_or(Keys { start: Bytes::new(), end: Some(Bytes::new()) })
}

impl Drop for ControlSnapshot<'_> {
    fn drop(&mut self) {
        if let Via::Control(control) = &mut self.0 {
            let _ = control.ask(verbs::SNAPSHOT, false);
        }
    }
}

/// A reader of the change stream, from [`Control::changes`]. Transactions come whole, in the order
/// of their commits, and only once they are durable.
#[derive(Debug)]
pub struct Changes<'a> {
    control: &'a mut Control,
    token: ChangeToken,
    batch: VecDeque<Change>,
    /// Where the stream is at the end of `batch`.
    after_batch: ChangeToken,
}

impl<'a> Changes<'a> {
    pub(super) fn new(control: &'a mut Control, token: ChangeToken) -> Self {
        Self { control, token, batch: VecDeque::new(), after_batch: token }
    }

    /// The next change. There is none if it has caught up, but a later call may find more.
    ///
    /// It fails with [`JournalGap`](ErrorKind::JournalGap) if it has fallen further behind
    /// than the database [holds](crate::Options::max_held_bytes) its journal.
    pub fn poll(&mut self) -> Result<Option<Change>> {
        if self.batch.is_empty() {
            let (batch, token) = self.control.ask(verbs::CHANGES, ())?;
            self.batch = batch.into();
            self.after_batch = token;
        }
        let change = self.batch.pop_front();
        self.token =
            change.as_ref().map_or(self.after_batch, |change| change.token.unwrap_or(self.token));
        Ok(change)
    }

    /// Where to resume, so as to get every transaction that has not been given out whole. It moves
    /// on even while only other tables change.
    pub fn token(&self) -> ChangeToken {
        self.token
    }

    /// Lets the database stop holding the changes before `token`, for every reader that has no
    /// name.
    ///
    /// It refuses the tokens that [`Control::changes`] does, and fails with
    /// [`JournalGap`](crate::ErrorKind::JournalGap) if the position has been
    /// [dropped](Control::drop_unnamed_reader).
    pub fn acknowledge(&mut self, token: ChangeToken) -> Result<()> {
        self.control.ask(verbs::ACKNOWLEDGE, token)
    }
}
