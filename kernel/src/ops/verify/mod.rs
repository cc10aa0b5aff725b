//! Checking a database while it is in use.
//!
//! Nothing stands still for this, so whatever looks wrong counts only if it could not be the work
//! of a transaction: it was seen under a latch, or on a page that has not changed since the check
//! began.
//!
//! A member of a cluster mends what it can as it goes, and compares its pages with the others'.

mod leaks;
mod member;
mod trees;

use std::collections::BTreeMap;

use koda_buffer::{Page, PageId};

use crate::base::wire::wire_struct;
use crate::base::{Error, Result};
use crate::ops::task::{Listener, Phase};
use crate::retention::history::ArchiveSegment;
use crate::store::Store;
use crate::store::scrub::{mend_if_bad, retire_damaged_journal};
use crate::store::space::{Space, Usage};
use crate::txn::engine::Engine;

const MAX_FAULTS: usize = 100_000;

/// Something that is wrong with a database.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The storage area that it is in. There is none for a fault in the journal.
    pub area: Option<String>,
    /// The page that it is in. There is none if the whole area is offline.
    pub page: Option<u32>,
    /// The table or sequence that the page belongs to, if that can be told.
    pub table: Option<String>,
    /// What is wrong, with the file and the offset.
    pub what: String,
}
wire_struct!(Fault { area, page, table, what });

/// What a check of a database found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// Up to 100,000 faults, one for each page. The database is sound if there are none.
    pub faults: Vec<Fault>,
    /// The pages in use that were read from disk.
    pub pages: u64,
    /// The journal that was read.
    pub journal_bytes: u64,
    /// The areas in which leaked pages could not be ruled out: a long transaction or a clean-up was
    /// under way, or other faults hide part of a tree.
    pub unaccounted_areas: Vec<String>,
    /// On a member of a cluster, the pages and stretches of journal that were repaired meanwhile.
    /// Those are no faults.
    pub repairs: Option<u64>,
}
wire_struct!(Verification { faults, pages, journal_bytes, unaccounted_areas, repairs });

/// The first fault that was found in each page.
#[derive(Default)]
struct Faults(BTreeMap<PageId, Fault>);

impl Faults {
    fn add(&mut self, space: &Space, page: PageId, table: Option<&str>, what: &Error) {
        if self.0.len() < MAX_FAULTS {
            let area = Some(space.name.to_string());
            let what = what.to_string();
            self.0.entry(page).or_insert(Fault {
                area,
                page: Some(page.number.0),
                table: None,
                what,
            });
        }
        self.blame(page, table);
    }

    fn blame(&mut self, page: PageId, table: Option<&str>) {
        if let Some(fault) = self.0.get_mut(&page).filter(|fault| fault.table.is_none()) {
            fault.table = table.map(str::to_owned);
        }
    }
}

/// An area, and its pages that were in use before the check began, if its maps can be read.
type Subject<'a> = (&'a Space, Option<Usage>);

pub(crate) fn verify(engine: &Engine, listener: Listener<'_>) -> Result<Verification> {
    match engine.store.member {
        Some(_) => member::verify(engine, listener),
        None => verify_once(engine, listener),
    }
}

