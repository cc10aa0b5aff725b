//! A table's rows and index entries, as the kernel's keys and records.
//!
//! T1. A row is stored under its primary key, or under a record id if the table has none.
//! T2. Each other index has one entry for each row that it covers. Its record is the row's key. Its key is the
//!     indexed values, and then the row's key unless those values are unique: so the kernel's own
//!     refusal of a duplicate key enforces uniqueness.
//! T3. An index that is not ready may lack entries, but has no wrong one.
//! T4. A key that a foreign key may refer to has a *guard*: a lock apart from its row's. A child
//!     shares it, or has the row alone, and whoever takes the key away has both. So the row's other
//!     columns stay free.

use koda_kernel::{ErrorKind, LockMode, MAX_KEY_BYTES, Organization, Reader, Transaction};
use koda_values::row::{self, Fields};
use koda_values::{Value, key};

use super::{ColumnId, DatabaseId, ForeignKey, Index, Role, Table, lost};
use crate::{Error, Result};

pub struct StoredTable {
    pub definition: Table,
    pub rows: koda_kernel::Table,
    /// For each index. That of the primary key is `rows`.
    pub entries: Vec<koda_kernel::Table>,
    pub(super) statistics: super::statistics::Link,
}

impl std::ops::Deref for StoredTable {
    type Target = Table;

    #[inline]
    fn deref(&self) -> &Table {
        &self.definition
    }
}

impl Index {
    /// The indexed values of a row, encoded.
    #[inline]
    pub fn key_of(&self, row: &[Value]) -> Vec<u8> {
        let mut key = Vec::with_capacity(32);
        self.parts.iter().for_each(|(id, order)| key::push(&mut key, &row[*id], *order));
        key
    }

    /// Whether no other row may have this one's values.
    pub fn is_unique_for(&self, row: &[Value]) -> bool {
        self.is_unique()
            && self.covers(row)
            && (self.nulls_collide || self.columns().all(|id| !row[id].is_null()))
    }

    /// Whether the row has an entry.
    #[inline]
    pub fn covers(&self, row: &[Value]) -> bool {
        !self.is_partial || row[self.parts[0].0] == Value::Boolean(true)
    }

    /// T2.
    pub fn entry_key(&self, row: &[Value], row_key: &[u8]) -> Vec<u8> {
        let mut key = self.key_of(row);
        if !self.is_unique_for(row) {
            key.extend_from_slice(row_key);
        }
        key
    }

    fn differs(&self, old: &[Value], new: &[Value]) -> bool {
        self.columns().any(|id| old[id] != new[id])
    }

    pub fn check_length(&self, key: &[u8]) -> Result<()> {
        if key.len() > MAX_KEY_BYTES {
            let name = &self.name;
            let length = key.len();
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a key of index \"{name}\" has {length} bytes, and the limit is {MAX_KEY_BYTES}"
            );
        }
        Ok(())
    }
}

impl ForeignKey {
    /// The key, in the parent's `index`, that these values of its own columns refer to.
    #[inline]
    pub fn key_in(&self, index: &Index, values: &[Value]) -> Vec<u8> {
        let mut key = Vec::new();
        for (id, order) in &index.parts {
            let given = self.parent_columns.iter().zip(values).filter(|(own, _)| *own == id);
            given.for_each(|(_, value)| key::push(&mut key, value, *order));
        }
        key
    }
}

impl StoredTable {
    pub fn open(reader: &Reader, database: DatabaseId, definition: Table) -> Result<Self> {
        let open = |name: &str| {
            let name = database.kernel_name(name);
            reader.table(&name)?.ok_or_else(|| lost(&name))
        };
        let rows = open(&definition.name)?;
        let entries = definition.indexes.iter().map(|index| match index.role {
            Role::PrimaryKey => Ok(rows.clone()),
            _ => open(&index.name),
        });
        let entries = entries.collect::<Result<_>>()?;
        Ok(Self { entries, rows, definition, statistics: Default::default() })
    }

    /// The indexes that have entries of their own, with their places.
    pub fn secondaries(&self) -> impl Iterator<Item = (usize, &Index)> {
        self.indexes.iter().enumerate().filter(|(_, index)| index.role != Role::PrimaryKey)
    }

    /// Takes the guards of a row's keys, or of those that it would lose by becoming `new` (T4).
    #[inline]
    pub fn guard_keys(
        &self,
        txn: &mut Transaction,
        old: &[Value],
        new: Option<&[Value]>,
    ) -> koda_kernel::Result<()> {
        for (index, entries) in self.indexes.iter().zip(&self.entries) {
            if !self.referrers.is_empty()
                && index.is_unique_for(old)
                && new.is_none_or(|new| index.differs(old, new))
            {
                txn.lock_tag(entries, index.key_of(old), LockMode::Exclusive)?;
            }
        }
        Ok(())
    }

    /// Returns the row's key.
    pub fn insert(&self, txn: &mut Transaction, row: &[Value]) -> Result<Vec<u8>> {
        let key = self.insert_row(txn, row)?;
        self.secondaries().try_for_each(|(place, _)| self.add_entry(txn, place, row, &key))?;
        Ok(key)
    }

