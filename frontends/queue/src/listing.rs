//! What `koda-relations` needs to show the queues to SQL. It only reads.

use std::time::SystemTime;

use koda_kernel::{Reader, Result};

use crate::Summary;
use crate::tables::{IDS, MESSAGES};

/// Whether any queue has ever been made.
pub fn has_had_queues(reader: &Reader) -> Result<bool> {
    Ok(reader.sequence(IDS)?.is_some())
}

/// The name of every queue, in order.
pub fn names(reader: &Reader) -> Result<Vec<String>> {
    let tables = reader.tables()?;
    Ok(tables
        .iter()
        .filter_map(|table| Some(table.name().strip_prefix(MESSAGES)?.into()))
        .collect())
}

/// What one queue holds. It reads all of its messages.
pub fn summary(reader: &Reader, name: &str) -> Result<Summary> {
    crate::operate::summary(&mut reader.into(), name, SystemTime::now())
}
