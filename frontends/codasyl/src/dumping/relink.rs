//! Making the sets agree with records that are from two moments.
//!
//! A record lists its links, and the entries of most sets follow from those (S2). Only the order of
//! a chain is its own. So a chain keeps its order, and a member that comes back goes after the one
//! that it followed in the dump.

use koda_kernel::{ErrorKind, Reader, Transaction};

use crate::schema::SetType;
use crate::store::{Base, Link, Node, Stored, each_record, entry_record, scan_set_in, set_table};
use crate::{DbKey, Error, Result};

/// Where the dump's copy of a chain waits.
pub fn staging_table(set: &SetType) -> String {
    format!("{} (loaded)", set_table(set))
}

pub fn all(txn: &mut Transaction, base: &Base) -> Result<()> {
    let model = &base.model;
    for record in model.records.iter() {
        each_record(txn, base, record.no, |txn, stored| mark_owners(txn, base, &stored))?;
    }
    for set in model.sets.iter() {
        match set.is_chain() {
            true => merge_chain(txn, base, set)?,
            false => txn.truncate_table(base.entries(set.no))?,
        }
    }
    for record in model.records.iter() {
        each_record(txn, base, record.no, |txn, stored| add_entries(txn, base, &stored))?;
    }
    Ok(())
}

/// An owner from the dump may be older than its first member (S6).
fn mark_owners(txn: &mut Transaction, base: &Base, member: &Stored) -> Result<()> {
    for link in member.links()?.into_iter().filter(|link| link.owner != DbKey::SYSTEM) {
        let set = base.set_of(link, member.key)?;
        let Some(owner) = base.read(txn, link.owner)? else {
            bail!(Refused, "record {} needs its owner in {}, {}", member.key, set.name, link.owner);
        };
        if !owner.is_marked(set.no)? {
            let mut owner = owner.draft(base.type_of(owner.key))?;
            owner.marks.push(set.no);
            base.save(txn, &mut owner)?;
        }
    }
    Ok(())
}

fn add_entries(txn: &mut Transaction, base: &Base, member: &Stored) -> Result<()> {
    let record = base.type_of(member.key);
    let fields = member.fields(record)?;
    for link in member.links()? {
        let set = base.set_of(link, member.key)?;
        if set.is_chain() {
            continue;
        }
        let copy = if record.cluster == Some(set.no) { &member.bytes[..] } else { &[] };
        let key = set.entry_key(link, record.no, &fields);
        match txn.insert(base.entries(set.no), key, entry_record(member.key, copy)) {
            Err(error) if error.kind() == ErrorKind::KeyExists => {
                bail!(Duplicate, "record {} has the key of another in {}", member.key, set.name)
            }
            outcome => outcome?,
        }
    }
    Ok(())
}

fn merge_chain(txn: &mut Transaction, base: &Base, set: &SetType) -> Result<()> {
    for (link, member) in links_in(txn, set, &set_table(set))? {
        let stored = base.follow(txn, member)?;
        if stored.link(set.no)? != Some(link) {
            base.leave(txn, &mut stored.draft(base.type_of(member))?, link)?;
        }
    }
    let Some(staged) = txn.table(&staging_table(set))? else { return Ok(()) };
    let mut last_placed = None;
    for (link, member) in links_in(txn, set, &staging_table(set))? {
        let Some(stored) = base.read(txn, member)? else { continue };
        if stored.link(set.no)? != Some(link) {
            continue;
        }
        if txn.get(base.entries(set.no), Node::key(link.owner, member))?.is_none() {
            let prior = last_placed.filter(|(owner, _)| *owner == link.owner);
            let prior = prior.map_or(DbKey::SYSTEM, |(_, prior)| prior);
            base.enter(txn, &stored.draft(base.type_of(member))?, link, Some(prior))?;
        }
        last_placed = Some((link.owner, member));
    }
    Ok(txn.drop_table(&staged)?)
}

/// Each link that a chain's table has, with its member, in the set's order.
fn links_in(reader: &Reader, set: &SetType, table: &str) -> Result<Vec<(Link, DbKey)>> {
    let mut links = Vec::new();
    scan_set_in::<Error>(&mut reader.into(), set, table, |entry| {
        links.push((Link { set: set.no, owner: entry.owner, label: 0 }, entry.member));
        Ok(())
    })?;
    Ok(links)
}
