//! A standby's own copy of the journal that its promotion will need. By then the archive may have
//! been pruned.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use koda_disk::Disk;
use koda_wal::Lsn;

use crate::history::{Piece, Reel, Stretch};
use crate::vault::Place;
use crate::{FolderVault, Result};

const FOLDER: &str = "standby.journal";

pub(super) struct Recent {
    folder: FolderVault,
    pieces: VecDeque<Stretch>,
}

impl Recent {
    /// An empty one, for the standby in `dir`.
    pub fn new(disk: Arc<dyn Disk>, dir: &Path) -> Self {
        Self { folder: FolderVault::at(disk, &dir.join(FOLDER)), pieces: VecDeque::new() }
    }

    /// Adds the next piece, and forgets those that end by `keep_from`.
    pub fn add(&mut self, piece: &Piece, keep_from: Lsn) -> Result<()> {
        self.forget(keep_from)?;
        piece.store(Place(&self.folder)).map(|()| self.pieces.push_back(piece.stretch))
    }

    pub fn reel(&self) -> Reel<'_> {
        Reel { place: Place(&self.folder), stretches: self.pieces.iter().copied().collect() }
    }

    pub fn remove(mut self) -> Result<()> {
        self.forget(Lsn::new(u64::MAX))?;
        self.folder.disk().discard_dir(&self.folder.path(""));
        Ok(())
    }

    fn forget(&mut self, lsn: Lsn) -> Result<()> {
        while let Some(oldest) = self.pieces.front().filter(|piece| piece.end.lsn <= lsn) {
            Place(&self.folder).remove(&oldest.name())?;
            self.pieces.pop_front();
        }
        Ok(())
    }
}
