//! The journal and the pages, as the rest of the kernel uses them.
//!
//! A [`Store`] is what recovery opens and every higher layer works on. [`Store::change`] is the one
//! way to change a page (P1).
//!
//! - [`spaces`] lists the storage areas. A [`space`] is one open area, and allocates its pages.
//! - [`location`] says where an area's file is, and [`health`] whether it is online (O1 to O3).
//! - [`checkpoint`] writes out dirty pages, and releases the journal. [`pacing`] says when.
//! - [`member`] keeps what is one machine's own, in a cluster (N10, N11).
//! - [`scrub`] looks for damage, and [`compare`] for pages that differ between members. [`mender`]
//!   repairs from another member, by [`questions`]. [`healing`] counts all that (N22).
//! - [`redo`] works off the edits that recovery has left to be repeated.
//! - [`tending`] cleans and sizes the cache in the background.
//! - [`txn_ids`] reserves transactions' numbers, so that none is used twice.
//! - [`revivals`] lists the deletes that have been undone lately.
//!
//! **P7** The redo at a restart stays within about `Options::max_redo_bytes`. Checkpoints spread
//! their writes so as to keep to that, and hold writers back only if they fall behind. They also
//! copy a long-lived transaction's undo chain forward, so that it cannot pin the journal. Any
//! loop that journals must call [`Store::pace`] or [`Store::make_room`] between its steps.

pub(crate) mod checkpoint;
pub(crate) mod compare;
pub(crate) mod healing;
pub(crate) mod health;
pub(crate) mod location;
pub(crate) mod member;
pub(crate) mod mender;
pub(crate) mod pacing;
pub(crate) mod questions;
pub(crate) mod redo;
pub(crate) mod revivals;
mod rewind;
pub(crate) mod scrub;
pub(crate) mod space;
pub(crate) mod spaces;
pub(crate) mod tending;
pub(crate) mod txn_ids;

use std::fmt::Display;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use koda_buffer::{AccessHint, Area, AreaId, Cache, PageId, PageMut, PageNo, PageRef};
use koda_disk::Disk;
use koda_wal::{Journal, Span};

use crate::base::worker::Wakeup;
use crate::base::{Error, ErrorKind, Result};
use crate::format::page::Op;
use crate::format::record::put_part;
use crate::mvcc::Versions;
use crate::retention::history::Held;
use crate::retention::stream_state::StreamState;
use crate::retention::vault::Claims;
use crate::store::checkpoint::Checkpoints;
use crate::store::member::{Member, Stage};
use crate::store::mender::Mender;
use crate::store::revivals::Revivals;
use crate::store::scrub::Scrub;
use crate::store::space::Space;
use crate::store::spaces::Spaces;
use crate::store::txn_ids::TxnIdAllocator;

/// The journal keeps this much free beyond what rollbacks have been promised. It is for the steps
/// that are under way, and for checkpoints.
pub(crate) const SLACK_BYTES: u64 = 64 << 10;
/// A step gives up on a full disk after this many checkpoints, even if others still find room.
const MAX_CHECKPOINTS_FOR_ROOM: u32 = 16;

#[derive(Debug)]
pub(crate) struct Store {
    pub journal: Arc<Journal>,
    pub held: Held,
    pub stream: StreamState,
    pub backup_places: Claims,
    pub disk: Arc<dyn Disk>,
    pub cache: Cache,
    /// Wakes the thread that tends the cache, if there is one.
    pub cache_wakeup: Option<Arc<Wakeup>>,
    pub spaces: Spaces,
    pub checkpoints: Checkpoints,
    pub scrub: Scrub,
    pub txn_ids: TxnIdAllocator,
    pub versions: Versions,
    pub revivals: CachePadded<Revivals>,
    pub read_only: bool,
    /// Set if the database is in a cluster.
    pub member: Option<Member>,
    /// Whether background threads run. Without them callers do all the work, so that a simulation
    /// replays exactly.
    pub has_threads: bool,
    /// What undoing one step may cost in the journal beyond its record. Each batch of pages that
    /// a rollback pushes out of the cache needs frames, and those are padded.
    pub undo_overhead_bytes: u64,
}

impl Store {
    #[inline]
    pub fn main(&self) -> &Space {
        &self.spaces.main
    }

    /// How far it has come towards leading, if it is in a cluster.
    pub fn stage(&self) -> Option<Stage> {
        self.member.as_ref().map(|member| member.stage.load())
    }

    /// Whether it may journal: it is lone, or leads.
    pub fn is_in_charge(&self) -> bool {
        matches!(self.stage(), None | Some(Stage::Leading))
    }

    /// Only for a member.
    pub fn mender(&self) -> &Mender {
        &self.member.as_ref().expect("N18: a lone database has no peers").mender
    }

