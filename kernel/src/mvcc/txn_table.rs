//! The transactions that some snapshot might not see, and the snapshots. Nothing here waits.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use koda_wal::Lsn;
use smallvec::SmallVec;

use super::changes::Standing;
use super::shelves::Shelves;
use super::sift::{Sift, StoreRef};
use super::txn_entry::TxnEntry;
use super::version_store::Charge;
use super::view::View;
use super::view_list::{Gap, ViewList};
use crate::base::ids::TxnId;

/// About what a transaction takes in memory while it is listed, apart from its versions.
const MEMBER_BYTES: u64 = 512;

/// What a commit's purge items will take away.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Garbage {
    /// About how much space, apart from whole trees.
    pub bytes: u64,
    /// The lowest number among the transactions that made those trees.
    pub tree_maker: Option<TxnId>,
}

/// A transaction that has committed, and is yet to be retired.
#[derive(Clone, Debug)]
pub(super) struct Committed {
    /// The end of its commit record.
    pub lsn: Lsn,
    pub txn_entry: Arc<TxnEntry>,
    pub large: bool,
    pub garbage: Option<Garbage>,
    /// The earliest writer of the versions that it saved. A view that does not
    /// [reach](View::reaches) that writer needs none of them.
    pub earliest: TxnId,
    /// The length of its version store, and how much of that the budget has not been charged.
    pub len_bytes: u64,
    pub uncharged_bytes: u64,
}

impl Committed {
    /// Whether it is durable, and small enough for any thread to retire in passing.
    #[inline]
    pub fn is_quick(&self, durable: Lsn) -> bool {
        self.lsn <= durable && !self.large
    }

    #[inline]
    fn weight_bytes(&self) -> u64 {
        MEMBER_BYTES + if self.large { 0 } else { self.len_bytes }
    }
}

/// A retired transaction whose purge items wait for the views that need what they would take away
/// (S5).
#[derive(Debug)]
pub(super) struct DeferredPurge {
    pub txn: TxnId,
    /// The number of the oldest of those views. The rest follow it, up to the last that does not
    /// see the transaction.
    pub first_view: u64,
    pub _space: Charge,
}

/// The greatest is the first that can go.
impl Ord for DeferredPurge {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.first_view, other.txn).cmp(&(other.first_view, self.txn))
    }
}

impl PartialOrd for DeferredPurge {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for DeferredPurge {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for DeferredPurge {}

/// A transaction that is listed, with the end of its commit record once it has one.
#[derive(Debug)]
struct Member {
    id: TxnId,
    commit: Option<Lsn>,
    txn_entry: Arc<TxnEntry>,
}

#[derive(Debug)]
pub(super) struct TxnTable {
    pub next: TxnId,
    /// The members that have neither committed nor been prepared.
    pub active: usize,
    pub shut_down: bool,
    /// A member cannot tell yet, or for now, which of its rows are committed.
    pub is_blind: bool,
    pub blindings: u64,
    /// In the order of their numbers.
    members: VecDeque<Member>,
    /// In the order of their commit records.
    pub committed: VecDeque<Committed>,
    /// About how much memory those of them take that are not large.
    pub committed_bytes: u64,
    pub views: ViewList,
    /// Those of `views` that serve transactions.
    pub txn_views: ViewList,
    /// The views that see commits which may not be durable yet, oldest first. Each joins `views`
    /// once those are durable, and so before any commit that it is blind to is retired.
    early_views: VecDeque<Arc<View>>,
    /// For each transaction that only moves a row, the one that last changed that row.
    movers: BTreeMap<TxnId, TxnId>,
    pub shelves: Shelves,
    /// The stores that are being sifted in steps.
    pub backlog: Vec<Sift>,
    /// By the number of the youngest view that they wait for.
    pub deferred_purges: BTreeMap<u64, BinaryHeap<DeferredPurge>>,
    views_made: u64,
    views_listed: u64,
    /// The end of the last commit that was retired.
    retired_to: Lsn,
}

impl TxnTable {
    pub fn new(next: TxnId, is_blind: bool) -> Self {
        Self {
            next,
            active: 0,
            shut_down: false,
            is_blind,
            blindings: 0,
            members: VecDeque::new(),
            committed: VecDeque::new(),
            deferred_purges: BTreeMap::new(),
            committed_bytes: 0,
            views: ViewList::default(),
            txn_views: ViewList::default(),
            early_views: VecDeque::new(),
            movers: BTreeMap::new(),
            shelves: Shelves::default(),
            backlog: Vec::new(),
            views_made: 0,
            views_listed: 0,
            retired_to: Lsn::ZERO,
        }
    }

