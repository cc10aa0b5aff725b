//! The catalogue: for each database one kernel table, with a record under the
//! [full name](crate::syntax::full_name) of each relation.
//!
//! C1. A statement reads the record of each relation that it uses, through its own transaction or
//!     snapshot. So it sees definitions and rows of the same moment.
//! C2. A statement that writes or locks keeps a lock on that record, at every level of isolation.
//!     Whatever changes a relation writes the record first, and so waits for those and keeps out new
//!     ones. Readers of snapshots go on with the relation as it was.
//! C3. No record is ever written twice with the same bytes. So whatever was worked out from a
//!     record, such as a plan, holds for as long as reading it gives the same bytes.

mod codec;
mod computed;
pub mod databases;
mod definition;
pub mod describe;
mod ids;
mod listing;
pub mod outside;
pub mod preparers;
mod sample;
pub mod schemas;
pub mod sequences;
mod snapshot;
pub mod spelling;
pub mod statistics;
pub mod storage;
mod system_views;
mod texts;
pub mod view_text;

use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;

use foldhash::HashMap;
use koda_kernel::{Bytes, Database, ErrorKind, Reader, Transaction};

pub use codec::{decode, encode};
pub use computed::ComputedRows;
pub use definition::*;
pub use ids::{DatabaseId, OIDS, Oid};
pub use listing::Listing;
pub use snapshot::{CatalogSnapshot, Constraint, class};
pub use spelling::Speller;
pub use system_views::{SCHEMA_OIDS, SCHEMAS, SYSTEM_VIEWS, SystemView};

use crate::Result;
use crate::access::Access;
use crate::settings::Settings;
use crate::syntax::{Kind, Name, bare, schema_of};
use schemas::{Naming, is_temporary};
use storage::StoredTable;

/// A session forgets them all when it has remembered more relations than this.
const CACHED_RELATIONS: usize = 4096;
/// The keys before this are for [marks of moves](Catalog::mark_move).
const FIRST_NAME: &[u8] = &[1];

/// A relation as one transaction or snapshot found it.
pub struct Relation {
    pub name: String,
    pub oid: Oid,
    is_temporary: bool,
    record: Bytes,
    pub definition: Definition,
    stored: Stored,
}

enum Stored {
    Table(Arc<StoredTable>),
    Sequence(koda_kernel::Sequence),
    /// With no table, it is an outside schema or a key in one.
    Outside(Option<Arc<outside::OutsideTable>>),
    Nothing,
}

/// What a session remembers of its database's catalogue. All of it is checked before it is used.
pub struct Cache {
    db: Database,
    pub database: DatabaseId,
    catalog: Option<koda_kernel::Table>,
    positions: Option<koda_kernel::Table>,
    relations: HashMap<String, Arc<Relation>>,
    pub sources: outside::Sources,
    pub naming: Arc<Naming>,
    /// Whether the present transaction has.
    pub has_used_temporary: bool,
    /// These two last for one statement.
    pub snapshot: Option<Arc<CatalogSnapshot>>,
    pub computed: Vec<(&'static str, Arc<ComputedRows>)>,
}

/// The catalogue as one statement reaches it.
pub struct Catalog<'c, 'a> {
    access: &'c mut Access<'a>,
    cache: &'c mut Cache,
    path: &'c Arc<Vec<String>>,
}

impl Cache {
    pub fn new(db: Database, database: DatabaseId) -> Self {
        let relations = HashMap::default();
        let naming = Naming { user: "koda".into(), temporary: None, generation: 0 }.into();
        Self {
            db,
            database,
            catalog: None,
            positions: None,
            relations,
            sources: outside::Sources::default(),
            naming,
            has_used_temporary: false,
            snapshot: None,
            computed: Vec::new(),
        }
    }

    /// Starts afresh in another database, with the same outside relations.
    pub fn move_to(&mut self, database: DatabaseId) {
        let sources = std::mem::take(&mut self.sources);
        *self = Self { sources, ..Self::new(self.db.clone(), database) };
    }

