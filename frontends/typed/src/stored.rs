//! A typed table as it is stored, and the writes that keep its indexes. All here is bytes.
//!
//! The definition has one of the kernel's tables to itself, the *guard*.
//!
//! - **D1** A definition is never changed in place. Its guard is dropped, and another is made.
//! - **D2** Before each write, a writer takes an intention lock on the guard that it knows. That
//!   reads nothing, and works alike at every level of isolation. If it is granted, the definition
//!   is the latest, and a change must wait for this transaction. If the guard has gone, the writer
//!   reads the definition again.
//! - **D3** A record is locked before its entries are worked out, and is written with all of them
//!   or not at all.

use koda_kernel::{
    Bytes, Error, ErrorKind, Isolation, LockMode, LockWait, Result, Table, Transaction,
};
use smallvec::SmallVec;

use crate::definition::{self, Definition};
use crate::tuple::Buffer;
use crate::{entry, names, text};

#[derive(Debug)]
pub struct Stored {
    pub name: String,
    pub definition: Definition,
    pub guard: Table,
    pub records: Table,
    /// One for each of the definition's.
    pub indexes: Vec<Table>,
}

/// Runs `body` on the latest state, with nothing skipped, whatever the transaction's settings.
pub fn serializably<T>(
    txn: &mut Transaction,
    body: impl FnOnce(&mut Transaction) -> Result<T>,
) -> Result<T> {
    let (isolation, wait) = (txn.isolation(), txn.lock_wait());
    txn.set_isolation(Isolation::Serializable);
    txn.set_lock_wait(if wait == LockWait::SkipLocked { LockWait::Never } else { wait });
    let outcome = body(txn);
    txn.set_isolation(isolation);
    txn.set_lock_wait(wait);
    outcome
}

/// The guard and the definition, if there is such a table. The caller runs [`serializably`].
pub fn definition_of(txn: &Transaction, name: &str) -> Result<Option<(Table, Definition)>> {
    let Some(guard) = txn.table(&names::definition(name))? else { return Ok(None) };
    let definition = Definition::decode(name, txn.get(&guard, definition::KEY)?.as_deref())?;
    Ok(Some((guard, definition)))
}

impl Stored {
    /// The latest state of the table, which then stays so until the transaction ends.
    pub fn find(txn: &mut Transaction, name: &str) -> Result<Option<Self>> {
        serializably(txn, |txn| {
            let Some((guard, definition)) = definition_of(txn, name)? else { return Ok(None) };
            let part = |part: String| {
                let message = format!("typed table {name:?} has lost its table {part:?}");
                txn.table(&part)?.ok_or_else(|| Error::new(ErrorKind::Damaged, message))
            };
            let records = part(names::records(name))?;
            let indexes = definition.indexes.iter().map(|it| part(names::index(name, &it.fields)));
            let indexes = indexes.collect::<Result<_>>()?;
            Ok(Some(Self { name: name.into(), definition, guard, records, indexes }))
        })
    }

    pub fn require(txn: &mut Transaction, name: &str) -> Result<Self> {
        let gone = || Error::new(ErrorKind::TableGone, format!("there is no typed table {name:?}"));
        Self::find(txn, name)?.ok_or_else(gone)
    }

    /// Returns whether this is still the latest state. If so, it stays so (D2).
    #[inline]
    pub fn hold(&self, txn: &mut Transaction) -> Result<bool> {
        match txn.lock_table(&self.guard, LockMode::IntentShared) {
            Err(error) if error.kind() == ErrorKind::TableGone => Ok(false),
            locked => locked.map(|()| true),
        }
    }

    /// The latest record under `key` (D3). Unlike `get_for_update`, it never skips a locked one.
    #[inline]
    pub fn lock(&self, txn: &mut Transaction, key: &[u8]) -> Result<Option<Bytes>> {
        txn.lock_row(&self.records, key, LockMode::Exclusive)
    }

