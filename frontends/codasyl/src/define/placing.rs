//! Giving a member of a set that is not sorted the place that it has in the old set.
//!
//! A member is *settled* if it is in the new set and has not moved in the old one since. Settled
//! members are in the same order in both, so a newcomer goes next to the nearest of them.

use super::copier::Copier;
use crate::schema::SetType;
use crate::store::{Entry, Heading, Link, Start, Stored, after, broken};
use crate::{DbKey, Result};

const HEAD: DbKey = DbKey::SYSTEM;
/// Labels are this far apart, so that others fit between.
const STRIDE: i64 = 1024;

impl Copier<'_> {
    /// Gives the link its label, and returns the member that it is to follow. With no place in an old
    /// set, it goes last.
    pub fn place(
        &mut self,
        set: &SetType,
        link: &mut Link,
        old: Option<(&SetType, &Stored)>,
    ) -> Result<DbKey> {
        let prior = match old {
            Some((was, source)) => self.prior_as_in(was, set, link.owner, source)?,
            None => self.before(set, link.owner, HEAD)?,
        };
        link.label = if set.is_chain() { 0 } else { self.label_after(set, link.owner, prior)? };
        Ok(prior)
    }

    /// It looks both ways, since newcomers may have gathered on either side.
    fn prior_as_in(
        &self,
        was: &SetType,
        set: &SetType,
        owner: DbKey,
        source: &Stored,
    ) -> Result<DbKey> {
        let start = Start::Member(source);
        let walk = |heading| self.change.old.walk(self.view, was, owner, start, heading, None);
        let is_settled = |member| -> Result<bool> {
            let copy = self.new.read(self.txn, member)?;
            let link = copy.map(|copy| copy.link(set.no)).transpose()?.flatten();
            Ok(link.is_some() && !self.has_moved(member, set.no)?)
        };
        let mut back = walk(Heading::Backward)?;
        let mut on = None;
        let mut has_more = true;
        while let Some(entry) = back.step(self.view)? {
            if is_settled(entry.member)? {
                return Ok(entry.member);
            } else if has_more {
                let mut forward = on.take().map_or_else(|| walk(Heading::Forward), Ok)?;
                match forward.step(self.view)? {
                    Some(next) if is_settled(next.member)? => {
                        return self.before(set, owner, next.member);
                    }
                    next => has_more = next.is_some(),
                }
                on = Some(forward);
            }
        }
        Ok(HEAD)
    }

    /// What comes before a member in the new set. Before the head comes the last.
    fn before(&self, set: &SetType, owner: DbKey, member: DbKey) -> Result<DbKey> {
        if set.is_chain() {
            return Ok(self.new.node(self.txn, set, owner, member)?.prior);
        }
        let start = owner.to_bytes().to_vec();
        let end = match member {
            HEAD => after(&start),
            _ => set.entry_key(self.link_of(set, member)?, member.record(), &[]),
        };
        let last = self.txn.last(self.new.entries(set.no), start..end)?;
        Ok(last.and_then(|(_, entry)| Entry::decode(entry)).map_or(HEAD, |entry| entry.member))
    }

    fn link_of(&self, set: &SetType, member: DbKey) -> Result<Link> {
        self.new.follow(self.txn, member)?.link(set.no)?.ok_or_else(|| broken(set, member))
    }

    /// Where there is no room, it spreads out the first n that follow, for the least n that spans
    /// over n² labels. On average that moves a logarithmic number (Dietz and Sleator, 1987).
    fn label_after(&mut self, set: &SetType, owner: DbKey, prior: DbKey) -> Result<i64> {
        let new = self.new;
        let stored = (prior != HEAD).then(|| new.follow(self.txn, prior)).transpose()?;
        let start = stored.as_ref().map_or(Start::Owner, Start::Member);
        let mut walk = new.walk(self.txn, set, owner, start, Heading::Forward, None)?;
        let mut next = |copier: &Self| -> Result<Option<(DbKey, Link)>> {
            let member = walk.step(copier.txn)?.map(|entry| entry.member);
            member.map(|member| Ok((member, copier.link_of(set, member)?))).transpose()
        };
        if prior == HEAD {
            let label = next(self)?.map_or(0, |(_, first)| first.label - STRIDE);
            return new.reserve_label(self.txn, label);
        }
        let low = self.link_of(set, prior)?.label;
        let mut crowd = Vec::new();
        let step = loop {
            let count = crowd.len() as i64 + 1;
            match next(self)? {
                None => break STRIDE,
                Some((_, link)) if link.label - low > count * count => {
                    break (link.label - low) / (count + 1);
                }
                Some(member) => crowd.push(member),
            }
        };
        new.reserve_label(self.txn, low + step * (crowd.len() as i64 + 1))?;
        let mut drafts = Vec::new();
        for (member, link) in crowd {
            let mut draft = new.draft(self.txn, member)?;
            new.leave(self.txn, &mut draft, link)?;
            drafts.push(draft);
        }
        for (place, mut draft) in (2..).zip(drafts) {
            let link = Link { set: set.no, owner, label: low + step * place };
            draft.links.push(link);
            new.add_entry(self.txn, &draft, link, None)?;
            new.save(self.txn, &mut draft)?;
        }
        Ok(low + step)
    }
}
