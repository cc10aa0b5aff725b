//! Checking the kernel's tables against the schema, and sets against their records.
//!
//! The entries that the records' links call for, and those that a set has, are each summed up as
//! hashes. So all is read once and in order. Only the keys of owners, and one occurrence of a chain
//! at a time, are kept in memory.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use koda_kernel::{Control, ControlSnapshot, ErrorKind};

use crate::schema::{Model, RecordType, SetNo, SetType};
use crate::store::{
    Home, LABELS, PREFIX, SCRATCH, Scanned, Stored, entry_record, is_missing_table, scan_records,
    scan_set,
};
use crate::{DbKey, Error, Result, Status, catalog};

const MAX_FAULTS: usize = 1000;

/// What [`verify`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// How many records it checked.
    pub records: u64,
    /// How many set types it checked.
    pub sets: u64,
    /// How many links they have.
    pub links: u64,
    /// What is wrong, up to 1,000 faults. Each names its record or set.
    pub faults: Vec<String>,
}

/// Checks that the kernel has just the tables that the schema needs, with the right settings. Then
/// it checks that every record can be read and fits its items and checks, that it is in each set
/// that its insertion and retention call for, and that every set has just its members' links, in
/// order, under owners that exist.
///
/// It reads one snapshot, so it works beside run units, and on a database in another process.
///
/// # Errors
/// `KERNEL` if the database cannot be read. What is wrong with records and sets is no error, but is in
/// the result.
pub fn verify(control: &mut Control) -> Result<Verification> {
    check(&mut control.snapshot()?)
}

