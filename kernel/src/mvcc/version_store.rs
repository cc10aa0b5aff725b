//! A version store holds old versions of rows, and finds them by key. It is only ever added to.
//!
//! It is a log in which each entry links to the previous one with the same hash. When memory runs
//! short, the log spills to a temporary file a block at a time, until only the heads of those
//! chains stay in memory.

use std::cell::Cell;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::fast::FixedState;
use koda_disk::codec::Decoder;
use koda_disk::{Disk, File};
use smallvec::{SmallVec, smallvec};

use super::View;
use crate::base::ids::{NOBODY, TreeId, TxnId};
use crate::format::page::row::{Row, STAMP_BYTES};

/// A checksum, which only the file needs; the lengths of the key and the row; whether the row
/// was deleted; the link; the tree; and the transaction.
const HEADER_BYTES: usize = 4 + 2 + 2 + 1 + 3 * 8;
/// A store is charged to the budget each time it has grown by this much.
const GRAIN_BYTES: u64 = 16 << 10;
const MAX_HEADS: usize = 1 << 19;
/// About the most that is spilled at a time, while the store's readers wait.
const BLOCK_BYTES: usize = 96 << 10;
/// How much of the file to read for one entry.
const PEEK_BYTES: usize = 512;

/// A row as it was until `replaced_by` wrote it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Version<'a> {
    pub tree: TreeId,
    pub key: &'a [u8],
    pub row: Row<'a>,
    pub replaced_by: TxnId,
    pub deletes: bool,
}

impl Version<'_> {
    pub(super) fn is_for(&self, view: &View) -> bool {
        view.sees(self.row.stamp.writer()) && !view.sees(self.replaced_by)
    }

    /// How much of a store it takes.
    pub(super) fn len_bytes(&self) -> u64 {
        (HEADER_BYTES + self.key.len() + STAMP_BYTES + self.row.data.len()) as u64
    }
}

/// Why a store's versions are gone.
#[derive(Clone, Debug)]
pub(super) struct Lost(pub Arc<str>);

/// The space that all version stores may take, and how much they do.
#[derive(Debug)]
pub(crate) struct Budget {
    disk: Arc<dyn Disk>,
    dir: PathBuf,
    max_memory_bytes: u64,
    pub(super) max_bytes: AtomicU64,
    memory_bytes: AtomicU64,
    bytes: AtomicU64,
}

impl Budget {
    pub fn new(disk: Arc<dyn Disk>, dir: PathBuf, max_memory_bytes: u64, max_bytes: u64) -> Self {
        Self {
            disk,
            dir,
            max_memory_bytes,
            max_bytes: max_bytes.into(),
            memory_bytes: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
        }
    }

    pub(super) fn used_bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub(super) fn excess_bytes(&self) -> u64 {
        self.used_bytes().saturating_sub(self.max_bytes.load(Relaxed))
    }

    pub(super) fn is_half_used(&self) -> bool {
        self.used_bytes() > self.max_bytes.load(Relaxed) / 2
    }

    pub(super) fn over_limit(&self) -> Lost {
        Lost(
            format!("the snapshot area passed its limit of {} bytes", self.max_bytes.load(Relaxed))
                .into(),
        )
    }
}

/// A share of a budget, which is given back when this is dropped.
#[derive(Debug)]
pub(super) struct Charge {
    budget: Arc<Budget>,
    bytes: u64,
    memory_bytes: u64,
}

impl Charge {
    fn new(budget: &Arc<Budget>) -> Self {
        Self { budget: budget.clone(), bytes: 0, memory_bytes: 0 }
    }

    fn set(&mut self, bytes: u64, memory_bytes: u64) {
        // An addition that wraps round is a subtraction.
        self.budget.bytes.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
        self.budget.memory_bytes.fetch_add(memory_bytes.wrapping_sub(self.memory_bytes), Relaxed);
        (self.bytes, self.memory_bytes) = (bytes, memory_bytes);
    }

    /// For space in the tables that is kept only for snapshots' sake.
    pub fn for_pages(budget: &Arc<Budget>, bytes: u64) -> Self {
        let mut charge = Self::new(budget);
        charge.set(bytes, 0);
        charge
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0, 0);
    }
}

