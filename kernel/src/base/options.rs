//! The settings for opening a database. A method that does work is defined beside that work.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use koda_buffer::{CacheSize, Memory};
use koda_disk::{Disk, OsDisk, SimDisk};

use crate::base::layout::{self, Layout};
use crate::base::peers::Peers;
use crate::base::progress::{Meter, Watcher};
use crate::base::{RecoveryPhase, RecoveryProgress};
use koda_wal::CommitPolicy;

const MIN_CACHE_BYTES: u64 = 128 << 10;
const MIN_REDO_BYTES: u64 = 256 << 10;
/// The cache, where the system does not tell how much memory there is.
const BLIND_CACHE_BYTES: u64 = 256 << 20;
const DEFAULT_REDO_BYTES: std::ops::RangeInclusive<u64> = 16 << 20..=512 << 20;

/// Settings for opening a [`Database`](crate::Database). Each open may choose afresh, and no
/// setting makes a commit less durable.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    policy: CommitPolicy,
    cache_bytes: Option<u64>,
    disk: Option<Arc<dyn Disk>>,
    mirror: Option<PathBuf>,
    ends_mirror: bool,
    watcher: Option<Watcher>,
    create: bool,
    socket: bool,
    pub(crate) shares: bool,
    pub(crate) guest: Option<Guest>,
    /// This open is filling a folder that is marked as unfinished, for a restore or a salvage.
    pub(crate) fills: bool,
    /// The database is a member's of a cluster, and opens as a follower.
    pub(crate) is_member: bool,
    pub(crate) peers: Option<Arc<dyn Peers>>,
    /// This open makes a member's database a lone one.
    leaves_cluster: bool,
    pub(crate) max_held_bytes: Option<u64>,
    pub(crate) lock_timeout: Duration,
    has_own_timeout: bool,
    pub(crate) max_restarts: u32,
    max_redo_bytes: Option<u64>,
    pub(crate) max_active: usize,
    pub(crate) max_workers: usize,
    pub(crate) max_snapshot_bytes: u64,
    pub(crate) scrub_interval: Option<Duration>,
    pub(crate) scrub_bytes_per_second: u64,
    pub(crate) read_only: bool,
    pub(crate) area_paths: BTreeMap<String, PathBuf>,
    pub(crate) threads: bool,
}

/// What an open that is [only a guest](crate::Options::guest) does when an application opens the
/// database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Guest {
    /// It closes the database at once, and its calls fail with
    /// [`Closed`](crate::ErrorKind::Closed). One that [shares](Options::share) goes on attached.
    Leaves,
    /// It goes on, and the application waits for it to close the database. One that
    /// [shares](Options::share) gives way once it has no transaction or snapshot, and goes on
    /// attached.
    Finishes,
}

impl Options {
    /// The defaults, which are meant to need no tuning.
    pub fn new() -> Self {
        Self {
            policy: CommitPolicy::adaptive(),
            cache_bytes: None,
            disk: None,
            mirror: None,
            ends_mirror: false,
            watcher: None,
            create: true,
            socket: true,
            shares: false,
            guest: None,
            fills: false,
            is_member: false,
            peers: None,
            leaves_cluster: false,
            max_held_bytes: None,
            lock_timeout: Duration::from_secs(10),
            has_own_timeout: false,
            max_restarts: 1000,
            max_redo_bytes: None,
            max_active: 4096,
            max_workers: 512,
            max_snapshot_bytes: 4 << 30,
            scrub_interval: Some(Duration::from_secs(24 * 3600)),
            scrub_bytes_per_second: 4 << 20,
            read_only: false,
            area_paths: BTreeMap::new(),
            threads: true,
        }
    }

    /// When a group of commits is written. The default is [`CommitPolicy::adaptive`].
    pub fn commit_policy(mut self, policy: CommitPolicy) -> Self {
        self.policy = policy;
        self
    }

