//! `CONNECT`, `DISCONNECT` and `RECONNECT`.

use super::RunUnit;
use crate::Result;
use crate::schema::{Member, Retention, SetNo};
use crate::store::{Base, Link, Stored};

/// Membership. Each verb acts on the current record, and takes no names to mean `ALL`.
impl RunUnit {
    /// `CONNECT`: links the record into each set's current occurrence. `ALL` is every set that it
    /// could be in, but is not.
    ///
    /// # Errors
    /// `NOT_MTYP` or `NOW_MBR` if it cannot be in a set, or is already. `CHKMEMBER` if a check is
    /// false, and `DUPNOTALL` if a key would repeat.
    pub fn connect(&mut self, sets: &[&str]) -> Result<()> {
        self.connect_as(None, sets)
    }

    /// `DISCONNECT`: unlinks an `OPTIONAL` member. `ALL` is every set that it can leave.
    ///
    /// # Errors
    /// `NOT_MTYP`, `NOT_MBR` or `NOT_OPTNL` if it is not an `OPTIONAL` member.
    pub fn disconnect(&mut self, sets: &[&str]) -> Result<()> {
        self.disconnect_as(None, sets)
    }

    /// `RECONNECT`: moves a member to each set's current occurrence. `ALL` is every set in which it
    /// is a member that is not `FIXED`.
    ///
    /// # Errors
    /// `NOT_MBR` if it is not in a set, and `FIXED` if it may not change its owner. `CHKMEMBER` or
    /// `DUPNOTALL`, as for [`connect`](Self::connect).
    pub fn reconnect(&mut self, sets: &[&str]) -> Result<()> {
        self.reconnect_as(None, sets)
    }

    pub(crate) fn connect_as(&mut self, record: Option<&str>, sets: &[&str]) -> Result<()> {
        let retained = std::mem::take(&mut self.retained);
        let current = self.currency.current()?.clone();
        let sets = self.sets_meant(&current, sets, |_, is_in| !is_in)?;
        let destinations = sets.iter().map(|set| self.destination(*set, &retained));
        let destinations = destinations.collect::<Result<Vec<_>>>()?;
        self.check_type(&current, record)?;
        self.check_member_type(&current, &sets)?;
        let stored = self.edit(|editor| {
            editor.may_change(
                [current.key].into_iter().chain(destinations.iter().map(|to| to.owner)),
            )?;
            let mut draft = editor.base.draft(editor.txn, current.key)?;
            if let Some(set) = sets.iter().find(|set| draft.link(**set).is_some()) {
                bail!(NowMember, "the record is in {} already", editor.base.model.sets[*set].name);
            }
            editor.join(&mut draft, &destinations)
        })?;
        self.currency.current = Some(stored);
        Ok(())
    }

    pub(crate) fn disconnect_as(&mut self, record: Option<&str>, sets: &[&str]) -> Result<()> {
        let current = self.currency.current()?.clone();
        let can_leave = |member: &Member, is_in| is_in && member.retention == Retention::Optional;
        let sets = self.sets_meant(&current, sets, can_leave)?;
        self.check_type(&current, record)?;
        self.check_member_type(&current, &sets)?;
        let stored = self.edit(|editor| {
            editor.may_change([current.key].into_iter().chain(owners(&current, &sets)?))?;
            let mut draft = editor.base.draft(editor.txn, current.key)?;
            for set in &sets {
                let (link, retention) = membership(editor.base, &current, *set)?;
                if retention != Retention::Optional {
                    let name = &editor.base.model.sets[*set].name;
                    bail!(NotOptional, "the record is not an OPTIONAL member of {name}");
                }
                editor.leave(&mut draft, link)?;
            }
            editor.base.save(editor.txn, &mut draft)
        })?;
        self.currency.current = Some(stored);
        Ok(())
    }

    pub(crate) fn reconnect_as(&mut self, record: Option<&str>, sets: &[&str]) -> Result<()> {
        let retained = std::mem::take(&mut self.retained);
        let current = self.currency.current()?.clone();
        let can_move = |member: &Member, is_in| is_in && member.retention != Retention::Fixed;
        let sets = self.sets_meant(&current, sets, can_move)?;
        let destinations = sets.iter().map(|set| self.destination(*set, &retained));
        let mut destinations = destinations.collect::<Result<Vec<_>>>()?;
        self.check_type(&current, record)?;
        let stored = self.edit(|editor| {
            editor.may_change([current.key].into_iter().chain(owners(&current, &sets)?))?;
            editor.may_change(destinations.iter().map(|to| to.owner))?;
            let mut draft = editor.base.draft(editor.txn, current.key)?;
            for to in &mut destinations {
                let (link, retention) = membership(editor.base, &current, to.set)?;
                if retention == Retention::Fixed && link.owner != to.owner {
                    let name = &editor.base.model.sets[to.set].name;
                    bail!(Fixed, "the record is a FIXED member of {name}, so it keeps its owner");
                }
                // An indicator that is retained goes on naming the record.
                to.becomes_current |= editor.leave(&mut draft, link)?;
            }
            editor.join(&mut draft, &destinations)
        })?;
        self.currency.current = Some(stored);
        Ok(())
    }

    /// With no names, the visible sets that suit the verb, given whether the record is in them.
    fn sets_meant(
        &self,
        record: &Stored,
        names: &[&str],
        suits: impl Fn(&Member, bool) -> bool,
    ) -> Result<Vec<SetNo>> {
        let mut sets =
            names.iter().map(|name| self.view.sets.find(name)).collect::<Result<Vec<_>>>()?;
        if names.is_empty() {
            let links = record.links()?;
            let no = record.key.record();
            sets.extend(self.base.type_of(record.key).joins.iter().filter(|set| {
                let is_in = links.iter().any(|link| link.set == **set);
                self.view.sets.get(**set).is_some()
                    && self.base.model.sets[**set].member(no).is_some_and(|it| suits(it, is_in))
            }));
        }
        sets.sort();
        sets.dedup();
        Ok(sets)
    }

    fn check_member_type(&self, record: &Stored, sets: &[SetNo]) -> Result<()> {
        let record = self.base.type_of(record.key);
        match sets.iter().find(|set| !record.joins.contains(set)) {
            Some(set) => {
                let set = &self.base.model.sets[*set].name;
                bail!(NotMemberType, "{} is no member type of {set}", record.name)
            }
            None => Ok(()),
        }
    }
}

fn owners(record: &Stored, sets: &[SetNo]) -> Result<Vec<crate::DbKey>> {
    Ok(record
        .links()?
        .iter()
        .filter(|link| sets.contains(&link.set))
        .map(|link| link.owner)
        .collect())
}

fn membership(base: &Base, record: &Stored, set: SetNo) -> Result<(Link, Retention)> {
    let set = &base.model.sets[set];
    let found = record.link(set.no)?.zip(set.member(record.key.record()));
    let (link, member) =
        found.ok_or_else(|| error!(NotMember, "the record is not in {}", set.name))?;
    Ok((link, member.retention))
}
