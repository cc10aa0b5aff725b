//! The catalog is a table of the kernel's own, from the name of each table or sequence to its
//! settings and its tree. A [`Catalog`] mirrors it in memory.
//!
//! - [`table_state`] is what all handles to one table share.
//! - [`counter`] gives out a sequence's numbers, or a table's record ids (N1).
//! - [`ghost_ranges`] lets a scan leap over deleted rows.
//! - [`bookmark`] notes how far the change stream has been acknowledged. It is one of the kernel's
//!   notes, which share the catalog's tree.
//! - [`consumers`] keeps the place of each named consumer of that stream there too (K1 to K4).
//!
//! **P8** Making, renaming, truncating and dropping a table are ordinary writes to the catalog, so
//! they commit or roll back with their transaction. A tree that is given up stays whole. It goes on
//! the pending list, which is journalled, and its pages are freed only once the commit is durable
//! and no snapshot needs them. Until then it stays listed here.

pub(crate) mod bookmark;
pub(crate) mod consumers;
pub(crate) mod counter;
pub(crate) mod ghost_ranges;
pub(crate) mod table_state;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use koda_buffer::{AreaId, PageId};
use koda_disk::codec::{Decoder, put_varint};
use parking_lot::RwLock;

use crate::base::ids::{CATALOG_ROOT, CATALOG_TREE, NOBODY, TreeId, TxnId};
use crate::base::{Compression, Error, ErrorKind, MAX_NAME_BYTES, Organization, Result};
use crate::btree::{ListedTree, Tree};
use crate::catalog::table_state::TableState;
use crate::format::record::{put_page, read_page};
use crate::store::Store;

/// Tells one open database in this process from another, so that handles cannot be mixed up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Opening(pub u64);

impl Opening {
    pub fn next() -> Self {
        static OPENINGS: AtomicU64 = AtomicU64::new(0);
        Self(OPENINGS.fetch_add(1, Ordering::Relaxed))
    }
}

/// Each class has names of its own. A sequence is a table that has a counter and no records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Table = 1,
    Sequence,
}

impl Class {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::Sequence => "sequence",
        }
    }

    /// The key in the catalog for `name`.
    pub fn key(self, name: &str) -> Result<Vec<u8>> {
        check_name(self.noun(), name)?;
        Ok([&[self as u8], name.as_bytes()].concat())
    }

    pub fn split(key: &[u8]) -> Option<(Self, &str)> {
        let (&first, name) = key.split_first()?;
        let class =
            [Self::Table, Self::Sequence].into_iter().find(|&class| class as u8 == first)?;
        Some((class, str::from_utf8(name).ok()?))
    }
}

/// The first bytes of the keys under which the kernel keeps notes of its own.
pub(crate) const BACKUP_NOTE: u8 = 3;
pub(crate) const PUT_OFF_NOTE: u8 = 4;
pub(crate) const FORCED_NOTE: u8 = 5;
pub(crate) const STREAM_NOTE: u8 = 6;
pub(crate) const CONSUMER_NOTE: u8 = 7;
pub(crate) const UNNAMED_NOTE: u8 = 8;
pub(crate) const MARKER_NOTE: u8 = 9;

pub(crate) fn is_note(key: &[u8]) -> bool {
    matches!(key.first(), Some(&(BACKUP_NOTE..=MARKER_NOTE)))
}

pub(crate) fn tree(store: &Store) -> Tree<'_> {
    Tree { store, space: store.main(), root: store.main().area.page(CATALOG_ROOT) }
}

pub(crate) fn check_name(noun: &str, name: &str) -> Result<()> {
    match name.len() {
        0 => Err(Error::new(ErrorKind::InvalidInput, format!("a {noun}'s name cannot be empty"))),
        1..=MAX_NAME_BYTES => Ok(()),
        len => Err(Error::too_long(format_args!("a {noun}'s name"), len, MAX_NAME_BYTES)),
    }
}

/// A tree's id, which never changes, and its root, which a compaction may move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TreeRef {
    pub id: TreeId,
    pub root: PageId,
}

/// A table's record in the catalog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub number: u64,
    pub tree: TreeRef,
    pub organization: Organization,
    pub compression: Compression,
    /// Its changes go to the change stream.
    pub streams: bool,
}

const ORGANIZATIONS: [Organization; 3] =
    [Organization::ByKey, Organization::ByEntry, Organization::BySlot];
const COMPRESSIONS: [Compression; 2] = [Compression::None, Compression::Lz4];

impl Entry {
    pub fn encode(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        put_varint(&mut bytes, self.number);
        put_varint(&mut bytes, self.tree.id.0);
        put_page(&mut bytes, self.tree.root);
        bytes.extend([self.organization as u8, self.compression as u8, self.streams.into()]);
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut input = Decoder::new(bytes);
        let entry = Self {
            number: input.varint()?,
            tree: TreeRef { id: TreeId(input.varint()?), root: read_page(&mut input)? },
            organization: *ORGANIZATIONS.get(usize::from(input.u8()?))?,
            compression: *COMPRESSIONS.get(usize::from(input.u8()?))?,
            streams: input.u8().filter(|&flag| flag < 2)? == 1,
        };
        input.rest().is_empty().then_some(entry)
    }
}

#[derive(Debug)]
pub(crate) struct Catalog {
    pub opening: Opening,
    pub table: Arc<TableState>,
    listed: RwLock<Listed>,
}

