//! The errors that have an exit status of their own.

use std::fmt::{self, Display};
use std::process::ExitCode;

use koda_kernel::ErrorKind;

/// The database does not hold what the acknowledged transactions put there.
#[derive(Clone, Debug)]
pub struct Damage(pub String);

impl Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the books do not balance: {}", self.0)
    }
}

impl std::error::Error for Damage {}

/// The arguments parse, but ask for what cannot be done.
#[derive(Debug)]
pub struct WrongUsage(pub String);

impl Display for WrongUsage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for WrongUsage {}

pub fn exit_status(error: &anyhow::Error) -> ExitCode {
    let kind = error.downcast_ref::<koda_kernel::Error>().map(koda_kernel::Error::kind);
    let kind = kind.or_else(|| error.downcast_ref::<koda_sql::Error>()?.kernel_kind());
    if error.is::<Damage>() || matches!(kind, Some(ErrorKind::Damaged | ErrorKind::AreaOffline)) {
        ExitCode::from(3)
    } else if error.is::<WrongUsage>() {
        ExitCode::from(2)
    } else {
        ExitCode::FAILURE
    }
}
