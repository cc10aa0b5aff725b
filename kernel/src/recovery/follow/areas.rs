//! A follower's own files for the storage areas that its leaders make and drop (N11).

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use koda_buffer::{Area, AreaHeader, ChecksumMap};
use koda_disk::{Access, Disk};

use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Result};
use crate::format::record::AreaNote;
use crate::recovery::Analysis;
use crate::store::Store;
use crate::store::health::Health;
use crate::store::location::AreaLocation;
use crate::store::member::LocalNotes;
use crate::store::space::Space;

pub(super) fn make_area(store: &Store, files: &Layout, note: AreaNote<'_>) -> Result<()> {
    let disk = &*store.disk;
    let header =
        AreaHeader { database: store.journal.id(), area: note.id, instance: note.instance };
    let notes = LocalNotes(&store.held.folder);
    let path = place_area(disk, files, notes, &AreaLocation::from_note(note))?;
    Area::create_as(disk, &path, &files.dir, header).map_err(Error::buffer)?;
    let area = Area::open(disk, &path, Access::Write).map_err(Error::buffer)?;
    area.open_checksums(disk, &files.dir, Access::Write).map_err(Error::buffer)?;
    let area = Arc::new(area);
    let location = AreaLocation::of(disk, files, note.name, &area)?;
    let health = Health::whole_to(disk, &path, store.journal.end());
    store.cache.attach(area.clone());
    store.spaces.add(Space::new(area, Some(location), health));
    Ok(())
}

/// Chooses and notes the path of an area that the leader has at `leaders`, and makes its folder. A
/// path outside the leader's folder means nothing on this machine, so such an area comes inside.
pub(crate) fn place_area(
    disk: &dyn Disk,
    files: &Layout,
    notes: LocalNotes<'_>,
    leaders: &AreaLocation,
) -> Result<PathBuf> {
    let AreaLocation { id, instance, .. } = *leaders;
    let is_vacant =
        |path: &&Path| matches!(layout::exists(disk, &layout::resolve(files, path)), Ok(false));
    let path = match notes.area_path(id, instance)? {
        Some(path) => path,
        None => {
            let own = || format!("area-{}-{instance:016x}.area", id.0).into();
            let path = leaders.inside().filter(is_vacant).map_or_else(own, Path::to_owned);
            notes.set_area_path(id, instance, &path).map(|()| path)?
        }
    };
    let path = layout::resolve(files, path);
    layout::make_parent(disk, files, &path).map(|()| path)
}

pub(super) fn remove_area(store: &Store, space: &Space) -> Result<()> {
    let AreaHeader { area, instance, .. } = space.area.header();
    let _no_checkpoint = store.checkpoints.exclude();
    space.dropped.store(true, SeqCst);
    store.journal.witness(store.journal.end())?;
    let map = space.area.checksums().map(|map| ChecksumMap::file_path(&map).to_owned());
    space.area.close();
    // The next open removes a map that stays.
    map.inspect(|map| drop(store.disk.remove(map)));
    layout::remove_durably(&*store.disk, space.area.path())?;
    LocalNotes(&store.held.folder).forget_area(area, instance);
    Ok(())
}

/// Puts this member's own paths in place of those that the journal has from its leaders.
pub(in crate::recovery) fn localize(found: &mut Analysis, notes: LocalNotes<'_>) -> Result<()> {
    let own = |location: &AreaLocation| {
        let path = notes.area_path(location.id, location.instance)?;
        Ok(path.map(|path| location.at(path)))
    };
    for area in found.areas.values_mut() {
        let name = &area.location.name;
        let lost = || format!("this member has lost its note of where storage area {name:?} is");
        let location: Result<_> = own(&area.location);
        area.location = location?.ok_or_else(|| Error::new(ErrorKind::Damaged, lost()))?;
    }
    let dropped = found.dropped.iter().filter_map(|location| own(location).transpose());
    found.dropped = dropped.collect::<Result<_>>()?;
    Ok(())
}
