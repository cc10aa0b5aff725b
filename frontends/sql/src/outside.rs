//! Relations that another front end keeps, and that SQL only reads.
//!
//! A [`Source`] has one schema of them. A session that is [given it](crate::Session::with_outside)
//! shows that schema in each of its databases, and reads it through the same snapshot or transaction
//! as the rest of a statement. The crate `koda-relations` has the sources for CODASYL and for queues.
//!
//! Rows are read from a snapshot, or else under locks, whatever the transaction's isolation. No call
//! may write. The kind of an error decides its SQLSTATE, as for the kernel's own.

use std::fmt::Debug;
use std::sync::Arc;

use koda_kernel::{Reader, Result};

use crate::{Type, Value};

/// One schema of outside relations.
pub trait Source: Debug + Send + Sync {
    /// The schema's name.
    fn schema(&self) -> &str;

    /// Takes the locks that keep its relations readable until the transaction of `reader` ends. A
    /// statement that reads under locks calls this first, and gives the next two a new snapshot.
    fn hold(&self, reader: &Reader) -> Result<()>;

    /// A number that changes whenever [`relations`](Self::relations) would give others. With none, the
    /// database has no such schema. Each statement that names one of its relations asks.
    fn version(&self, reader: &Reader) -> Result<Option<i64>>;

    /// All that the schema has. They are kept for as long as the version stays the same.
    fn relations(&self, reader: &Reader) -> Result<Vec<Arc<dyn Relation>>>;
}

/// An outside relation, under one version of its schema.
pub trait Relation: Send + Sync {
    /// Its name, columns and keys.
    fn shape(&self) -> Shape;

    /// A guess, which only guides plans.
    fn size(&self, reader: &Reader) -> Result<Size>;

    /// Starts to read the rows that a search asks for. It may give more, since each condition is
    /// tested again, but none twice.
    fn scan(&self, reader: &Reader, search: &Search<'_>) -> Result<Box<dyn Scan>>;
}

/// The rows of one search.
pub trait Scan: Send {
    /// Puts the wanted values of the next row in their places, and returns whether there was one. Each
    /// must be of its column's type. `row` has a place for every column.
    fn next(&mut self, reader: &Reader, row: &mut [Value]) -> Result<bool>;
}

/// What SQL knows of a [`Relation`].
#[derive(Clone, Debug)]
pub struct Shape {
    /// Its name in the schema.
    pub name: String,
    /// Their names must differ.
    pub columns: Vec<Column>,
    /// If the first is unique and none of its columns is optional, it is shown as the primary key.
    pub keys: Vec<Key>,
}

/// A column of a [`Shape`].
#[derive(Clone, Debug)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// Its type.
    pub ty: Type,
    /// Whether it may be null.
    pub is_optional: bool,
    /// The relation of the same schema whose primary key it holds. That is shown as a foreign key.
    pub refers_to: Option<String>,
}

/// A way to find rows by the values of some columns.
#[derive(Clone, Debug)]
pub struct Key {
    /// What `EXPLAIN` calls it.
    pub name: String,
    /// Their places among the relation's columns.
    pub columns: Vec<usize>,
    /// Whether no two rows have the same values in all of them.
    pub is_unique: bool,
}

/// About how large a [`Relation`] is.
#[derive(Clone, Debug)]
pub struct Size {
    /// How many rows it has.
    pub rows: f64,
    /// One for each of its keys.
    pub keys: Vec<KeySize>,
}

/// About what a search by a [`Key`] takes. The unit of cost is a row in a scan of a whole table, and
/// finding one record by its key costs 9.
#[derive(Clone, Copy, Debug)]
pub struct KeySize {
    /// How many rows share a value of its first column.
    pub rows: f64,
    /// The cost of starting a search.
    pub start_cost: f64,
    /// The cost of each row.
    pub row_cost: f64,
}

/// Which rows and columns a [`Scan`] is to give. No value here is null.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Search<'a> {
    /// The place of one of the relation's keys, or none for all rows.
    pub key: Option<usize>,
    /// The values of the key's first columns.
    pub values: &'a [Value],
    /// The least value of its next column.
    pub low: Option<&'a Value>,
    /// The greatest.
    pub high: Option<&'a Value>,
    /// The places of the columns that are wanted, in order.
    pub columns: &'a [usize],
}
