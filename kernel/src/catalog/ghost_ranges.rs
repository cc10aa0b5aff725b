//! Ranges of a table that hold nothing but ghosts, which a scan can leap over.
//!
//! Ghosts pile up at the front of a queue while an old snapshot needs them, or one transaction
//! takes many rows. Each scan for the first row would step over them all. Which of them a scan may
//! ignore depends on who deleted them, so there are three kinds of range:
//!
//! | Its ghosts were deleted by | It serves |
//! |---|---|
//! | transactions that have committed | every transaction |
//! | those, and one that is open | that one |
//! | anyone | scans that skip locked rows |
//!
//! A range is noted under its leaf's latch, and a write splits it under the same latch. A delete
//! that is undone splits it too, by way of [`Revivals`].

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, MutexGuard};

use crate::base::key_range::{Direction, Edge, Interval, edge, successor};
use crate::catalog::TreeRef;
use crate::format::page::node::Node;
use crate::mvcc::TxnEntry;
use crate::store::revivals::Revivals;

/// Past this many of one kind, half are forgotten.
const MAX_RANGES: usize = 4096;
/// Fewer ghosts than this are not worth a range, which costs each writer of the table a mutex.
const MIN_GHOSTS: u64 = 16;
/// Ranges are forgotten once the writes since the last leap outnumber their ghosts by this many.
const MAX_IDLE_WRITES: u64 = 1024;

/// A scan that meets ghosts.
#[derive(Clone, Copy)]
pub(crate) struct Scanner<'a> {
    pub tree: TreeRef,
    pub txn_entry: &'a Arc<TxnEntry>,
    /// It skips locked rows.
    pub skips: bool,
    pub revivals: &'a Revivals,
}

/// The ghosts that a scan has passed on its way to its next row.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Passed {
    pub in_all: u64,
    pub in_leaf: u64,
    /// Some delete in the latest leaf is not known to have committed.
    pub any_open: bool,
}

impl Passed {
    #[inline]
    pub fn add(&mut self, may_be_open: bool) {
        self.in_all += 1;
        self.in_leaf += 1;
        self.any_open |= may_be_open;
    }
}

#[derive(Debug, Default)]
pub(crate) struct GhostRanges {
    /// Whether there may be any range, so that the users of most tables need not lock `known`.
    in_use: AtomicBool,
    known: Mutex<Known>,
}

#[derive(Debug, Default)]
struct Known {
    tree: Option<TreeRef>,
    revivals_seen: u64,
    committed: Ranges,
    own: Vec<(Weak<TxnEntry>, Ranges)>,
    skipped: Ranges,
    /// The ghosts that have been noted, and the writes since the last leap.
    ghosts: u64,
    idle_writes: u64,
}

impl GhostRanges {
    /// Takes any ghosts that a scan of `rest` would start with off it.
    ///
    /// That stretch is first given to `lock`, which must not wait. A writer calls [`Self::fill`]
    /// and then looks for locked ranges, so either it meets that lock, or its key is not leapt.
    #[inline]
    pub fn leap<E>(
        &self,
        scanner: Scanner<'_>,
        rest: &mut Interval,
        direction: Direction,
        lock: impl FnOnce(&Interval) -> Result<(), E>,
    ) -> Result<(), E> {
        if !self.in_use.load(SeqCst) {
            return Ok(());
        }
        let mut known = self.known_to(scanner);
        let (committed, private) = known.ranges_of(scanner);
        let mut beyond = rest.clone();
        while !beyond.is_empty()
            && let Some(range) = (private.as_deref().into_iter().chain([&*committed]))
                .find_map(|ranges| ranges.leading(&beyond, direction))
        {
            beyond.remove_from(direction, range);
        }
        let mut leapt = rest.clone();
        if !beyond.is_empty() {
            leapt.remove_from(direction.reversed(), beyond.clone());
        }
        if !leapt.is_empty() {
            lock(&leapt)?;
            // Otherwise the two kinds might alternate, and each scan would hop between them.
            private.filter(|ranges| ranges.touches(&leapt)).into_iter().for_each(|r| r.add(&leapt));
            known.idle_writes = 0;
            *rest = beyond;
        }
        Ok(())
    }

    /// Notes that `range`, in a leaf that is latched, holds only ghosts.
    #[inline]
    pub fn note(&self, scanner: Scanner<'_>, range: &Interval, passed: Passed) {
        let is_long = passed.in_all >= MIN_GHOSTS;
        if (is_long || self.in_use.load(SeqCst)) && !range.is_empty() {
            self.add(scanner, range, passed, is_long);
        }
    }

    fn add(&self, scanner: Scanner<'_>, range: &Interval, passed: Passed, is_long: bool) {
        let mut known = self.known_to(scanner);
        let is_private = is_long && passed.any_open;
        if is_private && known.ranges_of(scanner).1.is_none() {
            known.own.push((Arc::downgrade(scanner.txn_entry), Ranges::default()));
        }
        let (committed, private) = known.ranges_of(scanner);
        if let Some(private) = private.filter(|ranges| is_private || ranges.touches(range)) {
            private.add(range);
        }
        if !passed.any_open && (is_long || committed.touches(range)) {
            committed.add(range);
        }
        known.ghosts += passed.in_leaf;
        self.in_use.store(true, SeqCst);
    }

