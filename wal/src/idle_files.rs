//! The files that hold disk space for future segments.
//!
//! A *spare* is an old segment, and is ready to be written over. A *blank* only has its space
//! allocated, and costs no writes unless it comes to be used. Blanks hold the room that has been
//! promised to rollbacks, and the *reserve*.
//!
//! - G1. The reserve is never given back, not even at a close. It is at least two files, so that a
//!   journal on a full disk can start an epoch in one, and then take turns between them as it is
//!   released.
//! - G2. A blank counts as room only once its length and its name are durable, so a power cut takes
//!   back neither the reserve nor what recovery needs for its rollbacks. Until its length is
//!   durable it is a draft, so an open can trust each blank that it finds.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use koda_disk::{Access, BLOCK_BYTES, File};

use crate::folder::{Folder, Role};
use crate::reservation::SpaceReservation;
use crate::segment::{FIRST_FRAME, Place, Segment, VERSION};
use crate::sync::Mutex;
use crate::{Error, ErrorKind, Lsn, Result};

/// No smaller file is worth having.
pub(crate) const LEAST_FILE_BYTES: u64 = 64 << 10;
/// Blanks for promises double in size from here, until they reach the size of a segment.
const FIRST_BLANK_BYTES: u64 = 2 << 20;
/// The reserve grows with the journal's age, within these bounds, so that a new database is small. On
/// a full disk, a transaction can count on only half of it.
const RESERVE_BYTES: std::ops::RangeInclusive<u64> = 1 << 20..=2 << 20;
/// This many idle files are kept open, so that commits go on when descriptors have run out.
const MAX_OPEN_FILES: usize = 16;

/// A spare, a blank, or a draft on its way into the journal or out of it.
#[derive(Debug)]
pub(crate) struct IdleFile {
    pub role: Role,
    pub number: u64,
    pub len_bytes: u64,
    handle: Option<Arc<dyn File>>,
}

impl IdleFile {
    pub fn open(&self, folder: &Folder) -> Result<Arc<dyn File>> {
        self.handle.clone().map_or_else(|| folder.open(self.role, self.number, Access::Write), Ok)
    }

    fn room_bytes(&self) -> u64 {
        self.len_bytes - FIRST_FRAME
    }
}

#[derive(Debug)]
pub(crate) struct IdleFiles {
    folder: Folder,
    segment_bytes: u64,
    max_spares: usize,
    idle: Mutex<IdleList>,
    /// The size of the reserve when it was last whole, or else the least that it can be.
    attained_bytes: AtomicU64,
    /// The space in the idle files, and in the unused part of the segments that have been taken.
    pub space: SpaceReservation,
}

#[derive(Debug, Default)]
struct IdleList {
    files: Vec<IdleFile>,
    next_number: u64,
    /// How many blanks have been made for promises.
    doublings: u32,
    /// Where the frames of old epochs stop. A full disk can have the rest of those segments.
    dead_ends: Vec<Place>,
}

impl IdleList {
    fn add(&mut self, mut file: IdleFile) {
        if self.files.iter().filter(|file| file.handle.is_some()).count() >= MAX_OPEN_FILES {
            file.handle = None;
        }
        self.files.push(file);
    }

    /// Takes the smallest of the `wanted` files.
    fn take(&mut self, wanted: impl Fn(&IdleFile) -> bool) -> Option<IdleFile> {
        let candidates = self.files.iter().enumerate().filter(|(_, file)| wanted(file));
        let (index, _) =
            candidates.min_by_key(|(_, file)| (file.handle.is_none(), file.len_bytes))?;
        Some(self.files.remove(index))
    }

    /// How much of a reserve of `reserve_bytes` the blanks make up.
    fn reserved_bytes(&self, reserve_bytes: u64) -> u64 {
        let blanks = self.files.iter().filter(|file| file.role == Role::Blank);
        blanks.map(|file| file.len_bytes.min(reserve_bytes / 2)).sum()
    }

    fn new_number(&mut self) -> u64 {
        self.next_number += 1;
        self.next_number
    }
}

impl IdleFiles {
    pub fn new(folder: Folder, segment_bytes: u64, spare_bytes: u64) -> Self {
        let max_spares = spare_bytes.div_ceil(segment_bytes) as usize;
        let attained_bytes = reserve_bytes(Lsn::ZERO, segment_bytes).into();
        Self {
            folder,
            segment_bytes,
            max_spares,
            idle: Mutex::default(),
            attained_bytes,
            space: SpaceReservation::default(),
        }
    }

    /// The size of the reserve of a journal that has got to `end`.
    pub fn reserve_bytes(&self, end: Lsn) -> u64 {
        reserve_bytes(end, self.segment_bytes)
    }

