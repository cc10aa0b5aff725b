//! Errors for the program that runs the server.

use std::fmt::{self, Display};
use std::io;

/// The result of starting a server, or of managing its users.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a server did not start, or a user was not changed. Its message names the address, file or
/// user.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    kernel: Option<koda_kernel::ErrorKind>,
}

/// The cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option, a certificate, a key, a name or a password cannot be used as it is.
    InvalidInput,
    /// Another server, or another file, has the address.
    InUse,
    /// There is a user with that name already.
    UserExists,
    /// There is no user with that name.
    NotFound,
    /// The system refused a file, a socket or a thread.
    Io,
    /// The database failed, and [`Error::kernel_kind`] tells how.
    Kernel,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), kernel: None }
    }

    pub(crate) fn invalid_at(place: impl Display, cause: impl Display) -> Self {
        Self::new(ErrorKind::InvalidInput, format_args!("{place}: {cause}"))
    }

    pub(crate) fn io(place: impl Display, cause: io::Error) -> Self {
        let kind = match cause.kind() {
            io::ErrorKind::AddrInUse => ErrorKind::InUse,
            io::ErrorKind::InvalidInput => ErrorKind::InvalidInput,
            _ => ErrorKind::Io,
        };
        Self::new(kind, format_args!("{place}: {cause}"))
    }

    /// Its cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The kind of the kernel's error, if that was the cause.
    pub fn kernel_kind(&self) -> Option<koda_kernel::ErrorKind> {
        self.kernel
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<koda_kernel::Error> for Error {
    fn from(cause: koda_kernel::Error) -> Self {
        Self { kernel: Some(cause.kind()), ..Self::new(ErrorKind::Kernel, cause) }
    }
}
