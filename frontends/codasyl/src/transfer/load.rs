//! Loading. Records are stored as they come and linked at the end, so tables may come in any order,
//! and sets may form cycles.

use std::collections::BTreeSet;
use std::fmt;

use foldhash::HashMap;
use koda_kernel::{Database, Transaction};
use koda_values::{Type, Value};

use super::SYSTEM;
use super::columns::{Column, Layout, OwnerKey};
use crate::catalog::{self, CATALOG, Gate};
use crate::error::excerpt;
use crate::item::{Class, shown};
use crate::schema::{RecordNo, SetNo, SetType};
use crate::store::{Base, Draft, Entry};
use crate::{DbKey, Error, Result};

/// Adds records and their links from tables of values, in one transaction. Dropping it rolls back.
///
/// A table is named for a record type or a set, and its columns are those of
/// [`Schema::tables`](crate::Schema::tables). A record's table may leave out any, and may name an
/// owner by its key, in columns called `SET.ITEM`. Members go to the back of their sets in the
/// order given.
///
/// # Errors
/// `SYNTAX` for a table or column that the schema lacks, or a row of another length. `BADDBKEY` for
/// an owner that is not there, `NOT_MBR` for a record that is left out of a set that it must be in,
/// and `NOW_MBR` for one that is put in twice. Otherwise, those of [`set`](crate::RunUnit::set)
/// and [`store`](crate::RunUnit::store).
pub struct Loader {
    base: Base,
    txn: Transaction,
    /// What each table is called in messages.
    sources: Vec<String>,
    layout: Option<Layout>,
    labels: Labels,
    records: Vec<(DbKey, Origin)>,
    links: Vec<Pending>,
    /// The sets that have a table, which alone then says who is in them.
    listed: BTreeSet<SetNo>,
}

/// What a [`Loader`] has added.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Loaded {
    /// How many records.
    pub records: u64,
    /// How many memberships of sets.
    pub links: u64,
}

#[derive(Clone, Copy)]
struct Origin {
    source: usize,
    line: u64,
}

struct Pending {
    set: SetNo,
    owner: Reference,
    member: Reference,
    origin: Origin,
}

enum Reference {
    Key(DbKey),
    Label(usize),
    /// The key of an entry in a `SYSTEM` set.
    Indexed(SetNo, Box<[u8]>),
}

#[derive(Default)]
struct Labels {
    numbers: HashMap<String, usize>,
    keys: Vec<Option<DbKey>>,
}

impl Labels {
    fn number(&mut self, label: &Value) -> usize {
        *self.numbers.entry(shown(label).trim().into()).or_insert_with(|| {
            self.keys.push(None);
            self.keys.len() - 1
        })
    }

    fn key(&self, number: usize) -> Result<DbKey> {
        self.keys[number].ok_or_else(|| {
            let label =
                self.numbers.iter().find(|(_, own)| **own == number).map(|(label, _)| label);
            error!(
                BadDbKey,
                "no record of this load has the _KEY {}",
                excerpt(label.map_or("", |it| it))
            )
        })
    }
}

impl Loader {
    /// Starts the transaction.
    pub fn begin(db: &Database) -> Result<Self> {
        let mut txn = db.begin()?;
        let catalog = txn.table(CATALOG)?.ok_or_else(catalog::no_schema)?;
        [Gate::Readers, Gate::Writers].iter().try_for_each(|gate| gate.pass(&txn, &catalog))?;
        let base = catalog::briefly(&mut txn, Base::open)?.ok_or_else(catalog::no_schema)?;
        Ok(Self {
            base,
            txn,
            sources: Default::default(),
            layout: None,
            labels: Default::default(),
            records: Default::default(),
            links: Default::default(),
            listed: Default::default(),
        })
    }

    /// Starts a table, and returns the type of each column. Messages call it `source`.
    pub fn table(&mut self, source: &str, name: &str, columns: &[String]) -> Result<Vec<Type>> {
        self.layout = None;
        let layout =
            Layout::new(&self.base.model, name, columns).map_err(|error| error.about(source))?;
        if let Layout::Set { set, .. } = layout {
            self.listed.insert(set);
        }
        self.sources.push(source.into());
        Ok(self.layout.insert(layout).types())
    }

