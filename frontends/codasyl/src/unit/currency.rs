//! The currency indicators.

use smallvec::SmallVec;

use super::{KeyId, Retain, RunUnit};
use crate::name::unknown;
use crate::schema::{Model, Realm, SetNo, SetType, Subschema};
use crate::store::{Gap, Link, Start, Stored};
use crate::{DbKey, Result};

/// A place in the order of database keys.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum KeyPosition {
    #[default]
    Null,
    Record(DbKey),
    Gap(DbKey),
}

impl KeyPosition {
    pub fn key(self) -> Option<DbKey> {
        match self {
            Self::Null => None,
            Self::Record(key) | Self::Gap(key) => Some(key),
        }
    }
}

/// An occurrence of a set, and a place in it.
#[derive(Clone, Debug)]
pub struct Place {
    pub owner: DbKey,
    pub at: At,
}

#[derive(Clone, Debug)]
pub enum At {
    Owner,
    /// The record may have changed since, but not its link or key in this set.
    Member(Stored),
    Gap(Gap),
}

impl At {
    pub fn start(&self) -> Start<'_> {
        match self {
            Self::Owner => Start::Owner,
            Self::Member(member) => Start::Member(member),
            Self::Gap(gap) => Start::Gap(gap),
        }
    }
}

/// The sets' indicators, which a verb may move and yet fail (U1).
#[derive(Default)]
pub struct Places {
    places: Vec<Option<Place>>,
    undo: Vec<(SetNo, Option<Place>)>,
}

impl Places {
    #[inline]
    pub fn get(&self, set: SetNo) -> Option<&Place> {
        self.places.get(usize::from(set.0))?.as_ref()
    }

    /// The set's current occurrence, and the place in it.
    #[inline]
    pub fn occurrence(&self, set: &SetType) -> Result<(DbKey, &At)> {
        match self.get(set.no) {
            Some(place) => Ok((place.owner, &place.at)),
            None if set.owner.is_none() => Ok((DbKey::SYSTEM, &At::Owner)),
            None => bail!(SetNull, "{} has no current occurrence: find its owner first", set.name),
        }
    }

    /// A set that only a newer schema knows has no indicator.
    #[inline]
    pub fn put(&mut self, set: SetNo, place: Option<Place>) {
        if let Some(slot) = self.places.get_mut(usize::from(set.0)) {
            *slot = place;
        }
    }

    /// Like [`put`](Self::put), until the verb is [settled](Self::settle).
    pub fn stage(&mut self, set: SetNo, owner: DbKey, at: At) {
        let old = self.places[usize::from(set.0)].replace(Place { owner, at });
        self.undo.push((set, old));
    }

    pub fn settle(&mut self, has_succeeded: bool) {
        while let Some((set, old)) = self.undo.pop() {
            if !has_succeeded {
                self.put(set, old);
            }
        }
    }

    pub fn forget_owners(&mut self, is_gone: impl Fn(DbKey) -> bool) {
        for slot in &mut self.places {
            slot.take_if(|place| is_gone(place.owner));
        }
    }
}

#[derive(Default)]
pub struct Currency {
    pub run_unit: KeyPosition,
    /// The record that `run_unit` names, as it is now.
    pub current: Option<Stored>,
    /// By the record's number.
    pub records: Vec<Option<DbKey>>,
    pub sets: Places,
    /// By the realm's place in the subschema.
    pub realms: Vec<KeyPosition>,
}

#[derive(Default)]
pub struct Retained {
    realm: bool,
    record: bool,
    all_sets: bool,
    sets: SmallVec<[SetNo; 4]>,
}

impl Retained {
    #[inline]
    pub fn covers_all_sets(&self) -> bool {
        self.all_sets
    }

    #[inline]
    pub fn covers(&self, set: SetNo) -> bool {
        self.all_sets || self.sets.contains(&set)
    }
}

impl Currency {
    pub fn new(model: &Model, view: &Subschema) -> Self {
        let mut currency = Self::default();
        currency.adapt(model, &Subschema::default(), view);
        currency
    }

    pub fn adapt(&mut self, model: &Model, old: &Subschema, new: &Subschema) {
        self.records.resize(model.records.span(), None);
        self.sets.places.resize(model.sets.span(), None);
        // One whose areas have been renamed is still the same.
        let place = |realm: &Realm| {
            old.realms.iter().position(|was| was.areas == realm.areas).or(old.realm(&realm.name))
        };
        let kept = |realm| place(realm).map_or(KeyPosition::Null, |place| self.realms[place]);
        self.realms = new.realms.iter().map(kept).collect();
    }

    pub fn clear(&mut self) {
        self.run_unit = KeyPosition::Null;
        self.current = None;
        self.records.fill(None);
        self.sets.places.fill(None);
        self.realms.fill(KeyPosition::Null);
    }

