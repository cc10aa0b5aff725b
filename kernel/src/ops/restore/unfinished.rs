//! A folder that is being filled with a database. Until it is finished, nothing will open it.

use std::path::Path;
use std::sync::Arc;

use koda_disk::{Disk, Lock, LockGuard, LockKind};

use super::restart::RestartFiles;
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Result};

/// Dropping it unfinished empties the folder again, unless that has a standby (Y3).
pub(crate) struct Unfinished<'a> {
    disk: Arc<dyn Disk>,
    files: &'a Layout,
    made_dir: bool,
    lock: Option<LockGuard>,
}

impl<'a> Unfinished<'a> {
    /// The folder must be missing, or empty, or have been left unfinished by any but a standby.
    pub fn claim(disk: &Arc<dyn Disk>, files: &'a Layout) -> Result<Self> {
        let dir = files.dir.display();
        let made_dir = !layout::exists(&**disk, &files.dir)?;
        if !made_dir
            && !layout::exists(&**disk, &files.unfinished)?
            && has_files(&**disk, &files.dir)
        {
            return Err(Error::new(
                ErrorKind::TargetExists,
                format!("{dir} exists already, and is not empty"),
            ));
        }
        disk.make_private(&files.dir, &files.dir)
            .and_then(|()| disk.claim_dir(&files.dir))
            .map_err(Error::disk)?;
        disk.open(&files.unfinished, koda_disk::Access::Create).map_err(Error::disk)?;
        let mut this = Self::reclaim(disk, files)?;
        this.made_dir = made_dir;
        if RestartFiles::exist(&**disk, files)? {
            let message =
                format!("{dir} exists already, and holds a standby that has been stopped");
            return Err(Error::new(ErrorKind::TargetExists, message));
        }
        disk.sync_dir(&files.dir).map_err(Error::disk)?;
        this.empty(&files.dir).map(|()| this)
    }

    /// Takes over a folder that has been left unfinished, as it is.
    pub fn reclaim(disk: &Arc<dyn Disk>, files: &'a Layout) -> Result<Self> {
        match disk.lock(&files.unfinished, LockKind::Exclusive).map_err(Error::disk)? {
            Lock::Taken(lock) => {
                Ok(Self { disk: disk.clone(), files, made_dir: false, lock: Some(lock) })
            }
            Lock::Busy { .. } => {
                let message = format!("another process is filling {}", files.dir.display());
                Err(Error::new(ErrorKind::InUse, message))
            }
        }
    }

    /// Whether some process is filling the folder now.
    pub fn is_busy(disk: &dyn Disk, files: &Layout) -> bool {
        matches!(disk.lock(&files.unfinished, LockKind::Shared), Ok(Lock::Busy { .. }))
    }

    pub fn finish(mut self) -> Result<()> {
        // If this fails the folder may pass for whole, and so must stay whole.
        let _lock = self.lock.take();
        self.disk.sync_dir(&self.files.dir).map_err(Error::disk)?;
        layout::remove_durably(&*self.disk, &self.files.unfinished)
    }

    pub fn empty(&self, dir: &Path) -> Result<()> {
        let Some(names) = self.disk.list(dir).map_err(Error::disk)? else { return Ok(()) };
        let paths = names.iter().filter(|name| !layout::is_litter(name)).map(|name| dir.join(name));
        for path in paths.filter(|path| *path != self.files.unfinished) {
            if let Err(cause) = self.disk.remove(&path) {
                self.disk.list(&path).ok().flatten().ok_or_else(|| Error::disk(cause))?;
                self.empty(&path)?;
                self.disk.discard_dir(&path);
            }
        }
        self.disk.sync_dir(dir).map_err(Error::disk)
    }
}

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        // Without its mark, the folder has become another's database since it was examined.
        let is_scrap = || {
            matches!(layout::exists(&*self.disk, &self.files.unfinished), Ok(true))
                && matches!(RestartFiles::exist(&*self.disk, self.files), Ok(false))
        };
        if self.lock.is_some() && is_scrap() && self.empty(&self.files.dir).is_ok() {
            let _ = self.disk.remove(&self.files.unfinished);
            if self.made_dir {
                self.disk.discard_dir(&self.files.dir);
            }
        }
    }
}

/// Whether `path` is a file, or has one anywhere below it.
fn has_files(disk: &dyn Disk, path: &Path) -> bool {
    disk.list(path).ok().flatten().is_none_or(|names| {
        names.iter().any(|name| !layout::is_litter(name) && has_files(disk, &path.join(name)))
    })
}
