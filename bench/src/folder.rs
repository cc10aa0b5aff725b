//! Where the databases go.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::{interrupt, output};

/// A new folder in `parent`, which is removed when it is dropped.
pub fn temporary(parent: &Path) -> Result<TempDir> {
    interrupt::watch()?;
    let folder = tempfile::Builder::new().prefix("koda-bench-").tempdir_in(parent);
    folder.with_context(|| format!("cannot make a temporary folder in {}", parent.display()))
}

/// Like [`temporary`], for a parent that the user chose. That is made if it is missing.
pub fn temporary_in(parent: &Path) -> Result<TempDir> {
    fs::create_dir_all(parent).with_context(|| format!("cannot make {}", parent.display()))?;
    warn_if_in_memory(parent);
    temporary(parent)
}

/// The blocks that files take, as `du` counts them, so the holes in a sparse file are free.
pub fn space_used(path: &Path, counts: &dyn Fn(&Path) -> bool) -> Result<u64> {
    let about = path.symlink_metadata().with_context(|| format!("cannot read {path:?}"))?;
    if about.is_dir() {
        return fs::read_dir(path)?.map(|entry| space_used(&entry?.path(), counts)).sum();
    }
    Ok(if counts(path) { about.blocks() * 512 } else { 0 })
}

pub fn warn_if_in_memory(folder: &Path) {
    if is_in_memory(folder) {
        output::complain(format_args!(
            "warning: {} is on a memory file system, where nothing is durable and a sync costs \
             nothing; run on a disk for figures that mean something",
            folder.display()
        ));
    }
}

#[cfg(target_os = "linux")]
fn is_in_memory(folder: &Path) -> bool {
    use nix::sys::statfs::{FsType, TMPFS_MAGIC, statfs};
    const RAMFS_MAGIC: FsType = FsType(0x8584_58f6_u32 as _);
    statfs(folder).is_ok_and(|info| [TMPFS_MAGIC, RAMFS_MAGIC].contains(&info.filesystem_type()))
}

#[cfg(not(target_os = "linux"))]
fn is_in_memory(_: &Path) -> bool {
    false
}
