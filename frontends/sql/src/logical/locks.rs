//! Which rows a query locks, and what must be tested again if one has changed by then.

use koda_kernel::LockWait;

use super::{JoinKind, Rel, TableUse};
use crate::catalog::ColumnId;
use crate::expr::{Expr, Slot};
use crate::syntax::ast::Strength;

/// How a table is searched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// As the statement reads anything.
    Plain,
    /// Its chosen rows will be locked. A transaction that locks what it reads does so `for_update`
    /// from the start, so that two such searches queue and do not deadlock.
    Locking { for_update: bool, wait: Option<LockWait> },
    /// `SKIP LOCKED`. It must not wait for any row, so it reads a snapshot in any transaction.
    Skipping,
    /// It must see every commit so far, whatever the statement's own snapshot does.
    Latest,
}

#[derive(Clone)]
pub struct RowLock {
    pub table: TableUse,
    pub strength: Strength,
    pub wait: Option<LockWait>,
    /// Whether the statement goes on to write the row, which locks it anyway.
    pub is_for_change: bool,
    /// The columns that are read. The planner fills this in.
    pub columns: Vec<ColumnId>,
}

#[derive(Clone)]
pub enum Recheck {
    /// The search is still using these slots, which a test that follows will overwrite.
    Keep(Vec<Slot>),
    Test(Expr),
    Compute(Slot, Expr),
}

impl RowLock {
    /// Whether it keeps new children out.
    pub fn guards_keys(&self) -> bool {
        self.strength == Strength::Update && !self.table.table.referrers.is_empty()
    }

    /// The slots that taking it reads.
    pub fn needs(&self) -> impl Iterator<Item = Slot> {
        let keys =
            self.table.table.indexes.iter().filter(|index| index.is_unique() && self.guards_keys());
        keys.flat_map(|key| key.columns())
            .map(|id| self.table.slot(id))
            .chain([self.table.key_slot()])
    }
}

impl Rel {
    /// All that it does to the rows of these tables, in order. There is no such list if an outer join
    /// lies in between, since the row might now have other partners.
    pub fn recheck(&self, locks: &[RowLock]) -> Option<Vec<Recheck>> {
        let extent = self.extent();
        if !locks.iter().any(|lock| extent.contains(lock.table.first)) {
            return Some(Vec::new());
        }
        let mut steps = Vec::new();
        for input in self.inputs().into_iter().flatten() {
            steps.extend(input.recheck(locks)?);
        }
        match self {
            Self::Filter(_, conditions)
            | Self::Join { kind: JoinKind::Inner, on: conditions, .. } => {
                steps.extend(conditions.iter().cloned().map(Recheck::Test));
            }
            Self::Join { .. } => return None,
            Self::Compute(_, columns) => {
                steps.extend(
                    columns.iter().map(|(slot, expr)| Recheck::Compute(*slot, expr.clone())),
                );
            }
            _ => {}
        }
        Some(steps)
    }
}
