//! The rows of one of the system's tables, as a statement keeps them.

use std::sync::OnceLock;

use koda_values::Value;

pub struct ComputedRows {
    pub rows: Vec<Vec<Value>>,
    /// For each column that has been searched, the places of the rows in its order.
    orders: Vec<OnceLock<Vec<usize>>>,
}

impl ComputedRows {
    pub fn new(rows: Vec<Vec<Value>>, columns: usize) -> Self {
        debug_assert!(rows.iter().all(|row| row.len() == columns));
        Self { rows, orders: vec![OnceLock::new(); columns] }
    }

    /// The places of the rows that have this value in a column.
    pub fn having(&self, column: usize, value: &Value) -> Vec<usize> {
        let cell = |place: &usize| &self.rows[*place][column];
        let order = self.orders[column].get_or_init(|| {
            let mut order = Vec::from_iter(0..self.rows.len());
            order.sort_by(|a, b| cell(a).cmp(cell(b)));
            order
        });
        let first = order.partition_point(|place| cell(place) < value);
        order[first..].iter().take_while(|place| cell(place).cmp(value).is_eq()).copied().collect()
    }
}
