//! Giving one storage area a new file.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use koda_buffer::{Area, AreaHeader, ChecksumMap};
use koda_disk::{Access, Disk};
use koda_wal::Lsn;

use super::forward::{Base, Scope, play};
use super::{Rebuild, Sources};
use crate::base::ids::MAIN_AREA;
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::db::area;
use crate::ops::task::{Listener, Phase};
use crate::recovery;
use crate::retention::history::{ArchiveReader, witnessed_end};
use crate::store::checkpoint::stamp_header;
use crate::store::health::{self, Health};
use crate::store::location::AreaLocation;
use crate::store::space::Space;
use crate::txn;
use crate::txn::engine::Engine;

/// Brings back an area that is offline, while the rest of the database runs.
pub(crate) fn restore_area(
    engine: &Engine,
    name: &str,
    to: Option<&Path>,
    sources: &Sources<'_>,
    listener: Listener<'_>,
) -> Result<()> {
    let store = &engine.store;
    let disk = &*engine.store.disk;
    store.make_room()?;
    health::confirm_files(store)?;
    let old = store.spaces.named(name)?;
    let _claim = old.claim()?;
    if old.health.cause().is_none() {
        let message =
            format!("storage area {name:?} is online: repair it, if it has damaged pages");
        return Err(Error::new(ErrorKind::TargetExists, message));
    }
    let path =
        to.map_or_else(|| old.area.path().to_owned(), |to| layout::resolve(&engine.files, to));
    if path != old.area.path() {
        area::check_vacant(engine, &path)?;
    }
    let base = (!sources.backups.is_empty())
        .then(|| Base::load(sources, store.journal.id()))
        .transpose()?;
    store.cache.detach(&old.area).map_err(Error::buffer)?;
    let end = witnessed_end(&store.journal)?;
    let scope = Scope::Area(old.area.id());
    let draft =
        Draft::fill(disk, &engine.files, &path, old.area.header(), end, |rebuild| match base {
            Some(base) => {
                base.rebuild(rebuild, scope, (&store.held, &store.journal), end, listener)
            }
            None => rescue(engine, old, rebuild, end, listener),
        })?;

    let running = store.checkpoints.exclude();
    engine.check_running()?;
    // After this, the double-write file has no page of the old file.
    store.checkpoints.take_within(store, &running)?;
    old.area.unlock();
    draft.install()?;
    let area = Arc::new(area::open_new(disk, &engine.files, &path)?);
    let location = AreaLocation::of(disk, &engine.files, name, &area)?;
    let space = Space::new(
        area.clone(),
        Some(location),
        Health::whole_to(disk, &path, store.journal.end()),
    );
    space.health.settling.store(true, SeqCst);
    store.cache.attach(area);
    let space = store.spaces.add(space);
    // Close the old file only now. If it has been deleted, closing destroys what may be the only
    // copy.
    old.area.close();
    let noted =
        stamp_header(store, space).and_then(|_| store.checkpoints.take_within(store, &running));
    noted.inspect_err(|cause| space.take_offline(cause))?;
    recovery::forget_double_writes(&store.held, &store.spaces);
    area::remove_checksums(disk, &engine.files, old.area.header());
    drop(running);
    txn::settle(store, space)?;
    store.versions.purge_queue.notify();
    space.check_online()
}

/// A file that has been deleted can still be read for as long as it is open.
fn rescue(
    engine: &Engine,
    old: &Space,
    rebuild: &mut Rebuild,
    end: Lsn,
    listener: Listener<'_>,
) -> Result<()> {
    let store = &engine.store;
    let id = old.area.id();
    let file =
        old.area.file().ok().filter(|_| old.health.is_unlinked.load(SeqCst)).ok_or_else(|| {
            Error::new(
                ErrorKind::InvalidInput,
                format!("restoring storage area {:?} needs a backup", old.name),
            )
        })?;
    let mut phase = Phase::begin(listener, "copying pages", Some(old.area.len_bytes()))?;
    rebuild.copy(old.source(&*file), &mut phase, |_, _| {})?;
    let from = old.health.saved.lock().redo_from;
    let at = store
        .held
        .position(&store.journal, from)?
        .ok_or_else(|| Error::forked("the file", from))?;
    let mut reader =
        ArchiveReader { at, archive_indexes: Vec::new(), own: Some((&store.held, &store.journal)) };
    play(&mut reader, rebuild, Scope::Area(id), from..end, listener)
}