    /// The room that work which adds data must leave to work that frees some.
    #[inline]
    pub fn half_reserve_bytes(&self) -> u64 {
        self.attained_bytes.load(Relaxed) / 2
    }

    /// Takes over the files of an earlier open, all as blanks.
    pub fn adopt(&self) -> Result<()> {
        let mut idle = self.idle.lock();
        let mut numbers = self.folder.numbers(Role::Blank)?;
        idle.next_number = numbers.last().copied().unwrap_or(0);
        for spare in self.folder.numbers(Role::Spare)? {
            let number = idle.new_number();
            self.folder.rename(&self.folder.name(Role::Spare, spare), Role::Blank, number)?;
            numbers.push(number);
        }
        for number in numbers {
            let file = self.folder.open(Role::Blank, number, Access::Write)?;
            let len_bytes = file.len_bytes().map_err(Error::disk)?;
            if len_bytes < LEAST_FILE_BYTES || !len_bytes.is_multiple_of(BLOCK_BYTES as u64) {
                self.folder.remove(Role::Blank, number)?;
                continue;
            }
            self.space.add(len_bytes - FIRST_FRAME);
            idle.add(IdleFile { role: Role::Blank, number, len_bytes, handle: Some(file) });
        }
        Ok(())
    }

    /// Lets a full disk have the space of a segment from `place` on.
    pub fn note_dead_end(&self, place: Place) {
        assert!(
            place.offset >= FIRST_FRAME && place.offset.is_multiple_of(BLOCK_BYTES as u64),
            "J3: a segment would be cut inside a block that is in use"
        );
        self.idle.lock().dead_ends.push(place);
    }

    /// A file for the next segment: one of `wanted_bytes` if that can be had, and otherwise any.
    pub fn take(&self, wanted_bytes: u64) -> Result<IdleFile> {
        let mut idle = self.idle.lock();
        let found = idle.take(|file| file.role == Role::Spare);
        match found.or_else(|| idle.take(|file| file.len_bytes >= wanted_bytes)) {
            Some(file) => Ok(file),
            None => self.make_or_reuse(&mut idle, wanted_bytes, LEAST_FILE_BYTES),
        }
    }

    /// A new file of `wanted_bytes`. If there is no space or no descriptor for that, it gives any
    /// of `least_bytes` or more.
    pub fn take_new(&self, wanted_bytes: u64, least_bytes: u64) -> Result<IdleFile> {
        self.make_or_reuse(&mut self.idle.lock(), wanted_bytes, least_bytes)
    }

    /// Takes back a file that could not be used yet.
    pub fn put_back(&self, file: IdleFile) {
        self.idle.lock().add(file);
    }

    /// Gives up a file that has been taken, and has failed.
    pub fn discard(&self, file: IdleFile) {
        self.space.spend(file.room_bytes());
        let _ = self.folder.remove(file.role, file.number);
    }

    /// Sets space aside until `bytes` are free beyond all promises.
    #[cold]
    pub fn make_room(&self, bytes: u64) -> Result<()> {
        let mut idle = self.idle.lock();
        while !self.space.has(bytes) {
            let wanted_bytes =
                (FIRST_BLANK_BYTES << idle.doublings.min(16)).min(self.segment_bytes);
            let draft = self.make_up_to(&mut idle, wanted_bytes, LEAST_FILE_BYTES)?;
            self.add_blank(&mut idle, draft)?;
            idle.doublings += 1;
        }
        Ok(())
    }

    /// Sets space aside for a frame of `frame_bytes`, which cannot be split between files, behind
    /// `waiting_bytes` that may all be in frames as large.
    #[cold]
    pub fn make_room_for_frame(&self, frame_bytes: u64, waiting_bytes: u64) -> Result<()> {
        let mut idle = self.idle.lock();
        let frames = |file: &IdleFile| file.room_bytes() / frame_bytes;
        while idle.files.iter().map(frames).sum::<u64>() <= waiting_bytes.div_ceil(frame_bytes) {
            let least_bytes = FIRST_FRAME + frame_bytes;
            let wanted_bytes = FIRST_BLANK_BYTES.min(self.segment_bytes).max(least_bytes);
            let draft = self.make_up_to(&mut idle, wanted_bytes, least_bytes)?;
            self.add_blank(&mut idle, draft)?;
        }
        Ok(())
    }

    /// Makes the reserve whole, if the system allows. Returns whether it is.
    pub fn fill_reserve(&self, reserve_bytes: u64) -> Result<bool> {
        let mut idle = self.idle.lock();
        let wanted_bytes = (reserve_bytes / 2).min(self.segment_bytes);
        while idle.reserved_bytes(reserve_bytes) < reserve_bytes {
            // Smaller pieces too, or something else may take what the journal has just freed.
            let draft = self.make_within_free(&mut idle, wanted_bytes, LEAST_FILE_BYTES);
            match draft.and_then(|draft| self.add_blank(&mut idle, draft)) {
                Err(error) if error.is_shortage() => return Ok(false),
                added => added?,
            }
        }
        self.attained_bytes.store(reserve_bytes, Relaxed);
        Ok(true)
    }

