//! A whole copy of the database, for a member that lacks it (N14).
//!
//! It is what a crash would leave: the pages since the restart point, at no one moment, and the
//! journal up to their newest change. The new member's first open redoes that. Unlike a restore, it
//! renews no instance and undoes nothing. Unlike a backup, it journals nothing, not even a
//! checkpoint: no record can be committed if the majority needs the member that waits for the copy.
//!
//! It travels as a list of *pieces*: an [`Outline`], pages, stretches of journal, and an end.
//!
//! A member whose journal alone is damaged gets no pages, if the journal still reaches back to its
//! own restart point (N22).

use std::cell::Cell;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use koda_buffer::{AreaHeader, AreaId, ChecksumMap, PAGE_BYTES, PageId, PageNo, identify};
use koda_disk::Disk;
use koda_disk::codec::Decoder;
use koda_wal::Lsn;

use super::{Replica, STRETCH_BYTES};
use crate::base::ids::MAIN_AREA;
use crate::base::layout::{self, Layout};
use crate::base::wire::{Wire, wire_struct};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::ops::restore::{Rebuild, Unfinished};
use crate::ops::task::{Listener, Phase};
use crate::ops::{Progress, Task};
use crate::recovery::place_area;
use crate::retention::FolderVault;
use crate::retention::history::{ArchiveSegment, Stretch};
use crate::retention::vault::Place;
use crate::store::Store;
use crate::store::location::AreaLocation;
use crate::store::member::{self, LocalNotes, Member};

/// A piece's first byte.
mod tag {
    pub const OUTLINE: u8 = 1;
    pub const PAGES: u8 = 2;
    pub const JOURNAL: u8 = 3;
    pub const END: u8 = 4;
    /// In place of an outline, for a copy with no pages.
    pub const JOURNAL_ONLY: u8 = 5;
}

const PIECE_PAGES: usize = 128;

/// The checkpoint that a copy starts from, and its files.
struct Outline {
    database: u64,
    main_instance: u64,
    areas: Vec<AreaLocation>,
    redo_from: Lsn,
    keep_from: Lsn,
    restart_point: Lsn,
}
wire_struct!(Outline { database, main_instance, areas, redo_from, keep_from, restart_point });

fn piece(tag: u8, fields: &impl Wire, rest: &[u8]) -> Bytes {
    [&[tag], &fields.to_wire()[..], rest].concat().into()
}

impl Replica {
    /// Gives `send` the pieces of a copy, of about 1 MiB each, while transactions go on. It gives
    /// way to those as other maintenance does. The journal after it is then held, within the limit,
    /// until [`forget_copies`](Self::forget_copies).
    ///
    /// A member that has its pages says from where it [needs the journal](Self::journal_needed_from).
    pub fn copy(
        &self,
        journal_from: Option<Lsn>,
        task: &Task,
        mut send: impl FnMut(Bytes) -> Result<()>,
    ) -> Result<()> {
        let engine = self.engine();
        let journal = &engine.store.journal;
        let listener = task.listener();
        let last_seen = Cell::new(journal.last_commit());
        let patient: Listener<'_> = &|progress| {
            let competes = last_seen.replace(journal.last_commit()) != journal.last_commit();
            listener(&Progress { competes, ..progress.clone() })?;
            engine.stopped().map_or(Ok(()), Err)
        };
        let store = &engine.store;
        let copied = engine.guard(|| {
            let pin = store.held.pin(journal, Lsn::ZERO);
            let (keep_from, end) = match journal_from {
                Some(keep_from) if (pin.from..=journal.durable()).contains(&keep_from) => {
                    send(piece(tag::JOURNAL_ONLY, &(journal.id(), keep_from), &[]))?;
                    (keep_from, journal.durable())
                }
                _ => send_pages(store, self.member(), patient, &mut send)?,
            };
            send_journal(store, pin.from..end, keep_from, send)
        });
        copied.map_err(Error::outside_commit)
    }

    /// Where the journal of the member at `path` must start, if that can be told.
    pub fn journal_needed_from(options: &Options, path: &Path) -> Option<Lsn> {
        let held = FolderVault::inside(options.disk_or_default(), &Layout::new(path).ok()?.held);
        LocalNotes(&held).restart_point().ok().map(|(_, keep_from)| keep_from)
    }

    /// No member that has taken a copy needs the journal after it any more.
    pub fn forget_copies(&self) {
        *self.store().held.copied_to.lock() = None;
    }

    /// Runs `fill` on the folder `path`, which must be missing or empty. Nothing opens the folder
    /// until that has succeeded, and a failure empties it again.
    pub fn fill(options: &Options, path: &Path, fill: impl FnOnce() -> Result<()>) -> Result<()> {
        let files = Layout::new(path)?;
        let unfinished = Unfinished::claim(&options.disk_or_default(), &files)?;
        fill().and_then(|()| unfinished.finish())
    }

    /// Makes the member's database at `path` of the pieces that `next` gives, in place of any that
    /// is there. After a failure it is no database, and this must be done again.
    pub fn lay_copy(
        options: &Options,
        path: &Path,
        mut next: impl FnMut() -> Result<Bytes>,
    ) -> Result<()> {
        let options = options.for_member();
        let disk = options.disk_or_default();
        let files = Layout::new(path)?;
        let held = FolderVault::inside(disk.clone(), &files.held);
        let first = next()?;
        if let Some(fields) = first.strip_prefix(&[tag::JOURNAL_ONLY]) {
            let (database, keep_from) = Wire::from_wire(fields).ok_or_else(malformed)?;
            erase(&*disk, journal_files(&options, &*disk, &files)?)?;
            return lay_pieces(&options, &files, (database, keep_from), next, |_| Err(malformed()));
        }
        let outline = first.strip_prefix(&[tag::OUTLINE]).and_then(Outline::from_wire);
        let outline = outline.ok_or_else(malformed)?;
        erase(&*disk, page_files(&*disk, &files, &held)?)?;
        erase(&*disk, journal_files(&options, &*disk, &files)?)?;
        let mut rebuild = make_files(&outline, &*disk, &files, LocalNotes(&held))?;
        let Outline { database, keep_from, .. } = outline;
        let lay = |images: &[u8]| lay_pages(&mut rebuild, database, images);
        lay_pieces(&options, &files, (database, keep_from), next, lay)?;
        let areas = outline.areas.iter().map(|area| (area.id, area.instance));
        for (area, instance) in areas.chain([(MAIN_AREA, outline.main_instance)]) {
            // The map vouches for the checkpoint's stamp, and the header stays as the leader's is.
            let header = rebuild.page(PageId { area, number: PageNo::HEADER })?;
            let stamp = header.ok_or_else(malformed)?.lsn.min(outline.redo_from);
            rebuild.finish(&*disk, &files, AreaHeader { database, area, instance }, stamp)?;
        }
        LocalNotes(&held).set_restart_point(outline.restart_point, keep_from)
    }

    /// Whether `piece` is the last of its copy.
    pub fn ends_copy(piece: &[u8]) -> bool {
        piece.first() == Some(&tag::END)
    }
}

