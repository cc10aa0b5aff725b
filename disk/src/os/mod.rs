//! The operating system's files.

mod file;
#[cfg(target_os = "linux")]
mod linux;
mod permissions;
#[cfg(target_os = "linux")]
mod pipeline;
#[cfg(not(target_os = "linux"))]
mod portable;
#[cfg(target_os = "linux")]
mod ring;

use std::fs::{self, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

#[cfg(target_os = "linux")]
use linux as platform;
#[cfg(not(target_os = "linux"))]
use portable as platform;

pub(crate) use platform::Pipeline;

use crate::{Access, Directory, Disk, Error, File, IoPath, Lock, LockKind, Permissions, Result};

/// The real file system.
#[derive(Debug)]
pub struct OsDisk {
    direct: bool,
    rings: Option<Arc<platform::Rings>>,
}

impl OsDisk {
    /// Uses direct I/O and io_uring wherever the system allows them.
    pub fn new() -> Self {
        Self::limited_to(IoPath { direct: true, ring: true })
    }

    /// Tries only the kinds of I/O that `wanted` names.
    pub fn limited_to(wanted: IoPath) -> Self {
        let rings = wanted.ring.then(platform::Rings::new).flatten().map(Arc::new);
        Self { direct: wanted.direct, rings }
    }

    fn tune(&self, path: &Path, opened: io::Result<fs::File>) -> Result<Arc<dyn File>> {
        let file = opened.map_err(|cause| Error::new("open", path, cause))?;
        let direct = self.direct && platform::go_direct(&file);
        let rings = self.rings.clone();
        Ok(Arc::new(file::OsFile { file, path: path.to_owned(), direct, rings }))
    }
}

impl Default for OsDisk {
    fn default() -> Self {
        Self::new()
    }
}

impl Disk for OsDisk {
    fn open(&self, path: &Path, access: Access) -> Result<Arc<dyn File>> {
        self.tune(path, open(path, access))
    }

    fn create(&self, path: &Path, permissions: Permissions<'_>) -> Result<Arc<dyn File>> {
        self.tune(path, permissions::create_file(path, permissions))
    }

    fn create_dir(&self, path: &Path, permissions: Permissions<'_>) -> Result<()> {
        permissions::create_dir(path, permissions)
            .map_err(|cause| Error::new("make the folder", path, cause))
    }

    fn make_private(&self, path: &Path, dir: &Path) -> Result<()> {
        permissions::make_private(path, dir)
            .map_err(|cause| Error::new("set the mode of", path, cause))
    }

    fn list(&self, dir: &Path) -> Result<Option<Vec<String>>> {
        let names: io::Result<Vec<String>> = fs::read_dir(dir).and_then(|entries| {
            entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
        });
        match names {
            Ok(mut names) => {
                names.sort();
                Ok(Some(names))
            }
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(Error::new("list the folder", dir, cause)),
        }
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        fs::rename(from, to).map_err(|cause| Error::new("rename", from, cause))
    }

    fn remove(&self, path: &Path) -> Result<()> {
        fs::remove_file(path).map_err(|cause| Error::new("remove", path, cause))
    }

    fn discard_dir(&self, path: &Path) {
        let _ = fs::remove_dir(path);
    }

    fn open_dir(&self, dir: &Path) -> Result<Arc<dyn Directory>> {
        let file =
            fs::File::open(dir).map_err(|cause| Error::new("sync the folder", dir, cause))?;
        Ok(Arc::new(OsDirectory { file, path: dir.to_owned() }))
    }

    fn lock(&self, path: &Path, kind: LockKind) -> Result<Lock> {
        let access = match kind {
            LockKind::Signed => Access::Create,
            LockKind::Exclusive => Access::Write,
            LockKind::Shared => Access::Read,
        };
        let file = open(path, access).map_err(|cause| Error::new("lock", path, cause))?;
        match if kind == LockKind::Shared { file.try_lock_shared() } else { file.try_lock() } {
            Ok(()) => {
                if kind == LockKind::Signed {
                    // The id only improves the error that another process gets, so a full disk must
                    // not fail the lock.
                    let _ = file.write_all_at(format!("{:<10}\n", process::id()).as_bytes(), 0);
                }
                Ok(Lock::Taken(Box::new(HeldLock(file))))
            }
            // The holders only read, so the id in the file is not theirs.
            Err(TryLockError::WouldBlock) if file.try_lock_shared().is_ok() => {
                drop(HeldLock(file));
                Ok(Lock::Busy { process: None })
            }
            Err(TryLockError::WouldBlock) => {
                let mut text = String::new();
                let _ = file.take(16).read_to_string(&mut text);
                Ok(Lock::Busy { process: text.trim().parse().ok() })
            }
            Err(TryLockError::Error(cause)) => Err(Error::new("lock", path, cause)),
        }
    }

    fn scratch(&self, dir: &Path) -> Result<Arc<dyn File>> {
        let file = tempfile::tempfile_in(dir)
            .map_err(|cause| Error::new("make a temporary file in", dir, cause))?;
        let path = dir.join("(a temporary file)");
        Ok(Arc::new(file::OsFile { file, path, direct: false, rings: None }))
    }

    fn identity(&self, path: &Path) -> Result<u64> {
        let facts = fs::metadata(path).map_err(|cause| Error::new("examine", path, cause))?;
        // Inode numbers are used again, and a device's number may change at each boot.
        let born = facts.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Ok(facts.ino().rotate_left(32) ^ born.unwrap_or_default().as_nanos() as u64)
    }

    fn random(&self) -> Result<u64> {
        getrandom::u64().map_err(|cause| {
            Error::new("read", Path::new("random numbers"), io::Error::other(cause.to_string()))
        })
    }
}

fn open(path: &Path, access: Access) -> io::Result<fs::File> {
    match (access, crate::parent_of(path)) {
        (Access::Create, Some(dir)) => permissions::create_file(path, Permissions::Like(dir)),
        _ => fs::File::options().read(true).write(access != Access::Read).open(path),
    }
}

#[derive(Debug)]
struct OsDirectory {
    file: fs::File,
    path: PathBuf,
}

impl Directory for OsDirectory {
    fn sync(&self) -> Result<()> {
        self.file.sync_all().map_err(|cause| Error::new("sync the folder", &self.path, cause))
    }
}

#[derive(Debug)]
struct HeldLock(fs::File);

impl Drop for HeldLock {
    fn drop(&mut self) {
        // Closing is not enough: a child that is being spawned shares the descriptor.
        let _ = self.0.unlock();
    }
}
