//! Packing a tree's nodes, and moving them towards the start of their file. Each step is one
//! record, as a merge is (T3).

use koda_buffer::{PageId, PageMut, PageNo};

use super::merge::MergePolicy;
use super::{Target, Tree};
use crate::base::Result;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::format::page::{NodeImage, Op, Splice, map};
use crate::format::record::RedoOnly;
use crate::store::space::MapEdit;

/// A node's parent, its slot there, and its high fence.
type Parent<'a> = (PageMut<'a>, usize, Option<Vec<u8>>);

/// What one step along a level has done.
pub(crate) struct Stride {
    pub changed: bool,
    /// The key to take the next step at, unless the level has ended.
    pub next: Option<Vec<u8>>,
}

impl<'a> Tree<'a> {
    /// Joins the node at `level` that holds `key` with the next, if they fit in one.
    pub fn pack_at(&self, key: &[u8], level: u8) -> Result<Stride> {
        let Some((mut parent, slot, next)) = self.parent_at(key, level)? else {
            return Ok(Stride { changed: false, next: None });
        };
        let count = Node(&parent).count();
        if count == 1 && parent.id() == self.root {
            return self.shrink(parent).map(|()| Stride { changed: true, next: None });
        }
        let changed = slot + 1 < count && self.join(&mut parent, slot, MergePolicy::IfTheyFit)?;
        Ok(Stride { changed, next: if changed { Some(key.to_vec()) } else { next } })
    }

    /// Moves the node at `level` that holds `key` to a lower page, if it is past `boundary`.
    pub fn lower_at(&self, key: &[u8], level: u8, boundary: PageNo) -> Result<Stride> {
        let Some((mut parent, slot, next)) = self.parent_at(key, level)? else {
            return Ok(Stride { changed: false, next: None });
        };
        let number = Node(&parent).child(slot);
        if number <= boundary {
            return Ok(Stride { changed: false, next });
        }
        let old = self.write(number, level)?;
        let moved = self.lower(&old, &mut parent, &mut Vec::new(), |new, _| Op::Relink {
            slot,
            child: new.number,
        })?;
        Ok(Stride { changed: moved.is_some(), next })
    }

    /// Moves the root to a lower page. The catalog's row at `key` in `leaf` names the root, and is
    /// rewritten in the same record to hold `entry`, which must be no longer than before.
    /// `announce` is called before any latch is let go.
    pub fn lower_root(
        &self,
        mut leaf: PageMut<'a>,
        key: &[u8],
        entry: impl Fn(PageId) -> Vec<u8>,
        announce: impl FnOnce(PageId),
    ) -> Result<bool> {
        let slot = Node(&leaf).search(key).map_err(|_| self.misplaced(leaf.id()))?;
        let row = Row::of(Node(&leaf).value(slot));
        let stamp = row.stamp.with_padding(false);
        let cut = row.data.len();
        let old = self.write_root()?;
        let moved = self.lower(&old, &mut leaf, &mut Vec::new(), |new, bytes| {
            *bytes = entry(new);
            Op::Update { slot, stamp, splice: Splice { at: 0, cut, bytes } }
        })?;
        Ok(moved.map(announce).is_some())
    }

    /// The parent of the node at `level` that holds `key`.
    fn parent_at(&self, key: &[u8], level: u8) -> Result<Option<Parent<'a>>> {
        self.store.make_room()?;
        let Some(parent) = self.node_mut(key, level.saturating_add(1))? else { return Ok(None) };
        let slot = self.slot(&parent, parent.id(), Target::At(key))?;
        let high = Node(&parent).high_of_child(slot);
        Ok(Some((parent, slot, high)))
    }

    /// Copies `old` to the lowest free page, if that is before it, and has `owner` point there.
    fn lower<'b>(
        &self,
        old: &PageMut<'a>,
        owner: &mut PageMut<'a>,
        buffer: &'b mut Vec<u8>,
        relink: impl FnOnce(PageId, &'b mut Vec<u8>) -> Op<'b>,
    ) -> Result<Option<PageId>> {
        let store = self.store;
        let number = old.id().number;
        let Some((mut new, mut taken)) = self.space.allocate_below(store, Some(number))? else {
            return Ok(None);
        };
        let image = NodeImage::of(Node(old));
        let id = new.id();
        assert!(id.number < number, "T3: page {} would move up, to {id}", old.id());
        let mut record = RedoOnly::Move.record();
        let relink = relink(id, buffer);
        match (map::locate(number), map::locate(id.number)) {
            (Some((region, from)), Some((same, to))) if region == same => {
                if !map::is_used(&taken.map, from) {
                    return Err(self.misplaced(old.id()));
                }
                self.space.note_free(region);
                let ops = [relink, image.op(), Op::Shift { from, to }];
                store.change(&mut record, [owner, &mut new, &mut taken.map], ops)?;
            }
            _ => {
                let MapEdit { mut map, op: free } = self.space.free(store, number)?;
                let ops = [relink, image.op(), taken.op, free];
                store.change(&mut record, [owner, &mut new, &mut taken.map, &mut map], ops)?;
            }
        }
        Ok(Some(id))
    }
}
