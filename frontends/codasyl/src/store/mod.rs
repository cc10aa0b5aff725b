//! Records and sets in the kernel's tables.
//!
//! S1. A record lives in the table of its type and area, under its serial number. It lists its
//!     links, so its owners are found with no search.
//! S2. Each link has one entry in its set's table, whose key starts with the owner and can be worked
//!     out from the record. So joining, leaving and stepping cost a few descents of one tree.
//! S3. In most sets the entries are in the set's order: by sort key, and then by a label from a
//!     sequence. A label is never changed and never used twice, so an old key still marks a gap.
//! S4. `ORDER NEXT` and `PRIOR` insert between neighbours, where labels would have to grow or be
//!     renumbered. Those sets are doubly linked rings, through a head that is stored unless it is alone.
//! S5. The entry of a record that is clustered in the set also holds a copy of all its bytes. Every
//!     write goes to both, so a lock on either keeps the record as it is.
//! S6. An owner is marked when it gets its first member in a set, and stays so. That is the only
//!     write to an owner, and it spares whoever has read an unmarked one a search of the set.
//! S7. While a restructuring is under way, each write that it watches also leaves a note of the record.

mod codec;
mod held;
mod layout;
mod links;
mod notes;
mod scan;
mod walk;

use koda_kernel::{Bytes, ErrorKind, Reader, RecordId, Sequence, Table, Transaction};

pub use codec::{
    Draft, Link, Links, Node, Stored, after, entry_record, link_in, owner_in, split, take_key,
    unreadable,
};
pub use held::Held;
pub use layout::{Home, PREFIX, SCRATCH, area_name, record_table, set_area, set_table};
pub use links::{Gap, broken, duplicate};
pub use notes::{NOTES, Note, WATCH, Watch};
pub use scan::{Scanned, each_record, scan_records, scan_set, scan_set_in};
pub use walk::{Chunks, Entry, Heading, Start, Walk};

use crate::catalog::{self, CATALOG};
use crate::schema::{AreaNo, Model, RecordNo, RecordType, SetNo, SetType};
use crate::{DbKey, Error, Result};

pub const LABELS: &str = "codasyl.labels";

/// One version of a schema, with its tables.
#[derive(Debug)]
pub struct Base {
    pub model: Model,
    pub version: i64,
    pub catalog: Table,
    /// By the record's number.
    homes: Vec<Vec<(AreaNo, Table)>>,
    /// By the set's number.
    entries: Vec<Option<Table>>,
    labels: Sequence,
    /// What to note, and where (S7).
    watch: Option<(Watch, Table)>,
}

impl Base {
    pub fn open(reader: &Reader) -> Result<Option<Self>> {
        let Some(catalog) = reader.table(CATALOG)? else { return Ok(None) };
        let Some((version, model)) = catalog::read(reader, &catalog)? else { return Ok(None) };
        let lost =
            |name: &str| error!(Damaged, "the kernel has no {name:?}, which the schema needs");
        let labels = reader.sequence(LABELS)?.ok_or_else(|| lost(LABELS))?;
        let watch = Watch::read(reader, &catalog)?;
        let base = Self { watch, ..Self::new(model, version, catalog, labels) };
        base.with_tables(|home| reader.table(&home.table)?.ok_or_else(|| lost(&home.table)))
            .map(Some)
    }

    /// Makes the tables that are missing.
    pub fn create(txn: &mut Transaction, model: Model, version: i64) -> Result<Self> {
        let catalog = txn.create_table(CATALOG)?;
        let labels = txn.create_sequence(LABELS)?;
        Self::new(model, version, catalog, labels).with_tables(|home| {
            match txn.table(&home.table)? {
                Some(table) => Ok(table),
                None => Ok(txn.create_table_with(&home.table, &home.options())?),
            }
        })
    }

    fn new(model: Model, version: i64, catalog: Table, labels: Sequence) -> Self {
        let homes = vec![Vec::new(); model.records.span()];
        let entries = vec![None; model.sets.span()];
        Self { model, version, catalog, homes, entries, labels, watch: None }
    }

    /// Another schema of the same database, whose tables are yet to be added.
    pub fn without_tables(&self, model: Model) -> Self {
        Self::new(model, self.version, self.catalog.clone(), self.labels.clone())
    }

    pub fn add_home(&mut self, record: RecordNo, area: AreaNo, table: Table) {
        self.homes[usize::from(record.0)].push((area, table));
    }

    pub fn add_entries(&mut self, set: SetNo, table: Table) {
        self.entries[usize::from(set.0)] = Some(table);
    }

    fn with_tables(mut self, mut table: impl FnMut(Home) -> Result<Table>) -> Result<Self> {
        let model = &self.model;
        for record in model.records.iter() {
            for area in record.areas.iter().map(|no| &model.areas[*no]) {
                let home = table(Home::of_record(record, area))?;
                self.homes[usize::from(record.no.0)].push((area.no, home));
            }
        }
        for set in model.sets.iter() {
            self.entries[usize::from(set.no.0)] = Some(table(Home::of_set(model, set))?);
        }
        Ok(self)
    }

