//! Writing a consumer's row, as a step of a transaction.

use koda_locking::Mode;

use super::TxnState;
use super::rows::Write;
use crate::base::Result;
use crate::catalog::bookmark;
use crate::catalog::consumers::{self, Entry};
use crate::store::Store;
use crate::txn::engine::Engine;

impl TxnState {
    /// Locks a consumer's row, and puts what `edit` makes of it in its place. `None` stands for no
    /// row. Returns the row as it then is.
    ///
    /// At every level of isolation `edit` is shown the latest row, whose version it can check (K1).
    pub fn edit_consumer(
        &mut self,
        engine: &Engine,
        name: &str,
        edit: impl FnOnce(Option<Entry>) -> Result<Option<Entry>>,
    ) -> Result<Option<Entry>> {
        let store = &engine.store;
        let catalog = &engine.catalog.table;
        let key = consumers::key(name)?;
        store.check_writable()?;
        let at = self.lock_key(engine, catalog, &key, Mode::Exclusive)?;
        let _checkpoints_keep_off = BeingWritten::mark(store, &key);
        let old = self.latest(engine, at, &key)?.map(|row| Entry::decode(&row)).transpose()?;
        let new = edit(old)?;
        if new == old {
            return Ok(old);
        }
        let new = new.map(|new| Entry {
            version: store.journal.end(),
            former_from: old.unwrap_or(new).place.from,
            ..new
        });
        let record = new.map(Entry::encode);
        let store_as = if old.is_some() { Write::Replace } else { Write::Put };
        let write = record.as_deref().map_or(Write::Delete, store_as);
        self.write_locked(engine, catalog, at, &key, write)?;
        store.stream.unseen.lock().has_write = true;
        Ok(new)
    }

    /// Once it has committed, lets the consumers that it imported take the place of the readers
    /// that have no name.
    #[cold]
    pub fn settle_imports(&self, engine: &Engine) {
        let store = &engine.store;
        // A savepoint may have taken them back.
        let settle = || {
            if consumers::any_committed(store)? {
                bookmark::give_way(store, true);
            }
            Ok(())
        };
        if let Err(error) = engine.guard(settle) {
            tracing::warn!(%error, "cannot list the consumers");
        }
    }
}

/// Keeps a checkpoint from moving a row between its being read and written. The write would move it
/// back, to journal that may be gone by then (K2).
struct BeingWritten<'a> {
    store: &'a Store,
    key: &'a [u8],
}

impl<'a> BeingWritten<'a> {
    fn mark(store: &'a Store, key: &'a [u8]) -> Self {
        store.stream.being_written.lock().insert(key.to_vec());
        Self { store, key }
    }
}

impl Drop for BeingWritten<'_> {
    fn drop(&mut self) {
        self.store.stream.being_written.lock().remove(self.key);
    }
}