pub(crate) fn check(snapshot: &mut ControlSnapshot<'_>) -> Result<Verification> {
    let mut audit = Audit::default();
    match catalog::read_remotely(snapshot) {
        Ok(Some(model)) => audit.run(snapshot, &model)?,
        Ok(None) => drop(audit.check_tables(snapshot, Vec::new())?),
        Err(error) => audit.note(Err(error))?,
    }
    Ok(audit.found)
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Digest {
    count: u64,
    sum: u64,
}

impl Digest {
    fn add(&mut self, hasher: &RandomState, link: &Scanned<'_>) {
        self.count += 1;
        self.sum = self.sum.wrapping_add(hasher.hash_one((link.owner, link.member, link.entry)));
    }
}

#[derive(Default)]
struct Audit {
    found: Verification,
    hasher: RandomState,
    expected: BTreeMap<SetNo, Digest>,
    /// The owner records that are marked as having had members, each with its set.
    owners: Vec<(SetNo, DbKey)>,
    /// The highest number that a link has taken from the sequence of labels.
    last_label: u64,
}

impl Audit {
    /// Turns damage into a fault. Any other error ends the check.
    fn note(&mut self, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if error.status() == Status::Damaged || is_missing_table(&error) => {
                let has_room = self.found.faults.len() < MAX_FAULTS;
                self.found.faults.extend(has_room.then(|| error.message().into()));
                Ok(())
            }
            other => other,
        }
    }

    fn run(&mut self, snapshot: &mut ControlSnapshot<'_>, model: &Model) -> Result<()> {
        self.note(catalog::check_version(snapshot))?;
        if !self.check_tables(snapshot, Home::all(model))? {
            return Ok(());
        }
        for record in model.records.iter() {
            let scanned = scan_records(snapshot, model, record, |stored| {
                self.found.records += 1;

                let checked = self.check_record(model, record, &stored).map_err(|error| {
                    let subject = format_args!("{} {}", record.name, stored.key);
                    error.about(subject).with_status(Status::Damaged)
                });
                self.note(checked)
            });
            self.note(scanned)?;
        }
        self.owners.sort_unstable();
        for set in model.sets.iter() {
            self.found.sets += 1;
            let checked = self.check_set(snapshot, set);
            self.note(checked)?;
        }
        self.note(self.check_labels(snapshot))
    }

    /// Returns whether all of `homes` are there to be read.
    fn check_tables(
        &mut self,
        snapshot: &mut ControlSnapshot<'_>,
        homes: Vec<Home>,
    ) -> Result<bool> {
        let tables = snapshot.tables()?.into_iter().filter(|table| table.name.starts_with(PREFIX));
        let mut tables = BTreeMap::from_iter(tables.map(|table| (table.name.clone(), table)));
        if !homes.is_empty() && snapshot.get(catalog::CATALOG, catalog::PROGRESS)?.is_some() {
            tables.retain(|name, _| !name.starts_with(SCRATCH));
        }
        let mut has_all = true;
        for Home { table: name, area, organization, .. } in homes {
            let fault = match tables.remove(&name) {
                None => {
                    has_all = false;
                    error!(Damaged, "the kernel has no {name:?}, which the schema needs")
                }
                Some(table) if table.organization != organization => {
                    error!(
                        Damaged,
                        "{name:?} is organized {:?}, not {organization:?}", table.organization
                    )
                }
                // `READY` locks records and sets by their areas.
                Some(table) if table.area != area => {
                    error!(Damaged, "{name:?} is in storage area {:?}, not {area:?}", table.area)
                }
                Some(_) => continue,
            };
            self.note(Err(fault))?;
        }
        for name in tables.keys() {
            self.note(Err(error!(
                Damaged,
                "the kernel has a table {name:?} that no CODASYL schema lists"
            )))?;
        }
        Ok(has_all)
    }

    fn check_labels(&self, snapshot: &mut ControlSnapshot<'_>) -> Result<()> {
        match snapshot.next_value(LABELS) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                bail!(Damaged, "the kernel has no {LABELS:?}, which the schema needs")
            }
            Ok(next) if next <= self.last_label => {
                bail!(
                    Damaged,
                    "{LABELS:?} is behind the sets, so new members would be out of order"
                )
            }
            next => Ok(next.map(drop)?),
        }
    }

    fn check_record(&mut self, model: &Model, record: &RecordType, stored: &Stored) -> Result<()> {
        let fields = stored.fields(record)?;
        let links = stored.links()?;
        self.owners.extend(stored.marks()?.iter().map(|set| (*set, stored.key)));
        for link in &links {
            self.last_label = self.last_label.max(link.label.unsigned_abs());
            let set = model.sets.get(link.set).filter(|set| record.joins.contains(&set.no));
            let set =
                set.ok_or_else(|| error!(Damaged, "it is linked to a set that is not its own"))?;
            let copy = if record.cluster == Some(set.no) { &stored.bytes[..] } else { &[] };
            let (key, bytes) = match set.is_chain() {
                true => Default::default(),
                false => (set.entry_key(*link, record.no, &fields), entry_record(stored.key, copy)),
            };
            let scanned = Scanned { owner: link.owner, member: stored.key, entry: (&key, &bytes) };
            self.expected.entry(set.no).or_default().add(&self.hasher, &scanned);
        }
        for set in record.joins.iter().map(|no| &model.sets[*no]) {
            let member = set.member(record.no).filter(|member| member.is_required());
            match (links.iter().filter(|link| link.set == set.no).count(), member) {
                (0, Some(it)) => {
                    bail!(Damaged, "it is {} in {}, but not in it", it.terms(), set.name)
                }
                (2.., _) => bail!(Damaged, "it is in {} twice", set.name),
                _ => {}
            }
        }
        for (item, field) in record.items.fields() {
            if item.convert(&fields[field])? != fields[field] {
                bail!(Damaged, "{} has a value that is not of its type", item.label(field));
            }
        }
        record.check(&fields)
    }

    fn check_set(&mut self, snapshot: &mut ControlSnapshot<'_>, set: &SetType) -> Result<()> {
        let mut actual = Digest::default();
        let mut last_owner = None;
        scan_set::<Error>(snapshot, set, |link| {
            actual.add(&self.hasher, &link);
            let owner = link.owner;
            let is_there = || match set.owner {
                Some(no) => {
                    no == owner.record() && self.owners.binary_search(&(set.no, owner)).is_ok()
                }
                None => owner == DbKey::SYSTEM,
            };
            if last_owner.replace(owner) != Some(owner) && !is_there() {
                self.note(Err(error!(
                    Damaged,
                    "{} has members whose owner, {owner}, is gone or does not know it", set.name
                )))?;
            }
            Ok(())
        })?;
        self.found.links += actual.count;
        let expected = self.expected.get(&set.no).copied().unwrap_or_default();
        if actual != expected {
            let name = &set.name;
            let entries = actual.count;
            let members = expected.count;
            bail!(
                Damaged,
                "{name} does not match its records, with {entries} entries for {members} members"
            );
        }
        Ok(())
    }
}
