//! `FIND` and `FETCH`.

use std::ops::ControlFlow;

use super::{Access, Find, KeyId, RunUnit, Target};
use crate::schema::View;
use crate::store::{Links, Stored};
use crate::{DbKey, Result, Status};

/// Finding.
impl RunUnit {
    /// `FIND`: makes a record current, and returns its key.
    ///
    /// # Errors
    /// `END` if there is none, and `BADZERO` for the position 0. `BADDBKEY` if no record has the key,
    /// and `SINGTYP` for an owner that is `SYSTEM`.
    pub fn find(&mut self, find: Find<'_>) -> Result<DbKey> {
        self.find_and(&find, false)
    }

    /// `FETCH`: [`find`](Self::find) and [`get`](Self::get) in one.
    pub fn fetch(&mut self, find: Find<'_>) -> Result<DbKey> {
        self.find_and(&find, true)
    }

    /// `FIND ALL`: adds to a keeplist the record that a search finds, and every match after it. So
    /// [`Find::first`] keeps them all. It returns how many they are, or `END` if there is none.
    pub fn find_all(&mut self, keeplist: &str, find: Find<'_>) -> Result<usize> {
        self.check_keeplist(keeplist)?;
        let Target::Position { count, is_relative } = find.target else {
            bail!(Syntax, "FIND ALL needs a search");
        };
        let mut keys = Vec::new();
        self.search(&find, (count, is_relative), |record| {
            keys.push(record.key);
            ControlFlow::Continue(())
        })?;
        if keys.is_empty() {
            bail!(End);
        } else if find.for_update {
            keys.iter().try_for_each(|key| self.lock_out_readers(*key))?;
        }
        self.keeplists.extend(keeplist, keys.iter().copied());
        Ok(keys.len())
    }

    pub(crate) fn find_and(&mut self, find: &Find<'_>, gets: bool) -> Result<DbKey> {
        let retained = std::mem::take(&mut self.retained);
        let record = match self.step_ahead(find)? {
            Some(record) => record,
            None => self.locate(find)?,
        };
        let key = record.key;
        let mut links = Links::new();
        if !retained.covers_all_sets() {
            record.add_links(&mut links)?;
        }
        if find.for_update {
            self.lock_out_readers(key)?;
        }
        if gets {
            self.copy_in(&record, &[])?;
            self.register = Some(key);
        }
        self.establish(record, &links, &retained);
        Ok(key)
    }

    #[inline]
    fn locate(&mut self, find: &Find<'_>) -> Result<Stored> {
        let key = match find.target {
            Target::Position { count, is_relative } => match find.within {
                // DBQ writes the ends of a keeplist as it does those of a set.
                Some(name)
                    if count.unsigned_abs() == 1
                        && !is_relative
                        && !find.has_filter()
                        && self.view.sets.number(name).is_none()
                        && !self.view.has(name) =>
                {
                    self.key(KeyId::Kept(name, count))?
                }
                _ => {
                    let mut found = None;
                    self.search(find, (count, is_relative), |record| {
                        found = Some(record);
                        ControlFlow::Break(())
                    })?;
                    return Ok(found.ok_or(Status::End)?);
                }
            },
            _ if find.has_filter() || find.within.is_some() => {
                bail!(Syntax, "only a search from a position can be narrowed")
            }
            Target::Owner(set) => match self.currency.sets.occurrence(self.set_named(set)?)? {
                (DbKey::SYSTEM, _) => bail!(SystemOwner),
                (owner, _) => owner,
            },
            Target::Held(id) => self.key(id)?,
            Target::Key(key) => {
                key.or(self.register).ok_or_else(|| error!(BadDbKey, "DB-KEY holds no key yet"))?
            }
        };
        match find.for_update {
            true => self.read(key, Access::Update).map(|(_, record)| record),
            false => self.recall(key),
        }
    }

    #[inline]
    pub(super) fn read(&self, key: DbKey, access: Access) -> Result<(&View, Stored)> {
        let work = self.work()?;
        let view = self.view_of(key)?;
        work.readiness.check(&self.view, key.area(), access)?;
        let record = match access {
            Access::Retrieval => self.base.read(work.reader(), key)?,
            Access::Update => self.base.read_for_update(&work.txn, key)?,
        };
        Ok((view, record.ok_or_else(|| error!(BadDbKey, "no record has the key {key}"))?))
    }

    /// Only a write keeps readers out, so it writes the record over itself.
    fn lock_out_readers(&mut self, key: DbKey) -> Result<()> {
        let txn = &mut self.work.as_mut().ok_or(Status::NotReady)?.txn;
        let mut draft = self.base.draft(txn, key)?;
        // An old record gains the newer items, so it and its copy must change together (S5).
        txn.nested(|txn| self.base.save(txn, &mut draft).map(drop))
    }
}
