//! Taking a leaf back to an earlier LSN, by the undo in the records that have changed it since.
//!
//! A follower's snapshots need the rows that are about to be overwritten, and a later copy of a
//! damaged page lacks them. The result has the rows that the lost page had, in the same slots, though
//! its cells may lie elsewhere. Edits name slots, so redo goes on from it as from the original.

use koda_buffer::{Page, PageId};
use koda_wal::Lsn;

use crate::format::page::Op;
use crate::format::page::node::Node;
use crate::format::record::{RecordHeader, Undo};

/// The page `id` as of `start`, from its `later` version and the records in `stream`, which begins
/// there. There is none if it has been split, purged or rolled back since: those records have no undo.
pub(super) fn rewind(id: PageId, later: &Page, start: Lsn, stream: &[u8]) -> Option<Box<Page>> {
    let mut edits = Vec::new();
    for record in koda_wal::records(start, stream).take_while(|it| it.span.end <= later.lsn) {
        let (header, parts) = RecordHeader::decode(record.span.start, record.bytes).ok()?;
        for part in parts {
            let (page, op) = part.ok()?;
            if page == id {
                edits.push((op, inverse(header, op)?, record.span.end));
            }
        }
    }
    edits.last().filter(|&&(.., end)| end == later.lsn)?;
    let mut earlier = Box::new(later.clone());
    earlier.lsn = start;
    edits
        .iter()
        .rev()
        .try_for_each(|(_, undo, _)| undo.apply(id.number, &mut earlier.body))
        .ok()?;
    let mut again = earlier.clone();
    edits.iter().try_for_each(|(op, ..)| op.apply(id.number, &mut again.body)).ok()?;
    has_same_contents(&again, later).then_some(earlier)
}

fn inverse<'a>(header: RecordHeader<'a>, op: Op<'a>) -> Option<Op<'a>> {
    let RecordHeader::Change { undo, .. } = header else { return None };
    match (op, undo) {
        (Op::Insert { slot, .. }, Undo::Remove { .. }) => Some(Op::Remove { slot }),
        (Op::Update { slot, .. }, Undo::Restore { stamp, splice, .. }) => {
            Some(Op::Update { slot, stamp, splice })
        }
        _ => None,
    }
}

/// Whether two pages are the same but for their LSNs, and for where a leaf's cells lie.
pub(super) fn has_same_contents(one: &Page, other: &Page) -> bool {
    if [one, other].iter().any(|page| Node::level_of(&page.body) != Some(0)) {
        return one.body == other.body;
    }
    let [one, other] = [one, other].map(|page| Node(&page.body));
    let is_same =
        |slot| (one.suffix(slot), one.value(slot)) == (other.suffix(slot), other.value(slot));
    (one.low(), one.high(), one.count()) == (other.low(), other.high(), other.count())
        && (0..one.count()).all(is_same)
}
