//! Where the versions of retired transactions are kept.
//!
//! The views that need a version are a [`Span`]: from the first that sees its writer, to the last
//! that does not see the next. The version goes on the *shelf* of the roundest number in that span,
//! which is the one with the most trailing zeros in binary.
//!
//! ```text
//!                     8                 needed by views 3 to 7:    shelf 4
//!             4              12         needed by views 5 to 13:   shelf 8
//!         2       6      10      14     needed by view 5 alone:    shelf 5
//!       1   3   5   7   9  11  13  15
//! ```
//!
//! This is an interval tree. View 5 need look only on the path down to it, at shelves 8, 4, 6 and
//! 5. The spans of one row's versions do not overlap, so a shelf has only one of them that is
//! needed. A span that takes in the oldest view starts at zero, so most versions are on shelf 0.
//!
//! Nothing moves when a view ends. Each shelf counts its bytes by span, and so knows how many are
//! dead. Once enough are, it is taken down, and what is still needed goes on new shelves.

use std::collections::BTreeMap;
use std::iter;
use std::sync::Arc;

use parking_lot::Mutex;

use super::version_store::VersionStore;
use super::view_list::Span;

/// Past this many spans on a shelf, neighbours are counted together.
const MAX_SPANS: usize = 4096;

#[derive(Debug)]
pub(super) struct Shelf {
    pub version_store: Arc<Mutex<VersionStore>>,
    /// Covers the spans of all its versions.
    pub views: Span,
    pub bytes: u64,
    pub dead_bytes: u64,
    /// The bytes that views before the shelf's number may need.
    by_span: BTreeMap<Span, u64>,
    /// The bytes that only views from its number on may need, by the last of those.
    by_last: BTreeMap<u64, u64>,
}

impl Shelf {
    fn new(views: Span) -> Self {
        Self {
            version_store: Arc::default(),
            views,
            bytes: 0,
            dead_bytes: 0,
            by_span: BTreeMap::new(),
            by_last: BTreeMap::new(),
        }
    }

    fn add(&mut self, views: Span, bytes: u64) {
        self.views = self.views.hull(views);
        self.bytes += bytes;
        *self.by_span.entry(views).or_default() += bytes;
        if self.by_span.len() > MAX_SPANS {
            let mut spans = std::mem::take(&mut self.by_span).into_iter();
            while let Some((span, bytes)) = spans.next() {
                let (next, more) = spans.next().unwrap_or((span, 0));
                *self.by_span.entry(span.hull(next)).or_default() += bytes + more;
            }
        }
    }

    /// Returns how many more bytes are dead, given the nearest open views on each side.
    fn release(&mut self, older: Option<u64>, younger: Option<u64>) -> u64 {
        let is_dead = |last: u64| younger.is_none_or(|at| at > last);
        let mut dead_bytes = 0;
        while let Some(entry) =
            self.by_span.last_entry().filter(|entry| older.is_none_or(|at| at < entry.key().first))
        {
            match entry.remove_entry() {
                (span, bytes) if is_dead(span.last) => dead_bytes += bytes,
                (span, bytes) => *self.by_last.entry(span.last).or_default() += bytes,
            }
        }
        while let Some(entry) = self.by_last.first_entry().filter(|entry| is_dead(*entry.key())) {
            dead_bytes += entry.remove();
        }
        self.dead_bytes += dead_bytes;
        dead_bytes
    }
}

#[derive(Debug, Default)]
pub(super) struct Shelves {
    by_number: BTreeMap<u64, Shelf>,
    /// Has the lowest set bit of each shelf's number, and so says which levels may be in use.
    levels: u64,
    pub dead_bytes: u64,
}

