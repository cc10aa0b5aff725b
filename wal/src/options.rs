//! The settings for opening a journal. The methods that act on them are beside their work.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use koda_disk::{BLOCK_BYTES, Disk, OsDisk};

use crate::CommitPolicy;
use crate::folder::Folder;

/// Settings for opening a [`Journal`](crate::Journal). They may differ from one open to the next.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) policy: CommitPolicy,
    pub(crate) segment_bytes: u64,
    pub(crate) spare_bytes: u64,
    pub(crate) threads: bool,
    pub(crate) ends_mirror: bool,
    pub(crate) is_replicated: bool,
    pub(crate) converts: bool,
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
            is_replicated: false,
            converts: false,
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

    /// Whether the journal is a member's of a cluster. It then opens as a follower's.
    #[doc(hidden)]
    pub fn replicated(mut self, is_replicated: bool) -> Self {
        self.is_replicated = is_replicated;
        self
    }

    /// Whether this open may make a lone journal a member's, or the reverse.
    #[doc(hidden)]
    pub fn converting(mut self, converts: bool) -> Self {
        self.converts = converts;
        self
    }

    pub(crate) fn mirror_folder(&self) -> Option<Folder> {
        self.mirror.as_deref().map(|dir| self.folder(dir))
    }

    pub(crate) fn folder(&self, dir: &Path) -> Folder {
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
