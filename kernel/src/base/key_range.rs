//! Ranges of keys: the forms that users write, and the half-open interval that scans work with.

use std::ops::{self, Bound, RangeBounds};

use smallvec::SmallVec;

/// The order in which a scan meets keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

impl Direction {
    pub fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// A range of keys: `"a".."b"`, `key..`, `..=key`, `..`, a pair of [`Bound`]s, and so on, over
/// anything that is `AsRef<[u8]>`. Keys are ordered as byte strings. A range whose start is
/// past its end is empty.
pub trait KeyRange: Sealed {}

/// Keeps other crates from implementing [`KeyRange`], or calling this.
pub trait Sealed {
    fn interval(&self) -> Interval;
}

macro_rules! key_ranges {
    ($($range:ty),*) => {$(
        impl<K: AsRef<[u8]>> KeyRange for $range {}

        impl<K: AsRef<[u8]>> Sealed for $range {
            fn interval(&self) -> Interval {
                Interval::between(self.start_bound().map(K::as_ref), self.end_bound().map(K::as_ref))
            }
        }
    )*};
}

key_ranges!(
    ops::Range<K>,
    ops::RangeInclusive<K>,
    ops::RangeFrom<K>,
    ops::RangeTo<K>,
    ops::RangeToInclusive<K>,
    (Bound<K>, Bound<K>)
);

impl KeyRange for ops::RangeFull {}

impl Sealed for ops::RangeFull {
    fn interval(&self) -> Interval {
        Interval::default()
    }
}

/// The keys from `start` up to but not including `end`. Any range can be put this way.
#[derive(Clone, Debug, Default)]
pub struct Interval {
    pub(crate) start: Edge,
    /// `None` is past every key.
    pub(crate) end: Option<Edge>,
}

/// One end of an interval. It is kept inline, or a scan of a few rows would spend much of its time
/// allocating.
pub(crate) type Edge = SmallVec<[u8; 32]>;

#[inline]
pub(crate) fn edge(key: &[u8]) -> Edge {
    Edge::from_slice(key)
}

/// The very next byte string.
pub(crate) fn successor(key: &[u8]) -> Edge {
    let mut next = edge(key);
    next.push(0);
    next
}

impl Interval {
    fn between(start: Bound<&[u8]>, end: Bound<&[u8]>) -> Self {
        let start = match start {
            Bound::Included(key) => edge(key),
            Bound::Excluded(key) => successor(key),
            Bound::Unbounded => Edge::new(),
        };
        let end = match end {
            Bound::Included(key) => Some(successor(key)),
            Bound::Excluded(key) => Some(edge(key)),
            Bound::Unbounded => None,
        };
        Self { start, end }
    }

    pub(crate) fn of_key(key: &[u8]) -> Self {
        Self { start: edge(key), end: Some(successor(key)) }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.end.as_ref().is_some_and(|end| *end <= self.start)
    }

    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        *self.start <= *key && self.end.as_deref().is_none_or(|end| key < end)
    }

    /// Whether some key is in both. Neither may be empty.
    pub(crate) fn overlaps(&self, other: &Interval) -> bool {
        self.contains(&other.start) || other.contains(&self.start)
    }

    /// Whether no key lies between the two. Neither may be empty.
    pub(crate) fn touches(&self, other: &Interval) -> bool {
        let reaches = |a: &Self, b: &Self| a.end.as_ref().is_none_or(|end| *end >= b.start);
        reaches(self, other) && reaches(other, self)
    }

    /// Grows to take in `other`, and all between.
    pub(crate) fn cover(&mut self, other: Interval) {
        if other.start < self.start {
            self.start = other.start;
        }
        self.end = self.end.take().zip(other.end).map(|(own, other)| own.max(other));
    }

    /// Whether a scan of `other` in `direction` starts inside this.
    pub(crate) fn leads(&self, other: &Interval, direction: Direction) -> bool {
        match (direction, &other.end) {
            (Direction::Forward, _) => self.contains(&other.start),
            (Direction::Backward, None) => self.end.is_none(),
            (Direction::Backward, Some(end)) => {
                self.start < *end && self.end.as_ref().is_none_or(|own| end <= own)
            }
        }
    }

    /// Takes away `part`, which is the front or the back of this.
    pub(crate) fn remove_from(&mut self, direction: Direction, part: Interval) {
        match (direction, part.end) {
            (Direction::Forward, Some(end)) => self.start = end,
            (Direction::Forward, None) => self.end = Some(Edge::new()),
            (Direction::Backward, _) => self.end = Some(part.start),
        }
    }

    /// Takes away `key`, and all that a scan in `direction` meets before it.
    pub(crate) fn pass(&mut self, direction: Direction, key: &[u8]) {
        match direction {
            Direction::Forward => self.start = successor(key),
            Direction::Backward => self.end = Some(edge(key)),
        }
    }
}
