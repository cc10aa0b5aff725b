//! What a database tells its users of its place in a cluster. None of it needs a quorum, so that a
//! client can always log in and look for the leader (N8).

use std::time::{Duration, Instant};

use bytes::Bytes;
use koda_buffer::AccessHint;

use crate::base::{Error, ErrorKind, Result, Role};
use crate::btree::{Target, Tree};
use crate::catalog::{self, Class, Entry};
use crate::db::{Database, Snapshot};
use crate::format::page::node::Node;
use crate::format::page::row::Row;
use crate::recovery::Analysis;
use crate::txn::engine::Engine;

const POLL_INTERVAL: Duration = Duration::from_millis(2);

impl Database {
    /// Its place in a cluster, as far as it knows without asking.
    pub fn role(&self) -> Role {
        self.attachment().map_or_else(|| self.engine().role(), |attachment| attachment.role())
    }

    /// Reads one committed record in any [role](Self::role), and asks no other member. So on a
    /// member of a cluster it may be out of date. There is none if the table is missing.
    ///
    /// On a follower it waits for a transaction that is writing that record, and may fail with
    /// [`LockTimeout`](ErrorKind::LockTimeout).
    pub fn get_local(&self, table: &str, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        let key = key.as_ref();
        let read_from = |snapshot: Snapshot| {
            snapshot.table(table)?.map_or(Ok(None), |table| snapshot.get(&table, key))
        };
        if self.is_attached() {
            return read_from(self.snapshot()?);
        }
        let engine = self.engine();
        let began = Instant::now();
        loop {
            // While this is locked, no record is half redone, and no promotion is under way.
            let follower = self.instance().follower.lock();
            let Some(found) = follower.as_ref().map(|follower| &follower.found) else { break };
            engine.stopped().map_or(Ok(()), Err)?;
            match engine.guard(|| read(engine, found, table, key)) {
                Err(error) if error.is_retryable() && began.elapsed() < engine.lock_timeout() => {}
                outcome => return outcome,
            }
            drop(follower);
            std::thread::sleep(POLL_INTERVAL);
        }
        read_from(Snapshot::take_unconfirmed(self.share())?)
    }
}

fn read(engine: &Engine, found: &Analysis, table: &str, key: &[u8]) -> Result<Option<Bytes>> {
    let store = &engine.store;
    let committed = |tree: Tree<'_>, key: &[u8]| {
        let leaf = tree.leaf(Target::At(key), AccessHint::Keep)?;
        let Ok(slot) = Node(&leaf).search(key) else { return Ok(None) };
        let writer = Row::of(Node(&leaf).value(slot)).stamp.writer();
        if found.unfinished.contains_key(&writer) || found.prepared.contains_key(&writer) {
            let message =
                format!("timed out waiting for transaction {} in table {table:?}", writer.0);
            return Err(Error::new(ErrorKind::LockTimeout, message));
        }
        tree.record_in(leaf, slot)
    };
    let Some(entry) = committed(catalog::tree(store), &Class::Table.key(table)?)? else {
        return Ok(None);
    };
    let entry = Entry::decode(&entry).ok_or_else(|| engine.catalog.malformed(store))?;
    committed(Tree::at(store, entry.tree.root)?, key)
}