    /// Adds a row to the table that was started last. Null is blank in an item of text, the default
    /// in any other item, and no owner in the columns of a set.
    pub fn row(&mut self, line: u64, values: &[Value]) -> Result<()> {
        let layout =
            self.layout.take().ok_or_else(|| error!(Syntax, "no table has been started"))?;
        let origin = Origin { source: self.sources.len() - 1, line };
        let outcome = match &layout {
            Layout::Record { record, columns, owners } if columns.len() == values.len() => {
                self.add_record(*record, columns, owners, values, origin)
            }
            Layout::Set { set, owner, member } if values.len() == 2 => {
                self.add_link(*set, &values[*owner], &values[*member], origin)
            }
            _ => Err(error!(Syntax, "the row does not have one value for each column")),
        };
        self.layout = Some(layout);
        outcome.map_err(|error| self.locate(error, origin))
    }

    /// Links the records, checks that each is in the sets that it must be in, and commits.
    pub fn commit(mut self) -> Result<Loaded> {
        let records = std::mem::take(&mut self.records);
        let mut pending = std::mem::take(&mut self.links);
        let mut links = pending.len() as u64;
        for (key, origin) in &records {
            links += self.join_system_sets(*key).map_err(|error| self.locate(error, *origin))?;
        }
        // Owners are looked up in `SYSTEM` sets, so those come first.
        pending.sort_by_key(|link| self.base.model.sets[link.set].owner.is_some());
        for link in &pending {
            self.link(link).map_err(|error| self.locate(error, link.origin))?;
        }
        for (key, origin) in &records {
            self.check_required(*key).map_err(|error| self.locate(error, *origin))?;
        }
        self.txn.commit()?;
        Ok(Loaded { records: records.len() as u64, links })
    }

    fn locate(&self, error: Error, Origin { source, line }: Origin) -> Error {
        error.about(format_args!("{}: line {line}", self.sources[source]))
    }

    fn add_record(
        &mut self,
        record: RecordNo,
        columns: &[Column],
        owners: &[OwnerKey],
        values: &[Value],
        origin: Origin,
    ) -> Result<()> {
        let model = &self.base.model;
        let record = &self.base.model.records[record];
        let mut area = record.areas[0];
        let mut label = None;
        let mut fields = record.defaults.clone();
        for (column, value) in columns.iter().zip(values) {
            match (column, value.is_null()) {
                (Column::Field(item, at), false) => fields[*at] = item.convert(value)?,
                (Column::Field(item, at), true) if item.ty.class() == Class::Text => {
                    fields[*at] = item.ty.blank();
                }
                (Column::Label, false) => label = Some((self.labels.number(value), value)),
                (Column::Area, false) => area = model.areas.find(shown(value).trim())?,
                _ => {}
            }
        }
        if !record.areas.contains(&area) {
            bail!(Syntax, "{} is not within {}", record.name, model.areas[area].name);
        } else if let Some((_, text)) = label.filter(|(it, _)| self.labels.keys[*it].is_some()) {
            bail!(Duplicate, "another record has the _KEY {}", excerpt(text));
        }
        record.check(&fields)?;
        let mut references = Vec::new();
        for owner in
            owners.iter().filter(|it| it.parts.iter().any(|(at, _)| !values[*at].is_null()))
        {
            let mut key = model.records[owner.owner].defaults.clone();
            for (at, item) in &owner.parts {
                let is_blank = values[*at].is_null();
                key[item.first] =
                    if is_blank { item.ty.blank() } else { item.convert(&values[*at])? };
            }
            let key = model.sets[owner.index].group(DbKey::SYSTEM, owner.owner, &key);
            references.push((owner.set, Reference::Indexed(owner.index, key.into())));
        }
        let mut draft = Draft::new(DbKey::start_of(area, record.no), fields);
        let key = self.base.save(&mut self.txn, &mut draft)?.key;
        label.iter().for_each(|(number, _)| self.labels.keys[*number] = Some(key));
        self.records.push((key, origin));
        for (set, owner) in references {
            self.links.push(Pending { set, owner, member: Reference::Key(key), origin });
        }
        Ok(())
    }

