//! Opening the areas' checksum maps, and refusing files from different moments (P10, P11).
//!
//! A page that does not match its map is refused whenever it is read, so wrong data is kept out
//! anyway. These checks refuse a bad copy as a whole, before anyone relies on it.

use koda_buffer::{AccessHint, Area, ChecksumMap, Checksums, PAGE_BYTES, PageNo, Stamp, lsn_of};
use koda_disk::{Access, Disk};
use koda_wal::{Journal, Lsn};

use super::analysis::Analysis;
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Result};
use crate::retention::history::Held;
use crate::store::Store;
use crate::store::space::Space;
use crate::store::spaces::Spaces;

/// This many stale pages may be one lost write of neighbours. More are from another moment.
const MAX_STALE_PAGES: usize = 16;
const OLD_FILE: &str = "the file is older than the journal's last checkpoint";
const AHEAD: &str = "it is ahead of the journal, which has lost its end or was copied earlier";
const FORKED: &str = "it is from another copy of the database, which has been written to since";

/// Why all of an area's pages are to be read before it is used.
#[derive(Clone, Copy, Debug)]
pub(super) enum Suspicion {
    OldHeader,
    /// The file is a copy, and the database was not closed when that was made.
    LiveCopy,
}

/// Opens the map of `area`, unless that is of format version 1. Call it before the double-write
/// file is applied, since that might renew an old header and hide the file's age.
pub(super) fn open(
    disk: &dyn Disk,
    files: &Layout,
    area: &Area,
    found: &Analysis,
    access: Access,
) -> Result<Option<Suspicion>> {
    area.open_checksums(disk, &files.dir, access).map_err(Error::buffer)?;
    let vouched = found.saved(area.id()).stamp;
    let is_old = area.header_lsn().map_err(Error::buffer)?.is_some_and(|lsn| lsn < vouched);
    let Some(map) = area.checksums() else {
        return if is_old { Err(old_file(area)) } else { Ok(None) };
    };
    if map.stamp().lsn < vouched {
        let message = format!("{} is damaged at offset 0: {OLD_FILE}", map.file_path().display());
        return Err(Error::new(ErrorKind::Damaged, message));
    }
    let was_in_use = found.has_redo()
        || !found.unfinished.is_empty()
        || found.areas.get(&area.id()).is_some_and(|area| area.outage.is_some());
    let is_copy = map.stamp().identity != disk.identity(area.path()).map_err(Error::disk)?;
    Ok(is_old
        .then_some(Suspicion::OldHeader)
        .or((is_copy && was_in_use).then_some(Suspicion::LiveCopy)))
}

/// Refuses an area that comes with its own map from a copy of the database that has gone another
/// way.
pub(super) fn check_not_forked(
    area: &Area,
    journal: &Journal,
    held: &Held,
    found: &Analysis,
) -> Result<()> {
    let stamp = area.checksums().map(|map| map.stamp()).unwrap_or_default();
    let is_ours = match held.position(journal, stamp.lsn) {
        Ok(Some(position)) => position.epoch == stamp.epoch,
        Ok(None) => false,
        // The journal at the stamp is gone. All since the area's last checkpoint is held, so a true
        // stamp can only be that checkpoint's.
        Err(_) => stamp.lsn == found.saved(area.id()).stamp,
    };
    // A stamp that is past the end gets a message of its own.
    match is_ours || stamp.epoch == 0 || stamp.lsn > journal.end() {
        true => Ok(()),
        false => Err(Error::buffer(area.damaged(PageNo::HEADER, FORKED))),
    }
}

/// Refuses a journal that stops short of a write that some map has recorded.
pub(super) fn check_not_ahead(spaces: &Spaces, end: Lsn) -> Result<()> {
    let ahead = |space: &&Space| space.area.checksums().is_some_and(|map| map.newest_lsn() > end);
    let refusal = |space: &Space| Error::buffer(space.area.damaged(PageNo::HEADER, AHEAD));
    spaces.iter().find(ahead).map(refusal).map_or(Ok(()), Err)
}

