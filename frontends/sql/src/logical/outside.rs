//! A query's reading of an outside relation.

use std::sync::Arc;

use super::Extent;
use crate::catalog::outside::OutsideTable;
use crate::expr::Slot;

/// One mention of it. Its columns have slots in a row.
#[derive(Clone)]
pub struct OutsideUse {
    pub table: Arc<OutsideTable>,
    pub alias: Arc<str>,
    pub first: Slot,
}

impl OutsideUse {
    pub fn slot(&self, column: usize) -> Slot {
        Slot(self.first.0 + column)
    }

    pub fn width(&self) -> usize {
        self.table.shape.columns.len()
    }

    pub fn last(&self) -> Slot {
        self.slot(self.width() - 1)
    }

    pub fn extent(&self) -> Extent {
        Extent::of([self.first, self.last()])
    }
}
