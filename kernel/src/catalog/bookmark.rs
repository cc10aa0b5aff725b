//! How far the change stream has been acknowledged.
//!
//! The stream's [`Hold`] says that, but no backup or archive has the hold. So a note in the
//! catalog's tree repeats it for a restore. The note may lag, and then the restored stream repeats
//! some changes.

use std::cell::RefCell;
use std::ops::Range;

use koda_disk::codec::Decoder;
use koda_wal::Lsn;

use crate::base::{Error, ErrorDetail, ErrorKind, Result};
use crate::catalog::{self, Catalog, STREAM_NOTE};
use crate::format::record::{RecordHeader, RedoOnly};
use crate::retention::history::{
    ArchiveIndex, ArchiveSegment, GapCause, Hold, Holder, Position, durable_end,
};
use crate::store::Store;

const KEY: [u8; 1] = [STREAM_NOTE];

/// Starts the stream, unless it is running.
pub(crate) fn begin(store: &Store) -> Result<()> {
    store.held.begin(&store.journal, Holder::Changes)?;
    note(store)
}

/// Checks the hold at a writable open. If a table `streams` and there is no hold, the tables were
/// restored or copied without it, and the stream has a gap.
pub(crate) fn check(store: &Store, streams: bool) -> Result<()> {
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

/// Gives a database that has been restored up to `end` the journal that its stream had not
/// acknowledged, or else marks a gap. `backup` is the span of its backup's journal: a transaction
/// that commits after that span has no step before it.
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
    let Some(wanted) = noted(store)?.or(unknown) else { return Ok(()) };
    let mut reached = end;
    // A transaction that commits after the second of each pair has no step before the first.
    let whole_after = RefCell::new(vec![(backup.start, backup.end)]);
    let earlier = || {
        let found = |archive_index: &ArchiveIndex<'_>| {
            let stretch =
                archive_index.leading_to(reached).filter(|_| reached.lsn > wanted.from)?;
            let warn = |error: &Error| tracing::warn!(%error, "cannot restore the change stream");
            let segment =
                ArchiveSegment::fetch(archive_index.place, stretch).inspect_err(warn).ok()?;
            Some(segment.part(stretch.start.lsn.max(wanted.from), reached.lsn))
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
        if start <= wanted.from {
            return wanted;
        }
        let usable = whole_after.take().into_iter().filter(|&(keep_from, _)| keep_from >= start);
        let after = usable.map(|(_, after)| after).min().unwrap_or(end.lsn).max(wanted.after);
        Hold { from: start, after, gap: Some(GapCause::Restore), ..wanted }
    })
}

/// Updates the note, and only warns if it cannot. Acknowledging must work on a full disk, since it
/// is a way to make room.
pub(crate) fn note_if_able(store: &Store) {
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
    let mut input = Decoder::new(crate::format::page::row::Row::of(&note).data);
    let mut lsn = || input.u64().map(Lsn::new);
    Ok(lsn().zip(lsn()).map(|(from, after)| Hold { after, ..Hold::new(Holder::Changes, from) }))
}