    fn add_link(
        &mut self,
        set: SetNo,
        owner: &Value,
        member: &Value,
        origin: Origin,
    ) -> Result<()> {
        let is_system = self.base.model.sets[set].owner.is_none();
        let owner = match owner.is_null() || shown(owner).trim().eq_ignore_ascii_case(SYSTEM) {
            true if is_system => Reference::Key(DbKey::SYSTEM),
            _ if is_system => bail!(NotOwnerType, "the owner must be {SYSTEM}"),
            _ => Reference::Label(self.labels.number(owner)),
        };
        let member = Reference::Label(self.labels.number(member));
        self.links.push(Pending { set, owner, member, origin });
        Ok(())
    }

    /// Returns how many it has joined.
    fn join_system_sets(&mut self, key: DbKey) -> Result<u64> {
        let base = &self.base;
        let record = self.base.type_of(key);
        let sets = record.joins.iter().filter(|no| !self.listed.contains(no));
        let sets = Vec::from_iter(sets.map(|no| &base.model.sets[*no]).filter(|set| {
            set.owner.is_none() && set.member(record.no).is_some_and(|member| member.is_automatic)
        }));
        if !sets.is_empty() {
            attach(base, &mut self.txn, &sets, DbKey::SYSTEM, key)?;
        }
        Ok(sets.len() as u64)
    }

    fn link(&mut self, link: &Pending) -> Result<()> {
        let set = &self.base.model.sets[link.set];
        let owner = self.resolve(&link.owner, set)?;
        let member = self.resolve(&link.member, set)?;
        if set.owner.is_some_and(|no| no != owner.record()) {
            bail!(
                NotOwnerType,
                "the owner in {} must be a {}",
                set.name,
                self.base.model.owner_of(set)
            );
        } else if set.member(member.record()).is_none() {
            bail!(
                NotMemberType,
                "{} is no member type of {}",
                self.base.type_of(member).name,
                set.name
            );
        }
        attach(&self.base, &mut self.txn, &[set], owner, member)
    }

    fn resolve(&self, reference: &Reference, set: &SetType) -> Result<DbKey> {
        match reference {
            Reference::Key(key) => Ok(*key),
            Reference::Label(number) => self.labels.key(*number),
            Reference::Indexed(index, key) => {
                let entry = self.txn.get(self.base.entries(*index), key)?.and_then(Entry::decode);
                let name = &set.name;
                let owner = self.base.model.owner_of(set);
                let lost = || error!(BadDbKey, "no {owner} has the key that is given for {name}");
                entry.map(|entry| entry.member).ok_or_else(lost)
            }
        }
    }

    fn check_required(&self, key: DbKey) -> Result<()> {
        let record = self.base.type_of(key);
        let links = self.base.follow(&self.txn, key)?.links()?;
        for set in record.joins.iter().map(|no| &self.base.model.sets[*no]) {
            let is_in = links.iter().any(|link| link.set == set.no);
            if let Some(member) = set.member(record.no).filter(|it| it.is_required() && !is_in) {
                let record = &record.name;
                let terms = member.terms();
                let set = &set.name;
                bail!(NotMember, "{record} is {terms} in {set}, but is given no owner there");
            }
        }
        Ok(())
    }
}

fn attach(
    base: &Base,
    txn: &mut Transaction,
    sets: &[&SetType],
    owner: DbKey,
    member: DbKey,
) -> Result<()> {
    let mut draft = base.draft(txn, member)?;
    for set in sets {
        if draft.link(set.no).is_some() {
            bail!(NowMember, "the record is put in {} twice", set.name);
        }
        base.check_member(txn, set, owner, &draft)?;
        base.append(txn, set, owner, &mut draft)?;
    }
    base.save(txn, &mut draft).map(drop)
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Loader").field(&self.txn).finish()
    }
}
