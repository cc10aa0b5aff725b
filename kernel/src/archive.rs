//! Archives: the journal, copied elsewhere a piece at a time, so that a backup can be rolled forward.

use koda_wal::Lsn;

use crate::backup::{self, Manifest};
use crate::history::{Hold, Holder, Reel, Stretch, Tape, witnessed_end};
use crate::store::Store;
use crate::task::{Listener, Phase};
use crate::vault::Place;
use crate::wire::wire_struct;
use crate::{Error, ErrorKind, Result, Task, Vault};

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
    /// Reads the whole archive, and fails unless it is one unbroken history that passes its checksums.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is none, and otherwise as
    /// [`Sources`](crate::Sources) says.
    pub fn verify(archive: &dyn Vault, task: &Task) -> Result<Self> {
        let (reel, listener) = (existing(Place(archive))?, task.listener());
        let info = Self::of(&reel);
        let mut phase =
            Phase::begin(&listener, "reading the archive", Some(info.end_lsn - info.start_lsn))?;
        reel.check_database(reel.stretches[0].database)?;
        let mut tape = Tape { at: reel.stretches[0].start, reels: vec![reel], own: None };
        while let Some(piece) = tape.next(Lsn::new(u64::MAX))? {
            phase.advance(piece.checked()?.stream.len())?;
        }
        Ok(info)
    }

    /// Removes the journal that none of the `kept` backups needs in order to be rolled forward. It
    /// refuses unless there is one, and each is finished and of the archive's own history.
    ///
    /// It fails as [`Sources`](crate::Sources) says, and with
    /// [`TargetExists`](ErrorKind::TargetExists) if `archive` is something else.
    pub fn prune(archive: &dyn Vault, kept: &[&dyn Vault], task: &Task) -> Result<Self> {
        let (mut reel, listener) = (existing(Place(archive))?, task.listener());
        listed(reel.place)?;
        let ends = kept.iter().map(|&backup| end_of_kept(&reel, Place(backup)));
        let none = || Error::new(ErrorKind::InvalidInput, "pruning needs a backup to keep");
        let needed_from = ends.collect::<Result<Vec<_>>>()?.into_iter().min().ok_or_else(none)?;
        // The last piece stays, to say where the next must go on.
        let needed_from = needed_from.min(Lsn::new(Self::of(&reel).end_lsn - 1));
        let unneeded =
            reel.stretches.iter().take_while(|piece| piece.end.lsn <= needed_from).count();
        let (mut phase, mut removed_bytes) = (Phase::begin(&listener, "pruning", None)?, 0);
        for stretch in reel.stretches.drain(..unneeded) {
            reel.place.remove(&stretch.name())?;
            removed_bytes += stretch.len_bytes();
            phase.advance(stretch.len_bytes() as usize)?;
        }
        Ok(Self { removed_bytes, ..Self::of(&reel) })
    }

    fn of(reel: &Reel<'_>) -> Self {
        let start_lsn = reel.stretches.first().map_or(0, |first| first.start.lsn.get());
        Self { start_lsn, end_lsn: reel.end().map_or(0, |end| end.lsn.get()), ..Self::default() }
    }
}

