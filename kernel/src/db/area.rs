//! Making, listing and dropping storage areas.
//!
//! Each takes effect with one journal record, outside any transaction. A file is made before its
//! record and removed after it, so a crash can leave a spare file, but never lack one.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use koda_buffer::{Area, AreaHeader, ChecksumMap};
use koda_disk::{Access, Disk};
use koda_wal::Lsn;

use crate::base::layout::{self, Layout};
use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::check_name;
use crate::format::record::RecordHeader;
use crate::store::checkpoint::stamp_header;
use crate::store::health::Health;
use crate::store::location::AreaLocation;
use crate::store::member::LocalNotes;
use crate::store::space::Space;
use crate::store::spaces::MAX_AREA_ID;
use crate::txn::engine::Engine;

/// A storage area: one file, which holds whole tables.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AreaInfo {
    /// Its name.
    pub name: String,
    /// Where its file is, as an absolute path.
    pub path: PathBuf,
    /// The length of that file.
    pub len_bytes: u64,
    /// Why it is offline, if it is.
    pub offline: Option<String>,
}
wire_struct!(AreaInfo { name, path, len_bytes, offline });

pub(crate) fn list(engine: &Engine) -> Vec<AreaInfo> {
    let describe = |space: &Space| AreaInfo {
        name: space.name.to_string(),
        path: space.area.path().to_owned(),
        len_bytes: space.area.len_bytes(),
        offline: space.health.cause().map(str::to_owned),
    };
    engine.store.spaces.iter().map(describe).collect()
}

pub(crate) fn create(engine: &Engine, name: &str, path: &Path) -> Result<()> {
    check_name("storage area", name)?;
    let store = &engine.store;
    let disk = &*engine.store.disk;
    let path = layout::resolve(&engine.files, path);
    store.make_room()?;
    let running = store.checkpoints.exclude();
    engine.check_running()?;
    if store.spaces.named(name).is_ok() {
        let message = format!("there is a storage area {name:?} already");
        return Err(Error::new(ErrorKind::AreaExists, message));
    }
    let id = store.spaces.next_id();
    if id.0 > MAX_AREA_ID {
        let message =
            format!("a database can make at most {MAX_AREA_ID} storage areas in its life");
        return Err(Error::new(ErrorKind::LimitExceeded, message));
    }
    check_vacant(engine, &path)?;
    layout::make_parent(disk, &engine.files, &path)?;
    let make = || {
        Area::create(disk, &path, &engine.files.dir, store.journal.id(), id)
            .map_err(Error::buffer)?;
        open_new(disk, &engine.files, &path)
    };
    let area = Arc::new(match make() {
        // The files hold nothing yet, so writing them again is the whole repair.
        Err(cause) if cause.kind() == ErrorKind::Damaged => {
            tracing::warn!(%cause, "the disk has lost a write to a new storage area");
            make()?
        }
        made => made?,
    });
    let location = AreaLocation::of(disk, &engine.files, name, &area)?;
    if store.member.is_some() {
        location.note_locally(&store.held)?;
    }
    let space = Space::new(
        area.clone(),
        Some(location),
        Health::whole_to(disk, &path, store.journal.end()),
    );
    store.cache.attach(area);
    let made = stamp_header(store, &space)?;
    store.spaces.add(space);
    store.journal.flush(made.end)?;
    // Its file shows that it is in use only once its header has been written.
    store.checkpoints.take_within(store, &running).map(drop)
}

/// Opens a file that has just been made, and its map.
pub(crate) fn open_new(disk: &dyn Disk, files: &Layout, path: &Path) -> Result<Area> {
    let area = Area::open(disk, path, Access::Write).map_err(Error::buffer)?;
    area.open_checksums(disk, &files.dir, Access::Write).map_err(Error::buffer).map(|()| area)
}

/// Removes the map of a file that is no longer the database's. If that fails, the next open does
/// it.
pub(crate) fn remove_checksums(disk: &dyn Disk, files: &Layout, header: AreaHeader) {
    let _ = disk.remove(&ChecksumMap::path(&files.dir, header));
}

/// Only a file that an unfinished [`create`] left may be replaced.
pub(crate) fn check_vacant(engine: &Engine, path: &Path) -> Result<()> {
    let disk = &*engine.store.disk;
    let shown = path.display();
    if path.starts_with(layout::resolve(&engine.files, &engine.files.journal)) {
        let message = format!("a storage area cannot be at {shown}, in the journal's folder");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    let is_spare = |area: Area| {
        area.header().database == engine.store.journal.id()
            && area.header_lsn().is_ok_and(|lsn| lsn == Some(Lsn::ZERO))
    };
    if layout::exists(disk, path)? && !Area::open(disk, path, Access::Read).is_ok_and(is_spare) {
        let message = format!("a storage area cannot be made at {shown}, which exists already");
        return Err(Error::new(ErrorKind::AreaExists, message));
    }
    Ok(())
}

/// The caller holds the area's exclusive lock.
pub(crate) fn remove(engine: &Engine, name: &str) -> Result<()> {
    let store = &engine.store;
    let space = engine.store.spaces.named(name)?;
    let _claim = space.claim()?;
    store.make_room()?;
    engine.purger.catch_up_wholly(engine)?;
    let is_offline = space.health.cause().is_some();
    let is_empty = match is_offline {
        true => engine.catalog.table_in(space.area.id()).is_none(),
        false => (store.spaces.extent.read(), space.is_empty(store)).1?,
    };
    if !is_empty {
        let holds = match engine.catalog.table_in(space.area.id()) {
            Some(table) => table.to_string(),
            None => "a dropped table that a snapshot needs".to_owned(),
        };
        let message = format!("cannot drop storage area {name:?}: it holds {holds}");
        return Err(Error::new(ErrorKind::InUse, message));
    }
    let running = store.checkpoints.exclude();
    engine.check_running()?;
    // After this, no redo reaches back to one of its pages.
    store.checkpoints.take_within(store, &running)?;
    let dropped = store.journal.append(&RecordHeader::DropArea(space.area.id()).record())?;
    space.dropped.store(true, SeqCst);
    let witnessed = store.journal.witness(dropped.end);
    space.area.close();
    witnessed?;
    remove_checksums(&*store.disk, &engine.files, space.area.header());
    if store.member.is_some() {
        LocalNotes(&store.held.folder).forget_area(space.area.id(), space.area.header().instance);
    }
    if is_offline {
        crate::recovery::forget_double_writes(&store.held, &store.spaces);
        // Whatever is at its path now may not be ours.
        return crate::txn::forget_put_off(store, space.area.id()).and(engine.purger.sweep(engine));
    }
    layout::remove_durably(&*engine.store.disk, space.area.path()).map_err(|cause| {
        let message = format!("storage area {name:?} is dropped, but its file may remain: {cause}");
        Error::new(cause.kind(), message)
    })
}
