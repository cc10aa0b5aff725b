//! A disk in memory that keeps only what it has promised to keep.

mod contents;
mod file;
mod state;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;
use std::{fmt, io};

use parking_lot::Mutex;

use crate::{Access, Directory, Disk, Error, File, Lock, LockKind, Permissions, Result};
use state::{Descriptor, DirChange, Entry, PlannedLie, State};

/// What goes wrong at a chosen I/O.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// That I/O is cut off part way, and every later one fails.
    PowerCut,
    /// That I/O alone fails. As on Linux, the data of a failed sync stays readable, but no
    /// later sync saves it.
    FailOnce,
    /// That I/O and every later one fails, though reads go on.
    FailForGood,
}

/// What becomes of a write that seems to succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lie {
    /// It lands nowhere.
    Drop,
    /// It lands at some block of its file.
    Misplace,
}

/// A simulated disk. Clones share it. Paths are absolute, and `/` exists from the start.
///
/// Each call that changes or syncs anything counts as one I/O.
#[derive(Clone, Debug)]
pub struct SimDisk(Arc<Mutex<State>>);

impl SimDisk {
    /// An empty disk whose every choice follows from `seed`.
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State::new(seed))))
    }

    /// How many I/Os it has been asked for.
    pub fn io_count(&self) -> u64 {
        self.0.lock().io_count
    }

    /// How often it has been asked to change a file's length, with or without success.
    pub fn resize_count(&self) -> u64 {
        self.0.lock().resize_count
    }

    /// How much has been read from its files.
    pub fn read_bytes(&self) -> u64 {
        self.0.lock().read_bytes
    }

    /// Arranges `fault` for the I/O that comes after `ios` more.
    pub fn fail_after(&self, ios: u64, fault: Fault) {
        let mut state = self.0.lock();
        state.fault = Some((state.io_count + ios, fault));
    }

    /// Whether the arranged fault has happened.
    pub fn has_failed(&self) -> bool {
        let state = self.0.lock();
        state.fault.is_some_and(|(at, _)| state.io_count > at)
    }

    /// Arranges `lie` for one write, which comes after `writes` more to the files that are targets.
    pub fn lie_after(&self, writes: u64, lie: Lie, is_target: fn(&Path) -> bool) {
        self.0.lock().lie = Some(PlannedLie { lie, after: writes, is_target });
    }

    /// Whether the arranged lie is yet to be told.
    pub fn will_lie(&self) -> bool {
        self.0.lock().lie.is_some()
    }

    /// Allows only so many more files to be open than are now, or lifts the limit.
    pub fn leave_descriptors(&self, left: Option<usize>) {
        let mut state = self.0.lock();
        state.max_descriptors = left.map(|left| Arc::strong_count(&state.descriptors) + left);
    }

    /// Limits the total length of the files, or lifts the limit.
    pub fn set_capacity(&self, bytes: Option<u64>) {
        self.0.lock().capacity_bytes = bytes;
    }

    /// Stops its clock at `time`. A disk that is made from it has the real time again.
    pub fn set_time(&self, time: SystemTime) {
        self.0.lock().time = Some(time);
    }

    /// The total length of the files.
    pub fn used_bytes(&self) -> u64 {
        self.0.lock().used_bytes()
    }

    /// Makes durable writes under `dir` skip their sync. Tests use it to show that they would
    /// notice.
    pub fn skip_syncs_under(&self, dir: impl Into<PathBuf>) {
        self.0.lock().unsynced_dir = Some(dir.into());
    }

    /// Calls `hook` before each write, with no lock held, so that it can hold the write up.
    pub fn before_each_write(&self, hook: impl Fn() + Send + Sync + 'static) {
        self.0.lock().hook = Some(Hook(Arc::new(hook)));
    }

    /// The disk as it might be found if the power failed now. `seed` picks which unsynced
    /// sectors, lengths and directory entries survive. This disk is unchanged.
    pub fn after_power_cut(&self, seed: u64) -> Self {
        Self(Arc::new(Mutex::new(self.0.lock().after_power_cut(seed))))
    }

    /// The disk as the next process would find it if this one died now: all that was written
    /// is readable, and what was not synced is still at risk. This disk is unchanged.
    pub fn after_kill(&self) -> Self {
        Self(Arc::new(Mutex::new(self.0.lock().after_kill())))
    }

    /// Every file, in order, with what it holds.
    pub fn files(&self) -> Vec<(PathBuf, Vec<u8>)> {
        self.0.lock().files()
    }

    /// Replaces all that a file holds, durably.
    pub fn replace(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        self.with("replace", path, |state| {
            let file = state.file(path)?;
            let mut contents = contents::Contents::default();
            contents.write_durably(0, bytes);
            *file.lock() = contents;
            Ok(())
        })
    }

    /// Flips one stored bit, as a failing medium would.
    pub fn flip_bit(&self, path: &Path, offset: u64, bit: u8) -> Result<()> {
        self.with("damage", path, |state| {
            state.file(path)?.lock().flip_bit(offset as usize, bit);
            Ok(())
        })
    }

    fn with<T>(
        &self,
        action: &'static str,
        path: &Path,
        call: impl FnOnce(&mut State) -> io::Result<T>,
    ) -> Result<T> {
        let mut state = self.0.lock();
        let result = state.check_power().and_then(|()| call(&mut state));
        result.map_err(|cause| Error::new(action, path, cause))
    }
}

