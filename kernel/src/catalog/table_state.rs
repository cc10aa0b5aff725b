//! What all handles to one table share.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::base::error::Key;
use crate::base::ids::{CATALOG_TABLE, NOBODY, TableId, TreeId, TxnId, lockable};
use crate::base::key_range::Interval;
use crate::base::{Compression, Error, ErrorKind, MAX_KEY_BYTES, Organization, Result};
use crate::catalog::counter::Counter;
use crate::catalog::ghost_ranges::GhostRanges;
use crate::catalog::{Class, Entry, Opening, TreeRef};
use crate::mvcc::Sight;

/// A transaction, and the tree that it gave the table. `None` means that it dropped the table.
pub(crate) type Event = (TxnId, Option<TreeRef>);

/// A table or a sequence. Its name and its tree change only under its exclusive lock, so any lock
/// on it keeps them still.
#[derive(Debug)]
pub(crate) struct TableState {
    pub id: TableId,
    pub class: Class,
    pub organization: Organization,
    pub compression: Compression,
    pub area: Arc<str>,
    pub opening: Opening,
    pub counter: Counter,
    pub ghost_ranges: GhostRanges,
    /// Its changes go to the change stream.
    pub streams: AtomicBool,
    name: Mutex<String>,
    /// The whole of `history` until `reshaped` is set, so that most tables need no mutex.
    first: Event,
    reshaped: AtomicBool,
    /// Oldest first. Snapshots go by the last event that they see.
    history: Mutex<Vec<Event>>,
}

impl TableState {
    pub fn new(
        opening: Opening,
        class: Class,
        name: &str,
        area: Arc<str>,
        entry: Entry,
        maker: TxnId,
    ) -> Self {
        let first = (maker, Some(entry.tree));
        Self {
            id: TableId { area: lockable(entry.tree.root.area), number: entry.number },
            class,
            organization: entry.organization,
            compression: entry.compression,
            area,
            opening,
            counter: Counter::default(),
            ghost_ranges: GhostRanges::default(),
            streams: AtomicBool::new(entry.streams),
            name: Mutex::new(name.to_owned()),
            first,
            reshaped: AtomicBool::new(false),
            history: Mutex::new(vec![first]),
        }
    }

    pub fn catalog(opening: Opening, tree: TreeRef) -> Self {
        let organization = Organization::default();
        let compression = Compression::default();
        let entry =
            Entry { number: CATALOG_TABLE.number, tree, organization, compression, streams: false };
        Self { id: CATALOG_TABLE, ..Self::new(opening, Class::Table, "", "".into(), entry, NOBODY) }
    }

    #[inline]
    pub fn is_catalog(&self) -> bool {
        self.id == CATALOG_TABLE
    }

    pub fn entry(&self, tree: TreeRef) -> Entry {
        let Self { organization, compression, .. } = *self;
        Entry { number: self.id.number, tree, organization, compression, streams: self.streams() }
    }

    #[inline]
    pub fn streams(&self) -> bool {
        self.streams.load(SeqCst)
    }

    pub fn name(&self) -> String {
        self.name.lock().clone()
    }

    pub fn set_name(&self, name: String) {
        *self.name.lock() = name;
    }

    /// Its present tree. The caller has a lock on the table.
    #[inline]
    pub fn tree(&self) -> Result<TreeRef> {
        let gone = || Error::new(ErrorKind::TableGone, format!("{self} no longer exists"));
        self.last_tree(|_| true).ok_or_else(gone)
    }

    #[inline]
    pub fn tree_in(&self, sight: Sight<'_>) -> Result<TreeRef> {
        self.last_tree(|txn| sight.sees(txn)).ok_or_else(|| {
            let message = format!("{self} did not exist when snapshot {} began", sight.view.id);
            Error::new(ErrorKind::TableGone, message)
        })
    }

    #[inline]
    fn last_tree(&self, sees: impl Fn(TxnId) -> bool) -> Option<TreeRef> {
        match self.reshaped.load(SeqCst) {
            false => self.first.1.filter(|_| sees(self.first.0)),
            true => self.history.lock().iter().rfind(|(by, _)| sees(*by))?.1,
        }
    }

