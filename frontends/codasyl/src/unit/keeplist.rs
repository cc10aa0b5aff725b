//! Keeplists.

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};

use super::{KeyId, RunUnit};
use crate::name::canonical;
use crate::{DbKey, Result};

#[derive(Default)]
pub struct Keeplists(BTreeMap<String, Keeplist>);

#[derive(Default)]
struct Keeplist {
    keys: VecDeque<DbKey>,
    /// How often each is there, so that `ERASE` need not read a list that it does not touch.
    counts: HashMap<DbKey, usize>,
}

impl Keeplists {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn keys(&self) -> impl Iterator<Item = DbKey> {
        self.0.values().flat_map(|list| list.counts.keys().copied())
    }

    pub fn extend(&mut self, name: &str, keys: impl IntoIterator<Item = DbKey>) {
        let list = self.0.entry(canonical(name)).or_default();
        for key in keys {
            list.keys.push_back(key);
            *list.counts.entry(key).or_default() += 1;
        }
    }

    pub fn at(&self, name: &str, offset: i64) -> Result<DbKey> {
        let (name, place) = self.place(name, offset)?;
        Ok(self.0[&name].keys[place])
    }

    pub fn remove(&mut self, name: &str, offset: i64) -> Result<()> {
        let (name, place) = self.place(name, offset)?;
        self.0.entry(name).or_default().remove(place);
        Ok(())
    }

    fn place(&self, name: &str, offset: i64) -> Result<(String, usize)> {
        let name = canonical(name);
        let count = usize::try_from(offset.unsigned_abs());
        match (self.0.get(&name).map(|list| list.keys.len()), count) {
            (_, Ok(0)) => bail!(BadZero),
            (None, _) => bail!(End, "{name} is no set or realm, and as a keeplist it is empty"),
            (Some(length), Ok(count)) if count <= length => {
                Ok((name, if offset > 0 { count - 1 } else { length - count }))
            }
            _ => bail!(End),
        }
    }
}

impl Keeplist {
    fn remove(&mut self, place: usize) {
        let Some(key) = self.keys.remove(place) else { return };
        match self.counts.get_mut(&key) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.counts.remove(&key)),
        }
    }

    fn forget(&mut self, gone: &HashSet<DbKey>) {
        let mut left: usize = gone.iter().filter_map(|key| self.counts.remove(key)).sum();
        // A list is mostly worked through from one end, so look inward from both.
        let mut front = Vec::new();
        let mut back = Vec::new();
        while left > 0 {
            for (key, kept) in
                [(self.keys.pop_front(), &mut front), (self.keys.pop_back(), &mut back)]
            {
                match key {
                    Some(key) if gone.contains(&key) => left -= 1,
                    key => kept.extend(key),
                }
            }
        }
        front.into_iter().rev().for_each(|key| self.keys.push_front(key));
        self.keys.extend(back.into_iter().rev());
    }
}

/// Keeplists. One that has not been used is empty.
impl RunUnit {
    /// `KEEP`: adds a key to the end of a keeplist.
    pub fn keep(&mut self, id: KeyId<'_>, keeplist: &str) -> Result<()> {
        self.check_keeplist(keeplist)?;
        self.keeplists.extend(keeplist, [self.key(id)?]);
        Ok(())
    }

    /// `FREE ALL`: empties these keeplists, or all of them if none is named.
    pub fn free_all(&mut self, keeplists: &[&str]) {
        let names = Vec::from_iter(keeplists.iter().map(|name| canonical(name)));
        self.keeplists.0.retain(|name, _| !names.is_empty() && !names.contains(name));
    }

    /// The test `IS WITHIN`.
    pub fn is_kept(&self, key: DbKey, keeplist: &str) -> bool {
        let list = self.keeplists.0.get(&canonical(keeplist));
        list.is_some_and(|list| list.counts.contains_key(&key))
    }

    pub(crate) fn keeplists(&self) -> impl Iterator<Item = (&String, &VecDeque<DbKey>)> {
        self.keeplists.0.iter().map(|(name, list)| (name, &list.keys))
    }

    pub(super) fn check_keeplist(&self, name: &str) -> Result<()> {
        if self.view.has(name) {
            bail!(Syntax, "a keeplist cannot have the name of a record, a set or a realm");
        }
        Ok(())
    }

    /// Takes erased records out of the indicators and keeplists.
    pub(super) fn forget(&mut self, gone: &HashSet<DbKey>) {
        self.currency.forget(|key| gone.contains(&key));
        self.keeplists.0.values_mut().for_each(|list| list.forget(gone));
    }
}