    /// For each relation that it remembers by this name in any schema: that, its schema's and its
    /// columns'.
    pub fn names_in(&self, name: &str) -> Vec<&str> {
        let mut names = Vec::new();
        for relation in self.relations.values().filter(|own| bare(&own.name) == name) {
            names.extend([schema_of(&relation.name), bare(&relation.name)]);
            match &relation.definition {
                Definition::Table(table) => names.extend(table.columns.iter().map(|it| &*it.name)),
                Definition::View(view) => names.extend(view.columns.iter().map(|own| &*own.0)),
                _ => {}
            }
        }
        names
    }
}

impl Relation {
    fn open(reader: &Reader, database: DatabaseId, name: &str, record: Bytes) -> Result<Self> {
        let (oid, definition) = codec::decode(name, &record)?;
        let stored = match &definition {
            Definition::Table(table) => {
                Stored::Table(StoredTable::open(reader, database, table.clone())?.into())
            }
            Definition::Sequence(_) => {
                let name = database.kernel_name(name);
                Stored::Sequence(reader.sequence(&name)?.ok_or_else(|| lost(&name))?)
            }
            _ => Stored::Nothing,
        };
        Ok(Self {
            name: name.into(),
            oid,
            is_temporary: is_temporary(name),
            record,
            definition,
            stored,
        })
    }

    pub fn table(&self) -> Result<&Arc<StoredTable>> {
        match &self.stored {
            Stored::Table(table) => Ok(table),
            Stored::Outside(Some(_)) => Err(outside::only_read(&self.name)),
            _ => Err(self.is_not(Kind::Table)),
        }
    }

    pub fn sequence(&self) -> Result<(&Sequence, &koda_kernel::Sequence)> {
        match (&self.definition, &self.stored) {
            (Definition::Sequence(sequence), Stored::Sequence(numbers)) => Ok((sequence, numbers)),
            _ => Err(self.is_not(Kind::Sequence)),
        }
    }

    pub fn is_not(&self, kind: Kind) -> crate::Error {
        let article = if kind == Kind::Index { "an" } else { "a" };
        error!(WRONG_OBJECT_TYPE, "\"{}\" is not {article} {kind}", self.name)
    }
}

pub fn lost(kernel_name: &str) -> crate::Error {
    error!(DATA_CORRUPTED, "the kernel has no \"{kernel_name}\", which the catalogue lists")
}

pub fn undefined(relation: &str) -> crate::Error {
    error!(UNDEFINED_TABLE, "relation \"{relation}\" does not exist")
}

/// Each database but the default one has its catalogue for as long as it lives.
fn check_alive(database: DatabaseId) -> Result<()> {
    match database {
        DatabaseId::DEFAULT => Ok(()),
        _ => bail!(INVALID_CATALOG_NAME, "this session's database has been dropped"),
    }
}

/// Reading.
impl<'c, 'a> Catalog<'c, 'a> {
    #[inline]
    pub fn new(access: &'c mut Access<'a>, cache: &'c mut Cache, settings: &'c Settings) -> Self {
        Self { access, cache, path: &settings.search_path }
    }

    pub fn survey(&self) -> statistics::Survey<'_> {
        statistics::Survey { access: self.access, db: &self.cache.db }
    }

    pub fn kernel_name(&self, relation: &str) -> String {
        self.cache.database.kernel_name(relation)
    }

    /// Its kernel table, if it has one yet.
    fn open(&mut self) -> Result<Option<&koda_kernel::Table>> {
        self.access.begin_reading()?;
        let name = self.cache.database.catalog();
        self.cache.catalog = self.access.on_catalog(|reader| reader.table(&name))?;
        if self.cache.catalog.is_none() {
            check_alive(self.cache.database)?;
        }
        Ok(self.cache.catalog.as_ref())
    }

