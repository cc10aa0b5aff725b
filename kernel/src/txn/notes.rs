//! Writing notes for the change stream. Each is a step that changes nothing, so a rollback cancels
//! it as it does any other.

use bytes::Bytes;

use super::TxnState;
use super::rows::Write;
use crate::base::Result;
use crate::base::wire::Wire;
use crate::catalog::TreeRef;
use crate::catalog::table_state::TableState;
use crate::format::ChangeKind;
use crate::format::note::Note;
use crate::format::record::Undo;
use crate::txn::engine::Engine;

/// A longer note or prepare state takes several steps.
pub(super) const STEP_BYTES: usize = 4096;

impl TxnState {
    #[cold]
    pub(super) fn write_and_note(
        &mut self,
        engine: &Engine,
        table: &TableState,
        at: TreeRef,
        key: &[u8],
        write: Write<&[u8]>,
    ) -> Result<bool> {
        let old = self.latest(engine, at, key)?;
        if !self.write_locked(engine, table, at, key, write)? {
            return Ok(false);
        }
        let new = write.content().map(Bytes::copy_from_slice);
        let kind = match (&old, &new) {
            (None, _) => ChangeKind::Insert,
            (_, None) => ChangeKind::Delete,
            _ => ChangeKind::Update,
        };
        let key = Bytes::copy_from_slice(key);
        self.note(engine, &Note { kind, table: table.name(), key, old, new }).map(|()| true)
    }

    pub(super) fn note_table(
        &mut self,
        engine: &Engine,
        table: &TableState,
        kind: ChangeKind,
        new_name: &str,
    ) -> Result<()> {
        if !table.streams() {
            return Ok(());
        }
        let key = new_name.to_owned().into();
        self.note(engine, &Note { kind, table: table.name(), key, old: None, new: None })
    }

    fn note(&mut self, engine: &Engine, note: &Note) -> Result<()> {
        let bytes = note.to_wire();
        let mut steps = bytes.chunks(STEP_BYTES);
        let depth = self.undo_chain.depth;
        self.undo_chain.txn_entry.expect_notes();
        while let Some(bytes) = steps.next() {
            self.undo_chain.make_room(&engine.store)?;
            let undo = Undo::Note { is_last: steps.len() == 0, bytes };
            self.undo_chain.step(undo).take(&engine.store, [], [])?;
            self.undo_chain.notes_from.get_or_insert(depth);
        }
        Ok(())
    }
}
