//! The transactions that some snapshot might not see, and the snapshots. Nothing here waits.

use std::any::Any;
use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Instant;

use koda_wal::Lsn;
use parking_lot::Mutex;

use super::shelf::{Charge, Lost, Shelf, Version};
use super::view::View;
use crate::base::ids::{TreeId, TxnId};

/// What a transaction shares with snapshots, checkpoints and operators.
#[derive(Debug)]
pub(crate) struct Writer {
    pub id: TxnId,
    pub began: Instant,
    /// The rest of the transaction, whose type belongs to a higher layer.
    pub work: OnceLock<Weak<dyn Any + Send + Sync>>,
    /// It is to be rolled back, and it has been.
    pub doomed: AtomicBool,
    pub abandoned: AtomicBool,
    /// An LSN at or before its first record, or else `u64::MAX`.
    first_step: AtomicU64,
    pub(super) shelf: Mutex<Shelf>,
}

impl Writer {
    #[inline]
    pub(super) fn new(id: TxnId, first_step: Option<Lsn>) -> Self {
        let first_step = AtomicU64::new(first_step.map_or(u64::MAX, Lsn::get));
        let (work, doomed, abandoned, shelf) = Default::default();
        Self { id, began: Instant::now(), work, doomed, abandoned, first_step, shelf }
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

    /// Keeps a row that it is about to overwrite. Returns whether the shelf now needs
    /// [tending](super::Versions::tend).
    #[inline]
    pub fn shelve(&self, version: Version<'_>) -> bool {
        let mut shelf = self.shelf.lock();
        shelf.push(version);
        shelf.has_grown()
    }

    /// The row that it shelved last at `key`. The outer `None` means that its shelf is lost.
    pub fn last_shelved(&self, tree: TreeId, key: &[u8]) -> Option<Option<Vec<u8>>> {
        self.shelf.lock().find(tree, key, |_| true).ok()
    }

    /// Gives up its older versions. A snapshot that needs one will fail, and say `why`.
    pub fn lose_shelf(&self, why: &str) {
        self.shelf.lock().lose(Lost(why.into()));
    }

    /// A place on its shelf, for [`Writer::roll_back_to`].
    pub fn mark(&self) -> u64 {
        self.shelf.lock().len_bytes()
    }

    /// The rows that it has shelved since `mark` have been restored, so its commit does not make
    /// them older versions (S3).
    pub fn roll_back_to(&self, mark: u64) {
        self.shelf.lock().disown_since(mark);
    }

    /// Whether retiring it may take long.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.shelf.lock().is_large()
    }
}

/// What a commit's chores will take away.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Leavings {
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
    pub writer: Arc<Writer>,
    pub large: bool,
    pub leavings: Option<Leavings>,
    /// A view that does not reach this transaction needs nothing of the commit.
    pub earliest: TxnId,
}

impl Committed {
    /// Whether anybody may retire it in passing.
    #[inline]
    pub fn is_quick(&self, durable: Lsn) -> bool {
        self.lsn <= durable && !self.large
    }
}

/// A retired transaction whose chores wait for the views that need what they would take away (S5).
#[derive(Debug)]
pub(super) struct PutOff {
    pub txn: TxnId,
    /// The oldest of those views, by number. The rest follow it, up to the last that is blind to
    /// the transaction.
    pub first_view: u64,
    pub _space: Charge,
}

#[derive(Debug)]
struct Member {
    id: TxnId,
    commit: Option<Lsn>,
    writer: Arc<Writer>,
}

#[derive(Debug)]
pub(super) struct Roster {
    pub next: TxnId,
    /// The members that have neither committed nor been prepared.
    pub active: usize,
    pub shut_down: bool,
    /// By number.
    members: VecDeque<Member>,
    /// These two are oldest first.
    pub committed: VecDeque<Committed>,
    pub views: VecDeque<Arc<View>>,
    /// By the number of the youngest view that they wait for.
    pub put_off: BTreeMap<u64, Vec<PutOff>>,
    views_made: u64,
}

impl Roster {
    pub fn new(next: TxnId) -> Self {
        Self {
            next,
            active: 0,
            shut_down: false,
            members: VecDeque::new(),
            committed: VecDeque::new(),
            put_off: BTreeMap::new(),
            views: VecDeque::new(),
            views_made: 0,
        }
    }

    #[inline]
    pub fn add(&mut self, writer: Arc<Writer>) {
        self.next = self.next.max(TxnId(writer.id.0 + 1));
        self.active += 1;
        self.members.push_back(Member { id: writer.id, commit: None, writer });
    }

    #[inline]
    pub fn commit(&mut self, commit: Committed) {
        let place = self.place(commit.writer.id).expect("a transaction is listed until it ends");
        self.members[place].commit = Some(commit.lsn);
        self.active -= 1;
        self.committed.push_back(commit);
    }

    #[inline]
    pub fn leave(&mut self, txn: TxnId) {
        self.remove(txn);
        self.active -= 1;
    }

    /// They go in the order of their commits, so a row's older versions always leave first.
    #[inline]
    pub fn retire_first_if(&mut self, due: impl FnOnce(&Committed) -> bool) -> Option<Committed> {
        let retired = self.committed.pop_front_if(|first| due(first))?;
        self.remove(retired.writer.id);
        Some(retired)
    }

    /// Retires the oldest commit if that is quick, and no view can need any of it.
    #[inline]
    pub fn retire_needless(&mut self, durable: Lsn) -> Option<Committed> {
        let earliest = self.committed.front()?.earliest;
        let is_needed = self.views.back().is_some_and(|youngest| youngest.reaches(earliest));
        self.retire_first_if(|first| first.is_quick(durable) && !is_needed)
    }

    pub fn writer(&self, txn: TxnId) -> Option<Arc<Writer>> {
        self.place(txn).map(|place| self.members[place].writer.clone())
    }

    /// Those that have not committed, oldest first.
    pub fn active_writers(&self) -> impl Iterator<Item = &Arc<Writer>> {
        self.members.iter().filter(|member| member.commit.is_none()).map(|member| &member.writer)
    }

    pub fn oldest_step(&self) -> Option<Lsn> {
        self.active_writers().filter_map(|writer| writer.first_step()).min()
    }

    #[inline]
    pub fn add_view(&mut self, durable: Lsn) -> Arc<View> {
        let unseen = self.members.iter().filter(|m| m.commit.is_none_or(|lsn| lsn > durable));
        self.views_made += 1;
        let unseen = unseen.map(|member| member.id).collect();
        let view = Arc::new(View::new(self.views_made, durable, self.next, unseen));
        self.views.push_back(view.clone());
        view
    }

    /// When each snapshot that is open began.
    pub fn snapshots(&self) -> impl Iterator<Item = Instant> {
        self.views.iter().filter_map(|view| *view.used_since.lock())
    }

    #[inline]
    pub fn place_of_view(&self, view: &View) -> Option<usize> {
        self.views.binary_search_by_key(&view.number, |listed| listed.number).ok()
    }

    /// Returns the chores that were waiting for it alone.
    #[inline]
    pub fn remove_view(&mut self, view: &View) -> Vec<PutOff> {
        let Some(place) = self.place_of_view(view) else { return Vec::new() };
        self.views.remove(place);
        let Some(mut waiting) = self.put_off.remove(&view.number) else { return Vec::new() };
        if let Some(elder) = place.checked_sub(1).map(|place| self.views[place].number) {
            let needed = waiting.extract_if(.., |chores| chores.first_view <= elder);
            self.put_off.entry(elder).or_default().extend(needed);
        }
        waiting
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
