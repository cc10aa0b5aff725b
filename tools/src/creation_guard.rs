//! Taking back a database that a command made, and then had no use for.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::console;
use crate::failure::{Failure, Result};

/// What a folder held before a database was made in it, so that the making can be undone.
pub struct CreationGuard {
    dir: PathBuf,
    /// What the folder held, such as `lost+found`.
    entries: Vec<OsString>,
    /// How many folders were missing, from `dir` upwards.
    missing_dirs: usize,
}

impl CreationGuard {
    pub fn note(dir: &Path) -> Result<Self> {
        let noted = || -> io::Result<Self> {
            let dir = std::path::absolute(dir)?;
            let missing_dirs = dir.ancestors().take_while(|dir| !dir.exists()).count();
            let entries = if missing_dirs == 0 { names_in(&dir)? } else { Vec::new() };
            Ok(Self { dir, entries, missing_dirs })
        };
        noted().map_err(|cause| Failure::Failed(format!("cannot read {}: {cause}", dir.display())))
    }

    pub fn was_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Removes all that has been added since. A failure is printed and not returned, since the
    /// command has an outcome of its own.
    pub fn restore(self) {
        if let Err(cause) = self.remove_additions() {
            console::complain(format_args!("cannot remove {}: {cause}", self.dir.display()));
        }
    }

    fn remove_additions(&self) -> io::Result<()> {
        // Through `missing/..`, a folder that seemed to be missing may have been there all along.
        if self.dir.ancestors().take(self.missing_dirs).any(|dir| dir.ends_with("..")) {
            return Err(io::Error::other("its path goes through a folder that was missing"));
        }
        for name in names_in(&self.dir)?.iter().filter(|name| !self.entries.contains(name)) {
            let path = self.dir.join(name);
            if path.is_dir() { fs::remove_dir_all(path)? } else { fs::remove_file(path)? }
        }
        self.dir.ancestors().take(self.missing_dirs).try_for_each(fs::remove_dir)
    }
}

fn names_in(dir: &Path) -> io::Result<Vec<OsString>> {
    fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name())).collect()
}
