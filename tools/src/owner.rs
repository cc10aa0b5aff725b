//! The process that has a database open. Nothing here opens one, or takes its lock.

use std::ops::ControlFlow;
use std::path::Path;

use koda_kernel::{Control, Error, ErrorDetail, ErrorKind, Status, inspect_journal};

use crate::failure::{Failure, Result};
use crate::text::escaped;

pub struct Owner {
    pub control: Control,
    /// The database's status at the time of connecting.
    pub status: Status,
}

impl Owner {
    /// There is none if nobody listens, or if the one who does is closing the database.
    pub fn find(path: &Path) -> Result<Option<Self>> {
        let Some(mut control) = Control::connect(path)? else { return Ok(None) };
        match control.status() {
            Err(error) if matches!(error.kind(), ErrorKind::Closed | ErrorKind::NotLeader) => {
                Ok(None)
            }
            status => Ok(Some(Self { status: status?, control })),
        }
    }

    /// Like [`Self::find`], but it fails if there is no database at all.
    pub fn of_existing(path: &Path) -> Result<Option<Self>> {
        check_not_file(path)?;
        let owner = Self::find(path)?;
        if owner.is_none()
            && let Err(error) = inspect_journal(path, |_| ControlFlow::Break(()))
            && error.kind() == ErrorKind::NotFound
        {
            return Err(error.into());
        }
        Ok(owner)
    }

    /// For what only an open database has. `otherwise` says what follows from its being closed.
    pub fn required(path: &Path, otherwise: &str) -> Result<Self> {
        Self::of_existing(path)?
            .ok_or_else(|| Failure::Failed(format!("{}, so {otherwise}", nobody(path))))
    }
}

/// Catches a dump, or another engine's file, given in place of the database.
pub fn check_not_file(path: &Path) -> Result {
    if path.is_file() {
        return Err(Failure::Failed(format!(
            "{} is a file, but a database is a folder",
            path.display()
        )));
    }
    Ok(())
}

/// Says that no owner was found.
pub fn nobody(path: &Path) -> String {
    let path = escaped(path.as_os_str().as_encoded_bytes());
    format!("nobody has {path} open (or its process has no control socket)")
}

/// The id of the process that `status` is from, unless that is this one.
pub fn other_process(status: &Status) -> Option<u32> {
    Some(status.process).filter(|&process| process != std::process::id())
}

/// Whether an open failed only because some process has the database's lock.
pub fn is_held(error: &Error) -> bool {
    error.detail() == Some(ErrorDetail::Locked)
}
