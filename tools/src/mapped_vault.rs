//! A folder's backup or archive, read through memory maps.
//!
//! A map shares the system's page cache, so a second pass over an archive reads and copies nothing.
//! But a mapped file that is shortened raises SIGBUS, and one that is overwritten changes after its
//! checksum has been checked. So only `koda journal` maps, since it opens no database and writes
//! nothing. `restore`, `repair`, `prune` and `backup --since` act on what they read, and `verify`
//! must read the device and not the cache.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use koda_kernel::{Bytes, FolderVault, Vault};
use memmap2::Mmap;

/// Far above any archive segment. It keeps a stray file from being read in whole.
const MAX_MAPPED_BYTES: u64 = 64 << 20;

pub struct MappedVault {
    dir: PathBuf,
    folder: FolderVault,
}

impl MappedVault {
    pub fn new(dir: PathBuf) -> Self {
        Self { folder: FolderVault::new(&dir), dir }
    }

    /// `None` if the file cannot be mapped and read in whole.
    #[expect(unsafe_code)]
    fn map(&self, name: &str) -> Option<Mmap> {
        let file = File::open(self.dir.join(name)).ok()?;
        file.metadata().ok().filter(|about| about.len() <= MAX_MAPPED_BYTES)?;
        // SAFETY: the file must not change while it is mapped. koda writes an object under another
        // name, renames it into place and never writes to it again. Replacing or removing it leaves
        // a map as it was. Only another program could break that, hence the limit on who maps.
        let map = unsafe { Mmap::map(&file) }.ok()?;
        populate(&map).ok().map(|()| map)
    }
}

/// Reads every page now, so that a bad sector is an error here and not SIGBUS later.
#[cfg(target_os = "linux")]
fn populate(map: &Mmap) -> io::Result<()> {
    map.advise(memmap2::Advice::PopulateRead)
}

#[cfg(not(target_os = "linux"))]
fn populate(_: &Mmap) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

impl Vault for MappedVault {
    fn place(&self) -> String {
        self.folder.place()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        self.folder.put(name, bytes)
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        match self.map(name) {
            Some(map) => Ok(Some(Bytes::from_owner(map))),
            // A plain read works before Linux 5.14 too, and names the real cause of a failure,
            // where populating gives only EFAULT.
            None => self.folder.get(name),
        }
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.folder.list()
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.folder.remove(name)
    }
}
