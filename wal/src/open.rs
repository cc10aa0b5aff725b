//! Opening a journal: locking its folder, reading it, and starting an epoch.

use std::path::Path;
use std::sync::Arc;

use koda_disk::{Lock, LockGuard, LockKind, Permissions};

use crate::epoch;
use crate::files::Files;
use crate::folder::{Folder, LOCK, Role};
use crate::group::GroupCommit;
use crate::scan::scan;
use crate::segment::SegmentHeader;
use crate::segment_pool::SegmentPool;
use crate::{Error, ErrorKind, Journal, Lsn, Options, Record, Result, mirror};

impl Journal {
    /// Opens the journal in `dir` with the default [`Options`].
    ///
    /// It fails as [`Options::open`] does.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(dir)
    }
}

impl Options {
    /// Opens the journal in `dir`. It is made if it is missing, and recovered if need be.
    ///
    /// It fails with [`InUse`](ErrorKind::InUse) if the journal is open elsewhere, with
    /// [`MirrorNeeded`](ErrorKind::MirrorNeeded) if it has a mirror that was not named, and with
    /// [`InvalidInput`](ErrorKind::InvalidInput) if the one that was named is another's. Files that
    /// cannot be used give [`Damaged`](ErrorKind::Damaged),
    /// [`Unsupported`](ErrorKind::Unsupported), [`Io`](ErrorKind::Io) or
    /// [`DiskFull`](ErrorKind::DiskFull).
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Journal> {
        self.open_and_replay(dir, |_| {})
    }

    /// Like [`Options::open`], and passes each kept record to `visit`, in order. Opening reads
    /// them all in any case. If this fails, disregard what `visit` was given.
    pub fn open_and_replay(
        &self,
        dir: impl AsRef<Path>,
        mut visit: impl FnMut(Record<'_>),
    ) -> Result<Journal> {
        recover(self, self.folder(dir.as_ref()), &mut visit)
    }

    /// Like [`Options::open_and_replay`], but writes nothing, and the journal takes no records.
    /// There is none if it must be recovered first.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn open_read_only(
        &self,
        dir: &Path,
        mut visit: impl FnMut(Record<'_>),
    ) -> Result<Option<Journal>> {
        read_only(self, self.folder(dir), &mut visit)
    }

    /// The id of the journal in `dir`, if any of its segments still tells.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn id(&self, dir: &Path) -> Option<u64> {
        let folder = self.folder(dir);
        let header = |number| folder.open_segment(number, koda_disk::Access::Read).ok();
        folder.numbers(Role::Segment).ok()?.into_iter().find_map(header).map(|s| s.header.journal)
    }

