//! Counting what each open transaction has done, while reading the journal forwards.
//!
//! A change to a table as a whole is a few steps in a row:
//!
//! | Change | Steps |
//! |---|---|
//! | Make | A new tree; a row is inserted in the catalog |
//! | Empty | A new tree; that row is updated; the old tree goes on the pending list |
//! | Drop | That row is deleted; the tree goes on the pending list |
//! | Rename | A row is inserted in the catalog; the old one is deleted |

use std::collections::{BTreeMap, VecDeque};
use std::time::SystemTime;

use koda_buffer::PageId;
use koda_wal::{Lsn, Record};

use super::names::{ListedTable, Name, Names};
use super::{CommitInfo, TableChanges};
use crate::base::Result;
use crate::base::ids::{CATALOG_ROOT, MAIN_AREA, PENDING_ROOT, TxnId};
use crate::catalog::Class;
use crate::format::page::row::{Row, STAMP_BYTES};
use crate::format::page::{Op, map};
use crate::format::record::{RecordHeader, RedoOnly, Undo, time_of};
use crate::txn::pending::PurgeItem;

const CATALOG: PageId = PageId { area: MAIN_AREA, number: CATALOG_ROOT };
const PENDING: PageId = PageId { area: MAIN_AREA, number: PENDING_ROOT };
/// A transaction's latest acts are remembered, in case it goes back to a savepoint.
const RECENT_ACTS: usize = 16_384;

#[derive(Clone, Copy, PartialEq)]
enum Act {
    Insert,
    Update,
    Delete,
    Create,
    Truncate,
    Drop,
    Rename,
}

/// The first steps of a change to a table as a whole.
enum Begun {
    NewTree(PageId),
    /// The root is not in the record if the new name's row replaced a ghost.
    NewName(String, Option<PageId>),
    GivingUp(String),
}

/// What takes effect on the names only at the commit.
enum Outcome {
    Renamed { root: Option<PageId>, from: String, to: String },
    GivenUp(PageId),
}

#[derive(Default)]
struct Open {
    counts: BTreeMap<Name, [u64; Act::Rename as usize + 1]>,
    recent: VecDeque<(Lsn, Name, Act)>,
    /// A rollback to before this cannot be followed.
    floor: Option<Lsn>,
    is_inexact: bool,
    begun: Option<Begun>,
    outcomes: Vec<(Lsn, Outcome)>,
}

pub(super) struct Tally {
    pub names: Names,
    open: BTreeMap<TxnId, Open>,
}

impl Tally {
    pub fn new(names: Names) -> Self {
        Self { names, open: BTreeMap::new() }
    }

    /// Takes in a record. If that commits some change, it is described.
    pub fn visit(&mut self, record: Record<'_>) -> Result<Option<CommitInfo>> {
        let lsn = record.span.start;
        let (header, mut parts) = RecordHeader::decode(lsn, record.bytes)?;
        let midway = || Open { is_inexact: true, ..Open::default() };
        match header {
            RecordHeader::Change { txn, previous, undo } => {
                let first = || if previous.is_some() { midway() } else { Open::default() };
                let op = parts.next().transpose()?.map(|(_, op)| op);
                self.open.entry(txn).or_insert_with(first).step(&mut self.names, lsn, undo, op);
            }
            // From here on a rollback leads to copies, which do not say what their steps did.
            RecordHeader::Carried { txn, .. } => {
                self.open.entry(txn).or_insert_with(midway).floor = Some(lsn);
            }
            RecordHeader::Compensation { txn, next: Some(next) } => {
                self.open.entry(txn).or_insert_with(midway).go_back_to(next);
            }
            RecordHeader::Compensation { txn, next: None } => drop(self.open.remove(&txn)),
            RecordHeader::Commit { txn, unix_micros } => {
                let Some(open) = self.open.remove(&txn) else { return Ok(None) };
                let is_exact = !open.is_inexact;
                let tables = open.commit(&mut self.names);
                let time = time_of(unix_micros).unwrap_or(SystemTime::UNIX_EPOCH);
                let info =
                    CommitInfo { lsn: lsn.get(), transaction: txn.0, time, tables, is_exact };
                return Ok((!info.tables.is_empty() || !is_exact).then_some(info));
            }
            RecordHeader::RedoOnly(RedoOnly::Move) => {
                if let Some((from, to)) = moved_root(&parts.collect::<Result<Vec<_>>>()?) {
                    self.names.relocate(from, to);
                }
            }
            _ => {}
        }
        Ok(None)
    }
}

