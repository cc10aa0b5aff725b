//! Taking a backup while transactions run. On a cluster's follower, the leader journals what that
//! needs: a checkpoint before, and a note and a hold after.

use std::time::SystemTime;

use bytes::Bytes;
use koda_buffer::{PageNo, lsn_of};
use koda_wal::Lsn;

use super::manifest::{self, Part};
use super::{BackupInfo, ListedArea, Manifest};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::{self, BACKUP_NOTE, consumers};
use crate::ops::commits::ListedTable;
use crate::ops::task::{Listener, Phase};
use crate::retention::history::{Hold, Holder, Position, durable_end, witnessed_end};
use crate::retention::vault::{Place, object};
use crate::store::Store;
use crate::store::checkpoint::Checkpoint;
use crate::store::member::RestartPoint;
use crate::store::questions::Errand;
use crate::store::space::Space;

pub(crate) fn make(
    store: &Store,
    place: Place<'_>,
    since: Option<Place<'_>>,
    listener: Listener<'_>,
) -> Result<BackupInfo> {
    let is_in_charge = store.is_in_charge();
    if is_in_charge {
        store.make_room()?;
    }
    let _claim = store.backup_places.claim(place)?;
    place.check_empty()?;
    if !is_in_charge {
        store.checkpoints.take_by_leader(store)?;
    }
    let base = since.map(|since| ancestor(store, since)).transpose()?;
    let _extent = store.spaces.extent.read();

    let running = store.checkpoints.exclude();
    let (checkpoint, consumers) = match store.member.as_ref().filter(|_| !is_in_charge) {
        None => {
            let checkpoint = store.checkpoints.take_before_reading(store, &running)?;
            (checkpoint, store.stream.needed.lock().clone())
        }
        Some(member) => {
            let RestartPoint { redo_from, keep_from, .. } = member.restart_point.load();
            (Checkpoint { redo_from, keep_from }, consumers::needed(store)?)
        }
    };
    let pin = store.held.pin(&store.journal, checkpoint.keep_from);
    assert!(pin.from <= checkpoint.redo_from, "P9: the backup would lack the start of its redo");
    let start = Position::in_journal(&store.journal, pin.from);
    // A follower may have gone on to make an area, which a restore's redo will make again.
    let was_there = |space: &&Space| space.health.saved.lock().redo_from <= checkpoint.redo_from;
    let spaces: Vec<_> = store.spaces.iter().filter(was_there).collect();
    let oldest = store.held.oldest(&store.journal);
    let consumers_from = consumers.into_iter().filter(|&lsn| lsn >= oldest).min();
    drop(running);
    let unnamed_from = store.held.hold(Holder::Changes).map(|hold| hold.from);
    spaces.iter().try_for_each(|space| space.check_online())?;

    let manifest = Manifest {
        id: store.disk.random().map_err(Error::disk)?,
        database: store.journal.id(),
        base: base.as_ref().map(|base| base.id),
        finished: SystemTime::UNIX_EPOCH,
        start,
        redo_from: checkpoint.redo_from,
        end: start,
        journal: Vec::new(),
        areas: spaces.iter().flat_map(|space| &space.location).map(ListedArea::of).collect(),
        parts: Vec::new(),
        archived: Some(store.held.archive_ends(&store.journal)),
        changes_from: consumers_from.into_iter().chain(unnamed_from).min(),
        tables: Some(ListedTable::all(store)?),
    };
    let since = base.map(|base| base.redo_from);
    let mut backup = Backup { store, place, since, manifest, open: None };
    let made = backup.fill(&spaces, listener);
    if made.is_err() {
        backup.discard();
    }
    made.map(|()| backup.manifest.info())
}

fn note_key(backup: u64) -> Vec<u8> {
    [&[BACKUP_NOTE][..], &backup.to_be_bytes()].concat()
}

/// Notes that the database has all the history of a backup (B3).
pub(crate) fn note(store: &Store, id: u64, end: Lsn) -> Result<()> {
    catalog::tree(store).set_count(&note_key(id), end.get())?;
    durable_end(&store.journal).map(drop)
}

/// Carries out `errand`, on a database that may journal. Returns the answer.
pub(crate) fn run_errand(store: &Store, errand: Errand) -> Result<Bytes> {
    match errand {
        Errand::Checkpoint => {
            store.make_room()?;
            let checkpoint = store.checkpoints.take_within(store, &store.checkpoints.exclude())?;
            return Ok(checkpoint.redo_from.to_wire().into());
        }
        Errand::BackupCopied { id, end } => {
            note(store, id, end)?;
            // The hold of the backup before stays until this one is sure to be there.
            if store.held.hold(Holder::Backup).is_none() {
                store.held.advance(Hold::new(Holder::Backup, end))?;
            }
        }
        Errand::BackupStored { end, finished } => {
            let advanced = store.held.advance(Hold::new(Holder::Backup, end));
            store.held.set_last_backup(finished).and(advanced)?;
        }
    }
    Ok(Bytes::new())
}

