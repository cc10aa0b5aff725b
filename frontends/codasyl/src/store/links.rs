//! Joining and leaving sets. These change a draft and the set's entries, and the caller then saves
//! the draft.

use koda_kernel::{ErrorKind, Reader, Transaction};

use super::{Base, Draft, Link, Node, Note, entry_record};
use crate::error::excerpt;
use crate::item::shown;
use crate::schema::SetType;
use crate::{DbKey, Error, Result};

const HEAD: DbKey = DbKey::SYSTEM;

/// The place that a member has left.
#[derive(Clone, Debug, PartialEq)]
pub enum Gap {
    /// Just before where this entry's key is, or would be.
    Before(Vec<u8>),
    /// In a chain, just after this member or the head.
    After(DbKey),
}

pub fn broken(set: &SetType, owner: DbKey) -> Error {
    error!(Damaged, "the occurrence of {} that {owner} owns is broken", set.name)
}

impl Base {
    pub fn check_member(
        &self,
        reader: &Reader,
        set: &SetType,
        owner: DbKey,
        draft: &Draft,
    ) -> Result<()> {
        let record = self.type_of(draft.key);
        let Some(check) = set.member(record.no).and_then(|member| member.check.as_ref()) else {
            return Ok(());
        };
        let owner = match set.owner {
            Some(no) if no != owner.record() => return Err(broken(set, owner)),
            Some(no) => self.follow(reader, owner)?.fields(&self.model.records[no])?,
            None => Vec::new(),
        };
        match check.holds(&draft.fields, &owner) {
            true => Ok(()),
            false => bail!(CheckMember, "the {} fails its check in {}", record.name, set.name),
        }
    }

    /// Gives the draft a link, before or after its equals, which [`enter`](Self::enter) must
    /// follow.
    pub fn claim(
        &self,
        txn: &mut Transaction,
        set: &SetType,
        owner: DbKey,
        draft: &mut Draft,
        goes_first: bool,
    ) -> Result<Link> {
        let mut link = Link { set: set.no, owner, label: 0 };
        if !set.is_chain() {
            // Newcomers to one group take turns at this lock, so their labels are in commit order.
            let group = set.group(owner, draft.key.record(), &draft.fields);
            let holder = txn.get_for_update(self.entries(set.no), group).map_err(|cause| {
                let is_long = cause.kind() == ErrorKind::LimitExceeded;
                let error = Error::from(cause);
                if is_long {
                    error.about(format_args!("the sort key of {}", set.name))
                } else {
                    error
                }
            })?;
            if holder.is_some() {
                return Err(duplicate(set, draft));
            } else if !set.is_unique() {
                let number = self.next_label(txn)?;
                link.label = if goes_first { -number } else { number };
            }
        }
        draft.links.push(link);
        Ok(link)
    }

    pub fn next_label(&self, txn: &mut Transaction) -> Result<i64> {
        Ok(txn.next_value(&self.labels)?.min(i64::MAX as u64) as i64)
    }

    /// Keeps later labels further from zero than this one, which it returns.
    pub fn reserve_label(&self, txn: &mut Transaction, label: i64) -> Result<i64> {
        txn.skip_values(&self.labels, label.unsigned_abs() + 1)?;
        Ok(label)
    }

    /// Writes a link's entry, and marks the owner. In a chain it goes after `prior`, or else last.
    pub fn enter(
        &self,
        txn: &mut Transaction,
        draft: &Draft,
        link: Link,
        prior: Option<DbKey>,
    ) -> Result<()> {
        let set = &self.model.sets[link.set];
        if set.owner.is_some() && !self.follow(txn, link.owner)?.is_marked(set.no)? {
            let mut owner = self.draft(txn, link.owner)?;
            owner.marks.push(set.no);
            self.save(txn, &mut owner)?;
        }
        self.add_entry(txn, draft, link, prior)
    }

