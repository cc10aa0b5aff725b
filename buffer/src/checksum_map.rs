//! An area's checksum map: the checksum that each of its pages was last written with (P10).
//!
//! A write that the device drops leaves an old page that passes its own checksum. It does not pass
//! this one, which covers its LSN as well. The map is a tree of three levels, in a file of its own.
//!
//! ```text
//! root ──► branch ──► leaf ──► the checksums of 2,048 pages
//! ```
//!
//! - M1. A block's checksum is in its parent, and the journal's last checkpoint vouches for the
//!   root's stamp. So a stale block of the map is caught as a stale page is.
//! - M2. Each block has two slots. A save writes the slots that the last root does not depend on,
//!   then the root, and then the other slots. So a crash leaves a whole tree, and at rest either
//!   slot makes up for the other.
//!
//! Blocks are read when they are first needed, and stay in memory: four bytes for each page.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use koda_disk::codec::{Decoder, Format, put_varint, write_fields};
use koda_disk::{Access, AlignedBuf, Disk, File};
use koda_wal::Lsn;
use parking_lot::Mutex;

use crate::syncs::Syncs;
use crate::{AreaHeader, Error, PAGE_BYTES, PageNo, Result, page};

const MAGIC: [u8; 8] = *b"KODASUMS";
const FORMAT: Format = Format { version: 2, units: "pages", unit_bytes: PAGE_BYTES };
const EXTENSION: &str = ".checksums";
const FANOUT: u32 = (PAGE_BYTES / 4) as u32;
/// The root's checksum covers all from here on, in every version.
const CHECKED_FROM: usize = 12;
/// The root's entries are in its second half, which is enough for the largest area.
const ROOT_ENTRIES_AT: usize = PAGE_BYTES / 2;
/// The entry of a page or a block that has never been written.
const UNWRITTEN: u32 = 0;
/// The entry of a page that could not be read when its map was made. Any sound page matches it.
const UNKNOWN: u32 = u32::MAX;

/// The checksums of a file that no cache has open, gathered in memory.
#[derive(Debug, Default)]
pub struct Checksums {
    leaves: BTreeMap<u32, Entries>,
    newest: Lsn,
}

impl Checksums {
    /// Notes what has been written as page `number`: a sound `image`, or zeros.
    pub fn record(&mut self, number: PageNo, image: &[u8]) {
        *self.entry(number) = page::checksum_of(image);
        self.newest = self.newest.max(page::lsn_of(image));
    }

    /// Takes page `number` on trust until it is next written, since it cannot be read now.
    pub fn record_unknown(&mut self, number: PageNo) {
        *self.entry(number) = UNKNOWN;
    }

    fn entry(&mut self, number: PageNo) -> &mut u32 {
        let leaf = self.leaves.entry(number.0 / FANOUT).or_insert_with(no_entries);
        &mut leaf[(number.0 % FANOUT) as usize]
    }

    /// Whether `image` has the checksum that was last recorded for page `number`.
    pub fn matches(&self, number: PageNo, image: &[u8]) -> bool {
        let leaf = self.leaves.get(&(number.0 / FANOUT));
        page::checksum_of(image)
            == leaf.map_or(UNWRITTEN, |leaf| leaf[(number.0 % FANOUT) as usize])
    }

    /// Appends all of them to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.newest.get());
        put_varint(out, self.leaves.len() as u64);
        for (&leaf, entries) in &self.leaves {
            put_varint(out, leaf.into());
            out.extend(entries.iter().flat_map(|entry| entry.to_le_bytes()));
        }
    }

    /// The reverse of [`Checksums::encode`].
    pub fn decode(input: &mut Decoder<'_>) -> Option<Self> {
        let newest = Lsn::new(input.varint()?);
        let count: u32 = input.varint()?;
        let leaf = |_| {
            let number = input.varint().filter(|&leaf: &u32| leaf <= u32::MAX / FANOUT)?;
            Some((number, entries_of(input.take(PAGE_BYTES)?)))
        };
        Some(Self { leaves: (0..count).map(leaf).collect::<Option<_>>()?, newest })
    }
}

