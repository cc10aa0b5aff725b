//! Archives: the journal, copied elsewhere a segment at a time, so that a backup can be rolled
//! forward.

use koda_wal::Lsn;

use crate::base::wire::wire_struct;
use crate::base::{Error, ErrorKind, Result};
use crate::ops::Task;
use crate::ops::backup::{self, Manifest};
use crate::ops::task::{Listener, Phase};
use crate::retention::Vault;
use crate::retention::history::{
    ArchiveIndex, ArchiveReader, Hold, Holder, Position, Stretch, witnessed_end,
};
use crate::retention::vault::{Claim, Place, Purpose, Standing};
use crate::store::Store;

/// What an archive holds, and what one call did to it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ArchiveInfo {
    /// The LSN that it starts at.
    pub start_lsn: u64,
    /// The LSN that it ends at.
    pub end_lsn: u64,
    /// The journal that the call added.
    pub added_bytes: u64,
    /// The journal that the call removed.
    pub removed_bytes: u64,
}
wire_struct!(ArchiveInfo { start_lsn, end_lsn, added_bytes, removed_bytes });

impl ArchiveInfo {
    /// Reads the whole archive, and fails unless it is one unbroken history that passes its
    /// checksums.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is none, and otherwise as
    /// [`Sources`](crate::Sources) says.
    pub fn verify(archive: &dyn Vault, task: &Task) -> Result<Self> {
        let index = existing(Place(archive))?;
        let listener = task.listener();
        let info = Self::of(&index);
        let mut phase =
            Phase::begin(&listener, "reading the archive", Some(info.end_lsn - info.start_lsn))?;
        index.check_database(index.stretches[0].database)?;
        let mut reader =
            ArchiveReader { at: index.stretches[0].start, archive_indexes: vec![index], own: None };
        while let Some(segment) = reader.next(Lsn::new(u64::MAX))? {
            phase.advance(segment.checked()?.stream.len())?;
        }
        Ok(info)
    }

    /// Removes the journal that none of the `kept` backups needs in order to be rolled forward, or
    /// for its change stream. It refuses unless there is one, and each is finished and is shown to
    /// be of the archive's own history.
    ///
    /// It fails as [`Sources`](crate::Sources) says, and with
    /// [`TargetExists`](ErrorKind::TargetExists) if `archive` is something else.
    pub fn prune(archive: &dyn Vault, kept: &[&dyn Vault], task: &Task) -> Result<Self> {
        let mut index = existing(Place(archive))?;
        let listener = task.listener();
        listed(index.place, None)?;
        let ends = kept.iter().map(|&backup| needed_from(&index, Place(backup)));
        let none = || Error::new(ErrorKind::InvalidInput, "pruning needs a backup to keep");
        let needed_from = ends.collect::<Result<Vec<_>>>()?.into_iter().min().ok_or_else(none)?;
        // The last segment stays, to say where the next must go on.
        let needed_from = needed_from.min(Lsn::new(Self::of(&index).end_lsn - 1));
        let unneeded =
            index.stretches.iter().take_while(|segment| segment.end.lsn <= needed_from).count();
        let mut phase = Phase::begin(&listener, "pruning", None)?;
        let mut removed_bytes = 0;
        for stretch in index.stretches.drain(..unneeded) {
            index.place.remove(&stretch.name())?;
            removed_bytes += stretch.len_bytes();
            phase.advance(stretch.len_bytes() as usize)?;
        }
        Ok(Self { removed_bytes, ..Self::of(&index) })
    }

    fn of(index: &ArchiveIndex<'_>) -> Self {
        let start_lsn = index.stretches.first().map_or(0, |first| first.start.lsn.get());
        Self { start_lsn, end_lsn: index.end().map_or(0, |end| end.lsn.get()), ..Self::default() }
    }
}

