//! The handle to a typed table.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use arc_swap::ArcSwap;
use koda_kernel::{
    Bytes, Cursor, Database, Estimate, LockMode, Reader, Result, TableOptions, Transaction,
};
use serde::de::DeserializeOwned;

use crate::define;
use crate::definition::{IndexDefinition, Types};
use crate::index::Index;
use crate::key::{self, AsKey, Key, Prefix};
use crate::ranges::{self, KeyRange};
use crate::record::{self, Record};
use crate::rows::{Entries, Records, Rows};
use crate::stored::Stored;

/// An ordered map from keys of type `K` to records of type `R`. It is cheap to clone, and may be
/// shared between threads, transactions and snapshots.
///
/// A write keeps every index of the table, even one that was added after this was opened. A call
/// that fails has no effect.
///
/// # Errors
///
/// Beside those of the kernel's calls:
///
/// | Kind | When |
/// |---|---|
/// | `InvalidInput` | The table has other types. A write gives this once the table has been [upgraded](Self::upgrade) |
/// | `KeyExists` | Another record has the same value in a unique index |
/// | `LimitExceeded` | An index's entry is too long, or a record [too deep](crate::MAX_DEPTH) |
/// | `Damaged` | A stored key or record is not of its type |
pub struct Table<K, R> {
    records: Arc<Records>,
    /// The last that a writer has seen. It may be out of date, or from a change that was undone.
    stored: Arc<ArcSwap<Stored>>,
    types: PhantomData<fn() -> (K, R)>,
}

/// Opening, and changing the definition.
impl<K: Key, R: Record> Table<K, R> {
    /// Opens a table, and makes it if it is missing, in a transaction of its own. Typed tables have
    /// names of their own, apart from the kernel's.
    pub fn open(db: &Database, name: &str) -> Result<Self> {
        db.transact(|txn| Self::create(txn, name, &TableOptions::new()))
    }

    /// Like [`open`](Self::open), in `txn`. `options` choose the area and compression of a new
    /// table.
    pub fn create(txn: &mut Transaction, name: &str, options: &TableOptions) -> Result<Self> {
        let types = Types::of::<K, R>();
        let stored = define::create(txn, name, &types, options)?;
        let records = Arc::new(Records { name: name.into(), types, table: stored.records.clone() });
        Ok(Self { records, stored: Arc::new(ArcSwap::from_pointee(stored)), types: PhantomData })
    }

    /// Opens the index on `fields`, which are named as serde names them. If that is missing, it is
    /// made and filled in a transaction of its own, which waits for the table's writers and holds
    /// up new ones.
    pub fn open_index(&self, db: &Database, fields: &[&str]) -> Result<Index<K, R>> {
        db.transact(|txn| self.create_index(txn, fields))
    }

    /// Like [`open_index`](Self::open_index), for one in which no two records have the same values.
    /// That does not bind a record with `None` in one of the fields.
    pub fn open_unique_index(&self, db: &Database, fields: &[&str]) -> Result<Index<K, R>> {
        db.transact(|txn| self.create_unique_index(txn, fields))
    }

    /// Like [`open_index`](Self::open_index), in `txn`.
    pub fn create_index(&self, txn: &mut Transaction, fields: &[&str]) -> Result<Index<K, R>> {
        self.index(txn, fields, false)
    }

    /// Like [`open_unique_index`](Self::open_unique_index), in `txn`.
    pub fn create_unique_index(
        &self,
        txn: &mut Transaction,
        fields: &[&str],
    ) -> Result<Index<K, R>> {
        self.index(txn, fields, true)
    }

    /// Brings the table `name` from version `from` of its record's type to that of `R`. Each record
    /// is read as an `Old` and replaced by what `convert` makes of it, and the indexes are built
    /// again. It waits for the table's other users, and only snapshots read meanwhile.
    ///
    /// It does nothing, and returns `false`, if the table is missing or has another version. So a
    /// program can run all of its upgrades, oldest first, whenever it starts.
    pub fn upgrade<Old: DeserializeOwned>(
        txn: &mut Transaction,
        name: &str,
        from: u32,
        mut convert: impl FnMut(Old) -> R,
    ) -> Result<bool> {
        define::upgrade(txn, name, from, Types::of::<K, R>(), |types, key, old| {
            let old = record::decode(old).map_err(|why| types.malformed(name, key, why))?;
            record::encode(&convert(old))
        })
    }

