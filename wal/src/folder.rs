//! The journal's folder, and the names of the files in it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use koda_disk::{Access, AlignedBuf, BLOCK_BYTES, Directory, Disk, File, Permissions};

use crate::segment::{Segment, SegmentHeader};
use crate::{Error, Result};

pub(crate) const LOCK: &str = "lock";

#[derive(Clone, Debug)]
pub(crate) struct Folder {
    pub disk: Arc<dyn Disk>,
    pub path: PathBuf,
    /// Another copy to read from, which `disk` keeps in step.
    pub mirror: Option<Arc<Folder>>,
    /// The folder or file whose permissions new files follow. With none, they are private.
    pub model: Option<PathBuf>,
    /// The directory is kept open while the journal is, so that a commit never needs a new
    /// descriptor.
    handle: Option<Arc<dyn Directory>>,
}

/// The kinds of numbered file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// A file gets this name only once its header is durable.
    Segment,
    /// A segment that waits to be used again.
    Spare,
    /// Space that is set aside for a segment, and may never have been written.
    Blank,
    /// A file that is being made or removed. The next open removes any that a crash left.
    Draft,
    /// An empty file, which says that the segments reach this number (J8).
    Newest,
    /// An empty file, which is in a journal and in its mirror while they are kept in step.
    Pair,
}

impl Role {
    const ALL: [Self; 6] =
        [Self::Segment, Self::Spare, Self::Blank, Self::Draft, Self::Newest, Self::Pair];

    fn extension(self) -> &'static str {
        match self {
            Role::Segment => ".segment",
            Role::Spare => ".spare",
            Role::Blank => ".blank",
            Role::Draft => ".draft",
            Role::Newest => ".newest",
            Role::Pair => ".pair",
        }
    }
}

impl Folder {
    pub fn new(disk: Arc<dyn Disk>, path: PathBuf) -> Self {
        Self { disk, model: Some(path.clone()), path, mirror: None, handle: None }
    }

    pub fn held_open(self) -> Result<Self> {
        Ok(Self { handle: Some(self.disk.open_dir(&self.path).map_err(Error::disk)?), ..self })
    }

    pub fn name(&self, role: Role, number: u64) -> PathBuf {
        self.path.join(format!("{number:012}{}", role.extension()))
    }

    pub fn names(&self) -> Result<Vec<String>> {
        Ok(self.disk.list(&self.path).map_err(Error::disk)?.unwrap_or_default())
    }

    /// Whether it holds files that are not the journal's. Its mode was then chosen for those.
    fn is_shared(&self) -> Result<bool> {
        let is_own = |name: &String| is_own_name(name) || koda_disk::is_litter(name);
        Ok(!self.names()?.iter().all(is_own))
    }

    /// In a shared folder, has new files follow one of the journal's own: the lock, once there is
    /// one.
    pub fn choose_model(&mut self) -> Result<()> {
        if self.is_shared()? {
            let own = self.names()?.into_iter().rfind(|name| is_own_name(name));
            self.model = own.map(|name| self.path.join(name));
        }
        Ok(())
    }

    /// Closes the journal's files to other users, and the folder too if it has no others.
    pub fn make_private(&self) -> Result<()> {
        if let Some(mirror) = &self.mirror {
            // Each folder by itself, since one may be shared with other files and the other not.
            Self::new(mirror.disk.clone(), self.path.clone()).make_private()?;
            return mirror.make_private();
        }
        let close = |path: &Path| self.disk.make_private(path, &self.path).map_err(Error::disk);
        if !self.is_shared()? {
            close(&self.path)?;
        }
        let names = self.names()?.into_iter().filter(|name| is_own_name(name));
        names.map(|name| self.path.join(name)).try_for_each(|path| close(&path))
    }

    /// The numbers of the files in `role`, in order.
    pub fn numbers(&self, role: Role) -> Result<Vec<u64>> {
        let number = |name: &String| {
            let number = name.strip_suffix(role.extension())?.parse().ok()?;
            self.name(role, number).ends_with(name).then_some(number)
        };
        Ok(self.names()?.iter().filter_map(number).collect())
    }

    pub fn open(&self, role: Role, number: u64, access: Access) -> Result<Arc<dyn File>> {
        self.disk.open(&self.name(role, number), access).map_err(Error::disk)
    }

    pub fn create(&self, role: Role, number: u64) -> Result<Arc<dyn File>> {
        self.create_at(&self.name(role, number))
    }

    pub fn create_at(&self, path: &Path) -> Result<Arc<dyn File>> {
        let permissions = self.model.as_deref().map_or(Permissions::Private, Permissions::Like);
        self.disk.create(path, permissions).map_err(Error::disk)
    }

    pub fn open_segment(&self, number: u64, access: Access) -> Result<Segment> {
        let file = self.open(Role::Segment, number, access)?;
        let mut block = AlignedBuf::zeroed(BLOCK_BYTES);
        file.read_at(0, &mut block).map_err(Error::disk)?;
        let (header, declared_bytes) = SegmentHeader::decode(&block, file.path())?;
        if header.number != number {
            let what = format!("its header says that it is segment {}", header.number);
            return Err(Error::damaged(file.path(), 0, what));
        }
        let len_bytes = file.len_bytes().map_err(Error::disk)?;
        Ok(Segment { header, file, len_bytes, declared_bytes })
    }

    pub fn remove(&self, role: Role, number: u64) -> Result<()> {
        self.disk.remove(&self.name(role, number)).map_err(Error::disk)
    }

    pub fn remove_all(&self, role: Role) -> Result<()> {
        self.numbers(role)?.into_iter().try_for_each(|number| self.remove(role, number))
    }

    /// Gives segments names that nothing reads or removes, durably, and returns those.
    pub fn set_aside(
        &self,
        numbers: impl Iterator<Item = u64>,
        suffix: &str,
    ) -> Result<Vec<PathBuf>> {
        let rename = |number| {
            let from = self.name(Role::Segment, number);
            let to = from.with_added_extension(suffix);
            self.disk.rename(&from, &to).map_err(Error::disk).map(|()| to)
        };
        let names = numbers.map(rename).collect::<Result<_>>()?;
        self.sync().map(|()| names)
    }

    pub fn rename(&self, from: &Path, role: Role, number: u64) -> Result<()> {
        self.disk.rename(from, &self.name(role, number)).map_err(Error::disk)
    }

    pub fn sync(&self) -> Result<()> {
        let synced = match &self.handle {
            Some(handle) => handle.sync(),
            None => self.disk.sync_dir(&self.path),
        };
        synced.map_err(Error::disk)
    }
}

/// Whether a file of this name is the journal's. Segments that were set aside count too.
fn is_own_name(name: &str) -> bool {
    let rest = name.trim_start_matches(|c: char| c.is_ascii_digit());
    let has_role = Role::ALL.iter().any(|role| rest.starts_with(role.extension()));
    name == LOCK || (rest.len() < name.len() && has_role)
}
