//! Opening the storage areas that the journal names. One that is lost or damaged starts offline.

use std::sync::Arc;

use koda_buffer::{Area, AreaHeader, AreaId, last_batch, mend_from_double_write};
use koda_disk::{Access, Disk};
use koda_wal::{Journal, Lsn};

use super::analysis::Analysis;
use super::checksums::{self, Suspicion};
use crate::base::ids::MAIN_AREA;
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::retention::FolderVault;
use crate::retention::history::Held;
use crate::retention::vault::Place;
use crate::store::health::Health;
use crate::store::location::AreaLocation;
use crate::store::member::LocalNotes;
use crate::store::space::Space;
use crate::store::spaces::Spaces;

const KEPT_BATCH: &str = ".double";

/// The areas whose pages are all to be read before they are used.
pub(super) type Suspects = Vec<(AreaId, Suspicion)>;

pub(super) fn open(
    options: &Options,
    disk: &dyn Disk,
    files: &Layout,
    journal: &Journal,
    held: &Held,
    found: &Analysis,
) -> Result<(Spaces, Suspects)> {
    let database = journal.id();
    let access = if options.read_only { Access::Read } else { Access::Write };
    let space = |area: Area, location| {
        let health = Health::new(disk, area.path(), found.saved(area.id()));
        Space::new(Arc::new(area), location, health)
    };
    let mut suspects = Suspects::new();
    let mut vouch_for = |area: Area| {
        let suspicion = checksums::open(disk, files, &area, found, access)?;
        checksums::check_not_forked(&area, journal, held, found)?;
        suspects.extend(suspicion.map(|suspicion| (area.id(), suspicion)));
        Ok(area)
    };
    let main = open_main(disk, files, journal, access).and_then(&mut vouch_for);
    let main = main.map_err(Error::in_main_area)?;
    for location in found.dropped.iter().filter(|_| !options.read_only) {
        // Whatever else may be at that path by now fails to open, and is left alone.
        if let Ok(area) = location.open(disk, files, (database, journal.end()), access, None) {
            journal.witness(journal.end())?;
            layout::remove_durably(disk, area.path())?;
        }
        if options.is_member {
            LocalNotes(&held.folder).forget_area(location.id, location.instance);
        }
    }
    let spaces = Spaces::new(space(main, None), AreaId(found.next_area));
    for (location, outage) in found.areas.values().map(|area| (&area.location, area.outage)) {
        let moved_to = options.area_paths.get(&location.name).map(|path| &**path);
        let opened = location.open(disk, files, (database, journal.end()), access, moved_to);
        let cause = match opened.and_then(&mut vouch_for) {
            Ok(_) if outage.is_some() && options.read_only => {
                "only a writable open can roll it forward".to_owned()
            }
            Ok(area) => {
                let location = AreaLocation::of(disk, files, &location.name, &area)?;
                if options.is_member && moved_to.is_some() {
                    location.note_locally(held)?;
                }
                spaces.add(space(area, Some(location)));
                continue;
            }
            // No area goes offline in a cluster (N13).
            Err(cause) if cause.is_damage() && moved_to.is_none() && !options.is_member => {
                cause.to_string()
            }
            Err(cause) => return Err(cause),
        };
        let header = AreaHeader { database, area: location.id, instance: location.instance };
        spaces
            .add(space(Area::absent(header, &location.path(files)), Some(location.clone())))
            .take_offline(&cause);
    }
    checksums::check_not_ahead(&spaces, journal.end())?;
    match options
        .area_paths
        .keys()
        .find(|name| !spaces.named(name).is_ok_and(|s| s.location.is_some()))
    {
        None => Ok((spaces, suspects)),
        Some(name) => {
            let message = format!("{} has no storage area {name:?} to move", files.dir.display());
            Err(Error::new(ErrorKind::NotFound, message))
        }
    }
}

fn open_main(disk: &dyn Disk, files: &Layout, journal: &Journal, access: Access) -> Result<Area> {
    if !layout::exists(disk, &files.area)? {
        if journal.end() > Lsn::ZERO {
            return Err(layout::missing(&files.area));
        }
        Area::create(disk, &files.area, &files.dir, journal.id(), MAIN_AREA)
            .map_err(Error::buffer)?;
    }
    let main = Area::open(disk, &files.area, access).map_err(Error::buffer)?;
    if (main.header().database, main.id()) != (journal.id(), MAIN_AREA) {
        let message =
            format!("{} is damaged, or belongs to another database", files.area.display());
        return Err(Error::new(ErrorKind::Damaged, message));
    }
    Ok(main)
}

/// A file that is only out of reach may have a torn page, so the double-write file is kept for it
/// until it is back (P5). Going offline does not end the writes to it (O1).
pub(super) fn keep_or_apply_double_write(
    disk: &dyn Disk,
    files: &Layout,
    held: &Held,
    spaces: &Spaces,
) -> Result<()> {
    forget_double_writes(held, spaces);
    let folder = Place(&held.folder);
    for space in spaces.iter().skip(1) {
        let name = kept_batch_name(space);
        let is_kept = layout::exists(disk, &held.folder.path(&name))?;
        match space.check_online() {
            Ok(()) if is_kept => {
                let mended = mend_from_double_write(disk, &held.folder.path(&name), &space.area);
                mended.map_err(Error::buffer).and_then(|()| folder.remove(&name))?;
            }
            Err(_) if !is_kept && may_be_torn(disk, files, &space.area)? => {
                let batch = files.double_write.file_name().unwrap_or_default().to_string_lossy();
                let batch = Place(&FolderVault::at(held.folder.disk(), &files.dir)).get(&batch)?;
                batch.map_or(Ok(()), |batch| folder.put(&name, batch))?;
            }
            _ => {}
        }
    }
    Ok(())
}

/// Removes the batches that were kept for files that have since been replaced or dropped.
pub(crate) fn forget_double_writes(held: &Held, spaces: &Spaces) {
    let is_needed = |name: &str| spaces.iter().any(|space| kept_batch_name(space) == name);
    held.folder.tidy(|name| name.ends_with(KEPT_BATCH) && !is_needed(name));
}

fn kept_batch_name(space: &Space) -> String {
    format!("{:016x}{KEPT_BATCH}", space.area.header().instance)
}

fn may_be_torn(disk: &dyn Disk, files: &Layout, area: &Area) -> Result<bool> {
    if !layout::exists(disk, &files.double_write)? {
        return Ok(false);
    }
    let batch = last_batch(disk, &files.double_write, area.header().database);
    Ok(batch.map_err(Error::buffer)?.iter().any(|(page, _)| page.area == area.id()))
}
