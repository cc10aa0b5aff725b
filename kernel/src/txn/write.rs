//! Writing a record: its lock, its row, and the purge items that it leaves.

use koda_locking::Mode;

use super::rows::{self, Leftovers, Outcome, Write};
use super::{TxnState, UndoChain};
use crate::base::error::Key;
use crate::base::ids::PENDING_TREE;
use crate::base::{
    Compression, Error, ErrorKind, Isolation, MAX_RECORD_BYTES, Organization, RecordId, Result, key,
};
use crate::btree::Tree;
use crate::catalog::TreeRef;
use crate::catalog::table_state::TableState;
use crate::format::page::Op;
use crate::format::page::compress::compress;
use crate::format::page::node::{MAX_ENTRY_BYTES, Node};
use crate::format::page::overflow::{self, PIECE_BYTES};
use crate::format::page::row::{Chain, Row, STAMP_BYTES, Stamp};
use crate::format::record::Undo;
use crate::store::space::MapEdit;
use crate::txn::engine::Engine;
use crate::txn::pending::{self, PurgeItem};

/// Less padding than this is not worth a purge item. The row's next writer trims it.
const WORTH_TRIMMING_BYTES: usize = 64;

impl TxnState {
    #[inline]
    pub fn put(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        record: &[u8],
    ) -> Result<()> {
        let by_entry = table.organization == Organization::ByEntry;
        let write = if by_entry { Write::Replace(record) } else { Write::Put(record) };
        let mark = self.locker.grant_mark();
        if self.write(engine, table, key, write)? {
            if !by_entry {
                self.locker.note_blind_write(mark);
            }
            return Ok(());
        }
        let id = key::to_u64(key).unwrap_or_default();
        let message = format!("{table} has no record {id}, and only `append` can add one");
        Err(Error::new(ErrorKind::NotFound, message))
    }

    #[inline]
    pub fn insert(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        record: &[u8],
    ) -> Result<()> {
        if table.organization == Organization::ByEntry {
            let message = format!("{table} is in order of entry, so only `append` can add to it");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        if self.write(engine, table, key, Write::Insert(record))? {
            return Ok(());
        }
        Err(Error::new(ErrorKind::KeyExists, format!("key {} is already in {table}", Key(key))))
    }

    #[inline]
    pub fn delete(&mut self, engine: &Engine, table: &TableState, key: &[u8]) -> Result<bool> {
        self.write(engine, table, key, Write::Delete)
    }

    pub fn append(
        &mut self,
        engine: &Engine,
        table: &TableState,
        record: &[u8],
    ) -> Result<RecordId> {
        let mut taken = None;
        loop {
            let id = RecordId::new(match table.organization {
                Organization::ByEntry => self.take_number(engine, table, 0)?,
                Organization::BySlot => self.slot_after_last(engine, table, taken)?,
                Organization::ByKey => {
                    let message = format!("{table} is organized by key, so a record needs one");
                    return Err(Error::new(ErrorKind::InvalidInput, message));
                }
            });
            // Another transaction may take the slot first. Then the next round tries a later one.
            if self.write(engine, table, id.as_ref(), Write::Insert(record))? {
                return Ok(id);
            }
            taken = Some(id);
        }
    }

    pub fn take_number(&mut self, engine: &Engine, table: &TableState, least: u64) -> Result<u64> {
        let tree = self.lock_table(engine, table, Mode::IntentExclusive)?;
        let number = table.counter.take(&engine.store, tree, least)?;
        // The commit must wait until the count is durable.
        self.always_journal = true;
        Ok(number)
    }

    /// `taken` was found in use, and is still locked, so a sound tree ends no earlier than that.
    fn slot_after_last(
        &mut self,
        engine: &Engine,
        table: &TableState,
        taken: Option<RecordId>,
    ) -> Result<u64> {
        let at = self.lock_table(engine, table, Mode::IntentExclusive)?;
        let last = Tree::at(&engine.store, at.root)?.last_key()?.and_then(|key| key::to_u64(&key));
        if last.map(RecordId::new) < taken {
            return Err(engine
                .store
                .damaged(at.root, format!("{table} does not end in its last slot")));
        }
        let full = || {
            Error::new(ErrorKind::LimitExceeded, format!("{table} has no slot after {}", u64::MAX))
        };
        last.unwrap_or(0).checked_add(1).ok_or_else(full)
    }

    /// Returns whether it wrote, which depends on whether the key is there.
    #[inline]
    pub(super) fn write(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        write: Write<&[u8]>,
    ) -> Result<bool> {
        table.check_key(key)?;
        let at = match self.isolation {
            Isolation::Snapshot => {
                self.claim_to_write(engine, table, key, matches!(write, Write::Insert(_)))?
            }
            _ => self.lock_key(engine, table, key, Mode::Exclusive)?,
        };
        match table.streams() {
            true => self.write_and_note(engine, table, at, key, write),
            false => self.write_locked(engine, table, at, key, write),
        }
    }

    /// Stores a record under any key, even in a table that is by entry.
    pub fn put_anywhere(
        &mut self,
        engine: &Engine,
        table: &TableState,
        key: &[u8],
        record: &[u8],
    ) -> Result<()> {
        self.write(engine, table, key, Write::Put(record)).map(drop)
    }

    #[inline]
    pub(super) fn write_locked(
        &mut self,
        engine: &Engine,
        table: &TableState,
        at: TreeRef,
        key: &[u8],
        write: Write<&[u8]>,
    ) -> Result<bool> {
        let record = write.content().unwrap_or_default();
        if record.len() > MAX_RECORD_BYTES {
            let what = format_args!("the record for key {} of {table}", Key(key));
            return Err(Error::too_long(what, record.len(), MAX_RECORD_BYTES));
        }
        let packed = (table.compression == Compression::Lz4).then(|| compress(record)).flatten();
        let stamp = Stamp::new(self.id(), false).with_compression(packed.is_some());
        let mut row = Row { stamp, data: packed.as_deref().unwrap_or(record) };
        let tree = Tree::at(&engine.store, at.root)?;
        let mark = self.undo_chain.depth;
        let reference;
        if key.len() + STAMP_BYTES + row.data.len() > MAX_ENTRY_BYTES {
            reference = write_chain(tree, &mut self.undo_chain, row.data)?.to_bytes();
            row = Row { stamp: stamp.with_overflow(true), data: &reference };
        }
        let Leftovers { chain, padding_bytes } = loop {
            let scanner = |leaf: Node<'_>| {
                write.content().inspect(|_| table.ghost_ranges.fill(key, leaf));
                engine.locks.range_holder(&mut self.locker, table.id, key)
            };
            match rows::write(tree, at.id, &mut self.undo_chain, key, write.with(row), scanner)? {
                Outcome::Done(leftovers) => break leftovers,
                Outcome::Declined => {
                    return self.undo_chain.roll_back_to(tree.store, mark).map(|()| false);
                }
                Outcome::Blocked(holder) => {
                    let waited = self.request_lock(|locker| {
                        engine.locks.wait_for_ranges(locker, holder, table.id, key)
                    });
                    waited.map_err(|refusal| self.refused_key(refusal, table, key))?;
                }
            }
        };
        self.writes += 1;

        let deletes = matches!(write, Write::Delete);
        match chain {
            Some(chain) if deletes => self.purge_items.note_chain(chain),
            Some(chain) => {
                self.add_purge_item(engine, PurgeItem::FreeChain(at.root.area, chain))?
            }
            None => {}
        }
        if deletes || padding_bytes >= WORTH_TRIMMING_BYTES {
            self.purge_items.note_ghost(at.id, key);
        }
        Ok(true)
    }

