//! Two folders that are changed as one.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::{Access, Directory, Disk, File, IoPath, Lock, LockKind, Permissions, Result};

/// Does to the files of a second folder whatever is done to those of a first. A change succeeds
/// only if it does in both. Reads, lists and locks go to the first alone.
#[derive(Debug)]
pub struct MirrorDisk {
    disk: Arc<dyn Disk>,
    first: PathBuf,
    second: PathBuf,
}

impl MirrorDisk {
    /// The two folders must hold the same files to start with.
    pub fn new(disk: Arc<dyn Disk>, first: PathBuf, second: PathBuf) -> Self {
        Self { disk, first, second }
    }

    fn twin(&self, path: &Path) -> PathBuf {
        let name = path.strip_prefix(&self.first).expect("only the first folder is used");
        self.second.components().chain(name.components()).collect()
    }

    fn both(&self, path: &Path, change: impl Fn(&Path) -> Result<()>) -> Result<()> {
        change(path).and_then(|()| change(&self.twin(path)))
    }
}

impl Disk for MirrorDisk {
    fn open(&self, path: &Path, access: Access) -> Result<Arc<dyn File>> {
        let first = self.disk.open(path, access)?;
        if access == Access::Read {
            return Ok(first);
        }
        Ok(Arc::new(MirrorFile([first, self.disk.open(&self.twin(path), access)?])))
    }

    fn create(&self, path: &Path, permissions: Permissions<'_>) -> Result<Arc<dyn File>> {
        let first = self.disk.create(path, permissions)?;
        Ok(Arc::new(MirrorFile([first, self.disk.create(&self.twin(path), permissions)?])))
    }

    fn create_dir(&self, path: &Path, permissions: Permissions<'_>) -> Result<()> {
        self.both(path, |path| self.disk.create_dir(path, permissions))
    }

    fn make_private(&self, path: &Path, dir: &Path) -> Result<()> {
        self.both(path, |path| self.disk.make_private(path, dir))
    }

    fn list(&self, dir: &Path) -> Result<Option<Vec<String>>> {
        self.disk.list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.disk.rename(from, to).and_then(|()| self.disk.rename(&self.twin(from), &self.twin(to)))
    }

    fn remove(&self, path: &Path) -> Result<()> {
        self.both(path, |path| self.disk.remove(path))
    }

    fn open_dir(&self, dir: &Path) -> Result<Arc<dyn Directory>> {
        let first = self.disk.open_dir(dir)?;
        Ok(Arc::new(MirrorDirectory([first, self.disk.open_dir(&self.twin(dir))?])))
    }

    fn lock(&self, path: &Path, kind: LockKind) -> Result<Lock> {
        self.disk.lock(path, kind)
    }

    fn scratch(&self, dir: &Path) -> Result<Arc<dyn File>> {
        self.disk.scratch(dir)
    }

    fn identity(&self, path: &Path) -> Result<u64> {
        self.disk.identity(path)
    }

    fn random(&self) -> Result<u64> {
        self.disk.random()
    }
}

#[derive(Debug)]
struct MirrorDirectory([Arc<dyn Directory>; 2]);

impl Directory for MirrorDirectory {
    fn sync(&self) -> Result<()> {
        self.0.iter().try_for_each(|dir| dir.sync())
    }
}

#[derive(Debug)]
struct MirrorFile([Arc<dyn File>; 2]);

impl File for MirrorFile {
    fn path(&self) -> &Path {
        self.0[0].path()
    }

    fn len_bytes(&self) -> Result<u64> {
        self.0[0].len_bytes()
    }

    fn set_len(&self, bytes: u64) -> Result<()> {
        self.0.iter().try_for_each(|file| file.set_len(bytes))
    }

    fn reserve(&self, bytes: u64) -> Result<()> {
        self.0.iter().try_for_each(|file| file.reserve(bytes))
    }

    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        self.0[0].read_at(offset, buf)
    }

    fn write_at(&self, offset: u64, buf: &[u8]) -> Result<()> {
        self.0.iter().try_for_each(|file| file.write_at(offset, buf))
    }

    fn write_durably_at(&self, offset: u64, buf: &[u8]) -> Result<()> {
        self.0[0].write_durably_with(&*self.0[1], offset, buf)
    }

    fn sync(&self) -> Result<()> {
        self.0.iter().try_for_each(|file| file.sync())
    }

    fn io_path(&self) -> IoPath {
        self.0[0].io_path()
    }
}