/// An archive that has at least one piece.
pub(crate) fn existing(place: Place<'_>) -> Result<Reel<'_>> {
    let missing = || Error::new(ErrorKind::NotFound, format!("there is no archive at {place}"));
    Some(pieces(place, &place.list()?)?)
        .filter(|reel| !reel.stretches.is_empty())
        .ok_or_else(missing)
}

/// Like [`existing`], with only the pieces from the one that starts at `known` on, if that is still there.
pub(crate) fn existing_from(place: Place<'_>, known: Option<Lsn>) -> Result<Reel<'_>> {
    tail(place, known)?.map_or_else(|| existing(place), Ok)
}

/// The pieces from the one that starts at `known` on. There are none unless that is still there.
fn tail(place: Place<'_>, known: Option<Lsn>) -> Result<Option<Reel<'_>>> {
    let Some(known) = known else { return Ok(None) };
    let reel = pieces(place, &place.list_after(&Stretch::name_before(known), usize::MAX)?)?;
    Ok(reel.stretches.first().is_some_and(|first| first.start.lsn == known).then_some(reel))
}

/// It fails if some have been packed up. With its last pieces so, an archive would seem to end early.
fn pieces<'a>(place: Place<'a>, names: &[String]) -> Result<Reel<'a>> {
    const PACKED: [&str; 8] = ["gz", "zst", "xz", "bz2", "lz4", "zip", "gpg", "age"];
    let reel = Reel::of(place, names);
    let end = reel.end().map(|end| end.lsn);
    let is_lacking = |name: &&String| {
        let packed = name.rsplit_once('.').filter(|(_, suffix)| PACKED.contains(suffix));
        packed
            .and_then(|(piece, _)| Stretch::from_name(piece))
            .is_some_and(|piece| Some(piece.end.lsn) > end)
    };
    let Some(name) = names.iter().find(is_lacking) else { return Ok(reel) };
    let message = format!("{place}/{name} has been compressed or encrypted: unpack it first");
    Err(Error::new(ErrorKind::InvalidInput, message))
}

fn end_of_kept(reel: &Reel<'_>, place: Place<'_>) -> Result<Lsn> {
    let Manifest { database, end, .. } = Manifest::fetch(place)?;
    reel.check_database(database)?;
    match reel.around(end.lsn).is_none_or(|stretch| stretch.position(end.lsn) == end) {
        true => Ok(end.lsn),
        false => Err(Error::forked(format_args!("the backup {place}"), end.lsn)),
    }
}

/// Brings an archive up to date with every commit that is durable.
pub(crate) fn extend(
    store: &Store,
    place: Place<'_>,
    listener: Listener<'_>,
) -> Result<ArchiveInfo> {
    let Store { journal, held, .. } = store;
    store.check_writable()?;
    // Another archiver may take the place further, and let go of the journal, while it is listed.
    let whole = held.pin(journal, Lsn::ZERO);
    let mut reel = listed(place)?;
    reel.check_database(journal.id())?;
    let pin = held.pin(journal, reel.end().map_or(Lsn::ZERO, |end| end.lsn));
    drop(whole);
    if let Some(end) = reel.end() {
        let advice = |gone| {
            Error::new(
                ErrorKind::JournalGap,
                format!("{place} cannot go on, so start another archive and take a backup: {gone}"),
            )
        };
        if held.position(journal, end.lsn).map_err(advice)? != Some(end) {
            return Err(Error::forked(format_args!("the archive {place}"), end.lsn));
        }
    }
    let is_due = reel.stretches.is_empty() || journal.last_commit() > pin.from;
    let (mut next, end) = (pin.from, if is_due { witnessed_end(journal)? } else { pin.from });
    let mut phase = Phase::begin(listener, "archiving", Some(end.get() - next.get()))?;
    let holder = Holder::Archive(crc32c::crc32c(place.to_string().as_bytes()));
    held.advance(Hold::new(holder, next))?;
    while next < end {
        let piece = held.read(journal, next, end)?;
        piece.store(place)?;
        reel.stretches.push(piece.stretch);
        next = piece.stretch.end.lsn;
        phase.advance(piece.stream.len())?;
    }
    held.advance(Hold::new(holder, end))?;
    // What a backup needs in order to go on is now in the archive, or is held for it.
    let info = ArchiveInfo { added_bytes: end.get() - pin.from.get(), ..ArchiveInfo::of(&reel) };
    held.let_go(|hold| hold.holder == Holder::Backup && hold.from.get() >= info.start_lsn)?;
    Ok(info)
}

/// The pieces in a place that is empty, or is an archive. A backup and the held journal have pieces too,
/// and must not be taken for one. Other files, such as a list of checksums, do no harm beside an archive.
fn listed(place: Place<'_>) -> Result<Reel<'_>> {
    let names = place.list()?;
    let reel = pieces(place, &names)?;
    let is_anothers = |name| backup::is_own_name(name) || Hold::from_name(name).is_some();
    match names.iter().find(|name| reel.stretches.is_empty() || is_anothers(name)) {
        Some(name) => {
            let message = format!("{place} is not an archive: it holds {name:?}");
            Err(Error::new(ErrorKind::TargetExists, message))
        }
        None => Ok(reel),
    }
}
