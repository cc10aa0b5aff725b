//! Why a command stopped early, and the exit status for it.

use std::fmt::Display;

use koda_kernel::{AreaInfo, ErrorDetail, ErrorKind};

use crate::text::{escaped, printable};

pub type Result<T = ()> = std::result::Result<T, Failure>;

const OFFLINE_REMEDY: &str = "if its file has moved, give --area-path NAME=PATH while the database is \
                              closed, or else bring it back with `koda restore DB --area NAME`";

const LEADER_REMEDY: &str = "use the leader, which `koda cluster status DB` names";
const MEMBER_REMEDY: &str = "start it with `koda serve DB`; if its cluster is gone for good, \
                             see `koda cluster detach --help`";

#[derive(Debug)]
pub enum Failure {
    /// Whoever reads the output has seen enough.
    ClosedPipe,
    Failed(String),
    /// The process that had the database open closed it, or ended, meanwhile.
    OwnerGone(String),
    /// The database is a member's that does not lead, or it lost the lead amid a commit. That may
    /// pass.
    NotLeading(String),
    Usage(String),
    Damage(String),
}

impl Failure {
    /// Says where it happened.
    pub fn at(self, place: impl Display) -> Self {
        match self {
            Self::Failed(message) => Self::Failed(format!("{place}: {message}")),
            Self::NotLeading(message) => Self::NotLeading(format!("{place}: {message}")),
            // These are not the fault of the place that was being read.
            Self::ClosedPipe | Self::OwnerGone(_) | Self::Usage(_) | Self::Damage(_) => self,
        }
    }

    /// For SQL that the user did not write, where a position would mislead.
    pub fn unplaced(error: koda_sql::Error) -> Self {
        let detail = error.detail().map(|detail| format!(": {detail}")).unwrap_or_default();
        Self::of_sql(&error, &format!("{}{detail}", error.message()))
    }

    fn of_sql(error: &koda_sql::Error, message: &str) -> Self {
        const DATA_CORRUPTED: &str = "XX001";
        let message = format!("{} (SQLSTATE {})", printable(message), error.sqlstate());
        match error.kernel_kind() {
            Some(kind) => Self::of_kind(kind, message),
            None if error.sqlstate() == DATA_CORRUPTED => Self::Damage(message),
            None => Self::Failed(message),
        }
    }

    fn of_kind(kind: ErrorKind, message: String) -> Self {
        match kind {
            ErrorKind::AreaOffline => Self::Damage(format!("{message}; {OFFLINE_REMEDY}")),
            ErrorKind::Closed => Self::OwnerGone(message),
            ErrorKind::NotLeader => Self::NotLeading(format!("{message}; {LEADER_REMEDY}")),
            ErrorKind::OutcomeUnknown => Self::NotLeading(message),
            ErrorKind::Damaged => Self::Damage(message),
            _ => Self::Failed(message),
        }
    }
}

pub fn no_table(name: &str) -> Failure {
    Failure::Failed(format!("there is no table {name:?}; `koda info` lists the tables"))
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
            (_, Some(ErrorDetail::Member)) => {
                return Self::NotLeading(format!("{error}; {MEMBER_REMEDY}"));
            }
            (_, Some(ErrorDetail::SharedArea)) => " (--area-path NAME=PATH)",
            (_, Some(ErrorDetail::MirrorNeeded)) => " (--mirror DIR, or --end-mirror)",
            (_, Some(ErrorDetail::NoTable)) => "; `koda info` lists the tables",
            (_, Some(ErrorDetail::NoStream)) => "; start one with `koda set DB --stream TABLE`",
            (_, Some(ErrorDetail::LostChanges)) => "; --accept-loss goes on without them",
            (ErrorKind::KeyExists, _) => "; --overwrite replaces its record",
            _ => "",
        };
        Self::of_kind(error.kind(), format!("{error}{remedy}"))
    }
}

impl From<koda_sql::Error> for Failure {
    fn from(error: koda_sql::Error) -> Self {
        Self::of_sql(&error, &error.to_string())
    }
}

impl From<koda_codasyl::Error> for Failure {
    fn from(error: koda_codasyl::Error) -> Self {
        // A mistake of syntax is shown in its line, below the message.
        let message = Vec::from_iter(error.to_string().lines().map(printable)).join("\n");
        match error.kernel_kind() {
            Some(kind) => Self::of_kind(kind, message),
            None if error.status() == koda_codasyl::Status::Damaged => Self::Damage(message),
            None => Self::Failed(message),
        }
    }
}

impl From<koda_server::Error> for Failure {
    fn from(error: koda_server::Error) -> Self {
        match error.kernel_kind() {
            Some(kind) => Self::of_kind(kind, error.to_string()),
            None => Self::Failed(error.to_string()),
        }
    }
}

impl From<std::io::Error> for Failure {
    fn from(cause: std::io::Error) -> Self {
        Self::Failed(cause.to_string())
    }
}
