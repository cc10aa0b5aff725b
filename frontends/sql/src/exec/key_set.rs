//! Sets of encoded keys: one that stays in memory, and one that goes on in temporary files.

use std::fs::File;
use std::hash::BuildHasher;
use std::os::unix::fs::FileExt;

use foldhash::fast::RandomState;

use super::spool::{failed, private_file};
use crate::Result;

/// Numbers keys in the order that they come.
#[derive(Default)]
pub struct KeyTable {
    /// Key after key, and where each ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// Each is 0, or holds part of a key's hash above its number plus one. At most half are taken.
    places: Vec<u64>,
    hasher: RandomState,
}

const NUMBER_BITS: u64 = u32::MAX as u64;

impl KeyTable {
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// It is larger than any memory once its numbers are about to run out.
    #[inline]
    pub fn size_bytes(&self) -> usize {
        match self.ends.len() > i32::MAX as usize {
            true => usize::MAX / 2,
            false => self.bytes.len() + size_of_val(&*self.ends) + size_of_val(&*self.places),
        }
    }

    /// The key's number, or else the free place for it and the part of its hash.
    #[inline]
    fn search(&self, key: &[u8]) -> Result<usize, (usize, u64)> {
        let hash = self.hasher.hash_one(key) & !NUMBER_BITS;
        let mask = self.places.len() - 1;
        let mut place = (hash >> 32) as usize & mask;
        while let taken @ 1.. = self.places[place] {
            let number = (taken & NUMBER_BITS) as usize - 1;
            if taken & !NUMBER_BITS == hash {
                let start = number.checked_sub(1).map_or(0, |last| self.ends[last]);
                if self.bytes[start..self.ends[number]] == *key {
                    return Ok(number);
                }
            }
            place = (place + 1) & mask;
        }
        Err((place, hash))
    }

    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        if self.is_empty() { None } else { self.search(key).ok() }
    }

    /// Returns the key's number, and whether it is new.
    #[inline]
    pub fn insert(&mut self, key: &[u8]) -> (usize, bool) {
        if 2 * self.ends.len() >= self.places.len() {
            self.grow();
        }
        match self.search(key) {
            Ok(number) => (number, false),
            Err((place, hash)) => {
                self.bytes.extend_from_slice(key);
                self.ends.push(self.bytes.len());
                self.places[place] = hash | self.ends.len() as u64;
                (self.ends.len() - 1, true)
            }
        }
    }

    fn grow(&mut self) {
        let mut places = vec![0; (2 * self.places.len()).max(16)];
        let mask = places.len() - 1;
        for &taken in self.places.iter().filter(|taken| **taken != 0) {
            let mut place = (taken >> 32) as usize & mask;
            while places[place] != 0 {
                place = (place + 1) & mask;
            }
            places[place] = taken;
        }
        self.places = places;
    }
}

/// The first keys are in memory, and those that find no room there are on disk.
#[derive(Default)]
pub struct KeySet {
    first: KeyTable,
    rest: Option<Box<DiskSet>>,
}

