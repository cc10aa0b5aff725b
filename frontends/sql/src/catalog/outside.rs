//! [Outside relations](crate::outside) as part of the catalogue.
//!
//! Each is described as a table, though it has no record. Its source's version stands in for that, so
//! C1 and C3 hold for it too. A schema of SQL's own hides a source that has its name.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use koda_kernel::{Bytes, Reader};
use koda_values::key::Order;

use super::statistics::Survey;
use super::{
    Catalog, Column, Definition, ForeignKey, Index, Oid, Relation, Role, Schema, Standing, Stored,
    Table,
};
use crate::Result;
use crate::access::Access;
use crate::outside::{self, Key, Shape, Size, Source};
use crate::syntax::{Action, bare, full_name, schema_key, schema_of};

const SIZE_LIFE: Duration = Duration::from_secs(1);

/// A session's sources, each with the relations that it last had.
#[derive(Clone, Default)]
pub struct Sources(Vec<Known>);

type Known = (Arc<dyn Source>, Option<Arc<Shown>>);

/// One version of a source's schema.
struct Shown {
    version: i64,
    /// By their full names. The schema itself is among them, and each primary key.
    relations: BTreeMap<String, Arc<Relation>>,
}

pub struct OutsideTable {
    pub name: String,
    pub shape: Shape,
    pub rows: Arc<dyn outside::Relation>,
    size: Mutex<Option<(Instant, Arc<Size>)>>,
}

impl Sources {
    pub fn new(sources: impl IntoIterator<Item = Arc<dyn Source>>) -> Self {
        Self(sources.into_iter().map(|source| (source, None)).collect())
    }

    /// What is in the schema of the source at this place, if the database has it.
    fn read(&mut self, place: usize, access: &Access<'_>) -> Result<Option<Arc<Shown>>> {
        let (source, known) = &mut self.0[place];
        let mut read = |reader: &Reader| {
            let Some(version) = source.version(reader)? else { return Ok(None) };
            if known.as_ref().is_none_or(|known| known.version != version) {
                let shown = Shown::new(source.schema(), version, source.relations(reader)?)?;
                *known = Some(shown.into());
            }
            Ok(known.clone())
        };
        if access.reader().reads_snapshot() { read(access.reader()) } else { access.freely(read) }
    }
}

impl Shown {
    fn new(schema: &str, version: i64, all: Vec<Arc<dyn outside::Relation>>) -> Result<Self> {
        let mut shown = Self { version, relations: BTreeMap::new() };
        let all = Vec::from_iter(all.into_iter().map(|rows| {
            let shape = rows.shape();
            let name = full_name(schema, &shape.name);
            Arc::new(OutsideTable { name, shape, rows, size: Mutex::default() })
        }));
        all.iter().try_for_each(|own| own.check())?;
        let by_name = BTreeMap::from_iter(all.iter().map(|own| (&*own.name, &**own)));
        for own in &all {
            let table = own.describe(&by_name);
            for index in &table.indexes {
                shown.add(&index.name, Definition::Index { table: own.name.clone() }, None);
            }
            shown.add(&own.name, Definition::Table(table), Some(own.clone()));
        }
        shown.add(&schema_key(schema), Definition::Schema(Schema::default()), None);
        Ok(shown)
    }

    fn add(&mut self, name: &str, definition: Definition, table: Option<Arc<OutsideTable>>) {
        let relation = Relation {
            name: name.into(),
            oid: Oid::hashed(name.bytes()),
            is_temporary: false,
            record: Bytes::copy_from_slice(&self.version.to_be_bytes()),
            definition,
            stored: Stored::Outside(table),
        };
        self.relations.insert(name.into(), relation.into());
    }
}

impl OutsideTable {
    fn check(&self) -> Result<()> {
        let Shape { name, columns, keys } = &self.shape;
        let is_name = |name: &str| !name.is_empty() && !name.contains('\0');
        let is_key = |key: &Key| key.columns.iter().max().is_some_and(|last| *last < columns.len());
        let is_sound = is_name(name)
            && !columns.is_empty()
            && columns.iter().all(|column| is_name(&column.name))
            && keys.iter().all(is_key);
        if !is_sound {
            bail!(INVALID_TABLE_DEFINITION, "the source of \"{}\" describes it wrongly", self.name);
        }
        Ok(())
    }

    pub fn primary_key(&self) -> Option<&Key> {
        let Shape { columns, keys, .. } = &self.shape;
        let is_required = |key: &Key| key.columns.iter().all(|id| !columns[*id].is_optional);
        keys.first().filter(|key| key.is_unique && is_required(key))
    }