fn verify_once(engine: &Engine, listener: Listener<'_>) -> Result<Verification> {
    let store = &engine.store;
    let is_writer = !store.read_only && store.is_in_charge();
    let mut report = Verification::default();
    let mut faults = Faults::default();
    if is_writer {
        // Its checkpoint must not use up the room that rollbacks are promised.
        store.make_room()?;
    }
    let _extent = store.spaces.extent.read();
    let subjects: Vec<Subject<'_>> =
        store.spaces.online().map(|space| (space, space.usage(store).ok())).collect();
    // After this, each page that was in use is on disk to be checked.
    if is_writer {
        store.checkpoints.take_before_reading(store, &store.checkpoints.exclude())?;
    } else if !store.read_only {
        store.cache.write_out(&store.cache.dirty_pages()).map_err(Error::buffer)?;
    }
    let total = subjects.iter().map(|(space, _)| space.area.len_bytes()).sum();
    let mut phase = Phase::begin(listener, "reading pages", Some(total))?;
    for subject in &subjects {
        let checked = check_file(store, subject, &mut phase, &mut faults);
        report.pages += checked.or_else(|error| {
            if store.spaces.is_dropped(subject.0.area.id()) { Ok(0) } else { Err(error) }
        })?;
    }
    report.unaccounted_areas = leaks::check(engine, &subjects, &mut faults, listener)?;
    member::compare(store, &subjects, &mut faults, listener)?;
    report.faults.extend(faults.0.into_values());
    // The consumers' rows can be judged only once their pages are known to be sound.
    if report.faults.is_empty()
        && let Err(error) = crate::catalog::consumers::needed(store)
    {
        if !error.is_damage() {
            return Err(error);
        }
        let root = crate::catalog::tree(store).root.number.0;
        let (area, what) = (Some(store.main().name.to_string()), error.to_string());
        report.faults.push(Fault { area, page: Some(root), table: None, what });
    }
    for space in store.spaces.iter() {
        let offline = |what: Error| Fault {
            area: Some(space.name.to_string()),
            page: None,
            table: None,
            what: what.to_string(),
        };
        report.faults.extend(space.check_online().err().map(offline));
    }
    let before = report.clone();
    check_journal(store, &mut report, listener)?;
    match retire_damaged_journal(store) {
        Ok(false) => {}
        Ok(true) => {
            report = before;
            check_journal(store, &mut report, listener)?;
        }
        Err(error) => {
            let what = format!("the damaged journal cannot be replaced yet: {error}");
            report.faults.push(Fault { area: None, page: None, table: None, what });
        }
    }
    engine.check_readable().map(|()| report)
}

/// Checks each page as it is on disk, whatever the cache holds. Returns how many are in use.
fn check_file(
    store: &Store,
    (space, usage): &Subject<'_>,
    phase: &mut Phase<'_>,
    faults: &mut Faults,
) -> Result<u64> {
    let mut pages = 0;
    let mut page = Page::BLANK;
    space.each_page(store, phase, |number, image| {
        let is_needed = match usage {
            Some(usage) => usage.contains(number),
            // Only the pages that say which are in use are sure to be.
            None => crate::format::page::map::locate(number).is_none_or(|(_, bit)| bit == 0),
        };
        pages += u64::from(is_needed);
        image.inspect(|image| page.decode(image));
        if is_needed && (image.is_none() || crate::format::page::check(number, &page.body).is_err())
        {
            if store.member.is_some() {
                mend_if_bad(store, space, number).or_else(|error| match error.is_damage() {
                    true => Ok(false),
                    false => Err(error),
                })?;
            }
            match store.cache.read_stored(&space.area, number, &mut page).map_err(Error::buffer) {
                Err(error) if error.is_damage() => {
                    faults.add(space, space.area.page(number), None, &error)
                }
                outcome => outcome?,
            }
        }
        Ok(())
    })?;
    Ok(pages)
}

/// Reads all of the journal that the database has, held or not.
fn check_journal(store: &Store, report: &mut Verification, listener: Listener<'_>) -> Result<()> {
    let Store { journal, held, .. } = store;
    let pin = held.pin(journal, koda_wal::Lsn::ZERO);
    let end = journal.durable();
    let mut phase =
        Phase::begin(listener, "reading the journal", Some(end.get() - pin.from.get()))?;
    let mut next = pin.from;
    while next < end {
        match held.read(journal, next, end).and_then(ArchiveSegment::checked) {
            Ok(segment) => {
                next = segment.stretch.end.lsn;
                report.journal_bytes += segment.stream.len() as u64;
                phase.advance(segment.stream.len())?;
            }
            // The held journal was past its limit, and this part has been let go since.
            Err(error) if error.kind() == crate::base::ErrorKind::JournalGap => {
                next = held.oldest(journal)
            }
            Err(error) if error.is_damage() => {
                report.faults.push(Fault {
                    area: None,
                    page: None,
                    table: None,
                    what: error.to_string(),
                });
                next = if next < journal.start() { journal.start() } else { end };
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
