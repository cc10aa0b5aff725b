//! Sifting a version store: copying to the shelves what open views need of it, a step at a time.
//!
//! A small commit is sifted at once, as it is retired. A large one, and a shelf that has been taken
//! down, go in the transaction table's *backlog*. Readers search them there until they are done
//! with, so nobody waits for them.

use std::sync::Arc;

use koda_locking::spin_lock;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::retire::RetireGuard;
use super::txn_table::Committed;
use super::version_store::{Lost, Version, VersionStore};
use super::view_list::{Span, ViewList};
use super::{TxnEntry, Versions, View};
use crate::base::ids::TreeId;

/// About how much of a store is sifted in one step.
pub(super) const STEP_BYTES: u64 = 32 << 10;
/// How many views are asked whether they need a ghost. Any younger one is taken to need it.
const VIEWS_ASKED: usize = 8;

/// A share in a version store, which keeps it readable.
#[derive(Clone, Debug)]
pub(super) enum StoreRef {
    Txn(Arc<TxnEntry>),
    Shelf(Arc<Mutex<VersionStore>>),
}

impl StoreRef {
    #[inline]
    pub fn get(&self) -> &Mutex<VersionStore> {
        match self {
            Self::Txn(txn_entry) => &txn_entry.version_store,
            Self::Shelf(version_store) => version_store,
        }
    }
}

/// A store that is being sifted.
#[derive(Clone, Debug)]
pub(super) struct Sift {
    pub source: StoreRef,
    /// The commit that it comes from, unless it is a shelf.
    pub commit: Option<Committed>,
    /// No other view needs any of it.
    pub views: Span,
    pub len_bytes: u64,
    pub sifted_bytes: u64,
    /// No view before this one needs what the commit's purge items would free, as far as is known
    /// yet (S5).
    pub first_needing: u64,
}

impl Sift {
    pub fn new(source: StoreRef, views: Span, len_bytes: u64) -> Self {
        Self { source, commit: None, views, len_bytes, sifted_bytes: 0, first_needing: u64::MAX }
    }

    /// `commit` must be durable, so that no later view is blind to it.
    pub fn of_commit(commit: Committed, views: &ViewList) -> Self {
        let blind = views.last_where(|view| view.horizon < commit.lsn);
        debug_assert!(
            blind.is_none_or(|view| !view.sees(commit.txn_entry.id)),
            "S1: a view's transactions disagree with its horizon"
        );
        let first_reaching = |txn| views.number_after(|view| !view.reaches(txn));
        let last = blind.map_or(0, |view| view.number());
        let span = Span { first: first_reaching(commit.earliest), last };
        let tree_maker = commit.garbage.and_then(|garbage| garbage.tree_maker);
        let sift = Self::new(StoreRef::Txn(commit.txn_entry.clone()), span, commit.len_bytes);
        Self {
            first_needing: tree_maker.map_or(u64::MAX, first_reaching),
            commit: Some(commit),
            ..sift
        }
    }

    pub fn has_garbage(&self) -> bool {
        self.commit.as_ref().is_some_and(|commit| commit.garbage.is_some())
    }

    /// How much must still be read. Once its views have ended, none of it need be.
    pub fn left_bytes(&self, views: &ViewList) -> u64 {
        if views.any_in(self.views) { self.len_bytes.saturating_sub(self.sifted_bytes) } else { 0 }
    }

    /// The part of it that expiring a snapshot would not free any sooner.
    pub fn spare_bytes(&self, views: &ViewList) -> u64 {
        self.len_bytes - self.commit.as_ref().map_or(0, |_| self.left_bytes(views))
    }
}