#[derive(Debug)]
pub(super) struct VersionStore {
    /// For each hash, one more than the offset of its last entry, or zero.
    heads: SmallVec<[u64; 1]>,
    entries: usize,
    /// The earliest writer of any of its rows. A delete concerns every view, so it counts as
    /// earlier than any writer.
    pub earliest: TxnId,
    /// The log is `spilled_bytes` of `file`, then `blocks`, and then `tail`.
    file: Option<Arc<dyn File>>,
    spilled_bytes: u64,
    /// Each with its offset in the log. No entry crosses from one to the next.
    blocks: VecDeque<(u64, Vec<u8>)>,
    tail_offset: u64,
    tail: Vec<u8>,
    /// The ranges of the log, in order, that a rollback to a savepoint has made needless.
    undone: Vec<Range<u64>>,
    charge: Option<Charge>,
    lost: Option<Lost>,
    /// It has been emptied, and what was needed of it is on the shelves.
    pub is_sifted: bool,
}

impl Default for VersionStore {
    #[inline]
    fn default() -> Self {
        Self {
            heads: smallvec![0],
            entries: 0,
            earliest: TxnId(u64::MAX),
            file: None,
            spilled_bytes: 0,
            blocks: VecDeque::new(),
            tail_offset: 0,
            tail: Vec::new(),
            undone: Vec::new(),
            charge: None,
            lost: None,
            is_sifted: false,
        }
    }
}

impl VersionStore {
    #[inline]
    pub fn is_large(&self) -> bool {
        self.len_bytes() > 16 * GRAIN_BYTES
    }

    /// Whether it is time to [settle](Self::settle).
    #[inline]
    pub fn has_grown(&self) -> bool {
        self.uncharged_bytes() >= GRAIN_BYTES
    }

    #[inline]
    pub fn uncharged_bytes(&self) -> u64 {
        self.len_bytes() - self.charge.as_ref().map_or(0, |charge| charge.bytes)
    }

    fn check(&self) -> Result<(), Lost> {
        self.lost.clone().map_or(Ok(()), Err)
    }

    #[inline]
    pub fn push(&mut self, version: Version<'_>) {
        if self.lost.is_some() {
            return;
        }
        if self.entries >= 4 * self.heads.len() && self.heads.len() < MAX_HEADS {
            // The old entries stay where they are, as the shared end of eight new chains.
            self.heads = self.heads.repeat(8.min(MAX_HEADS / self.heads.len())).into();
        }
        let Version { tree, key, row, replaced_by, deletes } = version;
        self.earliest = self.earliest.min(if deletes || row.stamp.is_ghost() {
            NOBODY
        } else {
            row.stamp.writer()
        });
        let bucket = self.bucket(tree, key);
        let head = self.len_bytes() + 1;
        let link = std::mem::replace(&mut self.heads[bucket], head);
        let lengths = [key.len(), STAMP_BYTES + row.data.len()].map(|n| (n as u16).to_le_bytes());
        let numbers = [link, tree.0, replaced_by.0].map(u64::to_le_bytes);
        self.tail.reserve(512);
        let header: [&[u8]; 4] =
            [&[0; 4], lengths.as_flattened(), &[deletes.into()], numbers.as_flattened()];
        header.into_iter().for_each(|field| self.tail.extend_from_slice(field));
        self.tail.extend_from_slice(key);
        self.tail.extend_from_slice(&row.stamp.to_bytes());
        self.tail.extend_from_slice(row.data);
        self.entries += 1;
    }

    /// Adds a version, and charges `budget` for it at once.
    pub fn keep(&mut self, version: Version<'_>, budget: &Arc<Budget>) -> Result<(), Lost> {
        self.push(version);
        self.settle(budget);
        self.check()
    }

