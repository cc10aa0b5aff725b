//! Counts of numbers by their size.

use std::fmt;

use crate::base::wire::Wire;

pub(crate) const BUCKETS: usize = 32;

/// How often a number had each size, to within a factor of two.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Histogram(pub(crate) [u64; BUCKETS]);

impl Histogram {
    /// How many numbers it holds.
    pub fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The numbers that have been added since it was `earlier`.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        Self(std::array::from_fn(|bucket| self.0[bucket].saturating_sub(earlier.0[bucket])))
    }

    /// Each bucket's highest number and its count, lowest first.
    pub fn buckets(&self) -> impl Iterator<Item = (u64, u64)> + use<> {
        (0..).zip(self.0).map(|(bucket, count)| ((2 << bucket) - 1, count))
    }

    /// A number that at least `fraction` of them do not pass: 0.5 for the median, say. It is
    /// `None` if there are none.
    pub fn quantile(&self, fraction: f64) -> Option<u64> {
        let wanted = ((self.count() as f64 * fraction.min(1.0)).ceil() as u64).max(1);
        let mut passed = 0;
        self.buckets().find_map(|(highest, count)| {
            passed += count;
            (passed >= wanted).then_some(highest)
        })
    }
}

impl Wire for Histogram {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.to_vec().put(out);
    }

    fn get(input: &mut koda_disk::codec::Decoder<'_>) -> Option<Self> {
        Vec::get(input)?.try_into().ok().map(Self)
    }
}

impl fmt::Debug for Histogram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.buckets().filter(|&(_, count)| count > 0)).finish()
    }
}
