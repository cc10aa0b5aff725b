//! Bringing back a database, one storage area or some pages, from backups and the journal since.
//!
//! All three are the same work: lay the backups' pages in files, and redo. Redo of a page needs
//! only that page and the journal (P3), so any part of a database can be [rebuilt](Rebuild) alone.

mod area;
mod forward;
mod lag;
mod pages;
mod plan;
mod promotion;
mod rebuild;
mod restart;
mod standby;
mod unfinished;
mod whole;

use std::path::Path;

use crate::base::layout::Layout;
use crate::base::{Options, Result};
use crate::ops::Task;
use crate::ops::backup::Chain;
use crate::retention::Vault;
use crate::retention::history::ArchiveIndex;
use crate::retention::vault::Place;
pub(crate) use area::restore_area;
pub use lag::StandbyLag;
pub use pages::Repair;
pub(crate) use pages::repair;
pub use plan::{Restore, Restored, Until};
pub use promotion::{Promotion, promote};
pub(crate) use rebuild::Rebuild;
pub(crate) use unfinished::Unfinished;

impl Options {
    /// Makes a database in the folder `path`, which must be missing or empty, from backups and an
    /// archive. It is closed when this returns, and a failure leaves nothing that would open.
    /// Storage areas go inside the folder, unless they are given [paths](Self::area_path).
    ///
    /// It fails as [`Sources`] says, with [`TargetExists`](crate::ErrorKind::TargetExists) if a
    /// file is in the way, and with [`InvalidInput`](crate::ErrorKind::InvalidInput) if it is to
    /// stop before the last backup's end.
    pub fn restore(
        &self,
        path: impl AsRef<Path>,
        plan: &Restore<'_>,
        task: &Task,
    ) -> Result<Restored> {
        whole::restore(self, &Layout::new(path.as_ref())?, plan, task)
    }

    /// For a database that will not open, because its main storage area is lost or damaged:
    /// rebuilds that from `sources` and the journal since, with every commit. A damaged file is
    /// renamed.
    ///
    /// It fails as [`Sources`] says, with [`InUse`](crate::ErrorKind::InUse) if the database is
    /// open, and with [`NotFound`](crate::ErrorKind::NotFound) if it has no journal.
    pub fn restore_main_area(
        &self,
        path: impl AsRef<Path>,
        sources: &Sources<'_>,
        task: &Task,
    ) -> Result<()> {
        area::restore_main(self, &Layout::new(path.as_ref())?, sources, &task.listener())
    }
}

/// What to restore from: a full backup, any incremental ones, and perhaps an archive.
///
/// # Errors
///
/// Whatever uses them fails with [`NotFound`](crate::ErrorKind::NotFound) if a vault has no backup
/// or archive, with [`InvalidInput`](crate::ErrorKind::InvalidInput) if the backups are not a full
/// one and its successors, and with [`Damaged`](crate::ErrorKind::Damaged) if one is unfinished or
/// fails a checksum. Sources that do not belong together give
/// [`OtherDatabase`](crate::ErrorKind::OtherDatabase) or [`Forked`](crate::ErrorKind::Forked),
/// missing journal gives [`JournalGap`](crate::ErrorKind::JournalGap), and a later version's give
/// [`Unsupported`](crate::ErrorKind::Unsupported).
#[derive(Clone, Default)]
#[must_use]
pub struct Sources<'a> {
    pub(crate) backups: Vec<&'a dyn Vault>,
    pub(crate) archive: Option<&'a dyn Vault>,
}

impl<'a> Sources<'a> {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a backup: the full one first, and then each that was made since the one before.
    pub fn backup(mut self, vault: &'a dyn Vault) -> Self {
        self.backups.push(vault);
        self
    }

    /// Names the archive that has the journal since the last of the backups.
    pub fn archive(mut self, vault: &'a dyn Vault) -> Self {
        self.archive = Some(vault);
        self
    }

    /// The backups, and then the archive.
    pub(crate) fn vaults(&self) -> Vec<&'a dyn Vault> {
        self.backups.iter().copied().chain(self.archive).collect()
    }

    /// The reverse of [`Sources::vaults`].
    pub(crate) fn of(vaults: &[&'a dyn Vault], has_archive: bool) -> Self {
        let mut backups = vaults.to_vec();
        Self { archive: backups.pop_if(|_| has_archive), backups }
    }

    fn chain(&self) -> crate::base::Result<Chain<'a>> {
        Chain::load(&self.backups.iter().copied().map(Place).collect::<Vec<_>>())
    }

    fn archive_index(&self, database: u64) -> crate::base::Result<Option<ArchiveIndex<'a>>> {
        let index = self.archive.map(Place).map(crate::ops::archive::existing).transpose()?;
        index.iter().try_for_each(|index| index.check_database(database)).map(|()| index)
    }
}

impl std::fmt::Debug for Sources<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.vaults().iter().map(|vault| vault.place())).finish()
    }
}
