//! Telling whether a closed database has changed, without opening it.

use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

/// The files of a journal, with their sizes and times. Any writable open changes it.
#[derive(Debug, PartialEq)]
pub struct JournalStamp(Vec<(PathBuf, u64, SystemTime)>);

impl JournalStamp {
    /// There is none if the journal cannot be listed. An open will then say what is wrong.
    pub fn of(db: &Path) -> Option<Self> {
        let describe = |entry: io::Result<fs::DirEntry>| {
            let (path, file) =
                entry.and_then(|entry| Ok((entry.path(), entry.metadata()?))).ok()?;
            Some((path, file.len(), file.modified().ok()?))
        };
        let mut files: Vec<_> =
            fs::read_dir(db.join("journal")).ok()?.map(describe).collect::<Option<_>>()?;
        files.sort();
        Some(Self(files))
    }
}
