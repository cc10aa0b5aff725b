//! How far the change stream has been acknowledged by the readers that have no name.
//!
//! The stream's [`Hold`] says that, but no backup or archive has the hold. So a note in the
//! catalog's tree repeats it for a restore. The note may lag, and then the restored stream repeats
//! some changes.
//!
//! The hold begins with the stream, before anyone can know whether such a reader will come. If a
//! named consumer comes first, the hold gives way. A reader in a read-only open leaves no trace, so
//! a hold that has had changes in it across a close counts as used.

use std::cell::RefCell;
use std::ops::Range;

use koda_disk::codec::Decoder;
use koda_wal::Lsn;

use crate::base::{Error, ErrorDetail, ErrorKind, Result};
use crate::catalog::consumers::{self, Place};
use crate::catalog::{self, Catalog, STREAM_NOTE, UNNAMED_NOTE};
use crate::format::page::row::Row;
use crate::format::record::{RecordHeader, RedoOnly};
use crate::retention::history::{
    ArchiveIndex, ArchiveSegment, GapCause, Hold, Holder, Position, durable_end,
};
use crate::store::Store;

const KEY: [u8; 1] = [STREAM_NOTE];

/// Whether the hold is wanted. All but `Used` have a note.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// No reader is known to have come.
    Unused,
    /// There is no hold, and there will be none until a reader accepts that.
    Dropped,
    Used,
}

fn standing(store: &Store) -> Result<Standing> {
    Ok(match catalog::tree(store).row(&[UNNAMED_NOTE])? {
        Some(row) if Row::of(&row).data == [Standing::Unused as u8] => Standing::Unused,
        Some(_) => Standing::Dropped,
        None => Standing::Used,
    })
}

/// It is durable on return.
fn set_standing(store: &Store, standing: Standing) -> Result<()> {
    let (tree, key) = (catalog::tree(store), &[UNNAMED_NOTE]);
    match standing {
        Standing::Used => tree.remove_key(key, &mut RedoOnly::Purge.record())?,
        _ => tree.set(key, &[standing as u8], &mut RedoOnly::Count.record(), Store::make_room)?,
    }
    durable_end(&store.journal).map(drop)
}

/// Starts the hold, unless it is there or has been dropped.
pub(crate) fn begin(store: &Store) -> Result<()> {
    let _alone = store.stream.unnamed.lock();
    if standing(store)? == Standing::Dropped {
        return Ok(());
    }
    if store.held.hold(Holder::Changes).is_none() {
        set_standing(store, Standing::Unused)?;
    }
    store.held.begin(&store.journal, Holder::Changes)?;
    note(store)
}

/// Like [`begin`], for an open, which must not need room in the journal.
pub(crate) fn resume(store: &Store) -> Result<()> {
    match standing(store)? {
        Standing::Dropped => Ok(()),
        _ => store.held.begin(&store.journal, Holder::Changes),
    }
}

/// Lets a reader in by `open`, and records that it relies on the hold. It only warns if it cannot
/// record that.
pub(crate) fn admit<T>(store: &Store, open: impl FnOnce() -> Result<T>) -> Result<T> {
    let _alone = store.stream.unnamed.lock();
    open().inspect(|_| claim(store))
}

fn claim(store: &Store) {
    let claimed = standing(store).and_then(|standing| match standing {
        Standing::Unused if !store.read_only => set_standing(store, Standing::Used),
        _ => Ok(()),
    });
    if let Err(error) = claimed {
        tracing::warn!(%error, "cannot note that the change stream has a reader with no name");
    }
}

/// Moves the hold forward, and returns whether there is one. It fails if that has been dropped.
pub(crate) fn advance(store: &Store, from: Lsn, after: Lsn) -> Result<bool> {
    let _alone = store.stream.unnamed.lock();
    check_not_dropped(store)?;
    claim(store);
    if store.held.hold(Holder::Changes).is_none() {
        return Ok(false);
    }
    store.held.advance(Hold { after, ..Hold::new(Holder::Changes, from) })?;
    note_if_able(store);
    Ok(true)
}