impl Versions {
    /// Takes one step, and returns whether that was the last. Views whose versions cannot be read
    /// or kept expire.
    pub(super) fn sift(&self, _: &RetireGuard<'_>, sift: &mut Sift) -> bool {
        let chunk = sift.source.get().lock().read(sift.sifted_bytes, STEP_BYTES);
        let chunk = match chunk {
            Ok(chunk) => chunk,
            Err(why) => {
                self.expire(sift.views, &why);
                return true;
            }
        };
        // Each version is counted on its shelf before it is put there, so that a view that ends
        // meanwhile is taken into account. Readers still find it in the source.
        let mut places = SmallVec::<[_; 8]>::new();
        let mut txn_table = spin_lock(&self.txn_table);
        for version in chunk.versions() {
            let place = needing(&txn_table.views, version).map(|views| {
                let shelf = txn_table.shelves.reserve(views, version.len_bytes());
                (views.first, shelf.version_store.clone(), shelf.views)
            });
            places.push(place);
        }
        let first_txn_view = txn_table.txn_views.oldest().map_or(u64::MAX, |view| view.number());
        drop(txn_table);

        let mut oldest_views = None;
        for (version, place) in chunk.versions().zip(places) {
            if let Some((first_view, shelf, views)) = place {
                let kept = shelf.lock().keep(version, &self.budget);
                kept.unwrap_or_else(|why| self.expire(views, &why));
                if version.deletes || version.row.chain().is_some() {
                    sift.first_needing = sift.first_needing.min(first_view);
                }
            }
            // A scan finds older versions only by way of their key in the tree. So the ghost must
            // stay for any view that sees a row at this key, and for a transaction's (S6).
            if sift.has_garbage() && (version.deletes || version.row.stamp.is_ghost()) {
                let views = oldest_views.get_or_insert_with(|| self.oldest_views());
                if version.deletes {
                    sift.first_needing = sift.first_needing.min(first_txn_view);
                }
                self.keep_ghost(sift, version, views);
            }
        }
        sift.sifted_bytes = chunk.end;
        chunk.end >= sift.len_bytes
    }

    fn oldest_views(&self) -> Vec<Arc<View>> {
        spin_lock(&self.txn_table).views.iter().take(VIEWS_ASKED + 1).cloned().collect()
    }

    /// Has the purge wait for the first of `oldest_views` that sees a row at the key of `version`.
    /// For any before that one, it notes that the key will vanish (S6).
    fn keep_ghost(&self, sift: &mut Sift, version: Version<'_>, oldest_views: &[Arc<View>]) {
        let sees_row = |view: &View| {
            let mut stores = spin_lock(&self.txn_table).stores_for(view);
            // What the source has of this key is on the shelves by now.
            stores.retain(|store| !std::ptr::eq(store.get(), sift.source.get()));
            !matches!(search(&stores, view, version.tree, version.key), Ok(None))
        };
        let end = sift.first_needing.min(sift.views.last + 1);
        let mut views = oldest_views.iter().take_while(|view| view.number() < end).enumerate();
        if let Some((_, view)) = views.find(|&(at, view)| at == VIEWS_ASKED || sees_row(view)) {
            sift.first_needing = view.number();
        }
        if let (Some(oldest), Some(commit)) = (oldest_views.first(), &sift.commit)
            && version.deletes
            && oldest.number() < end.min(sift.first_needing)
        {
            self.vanished.add(version.tree, version.key, commit.lsn, oldest.horizon);
        }
    }
}

/// The views that need `version`, if any does (S3). The span starts as early as it can.
fn needing(views: &ViewList, version: Version<'_>) -> Option<Span> {
    let Version { row, replaced_by, .. } = version;
    let last = views.last_where(|view| !view.sees(replaced_by))?;
    (version.is_for(last) && !row.stamp.is_ghost()).then(|| Span {
        first: views.number_after(|view| !view.sees(row.stamp.writer())),
        last: last.number(),
    })
}

/// The row that `view` sees at `key`, if one of `stores` has it.
pub(super) fn search(
    stores: &[StoreRef],
    view: &View,
    tree: TreeId,
    key: &[u8],
) -> Result<Option<Vec<u8>>, Lost> {
    let is_seen = |version: Version<'_>| version.is_for(view) && !version.row.stamp.is_ghost();
    let mut found = stores.iter().map(|store| store.get().lock().find_owned(tree, key, is_seen));
    found.find_map(Result::transpose).transpose()
}
