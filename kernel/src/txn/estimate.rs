//! Guessing how much a range holds, from a sample of each level of its tree.
//!
//! ```text
//! level 1    [ a . . . . . . . . z ]         one node, which stands for itself
//! leaves       a |. x .|x . .|. x| z         each x stands for the leaves of its stretch
//! ```
//!
//! The nodes at the two ends of the range stand only for themselves, since the range may cut them.
//! No latch is held from one node to the next, so a node is named by a key that leads to it.

use std::ops::Range;

use koda_buffer::PageRef;

use super::TxnState;
use super::batch::slots_in;
use super::engine::Engine;
use super::view_read::{checked, latch_root};
use crate::base::Result;
use crate::base::key_range::Interval;
use crate::catalog::table_state::TableState;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::mvcc::Sight;

/// About how many nodes of each level are read.
const SAMPLE_NODES: usize = 64;

/// About how much a table or a range holds, from [`Reader::estimate`](crate::Reader::estimate).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// The number of records.
    pub rows: u64,
    /// The length of their keys and records, after any compression.
    pub bytes: u64,
}

/// A node that is to be read.
struct Pick {
    key: Vec<u8>,
    /// How many nodes of its level it stands for.
    weight: f64,
}

impl TxnState {
    /// A view of its own keeps the tree from being freed, and leaves its snapshot and locks alone.
    pub fn estimate(
        &self,
        engine: &Engine,
        table: &TableState,
        range: &Interval,
    ) -> Result<Estimate> {
        let view = engine.store.versions.view_for_txn(true);
        let found = estimate(engine, Sight { view: &view, own: self.id() }, table, range);
        engine.store.versions.close(&view);
        found
    }
}

/// `sight` chooses the tree. The rows are taken as they stand.
pub(crate) fn estimate(
    engine: &Engine,
    sight: Sight<'_>,
    table: &TableState,
    range: &Interval,
) -> Result<Estimate> {
    checked(engine, sight, table, || {
        loop {
            let height = Node(&latch_root(engine, sight, table)?.2).level();
            let node_at = |key: &[u8], level| {
                let (_, tree, root) = latch_root(engine, sight, table)?;
                // A tree that has grown or shrunk has other levels, so the work starts again.
                let is_same = Node(&root).level() == height;
                is_same.then(|| tree.descend_to_level(root, key, level)).transpose()
            };
            if let Some(found) = sample(height, range, node_at)? {
                return Ok(found);
            }
        }
    })
}

fn sample<'a>(
    height: u8,
    range: &Interval,
    node_at: impl Fn(&[u8], u8) -> Result<Option<PageRef<'a>>>,
) -> Result<Option<Estimate>> {
    if range.is_empty() {
        return Ok(Some(Estimate::default()));
    }
    // Even steps could keep time with a pattern in the keys. The seed makes it repeatable.
    let mut rng = fastrand::Rng::with_seed(0);
    let mut picks = vec![Pick { key: range.start.to_vec(), weight: 1.0 }];
    for level in (1..=height).rev() {
        let parents = std::mem::take(&mut picks);
        let share = (SAMPLE_NODES / parents.len().max(1)).max(1);
        for (place, parent) in parents.iter().enumerate() {
            let Some(page) = node_at(&parent.key, level)? else { return Ok(None) };
            let node = Node(&page);
            let ends = [place == 0, place + 1 == parents.len()];
            picks.extend(stretches(children_in(node, range), share, ends).map(|slots| Pick {
                weight: parent.weight * slots.len() as f64,
                key: node.key(rng.usize(slots)),
            }));
        }
    }
    let (mut rows, mut bytes) = (0.0, 0.0);
    for Pick { key, weight } in picks {
        let Some(page) = node_at(&key, 0)? else { return Ok(None) };
        let leaf = Node(&page);
        for slot in slots_in(leaf, range) {
            let row = Row::of(leaf.value(slot)).trimmed();
            if !row.stamp.is_ghost() {
                let record = row.chain().map_or(row.data.len(), |chain| chain.len_bytes as usize);
                rows += weight;
                bytes += weight * (leaf.prefix().len() + leaf.suffix(slot).len() + record) as f64;
            }
        }
    }
    Ok(Some(Estimate { rows: rows as u64, bytes: bytes as u64 }))
}

/// The slots of the children that may hold keys of `range`. A merge may have moved a node's fences
/// since it was picked, so any node will do.
fn children_in(node: Node<'_>, range: &Interval) -> Range<usize> {
    let Range { start, end } = slots_in(node, range);
    let starts_a_child = start < node.count() && node.key(start) == *range.start;
    start.saturating_sub(usize::from(!starts_a_child))..end
}

/// Cuts `slots` into at most `share` even stretches, after one of a single slot for each of `ends`.
fn stretches(
    mut slots: Range<usize>,
    share: usize,
    ends: [bool; 2],
) -> impl Iterator<Item = Range<usize>> {
    let alone = |slot: usize| slot..slot + 1;
    let first = ends[0].then(|| slots.next()).flatten().map(alone);
    let last = ends[1].then(|| slots.next_back()).flatten().map(alone);
    let count = share.min(slots.len());
    let cut = move |part: usize| slots.start + slots.len() * part / count;
    first.into_iter().chain((0..count).map(move |part| cut(part)..cut(part + 1))).chain(last)
}
