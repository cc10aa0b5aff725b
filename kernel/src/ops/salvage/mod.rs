//! Copying all that can still be read of a damaged database to a new one.
//!
//! It trusts nothing, and needs no more of the database than its files. It copies their sound pages
//! aside, redoes whatever journal there is, and walks the trees there. What was unfinished is
//! undone row by row, on the way out.

mod salvage_image;
mod trees;

use std::path::Path;

use bytes::Bytes;
use koda_buffer::PAGE_BYTES;

use crate::base::layout::Layout;
use crate::base::wire::wire_struct;
use crate::base::{MAIN_AREA, Options, Organization, Result, TableOptions};
use crate::catalog::Class;
use crate::db::{Database, Table};
use crate::ops::Task;
use crate::ops::restore::Unfinished;
use crate::ops::task::{Listener, Phase};
use crate::txn::engine::Engine;
use salvage_image::SalvageImage;
use trees::Found;

/// A transaction of the copy takes this many leaves.
const BATCH_LEAVES: usize = 256;

/// What a salvage saved, and what it could not.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Salvage {
    /// The tables and sequences in the new database.
    pub tables: u64,
    /// The records in it.
    pub records: u64,
    /// Where records may be missing.
    pub lost: Vec<LostRange>,
    /// Anything else that makes the copy doubtful, for people.
    pub warnings: Vec<String>,
}
wire_struct!(Salvage { tables, records, lost, warnings });

/// Keys of one table whose records could not be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LostRange {
    /// The table's name.
    pub table: String,
    /// The lowest of the keys.
    pub start: Bytes,
    /// The first key after them, unless they go on to the end.
    pub end: Option<Bytes>,
}
wire_struct!(LostRange { table, start, end });

/// Salvages a database that is open.
pub(crate) fn salvage_open(engine: &Engine, to: &Path, listener: Listener<'_>) -> Result<Salvage> {
    let options =
        Options::new().on_disk(engine.store.disk.clone()).with_threads(engine.store.has_threads);
    fill(&options, to, listener, |dir| SalvageImage::of_open(&engine.store, dir, listener))
}

impl Options {
    /// Like [`Control::salvage`](crate::Control::salvage), for a database that will not open. It
    /// changes none of that database's files.
    ///
    /// It fails with [`InUse`](crate::ErrorKind::InUse) if that database is open, with
    /// [`NotFound`](crate::ErrorKind::NotFound) if it has no main area, and with
    /// [`TargetExists`](crate::ErrorKind::TargetExists) unless `to` is missing or empty.
    pub fn salvage(
        &self,
        path: impl AsRef<Path>,
        to: impl AsRef<Path>,
        task: &Task,
    ) -> Result<Salvage> {
        salvage_closed(self, &Layout::new(path.as_ref())?, to.as_ref(), &task.listener())
    }
}

/// Salvages a database that may well not open.
fn salvage_closed(
    options: &Options,
    files: &Layout,
    to: &Path,
    listener: Listener<'_>,
) -> Result<Salvage> {
    let fresh = Options::new().on_disk(options.disk_or_default()).with_threads(options.threads);
    fill(&fresh, to, listener, |dir| SalvageImage::of_closed(options, files, dir, listener))
}

fn fill(
    options: &Options,
    to: &Path,
    listener: Listener<'_>,
    gather: impl FnOnce(&Path) -> Result<SalvageImage>,
) -> Result<Salvage> {
    let files = Layout::new(to)?;
    let unfinished = Unfinished::claim(&options.disk_or_default(), &files)?;
    let mut salvage_image = gather(&files.dir)?;
    let (tables, consumers) =
        trees::find(&mut salvage_image, &mut Phase::begin(listener, "walking trees", None)?)?;
    let total = tables.iter().map(|table| (table.leaves.len() * PAGE_BYTES) as u64).sum();
    let mut phase = Phase::begin(listener, "copying records", Some(total))?;
    let mut salvage = Salvage::default();
    let db = Database::open_with(&options.for_filling().create(true), &files.dir, None)?;
    for (id, name) in &salvage_image.area_names {
        db.create_area(name, format!("area-{}.area", id.0))?;
    }
    for found in tables {
        copy(&mut salvage_image, found, &db, &mut phase, &mut salvage)?;
    }
    for name in consumers {
        db.transact(|txn| txn.import_consumer(&name))?;
        let warning = format!("consumer {name:?} has a gap: the copy has none of its changes");
        salvage_image.warnings.push(warning);
    }
    db.close()?;
    unfinished.finish().map(|()| Salvage { warnings: salvage_image.warnings, ..salvage })
}

fn copy(
    salvage_image: &mut SalvageImage,
    mut found: Found,
    db: &Database,
    phase: &mut Phase<'_>,
    salvage: &mut Salvage,
) -> Result<()> {
    let area =
        salvage_image.area_names.get(&found.entry.tree.root.area).map_or(MAIN_AREA, |name| name);
    let options = TableOptions::new()
        .area(area)
        .organization(found.entry.organization)
        .compression(found.entry.compression);
    let table = db.transact(|txn| match found.class {
        Class::Table => txn.create_table_with(&found.name, &options),
        Class::Sequence => txn.create_sequence(&found.name).map(|sequence| sequence.0),
    })?;
    let mut next_number = 0;
    for leaves in found.leaves.chunks(BATCH_LEAVES) {
        let mut txn = db.begin()?;
        for &leaf in leaves {
            for (key, value) in salvage_image.rows(found.entry.tree.root, leaf)? {
                let record = salvage_image.record(leaf.area, &value)?;
                match record.filter(|_| key.is_empty() || table.state.check_key(&key).is_ok()) {
                    None => found.lost.push((
                        key.clone(),
                        Some(crate::base::key_range::successor(&key).into_vec()),
                    )),
                    Some(count)
                        if key.is_empty() && table.organization() != Organization::ByKey =>
                    {
                        next_number = count.try_into().map_or(0, u64::from_le_bytes);
                    }
                    Some(record) => {
                        txn.call(|engine, state| {
                            state.put_anywhere(engine, &table.state, &key, &record)
                        })?;
                        next_number = next_number.max(
                            crate::base::key::to_u64(&key).map_or(0, |id| id.saturating_add(1)),
                        );
                        salvage.records += 1;
                    }
                }
            }
            phase.advance(PAGE_BYTES)?;
        }
        txn.commit()?;
    }
    go_on_from(db, &table, next_number)?;
    if found.entry.streams {
        // Only now, since the copied records are no news to a reader of the stream.
        db.transact(|txn| txn.stream_changes(&table, true))?;
    }
    salvage.tables += 1;
    found.lost.sort_unstable();
    let range = |(start, end): (Vec<u8>, Option<Vec<u8>>)| LostRange {
        table: found.name.clone(),
        start: start.into(),
        end: end.map(Bytes::from),
    };
    salvage.lost.extend(found.lost.into_iter().map(range));
    Ok(())
}

/// Keeps a counter from giving out again the numbers below `next`.
fn go_on_from(db: &Database, table: &Table, next: u64) -> Result<()> {
    if table.organization() != Organization::ByEntry || next < 2 {
        return Ok(());
    }
    db.transact(|txn| {
        txn.call(|engine, state| state.take_number(engine, &table.state, next - 1)).map(drop)
    })
}
