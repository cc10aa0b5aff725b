//! Looking over whole files of pages, with no cache.

use std::path::Path;

use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Disk};
use koda_wal::Lsn;

use crate::page::{self, Page};
use crate::{Area, PAGE_BYTES, Result};

const STRIDE_BYTES: usize = 128 * PAGE_BYTES;

impl Area {
    /// The highest LSN of any sound page in it.
    pub fn newest_lsn(&self) -> Result<Lsn> {
        newest_lsn(&*self.file()?, 0, self.label().database)
    }
}

/// The highest LSN of any sound page in the double-write file at `path`.
pub fn newest_in_double_write(disk: &dyn Disk, path: &Path, database: u64) -> Result<Lsn> {
    newest_lsn(&*disk.open(path, Access::Read)?, BLOCK_BYTES as u64, database)
}

fn newest_lsn(file: &dyn koda_disk::File, from: u64, database: u64) -> Result<Lsn> {
    let (mut images, mut page, mut newest) =
        (AlignedBuf::zeroed(STRIDE_BYTES), Page::BLANK, Lsn::ZERO);
    for offset in (from..file.len_bytes()?).step_by(STRIDE_BYTES) {
        file.read_at(offset, &mut images)?;
        for image in
            images.chunks(PAGE_BYTES).filter(|image| page::identify(database, image).is_some())
        {
            page.decode(image);
            newest = newest.max(page.lsn);
        }
    }
    Ok(newest)
}