/// What a map says of itself when it is saved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// It has every write of a change up to this LSN.
    pub lsn: Lsn,
    /// The epoch that wrote the journal up to there, by which a fork of the database is known. It
    /// is zero until the map's first checkpoint.
    pub epoch: u64,
    /// The [identity](Disk::identity) of the area's file, by which a copy is known.
    pub identity: u64,
}

/// The open map of one area's file.
#[derive(Debug)]
pub struct ChecksumMap {
    file: Arc<dyn File>,
    area_header: AreaHeader,
    tree: Mutex<Tree>,
    /// Held for the whole of a save. It holds the root that the open read, if that may not be
    /// durable, so that the first save can write it again (J7).
    unconfirmed_root: Mutex<Option<AlignedBuf>>,
    /// The length that the file is known to have durably. The length that an open finds may not be.
    reserved_bytes: Mutex<u64>,
    pub(crate) syncs: Syncs,
}

type Entries = Box<[u32]>;

#[derive(Debug)]
struct Tree {
    /// Counts the saves. Its lowest bit is the slot that the root was first written to.
    generation: u64,
    stamp: Stamp,
    /// The highest LSN of any page that has been recorded.
    newest: Lsn,
    root: Entries,
    blocks: BTreeMap<BlockId, Block>,
}

#[derive(Debug)]
struct Block {
    entries: Entries,
    is_dirty: bool,
    /// Which of its two slots the last root depends on.
    slot: u32,
}

/// Leaves sort before branches, which is the order that they are saved in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum BlockId {
    Leaf(u32),
    Branch(u32),
}

impl BlockId {
    fn leaf_of(page: PageNo) -> Self {
        Self::Leaf(page.0 / FANOUT)
    }

    /// Its parent, unless that is the root, and its entry there.
    fn parent(self) -> (Option<Self>, usize) {
        match self {
            Self::Leaf(leaf) => (Some(Self::Branch(leaf / FANOUT)), (leaf % FANOUT) as usize),
            Self::Branch(branch) => (None, branch as usize),
        }
    }

    /// Where its two slots are. The root comes first, and each branch just before its leaves.
    fn offset_bytes(self) -> u64 {
        let position = match self {
            Self::Branch(branch) => 1 + branch * (FANOUT + 1),
            Self::Leaf(leaf) => 2 + leaf + leaf / FANOUT,
        };
        u64::from(position) * 2 * PAGE_BYTES as u64
    }
}

impl ChecksumMap {
    /// Where the map of the file with `area_header` is, among the maps in `dir`.
    pub fn path(dir: &Path, area_header: AreaHeader) -> PathBuf {
        dir.join(format!("{:05}-{:016x}{EXTENSION}", area_header.area.0, area_header.instance))
    }

    /// Whether a map could have this name.
    pub fn is_name(name: &str) -> bool {
        let ids = name.strip_suffix(EXTENSION).and_then(|rest| rest.split_once('-'));
        ids.is_some_and(|(area, instance)| area.parse::<u16>().is_ok() && instance.len() == 16)
    }

    /// Makes a map in `dir`, durably. What a crash leaves of it is whole, or has no sound root.
    pub fn create(
        disk: &dyn Disk,
        dir: &Path,
        area_header: AreaHeader,
        checksums: Checksums,
        stamp: Stamp,
    ) -> Result<Self> {
        let file = disk.open(&Self::path(dir, area_header), Access::Create)?;
        file.set_len(0)?;
        let Checksums { leaves, newest } = checksums;
        let last = leaves.last_key_value().map_or(0, |(leaf, _)| leaf * FANOUT);
        let dirty =
            |(leaf, entries)| (BlockId::Leaf(leaf), Block { entries, is_dirty: true, slot: 0 });
        let blocks = leaves.into_iter().map(dirty).collect();
        let root = no_entries();
        let tree = Tree { generation: 0, stamp, newest, root, blocks };
        let map = Self {
            file,
            area_header,
            tree: Mutex::new(tree),
            unconfirmed_root: Mutex::new(None),
            reserved_bytes: Mutex::new(0),
            syncs: Syncs::default(),
        };
        map.reserve(PageNo(last))?;
        map.save(stamp)?;
        disk.sync_dir(dir)?;
        Ok(map)
    }