    #[inline]
    fn record(&mut self, name: &str) -> Result<Option<Bytes>> {
        self.access.begin_reading()?;
        let read = |access: &mut Access<'_>, catalog| {
            let record = access.on_catalog(|reader| reader.get(catalog, name))?;
            if access.will_write() {
                access.check_unchanged(catalog, name..=name)?;
            }
            Ok::<_, crate::Error>(record)
        };
        match self.cache.catalog.as_ref().map(|catalog| read(self.access, catalog)) {
            // Its making was rolled back, or is newer than this snapshot.
            Some(Err(error)) if error.kernel_kind() == Some(ErrorKind::TableGone) => {}
            Some(found) => return found,
            None => {}
        }
        match self.open()?.is_some() {
            true => self.record(name),
            false => Ok(None),
        }
    }

    /// Whether it is still as it was found (C3).
    #[inline]
    pub fn is_current(&mut self, relation: &Relation) -> Result<bool> {
        if relation.is_outside() {
            return Ok(self
                .find_outside(&relation.name)?
                .is_some_and(|now| now.record == relation.record));
        }
        self.cache.has_used_temporary |= relation.is_temporary;
        Ok(self.record(&relation.name)?.is_some_and(|record| record == relation.record))
    }

    pub fn find(&mut self, name: &str) -> Result<Option<Arc<Relation>>> {
        match self.record(name)? {
            Some(record) => self.relation_of(name, record).map(Some),
            None => self.find_outside(name),
        }
    }

    pub fn relation(&mut self, name: &str) -> Result<Arc<Relation>> {
        self.find(name)?.ok_or_else(|| undefined(name))
    }

    pub fn table(&mut self, name: &str) -> Result<Arc<StoredTable>> {
        self.relation(name)?.table().cloned()
    }

    fn relation_of(&mut self, name: &str, record: Bytes) -> Result<Arc<Relation>> {
        self.cache.has_used_temporary |= is_temporary(name);
        let database = self.cache.database;
        let known = &mut self.cache.relations;
        if let Some(relation) = known.get(name).filter(|relation| relation.record == record) {
            return Ok(relation.clone());
        }
        let relation = Arc::new(
            self.access.on_catalog(|reader| Relation::open(reader, database, name, record))?,
        );
        if known.len() >= CACHED_RELATIONS {
            known.clear();
        }
        known.insert(name.into(), relation.clone());
        Ok(relation)
    }

    /// The name and definition of every relation, in the order of their names. A caller that writes
    /// may change one and save it, since none can change meanwhile.
    pub fn definitions(&mut self) -> Result<Vec<(String, Definition)>> {
        let Some(catalog) = self.open()?.cloned() else { return Ok(Vec::new()) };
        let all = self.access.on_catalog(|reader| read_all(reader, &catalog))?;
        Ok(all.into_iter().map(|(name, (_, definition))| (name, definition)).collect())
    }

    /// All of it, as a [listing](Access::listing) sees it. It is made once in each statement that asks.
    pub fn snapshot(&mut self) -> Result<Arc<CatalogSnapshot>> {
        if let Some(snapshot) = &self.cache.snapshot {
            return Ok(snapshot.clone());
        }
        self.access.begin_reading()?;
        let database = self.cache.database;
        let mut all = self.access.listing(|reader| match reader.table(&database.catalog())? {
            Some(catalog) => read_all(reader, &catalog),
            None => check_alive(database).map(|()| Vec::new()),
        })?;
        all.retain(|(name, _)| {
            !is_temporary(name) || self.temporary_schema() == Some(schema_of(name))
        });
        let outside = self.all_outside(|key| all.iter().any(|(name, _)| name == key))?;
        all.extend(outside.iter().map(|own| (own.name.clone(), (own.oid, own.definition.clone()))));
        let mut snapshot = CatalogSnapshot::of(all);
        let schemas = outside.iter().filter(|own| own.definition.kind() == Kind::Schema);
        snapshot.outside.extend(schemas.map(|own| schema_of(&own.name).to_owned()));
        Ok(self.cache.snapshot.insert(snapshot.into()).clone())
    }

    /// Whether a transaction that `reader` does not see has [moved](Self::mark_move) rows of a table.
    pub fn has_moves(cache: &Cache, reader: &Reader, table: &str) -> Result<bool> {
        let Some(catalog) = &cache.catalog else { return Ok(false) };
        let [first, end] = [0, 1].map(|last| [&[0], table.as_bytes(), &[last]].concat());
        Ok(reader.has_changed(catalog, (Included(first), Excluded(end)))?)
    }
}

