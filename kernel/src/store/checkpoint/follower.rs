//! A follower's side of a checkpoint.
//!
//! It can journal none of its own (N9). So it does for its own files what the leader did before
//! journalling one, and then takes that record for its restart point (N10).

use koda_wal::Lsn;

use super::{Checkpoints, save_checksums};
use crate::base::wire::Wire;
use crate::base::worker::Wakeup;
use crate::base::{Error, ErrorKind, Result};
use crate::store::member::{LocalNotes, RestartPoint, Stage, UnreachedCheckpoint};
use crate::store::pacing::WorkDone;
use crate::store::questions::Errand;
use crate::store::{Store, health};

impl Checkpoints {
    /// Reaches the latest checkpoint that has been applied, unless that has been done. With
    /// `paced`, it spreads its writes.
    pub fn reach(&self, store: &Store, paced: Option<&Wakeup>) -> Result<()> {
        let member = store.member.as_ref().expect("N10: only a member has another's checkpoints");
        let _running = self.exclude();
        let Some(checkpoint) = member.unreached.lock().clone() else { return Ok(()) };
        // Such a page lacks edits from before the checkpoint (N22).
        if member.mender.has_pages_ahead() {
            return Ok(());
        }
        assert!(checkpoint.keep_from >= store.journal.start(), "N10: it needs released journal");
        let began = WorkDone::now(store);
        let UnreachedCheckpoint { end, redo_from, keep_from, .. } = checkpoint;
        let written = self.write_for(store, &checkpoint, paced).and_then(|()| {
            member.reach(LocalNotes(&store.held.folder), RestartPoint { end, redo_from, keep_from })
        });
        self.pacing.end_checkpoint(written.is_ok().then_some(began));
        written.map_err(Error::outside_commit)?;

        let mut unreached = member.unreached.lock();
        unreached.take_if(|latest| latest.end == checkpoint.end);
        // If it has been promoted meanwhile, the holds are its own by now.
        if member.stage.load() != Stage::Following {
            return Ok(());
        }
        let Store { journal, held, .. } = store;
        checkpoint.holds.iter().try_for_each(|holds| held.assume(holds))?;
        let floor = checkpoint.holds.map(|holds| holds.floor.max(held.oldest(journal)));
        // Applying goes on during the release. The leader's floor covers any hold made since.
        drop(unreached);
        held.release(journal, checkpoint.keep_from, None, floor.as_slice())
    }

    /// Has the leader take a checkpoint, and reaches it.
    pub fn take_by_leader(&self, store: &Store) -> Result<()> {
        let member = store.member.as_ref().expect("N10: only a member has another's checkpoints");
        let peers = member.peers()?;
        let redo_from = Lsn::from_wire(&peers.ask_leader(Errand::Checkpoint.encode())?);
        peers.barrier()?;
        self.reach(store, None)?;
        if redo_from.is_some_and(|lsn| lsn <= member.restart_point.load().redo_from) {
            return Ok(());
        }
        Err(Error::new(ErrorKind::InUse, "this member is being mended or promoted: try again"))
    }

    fn write_for(
        &self,
        store: &Store,
        checkpoint: &UnreachedCheckpoint,
        paced: Option<&Wakeup>,
    ) -> Result<()> {
        let progress = self.finish_redo(store)?;
        health::confirm_files(store)?;
        self.write_pages(store, progress, paced)?;
        // The maps must not speak of journal that a crash could take away (P11).
        store.journal.witness(checkpoint.end)?;
        let kept = checkpoint.stamps.iter().filter(|&&(area, _)| !store.spaces.is_dropped(area));
        let stamped = kept.map(|&(area, lsn)| Ok((store.space(area)?, lsn)));
        save_checksums(store, &stamped.collect::<Result<Vec<_>>>()?, checkpoint.redo_from)
    }
}
