//! Reading a database's journal and catalog from its files, which another process may be writing.

use koda_buffer::{PAGE_BYTES, Page, PageNo};
use koda_disk::{Access, AlignedBuf, Disk, File, OsDisk};
use koda_wal::{Lsn, Record};

use super::{ListedTable, RecordVisitor};
use crate::base::ids::CATALOG_ROOT;
use crate::base::layout::Layout;
use crate::base::{Error, ErrorKind, Result};
use crate::btree::fits_under;
use crate::format::page::node::Node;
use crate::format::page::{self, row::Row};
use crate::retention::FolderVault;
use crate::retention::history::{ArchiveIndex, ArchiveSegment};
use crate::retention::vault::Place;

/// A frame that is being written looks damaged once the next has landed, but not twice.
const SCANS: u32 = 5;

/// Visits the held journal, and then the journal proper.
pub(super) fn each_record(files: &Layout, visit: RecordVisitor<'_>) -> Result<()> {
    let options = koda_wal::Options::new();
    if !options.exists(&files.journal)? {
        return Err(files.not_found());
    }
    let mut reader = Reader { files, visit, next: None, ending: None };
    reader.read_held();
    let mut scanned = Ok(());
    for _ in 0..SCANS {
        if reader.ending.is_some() {
            break;
        }
        let from = reader.next;
        let scan = options.inspect(&files.journal, |record| {
            // A checkpoint has moved some to the held journal meanwhile.
            if reader.ending.is_none() && reader.next.is_some_and(|next| next < record.span.start) {
                reader.read_held();
            }
            reader.take(record);
        });
        let is_stuck = scanned.is_err() && reader.next == from;
        scanned = scan.map(drop).map_err(Error::from);
        if scanned.is_ok() || is_stuck {
            break;
        }
    }
    reader.ending.unwrap_or(scanned)
}

struct Reader<'a, 'b> {
    files: &'a Layout,
    visit: RecordVisitor<'b>,
    next: Option<Lsn>,
    ending: Option<Result<()>>,
}

impl Reader<'_, '_> {
    fn take(&mut self, record: Record<'_>) {
        if self.ending.is_some() || Some(record.span.start) < self.next {
            return;
        }
        self.ending = match self.next.replace(record.span.end) {
            Some(next) if next < record.span.start => {
                let message = format!(
                    "the database no longer has the journal from LSN {next} to {}",
                    record.span.start
                );
                Some(Err(Error::new(ErrorKind::JournalGap, message)))
            }
            _ => (self.visit)(record).map(|flow| flow.break_value()).transpose(),
        };
    }

    fn read_held(&mut self) {
        if let Err(error) = self.try_read_held() {
            self.ending = Some(Err(error));
        }
    }

    fn try_read_held(&mut self) -> Result<()> {
        let folder = FolderVault::new(&self.files.held);
        let place = Place(&folder);
        for stretch in ArchiveIndex::of(place, &place.list()?).stretches {
            if self.ending.is_some() || Some(stretch.end.lsn) <= self.next {
                continue;
            }
            match ArchiveSegment::fetch(place, stretch) {
                Ok(segment) => segment.records().for_each(|record| self.take(record)),
                Err(_) if !place.list()?.contains(&stretch.name()) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// The tables in the catalog's pages on disk, each with its page's LSN. Whatever cannot be read is
/// left out.
pub(super) fn tables(files: &Layout) -> Vec<(Lsn, ListedTable)> {
    let mut tables = Vec::new();
    if let Ok(file) = OsDisk::new().open(&files.area, Access::Read) {
        walk(&*file, CATALOG_ROOT, None, &mut tables);
    }
    tables
}

/// Each level is lower than the last, so this goes at most 255 deep.
fn walk(
    file: &dyn File,
    number: PageNo,
    parent: Option<(Node<'_>, usize)>,
    tables: &mut Vec<(Lsn, ListedTable)>,
) {
    let mut image = AlignedBuf::zeroed(PAGE_BYTES);
    if number == PageNo::HEADER || file.read_at(number.offset_bytes(), &mut image).is_err() {
        return;
    }
    let mut page = Box::new(Page::BLANK);
    page.decode(&image);
    if page::check(number, &page.body).is_err() || !fits_under(parent, &page.body) {
        return;
    }
    let node = Node(&page.body);
    for slot in 0..node.count() {
        if node.level() > 0 {
            walk(file, node.child(slot), Some((node, slot)), tables);
        } else if let Some(table) = ListedTable::of(&node.key(slot), Row::of(node.value(slot))) {
            tables.push((page.lsn, table));
        }
    }
}
