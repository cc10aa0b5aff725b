//! The part of a transaction that other threads can reach.

use std::any::Any;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{OnceLock, Weak};
use std::time::Instant;

use koda_wal::Lsn;
use parking_lot::Mutex;

use super::version_store::{Lost, Version, VersionStore};
use crate::base::ids::{TreeId, TxnId};

/// What a transaction shares with snapshots, checkpoints and operators.
#[derive(Debug)]
pub(crate) struct TxnEntry {
    pub id: TxnId,
    pub began: Instant,
    /// The rest of the transaction, whose type belongs to a higher layer.
    pub txn_state: OnceLock<Weak<dyn Any + Send + Sync>>,
    /// An operator has asked for it to be rolled back.
    pub doomed: AtomicBool,
    /// It has been rolled back.
    pub abandoned: AtomicBool,
    /// An LSN at or before its first record, or else `u64::MAX`.
    first_step: AtomicU64,
    /// It has journalled notes for the change stream, or is from before this open.
    may_have_notes: AtomicBool,
    /// The journal that it accounts for, by which a checkpoint judges when to carry it forward.
    pub journal_bytes: AtomicU64,
    /// A checkpoint has found it busy, and asks it to carry itself forward.
    pub must_carry: AtomicBool,
    /// Its undo chain, while it waits for a lock.
    pub lent_undo_chain: Mutex<Option<Box<dyn Any + Send>>>,
    pub(super) version_store: Mutex<VersionStore>,
}

impl TxnEntry {
    #[inline]
    pub(super) fn new(id: TxnId, first_step: Option<Lsn>) -> Self {
        let may_have_notes = AtomicBool::new(first_step.is_some());
        let first_step = AtomicU64::new(first_step.map_or(u64::MAX, Lsn::get));
        Self {
            id,
            began: Instant::now(),
            txn_state: OnceLock::new(),
            doomed: AtomicBool::new(false),
            abandoned: AtomicBool::new(false),
            first_step,
            may_have_notes,
            journal_bytes: AtomicU64::new(0),
            must_carry: AtomicBool::new(false),
            lent_undo_chain: Mutex::default(),
            version_store: Mutex::default(),
        }
    }

    #[inline]
    pub fn first_step(&self) -> Option<Lsn> {
        Some(self.first_step.load(SeqCst)).filter(|&lsn| lsn != u64::MAX).map(Lsn::new)
    }

    /// Keeps the journal from `lsn` on, for as long as it might need to be undone.
    #[inline]
    pub fn hold_journal(&self, lsn: Lsn) {
        self.first_step.store(lsn.get(), SeqCst);
    }

    pub fn may_have_notes(&self) -> bool {
        self.may_have_notes.load(SeqCst)
    }

    /// Must come before its first note is journalled.
    pub fn expect_notes(&self) {
        self.may_have_notes.store(true, SeqCst);
    }

    /// Saves a row that the transaction is about to overwrite. Returns whether its store has grown
    /// enough to need [tending](super::Versions::tend).
    #[inline]
    pub fn push_version(&self, version: Version<'_>) -> bool {
        debug_assert_eq!(version.replaced_by, self.id, "S3: a version is in another's store");
        let mut version_store = self.version_store.lock();
        version_store.push(version);
        version_store.has_grown()
    }

    /// The version that it saved last at `key`. The outer `None` means that its store is lost.
    pub fn last_version(&self, tree: TreeId, key: &[u8]) -> Option<Option<Vec<u8>>> {
        self.version_store.lock().find(tree, key, |_| true).ok()
    }

    /// Gives up its older versions. A snapshot that needs one will fail, and say `why`.
    pub fn lose_versions(&self, why: &str) {
        self.version_store.lock().lose(Lost(why.into()));
    }

    /// The present end of its version store, for [`TxnEntry::roll_back_to`].
    pub fn mark(&self) -> u64 {
        self.version_store.lock().len_bytes()
    }

    /// Notes that the rows saved since `mark` are back in their tables, so that its commit does not
    /// turn them into older versions (S3).
    pub fn roll_back_to(&self, mark: u64) {
        self.version_store.lock().disown_since(mark);
    }

    /// Like [`TxnEntry::roll_back_to`], for the one row at `key`.
    pub fn roll_back_row(&self, tree: TreeId, key: &[u8]) {
        let is_anothers = |version: Version<'_>| version.row.stamp.writer() != self.id;
        self.version_store.lock().disown(tree, key, is_anothers);
    }

    /// Whether retiring it may take long.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.version_store.lock().is_large()
    }
}
