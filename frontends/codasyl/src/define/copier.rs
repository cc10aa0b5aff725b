//! Bringing one record's new form, and its entries, up to date with its old one.

use koda_kernel::{Reader, Table, Transaction};

use super::change::Change;
use super::plan::forerunner;
use crate::schema::{Order, SetNo, SetType};
use crate::store::{Base, Draft, Entry, Link, Note, Stored, after, duplicate};
use crate::{DbKey, Result};

/// The most notes of one record that are dealt with at once, which bounds a step's locks.
const MAX_NOTES: usize = 1000;

/// One transaction's work on the new tables.
pub struct Copier<'a> {
    pub change: Change<'a>,
    /// The new schema, with only the tables that are being made.
    pub new: &'a Base,
    pub notes: &'a Table,
    pub txn: &'a mut Transaction,
    /// One moment of the old tables and the notes, with this transaction's changes.
    pub view: &'a Reader,
    /// The walked sets whose walk has yet to begin, and which old members therefore do not join.
    pub unwalked: &'a [SetNo],
    /// How many records and further notes it has dealt with.
    pub work: u64,
}

impl Copier<'_> {
    pub fn refresh(&mut self, key: DbKey) -> Result<()> {
        let notes = self.take_notes(key)?;
        self.work += notes.len().max(1) as u64;
        if !self.change.plan.scanned.contains(&key.record()) {
            return Ok(());
        }
        let change = self.change;
        let source = change.old.read(self.view, key)?;
        let wanted = source.as_ref().map(|source| change.convert(self.view, source));
        let wanted = wanted.transpose().map_err(|error| change.blame(key, error))?;
        if let Some(owner) = wanted.as_ref().filter(|_| !notes.is_empty()) {
            change.check_members_of(self.view, owner)?;
        }
        // A record in an area that its type is leaving fails the switch, unless it is erased.
        if self.new.home(key).is_none() {
            return Ok(());
        }
        let copy = self.copy_of(key)?;
        let outcome = match (source.zip(wanted), copy) {
            (Some((source, wanted)), copy) => self.write(&source, wanted, copy, &notes),
            (None, Some(mut copy)) => {
                self.leave_all_but(&mut copy, &[]).and_then(|()| self.new.delete(self.txn, key))
            }
            (None, None) => Ok(()),
        };
        outcome.map_err(|error| change.blame(key, error))
    }

    /// Whether the member may have another place in the old set than when it was last copied.
    pub fn has_moved(&self, key: DbKey, set: SetNo) -> Result<bool> {
        self.has_note(&Note { key, set: Some(set) }.prefix())
    }

    pub fn copy_of(&self, key: DbKey) -> Result<Option<Draft>> {
        self.new.read(self.txn, key)?.map(|copy| copy.draft(self.new.type_of(key))).transpose()
    }

    fn has_note(&self, prefix: &[u8]) -> Result<bool> {
        Ok(self.view.first(self.notes, prefix..&after(prefix)[..])?.is_some())
    }

    fn take_notes(&mut self, key: DbKey) -> Result<Vec<Note>> {
        let prefix = key.to_bytes();
        let rows = self.view.range(self.notes, &prefix[..]..&after(&prefix)[..]).take(MAX_NOTES);
        let mut notes = Vec::new();
        for (row, _) in rows.collect::<Result<Vec<_>, _>>()? {
            self.txn.delete(self.notes, &row)?;
            notes.push(Note::decode(&row)?);
        }
        Ok(notes)
    }

    fn write(
        &mut self,
        source: &Stored,
        mut draft: Draft,
        mut copy: Option<Draft>,
        notes: &[Note],
    ) -> Result<()> {
        let (new, plan) = (self.new, self.change.plan);
        // The links that need an entry, each with the old set if the record is in that.
        let mut joining = Vec::new();
        for mut link in std::mem::take(&mut draft.links) {
            if !plan.built.contains(&link.set) {
                draft.links.push(link);
                continue;
            }
            let set = &new.model.sets[link.set];
            let was = source.link(set.no)?.and(forerunner(&self.change.old.model, set));
            let had = copy.as_ref().and_then(|copy| copy.link(set.no));
            let had = had.filter(|had| had.owner == link.owner);
            let kept = if self.is_placed_by_hand(set) {
                had.filter(|_| notes.iter().all(|note| note.set != Some(set.no)))
            } else {
                let has_label = link.label != 0 || !matches!(set.order, Order::Sorted(_));
                link.label = match had {
                    _ if set.is_unique() => 0,
                    _ if was.is_some() && has_label => link.label,
                    Some(had) => had.label,
                    None => new.next_label(self.txn)?,
                };
                let group = |it: &Draft| set.group(link.owner, it.key.record(), &it.fields);
                had.filter(|had| *had == link && copy.as_ref().map(group) == Some(group(&draft)))
            };
            match kept {
                Some(kept) => draft.links.push(kept),
                None if was.is_some() && self.unwalked.contains(&set.no) => {}
                None => joining.push((link, was)),
            }
        }
        if let Some(copy) = &mut copy {
            self.leave_all_but(copy, &draft.links)?;
        }
        for (mut link, was) in joining {
            let set = &new.model.sets[link.set];
            let mut prior = None;
            if self.is_placed_by_hand(set) {
                prior = Some(self.place(set, &mut link, was.map(|was| (was, source)))?);
            } else if set.is_unique() {
                self.free_key(set, link, &draft)?;
            }
            draft.links.push(link);
            new.add_entry(self.txn, &draft, link, prior)?;
        }
        match copy {
            Some(_) => new.save(self.txn, &mut draft).map(drop),
            None => new.save_new(self.txn, &draft),
        }
    }

    /// Otherwise a member's place follows from its own key and label.
    fn is_placed_by_hand(&self, set: &SetType) -> bool {
        set.is_chain() || self.change.plan.walked.contains(&set.no)
    }

    fn leave_all_but(&mut self, copy: &mut Draft, kept: &[Link]) -> Result<()> {
        for link in copy.links.clone() {
            if self.change.plan.built.contains(&link.set) && !kept.contains(&link) {
                self.new.leave(self.txn, copy, link)?;
            }
        }
        Ok(())
    }

    /// A holder of the key that has a note may hold it no longer. It gives way, and its own turn
    /// will tell.
    fn free_key(&mut self, set: &SetType, link: Link, draft: &Draft) -> Result<()> {
        let key = set.entry_key(link, draft.key.record(), &draft.fields);
        let holder = self.txn.get(self.new.entries(set.no), key)?.and_then(Entry::decode);
        let Some(holder) = holder.map(|entry| entry.member) else { return Ok(()) };
        if !self.has_note(&holder.to_bytes())? {
            return Err(duplicate(set, draft).about(format_args!("it repeats {holder}")));
        }
        let mut holder = self.new.draft(self.txn, holder)?;
        self.new.leave(self.txn, &mut holder, link)?;
        self.new.save(self.txn, &mut holder).map(drop)
    }
}
