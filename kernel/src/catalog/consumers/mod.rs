//! The named consumers of the change stream. Each is a row in the catalog's tree, which
//! transactions write like any other. So its place commits, rolls back and is backed up with the
//! consumer's own work.
//!
//! - [`place`] is where a consumer is, and knows whether any change comes after that.
//! - [`tending`] is a checkpoint's part.
//!
//! # Rules
//!
//! - **K1** A row has a version, which each transaction that writes it changes. A consumer moves
//!   only from the version at which its changes were read, so no two commits pass one change.
//! - **K2** Short of the limit, the journal is kept from every place that a crash or a rollback
//!   could leave a consumer at.
//! - **K3** A checkpoint moves a consumer only over journal that has no change for it, and keeps
//!   its version.
//! - **K4** A consumer has a gap exactly if the journal no longer reaches back to its place.
//!   Nothing need be written for that, so no failure can hide it.

mod place;
mod tending;

use koda_disk::codec::Decoder;
use koda_wal::Lsn;

use crate::base::{Error, ErrorKind, Result};
use crate::catalog::{CONSUMER_NOTE, check_name};
use crate::store::Store;
pub(crate) use place::Place;
pub(crate) use tending::{any_committed, needed, tend};

pub(crate) fn key(name: &str) -> Result<Vec<u8>> {
    check_name("consumer", name)?;
    Ok([&[CONSUMER_NOTE], name.as_bytes()].concat())
}

pub(crate) fn name_in(key: &[u8]) -> Option<&str> {
    str::from_utf8(key.strip_prefix(&[CONSUMER_NOTE])?).ok()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Following,
    /// Its place is that of a snapshot, which it has not finished with.
    Copying,
    /// It came from another database, whose journal this one never had.
    Imported,
}

const STAGES: [Stage; 3] = [Stage::Following, Stage::Copying, Stage::Imported];

/// A consumer's record in the catalog. Its length is fixed, so that a checkpoint can change it in
/// place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub stage: Stage,
    /// The journal's end when a transaction last wrote it (K1).
    pub version: Lsn,
    pub place: Place,
    /// The `from` that this transaction found, which its rollback would bring back (K2).
    pub former_from: Lsn,
}

impl Entry {
    /// Whoever writes it gives it its version.
    pub fn new(stage: Stage, place: Place) -> Self {
        Self { stage, version: Lsn::ZERO, place, former_from: place.from }
    }

    pub fn encode(self) -> Vec<u8> {
        let Place { from, after, taken } = self.place;
        let numbers = [self.version.get(), from.get(), after.get(), taken, self.former_from.get()];
        [&[self.stage as u8], numbers.map(u64::to_le_bytes).as_flattened()].concat()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes);
        let mut read = || {
            let stage = *STAGES.get(usize::from(input.u8()?))?;
            let [version, from, after] = [input.u64()?, input.u64()?, input.u64()?].map(Lsn::new);
            let place = Place { from, after, taken: input.u64()? };
            let former_from = Lsn::new(input.u64()?);
            let is_sound = from <= after && input.rest().is_empty();
            is_sound.then_some(Self { stage, version, place, former_from })
        };
        read().ok_or_else(malformed)
    }

    /// Whether its place is of any use. A snapshot does not outlast its open.
    pub fn wants_journal(self, store: &Store) -> bool {
        match self.stage {
            Stage::Following => true,
            Stage::Copying => self.version >= store.stream.opened_at(),
            Stage::Imported => false,
        }
    }

    /// Whether it has lost changes (K4). The journal's `oldest` must have been found before this
    /// was read, since it may have moved on meanwhile.
    pub fn has_gap(self, store: &Store, oldest: Lsn) -> bool {
        self.stage == Stage::Imported || (self.wants_journal(store) && self.place.from < oldest)
    }
}

pub(crate) fn malformed() -> Error {
    Error::new(ErrorKind::Damaged, "the list of consumers has a malformed entry")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_has_its_documented_bytes() {
        let place = Place { from: Lsn::new(3), after: Lsn::new(4), taken: 5 };
        let entry =
            Entry { stage: Stage::Copying, version: Lsn::new(2), place, former_from: Lsn::new(1) };
        let bytes = [&[1], [2, 3, 4, 5, 1].map(u64::to_le_bytes).as_flattened()].concat();
        assert_eq!((entry.encode(), Entry::decode(&bytes).unwrap()), (bytes.clone(), entry));
        assert_eq!(Entry::decode(&bytes[1..]).unwrap_err().kind(), ErrorKind::Damaged);
        assert_eq!(key("n").unwrap(), b"\x07n");
    }
}
