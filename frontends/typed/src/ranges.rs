//! Ranges of keys, and of the values in an index.

use std::ops::{self, Bound, RangeBounds};

use koda_kernel::Result;
use serde::Serialize;

use crate::definition::IndexDefinition;
use crate::entry;
use crate::key::{self, Prefix};
use crate::tuple::Buffer;

/// A range of the keys of type `K`: `..`, `3..9`, `"a"..`, a pair of [`Bound`]s, and so on.
///
/// An end may be a [`Prefix`], which stands for all keys that start with it. So `(3,)..=(5,)` has
/// every key whose first part is 3, 4 or 5.
pub trait KeyRange<K>: SealedKeys<K> {}

/// A range of the values in an [`Index`](crate::Index), in the forms of a [`KeyRange`].
pub trait ValueRange: SealedValues {}

pub type Ends = (Bound<Buffer>, Bound<Buffer>);

pub trait SealedKeys<K> {
    fn key_ends(&self) -> Ends;
}

pub trait SealedValues {
    fn value_ends(&self, index: &IndexDefinition) -> Result<Ends>;
}

/// All that starts with the elements in `prefix`.
pub fn under(prefix: Buffer) -> Ends {
    (Bound::Included(prefix.clone()), Bound::Excluded(prefix.past()))
}

fn between(start: Bound<Buffer>, end: Bound<Buffer>) -> Ends {
    let start = match start {
        Bound::Excluded(prefix) => Bound::Included(prefix.past()),
        other => other,
    };
    let end = match end {
        Bound::Included(prefix) => Bound::Excluded(prefix.past()),
        other => other,
    };
    (start, end)
}

fn value_end(index: &IndexDefinition, end: Bound<&impl Serialize>) -> Result<Bound<Buffer>> {
    Ok(match end {
        Bound::Included(value) => Bound::Included(entry::start_for(index, value)?.0),
        Bound::Excluded(value) => Bound::Excluded(entry::start_for(index, value)?.0),
        Bound::Unbounded => Bound::Unbounded,
    })
}

macro_rules! ranges {
    ($($range:ty),*) => {$(
        impl<K, T: Prefix<K>> KeyRange<K> for $range {}

        impl<K, T: Prefix<K>> SealedKeys<K> for $range {
            fn key_ends(&self) -> Ends {
                let encode = |end: &T| key::encode::<K>(end);
                between(self.start_bound().map(encode), self.end_bound().map(encode))
            }
        }

        impl<T: Serialize> ValueRange for $range {}

        impl<T: Serialize> SealedValues for $range {
            fn value_ends(&self, index: &IndexDefinition) -> Result<Ends> {
                let ends: [Bound<&T>; 2] = [self.start_bound(), self.end_bound()];
                Ok(between(value_end(index, ends[0])?, value_end(index, ends[1])?))
            }
        }
    )*};
}

ranges!(
    ops::Range<T>,
    ops::RangeInclusive<T>,
    ops::RangeFrom<T>,
    ops::RangeTo<T>,
    ops::RangeToInclusive<T>,
    (Bound<T>, Bound<T>)
);

impl<K> KeyRange<K> for ops::RangeFull {}

impl<K> SealedKeys<K> for ops::RangeFull {
    fn key_ends(&self) -> Ends {
        (Bound::Unbounded, Bound::Unbounded)
    }
}

impl ValueRange for ops::RangeFull {}

impl SealedValues for ops::RangeFull {
    fn value_ends(&self, _: &IndexDefinition) -> Result<Ends> {
        Ok((Bound::Unbounded, Bound::Unbounded))
    }
}
