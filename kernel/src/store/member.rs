//! What a member of a cluster knows that the others do not.
//!
//! The journal is the same on every member, so it cannot speak of one machine's files. What does is
//! kept among the files of the held journal.
//!
//! - **N10** A checkpoint record speaks for its writer's files alone. A member restarts from, and
//!   releases journal by, the last one whose pages it has itself written: its *restart point*.
//! - **N11** An area's id and instance are the same everywhere. Its path is each member's own.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use crossbeam_utils::atomic::AtomicCell;
use koda_buffer::AreaId;
use koda_wal::Lsn;
use parking_lot::Mutex;

use crate::base::peers::Peers;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::retention::FolderVault;
use crate::retention::history::HoldSet;
use crate::retention::vault::Place;
use crate::store::mender::Mender;

const RESTART: &str = ".restart";
const PATH: &str = ".path";

/// An open goes through these in order, and never back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Following,
    /// It journals, but has yet to undo what the last leader left unfinished.
    Promoting,
    Leading,
}

/// A checkpoint in the journal whose pages this member has yet to write.
#[derive(Clone, Debug)]
pub(crate) struct UnreachedCheckpoint {
    /// The end of its record.
    pub end: Lsn,
    pub redo_from: Lsn,
    pub keep_from: Lsn,
    /// The LSN that it gave the header of each area but the main one.
    pub stamps: Vec<(AreaId, Lsn)>,
    pub holds: Option<HoldSet>,
}

/// The latest checkpoint whose pages this member has written.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RestartPoint {
    /// No later checkpoint's record ends at or before this.
    pub end: Lsn,
    pub redo_from: Lsn,
    pub keep_from: Lsn,
}

#[derive(Debug)]
pub(crate) struct Member {
    /// It changes only during a checkpoint.
    pub restart_point: AtomicCell<RestartPoint>,
    pub stage: AtomicCell<Stage>,
    /// The latest. It is locked while a follower takes on the leader's holds, and while it stops
    /// following.
    pub unreached: Mutex<Option<UnreachedCheckpoint>>,
    /// The `keep_from` of the latest checkpoint in the journal, once this member leads. Any other
    /// member may have released all before it, so no later checkpoint may reach further back.
    pub kept_from: AtomicCell<Lsn>,
    /// Where the leader is, for errors to say.
    pub leader: Mutex<Option<String>>,
    pub mender: Arc<Mender>,
}

impl Member {
    pub fn following(
        restart_point: RestartPoint,
        unreached: Option<UnreachedCheckpoint>,
        mender: Arc<Mender>,
    ) -> Self {
        let stage = AtomicCell::new(Stage::Following);
        let (kept_from, leader) = Default::default();
        let restart_point = AtomicCell::new(restart_point);
        Self { restart_point, stage, unreached: Mutex::new(unreached), kept_from, leader, mender }
    }

    #[inline]
    pub fn peers(&self) -> Result<&dyn Peers> {
        self.mender.peers()
    }

    /// Whether its journal, up to `lsn`, is known to lack no commit that is older than `staleness`.
    #[inline]
    pub fn is_fresh(&self, staleness: Duration, lsn: impl FnOnce() -> Lsn) -> bool {
        self.peers().is_ok_and(|peers| peers.fresh_to(staleness).is_some_and(|due| due <= lsn()))
    }

    pub fn reach(&self, notes: LocalNotes<'_>, point: RestartPoint) -> Result<()> {
        notes
            .set_restart_point(point.end, point.keep_from)
            .map(|()| self.restart_point.store(point))
    }

    #[cold]
    pub fn not_leader(&self) -> Error {
        let message = match &*self.leader.lock() {
            Some(leader) => format!("this member does not lead its cluster: {leader} does"),
            None => "this member does not lead its cluster, and knows of no leader yet".to_owned(),
        };
        Error::new(ErrorKind::NotLeader, message)
    }
}

/// A member's own notes, in the folder of its held journal.
#[derive(Clone, Copy)]
pub(crate) struct LocalNotes<'a>(pub &'a FolderVault);

impl LocalNotes<'_> {
    /// No checkpoint that ends after the first is to be believed. A restart needs the journal from
    /// the second on, which a damaged journal could not tell.
    pub fn restart_point(self) -> Result<(Lsn, Lsn)> {
        let place = Place(self.0);
        let parse = |name: &String| {
            let (end, keep_from) = name.strip_suffix(RESTART)?.split_once('-')?;
            Some((Lsn::new(end.parse().ok()?), Lsn::new(keep_from.parse().ok()?)))
        };
        // A crash may leave two, and both are true.
        let latest = place.list()?.iter().filter_map(parse).max();
        latest.ok_or_else(|| place.damaged(&format!("*{RESTART}"), "it is missing"))
    }

    /// The file is empty, so this works on a full disk and cannot tear.
    pub fn set_restart_point(self, end: Lsn, keep_from: Lsn) -> Result<()> {
        let name = format!("{end}-{keep_from}{RESTART}");
        Place(self.0).put(&name, Bytes::new())?;
        self.0.tidy(|other| other.ends_with(RESTART) && other != name);
        Ok(())
    }

    /// Where this member keeps an area: absolute, or from the database's folder.
    pub fn area_path(self, area: AreaId, instance: u64) -> Result<Option<PathBuf>> {
        self.read_path(&path_name(area, instance))
    }

    /// The paths of all the areas that it has made files for, and has not dropped. A note that is
    /// damaged is removed, so that a copy can give its area a new place.
    pub fn area_paths(self) -> Result<Vec<PathBuf>> {
        let names = Place(self.0).list()?.into_iter().filter(|name| is_area_path(name));
        let read = |name: String| match self.read_path(&name) {
            Err(error) if error.kind() == ErrorKind::Damaged => {
                Place(self.0).remove(&name).map(|()| None)
            }
            path => path,
        };
        names.filter_map(|name| read(name).transpose()).collect()
    }

    fn read_path(self, name: &str) -> Result<Option<PathBuf>> {
        let place = Place(self.0);
        let read = |bytes: Bytes| {
            let (checksum, path) = <(u32, PathBuf)>::from_wire(&bytes)?;
            (checksum == crc32c::crc32c(&path.to_wire())).then_some(path)
        };
        let damaged = || place.damaged(name, "it fails its checksum");
        place.get(name)?.map(|bytes| read(bytes).ok_or_else(damaged)).transpose()
    }

    pub fn set_area_path(self, area: AreaId, instance: u64, path: &Path) -> Result<()> {
        let path = path.to_owned();
        let checksum = crc32c::crc32c(&path.to_wire());
        Place(self.0).put(&path_name(area, instance), (checksum, path).to_wire().into())
    }

    pub fn forget_area(self, area: AreaId, instance: u64) {
        self.0.tidy(|name| name == path_name(area, instance));
    }

    /// Removes them all, from a database that is in no cluster any more.
    pub fn remove(self) {
        self.0.tidy(|name| name.ends_with(RESTART) || is_area_path(name));
    }
}

fn path_name(area: AreaId, instance: u64) -> String {
    format!("{:05}-{instance:016x}{PATH}", area.0)
}

pub(crate) fn is_area_path(name: &str) -> bool {
    name.ends_with(PATH)
}