/// Drops the hold for the sake of a consumer that has been committed, unless a reader may rely on
/// it. One that `is_new` also keeps a hold from beginning later.
///
/// It only warns if it cannot, since the consumer stands. The next to ask for that tries again.
pub(crate) fn give_way(store: &Store, is_new: bool) {
    let _alone = store.stream.unnamed.lock();
    let hold = store.held.hold(Holder::Changes);
    let may_have_been_read = || match hold {
        Some(Hold { from, after, .. }) => Place { from, after, taken: 0 }.lagged_at_open(store),
        None => Ok(false),
    };
    let settled = standing(store).and_then(|standing| match standing {
        _ if store.read_only => Ok(()),
        Standing::Dropped => Ok(()),
        Standing::Used if hold.is_some() || !is_new => Ok(()),
        Standing::Unused if may_have_been_read()? => set_standing(store, Standing::Used),
        _ => set_standing(store, Standing::Dropped).and_then(|()| end(store)),
    });
    if let Err(error) = settled {
        tracing::warn!(%error, "cannot stop holding changes for the readers that have no name");
    }
}

/// Drops the hold, whoever relies on it.
pub(crate) fn drop_hold(store: &Store) -> Result<()> {
    let _alone = store.stream.unnamed.lock();
    set_standing(store, Standing::Dropped).and_then(|()| end(store))
}

pub(crate) fn end(store: &Store) -> Result<()> {
    store.held.let_go(|hold| hold.holder == Holder::Changes)?;
    note_if_able(store);
    Ok(())
}

/// Fails if the hold has been dropped.
pub(crate) fn check_not_dropped(store: &Store) -> Result<()> {
    if standing(store)? != Standing::Dropped {
        return Ok(());
    }
    let message = "the change stream has a gap for a reader with no name: the database holds \
                   changes only for its named consumers";
    Err(Error::new(ErrorKind::JournalGap, message).with(ErrorDetail::LostChanges))
}

/// Checks the hold at a writable open. If a table `streams` and there is no hold, the tables were
/// restored or copied without it, and the stream has a gap.
pub(crate) fn check(store: &Store, streams: bool) -> Result<()> {
    if standing(store)? == Standing::Dropped {
        // A crash may have come between the note and the hold's end.
        return end(store);
    }
    match store.held.hold(Holder::Changes) {
        Some(_) => note_if_able(store),
        None if streams => {
            let hold = Hold::new(Holder::Changes, durable_end(&store.journal)?);
            store.held.advance(Hold { gap: Some(GapCause::Restore), ..hold })?;
        }
        None => {}
    }
    Ok(())
}

/// Accepts the stream's gap, if it has one.
pub(crate) fn skip_gap(store: &Store) -> Result<()> {
    store.check_writable()?;
    let _alone = store.stream.unnamed.lock();
    if standing(store)? == Standing::Dropped {
        let pin = store.held.pin(&store.journal, store.journal.start());
        let Place { from, after, .. } = Place::now(store, pin.from)?;
        store.held.replace(Hold { after, ..Hold::new(Holder::Changes, from) })?;
        set_standing(store, Standing::Used)?;
        note_if_able(store);
    }
    if let Some(hold) = store.held.hold(Holder::Changes).filter(|hold| hold.gap.is_some()) {
        store.held.replace(Hold { gap: None, ..hold })?;
        note_if_able(store);
    }
    Ok(())
}

/// The error for a reader that would miss what came before the stream's gap, if there is one.
pub(crate) fn gap_error(store: &Store) -> Option<Error> {
    let hold = store.held.hold(Holder::Changes)?;
    let why = match hold.gap? {
        GapCause::Limit => {
            let limit = store.held.max_bytes();
            format!("the database has let them go, and its limit on held journal is {limit} bytes")
        }
        GapCause::Restore => "the database was restored without the journal that had them".into(),
    };
    let lsn = hold.after;
    let message =
        format!("the change stream has a gap, and may lack changes up to LSN {lsn}: {why}");
    Some(Error::new(ErrorKind::JournalGap, message).with(ErrorDetail::LostChanges))
}

