//! The stored schema, and the locks that let it change beside run units.
//!
//! C1. A transaction reads the version when it readies a realm, and keeps no lock on it. So a change
//!     that no running transaction can notice waits for none.
//! C2. Every transaction that reads under locks holds the readers' gate, and every one that may write
//!     holds the writers' gate too. It takes them before it reads the version. A change that older
//!     readers or writers could not live with shuts their gate first.
//! C3. A snapshot reads the schema of its own moment, and needs no gate.

use koda_kernel::{Control, ControlSnapshot, ErrorKind, Isolation, Reader, Table, Transaction};
use koda_values::{FromValue, Value, row};

use crate::schema::{Model, Schema, Source};
use crate::{Error, Result};

/// The name of the kernel's table that holds the schema.
pub const CATALOG: &str = "codasyl.catalog";

const FORMAT: i64 = 1;
const DEFINITION: &str = "definition";
const VERSION: &str = "version";
/// The scope under which a definition lists the storage areas that do not have their usual names.
const STORAGE: &str = "storage";

/// The rows of a restructuring that is under way: how far it has come, and its new definition.
pub const PROGRESS: &str = "progress";
pub const TARGET: &str = "target";
/// The storage areas that a change of schema may leave with no use.
pub const SPARE_AREAS: &str = "spare areas";

/// A key that is only ever locked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gate {
    Writers,
    Readers,
}

impl Gate {
    fn key(self) -> &'static str {
        match self {
            Self::Writers => "writers",
            Self::Readers => "readers",
        }
    }

    pub fn pass(self, txn: &Reader, catalog: &Table) -> Result<()> {
        Ok(txn.get(catalog, self.key()).map(drop)?)
    }

    /// Waits for those who have passed, and keeps out others until the transaction ends.
    pub fn shut(self, txn: &mut Transaction, catalog: &Table) -> Result<()> {
        Ok(txn.put(catalog, self.key(), "")?)
    }
}

/// Makes changes of the schema take turns.
pub fn wait_for_turn(txn: &Transaction, catalog: &Table) -> Result<()> {
    Ok(txn.get_for_update(catalog, "turn").map(drop)?)
}

/// Reads the schema or its version without keeping a lock on it (C1).
pub fn briefly<T>(txn: &mut Transaction, read: impl FnOnce(&Reader) -> Result<T>) -> Result<T> {
    let isolation = txn.isolation();
    txn.set_isolation(Isolation::ReadCommitted);
    let outcome = read(txn);
    txn.set_isolation(isolation);
    outcome
}

pub fn no_schema() -> Error {
    error!(NotBound, "the database has no CODASYL schema")
}

pub fn version(reader: &Reader, catalog: &Table) -> Result<Option<i64>> {
    Ok(reader.get(catalog, VERSION)?.and_then(|bytes| koda_kernel::key::to_i64(&bytes)))
}

/// Fails unless the schema still has the version that a change was worked out from.
pub fn check_unchanged(txn: &Transaction, catalog: &Table, expected: i64) -> Result<()> {
    match version(txn, catalog)? == Some(expected) {
        true => Ok(()),
        false => bail!(Stopped, "another change came first"),
    }
}

/// The version, and the schema.
pub fn read(reader: &Reader, catalog: &Table) -> Result<Option<(i64, Model)>> {
    reader.get(catalog, DEFINITION)?.map(|record| decode(&record)).transpose()
}

impl Schema {
    /// Reads it, if there is one. That works on a database in another process too.
    ///
    /// # Errors
    /// `DAMAGED` if it does not compile, and `KERNEL` if the database cannot be read.
    pub fn read(snapshot: &mut ControlSnapshot<'_>) -> Result<Option<Self>> {
        Ok(read_remotely(snapshot)?.map(Self))
    }

    /// Like [`read`](Self::read), in a snapshot of its own.
    pub fn of(control: &mut Control) -> Result<Option<Self>> {
        Self::read(&mut control.snapshot()?)
    }
}

