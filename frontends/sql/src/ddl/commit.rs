//! What is done as a transaction is about to commit, and `SET CONSTRAINTS`.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::HashMap;

use crate::Result;
use crate::catalog::storage::StoredTable;
use crate::catalog::{Definition, Oid, Standing};
use crate::exec::{Context, Doubt};
use crate::limits::with_stack;
use crate::logical::Child;
use crate::plan::{Layout, Node};
use crate::state::SessionState;
use crate::syntax::{Name, OnCommit, Timing, bare, schema_of};

/// How a constraint's doubts are settled.
enum Test {
    /// It has been dropped.
    None,
    StillDeferred,
    Unique(Arc<StoredTable>, usize),
    Foreign(Box<Child<Node>>, Layout),
}

impl SessionState {
    #[inline]
    pub fn has_work_at_commit(&self) -> bool {
        self.pending.doubts.end() > self.pending.modes.settled
            || !self.pending.notifications.is_empty()
            || self.cache.has_used_temporary
    }
}

impl Context<'_> {
    #[inline]
    pub fn before_commit(&mut self) -> Result<()> {
        if !self.state.session.has_work_at_commit() {
            return Ok(());
        }
        self.settle_doubts(true)?;
        if self.state.session.cache.has_used_temporary && self.access.transaction()?.has_written() {
            self.obey_on_commit()?;
        }
        let SessionState { db, pending, cache, id, .. } = &self.state.session;
        if pending.notifications.is_empty() {
            return Ok(());
        }
        let txn = self.access.transaction()?;
        crate::notifications::send(db, txn, (cache.database, *id), &pending.notifications)
    }

    fn obey_on_commit(&mut self) -> Result<()> {
        self.access.begin_writing()?;
        let schema = self.temporary_schema()?;
        let (mut emptied, mut dropped) = (Vec::new(), Vec::new());
        for (name, definition) in self.catalog().members(&schema)? {
            match &definition {
                Definition::Table(table) if table.on_commit == OnCommit::DeleteRows => {
                    emptied.push(Name { text: name, at: crate::Position::START })
                }
                Definition::Table(table) if table.on_commit == OnCommit::Drop => {
                    dropped.push((name, definition))
                }
                _ => {}
            }
        }
        self.drop_members(&dropped)?;
        self.truncate(&emptied, false, false)
    }

    /// No names means all.
    pub fn set_constraints(&mut self, names: &[Name], is_deferred: bool) -> Result<()> {
        let mut named = Vec::new();
        for name in names {
            named.extend(self.constraints_named(name, is_deferred).map_err(|e| e.at(name.at))?);
        }
        let modes = &mut self.state.session.pending.modes;
        modes.named.retain(|(oid, _)| !names.is_empty() && !named.contains(oid));
        modes.named.extend(named.into_iter().map(|oid| (oid, is_deferred)));
        modes.all = names.is_empty().then_some(is_deferred).or(modes.all);
        if is_deferred { Ok(()) } else { self.settle_doubts(false) }
    }

    /// All that have the name, in the first schema that has any.
    fn constraints_named(&mut self, name: &Name, is_deferred: bool) -> Result<Vec<Oid>> {
        for candidate in self.catalog().candidates(&name.text, None)? {
            let mut found = Vec::new();
            for (_, definition) in
                &self.catalog().snapshot()?.relations.values().collect::<Vec<_>>()
            {
                let Definition::Table(table) = definition else { continue };
                let own = table.standing(bare(&candidate));
                found.extend(
                    own.filter(|_| schema_of(&table.name) == schema_of(&candidate)).cloned(),
                );
            }
            if is_deferred && found.iter().any(|own| own.timing == Timing::Immediate) {
                bail!(WRONG_OBJECT_TYPE, "constraint {name} is not deferrable");
            } else if !found.is_empty() {
                return Ok(found.iter().map(|own| own.oid).collect());
            }
        }
        bail!(UNDEFINED_OBJECT, "constraint {name} does not exist")
    }

    /// Tests the doubts again: all if the transaction `is_ending`, or else those that are no longer
    /// deferred.
    pub fn settle_doubts(&mut self, is_ending: bool) -> Result<()> {
        let pending = &self.state.session.pending;
        let (mut place, end) = (pending.modes.settled, pending.doubts.end());
        if place == end {
            return Ok(());
        }
        self.access.allow_writes();
        self.access.begin_writing()?;
        let latest = self.access.transaction()?.snapshot()?;
        let mut tests = HashMap::default();
        let mut are_all_settled = true;
        while place < end {
            self.tick()?;
            let (row, next) = self.state.session.pending.doubts.read(place)?;
            let doubt = Doubt::read(&row)?;
            let test = match tests.entry(doubt.constraint) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(unknown) => unknown.insert(self.test_for(&doubt, is_ending)?),
            };
            match test {
                Test::None => {}
                Test::StillDeferred => are_all_settled = false,
                Test::Unique(table, index) => {
                    table.require_single(*index, doubt.values, &latest)?
                }
                Test::Foreign(child, layout) => {
                    self.reset(layout);
                    with_stack(layout.stack_bytes, || child.settle(&doubt, self))?;
                }
            }
            place = next;
            if are_all_settled {
                self.state.session.pending.modes.settled = place;
            }
        }
        Ok(())
    }

    fn test_for(&mut self, doubt: &Doubt<'_>, is_ending: bool) -> Result<Test> {
        let is_own = |own: &Standing| own.oid == doubt.constraint;
        let has_it = |definition: &Definition| matches!(definition, Definition::Table(it) if it.standings().any(|own| is_own(own.1)));
        // The table may have been renamed since.
        let name = match self.catalog().find(doubt.table)? {
            Some(relation) if has_it(&relation.definition) => Some(relation.name.clone()),
            _ => self.catalog().definitions()?.into_iter().find(|it| has_it(&it.1)).map(|it| it.0),
        };
        let Some(name) = name else { return Ok(Test::None) };
        let table = self.catalog().table(&name)?;
        let modes = &self.state.session.pending.modes;
        if !is_ending && table.standings().any(|(_, own)| is_own(own) && modes.defers(own)) {
            return Ok(Test::StillDeferred);
        }
        let Some(key) = table.foreign_keys.iter().find(|key| is_own(&key.standing)) else {
            let place = table.indexes.iter().position(|index| is_own(&index.standing));
            return Ok(place.map_or(Test::None, |place| Test::Unique(table, place)));
        };
        let mut binder = self.binder(Vec::new());
        let change = binder.search_of_children(&table, key)?;
        let (mut change, layout) = crate::plan::change(binder.frame(), change);
        Ok(Test::Foreign(change.targets.remove(0).children.remove(0).into(), layout))
    }
}