    /// Like [`enter`](Self::enter), for an owner that has its mark.
    pub fn add_entry(
        &self,
        txn: &mut Transaction,
        draft: &Draft,
        link: Link,
        prior: Option<DbKey>,
    ) -> Result<()> {
        let set = &self.model.sets[link.set];
        let record = self.type_of(draft.key);
        let table = self.entries(set.no);
        self.note(txn, Note { key: draft.key, set: Some(set.no) })?;
        if set.is_chain() {
            let node = |member| {
                self.node_with(set, link.owner, member, |key| txn.get_for_update(table, key))
            };
            let prior = prior.map_or_else(|| node(HEAD).map(|head| head.prior), Ok)?;
            let next = node(prior)?.next;
            txn.insert(table, Node::key(link.owner, draft.key), Node { prior, next }.encode())?;
            self.mend(txn, set, link.owner, prior, |node| node.next = draft.key)?;
            self.mend(txn, set, link.owner, next, |node| node.prior = draft.key)?;
        } else if record.cluster != Some(set.no) {
            // Otherwise saving writes it, with the copy.
            let entry_key = set.entry_key(link, record.no, &draft.fields);
            txn.insert(table, entry_key, entry_record(draft.key, &[]))?;
        }
        Ok(())
    }

    /// Puts a record that has its key at the back of an occurrence, or of its equals.
    pub fn append(
        &self,
        txn: &mut Transaction,
        set: &SetType,
        owner: DbKey,
        draft: &mut Draft,
    ) -> Result<()> {
        let link = self.claim(txn, set, owner, draft, false)?;
        self.enter(txn, draft, link, None)
    }

    /// The draft must still have the fields that it was linked with.
    pub fn leave(&self, txn: &mut Transaction, draft: &mut Draft, link: Link) -> Result<Gap> {
        let set = self.set_of(link, draft.key)?;
        let table = self.entries(set.no);
        draft.links.retain(|own| own.set != set.no);
        self.note(txn, Note { key: draft.key, set: Some(set.no) })?;
        if !set.is_chain() {
            let entry_key = set.entry_key(link, draft.key.record(), &draft.fields);
            return match txn.delete(table, &entry_key)? {
                true => Ok(Gap::Before(entry_key)),
                false => Err(broken(set, link.owner)),
            };
        }
        let Node { prior, next } =
            self.node_with(set, link.owner, draft.key, |key| txn.get_for_update(table, key))?;
        txn.delete(table, Node::key(link.owner, draft.key))?;
        self.mend(txn, set, link.owner, prior, |node| node.next = next)?;
        self.mend(txn, set, link.owner, next, |node| node.prior = prior)?;
        Ok(Gap::After(prior))
    }

    pub fn node(
        &self,
        reader: &Reader,
        set: &SetType,
        owner: DbKey,
        member: DbKey,
    ) -> Result<Node> {
        self.node_with(set, owner, member, |key| reader.get(self.entries(set.no), key))
    }

    fn node_with(
        &self,
        set: &SetType,
        owner: DbKey,
        member: DbKey,
        get: impl FnOnce(Vec<u8>) -> koda_kernel::Result<Option<koda_kernel::Bytes>>,
    ) -> Result<Node> {
        let node = match get(Node::key(owner, member))? {
            Some(bytes) => Node::decode(&bytes),
            None => (member == HEAD).then_some(Node::EMPTY),
        };
        node.ok_or_else(|| broken(set, owner))
    }

    fn mend(
        &self,
        txn: &mut Transaction,
        set: &SetType,
        owner: DbKey,
        member: DbKey,
        change: impl FnOnce(&mut Node),
    ) -> Result<()> {
        let table = self.entries(set.no);
        let mut node = self.node_with(set, owner, member, |key| txn.get_for_update(table, key))?;
        change(&mut node);
        match member == HEAD && node == Node::EMPTY {
            true => txn.delete(table, Node::key(owner, member)).map(drop)?,
            false => txn.put(table, Node::key(owner, member), node.encode())?,
        }
        Ok(())
    }
}

pub fn duplicate(set: &SetType, draft: &Draft) -> Error {
    let parts = set.member(draft.key.record()).into_iter().flat_map(|member| &member.key);
    let key = Vec::from_iter(parts.map(|part| excerpt(shown(&draft.fields[part.field]))));
    error!(Duplicate, "{} has a member with the key {} already", set.name, key.join(", "))
}