    /// The most memory for pages, which is taken only as it is needed. The least is 128 KiB.
    ///
    /// By default the cache grows to two thirds of the memory that is free, within any control
    /// group's limit, and shrinks as others need that. Databases share it evenly, in one process or
    /// in many. On systems other than Linux the default is 256 MiB.
    pub fn cache_bytes(mut self, bytes: u64) -> Self {
        self.cache_bytes = Some(bytes.max(MIN_CACHE_BYTES));
        self
    }

    /// Whether to make the database if it is missing. The default is to do so.
    pub fn create(mut self, create: bool) -> Self {
        self.create = create;
        self
    }

    /// Whether to write nothing at all, as read-only media need. Several such opens can share a
    /// database, though not with a writer. If it was not closed, the open fails with
    /// [`NeedsRecovery`](crate::ErrorKind::NeedsRecovery).
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Says where the file of a storage area has been moved or copied to, or is to be
    /// [restored](Self::restore) to. A relative path is from the database's folder. The database
    /// remembers it, unless it is opened read-only.
    pub fn area_path(mut self, name: &str, path: impl AsRef<Path>) -> Self {
        self.area_paths.insert(name.to_owned(), path.as_ref().to_owned());
        self
    }

    /// The most transactions at once, which keeps a crowd from thrashing on locks. Another waits
    /// to begin, up to the [lock time-out](Self::lock_timeout). The default is 4,096. Snapshots do
    /// not count.
    pub fn max_active_transactions(mut self, count: usize) -> Self {
        self.max_active = count.max(1);
        self
    }

    /// The most threads for [`transact_async`](crate::Database::transact_async), and apart from
    /// those, for [`read_async`](crate::Database::read_async). They start only as others block. Once
    /// this many are busy, further work waits its turn. The default is 512, and the least is 1.
    pub fn max_workers(mut self, count: usize) -> Self {
        self.max_workers = count.max(1);
        self
    }

    /// The most space for the older versions of records that snapshots need. Past it the oldest
    /// snapshot [expires](crate::ErrorKind::SnapshotExpired), and writers go on. The default is
    /// 4 GiB. Most of that is on disk: memory holds a quarter of [`cache_bytes`](Self::cache_bytes) if
    /// that is set, and otherwise a sixteenth of all there is, up to 256 MiB.
    pub fn max_snapshot_bytes(mut self, bytes: u64) -> Self {
        self.max_snapshot_bytes = bytes;
        self
    }

    /// The most journal to hold, without its padding, for the latest backup, for archives and for
    /// the change stream. Past it the oldest goes, whoever needed that gets
    /// [`JournalGap`](crate::ErrorKind::JournalGap), and writers go on. The default is 4 GiB. There
    /// is no limit while a storage area is offline. The database remembers this setting.
    pub fn max_held_bytes(mut self, bytes: u64) -> Self {
        self.max_held_bytes = Some(bytes);
        self
    }

    /// How often to *scrub*: to read all of the database in the background, so that damage is found
    /// early. The default is once a day, and the first scrub begins a minute after the open. `None`
    /// means never. What it finds is logged, and counted in [`Stats`](crate::Stats::healing).
    pub fn scrub_interval(mut self, interval: Option<Duration>) -> Self {
        self.scrub_interval = interval;
        self
    }

    /// How fast a [scrub](Self::scrub_interval) reads. The default is 4 MiB a second.
    pub fn scrub_bytes_per_second(mut self, rate: u64) -> Self {
        self.scrub_bytes_per_second = rate.max(1);
        self
    }

    /// Whether to listen on a socket in the database's folder, so that other processes of the same
    /// user can [connect](crate::Control::connect). The default is to do so, unless it is
    /// read-only. If that cannot be done, the database opens without.
    pub fn control_socket(mut self, listen: bool) -> Self {
        self.socket = listen;
        self
    }

    /// Whether to attach to the database's owner if it is open already, in another process of the
    /// same user. The default is to fail with [`InUse`](crate::ErrorKind::InUse). The owner need not
    /// have asked for this.
    ///
    /// An attached database is an ordinary one, whose calls the owner carries out. If the owner
    /// closes it or dies, the next process to make a call takes over, with its own settings and the
    /// owner's mirror. Open transactions then fail with
    /// [`OwnerChanged`](crate::ErrorKind::OwnerChanged), which `transact` retries, and snapshots
    /// expire. A commit that was in flight is told its true outcome, and handles stay good.
    pub fn share(mut self, share: bool) -> Self {
        self.shares = share;
        self
    }

