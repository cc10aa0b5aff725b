//! The error of a disk call, which names the action and the file.

use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::io::Errno;

/// The result of a disk call.
pub type Result<T> = std::result::Result<T, Error>;

/// A failed disk call: what was tried, on which file, and why it failed.
#[derive(Clone, Debug)]
pub struct Error {
    action: &'static str,
    path: PathBuf,
    cause: Arc<io::Error>,
}

impl Error {
    /// `action` completes the phrase "cannot … PATH".
    pub fn new(action: &'static str, path: &Path, cause: impl Into<io::Error>) -> Self {
        Self { action, path: path.to_owned(), cause: Arc::new(cause.into()) }
    }

    /// The system's reason.
    pub fn kind(&self) -> io::ErrorKind {
        self.cause.kind()
    }

    /// Whether the disk or a quota is full.
    pub fn is_full(&self) -> bool {
        matches!(self.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
    }

    /// Whether the system has run short of space, descriptors or memory, which may pass.
    pub fn is_shortage(&self) -> bool {
        self.is_full() || self.is_out_of_descriptors() || self.kind() == io::ErrorKind::OutOfMemory
    }

    /// Whether the process or the system may open no more files.
    pub fn is_out_of_descriptors(&self) -> bool {
        matches!(Errno::from_io_error(&self.cause), Some(Errno::NFILE | Errno::MFILE))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {} {}: ", self.action, self.path.display())?;
        if self.kind() == io::ErrorKind::StorageFull {
            f.write_str("the disk is full")
        } else {
            self.cause.fmt(f)
        }
    }
}

impl std::error::Error for Error {}

/// It keeps the cause, and leaves the caller to say what was tried and where.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        match error.kind() {
            kind @ io::ErrorKind::StorageFull => Self::new(kind, "the disk is full"),
            kind => Self::new(kind, error.cause),
        }
    }
}
