//! The change stream: what durable transactions did to the tables that ask for it.
//!
//! A write to such a table journals a [`Note`] as well. A [`Stream`] reads the journal, gathers each
//! transaction's notes, drops those that are undone, and gives out the rest at its commit.

pub(crate) mod bookmark;
mod stream;
mod token;

use std::time::SystemTime;

use bytes::Bytes;

use crate::wire::{wire_enum, wire_struct};
pub(crate) use stream::{Stream, acknowledge};
pub use token::ChangeToken;

/// What a [`Change`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeKind {
    /// A record under a new key.
    Insert,
    /// A record in place of another.
    Update,
    /// A record is gone.
    Delete,
    /// All of the table's records are gone.
    Truncate,
    /// The table is gone.
    Drop,
    /// The table has a new name, which is given as the key.
    Rename,
}
wire_enum!(ChangeKind { Insert, Update, Delete, Truncate, Drop, Rename });

/// One thing that a committed transaction did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// The transaction's number. After a restore, the new branch of history may use the lost one's again.
    pub transaction: u64,
    /// When it committed.
    pub time: SystemTime,
    /// What it did.
    pub kind: ChangeKind,
    /// The name that the table had.
    pub table: String,
    /// The record's key.
    pub key: Bytes,
    /// The record before.
    pub old: Option<Bytes>,
    /// The record after.
    pub new: Option<Bytes>,
    /// On a transaction's last change, where to resume in order to get the next transaction.
    pub token: Option<ChangeToken>,
}
wire_struct!(Change { transaction, time, kind, table, key, old, new, token });

/// A change, as it is journalled.
pub(crate) struct Note {
    pub kind: ChangeKind,
    pub table: String,
    pub key: Bytes,
    pub old: Option<Bytes>,
    pub new: Option<Bytes>,
}
wire_struct!(Note { kind, table, key, old, new });

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Wire;

    #[test]
    fn a_note_has_its_documented_bytes() {
        let (table, key, old) = ("t".into(), "k".into(), Some("o".into()));
        let note = Note { kind: ChangeKind::Delete, table, key, old, new: None };
        assert_eq!(note.to_wire(), b"\x09\x02\x01t\x01k\x01\x01o\x00");
    }
}
