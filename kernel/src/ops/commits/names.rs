//! Which table each tree is. A journal record names only the tree's root, and a page may be the
//! root of several tables in turn.

use std::collections::BTreeMap;
use std::rc::Rc;

use koda_buffer::{AreaId, PageId, PageNo};
use koda_wal::Lsn;

use crate::base::Result;
use crate::base::wire::wire_struct;
use crate::catalog::{self, Class, Entry};
use crate::format::page::row::Row;
use crate::store::Store;

/// A table, as the catalog listed it at some moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ListedTable {
    pub name: String,
    /// Where its tree was made.
    made: Lsn,
    area: AreaId,
    root: PageNo,
}
wire_struct!(ListedTable { name, made, area, root });

impl ListedTable {
    /// The tables of a database that is in use. One that is changing may be missed.
    pub fn all(store: &Store) -> Result<Vec<Self>> {
        let mut tables = Vec::new();
        catalog::tree(store).for_each(|key, row| {
            tables.extend(Self::of(key, row));
            Ok(())
        })?;
        Ok(tables)
    }

    /// The table that a row of the catalog stands for, if any.
    pub(super) fn of(key: &[u8], row: Row<'_>) -> Option<Self> {
        let (class, name) = Class::split(key)?;
        let tree = Entry::decode(row.trimmed().data)?.tree;
        (class == Class::Table && !row.stamp.is_ghost()).then(|| Self {
            name: name.to_owned(),
            made: Lsn::new(tree.id.0),
            area: tree.root.area,
            root: tree.root.number,
        })
    }

    pub(super) fn root(&self) -> PageId {
        PageId { area: self.area, number: self.root }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Name {
    Known(Rc<str>),
    Unknown(PageId),
}

/// The names of the trees, at the point that the journal has been read to.
#[derive(Default)]
pub(super) struct Names {
    now: BTreeMap<PageId, Rc<str>>,
    /// Where each tree that has been moved was at the journal's start, or `None` if it was made
    /// since. Any other is where it was.
    origins: BTreeMap<PageId, Option<PageId>>,
    /// What has come to light of the trees at the journal's start.
    at_start: BTreeMap<PageId, Rc<str>>,
}

impl Names {
    /// For a journal from `start`, with `tables` as they were listed soon after.
    pub fn at(start: Lsn, tables: Vec<ListedTable>) -> Self {
        let older = tables.into_iter().filter(|table| table.made < start);
        Self {
            now: older.map(|table| (table.root(), table.name.into())).collect(),
            ..Self::default()
        }
    }

    /// For reading the same journal again.
    pub fn rewound(self) -> Self {
        Self { now: self.at_start, ..Self::default() }
    }

    pub fn of(&self, root: PageId) -> Name {
        self.now.get(&root).cloned().map_or(Name::Unknown(root), Name::Known)
    }

    pub fn root_of(&self, name: &str) -> Option<PageId> {
        self.now.iter().find(|(_, known)| ***known == *name).map(|(&root, _)| root)
    }

    /// Notes that a new tree has this root.
    pub fn begin(&mut self, root: PageId) {
        self.now.remove(&root);
        self.origins.insert(root, None);
    }

    /// Notes a tree's name, unless it has one.
    pub fn learn(&mut self, root: PageId, name: &str) {
        self.now.entry(root).or_insert_with(|| name.into());
        if let Some(origin) = self.origin(root) {
            self.at_start.entry(origin).or_insert_with(|| name.into());
        }
    }

    pub fn rename(&mut self, root: PageId, from: &str, to: &str) {
        self.learn(root, from);
        self.now.insert(root, to.into());
    }

    pub fn forget(&mut self, root: PageId) {
        self.now.remove(&root);
    }

    pub fn relocate(&mut self, from: PageId, to: PageId) {
        if let Some(name) = self.now.remove(&from) {
            self.now.insert(to, name);
        }
        self.origins.insert(to, self.origin(from));
    }

    fn origin(&self, root: PageId) -> Option<PageId> {
        self.origins.get(&root).copied().unwrap_or(Some(root))
    }
}
