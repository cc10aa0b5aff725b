//! What it takes to get from one schema to another. This reads no data.

use std::collections::BTreeSet;

use crate::catalog::Gate;
use crate::condition::Field;
use crate::item::Class;
use crate::schema::{Duplicates, Member, Model, Order, RecordNo, RecordType, SetNo, SetType};
use crate::store::set_area;

#[derive(Default)]
pub struct Plan {
    /// Who must not run under the old schema once the new one is there.
    pub gate: Option<Gate>,
    /// The record types whose stored values move or convert.
    pub reshaped: BTreeSet<RecordNo>,
    /// The record types that get new tables: the reshaped ones, and those whose links change.
    pub copied: BTreeSet<RecordNo>,
    /// The record types that must be read: the copied ones, and those with a new rule.
    pub scanned: BTreeSet<RecordNo>,
    /// The sets that get new entries, which are made from the copied records.
    pub built: BTreeSet<SetNo>,
    /// The built sets whose order only a walk of the old set can give.
    pub walked: BTreeSet<SetNo>,
    /// The sets whose members must pass their check again.
    pub rechecked: BTreeSet<SetNo>,
    pub changes: Vec<String>,
}

/// The set as it was, if its links still hold.
pub fn forerunner<'a>(old: &'a Model, set: &SetType) -> Option<&'a SetType> {
    old.sets.get(set.no).filter(|was| was.owner == set.owner)
}

/// Whether old records that are not in the set are to be put there.
pub fn is_due(old: &Model, set: &SetType, member: &Member) -> bool {
    let was = forerunner(old, set).and_then(|was| was.member(member.record));
    set.owner.is_none()
        && was.map_or(member.is_automatic, |was| member.is_required() && !was.is_required())
}

/// Whether a member's check looks at the owner.
pub fn sees_owner(set: &SetType) -> bool {
    let mut checks = set.members.iter().filter_map(|member| member.check.as_ref());
    checks.any(|check| check.reads(&|field| matches!(field, Field::Other(_))))
}

impl Plan {
    pub fn new(old: &Model, new: &Model) -> Self {
        let mut plan = Self::default();
        for area in new.areas.iter() {
            match old.areas.get(area.no) {
                Some(was) => plan.compare_names("area", &was.name, &area.name),
                None => plan.note(None, format!("added area {}", area.name)),
            }
        }
        for record in new.records.iter() {
            match old.records.get(record.no) {
                Some(was) => plan.compare_records(was, record),
                None => plan.note(None, format!("added record {}", record.name)),
            }
        }
        for set in new.sets.iter() {
            plan.compare_rules(old, set);
            plan.compare_sets(old, new, set);
        }
        for set in old.sets.iter().filter(|set| new.sets.get(set.no).is_none()) {
            plan.copied.extend(members(set));
            plan.note(Some(Gate::Readers), format!("dropped set {}", set.name));
        }
        for record in old.records.iter().filter(|record| new.records.get(record.no).is_none()) {
            plan.note(Some(Gate::Readers), format!("dropped record {}", record.name));
        }
        for area in old.areas.iter().filter(|area| new.areas.get(area.no).is_none()) {
            plan.note(Some(Gate::Readers), format!("dropped area {}", area.name));
        }
        if old.source.storage != new.source.storage {
            plan.note(None, "stored the storage schema".into());
        }
        for (name, text) in &new.source.subschemas {
            if old.source.subschemas.get(name) != Some(text) {
                plan.note(None, format!("stored subschema {name}"));
            }
        }
        if plan.changes.is_empty() {
            plan.note(None, "stored the schema's new wording".into());
        }
        plan.complete(old, new);
        plan
    }

    /// A built set needs the labels in its members, and a copied record its copy in a set.
    fn complete(&mut self, old: &Model, new: &Model) {
        let survives = |no: &RecordNo| old.records.get(*no).and(new.records.get(*no)).is_some();
        self.copied.extend(&self.reshaped);
        loop {
            for no in &self.built {
                self.copied.extend(old.sets.get(*no).into_iter().flat_map(members));
                self.copied.extend(members(&new.sets[*no]));
            }
            self.copied.retain(survives);
            let count = self.built.len();
            self.built.extend(self.copied.iter().filter_map(|no| new.records[*no].cluster));
            if self.built.len() == count {
                break;
            }
        }
        self.scanned.extend(&self.copied);
        self.scanned.retain(survives);
        self.walked.extend(self.built.iter().filter(|no| {
            let set = &new.sets[**no];
            forerunner(old, set).is_some_and(|was| match set.order {
                Order::Sorted(_) => false,
                Order::Next | Order::Prior => true,
                Order::First | Order::Last => !matches!(was.order, Order::First | Order::Last),
            })
        }));
    }

    fn note(&mut self, gate: Option<Gate>, change: String) {
        self.gate = self.gate.max(gate);
        self.changes.push(change);
    }

