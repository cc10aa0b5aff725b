//! Tables, keys and records. Every number is 8 bytes, big-endian.
//!
//! | table | key | record |
//! |---|---|---|
//! | accounts, tellers, branches | its number, from 0 | balance, its number, filler: 100 bytes |
//! | history | client, sequence | amount, account, teller, branch, filler: 50 bytes |
//! | bench-counters | client | commits, client, filler: 100 bytes |

use std::fmt::{self, Display};

pub const TELLERS_PER_BRANCH: u64 = 10;
pub const ACCOUNTS_PER_BRANCH: u64 = 100_000;
pub const ROW_BYTES: usize = 100;
const HISTORY_BYTES: usize = 50;
const SEQUENCE_BITS: u32 = 48;
const FILLER: u8 = b'.';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Accounts,
    Tellers,
    Branches,
    History,
    /// The rows of the `commit` workload. Its name also marks a database as the benchmark's.
    Counters,
}

impl Table {
    /// Indexed by `table as usize`.
    pub const ALL: [Self; 5] =
        [Self::Accounts, Self::Tellers, Self::Branches, Self::History, Self::Counters];

    pub fn name(self) -> &'static str {
        match self {
            Self::Accounts => "accounts",
            Self::Tellers => "tellers",
            Self::Branches => "branches",
            Self::History => "history",
            Self::Counters => "bench-counters",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClientId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub u64);

impl Key {
    /// Each client numbers its own history, so that clients share no counter.
    pub fn of_history(client: ClientId, sequence: u64) -> Self {
        Self(u64::from(client.0) << SEQUENCE_BITS | sequence)
    }

    pub fn client_and_sequence(self) -> (ClientId, u64) {
        (ClientId((self.0 >> SEQUENCE_BITS) as u32), self.0 & ((1 << SEQUENCE_BITS) - 1))
    }

    pub fn bytes(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Some(Self(u64::from_be_bytes(bytes.try_into().ok()?)))
    }
}

impl Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The record of an account, a teller, a branch or a counter.
#[derive(PartialEq, Eq)]
pub struct Row(pub [u8; ROW_BYTES]);

impl Row {
    pub fn new(key: Key, balance: i64) -> Self {
        Self(encode([balance as u64, key.0]))
    }

    /// `None` unless every byte is as it should be in a row under `key`.
    pub fn decode(key: Key, bytes: &[u8]) -> Option<Self> {
        let row = Self(bytes.try_into().ok()?);
        (row == Self::new(key, row.balance())).then_some(row)
    }

    pub fn balance(&self) -> i64 {
        field(&self.0, 0) as i64
    }

    pub fn add(&mut self, amount: i64) {
        let balance = self.balance().wrapping_add(amount);
        self.0[..8].copy_from_slice(&balance.to_be_bytes());
    }
}

/// A deposit or a withdrawal, as the history records it.
#[derive(Clone, Copy, Debug)]
pub struct Payment {
    /// Never zero, since some engines skip a write that changes nothing.
    pub amount: i64,
    pub account: Key,
    pub teller: Key,
}

impl Payment {
    pub fn branch(&self) -> Key {
        Key(self.teller.0 / TELLERS_PER_BRANCH)
    }

    pub fn encode(&self) -> [u8; HISTORY_BYTES] {
        encode([self.amount as u64, self.account.0, self.teller.0, self.branch().0])
    }

    /// `None` unless every byte is as it should be.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let bytes: [u8; HISTORY_BYTES] = bytes.try_into().ok()?;
        let [amount, account, teller] = [0, 1, 2].map(|index| field(&bytes, index));
        let payment = Self { amount: amount as i64, account: Key(account), teller: Key(teller) };
        (amount != 0 && payment.encode() == bytes).then_some(payment)
    }
}

fn encode<const FIELDS: usize, const BYTES: usize>(fields: [u64; FIELDS]) -> [u8; BYTES] {
    let mut record = [FILLER; BYTES];
    for (place, field) in record.as_chunks_mut().0.iter_mut().zip(fields) {
        *place = field.to_be_bytes();
    }
    record
}

fn field(record: &[u8], index: usize) -> u64 {
    u64::from_be_bytes(record.as_chunks().0[index])
}
