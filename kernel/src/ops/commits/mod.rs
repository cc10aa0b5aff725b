//! Listing a journal's commits for people: when each was made, and what it did to which tables.
//!
//! | Modules | Job |
//! |---|---|
//! | [`files`] | Reading a database's journal and catalog, without opening it |
//! | [`names`] | Knowing which table a tree is, at each point |
//! | [`tally`] | Counting each transaction's steps, less those that it took back |

mod files;
mod names;
mod tally;

use std::ops::ControlFlow;
use std::path::Path;
use std::time::SystemTime;

use koda_wal::{Lsn, Record};

use crate::base::layout::Layout;
use crate::base::{Error, ErrorKind, Result};
use crate::ops::backup::{self, Manifest};
use crate::ops::{Sources, archive};
use crate::retention::history::ArchiveReader;
use crate::retention::vault::Place;
pub(crate) use names::ListedTable;
use names::Names;
use tally::Tally;

/// A commit that changed some tables.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommitInfo {
    /// Where it is in the journal. A restore [until](crate::Until::Lsn) there leaves it out.
    pub lsn: u64,
    /// Its transaction's number.
    pub transaction: u64,
    /// When it was made.
    pub time: SystemTime,
    /// What it did to each table, in the order of their names.
    pub tables: Vec<TableChanges>,
    /// Whether the counts are sure. They are not if it began before the journal that was read, or
    /// if it went back to a savepoint that was very old or over 16,384 writes away.
    pub is_exact: bool,
}

/// What one commit did to one table. A row that it wrote twice counts twice.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableChanges {
    /// The name that the table had, or where that is unknown its tree, as in `tree 1:40`.
    pub name: String,
    /// Whether its name is known.
    pub is_named: bool,
    /// Rows that it added.
    pub inserted: u64,
    /// Rows that it overwrote.
    pub updated: u64,
    /// Rows that it deleted one by one.
    pub deleted: u64,
    /// It made the table.
    pub created: bool,
    /// It emptied the table.
    pub truncated: bool,
    /// It dropped the table.
    pub dropped: bool,
    /// It gave the table this name.
    pub renamed_to: Option<String>,
}

type RecordVisitor<'a> = &'a mut dyn FnMut(Record<'_>) -> Result<ControlFlow<()>>;

/// Passes each commit in the journal of the database at `path` to `visit`, until that breaks. That
/// includes the journal that it [holds](crate::Options::max_held_bytes).
///
/// Like [`inspect_journal`](crate::inspect_journal), it takes no lock and writes nothing. It fails
/// with [`JournalGap`](ErrorKind::JournalGap) if the database lets go of journal in mid-read.
pub fn inspect_commits(
    path: impl AsRef<Path>,
    visit: impl FnMut(CommitInfo) -> ControlFlow<()>,
) -> Result<()> {
    let files = Layout::new(path.as_ref())?;
    let read = |visit: RecordVisitor<'_>| files::each_record(&files, visit);
    list(read, find_names(read, files::tables(&files)), visit)
}

/// Like [`inspect_commits`], for the journal in the last of the backups and then in the archive.
/// Either may be absent. With no backup, only the tables that are made, emptied, renamed or dropped
/// in the archive have names.
///
/// It fails as [`Sources`] says.
pub fn inspect_archived_commits(
    sources: &Sources<'_>,
    visit: impl FnMut(CommitInfo) -> ControlFlow<()>,
) -> Result<()> {
    let index = sources.archive.map(Place).map(archive::existing).transpose()?;
    let (reader, tables) = match (sources.backups.last().copied().map(Place), index) {
        (Some(place), index) => {
            let manifest = Manifest::fetch(place)?;
            index.iter().try_for_each(|index| index.check_database(manifest.database))?;
            let mut reader = backup::archive_reader(place, &manifest);
            reader.archive_indexes.extend(index);
            (reader, manifest.tables)
        }
        (None, Some(index)) => {
            let at = index.stretches[0].start;
            (ArchiveReader { at, archive_indexes: vec![index], own: None }, None)
        }
        (None, None) => {
            return Err(Error::new(ErrorKind::InvalidInput, "this needs a backup or an archive"));
        }
    };
    let read = |visit: RecordVisitor<'_>| {
        let mut reader = reader.clone();
        while let Some(segment) = reader.next(Lsn::new(u64::MAX))? {
            for record in segment.records() {
                if visit(record)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    };
    let names = match tables {
        Some(tables) => Names::at(reader.at.lsn, tables),
        None => find_names(read, Vec::new()),
    };
    list(read, names, visit)
}

/// Reads the journal once, to learn the names that tables had at its start. Each of `listed` is
/// true at its own LSN.
fn find_names(
    read: impl Fn(RecordVisitor<'_>) -> Result<()>,
    mut listed: Vec<(Lsn, ListedTable)>,
) -> Names {
    listed.sort_by_key(|&(lsn, _)| std::cmp::Reverse(lsn));
    let mut tally = Tally::new(Names::default());
    // The second pass meets any failure again, after it has listed what comes before.
    let _ = read(&mut |record| {
        while let Some((_, table)) = listed.pop_if(|(lsn, _)| *lsn <= record.span.start) {
            tally.names.learn(table.root(), &table.name);
        }
        tally.visit(record).map(|_| ControlFlow::Continue(()))
    });
    listed.iter().for_each(|(_, table)| tally.names.learn(table.root(), &table.name));
    tally.names.rewound()
}

fn list(
    read: impl Fn(RecordVisitor<'_>) -> Result<()>,
    names: Names,
    mut visit: impl FnMut(CommitInfo) -> ControlFlow<()>,
) -> Result<()> {
    let mut tally = Tally::new(names);
    read(&mut |record| Ok(tally.visit(record)?.map_or(ControlFlow::Continue(()), &mut visit)))
}