    fn compare_names(&mut self, kind: &str, old: &str, new: &str) {
        if old != new {
            self.note(Some(Gate::Readers), format!("renamed {kind} {old} to {new}"));
        }
    }

    fn compare_records(&mut self, old: &RecordType, new: &RecordType) {
        let name = &new.name;
        self.compare_names("record", &old.name, name);
        // An older run unit keeps the fields that it does not know, and leaves them out of new
        // records.
        for item in new.items.iter().filter(|item| old.items.numbered(item.number).is_none()) {
            self.note(None, format!("added item {} to {name}", item.name));
        }
        for was in old.items.iter() {
            let Some(item) = new.items.numbered(was.number) else {
                self.reshaped.insert(new.no);
                self.note(Some(Gate::Readers), format!("dropped item {} of {name}", was.name));
                continue;
            };
            if item.name != was.name {
                self.compare_names("item", &format!("{} of {name}", was.name), &item.name);
            }
            let has_default = new.defaults[item.first] == old.defaults[was.first];
            if !has_default || item.fields() != was.fields() || !item.ty.includes(was.ty) {
                self.reshaped.insert(new.no);
                self.gate = Some(Gate::Readers);
            }
            if !has_default || (item.ty, item.occurs) != (was.ty, was.occurs) {
                self.note(Some(Gate::Readers), format!("changed item {} of {name}", item.name));
            }
        }
        let [old_checks, new_checks] = [old, new].map(|record| {
            let of_items = record.item_checks.iter().map(|(item, check)| (item.number, check));
            (Vec::from_iter(of_items), &record.checks)
        });
        if old_checks != new_checks {
            self.scanned.insert(new.no);
            self.note(Some(Gate::Writers), format!("changed the checks of {name}"));
        }
        if old.areas != new.areas {
            self.note(Some(Gate::Readers), format!("changed the areas of {name}"));
        }
    }

    /// Finds what old records must be tested for, or be put in.
    fn compare_rules(&mut self, old: &Model, set: &SetType) {
        let owner_is_reshaped = set.owner.is_some_and(|no| self.reshaped.contains(&no));
        for member in set.members.iter().filter(|it| old.records.get(it.record).is_some()) {
            let was = forerunner(old, set).and_then(|was| was.member(member.record));
            let is_due = is_due(old, set, member);
            let is_reshaped = owner_is_reshaped || self.reshaped.contains(&member.record);
            let may_fail =
                is_due || was.is_some_and(|was| is_reshaped || was.check != member.check);
            if is_due {
                self.built.insert(set.no);
            }
            if member.check.is_some() && may_fail {
                self.rechecked.insert(set.no);
                self.scanned.insert(member.record);
                self.scanned.extend(set.owner.filter(|_| sees_owner(set)));
            }
            if member.is_required() && !was.is_some_and(Member::is_required) {
                self.scanned.insert(member.record);
            }
        }
    }

    fn compare_sets(&mut self, old: &Model, new: &Model, set: &SetType) {
        let Some(was) = old.sets.get(set.no) else {
            // An older writer would erase its owners and members, and leave their links.
            let is_on_old = members(set).chain(set.owner).any(|no| old.records.get(no).is_some());
            return self
                .note(is_on_old.then_some(Gate::Writers), format!("added set {}", set.name));
        };
        self.compare_names("set", &was.name, &set.name);
        let form = |set: &SetType| match set.order {
            Order::First | Order::Last => Order::Last,
            Order::Next | Order::Prior => Order::Next,
            Order::Sorted(Duplicates::First) => Order::Sorted(Duplicates::Last),
            sorted => sorted,
        };
        let is_clustered = |model: &Model, no| model.records[no].cluster == Some(set.no);
        let keeps_entries = (was.owner, form(was), was.is_calc)
            == (set.owner, form(set), set.is_calc)
            && set_area(old, was).no == set_area(new, set).no
            && was.members.iter().all(|was| {
                set.member(was.record).is_some_and(|member| has_same_key((old, was), (new, member)))
                    && is_clustered(old, was.record) == is_clustered(new, was.record)
            });
        if !keeps_entries {
            self.built.insert(set.no);
            self.note(Some(Gate::Readers), format!("rebuilt set {}", set.name));
        } else if (was.order, &was.members) != (set.order, &set.members) {
            self.note(Some(Gate::Readers), format!("changed set {}", set.name));
        }
    }
}

fn members(set: &SetType) -> impl Iterator<Item = RecordNo> {
    set.members.iter().map(|member| member.record)
}

/// Whether its entries have the same keys. Within its class, only a binary fraction's key depends on
/// its type (O1).
fn has_same_key(old: (&Model, &Member), new: (&Model, &Member)) -> bool {
    let [old, new] = [old, new].map(|(model, member)| {
        Vec::from_iter(member.key.iter().map(|part| {
            let item = model.records[member.record].items.iter().find(|it| it.first == part.field);
            let item = item.map(|it| (it.number, (part.class == Class::Float).then_some(it.ty)));
            (item, part.class, part.is_descending)
        }))
    });
    old == new
}
