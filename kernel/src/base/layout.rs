//! The files in a database's folder.

use std::path::{Component, Path, PathBuf};

pub(crate) use koda_disk::is_litter;
use koda_disk::{Disk, Permissions};

use crate::base::{Error, ErrorDetail, ErrorKind, Options, Result};

const JOURNAL: &str = "journal";
const AREA: &str = "main.area";
const UNFINISHED: &str = "koda.unfinished";
const HELD: &str = "held";

/// The absolute paths of a database's folder, and of what is in it.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub dir: PathBuf,
    pub journal: PathBuf,
    pub area: PathBuf,
    pub double_write: PathBuf,
    pub held: PathBuf,
    /// A marker file that exists, and is locked, while a restore or a salvage fills the folder.
    pub unfinished: PathBuf,
}

impl Layout {
    pub fn new(path: &Path) -> Result<Self> {
        let dir = std::path::absolute(path).map_err(|cause| {
            Error::new(ErrorKind::InvalidInput, format!("cannot use {path:?} as a path: {cause}"))
        })?;
        Ok(Self {
            journal: dir.join(JOURNAL),
            area: dir.join(AREA),
            double_write: dir.join("double.write"),
            held: dir.join(HELD),
            unfinished: dir.join(UNFINISHED),
            dir,
        })
    }

    /// The lock on the journal's folder is also the lock on the database. If another open has it,
    /// this makes the message name the database, which is what the user asked for.
    pub fn rename_in_error(&self, error: Error) -> Error {
        if !matches!(error.detail(), Some(ErrorDetail::Locked | ErrorDetail::Member)) {
            return error;
        }
        let journal = self.journal.display().to_string();
        let dir = self.dir.display().to_string();
        Error::new(error.kind(), error.to_string().replacen(&journal, &dir, 1)).with(error.detail())
    }

    /// What each of the database's files and folders is made with, even outside its folder.
    pub fn permissions(&self) -> Permissions<'_> {
        Permissions::Like(&self.dir)
    }

    pub fn not_found(&self) -> Error {
        Error::new(ErrorKind::NotFound, format!("there is no database at {}", self.dir.display()))
    }

    pub fn names(&self, disk: &dyn Disk) -> Result<Vec<String>> {
        Ok(disk.list(&self.dir).map_err(Error::disk)?.unwrap_or_default())
    }
}

/// Makes sure that the folder holds a database, or is a fit place to make one.
///
/// Creation makes the journal and then the area, and only then writes a record. So whatever a
/// crash leaves of it can be told from a database that has lost a file.
pub(crate) fn prepare(
    disk: &dyn Disk,
    files: &Layout,
    journal: &koda_wal::Options,
    options: &Options,
) -> Result<()> {
    let names = files.names(disk)?;
    if names.iter().any(|name| name == UNFINISHED) && !options.fills {
        let dir = files.dir.display();
        let message = format!("{dir} is a standby, or a restore or salvage that has not finished");
        return Err(Error::new(ErrorKind::InUse, message));
    }
    let has_area = names.iter().any(|name| name == AREA);
    if let Some(mirror) =
        options.mirror_dir(files).filter(|mirror| !has_area && has_records(journal, mirror))
    {
        let dir = files.dir.display();
        let mirror = mirror.display();
        let message = format!("{dir} has no {AREA}, so the journal in {mirror} is not for it");
        return Err(Error::new(ErrorKind::NotFound, message));
    }
    let foreign = names.iter().find(|name| is_foreign(name));
    match (journal.exists(&files.journal)?, has_area, foreign) {
        (true, _, _) if options.read_only => return Ok(()),
        // Only its mirror may be left of the journal.
        (true, true, _) => return make_journal_folder(disk, files),
        (true, false, _) => {}
        (false, true, _) => return Err(missing(&files.journal)),
        (false, false, _) if !options.may_create() => return Err(files.not_found()),
        (false, false, Some(name)) => {
            let dir = files.dir.display();
            let message = format!("{dir} is not a database, and is not empty: it holds {name:?}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        (false, false, None) => {}
    }
    disk.claim_dir(&files.dir).map_err(Error::disk)?;
    make_journal_folder(disk, files)
}

/// The journal would make its folder too, but with the caller's permissions and not the database's.
pub(crate) fn make_journal_folder(disk: &dyn Disk, files: &Layout) -> Result<()> {
    disk.create_dir(&files.journal, files.permissions()).map_err(Error::disk)
}

/// Makes the folders that lead to one of the database's files, wherever that is.
pub(crate) fn make_parent(disk: &dyn Disk, files: &Layout, path: &Path) -> Result<()> {
    disk.create_dir_durably(path.parent().unwrap_or(path), files.permissions()).map_err(Error::disk)
}

/// Closes the folder to other users, with all in it that is not the journal's or an area's.
pub(crate) fn make_private(disk: &dyn Disk, files: &Layout) -> Result<()> {
    let held = disk.list(&files.held).map_err(Error::disk)?.unwrap_or_default();
    let held = held.iter().map(|name| files.held.join(name));
    let mut paths = [&files.dir, &files.double_write, &files.held].into_iter().cloned().chain(held);
    paths.try_for_each(|path| disk.make_private(&path, &files.dir)).map_err(Error::disk)
}

/// Whether a file of this name shows that the folder is in use for something else, so that no
/// database may be made in it.
pub(crate) fn is_foreign(name: &str) -> bool {
    ![JOURNAL, HELD, UNFINISHED].contains(&name) && !is_litter(name)
}

fn has_records(journal: &koda_wal::Options, dir: &Path) -> bool {
    match journal.inspect(dir, |_| {}) {
        Ok(end) => end > koda_wal::Lsn::ZERO,
        Err(error) => error.kind() == koda_wal::ErrorKind::Damaged,
    }
}

pub(crate) fn locked(message: String) -> Error {
    Error::new(ErrorKind::InUse, message).with(ErrorDetail::Locked)
}

pub(crate) fn missing(path: &Path) -> Error {
    Error::new(
        ErrorKind::Damaged,
        format!("the database is damaged: {} is missing", path.display()),
    )
}

pub(crate) fn exists(disk: &dyn Disk, path: &Path) -> Result<bool> {
    match disk.identity(path) {
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => Ok(false),
        found => found.map(|_| true).map_err(Error::disk),
    }
}

pub(crate) fn remove_durably(disk: &dyn Disk, path: &Path) -> Result<()> {
    disk.remove(path)
        .and_then(|()| disk.sync_dir(path.parent().unwrap_or(path)))
        .map_err(Error::disk)
}

/// The absolute path, with no `..`, of a path that is absolute or from the database's folder.
pub(crate) fn resolve(files: &Layout, path: impl AsRef<Path>) -> PathBuf {
    let mut resolved = PathBuf::new();
    for component in files.dir.join(path).components() {
        match component {
            Component::ParentDir => drop(resolved.pop()),
            other => resolved.push(other),
        }
    }
    resolved
}