impl Disk for SimDisk {
    fn open(&self, path: &Path, access: Access) -> Result<Arc<dyn File>> {
        let (contents, _descriptor) = self.with("open", path, |state| {
            let descriptor = state.take_descriptor()?;
            if access == Access::Create && state.file(path).is_err() {
                state.change_dir(DirChange::add(path, Entry::File(Arc::default())))?;
            }
            Ok((state.file(path)?, descriptor))
        })?;
        let disk = self.clone();
        let writable = access != Access::Read;
        Ok(Arc::new(file::SimFile {
            disk,
            path: path.into(),
            contents,
            writable,
            direct: true,
            _descriptor,
        }))
    }

    fn create(&self, path: &Path, _: Permissions<'_>) -> Result<Arc<dyn File>> {
        self.open(path, Access::Create)
    }

    fn create_dir(&self, path: &Path, _: Permissions<'_>) -> Result<()> {
        self.with("make the folder", path, |state| {
            if state.is_dir(path) {
                return Ok(());
            }
            state.change_dir(DirChange::add(path, Entry::Dir))
        })
    }

    fn list(&self, dir: &Path) -> Result<Option<Vec<String>>> {
        self.with("list the folder", dir, |state| state.take_descriptor().map(|_| state.list(dir)))
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.with("rename", from, |state| {
            let add = Some((to.to_owned(), Entry::File(state.file(from)?)));
            state.change_dir(DirChange { remove: Some(from.to_owned()), add })
        })
    }

    fn remove(&self, path: &Path) -> Result<()> {
        self.with("remove", path, |state| {
            state.file(path)?;
            state.change_dir(DirChange { remove: Some(path.to_owned()), add: None })
        })
    }

    fn open_dir(&self, dir: &Path) -> Result<Arc<dyn Directory>> {
        let _descriptor = self.with("sync the folder", dir, |state| state.take_descriptor())?;
        Ok(Arc::new(SimDirectory { disk: self.clone(), path: dir.to_owned(), _descriptor }))
    }

    fn lock(&self, path: &Path, kind: LockKind) -> Result<Lock> {
        self.with("lock", path, |state| {
            state.take_descriptor()?;
            let holders = state.locks.entry(path.to_owned()).or_default();
            if holders.iter().any(|&held| held != LockKind::Shared || kind != LockKind::Shared) {
                let signed = holders.contains(&LockKind::Signed);
                return Ok(Lock::Busy { process: signed.then(std::process::id) });
            }
            holders.push(kind);
            Ok(Lock::Taken(Box::new(HeldLock(self.clone(), path.to_owned()))))
        })
    }

    fn scratch(&self, dir: &Path) -> Result<Arc<dyn File>> {
        let _descriptor =
            self.with("make a temporary file in", dir, |state| state.take_descriptor())?;
        let disk = self.clone();
        let path = dir.join("(a temporary file)");
        let contents = Arc::default();
        Ok(Arc::new(file::SimFile {
            disk,
            path,
            contents,
            writable: true,
            direct: false,
            _descriptor,
        }))
    }

    /// Directories are never renamed here, so the path will do.
    fn identity(&self, path: &Path) -> Result<u64> {
        self.with("examine", path, |state| {
            if !state.is_dir(path) {
                state.file(path)?;
            }
            Ok(BuildHasherDefault::<DefaultHasher>::new().hash_one(path))
        })
    }

    fn random(&self) -> Result<u64> {
        Ok(self.0.lock().rng.u64(..))
    }

    fn now(&self) -> SystemTime {
        self.0.lock().time.unwrap_or_else(SystemTime::now)
    }
}

#[derive(Debug)]
struct SimDirectory {
    disk: SimDisk,
    path: PathBuf,
    _descriptor: Descriptor,
}

impl Directory for SimDirectory {
    fn sync(&self) -> Result<()> {
        self.disk.with("sync the folder", &self.path, |state| state.sync_dir(&self.path))
    }
}

#[derive(Clone)]
struct Hook(Arc<dyn Fn() + Send + Sync>);

impl fmt::Debug for Hook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hook")
    }
}

#[derive(Debug)]
struct HeldLock(SimDisk, PathBuf);

impl Drop for HeldLock {
    fn drop(&mut self) {
        self.0.0.lock().locks.get_mut(&self.1).map(Vec::pop);
    }
}
