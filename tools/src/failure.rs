//! Why a command stopped early, and the exit status for it.

use std::fmt::Display;
use std::process::ExitCode;

use koda_kernel::ErrorKind;

use crate::console;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// Whoever reads the output has seen enough.
    ClosedPipe,
    Failed(String),
    Usage(String),
    Damage(String),
}

impl Failure {
    /// Says where it happened.
    pub fn at(self, place: impl Display) -> Self {
        match self {
            Self::Failed(message) => Self::Failed(format!("{place}: {message}")),
            // These are not the fault of the place that was being read.
            Self::ClosedPipe | Self::Usage(_) | Self::Damage(_) => self,
        }
    }

    pub fn report(self) -> ExitCode {
        let (status, message) = match self {
            Self::ClosedPipe => return ExitCode::SUCCESS,
            Self::Failed(message) => (1, message),
            Self::Usage(message) => (2, message),
            Self::Damage(message) => (3, message),
        };
        console::complain(message);
        ExitCode::from(status)
    }
}

/// Where a flag is the remedy, the message gains its name.
impl From<koda_kernel::Error> for Failure {
    fn from(error: koda_kernel::Error) -> Self {
        let message = error.to_string();
        match error.kind() {
            ErrorKind::Damaged if message.contains("the file of storage area") => {
                Self::Damage(format!("{message}; if it has moved, give --area NAME=PATH"))
            }
            ErrorKind::Damaged => Self::Damage(message),
            ErrorKind::InUse => {
                Self::Failed(message.replace("`Options::area_path`", "--area NAME=PATH"))
            }
            ErrorKind::InvalidInput if message.ends_with("end the mirroring") => {
                Self::Failed(format!("{message} (--mirror DIR, or --end-mirror)"))
            }
            ErrorKind::KeyExists => {
                Self::Failed(format!("{message}; --overwrite replaces its record"))
            }
            _ => Self::Failed(message),
        }
    }
}