fn have_done(store: &Store, errand: Errand) -> Result<()> {
    match store.is_in_charge() {
        true => run_errand(store, errand).map(drop),
        false => store.mender().peers()?.ask_leader(errand.encode()).map(drop),
    }
}

fn ancestor(store: &Store, place: Place<'_>) -> Result<Manifest> {
    let base = Manifest::fetch(place)?;
    let what = format!("the backup {place}");
    if base.database != store.journal.id() {
        return Err(Error::foreign(what));
    }
    match catalog::tree(store).first_under(&note_key(base.id))? {
        Some(_) => Ok(base),
        None => Err(Error::forked(what, base.end.lsn)),
    }
}

struct Backup<'a> {
    store: &'a Store,
    place: Place<'a>,
    /// Pages that have not changed after this are left out.
    since: Option<Lsn>,
    manifest: Manifest,
    /// The last of the manifest's parts, while it is being filled.
    open: Option<Vec<u8>>,
}

impl Backup<'_> {
    fn fill(&mut self, spaces: &[&Space], listener: Listener<'_>) -> Result<()> {
        let store = self.store;
        let total = spaces.iter().map(|space| space.area.len_bytes()).sum();
        let mut phase = Phase::begin(listener, "copying pages", Some(total))?;
        for space in spaces {
            match space
                .each_image(store, &mut phase, |number, image| self.add(space, number, image))
            {
                // The area has been dropped meanwhile, as it will be in a restore. That excuses a
                // failure to read its file, but no failure of the vault.
                Err(error)
                    if matches!(error.kind(), ErrorKind::Closed | ErrorKind::AreaOffline)
                        && store.spaces.is_dropped(space.area.id()) => {}
                copied => copied?,
            }
            self.close_part()?;
        }
        self.copy_journal(listener)?;
        assert!(
            self.manifest.end.lsn >= self.manifest.redo_from,
            "P9: the backup ends before its redo starts"
        );
        assert!(self.open.is_none(), "B1: the manifest would list a part that is not stored");
        let Manifest { id, end: Position { lsn: end, .. }, finished, .. } = self.manifest;
        have_done(store, Errand::BackupCopied { id, end })?;
        self.place.put(manifest::NAME, object::seal(object::begin(&self.manifest)))?;
        if let Err(error) = have_done(store, Errand::BackupStored { end, finished }) {
            tracing::warn!(%error, "cannot note a backup, or let go of the journal from before it");
        }
        Ok(())
    }

    fn add(&mut self, space: &Space, number: PageNo, image: &[u8]) -> Result<()> {
        if self.since.is_some_and(|since| lsn_of(image) <= since) && number != PageNo::HEADER {
            return Ok(());
        }
        let id = self.manifest.id;
        let parts = &mut self.manifest.parts;
        let object = self.open.get_or_insert_with(|| {
            let part = Part { area: space.area.id(), first: number, last: number, pages: 0 };
            let mut object = object::begin(&part.header(id));
            object.reserve(object::FULL_BYTES);
            parts.push(part);
            object
        });
        object.extend_from_slice(image);
        let part = parts.last_mut().expect("a part is open");
        // A restore of one area or page picks its parts by these fields.
        assert!(
            part.area == space.area.id() && part.last <= number,
            "P3: a part must hold the pages of one area, in order"
        );
        part.last = number;
        part.pages += 1;
        if object.len() >= object::FULL_BYTES { self.close_part() } else { Ok(()) }
    }

    fn close_part(&mut self) -> Result<()> {
        let full = self.open.take().zip(self.manifest.parts.last());
        full.map_or(Ok(()), |(object, part)| self.place.put(&part.name(), object::seal(object)))
    }

    /// Copies the journal up to its present end, which no page that has been copied is later than
    /// (P9).
    fn copy_journal(&mut self, listener: Listener<'_>) -> Result<()> {
        let Store { journal, held, .. } = self.store;
        let manifest = &mut self.manifest;
        let end = witnessed_end(journal)?;
        manifest.finished = self.store.disk.now();
        let total = end.get() - manifest.start.lsn.get();
        let mut phase = Phase::begin(listener, "copying the journal", Some(total))?;
        while manifest.end.lsn < end {
            let segment = held.read(journal, manifest.end.lsn, end)?;
            manifest.journal.push(segment.stretch);
            manifest.end = segment.stretch.end;
            segment.store(self.place)?;
            phase.advance(segment.stream.len())?;
        }
        Ok(())
    }

    /// The manifest goes first, in case it was stored though that seemed to fail (B1).
    fn discard(&self) {
        let parts = self.manifest.parts.iter().map(Part::name);
        let segments = self.manifest.journal.iter().map(|stretch| stretch.name());
        let mut names = std::iter::once(manifest::NAME.to_owned()).chain(segments).chain(parts);
        if let Err(error) = names.try_for_each(|name| self.place.remove(&name)) {
            tracing::warn!(%error, "cannot remove an unfinished backup");
        }
    }
}
