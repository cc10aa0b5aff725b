//! The journal's records once they have left the journal's own files.
//!
//! They are kept without padding in *archive segments*, each of which is one object in a vault. The
//! [held journal](Held) is a folder of them inside the database, and an archive is the same
//! elsewhere.
//!
//! - **H1** An archive segment holds records of one epoch, and names the epoch that wrote the byte
//!   before it. So reading on from a [`Position`] either stays on one branch of history, or fails
//!   (J4).
//! - **H2** Only what is durable and witnessed leaves the database (P2).
//! - **H3** Journal that is held is recycled only once it has been copied to archive segments, or
//!   has passed its limit.

mod archive_reader;
mod held;
mod hold;
mod segment;

use koda_wal::{Journal, Lsn};

use crate::base::{Error, Result};
pub(crate) use archive_reader::ArchiveReader;
pub(crate) use held::Held;
pub(crate) use hold::{GapCause, Hold, HoldSet, Holder};
pub use segment::Position;
pub(crate) use segment::{ArchiveIndex, ArchiveSegment, Stretch};

/// Makes all of the journal durable, and returns its end.
pub(crate) fn durable_end(journal: &Journal) -> Result<Lsn> {
    let end = journal.end();
    journal.flush(end).map(|()| end).map_err(Error::journal)
}

/// Makes all of the journal safe to build on (P2), and returns its end.
pub(crate) fn witnessed_end(journal: &Journal) -> Result<Lsn> {
    let end = journal.end();
    journal.witness(end).map(|_| end).map_err(Error::journal)
}