    /// Opens the map in `dir` of the file with `area_header`.
    pub fn open(
        disk: &dyn Disk,
        dir: &Path,
        area_header: AreaHeader,
        access: Access,
    ) -> Result<Self> {
        let path = Self::path(dir, area_header);
        let damaged =
            |what| Error::Damaged(format!("{} is damaged at offset 0: {what}", path.display()));
        let file = match disk.open(&path, access) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => {
                return Err(damaged("the file is missing"));
            }
            opened => opened?,
        };
        let slots = read_slots(&*file, 0)?;
        let first = decode_root(&slots[0], area_header, &path)?;
        let second = decode_root(&slots[1], area_header, &path)?;
        let roots =
            [first, second].into_iter().zip(&slots).filter_map(|(tree, slot)| Some((tree?, slot)));
        let (tree, image) = roots
            .max_by_key(|(tree, _)| tree.generation)
            .ok_or_else(|| damaged("both copies of its root fail their checksums"))?;
        // The second copy is written only once the first is durable.
        let unconfirmed_root = (*slots[0] != *slots[1]).then(|| aligned(image));
        Ok(Self {
            file,
            area_header,
            tree: Mutex::new(tree),
            unconfirmed_root: Mutex::new(unconfirmed_root),
            reserved_bytes: Mutex::new(0),
            syncs: Syncs::default(),
        })
    }

    /// Durably clears the epoch of its stamp, for a journal that is to be rewritten in a new one.
    pub fn forget_epoch(&self) -> Result<()> {
        self.save(Stamp { epoch: 0, ..self.stamp() })
    }

    /// Where its file is.
    pub fn file_path(&self) -> &Path {
        self.file.path()
    }

    /// What it was last saved with.
    pub fn stamp(&self) -> Stamp {
        self.tree.lock().stamp
    }

    /// The journal has reached this LSN, or some page is ahead of it.
    pub fn newest_lsn(&self) -> Lsn {
        self.tree.lock().newest
    }

    /// The checksum that `page` was last written with, if it has been written.
    pub fn get(&self, page: PageNo) -> Result<Option<u32>> {
        let mut tree = self.tree.lock();
        let leaf = self.block(&mut tree, BlockId::leaf_of(page))?;
        Ok(Some(leaf.entries[(page.0 % FANOUT) as usize]).filter(|&entry| entry != UNWRITTEN))
    }

    /// Whether `image` has the checksum that `page` was last written with.
    pub fn matches(&self, page: PageNo, image: &[u8]) -> Result<bool> {
        Ok([UNKNOWN, page::checksum_of(image)].contains(&self.get(page)?.unwrap_or(UNWRITTEN)))
    }

    /// Like [`ChecksumMap::matches`], for an image from elsewhere: a page whose checksum is not
    /// known, or cannot be read, has no match.
    pub fn vouches_for(&self, page: PageNo, image: &[u8]) -> bool {
        self.get(page).is_ok_and(|known| known == Some(page::checksum_of(image)))
    }

    /// Notes that `image` is what `page` holds on disk.
    pub(crate) fn record(&self, page: PageNo, image: &[u8]) -> Result<()> {
        let mut tree = self.tree.lock();
        let leaf = self.block(&mut tree, BlockId::leaf_of(page))?;
        leaf.entries[(page.0 % FANOUT) as usize] = page::checksum_of(image);
        leaf.is_dirty = true;
        tree.newest = tree.newest.max(page::lsn_of(image));
        Ok(())
    }

    /// Notes that `pages` have been cut off the file.
    pub(crate) fn forget(&self, pages: Range<u64>) -> Result<()> {
        for page in pages.map(|page| PageNo(page as u32)) {
            // A leaf that has no entries may have no space in the file either.
            if self.get(page)?.is_some() {
                self.record(page, &[0; PAGE_BYTES])?;
            }
        }
        Ok(())
    }

    /// The length of a map that has entries up to that of `page`.
    pub fn len_bytes_up_to(page: PageNo) -> u64 {
        BlockId::leaf_of(page).offset_bytes() + 2 * PAGE_BYTES as u64
    }

    /// Gives the entries up to that of `page` their space, durably, so that no save meets a full
    /// disk.
    pub(crate) fn reserve(&self, page: PageNo) -> Result<()> {
        let needed = Self::len_bytes_up_to(page);
        let mut reserved_bytes = self.reserved_bytes.lock();
        if *reserved_bytes < needed {
            self.file.reserve(needed)?;
            let len_bytes = self.file.len_bytes()?;
            self.syncs.run(|| self.file.sync())?;
            *reserved_bytes = len_bytes;
        }
        Ok(())
    }

    /// Makes all that has been recorded durable (M2). After a failure it must not be called again.
    pub(crate) fn save(&self, stamp: Stamp) -> Result<()> {
        let mut unconfirmed_root = self.unconfirmed_root.lock();
        let mut tree = self.tree.lock();
        let last_root_offset = slot_bytes(tree.generation);
        let blocks = self.take_dirty_blocks(&mut tree)?;
        debug_assert!(
            tree.blocks.values().all(|block| !block.is_dirty),
            "M1: a root is saved without one of its blocks"
        );
        tree.generation += 1;
        tree.stamp = stamp;
        let root = (slot_bytes(tree.generation), encode_root(&tree, self.area_header));
        assert_ne!(root.0, last_root_offset, "M2: a save overwrites the last root first");
        // Reads go on during the writes. They need only blocks that were never dirty.
        drop(tree);

        if let Some(last_root) = unconfirmed_root.take() {
            self.syncs.run(|| self.file.write_durably_at(last_root_offset, &last_root))?;
        }
        let mut writes = Vec::from_iter(blocks.iter().map(|(offset, image)| (*offset, &**image)));
        self.file.write_many(&writes)?;
        self.syncs.run(|| self.file.sync())?;
        self.syncs.run(|| self.file.write_durably_at(root.0, &root.1))?;
        writes.push((root.0, &root.1));
        writes.iter_mut().for_each(|(offset, _)| *offset ^= PAGE_BYTES as u64);
        self.file.write_many(&writes)?;
        Ok(self.syncs.run(|| self.file.sync())?)
    }

    /// The image of each dirty block, and the slot that it goes to first. Its parent is told of
    /// both.
    fn take_dirty_blocks(&self, tree: &mut Tree) -> Result<Vec<(u64, AlignedBuf)>> {
        let mut images = Vec::new();
        let mut from = BlockId::Leaf(0);
        while let Some((&id, block)) = tree.blocks.range_mut(from..).find(|(_, b)| b.is_dirty) {
            block.is_dirty = false;
            block.slot ^= 1;
            let slot = block.slot;
            let mut image = AlignedBuf::zeroed(PAGE_BYTES);
            put_entries(&mut image, &block.entries);
            let entry = match id.parent() {
                (None, index) => &mut tree.root[index],
                (Some(parent), index) => {
                    let parent = self.block(tree, parent)?;
                    parent.is_dirty = true;
                    &mut parent.entries[index]
                }
            };
            *entry = block_checksum(&image) | slot;
            images.push((id.offset_bytes() + slot_bytes(slot.into()), image));
            from = id;
        }
        Ok(images)
    }

    /// A block, which is read if this is its first use.
    fn block<'a>(&self, tree: &'a mut Tree, id: BlockId) -> Result<&'a mut Block> {
        if !tree.blocks.contains_key(&id) {
            let entry = match id.parent() {
                (None, index) => tree.root[index],
                (Some(parent), index) => self.block(tree, parent)?.entries[index],
            };
            tree.blocks.insert(id, self.read_block(id, entry)?);
        }
        Ok(tree.blocks.get_mut(&id).expect("it is there, or has just been read"))
    }

    /// If both slots are bad, nothing vouches for the block's pages until they are written again.
    fn read_block(&self, id: BlockId, entry: u32) -> Result<Block> {
        let empty = || Block { entries: no_entries(), is_dirty: false, slot: entry & 1 };
        if entry == UNWRITTEN {
            return Ok(empty());
        }
        let slots = read_slots(&*self.file, id.offset_bytes())?;
        let is_good = |slot: &u32| block_checksum(&slots[*slot as usize]) == entry & !1;
        let good = Vec::from_iter([entry & 1, !entry & 1].into_iter().filter(is_good));
        let Some(&slot) = good.first() else {
            let file = self.file.path().display();
            tracing::error!(%file, offset = id.offset_bytes(), "both copies of a block are bad");
            return Ok(empty());
        };
        // The next save gives it two good copies again.
        let is_dirty = good.len() < slots.len();
        Ok(Block { entries: entries_of(&slots[slot as usize]), is_dirty, slot })
    }
}

