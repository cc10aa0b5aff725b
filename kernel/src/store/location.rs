//! Where the file of a storage area is, and whether it is this database's to write.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use koda_buffer::{Area, AreaHeader, AreaId};
use koda_disk::{Access, Disk};
use koda_wal::Lsn;

use crate::base::layout::{self, Layout, resolve};
use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorDetail, ErrorKind, Result};
use crate::format::record::{AreaNote, Outage};
use crate::retention::history::Held;
use crate::store::member::LocalNotes;

/// An [`AreaNote`] that owns its fields.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct AreaLocation {
    pub id: AreaId,
    pub name: String,
    pub instance: u64,
    /// Of the database's folder, and of the file.
    identities: (u64, u64),
    /// Relative if it is inside the database's folder, so that it moves and is copied with that.
    path: PathBuf,
}
wire_struct!(AreaLocation { id, name, instance, identities, path });

impl AreaLocation {
    /// Describes `area`, whose path came from [`resolve`].
    pub fn of(disk: &dyn Disk, files: &Layout, name: &str, area: &Area) -> Result<Self> {
        let identity = |path| disk.identity(path).map_err(Error::disk);
        Ok(Self {
            id: area.id(),
            name: name.to_owned(),
            instance: area.header().instance,
            identities: (identity(&files.dir)?, identity(area.path())?),
            path: area.path().strip_prefix(resolve(files, "")).unwrap_or(area.path()).to_owned(),
        })
    }

    pub fn from_note(note: AreaNote<'_>) -> Self {
        let AreaNote { id, instance, identities, name, path, .. } = note;
        Self {
            id,
            name: name.to_owned(),
            instance,
            identities: identities.into(),
            path: OsStr::from_bytes(path).into(),
        }
    }

    /// The same area, as a member of a cluster has it at its own `path`.
    pub fn at(&self, path: PathBuf) -> Self {
        Self { path, identities: (0, 0), ..self.clone() }
    }

    /// Notes this as a member's own path for the area (N11).
    pub fn note_locally(&self, held: &Held) -> Result<()> {
        LocalNotes(&held.folder).set_area_path(self.id, self.instance, &self.path)
    }

    pub fn path(&self, files: &Layout) -> PathBuf {
        resolve(files, &self.path)
    }

    /// Its path from the database's folder, if it is inside that.
    pub fn inside(&self) -> Option<&Path> {
        Some(&*self.path).filter(|path| leads_inside(path))
    }

    pub fn note(&self, outage: Option<Outage>) -> AreaNote<'_> {
        let Self { id, instance, identities, .. } = *self;
        AreaNote {
            id,
            instance,
            identities: identities.into(),
            name: &self.name,
            path: self.path.as_os_str().as_bytes(),
            outage,
        }
    }

    /// Opens its file, for the database with this id and end of journal. `moved_to` is where the
    /// user says that the file is now.
    pub fn open(
        &self,
        disk: &dyn Disk,
        files: &Layout,
        (database, end): (u64, Lsn),
        access: Access,
        moved_to: Option<&Path>,
    ) -> Result<Area> {
        let name = &self.name;
        let path = resolve(files, moved_to.unwrap_or(&self.path));
        if !layout::exists(disk, &path)? {
            let message = format!("its file {} is missing", path.display());
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        let is_anothers = moved_to.is_none() && self.is_anothers(disk, files)?;
        if is_anothers && access != Access::Read {
            return Err(self.copy_error(files));
        }
        let area = Area::open(disk, &path, access).map_err(Error::buffer)?;
        // A copy may read the original's file, until the original writes past the copy's journal.
        if is_anothers && area.header_lsn().map_err(Error::buffer)? > Some(end) {
            return Err(self.copy_error(files));
        }
        if area.header() != (AreaHeader { database, area: self.id, instance: self.instance }) {
            let message =
                format!("{} is not this database's storage area {name:?}", path.display());
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(area)
    }

    fn copy_error(&self, files: &Layout) -> Error {
        let dir = files.dir.display();
        let name = &self.name;
        let path = self.path.display();
        let message = format!(
            "{dir} seems to be a copy, and its storage area {name:?} at {path} is the \
             original's: copy that file too, and say where it is"
        );
        Error::new(ErrorKind::InUse, message).with(ErrorDetail::SharedArea)
    }

    /// Whether this database is a copy that still points at the original's file: its folder has
    /// another identity than was recorded, while the file outside it has the same.
    fn is_anothers(&self, disk: &dyn Disk, files: &Layout) -> Result<bool> {
        let identity = |path| disk.identity(path).map_err(Error::disk);
        Ok(self.path.is_absolute()
            && identity(&files.dir)? != self.identities.0
            && identity(&self.path)? == self.identities.1)
    }
}

/// Whether `path`, from some folder, stays inside that.
pub(crate) fn leads_inside(path: &Path) -> bool {
    path.components().all(|component| matches!(component, Component::Normal(_)))
}
