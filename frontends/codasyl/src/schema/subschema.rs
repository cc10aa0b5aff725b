//! One user's view of a schema.

use super::{AreaNo, Listing, Model, RecordNo, SetNo};
use crate::Result;
use crate::error::excerpt;
use crate::item::{Item, ItemType, Items};
use crate::name::{Names, unknown};
use crate::syntax::ItemName;

pub const DEFAULT_SUBSCHEMA: &str = "DEFAULT_SUBSCHEMA";

#[derive(Debug, Default)]
pub struct Subschema {
    pub name: String,
    pub realms: Vec<Realm>,
    pub records: Listing<RecordNo, View>,
    pub sets: Listing<SetNo, (SetNo, String)>,
    /// The place in `realms` of each area, by its number.
    realm_places: Vec<Option<usize>>,
    /// The records that have an item of each name.
    holders: Names<Vec<RecordNo>>,
    /// The record and the field of each item whose name alone says which value is meant.
    plain: Names<Option<(RecordNo, usize)>>,
}

#[derive(Debug)]
pub struct Realm {
    pub name: String,
    pub areas: Vec<AreaNo>,
}

/// What it shows of a record type.
#[derive(Debug)]
pub struct View {
    pub no: RecordNo,
    pub name: String,
    /// The record's items, under the names and types that this subschema gives them.
    pub items: Items,
    /// The type of each field in the database.
    pub stored: Vec<ItemType>,
    /// Whether it shows every item, in that type.
    pub is_whole: bool,
}

impl View {
    /// A view of the record `no` that shows no items yet.
    pub fn new(model: &Model, no: RecordNo, name: String) -> Self {
        let record = &model.records[no];
        let mut stored = vec![ItemType::Date; record.defaults.len()];
        record.items.fields().for_each(|(item, field)| stored[field] = item.ty);
        Self { no, name, items: Items::default(), stored, is_whole: false }
    }

    /// A name that is qualified must be so by this record.
    #[inline]
    pub fn item(&self, name: &ItemName<'_>) -> Result<&Item> {
        let is_own = name.record.is_none_or(|record| crate::name::canonical(record) == self.name);
        let item = self.items.named(name.name).filter(|_| is_own);
        item.ok_or_else(|| error!(Syntax, "{} has no item {}", self.name, excerpt(name.name)))
    }
}

impl Subschema {
    /// The one that shows everything.
    pub fn whole(model: &Model) -> Self {
        let mut whole = Self { name: DEFAULT_SUBSCHEMA.into(), ..Self::default() };
        for record in model.records.iter() {
            let view = View::new(model, record.no, record.name.clone());
            whole.add_record(View { items: record.items.clone(), ..view });
        }
        model.sets.iter().for_each(|set| whole.add_set(set.no, set.name.clone()));
        whole.add_realm_for_each_area(model);
        whole
    }

    pub fn add_record(&mut self, mut view: View) {
        for item in view.items.iter() {
            let holders = self.holders.get_or_default(&item.name);
            holders.push(view.no);
            let is_plain = holders.len() == 1 && item.occurs.is_none();
            self.plain.insert(&item.name, is_plain.then_some((view.no, item.first)));
        }
        let alike = view.items.fields().filter(|(item, field)| view.stored[*field] == item.ty);
        view.is_whole = alike.count() == view.stored.len();
        self.records.insert(view.no, &view.name.clone(), view);
    }

    pub fn add_set(&mut self, no: SetNo, name: String) {
        self.sets.insert(no, &name.clone(), (no, name));
    }

    pub fn add_realm(&mut self, realm: Realm) {
        for area in realm.areas.iter().map(|area| usize::from(area.0)) {
            self.realm_places.resize(self.realm_places.len().max(area + 1), None);
            self.realm_places[area] = Some(self.realms.len());
        }
        self.realms.push(realm);
    }

    pub fn add_realm_for_each_area(&mut self, model: &Model) {
        for area in model.areas.iter() {
            self.add_realm(Realm { name: area.name.clone(), areas: vec![area.no] });
        }
    }

    #[inline]
    pub fn realm_of(&self, area: AreaNo) -> Option<usize> {
        *self.realm_places.get(usize::from(area.0))?
    }

    pub fn realm(&self, word: &str) -> Option<usize> {
        let name = crate::name::canonical(word);
        self.realms.iter().position(|realm| realm.name == name)
    }

    pub fn find_realm(&self, word: &str) -> Result<usize> {
        self.realm(word).ok_or_else(|| unknown("realm", word))
    }

    /// Whether a record, a set or a realm has this name.
    pub fn has(&self, word: &str) -> bool {
        self.records.number(word).is_some()
            || self.sets.number(word).is_some()
            || self.realm(word).is_some()
    }

    /// The record and the field that a name means, if it needs no subscript and no record.
    #[inline]
    pub fn plain_field(&self, word: &str) -> Option<(RecordNo, usize)> {
        *self.plain.get_as_spelled(word)?
    }

    /// The record that an item belongs to. If several have one of that name, `is_meant` may tell.
    pub fn holder(
        &self,
        item: &ItemName<'_>,
        is_meant: impl Fn(RecordNo) -> bool,
    ) -> Result<&View> {
        if let Some(record) = item.record {
            return Ok(&self.records[self.records.find(record)?]);
        }
        let all = self.holders.get(item.name).ok_or_else(|| unknown("item", item.name))?;
        let mut meant = all.iter().filter(|no| all.len() == 1 || is_meant(**no));
        match (meant.next(), meant.next()) {
            (Some(no), None) => Ok(&self.records[*no]),
            _ => {
                let name = item.name;
                let record = &self.records[all[0]].name;
                bail!(Syntax, "several records have {name}: say which, as in {name} OF {record}")
            }
        }
    }
}