    fn index(&self, txn: &mut Transaction, fields: &[&str], unique: bool) -> Result<Index<K, R>> {
        let fields = fields.iter().map(|&field| field.to_owned()).collect();
        let index = IndexDefinition { fields, unique };
        self.refresh(txn)?;
        let table = define::create_index(txn, &self.records.name, &self.records.types, &index)?;
        Ok(Index::new(self.records.clone(), Entries { index, table }))
    }
}

/// Reading. Each call locks as the kernel's of the same name does.
impl<K: Key, R: Record> Table<K, R> {
    /// The record under `key`.
    #[inline]
    pub fn get(&self, reader: &Reader, key: impl AsKey<K>) -> Result<Option<R>> {
        let key = key::encode::<K>(&key);
        let record = reader.get(self.raw(), &key)?;
        record.map(|record| self.records.record(key.as_ref(), &record)).transpose()
    }

    /// Like [`get`](Self::get), for a record that is about to be written.
    pub fn get_for_update(&self, txn: &Transaction, key: impl AsKey<K>) -> Result<Option<R>> {
        let key = key::encode::<K>(&key);
        let record = txn.get_for_update(self.raw(), &key)?;
        record.map(|record| self.records.record(key.as_ref(), &record)).transpose()
    }

    /// Whether there is a record under `key`.
    pub fn contains(&self, reader: &Reader, key: impl AsKey<K>) -> Result<bool> {
        reader.contains(self.raw(), key::encode::<K>(&key))
    }

    /// The keys and records in `range`, in order.
    pub fn range<'a>(&'a self, reader: &'a Reader, range: impl KeyRange<K>) -> Rows<'a, K, R> {
        Rows::new(reader, &self.records, None, Ok(range.key_ends()))
    }

    /// Those whose keys have these first parts, such as `(7,)`.
    pub fn prefix<'a>(&'a self, reader: &'a Reader, prefix: impl Prefix<K>) -> Rows<'a, K, R> {
        Rows::new(reader, &self.records, None, Ok(ranges::under(key::encode::<K>(&prefix))))
    }

    /// The lowest key in `range`, and its record.
    pub fn first(&self, reader: &Reader, range: impl KeyRange<K>) -> Result<Option<(K, R)>> {
        let row = reader.first(self.raw(), range.key_ends())?;
        row.map(|(key, record)| self.records.row(&key, &record)).transpose()
    }

    /// The highest key in `range`, and its record.
    pub fn last(&self, reader: &Reader, range: impl KeyRange<K>) -> Result<Option<(K, R)>> {
        let row = reader.last(self.raw(), range.key_ends())?;
        row.map(|(key, record)| self.records.row(&key, &record)).transpose()
    }

    /// How many records are in `range`. It reads every key there.
    pub fn count(&self, reader: &Reader, range: impl KeyRange<K>) -> Result<u64> {
        reader.count(self.raw(), range.key_ends())
    }

    /// About how many records are in `range`, and their bytes, without a scan.
    pub fn estimate(&self, reader: &Reader, range: impl KeyRange<K>) -> Result<Estimate> {
        reader.estimate(self.raw(), range.key_ends())
    }
}

/// Writing.
impl<K: Key, R: Record> Table<K, R> {
    /// Stores `record` under `key`, in place of any that is there.
    #[inline]
    pub fn put(&self, txn: &mut Transaction, key: impl AsKey<K>, record: &R) -> Result<()> {
        let (key, record) = (key::encode::<K>(&key), record::encode(record)?);
        self.write(txn, |txn, stored| stored.put(txn, key.as_ref(), &record))
    }

    /// Stores `record` under a new key. It fails with `KeyExists` if the key is there.
    pub fn insert(&self, txn: &mut Transaction, key: impl AsKey<K>, record: &R) -> Result<()> {
        let (key, record) = (key::encode::<K>(&key), record::encode(record)?);
        self.write(txn, |txn, stored| stored.insert(txn, key.as_ref(), &record))
    }