/// Rebuilds the main area of a database that is closed, and that cannot be opened without it.
pub(crate) fn restore_main(
    options: &Options,
    files: &Layout,
    sources: &Sources<'_>,
    listener: Listener<'_>,
) -> Result<()> {
    let disk = options.disk_or_default();
    if !options.for_journal(&disk, files).exists(&files.journal)? {
        return Err(files.not_found());
    }
    let (journal, _) = recovery::open_journal(options, &disk, files)?;
    let held = recovery::open_held(options, &disk, files)?;
    let end = witnessed_end(&journal)?;
    let base = Base::load(sources, journal.id())?;
    if !files.names(&*disk)?.iter().any(|name| ChecksumMap::is_name(name)) {
        // It is of format version 1, and the new file will not show that.
        layout::make_private(&*disk, files)?;
    }
    let header = AreaHeader { database: journal.id(), area: MAIN_AREA, instance: 0 };
    let fill = |rebuild: &mut _| {
        base.rebuild(rebuild, Scope::Area(MAIN_AREA), (&held, &journal), end, listener)
    };
    Draft::fill(&*disk, files, &files.area, header, end, fill)?.install()?;
    Ok(journal.close()?)
}

/// An area's new file, under a name that nothing opens. It is removed unless it is installed.
struct Draft<'a> {
    disk: &'a dyn Disk,
    path: PathBuf,
    home: &'a Path,
    header: AreaHeader,
}

impl<'a> Draft<'a> {
    fn fill(
        disk: &'a dyn Disk,
        files: &Layout,
        home: &'a Path,
        old: AreaHeader,
        end: Lsn,
        fill: impl FnOnce(&mut Rebuild) -> Result<()>,
    ) -> Result<Self> {
        let header = AreaHeader { instance: disk.random().map_err(Error::disk)?, ..old };
        let path = home.with_added_extension(format!("{:016x}.restoring", old.database));
        layout::make_parent(disk, files, home)?;
        let file = disk.create(&path, files.permissions()).map_err(Error::disk)?;
        let draft = Self { disk, path, home, header };
        let mut rebuild = Rebuild::new(old.database, Rebuild::MODEST_BYTES);
        file.set_len(0).map_err(Error::disk)?;
        rebuild.add_file(header.area, file);
        fill(&mut rebuild).and_then(|()| rebuild.finish(disk, files, header, end)).map(|()| draft)
    }

    /// Whatever is at its home is set aside, unless that is sound and belongs to something else.
    fn install(self) -> Result<()> {
        let disk = self.disk;
        let home = self.home;
        let shown = self.home.display();
        if layout::exists(disk, home)? {
            let is_ours = |found: AreaHeader| {
                (found.database, found.area) == (self.header.database, self.header.area)
            };
            match Area::open(disk, home, Access::Write).map_err(Error::buffer) {
                Err(error) if !error.is_damage() => return Err(error),
                Ok(found)
                    if !is_ours(found.header())
                        && found.header_lsn().is_ok_and(|lsn| lsn.is_some()) =>
                {
                    return Err(Error::new(
                        ErrorKind::TargetExists,
                        format!("{shown} is another storage area"),
                    ));
                }
                _ => {}
            }
            let aside =
                home.with_added_extension(format!("before-{:08x}", self.header.instance as u32));
            disk.rename(home, &aside).map_err(Error::disk)?;
        }
        let renamed = disk.rename(&self.path, home);
        renamed.and_then(|()| disk.sync_dir(home.parent().unwrap_or(home))).map_err(Error::disk)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        let _ = self.disk.remove(&self.path);
    }
}
