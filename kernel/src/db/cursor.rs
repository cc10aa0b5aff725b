//! A scan that can seek and turn round.

use bytes::Bytes;

use crate::base::Result;
use crate::base::key_range::{Direction, Edge, Interval, edge, successor};
use crate::db::scan::Scan;
use crate::db::{Reader, Table};

/// A place in a range of a table, which can move both ways.
///
/// It borrows its transaction or snapshot only one step at a time, so that a transaction can write
/// between steps. Each step sees those writes, and skips or repeats no key.
///
/// ```
/// # fn main() -> koda_kernel::Result<()> {
/// # let db = koda_kernel::Database::in_memory()?;
/// # let visits = db.open_table("visits")?;
/// let mut txn = db.begin()?;
/// let mut cursor = visits.cursor(..);
/// while let Some((key, record)) = cursor.next(&txn)? {
///     if record.is_empty() {
///         txn.delete(&visits, key)?;
///     }
/// }
/// txn.commit()?;
/// # Ok(()) }
/// ```
///
/// A step fails as any call on its [`Reader`] does.
#[derive(Debug)]
pub struct Cursor {
    bounds: Interval,
    place: Place,
    /// The way that `scan` leads from `place`, if it has been set going.
    heading: Option<Direction>,
    scan: Scan,
}

#[derive(Debug)]
enum Place {
    /// Both ends lie ahead.
    Outside,
    Before(Edge),
    On(Bytes),
}

impl Cursor {
    pub(crate) fn new(table: Table, bounds: Interval) -> Self {
        let scan = Scan::new(table, Interval::default());
        Self { bounds, place: Place::Outside, heading: None, scan }
    }

    /// Makes it lock each record as [`get_for_update`](crate::Transaction::get_for_update) does.
    /// A snapshot refuses such a cursor, with [`ReadOnly`](crate::ErrorKind::ReadOnly).
    #[must_use]
    pub fn for_update(mut self) -> Self {
        self.scan.for_update = true;
        self.heading = None;
        self
    }

    /// Moves to the next key and returns it with its record. A new cursor starts at the first.
    /// After `None`, [`prev`](Self::prev) gives the last.
    pub fn next(&mut self, reader: &Reader) -> Result<Option<(Bytes, Bytes)>> {
        self.step(reader, Direction::Forward)
    }

    /// Moves to the key before and returns it with its record. A new cursor starts at the last.
    /// After `None`, [`next`](Self::next) gives the first.
    pub fn prev(&mut self, reader: &Reader) -> Result<Option<(Bytes, Bytes)>> {
        self.step(reader, Direction::Backward)
    }

    /// Moves to just before `key`, which need not be there. So [`next`](Self::next) gives the
    /// first key from it on, and [`prev`](Self::prev) the last one below it.
    pub fn seek(&mut self, key: impl AsRef<[u8]>) {
        self.place = Place::Before(edge(key.as_ref()));
        self.heading = None;
    }

    #[inline]
    fn step(&mut self, reader: &Reader, direction: Direction) -> Result<Option<(Bytes, Bytes)>> {
        if self.heading.replace(direction) != Some(direction) {
            self.scan.restart(self.ahead(direction));
        }
        let row = self.scan.step(reader, direction)?;
        self.place = row.as_ref().map_or(Place::Outside, |(key, _)| Place::On(key.clone()));
        Ok(row)
    }

    fn ahead(&self, direction: Direction) -> Interval {
        let mut ahead = self.bounds.clone();
        let here = match (&self.place, direction) {
            (Place::Outside, _) => return ahead,
            (Place::Before(key), _) => key.clone(),
            (Place::On(key), Direction::Forward) => successor(key),
            (Place::On(key), Direction::Backward) => edge(key),
        };
        match direction {
            Direction::Forward => ahead.start = ahead.start.max(here),
            Direction::Backward => ahead.end = ahead.end.into_iter().chain([here]).min(),
        }
        ahead
    }
}