impl Shelves {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_number.is_empty()
    }

    /// Counts a version that `views` need, and returns the shelf that it must go on.
    pub fn reserve(&mut self, views: Span, bytes: u64) -> &Shelf {
        let number = views.first.checked_sub(1).map_or(0, |before| {
            let level = (before ^ views.last).ilog2();
            self.levels |= 1 << level;
            views.last >> level << level
        });
        let shelf = self.by_number.entry(number).or_insert_with(|| Shelf::new(views));
        shelf.add(views, bytes);
        shelf
    }

    /// The shelves that may have a version for this view, widest first.
    pub fn for_view(&self, number: u64) -> impl Iterator<Item = &Shelf> {
        let mut levels = self.levels & u64::MAX << number.trailing_zeros();
        let path = iter::from_fn(move || {
            let level = levels.checked_ilog2()?;
            levels ^= 1 << level;
            Some((number >> level | 1) << level)
        });
        let shelves = iter::once(0).chain(path).filter_map(|at| self.by_number.get(&at));
        shelves.filter(move |shelf| shelf.views.contains(number))
    }

    /// Notes that no view is open between `older` and `younger`. Takes down the shelves of which
    /// one part in `parts` is dead.
    pub fn release(&mut self, older: Option<u64>, younger: Option<u64>, parts: u64) -> Vec<Shelf> {
        let between = older.map_or(0, |at| at + 1)..=younger.unwrap_or(u64::MAX);
        let is_spent = |_: &u64, shelf: &mut Shelf| {
            self.dead_bytes += shelf.release(older, younger);
            shelf.dead_bytes * parts >= shelf.bytes
        };
        let spent: Vec<_> =
            self.by_number.extract_if(between, is_spent).map(|(_, shelf)| shelf).collect();
        self.dead_bytes -= spent.iter().map(|shelf| shelf.dead_bytes).sum::<u64>();
        if self.is_empty() {
            self.levels = 0;
        }
        spent
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_view_finds_its_versions_on_few_shelves() {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut shelves = Shelves::default();
        let alone = (1..=10_000).map(|first| Span { first, last: first });
        let wide = (0..10_000).map(|first| Span { first, last: rng.u64(first.max(1)..=10_000) });
        for span in alone.chain(wide).collect::<Vec<_>>() {
            let store = shelves.reserve(span, 1).version_store.clone();
            for view in [span.first.max(1), rng.u64(span.first.max(1)..=span.last), span.last] {
                assert!(shelves.for_view(view).any(|at| Arc::ptr_eq(&at.version_store, &store)));
                assert!(shelves.for_view(view).count() <= 15);
            }
        }
    }

    #[test]
    fn bytes_are_dead_just_when_their_last_view_has_ended() {
        for seed in 0..20 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut shelves = Shelves::default();
            let spans: Vec<_> =
                (0..100).map(|first| Span { first, last: rng.u64(first.max(1)..=100) }).collect();
            let stores: Vec<_> =
                spans.iter().map(|&span| shelves.reserve(span, 1).version_store.clone()).collect();
            let mut open = BTreeSet::from_iter(1..=100);
            let mut order = Vec::from_iter(1..=100);
            rng.shuffle(&mut order);
            for view in order {
                open.remove(&view);
                let older = open.range(..view).next_back().copied();
                let gone = shelves.release(older, open.range(view..).next().copied(), 1);
                let is_needed = |span: &Span| open.range(span.first..=span.last).next().is_some();
                let bytes: u64 = shelves.by_number.values().map(|shelf| shelf.bytes).sum();
                let needed = spans.iter().filter(|span| is_needed(span)).count();
                assert_eq!(bytes - shelves.dead_bytes, needed as u64);
                for (span, store) in spans.iter().zip(&stores) {
                    let is_gone = gone.iter().any(|at| Arc::ptr_eq(&at.version_store, store));
                    assert!(!(is_gone && is_needed(span)));
                }
            }
            assert!(shelves.is_empty());
        }
    }

    #[test]
    fn brief_views_beside_an_old_one_leave_few_counts_behind() {
        let mut shelves = Shelves::default();
        for last in 2..50_000 {
            assert!(shelves.reserve(Span { first: 0, last }, 1).by_span.len() <= MAX_SPANS);
            assert!(shelves.release(Some(1), None, 2).is_empty());
        }
        assert_eq!(shelves.release(None, None, 2)[0].dead_bytes, 49_998);
    }
}