    #[inline]
    pub fn add(&mut self, txn_entry: Arc<TxnEntry>) {
        // Views copy this order, and search it by halves.
        debug_assert!(
            self.members.back().is_none_or(|last| last.id < txn_entry.id),
            "S1: transactions must be listed in the order of their numbers"
        );
        self.next = self.next.max(TxnId(txn_entry.id.0 + 1));
        self.active += 1;
        self.members.push_back(Member { id: txn_entry.id, commit: None, txn_entry });
    }

    /// Like [`TxnTable::add`], for one whose number may be below those that views have passed.
    pub fn add_out_of_order(&mut self, txn_entry: Arc<TxnEntry>) {
        let id = txn_entry.id;
        if id >= self.next {
            return self.add(txn_entry);
        }
        let place = self.members.binary_search_by_key(&id, |member| member.id);
        let place = place.expect_err("S1: a transaction is listed twice");
        self.members.insert(place, Member { id, commit: None, txn_entry });
        self.active += 1;
        self.views.iter().rev().take_while(|view| view.reaches(id)).for_each(|view| view.hide(id));
    }

    #[inline]
    pub fn commit(&mut self, commit: Committed) {
        let place = self.place(commit.txn_entry.id).expect("a transaction is listed until it ends");
        assert!(self.members[place].commit.is_none(), "S1: a transaction commits twice");
        debug_assert!(
            self.committed.back().map_or(self.retired_to, |last| last.lsn) < commit.lsn,
            "S1: commits must be listed in the order of their records"
        );
        self.members[place].commit = Some(commit.lsn);
        self.active -= 1;
        self.committed_bytes += commit.weight_bytes();
        self.committed.push_back(commit);
    }

    #[inline]
    pub fn leave(&mut self, txn: TxnId) {
        debug_assert!(
            self.place(txn).is_none_or(|place| self.members[place].commit.is_none()),
            "S1: a transaction that has committed may leave only by being retired"
        );
        self.remove(txn);
        self.active -= 1;
    }

    #[inline]
    pub fn retire_first_if(&mut self, due: impl FnOnce(&Committed) -> bool) -> Option<Committed> {
        let retired = self.committed.pop_front_if(|first| due(first))?;
        self.remove(retired.txn_entry.id);
        self.retired_to = retired.lsn;
        self.committed_bytes -= retired.weight_bytes();
        Some(retired)
    }

    /// Retires the oldest commit if that is quick, and no view can need any of it.
    #[inline]
    pub fn retire_needless(&mut self, durable: Lsn) -> Option<Committed> {
        let first = self.committed.front().filter(|first| first.is_quick(durable))?;
        let blind = self.views.last_where(|view| view.horizon < first.lsn);
        let is_needed = blind.is_some_and(|youngest| youngest.reaches(first.earliest));
        self.retire_first_if(|_| !is_needed)
    }

    pub fn txn_entry(&self, txn: TxnId) -> Option<Arc<TxnEntry>> {
        self.place(txn).map(|place| self.members[place].txn_entry.clone())
    }

    pub fn standing(&self, txn: TxnId) -> Standing {
        let lsn = match self.place(txn).map(|place| &self.members[place]) {
            Some(Member { commit: None, txn_entry, .. }) => {
                return Standing::Open(txn_entry.clone());
            }
            Some(&Member { commit: Some(lsn), .. }) => lsn,
            None => Lsn::ZERO,
        };
        Standing::Committed { lsn, author: self.author(txn) }
    }

    fn author(&self, writer: TxnId) -> TxnId {
        self.movers.get(&writer).copied().unwrap_or(writer)
    }

    /// Notes that `mover` writes again, unchanged, a row that has the stamp of `writer`.
    pub fn add_mover(&mut self, mover: TxnId, writer: TxnId) {
        self.forget_movers();
        self.movers.insert(mover, self.author(writer));
    }

    /// Forgets those that every view sees, now and from now on.
    #[inline]
    fn forget_movers(&mut self) {
        while let Some((&mover, _)) = self.movers.first_key_value()
            && self.place(mover).is_none()
            && self.views.oldest().is_none_or(|view| view.sees(mover))
        {
            self.movers.pop_first();
        }
    }

    /// Those that have not committed, oldest first.
    pub fn active_entries(&self) -> impl Iterator<Item = &Arc<TxnEntry>> {
        self.members.iter().filter(|member| member.commit.is_none()).map(|member| &member.txn_entry)
    }

    pub fn oldest_step(&self) -> Option<Lsn> {
        self.active_entries().filter_map(|txn_entry| txn_entry.first_step()).min()
    }

