//! What a standby keeps beside its areas' files, so that it can go on after any stop, even if the
//! archive has been pruned or lost. That is a restart point with the checksums of the pages then,
//! its own copy of the journal since, and the pages that it was last writing.
//!
//! - Y1. The files have every change before the restart point, and none that its journal lacks.
//! - Y2. Its journal reaches back to all that the last checkpoint before the restart point needs.
//! - Y3. Once there is a restart point, nothing but a promotion removes any of this.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use koda_buffer::AreaId;
use koda_disk::Disk;
use koda_wal::Lsn;

use super::Rebuild;
use crate::base::Result;
use crate::base::layout::{self, Layout};
use crate::base::wire::{wire_enum, wire_struct};
use crate::ops::backup::Manifest;
use crate::retention::FolderVault;
use crate::retention::history::{ArchiveIndex, ArchiveSegment, Position, Stretch};
use crate::retention::vault::{Place, object};

const FOLDER: &str = "standby.journal";
const POINT: &str = "restart";
/// A new restart point is due after this much journal, or this many segments.
const STRIDE_BYTES: u64 = 256 << 20;
const STRIDE_SEGMENTS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Following,
    /// Its files' headers may have been sealed, so it can take no more journal.
    Sealing,
    /// It is a database that needs recovery.
    Sealed,
}
wire_enum!(Stage { Following, Sealing, Sealed });

/// A storage area beside the main one.
#[derive(Clone)]
pub(super) struct AreaFile {
    pub id: AreaId,
    pub name: String,
    /// From the database's folder, if it is relative.
    pub path: PathBuf,
}
wire_struct!(AreaFile { id, name, path });

/// How far a restore has got.
pub(super) struct RestartPoint {
    pub stage: Stage,
    pub at: Position,
    pub last_commit: Option<SystemTime>,
    pub areas: Vec<AreaFile>,
    /// The backups that it started from, without their lists of objects.
    pub backups: Vec<Manifest>,
}
wire_struct!(RestartPoint { stage, at, last_commit, areas, backups });

impl object::Header for RestartPoint {
    const MAGIC: [u8; 8] = *b"KODASTBY";
}

pub(super) struct RestartFiles {
    pub folder: Arc<FolderVault>,
    segments: Vec<Stretch>,
    /// Where the restart point is, once there is one.
    saved: Option<Lsn>,
}

impl RestartFiles {
    /// Empty ones, for the standby in `files`.
    pub fn new(disk: &Arc<dyn Disk>, files: &Layout) -> Self {
        let folder = Arc::new(FolderVault::inside(disk.clone(), &files.dir.join(FOLDER)));
        Self { folder, segments: Vec::new(), saved: None }
    }

    /// Whether the folder has a standby that can go on.
    pub fn exist(disk: &dyn Disk, files: &Layout) -> Result<bool> {
        Ok(layout::exists(disk, &files.unfinished)?
            && layout::exists(disk, &files.dir.join(FOLDER).join(POINT))?)
    }

    /// The restart point, and a `Rebuild` that knows what the files held then.
    pub fn load(&mut self, memory_bytes: u64) -> Result<(RestartPoint, Rebuild)> {
        let place = Place(&*self.folder);
        let (point, checksums) = object::fetch::<RestartPoint>(place, POINT)?;
        let malformed = || place.damaged(POINT, "it is malformed");
        let database = point.backups.first().ok_or_else(malformed)?.database;
        let mut rebuild = Rebuild::new(database, memory_bytes);
        rebuild.resume(&checksums, point.at.lsn).ok_or_else(malformed)?;
        self.segments = ArchiveIndex::of(place, &place.list()?).stretches;
        self.saved = Some(point.at.lsn);
        Ok((point, rebuild))
    }

    /// Adds the next segment, unless it is one of its own.
    pub fn add(&mut self, segment: &ArchiveSegment) -> Result<()> {
        if self.segments.last().is_none_or(|last| last.end.lsn < segment.stretch.end.lsn) {
            segment.store(Place(&*self.folder))?;
            self.segments.push(segment.stretch);
        }
        Ok(())
    }

    pub fn has_point(&self) -> bool {
        self.saved.is_some()
    }

    pub fn is_point_due(&self, at: Lsn) -> bool {
        self.saved.is_some_and(|saved| {
            let earlier = self.segments.partition_point(|segment| segment.end.lsn <= saved);
            at.get() - saved.get() >= STRIDE_BYTES
                || self.segments.len() - earlier >= STRIDE_SEGMENTS
        })
    }

    /// Moves the restart point, and forgets the segments that end by `keep_from`.
    pub fn save(&mut self, point: &RestartPoint, rebuild: &Rebuild, keep_from: Lsn) -> Result<()> {
        assert!(self.saved <= Some(point.at.lsn), "Y1: the restart point would move back");
        assert!(keep_from <= point.at.lsn, "Y2: journal after the restart point would go");
        // Even a store that fails may have taken effect.
        self.saved = Some(point.at.lsn);
        let mut object = object::begin(point);
        rebuild.put_checksums(&mut object);
        Place(&*self.folder).put(POINT, object::seal(object))?;
        let unneeded = self.segments.partition_point(|segment| segment.end.lsn <= keep_from);
        self.segments
            .drain(..unneeded)
            .try_for_each(|segment| Place(&*self.folder).remove(&segment.name()))
    }

    /// An index of its segments. `folder` is a clone of `self.folder`, so that the index does not
    /// borrow `self`.
    pub fn archive_index<'a>(&self, folder: &'a FolderVault) -> ArchiveIndex<'a> {
        ArchiveIndex { place: Place(folder), stretches: self.segments.clone() }
    }

    /// For a standby that has become a database.
    pub fn remove(self) {
        self.folder.tidy(|_| true);
        self.folder.disk().discard_dir(&self.folder.path(""));
    }
}
