//! Making a lone database a member of a cluster, and a member a lone database (N18).
//!
//! Each takes effect with one step: an open of the journal, which writes a segment whose flag has
//! changed. What a crash leaves before that is as it was, and the conversion can be done again.

use std::path::Path;

use koda_wal::Journal;

use super::Replica;
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::db::Database;
use crate::format::record::RecordHeader;
use crate::recovery;
use crate::retention::history::Position;
use crate::store::member::LocalNotes;

impl Replica {
    /// Makes the closed database at `path` a member's. `prepare` is told where its journal ends,
    /// and makes the cluster's own files.
    pub fn enlist(
        options: &Options,
        path: &Path,
        prepare: impl FnOnce(Position) -> Result<()>,
    ) -> Result<()> {
        let options = options.for_conversion();
        let db = Database::open_with(&options, path, None)?;
        let engine = db.engine();
        let store = &engine.store;
        let files = engine.files.clone();
        let journal = store.journal.clone();
        engine.guard(|| {
            store.make_room()?;
            for space in store.spaces.iter() {
                space.check_online()?;
                space
                    .location
                    .iter()
                    .try_for_each(|location| location.note_locally(&store.held))?;
            }
            // The other members get the stream, but not the segments that name these (N11).
            for epoch in journal.epochs() {
                journal.append(&RecordHeader::Epoch(epoch).record())?;
            }
            store.held.journal_holds(&journal, &[])
        })?;
        db.close()?;
        let end = Position::in_journal(&journal, journal.end());

        let disk = options.disk_or_default();
        let journal_options = options.for_journal(&disk, &files);
        let check = |opened: Journal| match opened.end() == end.lsn {
            true => Ok(opened),
            false => Err(layout::locked(format!("{} has been opened meanwhile", path.display()))),
        };
        let lone = check(journal_options.open(&files.journal)?)?;
        let held = recovery::open_held(&options, &disk, &files)?;
        LocalNotes(&held.folder).set_restart_point(end.lsn, lone.start())?;
        prepare(end)?;
        lone.close()?;
        let converting = journal_options.replicated(true).converting(true);
        Ok(check(converting.open(&files.journal)?)?.close()?)
    }

    /// Makes a follower's database a lone one, and closes it. What is unfinished is rolled back.
    pub fn detach(self) -> Result<()> {
        let engine = self.engine();
        let store = self.store();
        // A lone open believes every checkpoint.
        engine.guard(|| store.checkpoints.reach(store, None))?;
        let follower = self.instance().follower.lock();
        let found = &follower.as_ref().expect("N18: only a follower is detached").found;
        found.holds.iter().try_for_each(|holds| store.held.assume(holds))?;
        drop(follower);
        let mut options = self.options.for_conversion().leaving_cluster();
        for space in store.spaces.iter().skip(1) {
            options = options.area_path(&space.name, space.area.path());
        }
        let dir = engine.files.dir.clone();
        self.db.close()?;
        let db = Database::open_with(&options, &dir, None)?;
        LocalNotes(&db.engine().store.held.folder).remove();
        db.close()
    }

    /// Whether the database at `path` is a member's.
    pub fn is_enlisted(options: &Options, path: &Path) -> Result<bool> {
        let files = Layout::new(path)?;
        let journal = options.for_journal(&options.disk_or_default(), &files);
        if !journal.exists(&files.journal)? {
            let message = format!("there is no database at {}", files.dir.display());
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(journal.is_replicated(&files.journal))
    }
}
