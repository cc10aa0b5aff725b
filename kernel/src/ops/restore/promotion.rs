//! Telling a standby to finish, by a file in its folder.

use std::path::{Path, PathBuf};
use std::time::Duration;

use koda_disk::{Access, Disk, OsDisk};

use super::restart::RestartFiles;
use super::{Unfinished, standby};
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Result};
use crate::ops::Task;
use crate::ops::task::wait_for;

/// When a standby is to become a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Promotion {
    /// Once it has read the rest of its archive. It waits for one that is out of reach or has a
    /// gap.
    CaughtUp,
    /// Even if its archive cannot be read, or the standby has been stopped. The commits that it has
    /// not read are then lost.
    AcceptLoss,
}

impl Promotion {
    const STRONGEST_FIRST: [Self; 2] = [Self::AcceptLoss, Self::CaughtUp];

    fn signal(self, files: &Layout) -> PathBuf {
        files.dir.join(if self == Self::CaughtUp { "promote" } else { "promote-anyway" })
    }

    pub(super) fn asked(disk: &dyn Disk, files: &Layout) -> Option<Self> {
        let is_asked =
            |promotion: &Self| layout::exists(disk, &promotion.signal(files)).unwrap_or(false);
        Self::STRONGEST_FIRST.into_iter().find(is_asked)
    }

    pub(super) fn clear(disk: &dyn Disk, files: &Layout) {
        Self::STRONGEST_FIRST
            .into_iter()
            .for_each(|promotion| drop(disk.remove(&promotion.signal(files))));
    }
}

/// Has the standby in the folder `path` become a database, and returns once that is whole.
///
/// It fails with [`NotFound`](ErrorKind::NotFound) if no standby is running there, with
/// [`Io`](ErrorKind::Io) if the standby fails, and with [`Cancelled`](ErrorKind::Cancelled) if
/// `task` is.
pub fn promote(path: impl AsRef<Path>, promotion: Promotion, task: &Task) -> Result<()> {
    let disk = OsDisk::new();
    let files = Layout::new(path.as_ref())?;
    let dir = files.dir.display();
    if !Unfinished::is_busy(&disk, &files) {
        let advice = match (RestartFiles::exist(&disk, &files)?, promotion) {
            (true, Promotion::AcceptLoss) => return standby::promote_stopped(&files, task),
            (true, Promotion::CaughtUp) => {
                ": start it again, or accept the loss of what it has not read"
            }
            (false, _) => "",
        };
        let message = format!("no standby is running in {dir}{advice}");
        return Err(Error::new(ErrorKind::NotFound, message));
    }
    // Write the signal at each poll, since a standby that is only starting empties its folder. The
    // wait ends when the standby does, or when `task` is cancelled.
    let has_ended = || match Unfinished::is_busy(&disk, &files) {
        true => disk.open(&promotion.signal(&files), Access::Create).err().map(Err),
        false => Some(Ok(())),
    };
    let ended = wait_for(&task.listener(), "waiting for the standby", Duration::MAX, has_ended);
    Promotion::clear(&disk, &files);
    ended?.transpose().map_err(Error::disk)?;
    match layout::exists(&disk, &files.area)? && !layout::exists(&disk, &files.unfinished)? {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::Io, format!("the standby in {dir} has failed"))),
    }
}
