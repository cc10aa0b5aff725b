//! What one member does for another that is damaged, scrubbing or taking a backup.

use bytes::Bytes;
use koda_wal::Lsn;

use super::{Replica, STRETCH_BYTES};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::ops::backup::run_errand;
use crate::store::Store;
use crate::store::questions::{Copies, Errand, Question};

impl Replica {
    /// Answers another member's `question`. On the leader it may wait for a commit, since a page
    /// that has an uncommitted change must not leave (N22).
    pub fn answer(&self, question: &[u8]) -> Result<Bytes> {
        let (engine, store) = (self.engine(), self.store());
        engine.check_readable()?;
        let applied = store.journal.durable();
        // An area that is not there may be yet to be made, and a later answer may have it.
        let area = |id| store.space(id).ok().filter(|_| !store.spaces.is_dropped(id));
        let answer = engine.guard(|| match Question::decode(question).ok_or_else(malformed)? {
            Question::Page(id) => {
                let copies = area(id.area).map(|space| store.copies(&space.area, id.number));
                Ok(copies.transpose()?.unwrap_or(Copies { applied, ..Copies::default() }).to_wire())
            }
            Question::Fingerprints(id, pages) => {
                let found = area(id).map(|space| store.fingerprints(&space.area, pages));
                Ok(found.unwrap_or_default().to_wire())
            }
            Question::Journal(start) => Ok(journal_from(store, start)?.to_wire()),
            Question::Prepared => Ok(self.db.prepared()?.to_wire()),
        });
        // A file that was closed meanwhile has looked as if it had no such page.
        engine.check_readable().and(answer).map(Bytes::from)
    }

    /// On the leader, journals what a follower needs.
    pub fn run_errand(&self, errand: &[u8]) -> Result<Bytes> {
        let engine = self.engine();
        let errand = Errand::decode(errand).ok_or_else(malformed)?;
        engine.check_running()?;
        let done = engine.guard(|| run_errand(&engine.store, errand));
        done.map_err(|error| engine.stopped().unwrap_or(error.outside_commit()))
    }
}

fn journal_from(store: &Store, start: Lsn) -> Result<Option<Bytes>> {
    let Store { journal, held, .. } = store;
    let end = journal.durable();
    if start >= end {
        return Ok(Some(Bytes::new()));
    }
    match store.mender().answering(|| held.read_stretch(journal, start, end, STRETCH_BYTES)) {
        Err(error) if error.kind() == ErrorKind::JournalGap || error.is_damage() => Ok(None),
        read => Ok(Some(read?.stream)),
    }
}

fn malformed() -> Error {
    Error::new(ErrorKind::InvalidInput, "another member has asked for something unknown")
}