/// The tables and trees, by id. One that has been dropped stays until its pages begin to be freed.
#[derive(Debug, Default)]
struct Listed {
    tables: BTreeMap<u64, Arc<TableState>>,
    trees: BTreeMap<TreeId, Arc<ListedTree>>,
    /// The tables that were [unloaded](Catalog::unload), to which users may have handles.
    suspended: BTreeMap<u64, Arc<TableState>>,
}

impl Catalog {
    /// One that lists no table yet.
    pub fn new(store: &Store) -> Self {
        let opening = Opening::next();
        let tree = TreeRef { id: CATALOG_TREE, root: store.main().area.page(CATALOG_ROOT) };
        let table = Arc::new(TableState::catalog(opening, tree));
        let catalog = Self { opening, table, listed: RwLock::default() };
        catalog.add_tree(tree);
        catalog
    }

    /// Reads the catalog's committed rows. Those of `prepared` transactions are listed when they
    /// are revived.
    pub fn load(&self, store: &Store, prepared: &BTreeSet<TxnId>) -> Result<()> {
        tree(store).for_each(|key, row| {
            if !row.stamp.is_ghost() && !is_note(key) && !prepared.contains(&row.stamp.writer()) {
                let table = Class::split(key).zip(Entry::decode(row.trimmed().data));
                let ((class, name), entry) = table.ok_or_else(|| self.malformed(store))?;
                self.add(&self.new_table(store, class, name, entry, NOBODY)?, entry.tree);
            }
            Ok(())
        })
    }

    /// Lists no table any more, on a follower. The handles to one work again once it is listed anew.
    pub fn unload(&self) {
        let mut listed = self.listed.write();
        let mut tables = std::mem::take(&mut listed.tables);
        tables.values().for_each(|table| table.suspend());
        listed.suspended.append(&mut tables);
        let trees = Vec::from_iter(listed.trees.extract_if(.., |&id, _| id != CATALOG_TREE));
        drop(listed);
        trees.iter().for_each(|(_, tree)| *tree.write() = None);
    }

    pub fn new_table(
        &self,
        store: &Store,
        class: Class,
        name: &str,
        entry: Entry,
        maker: TxnId,
    ) -> Result<Arc<TableState>> {
        let area = store.any_space(entry.tree.root.area)?.name.clone();
        if let Some(table) = self.listed.write().suspended.remove(&entry.number) {
            table.renew(name, entry);
            return Ok(table);
        }
        Ok(Arc::new(TableState::new(self.opening, class, name, area, entry, maker)))
    }

    pub fn add(&self, table: &Arc<TableState>, tree: TreeRef) {
        assert_eq!(table.tree_ids(), [tree.id], "P8: a new table is listed with another's tree");
        self.listed.write().tables.insert(table.id.number, table.clone());
        self.add_tree(tree);
    }

    pub fn add_tree(&self, tree: TreeRef) {
        let listed = RwLock::new(Some(tree.root));
        self.listed.write().trees.insert(tree.id, Arc::new(listed));
    }

    /// Forgets the tree of `entry`, and its table too if that has no other.
    pub fn forget(&self, entry: Entry) {
        let mut listed = self.listed.write();
        if listed.tables.get(&entry.number).is_some_and(|table| !table.forget(entry.tree.id)) {
            listed.tables.remove(&entry.number);
        }
        let tree = listed.trees.remove(&entry.tree.id);
        drop(listed);
        tree.inspect(|tree| *tree.write() = None);
    }

    pub fn tree(&self, id: TreeId) -> Option<Arc<ListedTree>> {
        self.listed.read().trees.get(&id).cloned()
    }

    pub fn trees(&self) -> Vec<(TreeId, Arc<ListedTree>)> {
        self.listed.read().trees.iter().map(|(&id, tree)| (id, tree.clone())).collect()
    }

    pub fn tables(&self) -> Vec<Arc<TableState>> {
        self.listed.read().tables.values().cloned().collect()
    }

    /// Whether any table's changes go to the change stream.
    pub fn any_streams(&self) -> bool {
        self.tables().iter().any(|table| table.streams() && table.tree().is_ok())
    }

    /// Some table in `area` that has not been dropped.
    pub fn table_in(&self, area: AreaId) -> Option<Arc<TableState>> {
        self.tables().into_iter().find(|table| table.id.area.0 == area.0 && table.tree().is_ok())
    }

    pub fn find(&self, number: u64) -> Option<Arc<TableState>> {
        self.listed.read().tables.get(&number).cloned()
    }

    /// The table that a record of the catalog stands for.
    pub fn resolve(&self, store: &Store, record: &[u8]) -> Result<Arc<TableState>> {
        let find = |entry: Entry| self.find(entry.number);
        Entry::decode(record).and_then(find).ok_or_else(|| self.malformed(store))
    }

    pub fn malformed(&self, store: &Store) -> Error {
        let root = store.main().area.page(CATALOG_ROOT);
        store.damaged(root, "the list of tables has a malformed entry")
    }
}

#[cfg(test)]
mod tests {
    use koda_buffer::PageNo;

    use super::*;

    #[test]
    fn an_entry_has_its_documented_bytes() {
        let entry = Entry {
            number: 7,
            tree: TreeRef { id: TreeId(9), root: PageId { area: AreaId(2), number: PageNo(5) } },
            organization: Organization::BySlot,
            compression: Compression::Lz4,
            streams: true,
        };
        assert_eq!(entry.encode(), [7, 9, 2, 5, 2, 1, 1]);
        assert_eq!(Entry::decode(&entry.encode()), Some(entry));
        assert_eq!(Entry::decode(&[7, 9, 2, 5, 3, 1, 1]), None);
        assert_eq!(Class::Sequence.key("n").unwrap(), b"\x02n");
    }
}
