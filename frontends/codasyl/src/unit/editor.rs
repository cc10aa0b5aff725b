//! What the updating verbs share: a savepoint, and joining and leaving sets with their indicators.

use koda_kernel::Transaction;

use super::RunUnit;
use super::currency::{At, Place, Places, Retained};
use super::readiness::Readiness;
use crate::schema::{Order, SetNo, SetType, Subschema};
use crate::store::{Base, Draft, Gap, Link, Links, Stored};
use crate::{DbKey, Result, Status};

pub struct Editor<'a> {
    pub base: &'a Base,
    pub txn: &'a mut Transaction,
    view: &'a Subschema,
    readiness: &'a Readiness,
    places: &'a mut Places,
}

/// An occurrence that a record is to join.
#[derive(Clone, Copy)]
pub struct Destination {
    pub set: SetNo,
    pub owner: DbKey,
    /// Whether the record becomes the set's current one.
    pub becomes_current: bool,
}

impl RunUnit {
    /// Runs the part of a verb that writes. If that fails, it has changed nothing (U1).
    pub(super) fn edit<T>(&mut self, body: impl FnOnce(&mut Editor<'_>) -> Result<T>) -> Result<T> {
        let work = self.work.as_mut().ok_or(Status::NotReady)?;
        let base = &self.base;
        let view = &*self.view;
        let places = &mut self.currency.sets;
        let readiness = &work.readiness;
        let outcome =
            work.txn.nested(|txn| body(&mut Editor { base, txn, view, readiness, places }));
        self.currency.sets.settle(outcome.is_ok());
        work.has_changes |= outcome.is_ok();
        outcome
    }

    /// The set's current occurrence.
    pub(super) fn destination(&self, set: SetNo, retained: &Retained) -> Result<Destination> {
        let (owner, _) = self.currency.sets.occurrence(&self.base.model.sets[set])?;
        Ok(Destination { set, owner, becomes_current: !retained.covers(set) })
    }
}

impl Editor<'_> {
    /// Checks that these records, and the occurrences that they own, may be changed.
    pub fn may_change(&self, keys: impl IntoIterator<Item = DbKey>) -> Result<()> {
        keys.into_iter().try_for_each(|key| self.readiness.check_update(self.view, key))
    }

    /// Links a record where each set's order puts it, and saves it.
    pub fn join(&mut self, draft: &mut Draft, destinations: &[Destination]) -> Result<Stored> {
        let base = self.base;
        let mut links = Links::new();
        for to in destinations {
            base.check_member(self.txn, &base.model.sets[to.set], to.owner, draft)?;
        }
        for to in destinations {
            let set = &base.model.sets[to.set];
            links.push(base.claim(self.txn, set, to.owner, draft, set.puts_first())?);
        }
        let stored = base.save(self.txn, draft)?;
        for (to, link) in destinations.iter().zip(links) {
            let set = &base.model.sets[to.set];
            let prior = if set.is_chain() { self.prior_of_newcomer(set)? } else { None };
            base.enter(self.txn, draft, link, prior)?;
            if to.becomes_current {
                self.places.stage(to.set, to.owner, At::Member(stored.clone()));
            } else if set.order == Order::Prior
                && let Some(Place { at: At::Gap(_), .. }) = self.places.get(to.set)
            {
                // It went in before the gap.
                self.places.stage(to.set, to.owner, At::Gap(Gap::After(draft.key)));
            }
        }
        Ok(stored)
    }

    /// Nothing for the back of the chain.
    fn prior_of_newcomer(&self, set: &SetType) -> Result<Option<DbKey>> {
        let is_next = set.order == Order::Next;
        Ok(match self.places.occurrence(set)? {
            (_, At::Gap(Gap::After(prior))) => Some(*prior),
            (_, At::Member(member)) if is_next => Some(member.key),
            (owner, At::Member(member)) => {
                Some(self.base.node(self.txn, set, owner, member.key)?.prior)
            }
            (_, At::Owner | At::Gap(Gap::Before(_))) => is_next.then_some(DbKey::SYSTEM),
        })
    }

    /// Unlinks a record, and returns whether it was the set's current one. That leaves a gap.
    pub fn leave(&mut self, draft: &mut Draft, link: Link) -> Result<bool> {
        let gap = self.base.leave(self.txn, draft, link)?;
        let (was_current, was_before_gap) = match self.places.get(link.set).map(|place| &place.at) {
            Some(At::Member(member)) => (member.key == draft.key, false),
            Some(At::Gap(Gap::After(prior))) => (false, *prior == draft.key),
            _ => (false, false),
        };
        if was_current || was_before_gap {
            self.places.stage(link.set, link.owner, At::Gap(gap));
        }
        Ok(was_current)
    }
}
