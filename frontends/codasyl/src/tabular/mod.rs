//! Records and sets as rows and columns. `koda-relations` shows these to SQL.
//!
//! T1. It only reads, through a snapshot or a transaction that locks what it reads. Such a transaction
//!     passes the readers' gate, and keeps no lock on the schema, as a run unit's does (C1, C2).
//! T2. A search by a key may give rows that do not match, but leaves out none that do. Text matches and
//!     is bounded as in SQL: by its code points, with no padding.

mod cells;
mod describe;
mod feed;
mod keys;
mod links;
mod records;

use std::sync::Arc;

use koda_kernel::Reader;
use koda_values::{Type, Value};

use crate::Result;
use crate::catalog::{self, CATALOG, Gate};
use crate::schema::{RecordNo, SetNo};
use crate::store::Base;
use cells::Cell;

/// A record type, with a row for each record, or a set, with a row for each member.
#[derive(Debug)]
pub struct Table {
    /// In lower case, as are those of its columns.
    pub name: String,
    /// Its columns.
    pub columns: Vec<Column>,
    /// The first is unique.
    pub keys: Vec<Key>,
    base: Arc<Base>,
    subject: Subject,
}

#[derive(Clone, Copy, Debug)]
enum Subject {
    Records(RecordNo),
    Links(SetNo),
}

/// A column of a [`Table`].
#[derive(Debug)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// The type of its values, or of their items.
    pub ty: Type,
    /// Whether its values are arrays.
    pub is_array: bool,
    /// Whether it may be null.
    pub is_optional: bool,
    /// The table whose database keys it holds.
    pub refers_to: Option<String>,
    cell: Cell,
}

/// A way to find rows by the values of some columns.
#[derive(Debug)]
pub struct Key {
    /// Its name.
    pub name: String,
    /// Their places.
    pub columns: Vec<usize>,
    /// Whether no two rows have the same values in all of them.
    pub is_unique: bool,
    way: Way,
}

#[derive(Clone, Copy, Debug)]
enum Way {
    /// By the database key of the record, or of the member.
    Direct,
    /// Along one occurrence. The key's first column is the owner, unless that is `SYSTEM`.
    Along { set: SetNo, has_owner: bool },
}

/// About what a search by a [`Key`] takes.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// How many rows share a value of its first column.
    pub rows: f64,
    /// How many entries it passes over before the first.
    pub passed: f64,
    /// Whether each row takes a lookup of its own.
    pub looks_up: bool,
}

/// The rows whose first columns of a key have these values, and whose next is within the bounds.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    /// The place of the key.
    pub key: usize,
    /// The values.
    pub values: &'a [Value],
    /// The least and the greatest.
    pub bounds: [Option<&'a Value>; 2],
}

/// The rows of a search.
#[derive(Debug)]
pub struct Rows(Inner);

#[derive(Debug)]
enum Inner {
    Records(records::Records),
    Links(links::Links),
}

/// Keeps out the changes of schema that a transaction could not go on reading through (T1).
pub fn hold(reader: &Reader) -> Result<()> {
    reader.table(CATALOG)?.map_or(Ok(()), |catalog| Gate::Readers.pass(reader, &catalog))
}

/// The version of the schema, if the database has one.
pub fn version(reader: &Reader) -> Result<Option<i64>> {
    reader.table(CATALOG)?.map_or(Ok(None), |catalog| catalog::version(reader, &catalog))
}

/// One for each record type, and one for each set.
pub fn tables(reader: &Reader) -> Result<Vec<Table>> {
    let Some(base) = Base::open(reader)?.map(Arc::new) else { return Ok(Vec::new()) };
    let records = base.model.records.iter().map(|record| describe::records(&base, record));
    Ok(records.chain(base.model.sets.iter().map(|set| describe::links(&base, set))).collect())
}

impl Table {
    /// Starts to read these columns, of the rows of a search or else of all.
    pub fn rows(
        &self,
        reader: &Reader,
        search: Option<Search<'_>>,
        columns: &[usize],
    ) -> Result<Rows> {
        let wanted = columns.iter().map(|place| (*place, self.columns[*place].cell));
        let search = search.map(|search| (self.keys[search.key].way, search));
        let base = self.base.clone();
        Ok(Rows(match self.subject {
            Subject::Records(no) => Inner::Records(records::Records::new(base, no, search, wanted)),
            Subject::Links(no) => {
                Inner::Links(links::Links::new(base, reader, no, search, columns)?)
            }
        }))
    }

    /// About how many rows it has, and what each of its keys takes.
    pub fn size(&self, reader: &Reader) -> Result<(f64, Vec<Effort>)> {
        let base = &*self.base;
        let count = |table| Ok::<_, crate::Error>(reader.estimate(table, ..)?.rows as f64);
        let records = |no| base.homes(no).iter().map(|(_, home)| count(home)).sum::<Result<f64>>();
        let members = |no: SetNo| -> Result<f64> {
            let owners = base.model.sets[no].owner.map_or(Ok(1.0), records)?;
            Ok((count(base.entries(no))? / owners.max(1.0)).max(1.0))
        };
        let rows = match self.subject {
            Subject::Records(no) => records(no)?,
            Subject::Links(no) => count(base.entries(no))?,
        };
        let effort = |key: &Key| -> Result<Effort> {
            let (set, has_owner) = match (key.way, self.subject) {
                (Way::Along { set, has_owner }, _) => (set, has_owner),
                (Way::Direct, Subject::Records(_)) => {
                    return Ok(Effort { rows: 1.0, passed: 0.0, looks_up: true });
                }
                (Way::Direct, Subject::Links(no)) => {
                    return Ok(Effort { rows: 1.0, passed: members(no)? / 2.0, looks_up: true });
                }
            };
            let has_all = match self.subject {
                Subject::Records(no) => base.model.records[no].cluster == Some(set),
                Subject::Links(_) => true,
            };
            let rows = match has_owner {
                true => members(set)?.min(rows),
                false if key.is_unique && key.columns.len() == 1 => 1.0,
                false => (rows / 100.0).max(1.0),
            };
            Ok(Effort { rows, passed: 0.0, looks_up: !has_all || base.model.sets[set].is_chain() })
        };
        Ok((rows, self.keys.iter().map(effort).collect::<Result<_>>()?))
    }
}

impl Rows {
    /// Puts the next row's values in their columns' places, and returns whether there was one.
    #[inline]
    pub fn next(&mut self, reader: &Reader, row: &mut [Value]) -> Result<bool> {
        match &mut self.0 {
            Inner::Records(records) => records.next(reader, row),
            Inner::Links(links) => links.next(reader, row),
        }
    }
}
