//! What was lately found for some keys: a join's records, or a subquery's answers. Many rows often
//! lead to the same few.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use koda_kernel::Bytes;
use koda_values::Value;

use crate::Result;

const PLACES: usize = 512;
/// A short run does not pay for making the places.
const LOOKUPS_BEFORE: usize = 16;
const MAX_KEPT_BYTES: usize = 4096;

pub trait Found: Default {
    fn bytes(&self) -> usize;
}

impl Found for Option<Bytes> {
    fn bytes(&self) -> usize {
        self.as_ref().map_or(0, Bytes::len)
    }
}

impl Found for Value {
    fn bytes(&self) -> usize {
        self.size_bytes()
    }
}

/// Each key has one place, and takes it from any other.
#[derive(Default)]
pub struct Recent<T> {
    places: Vec<(Vec<u8>, T)>,
    lookups: usize,
    /// The last that was not kept.
    passing: T,
}

impl<T: Found> Recent<T> {
    /// `key` is not empty.
    #[inline]
    pub fn get(&mut self, key: &[u8], find: impl FnOnce() -> Result<T>) -> Result<&T> {
        self.lookups += 1;
        if self.lookups == LOOKUPS_BEFORE {
            self.places.resize_with(PLACES, Default::default);
        }
        let place = FixedState::default().hash_one(key) as usize % PLACES;
        let found = match self.places.get(place) {
            Some((known, _)) if known == key => return Ok(&self.places[place].1),
            _ => find()?,
        };
        let is_small = key.len() + found.bytes() <= MAX_KEPT_BYTES;
        let home = match self.places.get_mut(place).filter(|_| is_small) {
            Some((known, kept)) => {
                key.clone_into(known);
                kept
            }
            None => &mut self.passing,
        };
        *home = found;
        Ok(home)
    }
}