fn no_entries() -> Entries {
    vec![UNWRITTEN; FANOUT as usize].into()
}

fn entries_of(bytes: &[u8]) -> Entries {
    bytes.as_chunks().0.iter().map(|&entry| u32::from_le_bytes(entry)).collect()
}

fn put_entries(bytes: &mut [u8], entries: &[u32]) {
    for (place, entry) in bytes.as_chunks_mut().0.iter_mut().zip(entries) {
        *place = entry.to_le_bytes();
    }
}

fn aligned(bytes: &[u8]) -> AlignedBuf {
    let mut copy = AlignedBuf::default();
    copy.extend_from_slice(bytes);
    copy
}

/// Where a slot is in its pair, by the lowest bit of an entry or a generation.
fn slot_bytes(number: u64) -> u64 {
    (number & 1) * PAGE_BYTES as u64
}

/// An entry but for its lowest bit, which names the slot that was written first. It is never zero.
fn block_checksum(image: &[u8]) -> u32 {
    (crc32c::crc32c(image) | 2) & !1
}

/// A slot that cannot be read comes back as zeros, unless that is true of both.
fn read_slots(file: &dyn File, offset: u64) -> Result<[AlignedBuf; 2]> {
    let read = |slot| {
        let mut image = AlignedBuf::zeroed(PAGE_BYTES);
        file.read_at(offset + slot_bytes(slot), &mut image).map(|()| image)
    };
    match [read(0), read(1)] {
        [Err(cause), Err(_)] => Err(cause.into()),
        slots => Ok(slots.map(|slot| slot.unwrap_or_else(|_| AlignedBuf::zeroed(PAGE_BYTES)))),
    }
}