    /// The tables of a record type, one for each of its areas.
    pub fn homes(&self, record: RecordNo) -> &[(AreaNo, Table)] {
        self.homes.get(usize::from(record.0)).map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub fn home(&self, key: DbKey) -> Option<&Table> {
        self.homes(key.record()).iter().find(|(area, _)| *area == key.area()).map(|home| &home.1)
    }

    #[inline]
    pub fn entries(&self, set: SetNo) -> &Table {
        self.entries[usize::from(set.0)].as_ref().expect("every set of the schema has a table")
    }

    /// The type of a record that has been read, or of the key that it is to have.
    #[inline]
    pub fn type_of(&self, key: DbKey) -> &RecordType {
        &self.model.records[key.record()]
    }

    /// The set that a stored link is in.
    pub fn set_of(&self, link: Link, member: DbKey) -> Result<&SetType> {
        let set = self.model.sets.get(link.set).filter(|set| set.member(member.record()).is_some());
        set.ok_or_else(|| error!(Damaged, "record {member} is linked to a set that is not its own"))
    }

    #[inline]
    pub fn read(&self, reader: &Reader, key: DbKey) -> Result<Option<Stored>> {
        self.read_with(key, |home, id| reader.get(home, id))
    }

    pub fn read_for_update(&self, txn: &Transaction, key: DbKey) -> Result<Option<Stored>> {
        self.read_with(key, |home, id| txn.get_for_update(home, id))
    }

    #[inline]
    fn read_with(
        &self,
        key: DbKey,
        get: impl FnOnce(&Table, RecordId) -> koda_kernel::Result<Option<Bytes>>,
    ) -> Result<Option<Stored>> {
        let Some(home) = self.home(key) else { return Ok(None) };
        Ok(get(home, RecordId::new(key.serial()))?.map(|bytes| Stored { key, bytes: bytes.into() }))
    }

    /// Reads a record that a set or an indicator names, and that must therefore be there.
    #[inline]
    pub fn follow(&self, reader: &Reader, key: DbKey) -> Result<Stored> {
        self.read(reader, key)?.ok_or_else(|| missing(key))
    }

    /// Like [`follow`](Self::follow), for a record that is about to change.
    pub fn draft(&self, txn: &Transaction, key: DbKey) -> Result<Draft> {
        self.follow_for_update(txn, key)?.draft(self.type_of(key))
    }

    pub fn follow_for_update(&self, txn: &Transaction, key: DbKey) -> Result<Stored> {
        self.read_for_update(txn, key)?.ok_or_else(|| missing(key))
    }

    /// Writes a record and its copy (S5). A new one gets its key.
    pub fn save(&self, txn: &mut Transaction, draft: &mut Draft) -> Result<Stored> {
        let home = self.home(draft.key).ok_or_else(|| missing(draft.key))?;
        let bytes = draft.encode();
        let record = self.type_of(draft.key);
        if draft.key.serial() == 0 {
            let key = draft.key.with_serial(txn.append(home, &bytes)?.get());
            draft.key =
                key.ok_or_else(|| error!(Refused, "{} has used up its keys", record.name))?;
        } else {
            txn.put(home, RecordId::new(draft.key.serial()), &bytes)?;
        }
        self.save_copy(txn, draft, &bytes)?;
        self.note(txn, Note { key: draft.key, set: None })?;
        Ok(Stored { key: draft.key, bytes: Bytes::from(bytes).into() })
    }

    /// Like [`save`](Self::save), for a record that comes with its key from another table.
    pub fn save_new(&self, txn: &mut Transaction, draft: &Draft) -> Result<()> {
        let home = self.home(draft.key).ok_or_else(|| missing(draft.key))?;
        let bytes = draft.encode();
        txn.insert_entry(home, RecordId::new(draft.key.serial()), &bytes)?;
        self.save_copy(txn, draft, &bytes)
    }

    fn save_copy(&self, txn: &mut Transaction, draft: &Draft, bytes: &[u8]) -> Result<()> {
        let record = self.type_of(draft.key);
        if let Some(link) = record.cluster.and_then(|set| draft.link(set)) {
            let entry_key = self.model.sets[link.set].entry_key(link, record.no, &draft.fields);
            txn.put(self.entries(link.set), entry_key, entry_record(draft.key, bytes))?;
        }
        Ok(())
    }

    /// Deletes a record that has left all of its sets.
    pub fn delete(&self, txn: &mut Transaction, key: DbKey) -> Result<()> {
        let home = self.home(key).ok_or_else(|| missing(key))?;
        txn.delete(home, RecordId::new(key.serial()))?;
        self.note(txn, Note { key, set: None })
    }
}

/// A row of the table of one type in one area, whose keys come after `start`.
pub fn stored_in(start: DbKey, id: &[u8], bytes: Bytes) -> Result<Stored> {
    Ok(Stored { key: key_in(start, id)?, bytes: bytes.into() })
}

/// The database key of such a row.
#[inline]
pub fn key_in(start: DbKey, id: &[u8]) -> Result<DbKey> {
    let serial = RecordId::from_key(id).map(RecordId::get).filter(|serial| *serial > 0);
    serial.and_then(|serial| start.with_serial(serial)).ok_or_else(|| unreadable(start))
}

pub fn missing(key: DbKey) -> Error {
    error!(Damaged, "record {key} is missing, though a set leads to it")
}

pub fn is_missing_table(error: &Error) -> bool {
    error.kernel_kind() == Some(ErrorKind::NotFound)
}
