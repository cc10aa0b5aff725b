//! What things are taken to cost. The unit is reading one row in a scan.

use koda_values::key::Order;

use crate::expr::Slot;

/// Finding one key.
pub const LOOKUP: f64 = 9.0;
/// Starting to read a range of keys.
pub const SEEK: f64 = 20.0;
/// Starting to read a whole table. It is dear, so that a small table is still searched by an index:
/// at `SERIALIZABLE`, that locks less.
pub const WHOLE_TABLE: f64 = 300.0;
/// Testing one condition, or computing one column.
pub const STEP: f64 = 0.25;
/// Keeping a row in a hash table, and looking one up there.
pub const KEEP: f64 = 2.0;
pub const PROBE: f64 = 0.8;
/// The rows of whatever cannot be told.
pub const OTHER_ROWS: f64 = 100.0;

#[derive(Clone, Copy)]
pub struct Estimate {
    pub rows: f64,
    /// The cost before the first row, and in all.
    pub startup: f64,
    pub cost: f64,
}

/// What is going to be done with a query's rows.
#[derive(Clone, Copy, Default)]
pub struct Want<'a> {
    /// They will be sorted, unless they come in this order.
    pub order: &'a [(Slot, Order)],
    /// Whether they will be hashed instead, as they only have to be grouped.
    pub is_grouping: bool,
    /// About how many of the first are needed, if not all.
    pub rows: Option<f64>,
}

impl Estimate {
    pub fn new(rows: f64, startup: f64, cost: f64) -> Self {
        const MOST: f64 = 1e100;
        Self { rows: rows.clamp(1.0, MOST), startup: startup.min(MOST), cost: cost.min(MOST) }
    }

    /// With so much more work for each row, after which so great a share of them is left.
    pub fn then(self, each: f64, share: f64) -> Self {
        Self::new(self.rows * share, self.startup, self.cost + self.rows * each)
    }

    /// With no row given until all the work is done.
    pub fn blocking(self) -> Self {
        Self { startup: self.cost, ..self }
    }

    /// The share of the work that gives so many rows. They may not be evenly spread.
    pub fn share_for(self, rows: Option<f64>) -> f64 {
        rows.map_or(1.0, |rows| (2.0 * rows / self.rows).min(1.0))
    }

    pub fn cost_for(self, rows: Option<f64>) -> f64 {
        self.startup + (self.cost - self.startup) * self.share_for(rows)
    }

    /// After a sort of which so many rows are needed. If they come in the order of its first keys,
    /// `ties` is how many share those.
    pub fn sorted(self, needed: Option<f64>, ties: Option<f64>) -> Self {
        let each = |rows: f64| 2.0 + rows.max(2.0).log2() / 4.0;
        match ties {
            Some(ties) => {
                let all = self.then(each(ties), 1.0);
                Self { startup: all.cost_for(Some(ties / 2.0)), ..all }
            }
            None => {
                let kept = needed.unwrap_or(self.rows).min(self.rows);
                Self::new(self.rows, 0.0, self.cost + self.rows * PROBE + kept * each(kept))
                    .blocking()
            }
        }
    }
}

impl Want<'_> {
    pub fn first(rows: Option<f64>) -> Self {
        Self { rows, ..Self::default() }
    }

    /// How many of its keys are served by rows in this order.
    pub fn served_by(self, order: &[(Slot, Order)]) -> usize {
        self.order.iter().zip(order).take_while(|(wanted, given)| wanted == given).count()
    }

    /// How many rows are needed of those that come in this order.
    pub fn rows_in(self, order: &[(Slot, Order)]) -> Option<f64> {
        self.rows.filter(|_| self.order.is_empty() || self.served_by(order) > 0)
    }

    /// For a query of whose rows only so great a share comes through.
    pub fn before(self, share: f64) -> Self {
        Self { rows: self.rows.map(|rows| rows / share.max(1e-9)), ..self }
    }
}
