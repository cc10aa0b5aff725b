//! The journal's one error type.

use std::fmt::{self, Display};
use std::path::Path;
use std::sync::Arc;

/// The result of a call on a journal.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in terms of what the caller can do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The system refused a call.
    Io,
    /// The disk is full.
    DiskFull,
    /// There is no journal there.
    NotFound,
    /// The journal is open elsewhere.
    InUse,
    /// Bytes that were once durable are wrong or missing.
    Damaged,
    /// The files need a newer version of this crate.
    Unsupported,
    /// An argument was not acceptable. Nothing was changed.
    InvalidInput,
    /// The journal has a mirror, which was neither named nor given up.
    MirrorNeeded,
    /// The journal of a member of a cluster was opened alone, or the reverse.
    #[doc(hidden)]
    Replication,
    /// A member's own bytes are damaged, and no other member has given its own in time.
    #[doc(hidden)]
    Unavailable,
    /// A write failed while this commit waited. It may or may not be there after reopening.
    OutcomeUnknown,
    /// An earlier write failed, so this call did nothing. Open the journal again.
    Halted,
    /// The journal has been closed, so this call did nothing.
    Closed,
}

/// A failed call. Its message names the cause and the place.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
    cause: Option<Arc<koda_disk::Error>>,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string().into(), cause: None }
    }

    /// Whether the system had run short of something, so that the same call may work later.
    #[doc(hidden)]
    pub fn is_shortage(&self) -> bool {
        self.cause.as_ref().is_some_and(|cause| cause.is_shortage())
    }

    pub(crate) fn is_out_of_descriptors(&self) -> bool {
        self.cause.as_ref().is_some_and(|cause| cause.is_out_of_descriptors())
    }

    pub(crate) fn damaged(path: &Path, offset: u64, what: impl Display) -> Self {
        let path = path.display();
        Self::new(ErrorKind::Damaged, format!("{path} is damaged at offset {offset}: {what}"))
    }

    pub(crate) fn disk(cause: koda_disk::Error) -> Self {
        let kind = if cause.is_full() { ErrorKind::DiskFull } else { ErrorKind::Io };
        Self { kind, message: cause.to_string().into(), cause: Some(Arc::new(cause)) }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
