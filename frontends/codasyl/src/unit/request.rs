//! What a caller asks of the verbs.

use crate::DbKey;

/// A place that holds a database key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyId<'a> {
    /// `CURRENT`: the run unit's indicator.
    Current,
    /// `CURRENT WITHIN`: the indicator of a record type, a set or a realm.
    CurrentWithin(&'a str),
    /// `OFFSET n WITHIN keeplist`. The first is 1, and the last is -1.
    Kept(&'a str, i64),
}

/// Which record to [find](crate::RunUnit::find).
///
/// A search starts from a position, and can be narrowed. With no [`within`](Self::within) it goes
/// through all records in the order of their keys, from the run unit's indicator.
///
/// ```
/// # use koda_codasyl::Find;
/// Find::first().record("PART").within("ALL_PARTS").using(&["PART_NO"]);
/// Find::next().within("MADE_OF").matching("QTY GT 1").for_update();
/// ```
#[derive(Clone, Debug)]
pub struct Find<'a> {
    pub(crate) target: Target<'a>,
    pub(crate) record: Option<&'a str>,
    pub(crate) within: Option<&'a str>,
    pub(crate) using: Vec<&'a str>,
    pub(crate) condition: Option<&'a str>,
    pub(crate) for_update: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Target<'a> {
    Position {
        count: i64,
        is_relative: bool,
    },
    Owner(&'a str),
    Held(KeyId<'a>),
    /// The record with this key. `None` takes the key from the DB-KEY register.
    Key(Option<DbKey>),
}

impl<'a> Find<'a> {
    pub(crate) fn of(target: Target<'a>) -> Self {
        let using = Vec::new();
        Self { target, record: None, within: None, using, condition: None, for_update: false }
    }

    /// `FIRST`.
    pub fn first() -> Self {
        Self::nth(1)
    }

    /// `LAST`.
    pub fn last() -> Self {
        Self::nth(-1)
    }

    /// `NEXT`.
    pub fn next() -> Self {
        Self::relative(1)
    }

    /// `PRIOR`.
    pub fn prior() -> Self {
        Self::relative(-1)
    }

    /// Counts from the front, or if negative from the back.
    pub fn nth(count: i64) -> Self {
        Self::of(Target::Position { count, is_relative: false })
    }

    /// `RELATIVE`: counts from the indicator, or like [`nth`](Self::nth) if that marks no place.
    pub fn relative(count: i64) -> Self {
        Self::of(Target::Position { count, is_relative: true })
    }

    /// `OWNER WITHIN`: the owner of the set's current occurrence.
    pub fn owner(set: &'a str) -> Self {
        Self::of(Target::Owner(set))
    }

    /// The record that an indicator or a keeplist names.
    pub fn at(key: KeyId<'a>) -> Self {
        Self::of(Target::Held(key))
    }

    /// `DBKEY`.
    pub fn key(key: DbKey) -> Self {
        Self::of(Target::Key(Some(key)))
    }

    /// Counts only records of this type.
    #[must_use]
    pub fn record(self, record: &'a str) -> Self {
        Self { record: Some(record), ..self }
    }

    /// Searches a set's current occurrence, or a realm.
    #[must_use]
    pub fn within(self, set_or_realm: &'a str) -> Self {
        Self { within: Some(set_or_realm), ..self }
    }

    /// `USING`: counts only records in which these items have their values in the work area.
    #[must_use]
    pub fn using(self, items: &[&'a str]) -> Self {
        Self { using: items.into(), ..self }
    }

    /// `WHERE`: counts only records for which this is true. Pass values from outside the program by
    /// [`using`](Self::using), not in this text.
    #[must_use]
    pub fn matching(self, condition: &'a str) -> Self {
        Self { condition: Some(condition), ..self }
    }

    /// `FOR UPDATE`: locks the record against readers too.
    #[must_use]
    pub fn for_update(self) -> Self {
        Self { for_update: true, ..self }
    }

    pub(crate) fn has_filter(&self) -> bool {
        self.record.is_some() || !self.using.is_empty() || self.condition.is_some()
    }
}

/// The indicators that a verb is to [leave alone](crate::RunUnit::retaining). The default is none.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Retain<'a> {
    pub(crate) realm: bool,
    pub(crate) record: bool,
    pub(crate) all_sets: bool,
    pub(crate) sets: Vec<&'a str>,
}

impl<'a> Retain<'a> {
    /// All but the run unit's.
    pub fn all() -> Self {
        Self::default().realm().record().all_sets()
    }

    /// Those of these sets.
    pub fn sets(sets: &[&'a str]) -> Self {
        Self { sets: sets.into(), ..Self::default() }
    }

    /// Also the realm's.
    pub fn realm(self) -> Self {
        Self { realm: true, ..self }
    }

    /// Also the record type's.
    pub fn record(self) -> Self {
        Self { record: true, ..self }
    }

    /// Also those of all sets.
    pub fn all_sets(self) -> Self {
        Self { all_sets: true, ..self }
    }
}