    /// Has `change` change the record under `key`, if there is one, and returns it as it is now.
    pub fn update(
        &self,
        txn: &mut Transaction,
        key: impl AsKey<K>,
        change: impl FnOnce(&mut R),
    ) -> Result<Option<R>> {
        let key = key::encode::<K>(&key);
        let key = key.as_ref();
        self.write(txn, |txn, stored| {
            let Some(old) = stored.lock(txn, key)? else { return Ok(None) };
            let mut record = self.records.record(key, &old)?;
            change(&mut record);
            stored.replace(txn, key, Some(&old), Some(&record::encode(&record)?))?;
            Ok(Some(record))
        })
    }

    /// Deletes the record under `key`, and returns whether there was one.
    pub fn delete(&self, txn: &mut Transaction, key: impl AsKey<K>) -> Result<bool> {
        let key = key::encode::<K>(&key);
        self.write(txn, |txn, stored| stored.delete(txn, key.as_ref()))
    }

    /// Deletes the lowest key in `range`, and returns it with its record.
    pub fn take_first(
        &self,
        txn: &mut Transaction,
        range: impl KeyRange<K>,
    ) -> Result<Option<(K, R)>> {
        self.take(txn, range, Cursor::next)
    }

    /// Deletes the highest key in `range`, and returns it with its record.
    pub fn take_last(
        &self,
        txn: &mut Transaction,
        range: impl KeyRange<K>,
    ) -> Result<Option<(K, R)>> {
        self.take(txn, range, Cursor::prev)
    }

    /// Deletes all records at once. It waits for the table's other users to finish.
    pub fn clear(&self, txn: &mut Transaction) -> Result<()> {
        self.write(txn, |txn, stored| {
            let mut tables = [&stored.records].into_iter().chain(&stored.indexes);
            txn.nested(|txn| tables.try_for_each(|table| txn.truncate_table(table)))
        })
    }

    fn take(
        &self,
        txn: &mut Transaction,
        range: impl KeyRange<K>,
        step: impl FnOnce(&mut Cursor, &Reader) -> Result<Option<(Bytes, Bytes)>>,
    ) -> Result<Option<(K, R)>> {
        self.write(txn, |txn, stored| {
            let mut cursor = stored.records.cursor(range.key_ends()).for_update();
            let Some((key, record)) = step(&mut cursor, txn)? else { return Ok(None) };
            let row = self.records.row(&key, &record)?;
            stored.replace(txn, &key, Some(&record), None).map(|()| Some(row))
        })
    }

    /// Runs `body` with the latest definition (D2).
    #[inline]
    fn write<T>(
        &self,
        txn: &mut Transaction,
        body: impl FnOnce(&mut Transaction, &Stored) -> Result<T>,
    ) -> Result<T> {
        let known = self.stored.load();
        let latest = if known.hold(txn)? { None } else { Some(self.refresh(txn)?) };
        body(txn, latest.as_ref().unwrap_or(&*known))
    }

    #[cold]
    fn refresh(&self, txn: &mut Transaction) -> Result<Arc<Stored>> {
        let Records { name, types, table } = &*self.records;
        let stored = Arc::new(Stored::require(txn, name)?);
        // This fails if the name has passed to another table.
        txn.lock_table(table, LockMode::IntentShared)?;
        stored.definition.types.expect(name, types)?;
        self.stored.store(stored.clone());
        Ok(stored)
    }
}

/// The bytes underneath.
impl<K: Key, R: Record> Table<K, R> {
    /// The kernel's table that holds the records: to lock it, watch it or stream its changes. A
    /// write through it is not checked, and leaves the indexes stale.
    #[inline]
    pub fn raw(&self) -> &koda_kernel::Table {
        &self.records.table
    }

    /// A key and a record of [that table](Self::raw), as the change stream gives them.
    pub fn decode(&self, key: &[u8], record: &[u8]) -> Result<(K, R)> {
        self.records.row(key, record)
    }
}

impl<K, R> Clone for Table<K, R> {
    fn clone(&self) -> Self {
        Self { records: self.records.clone(), stored: self.stored.clone(), types: PhantomData }
    }
}

impl<K, R> fmt::Debug for Table<K, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Table").field(&self.records.name).finish()
    }
}
