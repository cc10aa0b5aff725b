//! The tests, which move nothing.

use super::{Access, KeyId, RunUnit};
use crate::schema::{SetNo, SetType};
use crate::store::{Heading, Start};
use crate::{DbKey, Result, Status};

/// Tests.
impl RunUnit {
    /// `OWNER`: whether the current record owns this set, or with none any set.
    pub fn is_owner(&self, set: Option<&str>) -> Result<bool> {
        let is_meant = self.meaning(set)?;
        Ok(self.base.type_of(self.currency.current()?.key).owns.iter().copied().any(is_meant))
    }

    /// `MEMBER`: whether the current record is in this set, or with none in any set.
    pub fn is_member(&self, set: Option<&str>) -> Result<bool> {
        let is_meant = self.meaning(set)?;
        Ok(self.currency.current()?.links()?.iter().any(|link| is_meant(link.set)))
    }

    /// `EMPTY`: whether the set's current occurrence has no members, or with none whether all that
    /// the current record owns are empty.
    pub fn is_empty(&self, set: Option<&str>) -> Result<bool> {
        let Some(set) = set else {
            let key = self.currency.current()?.key;
            let is_visible = self.meaning(None)?;
            for set in self.base.type_of(key).owns.iter().filter(|set| is_visible(**set)) {
                if self.has_members(&self.base.model.sets[*set], key)? {
                    return Ok(false);
                }
            }
            return Ok(true);
        };
        let set = self.set_named(set)?;
        let owner = match self.currency.sets.occurrence(set) {
            Ok((owner, _)) => owner,
            Err(_) => match self.currency.current()?.key {
                key if set.owner == Some(key.record()) => key,
                _ => bail!(NotOwnerType, "the current record does not own {}", set.name),
            },
        };
        Ok(!self.has_members(set, owner)?)
    }

    /// `IS NULL`: whether an indicator is null, or a keeplist has no such entry. A gap is not null.
    pub fn is_null(&self, id: KeyId<'_>) -> Result<bool> {
        use Status::{
            End, RealmGap, RealmNull, RecordNull, RunUnitGap, RunUnitNull, SetGap, SetNull,
        };
        let Err(error) = self.key(id) else { return Ok(false) };
        match error.status() {
            RunUnitNull | RecordNull | SetNull | RealmNull | End => Ok(true),
            RunUnitGap | SetGap | RealmGap => Ok(false),
            _ => Err(error),
        }
    }

    fn meaning(&self, set: Option<&str>) -> Result<impl Fn(SetNo) -> bool> {
        let named = set.map(|set| self.view.sets.find(set)).transpose()?;
        Ok(move |no| named.map_or_else(|| self.view.sets.get(no).is_some(), |named| named == no))
    }

    fn has_members(&self, set: &SetType, owner: DbKey) -> Result<bool> {
        let work = self.work()?;
        self.check_members_ready(work, set, |_| true, Access::Retrieval)?;
        let mut walk =
            self.base.walk(work.reader(), set, owner, Start::Owner, Heading::Forward, None)?;
        Ok(walk.step(work.reader())?.is_some())
    }
}