    /// An area that is online.
    #[inline]
    pub fn space(&self, area: AreaId) -> Result<&Space> {
        let space = self.any_space(area)?;
        space.check_online().map(|()| space)
    }

    #[inline]
    pub fn any_space(&self, area: AreaId) -> Result<&Space> {
        let missing = || format!("the database is damaged: it has no storage area {}", area.0);
        self.spaces.get(area).ok_or_else(|| Error::new(ErrorKind::Damaged, missing()))
    }

    #[inline]
    pub fn read(&self, area: &Area, page: PageNo, hint: AccessHint) -> Result<PageRef<'_>> {
        self.cache.read(area, page, hint).map_err(Error::buffer)
    }

    #[inline]
    pub fn write(&self, area: &Area, page: PageNo, hint: AccessHint) -> Result<PageMut<'_>> {
        self.cache.write(area, page, hint).map_err(Error::buffer)
    }

    /// Adds a part for each of `pages` to `record`, journals it, and makes the edits, all as one
    /// atomic step (P3). The caller has made sure that the edits are possible.
    #[inline]
    pub fn change<const N: usize>(
        &self,
        record: &mut Vec<u8>,
        mut pages: [&mut PageMut<'_>; N],
        ops: [Op<'_>; N],
    ) -> Result<Span> {
        let ids = pages.each_ref().map(|page| page.id());
        debug_assert!(!record.is_empty(), "P1: a record's parts must follow a header");
        // Redo stamps a page with the record's LSN at its first part, and would skip a second.
        debug_assert!(
            (1..N).all(|at| !ids[..at].contains(&ids[at])),
            "P3: a record has two parts for one page"
        );
        ids.iter().zip(&ops).for_each(|(&id, op)| put_part(record, id, op));
        let span = self.cache.change(record, &mut pages, |at, body| {
            if let Err(flaw) = ops[at].apply(ids[at].number, body) {
                panic!("P1: page {} cannot {}: {flaw}", ids[at], ops[at]);
            }
        });
        span.map_err(Error::buffer)
    }

    /// Keeps the journal's memory and the work of a restart within bounds. Whatever journals
    /// without limit calls this between steps, with no latch held.
    #[inline]
    pub fn pace(&self) -> Result<()> {
        self.journal.spill().map_err(Error::journal)?;
        self.checkpoints.keep_up(self)
    }

    /// Like [`Store::pace`], for all but a rollback. A full disk fails this, and leaves every
    /// transaction the room to roll back (P6).
    #[inline]
    pub fn make_room(&self) -> Result<()> {
        self.find_room(Self::check_room)
    }

    /// Like [`Store::make_room`], for a step that adds data. A full disk fails this while there is
    /// still room to delete and compact.
    #[inline]
    pub fn make_room_to_grow(&self) -> Result<()> {
        self.find_room(|store| store.journal.make_room_to_grow(SLACK_BYTES).map_err(Error::journal))
    }

    /// Like [`Store::make_room`], for a step that can be put off. An open transaction keeps the
    /// journal from being used again, so on a full disk this leaves it the room to finish.
    #[inline]
    pub fn make_room_to_purge(&self) -> Result<()> {
        self.find_room(|store| match store.journal.has_room_to_grow(SLACK_BYTES) {
            true => Ok(()),
            false if store.versions.oldest_step().is_none() => store.check_room(),
            false => store.journal.make_room_to_grow(SLACK_BYTES).map_err(Error::journal),
        })
    }

    #[inline]
    fn find_room(&self, check: impl Fn(&Self) -> Result<()>) -> Result<()> {
        self.check_writable()?;
        self.pace()?;
        check(self).or_else(|_| self.free_room(&check))
    }

    /// Takes checkpoints until `check` passes. One may not do, since other threads go on writing
    /// while it is taken, and may use up all that it frees.
    #[cold]
    fn free_room(&self, check: &dyn Fn(&Self) -> Result<()>) -> Result<()> {
        let mut tries_left = MAX_CHECKPOINTS_FOR_ROOM;
        loop {
            let end = self.journal.end();
            self.checkpoints.take_for_room(self)?;
            tries_left -= 1;
            match check(self) {
                Err(_) if tries_left > 0 && self.journal.end() > end => {}
                outcome => return outcome,
            }
        }
    }

    #[inline]
    pub fn check_room(&self) -> Result<()> {
        self.journal.make_room(SLACK_BYTES).map_err(Error::journal)
    }

    #[inline]
    pub fn check_writable(&self) -> Result<()> {
        match self.read_only {
            true => Err(Error::new(ErrorKind::ReadOnly, "the database was opened read-only")),
            false => Ok(()),
        }
    }

    #[cold]
    pub fn damaged(&self, page: PageId, what: impl Display) -> Error {
        match self.any_space(page.area) {
            Ok(space) => Error::buffer(space.area.damaged(page.number, what)),
            Err(error) => error,
        }
    }
}
