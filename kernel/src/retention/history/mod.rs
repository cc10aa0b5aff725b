//! The journal's records once they have left its segments: without padding, in pieces.
//!
//! - H1. A piece was written in one epoch, and names the epoch that wrote the byte before it. So
//!   following pieces from a [`Position`] either stays on one branch of history, or fails (J4).
//! - H2. Only what is durable and witnessed leaves the database (P2).
//! - H3. The journal is recycled only once what is [held](Held) of it is safe in pieces, or has
//!   passed its limit.

mod held;
mod hold;
mod piece;
mod tape;

use koda_wal::{Journal, Lsn};

use crate::base::{Error, Result};
pub(crate) use held::Held;
pub(crate) use hold::{GapCause, Hold, Holder};
pub(crate) use piece::{Piece, Position, Reel, Stretch};
pub(crate) use tape::Tape;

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
