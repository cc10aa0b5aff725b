//! The held journal in a cluster.
//!
//! **N12** The leader journals its holds and their limit whenever they change, and at each
//! checkpoint. So an archive, a chain of backups and a change token go on at the next leader, with
//! no gap.

use std::sync::Arc;

use koda_wal::{Donation, Journal, Lsn};

use super::{Held, State};
use crate::base::{Error, ErrorKind, Result};
use crate::retention::history::{ArchiveSegment, HoldSet, Stretch};
use crate::retention::vault::Place;

impl Held {
    /// From now on, a change of holds returns only once `journal` has committed it.
    pub fn share_through(&self, journal: Arc<Journal>) {
        assert!(self.shared_through.set(journal).is_ok(), "N4: one open leads only once");
    }

    pub(super) fn change(&self, edit: impl FnOnce(&mut State) -> Result<()>) -> Result<()> {
        let mut state = self.state.lock();
        edit(&mut state)?;
        let Some(journal) = self.shared_through.get() else { return Ok(()) };
        let end = match &state.shared {
            Some((shared, end)) if *shared == self.set_of(&state) => *end,
            // The consumers are not known here, so this must let no follower release anything.
            _ => self.journal_in(&mut state, journal, Lsn::ZERO)?,
        };
        drop(state);
        journal.flush(end).map_err(Error::journal)
    }

    fn set_of(&self, state: &State) -> HoldSet {
        let backed_up = *self.backed_up.lock();
        HoldSet {
            floor: Lsn::ZERO,
            max_bytes: self.max_bytes(),
            holds: state.holds.clone(),
            backed_up,
        }
    }

    /// Journals the holds as they are. Each of `consumers` counts towards the floor.
    pub fn journal_holds(&self, journal: &Journal, consumers: &[Lsn]) -> Result<()> {
        let mut state = self.state.lock();
        let floor = state.floor(journal, consumers.iter().copied());
        self.journal_in(&mut state, journal, floor.unwrap_or(journal.end())).map(drop)
    }

    /// Returns where the record ends.
    fn journal_in(&self, state: &mut State, journal: &Journal, floor: Lsn) -> Result<Lsn> {
        let record = HoldSet { floor, ..self.set_of(state) }.record();
        journal.make_room(record.len() as u64).map_err(Error::journal)?;
        let end = journal.append(&record).map_err(Error::journal)?.end;
        state.shared = Some((self.set_of(state), end));
        Ok(end)
    }

    /// Makes an archive segment again from another member's journal, after `cause` (N22).
    pub(super) fn replace_segment(&self, stretch: Stretch, cause: Error) -> Result<ArchiveSegment> {
        let Some(donor) = self.donor.as_ref().filter(|_| cause.is_damage()) else {
            return Err(cause);
        };
        let mut stream = Vec::new();
        while (stream.len() as u64) < stretch.len_bytes() {
            let next = Lsn::new(stretch.start.lsn.get() + stream.len() as u64);
            match donor.records(next, next, &cause) {
                Donation::Records(_, more) => stream.extend(more),
                Donation::None => return Err(cause),
                Donation::Unavailable(why) => return Err(Error::new(ErrorKind::NotLeader, why)),
            }
        }
        stream.truncate(stretch.len_bytes() as usize);
        let segment = ArchiveSegment { stretch, stream: stream.into() }.checked()?;
        segment.store(Place(&self.folder)).map(|()| segment)
    }

    /// Makes the leader's holds this member's own.
    pub fn assume(&self, set: &HoldSet) -> Result<()> {
        let mut state = self.state.lock();
        self.set_max_bytes_in(&state, set.max_bytes)?;
        if let Some(seconds) = set.backed_up.filter(|_| set.backed_up != *self.backed_up.lock()) {
            self.set_last_backup_in(&state, seconds)?;
        }
        set.holds.iter().try_for_each(|&hold| self.replace_in(&mut state, hold))?;
        self.remove_holds(&mut state, |hold| !set.holds.contains(hold))
    }
}