/// An archive that has at least one segment.
pub(crate) fn existing(place: Place<'_>) -> Result<ArchiveIndex<'_>> {
    let missing = || Error::new(ErrorKind::NotFound, format!("there is no archive at {place}"));
    Some(segments(place, &place.list()?)?)
        .filter(|index| !index.stretches.is_empty())
        .ok_or_else(missing)
}

/// Like [`existing`], with only the segments from the one that starts at `known` on, if that is
/// still there.
pub(crate) fn existing_from(place: Place<'_>, known: Option<Lsn>) -> Result<ArchiveIndex<'_>> {
    tail(place, known)?.map_or_else(|| existing(place), |names| segments(place, &names))
}

/// Lists the names from the segment that starts at `known` on. It gives `None` if that has gone.
fn tail(place: Place<'_>, known: Option<Lsn>) -> Result<Option<Vec<String>>> {
    let Some(known) = known else { return Ok(None) };
    let names = place.list_after(&Stretch::name_before(known), usize::MAX)?;
    Ok((first_start(&names) == Some(known)).then_some(names))
}

fn first_start(names: &[String]) -> Option<Lsn> {
    names.iter().filter_map(|name| Stretch::from_name(name)).map(|segment| segment.start.lsn).min()
}

/// Where the archive starts. It lists no more than it must.
pub(crate) fn start(place: Place<'_>) -> Result<Lsn> {
    const FEW: usize = 16;
    let start = first_start(&place.list_after("", FEW)?);
    start.map_or_else(|| existing(place).map(|index| index.stretches[0].start.lsn), Ok)
}

/// The index of the segments among `names`. It fails if the last ones have been compressed or
/// encrypted, since the archive would then seem to end early.
fn segments<'a>(place: Place<'a>, names: &[String]) -> Result<ArchiveIndex<'a>> {
    const PACKED: [&str; 8] = ["gz", "zst", "xz", "bz2", "lz4", "zip", "gpg", "age"];
    let index = ArchiveIndex::of(place, names);
    let end = index.end().map(|end| end.lsn);
    let is_lacking = |name: &&String| {
        let packed = name.rsplit_once('.').filter(|(_, suffix)| PACKED.contains(suffix));
        packed
            .and_then(|(segment, _)| Stretch::from_name(segment))
            .is_some_and(|segment| Some(segment.end.lsn) > end)
    };
    let Some(name) = names.iter().find(is_lacking) else { return Ok(index) };
    let message = format!("{place}/{name} has been compressed or encrypted: unpack it first");
    Err(Error::new(ErrorKind::InvalidInput, message))
}

/// Where the journal starts that a kept backup needs. The archive before that must be the backup's
/// own past. Otherwise it might be all that leads on from some other branch of history.
fn needed_from(index: &ArchiveIndex<'_>, place: Place<'_>) -> Result<Lsn> {
    let manifest = Manifest::fetch(place)?;
    let end = manifest.end.lsn;
    index.check_database(manifest.database)?;
    let earlier = index.stretches.iter().filter(|segment| segment.start.lsn < end);
    let positions = earlier.map(|segment| segment.position(end.min(segment.end.lsn)));
    let Some(last) = positions.max_by_key(|position| position.lsn) else { return Ok(end) };
    // One epoch never forks, so any later point of it vouches for all before.
    let own = manifest.journal.iter().flat_map(|segment| [segment.start, segment.end]);
    let mut passed = own.chain(manifest.archived.into_iter().flatten());
    if passed.any(|point| point.epoch == last.epoch && point.lsn >= last.lsn) {
        return Ok(manifest.changes_from.map_or(end, |from| from.min(end)));
    }
    let forked = Error::forked(format_args!("the backup {place}"), last.lsn);
    if last.lsn >= manifest.start.lsn {
        return Err(forked);
    }
    let message = format!("{forked}, or else the archive must first be brought up to that backup");
    Err(Error::new(ErrorKind::Forked, message))
}

/// Whether the database holds journal for the archive at `place`.
pub(crate) fn is_held_for(store: &Store, place: Place<'_>) -> bool {
    store.held.hold(Holder::archive(&place.to_string())).is_some()
}

