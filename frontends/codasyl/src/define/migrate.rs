//! Bringing the data into line with a new schema, or finding that it cannot be.

use koda_kernel::{Table, Transaction};

use super::plan::Plan;
use crate::schema::{Model, Order, RecordType, SetType};
use crate::store::{Base, Draft, Stored, after, each_record, owner_in, set_table};
use crate::{DbKey, Error, Result, Status};

pub fn migrate(txn: &mut Transaction, old: &Base, model: Model, plan: &Plan) -> Result<Base> {
    // The old handles follow their tables.
    for set in plan.relaid.iter().map(|no| &old.model.sets[*no]) {
        txn.rename_table(old.entries(set.no), &format!("{} (old)", set_table(set)))?;
    }
    let new = Base::create(txn, model, old.version.wrapping_add(1))?;
    let migration = Migration { old, new: &new, plan };
    migration.run(txn).map_err(|error| match error.status() {
        Status::Damaged => error,
        _ if error.kernel_kind().is_some() => error,
        _ => error.about("the schema is not changed").with_status(Status::Refused),
    })?;
    Ok(new)
}

struct Migration<'a> {
    old: &'a Base,
    new: &'a Base,
    plan: &'a Plan,
}

impl Migration<'_> {
    fn run(&self, txn: &mut Transaction) -> Result<()> {
        let Self { old, new, plan } = *self;
        for was in old.model.records.iter() {
            for (area, table) in old.homes(was.no) {
                if new.home(DbKey::start_of(*area, was.no)).is_none() {
                    let area = &old.model.areas[*area].name;
                    refuse_unless_empty(txn, table, || {
                        format!("the {} records in {area}", was.name)
                    })?;
                    txn.drop_table(table)?;
                }
            }
            if plan.reshaped.contains(&was.no)
                || was.joins.iter().any(|it| plan.relaid.contains(it))
            {
                each_record(txn, new, was.no, |txn, stored| self.rewrite(txn, was, &stored))?;
            }
        }
        for was in plan.relaid.iter().map(|no| &old.model.sets[*no]) {
            match new.model.sets.get(was.no) {
                Some(set) => self.relay(txn, was, set)?,
                None if is_only_an_index(was) => {}
                None => refuse_unless_empty(txn, old.entries(was.no), || links_of(was))?,
            }
            txn.drop_table(old.entries(was.no))?;
        }
        for no in &plan.reviewed {
            each_record(txn, new, *no, |txn, stored| self.review(txn, &stored))?;
        }
        Ok(())
    }

    /// Gives a record its new fields, and takes it out of the sets that are being made again.
    fn rewrite(&self, txn: &mut Transaction, was: &RecordType, stored: &Stored) -> Result<()> {
        let mut draft = stored.draft(was)?;
        let record = self.new.type_of(stored.key);
        draft.links.retain(|link| !self.plan.relaid.contains(&link.set));
        let old_fields = std::mem::replace(&mut draft.fields, record.defaults.clone());
        for (old_item, field) in was.items.fields() {
            let item = record.items.named(&old_item.name);
            let place = item.and_then(|item| item.fields().nth(field - old_item.first));
            let value = &old_fields[field];
            let lost = || {
                error!(
                    Refused,
                    "the values of {} of {} would be lost",
                    old_item.label(field),
                    was.name
                )
            };
            let (item, place) = item.zip(place).ok_or_else(lost)?;
            draft.fields[place] = item.convert(value)?;
            // Such as a fraction that would be rounded, or the zeros at the start of a code.
            if old_item.ty.convert(&draft.fields[place]).ok().as_ref() != Some(value) {
                return Err(lost());
            }
        }
        self.new.save(txn, &mut draft).map(drop)
    }

    /// Links the old set's members again, in their old order as far as the new one allows.
    fn relay(&self, txn: &mut Transaction, was: &SetType, set: &SetType) -> Result<()> {
        let mut owners = self.old.entries(was.no).cursor(..);
        while let Some((key, _)) = owners.next(txn)? {
            let owner = owner_in(&key).ok_or_else(|| error!(Damaged, "{} is broken", set.name))?;
            let mut walk = self.old.walk_all(txn, was, owner)?;
            while let Some(member) = walk.step(txn)?.map(|entry| entry.member) {
                if set.owner != was.owner || set.member(member.record()).is_none() {
                    bail!(Refused, "{} would be lost", links_of(was));
                }
                let mut draft = self.new.draft(txn, member)?;
                self.new.append(txn, set, owner, &mut draft)?;
                self.new.save(txn, &mut draft)?;
            }
            owners.seek(after(&owner.to_bytes()));
        }
        Ok(())
    }

    /// Holds a record to the new rules, and puts it in the `SYSTEM` sets that now call for it.
    fn review(&self, txn: &mut Transaction, stored: &Stored) -> Result<()> {
        let record = self.new.type_of(stored.key);
        let mut draft: Draft = stored.draft(record)?;
        let about = |error: Error| error.about(format_args!("{} {}", record.name, stored.key));
        record.check(&draft.fields).map_err(about)?;
        let linked = draft.links.len();
        for set in record.joins.iter().map(|no| &self.new.model.sets[*no]) {
            let Some(member) = set.member(record.no) else { continue };
            let was = self.old.model.sets.get(set.no).and_then(|was| was.member(record.no));
            let is_due = member.is_required() || member.is_automatic && was.is_none();
            if draft.link(set.no).is_none() && is_due && set.owner.is_none() {
                self.new.append(txn, set, DbKey::SYSTEM, &mut draft).map_err(about)?;
            }
            match draft.link(set.no) {
                Some(_) if was.is_some_and(|was| was.check == member.check) => {}
                Some(link) => self.new.check_member(txn, set, link.owner, &draft).map_err(about)?,
                None if member.is_required() => {
                    let why = "add it as MANUAL, connect the records, and then make it AUTOMATIC";
                    return Err(about(error!(Refused, "it has no owner in {}: {why}", set.name)));
                }
                None => {}
            }
        }
        if draft.links.len() > linked {
            self.new.save(txn, &mut draft)?;
        }
        Ok(())
    }
}

/// Whether its links say nothing that its members' items do not.
fn is_only_an_index(set: &SetType) -> bool {
    set.owner.is_none()
        && matches!(set.order, Order::Sorted(_))
        && set.members.iter().all(|member| member.is_required())
}

fn links_of(set: &SetType) -> String {
    format!("the links of {}", set.name)
}

fn refuse_unless_empty(txn: &Transaction, table: &Table, what: impl Fn() -> String) -> Result<()> {
    match txn.range(table, ..).next().transpose()? {
        Some(_) => bail!(Refused, "{} would be lost", what()),
        None => Ok(()),
    }
}
