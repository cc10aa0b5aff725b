//! CODASYL's record types and sets.

use std::sync::Arc;

use koda_codasyl::Status;
use koda_codasyl::tabular::{self, Effort};
use koda_kernel::{Error, ErrorKind, Reader, Result};
use koda_sql::outside::{Column, Key, KeySize, Relation, Scan, Search, Shape, Size, Source};
use koda_sql::{Type, Value};

/// What it costs to start reading a range, and to find one record by its key.
const SEEK: f64 = 20.0;
const LOOKUP: f64 = 9.0;
/// The same for a member, which is rated low. Only the mean size of a set's occurrences is known, and a
/// walk of a large one loses far less than a scan in place of a small one.
const MEMBER: f64 = 2.0;

#[derive(Debug)]
pub struct Codasyl;

struct Table(tabular::Table);

struct Rows(tabular::Rows);

#[cold]
fn failed(cause: koda_codasyl::Error) -> Error {
    let own = match cause.status() {
        Status::Damaged => ErrorKind::Damaged,
        _ => ErrorKind::Unsupported,
    };
    Error::new(cause.kernel_kind().unwrap_or(own), cause.message())
}

impl Source for Codasyl {
    fn schema(&self) -> &str {
        "codasyl"
    }

    fn hold(&self, reader: &Reader) -> Result<()> {
        tabular::hold(reader).map_err(failed)
    }

    fn version(&self, reader: &Reader) -> Result<Option<i64>> {
        tabular::version(reader).map_err(failed)
    }

    fn relations(&self, reader: &Reader) -> Result<Vec<Arc<dyn Relation>>> {
        let tables = tabular::tables(reader).map_err(failed)?;
        Ok(tables.into_iter().map(|table| Arc::new(Table(table)) as _).collect())
    }
}

impl Relation for Table {
    fn shape(&self) -> Shape {
        let column = |own: &tabular::Column| {
            let ty = Type::from(own.ty);
            Column {
                name: own.name.clone(),
                ty: if own.is_array { ty.array().expect("an item's type has arrays") } else { ty },
                is_optional: own.is_optional,
                refers_to: own.refers_to.clone(),
            }
        };
        let key = |own: &tabular::Key| Key {
            name: own.name.clone(),
            columns: own.columns.clone(),
            is_unique: own.is_unique,
        };
        Shape {
            name: self.0.name.clone(),
            columns: self.0.columns.iter().map(column).collect(),
            keys: self.0.keys.iter().map(key).collect(),
        }
    }

    fn size(&self, reader: &Reader) -> Result<Size> {
        let (rows, efforts) = self.0.size(reader).map_err(failed)?;
        let key = |(place, Effort { rows, passed, looks_up })| {
            // The first is the database key, which needs no range.
            let (start, lookup) = if place == 0 { (0.0, LOOKUP) } else { (SEEK, MEMBER) };
            let row_cost = 1.0 + if looks_up { lookup } else { 0.0 };
            KeySize { rows, start_cost: start + passed, row_cost }
        };
        Ok(Size { rows, keys: efforts.into_iter().enumerate().map(key).collect() })
    }

    fn scan(&self, reader: &Reader, search: &Search<'_>) -> Result<Box<dyn Scan>> {
        let Search { key, values, low, high, columns, .. } = *search;
        let search = key.map(|key| tabular::Search { key, values, bounds: [low, high] });
        Ok(Box::new(Rows(self.0.rows(reader, search, columns).map_err(failed)?)))
    }
}

impl Scan for Rows {
    fn next(&mut self, reader: &Reader, row: &mut [Value]) -> Result<bool> {
        self.0.next(reader, row).map_err(failed)
    }
}