    /// Takes a segment out of the journal. Its file must not be [settled](Self::settle) before the
    /// folder has been synced.
    ///
    /// A file that is not worth keeping becomes a draft, and keeps its space until then. A crash may
    /// leave it a segment in one copy of a mirrored journal, and mending the other needs that space.
    pub fn recycle(&self, segment: Segment, reserve_bytes: u64) -> Result<IdleFile> {
        let mut idle = self.idle.lock();
        idle.dead_ends.retain(|place| place.segment != segment.header.number);
        let len_bytes = segment.file.len_bytes().map_err(Error::disk)?;
        let spares = idle.files.iter().filter(|file| file.role == Role::Spare).count();
        // The frames of an earlier format would look like damaged sectors under a torn write (J8).
        let role = if segment.header.version != VERSION || len_bytes < LEAST_FILE_BYTES {
            Role::Draft
        } else if idle.reserved_bytes(reserve_bytes) < reserve_bytes {
            Role::Blank
        } else if len_bytes >= self.segment_bytes && spares < self.max_spares {
            Role::Spare
        } else {
            Role::Draft
        };
        let number = idle.new_number();
        let path = self.folder.name(Role::Segment, segment.header.number);
        self.folder.rename(&path, role, number)?;
        let len_bytes = len_bytes - len_bytes % BLOCK_BYTES as u64;
        Ok(IdleFile { role, number, len_bytes, handle: Some(segment.file) })
    }

    /// Like [`IdleFiles::recycle`], for a segment that cannot be opened.
    pub fn scrap(&self, segment: u64) -> Result<IdleFile> {
        let mut idle = self.idle.lock();
        idle.dead_ends.retain(|place| place.segment != segment);
        let (role, number) = (Role::Draft, idle.new_number());
        self.folder.rename(&self.folder.name(Role::Segment, segment), role, number)?;
        Ok(IdleFile { role, number, len_bytes: 0, handle: None })
    }

    /// Keeps a file that has been recycled, or removes it if it is a draft.
    pub fn settle(&self, file: IdleFile) -> Result<()> {
        if file.role == Role::Draft {
            return self.folder.remove(file.role, file.number);
        }
        self.space.add(file.room_bytes());
        self.put_back(file);
        Ok(())
    }

    /// Gives the disk back the space of the files in `roles`, as far as that leaves the reserve,
    /// the promises and `needed_bytes`. Returns whether there was any.
    pub fn give_back(
        &self,
        roles: &[Role],
        reserve_bytes: u64,
        needed_bytes: impl Fn() -> Option<u64>,
    ) -> Result<bool> {
        let mut idle = self.idle.lock();
        let mut has_freed = false;
        let owed_bytes = idle.reserved_bytes(reserve_bytes).min(reserve_bytes);
        idle.files.sort_by_key(|file| file.len_bytes);
        for index in (0..idle.files.len()).rev() {
            if !roles.contains(&idle.files[index].role) {
                continue;
            }
            let file = idle.files.remove(index);
            let is_reserve = idle.reserved_bytes(reserve_bytes) < reserve_bytes;
            let kept_bytes = if is_reserve { file.len_bytes.min(reserve_bytes / 2) } else { 0 };
            let freed_bytes = file.room_bytes() - kept_bytes.saturating_sub(FIRST_FRAME);
            // Spent first, so that whoever makes a promise meanwhile does not count on it.
            self.space.spend(freed_bytes);
            if needed_bytes().is_some_and(|bytes| !self.space.has(bytes)) {
                self.space.add(freed_bytes);
                idle.files.push(file);
                continue;
            }
            has_freed |= freed_bytes > 0;
            if is_reserve {
                let lost = |_: &Error| self.space.spend(kept_bytes - FIRST_FRAME);
                let blank = self.shrink(&mut idle, file, kept_bytes).inspect_err(lost)?;
                idle.files.push(blank);
            } else {
                self.folder.remove(file.role, file.number)?;
            }
        }
        assert!(idle.reserved_bytes(reserve_bytes) >= owed_bytes, "G1: the reserve was given back");
        Ok(has_freed)
    }

    /// Removes the idle files that are shorter than `least_bytes`, so that a longer one can be
    /// made.
    pub fn remove_shorter_than(&self, least_bytes: u64) -> Result<()> {
        let mut idle = self.idle.lock();
        while let Some(file) = idle.take(|file| file.len_bytes < least_bytes) {
            self.space.spend(file.room_bytes());
            self.folder.remove(file.role, file.number)?;
        }
        Ok(())
    }

