//! Reading by database key, with no currency and no work area.

use std::fmt;
use std::iter::FusedIterator;

use koda_values::{FromValue, Value};

use super::transaction::Work;
use super::work_area::read_as;
use super::{Access, RunUnit};
use crate::schema::{RecordNo, SetType, View};
use crate::store::{Stored, Walk};
use crate::syntax::ItemName;
use crate::{DbKey, Result};

/// A record that has been read, without moving any indicator.
#[derive(Clone)]
pub struct Record<'a> {
    unit: &'a RunUnit,
    view: &'a View,
    stored: Stored,
}

/// The members of one occurrence in the set's order, from [`RunUnit::members`]. It ends after an
/// error.
#[must_use = "it reads little until it is iterated"]
pub struct Members<'a> {
    unit: &'a RunUnit,
    work: &'a Work,
    walk: Option<Walk<'a>>,
}

/// Browsing. These borrow the run unit, so they nest to any depth. They lock as `FIND` does.
impl RunUnit {
    /// The record with this key.
    ///
    /// # Errors
    /// `BADDBKEY` if there is none that the subschema shows.
    #[inline]
    pub fn record(&self, key: DbKey) -> Result<Record<'_>> {
        self.read(key, Access::Retrieval).map(|(view, stored)| Record { unit: self, view, stored })
    }

    /// The members that `owner` has in a set. For a set that `SYSTEM` owns, give [`DbKey::SYSTEM`].
    ///
    /// # Errors
    /// `NOTOTYP` if `owner` is not of the type that owns the set.
    #[inline]
    pub fn members(&self, set: &str, owner: DbKey) -> Result<Members<'_>> {
        self.members_of(set, owner, None)
    }

    /// The owner's record, if it is at hand, may show that it has none.
    #[inline]
    fn members_of(&self, set: &str, owner: DbKey, record: Option<&Stored>) -> Result<Members<'_>> {
        let set = self.set_named(set)?;
        let work = self.work()?;
        if set.owner != (owner != DbKey::SYSTEM).then(|| owner.record()) {
            let name = self.base.model.owner_of(set);
            bail!(NotOwnerType, "{} is owned by {name}, which {owner} is not", set.name);
        }
        self.check_members_ready(work, set, |_| true, Access::Retrieval)?;
        let may_have_any = record.map_or(Ok(true), |record| record.is_marked(set.no))?;
        let walk = may_have_any.then(|| self.base.walk_all(work.reader(), set, owner));
        Ok(Members { unit: self, work, walk: walk.transpose()? })
    }

    /// Before a walk, some area that could hold a wanted member must be ready.
    #[inline]
    pub(super) fn check_members_ready(
        &self,
        work: &Work,
        set: &SetType,
        wants: impl Fn(RecordNo) -> bool,
        access: Access,
    ) -> Result<()> {
        let mut outcome = Ok(());
        for member in set.members.iter().filter(|member| wants(member.record)) {
            for area in &self.base.model.records[member.record].areas {
                outcome = work.readiness.check(&self.view, *area, access);
                if outcome.is_ok() {
                    return outcome;
                }
            }
        }
        outcome
    }
}

impl<'a> Record<'a> {
    /// Its database key.
    #[inline]
    pub fn key(&self) -> DbKey {
        self.stored.key
    }

    /// The name of its type.
    pub fn name(&self) -> &'a str {
        &self.view.name
    }

    /// An item's value, as from [`RunUnit::item`].
    #[inline]
    pub fn get<T: for<'v> FromValue<'v>>(&self, item: &str) -> Result<T> {
        let (item, field) = match self.view.items.named(item) {
            Some(item) => (item, item.field(None)?),
            None => {
                let name = ItemName::parse(item)?;
                let item = self.view.item(&name)?;
                (item, item.field(name.subscript)?)
            }
        };
        let mut value = Value::Null;
        self.stored.read_field(self.unit.base.type_of(self.key()), field, &mut value)?;
        if self.view.stored[field] == item.ty {
            read_as(item, &value)
        } else {
            read_as(item, &item.convert(&value)?)
        }
    }

    /// The key of its owner in a set, unless it is not in that set. This reads nothing more.
    #[inline]
    pub fn owner(&self, set: &str) -> Result<Option<DbKey>> {
        Ok(self.stored.link(self.unit.view.sets.find(set)?)?.map(|link| link.owner))
    }

    /// Its members in a set that it owns.
    #[inline]
    pub fn members(&self, set: &str) -> Result<Members<'a>> {
        self.unit.members_of(set, self.key(), Some(&self.stored))
    }
}

impl<'a> Members<'a> {
    #[inline]
    fn step(&mut self) -> Result<Option<Record<'a>>> {
        let unit = self.unit;
        let reader = self.work.reader();
        let Some(walk) = &mut self.walk else { return Ok(None) };
        while let Some(entry) = walk.step(reader)? {
            if let Some(view) = unit.view.records.get(entry.member.record()) {
                self.work.readiness.check(&unit.view, entry.member.area(), Access::Retrieval)?;
                return Ok(Some(Record { unit, view, stored: unit.base.member(reader, entry)? }));
            }
        }
        Ok(None)
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = Result<Record<'a>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let member = self.step().transpose();
        if !matches!(member, Some(Ok(_))) {
            self.walk = None;
        }
        member
    }
}

impl FusedIterator for Members<'_> {}

impl fmt::Debug for Record<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple(self.name()).field(&self.key()).finish()
    }
}

impl fmt::Debug for Members<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Members").finish_non_exhaustive()
    }
}