    /// Adds to the pending list, as a step that a rollback undoes like any other (P8).
    pub(super) fn add_purge_item(&mut self, engine: &Engine, item: PurgeItem<'_>) -> Result<()> {
        let key = self.purge_items.next_key(self.id(), &item);
        let data = item.encode();
        let row = Row {
            stamp: Stamp::new(self.id(), matches!(item, PurgeItem::FreeChain(..))),
            data: &data,
        };
        let list = pending::tree(&engine.store);
        rows::write(list, PENDING_TREE, &mut self.undo_chain, &key, Write::Put(row), |_| None)
            .map(drop)
    }

    /// Adds the keys that have been deleted since the last call to the pending list.
    #[inline]
    pub(super) fn list_ghosts(&mut self, engine: &Engine) -> Result<()> {
        if !self.purge_items.ghosts().is_empty() {
            let ghosts = self.purge_items.ghosts().to_vec();
            self.add_purge_item(engine, PurgeItem::PurgeGhosts(&ghosts))?;
            self.purge_items.clear_ghosts();
        }
        Ok(())
    }
}

/// Stores `record` in an overflow chain. Each page is a step of the transaction.
fn write_chain(tree: Tree<'_>, undo_chain: &mut UndoChain, record: &[u8]) -> Result<Chain> {
    let mut first = None;
    // Last piece first, so that each page knows its successor.
    for piece in record.chunks(PIECE_BYTES).rev() {
        undo_chain.make_room_to_grow(tree.store)?;
        let front = overflow::encode(piece, first);
        let (mut page, MapEdit { mut map, op: allocate }) = tree.space.allocate(tree.store)?;
        let step = undo_chain.step(Undo::FreePage(page.id()));
        let ops = [Op::Format { front: &front, back: &[] }, allocate];
        step.take(tree.store, [&mut page, &mut map], ops)?;
        first = Some(page.id().number);
    }
    Ok(Chain { first, len_bytes: record.len() as u32 })
}
