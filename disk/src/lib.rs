//! Internal to koda, with no stable API: files, syncs and a simulated disk.
//!
//! All of koda's I/O goes through [`Disk`] and [`File`]. [`OsDisk`] is the real thing, and
//! [`SimDisk`] keeps only what these traits promise, so that tests find a missing sync.
//!
//! - Q1. Direct I/O is in whole blocks, from memory that starts on a block boundary.
//! - Q2. A request to io_uring keeps its buffer and its file until its completion has been read.
//! - Q3. A write is tried again only if it fell short. A failed sync is reported, never retried
//!   (J6).
//!
//! # The source, bottom up
//!
//! The traits are in this file, and the modules build on them.
//!
//! | module | its job |
//! |---|---|
//! | `error`, `aligned`, `durable_write` | plain types |
//! | `codec` | encode the integers and strings of every file format |
//! | `socket` | listen and connect inside a folder |
//! | `os` | use real files, with direct I/O and io_uring where allowed |
//! | `queue` | keep durable writes in flight |
//! | `mirror` | make each change in two folders |
//! | `sim` | lose, tear and fail writes, from a seed |

mod aligned;
pub mod codec;
mod durable_write;
mod error;
mod mirror;
mod os;
mod queue;
mod sim;
pub mod socket;

use std::fmt::{self, Debug, Display};
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

pub use aligned::AlignedBuf;
pub use durable_write::DurableWrite;
pub use error::{Error, Result};
pub use mirror::MirrorDisk;
pub use os::OsDisk;
pub use queue::WriteQueue;
pub use sim::{Fault, Lie, SimDisk};

/// The unit of I/O. Offsets, lengths and buffer addresses are multiples of it, and writing one
/// block is assumed never to harm another.
pub const BLOCK_BYTES: usize = 4096;
/// A write that is cut short is assumed to leave each of these wholly old or wholly new.
pub const SECTOR_BYTES: usize = 512;

/// How to open a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Read a file that exists.
    Read,
    /// Read and write a file that exists.
    Write,
    /// Read and write a file. If it is missing, it is made [like](Permissions::Like) its folder.
    Create,
}

/// Whose a new file or directory is, and who else may use it. The umask has no say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permissions<'a> {
    /// It is for the caller's user alone.
    Private,
    /// It is open to those whom this directory is open to. If root makes it, it goes to the
    /// directory's owner.
    Like(&'a Path),
}

