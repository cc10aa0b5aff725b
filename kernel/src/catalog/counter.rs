//! The counter behind a sequence, or a table's record ids.
//!
//! It lives in its table's tree, under the empty key, and stands outside transactions: it takes no
//! lock, and is never rolled back.
//!
//! **N1** What is stored there is ahead of every number given out, by up to a block. So most
//! numbers cost no write, and a crash repeats none that was committed.

use bytes::Bytes;
use koda_buffer::AccessHint;
use parking_lot::Mutex;

use crate::base::ids::TreeId;
use crate::base::{Error, ErrorKind, Result};
use crate::btree::{Target, Tree};
use crate::catalog::TreeRef;
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::store::Store;

pub(crate) const KEY: &[u8] = b"";
const FIRST: u64 = 1;
const BLOCK: u64 = 256;

/// `None` until it is first used.
#[derive(Debug, Default)]
pub(crate) struct Counter(Mutex<Option<Count>>);

#[derive(Clone, Copy, Debug)]
struct Count {
    next: u64,
    /// The number that is stored, and the tree that it is stored in.
    stored: u64,
    tree: TreeId,
}

impl Counter {
    /// Gives out the next number that is at least `least`. The caller has a lock on the table.
    pub fn take(&self, store: &Store, tree: TreeRef, least: u64) -> Result<u64> {
        let mut guard = self.0.lock();
        let count = load(&mut guard, store, tree)?;
        let number = count.next.max(least);
        if number == u64::MAX {
            let message = format!("a sequence or a record id can reach only {}", u64::MAX - 1);
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        if number >= count.stored || count.tree != tree.id {
            count.store(store, tree, number.saturating_add(BLOCK))?;
        }
        assert!(number < count.stored, "N1: a crash could repeat a counter's number");
        count.next = number + 1;
        Ok(number)
    }

    /// Gives out no number below `least` from now on. The caller has a lock on the table.
    pub fn skip_to(&self, store: &Store, tree: TreeRef, least: u64) -> Result<()> {
        let mut guard = self.0.lock();
        let count = load(&mut guard, store, tree)?;
        let next = count.next.max(least);
        if next > count.stored || count.tree != tree.id {
            count.store(store, tree, next.saturating_add(BLOCK))?;
        }
        count.next = next;
        Ok(())
    }

    /// The number that it would give out now. `read` fetches the record under [`KEY`], which is
    /// needed only if it has not been used since the database was opened.
    pub fn peek(&self, read: impl FnOnce() -> Result<Option<Bytes>>) -> Result<u64> {
        if let Some(count) = *self.0.lock() {
            return Ok(count.next);
        }
        let Some(stored) = read()? else { return Ok(FIRST) };
        let stored = stored[..].try_into().map(u64::from_le_bytes);
        stored.map_err(|_| Error::new(ErrorKind::Damaged, "a counter's record is malformed"))
    }

    /// Goes on in the new tree of a table that is being truncated.
    pub fn carry_over(&self, store: &Store, from: TreeRef, to: TreeRef) -> Result<()> {
        let mut guard = self.0.lock();
        let count = load(&mut guard, store, from)?;
        count.store(store, to, count.next)
    }

    /// Gives back the rest of its block, so that closing the database leaves no gap.
    pub fn settle(&self, store: &Store, tree: TreeRef) -> Result<()> {
        match &mut *self.0.lock() {
            Some(count) if count.stored != count.next => count.store(store, tree, count.next),
            _ => Ok(()),
        }
    }
}

impl Count {
    fn store(&mut self, store: &Store, tree: TreeRef, value: u64) -> Result<()> {
        Tree::at(store, tree.root)?.set_count(KEY, value)?;
        self.stored = value;
        self.tree = tree.id;
        Ok(())
    }
}

fn load<'a>(count: &'a mut Option<Count>, store: &Store, at: TreeRef) -> Result<&'a mut Count> {
    if let Some(count) = count {
        return Ok(count);
    }
    let tree = Tree::at(store, at.root)?;
    let leaf = tree.leaf(Target::At(KEY), AccessHint::Keep)?;
    let next = match Node(&leaf).search(KEY) {
        Ok(slot) => {
            let data = Row::of(Node(&leaf).value(slot)).data.try_into();
            u64::from_le_bytes(data.map_err(|_| tree.misplaced(leaf.id()))?)
        }
        Err(_) => FIRST,
    };
    Ok(count.insert(Count { next, stored: next, tree: at.id }))
}