    /// Charges `budget` for it, and moves a block of it to disk if memory is short.
    pub fn settle(&mut self, budget: &Arc<Budget>) {
        let memory_bytes = budget.memory_bytes.load(Relaxed) + self.uncharged_bytes();
        let is_short = memory_bytes > budget.max_memory_bytes;
        let spills_tail = is_short && self.blocks.is_empty();
        if self.tail.len() >= if spills_tail { GRAIN_BYTES as usize } else { BLOCK_BYTES } {
            let end = self.len_bytes();
            let offset = std::mem::replace(&mut self.tail_offset, end);
            self.blocks.push_back((offset, std::mem::take(&mut self.tail)));
        }
        if is_short && let Err(cause) = self.spill_block(budget) {
            return self.lose(Lost(cause.to_string().into()));
        }
        let bytes = self.len_bytes();
        let charge = self.charge.get_or_insert_with(|| Charge::new(budget));
        charge.set(bytes, bytes - self.spilled_bytes);
    }

    /// Has [`read`](Self::read) skip what was added since the store was `len_bytes` long.
    /// [`find`](Self::find) still sees those versions, for a reader that saw a row just before it
    /// was restored.
    pub fn disown_since(&mut self, len_bytes: u64) {
        assert!(
            len_bytes <= self.len_bytes() || self.lost.is_some(),
            "S3: a savepoint is past the end of its version store"
        );
        let mut range = len_bytes..self.len_bytes();
        if range.is_empty() {
            return;
        }
        while let Some(last) = self.undone.pop_if(|last| last.end >= range.start) {
            range.start = range.start.min(last.start);
        }
        self.undone.push(range);
    }

    pub fn end_charge(&mut self) {
        self.charge = None;
    }

    /// Takes out all that it holds. Freeing that may be slow, and so is not left to whichever
    /// reader has the last share in the store.
    pub fn take_sifted(&mut self) -> Self {
        std::mem::replace(self, Self { is_sifted: true, ..Self::default() })
    }

    pub fn lose(&mut self, why: Lost) {
        *self = Self { lost: Some(why), earliest: NOBODY, ..Self::default() };
    }