    /// A row is about to be stored at `key`, in `leaf`.
    #[inline]
    pub fn fill(&self, key: &[u8], leaf: Node<'_>) {
        if self.in_use.load(SeqCst) {
            self.split(key, leaf);
        }
    }

    fn split(&self, key: &[u8], leaf: Node<'_>) {
        // A piece that is all in one leaf saves little, and a run of inserts would leave many.
        let spans_leaves = |Interval { start, end }: &Interval| {
            **start < *leaf.low()
                || leaf.high().is_some_and(|high| end.as_deref().is_none_or(|end| end > high))
        };
        let mut known = self.known.lock();
        known.forget_ended();
        known.all().for_each(|ranges| ranges.split(key, spans_leaves));
        known.idle_writes += 1;
        let is_idle = known.idle_writes > known.ghosts + MAX_IDLE_WRITES;
        if is_idle || known.all().all(|ranges| ranges.0.is_empty()) {
            *known = Known::default();
            self.in_use.store(false, SeqCst);
        }
    }

    /// What is known, brought up to date.
    fn known_to(&self, Scanner { tree, revivals, .. }: Scanner<'_>) -> MutexGuard<'_, Known> {
        let mut known = self.known.lock();
        let mut seen = known.revivals_seen;
        if known.tree != Some(tree) {
            *known = Known { tree: Some(tree), ..Known::default() };
        }
        known.forget_ended();
        let split = |key: &[u8]| known.all().for_each(|ranges| ranges.split(key, |_| true));
        if !revivals.catch_up(&mut seen, tree.root, split) {
            // A delete that has committed is never undone, so those ranges stand.
            known.own.clear();
            known.skipped.0.clear();
        }
        known.revivals_seen = seen;
        known
    }
}

impl Known {
    /// The ranges of committed ghosts, and any others that `scanner` may use.
    fn ranges_of(&mut self, scanner: Scanner<'_>) -> (&mut Ranges, Option<&mut Ranges>) {
        let mut own = self.own.iter_mut();
        let private = match scanner.skips {
            true => Some(&mut self.skipped),
            false => own
                .find(|(txn_entry, _)| txn_entry.as_ptr() == Arc::as_ptr(scanner.txn_entry))
                .map(|(_, ranges)| ranges),
        };
        (&mut self.committed, private)
    }

    fn all(&mut self) -> impl Iterator<Item = &mut Ranges> {
        let own = self.own.iter_mut().map(|(_, ranges)| ranges);
        own.chain([&mut self.committed, &mut self.skipped])
    }

    fn forget_ended(&mut self) {
        self.own.retain(|(txn_entry, _)| txn_entry.strong_count() > 0);
    }
}

/// From each start to its end, where `None` is past every key. They do not touch.
#[derive(Debug, Default)]
struct Ranges(BTreeMap<Edge, Option<Edge>>);

impl Ranges {
    /// The last range that starts within `bound`.
    fn last(&self, bound: std::ops::Bound<&[u8]>) -> Option<Interval> {
        let (start, end) = self.0.range::<[u8], _>((Unbounded, bound)).next_back()?;
        Some(Interval { start: edge(start), end: end.as_deref().map(edge) })
    }

    /// The range that a scan of `rest` starts in.
    fn leading(&self, rest: &Interval, direction: Direction) -> Option<Interval> {
        let bound = match direction {
            Direction::Forward => Included(&rest.start[..]),
            Direction::Backward => rest.end.as_deref().map_or(Unbounded, Excluded),
        };
        self.last(bound).filter(|range| range.leads(rest, direction))
    }

    /// The last range that overlaps `range`, or is next to it.
    fn neighbour(&self, range: &Interval) -> Option<Interval> {
        let last = self.last(range.end.as_deref().map_or(Unbounded, Included));
        last.filter(|last| last.end.as_ref().is_none_or(|end| *end >= range.start))
    }

    fn touches(&self, range: &Interval) -> bool {
        self.neighbour(range).is_some()
    }

    fn add(&mut self, range: &Interval) {
        let mut range = range.clone();
        while let Some(Interval { start, end }) = self.neighbour(&range) {
            self.0.remove(&start);
            let end = range.end.zip(end).map(|(new, old)| new.max(old));
            range = Interval { start: range.start.min(start), end };
        }
        self.insert(range);
    }

    /// Takes `key` out, and keeps the pieces on each side of it that are `wanted`.
    fn split(&mut self, key: &[u8], wanted: impl Fn(&Interval) -> bool) {
        let around = self.last(Included(key)).filter(|range| range.contains(key));
        let Some(Interval { start, end }) = around else { return };
        self.0.remove(&start);
        let pieces =
            [Interval { start, end: Some(edge(key)) }, Interval { start: successor(key), end }];
        for piece in pieces.into_iter().filter(|piece| !piece.is_empty() && wanted(piece)) {
            self.insert(piece);
        }
    }

    fn insert(&mut self, Interval { start, end }: Interval) {
        if self.0.len() == MAX_RANGES {
            let mut keeps = false;
            self.0.retain(|_, _| {
                keeps = !keeps;
                keeps
            });
        }
        self.0.insert(start, end);
    }
}