/// A root's move updates the catalog's row, fills the new page, and frees the old one in its map.
fn moved_root(parts: &[(PageId, Op<'_>)]) -> Option<(PageId, PageId)> {
    let [(_, Op::Update { .. }), (to, Op::Format { .. }), .., (map_page, freeing)] = parts else {
        return None;
    };
    let (Op::Shift { from: bit, .. } | Op::Mark { bit, used: false }) = *freeing else {
        return None;
    };
    let (region, _) = map::locate(map_page.number)?;
    let number = (region < map::MAX_REGIONS && bit < map::REGION_PAGES)
        .then(|| map::page_of(region, bit))?;
    Some((PageId { number, ..*to }, *to))
}

impl Open {
    fn step(&mut self, names: &mut Names, lsn: Lsn, undo: Undo<'_>, op: Option<Op<'_>>) {
        let (root, key, act, row) = match (undo, op) {
            (Undo::FreeTree(root), _) => {
                names.begin(root);
                self.begun = Some(Begun::NewTree(root));
                return;
            }
            (Undo::Remove { root, key }, Some(Op::Insert { value, .. })) => {
                (root, key, Act::Insert, (value.len() >= STAMP_BYTES).then(|| Row::of(value)))
            }
            (Undo::Restore { root, key, stamp: old, .. }, Some(Op::Update { stamp, .. })) => {
                let act = match (old.is_ghost(), stamp.is_ghost()) {
                    (true, _) => Act::Insert,
                    (false, true) => Act::Delete,
                    (false, false) => Act::Update,
                };
                (root, key, act, None)
            }
            _ => return,
        };
        if root == CATALOG {
            self.catalog_step(names, lsn, key, act, row);
        } else if root != PENDING {
            self.count(lsn, names.of(root), act);
        } else if let Some(PurgeItem::FreeTree(entry)) =
            row.and_then(|row| PurgeItem::decode(key, row))
            && let Some(Begun::GivingUp(name)) = self.begun.take()
        {
            names.learn(entry.tree.root, &name);
            self.outcomes.push((lsn, Outcome::GivenUp(entry.tree.root)));
        }
    }

    fn catalog_step(
        &mut self,
        names: &mut Names,
        lsn: Lsn,
        key: &[u8],
        act: Act,
        row: Option<Row<'_>>,
    ) {
        let begun = self.begun.take();
        let Some((Class::Table, name)) = Class::split(key) else { return };
        let act = match (begun, act) {
            (Some(Begun::NewTree(root)), Act::Insert) => {
                names.learn(root, name);
                Act::Create
            }
            (Some(Begun::NewTree(root)), Act::Update) => {
                names.learn(root, name);
                Act::Truncate
            }
            (_, Act::Insert) => {
                let root = row.and_then(|row| ListedTable::of(key, row)).map(|table| table.root());
                self.begun = Some(Begun::NewName(name.to_owned(), root));
                return;
            }
            (Some(Begun::NewName(to, root)), Act::Delete) => {
                self.outcomes.push((lsn, Outcome::Renamed { root, from: name.to_owned(), to }));
                Act::Rename
            }
            (_, Act::Delete) => Act::Drop,
            _ => return,
        };
        if matches!(act, Act::Truncate | Act::Drop) {
            self.begun = Some(Begun::GivingUp(name.to_owned()));
        }
        self.count(lsn, Name::Known(name.into()), act);
    }

    fn count(&mut self, lsn: Lsn, name: Name, act: Act) {
        self.counts.entry(name.clone()).or_default()[act as usize] += 1;
        if self.recent.len() == RECENT_ACTS {
            self.floor = self.floor.max(self.recent.pop_front().map(|(lsn, ..)| lsn));
        }
        self.recent.push_back((lsn, name, act));
    }

    /// Takes back all after the step at `kept`.
    fn go_back_to(&mut self, kept: Lsn) {
        self.is_inexact |= Some(kept) < self.floor;
        self.begun = None;
        self.outcomes.truncate(self.outcomes.partition_point(|&(lsn, _)| lsn <= kept));
        while let Some((_, name, act)) = self.recent.pop_back_if(|(lsn, ..)| *lsn > kept) {
            self.counts.entry(name).or_default()[act as usize] -= 1;
        }
    }

    fn commit(self, names: &mut Names) -> Vec<TableChanges> {
        let mut new_names = BTreeMap::new();
        for (_, outcome) in self.outcomes {
            match outcome {
                Outcome::GivenUp(root) => names.forget(root),
                Outcome::Renamed { root, from, to } => {
                    if let Some(root) = root.or_else(|| names.root_of(&from)) {
                        names.rename(root, &from, &to);
                    }
                    new_names.insert(from, to);
                }
            }
        }
        let changed = self.counts.into_iter().filter(|(_, counts)| counts.iter().any(|&n| n > 0));
        let tables = changed.map(|(name, counts)| {
            let (name, is_named) = match name {
                Name::Known(name) => (name.to_string(), true),
                Name::Unknown(root) => (format!("tree {root}"), false),
            };
            let count = |act: Act| counts[act as usize];
            TableChanges {
                renamed_to: new_names.remove(&name),
                name,
                is_named,
                inserted: count(Act::Insert),
                updated: count(Act::Update),
                deleted: count(Act::Delete),
                created: count(Act::Create) > 0,
                truncated: count(Act::Truncate) > 0,
                dropped: count(Act::Drop) > 0,
            }
        });
        tables.collect()
    }
}