fn encode_root(tree: &Tree, area_header: AreaHeader) -> AlignedBuf {
    let mut image = AlignedBuf::zeroed(PAGE_BYTES);
    let numbers = [
        area_header.database,
        area_header.instance,
        tree.generation,
        tree.stamp.lsn.get(),
        tree.stamp.epoch,
        tree.stamp.identity,
        tree.newest.get(),
    ];
    let numbers = numbers.map(u64::to_le_bytes);
    write_fields(&mut image[CHECKED_FROM..], &[&FORMAT.to_bytes(), numbers.as_flattened()]);
    put_entries(&mut image[ROOT_ENTRIES_AT..], &tree.root);
    let checksum = crc32c::crc32c(&image[CHECKED_FROM..]);
    write_fields(&mut image, &[&MAGIC, &checksum.to_le_bytes()]);
    image
}

/// There is none if `image` is not a sound root of the map for `area_header`.
fn decode_root(image: &[u8], area_header: AreaHeader, path: &Path) -> Result<Option<Tree>> {
    let mut input = Decoder::new(image);
    if input.array() != Some(MAGIC) || input.u32() != Some(crc32c::crc32c(&image[CHECKED_FROM..])) {
        return Ok(None);
    }
    FORMAT.check(&mut input, path.display()).map_err(Error::Unsupported)?;
    let mut next = || input.u64().unwrap_or_default();
    let is_ours = [next(), next()] == [area_header.database, area_header.instance];
    Ok(is_ours.then(|| Tree {
        generation: next(),
        stamp: Stamp { lsn: Lsn::new(next()), epoch: next(), identity: next() },
        newest: Lsn::new(next()),
        root: entries_of(&image[ROOT_ENTRIES_AT..]),
        blocks: BTreeMap::new(),
    }))
}

#[cfg(test)]
mod tests;