    /// Whether the newest segment in `dir` is of an earlier format, so that an open would upgrade.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn needs_upgrade(&self, dir: &Path) -> bool {
        self.newest_header(dir).is_some_and(|header| header.version < crate::segment::VERSION)
    }

    /// Whether the newest segment in `dir` is a member's of a cluster.
    #[doc(hidden)]
    pub fn is_replicated(&self, dir: &Path) -> bool {
        self.newest_header(dir).is_some_and(|header| header.epoch.is_replicated)
    }

    fn newest_header(&self, dir: &Path) -> Option<SegmentHeader> {
        let folder = self.folder(dir);
        let newest = folder.numbers(Role::Segment).ok()?.pop()?;
        Some(folder.open_segment(newest, koda_disk::Access::Read).ok()?.header)
    }

    /// Like [`Options::inspect`], but returns the free space that an open needs in each copy of the
    /// journal, if it finds no reserve.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn opening_bytes(&self, dir: &Path, mut visit: impl FnMut(Record<'_>)) -> Result<u64> {
        Ok(epoch::opening_bytes(&scan(&self.folder(dir), &mut visit)?, self.segment_bytes))
    }

    /// Passes each record in `dir` to `visit`, without opening the journal or writing anything,
    /// and returns the end of the stream. On damage, the records before it have been visited.
    ///
    /// If the journal is being written meanwhile, this may see records that are not yet
    /// durable, and fails if a segment is recycled before it has been read.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is no journal there.
    pub fn inspect(&self, dir: impl AsRef<Path>, mut visit: impl FnMut(Record<'_>)) -> Result<Lsn> {
        let dir = dir.as_ref();
        if !self.exists(dir)? {
            let message = format!("there is no journal in {}", dir.display());
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        let folder = self.folder(dir);
        let mut end = None;
        let scanned = scan(&folder, &mut |record| {
            end = Some(record.span.end);
            visit(record)
        });
        match (scanned, end) {
            // A writer may have gone on after the end was read, and witnessed what was not yet there.
            (Err(damage), Some(end)) if damage.kind() == ErrorKind::Damaged => {
                let mut goes_on = false;
                let _ = scan(&folder, &mut |record| goes_on |= record.span.start == end);
                if goes_on { Ok(end) } else { Err(damage) }
            }
            (scanned, _) => Ok(scanned?.end),
        }
    }

    /// Whether `dir` holds a journal, or its mirror does.
    ///
    /// It fails with [`Io`](ErrorKind::Io) if a folder cannot be listed.
    pub fn exists(&self, dir: impl AsRef<Path>) -> Result<bool> {
        for folder in [self.folder(dir.as_ref())].into_iter().chain(self.mirror_folder()) {
            if !folder.numbers(Role::Segment)?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Refuses a member's journal to a lone open, and the reverse (N18).
    pub(crate) fn check_replication(
        &self,
        folder: &Folder,
        newest: Option<SegmentHeader>,
    ) -> Result<()> {
        let flaw = match newest.map(|newest| newest.epoch.is_replicated) {
            Some(true) if !self.is_replicated && !self.converts => {
                "belongs to a member of a cluster, and one write without the others would fork \
                 its history: run it as a member, or detach it"
            }
            Some(false) if self.is_replicated && !self.converts => "is in no cluster",
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Replication, format!("{} {flaw}", folder.path.display())))
    }
}

fn recover(
    options: &Options,
    mut folder: Folder,
    visit: &mut dyn FnMut(Record<'_>),
) -> Result<Journal> {
    folder.disk.claim_dir(&folder.path).map_err(Error::disk)?;
    folder.choose_model()?;
    let mut locks = vec![claim(&folder)?];
    folder.choose_model()?;
    let folder = match options.mirror_folder() {
        Some(mirror) => {
            let (both, lock) = join_mirror(folder, mirror)?;
            locks.push(lock);
            both
        }
        None if options.ends_mirror => folder,
        None => mirror::check_single(&folder).map(|()| folder)?,
    };
    let mut found = scan(&folder, visit)?;
    options.check_replication(&folder, found.newest)?;
    if folder.mirror.is_none() {
        mirror::unpair(&folder)?;
    }
    let folder = folder.held_open()?;
    let pool = SegmentPool::new(folder.clone(), options.segment_bytes, options.spare_bytes);
    let tail = epoch::start(&folder, &pool, &mut found, options)?;
    let segment = tail.segment().clone();
    let files = Arc::new(Files::new(tail, found.index, pool));
    let group = GroupCommit::writing_to(files.clone(), found.end, options.policy);
    Journal::assemble(options, folder, (group, files), &segment, found.epochs, locks)
}

/// Opens a journal as if it had been closed again, so that it can only be read. There is none
/// if its tail lacks a witness, since only writing could make sure of that (J7).
#[cfg(feature = "internal")]
fn read_only(
    options: &Options,
    folder: Folder,
    visit: &mut dyn FnMut(Record<'_>),
) -> Result<Option<Journal>> {
    // A copy of the folder may lack the lock file. No writer has that copy open, and a read-only
    // open must not make the file.
    let lockable = folder.names()?.iter().any(|name| name == LOCK);
    let lock = lockable.then(|| take_lock(&folder, LockKind::Shared)).transpose()?;
    let found = scan(&folder, visit)?;
    options.check_replication(&folder, found.newest)?;
    let Some(newest) = found.newest.filter(|_| found.witnessed >= found.end) else {
        return Ok(None);
    };
    let segment = folder.open_segment(newest.number, koda_disk::Access::Read)?;
    let pool = SegmentPool::new(folder.clone(), options.segment_bytes, 0);
    let tail = crate::tail::Tail::new(segment.clone(), segment.len_bytes);
    let files = Arc::new(Files::new(tail, found.index, pool));
    let group = GroupCommit::writing_to(files.clone(), found.end, options.policy);
    group.seal();
    Journal::assemble(
        &options.clone().threads(false),
        folder,
        (group, files),
        &segment,
        found.epochs,
        Vec::from_iter(lock),
    )
    .map(Some)
}

pub(crate) fn join_mirror(folder: Folder, mut mirror: Folder) -> Result<(Folder, LockGuard)> {
    mirror::check_apart(&folder, &mirror)?;
    mirror.model.clone_from(&folder.model);
    let permissions = folder.model.as_deref().map_or(Permissions::Private, Permissions::Like);
    mirror.disk.create_dir_durably(&mirror.path, permissions).map_err(Error::disk)?;
    let lock = claim(&mirror)?;
    Ok((mirror::join(folder, mirror)?, lock))
}

/// Locks the folder, and removes the drafts that a crash left.
fn claim(folder: &Folder) -> Result<LockGuard> {
    folder.create_at(&folder.path.join(LOCK))?;
    let lock = take_lock(folder, LockKind::Signed)?;
    // A process that died may have left names that are visible, yet not durable.
    folder.sync()?;
    folder.remove_all(Role::Draft).map(|()| lock)
}

pub(crate) fn take_lock(folder: &Folder, kind: LockKind) -> Result<LockGuard> {
    let holder = match folder.disk.lock(&folder.path.join(LOCK), kind).map_err(Error::disk)? {
        Lock::Taken(guard) => return Ok(guard),
        Lock::Busy { process: Some(id) } if id == std::process::id() => {
            format!("this process ({id})")
        }
        Lock::Busy { process: Some(id) } => format!("process {id}"),
        Lock::Busy { process: None } => "a reader, or another process".to_owned(),
    };
    Err(Error::new(ErrorKind::InUse, format!("{} is in use by {holder}", folder.path.display())))
}
