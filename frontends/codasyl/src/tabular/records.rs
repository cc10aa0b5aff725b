//! The rows of a record type.

use std::sync::Arc;

use koda_kernel::Reader;
use koda_values::Value;

use super::cells::{Cell, Filler};
use super::feed::{Entries, Feed, Found};
use super::{Search, Way, keys};
use crate::schema::{RecordNo, SetNo};
use crate::store::{Base, key_in};
use crate::{DbKey, Result};

#[derive(Debug)]
pub struct Records {
    base: Arc<Base>,
    record: RecordNo,
    source: Source,
    filler: Filler,
}

#[derive(Debug)]
enum Source {
    One(Option<DbKey>),
    /// With the place of the area that is being read.
    All(usize, Feed),
    Along(SetNo, Entries),
}

impl Records {
    pub fn new(
        base: Arc<Base>,
        record: RecordNo,
        search: Option<(Way, Search<'_>)>,
        wanted: impl Iterator<Item = (usize, Cell)>,
    ) -> Self {
        let mut walk = None;
        let mut along = |no, owner: Option<DbKey>, values, search| {
            let Some(owner) = owner else { return Source::One(None) };
            let set = &base.model.sets[no];
            walk = Some((no, owner));
            let keys = keys::entries(set, owner, record, values, search);
            Source::Along(no, Entries::of(set, owner, Some(keys)))
        };
        let source = match search.map(|(way, search)| (way, search.values, search)) {
            Some((Way::Direct, [key], _)) => {
                Source::One(keys::dbkey_in(key).filter(|key| key.record() == record))
            }
            Some((Way::Along { set, has_owner: true }, [owner, values @ ..], search)) => {
                along(set, keys::dbkey_in(owner), values, search)
            }
            Some((Way::Along { set, has_owner: false }, values, search)) => {
                along(set, Some(DbKey::SYSTEM), values, search)
            }
            // Database keys are not stored in the order of their texts, so bounds on them do not help.
            _ => Source::All(0, Feed::new(None)),
        };
        Self { filler: Filler::new(wanted, walk), base, record, source }
    }

    #[inline]
    pub fn next(&mut self, reader: &Reader, row: &mut [Value]) -> Result<bool> {
        let Self { base, source, filler, .. } = self;
        let record = &base.model.records[self.record];
        match source {
            Source::One(key) => {
                let found = key.take().map(|key| base.read(reader, key)).transpose()?;
                let Some(stored) = found.flatten() else { return Ok(false) };
                filler.fill(record, stored.key, &stored.bytes, row).map(|()| true)
            }
            Source::All(place, feed) => {
                while let Some((area, table)) = base.homes(record.no).get(*place) {
                    let start = DbKey::start_of(*area, record.no);
                    if feed.step(reader, table, |id| key_in(start, id))? {
                        let (key, bytes) = feed.row();
                        return filler.fill(record, key, bytes, row).map(|()| true);
                    }
                    (*place, *feed) = (*place + 1, Feed::new(None));
                }
                Ok(false)
            }
            Source::Along(set, entries) => {
                let set = &base.model.sets[*set];
                while let Some(Found { member, copy, .. }) = entries.step(base, reader, set)? {
                    if member.record() != record.no {
                        continue;
                    } else if copy.is_empty() && filler.needs_bytes() {
                        filler.fill(record, member, &base.follow(reader, member)?.bytes, row)?;
                    } else {
                        filler.fill(record, member, copy, row)?;
                    }
                    return Ok(true);
                }
                Ok(false)
            }
        }
    }
}
