//! The records that a join has lately looked up. Many rows often lead to the same few.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use koda_kernel::Bytes;

use crate::Result;

const PLACES: usize = 512;
/// A short join does not pay for making the places.
const LOOKUPS_BEFORE: usize = 16;
const MAX_RECORD_BYTES: usize = 4096;

/// Each key has one place, and takes it from any other.
#[derive(Default)]
pub struct Recent {
    places: Vec<(Vec<u8>, Option<Bytes>)>,
    lookups: usize,
    /// The last record that was not kept.
    passing: Option<Bytes>,
}

impl Recent {
    /// `key` is not empty.
    #[inline]
    pub fn get(
        &mut self,
        key: &[u8],
        read: impl FnOnce() -> Result<Option<Bytes>>,
    ) -> Result<&Option<Bytes>> {
        self.lookups += 1;
        if self.lookups == LOOKUPS_BEFORE {
            self.places.resize_with(PLACES, Default::default);
        }
        let place = FixedState::default().hash_one(key) as usize % PLACES;
        let found = match self.places.get(place) {
            Some((known, _)) if known == key => return Ok(&self.places[place].1),
            _ => read()?,
        };
        let is_small = found.as_ref().is_none_or(|record| record.len() <= MAX_RECORD_BYTES);
        let home = match self.places.get_mut(place).filter(|_| is_small) {
            Some((known, record)) => {
                key.clone_into(known);
                record
            }
            None => &mut self.passing,
        };
        *home = found;
        Ok(home)
    }
}
