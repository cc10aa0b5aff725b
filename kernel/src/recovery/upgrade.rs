//! The free space that an upgrade from format version 1 needs.
//!
//! That format kept no reserve and no checksum maps. Once the journal has a segment of the present
//! format there is no way back, so the space for all that follows is looked for first. If it is not
//! there, no file has been changed.

use std::path::PathBuf;
use std::sync::Arc;

use koda_buffer::{Area, Cache, ChecksumMap, PAGE_BYTES, PageNo};
use koda_disk::{Access, Disk};

use super::analysis::Analysis;
use crate::base::layout::Layout;
use crate::base::{Error, ErrorKind, Options, Result};

/// Room for the main area's headroom, and for the file system's own records of the new files.
const MARGIN_BYTES: u64 = 3 << 19;
const MIB: u64 = 1 << 20;

/// Fails with `DiskFull` if an open would begin an upgrade that has no room to finish.
pub(super) fn check_room(options: &Options, disk: &Arc<dyn Disk>, files: &Layout) -> Result<()> {
    if options.read_only || !options.for_journal(disk, files).needs_upgrade(&files.journal) {
        return Ok(());
    }
    // The files are all held at once, since their folders may share a disk.
    let mut claims = Vec::new();
    for (dir, bytes) in needs(options, disk, files) {
        // Any other failure is left for the open to report, if it matters.
        match disk.scratch(&dir).and_then(|file| file.reserve(bytes).map(|()| file)) {
            Err(cause) if cause.is_full() => {
                return Err(Error::disk(koda_disk::Error::new(
                    "make files in",
                    &dir,
                    cause.kind(),
                )));
            }
            claim => claims.extend(claim),
        }
    }
    Ok(())
}

/// If a full disk has stopped an upgrade, adds to its `error` how much space that needs.
pub(crate) fn explain_full_disk(
    error: Error,
    options: &Options,
    disk: &Arc<dyn Disk>,
    files: &Layout,
) -> Error {
    let is_old =
        || Area::open(&**disk, &files.area, Access::Read).is_ok_and(|main| main.needs_upgrade());
    if error.kind() != ErrorKind::DiskFull || !is_old() {
        return error;
    }
    let describe =
        |(dir, bytes): (PathBuf, u64)| format!("{} MiB in {}", bytes / MIB, dir.display());
    let needs = Vec::from_iter(needs(options, disk, files).into_iter().map(describe));
    if needs.is_empty() {
        return error;
    }
    let needs = needs.join(", and another ");
    let message = format!("{error}; upgrading to format version 2 needs free space of {needs}");
    Error::new(ErrorKind::DiskFull, message).with_shortage(true)
}

/// The space that an upgrade needs in each folder, in whole mebibytes. There is no telling if the
/// journal cannot be read.
fn needs(options: &Options, disk: &Arc<dyn Disk>, files: &Layout) -> Vec<(PathBuf, u64)> {
    let mut found = Analysis::default();
    let journal = options.for_journal(disk, files);
    let Ok(journal_bytes) = journal.opening_bytes(&files.journal, |record| found.visit(record))
    else {
        return Vec::new();
    };
    let others =
        found.areas.values().map(|area| match options.area_paths.get(&area.location.name) {
            Some(moved_to) => crate::base::layout::resolve(files, moved_to),
            None => area.location.path(files),
        });
    let map_bytes = |area: PathBuf| {
        let len_bytes = disk.open(&area, Access::Read).and_then(|file| file.len_bytes());
        let pages = len_bytes.unwrap_or(0) / PAGE_BYTES as u64;
        ChecksumMap::len_bytes_up_to(PageNo(pages.try_into().unwrap_or(u32::MAX)))
    };
    let maps_bytes: u64 = others.chain([files.area.clone()]).map(map_bytes).sum();
    let double_write_bytes = (Cache::BATCH_PAGES * PAGE_BYTES) as u64;
    let own = (files.dir.clone(), journal_bytes + maps_bytes + double_write_bytes + MARGIN_BYTES);
    let mirror = options.mirror_dir(files).map(|dir| (dir, journal_bytes));
    [own].into_iter().chain(mirror).map(|(dir, bytes)| (dir, bytes.next_multiple_of(MIB))).collect()
}
