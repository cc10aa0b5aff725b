//! The rows of a set. No place is stored, so each is counted from the front of its occurrence.

use std::sync::Arc;

use koda_kernel::Reader;
use koda_values::{FromValue, Value};

use super::cells::{KeyText, text_of};
use super::feed::{Entries, Found};
use super::{Search, Way, keys};
use crate::schema::SetNo;
use crate::store::Base;
use crate::{DbKey, Result};

const OWNER: usize = 0;
const MEMBER: usize = 1;
const PLACE: usize = 2;

#[derive(Debug)]
pub struct Links {
    base: Arc<Base>,
    set: SetNo,
    entries: Entries,
    /// The owner and the place of the last entry.
    at: (DbKey, i64),
    /// The one member that is sought, with its owner.
    sought: Option<(DbKey, DbKey)>,
    last_place: i64,
    /// By the column's place.
    is_wanted: [bool; 3],
    owner: KeyText,
}

impl Links {
    pub fn new(
        base: Arc<Base>,
        reader: &Reader,
        no: SetNo,
        search: Option<(Way, Search<'_>)>,
        columns: &[usize],
    ) -> Result<Self> {
        let set = &base.model.sets[no];
        let of =
            |owner: Option<DbKey>| owner.map_or(Entries::none(), |it| Entries::of(set, it, None));
        let (mut sought, mut last_place) = (None, None);
        let entries = match search.map(|(way, search)| (way, search.values, search.bounds)) {
            Some((Way::Direct, [member], _)) => {
                let stored =
                    keys::dbkey_in(member).map(|key| base.read(reader, key)).transpose()?;
                if let Some(stored) = stored.flatten() {
                    sought = stored.link(no)?.map(|link| (link.owner, stored.key));
                }
                of(sought.map(|(owner, _)| owner))
            }
            Some((Way::Along { .. }, [owner, place @ ..], [_, high])) => {
                last_place = place.first().or(high).and_then(|place| i64::from_value(place).ok());
                of(keys::dbkey_in(owner))
            }
            _ => Entries::all(set),
        };
        Ok(Self {
            base,
            set: no,
            entries,
            at: (DbKey::SYSTEM, 0),
            sought,
            last_place: last_place.unwrap_or(i64::MAX),
            is_wanted: [OWNER, MEMBER, PLACE].map(|place| columns.contains(&place)),
            owner: KeyText::default(),
        })
    }

    pub fn next(&mut self, reader: &Reader, row: &mut [Value]) -> Result<bool> {
        let found = match self.sought {
            Some(sought) if !self.is_wanted[PLACE] => Some(sought),
            _ => self.count_on(reader)?,
        };
        if self.sought.take().is_some() {
            self.entries = Entries::none();
        }
        let Some((owner, member)) = found else { return Ok(false) };
        if self.is_wanted[OWNER] {
            self.owner.put(owner, &mut row[OWNER]);
        }
        if self.is_wanted[MEMBER] {
            row[MEMBER] = text_of(member);
        }
        if self.is_wanted[PLACE] {
            row[PLACE] = self.at.1.into();
        }
        Ok(true)
    }

    /// The owner and the member of the next row.
    fn count_on(&mut self, reader: &Reader) -> Result<Option<(DbKey, DbKey)>> {
        let set = &self.base.model.sets[self.set];
        while self.at.1 < self.last_place
            && let Some(Found { owner, member, .. }) = self.entries.step(&self.base, reader, set)?
        {
            self.at = (owner, if owner == self.at.0 { self.at.1 + 1 } else { 1 });
            if self.sought.is_none_or(|sought| sought == (owner, member)) {
                return Ok(Some((owner, member)));
            }
        }
        Ok(None)
    }
}
