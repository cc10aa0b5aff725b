//! Rows with random keys and values that no compression helps.
//!
//! A key follows from its row's number, and a value from its key. So no list of them is kept, and
//! any row that is read can be checked.

use super::Table;

/// The table that holds them, in a database that has no bank.
pub const TABLE: Table = Table::Accounts;
pub const KEY_BYTES: usize = 24;
pub const VALUE_BYTES: usize = 150;

pub type RowKey = [u8; KEY_BYTES];

/// No two numbers have the same key, or even the same first eight bytes.
#[inline]
pub fn key(number: u64) -> RowKey {
    random_bytes(mix(number))
}

/// The value that a row is loaded with.
#[inline]
pub fn value(key: &RowKey) -> [u8; VALUE_BYTES] {
    random_bytes(seed_of(key))
}

/// A value that names its `version`. Two versions differ throughout.
#[inline]
pub fn versioned_value(key: &RowKey, version: u64) -> [u8; VALUE_BYTES] {
    let mut value = random_bytes(seed_of(key) ^ mix(version));
    value[..8].copy_from_slice(&version.to_le_bytes());
    value
}

/// `None` unless every byte is as [`versioned_value`] made it.
pub fn version_of(key: &RowKey, value: &[u8]) -> Option<u64> {
    let version = u64::from_le_bytes(*value.first_chunk()?);
    (value == versioned_value(key, version)).then_some(version)
}

/// Looks only at the value's length and its first eight bytes. That costs next to nothing, even
/// beside one step of a scan.
#[inline]
pub fn looks_right(key: &RowKey, value: &[u8]) -> bool {
    value.len() == VALUE_BYTES && value[..8] == random_bytes::<8>(seed_of(key))
}

#[inline]
fn seed_of(key: &RowKey) -> u64 {
    u64::from_le_bytes(key.as_chunks().0[0])
}

/// The stream of SplitMix64.
#[inline]
fn random_bytes<const BYTES: usize>(mut state: u64) -> [u8; BYTES] {
    let mut next = || {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        mix(state).to_le_bytes()
    };
    let mut bytes = [0; BYTES];
    let (words, rest) = bytes.as_chunks_mut();
    words.fill_with(&mut next);
    rest.copy_from_slice(&next()[..BYTES % 8]);
    bytes
}

/// Each step can be undone, so no two inputs give the same output.
#[inline]
pub fn mix(mut word: u64) -> u64 {
    word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}