    /// Lets go of one descriptor, and returns whether it had any.
    pub fn close_one(&self) -> bool {
        self.idle.lock().files.iter_mut().any(|file| file.handle.take().is_some())
    }

    /// Lets go of the descriptors. The files stay for the next open.
    pub fn close(&self) {
        self.idle.lock().files.clear();
    }

    /// Makes a blank of the first `len_bytes` of `file`.
    fn shrink(&self, idle: &mut IdleList, file: IdleFile, len_bytes: u64) -> Result<IdleFile> {
        if len_bytes < file.len_bytes {
            file.open(&self.folder)?.set_len(len_bytes).map_err(Error::disk)?;
        }
        let number = if file.role == Role::Blank { file.number } else { idle.new_number() };
        if file.role != Role::Blank {
            self.folder.rename(&self.folder.name(file.role, file.number), Role::Blank, number)?;
        }
        Ok(IdleFile { role: Role::Blank, number, len_bytes, ..file })
    }

    /// Makes a draft and counts it as room, or in a shortage takes an idle file of at least `least_bytes`.
    fn make_or_reuse(
        &self,
        idle: &mut IdleList,
        wanted_bytes: u64,
        least_bytes: u64,
    ) -> Result<IdleFile> {
        let draft = match self.make(idle, wanted_bytes) {
            Err(error) if error.is_shortage() => {
                if let Some(file) = idle.take(|file| file.len_bytes >= least_bytes) {
                    return Ok(file);
                }
                self.make_up_to(idle, wanted_bytes, least_bytes)?
            }
            made => made?,
        };
        self.space.add(draft.room_bytes());
        Ok(draft)
    }

    /// Like [`Self::make_within_free`], but cuts off dead ends if nothing else is left.
    fn make_up_to(
        &self,
        idle: &mut IdleList,
        wanted_bytes: u64,
        least_bytes: u64,
    ) -> Result<IdleFile> {
        loop {
            let error = match self.make_within_free(idle, wanted_bytes, least_bytes) {
                Err(error) if error.kind() == ErrorKind::DiskFull => error,
                made => return made,
            };
            let Some(Place { segment, offset }) = idle.dead_ends.pop() else { return Err(error) };
            let file = self.folder.open(Role::Segment, segment, Access::Write)?;
            file.set_len(offset).and_then(|()| file.sync()).map_err(Error::disk)?;
        }
    }

    /// Makes as much of a draft of `wanted_bytes` as the disk has space for.
    fn make_within_free(
        &self,
        idle: &mut IdleList,
        wanted_bytes: u64,
        least_bytes: u64,
    ) -> Result<IdleFile> {
        let mut len_bytes = wanted_bytes;
        loop {
            match self.make(idle, len_bytes) {
                Err(error) if error.kind() == ErrorKind::DiskFull && len_bytes > least_bytes => {}
                made => return made,
            }
            len_bytes = (len_bytes / 2).next_multiple_of(BLOCK_BYTES as u64).max(least_bytes);
        }
    }

    /// Makes a draft.
    fn make(&self, idle: &mut IdleList, len_bytes: u64) -> Result<IdleFile> {
        let number = idle.new_number();
        let made = self
            .folder
            .create(Role::Draft, number)
            .and_then(|file| file.reserve(len_bytes).map(|()| file).map_err(Error::disk));
        let file = made.inspect_err(|_| drop(self.folder.remove(Role::Draft, number)))?;
        Ok(IdleFile { role: Role::Draft, number, len_bytes, handle: Some(file) })
    }

    /// Makes a blank of `draft`, durably, and counts it as room (G2).
    fn add_blank(&self, idle: &mut IdleList, draft: IdleFile) -> Result<()> {
        let path = self.folder.name(Role::Draft, draft.number);
        let synced = draft.open(&self.folder)?.sync().map_err(Error::disk);
        synced
            .and_then(|()| self.folder.rename(&path, Role::Blank, draft.number))
            .inspect_err(|_| drop(self.folder.remove(Role::Draft, draft.number)))?;
        self.folder.sync().inspect_err(|_| drop(self.folder.remove(Role::Blank, draft.number)))?;
        self.space.add(draft.room_bytes());
        idle.add(IdleFile { role: Role::Blank, ..draft });
        Ok(())
    }
}

pub(crate) fn reserve_bytes(end: Lsn, segment_bytes: u64) -> u64 {
    let bytes = (end.get() / 16).next_power_of_two();
    bytes.clamp(*RESERVE_BYTES.start(), *RESERVE_BYTES.end()).min(4 * segment_bytes)
}
