//! Freeing a tree that nobody can reach any more.

use koda_buffer::PageMut;

use super::Tree;
use crate::base::Result;
use crate::format::page::Op;
use crate::format::page::node::Node;
use crate::format::record::RedoOnly;
use crate::store::Store;
use crate::store::space::MapEdit;

impl<'a> Tree<'a> {
    /// Frees every page but the root, from the right. Each step unlinks what it frees, so after
    /// a crash the work can start again. The caller frees the root, in the record that forgets
    /// the tree. `pace` is called between steps.
    pub fn free_all_but_root(&self, mut pace: impl FnMut(&Store) -> Result<()>) -> Result<()> {
        loop {
            pace(self.store)?;
            let mut page = self.write_root()?;
            let mut parent = None;
            while Node(&page).level() > 0 && Node(&page).count() > 0 {
                let node = Node(&page);
                let child = self.write(node.child(node.count() - 1), node.level() - 1)?;
                parent = Some(std::mem::replace(&mut page, child));
            }
            if self.shorten_some_chain(&mut page)? {
                continue;
            }
            let Some(mut parent) = parent else { return Ok(()) };
            let MapEdit { mut map, op: free } = self.space.free(self.store, page.id().number)?;
            let ops = [Op::Remove { slot: Node(&parent).count() - 1 }, free];
            self.store.change(&mut RedoOnly::Purge.record(), [&mut parent, &mut map], ops)?;
        }
    }

    fn shorten_some_chain(&self, leaf: &mut PageMut<'a>) -> Result<bool> {
        for slot in 0..Node(leaf).count() {
            if self.shorten_chain(leaf, slot)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
