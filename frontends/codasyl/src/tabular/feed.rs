//! Reading a range of a table ahead, and the entries of a set in its order.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{ControlFlow, Range};

use koda_kernel::{Reader, Table};

use crate::schema::SetType;
use crate::store::{Base, after, broken, owner_in, take_key};
use crate::{DbKey, Error, Result};

/// How much is read at first. It grows fourfold each time, up to the second. So a search that stops
/// early has locked little more than it has used.
const AHEAD_BYTES: (usize, usize) = (1 << 10, 64 << 10);

#[derive(Debug)]
pub struct Feed {
    /// What has not been read, if anything is left.
    start: Option<Vec<u8>>,
    end: Option<Vec<u8>>,
    bytes: Vec<u8>,
    /// The database key that each row's key gives, and where its record is among the bytes.
    rows: Vec<(DbKey, Range<usize>)>,
    given: usize,
    room_bytes: usize,
}

impl Feed {
    pub fn new(keys: Option<Range<Vec<u8>>>) -> Self {
        let (start, end) = keys.map_or((Vec::new(), None), |keys| (keys.start, Some(keys.end)));
        let start = end.as_ref().is_none_or(|end| start < *end).then_some(start);
        let (bytes, rows) = Default::default();
        Self { start, end, bytes, rows, given: 0, room_bytes: AHEAD_BYTES.0 }
    }

    /// Returns whether there is another row, which is then the [present](Self::row) one.
    #[inline]
    pub fn step(
        &mut self,
        reader: &Reader,
        table: &Table,
        key_in: impl Fn(&[u8]) -> Result<DbKey>,
    ) -> Result<bool> {
        if self.given >= self.rows.len() {
            self.read_ahead(reader, table, key_in)?;
        }
        self.given += 1;
        Ok(self.given <= self.rows.len())
    }

    #[inline]
    pub fn row(&self) -> (DbKey, &[u8]) {
        let (key, place) = &self.rows[self.given - 1];
        (*key, &self.bytes[place.clone()])
    }

    #[inline(never)]
    fn read_ahead(
        &mut self,
        reader: &Reader,
        table: &Table,
        key_in: impl Fn(&[u8]) -> Result<DbKey>,
    ) -> Result<()> {
        self.bytes.clear();
        self.rows.clear();
        self.given = 0;
        let Some(start) = self.start.take() else { return Ok(()) };
        let keys = (Included(&start), self.end.as_ref().map_or(Unbounded, Excluded));
        let rest = reader.for_each(table, keys, |key, record| {
            let at = self.bytes.len();
            if at + 16 * self.rows.len() >= self.room_bytes {
                return Ok(ControlFlow::Break(key.to_vec()));
            }
            self.bytes.extend_from_slice(record);
            self.rows.push((key_in(key)?, at..self.bytes.len()));
            Ok::<_, Error>(ControlFlow::Continue(()))
        })?;
        self.start = rest.break_value();
        self.room_bytes = AHEAD_BYTES.1.min(4 * self.room_bytes);
        Ok(())
    }
}

/// A member in its occurrence.
pub struct Found<'a> {
    pub owner: DbKey,
    pub member: DbKey,
    /// Empty unless it is clustered here.
    pub copy: &'a [u8],
}

#[derive(Debug)]
pub enum Entries {
    Ordered(Feed),
    Chain {
        /// The owner, the last member, and the next.
        at: Option<[DbKey; 3]>,
        /// The owners whose rings are still to come are from this key on, or are only this one.
        rest: Option<Rings>,
    },
}

#[derive(Debug)]
pub enum Rings {
    From(Vec<u8>),
    Only(DbKey),
}

impl Entries {
    /// Of every occurrence in turn.
    pub fn all(set: &SetType) -> Self {
        match set.is_chain() {
            true => Self::Chain { at: None, rest: Some(Rings::From(Vec::new())) },
            false => Self::Ordered(Feed::new(None)),
        }
    }

    /// Of one occurrence. `keys` confines them, unless the set is a chain.
    pub fn of(set: &SetType, owner: DbKey, keys: Option<Range<Vec<u8>>>) -> Self {
        let whole = || owner.to_bytes().into()..after(&owner.to_bytes());
        match set.is_chain() {
            true => Self::Chain { at: None, rest: Some(Rings::Only(owner)) },
            false => Self::Ordered(Feed::new(Some(keys.unwrap_or_else(whole)))),
        }
    }

    pub fn none() -> Self {
        Self::Chain { at: None, rest: None }
    }

    #[inline]
    pub fn step(
        &mut self,
        base: &Base,
        reader: &Reader,
        set: &SetType,
    ) -> Result<Option<Found<'_>>> {
        let feed = match self {
            Self::Ordered(feed) => feed,
            Self::Chain { at, rest } => return step_in_chain(at, rest, base, reader, set),
        };
        let owner = |key: &[u8]| owner_in(key).ok_or_else(|| broken(set, DbKey::SYSTEM));
        if !feed.step(reader, base.entries(set.no), owner)? {
            return Ok(None);
        }
        let (owner, mut copy) = feed.row();
        let member = take_key(&mut copy).ok_or_else(|| broken(set, owner))?;
        Ok(Some(Found { owner, member, copy }))
    }
}

fn step_in_chain(
    at: &mut Option<[DbKey; 3]>,
    rest: &mut Option<Rings>,
    base: &Base,
    reader: &Reader,
    set: &SetType,
) -> Result<Option<Found<'static>>> {
    loop {
        if let Some([owner, behind, member]) = at.filter(|at| at[2] != DbKey::SYSTEM) {
            let node = base.node(reader, set, owner, member)?;
            // A damaged chain must not be walked for ever.
            if node.prior != behind {
                return Err(broken(set, owner));
            }
            *at = Some([owner, member, node.next]);
            return Ok(Some(Found { owner, member, copy: &[] }));
        }
        let owner = match rest.take() {
            None => return Ok(None),
            Some(Rings::Only(owner)) => owner,
            Some(Rings::From(start)) => {
                let first = reader.first(base.entries(set.no), start..)?;
                let Some((key, _)) = first else { return Ok(None) };
                let owner = owner_in(&key).ok_or_else(|| broken(set, DbKey::SYSTEM))?;
                *rest = Some(Rings::From(after(&owner.to_bytes())));
                owner
            }
        };
        *at = Some([owner, DbKey::SYSTEM, base.node(reader, set, owner, DbKey::SYSTEM)?.next]);
    }
}
