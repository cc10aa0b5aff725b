//! Going on from a damaged journal, with as much of it as can stand alone.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use koda_buffer::{Area, AreaHeader, ChecksumMap, newest_in_double_write};
use koda_disk::{Access, Disk};
use koda_wal::{Lsn, SurvivingFrames};

use super::analysis::Analysis;
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::format::record::{RecordHeader, time_of};
use crate::store::location::AreaLocation;

/// What going on from a damaged journal costs, from [`Options::assess_loss`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Loss {
    /// The database goes back to its state at this LSN.
    pub kept_to_lsn: u64,
    /// When the last commit that is kept was made, if the journal still says.
    pub last_kept_commit: Option<SystemTime>,
    /// The journal after `kept_to_lsn`, as far as its length is known. With none, and unless
    /// `end_is_lost`, the damage is in a part that is not needed.
    pub lost_bytes: u64,
    /// The commits that can be read in that.
    pub lost_commits: u64,
    /// The part of it that cannot be read, and may hold more commits.
    pub unreadable_bytes: u64,
    /// The journal's last segment or frame is missing or damaged. It may have held more commits.
    pub end_is_lost: bool,
    /// What the old files of the journal are called now, once the loss has been accepted.
    pub set_aside: Vec<PathBuf>,
}

/// What one unbroken stretch of the journal holds.
struct Stretch {
    lsns: Range<Lsn>,
    found: Analysis,
    commits: u64,
    last_commit: Option<SystemTime>,
}

impl Options {
    /// For a database whose journal is too damaged to open: says what [`Options::accept_loss`]
    /// would lose, and gives nothing up. It fails if there is no earlier state to go back to, as
    /// when pages have been written since the damaged part.
    ///
    /// That failure is [`Damaged`](crate::ErrorKind::Damaged). A database that is open gives
    /// [`InUse`](crate::ErrorKind::InUse), and a missing one
    /// [`NotFound`](crate::ErrorKind::NotFound).
    pub fn assess_loss(&self, path: impl AsRef<Path>) -> Result<Loss> {
        cut_losses(self, &Layout::new(path.as_ref())?, false)
    }

    /// Sets the files of a damaged journal aside, and gives up the commits from the damage on, so
    /// that the database can be opened. Commits that were acknowledged may be among them.
    ///
    /// It fails as [`assess_loss`](Self::assess_loss) does.
    pub fn accept_loss(&self, path: impl AsRef<Path>) -> Result<Loss> {
        cut_losses(self, &Layout::new(path.as_ref())?, true)
    }
}

/// Works out the loss, and with `accept` leaves a journal that will open.
fn cut_losses(options: &Options, files: &Layout, accept: bool) -> Result<Loss> {
    let disk = options.disk_or_default();
    for path in [&files.area, &files.journal] {
        if !layout::exists(&*disk, path)? {
            return Err(if layout::exists(&*disk, &files.dir)? {
                layout::missing(path)
            } else {
                files.not_found()
            });
        }
    }
    let main = Area::open(&*disk, &files.area, Access::Read).map_err(Error::buffer)?;
    let frames = options
        .for_journal(&disk, files)
        .surviving_frames(&files.journal, main.header().database)?;
    frames.check_lone().map_err(|cause| files.rename_in_error(cause.into()))?;
    let stretches = frames.stretches().into_iter().map(|lsns| analyse(&frames, lsns));
    let stretches = stretches.collect::<Result<Vec<_>>>()?;

    // A stretch must reach back as far as its last checkpoint needs. If it has none, that is to the
    // database's first record.
    let stands_alone = |s: &Stretch| s.found.failure.is_none() && s.lsns.start <= s.found.keep_from;
    let Some(place) = stretches.iter().rposition(stands_alone) else {
        return Err(no_earlier_state(files, "no part of the journal is enough to recover from"));
    };
    let kept = &stretches[place];
    let later = &stretches[place + 1..];
    check_pages(options, &*disk, files, &main, kept)?;

    let end = later.last().map_or(kept.lsns.end, |last| last.lsns.end).max(frames.witnessed());
    let lost_bytes = end.get() - kept.lsns.end.get();
    if accept {
        // Every hold leads into the journal that is about to be replaced.
        super::open_held(options, &disk, files)?.let_go(|_| true)?;
        forget_epochs(&*disk, files, main.header(), &kept.found)?;
    }
    Ok(Loss {
        kept_to_lsn: kept.lsns.end.get(),
        last_kept_commit: kept.last_commit,
        lost_bytes,
        lost_commits: later.iter().map(|stretch| stretch.commits).sum(),
        unreadable_bytes: lost_bytes
            - later.iter().map(|s| s.lsns.end.get() - s.lsns.start.get()).sum::<u64>(),
        end_is_lost: frames.has_lost_its_end()?,
        set_aside: if accept { frames.keep(kept.lsns.clone())? } else { Vec::new() },
    })
}