    /// Marks this open as a visit, for maintenance, to a database that belongs to some application.
    /// An open that is not so marked waits for its guests, up to its [lock
    /// time-out](Self::lock_timeout). The `koda` command opens as a guest.
    pub fn guest(mut self, guest: Guest) -> Self {
        self.guest = Some(guest);
        self
    }

    /// The longest wait for one lock. The default is 10 seconds. A thread that has two
    /// transactions can wait for itself, and only this ends that wait. An
    /// [attached](Self::share) open that does not set it has its owner's.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        (self.lock_timeout, self.has_own_timeout) = (timeout, true);
        self
    }

    /// How often [`Database::transact`](crate::Database::transact) starts again after a deadlock.
    /// The default is 1,000.
    pub fn max_restarts(mut self, restarts: u32) -> Self {
        self.max_restarts = restarts;
        self
    }

    /// About the most journal that a restart has to read. Less makes for a quicker restart and a
    /// smaller journal, and more for fewer page writes. While few pages change, no more than
    /// 128 MiB is used.
    ///
    /// The default is half of [`cache_bytes`](Self::cache_bytes) if that is set, and otherwise an
    /// eighth of the memory, but from 16 MiB to 512 MiB. The least is 256 KiB.
    pub fn max_redo_bytes(mut self, bytes: u64) -> Self {
        self.max_redo_bytes = Some(bytes.max(MIN_REDO_BYTES));
        self
    }

    /// Keeps a second copy of the journal in the folder `dir`, which is best on another device. A
    /// relative path is from the database's folder. Both copies are written together, and a commit
    /// needs both. Opening takes each frame from whichever has it whole, and mends the other.
    ///
    /// From then on, each writable open must name a mirror, or else [end the
    /// mirroring](Self::end_mirror). An empty folder takes the place of one that has been lost.
    pub fn mirror(mut self, dir: impl AsRef<Path>) -> Self {
        self.mirror = Some(dir.as_ref().to_owned());
        self
    }

    /// Whether a database whose journal has a mirror may be opened without it, and go on alone.
    pub fn end_mirror(mut self, end: bool) -> Self {
        self.ends_mirror = end;
        self
    }

    /// Has opening call `watcher` for each mebibyte of journal that it works through.
    pub fn on_recovery_progress(
        mut self,
        watcher: impl Fn(RecoveryProgress) + Send + Sync + 'static,
    ) -> Self {
        self.watcher = Some(Watcher(Arc::new(watcher)));
        self
    }

    /// Uses `disk` in place of the real one.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn disk(self, disk: Arc<dyn Disk>) -> Self {
        self.on_disk(disk)
    }

    /// With `false`, callers do all the work, so that a simulation replays exactly.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn threads(self, threads: bool) -> Self {
        self.with_threads(threads)
    }

    pub(crate) fn on_disk(self, disk: Arc<dyn Disk>) -> Self {
        Self { disk: Some(disk), ..self }
    }

    pub(crate) fn in_memory(&self) -> Self {
        let disk: Arc<dyn Disk> = Arc::new(SimDisk::new(fastrand::u64(..)));
        let max_redo_bytes = Some(self.redo_bound_bytes().min(8 << 20));
        Self {
            disk: Some(disk),
            max_redo_bytes,
            create: true,
            scrub_interval: None,
            ..self.clone()
        }
    }

    pub(crate) fn with_threads(self, threads: bool) -> Self {
        Self { threads, ..self }
    }

    /// For opening a database that is being made from another.
    pub(crate) fn for_filling(&self) -> Self {
        Self {
            fills: true,
            socket: false,
            shares: false,
            guest: None,
            read_only: false,
            create: false,
            area_paths: BTreeMap::new(),
            ..self.clone()
        }
    }

    pub(crate) fn for_member(&self) -> Self {
        Self {
            is_member: true,
            create: false,
            read_only: false,
            shares: false,
            guest: None,
            ..self.clone()
        }
    }

    /// For the lone open of a database that is entering or leaving a cluster.
    pub(crate) fn for_conversion(&self) -> Self {
        Self { is_member: false, peers: None, ..self.for_member() }
    }

    pub(crate) fn leaving_cluster(self) -> Self {
        Self { leaves_cluster: true, ..self }
    }

    /// For taking over from an owner that had this `mirror`. The database knows its areas' paths.
    pub(crate) fn for_successor(&self, mirror: Option<PathBuf>) -> Self {
        let area_paths = BTreeMap::new();
        Self { mirror, ends_mirror: false, socket: true, create: false, area_paths, ..self.clone() }
    }

    pub(crate) fn chosen_lock_timeout(&self) -> Option<Duration> {
        self.has_own_timeout.then_some(self.lock_timeout)
    }

    pub(crate) fn policy(&self) -> CommitPolicy {
        self.policy
    }

    pub(crate) fn listens(&self) -> bool {
        self.socket && self.threads && !self.read_only && self.is_on_real_disk()
    }

    pub(crate) fn is_on_real_disk(&self) -> bool {
        self.disk.is_none()
    }

    pub(crate) fn mirror_dir(&self, files: &Layout) -> Option<PathBuf> {
        self.mirror.as_ref().map(|dir| layout::resolve(files, dir))
    }

    /// An open that moves an area expects the database to exist, so it never makes one.
    pub(crate) fn may_create(&self) -> bool {
        self.create && !self.read_only && self.area_paths.is_empty()
    }

    pub(crate) fn meter(&self, phase: RecoveryPhase, total_bytes: Option<u64>) -> Meter<'_> {
        Meter::new(self.watcher.as_ref(), phase, total_bytes)
    }

    pub(crate) fn disk_or_default(&self) -> Arc<dyn Disk> {
        self.disk.clone().unwrap_or_else(|| Arc::new(OsDisk::new()))
    }

    pub(crate) fn cache_size(&self) -> CacheSize {
        let elastic =
            |Memory { total_bytes, .. }| CacheSize::Elastic { total_bytes, gauge: Memory::now };
        let default = || Memory::now().map_or(CacheSize::Fixed(BLIND_CACHE_BYTES), elastic);
        self.cache_bytes.map_or_else(default, CacheSize::Fixed)
    }

    /// The measure for whatever else takes much memory, and cannot give it back on demand.
    pub(crate) fn working_bytes(&self) -> u64 {
        match self.cache_size() {
            CacheSize::Fixed(bytes) => bytes,
            CacheSize::Elastic { total_bytes, .. } => {
                (total_bytes / 4).clamp(MIN_CACHE_BYTES, 1 << 30)
            }
        }
    }

    pub(crate) fn redo_bound_bytes(&self) -> u64 {
        self.max_redo_bytes.unwrap_or_else(|| self.default_redo_bytes())
    }

    fn default_redo_bytes(&self) -> u64 {
        (self.working_bytes() / 2).clamp(*DEFAULT_REDO_BYTES.start(), *DEFAULT_REDO_BYTES.end())
    }

    /// The most memory for the edits that a restart has yet to redo. All of them fit, unless the
    /// bound has been raised or a large transaction has gone past it.
    pub(crate) fn backlog_bytes(&self) -> u64 {
        self.default_redo_bytes().min(self.max_redo_bytes.unwrap_or(u64::MAX)) / 4 * 5
    }

    pub(crate) fn for_journal(&self, disk: &Arc<dyn Disk>, files: &Layout) -> koda_wal::Options {
        let redo_bytes = self.redo_bound_bytes();
        self.mirror_dir(files)
            .iter()
            .fold(koda_wal::Options::new(), koda_wal::Options::mirror)
            .end_mirror(self.ends_mirror)
            .replicated(self.is_member)
            .converting(self.leaves_cluster)
            .commit_policy(self.policy)
            .segment_bytes((redo_bytes / 8).min(16 << 20))
            .spare_bytes(redo_bytes)
            .disk(disk.clone())
            .threads(self.threads)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
