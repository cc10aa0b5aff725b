//! Archiving without end, beside an application that starts and stops as it likes.
//!
//! A closed database is opened only if it has changed, has not just been closed, and the store
//! answers. It is closed again after the pass, or as soon as its application starts.

use std::path::Path;
use std::time::{Duration, Instant};
use std::{io, mem};

use koda_kernel::{ArchiveInfo, Control, ErrorDetail, ErrorKind, Options, Vault};
use koda_repository::JournalStamp;

use crate::console;
use crate::failure::Result;
use crate::job::Job;
use crate::target::Target;

/// A commit may sit out two rests, if its database closes, and then needs time for the transfer.
const PASSES_PER_AGE: u32 = 3;

pub struct Archiver<'a> {
    path: &'a Path,
    options: Options,
    vault: &'a dyn Vault,
    job: &'a Job,
    was_live: bool,
    has_worked: bool,
    /// The closed database's journal, as it was left when all of it had been archived.
    archived: Option<JournalStamp>,
}

/// Why a pass failed.
enum PassFailure {
    Kernel(koda_kernel::Error),
    Store(io::Error),
    /// The database is a member's, which is not running.
    Stopped,
}

impl<'a> Archiver<'a> {
    pub fn new(target: &'a Target, vault: &'a dyn Vault, job: &'a Job) -> Result<Self> {
        let options = target.options_to_visit()?.control_socket(false);
        Ok(Self {
            path: &target.path,
            options,
            vault,
            job,
            was_live: false,
            has_worked: false,
            archived: None,
        })
    }

    /// Runs until it is cancelled, or meets a failure that waiting will not mend. It reports its
    /// first pass, and each that adds something.
    pub fn follow(
        mut self,
        max_age: Duration,
        mut report: impl FnMut(ArchiveInfo) -> Result,
    ) -> Result {
        let mut trouble = None;
        loop {
            let began = Instant::now();
            match self.pass() {
                Ok(None) => {}
                Ok(Some(info)) => {
                    if trouble.take().is_some() {
                        self.job.aside(|| console::complain("archiving has caught up"));
                    }
                    if !mem::replace(&mut self.has_worked, true) || info.added_bytes > 0 {
                        report(info)?;
                    }
                }
                Err(_) if self.job.task.is_cancelled() => return Ok(()),
                Err(setback) => {
                    let (kind, why) = setback.bear(self.has_worked)?;
                    if trouble.replace(kind) != Some(kind) {
                        self.job.warn(format_args!(
                            "archiving is held up, and will be tried again: {why}"
                        ));
                    }
                }
            }
            if self
                .job
                .task
                .rest((max_age / PASSES_PER_AGE).saturating_sub(began.elapsed()))
                .is_err()
            {
                return Ok(());
            }
        }
    }

    /// Gives nothing if it left the database alone.
    fn pass(&mut self) -> std::result::Result<Option<ArchiveInfo>, PassFailure> {
        if let Some(mut control) = Control::connect(self.path)? {
            self.was_live = true;
            self.archived = None;
            self.check_store()?;
            return Ok(Some(control.archive(self.vault, &self.job.task)?));
        }
        // It may be in the middle of a restart.
        if mem::take(&mut self.was_live) {
            return Ok(None);
        }
        if koda_cluster::is_member(self.path) {
            return Err(PassFailure::Stopped);
        }
        if self.archived.is_some() && self.archived == JournalStamp::of(self.path) {
            return Ok(None);
        }
        self.check_store()?;
        let db = self.options.open(self.path)?;
        let archived = db.control().archive(self.vault, &self.job.task);
        let closed = db.close();
        let info = archived?;
        closed?;
        self.archived = JournalStamp::of(self.path);
        Ok(Some(info))
    }

    /// An archive that has vanished may be on a disk that is not mounted. Another in its place
    /// would take over its hold on the journal, and leave it with a gap.
    fn check_store(&self) -> std::result::Result<(), PassFailure> {
        let place = self.vault.place();
        match self.vault.list_after("", 1) {
            Ok(names) if names.is_empty() && self.has_worked => Err(PassFailure::Store(
                io::Error::other(format!("the archive {place} has vanished")),
            )),
            Ok(_) => Ok(()),
            Err(cause) => Err(PassFailure::Store(io::Error::new(
                cause.kind(),
                format!("cannot list {place}: {cause}"),
            ))),
        }
    }
}

impl PassFailure {
    /// Fails unless it may pass. A store that has never worked is more likely misnamed than down.
    fn bear(self, has_worked: bool) -> Result<(ErrorKind, String)> {
        use ErrorKind::{Closed, DiskFull, Halted, InUse, Io, NotLeader, OutcomeUnknown};
        match self {
            Self::Stopped => Ok((NotLeader, "the member is not running".into())),
            Self::Store(cause) if has_worked && cause.kind() != io::ErrorKind::PermissionDenied => {
                Ok((Io, cause.to_string()))
            }
            Self::Store(cause) => Err(cause.into()),
            Self::Kernel(error) if error.detail() == Some(ErrorDetail::Denied) => Err(error.into()),
            Self::Kernel(error) => match (error.kind(), has_worked) {
                (InUse | Closed | Halted | NotLeader | OutcomeUnknown, _)
                | (Io | DiskFull, true) => Ok((error.kind(), error.to_string())),
                _ => Err(error.into()),
            },
        }
    }
}

impl From<koda_kernel::Error> for PassFailure {
    fn from(error: koda_kernel::Error) -> Self {
        Self::Kernel(error)
    }
}
