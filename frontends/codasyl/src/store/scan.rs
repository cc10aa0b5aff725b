//! Reading whole tables: in a transaction, or through a control, which may lead to another process.

use koda_kernel::{Bytes, ControlSnapshot, Transaction};

use super::codec::take_key;
use super::links::broken;
use super::{Base, Node, Stored, owner_in, record_table, set_table, stored_in};
use crate::schema::{Model, RecordNo, RecordType, SetType};
use crate::{DbKey, Error, Result};

/// Gives `visit` each record of a type, and lets it write.
pub fn each_record(
    txn: &mut Transaction,
    base: &Base,
    record: RecordNo,
    mut visit: impl FnMut(&mut Transaction, Stored) -> Result<()>,
) -> Result<()> {
    for (area, table) in base.homes(record) {
        let mut cursor = table.cursor(..);
        while let Some((id, bytes)) = cursor.next(txn)? {
            visit(txn, stored_in(DbKey::start_of(*area, record), &id, bytes)?)?;
        }
    }
    Ok(())
}

/// Gives `visit` each record of a type.
pub fn scan_records<E: From<Error> + From<koda_kernel::Error>>(
    snapshot: &mut ControlSnapshot<'_>,
    model: &Model,
    record: &RecordType,
    mut visit: impl FnMut(Stored) -> Result<(), E>,
) -> Result<(), E> {
    record.areas.iter().try_for_each(|area| {
        let start = DbKey::start_of(*area, record.no);
        snapshot.for_each(&record_table(record, &model.areas[*area]), .., |id, bytes| {
            visit(stored_in(start, id, Bytes::copy_from_slice(bytes))?)
        })
    })
}

/// A link, as its set's table has it.
pub struct Scanned<'a> {
    pub owner: DbKey,
    pub member: DbKey,
    /// The entry's key and record. Both are empty in a chain.
    pub entry: (&'a [u8], &'a [u8]),
}

/// Gives `visit` each link of a set, in the set's order. It holds one occurrence of a chain at a
/// time, and fails unless that is one ring with all of its members.
pub fn scan_set<E: From<Error> + From<koda_kernel::Error>>(
    snapshot: &mut ControlSnapshot<'_>,
    set: &SetType,
    visit: impl FnMut(Scanned<'_>) -> Result<(), E>,
) -> Result<(), E> {
    scan_set_in(snapshot, set, &set_table(set), visit)
}

/// Like [`scan_set`], in a copy of the set's table.
pub fn scan_set_in<E: From<Error> + From<koda_kernel::Error>>(
    snapshot: &mut ControlSnapshot<'_>,
    set: &SetType,
    table: &str,
    mut visit: impl FnMut(Scanned<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let mut ring = Vec::new();
    let mut ring_owner = DbKey::SYSTEM;
    snapshot.for_each(table, .., |key, bytes| {
        let owner = owner_in(key).ok_or_else(|| broken(set, DbKey::SYSTEM))?;
        if !set.is_chain() {
            let member = take_key(&mut &*bytes).ok_or_else(|| broken(set, owner))?;
            return visit(Scanned { owner, member, entry: (key, bytes) });
        } else if owner != ring_owner {
            walk_ring(set, ring_owner, &std::mem::take(&mut ring), &mut visit)?;
            ring_owner = owner;
        }
        let member = key[8..].try_into().ok().map(DbKey::from_bytes);
        ring.push(member.zip(Node::decode(bytes)).ok_or_else(|| broken(set, owner))?);
        Ok(())
    })?;
    walk_ring(set, ring_owner, &ring, &mut visit)
}

/// `ring` is in the order of its keys, so the head is first.
fn walk_ring<E: From<Error>>(
    set: &SetType,
    owner: DbKey,
    ring: &[(DbKey, Node)],
    visit: &mut impl FnMut(Scanned<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let Some(mut at) = ring.first() else { return Ok(()) };
    for left in (0..ring.len()).rev() {
        let next = ring.binary_search_by_key(&at.1.next, |(member, _)| *member).ok();
        let is_sound = |(member, node): &&(DbKey, Node)| {
            node.prior == at.0 && (*member == DbKey::SYSTEM) == (left == 0)
        };
        at = next.map(|place| &ring[place]).filter(is_sound).ok_or_else(|| broken(set, owner))?;
        if left > 0 {
            visit(Scanned { owner, member: at.0, entry: (&[], &[]) })?;
        }
    }
    Ok(())
}