    /// The table that it looks like, among `all` of its schema.
    fn describe(&self, all: &BTreeMap<&str, &Self>) -> Table {
        let standing = |name: &str| Standing {
            oid: Oid::hashed([&self.name, "\0", name].concat().bytes()),
            ..Standing::default()
        };
        let mut table = Table { name: self.name.clone(), ..Table::default() };
        for (id, own) in self.shape.columns.iter().enumerate() {
            let column = Column::new(&own.name, own.ty);
            table.columns.push(Column { not_null: !own.is_optional, ..column });
            table.foreign_keys.extend(self.parent_of(own, all).map(|(parent, key)| {
                let name = format!("{}_{}_fkey", self.shape.name, own.name);
                ForeignKey {
                    standing: standing(&name),
                    name,
                    columns: vec![id],
                    parent: parent.name.clone(),
                    parent_columns: key.columns.clone(),
                    on_delete: Action::Check,
                    on_update: Action::Check,
                }
            }));
        }
        let is_child = |other: &&&Self| {
            let mut parents = other.shape.columns.iter().filter_map(|it| other.parent_of(it, all));
            parents.any(|(parent, _)| parent.name == self.name)
        };
        table.referrers.extend(all.values().filter(is_child).map(|child| child.name.clone()));
        if let Some(key) = self.primary_key() {
            let mut name = format!("{}_pkey", self.name);
            while all.contains_key(&*name) {
                name.push('1');
            }
            let parts = key.columns.iter().map(|id| (*id, Order::default())).collect();
            let standing = standing(bare(&name));
            table.indexes.push(Index { standing, ..Index::new(name, Role::PrimaryKey, parts) });
        }
        table
    }

    fn parent_of<'a>(
        &self,
        column: &outside::Column,
        all: &BTreeMap<&str, &'a Self>,
    ) -> Option<(&'a Self, &'a Key)> {
        let parent = *all.get(&*full_name(schema_of(&self.name), column.refers_to.as_ref()?))?;
        Some((parent, parent.primary_key().filter(|key| key.columns.len() == 1)?))
    }

    /// Asking locks nothing, and if it fails the planner guesses.
    pub fn size(&self, survey: Survey<'_>) -> Option<Arc<Size>> {
        let known = || self.size.lock().unwrap_or_else(PoisonError::into_inner);
        let fresh = known().clone().filter(|(at, _)| at.elapsed() < SIZE_LIFE);
        fresh.map(|(_, size)| size).or_else(|| {
            let size = Arc::new(survey.access.freely(|reader| Ok(self.rows.size(reader)?)).ok()?);
            *known() = Some((Instant::now(), size.clone()));
            Some(size)
        })
    }
}

impl Relation {
    pub fn is_outside(&self) -> bool {
        matches!(self.stored, Stored::Outside(_))
    }

    pub fn outside_table(&self) -> Option<&Arc<OutsideTable>> {
        if let Stored::Outside(table) = &self.stored { table.as_ref() } else { None }
    }
}

/// The refusal to change or to lock an outside relation, or to put anything in its schema.
pub fn only_read(full: &str) -> crate::Error {
    let what = match bare(full) {
        "" => format!("schema \"{}\"", schema_of(full)),
        _ => format!("relation \"{full}\""),
    };
    error!(INSUFFICIENT_PRIVILEGE, "{what} is kept outside SQL, which can only read it")
}

impl Catalog<'_, '_> {
    /// The outside relation with this full name, or the schema with this key.
    #[inline]
    pub(super) fn find_outside(&mut self, name: &str) -> Result<Option<Arc<Relation>>> {
        let mut sources = self.cache.sources.0.iter();
        let Some(place) = sources.position(|(own, _)| own.schema() == schema_of(name)) else {
            return Ok(None);
        };
        if self.record(&schema_key(schema_of(name)))?.is_some() {
            return Ok(None);
        }
        if !self.access.reader().reads_snapshot() {
            self.access.firmly(|reader| self.cache.sources.0[place].0.hold(reader))?;
        }
        let shown = self.cache.sources.read(place, self.access)?;
        Ok(shown.and_then(|shown| shown.relations.get(name).cloned()))
    }

    pub fn is_outside_schema(&mut self, schema: &str) -> Result<bool> {
        Ok(self.find_outside(&schema_key(schema))?.is_some())
    }

    /// Fails if this is the full name of an outside relation, or the key of such a schema.
    pub fn refuse_outside(&mut self, name: &str) -> Result<()> {
        self.find_outside(name)?.map_or(Ok(()), |_| Err(only_read(name)))
    }

    /// All outside schemas and relations, but those that `is_own` says SQL has a schema for. Only
    /// here do they get into any list. It locks nothing, so listing keeps no other front end waiting.
    pub fn all_outside(&mut self, is_own: impl Fn(&str) -> bool) -> Result<Vec<Arc<Relation>>> {
        self.access.begin_reading()?;
        let (access, sources) = (&*self.access, &mut self.cache.sources);
        let mut all = Vec::new();
        for place in 0..sources.0.len() {
            if !is_own(&schema_key(sources.0[place].0.schema()))
                && let Some(shown) = sources.read(place, access)?
            {
                all.extend(shown.relations.values().cloned());
            }
        }
        Ok(all)
    }
}