    /// The last thing that has happened to it, whether or not that is committed.
    #[inline]
    pub fn last_event(&self) -> Option<Event> {
        match self.reshaped.load(SeqCst) {
            false => Some(self.first),
            true => self.history.lock().last().copied(),
        }
    }

    /// Whether it has been made, truncated or dropped after all that `sight` sees, by a transaction
    /// that `counts`. That one cannot roll back while it is asked about.
    #[inline]
    pub fn is_reshaped_since(&self, sight: Sight<'_>, counts: impl Fn(TxnId) -> bool) -> bool {
        if !self.reshaped.load(SeqCst) && sight.sees(self.first.0) {
            return false;
        }
        let history = self.history.lock();
        history.iter().rev().map(|&(by, _)| by).take_while(|&by| !sight.sees(by)).any(counts)
    }

    /// The transaction that made its present tree. The caller has a lock on the table.
    pub fn tree_maker(&self) -> TxnId {
        self.history.lock().last().map_or(NOBODY, |&(by, _)| by)
    }

    /// Gives it a new tree, for a truncation, or none, for a drop.
    pub fn reshape(&self, by: TxnId, tree: Option<TreeRef>) {
        assert!(!self.is_catalog(), "P8: the catalog cannot be truncated or dropped");
        self.reshaped.store(true, SeqCst);
        let mut history = self.history.lock();
        assert!(!matches!(history.last(), Some((_, None))), "P8: a dropped table is changed");
        history.push((by, tree));
    }

    /// Notes that the root of its present tree has moved.
    pub fn move_root(&self, to: TreeRef) {
        self.reshaped.store(true, SeqCst);
        let mut history = self.history.lock();
        history
            .iter_mut()
            .flat_map(|(_, tree)| tree)
            .filter(|tree| tree.id == to.id)
            .for_each(|tree| *tree = to);
    }

    pub fn tree_ids(&self) -> Vec<TreeId> {
        self.history.lock().iter().filter_map(|(_, tree)| Some(tree.as_ref()?.id)).collect()
    }

    /// Takes back its drop, for a rollback.
    pub fn revive(&self) {
        let undone = self.history.lock().pop();
        assert!(matches!(undone, Some((_, None))), "P8: a rollback finds no drop to take back");
    }

    /// Forgets a tree that nobody can need. Returns whether it has another.
    pub fn forget(&self, id: TreeId) -> bool {
        self.reshaped.store(true, SeqCst);
        let mut history = self.history.lock();
        history.retain(|(_, tree)| tree.is_none_or(|tree| tree.id != id));
        history.iter().any(|(_, tree)| tree.is_some())
    }

    /// Makes it as good as dropped, until it is [renewed](Self::renew).
    pub fn suspend(&self) {
        self.reshaped.store(true, SeqCst);
        self.history.lock().clear();
    }

    /// Starts again from a committed `entry`, which every open view sees.
    pub fn renew(&self, name: &str, entry: Entry) {
        self.set_name(name.to_owned());
        self.streams.store(entry.streams, SeqCst);
        *self.history.lock() = vec![(NOBODY, Some(entry.tree))];
        self.reshaped.store(self.first.1 != Some(entry.tree), SeqCst);
    }

    /// Refuses a key that it cannot hold.
    #[inline]
    pub fn check_key(&self, key: &[u8]) -> Result<()> {
        if key.len() > MAX_KEY_BYTES {
            return Err(Error::too_long(
                format_args!("a key for {self}"),
                key.len(),
                MAX_KEY_BYTES,
            ));
        }
        if self.organization != Organization::ByKey && key.len() != size_of::<u64>() {
            let message = format!("{self} numbers its records, and {} is no record id", Key(key));
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(())
    }

    /// Keeps a scan off the row of its counter.
    #[inline]
    pub fn confine(&self, interval: &mut Interval) {
        if self.organization == Organization::ByEntry && interval.start.is_empty() {
            interval.start.push(0);
        }
    }
}

impl Display for TableState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_catalog() {
            true => f.write_str("the list of tables"),
            false => write!(f, "{} {:?}", self.class.noun(), self.name()),
        }
    }
}
