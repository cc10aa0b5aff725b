//! Why a command stopped early, and the exit status for it.

use std::fmt::Display;
use std::process::ExitCode;

use koda_kernel::{AreaInfo, ErrorDetail, ErrorKind};

use crate::console;
use crate::text::escaped;

pub type Result<T = ()> = std::result::Result<T, Failure>;

const OFFLINE_REMEDY: &str = "if its file has moved, give --area NAME=PATH while the database is \
                              closed, or else bring it back with `koda restore DB --area NAME`";

#[derive(Debug)]
pub enum Failure {
    /// Whoever reads the output has seen enough.
    ClosedPipe,
    Failed(String),
    /// The process that had the database open closed it, or ended, meanwhile.
    OwnerGone(String),
    Usage(String),
    Damage(String),
}

impl Failure {
    /// Says where it happened.
    pub fn at(self, place: impl Display) -> Self {
        match self {
            Self::Failed(message) => Self::Failed(format!("{place}: {message}")),
            // These are not the fault of the place that was being read.
            Self::ClosedPipe | Self::OwnerGone(_) | Self::Usage(_) | Self::Damage(_) => self,
        }
    }

    pub fn report(self) -> ExitCode {
        let (status, message) = match self {
            Self::ClosedPipe => return ExitCode::SUCCESS,
            Self::Failed(message) | Self::OwnerGone(message) => (1, message),
            Self::Usage(message) => (2, message),
            Self::Damage(message) => (3, message),
        };
        console::complain(message);
        ExitCode::from(status)
    }
}

/// Fails if any of `areas` is offline, and names each.
pub fn check_online(areas: &[AreaInfo]) -> Result {
    let describe = |area: &AreaInfo| {
        let why = escaped(area.offline.as_ref()?.as_bytes());
        Some(format!("storage area {:?} is offline: {why}; ", area.name))
    };
    let offline: String = areas.iter().filter_map(describe).collect();
    if offline.is_empty() { Ok(()) } else { Err(Failure::Damage(offline + OFFLINE_REMEDY)) }
}

/// Where a flag is the remedy, the message gains its name.
impl From<koda_kernel::Error> for Failure {
    fn from(error: koda_kernel::Error) -> Self {
        let remedy = match (error.kind(), error.detail()) {
            (_, Some(ErrorDetail::SharedArea)) => " (--area NAME=PATH)",
            (_, Some(ErrorDetail::MirrorNeeded)) => " (--mirror DIR, or --end-mirror)",
            (_, Some(ErrorDetail::NoTable)) => "; `koda info` lists the tables",
            (_, Some(ErrorDetail::NoStream)) => "; start one with `koda set DB --stream TABLE`",
            (ErrorKind::KeyExists, _) => "; --overwrite replaces its record",
            _ => "",
        };
        let message = format!("{error}{remedy}");
        match error.kind() {
            ErrorKind::AreaOffline => Self::Damage(format!("{message}; {OFFLINE_REMEDY}")),
            ErrorKind::Closed => Self::OwnerGone(message),
            ErrorKind::Damaged => Self::Damage(message),
            _ => Self::Failed(message),
        }
    }
}
