//! The cache's one error type.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::sync::Arc;

use crate::{Page, PageId};

/// The result of a call on the cache.
pub type Result<T> = std::result::Result<T, Error>;

/// A failed call on the cache.
#[derive(Clone, Debug)]
pub enum Error {
    /// The system refused a call.
    Disk(koda_disk::Error),
    /// The journal refused a call.
    Journal(koda_wal::Error),
    /// Stored bytes are wrong. The message names the place.
    Damaged(String),
    /// Stored bytes are wrong, and no other machine has given its own in time. The message says so.
    Unavailable(String),
    /// This page is damaged, and other machines have only this later version of it.
    Ahead(PageId, Arc<Page>),
    /// A file needs a newer version. The message names the feature.
    Unsupported(String),
    /// This area's file is open elsewhere.
    InUse(PathBuf),
    /// This area's file has been given up for another.
    Detached(PathBuf),
    /// A wait for a page or a frame has lasted too long. The message names it.
    TimedOut(String),
    /// The cache has been closed.
    Closed,
}

impl Error {
    /// Whether a file is wrong or unreadable, as opposed to a shortage.
    pub fn is_damage(&self) -> bool {
        match self {
            Self::Disk(cause) => !cause.is_shortage(),
            other => matches!(other, Self::Damaged(_)),
        }
    }
}

impl From<koda_disk::Error> for Error {
    fn from(cause: koda_disk::Error) -> Self {
        Self::Disk(cause)
    }
}

impl From<koda_wal::Error> for Error {
    fn from(cause: koda_wal::Error) -> Self {
        Self::Journal(cause)
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Disk(cause) => cause.fmt(f),
            Self::Journal(cause) => cause.fmt(f),
            Self::Damaged(message)
            | Self::Unavailable(message)
            | Self::Unsupported(message)
            | Self::TimedOut(message) => f.write_str(message),
            Self::Ahead(page, _) => {
                write!(f, "page {page} is damaged here, and has changed on the other members")
            }
            Self::InUse(path) => write!(f, "{} is in use by another database", path.display()),
            Self::Detached(path) => write!(f, "{} is offline", path.display()),
            Self::Closed => f.write_str("the database is closed"),
        }
    }
}

impl std::error::Error for Error {}
