//! What a change of schema makes of each record, or why the record does not fit it. This only reads.

use koda_kernel::{ErrorKind, Reader};
use koda_values::Value;

use super::plan::{Plan, forerunner, is_due, sees_owner};
use crate::schema::{Model, Order, SetType};
use crate::store::{Base, Draft, Link, Stored};
use crate::{DbKey, Error, Result, Status};

#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub old: &'a Base,
    pub new: &'a Model,
    pub plan: &'a Plan,
    pub accepts_loss: bool,
}

impl Change<'_> {
    /// The record under the new schema. Its links have their old labels, or 0 if they are new.
    pub fn convert(&self, reader: &Reader, stored: &Stored) -> Result<Draft> {
        let record = &self.new.records[stored.key.record()];
        let fields = self.fields(stored)?;
        record.check(&fields)?;
        let mut draft = Draft { marks: stored.marks()?, ..Draft::new(stored.key, fields) };
        for link in stored.links()? {
            let was = self.old.set_of(link, stored.key)?;
            match self.new.sets.get(link.set) {
                Some(set) if set.owner == was.owner && set.member(record.no).is_some() => {
                    draft.links.push(link)
                }
                None if is_only_an_index(was) => {}
                _ => self.lose(|| format!("the links of {}", was.name))?,
            }
        }
        for set in record.joins.iter().map(|no| &self.new.sets[*no]) {
            let Some(member) = set.member(record.no) else { continue };
            if draft.link(set.no).is_none() && is_due(&self.old.model, set, member) {
                draft.links.push(Link { set: set.no, owner: DbKey::SYSTEM, label: 0 });
            }
            match draft.link(set.no) {
                Some(link) if self.plan.rechecked.contains(&set.no) => {
                    let owner =
                        set.owner.map(|_| self.fields_at(reader, link.owner)).transpose()?;
                    self.check_member(set, draft.key, &draft.fields, &owner.unwrap_or_default())?
                }
                None if member.is_required() => {
                    let cure = "add it as MANUAL, connect the records, and then make it AUTOMATIC";
                    bail!(Refused, "it has no owner in {}: {cure}", set.name);
                }
                _ => {}
            }
        }
        Ok(draft)
    }

    /// Tests the members of an owner that may have changed since they were tested.
    pub fn check_members_of(&self, reader: &Reader, owner: &Draft) -> Result<()> {
        for set in self.plan.rechecked.iter().map(|no| &self.new.sets[*no]) {
            let is_owner = set.owner == Some(owner.key.record()) && sees_owner(set);
            let Some(was) = forerunner(&self.old.model, set).filter(|_| is_owner) else { continue };
            let mut walk = self.old.walk_all(reader, was, owner.key)?;
            while let Some(entry) = walk.step(reader)? {
                if set.member(entry.member.record()).is_some() {
                    let key = entry.member;
                    let fields = self.fields_at(reader, key)?;
                    let checked = self.check_member(set, key, &fields, &owner.fields);
                    checked.map_err(|error| self.blame(key, error))?;
                }
            }
        }
        Ok(())
    }

    /// Looks for records whose table is to go. Returns what is lost, if that is accepted.
    pub fn check_dropped_records(&self, reader: &Reader) -> Result<Vec<String>> {
        let mut losses = Vec::new();
        for was in self.old.model.records.iter() {
            let record = self.new.records.get(was.no);
            for (area, table) in self.old.homes(was.no) {
                let stays = record.is_some_and(|record| record.areas.contains(area));
                if !stays && reader.first(table, ..)?.is_some() {
                    let area = &self.old.model.areas[*area].name;
                    let what = format!("the {} records in {area}", was.name);
                    if record.is_some() {
                        bail!(Refused, "{what} would be lost: erase them first");
                    }
                    self.lose(|| what.clone())?;
                    losses.push(what);
                }
            }
        }
        Ok(losses)
    }

    /// Names the record in an error that is its fault.
    pub fn blame(&self, key: DbKey, error: Error) -> Error {
        let subject = format!("{} {key}", self.old.type_of(key).name);
        match (error.kernel_kind(), error.status()) {
            (None, Status::Damaged) => error,
            (None, _) => error.about(subject).with_status(Status::Refused),
            (Some(ErrorKind::LimitExceeded), _) => error.about(subject),
            (Some(_), _) => error,
        }
    }

    fn lose(&self, what: impl FnOnce() -> String) -> Result<()> {
        match self.accepts_loss {
            true => Ok(()),
            false => bail!(Refused, "{} would be lost: accept the loss to go on", what()),
        }
    }

    fn fields_at(&self, reader: &Reader, key: DbKey) -> Result<Vec<Value>> {
        self.fields(&self.old.follow(reader, key)?).map_err(|error| self.blame(key, error))
    }

    fn fields(&self, stored: &Stored) -> Result<Vec<Value>> {
        let was = self.old.type_of(stored.key);
        let record = &self.new.records[was.no];
        if !self.plan.reshaped.contains(&was.no) {
            return stored.fields(record);
        }
        let old_fields = stored.fields(was)?;
        let mut fields = record.defaults.clone();
        for old_item in was.items.iter() {
            let item = record.items.numbered(old_item.number);
            for (repeat, field) in old_item.fields().enumerate() {
                let values = || format!("the values of {} of {}", old_item.label(field), was.name);
                let Some((item, place)) = item.zip(item.and_then(|it| it.fields().nth(repeat)))
                else {
                    self.lose(values)?;
                    continue;
                };
                let value = &old_fields[field];
                if item.ty.includes(old_item.ty) {
                    fields[place] = value.clone();
                    continue;
                }
                fields[place] = item.convert(value)?;
                // Such as a fraction that would be rounded, or the zeros at the start of a code.
                if old_item.ty.convert(&fields[place]).ok().as_ref() != Some(value) {
                    bail!(Refused, "{} would be lost, since they do not convert back", values());
                }
            }
        }
        Ok(fields)
    }

    fn check_member(
        &self,
        set: &SetType,
        key: DbKey,
        own: &[Value],
        owner: &[Value],
    ) -> Result<()> {
        match set.member(key.record()).and_then(|member| member.check.as_ref()) {
            Some(check) if !check.holds(own, owner) => {
                bail!(CheckMember, "it fails its check in {}", set.name)
            }
            _ => Ok(()),
        }
    }
}

/// Whether its links say nothing that its members' items do not.
pub fn is_only_an_index(set: &SetType) -> bool {
    set.owner.is_none()
        && matches!(set.order, Order::Sorted(_))
        && set.members.iter().all(|member| member.is_required())
}
