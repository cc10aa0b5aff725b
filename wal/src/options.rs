use std::path::{Path, PathBuf};
use std::sync::Arc;

use koda_disk::{BLOCK_BYTES, Disk, OsDisk};

use crate::folder::{Folder, Role};
use crate::{CommitPolicy, Error, ErrorKind, Journal, Lsn, Record, Result, open, scan};

/// Settings for opening a [`Journal`]. They may differ from one open to the next.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) policy: CommitPolicy,
    pub(crate) segment_bytes: u64,
    pub(crate) spare_bytes: u64,
    pub(crate) threads: bool,
    pub(crate) ends_mirror: bool,
    mirror: Option<PathBuf>,
    disk: Option<Arc<dyn Disk>>,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            policy: CommitPolicy::adaptive(),
            segment_bytes: 16 << 20,
            spare_bytes: 64 << 20,
            threads: true,
            ends_mirror: false,
            mirror: None,
            disk: None,
        }
    }

    /// When a group is written. The default is [`CommitPolicy::adaptive`].
    pub fn commit_policy(mut self, policy: CommitPolicy) -> Self {
        self.policy = policy;
        self
    }

    /// The size that segment files grow to, which is the unit that space is released in. The
    /// default is 16 MiB. A value outside 64 KiB to 1 GiB is taken as the nearer of those.
    pub fn segment_bytes(mut self, bytes: u64) -> Self {
        self.segment_bytes = bytes.clamp(64 << 10, 1 << 30).next_multiple_of(BLOCK_BYTES as u64);
        self
    }

    /// How much released space to keep for use again. The default is 64 MiB.
    pub fn spare_bytes(mut self, bytes: u64) -> Self {
        self.spare_bytes = bytes;
        self
    }

    /// Keeps a second copy in the folder `dir`, which is best on another device. Both are written
    /// together, and a commit needs both. Opening takes each frame from whichever copy has it
    /// whole, and mends the other.
    ///
    /// The folder is made if it is missing. From then on, each open must name a mirror, or else
    /// [end the mirroring](Self::end_mirror).
    pub fn mirror(mut self, dir: impl AsRef<Path>) -> Self {
        self.mirror = Some(dir.as_ref().to_owned());
        self
    }

    /// Whether a journal that has a mirror may be opened without it, and go on alone.
    pub fn end_mirror(mut self, end: bool) -> Self {
        self.ends_mirror = end;
        self
    }

    /// Uses `disk` in place of the real one.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn disk(mut self, disk: Arc<dyn Disk>) -> Self {
        self.disk = Some(disk);
        self
    }

    /// With `false`, callers do all the work, so that a simulation replays exactly.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn threads(mut self, threads: bool) -> Self {
        self.threads = threads;
        self
    }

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
        open::recover(self, self.folder(dir.as_ref()), &mut visit)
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
        open::read_only(self, self.folder(dir), &mut visit)
    }

    /// Finds what can still be read of the damaged journal `id`.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn remains(&self, dir: &Path, id: u64) -> Result<crate::Remains> {
        crate::Remains::find(self, self.folder(dir), id)
    }

    /// The id of the journal in `dir`, if any of its segments still tells.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn id(&self, dir: &Path) -> Option<u64> {
        let folder = self.folder(dir);
        let header = |number| folder.open_segment(number, koda_disk::Access::Read).ok();
        folder.numbers(Role::Segment).ok()?.into_iter().find_map(header).map(|s| s.header.journal)
    }

    /// Starts the journal `id` in an empty `dir`, with records from `start` on that `epoch` ended.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn seed(
        &self,
        dir: &Path,
        id: u64,
        epoch: u64,
        start: Lsn,
    ) -> Result<crate::SegmentBuilder> {
        crate::SegmentBuilder::first(self.folder(dir), id, epoch, start)
    }

    /// Passes each record in `dir` to `visit`, without opening the journal or writing anything,
    /// and returns the end of the stream. On damage, the records before it have been visited.
    ///
    /// If the journal is being written meanwhile, this may see records that are not yet
    /// durable, or report damage that is not there.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is no journal there.
    pub fn inspect(&self, dir: impl AsRef<Path>, mut visit: impl FnMut(Record<'_>)) -> Result<Lsn> {
        let dir = dir.as_ref();
        if !self.exists(dir)? {
            let message = format!("there is no journal in {}", dir.display());
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(scan::scan(&self.folder(dir), &mut visit)?.end)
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

    pub(crate) fn mirror_folder(&self) -> Option<Folder> {
        self.mirror.as_deref().map(|dir| self.folder(dir))
    }

    fn folder(&self, dir: &Path) -> Folder {
        let disk = self.disk.clone().unwrap_or_else(|| Arc::new(OsDisk::new()));
        // The journal must stay put if the process changes its working directory.
        Folder::new(disk, std::path::absolute(dir).unwrap_or_else(|_| dir.to_owned()))
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
