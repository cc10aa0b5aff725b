//! Reading a journal for people, without opening its database.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::SystemTime;

use koda_wal::Record;

use crate::base::layout::Layout;
use crate::base::{Error, Result};
use crate::format::record::{AreaNote, RecordHeader, time_of};
use crate::retention::Vault;
use crate::retention::history::{ArchiveIndex, ArchiveSegment};
use crate::retention::vault::Place;

/// One record of a journal, described.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JournalEntry {
    /// Its position in the journal.
    pub lsn: u64,
    /// The bytes that it takes there.
    pub len_bytes: u64,
    /// A word for what it is, such as `change`, `commit`, `undo`, `split` or `checkpoint`.
    pub kind: &'static str,
    /// The transaction that it belongs to.
    pub transaction: Option<u64>,
    /// When it was written, if it is a commit.
    pub time: Option<SystemTime>,
    /// What it does, on one line. The wording may change. It shows keys, but not records.
    pub detail: String,
}

/// Passes each record in the journal of the database at `path` to `visit`, until that breaks.
///
/// It takes no lock and writes nothing, so it works on a database that will not open. On
/// damage, the records before it have been visited. While the database is being written it fails
/// if a checkpoint recycles journal that it has yet to read.
///
/// It fails with [`NotFound`](crate::ErrorKind::NotFound) if there is no database there.
pub fn inspect_journal(
    path: impl AsRef<Path>,
    mut visit: impl FnMut(JournalEntry) -> ControlFlow<()>,
) -> Result<()> {
    let files = Layout::new(path.as_ref())?;
    let options = koda_wal::Options::new();
    if !options.exists(&files.journal)? {
        return Err(files.not_found());
    }
    let mut stop: Option<Result<()>> = None;
    let scanned = options.inspect(&files.journal, |record| {
        if stop.is_none() {
            stop = describe(record).map(|entry| visit(entry).break_value()).transpose();
        }
    });
    stop.unwrap_or_else(|| scanned.map(drop).map_err(Error::from))
}

/// Like [`inspect_journal`], for the records in an archive or a backup.
///
/// It fails with [`NotFound`](crate::ErrorKind::NotFound) if `vault` has no journal.
pub fn inspect_archive(
    vault: &dyn Vault,
    mut visit: impl FnMut(JournalEntry) -> ControlFlow<()>,
) -> Result<()> {
    let index = crate::ops::archive::existing(Place(vault))?;
    let mut seen = koda_wal::Lsn::ZERO;
    let ArchiveIndex { place, stretches } = index;
    for stretch in stretches {
        for record in
            ArchiveSegment::fetch(place, stretch)?.records().filter(|r| r.span.start >= seen)
        {
            if visit(describe(record)?).is_break() {
                return Ok(());
            }
        }
        seen = seen.max(stretch.end.lsn);
    }
    Ok(())
}

fn describe(record: Record<'_>) -> Result<JournalEntry> {
    let (header, parts) = RecordHeader::decode(record.span.start, record.bytes)?;
    let mut details = Vec::new();
    let mut time = None;
    match header {
        RecordHeader::Change { undo, .. } => details.push(undo.to_string()),
        RecordHeader::Carried { origin, undo, .. } => {
            details.push(format!("from {origin}: {undo}"))
        }
        RecordHeader::Prepare { last, .. } => details.push(format!("first undo {last}")),
        RecordHeader::Compensation { next: Some(next), .. } => {
            details.push(format!("next undo {next}"))
        }
        RecordHeader::Compensation { next: None, .. } => {
            details.push("nothing left to undo".into())
        }
        RecordHeader::Commit { unix_micros, .. } => {
            time = time_of(unix_micros);
        }
        RecordHeader::Checkpoint { redo_from, .. } => {
            details.push(format!("redo from {redo_from}"))
        }
        RecordHeader::Reserve { next_txn } => {
            details.push(format!("transaction numbers below {}", next_txn.0))
        }
        RecordHeader::Area(AreaNote { id, name, path, outage, .. }) => {
            details.push(format!("area {} is {name:?}, at {}", id.0, path.escape_ascii()));
            details.extend(outage.map(|_| "offline".to_owned()));
        }
        RecordHeader::DropArea(id) => details.push(format!("area {}", id.0)),
        RecordHeader::Epoch(epoch) => {
            details.push(format!("epoch {:016x} from {}", epoch.id, epoch.first_lsn))
        }
        RecordHeader::Holds { floor, .. } => details.push(format!("journal held from {floor}")),
        RecordHeader::Floor(floor) => details.push(format!("purges allowed up to {floor}")),
        RecordHeader::RedoOnly(_) => {}
    }
    for part in parts {
        let (page, op) = part?;
        details.push(format!("page {page} {op}"));
    }
    Ok(JournalEntry {
        lsn: record.span.start.get(),
        len_bytes: record.span.end.get() - record.span.start.get(),
        kind: header.name(),
        transaction: header.txn().map(|txn| txn.0),
        time,
        detail: details.join("; "),
    })
}
