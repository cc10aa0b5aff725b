//! One load: its sections in turn, and then the checks, all in one transaction.

use std::collections::HashSet;

use koda_kernel::{Database, Transaction};

use super::filler::{Filler, OnClash};
use super::front_ends::{FrontEnds, Route};
use super::source::Source;
use super::storage::{self, Storage};
use crate::console::Progress;
use crate::failure::{Failure, Result};
use crate::format::{Manifest, Section, UNNAMED_TABLE};
use crate::sort::{Budget, Sorter};
use crate::text::{counted, printable};

pub struct Loader<'a, 'db> {
    db: &'db Database,
    txn: Transaction,
    storage: &'a mut Storage<'db>,
    source: Source,
    on_clash: OnClash,
    budget: Budget,
    progress: Progress,
    manifest: Manifest,
    front_ends: FrontEnds,
    /// They are given only if the load is committed.
    warnings: Vec<String>,
}

pub struct Loaded {
    pub records: u64,
    pub tables: u64,
    pub warnings: Vec<String>,
}

impl<'a, 'db> Loader<'a, 'db> {
    pub fn new(
        db: &'db Database,
        storage: &'a mut Storage<'db>,
        source: Source,
        on_clash: OnClash,
        budget: Budget,
    ) -> Result<Self> {
        Ok(Self {
            db,
            txn: db.begin()?,
            storage,
            source,
            on_clash,
            budget,
            progress: Progress::new("loading"),
            manifest: Manifest::default(),
            front_ends: FrontEnds::default(),
            warnings: Vec::new(),
        })
    }

    /// `unnamed` is the table that the user chose for a section with no name.
    pub fn run(mut self, unnamed: Option<&str>) -> Result<Loaded> {
        let mut names = HashSet::new();
        let mut is_empty = true;
        let mut saw_unnamed = false;
        while let Some(mut section) = self.next_section()? {
            is_empty = false;
            if section.is_manifest() {
                self.source.each_row(&mut section, |row| {
                    self.manifest.add_row(row.key, row.record).map_err(Failure::Failed)
                })?;
                continue;
            }
            saw_unnamed |= section.name().is_none();
            let name = section.name().or(unnamed).unwrap_or(UNNAMED_TABLE).to_owned();
            self.load_table(&name, &mut section)?;
            names.insert(name);
        }
        let source = &self.source.name.0;
        if is_empty {
            // This is what a dump that failed leaves, so it must not pass for a success.
            return Err(Failure::Failed(format!("{source} is empty: there is nothing to load")));
        } else if unnamed.is_some() && !saw_unnamed {
            let message = format!("--table is for an unnamed database, and {source} has none");
            return Err(Failure::Failed(message));
        }
        let place = format!("{source} is not loaded");
        self.finish().map_err(|failure| failure.at(place))?;
        self.txn.commit()?;
        let records = self.progress.records();
        let tables = names.len() as u64;
        Ok(Loaded { records, tables, warnings: self.warnings })
    }

    fn next_section(&mut self) -> Result<Option<Section>> {
        let Source { name, reader } = &mut self.source;
        let section = reader.section(|warning| self.progress.warn(name.describe(warning)));
        section.map_err(|error| name.bad_line(error))
    }

    fn load_table(&mut self, name: &str, section: &mut Section) -> Result {
        let Self { txn, source, front_ends, progress, .. } = self;
        front_ends.meet(txn, name)?;
        let mut settings = self.manifest.tables.get(name).cloned().unwrap_or_default();
        let route = front_ends.route(txn, name, &mut settings)?;
        let mut open = |name: &str| {
            let table = self.storage.table(txn, name, &settings);
            table.map_err(|failure| source.name.locate(section.line(), failure))
        };
        match route {
            Route::Nowhere => source.each_row(section, |_| Ok(())),
            Route::FrontEnd(home) => {
                let table = open(&home)?;
                source.each_row(section, |row| {
                    if front_ends.take(txn, name, row)? {
                        txn.put(&table, row.key, row.record)?;
                    }
                    progress.add_record();
                    Ok(())
                })
            }
            Route::Table(name) => {
                let table = open(&name)?;
                let filler = Filler::new(txn, table, self.on_clash, progress);
                let kept =
                    filler.fill(source, section, Sorter::new(self.db.path(), self.budget))?;
                self.warnings.extend((kept > 0).then(|| {
                    format!(
                        "table {name:?} keeps {} that the dump has otherwise",
                        counted(kept, "record")
                    )
                }));
                Ok(())
            }
        }
    }

    fn finish(&mut self) -> Result {
        let Self { txn, manifest, .. } = self;
        manifest.sequences.keys().try_for_each(|name| self.front_ends.meet(txn, name))?;
        storage::advance_sequences(txn, manifest)?;
        manifest.areas.extend(self.front_ends.areas());
        let front_ends = std::mem::take(&mut self.front_ends);
        let tables = std::mem::take(&mut manifest.tables).into_iter();
        manifest.tables = tables.map(|(name, it)| (front_ends.home_of(name), it)).collect();
        let warnings = front_ends.finish(self.db, txn, &manifest.sequences)?;
        self.warnings.extend(warnings.iter().map(|warning| printable(warning)));
        manifest.areas.iter().try_for_each(|name| self.storage.need_area(name))?;
        let known = self.db.control().consumers()?;
        for name in &manifest.consumers {
            if !known.iter().any(|consumer| consumer.name.as_ref() == Some(name)) {
                txn.import_consumer(name)?;
                let warning =
                    format!("consumer {name:?} has a gap: a dump has none of its changes");
                self.warnings.push(warning);
            }
        }
        // This comes last, since a rollback would not undo it.
        storage::advance_ids(txn, manifest)
    }
}
