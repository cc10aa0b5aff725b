//! Walking one occurrence of a set. A walk borrows its reader a step at a time.

use std::collections::VecDeque;
use std::ops::{ControlFlow, Range};

use koda_kernel::{Bytes, Cursor, Reader};

use super::codec::take_key;
use super::links::broken;
use super::{Base, Gap, Held, Stored, after, owner_in};
use crate::schema::SetType;
use crate::{DbKey, Error, Result};

/// How many bytes of entries [`Base::walk_all`] holds at once, roughly.
const CHUNK_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Heading {
    Forward,
    Backward,
}

/// Where a walk starts. It does not visit that place.
#[derive(Clone, Copy, Debug)]
pub enum Start<'a> {
    /// Before the first member, or after the last.
    Owner,
    Member(&'a Stored),
    Gap(&'a Gap),
}

/// A member that a walk has come to.
#[derive(Debug)]
pub struct Entry {
    pub member: DbKey,
    /// Empty unless it is clustered here.
    copy: Held,
}

#[derive(Debug)]
pub struct Walk<'a> {
    base: &'a Base,
    set: &'a SetType,
    owner: DbKey,
    heading: Heading,
    way: Way,
}

#[derive(Debug)]
enum Way {
    Cursor(Box<Cursor>),
    Chunks(Chunks),
    Chain { start: DbKey, behind: DbKey, ahead: DbKey },
}

/// The rest of an occurrence, of which some is read at a time.
#[derive(Debug)]
pub struct Chunks {
    /// Entries that were read together, each after its length.
    chunk: Bytes,
    /// Where those of them are that are still to come.
    left: Range<usize>,
    /// The key that the others start at.
    rest: Option<Vec<u8>>,
    /// About how long the chunk could be.
    bytes: usize,
}

impl Chunks {
    /// The next member, which is of one of the set's types.
    #[inline]
    pub fn step(
        &mut self,
        base: &Base,
        reader: &Reader,
        set: &SetType,
        owner: DbKey,
    ) -> Result<Option<Entry>> {
        if let Some(start) = self.rest.as_ref().filter(|_| self.left.is_empty()) {
            *self = base.chunks(reader, set, owner, start, CHUNK_BYTES.min(4 * self.bytes))?;
        }
        let left = &self.chunk[self.left.clone()];
        let Some((length, left)) = left.split_first_chunk() else { return Ok(None) };
        let mut copy = &left[..u32::from_le_bytes(*length) as usize];
        let end = self.left.start + 4 + copy.len();
        self.left.start = end;
        let member = take_key(&mut copy).filter(|member| set.member(member.record()).is_some());
        let member = member.ok_or_else(|| broken(set, owner))?;
        Ok(Some(Entry { member, copy: Held::part_of(&self.chunk, end - copy.len()..end) }))
    }
}

#[inline]
fn push_entry(chunk: &mut Vec<u8>, entry: &[u8]) {
    chunk.extend((entry.len() as u32).to_le_bytes());
    chunk.extend_from_slice(entry);
}

