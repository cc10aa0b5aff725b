//! Looking over whole files of pages, with no cache.

use std::path::Path;

use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Disk};
use koda_wal::Lsn;

use crate::page;
use crate::{Area, PAGE_BYTES, Result, last_batch};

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
    let mut newest = Lsn::ZERO;
    let mut images = AlignedBuf::zeroed(STRIDE_BYTES);
    for offset in (from..file.len_bytes()?).step_by(STRIDE_BYTES) {
        file.read_at(offset, &mut images)?;
        let sound = images.chunks(PAGE_BYTES).filter(|it| page::identify(database, it).is_some());
        newest = sound.map(page::lsn_of).fold(newest, Lsn::max);
    }
    Ok(newest)
}

/// Repairs the torn pages of `area` from an old copy of the double-write file, at `path`.
pub fn mend_from_double_write(disk: &dyn Disk, path: &Path, area: &Area) -> Result<()> {
    let (home, database) = (area.file()?, area.label().database);
    let mut found = AlignedBuf::zeroed(PAGE_BYTES);
    for (id, image) in last_batch(disk, path, database)? {
        if id.area == area.id() {
            home.read_at(id.number.offset_bytes(), &mut found)?;
            // What is readable may not be durable (J7), so an equal page is written too.
            if page::identify(database, &found).is_none() || *found == *image {
                home.write_at(id.number.offset_bytes(), &image)?;
            }
        }
    }
    Ok(home.sync()?)
}
