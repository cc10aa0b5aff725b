//! What LMDB can hold, and how much room it needs.

use crate::text::quoted;

const MAX_KEY_BYTES: usize = 511;

/// A `mapsize` that fits all that has been added. It only reserves addresses, so too much costs
/// nothing, and too little fails the load.
#[derive(Clone, Copy)]
pub struct MapSize(u64);

impl MapSize {
    /// The meta pages, the free list, and the pages that each transaction copies.
    const BASE_BYTES: u64 = 16 << 20;
    /// A few pages of the largest size.
    const TABLE_BYTES: u64 = 128 << 10;
    /// A node's header, its slot, and an overflow page's number.
    const NODE_BYTES: u64 = 24;
    /// A leaf or an overflow page may be under half full, and keys recur in branch pages.
    const SLACK: u64 = 4;

    pub fn new() -> Self {
        Self(Self::BASE_BYTES)
    }

    /// Makes room for a named database, or says why `mdb_load` could not take its name.
    pub fn add_name(&mut self, name: &str) -> Result<(), String> {
        if name.len() > MAX_KEY_BYTES {
            return Err(format!("LMDB takes names of at most {MAX_KEY_BYTES} bytes"));
        }
        if name.contains(['\0', '\n', '\r']) {
            return Err("mdb_load cannot read a name with a line end or a NUL in it".into());
        }
        self.0 += Self::TABLE_BYTES;
        Ok(())
    }

    /// Makes room for a row, or says why `mdb_load` could not take it.
    pub fn add_row(&mut self, key: &[u8], record: &[u8]) -> Result<(), String> {
        if !(1..=MAX_KEY_BYTES).contains(&key.len()) {
            let len = key.len();
            let key = quoted(key);
            return Err(format!(
                "LMDB takes keys of 1 to {MAX_KEY_BYTES} bytes, and {key} has {len}"
            ));
        }
        self.0 += Self::SLACK * (Self::NODE_BYTES + key.len() as u64 + record.len() as u64);
        Ok(())
    }

    /// A multiple of any page size.
    pub fn bytes(self) -> u64 {
        self.0.next_multiple_of(1 << 20)
    }
}

/// Whether `record` has the shape of the entry that LMDB keeps, in its unnamed database, for each
/// named one: 48 bytes, of which the first four are padding, and then flags and a small depth.
pub fn describes_database(record: &[u8]) -> bool {
    record.len() == 48 && matches!(record, [0, 0, 0, 0, _, 0, 0..=32, 0, ..])
}