impl Base {
    /// Reads ahead, and so suits a walk of the whole occurrence.
    #[inline]
    pub fn walk_all<'a>(
        &'a self,
        reader: &Reader,
        set: &'a SetType,
        owner: DbKey,
    ) -> Result<Walk<'a>> {
        if set.is_chain() {
            return self.walk(reader, set, owner, Start::Owner, Heading::Forward, None);
        }
        let way = Way::Chunks(self.chunks(reader, set, owner, &owner.to_bytes(), CHUNK_BYTES)?);
        Ok(Walk { base: self, set, owner, heading: Heading::Forward, way })
    }

    /// Reads, and locks, little more than it visits. `keys` confines it, unless the set is a chain.
    pub fn walk<'a>(
        &'a self,
        reader: &Reader,
        set: &'a SetType,
        owner: DbKey,
        start: Start<'_>,
        heading: Heading,
        keys: Option<Range<Vec<u8>>>,
    ) -> Result<Walk<'a>> {
        let is_forward = heading == Heading::Forward;
        let way = if set.is_chain() {
            let at = match start {
                Start::Member(member) => member.key,
                Start::Gap(Gap::After(prior)) => *prior,
                Start::Owner | Start::Gap(Gap::Before(_)) => DbKey::SYSTEM,
            };
            let node = self.node(reader, set, owner, at)?;
            let (behind, ahead) = match start {
                _ if is_forward => (at, node.next),
                Start::Gap(_) => (node.next, at),
                _ => (at, node.prior),
            };
            Way::Chain { start: behind, behind, ahead }
        } else {
            let mut keys =
                keys.unwrap_or_else(|| owner.to_bytes().into()..after(&owner.to_bytes()));
            let edge = match start {
                Start::Member(member) => {
                    let mut edge = self.entry_key_of(set, member)?;
                    edge.extend(is_forward.then_some(0));
                    Some(edge)
                }
                Start::Gap(Gap::Before(key)) => Some(key.clone()),
                Start::Owner | Start::Gap(Gap::After(_)) => None,
            };
            match edge {
                Some(edge) if is_forward => keys.start = keys.start.max(edge),
                Some(edge) => keys.end = keys.end.min(edge),
                None => {}
            }
            Way::Cursor(self.entries(set.no).cursor(keys).into())
        };
        Ok(Walk { base: self, set, owner, heading, way })
    }

    pub fn entry_key_of(&self, set: &SetType, member: &Stored) -> Result<Vec<u8>> {
        let link = member.link(set.no)?.ok_or_else(|| broken(set, member.key))?;
        let record = self.type_of(member.key);
        let has_key = set.member(record.no).is_some_and(|member| !member.key.is_empty());
        let fields = if has_key { member.fields(record)? } else { Vec::new() };
        Ok(set.entry_key(link, record.no, &fields))
    }

    /// The entries from the key `start` on, in a set that is no chain. It reads about so many `bytes`.
    #[inline]
    pub fn chunks(
        &self,
        reader: &Reader,
        set: &SetType,
        owner: DbKey,
        start: &[u8],
        bytes: usize,
    ) -> Result<Chunks> {
        let mut chunk = Vec::new();
        let end = u64::from_be_bytes(owner.to_bytes()).saturating_add(1).to_be_bytes();
        let rest = reader.for_each(self.entries(set.no), start..&end[..], |key, entry| {
            if chunk.len() >= bytes {
                return Ok(ControlFlow::Break(key.to_vec()));
            } else if chunk.is_empty() {
                chunk.reserve(512);
            }
            push_entry(&mut chunk, entry);
            Ok::<_, koda_kernel::Error>(ControlFlow::Continue(()))
        })?;
        Ok(Chunks { left: 0..chunk.len(), chunk: chunk.into(), rest: rest.break_value(), bytes })
    }

    /// Like [`chunks`](Self::chunks), for each occurrence with members from that of `first` on. Only
    /// the last may have more than was read.
    pub fn occurrences(
        &self,
        reader: &Reader,
        set: &SetType,
        first: DbKey,
        bytes: usize,
    ) -> Result<VecDeque<(DbKey, Chunks)>> {
        let mut chunk = Vec::with_capacity(bytes + 256);
        let mut parts = Vec::<(DbKey, Range<usize>)>::new();
        let rest = reader.for_each(self.entries(set.no), first.to_bytes().., |key, entry| {
            let owner = owner_in(key).ok_or_else(|| broken(set, first))?;
            let is_new = parts.last().is_none_or(|(last, _)| *last != owner);
            if chunk.len() >= bytes {
                return Ok(ControlFlow::Break((!is_new).then(|| key.to_vec())));
            } else if is_new {
                parts.push((owner, chunk.len()..chunk.len()));
            }
            push_entry(&mut chunk, entry);
            parts.last_mut().into_iter().for_each(|(_, part)| part.end = chunk.len());
            Ok::<_, Error>(ControlFlow::Continue(()))
        })?;
        let chunk = Bytes::from(chunk);
        let own = |(owner, left)| (owner, Chunks { chunk: chunk.clone(), left, rest: None, bytes });
        let mut all = VecDeque::from_iter(parts.into_iter().map(own));
        if let Some((_, last)) = all.back_mut() {
            last.rest = rest.break_value().flatten();
        }
        Ok(all)
    }

    /// The record that an entry stands for.
    #[inline]
    pub fn member(&self, reader: &Reader, entry: Entry) -> Result<Stored> {
        match entry.copy.is_empty() {
            true => self.follow(reader, entry.member),
            false => Ok(Stored { key: entry.member, bytes: entry.copy }),
        }
    }
}

impl Walk<'_> {
    /// Makes it lock entries as for update, so that two who will write the same copy take turns.
    pub fn for_update(self) -> Self {
        match self.way {
            Way::Cursor(cursor) => Self { way: Way::Cursor(cursor.for_update().into()), ..self },
            _ => self,
        }
    }

    /// The next member, which is of one of the set's types.
    #[inline]
    pub fn step(&mut self, reader: &Reader) -> Result<Option<Entry>> {
        let Self { base, set, owner, heading, .. } = *self;
        let entry = match &mut self.way {
            Way::Cursor(cursor) => {
                let row = match heading {
                    Heading::Forward => cursor.next(reader)?,
                    Heading::Backward => cursor.prev(reader)?,
                };
                let Some((_, bytes)) = row else { return Ok(None) };
                Entry::decode(bytes)
            }
            Way::Chunks(chunks) => return chunks.step(base, reader, set, owner),
            Way::Chain { ahead: DbKey::SYSTEM, .. } => return Ok(None),
            Way::Chain { start, behind, ahead } => {
                let member = *ahead;
                let node = base.node(reader, set, owner, *ahead)?;
                let (back, on) = match heading {
                    Heading::Forward => (node.prior, node.next),
                    Heading::Backward => (node.next, node.prior),
                };
                // These two tests keep a damaged chain from being walked for ever.
                let is_sound = back == *behind && member != *start;
                *behind = member;
                *ahead = on;
                is_sound.then(|| Entry { member, copy: Held::EMPTY })
            }
        };
        let is_own = |entry: &Entry| set.member(entry.member.record()).is_some();
        entry.filter(is_own).map(Some).ok_or_else(|| self.broken())
    }

    #[cold]
    fn broken(&self) -> Error {
        broken(self.set, self.owner)
    }
}

impl Entry {
    #[inline]
    pub fn decode(bytes: Bytes) -> Option<Self> {
        let mut rest = &bytes[..];
        let member = take_key(&mut rest)?;
        Some(Self { member, copy: Held::part_of(&bytes, bytes.len() - rest.len()..bytes.len()) })
    }
}