    /// The end of the last commit record, unless that has been retired.
    pub fn last_commit(&self) -> Option<Lsn> {
        self.committed.back().map(|last| last.lsn)
    }

    /// Makes a view of the commits up to `horizon`, which is at least `durable`.
    #[inline]
    pub fn add_view(&mut self, horizon: Lsn, durable: Lsn, is_for_txn: bool) -> Arc<View> {
        // A view sees every transaction that is no longer listed.
        assert!(self.retired_to <= durable, "S1: a view would see a commit that is not durable");
        let unseen = self.members.iter().filter(|m| m.commit.is_none_or(|lsn| lsn > horizon));
        self.views_made += 1;
        let unseen = unseen.map(|member| member.id).collect();
        let view = Arc::new(View::new(self.views_made, is_for_txn, horizon, self.next, unseen));
        self.list_early_views(durable);
        match horizon > durable {
            true => self.early_views.push_back(view.clone()),
            false => self.list_view(view.clone()),
        }
        view
    }

    /// Lists the early views that see only what is `durable`.
    #[inline]
    pub fn list_early_views(&mut self, durable: Lsn) {
        while let Some(view) = self.early_views.pop_front_if(|view| view.horizon <= durable) {
            self.list_view(view);
        }
    }

    #[inline]
    fn list_view(&mut self, view: Arc<View>) {
        debug_assert!(
            self.views.youngest().is_none_or(|last| last.horizon <= view.horizon),
            "S1: a view sees less than an older one"
        );
        self.views_listed += 1;
        view.list(self.views_listed, self.next);
        if view.is_for_txn {
            self.txn_views.push(view.clone());
        }
        self.views.push(view);
    }

    /// Returns `None` if the view was not listed, in which case nothing has been kept for it.
    #[inline]
    pub fn remove_view(&mut self, view: &View) -> Option<Gap> {
        if view.number() == 0 {
            let place = self.early_views.binary_search_by_key(&view.id, |early| early.id);
            self.early_views.remove(place.ok()?);
            return None;
        }
        if view.is_for_txn {
            self.txn_views.remove(view.number());
        }
        let gap = self.views.remove(view.number());
        self.forget_movers();
        gap
    }

    /// When each snapshot that is open began.
    pub fn snapshots(&self) -> impl Iterator<Item = Instant> {
        self.views.iter().chain(&self.early_views).filter_map(|view| *view.used_since.lock())
    }

    /// The stores that may have a retired transaction's version for `view`.
    #[inline]
    pub fn stores_for(&self, view: &View) -> SmallVec<[StoreRef; 8]> {
        if view.number() == 0 {
            return SmallVec::new();
        }
        let backlog = self.backlog.iter().filter(|sift| sift.views.contains(view.number()));
        let shelves = self.shelves.for_view(view.number());
        let shelves = shelves.map(|shelf| StoreRef::Shelf(shelf.version_store.clone()));
        backlog.map(|sift| sift.source.clone()).chain(shelves).collect()
    }

    /// How much of the snapshot area will be given back even if no more views end.
    pub fn spare_bytes(&self) -> u64 {
        let backlog = self.backlog.iter().map(|sift| sift.spare_bytes(&self.views));
        self.shelves.dead_bytes + backlog.sum::<u64>()
    }

    pub fn defer_purge(&mut self, last_view: u64, purge: DeferredPurge) {
        self.deferred_purges.entry(last_view).or_default().push(purge);
    }

    /// Returns the deferred purges that only the view that has `ended` needed. The rest of those
    /// that waited for it now wait for the next `older` one.
    pub fn release_purges(&mut self, ended: u64, older: Option<u64>) -> Vec<DeferredPurge> {
        let Some(mut waiting) = self.deferred_purges.remove(&ended) else { return Vec::new() };
        let Some(older) = older else { return waiting.into_vec() };
        let mut released = Vec::new();
        while waiting.peek().is_some_and(|purge| purge.first_view > older) {
            released.extend(waiting.pop());
        }
        if !waiting.is_empty() {
            // This moves the smaller heap into the larger.
            self.deferred_purges.entry(older).or_default().append(&mut waiting);
        }
        released
    }

    #[inline]
    fn place(&self, txn: TxnId) -> Option<usize> {
        // Most often it is the oldest, which is being retired, or the newest.
        match (self.members.front()?.id == txn, self.members.back()?.id == txn) {
            (true, _) => Some(0),
            (_, true) => Some(self.members.len() - 1),
            _ => self.members.binary_search_by_key(&txn, |member| member.id).ok(),
        }
    }

    #[inline]
    fn remove(&mut self, txn: TxnId) {
        self.members.remove(self.place(txn).expect("a transaction is listed until it ends"));
    }
}