fn analyse(frames: &SurvivingFrames, lsns: Range<Lsn>) -> Result<Stretch> {
    let mut stretch =
        Stretch { lsns: lsns.clone(), found: Analysis::default(), commits: 0, last_commit: None };
    frames.read(lsns, |record| {
        if let Ok((RecordHeader::Commit { unix_micros, .. }, _)) =
            RecordHeader::decode(record.span.start, record.bytes)
        {
            stretch.commits += 1;
            stretch.last_commit = time_of(unix_micros);
        }
        stretch.found.visit(record);
    })?;
    Ok(stretch)
}

/// Fails if any page is from after the cut: it would hold changes that nothing could undo, or even
/// notice.
fn check_pages(
    options: &Options,
    disk: &dyn Disk,
    files: &Layout,
    main: &Area,
    kept: &Stretch,
) -> Result<()> {
    let check = |path: &std::path::Path, newest: koda_buffer::Result<Lsn>| {
        let path = path.display();
        let newest = newest.map_err(Error::buffer)?;
        let end = kept.lsns.end;
        let why = format!(
            "{path} has changes up to LSN {newest}, and the journal is whole only to {end}"
        );
        if newest > end { Err(no_earlier_state(files, &why)) } else { Ok(()) }
    };
    let database = main.header().database;
    check(main.path(), main.newest_lsn())?;
    for location in kept.found.areas.values().map(|area| &area.location) {
        let moved_to = options.area_paths.get(&location.name).map(|path| &**path);
        let area = location.open(disk, files, (database, kept.lsns.end), Access::Read, moved_to)?;
        check(area.path(), area.newest_lsn())?;
    }
    if layout::exists(disk, &files.double_write)? {
        check(&files.double_write, newest_in_double_write(disk, &files.double_write, database))?;
    }
    Ok(())
}

/// The journal that is kept gets a new epoch, which must not make the areas look like a fork's
/// (P11).
fn forget_epochs(
    disk: &dyn Disk,
    files: &Layout,
    main: AreaHeader,
    found: &Analysis,
) -> Result<()> {
    let header_of = |location: &AreaLocation| AreaHeader {
        area: location.id,
        instance: location.instance,
        ..main
    };
    for header in found.areas.values().map(|area| header_of(&area.location)).chain([main]) {
        match ChecksumMap::open(disk, &files.dir, header, Access::Write) {
            // Format version 1 has none. Otherwise the next open reports it.
            Err(koda_buffer::Error::Damaged(_)) => {}
            map => map.and_then(|map| map.forget_epoch()).map_err(Error::buffer)?,
        }
    }
    Ok(())
}

fn no_earlier_state(files: &Layout, why: &str) -> Error {
    let message =
        format!("{} cannot be brought back to an earlier state: {why}", files.dir.display());
    Error::new(ErrorKind::Damaged, message)
}