    #[inline]
    pub fn current(&self) -> Result<&Stored> {
        match (&self.current, self.run_unit) {
            (Some(current), _) => Ok(current),
            (None, KeyPosition::Gap(_)) => bail!(RunUnitGap),
            (None, _) => bail!(RunUnitNull),
        }
    }

    /// Mends all but the places of members, which is done as they leave.
    pub fn forget(&mut self, is_gone: impl Fn(DbKey) -> bool) {
        for position in self.realms.iter_mut().chain([&mut self.run_unit]) {
            if let Some(key) = position.key().filter(|key| is_gone(*key)) {
                *position = KeyPosition::Gap(key);
            }
        }
        self.current.take_if(|current| is_gone(current.key));
        for slot in &mut self.records {
            slot.take_if(|key| is_gone(*key));
        }
        self.sets.forget_owners(is_gone);
    }
}

/// Currency.
impl RunUnit {
    /// `RETAINING`: keeps some indicators as they are through the next `find`, `fetch`, `store`,
    /// `modify`, `connect` or `reconnect`.
    #[inline]
    pub fn retaining(&mut self, retain: Retain<'_>) -> Result<&mut Self> {
        let Retain { realm, record, all_sets, sets: names } = retain;
        let mut sets = SmallVec::new();
        for name in names {
            sets.push(self.view.sets.find(name)?);
        }
        self.retained = Retained { realm, record, all_sets, sets };
        Ok(self)
    }

    /// The key that an indicator or a keeplist holds.
    pub fn key(&self, id: KeyId<'_>) -> Result<DbKey> {
        let name = match id {
            KeyId::Current => return Ok(self.currency.current()?.key),
            KeyId::Kept(keeplist, offset) => return self.keeplists.at(keeplist, offset),
            KeyId::CurrentWithin(name) => name,
        };
        if let Some(record) = self.view.records.number(name) {
            Ok(self.currency.records[usize::from(record.0)].ok_or(crate::Status::RecordNull)?)
        } else if let Some(set) = self.view.sets.number(name) {
            match self.currency.sets.get(set) {
                None => bail!(SetNull),
                Some(Place { owner, at: At::Owner }) => Ok(*owner),
                Some(Place { at: At::Member(member), .. }) => Ok(member.key),
                Some(Place { at: At::Gap(_), .. }) => bail!(SetGap),
            }
        } else {
            match self.currency.realms[self.realm_with_indicator(name)?] {
                KeyPosition::Null => bail!(RealmNull),
                KeyPosition::Record(key) => Ok(key),
                KeyPosition::Gap(_) => bail!(RealmGap),
            }
        }
    }

    /// `FREE`: makes an indicator null, or drops an entry from a keeplist.
    pub fn free(&mut self, id: KeyId<'_>) -> Result<()> {
        match id {
            KeyId::Current => {
                (self.currency.run_unit, self.currency.current) = (KeyPosition::Null, None)
            }
            KeyId::Kept(keeplist, offset) => self.keeplists.remove(keeplist, offset)?,
            KeyId::CurrentWithin(name) => {
                if let Some(record) = self.view.records.number(name) {
                    self.currency.records[usize::from(record.0)] = None;
                } else if let Some(set) = self.view.sets.number(name) {
                    self.currency.sets.put(set, None);
                } else {
                    let realm = self.realm_with_indicator(name)?;
                    self.currency.realms[realm] = KeyPosition::Null;
                }
            }
        }
        Ok(())
    }

    /// `FREE ALL CURRENT`: makes every indicator null.
    pub fn free_all_current(&mut self) {
        self.currency.clear();
    }

    fn realm_with_indicator(&self, name: &str) -> Result<usize> {
        self.view.realm(name).ok_or_else(|| unknown("record, set or realm", name))
    }

    /// Makes a record current, as `FIND` and `STORE` do.
    #[inline]
    pub(super) fn establish(&mut self, record: Stored, links: &[Link], retained: &Retained) {
        let key = record.key;
        let currency = &mut self.currency;
        for set in self.base.type_of(key).owns.iter().filter(|set| !retained.covers(**set)) {
            currency.sets.put(*set, Some(Place { owner: key, at: At::Owner }));
        }
        for link in links.iter().filter(|link| !retained.covers(link.set)) {
            let at = At::Member(record.clone());
            currency.sets.put(link.set, Some(Place { owner: link.owner, at }));
        }
        if !retained.record {
            currency.records[usize::from(key.record().0)] = Some(key);
        }
        if let Some(realm) = self.view.realm_of(key.area()).filter(|_| !retained.realm) {
            currency.realms[realm] = KeyPosition::Record(key);
        }
        currency.run_unit = KeyPosition::Record(key);
        currency.current = Some(record);
    }
}
