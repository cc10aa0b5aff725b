//! Global ids: `koda:LOG:NAME:IDENTITY:OPENING.SERIAL`. Each branch has its own, since two
//! participants may share one list of ids.

use std::fmt::{self, Display};

/// A transaction. None is used twice by the coordinators of one log, and taking one costs no write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Number {
    pub opening: u64,
    pub serial: u64,
}

impl Number {
    pub fn in_id(id: &str) -> Option<Self> {
        let (opening, serial) = id.rsplit_once(':')?.1.split_once('.')?;
        Some(Self { opening: opening.parse().ok()?, serial: serial.parse().ok()? })
    }
}

impl Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.opening, self.serial)
    }
}

/// How every id from one log starts.
pub fn log_prefix(log: u64) -> String {
    format!("koda:{log:016x}:")
}

/// How the id of each branch on one participant starts.
pub fn member_prefix(log: u64, name: &str, identity: &str) -> String {
    format!("{}{name}:{identity}:", log_prefix(log))
}
