use std::fmt::{self, Display};

/// The result of starting a server, or of managing its users.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a server did not start, or a user was not changed.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The database failed.
    Kernel(koda_kernel::Error),
    /// What was asked cannot be done, for this reason.
    Refused(String),
}

impl Error {
    pub(crate) fn at(place: impl Display, cause: impl Display) -> Self {
        Self::Refused(format!("{place}: {cause}"))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Kernel(cause) => cause.fmt(f),
            Self::Refused(reason) => f.write_str(reason),
        }
    }
}

impl std::error::Error for Error {}

impl From<koda_kernel::Error> for Error {
    fn from(cause: koda_kernel::Error) -> Self {
        Self::Kernel(cause)
    }
}
