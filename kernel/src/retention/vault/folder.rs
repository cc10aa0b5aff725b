//! A vault in a folder. Each object is written under a draft name and then renamed, so it is
//! atomic.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use bytes::Bytes;
use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Disk, File, OsDisk, Permissions};

use super::Vault;

/// Files are read and written this much at a time, since a commit on the same device may have to
/// queue behind one such request.
const STRIDE_BYTES: usize = 1 << 20;
/// Far above any object, so that a stray file cannot take all memory.
const MAX_OBJECT_BYTES: u64 = 1 << 30;
const DRAFT: &str = ".draft";

/// A [`Vault`] that is a folder, with a file for each object. The folder is made when it is needed,
/// for its owner alone. New files follow its mode.
#[derive(Debug)]
pub struct FolderVault {
    disk: Arc<dyn Disk>,
    dir: PathBuf,
    /// It is in a database's folder, and follows the mode of that.
    is_inside: bool,
    is_made: AtomicBool,
}

impl FolderVault {
    /// The folder `dir`.
    pub fn new(dir: impl AsRef<Path>) -> Self {
        Self::at(Arc::new(OsDisk::new()), dir.as_ref())
    }

    /// A folder on `disk`, in place of the real one.
    #[cfg(feature = "internal")]
    #[doc(hidden)]
    pub fn on(disk: Arc<dyn Disk>, dir: impl AsRef<Path>) -> Self {
        Self::at(disk, dir.as_ref())
    }

    pub(crate) fn at(disk: Arc<dyn Disk>, dir: &Path) -> Self {
        let dir = std::path::absolute(dir).unwrap_or_else(|_| dir.to_owned());
        Self {
            disk,
            dir: dir.components().collect(),
            is_inside: false,
            is_made: AtomicBool::new(false),
        }
    }

    /// A folder of a database's own.
    pub(crate) fn inside(disk: Arc<dyn Disk>, dir: &Path) -> Self {
        Self { is_inside: true, ..Self::at(disk, dir) }
    }

    pub(crate) fn disk(&self) -> Arc<dyn Disk> {
        self.disk.clone()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.join(name)
    }

    /// Removes the files whose names are `unwanted`. What cannot be removed only takes up room.
    pub(crate) fn tidy(&self, unwanted: impl Fn(&str) -> bool) {
        let names = self.disk.list(&self.dir).ok().flatten().unwrap_or_default();
        for name in names.iter().filter(|name| unwanted(name)) {
            if let Err(error) = self.remove(name) {
                tracing::warn!(%error, "cannot remove a file that is no longer needed");
            }
        }
    }

    /// Removes what a crash has left. Whoever is storing something now has to start that again.
    pub(crate) fn remove_drafts(&self) {
        self.tidy(is_draft);
    }

    fn store(&self, name: &str, bytes: &[u8]) -> koda_disk::Result<()> {
        if !self.is_made.load(SeqCst) {
            match self.dir.parent().filter(|_| self.is_inside) {
                Some(parent) => {
                    self.disk.create_dir_durably(&self.dir, Permissions::Like(parent))?
                }
                None => self.disk.claim_dir(&self.dir)?,
            }
            self.remove_drafts();
            self.is_made.store(true, SeqCst);
        }
        // Another writer removes drafts only before its first store, so each costs one retry at
        // most.
        while !self.store_by_draft(name, bytes)? {}
        self.disk.sync_dir(&self.dir)
    }

    /// Returns false if the draft was taken for a dead one, and removed.
    fn store_by_draft(&self, name: &str, bytes: &[u8]) -> koda_disk::Result<bool> {
        // The random part is there because two archivers may store the same segment at once.
        let draft = self.path(&format!("{name}.{:08x}{DRAFT}", self.disk.random()? as u32));
        let stored = self.disk.open(&draft, Access::Create).and_then(|file| fill(&*file, bytes));
        let stored = stored.and_then(|()| match self.disk.rename(&draft, &self.path(name)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(false),
            renamed => renamed.map(|()| true),
        });
        stored.inspect_err(|_| drop(self.disk.remove(&draft)))
    }

    fn fetch(&self, name: &str) -> koda_disk::Result<Bytes> {
        let file = self.disk.open(&self.path(name), Access::Read)?;
        let len = file.len_bytes()?;
        if len > MAX_OBJECT_BYTES {
            return Err(koda_disk::Error::new("read", file.path(), io::ErrorKind::FileTooLarge));
        }
        let mut blocks = AlignedBuf::zeroed((len as usize).next_multiple_of(BLOCK_BYTES));
        for (offset, stride) in (0..).step_by(STRIDE_BYTES).zip(blocks.chunks_mut(STRIDE_BYTES)) {
            file.read_at(offset, stride)?;
        }
        Ok(Bytes::from_owner(blocks).slice(..len as usize))
    }
}

/// The random part tells our drafts from a user's own files.
fn is_draft(name: &str) -> bool {
    let random = name.strip_suffix(DRAFT).and_then(|rest| rest.rsplit_once('.'));
    random.is_some_and(|(_, hex)| hex.len() == 8 && hex.bytes().all(|c| c.is_ascii_hexdigit()))
}

fn fill(file: &dyn File, bytes: &[u8]) -> koda_disk::Result<()> {
    file.reserve(bytes.len().next_multiple_of(BLOCK_BYTES) as u64)?;
    let mut blocks = AlignedBuf::default();
    for (offset, stride) in (0..).step_by(STRIDE_BYTES).zip(bytes.chunks(STRIDE_BYTES)) {
        blocks.resize(0);
        blocks.extend_from_slice(stride);
        blocks.resize(stride.len().next_multiple_of(BLOCK_BYTES));
        file.write_at(offset, &blocks)?;
    }
    file.set_len(bytes.len() as u64)?;
    file.sync()
}

/// Keeps a denied permission from counting as final, since here it may pass: a mount point often
/// belongs to another user while its disk is away.
fn failure(cause: koda_disk::Error) -> io::Error {
    match io::Error::from(cause) {
        refusal if refusal.kind() == io::ErrorKind::PermissionDenied => io::Error::other(refusal),
        other => other,
    }
}

/// Turns a missing file into `None`.
fn present<T>(outcome: koda_disk::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some).map_err(failure),
    }
}

impl Vault for FolderVault {
    fn place(&self) -> String {
        self.dir.display().to_string()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        self.store(name, &bytes).map_err(failure)
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        present(self.fetch(name))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let Some(mut names) = self.disk.list(&self.dir).map_err(failure)? else {
            return Ok(Vec::new());
        };
        // A writer may have died before it made a name durable, and the caller will build on it.
        self.disk.sync_dir_if_able(&self.dir).map_err(failure)?;
        names.retain(|name| !name.ends_with(DRAFT) && !crate::base::layout::is_litter(name));
        Ok(names)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let removed = self.disk.remove(&self.path(name));
        present(removed.and_then(|()| self.disk.sync_dir(&self.dir))).map(drop)
    }
}
