//! Undoing that waits for its storage area to come back (O2, O3).
//!
//! Each such step is kept in the catalog's tree, under its area and then its LSN, latest first. So
//! it survives crashes, backups and restores, and holds back no journal.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use koda_buffer::AreaId;
use koda_disk::codec::Decoder;
use koda_wal::Lsn;

use super::UndoChain;
use super::undo_chain::Depth;
use crate::base::Result;
use crate::catalog::{self, PUT_OFF_NOTE};
use crate::format::page::Op;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::format::record::{RedoOnly, Undo};
use crate::store::Store;
use crate::store::space::Space;

/// A longer undo takes a second row. That is written first, and is ignored without the first row,
/// so a crash between the two is harmless.
const ROW_BYTES: usize = 4096;
const FIRST: u8 = 0;
const SECOND: u8 = 1;

fn prefix(area: AreaId) -> Vec<u8> {
    [&[PUT_OFF_NOTE][..], &area.0.to_be_bytes()].concat()
}

/// Stores the undo of the step at `lsn`. The write completes `record`, which is the step's
/// compensation record, so the step is put off and compensated at once.
pub(super) fn add(
    store: &Store,
    area: AreaId,
    lsn: Lsn,
    undo: Undo<'_>,
    record: &mut Vec<u8>,
) -> Result<()> {
    let key = |row| [&prefix(area)[..], &(!lsn.get()).to_be_bytes(), &[row]].concat();
    let tree = catalog::tree(store);
    let mut bytes = Vec::new();
    undo.encode(&mut bytes);
    if bytes.len() > ROW_BYTES {
        tree.set(
            &key(SECOND),
            &bytes.split_off(ROW_BYTES),
            &mut RedoOnly::PutOff.record(),
            |_| Ok(()),
        )?;
    }
    tree.set(&key(FIRST), &bytes, record, |_| Ok(()))
}

pub(crate) fn has_put_off(store: &Store, area: AreaId) -> Result<bool> {
    Ok(catalog::tree(store).first_under(&prefix(area))?.is_some())
}

/// Joins rows of the catalog's tree, in order, into the undos that they stand for, with their LSNs.
pub(crate) fn waiting_undos(rows: &[(Vec<u8>, Vec<u8>)]) -> impl Iterator<Item = (Lsn, Vec<u8>)> {
    let steps = rows.chunk_by(|(a, _), (b, _)| a.get(..13) == b.get(..13));
    steps.filter_map(|step| {
        let [PUT_OFF_NOTE, _, _, _, _, ref lsn @ .., FIRST] = step[0].0[..] else { return None };
        let bytes = step.iter().flat_map(|(_, data)| data.iter().copied()).collect();
        Some((Lsn::new(!u64::from_be_bytes(lsn.try_into().ok()?)), bytes))
    })
}

pub(crate) fn forget_put_off(store: &Store, area: AreaId) -> Result<()> {
    while let Some((key, _)) = catalog::tree(store).first_under(&prefix(area))? {
        catalog::tree(store).remove_key(&key, &mut RedoOnly::PutOff.record())?;
    }
    Ok(())
}

/// Undoes all that was put off in `space`, and opens it to transactions, unless it fails again.
pub(crate) fn settle(store: &Store, space: &Space) -> Result<()> {
    assert!(space.check_online().is_err(), "O3: the area is open before its undos are done");
    let mut undo_chain = UndoChain::new(store.versions.begin(Duration::MAX)?);
    undo_chain.settles = Some(space.area.id());
    let settled = store.txn_ids.cover(&store.journal, undo_chain.txn).and_then(|()| {
        while space.health.cause().is_none() && settle_one(store, space, &mut undo_chain)? {}
        Ok(())
    });
    if undo_chain.last.is_some() {
        // The undo has left the tree and is now a step of this chain, which only recovery can
        // finish.
        store.journal.halt("an undo that had been put off has failed");
    }
    undo_chain.end(store);
    store.versions.leave(undo_chain.txn);
    settled.inspect_err(|cause| space.take_offline(cause))
}

/// One record takes the latest undo out of the tree, and makes it a step of `undo_chain`. Rolling
/// that back then does the work, and a crash at any point leaves it to be done exactly once.
fn settle_one(store: &Store, space: &Space, undo_chain: &mut UndoChain) -> Result<bool> {
    let tree = catalog::tree(store);
    let none_is_added = store.spaces.putting_off.lock();
    let Some((key, value)) = tree.first_under(&prefix(space.area.id()))? else {
        space.health.settling.store(false, SeqCst);
        return Ok(false);
    };
    drop(none_is_added);
    let Some(stem) = key.strip_suffix(&[FIRST]) else {
        return tree.remove_key(&key, &mut RedoOnly::PutOff.record()).map(|()| true);
    };
    let mut bytes = Row::of(&value).data.to_vec();
    if let Some((_, rest)) = tree.first_under(&[stem, &[SECOND]].concat())? {
        bytes.extend_from_slice(Row::of(&rest).data);
    }
    let malformed = || store.damaged(tree.root, "an undo that was put off is malformed");
    let undo = Undo::decode(&mut Decoder::new(&bytes));
    let undo = undo.filter(|undo| undo.area() == Some(space.area.id())).ok_or_else(malformed)?;

    assert!(undo_chain.last.is_none(), "O3: the undo before this one is not finished");
    undo_chain.make_room(store)?;
    let mut leaf = tree.leaf_mut(&key)?;
    let slot = Node(&leaf).search(&key).map_err(|_| malformed())?;
    undo_chain.step(undo).take(store, [&mut leaf], [Op::Remove { slot }])?;
    tree.tidy(leaf);
    undo_chain.roll_back_to(store, Depth::default()).map(|()| true)
}