    fn insert_row(&self, txn: &mut Transaction, row: &[Value]) -> Result<Vec<u8>> {
        let Some(primary) = self.primary_key() else {
            return Ok(txn.append(&self.rows, row::encode(row))?.as_ref().to_vec());
        };
        let key = primary.key_of(row);
        primary.check_length(&key)?;
        match txn.insert(&self.rows, &key, row::encode(row)) {
            Err(error) if error.kind() == ErrorKind::KeyExists => Err(self.duplicate(primary, row)),
            outcome => Ok(outcome.map(|()| key)?),
        }
    }

    /// Returns the row's new key, if it has moved.
    pub fn update(
        &self,
        txn: &mut Transaction,
        key: &[u8],
        old: &[Value],
        new: &[Value],
    ) -> Result<Option<Vec<u8>>> {
        self.guard_keys(txn, old, Some(new))?;
        if self.primary_key().is_some_and(|primary| primary.differs(old, new)) {
            self.delete(txn, key, old)?;
            return self.insert(txn, new).map(Some);
        }
        txn.put(&self.rows, key, row::encode(new))?;
        for (place, _) in self.secondaries().filter(|(_, index)| index.differs(old, new)) {
            self.remove_entry(txn, place, old, key)?;
            self.add_entry(txn, place, new, key)?;
        }
        Ok(None)
    }

    pub fn delete(&self, txn: &mut Transaction, key: &[u8], row: &[Value]) -> Result<()> {
        self.guard_keys(txn, row, None)?;
        txn.delete(&self.rows, key)?;
        self.secondaries().try_for_each(|(place, _)| self.remove_entry(txn, place, row, key))
    }

    /// The entry may be there already, if the index is being built.
    pub fn add_entry(
        &self,
        txn: &mut Transaction,
        place: usize,
        row: &[Value],
        row_key: &[u8],
    ) -> Result<()> {
        let index = &self.indexes[place];
        if !index.covers(row) {
            return Ok(());
        }
        let entries = &self.entries[place];
        let key = index.entry_key(row, row_key);
        index.check_length(&key)?;
        match txn.insert(entries, &key, row_key) {
            Err(error) if error.kind() == ErrorKind::KeyExists => {
                match txn.get_committed(entries, &key)? {
                    Some(owner) if owner == row_key => Ok(()),
                    _ => Err(self.duplicate(index, row)),
                }
            }
            outcome => Ok(outcome?),
        }
    }

    fn remove_entry(
        &self,
        txn: &mut Transaction,
        place: usize,
        row: &[Value],
        row_key: &[u8],
    ) -> Result<()> {
        let index = &self.indexes[place];
        if !index.covers(row) {
            return Ok(());
        }
        let entries = &self.entries[place];
        let key = index.entry_key(row, row_key);
        // The build may not have reached this row, and another may have the same values (T3).
        let is_own = index.is_ready
            || (key.len() <= MAX_KEY_BYTES
                && txn.get_for_update(entries, &key)?.is_some_and(|owner| owner == row_key));
        if is_own {
            txn.delete(entries, &key)?;
        }
        Ok(())
    }

    fn duplicate(&self, index: &Index, row: &[Value]) -> Error {
        self.duplicate_of(index, &Vec::from_iter(index.keys().map(|id| row[id].clone())))
    }

    pub fn duplicate_of(&self, index: &Index, values: &[Value]) -> Error {
        let (key, name) =
            (self.describe_key(index.keys(), values), crate::syntax::bare(&index.name));
        let error =
            error!(UNIQUE_VIOLATION, "duplicate key value violates unique constraint \"{name}\"");
        self.blame(error).of_constraint(name).with_detail(format_args!("{key} already exists."))
    }
}

impl Table {
    /// T1.
    pub fn organization(&self) -> Organization {
        if self.primary_key().is_some() { Organization::ByKey } else { Organization::ByEntry }
    }

    /// A value for each column, by id.
    pub fn decode(&self, record: &[u8]) -> Result<Vec<Value>> {
        let mut fields = Fields::of(record)?;
        let values = self.columns.iter().map(|column| match fields.read()? {
            _ if column.is_dropped() => Ok(Value::Null),
            value => Ok(value.unwrap_or_else(|| column.missing.clone())),
        });
        values.collect()
    }

    /// As `Key (a, b)=(1, 2)`.
    pub fn describe_key<'a>(
        &self,
        columns: impl IntoIterator<Item = ColumnId>,
        values: impl IntoIterator<Item = &'a Value>,
    ) -> String {
        format!("Key ({})=({})", self.column_list(columns), describe_values(values))
    }
}

/// For a message, with long values cut short.
pub fn describe_values<'a>(values: impl IntoIterator<Item = &'a Value>) -> String {
    let describe = |value: &Value| {
        let text = if value.is_null() { "null".into() } else { value.to_string() };
        text.char_indices().nth(64).map(|(end, _)| format!("{}...", &text[..end])).unwrap_or(text)
    };
    values.into_iter().map(describe).collect::<Vec<_>>().join(", ")
}