/// Reads every page of a suspect area, whose redo has begun. A few stale ones are mended if they
/// can be. Otherwise the area goes offline, or if it is the main one the open fails.
pub(super) fn check_every_page(store: &Store, space: &Space, suspicion: Suspicion) -> Result<()> {
    let area = &*space.area;
    let mut stale = Vec::new();
    each_page_in_history(store, area, |number, image| {
        if stale.len() <= MAX_STALE_PAGES && !area.is_current(number, image)? {
            stale.push(number);
        }
        Ok(())
    })?;
    let refusal = |page| match suspicion {
        Suspicion::OldHeader => old_file(area),
        Suspicion::LiveCopy => Error::buffer(area.damaged(
            page,
            "it is from another moment than the journal: the files were copied while the database \
             was open, and only a backup can do that",
        )),
    };
    let mend = |&page: &PageNo| match store.read(area, page, AccessHint::Keep) {
        Err(error) if error.kind() == ErrorKind::Damaged => Err(refusal(page)),
        read => read.map(drop),
    };
    let mended = match stale.len() > MAX_STALE_PAGES {
        true => Err(refusal(stale[0])),
        false => stale.iter().try_for_each(mend),
    };
    mended.or_else(|error| space.give_up_for(store, error).map_err(Error::in_main_area))
}

/// Gives each area of format version 1 a map of its pages as they are, and closes its files to
/// other users. A crash at any step leaves the rest to the next open.
pub(super) fn upgrade(store: &Store, files: &Layout, found: &Analysis) -> Result<()> {
    let disk = &*store.disk;
    for space in store.spaces.online().filter(|space| space.area.checksums().is_none()) {
        let area = &*space.area;
        tracing::info!(area = %space.name, "upgrading to format version 2");
        if space.location.is_none() {
            layout::make_private(disk, files)?;
        }
        disk.make_private(area.path(), &files.dir).map_err(Error::disk)?;
        let mut checksums = Checksums::default();
        // A page that cannot be read now may be sound at the next try.
        let pages = area.len_bytes() / PAGE_BYTES as u64;
        (0..pages).for_each(|number| checksums.record_unknown(PageNo(number as u32)));
        each_page_in_history(store, area, |number, image| {
            checksums.record(number, image);
            Ok(())
        })?;
        let identity = disk.identity(area.path()).map_err(Error::disk)?;
        let stamp = Stamp { lsn: found.saved(area.id()).stamp, epoch: 0, identity };
        let map = ChecksumMap::create(disk, &files.dir, area.header(), checksums, stamp);
        area.set_checksums(map.map_err(Error::buffer)?);
    }
    Ok(())
}

/// Removes the maps that a crash has left of areas that were being made, restored or dropped.
pub(super) fn remove_strays(disk: &dyn Disk, files: &Layout, spaces: &Spaces) -> Result<()> {
    let maps = files.names(disk)?.into_iter().filter(|name| ChecksumMap::is_name(name));
    for path in maps.map(|name| files.dir.join(name)) {
        if spaces.iter().all(|space| ChecksumMap::path(&files.dir, space.area.header()) != path) {
            disk.remove(&path).map_err(Error::disk)?;
        }
    }
    Ok(())
}

/// Shows `visit` each sound page of `area`, and fails if one is ahead of the journal.
fn each_page_in_history(
    store: &Store,
    area: &Area,
    mut visit: impl FnMut(PageNo, &[u8]) -> koda_buffer::Result<()>,
) -> Result<()> {
    let end = store.journal.end();
    let checked = area.each_sound_page(|number, image| match lsn_of(image) > end {
        true => Err(area.damaged(number, AHEAD)),
        false => visit(number, image),
    });
    checked.map_err(Error::buffer)
}

fn old_file(area: &Area) -> Error {
    Error::buffer(area.damaged(PageNo::HEADER, OLD_FILE))
}