    #[inline]
    pub fn put(&self, txn: &mut Transaction, key: &[u8], record: &[u8]) -> Result<()> {
        if self.indexes.is_empty() {
            return txn.put(&self.records, key, record);
        }
        let old = self.lock(txn, key)?;
        self.replace(txn, key, old.as_deref(), Some(record))
    }

    pub fn insert(&self, txn: &mut Transaction, key: &[u8], record: &[u8]) -> Result<()> {
        self.with_entries(txn, key, [None, Some(record)], |txn| {
            txn.insert(&self.records, key, record).map_err(|error| match error.kind() {
                ErrorKind::KeyExists => {
                    let (name, key) = (&self.name, text::key(&self.definition.types.key, key));
                    Error::new(
                        error.kind(),
                        format!("key {key} is already in typed table {name:?}"),
                    )
                }
                _ => error,
            })
        })
    }

    pub fn delete(&self, txn: &mut Transaction, key: &[u8]) -> Result<bool> {
        if self.indexes.is_empty() {
            return txn.delete(&self.records, key);
        }
        let Some(old) = self.lock(txn, key)? else { return Ok(false) };
        self.replace(txn, key, Some(&old), None).map(|()| true)
    }

    /// `old` is what `key` has now, and was read under a lock that keeps it so.
    pub fn replace(
        &self,
        txn: &mut Transaction,
        key: &[u8],
        old: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<()> {
        self.with_entries(txn, key, [old, new], |txn| match new {
            Some(new) => txn.put(&self.records, key, new),
            None => txn.delete(&self.records, key).map(drop),
        })
    }

    /// Runs `write`, which changes a record from `old` to `new`, and moves its entries to match.
    fn with_entries(
        &self,
        txn: &mut Transaction,
        key: &[u8],
        [old, new]: [Option<&[u8]>; 2],
        write: impl FnOnce(&mut Transaction) -> Result<()>,
    ) -> Result<()> {
        let mut moves = SmallVec::<[_; 2]>::new();
        for place in 0..self.indexes.len() {
            let entry = |record| self.entry(place, key, record);
            let (from, to) = (old.map(entry).transpose()?, new.map(entry).transpose()?);
            if from != to {
                moves.push((place, from, to));
            }
        }
        if moves.is_empty() {
            return write(txn);
        }
        txn.nested(|txn| {
            write(txn)?;
            for (place, from, to) in &moves {
                if let Some(from) = from {
                    txn.delete(&self.indexes[*place], from)?;
                }
                if let Some(to) = to {
                    self.add_entry(txn, *place, to, key)?;
                }
            }
            Ok(())
        })
    }

    pub fn entry(&self, place: usize, key: &[u8], record: &[u8]) -> Result<Buffer> {
        let Definition { types, indexes } = &self.definition;
        entry::of(types, &indexes[place], key, record).map_err(|flaw| match flaw {
            entry::LACKS_FIELD => {
                let (name, key, index) = (&self.name, text::key(&types.key, key), &indexes[place]);
                let message =
                    format!("key {key} cannot go in the {index} of typed table {name:?}: {flaw}");
                Error::new(ErrorKind::InvalidInput, message)
            }
            _ => types.malformed(&self.name, key, flaw),
        })
    }

    pub fn add_entry(
        &self,
        txn: &mut Transaction,
        place: usize,
        entry: &Buffer,
        key: &[u8],
    ) -> Result<()> {
        let (table, index) = (&self.indexes[place], &self.definition.indexes[place]);
        if !index.unique {
            return txn.put(table, entry, key);
        }
        txn.insert(table, entry, key).map_err(|error| match error.kind() {
            ErrorKind::KeyExists => {
                let (name, key) = (&self.name, text::key(&self.definition.types.key, key));
                let clash = format!("key {key} has the same value as another record");
                Error::new(error.kind(), format!("{clash} for the {index} of typed table {name:?}"))
            }
            _ => error,
        })
    }
}
