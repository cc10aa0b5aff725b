//! `STORE` and `MODIFY`.

use smallvec::SmallVec;

use super::editor::{Destination, Editor};
use super::{Access, RunUnit};
use crate::condition::Field;
use crate::schema::{AreaNo, RecordType};
use crate::store::{Draft, Links};
use crate::{DbKey, Result};

/// Storing and modifying.
impl RunUnit {
    /// `STORE`: makes a record from the work area, and links it into the current occurrence of each
    /// set in which it is `AUTOMATIC`. It goes to the first of its areas that is ready for update.
    ///
    /// # Errors
    /// `CHKITEM`, `CHKRECORD` or `CHKMEMBER` if a check is false, and `DUPNOTALL` if a key would
    /// repeat.
    pub fn store(&mut self, record: &str) -> Result<DbKey> {
        self.store_in(record, None)
    }

    /// `STORE WITHIN`: like [`store`](Self::store), in an area of this realm.
    pub fn store_within(&mut self, record: &str, realm: &str) -> Result<DbKey> {
        self.store_in(record, Some(realm))
    }

    /// `MODIFY`: writes these items of the work area over the current record, or all if none is
    /// named. The name of a record stands for all of its items.
    ///
    /// # Errors
    /// As for [`store`](Self::store), and `WRONGRTYP` for an item of another record type.
    pub fn modify(&mut self, items: &[&str]) -> Result<()> {
        let retained = std::mem::take(&mut self.retained);
        let current = self.currency.current()?;
        let key = current.key;
        let view = self.view_of(current.key)?;
        let chosen = self.view.chosen(view, items)?;
        self.work()?.readiness.check_update(&self.view, key)?;
        let mut fields = current.fields(self.base.type_of(key))?;
        self.work_area.give(view, &chosen, &mut fields)?;

        let stored = self.edit(|editor| {
            let base = editor.base;
            let mut old = base.draft(editor.txn, key)?;
            let mut new = Draft { key, links: old.links.clone(), marks: old.marks.clone(), fields };
            let mut moved = Links::new();
            for link in &old.links {
                let set = base.set_of(*link, key)?;
                let group = |draft: &Draft| set.group(link.owner, key.record(), &draft.fields);
                moved.extend((group(&old) != group(&new)).then_some(*link));
            }
            editor.may_change(moved.iter().map(|link| link.owner))?;
            base.type_of(key).check(&new.fields)?;
            editor.check_members_of(&old, &new)?;
            // Joining tests the others.
            for link in old.links.iter().filter(|link| !moved.contains(link)) {
                base.check_member(editor.txn, &base.model.sets[link.set], link.owner, &new)?;
            }
            let mut destinations = Vec::new();
            for link in moved {
                // A storage schema is not to change which record is current.
                let follows = editor.leave(&mut old, link)? || !base.model.sets[link.set].is_calc;
                let becomes_current = follows && !retained.covers(link.set);
                destinations.push(Destination {
                    set: link.set,
                    owner: link.owner,
                    becomes_current,
                });
            }
            new.links = old.links;
            editor.join(&mut new, &destinations)
        })?;
        self.currency.current = Some(stored);
        Ok(())
    }

    pub(crate) fn store_in(&mut self, record: &str, realm: Option<&str>) -> Result<DbKey> {
        let retained = std::mem::take(&mut self.retained);
        let view = &self.view.records[self.view.records.find(record)?];
        let realm = realm.map(|realm| self.view.find_realm(realm)).transpose()?;
        let record = &self.base.model.records[view.no];
        let sets = &self.base.model.sets;
        let mut destinations = SmallVec::<[Destination; 4]>::new();
        for set in &record.joins {
            if sets[*set].member(record.no).is_some_and(|member| member.is_automatic) {
                destinations.push(self.destination(*set, &retained)?);
            }
        }
        let key = DbKey::start_of(self.area_for(record, realm)?, record.no);
        let readiness = &self.work()?.readiness;
        destinations.iter().try_for_each(|to| readiness.check_update(&self.view, to.owner))?;
        let mut draft = Draft::new(key, record.defaults.clone());
        self.work_area.give(view, &Vec::from_iter(view.whole()), &mut draft.fields)?;
        record.check(&draft.fields)?;

        let stored = self.edit(|editor| editor.join(&mut draft, &destinations))?;
        self.register = Some(stored.key);
        // Joining has moved the indicators of the sets that it is in.
        self.establish(stored, &[], &retained);
        Ok(draft.key)
    }

    fn area_for(&self, record: &RecordType, realm: Option<usize>) -> Result<AreaNo> {
        let mut refusal = None;
        for area in &record.areas {
            if self.view.realm_of(*area).is_some_and(|own| realm.is_none_or(|it| it == own)) {
                match self.work()?.readiness.check(&self.view, *area, Access::Update) {
                    Ok(()) => return Ok(*area),
                    Err(error) => drop(refusal.get_or_insert(error)),
                }
            }
        }
        Err(refusal.unwrap_or_else(|| error!(Syntax, "{} is not within that realm", record.name)))
    }
}

impl Editor<'_> {
    /// Tests the members of an owner that is being modified, where their checks see what has
    /// changed.
    fn check_members_of(&self, old: &Draft, new: &Draft) -> Result<()> {
        let base = self.base;
        let has_changed =
            |field| matches!(field, Field::Other(at) if old.fields[at] != new.fields[at]);
        for set in base.type_of(new.key).owns.iter().map(|no| &base.model.sets[*no]) {
            let mut checks = set.members.iter().filter_map(|member| member.check.as_ref());
            if !checks.any(|check| check.reads(&has_changed)) {
                continue;
            }
            let mut walk = base.walk_all(self.txn, set, new.key)?;
            while let Some(entry) = walk.step(self.txn)? {
                let record = base.type_of(entry.member);
                let member = base.member(self.txn, entry)?;
                let check = set.member(record.no).and_then(|member| member.check.as_ref());
                if let Some(check) = check
                    && !check.holds(&member.fields(record)?, &new.fields)
                {
                    let name = &record.name;
                    bail!(
                        CheckMember,
                        "{name} {} would fail its check in {}",
                        member.key,
                        set.name
                    );
                }
            }
        }
        Ok(())
    }
}
