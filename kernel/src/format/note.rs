//! What a write journals for the change stream.

use bytes::Bytes;

use crate::base::wire::{wire_enum, wire_struct};

/// What a [`Change`](crate::Change) is.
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
    use crate::base::wire::Wire;

    #[test]
    fn a_note_has_its_documented_bytes() {
        let table = "t".into();
        let key = "k".into();
        let old = Some("o".into());
        let note = Note { kind: ChangeKind::Delete, table, key, old, new: None };
        assert_eq!(note.to_wire(), b"\x09\x02\x01t\x01k\x01\x01o\x00");
    }
}