fn read_all(
    reader: &Reader,
    catalog: &koda_kernel::Table,
) -> Result<Vec<(String, (Oid, Definition))>> {
    let mut all = Vec::new();
    reader.for_each(catalog, FIRST_NAME.., |name, record| -> Result<()> {
        let name = String::from_utf8_lossy(name).into_owned();
        codec::decode(&name, record).map(|found| all.push((name, found)))
    })?;
    Ok(all)
}

/// Writing.
impl Catalog<'_, '_> {
    fn for_writing(&mut self) -> Result<(&mut Transaction, koda_kernel::Table)> {
        let catalog = match self.open()?.cloned() {
            Some(catalog) => catalog,
            // Even in a new database there must be a key to lock, or two could take one name.
            None => self.access.transaction()?.create_table(&self.cache.database.catalog())?,
        };
        Ok((self.access.transaction()?, catalog))
    }

    /// Tells older snapshots that a table's rows have moved to other keys, so that a key no longer
    /// names the row that it did. The mark is a key that comes and goes at once, and the kernel
    /// remembers it for just as long as such a snapshot is open.
    pub fn mark_move(&mut self, table: &str) -> Result<()> {
        let (txn, catalog) = self.for_writing()?;
        let mark = [&[0], table.as_bytes(), &[0], &txn.id().to_be_bytes()].concat();
        txn.put(&catalog, &mark, [])?;
        Ok(txn.delete(&catalog, &mark).map(drop)?)
    }

    /// Finds a relation that is about to be changed. Two who do so queue, and do not deadlock.
    pub fn find_for_update(&mut self, name: &str) -> Result<Option<Arc<Relation>>> {
        let (txn, catalog) = self.for_writing()?;
        let record = txn.get_for_update(&catalog, name)?;
        if record.is_none() {
            self.refuse_outside(name)?;
        }
        record.map(|record| self.relation_of(name, record)).transpose()
    }

    /// Finds a relation, and waits until nobody else is using it (C2).
    pub fn take(&mut self, name: &str) -> Result<Arc<Relation>> {
        let relation = self.find_for_update(name)?.ok_or_else(|| undefined(name))?;
        self.save_as(name, relation.oid, &relation.definition)?;
        Ok(relation)
    }

    /// Fails if there is a relation with this name.
    pub fn claim(&mut self, name: &Name) -> Result<()> {
        match self.find_for_update(&name.text)? {
            Some(_) => {
                let own = bare(&name.text);
                Err(error!(DUPLICATE_TABLE, "relation \"{own}\" already exists").at(name.at))
            }
            None => Ok(()),
        }
    }

    /// A relation keeps its number, and a new one gets the next. So do constraints and defaults.
    pub fn save(&mut self, name: &str, definition: &Definition) -> Result<()> {
        let (txn, catalog) = self.for_writing()?;
        let oid = match txn.get_for_update(&catalog, name)? {
            Some(record) => codec::decode(name, &record)?.0,
            None => Oid::take(txn)?,
        };
        let mut definition = definition.clone();
        if let Definition::Table(table) = &mut definition {
            table.each_number(|_, own| own.fill(txn))?;
        }
        self.cache.has_used_temporary |= is_temporary(name);
        self.save_as(name, oid, &definition)
    }

    pub fn save_as(&mut self, name: &str, oid: Oid, definition: &Definition) -> Result<()> {
        let (txn, catalog) = self.for_writing()?;
        Ok(txn.put(&catalog, name, codec::encode(oid, definition))?)
    }

    pub fn forget(&mut self, name: &str) -> Result<()> {
        let (txn, catalog) = self.for_writing()?;
        Ok(txn.delete(&catalog, name).map(drop)?)
    }
}
