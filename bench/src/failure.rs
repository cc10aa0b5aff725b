//! The errors that have an exit status of their own.

use std::fmt::{self, Display};
use std::process::ExitCode;

use koda_kernel::ErrorKind;

/// The database does not hold what the acknowledged transactions put there.
#[derive(Debug)]
pub struct Damage(pub String);

impl Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the books do not balance: {}", self.0)
    }
}

impl std::error::Error for Damage {}

pub fn exit_status(error: &anyhow::Error) -> ExitCode {
    let kind = error.downcast_ref::<koda_kernel::Error>().map(koda_kernel::Error::kind);
    if error.is::<Damage>() || kind == Some(ErrorKind::Damaged) {
        ExitCode::from(3)
    } else {
        ExitCode::FAILURE
    }
}
