//! The notes by which writers tell a restructuring what they have changed (S7).

use std::collections::BTreeSet;

use koda_kernel::{ErrorKind, Reader, Table, Transaction};

use super::Base;
use crate::schema::{RecordNo, SetNo};
use crate::{DbKey, Result};

/// The name of their table.
pub const NOTES: &str = "codasyl:(notes)";
/// The catalogue's row that says what is to be noted.
pub const WATCH: &str = "watch";

/// What a restructuring must be told of.
#[derive(Debug, Default)]
pub struct Watch {
    /// The types whose every write is noted.
    pub records: BTreeSet<RecordNo>,
    /// The sets whose members' coming and going is noted.
    pub sets: BTreeSet<SetNo>,
}

impl Watch {
    pub fn encode(&self) -> Vec<u8> {
        let records = self.records.iter().map(|no| no.0 << 1);
        records.chain(self.sets.iter().map(|no| no.0 << 1 | 1)).flat_map(u16::to_be_bytes).collect()
    }

    /// With the table of notes, if a restructuring is under way.
    pub fn read(reader: &Reader, catalog: &Table) -> Result<Option<(Self, Table)>> {
        let Some(bytes) = reader.get(catalog, WATCH)? else { return Ok(None) };
        let mut watch = Self::default();
        for number in bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes) {
            match number & 1 {
                0 => watch.records.insert(RecordNo(number >> 1)),
                _ => watch.sets.insert(SetNo(number >> 1)),
            };
        }
        Ok(reader.table(NOTES)?.map(|table| (watch, table)))
    }
}

/// That a record was written, or that it joined or left a set.
#[derive(Clone, Copy, Debug)]
pub struct Note {
    pub key: DbKey,
    pub set: Option<SetNo>,
}

impl Note {
    /// What the keys of all such notes start with.
    pub fn prefix(self) -> Vec<u8> {
        [&self.key.to_bytes()[..], &self.set.map_or(0, |set| set.0).to_be_bytes()].concat()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let note = bytes.split_first_chunk().and_then(|(key, rest)| {
            let set = u16::from_be_bytes(*rest.first_chunk()?);
            Some(Self { key: DbKey::from_bytes(*key), set: (set > 0).then_some(SetNo(set)) })
        });
        note.ok_or_else(|| error!(Damaged, "a row of {NOTES:?} cannot be read"))
    }
}

impl Base {
    /// Each note has a key of its own, so it meets no other writer, nor the removal of older notes.
    #[inline]
    pub(super) fn note(&self, txn: &mut Transaction, note: Note) -> Result<()> {
        let Some((watch, table)) = &self.watch else { return Ok(()) };
        let is_watched = match note.set {
            Some(set) => watch.sets.contains(&set),
            None => watch.records.contains(&note.key.record()),
        };
        if !is_watched {
            return Ok(());
        }
        let mut key = note.prefix();
        key.extend(txn.next_value(&self.labels)?.to_be_bytes());
        match txn.put(table, key, "") {
            // The restructuring has been cancelled.
            Err(error) if error.kind() == ErrorKind::TableGone => Ok(()),
            outcome => Ok(outcome?),
        }
    }
}
