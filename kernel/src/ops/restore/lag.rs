//! How far a standby is behind its archive. It keeps that in a file, for any process to read.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use koda_disk::{Disk, OsDisk};

use super::Unfinished;
use super::restart::{RestartFiles, RestartPoint};
use crate::base::layout::Layout;
use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorKind, Result};
use crate::retention::FolderVault;
use crate::retention::vault::{Place, object};

const NAME: &str = "lag";
const REFRESH: Duration = Duration::from_secs(1);

/// How far a [standby](crate::Restore::follow) has got, as it last reported.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StandbyLag {
    /// Whether some process is keeping it now.
    pub is_running: bool,
    /// It has every commit before this LSN.
    pub applied_lsn: u64,
    /// Where its archive ended, when it could last be listed.
    pub archived_lsn: u64,
    /// When the last commit that it has rolled forward was made.
    pub last_commit: Option<SystemTime>,
    /// It has all that was in its archive at this time.
    pub caught_up: Option<SystemTime>,
    /// Why it has to wait for its archive, if it does.
    pub setback: Option<String>,
}
wire_struct!(StandbyLag { is_running, applied_lsn, archived_lsn, last_commit, caught_up, setback });

impl object::Header for StandbyLag {
    const MAGIC: [u8; 8] = *b"KODASLAG";
}

impl StandbyLag {
    /// Reads the report of the standby in the folder `path`.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is none, or if it is still reading
    /// its backups.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let disk: Arc<dyn Disk> = Arc::new(OsDisk::new());
        let files = Layout::new(path.as_ref())?;
        let is_running = Unfinished::is_busy(&*disk, &files);
        let folder = RestartFiles::new(&disk, &files).folder;
        if !RestartFiles::exist(&*disk, &files)? || Place(&*folder).get(NAME)?.is_none() {
            let dir = files.dir.display();
            let message = match is_running {
                true => format!("{dir} is still being filled from its backups"),
                false => format!("there is no standby in {dir}"),
            };
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(Self { is_running, ..object::fetch(Place(&*folder), NAME)?.0 })
    }
}

pub(super) struct LagFile {
    folder: Arc<FolderVault>,
    pub lag: StandbyLag,
    written: Option<(Instant, StandbyLag)>,
}

impl LagFile {
    /// It goes on from any earlier report.
    pub fn open(folder: Arc<FolderVault>) -> Self {
        let earlier = object::fetch::<StandbyLag>(Place(&*folder), NAME);
        Self { lag: earlier.map(|(lag, _)| lag).unwrap_or_default(), folder, written: None }
    }

    /// Reports about once a second, and at once if it comes to rest at a new point.
    pub fn report(&mut self, point: &RestartPoint, is_at_rest: bool) {
        let lag = &mut self.lag;
        lag.applied_lsn = point.at.lsn.get();
        lag.archived_lsn = lag.archived_lsn.max(lag.applied_lsn);
        lag.last_commit = point.last_commit;
        let is_due = self.written.as_ref().is_none_or(|(when, old)| {
            let has_moved = (old.applied_lsn, &old.setback) != (lag.applied_lsn, &lag.setback);
            let is_first = old.caught_up.is_none() && lag.caught_up.is_some();
            when.elapsed() >= REFRESH || (is_at_rest && (has_moved || is_first))
        });
        if is_due {
            self.written = Some((Instant::now(), lag.clone()));
            if let Err(error) = Place(&*self.folder).put(NAME, object::seal(object::begin(lag))) {
                tracing::warn!(%error, "the standby cannot report its lag");
            }
        }
    }
}