/// Brings an archive up to date with every commit that is durable.
pub(crate) fn extend(
    store: &Store,
    place: Place<'_>,
    listener: Listener<'_>,
) -> Result<ArchiveInfo> {
    let Store { journal, held, .. } = store;
    store.check_writable()?;
    // A leader that has been replaced would find nothing due (N6).
    journal.barrier().map_err(Error::journal)?;
    let text = place.to_string();
    let holder = Holder::archive(&text);
    // Another archiver may take the place further, and let go of the journal, while it is listed.
    let whole = held.pin(journal, Lsn::ZERO);
    let old_hold = held.hold(holder);
    let mut index = checked_index(store, place, old_hold.map(|hold| hold.after))?;
    let pin = held.pin(journal, index.end().map_or(Lsn::ZERO, |end| end.lsn));
    drop(whole);
    // Pruning can check a backup only against an archive that has reached it.
    let backup_end = held.hold(Holder::Backup).map_or(Lsn::ZERO, |hold| hold.from);
    let is_due = index.stretches.is_empty() || journal.last_commit().max(backup_end) > pin.from;
    let end = if is_due { witnessed_end(journal)? } else { pin.from };
    let mut phase = Phase::begin(listener, "archiving", Some(end.get() - pin.from.get()))?;
    let hold = |index: &ArchiveIndex<'_>, from| Hold {
        after: last_start(index).unwrap_or(from),
        ..Hold::new(holder, from)
    };
    held.advance(hold(&index, pin.from))?;
    held.let_go(|hold| hold.holder.was_archive(&text) && hold.from <= pin.from)?;

    let mut added_bytes = 0;
    if end > pin.from {
        assert!(end <= journal.durable(), "P2: the archive would get journal that is not durable");
        let claimed = claim(store, &index, end)
            .and_then(|claim| Ok((claim, checked_index(store, place, last_start(&index))?)));
        let is_anothers = |error: &Error| {
            use ErrorKind::{Forked, InUse, OtherDatabase, TargetExists};
            matches!(error.kind(), Forked | InUse | OtherDatabase | TargetExists)
        };
        // A place that was never ours must not hold the journal.
        if index.stretches.is_empty()
            && old_hold.is_none()
            && claimed.as_ref().is_err_and(is_anothers)
        {
            held.let_go(|hold| hold.holder == holder)?;
        }
        let _claim;
        (_claim, index) = claimed?;
        let mut next = index.end().map_or(pin.from, |end| end.lsn);
        while next < end {
            let segment = held.read(journal, next, end)?;
            segment.store(place)?;
            index.stretches.push(segment.stretch);
            next = segment.stretch.end.lsn;
            added_bytes += segment.stretch.len_bytes();
            phase.advance(segment.stream.len())?;
        }
        held.advance(hold(&index, next))?;
    }
    // What a backup needs in order to go on is now in the archive, or is held for it.
    // An archive that has vanished in mid-pass is a failure of the store, as any other outage is.
    let start = start(place).map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::new(ErrorKind::Io, error),
        _ => error,
    })?;
    held.let_go(|hold| hold.holder == Holder::Backup && hold.from >= start)?;
    Ok(ArchiveInfo { start_lsn: start.get(), added_bytes, ..ArchiveInfo::of(&index) })
}

fn last_start(index: &ArchiveIndex<'_>) -> Option<Lsn> {
    index.stretches.last().map(|segment| segment.start.lsn)
}

/// Like [`listed`], and fails unless the database can go on from there.
fn checked_index<'a>(
    store: &Store,
    place: Place<'a>,
    known: Option<Lsn>,
) -> Result<ArchiveIndex<'a>> {
    let index = listed(place, known)?;
    index.check_database(store.journal.id())?;
    let Some(end) = index.end() else { return Ok(index) };
    let advice = |gone| {
        let message =
            format!("{place} cannot go on, so start another archive and take a backup: {gone}");
        Error::new(ErrorKind::JournalGap, message)
    };
    match store.held.position(&store.journal, end.lsn).map_err(advice)? == Some(end) {
        true => Ok(index),
        false => Err(Error::forked(format_args!("the archive {place}"), end.lsn)),
    }
}

/// Claims the archive for this branch of history, up to `end`.
fn claim<'a>(store: &Store, index: &ArchiveIndex<'a>, end: Lsn) -> Result<Claim<'a>> {
    let Store { journal, held, .. } = store;
    let archived = index.end().map(|end| end.lsn);
    let is_ours = |lsn, epoch| {
        held.position(journal, lsn).is_ok_and(|own| own == Some(Position { lsn, epoch }))
    };
    let judge = |other| match other {
        Purpose::Archive { database, end, epoch }
            if database == journal.id() && Some(end) > archived =>
        {
            if is_ours(end, epoch) {
                Standing::Ally
            } else {
                Standing::Rival
            }
        }
        // The writer of that claim has finished, or will find our segments in its way.
        _ if archived.is_some() => Standing::Spent,
        _ => Standing::Rival,
    };
    let own = held.position(journal, end)?.expect("H2: the end is durable");
    Claim::stake(
        index.place,
        Purpose::Archive { database: journal.id(), end, epoch: own.epoch },
        judge,
    )
}

/// The segments in a place that is empty, or is an archive: those from the one that starts at
/// `known` on, or else all. A backup and the held journal have segments too, and must not be taken
/// for one. Other files, such as a list of checksums, do no harm beside an archive.
fn listed(place: Place<'_>, known: Option<Lsn>) -> Result<ArchiveIndex<'_>> {
    let names = tail(place, known)?.map_or_else(|| place.list(), Ok)?;
    let index = segments(place, &names)?;
    let is_anothers = |name| backup::is_own_name(name) || Hold::from_name(name).is_some();
    match names.iter().find(|name| index.stretches.is_empty() || is_anothers(name)) {
        Some(name) => {
            let message = format!("{place} is not an archive: it holds {name:?}");
            Err(Error::new(ErrorKind::TargetExists, message))
        }
        None => Ok(index),
    }
}