    /// The row of the latest version at `key` that is `wanted`.
    pub fn find(
        &self,
        tree: TreeId,
        key: &[u8],
        wanted: impl Fn(Version<'_>) -> bool,
    ) -> Result<Option<Vec<u8>>, Lost> {
        self.find_where(tree, key, |_, version| wanted(version))
    }

    /// Like [`find`](Self::find), among the versions that have not been disowned. Their keys may
    /// have been unlocked, and written by others since.
    pub fn find_owned(
        &self,
        tree: TreeId,
        key: &[u8],
        wanted: impl Fn(Version<'_>) -> bool,
    ) -> Result<Option<Vec<u8>>, Lost> {
        self.find_where(tree, key, |offset, version| self.owns(offset) && wanted(version))
    }

    fn owns(&self, offset: u64) -> bool {
        let next = self.undone.get(self.undone.partition_point(|range| range.end <= offset));
        next.is_none_or(|range| offset < range.start)
    }

    /// Like [`VersionStore::disown_since`], for the latest version at `key` that is `wanted`.
    pub fn disown(&mut self, tree: TreeId, key: &[u8], wanted: impl Fn(Version<'_>) -> bool) {
        let found = Cell::new(0..0);
        let search = self.find_where(tree, key, |offset, version| {
            found.set(offset..offset + version.len_bytes());
            self.owns(offset) && wanted(version)
        });
        let mut range = match search {
            Ok(Some(_)) => found.take(),
            Ok(None) => return,
            Err(why) => return self.lose(why),
        };
        let first = self.undone.partition_point(|earlier| earlier.end < range.start);
        let end = self.undone.partition_point(|later| later.start <= range.end);
        for neighbour in &self.undone[first..end] {
            range = range.start.min(neighbour.start)..range.end.max(neighbour.end);
        }
        self.undone.splice(first..end, [range]);
    }

    #[inline]
    fn find_where(
        &self,
        tree: TreeId,
        key: &[u8],
        wanted: impl Fn(u64, Version<'_>) -> bool,
    ) -> Result<Option<Vec<u8>>, Lost> {
        self.check()?;
        let mut window = Window::default();
        let mut link = self.heads[self.bucket(tree, key)];
        while let Some(offset) = link.checked_sub(1) {
            let entry = self.entry_at(offset, &mut window, PEEK_BYTES)?;
            if entry.version.tree == tree
                && entry.version.key == key
                && wanted(offset, entry.version)
            {
                return Ok(Some(entry.version.row.to_value().into_vec()));
            }
            link = entry.link;
        }
        Ok(None)
    }

    /// Copies the versions in about `len_bytes` of the log, from the entry at `offset` on.
    pub fn read(&self, mut offset: u64, len_bytes: u64) -> Result<Chunk, Lost> {
        self.check()?;
        let end = self.len_bytes().min(offset + len_bytes);
        let mut bytes = Vec::with_capacity((end - offset) as usize);
        let mut window = Window::default();
        let passed = self.undone.partition_point(|range| range.start < offset);
        let mut undone = self.undone[passed..].iter().peekable();
        while offset < end {
            if let Some(range) = undone.next_if(|range| range.start == offset) {
                offset = range.end;
                continue;
            }
            let entry = self.entry_at(offset, &mut window, (end - offset) as usize)?;
            offset += entry.bytes.len() as u64;
            bytes.extend_from_slice(entry.bytes);
        }
        Ok(Chunk { bytes, end: offset })
    }

    #[inline]
    pub fn len_bytes(&self) -> u64 {
        self.tail_offset + self.tail.len() as u64
    }

    #[inline]
    fn bucket(&self, tree: TreeId, key: &[u8]) -> usize {
        match self.heads.len() {
            1 => 0,
            heads => FixedState::default().hash_one((tree.0, key)) as usize % heads,
        }
    }

    fn spill_block(&mut self, budget: &Budget) -> koda_disk::Result<()> {
        let Some((offset, mut block)) = self.blocks.pop_front() else { return Ok(()) };
        let mut at = 0;
        while let Some(len) = Entry::len_bytes(&block[at..]) {
            let checksum = crc32c::crc32c(&block[at + 4..at + len]);
            block[at..at + 4].copy_from_slice(&checksum.to_le_bytes());
            at += len;
        }
        let file = self.file.take().map_or_else(|| budget.disk.scratch(&budget.dir), Ok)?;
        self.file.insert(file).write_at(offset, &block)?;
        self.spilled_bytes += block.len() as u64;
        Ok(())
    }

    #[inline]
    fn entry_at<'a>(
        &'a self,
        offset: u64,
        window: &'a mut Window,
        read_bytes: usize,
    ) -> Result<Entry<'a>, Lost> {
        let entry = match self.file.as_ref().filter(|_| offset < self.spilled_bytes) {
            None if offset >= self.tail_offset => {
                Entry::decode(&self.tail[(offset - self.tail_offset) as usize..])
            }
            None => {
                let later = self.blocks.partition_point(|&(start, _)| start <= offset);
                let (start, block) = &self.blocks[later - 1];
                Entry::decode(&block[(offset - start) as usize..])
            }
            Some(file) => {
                let header = window.read(&**file, offset, HEADER_BYTES, read_bytes)?;
                let len = Entry::len_bytes(header).unwrap_or_default();
                Entry::decode(window.read(&**file, offset, len, read_bytes)?)
                    .filter(Entry::is_sound)
            }
        };
        entry.ok_or_else(|| Lost("the snapshot area's temporary file is damaged".into()))
    }
}

/// A copy of some of a store's versions.
pub(super) struct Chunk {
    bytes: Vec<u8>,
    /// Where in the store the next chunk starts.
    pub end: u64,
}

impl Chunk {
    /// Oldest first.
    pub fn versions(&self) -> impl Iterator<Item = Version<'_>> {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let entry = Entry::decode(rest)?;
            rest = &rest[entry.bytes.len()..];
            Some(entry.version)
        })
    }
}

struct Entry<'a> {
    bytes: &'a [u8],
    link: u64,
    version: Version<'a>,
}

impl<'a> Entry<'a> {
    #[inline]
    fn lengths(input: &mut Decoder<'_>) -> Option<(usize, usize)> {
        input.take(4)?;
        let mut length = || Some(u16::from_le_bytes(input.array()?).into());
        Some((length()?, length()?))
    }

    fn len_bytes(header: &[u8]) -> Option<usize> {
        Self::lengths(&mut Decoder::new(header)).map(|(key, value)| HEADER_BYTES + key + value)
    }