/// A file system. A change to a directory is durable only after [`Disk::sync_dir`].
pub trait Disk: Debug + Send + Sync {
    /// Opens a file.
    fn open(&self, path: &Path, access: Access) -> Result<Arc<dyn File>>;
    /// Opens a file for reading and writing. If it is missing, it is made with `permissions`.
    fn create(&self, path: &Path, permissions: Permissions<'_>) -> Result<Arc<dyn File>>;
    /// Makes a directory, unless it exists. Its parent must exist.
    fn create_dir(&self, path: &Path, permissions: Permissions<'_>) -> Result<()>;
    /// Closes a file or directory to all but its owner, durably. It does nothing to one that is
    /// missing or another user's, nor to a sticky directory such as `/tmp`. Root acts as the owner
    /// of `_dir` here, who may have put a link at `_path`.
    fn make_private(&self, _path: &Path, _dir: &Path) -> Result<()> {
        Ok(())
    }

    /// The sorted names in a directory, or `None` if there is no such directory.
    fn list(&self, dir: &Path) -> Result<Option<Vec<String>>>;
    /// Renames a file within its directory, all at once.
    fn rename(&self, from: &Path, to: &Path) -> Result<()>;
    /// Removes a file.
    fn remove(&self, path: &Path) -> Result<()>;
    /// Removes a directory if it is empty. This is only for tidiness, so it may do nothing.
    fn discard_dir(&self, _: &Path) {}

    /// Opens a directory, so that syncing it will need no more descriptors.
    fn open_dir(&self, dir: &Path) -> Result<Arc<dyn Directory>>;
    /// Locks the file at `path`, without waiting.
    fn lock(&self, path: &Path, kind: LockKind) -> Result<Lock>;
    /// Makes a file in `dir` that has no name, and so is gone once it is dropped or the process
    /// dies. The system's cache holds it while memory allows, and its I/O need not be aligned.
    fn scratch(&self, dir: &Path) -> Result<Arc<dyn File>>;
    /// A number that a file or directory keeps when it is renamed, and that a copy lacks.
    fn identity(&self, path: &Path) -> Result<u64>;
    /// A random number. It comes from the disk so that a simulation can replay it.
    fn random(&self) -> Result<u64>;
    /// The time of day. It comes from the disk so that a simulation can set it.
    fn now(&self) -> SystemTime {
        SystemTime::now()
    }

    /// Makes a directory's entries durable.
    fn sync_dir(&self, dir: &Path) -> Result<()> {
        self.open_dir(dir)?.sync()
    }

    /// Like [`Disk::sync_dir`], for a directory that may be missing, another's, or on read-only
    /// media.
    fn sync_dir_if_able(&self, dir: &Path) -> Result<()> {
        use std::io::ErrorKind::*;
        let unable = [NotFound, PermissionDenied, ReadOnlyFilesystem, InvalidInput, Unsupported];
        match self.sync_dir(dir) {
            Err(error) if unable.contains(&error.kind()) => Ok(()),
            outcome => outcome,
        }
    }

    /// Makes a directory and any missing ancestors, durably.
    fn create_dir_durably(&self, path: &Path, permissions: Permissions<'_>) -> Result<()> {
        let Some(parent) = parent_of(path) else { return Ok(()) };
        // An earlier try may have made the parent, and died before that was durable.
        parent_of(parent).map_or(Ok(()), |above| self.sync_dir_if_able(above))?;
        if let Err(error) = self.create_dir(path, permissions) {
            if error.kind() != std::io::ErrorKind::NotFound || parent == path {
                return Err(error);
            }
            self.create_dir_durably(parent, permissions)?;
            self.create_dir(path, permissions)?;
        }
        self.sync_dir(parent)
    }

    /// Makes a private directory, durably. One that is there and empty is made private too, since
    /// the files will follow it, and its mode most likely came from a umask and not from a choice.
    fn claim_dir(&self, path: &Path) -> Result<()> {
        if self.list(path)?.is_some_and(|names| names.iter().all(|name| is_litter(name))) {
            self.make_private(path, path)?;
        }
        self.create_dir_durably(path, Permissions::Private)
    }
}

/// Whether file systems and desktops leave this name in directories that are otherwise empty.
pub fn is_litter(name: &str) -> bool {
    // macOS keeps the attributes of `name` in `._name` on a foreign file system.
    ["lost+found", ".DS_Store", "Thumbs.db", "desktop.ini"].contains(&name)
        || name.starts_with("._")
}

fn parent_of(path: &Path) -> Option<&Path> {
    path.parent().map(|parent| if parent.as_os_str().is_empty() { Path::new(".") } else { parent })
}

/// An open directory.
pub trait Directory: Debug + Send + Sync {
    /// Makes its entries durable.
    fn sync(&self) -> Result<()>;
}

/// An open file. Buffers come from [`AlignedBuf`], in whole blocks.
pub trait File: Debug + Send + Sync {
    /// The path that it was opened by.
    fn path(&self) -> &Path;
    /// Its length.
    fn len_bytes(&self) -> Result<u64>;
    /// Cuts it short, or extends it with zeros.
    fn set_len(&self, bytes: u64) -> Result<()>;
    /// Extends it with zeros to at least this length, and sets the space aside, so that no write
    /// within it meets a full disk. Not every file system can promise that.
    fn reserve(&self, bytes: u64) -> Result<()>;
    /// Fills `buf`. What lies past the end of the file reads as zeros.
    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()>;
    /// Writes, with no promise until [`File::sync`].
    fn write_at(&self, offset: u64, buf: &[u8]) -> Result<()>;
    /// Writes, and makes this write durable. It says nothing about earlier ones.
    fn write_durably_at(&self, offset: u64, buf: &[u8]) -> Result<()>;
    /// Makes every finished write, and the length, durable.
    fn sync(&self) -> Result<()>;
    /// The kind of I/O that it uses.
    fn io_path(&self) -> IoPath;

    /// About how much more it could grow by, if its file system tells.
    fn free_bytes(&self) -> Option<u64> {
        None
    }

    /// Its descriptor, if a [`WriteQueue`] may write through that.
    fn ring_fd(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// Makes the same durable write here and in `twin`, both at once where the system allows.
    fn write_durably_with(&self, twin: &dyn File, offset: u64, buf: &[u8]) -> Result<()> {
        self.write_durably_at(offset, buf).and_then(|()| twin.write_durably_at(offset, buf))
    }

    /// Does several writes, overlapped where the system allows.
    fn write_many(&self, writes: &[(u64, &[u8])]) -> Result<()> {
        writes.iter().try_for_each(|&(offset, buf)| self.write_at(offset, buf))
    }

    /// Does several reads, overlapped where the system allows.
    fn read_many(&self, reads: &mut [(u64, &mut [u8])]) -> Result<()> {
        reads.iter_mut().try_for_each(|(offset, buf)| self.read_at(*offset, buf))
    }
}

/// How to lock a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockKind {
    /// Alone. The file is made if it is missing, and this process's id is written to it.
    Signed,
    /// Alone, writing nothing.
    Exclusive,
    /// Beside other shared locks, writing nothing.
    Shared,
}

/// The outcome of [`Disk::lock`].
#[derive(Debug)]
pub enum Lock {
    /// The lock is ours until this is dropped.
    Taken(LockGuard),
    /// Someone else has it.
    Busy {
        /// The holder's process id, if it has recorded one.
        process: Option<u32>,
    },
}

/// Frees a file lock when dropped.
pub type LockGuard = Box<dyn Debug + Send + Sync>;

/// The kind of I/O that a file uses, after any fallback.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IoPath {
    /// It bypasses the system's page cache.
    pub direct: bool,
    /// It overlaps reads and writes through io_uring.
    pub ring: bool,
}

impl Display for IoPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cache = if self.direct { "direct" } else { "buffered" };
        let calls = if self.ring { "io_uring" } else { "plain" };
        write!(f, "{cache}+{calls}")
    }
}
