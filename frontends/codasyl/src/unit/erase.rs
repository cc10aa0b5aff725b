//! `ERASE`. It first finds all that the cascade reaches, and only then changes anything.

use foldhash::HashSet;

use super::RunUnit;
use super::editor::Editor;
use crate::schema::{Retention, SetNo};
use crate::{DbKey, Result};

#[derive(Default)]
struct Cascade {
    /// In the order in which they were reached.
    doomed: Vec<DbKey>,
    is_doomed: HashSet<DbKey>,
    /// The `OPTIONAL` members of doomed owners.
    freed: Vec<(DbKey, SetNo)>,
}

/// Erasing.
impl RunUnit {
    /// `ERASE`: erases the current record and, in turn, the `FIXED` members of the sets that it
    /// owns. `OPTIONAL` members are disconnected.
    ///
    /// # Errors
    /// `ERASEMANDT` if it reaches a `MANDATORY` member, at any depth.
    pub fn erase(&mut self) -> Result<()> {
        self.erase_as(None, false)
    }

    /// `ERASE ALL`: erases the current record and, in turn, every member of the sets that it owns.
    pub fn erase_all(&mut self) -> Result<()> {
        self.erase_as(None, true)
    }

    pub(crate) fn erase_as(&mut self, record: Option<&str>, takes_all: bool) -> Result<()> {
        let current = self.currency.current()?;
        self.check_type(current, record)?;
        let root = current.key;
        let links = current.links()?;
        let gone = self.edit(|editor| {
            editor.may_change([root].into_iter().chain(links.iter().map(|link| link.owner)))?;
            let cascade = editor.survey(root, takes_all)?;
            editor.carry_out(&cascade)?;
            Ok(cascade.is_doomed)
        })?;
        self.forget(&gone);
        Ok(())
    }
}

impl Editor<'_> {
    fn survey(&self, root: DbKey, takes_all: bool) -> Result<Cascade> {
        let base = self.base;
        let mut cascade = Cascade::default();
        let mut next = 0;
        cascade.doomed.push(root);
        cascade.is_doomed.insert(root);
        while let Some(&owner) = cascade.doomed.get(next) {
            next += 1;
            for set in base.type_of(owner).owns.iter().map(|no| &base.model.sets[*no]) {
                let mut walk = base.walk_all(self.txn, set, owner)?;
                while let Some(key) = walk.step(self.txn)?.map(|entry| entry.member) {
                    self.may_change([key])?;
                    match set.member(key.record()).map(|it| it.retention).filter(|_| !takes_all) {
                        Some(Retention::Optional) => cascade.freed.push((key, set.no)),
                        Some(Retention::Mandatory) => {
                            let name = &base.type_of(owner).name;
                            let set = &set.name;
                            bail!(EraseMandatory, "{name} {owner} owns a MANDATORY member in {set}")
                        }
                        _ => cascade.doomed.extend(cascade.is_doomed.insert(key).then_some(key)),
                    }
                }
            }
        }
        Ok(cascade)
    }

    fn carry_out(&mut self, cascade: &Cascade) -> Result<()> {
        for (key, set) in cascade.freed.iter().filter(|(key, _)| !cascade.is_doomed.contains(key)) {
            let mut draft = self.base.draft(self.txn, *key)?;
            let link = draft.link(*set);
            let link = link.ok_or_else(|| error!(Damaged, "record {key} has lost a link"))?;
            self.leave(&mut draft, link)?;
            self.base.save(self.txn, &mut draft)?;
        }
        for key in &cascade.doomed {
            let mut draft = self.base.draft(self.txn, *key)?;
            for link in draft.links.clone() {
                self.may_change([link.owner])?;
                self.leave(&mut draft, link)?;
            }
            self.base.delete(self.txn, *key)?;
        }
        Ok(())
    }
}