    #[inline]
    fn decode(bytes: &'a [u8]) -> Option<Self> {
        let mut input = Decoder::new(bytes);
        let (key_len, value_len) = Self::lengths(&mut input)?;
        let deletes = input.u8()? == 1;
        let link = input.u64()?;
        let tree = TreeId(input.u64()?);
        let replaced_by = TxnId(input.u64()?);
        let key = input.take(key_len)?;
        let row = Row::of(input.take(value_len).filter(|value| value.len() >= STAMP_BYTES)?);
        let version = Version { tree, key, row, replaced_by, deletes };
        Some(Self { bytes: &bytes[..HEADER_BYTES + key_len + value_len], link, version })
    }

    fn is_sound(&self) -> bool {
        self.bytes[..4] == crc32c::crc32c(&self.bytes[4..]).to_le_bytes()
    }
}

/// The part of a store's file that was read last.
#[derive(Default)]
struct Window {
    offset: u64,
    bytes: Vec<u8>,
}

impl Window {
    fn read(
        &mut self,
        file: &dyn File,
        offset: u64,
        len: usize,
        ahead: usize,
    ) -> Result<&[u8], Lost> {
        if offset < self.offset || offset + len as u64 > self.offset + self.bytes.len() as u64 {
            self.offset = offset;
            self.bytes.resize(len.max(ahead), 0);
            file.read_at(offset, &mut self.bytes)
                .map_err(|cause| Lost(cause.to_string().into()))?;
        }
        Ok(&self.bytes[(offset - self.offset) as usize..][..len])
    }
}

#[cfg(test)]
mod tests {
    use koda_disk::SimDisk;

    use super::*;
    use crate::format::page::row::Stamp;

    fn filled(budget: &Arc<Budget>, count: u64) -> VersionStore {
        let mut version_store = VersionStore::default();
        for number in 0..count {
            let key = (number % 5000).to_be_bytes();
            let data = vec![number as u8; number as usize % 700];
            let row = Row { stamp: Stamp::new(TxnId(number), false), data: &data };
            let replaced_by = TxnId(number + 1);
            version_store.push(Version {
                tree: TreeId(1),
                key: &key,
                row,
                replaced_by,
                deletes: false,
            });
            if version_store.has_grown() {
                version_store.settle(budget);
            }
        }
        version_store
    }

    fn budget() -> Arc<Budget> {
        Arc::new(Budget::new(Arc::new(SimDisk::new(0)), "/".into(), 300 << 10, u64::MAX))
    }

    #[test]
    fn every_version_is_found_in_memory_and_on_disk() {
        let budget = budget();
        let version_store = filled(&budget, 10_000);
        assert!(version_store.spilled_bytes > 3 << 20 && !version_store.blocks.is_empty());
        assert!(version_store.len_bytes() - version_store.spilled_bytes < 320 << 10);
        for number in 0..10_000u64 {
            let key = (number % 5000).to_be_bytes();
            let by = TxnId(number + 1);
            let found =
                version_store.find(TreeId(1), &key, |version| version.replaced_by == by).unwrap();
            assert_eq!(Row::of(&found.unwrap()).data, vec![number as u8; number as usize % 700]);
            assert_eq!(version_store.find(TreeId(2), &key, |_| true).unwrap(), None);
        }
        let mut order = Vec::new();
        let mut offset = 0;
        while offset < version_store.len_bytes() {
            let chunk = version_store.read(offset, 10_000).unwrap();
            order.extend(chunk.versions().map(|version| version.replaced_by.0));
            offset = chunk.end;
        }
        assert!(order.into_iter().eq(1..=10_000));
        drop(version_store);
        assert_eq!(budget.used_bytes(), 0);
    }

    #[test]
    fn damage_to_the_file_is_noticed() {
        for offset in 0..200 {
            let version_store = filled(&budget(), 1500);
            let file = version_store.file.as_ref().unwrap();
            let mut byte = [0];
            file.read_at(offset, &mut byte).unwrap();
            file.write_at(offset, &[byte[0] ^ 0x80]).unwrap();
            assert!(version_store.read(0, 1000).is_err(), "offset {offset}");
        }
    }
}