/// Takes the pieces after the first. The journal from `keep_from` on is the live one.
fn lay_pieces(
    options: &Options,
    files: &Layout,
    (database, keep_from): (u64, Lsn),
    mut next: impl FnMut() -> Result<Bytes>,
    mut lay_pages: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let disk = options.disk_or_default();
    let held = FolderVault::inside(disk.clone(), &files.held);
    layout::make_journal_folder(&*disk, files)?;
    let journal = options.for_journal(&disk, files);
    // The epoch only guards the frames: a member takes history's from the stream (N11).
    let epoch = disk.random().map_err(Error::disk)?.max(1);
    let mut seed = journal.segment_builder(&files.journal, database, epoch, keep_from)?;
    let mut end = keep_from;
    loop {
        let piece = next()?;
        let mut input = Decoder::new(&piece);
        match input.u8() {
            Some(tag::PAGES) => lay_pages(input.rest())?,
            Some(tag::JOURNAL) => {
                let stretch = Stretch::get(&mut input).ok_or_else(malformed)?;
                let stream = piece.slice_ref(input.rest());
                let len_bytes = stretch.end.lsn.get().checked_sub(stretch.start.lsn.get());
                if len_bytes != Some(stream.len() as u64) {
                    return Err(malformed());
                } else if stretch.end.lsn <= keep_from {
                    ArchiveSegment { stretch, stream }.store(Place(&held))?;
                } else if std::mem::replace(&mut end, stretch.end.lsn) == stretch.start.lsn {
                    seed.push(&stream)?;
                } else {
                    return Err(malformed());
                }
            }
            Some(tag::END) if Lsn::from_wire(input.rest()) == Some(end) => break,
            _ => return Err(malformed()),
        }
    }
    Ok(seed.finish().map(drop)?)
}

/// Sends the outline and the pages. Returns from where and to where they need the journal.
fn send_pages(
    store: &Store,
    member: &Member,
    listener: Listener<'_>,
    mut send: impl FnMut(Bytes) -> Result<()>,
) -> Result<(Lsn, Lsn)> {
    let journal = &store.journal;
    let locations = || Vec::from_iter(store.spaces.iter().filter_map(|s| s.location.clone()));
    let _extent = store.spaces.extent.read();
    let running = store.checkpoints.exclude();
    let checkpoint = member.restart_point.load();
    let outline = Outline {
        database: journal.id(),
        main_instance: store.main().area.header().instance,
        areas: locations(),
        redo_from: checkpoint.redo_from,
        keep_from: checkpoint.keep_from,
        restart_point: checkpoint.end,
    };
    let next_area = store.spaces.next_id();
    let spaces = Vec::from_iter(store.spaces.iter());
    drop(running);
    send(piece(tag::OUTLINE, &outline, &[]))?;

    let total = spaces.iter().map(|space| space.area.len_bytes()).sum();
    let mut phase = Phase::begin(listener, "copying pages", Some(total))?;
    let mut pages = vec![tag::PAGES];
    for space in spaces {
        space.each_image(store, &mut phase, |_, image| {
            pages.extend_from_slice(image);
            if pages.len() < PIECE_PAGES * PAGE_BYTES {
                return Ok(());
            }
            send(std::mem::replace(&mut pages, vec![tag::PAGES]).into())
        })?;
    }
    send(pages.into())?;

    // No page that has been copied is later than this (P9).
    let end = journal.durable();
    // An area is made or dropped with checkpoints kept out, so its record and its file agree here.
    drop(store.checkpoints.exclude());
    if store.spaces.next_id() != next_area || locations() != outline.areas {
        let message = "a storage area has been made or dropped during the copy: try again";
        return Err(Error::new(ErrorKind::InUse, message));
    }
    Ok((outline.keep_from, end))
}

