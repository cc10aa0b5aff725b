//! The engines that the workloads run on, and the parts that koda's peers share with them.

pub mod bare;
pub mod batched;
pub mod koda;
pub mod koda_sql;
pub mod sql;

pub use crate::workload::{
    Connection, Engine, KeyValue, RangeVisitor, RowReader, RowWriter, Starter, Transaction, Visitor,
};

/// The last step of [`Transaction::get_for_update`].
#[inline]
pub fn copy_out(found: Option<&[u8]>, record: &mut [u8]) -> bool {
    let found = found.filter(|found| found.len() == record.len());
    found.map(|found| record.copy_from_slice(found)).is_some()
}
