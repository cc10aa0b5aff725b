//! The kernel's tables that make up a queue.

use koda_kernel::{Error, ErrorKind, Result};

use crate::MAX_LABEL_BYTES;

/// A queue's name follows each of these.
pub const MESSAGES: &str = "queue:";
pub const FAILED: &str = "queue.failed:";
pub const SENDERS: &str = "queue.senders:";
pub const KINDS: [&str; 3] = [MESSAGES, FAILED, SENDERS];

/// Among the senders, the key of the settings, and the start of each mark's. No name has either
/// byte, as those are not UTF-8.
pub const SETTINGS: [u8; 1] = [0xff];
pub const MARKS: [u8; 1] = [0xfe];

/// One sequence numbers the messages of every queue.
pub const IDS: &str = "queue.ids";

pub fn table_name(kind: &str, queue: &str) -> Result<String> {
    if queue.is_empty() {
        return Err(Error::new(ErrorKind::InvalidInput, "a queue's name cannot be empty"));
    }
    check_length("a queue's name", queue.len(), MAX_LABEL_BYTES)?;
    Ok(format!("{kind}{queue}"))
}

/// The queue that a table with this name would be part of.
pub fn queue_in(table: &str) -> Option<&str> {
    KINDS.iter().find_map(|kind| table.strip_prefix(kind)).filter(|queue| !queue.is_empty())
}

pub fn check_length(what: &str, len: usize, limit: usize) -> Result<()> {
    if len > limit {
        let message = format!("{what} is {len} bytes long, and the limit is {limit}");
        return Err(Error::new(ErrorKind::LimitExceeded, message));
    }
    Ok(())
}

pub fn no_queue(name: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("there is no queue {name:?}"))
}
