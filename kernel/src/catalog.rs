//! The catalog is a table of the kernel's own, from each table's name to its id and root.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use koda_buffer::PageId;
use koda_disk::codec::{Decoder, put_varint};
use parking_lot::RwLock;

use crate::Result;
use crate::ids::{CATALOG_ROOT, CATALOG_TABLE, TableId};
use crate::record::{put_page, read_page};
use crate::store::Store;
use crate::table::TableState;
use crate::tree::Tree;

/// Tells one open database in this process from another, so that handles cannot be mixed up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Opening(u64);

/// A table's record in the catalog.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub id: TableId,
    pub root: PageId,
}

impl Entry {
    pub fn encode(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        put_varint(&mut bytes, self.id.0);
        put_page(&mut bytes, self.root);
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut input = Decoder::new(bytes);
        let entry = Self { id: TableId(input.varint()?), root: read_page(&mut input)? };
        input.rest().is_empty().then_some(entry)
    }
}

#[derive(Debug)]
pub(crate) struct Catalog {
    pub opening: Opening,
    pub table: Arc<TableState>,
    /// Every table that has pages. A dropped one stays until they begin to be freed.
    by_id: RwLock<BTreeMap<TableId, Arc<TableState>>>,
}

impl Catalog {
    /// Reads the catalog, which recovery has left with only committed rows.
    pub fn load(store: &Store) -> Result<Self> {
        static OPENINGS: AtomicU64 = AtomicU64::new(0);
        let opening = Opening(OPENINGS.fetch_add(1, Ordering::Relaxed));
        let entry = Entry { id: CATALOG_TABLE, root: store.main.area.page(CATALOG_ROOT) };
        let table = Arc::new(TableState::new(opening, "", entry));
        let catalog = Self { opening, table, by_id: RwLock::default() };
        catalog.remember(&catalog.table);
        Tree::at(store, entry.root)?.for_each(|name, row| {
            if !row.stamp.is_ghost() {
                let table = str::from_utf8(name).ok().zip(Entry::decode(row.data));
                let (name, entry) = table.ok_or_else(|| catalog.malformed(store))?;
                catalog.remember(&catalog.new_table(name, entry));
            }
            Ok(())
        })?;
        Ok(catalog)
    }

    pub fn new_table(&self, name: &str, entry: Entry) -> Arc<TableState> {
        Arc::new(TableState::new(self.opening, name, entry))
    }

    pub fn remember(&self, table: &Arc<TableState>) {
        self.by_id.write().insert(table.id, table.clone());
    }

    pub fn forget(&self, id: TableId) -> Option<Arc<TableState>> {
        self.by_id.write().remove(&id)
    }

    pub fn get(&self, id: TableId) -> Option<Arc<TableState>> {
        self.by_id.read().get(&id).cloned()
    }

    /// The table that a record of the catalog stands for.
    pub fn resolve(&self, store: &Store, record: &[u8]) -> Result<Arc<TableState>> {
        Entry::decode(record)
            .and_then(|entry| self.get(entry.id))
            .ok_or_else(|| self.malformed(store))
    }

    fn malformed(&self, store: &Store) -> crate::Error {
        store.damaged(self.table.root, "the list of tables has a malformed entry")
    }
}