impl KeySet {
    #[inline]
    pub fn clear(&mut self) {
        // Wiping a large table for each of many small groups would take longer than growing anew.
        if self.first.places.len() > 64 || self.rest.is_some() {
            *self = Self::default();
        } else if !self.first.is_empty() {
            self.first.bytes.clear();
            self.first.ends.clear();
            self.first.places.fill(0);
        }
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> Result<bool> {
        match (self.first.find(key), &self.rest) {
            (None, Some(rest)) => rest.search(key).map(|found| found.is_none()).map_err(failed),
            (found, _) => Ok(found.is_some()),
        }
    }

    /// Returns whether it is new.
    #[inline]
    pub fn insert(&mut self, key: &[u8], room_bytes: usize) -> Result<bool> {
        if self.rest.is_none() && self.first.size_bytes() + key.len() <= room_bytes {
            return Ok(self.first.insert(key).1);
        } else if self.first.find(key).is_some() {
            return Ok(false);
        }
        let rest = match &mut self.rest {
            Some(rest) => rest,
            none => none.insert(DiskSet::new().map_err(failed)?.into()),
        };
        rest.insert(key).map_err(failed)
    }
}

/// A hash table in one file, whose entries point to the keys in another.
struct DiskSet {
    /// Each entry is a hash that is not 0, and where its key starts and ends. A search goes on from
    /// its first place to a free one, past the end of the file if need be.
    table: File,
    /// A hash's first place is its highest bits, so many of them. So growing keeps the order.
    bits: u32,
    count: u64,
    keys: File,
    keys_bytes: u64,
    hasher: RandomState,
}

type Entry = [u64; 3];
const ENTRY_BYTES: usize = size_of::<Entry>();

/// What lies past the end of the file is free.
fn read_entries<const N: usize>(table: &File, place: u64) -> std::io::Result<[Entry; N]> {
    let mut bytes = [[[0; 8]; 3]; N];
    let all = bytes.as_flattened_mut().as_flattened_mut();
    let mut done = 0;
    while done < all.len()
        && let more @ 1.. =
            table.read_at(&mut all[done..], place * ENTRY_BYTES as u64 + done as u64)?
    {
        done += more;
    }
    Ok(bytes.map(|entry| entry.map(u64::from_le_bytes)))
}

fn write_entry(table: &File, place: u64, entry: Entry) -> std::io::Result<()> {
    table.write_all_at(entry.map(u64::to_le_bytes).as_flattened(), place * ENTRY_BYTES as u64)
}

impl DiskSet {
    fn new() -> std::io::Result<Self> {
        let (table, keys) = (private_file()?, private_file()?);
        Ok(Self { table, bits: 14, count: 0, keys, keys_bytes: 0, hasher: RandomState::default() })
    }

    /// The free place for a key, and its hash, unless it is there.
    fn search(&self, key: &[u8]) -> std::io::Result<Option<(u64, u64)>> {
        let hash = self.hasher.hash_one(key) | 1;
        let mut place = hash >> (64 - self.bits);
        loop {
            for [other, start, end] in read_entries::<8>(&self.table, place)? {
                if other == 0 {
                    return Ok(Some((place, hash)));
                } else if other == hash && end - start == key.len() as u64 {
                    let mut found = vec![0; key.len()];
                    self.keys.read_exact_at(&mut found, start)?;
                    if found == key {
                        return Ok(None);
                    }
                }
                place += 1;
            }
        }
    }

    fn insert(&mut self, key: &[u8]) -> std::io::Result<bool> {
        let Some((place, hash)) = self.search(key)? else { return Ok(false) };
        let (start, end) = (self.keys_bytes, self.keys_bytes + key.len() as u64);
        self.keys.write_all_at(key, start)?;
        write_entry(&self.table, place, [hash, start, end])?;
        (self.keys_bytes, self.count) = (end, self.count + 1);
        if 2 * self.count > 1 << self.bits {
            self.grow()?;
        }
        Ok(true)
    }

    /// Each run of taken places is sorted, and its entries then get their new places in turn.
    fn grow(&mut self) -> std::io::Result<()> {
        const AT_ONCE: usize = 512;
        let old = std::mem::replace(&mut self.table, private_file()?);
        self.bits += 2;
        let mut run = Vec::new();
        let mut free = 0;
        for first in (0..=old.metadata()?.len() / ENTRY_BYTES as u64).step_by(AT_ONCE) {
            for entry in read_entries::<AT_ONCE>(&old, first)? {
                if entry[0] != 0 {
                    run.push(entry);
                    continue;
                }
                run.sort_unstable();
                for entry in run.drain(..) {
                    let place = (entry[0] >> (64 - self.bits)).max(free);
                    write_entry(&self.table, place, entry)?;
                    free = place + 1;
                }
            }
        }
        Ok(())
    }
}