pub fn read_remotely(snapshot: &mut ControlSnapshot<'_>) -> Result<Option<Model>> {
    match snapshot.get(CATALOG, DEFINITION) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        record => record?.map(|record| Ok(decode(&record)?.1)).transpose(),
    }
}

/// The schema in a row of the catalogue, if that is the row that has it.
pub fn schema_in(key: &[u8], record: &[u8]) -> Result<Option<Model>> {
    (key == DEFINITION.as_bytes()).then(|| Ok(decode(record)?.1)).transpose()
}

/// Fails unless the version that run units watch is that of the stored schema.
pub fn check_version(snapshot: &mut ControlSnapshot<'_>) -> Result<()> {
    let stored = snapshot.get(CATALOG, DEFINITION)?.map(|record| decode(&record)).transpose()?;
    let watched = snapshot.get(CATALOG, VERSION)?.and_then(|it| koda_kernel::key::to_i64(&it));
    if stored.map(|(version, _)| version) != watched {
        bail!(Damaged, "the CODASYL schema and its version number do not match");
    }
    Ok(())
}

pub fn write(txn: &mut Transaction, catalog: &Table, version: i64, source: &Source) -> Result<()> {
    txn.put(catalog, DEFINITION, encode(version, source))?;
    Ok(txn.put(catalog, VERSION, koda_kernel::key::from_i64(version))?)
}

pub fn encode(version: i64, source: &Source) -> Vec<u8> {
    let mut values: Vec<Value> = vec![FORMAT.into(), version.into()];
    values.extend([source.schema.as_str().into(), source.storage.as_str().into()]);
    values.push((source.subschemas.len() as i64).into());
    for (name, text) in &source.subschemas {
        values.extend([name.as_str().into(), text.as_str().into()]);
    }
    for (scope, names) in &source.numbering.0 {
        for (name, number) in names {
            values.extend([scope.as_str().into(), name.as_str().into(), i64::from(*number).into()]);
        }
    }
    for (number, name) in &source.storage_areas {
        values.extend([STORAGE.into(), name.as_str().into(), i64::from(*number).into()]);
    }
    row::encode(&values)
}

fn decode(record: &[u8]) -> Result<(i64, Model)> {
    let damaged = || error!(Damaged, "the stored CODASYL schema cannot be read");
    let values = row::decode(record).map_err(|_| damaged())?;
    match values.first() {
        Some(Value::Integer(FORMAT)) => {}
        Some(Value::Integer(format)) => {
            bail!(Refused, "the CODASYL schema is in format {format}, which needs a newer koda")
        }
        _ => return Err(damaged()),
    }
    let (version, source) = source_of(&mut values[1..].iter()).ok_or_else(damaged)?;
    let model = crate::ddl::compile(&source.schema, &source);
    let model = model.map_err(|cause| error!(Damaged, "{}: {cause}", damaged().message()))?;
    Ok((version, model))
}

fn source_of(values: &mut std::slice::Iter<'_, Value>) -> Option<(i64, Source)> {
    fn next<'a, T: FromValue<'a>>(values: &mut std::slice::Iter<'a, Value>) -> Option<T> {
        T::from_value(values.next()?).ok()
    }
    let version = next(values)?;
    let mut source = Source { schema: next(values)?, storage: next(values)?, ..Source::default() };
    for _ in 0..next::<u32>(values)? {
        source.subschemas.insert(next(values)?, next(values)?);
    }
    while values.len() > 0 {
        let names = source.numbering.0.entry(next(values)?).or_default();
        names.insert(next(values)?, next::<u32>(values)?.try_into().ok()?);
    }
    let storage = source.numbering.0.remove(STORAGE).unwrap_or_default();
    source.storage_areas = storage.into_iter().map(|(name, number)| (number, name)).collect();
    // Two names with one number would be one thing to half of the schema.
    let is_dense = |names: &std::collections::BTreeMap<String, u16>| {
        let numbers = std::collections::BTreeSet::from_iter(names.values().copied());
        numbers.into_iter().map(usize::from).eq(1..=names.len())
    };
    source.numbering.0.values().all(is_dense).then_some((version, source))
}
