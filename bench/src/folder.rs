//! Where the databases go.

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
    std::fs::create_dir_all(parent).with_context(|| format!("cannot make {}", parent.display()))?;
    warn_if_in_memory(parent);
    temporary(parent)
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