/// Sends `lsns`, in stretches of which none spans `keep_from`, and then the end.
fn send_journal(
    store: &Store,
    lsns: Range<Lsn>,
    keep_from: Lsn,
    mut send: impl FnMut(Bytes) -> Result<()>,
) -> Result<()> {
    let Store { journal, held, .. } = store;
    let Range { start: mut from, end } = lsns;
    for limit in [keep_from, end] {
        while from < limit {
            match held.read_stretch(journal, from, limit, STRETCH_BYTES) {
                Ok(segment) => {
                    from = segment.stretch.end.lsn;
                    send(piece(tag::JOURNAL, &segment.stretch, &segment.stream))?;
                }
                // The held journal is at its limit, and loses its oldest here as it will there.
                Err(error) if error.kind() == ErrorKind::JournalGap && from < keep_from => {
                    from = held.oldest(journal).min(limit);
                }
                Err(error) => return Err(error),
            }
        }
    }
    held.copied_to.lock().get_or_insert(end);
    send(piece(tag::END, &end, &[]))
}

fn files_in(disk: &dyn Disk, dir: &Path, is_ours: impl Fn(&str) -> bool) -> Result<Vec<PathBuf>> {
    let names = disk.list(dir).map_err(Error::disk)?.unwrap_or_default();
    Ok(names.iter().filter(|name| is_ours(name)).map(|name| dir.join(name)).collect())
}

/// The journal, its mirror and the held journal.
fn journal_files(options: &Options, disk: &dyn Disk, files: &Layout) -> Result<Vec<PathBuf>> {
    let mut paths = files_in(disk, &files.held, |name| Stretch::from_name(name).is_some())?;
    for dir in options.mirror_dir(files).iter().chain([&files.journal]) {
        paths.extend(files_in(disk, dir, |name| !layout::is_litter(name))?);
    }
    Ok(paths)
}

/// The database's other files, but for the sound notes of where it keeps its areas.
fn page_files(disk: &dyn Disk, files: &Layout, held: &FolderVault) -> Result<Vec<PathBuf>> {
    let mut paths = vec![files.area.clone(), files.double_write.clone()];
    let areas = LocalNotes(held).area_paths()?;
    paths.extend(areas.iter().map(|path| layout::resolve(files, path)));
    paths.extend(files_in(disk, &files.dir, ChecksumMap::is_name)?);
    paths.extend(files_in(disk, &files.held, |name| !member::is_area_path(name))?);
    Ok(paths)
}

fn erase(disk: &dyn Disk, paths: Vec<PathBuf>) -> Result<()> {
    for path in paths {
        if layout::exists(disk, &path)? {
            layout::remove_durably(disk, &path)?;
        }
    }
    Ok(())
}

fn make_files(
    outline: &Outline,
    disk: &dyn Disk,
    files: &Layout,
    notes: LocalNotes<'_>,
) -> Result<Rebuild> {
    let mut rebuild = Rebuild::new(outline.database, Rebuild::MODEST_BYTES);
    let mut make = |area: AreaId, path: &Path| {
        rebuild.add_file(area, disk.create(path, files.permissions()).map_err(Error::disk)?);
        disk.sync_dir(path.parent().unwrap_or(path)).map_err(Error::disk)
    };
    make(MAIN_AREA, &files.area)?;
    for area in &outline.areas {
        make(area.id, &place_area(disk, files, notes, area)?)?;
    }
    Ok(rebuild)
}

fn lay_pages(rebuild: &mut Rebuild, database: u64, images: &[u8]) -> Result<()> {
    if !images.len().is_multiple_of(PAGE_BYTES) {
        return Err(malformed());
    }
    // A page that was skipped as free gets its space too, so that redo needs none (P6).
    let ids = Vec::from_iter(images.chunks(PAGE_BYTES).filter_map(|page| identify(database, page)));
    for last in ids.chunk_by(|a, b| a.area == b.area).filter_map(<[_]>::last) {
        let file = rebuild.file(last.area).ok_or_else(malformed)?;
        file.reserve(last.number.offset_bytes() + PAGE_BYTES as u64).map_err(Error::disk)?;
    }
    rebuild.lay(images, |_| true)
}

fn malformed() -> Error {
    Error::new(ErrorKind::Damaged, "a piece of the leader's copy is malformed, or out of turn")
}
