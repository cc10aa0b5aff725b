//! Showing that a process may yet ask for its markers (H3).
//!
//! It locks an empty file in the database's folder. That outlasts any owner and any pause, and ends
//! with the process.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use crate::base::{Error, Result};

const EXTENSION: &str = "attached";

#[derive(Debug)]
pub(crate) struct Claim {
    path: PathBuf,
    _locked: File,
}

fn path_of(dir: &Path, tenant: u64) -> PathBuf {
    dir.join(format!("{tenant:016x}.{EXTENSION}"))
}

impl Claim {
    pub fn make(dir: &Path, tenant: u64) -> Result<Self> {
        let path = path_of(dir, tenant);
        let lock = || -> io::Result<File> {
            loop {
                let mut options = File::options();
                let file = options.append(true).create(true).mode(0o600).open(&path)?;
                // The owner may have taken it for a dead process's, before it was locked.
                match file.try_lock() {
                    Ok(()) if path.try_exists()? => return Ok(file),
                    Ok(()) | Err(TryLockError::WouldBlock) => std::thread::yield_now(),
                    Err(TryLockError::Error(cause)) => return Err(cause),
                }
            }
        };
        match lock() {
            Ok(file) => Ok(Self { path, _locked: file }),
            Err(cause) => Err(Error::disk(koda_disk::Error::new("lock", &path, cause))),
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Removes the files of processes that have died.
pub(crate) fn remove_stale(dir: &Path) {
    let paths = fs::read_dir(dir).into_iter().flatten().flatten().map(|entry| entry.path());
    for path in paths {
        let tenant = path.file_stem().and_then(|stem| u64::from_str_radix(stem.to_str()?, 16).ok());
        if tenant.is_some_and(|tenant| path == path_of(dir, tenant))
            && let Ok(file) = File::open(&path)
            && file.try_lock().is_ok()
        {
            let _ = fs::remove_file(&path);
            // Closing is not enough: a child that is being spawned shares the descriptor.
            let _ = file.unlock();
        }
    }
}

pub(crate) fn may_be_held(dir: &Path, tenant: u64) -> bool {
    path_of(dir, tenant).try_exists().unwrap_or(true)
}
