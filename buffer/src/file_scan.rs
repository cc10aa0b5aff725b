//! Looking over whole files of pages, with no cache.

use std::path::Path;

use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Disk, File};
use koda_wal::Lsn;

use crate::{Area, PAGE_BYTES, PageNo, Result, double_write, last_batch, page};

const STRIDE_BYTES: usize = 128 * PAGE_BYTES;

impl Area {
    /// Shows `visit` each page of its file that is sound and in its own place.
    pub fn each_sound_page(
        &self,
        mut visit: impl FnMut(PageNo, &[u8]) -> Result<()>,
    ) -> Result<()> {
        each_image(&*self.file()?, 0, |offset, image| {
            let number = PageNo((offset / PAGE_BYTES as u64) as u32);
            match page::identify(self.header().database, image) == Some(self.page(number)) {
                true => visit(number, image),
                false => Ok(()),
            }
        })
    }

    /// The highest LSN of any sound page in it.
    pub fn newest_lsn(&self) -> Result<Lsn> {
        newest_lsn(&*self.file()?, 0, self.header().database)
    }
}

/// The highest LSN of any sound page in the double-write file at `path`.
pub fn newest_in_double_write(disk: &dyn Disk, path: &Path, database: u64) -> Result<Lsn> {
    newest_lsn(&*disk.open(path, Access::Read)?, BLOCK_BYTES as u64, database)
}

fn newest_lsn(file: &dyn File, from: u64, database: u64) -> Result<Lsn> {
    let mut newest = Lsn::ZERO;
    each_image(file, from, |_, image| {
        if page::identify(database, image).is_some() {
            newest = newest.max(page::lsn_of(image));
        }
        Ok(())
    })?;
    Ok(newest)
}

/// Shows `visit` the offset and the bytes of each page from `from` on that the device can read.
fn each_image(
    file: &dyn File,
    from: u64,
    mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut images = AlignedBuf::zeroed(STRIDE_BYTES);
    let len_bytes = file.len_bytes()?;
    for start in (from..len_bytes).step_by(STRIDE_BYTES) {
        let is_read = file.read_at(start, &mut images).is_ok();
        let offsets = (start..len_bytes).step_by(PAGE_BYTES);
        for (offset, image) in offsets.zip(images.chunks_mut(PAGE_BYTES)) {
            // One bad sector must not cost its neighbours.
            match if is_read { Ok(()) } else { file.read_at(offset, image) } {
                Ok(()) => visit(offset, image)?,
                Err(cause) if cause.is_shortage() => return Err(cause.into()),
                Err(_) => {}
            }
        }
    }
    Ok(())
}

/// Repairs the torn pages of `area` from an old copy of the double-write file, at `path`.
pub fn mend_from_double_write(disk: &dyn Disk, path: &Path, area: &Area) -> Result<()> {
    let batch = last_batch(disk, path, area.header().database)?;
    double_write::repair(area, batch.iter().map(|(id, image)| (*id, &**image)))
}
