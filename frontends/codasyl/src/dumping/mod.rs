//! What `koda dump` and `koda load` need. Sets tie records together, so a schema's data moves as a
//! whole. None of this is part of the public API, and it may change in any release.

mod relink;

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{ControlSnapshot, Reader, Transaction};

pub use crate::catalog::CATALOG;
pub use crate::store::Home;

use crate::schema::Model;
use crate::store::{Base, LABELS, PREFIX, SCRATCH, WATCH, area_name, scan_records, set_table};
use crate::{Error, Progress, Result, catalog, verify};

/// Whether a table or sequence of the kernel's with this name is this front end's.
pub fn owns(name: &str) -> bool {
    [CATALOG, LABELS].contains(&name) || name.starts_with(PREFIX)
}

/// Those of `names` that the schema, or one of its records or sets, has.
pub fn find(snapshot: &mut ControlSnapshot<'_>, names: &[String]) -> Result<BTreeSet<String>> {
    let Some(model) = catalog::read_remotely(snapshot)? else { return Ok(BTreeSet::new()) };
    let is_known = |name: &&String| {
        crate::name::canonical(name) == model.name
            || model.records.number(name).is_some()
            || model.sets.number(name).is_some()
    };
    Ok(names.iter().filter(is_known).cloned().collect())
}

/// This front end's side of one load.
///
/// Into a database with no schema, everything comes as the dump has it. Into one with the same
/// schema only the records do, and the sets are then worked out from those.
#[derive(Debug)]
pub struct Merge {
    /// The database's schema, or else the dump's once that has come.
    model: Option<Model>,
    /// Each kernel table's settings, by the table's name.
    homes: BTreeMap<String, Home>,
    had_schema: bool,
}

impl Merge {
    /// Starts before any of this front end's tables is written.
    pub fn new(reader: &Reader) -> Result<Self> {
        let held = catalog::read_remotely(&mut reader.into())?;
        // A load leaves no notes. These reads also keep a restructuring from starting meanwhile.
        if Progress::read(&mut reader.into())?.is_some() {
            bail!(Refused, "the CODASYL schema is being restructured: finish or cancel that first");
        }
        let mut merge = Self { model: None, homes: BTreeMap::new(), had_schema: held.is_some() };
        held.into_iter().for_each(|model| merge.adopt(model));
        Ok(merge)
    }

    fn adopt(&mut self, model: Model) {
        self.homes = Home::all(&model).into_iter().map(|it| (it.table.clone(), it)).collect();
        self.model = Some(model);
    }

    /// Takes a row of the dump's catalogue, and says whether to store it.
    pub fn define(&mut self, key: &[u8], record: &[u8]) -> Result<bool> {
        if let Some(given) = catalog::schema_in(key, record)? {
            match &self.model {
                None => self.adopt(given),
                Some(model) if model.source == given.source => {}
                Some(_) => bail!(
                    Refused,
                    "the dump's CODASYL schema is not this database's: give the dumped database \
                     the same changes with `koda ddl` first, or load into a new database"
                ),
            }
        }
        // A restructuring that was under way stays behind.
        let unfinished = [catalog::PROGRESS, catalog::TARGET, catalog::SPARE_AREAS, WATCH];
        Ok(!self.had_schema && !unfinished.iter().any(|row| row.as_bytes() == key))
    }

    /// The settings that the schema calls for in a table of the kernel's.
    pub fn home(&self, table: &str) -> Option<&Home> {
        self.homes.get(table)
    }

    /// The table that the rows of one in the dump go to, unless they are not needed.
    pub fn admit(&self, table: &str) -> Option<String> {
        let sets = self.model.iter().filter(|_| self.had_schema).flat_map(|it| it.sets.iter());
        match sets.into_iter().find(|set| set_table(set) == table) {
            Some(set) => set.is_chain().then(|| relink::staging_table(set)),
            None => (!table.starts_with(SCRATCH)).then(|| table.to_owned()),
        }
    }

    /// The kernel's storage areas that the schema needs.
    pub fn areas(&self) -> Vec<String> {
        self.model.iter().flat_map(|model| model.areas.iter()).map(area_name).collect()
    }

    /// Fails unless the result is consistent. `counts` has the next number of each of the kernel's
    /// sequences in the dump, and the caller has moved them that far.
    pub fn finish(self, txn: &mut Transaction, counts: &BTreeMap<String, u64>) -> Result<()> {
        if let Some(model) = &self.model {
            if !counts.contains_key(LABELS) {
                let last = last_label(txn, model)?;
                let labels = txn.create_sequence(LABELS)?;
                txn.skip_values(&labels, last + 1)?;
            }
            if self.had_schema {
                let base = Base::open(txn)?.ok_or_else(catalog::no_schema)?;
                relink::all(txn, &base)?;
            }
        }
        match verify::check(&mut ControlSnapshot::from(&**txn))?.faults.first() {
            Some(fault) => bail!(Refused, "{fault}"),
            None => Ok(()),
        }
    }
}

/// The highest number that any link has taken from the sequence of labels.
fn last_label(reader: &Reader, model: &Model) -> Result<u64> {
    let mut last = 0;
    for record in model.records.iter() {
        let scanned = scan_records::<Error>(&mut reader.into(), model, record, |stored| {
            last =
                stored.links()?.iter().map(|link| link.label.unsigned_abs()).fold(last, u64::max);
            Ok(())
        });
        // The check that follows has the better words for a table that is missing.
        scanned.or_else(|it| if crate::store::is_missing_table(&it) { Ok(()) } else { Err(it) })?;
    }
    Ok(last)
}
