//! What it takes to get from one schema to another. This reads no data.

use std::collections::BTreeSet;

use crate::catalog::Gate;
use crate::schema::{Model, RecordNo, RecordType, SetNo, SetType};
use crate::store::set_area;

#[derive(Default)]
pub struct Plan {
    /// Who must not run under the old schema once the new one is there.
    pub gate: Option<Gate>,
    /// The record types whose stored values move or convert.
    pub reshaped: BTreeSet<RecordNo>,
    /// The old sets whose entries go: to be made again, unless the set is dropped.
    pub relaid: BTreeSet<SetNo>,
    /// The record types that have a new rule, or a new set to be put in.
    pub reviewed: BTreeSet<RecordNo>,
    pub changes: Vec<String>,
}

impl Plan {
    pub fn new(old: &Model, new: &Model) -> Self {
        let mut plan = Self::default();
        for area in new.areas.iter().filter(|area| old.areas.get(area.no).is_none()) {
            plan.note(None, format!("added area {}", area.name));
        }
        for record in new.records.iter() {
            match old.records.get(record.no) {
                Some(was) => plan.compare_records(was, record),
                None => plan.note(None, format!("added record {}", record.name)),
            }
        }
        for set in new.sets.iter() {
            plan.compare_sets(old, new, set);
        }
        for set in old.sets.iter().filter(|set| new.sets.get(set.no).is_none()) {
            plan.relaid.insert(set.no);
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
        plan
    }

    fn note(&mut self, gate: Option<Gate>, change: String) {
        self.gate = self.gate.max(gate);
        self.changes.push(change);
    }

    fn compare_records(&mut self, old: &RecordType, new: &RecordType) {
        let name = &new.name;
        // An older run unit keeps the fields that it does not know, and leaves them out of new
        // records.
        for item in new.items.iter().filter(|item| old.items.named(&item.name).is_none()) {
            self.note(None, format!("added item {} to {name}", item.name));
        }
        for was in old.items.iter() {
            let Some(item) = new.items.named(&was.name) else {
                self.reshaped.insert(new.no);
                self.note(Some(Gate::Readers), format!("dropped item {} of {name}", was.name));
                continue;
            };
            let has_default = new.defaults[item.first] == old.defaults[was.first];
            if !has_default || item.fields() != was.fields() || !item.ty.includes(was.ty) {
                self.reshaped.insert(new.no);
                self.gate = Some(Gate::Readers);
            }
            if !has_default || (item.ty, item.occurs) != (was.ty, was.occurs) {
                self.note(Some(Gate::Readers), format!("changed item {} of {name}", was.name));
            }
        }
        if (&old.item_checks, &old.checks) != (&new.item_checks, &new.checks) {
            self.reviewed.insert(new.no);
            self.note(Some(Gate::Writers), format!("changed the checks of {name}"));
        }
        if old.areas != new.areas {
            self.note(Some(Gate::Readers), format!("changed the areas of {name}"));
        }
    }

    fn compare_sets(&mut self, old: &Model, new: &Model, set: &SetType) {
        let was = old.sets.get(set.no);
        let is_old = |no| old.records.get(no).is_some();
        for member in set.members.iter().filter(|member| is_old(member.record)) {
            let is_stricter = match was.and_then(|was| was.member(member.record)) {
                Some(was) => {
                    member.is_required() && !was.is_required() || member.check != was.check
                }
                None => member.is_required() || member.is_automatic && set.owner.is_none(),
            };
            self.reviewed.extend(is_stricter.then_some(member.record));
        }
        let mut types = set.members.iter().map(|member| member.record).chain(set.owner);
        let Some(was) = was else {
            // An older writer would erase its owners and members, and leave their links.
            let gate = types.any(is_old).then_some(Gate::Writers);
            return self.note(gate, format!("added set {}", set.name));
        };
        let is_clustered = |model: &Model, no| model.records[no].cluster == Some(set.no);
        let keeps_entries = (was.owner, was.order, was.is_calc)
            == (set.owner, set.order, set.is_calc)
            && set_area(old, was).no == set_area(new, set).no
            && was.members.iter().all(|was| {
                set.member(was.record).is_some_and(|member| member.key == was.key)
                    && !self.reshaped.contains(&was.record)
                    && is_clustered(old, was.record) == is_clustered(new, was.record)
            });
        if !keeps_entries {
            self.relaid.insert(set.no);
            self.note(Some(Gate::Readers), format!("rebuilt set {}", set.name));
        } else if was != set {
            self.note(Some(Gate::Readers), format!("changed set {}", set.name));
        }
    }
}