/// Gives a database that has been restored up to `end` the journal that its stream and its
/// consumers had not acknowledged, or else leaves a gap. `backup` is the span of its backup's
/// journal: a transaction that commits after that span has no step before it.
pub(crate) fn restore(
    store: &Store,
    catalog: &Catalog,
    archive_indexes: &[ArchiveIndex<'_>],
    backup: Range<Lsn>,
    end: Position,
) -> Result<()> {
    // A backup in the first format has no note, so any change since a table was made may be unread.
    let streaming = catalog.tables().into_iter().filter(|table| table.streams());
    let made = streaming.map(|table| Lsn::new(table.id.number)).min();
    let unknown = made.map(|lsn| Hold::new(Holder::Changes, lsn));
    let is_dropped = standing(store)? == Standing::Dropped;
    let wanted = noted(store)?.or(unknown).filter(|_| !is_dropped);
    let needed = consumers::needed(store)?.into_iter().chain(wanted.map(|hold| hold.from));
    let Some(from) = needed.min() else { return Ok(()) };
    let mut reached = end;
    // A transaction that commits after the second of each pair has no step before the first.
    let whole_after = RefCell::new(vec![(backup.start, backup.end)]);
    let earlier = || {
        let found = |archive_index: &ArchiveIndex<'_>| {
            let stretch = archive_index.leading_to(reached).filter(|_| reached.lsn > from)?;
            let warn = |error: &Error| tracing::warn!(%error, "cannot restore the change stream");
            let segment =
                ArchiveSegment::fetch(archive_index.place, stretch).inspect_err(warn).ok()?;
            Some(segment.part(stretch.start.lsn.max(from), reached.lsn))
        };
        let segment = archive_indexes.iter().find_map(found)?;
        reached = segment.stretch.start;
        for record in segment.records().take_while(|record| record.span.start < backup.start) {
            if let Ok((RecordHeader::Checkpoint { keep_from, .. }, _)) =
                RecordHeader::decode(record.span.start, record.bytes)
            {
                whole_after.borrow_mut().push((keep_from, record.span.end));
            }
        }
        Some(segment)
    };
    store.held.adopt(end.lsn, std::iter::from_fn(earlier), |start| {
        let wanted = wanted?;
        if start <= wanted.from {
            return Some(wanted);
        }
        let usable = whole_after.take().into_iter().filter(|&(keep_from, _)| keep_from >= start);
        let after = usable.map(|(_, after)| after).min().unwrap_or(end.lsn).max(wanted.after);
        Some(Hold { from: start, after, gap: Some(GapCause::Restore), ..wanted })
    })
}

/// Updates the note, and only warns if it cannot. Acknowledging must work on a full disk, since it
/// is a way to make room.
fn note_if_able(store: &Store) {
    if let Err(error) = note(store) {
        tracing::warn!(%error, "cannot note how far the change stream has been acknowledged");
    }
}

fn note(store: &Store) -> Result<()> {
    let tree = catalog::tree(store);
    match store.held.hold(Holder::Changes) {
        // Keep the old note: the journal that this database has lost may still be in an archive.
        Some(hold) if hold.gap.is_some() => Ok(()),
        hold if hold == noted(store)? => Ok(()),
        Some(Hold { from, after, .. }) => {
            let lsns = [from, after].map(|lsn| lsn.get().to_le_bytes());
            tree.set(&KEY, lsns.as_flattened(), &mut RedoOnly::Count.record(), Store::make_room)
        }
        None => tree.remove_key(&KEY, &mut RedoOnly::Purge.record()),
    }
}

fn noted(store: &Store) -> Result<Option<Hold>> {
    let Some((_, note)) = catalog::tree(store).first_under(&KEY)? else { return Ok(None) };
    let mut input = Decoder::new(Row::of(&note).data);
    let mut lsn = || input.u64().map(Lsn::new);
    Ok(lsn().zip(lsn()).map(|(from, after)| Hold { after, ..Hold::new(Holder::Changes, from) }))
}
